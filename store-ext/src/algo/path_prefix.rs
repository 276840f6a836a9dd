//! [`PathPrefix`]: a path under construction that may not repeat a vertex or an edge.
//!
//! What may not repeat is given as a key on each edge. In a product graph that can be the node or the edge of
//! the underlying graph, which many of the product's edges share. Adding, removing and testing an edge take
//! O(1).

use std::rc::Rc;

use super::digraph::{Digraph, Edge, EdgeId, NONE};

/// A key for each edge id. A path may use each key once.
pub(crate) struct UniqueKeys {
    /// A number below `count`, or [`NONE`] for an edge that uses none.
    pub of_edge: Vec<u32>,
    pub count: usize,
    /// Whether a path may use the key of its first edge again as its last key, which closes a cycle.
    pub may_close: bool,
}

/// The start of a path, with the keys that it has used.
pub(crate) struct PathPrefix {
    keys: Rc<UniqueKeys>,
    /// For each key, the number of edges up to and including the one that used it, or 0.
    used_at: Vec<u32>,
    edges: Vec<Edge>,
}

impl PathPrefix {
    pub fn new(keys: &Rc<UniqueKeys>) -> Self {
        Self { keys: Rc::clone(keys), used_at: vec![0; keys.count], edges: Vec::new() }
    }

    #[inline]
    pub fn edges(&self) -> &[Edge] {
        &self.edges
    }

    pub fn edge_ids(&self) -> Vec<EdgeId> {
        self.edges.iter().map(|edge| edge.id).collect()
    }

    #[inline]
    fn key_used_at(&self, edge: EdgeId) -> u32 {
        self.used_at.get(self.keys.of_edge[edge as usize] as usize).copied().unwrap_or(0)
    }

    /// The length of the shortest part of this prefix that rules an edge out for the whole rest of the path.
    #[inline]
    pub fn blocked_by(&self, edge: Edge, graph: &Digraph) -> Option<u32> {
        let can_end = || graph.edges(edge.target).iter().any(|last| graph.goal_id(last.target).is_some());
        Some(self.key_used_at(edge.id))
            .filter(|at| *at > 1 || *at == 1 && !(self.keys.may_close && can_end()))
    }

    /// Whether this edge may come next.
    #[inline]
    pub fn admits(&self, edge: Edge, graph: &Digraph) -> bool {
        let has_closed =
            || self.edges.len() > 1 && self.edges.last().is_some_and(|last| self.key_used_at(last.id) == 1);
        self.keys.of_edge[edge.id as usize] == NONE || self.blocked_by(edge, graph).is_none() && !has_closed()
    }

    /// Whether a whole path repeats no key. It takes the place of the prefix.
    pub fn admits_path(&mut self, path: &[EdgeId]) -> bool {
        self.truncate(0);
        let last = path.iter().rposition(|edge| self.keys.of_edge[*edge as usize] != NONE);
        path.iter().enumerate().all(|(place, &id)| {
            let used_at = self.key_used_at(id);
            self.push(Edge { target: NONE, id });
            used_at == 0 || used_at == 1 && self.keys.may_close && Some(place) == last
        })
    }

    #[inline]
    pub fn push(&mut self, edge: Edge) {
        self.edges.push(edge);
        if let Some(at @ 0) = self.used_at.get_mut(self.keys.of_edge[edge.id as usize] as usize) {
            *at = self.edges.len() as u32;
        }
    }

    /// Keeps the first `length` edges, and frees the keys of the others.
    pub fn truncate(&mut self, length: usize) {
        for edge in self.edges.drain(length..) {
            let at = self.used_at.get_mut(self.keys.of_edge[edge.id as usize] as usize);
            at.into_iter().filter(|at| **at as usize > length).for_each(|at| *at = 0);
        }
    }
}
