//! Relaxations: what a path may do while some of its registers have no value yet.
//!
//! A search sometimes has to guess the value of a register: for a variable that the path binds, or for a
//! `LET` that is entered from its end. Trying every term would be slow. [`PathExpr::candidates`] gives a path
//! that leads to the values worth trying, and builds it from [`PathExpr::relaxed`], which drops the
//! conditions that cannot be checked yet.

use super::deep;
use super::expr::{
    Binding, ChildRewrite, Direction, Hop, Label, PathExpr, PathExprKind, Slot, SlotSet, Source,
};
use super::test_expr::{Side, TestExpr, TestExprKind};
use crate::value::Comparison;

/// Relaxes the children of a path.
struct Relax {
    unknown: SlotSet,
}

impl ChildRewrite for Relax {
    fn path(&mut self, path: &PathExpr) -> PathExpr {
        path.relaxed(self.unknown)
    }

    fn test(&mut self, test: &TestExpr) -> TestExpr {
        test.relaxed(self.unknown)
    }
}

impl PathExpr {
    /// A path that does not read the `unknown` registers, and has every pair that this one has for any of
    /// their values.
    pub fn relaxed(&self, unknown: SlotSet) -> PathExpr {
        if self.slots() & unknown == 0 {
            return self.clone();
        }
        deep(|| match self.kind() {
            PathExprKind::Hop(hop) => PathExpr::new(PathExprKind::Hop(hop.relaxed(unknown))),
            PathExprKind::Reifiers(hop) => PathExpr::new(PathExprKind::Reifiers(hop.relaxed(unknown))),
            PathExprKind::Restrict(left, ..) => left.relaxed(unknown),
            PathExprKind::Complement(_) => PathExpr::new(PathExprKind::Goto(TestExpr::all([]))),
            PathExprKind::Let(slot, _, body) => body.relaxed(unknown | 1 << slot),
            // These are monotone: with more pairs in a child, they lose none.
            PathExprKind::Check(_)
            | PathExprKind::Goto(_)
            | PathExprKind::Sequence(_)
            | PathExprKind::Alternative(_)
            | PathExprKind::Repeat(..)
            | PathExprKind::Predicates(_)
            | PathExprKind::Equals => self.map_children(&mut Relax { unknown }),
        })
    }

    /// A path from a start to every value of `slot` for which this path can hold from there.
    ///
    /// It reads none of the `unknown` registers, which include `slot`. `None` if some way through does
    /// not pin the value down.
    pub fn candidates(&self, slot: Slot, unknown: SlotSet) -> Option<PathExpr> {
        // A part that does not read the register must be looked at too. If simplification has left it with no
        // pairs, it has no candidates, and does not spoil those of another branch.
        let of = |path: &PathExpr| path.candidates(slot, unknown);
        deep(|| match self.kind() {
            PathExprKind::Check(test) => test.candidates(slot, unknown),
            PathExprKind::Hop(hop) => hop.candidates(slot, unknown),
            PathExprKind::Sequence(parts) => parts.iter().enumerate().find_map(|(index, part)| {
                let last = of(part)?;
                Some(PathExpr::sequence(
                    parts[..index].iter().map(|part| part.relaxed(unknown)).chain([last]),
                ))
            }),
            PathExprKind::Alternative(parts) => {
                parts.iter().map(of).collect::<Option<Vec<_>>>().map(PathExpr::alternative)
            }
            PathExprKind::Repeat(inner, 1.., _) => of(inner),
            PathExprKind::Restrict(left, right, keep) => {
                of(left).or_else(|| if *keep { of(right) } else { None })
            }
            PathExprKind::Goto(test) => Some(
                PathExpr::new(PathExprKind::Goto(TestExpr::all([]))).then(test.candidates(slot, unknown)?),
            ),
            PathExprKind::Let(local, binding, body) => {
                let inside = unknown | 1 << local;
                let of_body = if *local == slot { None } else { body.candidates(slot, inside) };
                of_body.or_else(|| match binding {
                    Binding::AtStart(key) => of(key),
                    Binding::AtEnd(key) => Some(body.relaxed(inside).then(of(key)?)),
                    Binding::Fixed | Binding::AtBothEnds(..) => None,
                })
            }
            _ => None,
        })
    }
}

/// A path from a term to itself, to every node and predicate, and to the terms that are `=` to those.
fn to_every_term() -> PathExpr {
    let nodes = PathExpr::new(PathExprKind::Goto(TestExpr::all([])));
    let predicates = nodes.then(PathExpr::new(PathExprKind::Predicates(Direction::Forward)));
    PathExpr::alternative([PathExpr::stay(), nodes, predicates]).then(PathExpr::new(PathExprKind::Equals))
}

