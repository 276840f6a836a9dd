//! [`PathSteps`]: the steps that a path allows from a node, in a state of its automaton.

use std::rc::Rc;

use smallvec::SmallVec;

use super::cursor::{JUMP, RouteCursor};
use super::lazy_dfa::{DfaState, DfaStateId, KernelId, LazyDfa};
use super::select::{Budget, SearchResult};
use crate::path::{Direction, PathExpr, PathExprKind};
use crate::reach::Searcher;
use crate::reach::nfa::NfaId;
use crate::reach::transition::CompiledHop;
use crate::storage::{Adjacency, Id, NO_TERM};

/// A hop or a jump of the path, ready to be taken on this graph.
enum CompiledStep<'a> {
    /// The edges of one predicate, with no regard to their reifiers.
    Plain(Id, Direction, Adjacency<'a>),
    Edges(CompiledHop<'a>),
    Jump(NfaId),
}

/// A state in which no route ends, and all go on along one predicate. It is that of the middle of `^:from/:to`.
#[derive(Clone)]
pub(super) struct Passage<'a> {
    pub predicate: Id,
    pub direction: Direction,
    pub adjacency: Adjacency<'a>,
    pub kernel: KernelId,
}

/// A path, ready to be followed. It stores only the automaton.
pub(super) struct PathSteps<'a> {
    pub searcher: Rc<Searcher<'a>>,
    pub dfa: LazyDfa,
    steps: Vec<CompiledStep<'a>>,
    /// Whether two of the steps may take the same edge of the data.
    may_overlap: bool,
}

impl<'a> PathSteps<'a> {
    /// Unless it `tells_reifiers`, a hop with no test may take the parallel edges of a triple for one, with no reifier.
    pub fn new(searcher: &Rc<Searcher<'a>>, path: &PathExpr, tells_reifiers: bool) -> Self {
        let dfa = LazyDfa::new(searcher, path);
        let step = |path: &PathExpr| match path.kind() {
            PathExprKind::Hop(hop) => {
                match searcher.plain_predicate(hop).filter(|_| !(tells_reifiers && searcher.has_reifiers())) {
                    Some(predicate) => CompiledStep::Plain(
                        predicate,
                        hop.direction,
                        searcher.graph.adjacency(predicate, hop.direction).clone(),
                    ),
                    None => CompiledStep::Edges(searcher.edges_for(hop)),
                }
            }
            _ => CompiledStep::Jump(searcher.compile(path)),
        };
        let steps = dfa.automaton.steps.iter().map(step).collect();
        let is_plain = |path: &PathExpr| match path.kind() {
            PathExprKind::Hop(hop) => searcher.plain_predicate(hop).is_some(),
            _ => false,
        };
        let may_overlap = !dfa.automaton.steps.iter().all(is_plain);
        Self { searcher: Rc::clone(searcher), dfa, steps, may_overlap }
    }

    /// The state after a step to a node, or [`NONE`] if no route goes on or ends there.
    #[inline]
    pub fn enter(&mut self, kernel: KernelId, node: Id, budget: &Budget) -> SearchResult<DfaStateId> {
        self.dfa.enter(&self.searcher, kernel, node, budget)
    }

    /// If a state has one transition, along a plain hop, replaces `nodes` by where that leads, and gives its kernel.
    #[inline]
    pub fn only_hop(&self, node: Id, state: DfaStateId, nodes: &mut Vec<Id>) -> Option<KernelId> {
        let [transition] = &self.dfa.states[state as usize].transitions[..] else { return None };
        let CompiledStep::Plain(.., adjacency) = &self.steps[transition.step] else { return None };
        nodes.clear();
        nodes.extend_from_slice(adjacency.of(node));
        self.searcher.read(nodes.len());
        Some(transition.kernel)
    }

    /// The first reifier of a step's triple, or [`NO_TERM`].
    pub fn first_reifier(&self, step: &RouteCursor) -> Id {
        let RouteCursor { node, predicate, next, .. } = if step.backward { step.reversed() } else { *step };
        self.searcher.first_reifier([node, predicate, next]).unwrap_or(NO_TERM)
    }

    pub fn passage(&self, state: DfaStateId) -> Option<Passage<'a>> {
        let DfaState { accepts: false, transitions } = &self.dfa.states[state as usize] else { return None };
        let [transition] = &transitions[..] else { return None };
        let CompiledStep::Plain(predicate, direction, adjacency) = &self.steps[transition.step] else {
            return None;
        };
        Some(Passage {
            predicate: *predicate,
            direction: *direction,
            adjacency: adjacency.clone(),
            kernel: transition.kernel,
        })
    }

    /// Fills `found`, which is empty, with the steps from a node in a state: each once, and with its kernel.
    #[inline]
    pub fn find_steps(
        &mut self,
        node: Id,
        state: DfaStateId,
        found: &mut Vec<(RouteCursor, KernelId)>,
        budget: &Budget,
    ) -> SearchResult<()> {
        let (searcher, transitions) = (&self.searcher, &self.dfa.states[state as usize].transitions);
        for transition in transitions {
            let step = |predicate: Id, direction: Direction, next: Id, reifier: Id| {
                (
                    RouteCursor {
                        node,
                        predicate,
                        next,
                        reifier,
                        backward: direction == Direction::Backward,
                    },
                    transition.kernel,
                )
            };
            match &self.steps[transition.step] {
                CompiledStep::Plain(predicate, direction, adjacency) => {
                    let neighbours = adjacency.of(node);
                    searcher.read(neighbours.len());
                    found.extend(neighbours.iter().map(|next| step(*predicate, *direction, *next, NO_TERM)));
                }
                CompiledStep::Edges(edges) => {
                    searcher.visit_parallel_edges(edges, &transition.env, node, |predicate, next, reifier| {
                        found.push(step(predicate, edges.direction, next, reifier));
                    })
                }
                CompiledStep::Jump(nfa) => searcher.with_buffer(|targets| {
                    searcher.append_reached(*nfa, &transition.env, node, targets);
                    found.extend(targets.iter().map(|next| step(JUMP, Direction::Forward, *next, NO_TERM)));
                    budget.spend(targets.len())
                })?,
            }
        }
        if self.may_overlap && transitions.len() > 1 {
            found.sort_unstable();
            let merged = found.chunk_by(|a, b| a.0 == b.0).map(|same| {
                (same[0].0, self.dfa.union(same.iter().map(|(_, kernel)| *kernel).collect::<SmallVec<_>>()))
            });
            *found = merged.collect();
        }
        Ok(())
    }
}
