//! [`WeightedProduct`]: the product of one route as flat arrays of targets and weights.
//!
//! A vertex gets its edges when a search first settles it, so the memory is linear in what was reached, and every later
//! search reads only the arrays. A node that stands for an edge, as in `^:from/:to`, is no vertex: the steps through it
//! are one edge. The weight of an edge includes that of the node that it leads to.

use std::ops::Range;

use super::Attempt;
use super::weights::{Costs, Weigher};
use crate::algo::digraph::{EdgeId, NONE, Vertex};
use crate::algo::radix_heap::Cost;
use crate::path::Direction;
use crate::reach::{Env, Row};
use crate::route::cursor::{CursorTable, RouteCursor};
use crate::route::implicit::ImplicitProduct;
use crate::route::lazy_dfa::{DfaStateId, KernelId};
use crate::route::path_steps::Passage;
use crate::route::product::VertexNumbers;
use crate::route::select::{Budget, SearchResult, Stop};
use crate::storage::{Id, NO_TERM};

/// An edge stands for no more steps than this, so that a cycle of passages ends.
const LONGEST_EDGE: usize = 8;

/// The arrays. Threads can share them.
pub(super) struct ProductArrays<C> {
    /// The first edge of each vertex and the one past its last. Both are [`NONE`] until it is expanded.
    spans: Vec<[EdgeId; 2]>,
    pub vertices: Vec<(Id, DfaStateId)>,
    pub numbers: VertexNumbers,
    /// The node of each vertex at which a route may end, and [`NO_TERM`] for the others.
    pub ends: Vec<Id>,
    /// The weights of each vertex's own node, unless no criterion reads nodes.
    own: Vec<Costs<C>>,
    pub targets: Vec<Vertex>,
    /// A column for each criterion. With only one, the second is empty.
    pub weights: [Vec<C>; 2],
    /// Whether an edge leads to a vertex at which no route may end.
    pub has_inner_vertices: bool,
}

impl<C: Cost> ProductArrays<C> {
    #[inline]
    pub fn edges(&self, vertex: Vertex) -> Range<usize> {
        let [first, past] = self.spans[vertex as usize];
        first as usize..past as usize
    }

    #[inline]
    pub fn own(&self, vertex: Vertex) -> Costs<C> {
        self.own.get(vertex as usize).copied().unwrap_or([C::ZERO; 2])
    }
}

pub(super) struct WeightedProduct<'a, C> {
    pub arrays: ProductArrays<C>,
    pub weigher: Weigher<'a, C>,
    pub implicit: ImplicitProduct<'a>,
    budget: Budget,
    has_two_criteria: bool,
    /// For each state, whether routes only pass through it.
    passages: Vec<Option<Passage<'a>>>,
    /// If routes are read, the first step of each edge, and its kernel. Other cursors may follow those until the next
    /// vertex is expanded.
    pub cursors: Option<CursorTable>,
    kernels: Vec<KernelId>,
    /// All vertices before this one have their edges.
    complete_up_to: usize,
    steps: Vec<(RouteCursor, KernelId)>,
}

impl<'a, C: Cost> WeightedProduct<'a, C> {
    pub fn new(
        implicit: ImplicitProduct<'a>,
        weigher: Weigher<'a, C>,
        budget: &Budget,
        criteria: usize,
        keeps_steps: bool,
    ) -> Self {
        let (spans, vertices, numbers, ends, own, targets, weights, has_inner_vertices) = Default::default();
        Self {
            arrays: ProductArrays {
                spans,
                vertices,
                numbers,
                ends,
                own,
                targets,
                weights,
                has_inner_vertices,
            },
            weigher,
            implicit,
            budget: budget.clone(),
            has_two_criteria: criteria == 2,
            passages: Vec::new(),
            cursors: keeps_steps.then(CursorTable::default),
            kernels: Vec::new(),
            complete_up_to: 0,
            steps: Vec::new(),
        }
    }

    /// The vertex at which the routes from a node start, if any can.
    pub fn start(&mut self, node: Id, env: &Env, row: &Row) -> Attempt<Option<Vertex>> {
        match self.implicit.start(node, env, row, &self.budget)? {
            NONE => Ok(None),
            state => self
                .arrays
                .numbers
                .get(node, state)
                .map_or_else(|| self.add_vertex(node, state), Ok)
                .map(Some),
        }
    }

    fn add_vertex(&mut self, node: Id, state: DfaStateId) -> Attempt<Vertex> {
        if self.weigher.reads_nodes() {
            self.arrays.own.push(self.weigher.of(false, node)?);
        }
        // Under a `SYNC` it takes the steps to tell, so that waits until it is expanded.
        let accepts = self.implicit.sync.is_none() && self.implicit.accepts(node, state, &self.budget)?;
        let (vertex, arrays) = (index(self.arrays.vertices.len())?, &mut self.arrays);
        arrays.numbers.insert(node, state, vertex);
        arrays.vertices.push((node, state));
        arrays.ends.push(if accepts { node } else { NO_TERM });
        arrays.spans.push([NONE; 2]);
        Ok(vertex)
    }

    #[inline(always)]
    fn learn_passages(&mut self, state: DfaStateId) {
        while self.passages.len() <= state as usize {
            self.passages.push(self.implicit.passage(self.passages.len() as DfaStateId));
        }
    }