impl Binding {
    /// Rewrites a `LET` so that it sets its register before the body runs, as a search must. Returns the key
    /// that gives the values, and the new body.
    pub fn picked_at_start(&self, slot: Slot, body: &PathExpr) -> (PathExpr, PathExpr) {
        let register = Source::Register(slot);
        let pinned = || body.candidates(slot, 1 << slot);
        match self {
            Self::AtStart(key) => (key.clone(), body.clone()),
            Self::AtEnd(key) => (
                pinned().unwrap_or_else(|| body.relaxed(1 << slot).then(key.clone())),
                body.filter(TestExpr::leads(&key.filter(TestExpr::is(register)))),
            ),
            // The parser has checked that the body pins the value. Trying every term would be slow, but right.
            Self::Fixed => (pinned().unwrap_or_else(to_every_term), body.clone()),
            Self::AtBothEnds(operator, key) => {
                (key.clone(), body.filter(TestExpr::leads(&key.filter(TestExpr::value(*operator, register)))))
            }
        }
    }
}

impl Hop {
    fn relaxed(&self, unknown: SlotSet) -> Hop {
        let mut hop = self.map_tests(&mut Relax { unknown });
        if matches!(&hop.label, Label::One(source) if source.slots() & unknown != 0) {
            hop.label = Label::AllBut(Vec::new());
        }
        hop.reifier.take_if(|test| test.constant() == Some(true));
        hop
    }

    fn candidates(&self, slot: Slot, unknown: SlotSet) -> Option<PathExpr> {
        let from_predicate = match &self.label {
            Label::One(source) => (*source == Source::Register(slot)).then(PathExpr::stay),
            Label::AllBut(_) => None,
            Label::Via(test) => test.candidates(slot, unknown),
        };
        Some(match from_predicate {
            Some(rest) => PathExpr::new(PathExprKind::Predicates(self.direction)).then(rest),
            None => {
                let rest = self.reifier.as_ref()?.candidates(slot, unknown)?;
                PathExpr::new(PathExprKind::Reifiers(self.relaxed(unknown))).then(rest)
            }
        })
    }
}

impl TestExpr {
    fn relaxed(&self, unknown: SlotSet) -> TestExpr {
        if self.slots() & unknown == 0 {
            return self.clone();
        }
        deep(|| match self.kind() {
            TestExprKind::All(parts) => TestExpr::all(parts.iter().map(|part| part.relaxed(unknown))),
            TestExprKind::Any(parts) => TestExpr::any(parts.iter().map(|part| part.relaxed(unknown))),
            TestExprKind::Leads(path) => TestExpr::leads(&path.relaxed(unknown)),
            _ => TestExpr::all([]),
        })
    }

    fn candidates(&self, slot: Slot, unknown: SlotSet) -> Option<PathExpr> {
        let of = |test: &TestExpr| test.candidates(slot, unknown);
        let register = Source::Register(slot);
        deep(|| match self.kind() {
            TestExprKind::Is(source) if *source == register => Some(PathExpr::stay()),
            TestExprKind::Value(Comparison::Equal, source) if *source == register => {
                Some(PathExpr::new(PathExprKind::Equals))
            }
            TestExprKind::All(parts) => parts.iter().find_map(of),
            TestExprKind::Any(parts) => {
                parts.iter().map(of).collect::<Option<Vec<_>>>().map(PathExpr::alternative)
            }
            TestExprKind::Leads(path) => path.candidates(slot, unknown),
            TestExprKind::Compare(left, _, right) => [left, right].into_iter().find_map(|side| match side {
                Side::Values(path) => path.candidates(slot, unknown),
                Side::Count(_) | Side::One(_) => None,
            }),
            _ => None,
        })
    }
}

#[cfg(test)]
mod tests {
    use oxrdf::{NamedNodeRef, Variable};

    use crate::path::{Direction, Path, PathExpr, PathExprKind, Step, Test, lower};

    #[test]
    fn a_branch_with_no_pairs_keeps_the_candidates_of_the_others() {
        let variable = Variable::new_unchecked("v");
        let (step, other) = (Step::variable(variable.clone()), NamedNodeRef::new_unchecked("urn:other"));
        // Lowering drops the variable from this, and leaves the operators around it.
        let empty = Path::from(step.clone()).filter(false.into());
        for branch in [
            empty.clone().except(other),
            Path::from(other).intersect(empty.clone()),
            empty.clone().same(other),
            Path::goto(Test::leads(empty.clone())),
            Step::via(Test::leads(empty.clone())).into(),
            Step::predicate(other).with_edge_test(Test::leads(empty)),
        ] {
            let path = branch.or(step.clone());
            assert!(path.fixes(&variable), "{path}");
            let candidates = lower(&path, std::slice::from_ref(&variable)).unwrap().candidates(1, 1 << 1);
            assert!(
                candidates == Some(PathExpr::new(PathExprKind::Predicates(Direction::Forward))),
                "{path}"
            );
        }
    }
}
