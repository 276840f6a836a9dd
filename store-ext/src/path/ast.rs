//! The syntax tree of a path: [`Path`] and [`Step`], with their builders, and [`Part`] to traverse it.
//!
//! The builders flatten nested sequences and alternatives and do little else, so a path prints much as it was
//! typed.

use oxrdf::{NamedNode, NamedNodeRef, Variable};

use super::shared::Shared;
use super::test::{Operand, Right, Test, TestKind, Value};
use crate::value::Comparison;

/// The largest bound of a counter.
pub(crate) const MAX_BOUND: u64 = i64::MAX as u64;

/// A path: a set of pairs of terms. Parse one, or build it. It prints as text that parses back to it.
///
/// ```
/// use oxigraph::model::NamedNode;
/// use sparpath::{Path, Test};
///
/// let (a, b) = (NamedNode::new("urn:a")?, NamedNode::new("urn:b")?);
/// let built = Path::from(a).filter(Test::leads(b)).repeat(2, Some(5))?;
/// assert_eq!(built.to_string(), "<urn:a>[<urn:b>]{2,5}");
/// assert_eq!(built, "(<urn:a>[<urn:b>]){2,5}".parse()?);
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Path(Shared<PathKind>);

/// The operator at the root of a [`Path`].
///
/// Sequences and alternatives have two parts or more, and none of their own kind. No part of a sequence is
/// `Stay`.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) enum PathKind {
    #[default]
    Stay,
    /// One edge, and the test on its reifier.
    Step(StepKind, Option<Test>),
    Check(Test),
    Inverse(Path),
    Sequence(Vec<Path>),
    Alternative(Vec<Path>),
    /// The body, the lower bound, and the upper bound if there is one.
    Repeat(Path, u64, Option<u64>),
    Intersect(Path, Path),
    Except(Path, Path),
    Distinct(Path),
    Complement(Path),
    Goto(Test),
    /// `SAME` or `DIFFERENT`, of a path and a key.
    Ends(Comparison, Path, Path),
    /// The variable, the key that gives its value if there is one, and the body.
    Let(Variable, Option<Path>, Path),
}

/// One edge of a [`Path`]. Only a step can test the edge's own data.
///
/// ```
/// use oxigraph::model::NamedNode;
/// use sparpath::{Step, Test};
///
/// let free = Step::predicate(NamedNode::new("urn:road")?).with_edge_test(!Test::leads(NamedNode::new("urn:toll")?));
/// assert_eq!(free.to_string(), "<urn:road>{| NOT <urn:toll> |}");
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Step(pub(crate) StepKind);

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum StepKind {
    Predicate(NamedNode),
    Variable(Variable),
    Any,
    /// A negated property set. At least one list has a member.
    Excluding {
        forward: Vec<NamedNode>,
        backward: Vec<NamedNode>,
    },
    Via(Test),
}

