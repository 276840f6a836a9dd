//! The small tree that a path means. Its constructors simplify, and inverses stand on single hops only.

use oxrdf::{NamedNode, Term, Variable};

use super::shared::{Shared, deep};
use crate::value::Comparison;

/// A register. A variable's slot is the number of variables around it, so no `LET` overwrites a live one.
pub(crate) type Slot = u8;
/// One bit for each slot.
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

/// Where a term comes from.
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
    Via(TestExpr),
}

/// A move along one edge.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Hop {
    pub label: Label,
    pub direction: Direction,
    pub reifier: Option<TestExpr>,
}

/// How a `Let` picks the value of its register.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Binding {
    /// A value of this key at the start of the body.
    AtStart(PathExpr),
    /// A value of this key at the end of the body.
    AtEnd(PathExpr),
    /// Any value. The body fixes it.
    Fixed,
    /// A value of this key at one end, which compares true with one at the other end.
    AtBothEnds(Comparison, PathExpr),
}

/// A set of pairs of terms.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct PathExpr(Shared<(PathExprKind, SlotSet)>);

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) enum PathExprKind {
    Check(TestExpr),
    Hop(Hop),
    /// With no parts, it stays where it is.
    Sequence(Vec<PathExpr>),
    /// With no parts, it never holds.
    Alternative(Vec<PathExpr>),
    Repeat(PathExpr, u64, Option<u64>),
    /// The pairs of the first that are (`true`) or are not (`false`) pairs of the second.
    Restrict(PathExpr, PathExpr, bool),
    Complement(PathExpr),
    Goto(TestExpr),
    Let(Slot, Binding, PathExpr),
    // The rest only lead to the candidate values of a register, and are never inverted.
    /// From a node to the predicates of its edges.
    Predicates(Direction),
    /// From a node to the reifiers of the edges that this hop takes.
    Reifiers(Hop),
    /// From a term to itself and to the terms of the graph that are `=` to it.
    #[default]
    Equals,
}

/// A set of terms.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct TestExpr(Shared<(TestExprKind, SlotSet)>);

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) enum TestExprKind {
    All(Vec<TestExpr>),
    Any(Vec<TestExpr>),
    Not(TestExpr),
    #[default]
    IsNode,
    /// The very same term.
    Is(Source),
    /// The term itself compares true with another.
    Value(Comparison, Source),
    Leads(PathExpr),
    Compare(Side, Comparison, Side),
    /// A SPARQL expression, and the registers that hold its variables.
    Filter(String, Vec<(Variable, Slot)>),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Side {
    Values(PathExpr),
    Count(PathExpr),
    One(Source),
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
            Label::Via(cond) => cond.slots(),
        };
        label | self.reifier.as_ref().map_or(0, TestExpr::slots)
    }
}

impl Side {
    fn slots(&self) -> SlotSet {
        match self {
            Self::Values(rel) | Self::Count(rel) => rel.slots(),
            Self::One(source) => source.slots(),
        }
    }
}

impl PathExpr {
    pub fn new(kind: PathExprKind) -> Self {
        let slots = match &kind {
            PathExprKind::Check(cond) | PathExprKind::Goto(cond) => cond.slots(),
            PathExprKind::Hop(hop) | PathExprKind::Reifiers(hop) => hop.slots(),
            PathExprKind::Sequence(parts) | PathExprKind::Alternative(parts) => {
                parts.iter().fold(0, |slots, part| slots | part.slots())
            }
            PathExprKind::Repeat(inner, ..) | PathExprKind::Complement(inner) => inner.slots(),
            PathExprKind::Restrict(left, right, _) => left.slots() | right.slots(),
            PathExprKind::Let(slot, binding, body) => {
                let key = match binding {
                    Binding::AtStart(key) | Binding::AtEnd(key) | Binding::AtBothEnds(_, key) => key.slots(),
                    Binding::Fixed => 0,
                };
                key | body.slots() & !(1 << slot)
            }
            PathExprKind::Predicates(_) | PathExprKind::Equals => 0,
        };
        Self(Shared::new((kind, slots)))
    }

