//! [`Product`]: the candidate graph of one route. It stores an [`ImplicitProduct`], in full or as far as a search asks.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use super::RouteMatcher;
use super::compiled::CompiledRoute;
use super::cursor::{CursorTable, RouteCursor};
use super::implicit::ImplicitProduct;
use super::lazy_dfa::{DfaStateId, KernelId};
use super::region::FIRST_REGION;
use super::request::Request;
use super::rows::{Candidates, Groups};
use super::seeds::Seed;
use super::select::{Budget, CandidateGraph, Choices, Position, SearchResult, select};
use crate::algo::digraph::{Edge, NONE, Vertex};
use crate::algo::sets::{NodeMap, NodeSet};
use crate::reach::{Env, Row};
use crate::storage::{Id, NO_TERM};

/// A route of n steps has so many edges more than n: one from the source, and one to its goal.
pub(super) const EDGES_BESIDE_STEPS: u64 = 2;

/// Which routes end at a goal, and in what group.
#[derive(Clone)]
pub(super) enum Goals {
    /// The group is the last node.
    Each,
    /// Only the routes to this node count, and it is their group.
    Only(Id),
    /// The same for several nodes.
    Among(Rc<NodeSet>),
    /// All are in group 0.
    Merged,
}

impl Goals {
    /// Whether the routes to a node count.
    #[inline]
    pub fn include(&self, node: Id) -> bool {
        match self {
            Self::Only(only) => *only == node,
            Self::Among(ends) => ends.contains(node),
            Self::Each | Self::Merged => true,
        }
    }
}

/// The part of a product that has been built. The position of an edge is its index in the graph and in
/// `cursors`.
pub(super) struct Product<'a> {
    implicit: Rc<RefCell<ImplicitProduct<'a>>>,
    pub goals: Goals,
    pub graph: CandidateGraph,
    pub cursors: CursorTable,
    /// The node and the state of each vertex. A source and a goal have neither.
    vertices: Vec<(Id, DfaStateId)>,
    numbers: VertexNumbers,
    /// The goal of each group, plus one.
    goal_vertices: NodeMap,
    /// For a breadth-first expansion: what is left of the present level, and the number of levels so far.
    level: Range<usize>,
    levels: u64,
    /// Scratch space.
    steps: Vec<(RouteCursor, KernelId)>,
}

/// The number of the vertex for each node and state.
#[derive(Default)]
pub(super) struct VertexNumbers(Vec<VerticesOfState>);

impl VertexNumbers {
    #[inline(always)]
    pub fn get(&self, node: Id, state: DfaStateId) -> Option<Vertex> {
        let VerticesOfState { first, others } = self.0.get(state as usize)?;
        others.get(node).checked_sub(1).or_else(|| first.filter(|first| first.0 == node).map(|first| first.1))
    }

    pub fn insert(&mut self, node: Id, state: DfaStateId, vertex: Vertex) {
        if self.0.len() <= state as usize {
            self.0.resize_with(state as usize + 1, VerticesOfState::default);
        }
        match &mut self.0[state as usize] {
            VerticesOfState { first: first @ None, .. } => *first = Some((node, vertex)),
            VerticesOfState { others, .. } => others.set(node, vertex + 1),
        }
    }

    /// The vertices of a node, in any state.
    pub fn of_node(&self, node: Id) -> impl Iterator<Item = Vertex> {
        (0..self.0.len() as DfaStateId).filter_map(move |state| self.get(node, state))
    }
}

/// The vertices that have one state. With counters or registers most states are met at one node, and need no
/// map.
#[derive(Default)]
struct VerticesOfState {
    first: Option<(Id, Vertex)>,
    /// The vertex of each other node, plus one.
    others: NodeMap,
}

impl<'a> Product<'a> {
    pub fn new(implicit: &Rc<RefCell<ImplicitProduct<'a>>>, goals: Goals) -> Self {
        let (graph, cursors, vertices, numbers, goal_vertices, steps) = Default::default();
        Self {
            implicit: Rc::clone(implicit),
            goals,
            graph,
            cursors,
            vertices,
            numbers,
            goal_vertices,
            level: 1..1,
            levels: 0,
            steps,
        }
    }

