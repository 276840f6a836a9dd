//! Compiles a path to a nondeterministic finite automaton (NFA), of a size linear in the path.
//!
//! [`NfaBuilder`] follows Thompson's construction, and three passes then tidy the result. A transition has an
//! [`Action`], which says where it leads in the graph, and may have a *guard*: a test of the term that it
//! arrives at. An ε-transition stays at its term and has no guard. Operators that are not regular, such as
//! `INTERSECT`, become single actions with NFAs of their own. A counter is unrolled, or becomes such an
//! action, in [`NfaBuilder::repeat`].
//!
//! With variables this is a register automaton, so a search visits *configurations*: see [`Configurations`].

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::bfs::Search;
use super::compiled_test::TestId;
use super::counter::Counter;
use super::memo::{Memo, RowCache};
use super::transition::Action;
use super::{Env, Searcher, strategy};
use crate::path::{PathExpr, PathExprKind, SlotSet, TestExpr, deep};
use crate::storage::Adjacency;

pub(crate) type NfaId = usize;
pub(crate) type StateId = u32;

/// An automaton with one start state and one accepting state.
pub(crate) struct Nfa<'a> {
    pub states: Vec<State>,
    pub actions: Vec<Action<'a>>,
    pub start: StateId,
    pub accept: StateId,
    /// The registers that are set before a search starts.
    pub slots: SlotSet,
    /// Whether any transition follows an [`Adjacency::Lazy`], so that reading ahead pays.
    pub reads_live: bool,
    /// Finished searches, kept so that the next one can reuse their memory.
    pub idle: RefCell<Vec<Search<'a>>>,
}

#[derive(Default)]
pub(crate) struct State {
    pub transitions: Vec<Transition>,
    /// The live registers: those that the automaton has set on the way here, and may still read.
    pub registers: SlotSet,
    /// An earlier state of an unrolled counter, with more repeats left. A term that was there need not go on
    /// from here.
    pub covered_by: Option<StateId>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Transition {
    /// An index into the actions.
    pub action: u32,
    /// A test that the term at which the action arrives must pass.
    pub guard: Option<TestId>,
    pub target: StateId,
    /// The registers that the action and the guard read, and the one that the action sets.
    reads: SlotSet,
    writes: SlotSet,
}

/// The index of [`Action::Stay`].
const STAY: u32 = 0;

impl Transition {
    fn is_epsilon(&self) -> bool {
        self.action == STAY && self.guard.is_none()
    }
}

impl<'a> Nfa<'a> {
    /// The first transition, if it is the only one and follows a single known predicate.
    #[inline]
    pub fn only_first_hop(&self) -> Option<(&Adjacency<'a>, Transition)> {
        let [transition] = self.states[self.start as usize].transitions[..] else { return None };
        let adjacency = self.actions[transition.action as usize].adjacency()?;
        (self.start != self.accept).then_some((adjacency, transition))
    }

    /// Whether its product with the graph may be stored. A complement has nodes × nodes edges.
    pub fn can_condense(&self) -> bool {
        !self.actions.iter().any(|action| matches!(action, Action::Complement { .. }))
    }

    /// Whether searches from different starts can share any work, which takes paths of more than one
    /// transition.
    pub fn can_share(&self) -> bool {
        let goes_on =
            |transition: &Transition| !self.states[transition.target as usize].transitions.is_empty();
        self.can_condense() && self.states[self.start as usize].transitions.iter().any(goes_on)
    }
}

impl<'a> Searcher<'a> {
    #[inline]
    pub(crate) fn nfa(&self, id: NfaId) -> &Nfa<'a> {
        &self.nfas[id]
    }