    pub fn kind(&self) -> &PathExprKind {
        &self.0.0
    }

    /// The registers that it reads and does not set.
    pub fn slots(&self) -> SlotSet {
        self.0.1
    }

    pub fn stay() -> Self {
        Self::new(PathExprKind::Sequence(Vec::new()))
    }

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

    pub fn check(cond: TestExpr) -> Self {
        match cond.constant() {
            Some(true) => Self::stay(),
            Some(false) => Self::never(),
            None => Self::new(PathExprKind::Check(cond)),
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
        // If one term on the way is a node then all are, so it is enough to ask at the start, if at all.
        let length = flat.len();
        flat.retain(
            |part| !matches!(part.kind(), PathExprKind::Check(cond) if matches!(cond.kind(), TestExprKind::IsNode)),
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

    pub fn filter(&self, cond: TestExpr) -> Self {
        self.then(Self::check(cond))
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
            PathExprKind::Goto(cond) => {
                Self::check(cond.clone()).then(Self::new(PathExprKind::Goto(TestExpr::all([]))))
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

    /// Whether it might hold at a term that is no node, which takes a way through with no step.
    pub fn may_hold_off_graph(&self) -> bool {
        deep(|| match self.kind() {
            PathExprKind::Check(cond) => !cond.implies_node(),
            PathExprKind::Hop(_) | PathExprKind::Complement(_) | PathExprKind::Goto(_) => false,
            PathExprKind::Predicates(_) | PathExprKind::Reifiers(_) => false,
            PathExprKind::Equals => true,
            PathExprKind::Sequence(parts) => parts.iter().all(Self::may_hold_off_graph),
            PathExprKind::Alternative(parts) => parts.iter().any(Self::may_hold_off_graph),
            PathExprKind::Repeat(inner, low, _) => *low == 0 || inner.may_hold_off_graph(),
            PathExprKind::Restrict(inner, ..) | PathExprKind::Let(_, _, inner) => inner.may_hold_off_graph(),
        })
    }

    /// The same pairs, where both terms are nodes.
    pub fn on_nodes(&self) -> Self {
        self.filter(TestExpr::is_node())
    }

    /// A path that starts from the same terms, and stops as early as it can.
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

impl TestExpr {
    pub fn new(kind: TestExprKind) -> Self {
        let slots = match &kind {
            TestExprKind::All(parts) | TestExprKind::Any(parts) => {
                parts.iter().fold(0, |slots, part| slots | part.slots())
            }
            TestExprKind::Not(inner) => inner.slots(),
            TestExprKind::IsNode => 0,
            TestExprKind::Is(source) | TestExprKind::Value(_, source) => source.slots(),
            TestExprKind::Leads(rel) => rel.slots(),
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

    pub fn leads(rel: &PathExpr) -> Self {
        let rel = rel.shortened();
        if let PathExprKind::Alternative(parts) = rel.kind() {
            return deep(|| Self::any(parts.iter().map(Self::leads)));
        }
        let mut conds = Vec::new();
        let mut rest = rel.steps();
        while let [first, tail @ ..] = rest
            && let PathExprKind::Check(cond) = first.kind()
        {
            conds.push(cond.clone());
            rest = tail;
        }
        if !rest.is_empty() {
            conds.push(Self::new(TestExprKind::Leads(PathExpr::sequence(rest.iter().cloned()))));
        }
        Self::all(conds)
    }

    fn implies_node(&self) -> bool {
        deep(|| match self.kind() {
            TestExprKind::IsNode => true,
            TestExprKind::All(parts) => parts.iter().any(Self::implies_node),
            TestExprKind::Any(parts) => parts.iter().all(Self::implies_node),
            TestExprKind::Leads(rel) => !rel.may_hold_off_graph(),
            _ => false,
        })
    }
}
