//! [`PathExpr`]: what a path means, in the few operators that the later stages handle.
//!
//! The constructors simplify as they build. There is no operator for an inverse: [`PathExpr::inverse`] pushes
//! it down to the hops. Variables have become registers, and each node of the tree knows which of them it
//! reads.
//!
//! A *node* of the graph is a subject or an object. A path that takes no step can also hold at a term that is
//! not one, such as a constant that the data lacks. The code calls that *off the graph*.

use oxrdf::{NamedNode, Term};

use super::deep;
use super::shared::Shared;
use super::test_expr::{TestExpr, TestExprKind};
use crate::value::Comparison;

/// The number of a register. A variable's slot is the number of variables around it, so no `LET` overwrites a
/// live one.
pub(crate) type Slot = u8;
/// A set of registers, with one bit for each slot.
pub(crate) type SlotSet = u64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

impl Direction {
    pub fn reversed(self) -> Self {
        if self == Self::Forward { Self::Backward } else { Self::Forward }
    }
}

/// A constant term, or the term in a register.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Source {
    Constant(Term),
    Register(Slot),
}

/// The predicates that a hop may follow.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Label {
    One(Source),
    AllBut(Vec<NamedNode>),
    /// Those that pass a test.
    Via(TestExpr),
}

/// A move along one edge.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Hop {
    pub label: Label,
    pub direction: Direction,
    /// A test that some reifier of the edge must pass.
    pub reifier: Option<TestExpr>,
}

/// How a `Let` picks the value of its register.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Binding {
    /// A value of this key at the start of the body.
    AtStart(PathExpr),
    /// A value of this key at the end of the body.
    AtEnd(PathExpr),
    /// Any value for which the body holds. The body *fixes* it: see `Path::fixes`.
    Fixed,
    /// A value of this key at one end, which compares true with one at the other end.
    AtBothEnds(Comparison, PathExpr),
}

/// A path as a set of pairs of terms. It is cheap to clone and to hash.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct PathExpr(Shared<(PathExprKind, SlotSet)>);

/// The operator at the root of a [`PathExpr`].
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) enum PathExprKind {
    /// Stays at a term that passes the test.
    Check(TestExpr),
    Hop(Hop),
    /// With no parts, it stays where it is.
    Sequence(Vec<PathExpr>),
    /// With no parts, it never holds.
    Alternative(Vec<PathExpr>),
    /// The body, the lower bound, and the upper bound if there is one.
    Repeat(PathExpr, u64, Option<u64>),
    /// `INTERSECT` (`true`) or `EXCEPT` (`false`): the pairs of the first path that are, or are not, pairs of
    /// the second.
    Restrict(PathExpr, PathExpr, bool),
    /// The pairs of nodes that the path does not join.
    Complement(PathExpr),
    /// From any node to any node that passes the test.
    Goto(TestExpr),
    /// The body, with a register set.
    Let(Slot, Binding, PathExpr),
    // The rest have no syntax. `candidates` uses them to find the values of a register, and they are never
    // inverted.
    /// From a node to the predicates of its edges.
    Predicates(Direction),
    /// From a node to the reifiers of the edges that this hop takes.
    Reifiers(Hop),
    /// From a term to itself and to the terms of the graph that are `=` to it.
    #[default]
    Equals,
}

