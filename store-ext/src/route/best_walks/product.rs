//! [`WeightedProduct`]: the product of one route as flat arrays of targets and weights.
//!
//! A vertex gets its edges when a search first settles it, so the memory is linear in what was reached, and every later
//! search reads only the arrays. A node that stands for an edge, as in `^:from/:to`, is no vertex: the steps through it
//! are one edge. The weight of an edge includes that of the node that it leads to.

use std::ops::Range;

use smallvec::SmallVec;

use super::Attempt;
use super::weights::{Costs, Weigher, join_one};
use crate::algo::digraph::{EdgeId, NONE, Vertex};
use crate::algo::radix_heap::Cost;
use crate::algo::sets::NodeMap;
use crate::path::Direction;
use crate::reach::{Env, Row};
use crate::route::cursor::{CursorTable, RouteCursor};
use crate::route::implicit::ImplicitProduct;
use crate::route::lazy_dfa::{DfaStateId, KernelId};
use crate::route::path_steps::Passage;
use crate::route::product::VertexNumbers;
use crate::route::select::{Budget, SearchResult, Stop};
use crate::storage::{Id, NO_TERM};

/// An edge leads through no more passages in one stage than this, so that a cycle of them ends.
const LONGEST_EDGE: usize = 4;
/// The vertices in a batch, once searches have settled more than those of a small one.
const AT_ONCE: usize = 64;
const SMALL_SEARCH: usize = 512;
const SMALL_ARRAY: usize = 1 << 16;
/// The target of a step after which no route goes on or ends.
const DEAD_END: Vertex = NONE - 1;

