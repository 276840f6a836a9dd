//! Evaluates a counter, `P{n,m}`, that is too large to unroll into the NFA, in time at most logarithmic in
//! the bound.
//!
//! `nfa.rs` splits such a counter into "exactly n times" and "at most m − n times", each a [`Counter`]. Two
//! methods race. Going level by level, one repeat of `P` at a time, is quickest if the frontier soon dies out
//! or repeats; a [`CycleDetector`] then skips the whole periods. Repeated squaring ([`Powers`]) is
//! logarithmic whatever the frontier does, and gets a fixed share of the effort that the levels take.

use std::rc::Rc;

use super::memo::Memo;
use super::nfa::NfaId;
use super::{Env, Searcher};
use crate::algo::brent::CycleDetector;
use crate::algo::sets::NodeSet;
use crate::algo::squaring::{BaseRelation, Powers};
use crate::path::SlotSet;
use crate::storage::Id;

/// Squaring gets one part of the effort for this many parts of the levels, since it fills memory.
const LEVELS_PER_SQUARING: u64 = 4;
/// The credit that squaring needs for its first attempt, so that a cheap counter never tries it.
const FIRST_ATTEMPT: u64 = 1 << 12;

/// A path that is repeated a given number of times.
pub(crate) struct Counter {
    body: NfaId,
    times: u64,
    /// Whether fewer repeats count too, down to none.
    or_fewer: bool,
    memo: Memo<Squaring>,
}

/// What squaring has computed, and its account in the race. Both last from one call to the next.
#[derive(Default)]
struct Squaring {
    powers: Powers,
    /// The effort that it may still spend.
    credit: u64,
    /// The credit to wait for before the next attempt. It doubles with each failure.
    needed_credit: u64,
}

impl Counter {
    /// `slots` are the registers that the body reads.
    pub fn new(body: NfaId, times: u64, or_fewer: bool, slots: SlotSet) -> Self {
        Self { body, times, or_fewer, memo: Memo::new(slots) }
    }

    /// Appends the terms that the repeats lead to from the starts, perhaps more than once.
    pub fn apply(&self, searcher: &Searcher<'_>, env: &Env, starts: &[Id], found: &mut Vec<Id>) {
        self.memo.with(searcher, env, |squaring| {
            let (mut frontier, mut remaining) = (starts.to_vec(), self.times);
            let (mut cycle, mut reached) = (CycleDetector::default(), NodeSet::default());
            if self.or_fewer {
                reached.absorb(starts);
            }
            while remaining > 0 && !frontier.is_empty() && !searcher.halted() {
                if let Some(ends) = self.try_squaring(searcher, env, squaring, &frontier, remaining) {
                    frontier = ends.to_vec();
                    break;
                }
                let before = searcher.effort();
                searcher.finish(searcher.search_from(self.body, env, &frontier), |next| {
                    frontier.clear();
                    frontier.extend_from_slice(next.members());
                });
                remaining -= 1;
                if self.or_fewer {
                    let known = reached.len();
                    reached.absorb(&frontier);
                    frontier.clear();
                    frontier.extend_from_slice(&reached.members()[known..]);
                } else if !frontier.is_empty()
                    && let Some(period) = cycle.period(&mut frontier)
                {
                    remaining %= period;
                }
                squaring.credit += (searcher.effort() - before) / LEVELS_PER_SQUARING;
            }
            found.extend_from_slice(reached.members());
            found.append(&mut frontier);
        });
    }

    /// The ends after `times` more repeats, if squaring finds them within its credit.
    fn try_squaring(
        &self,
        searcher: &Searcher<'_>,
        env: &Env,
        squaring: &mut Squaring,
        from: &[Id],
        times: u64,
    ) -> Option<Rc<[Id]>> {
        if squaring.credit
            < squaring.needed_credit.max(if squaring.powers.is_empty() { FIRST_ATTEMPT } else { 1 })
        {
            return None;
        }
        let before = searcher.effort();
        let mut body = CounterBody { counter: self, searcher, env, deadline: before + squaring.credit };
        let ends = squaring.powers.image(&mut body, from, times);
        let spent = searcher.effort() - before;
        squaring.credit = squaring.credit.saturating_sub(spent);
        squaring.needed_credit = if ends.is_some() { 0 } else { 2 * spent.max(squaring.needed_credit) };
        ends
    }
}

/// One repeat of the body as a relation, until the searcher's effort reaches a deadline.
struct CounterBody<'s, 'a> {
    counter: &'s Counter,
    searcher: &'s Searcher<'a>,
    env: &'s Env,
    deadline: u64,
}

impl BaseRelation for CounterBody<'_, '_> {
    fn append_row(&mut self, node: Id, row: &mut Vec<Id>) {
        // At most n steps of a relation are exactly n steps of its reflexive closure.
        row.extend(self.counter.or_fewer.then_some(node));
        self.searcher.append_reached(self.counter.body, self.env, node, row);
    }

    fn spend(&mut self, steps: usize) {
        self.searcher.spend(steps);
    }

    fn is_exhausted(&self) -> bool {
        self.searcher.effort() >= self.deadline || self.searcher.halted()
    }
}
