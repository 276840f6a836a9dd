//! The Bellman-Ford algorithm from 16 sources at once (after Yanagisawa, 2010), for weights that are not negative.
//!
//! Each vertex has a vector with a distance for each source, so a few instructions relax an edge for all of them. A
//! sweep takes O(V + E). It needs at most as many as the shortest paths have edges, so it suits graphs with hubs.

use super::digraph::{EdgeId, Vertex};

pub(crate) const LANES: usize = 16;
/// The distance of a vertex that is not reached, or lies this far. Weights must be lower.
pub(crate) const FAR: u32 = 1 << 31;

pub(crate) type Distances = [u32; LANES];

/// A graph as flat arrays.
pub(crate) struct WeightedGraph<'g> {
    /// The first edge of each vertex, and the one past its last.
    pub spans: &'g [[EdgeId; 2]],
    pub targets: &'g [Vertex],
    pub weights: &'g [u32],
}

/// The memory for passes over one graph. The caller drives a pass, sweep by sweep.
#[derive(Default)]
pub(crate) struct MultiSourceBellmanFord {
    distances: Vec<Distances>,
    /// Whether the distances of a vertex have changed since its edges were relaxed.
    changed: Vec<bool>,
}

impl MultiSourceBellmanFord {
    /// Starts a pass on a graph with so many vertices. Each source comes with its lane and its own distance.
    pub fn start(&mut self, vertices: usize, sources: impl Iterator<Item = (Vertex, usize, u32)>) {
        self.distances.clear();
        self.distances.resize(vertices, [FAR; LANES]);
        self.changed.clear();
        self.changed.resize(vertices, false);
        for (source, lane, distance) in sources {
            (self.distances[source as usize][lane], self.changed[source as usize]) = (distance, true);
        }
    }

    /// Relaxes the edges of each vertex that has changed. Gives the number of those vertices and edges.
    pub fn sweep(&mut self, graph: &WeightedGraph<'_>) -> usize {
        sweep(graph, &mut self.distances, &mut self.changed)
    }

    /// The distances of each vertex. They are final once a sweep has done nothing.
    pub fn distances(&self) -> &[Distances] {
        &self.distances
    }
}

#[multiversion::multiversion(targets("x86_64+avx512f", "x86_64+avx2", "x86_64+sse4.2"))]
fn sweep(graph: &WeightedGraph, distances: &mut [Distances], changed: &mut [bool]) -> usize {
    let (mut work, changed) = (0, &mut changed[..distances.len()]);
    for (vertex, &[first, past]) in graph.spans.iter().enumerate() {
        if !std::mem::take(&mut changed[vertex]) {
            continue;
        }
        let (own, edges) = (distances[vertex], first as usize..past as usize);
        work += 1 + edges.len();
        for (target, weight) in graph.targets[edges.clone()].iter().zip(&graph.weights[edges]) {
            let old = distances[*target as usize];
            let new: Distances = std::array::from_fn(|lane| old[lane].min(own[lane] + weight));
            distances[*target as usize] = new;
            changed[*target as usize] |= new != old;
        }
    }
    work
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::algo::digraph::naive;
    use crate::algo::testing::config;

    proptest! {
        #![proptest_config(config(300))]

        #[test]
        fn each_lane_gets_the_distances_from_its_source((graph, weights) in naive::weighted_graph(0..90)) {
            let (vertices, mut spans, mut edges) = (graph.vertex_count(), Vec::new(), Vec::new());
            for vertex in 0..vertices as Vertex {
                let first = edges.len() as EdgeId;
                edges.extend(graph.edges(vertex).iter().map(|edge| (edge.target, weights[edge.id as usize] as u32)));
                spans.push([first, edges.len() as EdgeId]);
            }
            let (targets, narrow): (Vec<_>, Vec<_>) = edges.into_iter().unzip();
            let (mut search, source) = (MultiSourceBellmanFord::default(), |lane| (lane % vertices) as Vertex);
            search.start(vertices, (0..LANES).map(|lane| (source(lane), lane, 0)));
            while search.sweep(&WeightedGraph { spans: &spans, targets: &targets, weights: &narrow }) > 0 {}
            for lane in 0..LANES {
                let found = search.distances().iter().map(|all| (all[lane] < FAR).then_some(i128::from(all[lane])));
                prop_assert_eq!(Vec::from_iter(found), naive::distances(&graph, &weights, &[source(lane)], vertices));
            }
        }
    }
}
