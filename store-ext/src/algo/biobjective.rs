//! Dijkstra's algorithm for two costs (Hansen, 1980): the paths to each vertex that no other beats in both.
//!
//! Labels are settled in lexicographic order. So one is dominated just if its second cost is no less than the least
//! that was settled at its vertex, which takes O(1) to see (Hernández and others, 2020). If one of the costs is a
//! length or a bottleneck, the labels are polynomially many. The caller drives the search, as with
//! [`Dijkstra`](super::dijkstra::Dijkstra).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::digraph::Vertex;
use super::dijkstra::Parent;
use super::radix_heap::Cost;

#[derive(Clone, Copy)]
struct Frontier<C> {
    /// A new label needs a second cost below this.
    ceiling: C,
    /// The least label that has come since the last was settled. It rules out many before they are queued.
    waiting: [C; 2],
}

/// The memory for searches on one graph. Each search clears only what the one before has reached.
pub(crate) struct BiobjectiveDijkstra<C> {
    frontiers: Vec<Frontier<C>>,
    reached: Vec<Vertex>,
    queue: BinaryHeap<Reverse<([C; 2], Vertex, Parent)>>,
    /// Whether a vertex needs only its first label.
    is_lexicographic: bool,
}

impl<C: Cost> BiobjectiveDijkstra<C> {
    const UNREACHED: Frontier<C> = Frontier { ceiling: C::INFINITE, waiting: [C::INFINITE; 2] };

    pub fn new() -> Self {
        Self { frontiers: Vec::new(), reached: Vec::new(), queue: BinaryHeap::new(), is_lexicographic: false }
    }

    /// Makes room for the vertices of a graph.
    #[inline]
    pub fn cover(&mut self, vertices: usize) {
        if vertices > self.frontiers.len() {
            self.frontiers.resize(vertices + vertices / 4, Self::UNREACHED);
        }
    }

    /// Starts a search. If the second cost only breaks the ties of a sum, it `is_lexicographic`.
    pub fn start(&mut self, is_lexicographic: bool) {
        self.is_lexicographic = is_lexicographic;
        self.reached.drain(..).for_each(|vertex| self.frontiers[vertex as usize] = Self::UNREACHED);
        self.queue.clear();
    }

    /// The number of vertices that have had a label.
    pub fn reached(&self) -> usize {
        self.reached.len()
    }

    /// Offers a path to a vertex. Neither of its costs may be below that of the last label that was settled.
    #[inline]
    pub fn relax(&mut self, vertex: Vertex, costs: [C; 2], parent: Parent) {
        let Frontier { ceiling, waiting } = &mut self.frontiers[vertex as usize];
        if costs[1] >= *ceiling || *waiting <= costs && (self.is_lexicographic || waiting[1] <= costs[1]) {
            return;
        }
        if *ceiling == C::INFINITE && waiting[0] == C::INFINITE {
            self.reached.push(vertex);
        }
        *waiting = costs.min(*waiting);
        self.queue.push(Reverse((costs, vertex, parent)));
    }

    /// The next label that no other dominates.
    #[inline]
    pub fn settle_next(&mut self) -> Option<(Vertex, [C; 2], Parent)> {
        loop {
            let Reverse((costs, vertex, parent)) = self.queue.pop()?;
            let frontier = &mut self.frontiers[vertex as usize];
            if costs[1] < frontier.ceiling {
                let ceiling = if self.is_lexicographic { C::ZERO } else { costs[1] };
                *frontier = Frontier { ceiling, ..Self::UNREACHED };
                return Some((vertex, costs, parent));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::algo::digraph::{SOURCE, naive};

    proptest! {
        #![proptest_config(crate::algo::testing::config(500))]

        #[test]
        fn finds_the_pareto_front((graph, first) in naive::weighted_graph(0..5), second in vec(0..5_i128, naive::EDGES)) {
            let (mut search, mut found) = (BiobjectiveDijkstra::<u64>::new(), BTreeSet::new());
            search.cover(graph.vertex_count());
            search.relax(SOURCE, [0, 0], Parent::start(SOURCE));
            while let Some((vertex, [a, b], parent)) = search.settle_next() {
                prop_assert!(found.insert((vertex, a, b)));
                for edge in graph.edges(vertex) {
                    let [c, d] = [&first, &second].map(|weights| weights[edge.id as usize] as u64);
                    search.relax(edge.target, [a + c, b + d], parent);
                }
            }
            let is_simple = |path: &[_]| (1..path.len()).all(|i| naive::end(&path[..i]) != naive::end(path));
            let all = naive::paths(&graph, is_simple).into_iter().map(|path| {
                (naive::end(&path), naive::total(&path, &first) as u64, naive::total(&path, &second) as u64)
            });
            let all: BTreeSet<_> = all.collect();
            let is_beaten = |own: &(Vertex, u64, u64)| all.iter().any(|its| its != own && its.0 == own.0 && its.1 <= own.1 && its.2 <= own.2);
            prop_assert_eq!(found, all.iter().copied().filter(|own| !is_beaten(own)).collect::<BTreeSet<_>>());
        }
    }
}