/// Any node of the syntax tree, so that one traversal serves paths and tests.
#[derive(Clone, Copy)]
pub(crate) enum Part<'a> {
    Path(&'a Path),
    Test(&'a Test),
    Operand(&'a Operand),
    Value(&'a Value),
}

impl<'a> Part<'a> {
    /// The parts directly inside this one, in the order of the text.
    pub(super) fn children(self) -> Vec<Self> {
        match self {
            Self::Path(path) => match path.kind() {
                PathKind::Stay => Vec::new(),
                PathKind::Step(StepKind::Via(via), edge) => {
                    [via].into_iter().chain(edge).map(Self::Test).collect()
                }
                PathKind::Step(_, edge) => edge.iter().map(Self::Test).collect(),
                PathKind::Check(test) | PathKind::Goto(test) => vec![Self::Test(test)],
                PathKind::Inverse(inner)
                | PathKind::Repeat(inner, ..)
                | PathKind::Distinct(inner)
                | PathKind::Complement(inner) => vec![Self::Path(inner)],
                PathKind::Sequence(parts) | PathKind::Alternative(parts) => {
                    parts.iter().map(Self::Path).collect()
                }
                PathKind::Intersect(a, b) | PathKind::Except(a, b) | PathKind::Ends(_, a, b) => {
                    vec![Self::Path(a), Self::Path(b)]
                }
                PathKind::Let(_, key, body) => key.iter().chain([body]).map(Self::Path).collect(),
            },
            Self::Test(test) => match test.kind() {
                TestKind::Constant(_) | TestKind::Filter(_) => Vec::new(),
                TestKind::Leads(path) => vec![Self::Path(path)],
                TestKind::Not(inner) => vec![Self::Test(inner)],
                TestKind::And(parts) | TestKind::Or(parts) => parts.iter().map(Self::Test).collect(),
                TestKind::Compare(left, _, Right::Value(right)) => {
                    vec![Self::Operand(left), Self::Value(right)]
                }
                TestKind::Compare(left, _, Right::Operand(right)) => {
                    vec![Self::Operand(left), Self::Operand(right)]
                }
                TestKind::In(left, values) | TestKind::NotIn(left, values) => {
                    [Self::Operand(left)].into_iter().chain(values.iter().map(Self::Value)).collect()
                }
            },
            Self::Operand(operand) => vec![Self::Path(operand.path())],
            Self::Value(_) => Vec::new(),
        }
    }

    /// This part and all those inside it, in the order of the text. It descends into a part only if `enter`
    /// accepts that.
    pub fn walk(self, enter: impl Fn(Self) -> bool) -> impl Iterator<Item = Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let part = pending.pop()?;
            if enter(part) {
                pending.extend(part.children().into_iter().rev());
            }
            Some(part)
        })
    }
}

/// The bounds of a counter are out of order or out of range.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("a counter needs a lower bound that is at most its upper bound, and both at most {MAX_BOUND}")]
#[non_exhaustive]
pub struct BoundsError;

impl Step {
    /// `:p`: an edge with this predicate.
    pub fn predicate(predicate: impl Into<NamedNode>) -> Self {
        Self(StepKind::Predicate(predicate.into()))
    }

    /// `?p`: an edge whose predicate is the variable's value.
    pub fn variable(variable: Variable) -> Self {
        Self(StepKind::Variable(variable))
    }

    /// `_`: any edge.
    pub fn any() -> Self {
        Self(StepKind::Any)
    }

    /// `!(:a|^:b)`: SPARQL's negated property set. With nothing to exclude, it is [`Step::any`].
    pub fn excluding(
        forward: impl IntoIterator<Item = NamedNode>,
        backward: impl IntoIterator<Item = NamedNode>,
    ) -> Self {
        let (forward, backward) = (Vec::from_iter(forward), Vec::from_iter(backward));
        if forward.is_empty() && backward.is_empty() {
            return Self::any();
        }
        Self(StepKind::Excluding { forward, backward })
    }

    /// `VIA(T)`: an edge whose predicate passes the test.
    pub fn via(test: Test) -> Self {
        Self(StepKind::Via(test))
    }

    /// `step{| T |}`: this step, over an edge with a reifier that passes the test.
    pub fn with_edge_test(self, test: Test) -> Path {
        Path::new(PathKind::Step(self.0, Some(test)))
    }
}

impl Path {
    pub(crate) fn new(kind: PathKind) -> Self {
        Self(Shared::new(kind))
    }

    pub(crate) fn kind(&self) -> &PathKind {
        &self.0
    }

    /// `.`: stays where it is.
    pub fn stay() -> Self {
        Self::new(PathKind::Stay)
    }

    /// `[T]`: stays where it is, if the test passes there.
    pub fn check(test: Test) -> Self {
        Self::new(PathKind::Check(test))
    }

    /// `GOTO(T)`: jumps from any node to any node that passes the test.
    pub fn goto(test: Test) -> Self {
        Self::new(PathKind::Goto(test))
    }

    /// `P/Q/…`. An empty sequence is [`Path::stay`].
    pub fn sequence(parts: impl IntoIterator<Item = Path>) -> Self {
        let mut flat = Vec::new();
        for part in parts {
            match part.kind() {
                PathKind::Sequence(inner) => flat.extend_from_slice(inner),
                PathKind::Stay => (),
                _ => flat.push(part),
            }
        }
        match flat.as_slice() {
            [] => Self::stay(),
            [only] => only.clone(),
            _ => Self::new(PathKind::Sequence(flat)),
        }
    }

