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
    /// Whether all steps are plain, and get their reifiers afterward.
    adds_reifiers: bool,
    /// Scratch space.
    triples: Vec<[Id; 3]>,
}

impl<'a> PathSteps<'a> {
    /// Unless it `tells_reifiers`, a hop with no test may take the parallel edges of a triple for one, with no reifier.
    pub fn new(searcher: &Rc<Searcher<'a>>, path: &PathExpr, tells_reifiers: bool) -> Self {
        let dfa = LazyDfa::new(searcher, path);
        let predicate = |path: &PathExpr| {
            if let PathExprKind::Hop(hop) = path.kind() { searcher.plain_predicate(hop) } else { None }
        };
        let may_overlap = dfa.automaton.steps.iter().any(|step| predicate(step).is_none());
        let needs_reifiers = tells_reifiers && searcher.has_reifiers();
        let step = |path: &PathExpr| match (
            path.kind(),
            predicate(path).filter(|_| !(needs_reifiers && may_overlap)),
        ) {
            (PathExprKind::Hop(hop), Some(predicate)) => CompiledStep::Plain(
                predicate,
                hop.direction,
                searcher.graph.adjacency(predicate, hop.direction).clone(),
            ),
            (PathExprKind::Hop(hop), None) => CompiledStep::Edges(searcher.edges_for(hop)),
            _ => CompiledStep::Jump(searcher.compile(path)),
        };
        let (steps, adds_reifiers) =
            (dfa.automaton.steps.iter().map(step).collect(), needs_reifiers && !may_overlap);
        Self { searcher: Rc::clone(searcher), dfa, steps, may_overlap, adds_reifiers, triples: Vec::new() }
    }

    /// The state after a step to a node, or [`NONE`] if no route goes on or ends there.
    #[inline]
    pub fn enter(&mut self, kernel: KernelId, node: Id, budget: &Budget) -> SearchResult<DfaStateId> {
        self.dfa.enter(&self.searcher, kernel, node, budget)
    }

    /// If a state has one transition, along a plain hop, its edges and its kernel. The caller counts what it reads.
    #[inline]
    pub fn only_hop(&self, state: DfaStateId) -> Option<(&Adjacency<'a>, KernelId)> {
        let ([transition], false) = (&self.dfa.states[state as usize].transitions[..], self.adds_reifiers)
        else {
            return None;
        };
        let CompiledStep::Plain(.., adjacency) = &self.steps[transition.step] else { return None };
        Some((adjacency, transition.kernel))
    }

    /// The first reifier of a step's triple, or [`NO_TERM`].
    pub fn first_reifier(&self, step: &RouteCursor) -> Id {
        self.searcher.first_reifier(step.triple()).unwrap_or(NO_TERM)
    }

    pub fn passage(&self, state: DfaStateId) -> Option<Passage<'a>> {
        let DfaState { accepts: false, transitions } = &self.dfa.states[state as usize] else { return None };
        let ([transition], false) = (&transitions[..], self.adds_reifiers) else { return None };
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

    /// Appends the steps from some nodes in one state, node by node: each step once, and with its kernel.
    #[inline]
    pub fn find_steps(
        &mut self,
        nodes: &[Id],
        state: DfaStateId,
        found: &mut Vec<(RouteCursor, KernelId)>,
        budget: &Budget,
    ) -> SearchResult<()> {
        let first = found.len();
        nodes.iter().try_for_each(|node| self.steps_from(*node, state, found, budget))?;
        if self.adds_reifiers {
            self.add_reifiers(found, first);
        }
        Ok(())
    }

    /// Makes a step for each reifier of the steps from `first` on. Their triple terms are looked up all at once.
    fn add_reifiers(&mut self, found: &mut Vec<(RouteCursor, KernelId)>, first: usize) {
        let (searcher, reifiers) = (&self.searcher, self.searcher.reifiers());
        self.triples.clear();
        self.triples.extend(found[first..].iter().map(|(step, _)| step.triple()));
        searcher.with_buffer(|terms| {
            searcher.graph.backend.find_triples(&self.triples, terms);
            let of = |term: Id| if term == NO_TERM { &[] } else { reifiers.of(term) };
            let (mut read, mut has_parallel_edges) = (0, false);
            for ((step, _), term) in found[first..].iter_mut().zip(&*terms) {
                let own = of(*term);
                step.reifier = own.first().copied().unwrap_or(NO_TERM);
                (read, has_parallel_edges) = (read + own.len(), has_parallel_edges | (own.len() > 1));
            }
            searcher.read(read);
            if has_parallel_edges {
                for ((step, kernel), term) in found.split_off(first).into_iter().zip(&*terms) {
                    found.push((step, kernel));
                    found.extend(
                        of(*term)
                            .iter()
                            .skip(1)
                            .map(|reifier| (RouteCursor { reifier: *reifier, ..step }, kernel)),
                    );
                }
            }
        });
    }

    #[inline]
    fn steps_from(
        &mut self,
        node: Id,
        state: DfaStateId,
        found: &mut Vec<(RouteCursor, KernelId)>,
        budget: &Budget,
    ) -> SearchResult<()> {
        let first = found.len();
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
            let mut own = found.split_off(first);
            own.sort_unstable();
            let merged = own.chunk_by(|a, b| a.0 == b.0).map(|same| {
                (same[0].0, self.dfa.union(same.iter().map(|(_, kernel)| *kernel).collect::<SmallVec<_>>()))
            });
            found.extend(merged);
        }
        Ok(())
    }
}
