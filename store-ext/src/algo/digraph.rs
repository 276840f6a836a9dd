//! [`Digraph`]: the directed multigraph on which the weighted searches run.
//!
//! The edges of a vertex are one slice of a shared array, as in CSR. But the slices may come in any order, so
//! a search can build the graph as it goes. Edges hold no weights: they have an id, by which callers look
//! those up.

pub(crate) type Vertex = u32;
/// The caller's number for an edge. A graph that is derived from another keeps them, so they need not be
/// unique.
pub(crate) type EdgeId = u32;
/// The caller's number for a goal.
pub(crate) type GoalId = u32;

/// No vertex, edge, goal or label.
pub(crate) const NONE: u32 = u32::MAX;
/// Where paths start, for the algorithms that take no start. No edge may lead to it.
pub(crate) const SOURCE: Vertex = 0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Edge {
    pub target: Vertex,
    pub id: EdgeId,
}

/// A directed multigraph in which some vertices are goals. No edge may leave a goal.
#[derive(Clone, Debug, Default)]
pub(crate) struct Digraph {
    vertices: Vec<VertexEntry>,
    edges: Vec<Edge>,
}

#[derive(Clone, Copy, Debug)]
struct VertexEntry {
    /// The index of its first edge, or [`NONE`] until its edges are known.
    start: u32,
    degree: u32,
    goal: GoalId,
}

impl Digraph {
    /// A graph with no goal, from each edge and the vertex that it leaves. Edges of one vertex keep their
    /// order.
    pub fn from_edges(vertex_count: usize, edges: impl Iterator<Item = (Vertex, Edge)> + Clone) -> Self {
        let mut vertices = vec![VertexEntry { start: 0, degree: 0, goal: NONE }; vertex_count];
        edges.clone().for_each(|(from, _)| vertices[from as usize].degree += 1);
        let mut edge_count = 0;
        for entry in &mut vertices {
            entry.start = edge_count;
            edge_count += std::mem::take(&mut entry.degree);
        }
        let mut sorted = vec![Edge::default(); edge_count as usize];
        edges.for_each(|(from, edge)| {
            let entry = &mut vertices[from as usize];
            sorted[(entry.start + entry.degree) as usize] = edge;
            entry.degree += 1;
        });
        Self { vertices, edges: sorted }
    }

    pub fn vertex_count(&self) -> usize {
        self.vertices.len()
    }

    pub fn edge_count(&self) -> usize {
        self.edges.len()
    }

    /// Adds a vertex whose edges are not known yet.
    #[inline]
    pub fn add_vertex(&mut self, goal: Option<GoalId>) -> Vertex {
        self.vertices.push(VertexEntry { start: NONE, degree: 0, goal: goal.unwrap_or(NONE) });
        self.vertices.len() as Vertex - 1
    }

    /// Adds an edge of the vertex that is [closed](Self::close) next.
    #[inline]
    pub fn add_edge(&mut self, edge: Edge) {
        self.edges.push(edge);
    }

    /// Gives a vertex the edges that were added since the graph had `since` of them.
    #[inline]
    pub fn close(&mut self, vertex: Vertex, since: usize) {
        let entry = &mut self.vertices[vertex as usize];
        (entry.start, entry.degree) = (since as u32, (self.edges.len() - since) as u32);
    }

    /// Whether the edges of a vertex are known.
    #[inline]
    pub fn is_closed(&self, vertex: Vertex) -> bool {
        self.vertices[vertex as usize].start != NONE
    }

    /// The edges that leave a vertex. There are none until it is closed.
    #[inline]
    pub fn edges(&self, vertex: Vertex) -> &[Edge] {
        let VertexEntry { start, degree, .. } = self.vertices[vertex as usize];
        self.edges.get(start as usize..start as usize + degree as usize).unwrap_or_default()
    }

    /// Sorts the edges of each vertex. Equal ones keep their order.
    pub fn sort_edges_by_key<K: Ord>(&mut self, key: impl Fn(&Edge) -> K) {
        for &VertexEntry { start, degree, .. } in self.vertices.iter().filter(|entry| entry.degree > 1) {
            self.edges[start as usize..][..degree as usize].sort_by_key(&key);
        }
    }