/// The arrays. Threads can share them.
pub(super) struct ProductArrays<C> {
    /// The first edge of each vertex and the one past its last. Both are [`NONE`] until it is expanded.
    pub spans: Vec<[EdgeId; 2]>,
    pub vertices: Vec<(Id, DfaStateId)>,
    pub numbers: VertexNumbers,
    /// The node of each vertex at which a route may end, and [`NO_TERM`] for the others.
    pub ends: Vec<Id>,
    /// The weights of each vertex's own node. Past its end they are 0.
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
    criteria: usize,
    /// For each kernel and node, the target of an edge that enters it there, plus one, unless it leads through a passage.
    entered: Vec<NodeMap>,
    /// For each state, whether routes only pass through it.
    passages: Vec<Option<Passage<'a>>>,
    /// If routes are read, the first step of each edge, and its kernel. Other cursors may follow those until the next
    /// vertex is expanded.
    pub cursors: Option<CursorTable>,
    kernels: Vec<KernelId>,
    /// All vertices before this one have their edges.
    complete_up_to: usize,
    /// How often a vertex has been settled, how many are expanded, and how many have been offered for a batch.
    settled: usize,
    expanded: usize,
    offered: usize,
    /// Whether the present batch has an edge to [`DEAD_END`].
    has_dead_ends: bool,
    /// Scratch space.
    steps: Vec<(RouteCursor, KernelId)>,
    nodes: Vec<Id>,
    onward: Vec<Id>,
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
            criteria,
            entered: Vec::new(),
            passages: Vec::new(),
            cursors: keeps_steps.then(CursorTable::default),
            kernels: Vec::new(),
            complete_up_to: 0,
            settled: 0,
            expanded: 0,
            offered: 0,
            has_dead_ends: false,
            steps: Vec::new(),
            nodes: Vec::new(),
            onward: Vec::new(),
        }
    }

    /// The vertex at which the routes from a node start, if any can.
    pub fn start(&mut self, node: Id, env: &Env, row: &Row) -> Attempt<Option<Vertex>> {
        match self.implicit.start(node, env, row, &self.budget)? {
            NONE => Ok(None),
            state => self.vertex(node, state).map(Some),
        }
    }

    /// The vertex of a node in a state. It is added if it is new.
    fn vertex(&mut self, node: Id, state: DfaStateId) -> Attempt<Vertex> {
        if let Some(known) = self.arrays.numbers.get(node, state) {
            return Ok(known);
        }
        let own = self.weigher.of_node(node)?;
        if own != [C::ZERO; 2] {
            self.arrays.own.resize(self.arrays.vertices.len(), [C::ZERO; 2]);
            self.arrays.own.push(own);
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
    fn is_expanded(&self, vertex: Vertex) -> bool {
        self.arrays.spans[vertex as usize][0] != NONE
    }

    /// Makes the edges of a vertex known, for a search that has settled it.
    ///
    /// On a large graph the time goes to waiting for memory. So some of the oldest vertices that are still open are
    /// expanded with it, which lets their reads overlap. Most of them are about to be settled anyway.
    #[inline]
    pub fn settle(&mut self, vertex: Vertex) -> Attempt<()> {
        self.settled += 1;
        if self.is_expanded(vertex) {
            return Ok(());
        }
        let is_ahead = self.settled < SMALL_SEARCH || self.expanded > self.settled + self.settled / 8;
        self.expand(vertex, if is_ahead { 1 } else { AT_ONCE })
    }

    /// Adds the edges of a vertex that has none yet, and those of the oldest others in its state, up to `most` in all.
    fn expand(&mut self, vertex: Vertex, most: usize) -> Attempt<()> {
        let (state, first) = (self.arrays.vertices[vertex as usize].1, self.arrays.targets.len());
        let (mut nodes, mut steps) = (std::mem::take(&mut self.nodes), std::mem::take(&mut self.steps));
        let mut batch = SmallVec::<[Vertex; AT_ONCE]>::from_elem(vertex, 1);
        while batch.len() < most && self.offered < self.arrays.vertices.len() {
            let other = self.offered as Vertex;
            batch.extend(
                (other != vertex
                    && !self.is_expanded(other)
                    && self.arrays.vertices[self.offered].1 == state)
                    .then_some(other),
            );
            self.offered += 1;
        }
        self.expanded += batch.len();
        nodes.clear();
        if let Some((adjacency, kernel)) = self.implicit.only_hop(state).filter(|_| self.cursors.is_none()) {
            for vertex in batch.iter().map(|vertex| *vertex as usize) {
                let since = (first + nodes.len()) as EdgeId;
                nodes.extend_from_slice(adjacency.of(self.arrays.vertices[vertex].0));
                self.arrays.spans[vertex] = [since, index(first + nodes.len())?];
            }
            self.implicit.path.searcher.read(nodes.len());
            self.add_edges(kernel, &mut nodes, &[])?;
        } else {
            nodes.extend(batch.iter().map(|vertex| self.arrays.vertices[*vertex as usize].0));
            self.implicit.find_steps(&nodes, state, &mut steps, &self.budget)?;
            let mut past = 0;
            for (vertex, node) in batch.iter().zip(&nodes) {
                let own = steps[past..].iter().take_while(|(step, _)| step.node == *node).count();
                self.arrays.spans[*vertex as usize] = [(first + past) as EdgeId, index(first + past + own)?];
                past += own;
                if self.implicit.sync.is_some() && self.implicit.accepts(*node, state, &self.budget)? {
                    self.arrays.ends[*vertex as usize] = *node;
                }
            }
            if let Some(cursors) = &self.cursors {
                cursors.borrow_mut().splice(first.., steps.iter().map(|(step, _)| *step));
                self.kernels.extend(steps.iter().map(|(_, kernel)| *kernel));
            }
            for alike in steps.chunk_by(|a, b| a.1 == b.1) {
                nodes.clear();
                nodes.extend(alike.iter().map(|(step, _)| step.next));
                self.add_edges(alike[0].1, &mut nodes, alike)?;
            }
        }
        (self.nodes, self.steps) = (nodes, steps);
        if std::mem::take(&mut self.has_dead_ends) {
            self.drop_dead_ends(&batch, first);
        }
        for edge in if self.arrays.own.is_empty() { 0..0 } else { first..self.arrays.targets.len() } {
            self.add_weights(edge, self.arrays.own(self.arrays.targets[edge]));
        }
        Ok(())
    }

    /// Removes the edges that lead to no vertex. Those of the `batch` are all from `first` on.
    fn drop_dead_ends(&mut self, batch: &[Vertex], first: usize) {
        let (arrays, mut kept) = (&mut self.arrays, first);
        let mut cursors = self.cursors.as_ref().map(|cursors| cursors.borrow_mut());
        for &vertex in batch {
            let since = kept;
            for edge in arrays.edges(vertex) {
                arrays.targets[kept] = arrays.targets[edge];
                arrays.weights[..self.criteria].iter_mut().for_each(|weights| weights[kept] = weights[edge]);
                if let Some(cursors) = &mut cursors {
                    (cursors[kept], self.kernels[kept]) = (cursors[edge], self.kernels[edge]);
                }
                kept += usize::from(arrays.targets[edge] != DEAD_END);
            }
            arrays.spans[vertex as usize] = [since as EdgeId, kept as EdgeId];
        }
        arrays.targets.truncate(kept);
        arrays.weights.iter_mut().for_each(|weights| weights.truncate(kept));
        cursors.iter_mut().for_each(|cursors| cursors.truncate(kept));
        self.kernels.truncate(kept);
    }

    /// Adds the edges for steps that enter one kernel at these nodes. It takes them all through one stage before the
    /// next, in loops that are short enough for their reads to overlap. The `steps` may be left out if they have no
    /// reifiers and are not kept.
    #[inline]
    fn add_edges(
        &mut self,
        mut kernel: KernelId,
        nodes: &mut [Id],
        steps: &[(RouteCursor, KernelId)],
    ) -> Attempt<()> {
        let (first, per_step) = (self.arrays.targets.len(), self.weigher.per_step);
        // While they are small the arrays grow eightfold, which saves copying.
        if (self.arrays.targets.capacity()..SMALL_ARRAY).contains(&(first + nodes.len())) {
            let more = 7 * first + 8 * nodes.len();
            self.arrays.targets.reserve(more);
            self.arrays.weights[..self.criteria].iter_mut().for_each(|weights| weights.reserve(more));
        }
        (0..self.criteria).for_each(|criterion| {
            self.arrays.weights[criterion].resize(first + nodes.len(), per_step[criterion])
        });
        if self.weigher.reads_reifiers() {
            self.onward.clear();
            self.onward.extend(steps.iter().map(|(step, _)| step.reifier));
            self.onward.resize(nodes.len(), NO_TERM);
            self.weigher.add_to(true, &self.onward, &mut self.arrays.weights, first)?;
        }
        for _ in 0..LONGEST_EDGE {
            let Some(state) = self.implicit.fixed_state(kernel) else { break };
            self.learn_passages(state);
            let Some(passage) = &self.passages[state as usize] else { break };
            if !passage.adjacency.only_neighbours(nodes, &mut self.onward) {
                break;
            }
            kernel = passage.kernel;
            self.implicit.path.searcher.read(nodes.len());
            self.weigher.add_to(false, nodes, &mut self.arrays.weights, first)?;
            for (weights, per_step) in
                self.arrays.weights.iter_mut().zip(per_step).filter(|(_, own)| *own != C::ZERO)
            {
                weights[first..].iter_mut().for_each(|weight| *weight = *weight + per_step);
            }
            nodes.copy_from_slice(&self.onward);
        }
        if self.entered.len() <= kernel as usize {
            self.entered.resize_with(kernel as usize + 1, NodeMap::default);
        }
        self.arrays.targets.resize(first + nodes.len(), NONE);
        let (targets, mut unknown) = (&mut self.arrays.targets[first..], std::mem::take(&mut self.onward));
        self.entered[kernel as usize].get_each(nodes, targets);
        // Few targets are new, and no processor can predict which. So they are picked with no branch.
        unknown.resize(nodes.len(), 0);
        let mut count = 0;
        for (place, target) in (0..).zip(targets) {
            (*target, unknown[count]) = (target.wrapping_sub(1), place);
            count += usize::from(*target >= DEAD_END);
        }
        for (edge, node) in
            unknown[..count].iter().map(|place| (first + *place as usize, nodes[*place as usize]))
        {
            // An earlier edge of these may have entered there.
            self.arrays.targets[edge] = match self.entered[kernel as usize].get(node).wrapping_sub(1) {
                NONE => self.follow(kernel, node, edge)?,
                known => known,
            };
            self.has_dead_ends |= self.arrays.targets[edge] == DEAD_END;
        }
        self.onward = unknown;
        Ok(())
    }

    #[inline]
    fn add_weights(&mut self, edge: usize, costs: Costs<C>) {
        for (criterion, weights) in self.arrays.weights.iter_mut().enumerate().take(self.criteria) {
            weights[edge] = join_one(self.weigher.is_bottleneck[criterion], weights[edge], costs[criterion]);
        }
    }

    /// The general case: the vertex that a kernel at a node leads to, or [`DEAD_END`]. Any passages on the way add to
    /// the weights of an edge.
    #[inline(never)]
    fn follow(&mut self, first_kernel: KernelId, first_node: Id, edge: usize) -> Attempt<Vertex> {
        let (mut kernel, mut node, mut length) = (first_kernel, first_node, 0);
        let target = loop {
            let state = self.implicit.enter(kernel, node, &self.budget)?;
            if state == NONE {
                break DEAD_END;
            }
            self.learn_passages(state);
            let passage = self.passages[state as usize].as_ref().filter(|_| length < LONGEST_EDGE);
            match passage.map(|passage| (passage.kernel, passage.adjacency.of(node))) {
                Some((_, [])) => break DEAD_END,
                Some((onward, &[next])) => {
                    let own = self.weigher.of_node(std::mem::replace(&mut node, next))?;
                    self.implicit.path.searcher.read(1);
                    [own, self.weigher.per_step].into_iter().for_each(|costs| self.add_weights(edge, costs));
                    (kernel, length) = (onward, length + 1);
                }
                _ => {
                    let target = self.vertex(node, state)?;
                    self.arrays.has_inner_vertices |= self.arrays.ends[target as usize] == NO_TERM;
                    break target;
                }
            }
        };
        if length == 0 {
            self.entered[first_kernel as usize].set(first_node, target + 1);
        }
        Ok(target)
    }

    /// Expands more vertices, up to about so many edges. Says whether all vertices have their edges then.
    pub fn complete(&mut self, edges: usize) -> Attempt<bool> {
        let enough = (self.arrays.targets.len() + self.complete_up_to).saturating_add(edges);
        while self.complete_up_to < self.arrays.vertices.len() {
            if !self.is_expanded(self.complete_up_to as Vertex) {
                if self.arrays.targets.len() + self.complete_up_to >= enough {
                    return Ok(false);
                }
                self.budget.check()?;
                self.expand(self.complete_up_to as Vertex, AT_ONCE.min(1 + edges / SMALL_SEARCH))?;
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
    u32::try_from(count).ok().filter(|index| *index < DEAD_END).ok_or(Stop::OverBudget)
}
