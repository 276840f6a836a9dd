//! [`LazyDfa`]: a path as a deterministic automaton over steps, by the subset construction, built as it is
//! required.
//!
//! A route that matches a path in several ways has one run here, so it counts as one route.
//!
//! A step leads to a *kernel*: the configurations of the [`CounterAutomaton`] right after it. The *state* is
//! the kernel's ε-closure, and depends on the node, since moves test it. So each kernel remembers its
//! closures in a decision tree over those tests, and a node with the same outcomes as an earlier one costs
//! only the tests.

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::counter_automaton::{ACCEPT, ControlState, CounterAutomaton, Move, START};
use super::select::{Budget, SearchResult};
use crate::algo::digraph::NONE;
use crate::path::PathExpr;
use crate::reach::compiled_test::TestId;
use crate::reach::nfa::NfaId;
use crate::reach::{Env, Searcher};
use crate::storage::Id;

/// An index into [`LazyDfa::states`].
pub(super) type DfaStateId = u32;
/// A set of configurations right after a step. The state that it leads to depends on the node.
pub(super) type KernelId = u32;

/// For each open repeat, how many more rounds it requires and how many it allows.
type CounterStack = SmallVec<[[u64; 2]; 2]>;

/// A state of the counter automaton, with its registers and counters.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Configuration {
    state: ControlState,
    env: Env,
    counters: CounterStack,
}

/// A state of the deterministic automaton.
pub(super) struct DfaState {
    pub accepts: bool,
    pub transitions: Vec<DfaTransition>,
}

/// A step that can be taken from a state.
pub(super) struct DfaTransition {
    /// An index into [`CounterAutomaton::steps`].
    pub step: usize,
    pub env: Env,
    pub kernel: KernelId,
}

/// An entry of a kernel's decision tree.
enum DecisionNode {
    /// No node has had these outcomes yet.
    Unknown,
    Leaf(DfaStateId),
    /// A test, with the next entry if it fails and if it passes.
    Branch(TestId, Env, [u32; 2]),
    /// A register is set here from the node's values, so the state is kept in [`LazyDfa::by_node`].
    ByNode,
}

/// The states and kernels that searches have met so far.
pub(super) struct LazyDfa {
    pub automaton: CounterAutomaton,
    pub states: Vec<DfaState>,
    /// The configurations of each state and of each kernel, sorted.
    state_ids: IndexSet<Vec<Configuration>, FxBuildHasher>,
    kernels: IndexSet<Vec<Configuration>, FxBuildHasher>,
    /// The root of each kernel's tree, as an index into `decisions`.
    roots: Vec<u32>,
    decisions: Vec<DecisionNode>,
    by_node: FxHashMap<(KernelId, Id), DfaStateId>,
    unions: FxHashMap<SmallVec<[KernelId; 4]>, KernelId>,
}

impl LazyDfa {
    pub fn new(searcher: &Searcher<'_>, path: &PathExpr) -> Self {
        let (states, state_ids, kernels, roots, decisions, by_node, unions) = Default::default();
        Self {
            automaton: CounterAutomaton::new(searcher, path),
            states,
            state_ids,
            kernels,
            roots,
            decisions,
            by_node,
            unions,
        }
    }

    /// A rough measure of its memory, in kernels.
    pub fn size(&self) -> usize {
        self.kernels.len() + self.by_node.len() / 8
    }

    /// In the automaton of a `SYNC` clause, the number of the `STEP` that a transition reads.
    pub fn letter(&self, transition: &DfaTransition) -> usize {
        let letter = self.automaton.steps[transition.step].as_letter();
        letter.unwrap_or_else(|| unreachable!("the steps of a SYNC clause are letters"))
    }

    /// The kernel before the first node of a route.
    pub fn start(&mut self, env: &Env) -> KernelId {
        self.intern_kernel(vec![Configuration {
            state: START,
            env: env.only(self.automaton.slots),
            counters: CounterStack::new(),
        }])
    }

