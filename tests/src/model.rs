//! Paths as the grammar has them, apart from the library's own trees.
#![allow(missing_docs, reason = "each variant is a row of the tables in docs/language.md")]

use oxigraph::model::{NamedNode, Term, Variable};
use sparpath::{Comparison, Operand, Path, Step, Test, Value};

#[derive(Clone, Debug)]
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

#[derive(Clone, Debug)]
pub enum S {
    Predicate(NamedNode),
    Variable(Variable),
    Any,
    Excluding(Vec<NamedNode>, Vec<NamedNode>),
    Via(Box<T>),
}

#[derive(Clone, Debug)]
pub enum T {
    Constant(bool),
    Leads(P),
    Not(Box<T>),
    And(Box<T>, Box<T>),
    Or(Box<T>, Box<T>),
    Compare(Side, Comparison, Side),
    In(Side, Vec<Side>),
    /// `FILTER($this op value)`
    Filter(Comparison, Side),
}

#[derive(Clone, Debug)]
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

impl P {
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