/// A path or a test that stands directly inside a path.
pub(crate) enum Child<'a> {
    Path(&'a PathExpr),
    Test(&'a TestExpr),
}

/// What [`PathExpr::map_children`] does with each child.
pub(crate) trait ChildRewrite {
    fn path(&mut self, path: &PathExpr) -> PathExpr;
    fn test(&mut self, test: &TestExpr) -> TestExpr;
}

impl PathExprKind {
    /// Calls `visit` for each child, in the order of the text.
    pub fn for_each_child<'a>(&'a self, mut visit: impl FnMut(Child<'a>)) {
        match self {
            Self::Check(test) | Self::Goto(test) => visit(Child::Test(test)),
            Self::Hop(hop) | Self::Reifiers(hop) => {
                let via = if let Label::Via(test) = &hop.label { Some(test) } else { None };
                via.into_iter().chain(&hop.reifier).map(Child::Test).for_each(visit)
            }
            Self::Sequence(parts) | Self::Alternative(parts) => parts.iter().map(Child::Path).for_each(visit),
            Self::Repeat(inner, ..) | Self::Complement(inner) => visit(Child::Path(inner)),
            Self::Restrict(left, right, _) => [left, right].into_iter().map(Child::Path).for_each(visit),
            Self::Let(_, binding, body) => {
                binding.key().into_iter().chain([body]).map(Child::Path).for_each(visit)
            }
            Self::Predicates(_) | Self::Equals => (),
        }
    }
}

impl Binding {
    fn key(&self) -> Option<&PathExpr> {
        match self {
            Self::AtStart(key) | Self::AtEnd(key) | Self::AtBothEnds(_, key) => Some(key),
            Self::Fixed => None,
        }
    }
}

impl Source {
    pub fn slots(&self) -> SlotSet {
        match self {
            Self::Constant(_) => 0,
            Self::Register(slot) => 1 << slot,
        }
    }
}

impl Hop {
    pub fn slots(&self) -> SlotSet {
        let label = match &self.label {
            Label::One(source) => source.slots(),
            Label::AllBut(_) => 0,
            Label::Via(test) => test.slots(),
        };
        label | self.reifier.as_ref().map_or(0, TestExpr::slots)
    }

    pub(super) fn map_tests(&self, rewrite: &mut impl ChildRewrite) -> Self {
        let label = match &self.label {
            Label::Via(test) => Label::Via(rewrite.test(test)),
            label => label.clone(),
        };
        Self {
            label,
            direction: self.direction,
            reifier: self.reifier.as_ref().map(|test| rewrite.test(test)),
        }
    }
}

impl PathExpr {
    /// Builds a node as it is. The other constructors simplify.
    pub fn new(kind: PathExprKind) -> Self {
        let mut slots = 0;
        match &kind {
            PathExprKind::Hop(hop) | PathExprKind::Reifiers(hop) => slots = hop.slots(),
            PathExprKind::Let(slot, binding, body) => {
                slots = binding.key().map_or(0, Self::slots) | body.slots() & !(1 << slot)
            }
            _ => kind.for_each_child(|child| match child {
                Child::Path(path) => slots |= path.slots(),
                Child::Test(test) => slots |= test.slots(),
            }),
        }
        Self(Shared::new((kind, slots)))
    }

    /// The same operator over rewritten children, simplified. A rewrite handles the operators that it cares
    /// about, and leaves the rest to this.
    pub fn map_children(&self, rewrite: &mut impl ChildRewrite) -> Self {
        match self.kind() {
            PathExprKind::Check(test) => Self::check(rewrite.test(test)),
            PathExprKind::Goto(test) => Self::new(PathExprKind::Goto(rewrite.test(test))),
            PathExprKind::Hop(hop) => Self::new(PathExprKind::Hop(hop.map_tests(rewrite))),
            PathExprKind::Reifiers(hop) => Self::new(PathExprKind::Reifiers(hop.map_tests(rewrite))),
            PathExprKind::Sequence(parts) => Self::sequence(parts.iter().map(|part| rewrite.path(part))),
            PathExprKind::Alternative(parts) => {
                Self::alternative(parts.iter().map(|part| rewrite.path(part)))
            }
            PathExprKind::Repeat(body, low, high) => rewrite.path(body).repeat(*low, *high),
            PathExprKind::Restrict(left, right, keep) => {
                Self::new(PathExprKind::Restrict(rewrite.path(left), rewrite.path(right), *keep))
            }
            PathExprKind::Complement(inner) => Self::new(PathExprKind::Complement(rewrite.path(inner))),
            PathExprKind::Let(slot, binding, body) => {
                let binding = match binding {
                    Binding::AtStart(key) => Binding::AtStart(rewrite.path(key)),
                    Binding::AtEnd(key) => Binding::AtEnd(rewrite.path(key)),
                    Binding::AtBothEnds(operator, key) => Binding::AtBothEnds(*operator, rewrite.path(key)),
                    Binding::Fixed => Binding::Fixed,
                };
                Self::new(PathExprKind::Let(*slot, binding, rewrite.path(body)))
            }
            PathExprKind::Predicates(_) | PathExprKind::Equals => self.clone(),
        }
    }

    pub fn kind(&self) -> &PathExprKind {
        &self.0.0
    }

    /// The registers that it reads and does not set.
    pub fn slots(&self) -> SlotSet {
        self.0.1
    }

    /// The path that leads from every term to itself.
    pub fn stay() -> Self {
        Self::new(PathExprKind::Sequence(Vec::new()))
    }

    /// The path with no pairs.
    pub fn never() -> Self {
        Self::new(PathExprKind::Alternative(Vec::new()))
    }

    fn is_never(&self) -> bool {
        matches!(self.kind(), PathExprKind::Alternative(parts) if parts.is_empty())
    }

    pub fn hop(label: Label, direction: Direction) -> Self {
        Self::new(PathExprKind::Hop(Hop { label, direction, reifier: None }))
    }

    pub fn predicate(predicate: NamedNode) -> Self {
        Self::hop(Label::One(Source::Constant(predicate.into())), Direction::Forward)
    }

    pub fn check(test: TestExpr) -> Self {
        match test.constant() {
            Some(true) => Self::stay(),
            Some(false) => Self::never(),
            None => Self::new(PathExprKind::Check(test)),
        }
    }

    /// The parts of a sequence, or the whole as its only part.
    pub fn steps(&self) -> &[PathExpr] {
        match self.kind() {
            PathExprKind::Sequence(parts) => parts,
            _ => std::slice::from_ref(self),
        }
    }

    pub fn sequence(parts: impl IntoIterator<Item = PathExpr>) -> Self {
        let mut flat: Vec<PathExpr> = Vec::new();
        for part in parts {
            if part.is_never() {
                return part;
            }
            flat.extend_from_slice(part.steps());
        }
        // If one term on the way is a node then all are. So one `IsNode` at the start is enough, and none is
        // needed if some part can hold only at nodes.
        let length = flat.len();
        flat.retain(
            |part| !matches!(part.kind(), PathExprKind::Check(test) if matches!(test.kind(), TestExprKind::IsNode)),
        );
        if flat.len() < length && flat.iter().all(Self::may_hold_off_graph) {
            flat.insert(0, Self::check(TestExpr::is_node()));
        }
        match flat.as_slice() {
            [only] => only.clone(),
            _ => Self::new(PathExprKind::Sequence(flat)),
        }
    }

    pub fn then(&self, next: PathExpr) -> Self {
        Self::sequence([self.clone(), next])
    }

    /// Keeps the pairs whose far end passes the test.
    pub fn filter(&self, test: TestExpr) -> Self {
        self.then(Self::check(test))
    }

    pub fn alternative(parts: impl IntoIterator<Item = PathExpr>) -> Self {
        let mut flat: Vec<PathExpr> = Vec::new();
        for part in parts {
            match part.kind() {
                PathExprKind::Alternative(inner) => flat.extend_from_slice(inner),
                _ => flat.push(part),
            }
        }
        match flat.as_slice() {
            [only] => only.clone(),
            _ => Self::new(PathExprKind::Alternative(flat)),
        }
    }

    pub fn repeat(self, low: u64, high: Option<u64>) -> Self {
        match (self.kind(), low, high) {
            (_, _, Some(0)) => Self::stay(),
            (_, 1, Some(1)) => self,
            _ if self.is_never() && low > 0 => self,
            // Without an upper bound outside, the upper bound inside adds nothing.
            (PathExprKind::Repeat(inner, once @ (0 | 1), _), _, None) => {
                Self::new(PathExprKind::Repeat(inner.clone(), low * once, None))
            }
            _ => Self::new(PathExprKind::Repeat(self, low, high)),
        }
    }

    pub fn restrict(self, other: PathExpr, keep: bool) -> Self {
        // A complement has nodes × nodes pairs; as the second operand it need not be listed at all.
        match (self.kind(), other.kind()) {
            (_, PathExprKind::Complement(inner)) if keep => self.restrict(inner.clone(), false).on_nodes(),
            (PathExprKind::Complement(inner), _) if keep => other.restrict(inner.clone(), false).on_nodes(),
            _ => Self::new(PathExprKind::Restrict(self, other, keep)),
        }
    }

    /// The same pairs, reversed.
    pub fn inverse(&self) -> Self {
        deep(|| match self.kind() {
            PathExprKind::Hop(hop) => {
                Self::new(PathExprKind::Hop(Hop { direction: hop.direction.reversed(), ..hop.clone() }))
            }
            PathExprKind::Sequence(parts) => Self::sequence(parts.iter().rev().map(Self::inverse)),
            PathExprKind::Alternative(parts) => Self::alternative(parts.iter().map(Self::inverse)),
            PathExprKind::Repeat(inner, low, high) => {
                Self::new(PathExprKind::Repeat(inner.inverse(), *low, *high))
            }
            PathExprKind::Restrict(left, right, keep) => {
                Self::new(PathExprKind::Restrict(left.inverse(), right.inverse(), *keep))
            }
            PathExprKind::Complement(inner) => Self::new(PathExprKind::Complement(inner.inverse())),
            PathExprKind::Goto(test) => {
                Self::check(test.clone()).then(Self::new(PathExprKind::Goto(TestExpr::all([]))))
            }
            PathExprKind::Let(slot, binding, body) => {
                let binding = match binding {
                    Binding::AtStart(key) => Binding::AtEnd(key.clone()),
                    Binding::AtEnd(key) => Binding::AtStart(key.clone()),
                    Binding::Fixed | Binding::AtBothEnds(..) => binding.clone(),
                };
                Self::new(PathExprKind::Let(*slot, binding, body.inverse()))
            }
            PathExprKind::Check(_)
            | PathExprKind::Predicates(_)
            | PathExprKind::Reifiers(_)
            | PathExprKind::Equals => self.clone(),
        })
    }

    /// Whether it might hold at a term that is not a node. That takes a way through the path with no step.
    pub fn may_hold_off_graph(&self) -> bool {
        deep(|| match self.kind() {
            PathExprKind::Check(test) => !test.implies_node(),
            PathExprKind::Hop(_) | PathExprKind::Complement(_) | PathExprKind::Goto(_) => false,
            PathExprKind::Predicates(_) | PathExprKind::Reifiers(_) => false,
            PathExprKind::Equals => true,
            PathExprKind::Sequence(parts) => parts.iter().all(Self::may_hold_off_graph),
            PathExprKind::Alternative(parts) => parts.iter().any(Self::may_hold_off_graph),
            PathExprKind::Repeat(inner, low, _) => *low == 0 || inner.may_hold_off_graph(),
            PathExprKind::Restrict(inner, ..) | PathExprKind::Let(_, _, inner) => inner.may_hold_off_graph(),
        })
    }

    /// Only the pairs in which both terms are nodes.
    pub fn on_nodes(&self) -> Self {
        self.filter(TestExpr::is_node())
    }

    /// A path that can start from the same terms, and stops as early as it can. It serves where the far end
    /// does not matter.
    pub fn shortened(&self) -> Self {
        deep(|| match self.kind() {
            PathExprKind::Repeat(_, 0, _) => Self::stay(),
            PathExprKind::Repeat(inner, 1, _) => inner.shortened(),
            PathExprKind::Repeat(inner, low, _) => {
                Self::new(PathExprKind::Repeat(inner.clone(), *low, Some(*low)))
            }
            PathExprKind::Sequence(parts) => {
                let mut parts = parts.clone();
                while let Some(last) = parts.pop() {
                    let last = last.shortened();
                    if !last.steps().is_empty() {
                        parts.push(last);
                        break;
                    }
                }
                Self::sequence(parts)
            }
            _ => self.clone(),
        })
    }
}
