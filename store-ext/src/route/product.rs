//! The product of the data graph and the deterministic automaton of one route.
//!
//! A vertex is a node with a state of the [`LazyDfa`], and an edge is a step that the path allows from there.
//! Since the automaton is deterministic, each route is exactly one path. [`ImplicitProduct`] works out the
//! steps from a vertex, and [`Product`] stores them as a [`CandidateGraph`], in full or as far as a search
//! asks.

use std::cell::RefCell;
use std::rc::Rc;

use smallvec::SmallVec;

use super::RouteMatcher;
use super::compiled::CompiledRoute;
use super::cursor::{CursorTable, JUMP, RouteCursor};
use super::lazy_dfa::{DfaState, DfaStateId, KernelId, LazyDfa};
use super::request::Request;
use super::rows::{Candidates, Groups};
use super::seeds::Seed;
use super::select::{Budget, CandidateGraph, Choices, Position, SearchResult, select};
use crate::algo::digraph::{Edge, NONE, Vertex};
use crate::algo::sets::NodeMap;
use crate::path::{Direction, PathExpr, PathExprKind};
use crate::reach::nfa::NfaId;
use crate::reach::transition::CompiledHop;
use crate::reach::{Env, Searcher};
use crate::storage::{Adjacency, Id, NO_TERM};

/// A hop or a jump of the path, ready to be taken on this graph.
enum CompiledStep<'a> {
    /// The edges of one predicate, in a graph with no reifiers.
    Plain(Id, Direction, Adjacency<'a>),
    Edges(CompiledHop<'a>),
    Jump(NfaId),
}

/// The product as a function from a vertex to its steps. It stores only the automaton.
pub(super) struct ImplicitProduct<'a> {
    searcher: Rc<Searcher<'a>>,
    pub dfa: LazyDfa,
    steps: Vec<CompiledStep<'a>>,
    /// Whether two of the steps may take the same edge of the data.
    may_overlap: bool,
    /// The result of [`Self::find_steps`]: each step, with the kernel that it leads to.
    pub found: Vec<(RouteCursor, KernelId)>,
}