    /// A rough measure of its memory, in vertices.
    pub fn size(&self) -> usize {
        self.arrays.vertices.len() + self.arrays.targets.len() / 2 + self.implicit.size()
    }

    #[inline]
    pub fn is_expanded(&self, vertex: Vertex) -> bool {
        self.arrays.spans[vertex as usize][0] != NONE
    }

    /// Adds the edges of a vertex that has none yet.
    pub fn expand(&mut self, vertex: Vertex) -> Attempt<()> {
        let ((node, state), first) = (self.arrays.vertices[vertex as usize], self.arrays.targets.len());
        if self.implicit.sync.is_some() && self.implicit.accepts(node, state, &self.budget)? {
            self.arrays.ends[vertex as usize] = node;
        }
        let mut steps = std::mem::take(&mut self.steps);
        self.implicit.find_steps((node, state), &mut steps, &self.budget)?;
        self.cursors.iter().for_each(|cursors| cursors.borrow_mut().truncate(first));
        let mut passed = 0;
        for &(step, kernel) in &steps {
            let Some((target, costs)) = self.follow(&step, kernel, &mut passed)? else { continue };
            self.arrays.targets.push(target);
            self.arrays.weights[0].push(costs[0]);
            if self.has_two_criteria {
                self.arrays.weights[1].push(costs[1]);
            }
            if let Some(cursors) = &self.cursors {
                cursors.borrow_mut().push(step);
                self.kernels.push(kernel);
            }
        }
        self.implicit.path.searcher.read(passed);
        self.steps = steps;
        self.arrays.spans[vertex as usize] = [first as EdgeId, index(self.arrays.targets.len())?];
        Ok(())
    }

    /// The vertex that a step leads to, through any passages, and the weights up to there. It counts the steps that it
    /// has `passed` on the way.
    #[inline(always)]
    fn follow(
        &mut self,
        step: &RouteCursor,
        mut kernel: KernelId,
        passed: &mut usize,
    ) -> Attempt<Option<(Vertex, Costs<C>)>> {
        let (mut node, mut costs, mut state, mut length) = (step.next, self.weigher.per_step, NONE, 0);
        if self.weigher.reads_reifiers() {
            let own = self.weigher.of(true, step.reifier)?;
            costs = self.weigher.join(costs, own);
        }
        while length < LONGEST_EDGE {
            (state, length) = (self.implicit.enter(kernel, node, &self.budget)?, length + 1);
            if state == NONE {
                return Ok(None);
            }
            self.learn_passages(state);
            let Some(passage) = self.passages[state as usize].as_ref().filter(|_| length < LONGEST_EDGE)
            else {
                break;
            };
            let next = match passage.adjacency.of(node) {
                [] => return Ok(None),
                [next] => *next,
                _ => break,
            };
            (kernel, *passed) = (passage.kernel, *passed + 1);
            let own = self.weigher.of(false, std::mem::replace(&mut node, next))?;
            costs = self.weigher.join(self.weigher.join(costs, own), self.weigher.per_step);
        }
        let target = match self.arrays.numbers.get(node, state) {
            Some(known) => known,
            None => self.add_vertex(node, state)?,
        };
        self.arrays.has_inner_vertices |= self.arrays.ends[target as usize] == NO_TERM;
        Ok(Some((target, self.weigher.join(costs, self.arrays.own(target)))))
    }

    /// Expands more vertices, up to about so many edges. Says whether all vertices have their edges then.
    pub fn complete(&mut self, edges: usize) -> Attempt<bool> {
        let enough = (self.arrays.targets.len() + self.complete_up_to).saturating_add(edges);
        while self.complete_up_to < self.arrays.vertices.len() {
            if !self.is_expanded(self.complete_up_to as Vertex) {
                if self.arrays.targets.len() + self.complete_up_to >= enough {
                    return Ok(false);
                }
                self.expand(self.complete_up_to as Vertex)?;
            }
            self.complete_up_to += 1;
        }
        Ok(true)
    }

    /// Calls `visit` with each step that an edge stands for. The product must keep its steps.
    pub fn visit_steps(&mut self, edge: EdgeId, mut visit: impl FnMut(RouteCursor)) -> SearchResult<()> {
        let Some(mut step) = self.cursors.as_ref().map(|cursors| cursors.borrow()[edge as usize]) else {
            unreachable!("only a product that keeps its steps is asked for them")
        };
        let (mut kernel, last) =
            (self.kernels[edge as usize], self.arrays.vertices[self.arrays.targets[edge as usize] as usize]);
        loop {
            if step.reifier == NO_TERM {
                // The search may have taken parallel edges for one. Any of them will then do.
                step.reifier = self.implicit.path.first_reifier(&step);
            }
            visit(step);
            let (node, state) = (step.next, self.implicit.enter(kernel, step.next, &self.budget)?);
            let Some(passage) = self.passages[state as usize].as_ref().filter(|_| (node, state) != last)
            else {
                return Ok(());
            };
            let (next, backward) = (passage.adjacency.of(node)[0], passage.direction == Direction::Backward);
            (step, kernel) = (
                RouteCursor { node, predicate: passage.predicate, next, reifier: NO_TERM, backward },
                passage.kernel,
            );
        }
    }
}

/// The number of a vertex or an edge.
fn index(count: usize) -> SearchResult<u32> {
    u32::try_from(count).ok().filter(|index| *index != NONE).ok_or(Stop::OverBudget)
}
