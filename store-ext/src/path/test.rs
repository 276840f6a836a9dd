//! The syntax tree of a test: [`Test`], [`Operand`] and [`Value`], with their builders.

use oxrdf::{Literal, NamedNode, NamedNodeRef, Term, Variable};

use super::ast::Path;
use super::shared::Shared;
use crate::value::Comparison;

/// A test on a term: what stands between the brackets of `P[T]`.
///
/// ```
/// use oxigraph::model::{Literal, NamedNode};
/// use sparpath::{Comparison, Test};
///
/// let adult = Test::compare(NamedNode::new("urn:age")?, Comparison::GreaterOrEqual, Literal::from(18));
/// let test = adult.and(!Test::leads(NamedNode::new("urn:employer")?));
/// assert_eq!(test.to_string(), "<urn:age> >= 18 AND NOT <urn:employer>");
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Test(Shared<TestKind>);

/// The operator at the root of a [`Test`].
///
/// `And` and `Or` have two parts or more, and none of their own kind. `In` and `NotIn` have at least one value.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum TestKind {
    Constant(bool),
    Leads(Path),
    Not(Test),
    And(Vec<Test>),
    Or(Vec<Test>),
    Compare(Operand, Comparison, Right),
    In(Operand, Vec<Value>),
    NotIn(Operand, Vec<Value>),
    Filter(FilterText),
}

impl Default for TestKind {
    fn default() -> Self {
        Self::Constant(true)
    }
}

/// The right side of a comparison.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Right {
    Value(Value),
    Operand(Operand),
}

/// The expression of a `FILTER` test. A later stage evaluates it, so here it stays text.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct FilterText {
    /// Valid SPARQL that needs no prefix and no base.
    pub expression: String,
    /// The variables outside any `EXISTS`, except `$this`.
    pub needed: Vec<Variable>,
    /// The others. They belong to their `EXISTS`, unless something around the filter binds them.
    pub optional: Vec<Variable>,
}

/// A side of a comparison that depends on the tested term: the terms that a path reaches, or their number.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Operand(pub(crate) OperandKind);

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum OperandKind {
    Values(Path),
    Count(Path),
}

impl Operand {
    /// `COUNT(P)`: the number of different terms that the path reaches.
    pub fn count(path: impl Into<Path>) -> Self {
        Self(OperandKind::Count(path.into()))
    }

    pub(crate) fn path(&self) -> &Path {
        let (OperandKind::Values(path) | OperandKind::Count(path)) = &self.0;
        path
    }
}

impl<P: Into<Path>> From<P> for Operand {
    fn from(path: P) -> Self {
        Self(OperandKind::Values(path.into()))
    }
}

/// An IRI, a literal or a variable on the right of a comparison.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Value(pub(crate) ValueKind);

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum ValueKind {
    Constant(Term),
    Variable(Variable),
}

impl From<NamedNode> for Value {
    fn from(iri: NamedNode) -> Self {
        Self(ValueKind::Constant(iri.into()))
    }
}

impl From<NamedNodeRef<'_>> for Value {
    fn from(iri: NamedNodeRef<'_>) -> Self {
        iri.into_owned().into()
    }
}

impl From<Literal> for Value {
    fn from(literal: Literal) -> Self {
        Self(ValueKind::Constant(literal.into()))
    }
}

impl From<Variable> for Value {
    fn from(variable: Variable) -> Self {
        Self(ValueKind::Variable(variable))
    }
}

impl Test {
    pub(crate) fn new(kind: TestKind) -> Self {
        Self(Shared::new(kind))
    }

    pub(crate) fn kind(&self) -> &TestKind {
        &self.0
    }

    /// `P`: the path leads from here to anything.
    pub fn leads(path: impl Into<Path>) -> Self {
        Self::new(TestKind::Leads(path.into()))
    }

    /// `L op value`: some value of `left` compares true with `right`.
    pub fn compare(left: impl Into<Operand>, operator: Comparison, right: impl Into<Value>) -> Self {
        Self::new(TestKind::Compare(left.into(), operator, Right::Value(right.into())))
    }

    /// `L op R`: some value of `left` compares true with some value of `right`.
    pub fn compare_paths(left: impl Into<Operand>, operator: Comparison, right: impl Into<Operand>) -> Self {
        Self::new(TestKind::Compare(left.into(), operator, Right::Operand(right.into())))
    }

    /// `L IN (a, b)`. With no values it is `false`.
    pub fn is_in(left: impl Into<Operand>, values: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        let values: Vec<Value> = values.into_iter().map(Into::into).collect();
        if values.is_empty() { false.into() } else { Self::new(TestKind::In(left.into(), values)) }
    }

    /// `L NOT IN (a, b)`: some value of `left` is `!=` to each of the values. With none, `left` only needs a value.
    pub fn is_not_in(left: impl Into<Operand>, values: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        let values: Vec<Value> = values.into_iter().map(Into::into).collect();
        match left.into() {
            left if !values.is_empty() => Self::new(TestKind::NotIn(left, values)),
            Operand(OperandKind::Values(path)) => Self::leads(path),
            Operand(OperandKind::Count(_)) => true.into(),
        }
    }

    /// `T AND U`.
    pub fn and(self, other: Test) -> Self {
        Self::join(true, [self, other])
    }

    /// `T OR U`.
    pub fn or(self, other: Test) -> Self {
        Self::join(false, [self, other])
    }

    /// The conjunction or the disjunction of the parts.
    pub(crate) fn join(conjunction: bool, parts: impl IntoIterator<Item = Test>) -> Self {
        let mut flat = Vec::new();
        for part in parts {
            match (part.kind(), conjunction) {
                (TestKind::And(inner), true) | (TestKind::Or(inner), false) => flat.extend_from_slice(inner),
                _ => flat.push(part),
            }
        }
        match flat.as_slice() {
            [] => conjunction.into(),
            [only] => only.clone(),
            _ => Self::new(if conjunction { TestKind::And(flat) } else { TestKind::Or(flat) }),
        }
    }
}

impl From<bool> for Test {
    fn from(passes: bool) -> Self {
        Self::new(TestKind::Constant(passes))
    }
}

impl std::ops::Not for Test {
    type Output = Self;

    fn not(self) -> Self {
        Self::new(TestKind::Not(self))
    }
}
