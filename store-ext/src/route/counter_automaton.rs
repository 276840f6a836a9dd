//! [`CounterAutomaton`]: a path as a nondeterministic automaton with counters, by Thompson's construction.
//!
//! Unlike the automaton for reachability, it keeps each step of a route as a move of its own. A repeat is not
//! written out: it pushes a counter, which its moves test and lower. [`LazyDfa`](super::lazy_dfa::LazyDfa)
//! runs it.

use indexmap::IndexSet;

use crate::path::{PathExpr, PathExprKind, Slot, SlotSet, TestExpr, deep};
use crate::reach::Searcher;
use crate::reach::compiled_test::TestId;
use crate::reach::nfa::NfaId;

/// A state of the automaton, without its counters and registers.
pub(super) type ControlState = u32;
pub(super) const START: ControlState = 0;
pub(super) const ACCEPT: ControlState = 1;

/// Up to this bound, a counter adds so few states that a search can visit them all.
pub(super) const SMALL_COUNTER: u64 = 8;

/// A transition. All but [`Move::Step`] stay at their node.
pub(super) enum Move {
    Epsilon,
    /// Takes the hop or jump with this index in [`CounterAutomaton::steps`].
    Step(usize),
    Test(TestId),
    /// Sets a register to each value of a key.
    Bind(Slot, NfaId),
    /// Drops every register but these.
    Keep(SlotSet),
    /// Pushes a counter with this lower and upper bound. `u64::MAX` stands for no upper bound.
    Open([u64; 2]),
    /// Sets the rounds that are still required to 0, if this test says that a round can take no step at this
    /// node.
    SkipEmptyRounds(TestId),
    /// Starts a round, if the counter allows one more.
    Round,
    /// Pops the counter, if it requires no more rounds.
    Close,
}

/// The automaton of one path. Its size is linear in that of the path.
pub(super) struct CounterAutomaton {
    /// The moves from each state, with the states that they lead to.
    pub states: Vec<Vec<(Move, ControlState)>>,
    /// The different hops and jumps.
    pub steps: IndexSet<PathExpr>,
    /// The registers that are set before a route starts.
    pub slots: SlotSet,
    /// The largest bound of any counter.
    pub largest_counter: u64,
}

impl CounterAutomaton {
    /// The path must have been lowered for its routes, so that it has no `Restrict`.
    pub fn new(searcher: &Searcher<'_>, path: &PathExpr) -> Self {
        let mut automaton = Self {
            states: vec![Vec::new(), Vec::new()],
            steps: IndexSet::new(),
            slots: path.slots(),
            largest_counter: 0,
        };
        automaton.add(searcher, path, path.slots(), [START, ACCEPT]);
        automaton
    }

    fn add_move(&mut self, from: ControlState, new_move: Move, to: ControlState) {
        self.states[from as usize].push((new_move, to));
    }

    fn state(&mut self) -> ControlState {
        self.states.push(Vec::new());
        self.states.len() as ControlState - 1
    }

    /// A new state, with a move to it.
    fn after(&mut self, from: ControlState, new_move: Move) -> ControlState {
        let to = self.state();
        self.add_move(from, new_move, to);
        to
    }

    /// Adds the moves of a path between two states. `scope` has the registers that are set around it.
    fn add(
        &mut self,
        searcher: &Searcher<'_>,
        path: &PathExpr,
        scope: SlotSet,
        [from, to]: [ControlState; 2],
    ) {
        deep(|| match path.kind() {
            PathExprKind::Check(test) => self.add_move(from, Move::Test(searcher.compile_test(test)), to),
            PathExprKind::Sequence(parts) => {
                let last = parts.iter().fold(from, |at, part| {
                    let next = self.state();
                    self.add(searcher, part, scope, [at, next]);
                    next
                });
                self.add_move(last, Move::Epsilon, to);
            }
            PathExprKind::Alternative(parts) => {
                parts.iter().for_each(|part| self.add(searcher, part, scope, [from, to]))
            }
            PathExprKind::Repeat(body, low, high) => {
                self.largest_counter = self.largest_counter.max(high.unwrap_or(*low));
                let between = self.after(from, Move::Open([*low, high.unwrap_or(u64::MAX)]));
                // One required round is as quick to take as to skip.
                let skip = if *low > 1 {
                    Move::SkipEmptyRounds(searcher.compile_test(&TestExpr::leads(&body.without_steps())))
                } else {
                    Move::Epsilon
                };
                let ready = self.after(between, skip);
                let round = self.after(ready, Move::Round);
                self.add(searcher, body, scope, [round, between]);
                self.add_move(ready, Move::Close, to);
            }
            PathExprKind::Let(slot, binding, body) => {
                let (key, body) = binding.picked_at_start(*slot, body);
                let (inside, end) =
                    (self.after(from, Move::Bind(*slot, searcher.compile(&key))), self.state());
                self.add(searcher, &body, scope | 1 << slot, [inside, end]);
                self.add_move(end, Move::Keep(scope), to);
            }
            _ => {
                let step = self.steps.insert_full(path.clone()).0;
                self.add_move(from, Move::Step(step), to);
            }
        });
    }
}
