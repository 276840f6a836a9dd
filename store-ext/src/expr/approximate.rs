//! What a path can do while some of its registers have no value yet.
//!
//! A search that must guess a value tries only those that these paths lead to.

use super::rel::{Binding, Cond, CondKind, Hop, Label, Rel, RelKind, Side, Slot, SlotSet, Source};
use super::shared::deep;
use super::test::Comparison;

impl Rel {
    /// A path that does not read the `unknown` registers, and holds wherever this one does for some values.
    pub fn relaxed(&self, unknown: SlotSet) -> Rel {
        if self.slots() & unknown == 0 {
            return self.clone();
        }
        deep(|| match self.kind() {
            RelKind::Check(cond) => Rel::check(cond.relaxed(unknown)),
            RelKind::Hop(hop) => Rel::new(RelKind::Hop(hop.relaxed(unknown))),
            RelKind::Reifiers(hop) => Rel::new(RelKind::Reifiers(hop.relaxed(unknown))),
            RelKind::Sequence(parts) => Rel::sequence(parts.iter().map(|part| part.relaxed(unknown))),
            RelKind::Alternative(parts) => Rel::alternative(parts.iter().map(|part| part.relaxed(unknown))),
            RelKind::Repeat(inner, low, high) => inner.relaxed(unknown).repeat(*low, *high),
            RelKind::Restrict(left, ..) => left.relaxed(unknown),
            RelKind::Complement(_) => Rel::new(RelKind::Goto(Cond::all([]))),
            RelKind::Goto(cond) => Rel::new(RelKind::Goto(cond.relaxed(unknown))),
            RelKind::Let(slot, _, body) => body.relaxed(unknown | 1 << slot),
            RelKind::Predicates(_) | RelKind::Equals => self.clone(),
        })
    }

    /// A path from a start to every value of `slot` for which this path can hold from there.
    ///
    /// It reads none of the `unknown` registers, which include `slot`. `None` if some way through does
    /// not pin the value down.
    pub fn candidates(&self, slot: Slot, unknown: SlotSet) -> Option<Rel> {
        if self.slots() & 1 << slot == 0 {
            return None;
        }
        let of = |rel: &Rel| rel.candidates(slot, unknown);
        deep(|| match self.kind() {
            RelKind::Check(cond) => cond.candidates(slot, unknown),
            RelKind::Hop(hop) => hop.candidates(slot, unknown),
            RelKind::Sequence(parts) => parts.iter().enumerate().find_map(|(index, part)| {
                let last = of(part)?;
                Some(Rel::sequence(parts[..index].iter().map(|part| part.relaxed(unknown)).chain([last])))
            }),
            RelKind::Alternative(parts) => {
                parts.iter().map(of).collect::<Option<Vec<_>>>().map(Rel::alternative)
            }
            RelKind::Repeat(inner, 1.., _) => of(inner),
            RelKind::Restrict(left, right, keep) => of(left).or_else(|| if *keep { of(right) } else { None }),
            RelKind::Goto(cond) => {
                Some(Rel::new(RelKind::Goto(Cond::all([]))).then(cond.candidates(slot, unknown)?))
            }
            RelKind::Let(local, binding, body) => {
                let inside = unknown | 1 << local;
                body.candidates(slot, inside).or_else(|| match binding {
                    Binding::AtStart(key) => of(key),
                    Binding::AtEnd(key) => Some(body.relaxed(inside).then(of(key)?)),
                    Binding::Fixed | Binding::AtBothEnds(..) => None,
                })
            }
            _ => None,
        })
    }
}

impl Binding {
    /// A key and a body that mean the same as this binding around `body`, with the value picked at the start.
    pub fn picked_at_start(&self, slot: Slot, body: &Rel) -> (Rel, Rel) {
        let register = Source::Register(slot);
        let pinned = || body.candidates(slot, 1 << slot);
        match self {
            Self::AtStart(key) => (key.clone(), body.clone()),
            Self::AtEnd(key) => (
                pinned().unwrap_or_else(|| body.relaxed(1 << slot).then(key.clone())),
                body.filter(Cond::leads(&key.filter(Cond::is(register)))),
            ),
            // Only a body that was simplified to nothing has lost what fixed the value.
            Self::Fixed => (pinned().unwrap_or_else(Rel::never), body.clone()),
            Self::AtBothEnds(operator, key) => {
                (key.clone(), body.filter(Cond::leads(&key.filter(Cond::value(*operator, register)))))
            }
        }
    }
}

impl Hop {
    fn relaxed(&self, unknown: SlotSet) -> Hop {
        let label = match &self.label {
            Label::One(source) if source.slots() & unknown != 0 => Label::AllBut(Vec::new()),
            Label::Via(cond) => Label::Via(cond.relaxed(unknown)),
            label => label.clone(),
        };
        let reifier = self.reifier.as_ref().map(|cond| cond.relaxed(unknown));
        Hop {
            label,
            direction: self.direction,
            reifier: reifier.filter(|cond| cond.constant() != Some(true)),
        }
    }

    fn candidates(&self, slot: Slot, unknown: SlotSet) -> Option<Rel> {
        let from_predicate = match &self.label {
            Label::One(source) => (*source == Source::Register(slot)).then(Rel::stay),
            Label::AllBut(_) => None,
            Label::Via(cond) => cond.candidates(slot, unknown),
        };
        Some(match from_predicate {
            Some(rest) => Rel::new(RelKind::Predicates(self.direction)).then(rest),
            None => {
                let rest = self.reifier.as_ref()?.candidates(slot, unknown)?;
                Rel::new(RelKind::Reifiers(self.relaxed(unknown))).then(rest)
            }
        })
    }
}

impl Cond {
    fn relaxed(&self, unknown: SlotSet) -> Cond {
        if self.slots() & unknown == 0 {
            return self.clone();
        }
        deep(|| match self.kind() {
            CondKind::All(parts) => Cond::all(parts.iter().map(|part| part.relaxed(unknown))),
            CondKind::Any(parts) => Cond::any(parts.iter().map(|part| part.relaxed(unknown))),
            CondKind::Leads(rel) => Cond::leads(&rel.relaxed(unknown)),
            _ => Cond::all([]),
        })
    }

    fn candidates(&self, slot: Slot, unknown: SlotSet) -> Option<Rel> {
        let of = |cond: &Cond| cond.candidates(slot, unknown);
        let register = Source::Register(slot);
        deep(|| match self.kind() {
            CondKind::Is(source) if *source == register => Some(Rel::stay()),
            CondKind::Value(Comparison::Equal, source) if *source == register => {
                Some(Rel::new(RelKind::Equals))
            }
            CondKind::All(parts) => parts.iter().find_map(of),
            CondKind::Any(parts) => parts.iter().map(of).collect::<Option<Vec<_>>>().map(Rel::alternative),
            CondKind::Leads(rel) => rel.candidates(slot, unknown),
            CondKind::Compare(left, _, right) => [left, right].into_iter().find_map(|side| match side {
                Side::Values(rel) => rel.candidates(slot, unknown),
                Side::Count(_) | Side::One(_) => None,
            }),
            _ => None,
        })
    }
}
