//! Dijkstra's algorithm (Dijkstra, 1959), and A* (Hart, Nilsson and Raphael, 1968). O(E log E).
//!
//! The caller drives the search: it takes the next settled vertex and relaxes the edges that leave it. So the
//! graph may be implicit, and the search can stop and go on. A priority other than the cost makes it A*.
//!
//! Each improvement of a vertex makes a new *label*, and an outdated label is skipped when it leaves the
//! queue. Labels are numbered from 0 as they are made, so a caller can keep its own data for them, such as
//! parents.

use std::cmp::{Ordering, Reverse};
use std::collections::{BinaryHeap, VecDeque};

use super::digraph::{Digraph, EdgeId, Vertex};
use super::sets::NodeMap;
use super::work::WorkLimit;

pub(crate) type LabelId = u32;

/// The type of a cost or a priority.
pub(crate) trait PathCost: Copy + Ord {
    const LOWEST: Self;
}

impl PathCost for u64 {
    const LOWEST: Self = Self::MIN;
}

impl PathCost for i128 {
    const LOWEST: Self = Self::MIN;
}

/// The type of a vertex, with a map from vertices to numbers in which 0 means absent.
pub(crate) trait VertexKey: Copy {
    type Map: Default;

    fn get(self, map: &Self::Map) -> u32;
    fn set(self, map: &mut Self::Map, value: u32);
}

impl VertexKey for Vertex {
    type Map = NodeMap;

    #[inline]
    fn get(self, map: &NodeMap) -> u32 {
        map.get(self)
    }

    #[inline]
    fn set(self, map: &mut NodeMap, value: u32) {
        map.set(self, value);
    }
}

/// A vertex of a product graph. The second numbers must be few and dense, like the states of an automaton.
impl VertexKey for (u32, u32) {
    type Map = Vec<NodeMap>;

    #[inline]
    fn get(self, maps: &Self::Map) -> u32 {
        maps.get(self.1 as usize).map_or(0, |map| map.get(self.0))
    }

    #[inline]
    fn set(self, maps: &mut Self::Map, value: u32) {
        if maps.len() <= self.1 as usize {
            maps.resize_with(self.1 as usize + 1, NodeMap::default);
        }
        maps[self.1 as usize].set(self.0, value);
    }
}

/// The state of one search.
pub(crate) struct Dijkstra<V: VertexKey, C> {
    /// The vertex and the cost of each label.
    vertices: Vec<V>,
    costs: Vec<C>,
    /// The cheapest label of each vertex, plus one.
    best: V::Map,
    pub queue: MonotoneQueue<C>,
}

/// What came of relaxing an edge.
pub(crate) enum Relaxed {
    /// Its target got a new label.
    Improved,
    /// This label of its target has the same cost.
    Tied(LabelId),
    Dropped,
}

impl<V: VertexKey, C: PathCost> Dijkstra<V, C> {
    pub fn new() -> Self {
        Self { vertices: Vec::new(), costs: Vec::new(), best: V::Map::default(), queue: MonotoneQueue::new() }
    }

    /// The cost of each label.
    #[inline]
    pub fn costs(&self) -> &[C] {
        &self.costs
    }

    /// The least cost of a vertex so far. It is final once the vertex is settled.
    #[inline]
    pub fn distance(&self, vertex: V) -> Option<C> {
        self.costs.get(vertex.get(&self.best).wrapping_sub(1) as usize).copied()
    }

    /// Offers a path to a vertex, which may also be a start. No edge may have a negative weight.
    #[inline]
    pub fn relax(&mut self, vertex: V, cost: C) {
        self.relax_with_priority(vertex, cost, || Some(cost));
    }

    /// The same for A*. No edge may lower the priority, and a path that has none is dropped.
    #[inline(always)]
    pub fn relax_with_priority(
        &mut self,
        vertex: V,
        cost: C,
        priority: impl FnOnce() -> Option<C>,
    ) -> Relaxed {
        let best = vertex.get(&self.best).wrapping_sub(1);
        match self.costs.get(best as usize).map(|least| cost.cmp(least)) {
            Some(Ordering::Greater) => Relaxed::Dropped,
            Some(Ordering::Equal) => Relaxed::Tied(best),
            Some(Ordering::Less) | None => {
                let Some(priority) = priority() else { return Relaxed::Dropped };
                let label = self.costs.len() as LabelId;
                self.vertices.push(vertex);
                self.costs.push(cost);
                vertex.set(&mut self.best, label + 1);
                self.queue.push(priority, label);
                Relaxed::Improved
            }
        }
    }

