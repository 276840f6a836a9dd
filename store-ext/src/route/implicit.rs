//! [`ImplicitProduct`]: the product of the data graph and the automaton of one route, as a function from a vertex to
//! its steps.
//!
//! A vertex is a node with a state, and an edge is a step that the route may take from there. The automaton is
//! deterministic, so each route is exactly one path. It is that of the route's path, or with a [`LoneSync`] its
//! product with those of the `SYNC` clauses.

use super::cursor::RouteCursor;
use super::lazy_dfa::{DfaStateId, KernelId};
use super::lone_sync::LoneSync;
use super::path_steps::{Passage, PathSteps};
use super::select::{Budget, SearchResult};
use crate::algo::digraph::NONE;
use crate::reach::{Env, Row};
use crate::storage::{Adjacency, Id};

/// A product is linear in the data while it has few states, so only the later states draw on the budget.
const FREE_STATES: DfaStateId = 64;

pub(super) struct ImplicitProduct<'a> {
    pub path: PathSteps<'a>,
    pub sync: Option<Box<LoneSync<'a>>>,
    /// Whether a route must start at a node of the graph, as it must if neither end is a constant.
    pub starts_at_nodes: bool,
}

impl<'a> ImplicitProduct<'a> {
    /// The state at the start of a route, or [`NONE`] if none can start there. `row` has the parameters.
    pub fn start(&mut self, node: Id, env: &Env, row: &Row, budget: &Budget) -> SearchResult<DfaStateId> {
        if self.starts_at_nodes && !self.path.searcher.graph.is_node(node) {
            return Ok(NONE);
        }
        let kernel = self.path.dfa.start(env);
        match (self.path.enter(kernel, node, budget)?, &mut self.sync) {
            (state, Some(sync)) if state != NONE => sync.start(&self.path, node, state, row, budget),
            (state, _) => Ok(state),
        }
    }

    /// The state after a step to a node, or [`NONE`] if no route goes on or ends there.
    #[inline]
    pub fn enter(&mut self, kernel: KernelId, node: Id, budget: &Budget) -> SearchResult<DfaStateId> {
        // With `SYNC` clauses, a step has its state in place of its kernel.
        if self.sync.is_some() { Ok(kernel) } else { self.path.enter(kernel, node, budget) }
    }

    /// Whether a route may end at a vertex.
    #[inline]
    pub fn accepts(&mut self, node: Id, state: DfaStateId, budget: &Budget) -> SearchResult<bool> {
        match &mut self.sync {
            Some(sync) => sync.expansion(&mut self.path, node, state, budget).map(|(accepts, _)| accepts),
            None => Ok(self.path.dfa.states[state as usize].accepts),
        }
    }

    /// Replaces `steps` by those that a route can take from some nodes in one state, node by node: each step once, and
    /// with what it [enters](Self::enter).
    #[inline]
    pub fn find_steps(
        &mut self,
        nodes: &[Id],
        state: DfaStateId,
        steps: &mut Vec<(RouteCursor, KernelId)>,
        budget: &Budget,
    ) -> SearchResult<()> {
        steps.clear();
        match &mut self.sync {
            Some(sync) => {
                for node in nodes {
                    steps.extend_from_slice(sync.expansion(&mut self.path, *node, state, budget)?.1);
                }
            }
            None => self.path.find_steps(nodes, state, steps, budget)?,
        }
        if state < FREE_STATES { budget.check() } else { budget.spend(nodes.len() + steps.len() / 2) }
    }

    /// If all the steps from a state are those of one plain hop, its edges and their kernel.
    #[inline]
    pub fn only_hop(&self, state: DfaStateId) -> Option<(&Adjacency<'a>, KernelId)> {
        (self.sync.is_none() && state < FREE_STATES).then(|| self.path.only_hop(state))?
    }

    /// The state that a kernel is known to enter at any node.
    #[inline]
    pub fn fixed_state(&self, kernel: KernelId) -> Option<DfaStateId> {
        self.sync.is_none().then(|| self.path.dfa.fixed_state(kernel))?
    }

    pub fn passage(&self, state: DfaStateId) -> Option<Passage<'a>> {
        self.sync.is_none().then(|| self.path.passage(state))?
    }

    /// A rough measure of its memory, in vertices.
    pub fn size(&self) -> usize {
        32 * self.path.dfa.size() + self.sync.as_ref().map_or(0, |sync| sync.size())
    }
}