    /// The NFA of a path. Equal paths share one.
    pub(crate) fn compile(&self, path: &PathExpr) -> NfaId {
        if let Some(&id) = self.nfa_ids.borrow().get(path) {
            return id;
        }
        let mut builder = NfaBuilder { searcher: self, states: Vec::new(), actions: vec![Action::Stay] };
        let (start, accept) = (builder.state(), builder.state());
        builder.path(&self.with_indexes(path), start, accept);
        let NfaBuilder { states, actions, .. } = builder;
        let reads_live = actions.iter().any(|action| matches!(action.adjacency(), Some(Adjacency::Lazy(_))));
        let mut nfa =
            Nfa { reads_live, states, actions, start, accept, slots: path.slots(), idle: RefCell::default() };
        nfa.skip_forwarding_states();
        nfa.find_live_registers();
        nfa.remove_epsilon_transitions();
        self.nfas.push(Box::new(nfa));
        self.nfa_ids.borrow_mut().insert(path.clone(), self.nfas.len() - 1);
        self.nfas.len() - 1
    }
}

/// Adds the states and transitions of a path between two given states.
///
/// It adds no transition into `from` and none out of `to`, so the branches of an alternative can share both.
struct NfaBuilder<'s, 'a> {
    searcher: &'s Searcher<'a>,
    states: Vec<State>,
    actions: Vec<Action<'a>>,
}