    /// The vertex and the cost of a label that has left the queue, unless a cheaper label has replaced it.
    #[inline]
    pub fn settle(&self, label: LabelId) -> Option<(V, C)> {
        let vertex = self.vertices[label as usize];
        (vertex.get(&self.best) == label + 1).then(|| (vertex, self.costs[label as usize]))
    }

    /// The next vertex in the order of priority, with its final cost.
    #[inline]
    pub fn settle_next(&mut self) -> Option<(V, C)> {
        loop {
            let label = self.queue.pop()?;
            if let Some(settled) = self.settle(label) {
                return Some(settled);
            }
        }
    }
}

/// Runs a search from the sources to its end. No weight may be negative.
pub(crate) fn dijkstra<W: WorkLimit>(
    graph: &Digraph,
    weight: impl Fn(EdgeId) -> i128,
    sources: &[Vertex],
    work: &W,
) -> Result<Dijkstra<Vertex, i128>, W::Error> {
    let mut search = Dijkstra::new();
    sources.iter().for_each(|source| search.relax(*source, 0));
    while let Some((vertex, cost)) = search.settle_next() {
        work.check()?;
        graph.edges(vertex).iter().for_each(|edge| search.relax(edge.target, cost + weight(edge.id)));
    }
    Ok(search)
}

/// A priority queue of labels, into which nothing is pushed below the last priority that was popped.
///
/// A push that equals that priority, or comes in ascending order, needs no heap. So with weights of 0 and 1
/// the search is a breadth-first search, and takes linear time.
pub(crate) struct MonotoneQueue<C> {
    /// The last priority that was popped, and the labels that were pushed with it since.
    current: C,
    at_current: VecDeque<LabelId>,
    ascending: VecDeque<(C, LabelId)>,
    heap: BinaryHeap<Reverse<(C, LabelId)>>,
}

impl<C: PathCost> MonotoneQueue<C> {
    pub fn new() -> Self {
        Self {
            current: C::LOWEST,
            at_current: VecDeque::new(),
            ascending: VecDeque::new(),
            heap: BinaryHeap::new(),
        }
    }

    /// The priority of the label that was popped last.
    pub fn current(&self) -> C {
        self.current
    }

    #[inline]
    pub fn push(&mut self, priority: C, label: LabelId) {
        if priority == self.current {
            self.at_current.push_back(label);
        } else if self.ascending.back().is_none_or(|last| last.0 <= priority) {
            self.ascending.push_back((priority, label));
        } else {
            self.heap.push(Reverse((priority, label)));
        }
    }

    /// Whether a label with this priority or a lower one is waiting.
    pub fn has_up_to(&self, priority: C) -> bool {
        !self.at_current.is_empty() && self.current <= priority
            || self.ascending.front().is_some_and(|first| first.0 <= priority)
            || self.heap.peek().is_some_and(|first| first.0.0 <= priority)
    }

    #[inline]
    pub fn pop(&mut self) -> Option<LabelId> {
        self.at_current.pop_front().or_else(|| {
            let (priority, label) = match (self.ascending.front(), self.heap.peek()) {
                (Some(first), other) if other.is_none_or(|other| first.0 <= other.0.0) => {
                    self.ascending.pop_front()?
                }
                _ => self.heap.pop()?.0,
            };
            self.current = priority;
            Some(label)
        })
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
        fn finds_the_distances((graph, weights) in naive::weighted_graph(0..9), other in 0..5_u32) {
            let Ok(search) = dijkstra(&graph, |id| weights[id as usize], &[0, other], &Unlimited);
            let found: Vec<_> = (0..graph.vertex_count() as Vertex).map(|vertex| search.distance(vertex)).collect();
            prop_assert_eq!(found, naive::distances(&graph, &weights, &[0, other], graph.vertex_count()));
        }

        #[test]
        fn settles_each_vertex_of_a_product_once_and_in_order((graph, weights) in naive::weighted_graph(0..9)) {
            let pair = |vertex: Vertex| (vertex / 3, vertex % 3);
            let (mut search, mut settled) = (Dijkstra::<(u32, u32), u64>::new(), Vec::new());
            search.relax(pair(0), 0);
            while let Some(((high, low), cost)) = search.settle_next() {
                settled.push((i128::from(cost), 3 * high + low));
                for edge in graph.edges(3 * high + low) {
                    search.relax(pair(edge.target), cost + weights[edge.id as usize] as u64);
                }
            }
            prop_assert!(settled.is_sorted_by_key(|(cost, _)| *cost));
            settled.sort_by_key(|(_, vertex)| *vertex);
            let expected = naive::distances(&graph, &weights, &[0], graph.vertex_count()).into_iter().zip(0..);
            prop_assert_eq!(settled, Vec::from_iter(expected.filter_map(|(cost, vertex)| Some((cost?, vertex)))));
        }
    }
}