    /// `P|Q|…`. With no alternative it is `[false]`.
    pub fn alternative(parts: impl IntoIterator<Item = Path>) -> Self {
        let mut flat = Vec::new();
        for part in parts {
            match part.kind() {
                PathKind::Alternative(inner) => flat.extend_from_slice(inner),
                _ => flat.push(part),
            }
        }
        match flat.as_slice() {
            [] => Self::check(false.into()),
            [only] => only.clone(),
            _ => Self::new(PathKind::Alternative(flat)),
        }
    }

    /// `P/Q`.
    pub fn then(self, next: impl Into<Path>) -> Self {
        Self::sequence([self, next.into()])
    }

    /// `P|Q`.
    pub fn or(self, other: impl Into<Path>) -> Self {
        Self::alternative([self, other.into()])
    }

    /// `P[T]`: keeps the pairs whose far end passes the test.
    pub fn filter(self, test: Test) -> Self {
        self.then(Self::check(test))
    }

    /// `^P`.
    pub fn inverse(self) -> Self {
        Self::new(PathKind::Inverse(self))
    }

    /// `P*`.
    pub fn zero_or_more(self) -> Self {
        Self::new(PathKind::Repeat(self, 0, None))
    }

    /// `P+`.
    pub fn one_or_more(self) -> Self {
        Self::new(PathKind::Repeat(self, 1, None))
    }

    /// `P?`.
    pub fn zero_or_one(self) -> Self {
        Self::new(PathKind::Repeat(self, 0, Some(1)))
    }

    /// `P{n,m}`, or `P{n,}` without an upper bound. Bounds go up to 2⁶³−1.
    pub fn repeat(self, at_least: u64, at_most: Option<u64>) -> Result<Self, BoundsError> {
        if (at_least..=MAX_BOUND).contains(&at_most.unwrap_or(at_least)) {
            Ok(Self::new(PathKind::Repeat(self, at_least, at_most)))
        } else {
            Err(BoundsError)
        }
    }

    /// `P INTERSECT Q`.
    pub fn intersect(self, other: impl Into<Path>) -> Self {
        Self::new(PathKind::Intersect(self, other.into()))
    }

    /// `P EXCEPT Q`.
    pub fn except(self, other: impl Into<Path>) -> Self {
        Self::new(PathKind::Except(self, other.into()))
    }

    /// `DISTINCT(P)`: the same pairs. In a query, it makes a plain SPARQL path give each row once.
    pub fn distinct(self) -> Self {
        Self::new(PathKind::Distinct(self))
    }

    /// `COMPLEMENT(P)`: the pairs of nodes that this path does not join.
    pub fn complement(self) -> Self {
        Self::new(PathKind::Complement(self))
    }

    /// `SAME(P, K)`: keeps the pairs whose ends have equal values of `key`.
    pub fn same(self, key: impl Into<Path>) -> Self {
        Self::new(PathKind::Ends(Comparison::Equal, self, key.into()))
    }

    /// `DIFFERENT(P, K)`: keeps the pairs whose ends have unequal values of `key`.
    pub fn different(self, key: impl Into<Path>) -> Self {
        Self::new(PathKind::Ends(Comparison::NotEqual, self, key.into()))
    }

    /// `LET(?v := K, P)`: `body`, with the variable set to a value of `key` at its start.
    pub fn let_value(variable: Variable, key: impl Into<Path>, body: Path) -> Self {
        Self::new(PathKind::Let(variable, Some(key.into()), body))
    }

    /// `LET(?v, P)`: `body`, for some value of the variable. The body must fix it.
    pub fn let_some(variable: Variable, body: Path) -> Self {
        Self::new(PathKind::Let(variable, None, body))
    }
}

impl From<Step> for Path {
    fn from(step: Step) -> Self {
        Self::new(PathKind::Step(step.0, None))
    }
}

impl From<NamedNode> for Path {
    fn from(predicate: NamedNode) -> Self {
        Step::predicate(predicate).into()
    }
}

impl From<NamedNodeRef<'_>> for Path {
    fn from(predicate: NamedNodeRef<'_>) -> Self {
        Step::predicate(predicate).into()
    }
}
