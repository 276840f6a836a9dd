//! Multi-source breadth-first search (MS-BFS; Then and others, 2014): the distances from 64 sources in one
//! pass.
//!
//! Each vertex has a word with a bit for each source. Sources that reach a vertex at the same level share the
//! scan of its edges. A pass takes O(V + E) if all do, and at worst as long as 64 searches.

use super::digraph::Vertex;

pub(crate) const SOURCES_PER_PASS: usize = u64::BITS as usize;

/// The memory for passes over one graph. The caller drives a pass, level by level.
#[derive(Default)]
pub(crate) struct MultiSourceBfs {
    /// For each vertex, the sources that have reached it, and those that did so in the present level.
    masks: Vec<[u64; 2]>,
    touched: Vec<Vertex>,
    reached: Vec<Vertex>,
    frontier: Vec<(Vertex, u64)>,
}

impl MultiSourceBfs {
    /// Starts a pass on a graph with so many vertices. Each source comes with its bit.
    pub fn start(&mut self, vertices: usize, sources: impl Iterator<Item = (Vertex, u64)>) {
        self.touched.drain(..).for_each(|vertex| self.masks[vertex as usize] = [0; 2]);
        self.masks.resize(vertices, [0; 2]);
        self.frontier.clear();
        for (source, bit) in sources {
            self.masks[source as usize][0] |= bit;
            self.frontier.push((source, bit));
            self.touched.push(source);
        }
    }

    /// The vertices of the present level, each with the sources that first reach it there.
    pub fn frontier(&self) -> &[(Vertex, u64)] {
        &self.frontier
    }

    /// Goes on to the next level.
    pub fn advance<'g>(&mut self, targets: impl Fn(Vertex) -> &'g [Vertex]) {
        let masks = &mut self.masks[..];
        for (vertex, mask) in self.frontier.drain(..) {
            for &target in targets(vertex) {
                let [seen, new] = &mut masks[target as usize];
                if mask & !*seen != 0 {
                    self.reached.extend((*new == 0).then_some(target));
                    self.touched.extend((*seen == 0).then_some(target));
                    (*new, *seen) = (*new | mask & !*seen, *seen | mask);
                }
            }
        }
        let level =
            self.reached.drain(..).map(|vertex| (vertex, std::mem::take(&mut masks[vertex as usize][1])));
        self.frontier.extend(level);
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
            passes in vec(vec(0..naive::GOALS[0], 1..=SOURCES_PER_PASS), 2),
        ) {
            let (mut search, vertices) = (MultiSourceBfs::default(), graph.vertex_count());
            let targets = |vertex| graph.edges(vertex).iter().map(|edge| edge.target).collect();
            let targets: Vec<Vec<Vertex>> = (0..vertices as Vertex).map(targets).collect();
            // The second pass also shows that the first has been cleared.
            for sources in passes {
                search.start(vertices, sources.iter().enumerate().map(|(bit, source)| (*source, 1 << bit)));
                let mut found = vec![vec![None; vertices]; sources.len()];
                for distance in 0..vertices as i128 {
                    for &(vertex, mask) in search.frontier() {
                        for source in (0..sources.len()).filter(|source| mask >> source & 1 == 1) {
                            prop_assert!(found[source][vertex as usize].replace(distance).is_none());
                        }
                    }
                    search.advance(|vertex| &targets[vertex as usize]);
                }
                let expected = sources.iter().map(|source| naive::distances(&graph, &ones, &[*source], vertices));
                prop_assert_eq!(found, expected.collect::<Vec<_>>());
            }
        }
    }
}