    fn intern_kernel(&mut self, mut configurations: Vec<Configuration>) -> KernelId {
        configurations.sort_unstable();
        configurations.dedup();
        let (kernel, is_new) = self.kernels.insert_full(configurations);
        if is_new {
            self.roots.push(self.decisions.len() as u32);
            self.decisions.push(DecisionNode::Unknown);
        }
        kernel as KernelId
    }

    /// The kernel after an edge of the data that several transitions take.
    pub fn union(&mut self, kernels: SmallVec<[KernelId; 4]>) -> KernelId {
        if let [only] = kernels[..] {
            return only;
        }
        self.unions.get(&kernels).copied().unwrap_or_else(|| {
            let union = self.intern_kernel(
                kernels.iter().flat_map(|kernel| self.kernels[*kernel as usize].clone()).collect(),
            );
            self.unions.insert(kernels, union);
            union
        })
    }

    /// The state of a kernel at a node, or [`NONE`] if no route goes on or ends there.
    #[inline]
    pub fn enter(
        &mut self,
        searcher: &Searcher<'_>,
        kernel: KernelId,
        node: Id,
        budget: &Budget,
    ) -> SearchResult<DfaStateId> {
        let mut decision = self.roots[kernel as usize];
        loop {
            match &self.decisions[decision as usize] {
                DecisionNode::Leaf(id) => return Ok(*id),
                DecisionNode::Branch(test, env, next) => {
                    decision = next[usize::from(searcher.passes(*test, env, node))]
                }
                DecisionNode::Unknown | DecisionNode::ByNode => {
                    return self.compute_state(searcher, kernel, node, budget);
                }
            }
        }
    }

    /// The state of a kernel, if it is known that it has one and that no test of the node decides which.
    #[inline]
    pub fn fixed_state(&self, kernel: KernelId) -> Option<DfaStateId> {
        match self.decisions[self.roots[kernel as usize] as usize] {
            DecisionNode::Leaf(state) if state != NONE => Some(state),
            _ => None,
        }
    }

    /// Computes the closure of a kernel at a node, and adds the tests that it asked to the kernel's tree.
    #[cold]
    fn compute_state(
        &mut self,
        searcher: &Searcher<'_>,
        kernel: KernelId,
        node: Id,
        budget: &Budget,
    ) -> SearchResult<DfaStateId> {
        if let Some(&id) = self.by_node.get(&(kernel, node)) {
            return Ok(id);
        }
        let (mut decision, mut by_node) = (self.roots[kernel as usize] as usize, false);
        let decisions = &mut self.decisions;
        let configurations = epsilon_closure(
            &self.automaton,
            self.kernels[kernel as usize].clone(),
            budget,
            |query, env, values| match query {
                NodeQuery::Values(key) => {
                    by_node = true;
                    searcher.append_reached(key, env, node, values);
                    false
                }
                NodeQuery::Test(test) => {
                    let passes = searcher.passes(test, env, node);
                    if !by_node && matches!(decisions[decision], DecisionNode::Unknown) {
                        let next = decisions.len() as u32;
                        decisions[decision] = DecisionNode::Branch(test, env.clone(), [next, next + 1]);
                        decisions.extend([DecisionNode::Unknown, DecisionNode::Unknown]);
                    }
                    if let (false, DecisionNode::Branch(.., next)) = (by_node, &decisions[decision]) {
                        decision = next[usize::from(passes)] as usize;
                    }
                    passes
                }
            },
        )?;
        let id = if configurations.is_empty() { NONE } else { self.intern_state(configurations, budget)? };
        self.decisions[decision] = if by_node { DecisionNode::ByNode } else { DecisionNode::Leaf(id) };
        self.by_node.extend(by_node.then_some(((kernel, node), id)));
        Ok(id)
    }