    #[inline]
    pub fn node(&self, vertex: Vertex) -> Id {
        self.vertices[vertex as usize].0
    }

    /// The vertex of a node in a state. It is added if it is new.
    #[inline(always)]
    fn vertex(&mut self, node: Id, state: DfaStateId) -> Vertex {
        self.numbers.get(node, state).unwrap_or_else(|| {
            self.numbers.insert(node, state, self.vertices.len() as Vertex);
            self.vertices.push((node, state));
            self.graph.add_vertex(None)
        })
    }

    /// Adds a source, or the goal of a group.
    fn add_terminal(&mut self, group: Option<Id>) -> Vertex {
        self.vertices.push((NO_TERM, NONE));
        self.graph.add_vertex(group)
    }

    /// The goal of the routes that end at a node, if they count.
    fn goal(&mut self, node: Id) -> Option<Vertex> {
        self.goals.include(node).then_some(())?;
        let group = if let Goals::Merged = self.goals { 0 } else { node };
        if self.goal_vertices.get(group) == 0 {
            let goal = self.add_terminal(Some(group));
            self.goal_vertices.set(group, goal + 1);
        }
        Some(self.goal_vertices.get(group) - 1)
    }

    /// The vertex at which the routes from a node start, if any can.
    pub fn start(&mut self, node: Id, env: &Env, row: &Row, budget: &Budget) -> SearchResult<Option<Vertex>> {
        let state = self.implicit.borrow_mut().start(node, env, row, budget)?;
        Ok((state != NONE).then(|| self.vertex(node, state)))
    }

    /// Adds a vertex that leads to each of the starts.
    fn source(
        &mut self,
        starts: impl Iterator<Item = Id>,
        env: &Env,
        row: &Row,
        budget: &Budget,
    ) -> SearchResult<Vertex> {
        let (source, since) = (self.add_terminal(None), self.graph.edge_count());
        for next in starts {
            if let Some(target) = self.start(next, env, row, budget)? {
                self.graph.add_edge(Edge { target, id: self.graph.edge_count() as Position });
                self.cursors.borrow_mut().push(RouteCursor::start(next));
            }
        }
        self.graph.close(source, since);
        Ok(source)
    }

    /// Adds the edges of a vertex, unless they are known.
    #[inline]
    pub fn expand(&mut self, vertex: Vertex, budget: &Budget) -> SearchResult<()> {
        if self.graph.is_closed(vertex) {
            return Ok(());
        }
        let (implicit, cursors) = (Rc::clone(&self.implicit), Rc::clone(&self.cursors));
        self.add_edges(vertex, true, &mut implicit.borrow_mut(), &mut cursors.borrow_mut(), budget)
    }

    /// Expands the vertices that routes of up to `steps` steps reach, breadth first, until it has so many `edges`. Gives
    /// those that are left. The product must hold just one source, and be expanded in no other way.
    pub fn expand_in_order(
        &mut self,
        steps: u64,
        edges: usize,
        budget: &Budget,
    ) -> SearchResult<Vec<Vertex>> {
        let (implicit, cursors) = (Rc::clone(&self.implicit), Rc::clone(&self.cursors));
        let (implicit, cursors) = (&mut *implicit.borrow_mut(), &mut *cursors.borrow_mut());
        while self.level.start < self.vertices.len() && self.graph.edge_count() < edges {
            if self.level.is_empty() {
                (self.level.end, self.levels) = (self.vertices.len(), self.levels + 1);
            }
            self.add_edges(self.level.start as Vertex, self.levels <= steps, implicit, cursors, budget)?;
            self.level.start += 1;
        }
        let left = self.level.start as Vertex..self.vertices.len() as Vertex;
        Ok(left.filter(|vertex| self.node(*vertex) != NO_TERM).collect())
    }

