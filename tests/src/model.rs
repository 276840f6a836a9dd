//! Paths as the grammar has them, apart from the library's own trees.
#![allow(missing_docs, reason = "each variant is a row of the tables in docs/language.md")]

use std::collections::BTreeSet;
use std::fmt;

use oxigraph::model::{NamedNode, Term, Variable};
use sparpath::{Comparison, Operand, Path, Step, Test, Value};

use crate::random::iri;
use crate::shrink::Child;

/// A path.
#[derive(Clone, PartialEq)]
pub enum P {
    Stay,
    Step(S, Option<Box<T>>),
    Check(Box<T>),
    Inverse(Box<P>),
    Then(Box<P>, Box<P>),
    Or(Box<P>, Box<P>),
    Repeat(Box<P>, u64, Option<u64>),
    Intersect(Box<P>, Box<P>),
    Except(Box<P>, Box<P>),
    Complement(Box<P>),
    Goto(Box<T>),
    /// `SAME` or `DIFFERENT`.
    Ends(bool, Box<P>, Box<P>),
    Let(Variable, Option<Box<P>>, Box<P>),
}

/// The edges that a step may take.
#[derive(Clone, Debug, PartialEq)]
pub enum S {
    Predicate(NamedNode),
    Variable(Variable),
    Any,
    Excluding(Vec<NamedNode>, Vec<NamedNode>),
    Via(Box<T>),
}

/// A test.
#[derive(Clone, PartialEq)]
pub enum T {
    Constant(bool),
    Leads(P),
    Not(Box<T>),
    And(Box<T>, Box<T>),
    Or(Box<T>, Box<T>),
    Compare(Side, Comparison, Side),
    In(Side, Vec<Side>),
    /// `L NOT IN (a, b)`.
    NotIn(Side, Vec<Side>),
    /// `FILTER($this op value)`
    Filter(Comparison, Side),
}

/// A side of a comparison.
#[derive(Clone, Debug, PartialEq)]
pub enum Side {
    Values(P),
    Count(P),
    Constant(Term),
    Variable(Variable),
}

pub const COMPARISONS: [(Comparison, &str); 6] = [
    (Comparison::Equal, "="),
    (Comparison::NotEqual, "!="),
    (Comparison::Less, "<"),
    (Comparison::LessOrEqual, "<="),
    (Comparison::Greater, ">"),
    (Comparison::GreaterOrEqual, ">="),
];

pub fn sign(comparison: Comparison) -> &'static str {
    COMPARISONS.iter().find(|(known, _)| *known == comparison).map_or("", |(_, sign)| sign)
}

/// Writes `<urn:t:name>` as `:name`, so that a failing case can be pasted into a test.
fn write_with_prefix(text: &dyn fmt::Display, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    text.to_string().split("<urn:t:").enumerate().try_for_each(|(number, part)| match number {
        0 => f.write_str(part),
        _ => write!(f, ":{}", part.replacen('>', "", 1)),
    })
}

impl fmt::Debug for P {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_with_prefix(&self.build(), f)
    }
}

impl fmt::Debug for T {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_with_prefix(&self.build(), f)
    }
}

fn free_variables(part: Child<'_>) -> BTreeSet<Variable> {
    let of_sides = |sides: &[Side]| {
        sides
            .iter()
            .filter_map(|side| if let Side::Variable(name) = side { Some(name.clone()) } else { None })
            .collect()
    };
    let mut found: BTreeSet<_> = match &part {
        Child::Path(P::Step(S::Variable(name), _)) => [name.clone()].into(),
        Child::Test(T::Compare(_, _, value) | T::Filter(_, value)) => of_sides(std::slice::from_ref(value)),
        Child::Test(T::In(_, values) | T::NotIn(_, values)) => of_sides(values),
        _ => BTreeSet::new(),
    };
    match part {
        Child::Path(P::Let(name, key, body)) => {
            found.extend(free_variables(Child::Path(body)).into_iter().filter(|other| other != name));
            found.extend(key.iter_mut().flat_map(|key| free_variables(Child::Path(key))));
        }
        Child::Path(path) => found.extend(path.children().into_iter().flat_map(free_variables)),
        Child::Test(test) => found.extend(test.children().into_iter().flat_map(free_variables)),
    }
    found
}

