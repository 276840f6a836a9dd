//! Counters that are too large to write out, in time at most logarithmic in the bound.
//!
//! Going level by level is quickest if the frontier soon repeats or dies. Squaring the relation is
//! logarithmic whatever the frontier does. Both run, paced by the work that they take.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::memo::Memo;
use super::nfa::NfaId;
use super::{Env, Searcher};
use crate::algo::sets::{NodeMap, NodeSet};
use crate::path::{SlotSet, deep};
use crate::storage::Id;

/// Squaring gets one part of the effort for this many parts of the levels, since it fills memory.
const LEVELS_PER_SQUARING: u64 = 4;
const FIRST_ATTEMPT: u64 = 1 << 12;

pub(crate) struct Counter {
    body: NfaId,
    times: u64,
    /// Whether fewer repeats count too.
    or_fewer: bool,
    memo: Memo<Squares>,
}

/// Sets of terms are numbered, so that equal rows are stored, and squared, once.
type SetId = u32;

/// The rows of the body repeated 2ᵏ times, as far as they were asked for.
#[derive(Default)]
struct Squares {
    sets: Vec<Rc<[Id]>>,
    set_ids: FxHashMap<Rc<[Id]>, SetId>,
    /// For each k, each node's row plus one.
    rows: Vec<NodeMap>,
    images: FxHashMap<(u32, SetId), SetId>,
    /// Effort that the levels have earned it, and how much the next attempt should have.
    credit: u64,
    price: u64,
}

/// Finds a repeat in a sequence of sets, by Brent's method.
#[derive(Default)]
struct Repeats {
    saved: Vec<Id>,
    saved_print: u64,
    since: u64,
    patience: u64,
}

impl Repeats {
    /// The period, if this set was seen before.
    fn period(&mut self, set: &mut [Id]) -> Option<u64> {
        let mix = |node: &Id| {
            u64::from(*node)
                .wrapping_mul(0x9E37_79B9_7F4A_7C15)
                .rotate_left(29)
                .wrapping_mul(u64::from(*node) | 1)
        };
        let print = set.iter().map(mix).fold(0, u64::wrapping_add);
        self.since += 1;
        if print == self.saved_print && set.len() == self.saved.len() {
            set.sort_unstable();
            self.saved.sort_unstable();
            if *set == self.saved {
                return Some(self.since);
            }
        }
        if self.since > self.patience {
            *self =
                Self { saved: set.to_vec(), saved_print: print, since: 0, patience: 2 * self.patience + 1 };
        }
        None
    }
}

impl Counter {
    pub fn new(body: NfaId, times: u64, or_fewer: bool, slots: SlotSet) -> Self {
        Self { body, times, or_fewer, memo: Memo::new(slots) }
    }

    pub fn apply(&self, searcher: &Searcher<'_>, env: &Env, starts: &[Id], found: &mut Vec<Id>) {
        self.memo.with(searcher, env, |squares| {
            let (mut frontier, mut remaining) = (starts.to_vec(), self.times);
            let (mut repeats, mut reached) = (Repeats::default(), NodeSet::default());
            if self.or_fewer {
                reached.absorb(starts);
            }
            while remaining > 0 && !frontier.is_empty() && !searcher.halted() {
                if let Some(ends) = self.try_squaring(searcher, env, squares, &frontier, remaining) {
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
                } else if let Some(period) = repeats.period(&mut frontier) {
                    remaining %= period;
                }
                squares.credit += (searcher.effort() - before) / LEVELS_PER_SQUARING;
            }
            found.extend_from_slice(reached.members());
            found.append(&mut frontier);
        });
    }

    fn try_squaring(
        &self,
        searcher: &Searcher<'_>,
        env: &Env,
        squares: &mut Squares,
        from: &[Id],
        times: u64,
    ) -> Option<Rc<[Id]>> {
        if squares.credit < squares.price.max(if squares.sets.is_empty() { FIRST_ATTEMPT } else { 1 }) {
            return None;
        }
        let before = searcher.effort();
        let mut attempt =
            Attempt { counter: self, searcher, env, deadline: before + squares.credit, squares };
        let start = attempt.number(from.to_vec());
        let mut doublings = (0..u64::BITS).filter(|bit| times >> bit & 1 == 1);
        let ends = doublings.try_fold(start, |set, doublings| attempt.image(doublings, set));
        let spent = searcher.effort() - before;
        squares.credit = squares.credit.saturating_sub(spent);
        squares.price = if ends.is_some() { 0 } else { 2 * spent.max(squares.price) };
        ends.map(|ends| Rc::clone(&squares.sets[ends as usize]))
    }
}

/// Squaring until a deadline. What it has worked out by then is kept for the next attempt.
struct Attempt<'s, 'a> {
    counter: &'s Counter,
    searcher: &'s Searcher<'a>,
    env: &'s Env,
    deadline: u64,
    squares: &'s mut Squares,
}

impl Attempt<'_, '_> {
    fn number(&mut self, mut set: Vec<Id>) -> SetId {
        self.searcher.spend(16 + 2 * set.len());
        set.sort_unstable();
        set.dedup();
        *self.squares.set_ids.entry(set.into()).or_insert_with_key(|set| {
            self.squares.sets.push(Rc::clone(set));
            self.squares.sets.len() as SetId - 1
        })
    }

    fn spend(&self, effort: usize) -> Option<()> {
        self.searcher.spend(effort);
        (self.searcher.effort() < self.deadline && !self.searcher.halted()).then_some(())
    }

    /// Where 2^`doublings` repeats lead from one node.
    fn row(&mut self, doublings: u32, node: Id) -> Option<SetId> {
        let level = doublings as usize;
        if self.squares.rows.len() <= level {
            self.squares.rows.resize_with(level + 1, NodeMap::default);
        }
        self.spend(4)?;
        if let Some(known) = self.squares.rows[level].get(node).checked_sub(1) {
            return Some(known);
        }
        let row = if let Some(half) = doublings.checked_sub(1) {
            deep(|| self.row(half, node).and_then(|middle| self.image(half, middle)))?
        } else {
            let mut row = Vec::from_iter(self.counter.or_fewer.then_some(node));
            self.searcher.append_reached(self.counter.body, self.env, node, &mut row);
            self.number(row)
        };
        self.squares.rows[level].set(node, row + 1);
        Some(row)
    }

    /// Where 2^`doublings` repeats lead from a set.
    fn image(&mut self, doublings: u32, set: SetId) -> Option<SetId> {
        let members = Rc::clone(&self.squares.sets[set as usize]);
        if let [only] = *members {
            return self.row(doublings, only);
        }
        if let Some(&known) = self.squares.images.get(&(doublings, set)) {
            return Some(known);
        }
        let mut rows = members.iter().map(|node| self.row(doublings, *node)).collect::<Option<Vec<_>>>()?;
        rows.sort_unstable();
        rows.dedup();
        let mut union = NodeSet::default();
        for row in rows {
            self.spend(self.squares.sets[row as usize].len())?;
            union.absorb(&self.squares.sets[row as usize]);
        }
        let image = self.number(union.members().to_vec());
        self.squares.images.insert((doublings, set), image);
        Some(image)
    }
}
