//! [`TestExpr`]: what a test means. As with paths, the constructors simplify.

use oxrdf::{Term, Variable};

use super::deep;
use super::expr::{PathExpr, PathExprKind, Slot, SlotSet, Source};
use super::shared::Shared;
use crate::value::Comparison;

/// A test as the set of the terms that pass it. It is cheap to clone and to hash.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct TestExpr(Shared<(TestExprKind, SlotSet)>);

/// The operator at the root of a [`TestExpr`].
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) enum TestExprKind {
    /// With no parts, it is true.
    All(Vec<TestExpr>),
    /// With no parts, it is false.
    Any(Vec<TestExpr>),
    Not(TestExpr),
    /// The term is a subject or an object in the graph.
    #[default]
    IsNode,
    /// The very same term.
    Is(Source),
    /// The term itself compares true with another.
    Value(Comparison, Source),
    /// The path leads from the term to anything.
    Leads(PathExpr),
    /// Some value of one side compares true with some value of the other.
    Compare(Side, Comparison, Side),
    /// A SPARQL expression, and the registers that hold its variables.
    Filter(String, Vec<(Variable, Slot)>),
}

/// One side of a comparison: the terms that a path reaches, their number, or a single term.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Side {
    Values(PathExpr),
    Count(PathExpr),
    One(Source),
}

impl Side {
    fn slots(&self) -> SlotSet {
        match self {
            Self::Values(path) | Self::Count(path) => path.slots(),
            Self::One(source) => source.slots(),
        }
    }
}

impl TestExpr {
    pub fn new(kind: TestExprKind) -> Self {
        let slots = match &kind {
            TestExprKind::All(parts) | TestExprKind::Any(parts) => {
                parts.iter().fold(0, |slots, part| slots | part.slots())
            }
            TestExprKind::Not(inner) => inner.slots(),
            TestExprKind::IsNode => 0,
            TestExprKind::Is(source) | TestExprKind::Value(_, source) => source.slots(),
            TestExprKind::Leads(path) => path.slots(),
            TestExprKind::Compare(left, _, right) => left.slots() | right.slots(),
            TestExprKind::Filter(_, variables) => {
                variables.iter().fold(0, |slots, (_, slot)| slots | 1 << slot)
            }
        };
        Self(Shared::new((kind, slots)))
    }

    pub fn kind(&self) -> &TestExprKind {
        &self.0.0
    }

    pub fn slots(&self) -> SlotSet {
        self.0.1
    }

    /// Its truth value, if it is plainly `true` or `false`.
    pub fn constant(&self) -> Option<bool> {
        match self.kind() {
            TestExprKind::All(parts) if parts.is_empty() => Some(true),
            TestExprKind::Any(parts) if parts.is_empty() => Some(false),
            _ => None,
        }
    }

    pub fn is_node() -> Self {
        Self::new(TestExprKind::IsNode)
    }

    pub fn is(source: Source) -> Self {
        Self::new(TestExprKind::Is(source))
    }

    /// The term compares true with `source`. Only an IRI equals an IRI, so that needs no values.
    pub fn value(operator: Comparison, source: Source) -> Self {
        match (operator, &source) {
            (Comparison::Equal, Source::Constant(Term::NamedNode(_))) => Self::is(source),
            (Comparison::NotEqual, Source::Constant(Term::NamedNode(_))) => Self::is(source).negated(),
            _ => Self::new(TestExprKind::Value(operator, source)),
        }
    }

    pub fn all(parts: impl IntoIterator<Item = TestExpr>) -> Self {
        Self::join(true, parts)
    }

    pub fn any(parts: impl IntoIterator<Item = TestExpr>) -> Self {
        Self::join(false, parts)
    }

    fn join(conjunction: bool, parts: impl IntoIterator<Item = TestExpr>) -> Self {
        let mut flat: Vec<TestExpr> = Vec::new();
        for part in parts {
            match (part.kind(), conjunction) {
                (TestExprKind::All(inner), true) | (TestExprKind::Any(inner), false) => {
                    flat.extend_from_slice(inner)
                }
                _ if part.constant().is_some() => return part,
                _ => flat.push(part),
            }
        }
        match flat.as_slice() {
            [only] => only.clone(),
            _ => Self::new(if conjunction { TestExprKind::All(flat) } else { TestExprKind::Any(flat) }),
        }
    }

    pub fn negated(self) -> Self {
        match (self.kind(), self.constant()) {
            (_, Some(passes)) => Self::join(!passes, []),
            (TestExprKind::Not(inner), _) => inner.clone(),
            _ => Self::new(TestExprKind::Not(self)),
        }
    }

    /// The test that a path leads anywhere. Alternatives and leading checks are pulled out, as they need no
    /// search.
    pub fn leads(path: &PathExpr) -> Self {
        let path = path.shortened();
        if let PathExprKind::Alternative(parts) = path.kind() {
            return deep(|| Self::any(parts.iter().map(Self::leads)));
        }
        let mut tests = Vec::new();
        let mut rest = path.steps();
        while let [first, tail @ ..] = rest
            && let PathExprKind::Check(test) = first.kind()
        {
            tests.push(test.clone());
            rest = tail;
        }
        if !rest.is_empty() {
            tests.push(Self::new(TestExprKind::Leads(PathExpr::sequence(rest.iter().cloned()))));
        }
        Self::all(tests)
    }

    /// Whether only nodes can pass it. `false` is always a safe answer.
    pub(super) fn implies_node(&self) -> bool {
        deep(|| match self.kind() {
            TestExprKind::IsNode => true,
            TestExprKind::All(parts) => parts.iter().any(Self::implies_node),
            TestExprKind::Any(parts) => parts.iter().all(Self::implies_node),
            TestExprKind::Leads(path) => !path.may_hold_off_graph(),
            _ => false,
        })
    }
}
