//! The Bellman-Ford algorithm (Bellman, 1958; Ford, 1956), with a queue: distances under weights of any sign.
//! O(V·E).
//!
//! A cycle among the parent edges is a negative cycle. The search looks for one after every V improvements,
//! and marks all that it leads to as unbounded. The distances of the other vertices stay exact.

use std::collections::VecDeque;

use super::digraph::{Digraph, Edge, EdgeId, NONE, Vertex};
use super::work::WorkLimit;

/// The distance of a vertex that no path leads to.
pub(crate) const UNREACHED: i128 = i128::MAX;
/// The distance of a vertex that a negative cycle leads to.
pub(crate) const UNBOUNDED: i128 = i128::MIN;

/// The outcome of a search.
pub(crate) struct BellmanFord {
    pub distances: Vec<i128>,
    /// For each vertex, the edge that reached it, turned round. From an unbounded vertex they lead into a
    /// negative cycle, and round it. With no parent, both fields are [`NONE`].
    pub parents: Vec<Edge>,
}

impl BellmanFord {
    pub fn run<W: WorkLimit>(
        graph: &Digraph,
        weight: impl Fn(EdgeId) -> i128,
        sources: &[Vertex],
        work: &W,
    ) -> Result<Self, W::Error> {
        let (vertices, no_parent) = (graph.vertex_count(), Edge { target: NONE, id: NONE });
        let mut this = Self { distances: vec![UNREACHED; vertices], parents: vec![no_parent; vertices] };
        let (mut queue, mut queued) = (VecDeque::from(sources.to_vec()), vec![false; vertices]);
        sources.iter().for_each(|source| this.distances[*source as usize] = 0);
        let mut improvements = 0;
        while let Some(from) = queue.pop_front() {
            work.check()?;
            queued[from as usize] = false;
            let distance = this.distances[from as usize];
            for edge in graph.edges(from).iter().filter(|_| distance != UNBOUNDED) {
                let (to, offer) = (edge.target as usize, distance + weight(edge.id));
                if offer < this.distances[to] {
                    (this.distances[to], this.parents[to]) = (offer, Edge { target: from, ..*edge });
                    queue.extend((!std::mem::replace(&mut queued[to], true)).then_some(edge.target));
                    improvements += 1;
                }
            }
            // Looking for cycles costs about as much as this many improvements did.
            if improvements > vertices {
                improvements = 0;
                this.mark_negative_cycles(graph);
            }
        }
        Ok(this)
    }

    /// Marks each cycle among the parents as unbounded, and all that it leads to.
    fn mark_negative_cycles(&mut self, graph: &Digraph) {
        let (mut met_from, mut unbounded) = (vec![NONE; graph.vertex_count()], Vec::new());
        for start in 0..graph.vertex_count() as Vertex {
            let mut at = start;
            while at != NONE && met_from[at as usize] == NONE {
                met_from[at as usize] = start;
                at = self.parents[at as usize].target;
            }
            while at != NONE && met_from[at as usize] == start && self.distances[at as usize] != UNBOUNDED {
                self.distances[at as usize] = UNBOUNDED;
                unbounded.push(at);
                at = self.parents[at as usize].target;
            }
        }
        graph.breadth_first(&mut unbounded, |from, edge| {
            let is_new = std::mem::replace(&mut self.distances[edge.target as usize], UNBOUNDED) != UNBOUNDED;
            if is_new {
                self.parents[edge.target as usize] = Edge { target: from, ..edge };
            }
            is_new
        });
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::algo::digraph::naive;
    use crate::algo::testing::config;
    use crate::algo::work::Unlimited;

    proptest! {
        #![proptest_config(config(500))]

        #[test]
        fn finds_the_distances_and_the_negative_cycles((graph, weights) in naive::weighted_graph(-3..7)) {
            let Ok(found) = BellmanFord::run(&graph, |id| weights[id as usize], &[0], &Unlimited);
            // Only a negative cycle lets a long walk beat all the short ones.
            let [short, long] = [graph.vertex_count(), 1000].map(|most| naive::distances(&graph, &weights, &[0], most));
            for vertex in 0..graph.vertex_count() {
                let is_bounded = short[vertex] == long[vertex];
                let expected = if is_bounded { short[vertex].unwrap_or(UNREACHED) } else { UNBOUNDED };
                prop_assert_eq!(found.distances[vertex], expected);
                if expected == UNBOUNDED {
                    let parent = |edge: &Edge| Some(found.parents[edge.target as usize]);
                    let back = std::iter::successors(Some(found.parents[vertex]), parent);
                    // After 7 edges they are on the cycle, and the length of any cycle divides 60.
                    prop_assert!(naive::total(&Vec::from_iter(back.skip(7).take(60)), &weights) < 0);
                }
            }
        }
    }
}