impl<'a> NfaBuilder<'_, 'a> {
    fn state(&mut self) -> StateId {
        self.states.push(State::default());
        self.states.len() as StateId - 1
    }

    fn add_transition(
        &mut self,
        from: StateId,
        action: Action<'a>,
        reads: SlotSet,
        guard: &TestExpr,
        target: StateId,
    ) {
        let writes = if let Action::Bind { slot, .. } = action { 1 << slot } else { 0 };
        let action = if matches!(action, Action::Stay) {
            STAY
        } else {
            self.actions.push(action);
            self.actions.len() as u32 - 1
        };
        let reads = reads | guard.slots();
        let guard = (guard.constant() != Some(true)).then(|| self.searcher.compile_test(guard));
        self.states[from as usize].transitions.push(Transition { action, guard, target, reads, writes });
    }

    fn epsilon(&mut self, from: StateId, target: StateId) {
        self.states[from as usize].transitions.push(Transition {
            action: STAY,
            guard: None,
            target,
            reads: 0,
            writes: 0,
        });
    }

    fn path(&mut self, path: &PathExpr, from: StateId, to: StateId) {
        let (mut rest, mut at) = (path.steps(), from);
        if rest.is_empty() {
            self.epsilon(from, to);
        }
        // The checks that follow a hop or a check become its guard.
        while let [first, tail @ ..] = rest {
            let fuses = matches!(first.kind(), PathExprKind::Hop(_) | PathExprKind::Check(_));
            let check = |part: &PathExpr| {
                if let PathExprKind::Check(test) = part.kind() { Some(test.clone()) } else { None }
            };
            let tests: Vec<_> = tail.iter().map_while(check).take_while(|_| fuses).collect();
            rest = &tail[tests.len()..];
            let next = if rest.is_empty() { to } else { self.state() };
            deep(|| self.part(first, TestExpr::all(tests), at, next));
            at = next;
        }
    }

    /// Adds one part of a sequence. Only a hop or a check comes with a `guard` that can fail.
    fn part(&mut self, path: &PathExpr, guard: TestExpr, from: StateId, to: StateId) {
        let (searcher, slots) = (self.searcher, path.slots());
        let action = match path.kind() {
            PathExprKind::Check(test) => {
                return self.add_transition(from, Action::Stay, 0, &TestExpr::all([test.clone(), guard]), to);
            }
            PathExprKind::Sequence(_) => return self.path(path, from, to),
            PathExprKind::Alternative(branches) => {
                return branches.iter().for_each(|branch| self.path(branch, from, to));
            }
            PathExprKind::Repeat(body, low, high) => return self.repeat(body, *low, *high, from, to),
            PathExprKind::Let(slot, binding, body) => {
                let ((key, body), inside) = (binding.picked_at_start(*slot, body), self.state());
                self.add_transition(
                    from,
                    Action::Bind { slot: *slot, key: searcher.compile(&key) },
                    key.slots(),
                    &guard,
                    inside,
                );
                return self.path(&body, inside, to);
            }
            // A `GOTO` passes through one hub, so it takes nodes + nodes edges and not nodes × nodes.
            PathExprKind::Goto(test) => {
                let hub = self.state();
                self.add_transition(from, Action::ToHub, 0, &guard, hub);
                let targets = PathExpr::check(TestExpr::all([TestExpr::is_node(), test.clone()]));
                searcher.compile(&targets);
                return self.add_transition(
                    hub,
                    Action::FromHub { targets, memo: Memo::new(slots) },
                    slots,
                    &guard,
                    to,
                );
            }
            PathExprKind::Hop(hop) => searcher.action_for(hop),
            PathExprKind::Restrict(left, right, keep) => Action::Restrict {
                operands: [searcher.compile(left), searcher.compile(right)],
                keep: *keep,
                rows: RowCache::new(slots),
            },
            PathExprKind::Complement(inner) => {
                Action::Complement { operand: searcher.compile(inner), rows: RowCache::new(slots) }
            }
            PathExprKind::Predicates(direction) => Action::Predicates(*direction),
            PathExprKind::Reifiers(hop) => Action::Reifiers(searcher.edges_for(hop)),
            PathExprKind::Equals => Action::Equals,
        };
        self.add_transition(from, action, slots, &guard, to);
    }

    /// Adds a counter such as `body{2,5}`, or `*`, `+` or `?`: first the required repeats, then a loop or the
    /// optional ones. Each of the two is either copies of the body or a [`Counter`].
    fn repeat(&mut self, body: &PathExpr, low: u64, high: Option<u64>, from: StateId, to: StateId) {
        let unrolls = strategy::unrolls(&self.searcher.settings, body, low, high);
        let required = if high.is_none() { low.saturating_sub(1) } else { low };
        let mut at = from;
        if required > 1 && !unrolls {
            let next = self.state();
            self.counter(body, required, false, at, next);
            at = next;
        } else {
            for _ in 0..required {
                let next = self.state();
                self.path(body, at, next);
                at = next;
            }
        }
        match high.map(|high| high - low) {
            None => {
                let entry = self.state();
                let exit = if low == 0 { entry } else { self.state() };
                self.epsilon(at, entry);
                self.path(body, entry, exit);
                if exit != entry {
                    self.epsilon(exit, entry);
                }
                self.epsilon(exit, to);
            }
            Some(optional) if optional > 1 && !unrolls => self.counter(body, optional, true, at, to),
            Some(optional) => {
                self.epsilon(at, to);
                for _ in 0..optional {
                    let next = self.state();
                    self.states[next as usize].covered_by = Some(at);
                    self.path(body, at, next);
                    self.epsilon(next, to);
                    at = next;
                }
            }
        }
    }

    fn counter(&mut self, body: &PathExpr, times: u64, or_fewer: bool, from: StateId, to: StateId) {
        let counter = Counter::new(self.searcher.compile(body), times, or_fewer, body.slots());
        self.add_transition(from, Action::Count(Box::new(counter)), body.slots(), &TestExpr::all([]), to);
    }
}