impl P {
    /// The step `:name`.
    pub fn step(name: &str) -> Self {
        Self::Step(S::Predicate(iri(name)), None)
    }

    pub fn check(test: T) -> Self {
        Self::Check(test.into())
    }

    pub fn inverse(self) -> Self {
        Self::Inverse(self.into())
    }

    pub fn then(self, next: Self) -> Self {
        Self::Then(self.into(), next.into())
    }

    pub fn or(self, other: Self) -> Self {
        Self::Or(self.into(), other.into())
    }

    pub fn repeat(self, low: u64, high: Option<u64>) -> Self {
        Self::Repeat(self.into(), low, high)
    }

    /// The variables that no `LET` in the path names.
    pub fn free_variables(&self) -> Vec<Variable> {
        Vec::from_iter(free_variables(Child::Path(&mut self.clone())))
    }

    /// The same path, through the library's builder.
    pub fn build(&self) -> Path {
        match self {
            Self::Stay => Path::stay(),
            Self::Step(step, edge) => {
                let step = match step {
                    S::Predicate(iri) => Step::predicate(iri.clone()),
                    S::Variable(variable) => Step::variable(variable.clone()),
                    S::Any => Step::any(),
                    S::Excluding(forward, backward) => Step::excluding(forward.clone(), backward.clone()),
                    S::Via(test) => Step::via(test.build()),
                };
                match edge {
                    Some(test) => step.with_edge_test(test.build()),
                    None => step.into(),
                }
            }
            Self::Check(test) => Path::check(test.build()),
            Self::Inverse(inner) => inner.build().inverse(),
            Self::Then(a, b) => a.build().then(b.build()),
            Self::Or(a, b) => a.build().or(b.build()),
            Self::Repeat(inner, low, high) => inner.build().repeat(*low, *high).expect("bounds in order"),
            Self::Intersect(a, b) => a.build().intersect(b.build()),
            Self::Except(a, b) => a.build().except(b.build()),
            Self::Complement(inner) => inner.build().complement(),
            Self::Goto(test) => Path::goto(test.build()),
            Self::Ends(true, inner, key) => inner.build().same(key.build()),
            Self::Ends(false, inner, key) => inner.build().different(key.build()),
            Self::Let(variable, Some(key), body) => {
                Path::let_value(variable.clone(), key.build(), body.build())
            }
            Self::Let(variable, None, body) => Path::let_some(variable.clone(), body.build()),
        }
    }
}

impl T {
    pub fn build(&self) -> Test {
        match self {
            Self::Constant(passes) => (*passes).into(),
            Self::Leads(path) => Test::leads(path.build()),
            Self::Not(inner) => !inner.build(),
            Self::And(a, b) => a.build().and(b.build()),
            Self::Or(a, b) => a.build().or(b.build()),
            Self::Compare(left, operator, right @ (Side::Values(_) | Side::Count(_))) => {
                Test::compare_paths(left.operand(), *operator, right.operand())
            }
            Self::Compare(left, operator, right) => Test::compare(left.operand(), *operator, right.value()),
            Self::In(left, values) => Test::is_in(left.operand(), values.iter().map(Side::value)),
            Self::NotIn(left, values) => Test::is_not_in(left.operand(), values.iter().map(Side::value)),
            Self::Filter(operator, right) => {
                Test::filter(&format!("$this {} {}", sign(*operator), right.value()))
                    .expect("a valid expression")
            }
        }
    }
}

impl Side {
    fn operand(&self) -> Operand {
        match self {
            Self::Values(path) => path.build().into(),
            Self::Count(path) => Operand::count(path.build()),
            _ => panic!("{self:?} is a value"),
        }
    }

    fn value(&self) -> Value {
        match self {
            Self::Constant(Term::NamedNode(iri)) => iri.clone().into(),
            Self::Constant(Term::Literal(literal)) => literal.clone().into(),
            Self::Variable(variable) => variable.clone().into(),
            _ => panic!("{self:?} is no value"),
        }
    }
}