impl<'a> ImplicitProduct<'a> {
    pub fn new(searcher: &Rc<Searcher<'a>>, path: &PathExpr) -> Self {
        let dfa = LazyDfa::new(searcher, path);
        let step = |path: &PathExpr| match path.kind() {
            PathExprKind::Hop(hop) => {
                match searcher.plain_predicate(hop).filter(|_| !searcher.has_reifiers()) {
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
        Self { searcher: Rc::clone(searcher), dfa, steps, may_overlap, found: Vec::new() }
    }

    /// The state after a step to a node, or [`NONE`] if no route goes on or ends there.
    #[inline]
    pub fn enter(&mut self, kernel: KernelId, node: Id, budget: &Budget) -> SearchResult<DfaStateId> {
        self.dfa.enter(&self.searcher, kernel, node, budget)
    }

    /// The step from a node in a state, if it is cheap to see that there is exactly one and that no route
    /// ends here.
    #[inline]
    pub fn only_step(&self, node: Id, state: DfaStateId) -> Option<(RouteCursor, KernelId)> {
        let DfaState { accepts: false, transitions } = self.dfa.states.get(state as usize)? else {
            return None;
        };
        let [transition] = &transitions[..] else { return None };
        let CompiledStep::Plain(predicate, direction, adjacency) = &self.steps[transition.step] else {
            return None;
        };
        let &[next] = adjacency.of(node) else { return None };
        self.searcher.read(1);
        Some((
            RouteCursor {
                node,
                predicate: *predicate,
                next,
                reifier: NO_TERM,
                backward: *direction == Direction::Backward,
            },
            transition.kernel,
        ))
    }

    /// Accounts for the edges of one vertex. A product is linear in the data while it has few states, so only
    /// the later states draw on the budget.
    #[inline]
    pub fn spend_on(&self, state: DfaStateId, edges: usize, budget: &Budget) -> SearchResult<()> {
        const FREE_STATES: DfaStateId = 64;
        if state < FREE_STATES { budget.check() } else { budget.spend(1 + edges / 2) }
    }

    /// Leaves in `found` the steps that a route can take from a node in a state, each once.
    #[inline]
    pub fn find_steps(&mut self, node: Id, state: DfaStateId, budget: &Budget) -> SearchResult<()> {
        let (searcher, found, transitions) =
            (&self.searcher, &mut self.found, &self.dfa.states[state as usize].transitions);
        found.clear();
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
            self.found = merged.collect();
        }
        Ok(())
    }
}

/// A route of n steps has so many edges more than n: one from the source, and one to its goal.
pub(super) const EDGES_BESIDE_STEPS: u64 = 2;

/// Which routes end at a goal, and in what group.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Goals {
    /// The group is the last node.
    Each,
    /// Only the routes to this node count, and it is their group.
    Only(Id),
    /// All are in group 0.
    Merged,
}

/// The part of a product that has been built. The position of an edge is its index in the graph and in
/// `cursors`.
pub(super) struct Product<'a> {
    implicit: Rc<RefCell<ImplicitProduct<'a>>>,
    goals: Goals,
    pub graph: CandidateGraph,
    pub cursors: CursorTable,
    /// The node and the state of each vertex. A source and a goal have neither.
    vertices: Vec<(Id, DfaStateId)>,
    /// The inverse of `vertices`.
    by_state: Vec<VerticesOfState>,
    /// The goal of each group, plus one.
    goal_vertices: NodeMap,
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
        let (graph, cursors, vertices, by_state, goal_vertices) = Default::default();
        Self { implicit: Rc::clone(implicit), goals, graph, cursors, vertices, by_state, goal_vertices }
    }

    #[inline]
    pub fn node(&self, vertex: Vertex) -> Id {
        self.vertices[vertex as usize].0
    }

    /// The vertex of a node in a state. It is added if it is new.
    #[inline(always)]
    fn vertex(&mut self, node: Id, state: DfaStateId) -> Vertex {
        if self.by_state.len() <= state as usize {
            self.by_state.resize_with(state as usize + 1, VerticesOfState::default);
        }
        let (by_state, fresh) = (&mut self.by_state[state as usize], self.vertices.len() as Vertex);
        match (by_state.others.get(node), by_state.first) {
            (known @ 1.., _) => return known - 1,
            (_, Some((first, vertex))) if first == node => return vertex,
            (_, Some(_)) => by_state.others.set(node, fresh + 1),
            (_, None) => by_state.first = Some((node, fresh)),
        }
        self.vertices.push((node, state));
        self.graph.add_vertex(None)
    }

    /// Adds a source, or the goal of a group.
    fn add_terminal(&mut self, group: Option<Id>) -> Vertex {
        self.vertices.push((NO_TERM, NONE));
        self.graph.add_vertex(group)
    }

    /// The goal of the routes that end at a node, if they count.
    fn goal(&mut self, node: Id) -> Option<Vertex> {
        let group = match self.goals {
            Goals::Only(only) if only != node => return None,
            Goals::Each | Goals::Only(_) => node,
            Goals::Merged => 0,
        };
        if self.goal_vertices.get(group) == 0 {
            let goal = self.add_terminal(Some(group));
            self.goal_vertices.set(group, goal + 1);
        }
        Some(self.goal_vertices.get(group) - 1)
    }

    /// The vertex at which the routes from a node start, if any can.
    pub fn start(&mut self, node: Id, env: &Env, budget: &Budget) -> SearchResult<Option<Vertex>> {
        let implicit = Rc::clone(&self.implicit);
        let ImplicitProduct { searcher, dfa, .. } = &mut *implicit.borrow_mut();
        let kernel = dfa.start(env);
        let state = dfa.enter(searcher, kernel, node, budget)?;
        Ok((state != NONE).then(|| self.vertex(node, state)))
    }

    /// Adds a vertex that leads to each of the starts.
    pub fn source(
        &mut self,
        starts: impl Iterator<Item = Id>,
        env: &Env,
        budget: &Budget,
    ) -> SearchResult<Vertex> {
        let (source, since) = (self.add_terminal(None), self.graph.edge_count());
        for next in starts {
            if let Some(target) = self.start(next, env, budget)? {
                self.graph.add_edge(Edge { target, id: self.graph.edge_count() as Position });
                self.cursors.borrow_mut().push(RouteCursor { next, ..RouteCursor::NOTHING });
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

    /// Expands every vertex that routes of up to `steps` steps reach. The product must hold just one source
    /// and its starts.
    pub fn expand_all(&mut self, steps: u64, budget: &Budget) -> SearchResult<()> {
        let (implicit, cursors) = (Rc::clone(&self.implicit), Rc::clone(&self.cursors));
        let (implicit, cursors) = (&mut *implicit.borrow_mut(), &mut *cursors.borrow_mut());
        let (mut level, mut taken) = (1..self.vertices.len(), 0);
        while !level.is_empty() {
            for vertex in level.clone() {
                self.add_edges(vertex as Vertex, taken < steps, implicit, cursors, budget)?;
            }
            (level, taken) = (level.end..self.vertices.len(), taken + 1);
        }
        Ok(())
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
        let Some(DfaState { accepts, .. }) = implicit.dfa.states.get(state as usize) else { return Ok(()) };
        if let Some(target) = accepts.then(|| self.goal(node)).flatten() {
            self.graph.add_edge(Edge { target, id: cursors.len() as Position });
            cursors.push(RouteCursor { node, ..RouteCursor::NOTHING });
        }
        if goes_on {
            implicit.find_steps(node, state, budget)?;
            for &(cursor, kernel) in &implicit.found {
                let state = implicit.dfa.enter(&implicit.searcher, kernel, cursor.next, budget)?;
                if state != NONE {
                    let target = self.vertex(cursor.next, state);
                    self.graph.add_edge(Edge { target, id: cursors.len() as Position });
                    cursors.push(cursor);
                }
            }
        }
        self.graph.close(vertex, since);
        implicit.spend_on(state, self.graph.edge_count() - since, budget)
    }
}

impl<'a> RouteMatcher<'a> {
    /// The goals for a search of the only route: each node if its far end is a free variable.
    pub(super) fn goals(&self, seed: &Seed, near: usize) -> Goals {
        let far = self.routes[0].ends[1 - near];
        match seed.row[far] {
            NO_TERM if far < self.call.columns() => Goals::Each,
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
                (self.goals(seed, near) == Goals::Each).then_some(ends[1 - near]),
            ),
        };
        let env = registers.env(&seed.row, seed.row[ends[near]]);
        Ok((product.source(seed.starts.iter().map(|row| row[ends[near]]), &env, budget)?, candidates))
    }

    /// The general method for one route: builds all of the product that a seed leads to, and selects from
    /// that.
    pub(super) fn search_full_product(
        &self,
        request: &Request,
        seed: &Seed,
        budget: &Budget,
    ) -> SearchResult<(Candidates, Choices<'a>)> {
        let cache = self.routes[0].cache_from(&self.searcher, request.near);
        let mut product = Product::new(&cache.implicit, self.goals(seed, request.near));
        let (_, candidates) = self.add_seed(&mut product, seed, request.near, budget)?;
        product.expand_all(request.clauses.most_steps[0], budget)?;
        let problem = self.problem(request, &product.cursors.borrow(), &seed.row, budget)?;
        Ok((candidates, select(product.graph, problem, budget)?))
    }
}