impl Nfa<'_> {
    /// Bypasses each state whose only transition is an ε-transition. `alias` is a union-find forest.
    fn skip_forwarding_states(&mut self) {
        let mut alias: Vec<StateId> = (0..self.states.len() as StateId).collect();
        let find = |alias: &mut [StateId], mut state: StateId| {
            while alias[state as usize] != state {
                alias[state as usize] = alias[alias[state as usize] as usize];
                state = alias[state as usize];
            }
            state
        };
        for (id, state) in self.states.iter_mut().enumerate() {
            if let [only] = state.transitions[..]
                && only.is_epsilon()
            {
                alias[id] = find(&mut alias, only.target);
                state.transitions.clear();
            }
        }
        for transition in self.states.iter_mut().flat_map(|state| &mut state.transitions) {
            transition.target = find(&mut alias, transition.target);
        }
        self.start = find(&mut alias, self.start);
    }

    /// Liveness analysis, as in a compiler: iterates backward to a fixed point.
    fn find_live_registers(&mut self) {
        let mut changed = self.actions.iter().any(|action| matches!(action, Action::Bind { .. }));
        while std::mem::take(&mut changed) {
            for id in (0..self.states.len()).rev() {
                let needed = |t: &Transition| t.reads | self.states[t.target as usize].registers & !t.writes;
                let live =
                    self.states[id].transitions.iter().fold(0, |live, t| live | needed(t)) & !self.slots;
                changed |= std::mem::replace(&mut self.states[id].registers, live) != live;
            }
        }
    }

    /// Replaces an ε-transition by copies of its target's transitions, where those are few.
    fn remove_epsilon_transitions(&mut self) {
        const MAX_COPIED: usize = 8;
        let all = self
            .states
            .iter()
            .enumerate()
            .flat_map(|(id, state)| state.transitions.iter().map(move |t| (id, t)));
        let mut into_accept = all.filter(|(_, transition)| transition.target == self.accept);
        if let (Some((last, transition)), None) = (into_accept.next(), into_accept.next())
            && transition.is_epsilon()
            && self.states[last].registers == 0
        {
            let old = std::mem::replace(&mut self.accept, last as StateId);
            self.states[last].transitions.retain(|transition| transition.target != old);
        }
        for id in (0..self.states.len()).rev() {
            for transition in std::mem::take(&mut self.states[id].transitions) {
                let next = &self.states[transition.target as usize].transitions;
                let replaced =
                    transition.is_epsilon() && transition.target != self.accept && next.len() <= MAX_COPIED;
                let added = if replaced { next.clone() } else { vec![transition] };
                let is_self_loop = |t: &Transition| t.action == STAY && t.target as usize == id;
                self.states[id].transitions.extend(added.into_iter().filter(|t| !is_self_loop(t)));
            }
        }
    }
}

pub(crate) type ConfigId = u32;

/// Numbers the configurations that a search meets: pairs of a state and the values of its live registers.
///
/// A state with no live register is one configuration, with the number of the state. So searches that differ
/// only in a dead register merge.
#[derive(Default)]
pub(crate) struct Configurations {
    /// The registers that were set before the search started.
    base: Env,
    with_registers: Vec<(StateId, Env)>,
    numbers: FxHashMap<(StateId, Env), ConfigId>,
}

impl Configurations {
    pub fn reset(&mut self, base: &Env) {
        self.base.clone_from(base);
        if !self.with_registers.is_empty() {
            self.with_registers.clear();
            self.numbers = FxHashMap::default();
        }
    }

    #[inline(always)]
    pub fn number(&mut self, nfa: &Nfa<'_>, state: StateId, env: &Env) -> ConfigId {
        match nfa.states[state as usize].registers {
            0 => state,
            registers => self.number_with(registers, nfa, state, env),
        }
    }

    fn number_with(&mut self, registers: SlotSet, nfa: &Nfa<'_>, state: StateId, env: &Env) -> ConfigId {
        *self.numbers.entry((state, env.only(registers | nfa.slots))).or_insert_with_key(|key| {
            self.with_registers.push(key.clone());
            (nfa.states.len() + self.with_registers.len() - 1) as ConfigId
        })
    }

    #[inline]
    pub fn get<'s>(&self, nfa: &'s Nfa<'_>, config: ConfigId) -> (&'s State, &Env) {
        match (config as usize).checked_sub(nfa.states.len()) {
            None => (&nfa.states[config as usize], &self.base),
            Some(index) => {
                (&nfa.states[self.with_registers[index].0 as usize], &self.with_registers[index].1)
            }
        }
    }
}