    /// The state with these configurations. A new one gets its transitions, and draws on the budget.
    fn intern_state(
        &mut self,
        configurations: Vec<Configuration>,
        budget: &Budget,
    ) -> SearchResult<DfaStateId> {
        let (id, is_new) = self.state_ids.insert_full(configurations);
        if !is_new {
            return Ok(id as DfaStateId);
        }
        let (configurations, mut by_step) =
            (&self.state_ids[id], std::collections::BTreeMap::<_, Vec<Configuration>>::new());
        for configuration in configurations {
            for (next_move, state) in &self.automaton.states[configuration.state as usize] {
                if let Move::Step(step) = *next_move {
                    let env = configuration.env.only(self.automaton.steps[step].slots());
                    by_step
                        .entry((step, env))
                        .or_default()
                        .push(Configuration { state: *state, ..configuration.clone() });
                }
            }
        }
        let (accepts, size) =
            (configurations.iter().any(|configuration| configuration.state == ACCEPT), configurations.len());
        let transitions = by_step
            .into_iter()
            .map(|((step, env), after)| DfaTransition { step, env, kernel: self.intern_kernel(after) })
            .collect();
        self.states.push(DfaState { accepts, transitions });
        budget.spend(8 + 4 * size).map(|()| id as DfaStateId)
    }
}

/// What a closure needs to know of its node: whether it passes a test, or its values for a key.
enum NodeQuery {
    Test(TestId),
    Values(NfaId),
}

/// Whether all that can follow with the `other` counters can follow with these.
fn subsumes(counters: &CounterStack, other: &CounterStack) -> bool {
    counters.iter().zip(other).all(|(own, other)| own[0] <= other[0] && own[1] >= other[1])
}

/// Follows all moves that take no step. Gives the configurations that can take one or that accept, sorted,
/// and without those that another subsumes.
fn epsilon_closure(
    automaton: &CounterAutomaton,
    mut pending: Vec<Configuration>,
    budget: &Budget,
    mut ask: impl FnMut(NodeQuery, &Env, &mut Vec<Id>) -> bool,
) -> SearchResult<Vec<Configuration>> {
    let (mut seen, mut values) = (FxHashMap::<(ControlState, Env), Vec<CounterStack>>::default(), Vec::new());
    while let Some(Configuration { state, env, counters }) = pending.pop() {
        let known = seen.entry((state, env.clone())).or_default();
        budget.spend(known.len() / 8)?;
        if known.iter().any(|other| subsumes(other, &counters)) {
            continue;
        }
        known.retain(|other| !subsumes(&counters, other));
        known.push(counters.clone());
        for (next_move, state) in &automaton.states[state as usize] {
            let mut next = Configuration { state: *state, env: env.clone(), counters: counters.clone() };
            let goes_on = match (next_move, next.counters.last_mut()) {
                (Move::Epsilon, _) => true,
                (Move::Test(test), _) => ask(NodeQuery::Test(*test), &env, &mut values),
                (Move::Bind(slot, key), _) => {
                    ask(NodeQuery::Values(*key), &env, &mut values);
                    budget.spend(values.len())?;
                    pending.extend(
                        values
                            .drain(..)
                            .map(|value| Configuration { env: env.with(*slot, value), ..next.clone() }),
                    );
                    false
                }
                (Move::Keep(slots), _) => {
                    next.env = env.only(*slots);
                    true
                }
                (Move::Open(bounds), _) => {
                    next.counters.push(*bounds);
                    true
                }
                (Move::SkipEmptyRounds(test), Some([required, _])) => {
                    if *required > 0 && ask(NodeQuery::Test(*test), &env, &mut values) {
                        *required = 0;
                    }
                    true
                }
                (Move::Round, Some([required, allowed @ (1..)])) => {
                    (*required, *allowed) =
                        (required.saturating_sub(1), *allowed - u64::from(*allowed != u64::MAX));
                    true
                }
                (Move::Close, Some([0, _])) => next.counters.pop().is_some(),
                _ => false,
            };
            pending.extend(goes_on.then_some(next));
        }
    }
    let stops = |state: ControlState| {
        state == ACCEPT
            || automaton.states[state as usize]
                .iter()
                .any(|(next_move, _)| matches!(next_move, Move::Step(_)))
    };
    let kept = seen.into_iter().filter(|((state, _), _)| stops(*state));
    let mut configurations: Vec<_> = kept
        .flat_map(|((state, env), all)| {
            all.into_iter().map(move |counters| Configuration { state, env: env.clone(), counters })
        })
        .collect();
    configurations.sort_unstable();
    Ok(configurations)
}
