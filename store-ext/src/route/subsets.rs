//! A path as a deterministic automaton over steps, built as far as it is needed.
//!
//! A route that matches in several ways leads to one state here, so it is one route.

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::moves::{ACCEPT, Move, Moves, START, StateId};
use crate::path::PathExpr;
use crate::reach::compiled_test::TestId;
use crate::reach::{Env, Searcher};
use crate::route::select::{Budget, NONE, Result};
use crate::storage::Id;

/// A state, after every move that takes no step.
pub(super) type SetId = u32;
/// A state just after a step. Where it leads depends on the node.
pub(super) type KernelId = u32;

/// For each open repeat, how many more rounds it needs and how many it may take.
type Rounds = SmallVec<[[u64; 2]; 2]>;

#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Place {
    state: StateId,
    env: Env,
    rounds: Rounds,
}

pub(super) struct Set {
    pub accepts: bool,
    pub exits: Vec<Exit>,
}

pub(super) struct Exit {
    /// An index into [`Moves::steps`].
    pub step: usize,
    pub env: Env,
    pub kernel: KernelId,
}

/// What was learnt of a kernel, as a tree of the tests that it asks.
enum Decision {
    Unknown,
    Leads(SetId),
    Ask(TestId, Env, [u32; 2]),
    /// A register is set here, so each node is worked out alone.
    ByNode,
}

pub(super) struct Subsets {
    pub moves: Moves,
    pub sets: Vec<Set>,
    set_ids: IndexSet<Vec<Place>, FxBuildHasher>,
    kernels: IndexSet<Vec<Place>, FxBuildHasher>,
    roots: Vec<u32>,
    decisions: Vec<Decision>,
    by_node: FxHashMap<(KernelId, Id), SetId>,
    unions: FxHashMap<SmallVec<[KernelId; 4]>, KernelId>,
}

impl Subsets {
    pub fn new(searcher: &Searcher<'_>, rel: &PathExpr) -> Self {
        let (sets, set_ids, kernels, roots, decisions, by_node, unions) = Default::default();
        Self { moves: Moves::new(searcher, rel), sets, set_ids, kernels, roots, decisions, by_node, unions }
    }

    pub fn size(&self) -> usize {
        self.kernels.len() + self.by_node.len() / 8
    }

    pub fn start(&mut self, env: &Env) -> KernelId {
        self.kernel(vec![Place { state: START, env: env.only(self.moves.slots), rounds: Rounds::new() }])
    }

    fn kernel(&mut self, mut places: Vec<Place>) -> KernelId {
        places.sort_unstable();
        places.dedup();
        let (kernel, is_new) = self.kernels.insert_full(places);
        if is_new {
            self.roots.push(self.decisions.len() as u32);
            self.decisions.push(Decision::Unknown);
        }
        kernel as KernelId
    }

