//! Dijkstra's algorithm (Dijkstra, 1959), with a [`RadixHeap`]. O(E + V log C) for weights up to C.
//!
//! The caller drives the search: it takes the next settled vertex and relaxes the edges that leave it. So the graph
//! may grow as it is searched, two searches can run toward each other, and a cost may be any function that never
//! falls along a path, such as its heaviest edge.

use super::digraph::{EdgeId, NONE, Vertex};
use super::radix_heap::{Cost, RadixHeap};

/// How a path came to a vertex: the caller's number for the path before, and the last edge.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Parent {
    pub label: u32,
    pub edge: EdgeId,
}

impl Parent {
    /// The path with no edge. In place of an edge it has its vertex.
    pub fn start(vertex: Vertex) -> Self {
        Self { label: NONE, edge: vertex }
    }
}

/// The memory for searches on one graph. Each search clears only what the one before has reached.
pub(crate) struct Dijkstra<C> {
    distances: Vec<C>,
    parents: Vec<Parent>,
    reached: Vec<Vertex>,
    queue: RadixHeap<C>,
}

impl<C: Cost> Dijkstra<C> {
    pub fn new() -> Self {
        Self { distances: Vec::new(), parents: Vec::new(), reached: Vec::new(), queue: RadixHeap::new() }
    }

    /// Makes room for the vertices of a graph.
    #[inline]
    pub fn cover(&mut self, vertices: usize) {
        if vertices > self.distances.len() {
            self.distances.resize(vertices + vertices / 4, C::INFINITE);
            self.parents.resize(self.distances.len(), Parent::start(NONE));
        }
    }

    pub fn clear(&mut self) {
        self.reached.drain(..).for_each(|vertex| self.distances[vertex as usize] = C::INFINITE);
        self.queue.clear();
    }

    /// The least cost of a vertex so far. It is final once the vertex is settled.
    #[inline]
    pub fn distance(&self, vertex: Vertex) -> Option<C> {
        self.distances.get(vertex as usize).copied().filter(|distance| *distance != C::INFINITE)
    }

    /// The parent of a vertex that has a distance.
    #[inline]
    pub fn parent(&self, vertex: Vertex) -> Parent {
        self.parents[vertex as usize]
    }

    /// Offers a path to a vertex, which costs no less than the last vertex that was settled.
    #[inline]
    pub fn relax(&mut self, vertex: Vertex, cost: C, parent: Parent) {
        let distance = &mut self.distances[vertex as usize];
        if cost < *distance {
            if std::mem::replace(distance, cost) == C::INFINITE {
                self.reached.push(vertex);
            }
            self.parents[vertex as usize] = parent;
            self.queue.push(cost, vertex);
        }
    }

    /// Relaxes the edges that leave a settled vertex, and tells `improved` of each target that gets a new cost.
    /// `first` is the parent for the first of the edges, whose ids are consecutive.
    #[inline]
    pub fn relax_edges(
        &mut self,
        (targets, weights): (&[Vertex], &[C]),
        first: Parent,
        cost_after: impl Fn(C) -> C,
        mut improved: impl FnMut(Vertex, C),
    ) {
        const AT_ONCE: usize = 32;
        let mut better = [0; AT_ONCE];
        for ((targets, weights), edge) in
            targets.chunks(AT_ONCE).zip(weights.chunks(AT_ONCE)).zip((first.edge..).step_by(AT_ONCE))
        {
            // Most edges change nothing, and no processor can predict which. So they are picked with no branch.
            let mut count = 0;
            for (index, (target, weight)) in targets.iter().zip(weights).enumerate() {
                better[count % AT_ONCE] = index as u8;
                count += usize::from(cost_after(*weight) < self.distances[*target as usize]);
            }
            for index in better[..count].iter().map(|index| usize::from(*index)) {
                let (target, cost) = (targets[index], cost_after(weights[index]));
                self.relax(target, cost, Parent { edge: edge + index as EdgeId, ..first });
                improved(target, cost);
            }
        }
    }

    /// The cheapest vertex that is not settled yet, with its final cost.
    #[inline]
    pub fn settle_next(&mut self) -> Option<(Vertex, C)> {
        loop {
            let (cost, vertex) = self.queue.pop()?;
            if cost == self.distances[vertex as usize] {
                return Some((vertex, cost));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::algo::digraph::naive;
    use crate::algo::testing::config;

    proptest! {
        #![proptest_config(config(500))]

        #[test]
        fn settles_each_vertex_once_and_in_order((graph, weights) in naive::weighted_graph(0..90)) {
            let mut search = Dijkstra::<u64>::new();
            search.cover(graph.vertex_count());
            // The second search also shows that the first was cleared.
            for start in [1, 0] {
                let mut settled = Vec::new();
                search.clear();
                search.relax(start, 0, Parent::start(start));
                while let Some((vertex, cost)) = search.settle_next() {
                    settled.push((i128::from(cost), vertex));
                    let edges = graph.edges(vertex).iter().map(|edge| (edge.target, weights[edge.id as usize] as u64));
                    let (targets, weights): (Vec<_>, Vec<_>) = edges.unzip();
                    search.relax_edges((&targets, &weights), Parent { label: vertex, edge: 0 }, |w| cost + w, |_, _| ());
                }
                prop_assert!(settled.is_sorted_by_key(|(cost, _)| *cost));
                settled.sort_by_key(|(_, vertex)| *vertex);
                let expected = naive::distances(&graph, &weights, &[start], graph.vertex_count()).into_iter().zip(0..);
                prop_assert_eq!(settled, Vec::from_iter(expected.filter_map(|(cost, vertex)| Some((cost?, vertex)))));
            }
        }
    }
}