    /// Each edge, with the vertex that it leaves.
    pub fn all_edges(&self) -> impl Iterator<Item = (Vertex, Edge)> + Clone {
        (0..self.vertices.len() as Vertex)
            .flat_map(|from| self.edges(from).iter().map(move |edge| (from, *edge)))
    }

    /// `None` if the vertex is no goal.
    #[inline]
    pub fn goal_id(&self, vertex: Vertex) -> Option<GoalId> {
        Some(self.vertices[vertex as usize].goal).filter(|goal| *goal != NONE)
    }

    pub fn goals(&self) -> Vec<Vertex> {
        (0..self.vertices.len() as Vertex).filter(|vertex| self.goal_id(*vertex).is_some()).collect()
    }

    pub fn make_goal(&mut self, vertex: Vertex, goal: GoalId) {
        self.vertices[vertex as usize].goal = goal;
    }

    /// The same vertices with every edge turned round, and no goal.
    pub fn reversed(&self) -> Self {
        let edges = self.all_edges().map(|(from, edge)| (edge.target, Edge { target: from, ..edge }));
        Self::from_edges(self.vertex_count(), edges)
    }

    /// Goes breadth first from the vertices in `found`, and appends the target of each edge that `is_new`
    /// accepts.
    pub fn breadth_first(&self, found: &mut Vec<Vertex>, mut is_new: impl FnMut(Vertex, Edge) -> bool) {
        let mut next = 0;
        while let Some(&from) = found.get(next) {
            found.extend(self.edges(from).iter().filter(|edge| is_new(from, **edge)).map(|edge| edge.target));
            next += 1;
        }
    }
}

/// Random graphs, and the naive algorithms that the real ones are compared with.
#[cfg(test)]
pub(crate) mod naive {
    use std::ops::Range;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::{Digraph, Edge, SOURCE, Vertex};

    /// The last two vertices of a random graph.
    pub const GOALS: [Vertex; 2] = [5, 6];
    /// A random graph has fewer edges than this.
    pub const EDGES: usize = 16;

    /// A graph with loops and parallel edges, and a weight for each edge id. A goal's id is its vertex.
    pub fn weighted_graph(weights: Range<i128>) -> impl Strategy<Value = (Digraph, Vec<i128>)> {
        vec((0..GOALS[0], 1..=GOALS[1], weights), 0..EDGES).prop_map(|edges| {
            let numbered = (0..).zip(&edges).map(|(id, &(from, target, _))| (from, Edge { target, id }));
            let mut graph = Digraph::from_edges(GOALS[1] as usize + 1, numbered);
            GOALS.into_iter().for_each(|goal| graph.make_goal(goal, goal));
            (graph, edges.iter().map(|edge| edge.2).collect())
        })
    }

    pub fn total(path: &[Edge], weights: &[i128]) -> i128 {
        path.iter().map(|edge| weights[edge.id as usize]).sum()
    }

    pub fn end(path: &[Edge]) -> Vertex {
        path.last().map_or(SOURCE, |edge| edge.target)
    }

    /// Every path from the source all of whose prefixes are allowed. There must be finitely many.
    pub fn paths(graph: &Digraph, is_allowed: impl Fn(&[Edge]) -> bool) -> Vec<Vec<Edge>> {
        let (mut paths, mut next) = (vec![Vec::new()], 0);
        while let Some(path) = paths.get(next).cloned() {
            let longer = graph.edges(end(&path)).iter().map(|edge| [&path[..], &[*edge]].concat());
            paths.extend(longer.filter(|path| is_allowed(path)));
            next += 1;
        }
        paths
    }

    /// The least total of a walk with at most `length` edges from any of the sources to each vertex.
    pub fn distances(
        graph: &Digraph,
        weights: &[i128],
        sources: &[Vertex],
        length: usize,
    ) -> Vec<Option<i128>> {
        let mut least = vec![None; graph.vertex_count()];
        sources.iter().for_each(|source| least[*source as usize] = Some(0));
        for _ in 0..length {
            let before = least.clone();
            for (from, edge) in graph.all_edges() {
                let offer = before[from as usize].map(|total| total + weights[edge.id as usize]);
                least[edge.target as usize] = least[edge.target as usize].into_iter().chain(offer).min();
            }
        }
        least
    }
}