    /// The kernel after a step that several exits take.
    pub fn union(&mut self, kernels: SmallVec<[KernelId; 4]>) -> KernelId {
        if let [only] = kernels[..] {
            return only;
        }
        self.unions.get(&kernels).copied().unwrap_or_else(|| {
            let union = self
                .kernel(kernels.iter().flat_map(|kernel| self.kernels[*kernel as usize].clone()).collect());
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
    ) -> Result<SetId> {
        let mut decision = self.roots[kernel as usize];
        loop {
            match &self.decisions[decision as usize] {
                Decision::Leads(set) => return Ok(*set),
                Decision::Ask(probe, env, next) => {
                    decision = next[usize::from(searcher.passes(*probe, env, node))]
                }
                Decision::Unknown | Decision::ByNode => return self.work_out(searcher, kernel, node, budget),
            }
        }
    }

    #[cold]
    fn work_out(
        &mut self,
        searcher: &Searcher<'_>,
        kernel: KernelId,
        node: Id,
        budget: &Budget,
    ) -> Result<SetId> {
        if let Some(&set) = self.by_node.get(&(kernel, node)) {
            return Ok(set);
        }
        let (mut decision, mut by_node) = (self.roots[kernel as usize] as usize, false);
        let decisions = &mut self.decisions;
        let places =
            close(&self.moves, self.kernels[kernel as usize].clone(), budget, |question, env, values| {
                match question {
                    Question::Values(key) => {
                        by_node = true;
                        searcher.append_reached(key, env, node, values);
                        false
                    }
                    Question::Test(probe) => {
                        let passes = searcher.passes(probe, env, node);
                        if !by_node && matches!(decisions[decision], Decision::Unknown) {
                            let next = decisions.len() as u32;
                            decisions[decision] = Decision::Ask(probe, env.clone(), [next, next + 1]);
                            decisions.extend([Decision::Unknown, Decision::Unknown]);
                        }
                        if let (false, Decision::Ask(.., next)) = (by_node, &decisions[decision]) {
                            decision = next[usize::from(passes)] as usize;
                        }
                        passes
                    }
                }
            })?;
        let set = if places.is_empty() { NONE } else { self.set(places, budget)? };
        self.decisions[decision] = if by_node { Decision::ByNode } else { Decision::Leads(set) };
        self.by_node.extend(by_node.then_some(((kernel, node), set)));
        Ok(set)
    }

    fn set(&mut self, places: Vec<Place>, budget: &Budget) -> Result<SetId> {
        let (set, is_new) = self.set_ids.insert_full(places);
        if !is_new {
            return Ok(set as SetId);
        }
        let (places, mut by_step) = (&self.set_ids[set], std::collections::BTreeMap::<_, Vec<Place>>::new());
        for place in places {
            for (taken, state) in &self.moves.states[place.state as usize] {
                if let Move::Step(step) = *taken {
                    let env = place.env.only(self.moves.steps[step].slots());
                    by_step.entry((step, env)).or_default().push(Place { state: *state, ..place.clone() });
                }
            }
        }
        let (accepts, size) = (places.iter().any(|place| place.state == ACCEPT), places.len());
        let exits = by_step
            .into_iter()
            .map(|((step, env), after)| Exit { step, env, kernel: self.kernel(after) })
            .collect();
        self.sets.push(Set { accepts, exits });
        budget.spend(8 + 4 * size).map(|()| set as SetId)
    }
}

enum Question {
    Test(TestId),
    Values(usize),
}

/// Whether all that can follow with the `other` rounds can follow with these.
fn covers(rounds: &Rounds, other: &Rounds) -> bool {
    rounds.iter().zip(other).all(|(own, other)| own[0] <= other[0] && own[1] >= other[1])
}

/// The places at which a step can be taken or the route can end, sorted.
fn close(
    moves: &Moves,
    mut pending: Vec<Place>,
    budget: &Budget,
    mut ask: impl FnMut(Question, &Env, &mut Vec<Id>) -> bool,
) -> Result<Vec<Place>> {
    let (mut seen, mut values) = (FxHashMap::<(StateId, Env), Vec<Rounds>>::default(), Vec::new());
    while let Some(Place { state, env, rounds }) = pending.pop() {
        let known = seen.entry((state, env.clone())).or_default();
        budget.spend(known.len() / 8)?;
        if known.iter().any(|other| covers(other, &rounds)) {
            continue;
        }
        known.retain(|other| !covers(&rounds, other));
        known.push(rounds.clone());
        for (taken, state) in &moves.states[state as usize] {
            let mut next = Place { state: *state, env: env.clone(), rounds: rounds.clone() };
            let goes_on = match (taken, next.rounds.last_mut()) {
                (Move::Free, _) => true,
                (Move::Test(probe), _) => ask(Question::Test(*probe), &env, &mut values),
                (Move::Bind(slot, key), _) => {
                    ask(Question::Values(*key), &env, &mut values);
                    budget.spend(values.len())?;
                    pending.extend(
                        values.drain(..).map(|value| Place { env: env.with(*slot, value), ..next.clone() }),
                    );
                    false
                }
                (Move::Keep(slots), _) => {
                    next.env = env.only(*slots);
                    true
                }
                (Move::Open(bounds), _) => {
                    next.rounds.push(*bounds);
                    true
                }
                (Move::Pad(probe), Some([needed, _])) => {
                    if *needed > 0 && ask(Question::Test(*probe), &env, &mut values) {
                        *needed = 0;
                    }
                    true
                }
                (Move::Round, Some([needed, allowed @ (1..)])) => {
                    (*needed, *allowed) =
                        (needed.saturating_sub(1), *allowed - u64::from(*allowed != u64::MAX));
                    true
                }
                (Move::Close, Some([0, _])) => next.rounds.pop().is_some(),
                _ => false,
            };
            pending.extend(goes_on.then_some(next));
        }
    }
    let stops = |state: StateId| {
        state == ACCEPT
            || moves.states[state as usize].iter().any(|(taken, _)| matches!(taken, Move::Step(_)))
    };
    let kept = seen.into_iter().filter(|((state, _), _)| stops(*state));
    let mut places: Vec<_> = kept
        .flat_map(|((state, env), all)| {
            all.into_iter().map(move |rounds| Place { state, env: env.clone(), rounds })
        })
        .collect();
    places.sort_unstable();
    Ok(places)
}
