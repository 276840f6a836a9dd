//! [`CandidateGraph`]: all the routes that a `MATCH` can choose from, as a graph.

use std::hash::Hash;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{Budget, SearchResult};
use crate::algo::digraph::{Digraph, Edge, EdgeId, GoalId, NONE, SOURCE, Vertex};

/// A graph in which each path from [`SOURCE`] to a goal is a different candidate route.
///
/// The id of an edge is a [`Position`], and that of a goal is a [`GroupId`]. No two goals have the same
/// group.
pub(in crate::route) type CandidateGraph = Digraph;

/// A place on a route, as an index into the cursors of the search. Weights belong to positions, so they hold
/// in every graph that is derived from the first.
pub(in crate::route) type Position = EdgeId;

/// A group: the routes that agree on their ends and result variables. A selector chooses from each group
/// alone.
pub(in crate::route) type GroupId = GoalId;

/// Builds the graph of all the states that `start` leads to, breadth first.
///
/// `visit` lists the edges of a state, or returns its group if it is a goal.
pub(in crate::route) fn explore<State: Hash + Eq>(
    start: State,
    budget: &Budget,
    mut visit: impl FnMut(&State, &mut Vec<(Position, State)>) -> SearchResult<Option<GroupId>>,
) -> SearchResult<CandidateGraph> {
    let mut states = IndexSet::<_, FxBuildHasher>::from_iter([start]);
    let (mut graph, mut next) = (CandidateGraph::default(), Vec::new());
    while let Some(state) = states.get_index(graph.vertex_count()) {
        let (vertex, since) = (graph.add_vertex(visit(state, &mut next)?), graph.edge_count());
        let known = states.len();
        for (position, state) in next.drain(..) {
            graph.add_edge(Edge { target: states.insert_full(state).0 as Vertex, id: position });
        }
        budget.spend(1 + 3 * (states.len() - known) + (graph.edge_count() - since) / 4)?;
        graph.close(vertex, since);
    }
    Ok(graph)
}

/// The part of a graph that leads to one of its goals, with its vertices numbered anew.
pub(super) fn subgraph_toward(
    graph: &CandidateGraph,
    reversed: &CandidateGraph,
    goal: Vertex,
) -> CandidateGraph {
    let mut numbers = FxHashMap::from_iter([(SOURCE, SOURCE), (goal, 1)]);
    let mut edges = Vec::new();
    reversed.breadth_first(&mut vec![goal], |to, edge| {
        let fresh = numbers.len() as Vertex;
        let from = *numbers.entry(edge.target).or_insert(fresh);
        edges.push((from, Edge { target: numbers[&to], ..edge }));
        from == fresh
    });
    let mut subgraph = CandidateGraph::from_edges(numbers.len(), edges.into_iter());
    subgraph.make_goal(1, graph.goal_id(goal).unwrap_or(NONE));
    subgraph
}