    /// Adds the edge from a vertex to its goal, and if the route `goes_on`, those of its steps.
    #[inline]
    fn add_edges(
        &mut self,
        vertex: Vertex,
        goes_on: bool,
        implicit: &mut ImplicitProduct<'a>,
        cursors: &mut Vec<RouteCursor>,
        budget: &Budget,
    ) -> SearchResult<()> {
        let ((node, state), since) = (self.vertices[vertex as usize], self.graph.edge_count());
        if state == NONE {
            return Ok(());
        }
        if let Some(target) = implicit.accepts(node, state, budget)?.then(|| self.goal(node)).flatten() {
            self.graph.add_edge(Edge { target, id: cursors.len() as Position });
            cursors.push(RouteCursor::end(node));
        }
        if goes_on {
            let mut steps = std::mem::take(&mut self.steps);
            implicit.find_steps(&[node], state, &mut steps, budget)?;
            for &(cursor, kernel) in &steps {
                let state = implicit.enter(kernel, cursor.next, budget)?;
                if state != NONE {
                    let target = self.vertex(cursor.next, state);
                    self.graph.add_edge(Edge { target, id: cursors.len() as Position });
                    cursors.push(cursor);
                }
            }
            self.steps = steps;
        }
        self.graph.close(vertex, since);
        Ok(())
    }
}

impl<'a> RouteMatcher<'a> {
    /// The goals for a search of the only route: each node if its far end is a free variable.
    pub(super) fn goals(&self, seed: &Seed, near: usize) -> Goals {
        let far = self.routes[0].ends[1 - near];
        match seed.row[far] {
            NO_TERM if far < self.call.columns() => seed.among.clone().map_or(Goals::Each, Goals::Among),
            NO_TERM => Goals::Merged,
            end => Goals::Only(end),
        }
    }

    /// Adds the starts of a seed to a product of the only route. Gives their source, and what the positions
    /// and groups from there stand for.
    pub(super) fn add_seed(
        &self,
        product: &mut Product<'a>,
        seed: &Seed,
        near: usize,
        budget: &Budget,
    ) -> SearchResult<(Vertex, Candidates)> {
        let CompiledRoute { ends, registers, .. } = &self.routes[0];
        let candidates = Candidates {
            cursors: Rc::clone(&product.cursors),
            first: product.graph.edge_count(),
            groups: Groups::ByEnd(
                seed.row.clone(),
                Some(ends[1 - near]).filter(|far| seed.row[*far] == NO_TERM),
            ),
        };
        let env = registers.env(&seed.row, seed.row[ends[near]]);
        Ok((
            product.source(seed.starts.iter().map(|row| row[ends[near]]), &env, &seed.row, budget)?,
            candidates,
        ))
    }

    /// The general method for one route: builds the product that a seed leads to, and selects from that. If it
    /// `may_stop_early`, it builds only a [region](super::region) that is sure to hold the chosen routes.
    pub(super) fn search_full_product(
        &self,
        request: &Request,
        seed: &Seed,
        may_stop_early: bool,
        budget: &Budget,
    ) -> SearchResult<(Candidates, Choices<'a>)> {
        let cache = self.cache_from(request.near);
        let mut product = Product::new(&cache.implicit, self.goals(seed, request.near));
        let (_, candidates) = self.add_seed(&mut product, seed, request.near, budget)?;
        let sums = may_stop_early.then(|| self.sums_that_only_grow(request, &product.goals)).flatten();
        let mut edges = if sums.is_some() { FIRST_REGION } else { usize::MAX };
        loop {
            let border = product.expand_in_order(request.clauses.most_steps[0], edges, budget)?;
            if border.is_empty() {
                break;
            }
            match self.has_no_negative_values(sums.iter().flatten().copied(), edges) {
                Some(false) => edges = usize::MAX,
                Some(true) if self.is_enough(&product, &border, request, &seed.row)? => break,
                _ => edges = product.graph.edge_count().saturating_mul(4),
            }
        }
        let problem = self.problem(request, &product.cursors.borrow(), &seed.row, budget)?;
        Ok((candidates, select(product.graph, problem, budget)?))
    }
}
