//! A path as an automaton that keeps its steps apart, and counts its repeats.

use indexmap::IndexSet;

use crate::path::{PathExpr, PathExprKind, Slot, SlotSet, TestExpr, deep};
use crate::reach::Searcher;
use crate::reach::compiled_test::TestId;
use crate::reach::nfa::NfaId;

pub(super) type StateId = u32;
pub(super) const START: StateId = 0;
pub(super) const ACCEPT: StateId = 1;

pub(super) enum Move {
    Free,
    Step(usize),
    Test(TestId),
    /// Sets a register to each value of a key.
    Bind(Slot, NfaId),
    /// Drops every other register.
    Keep(SlotSet),
    /// Starts a repeat with these bounds. The largest number stands for no upper bound.
    Open([u64; 2]),
    /// If a round can take no step here, it can be taken any number of times, and no more are needed.
    Pad(TestId),
    Round,
    Close,
}

pub(super) struct Moves {
    pub states: Vec<Vec<(Move, StateId)>>,
    /// The different hops and jumps.
    pub steps: IndexSet<PathExpr>,
    /// The registers that are set before a route starts.
    pub slots: SlotSet,
    /// The largest bound of a counter.
    pub most_rounds: u64,
}

impl Moves {
    /// The path was lowered for its routes, so it has no `Restrict`.
    pub fn new(searcher: &Searcher<'_>, rel: &PathExpr) -> Self {
        let mut moves = Self {
            states: vec![Vec::new(), Vec::new()],
            steps: IndexSet::new(),
            slots: rel.slots(),
            most_rounds: 0,
        };
        moves.add(searcher, rel, rel.slots(), [START, ACCEPT]);
        moves
    }

    fn link(&mut self, from: StateId, taken: Move, to: StateId) {
        self.states[from as usize].push((taken, to));
    }

    fn state(&mut self) -> StateId {
        self.states.push(Vec::new());
        self.states.len() as StateId - 1
    }

    /// A new state, with a move to it.
    fn after(&mut self, from: StateId, taken: Move) -> StateId {
        let to = self.state();
        self.link(from, taken, to);
        to
    }

    fn add(&mut self, searcher: &Searcher<'_>, rel: &PathExpr, scope: SlotSet, [from, to]: [StateId; 2]) {
        deep(|| match rel.kind() {
            PathExprKind::Check(cond) => self.link(from, Move::Test(searcher.probe_for(cond)), to),
            PathExprKind::Sequence(parts) => {
                let last = parts.iter().fold(from, |at, part| {
                    let next = self.state();
                    self.add(searcher, part, scope, [at, next]);
                    next
                });
                self.link(last, Move::Free, to);
            }
            PathExprKind::Alternative(parts) => {
                parts.iter().for_each(|part| self.add(searcher, part, scope, [from, to]))
            }
            PathExprKind::Repeat(body, low, high) => {
                self.most_rounds = self.most_rounds.max(high.unwrap_or(*low));
                let between = self.after(from, Move::Open([*low, high.unwrap_or(u64::MAX)]));
                // One needed round is as quick to take as to pad.
                let pad = if *low > 1 {
                    Move::Pad(searcher.probe_for(&TestExpr::leads(&body.without_steps())))
                } else {
                    Move::Free
                };
                let padded = self.after(between, pad);
                let round = self.after(padded, Move::Round);
                self.add(searcher, body, scope, [round, between]);
                self.link(padded, Move::Close, to);
            }
            PathExprKind::Let(slot, binding, body) => {
                let (key, body) = binding.picked_at_start(*slot, body);
                let (inside, end) =
                    (self.after(from, Move::Bind(*slot, searcher.compile(&key))), self.state());
                self.add(searcher, &body, scope | 1 << slot, [inside, end]);
                self.link(end, Move::Keep(scope), to);
            }
            _ => {
                let step = self.steps.insert_full(rel.clone()).0;
                self.link(from, Move::Step(step), to);
            }
        });
    }
}
