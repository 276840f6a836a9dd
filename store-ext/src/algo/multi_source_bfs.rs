//! Multi-source breadth-first search (MS-BFS; Then and others, 2014): the distances from 64 sources in one
//! pass.
//!
//! Each vertex has a word with a bit for each source. Sources that reach a vertex at the same level share the
//! scan of its edges. A pass takes O(V + E) if all do, and at worst as long as 64 searches.

use super::digraph::{Digraph, GoalId, NONE, Vertex};

pub(crate) const SOURCES_PER_PASS: usize = u64::BITS as usize;

/// `count` goals lie at this distance from a source.
pub(crate) struct GoalsReached {
    /// Its index among the sources of the pass.
    pub source: usize,
    /// [`NONE`] if the goals were only counted.
    pub goal: GoalId,
    pub distance: u64,
    pub count: u64,
}

/// The memory for passes over one graph. A pass clears only what it has touched.
pub(crate) struct MultiSourceBfs<'g> {
    graph: &'g Digraph,
    /// For each vertex, the sources that have reached it, and those that did so in the present level.
    masks: Vec<[u64; 2]>,
}

impl<'g> MultiSourceBfs<'g> {
    pub fn new(graph: &'g Digraph) -> Self {
        Self { graph, masks: vec![[0; 2]; graph.vertex_count()] }
    }

    /// The goals within `max_distance` edges of each source, nearest first. They are listed one by one if
    /// `lists_goals`, and otherwise counted for each source and distance.
    ///
    /// It takes up to [`SOURCES_PER_PASS`] sources, none of them a goal. Before each level it asks whether it
    /// `must_stop`, and then returns what it has.
    pub fn pass(
        &mut self,
        sources: impl Iterator<Item = Vertex>,
        max_distance: u64,
        lists_goals: bool,
        must_stop: impl Fn() -> bool,
    ) -> Vec<GoalsReached> {
        let (graph, masks) = (self.graph, &mut self.masks[..]);
        let (mut frontier, mut touched, mut found) = (Vec::<(Vertex, u64)>::new(), Vec::new(), Vec::new());
        for (bit, source) in sources.enumerate() {
            masks[source as usize][0] |= 1 << bit;
            frontier.push((source, 1 << bit));
            touched.push(source);
        }
        let mut reached = Vec::new();
        for distance in (1..=max_distance).take_while(|_| !must_stop()) {
            for (vertex, mask) in frontier.drain(..) {
                for edge in graph.edges(vertex) {
                    let [seen, new] = &mut masks[edge.target as usize];
                    if mask & !*seen != 0 {
                        reached.extend((*new == 0).then_some(edge.target));
                        touched.extend((*seen == 0).then_some(edge.target));
                        (*new, *seen) = (*new | mask & !*seen, *seen | mask);
                    }
                }
            }
            let mut counts = [0; SOURCES_PER_PASS];
            for vertex in reached.drain(..) {
                let mut mask = std::mem::take(&mut masks[vertex as usize][1]);
                let Some(goal) = graph.goal_id(vertex) else {
                    frontier.push((vertex, mask));
                    continue;
                };
                while mask != 0 {
                    let source = mask.trailing_zeros() as usize;
                    if lists_goals {
                        found.push(GoalsReached { source, goal, distance, count: 1 })
                    } else {
                        counts[source] += 1
                    }
                    mask &= mask - 1;
                }
            }
            let counted = counts.into_iter().enumerate().filter(|(_, count)| *count > 0);
            found.extend(counted.map(|(source, count)| GoalsReached { source, goal: NONE, distance, count }));
            if frontier.is_empty() {
                break;
            }
        }
        touched.into_iter().for_each(|vertex| masks[vertex as usize] = [0; 2]);
        found
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::algo::digraph::naive;
    use crate::algo::testing::config;

    proptest! {
        #![proptest_config(config(500))]

        #[test]
        fn agrees_with_a_search_from_each_source(
            (graph, ones) in naive::weighted_graph(1..2),
            sources in vec(0..naive::GOALS[0], 1..=SOURCES_PER_PASS),
            max_distance in 0..7_usize,
        ) {
            // The second pass also shows that the first has cleaned up.
            let mut search = MultiSourceBfs::new(&graph);
            for lists_goals in [true, false] {
                let mut expected = Vec::new();
                for (source, vertex) in sources.iter().enumerate() {
                    let distances = naive::distances(&graph, &ones, &[*vertex], max_distance);
                    expected.extend(naive::GOALS.into_iter().filter_map(|goal| {
                        Some((source, if lists_goals { goal } else { NONE }, distances[goal as usize]? as u64))
                    }));
                }
                let found = search.pass(sources.iter().copied(), max_distance as u64, lists_goals, || false);
                let found = found.iter().flat_map(|found| {
                    vec![(found.source, found.goal, found.distance); found.count as usize]
                });
                let mut found: Vec<_> = found.collect();
                found.sort_unstable();
                expected.sort_unstable();
                prop_assert_eq!(found, expected);
            }
        }
    }
}
