//! The least sums from 16 starts at once, by [`MultiSourceBellmanFord`].

use super::product::ProductArrays;
use super::search::{Found, Query, Wanted};
use crate::algo::multi_source_bellman_ford::{FAR, LANES, MultiSourceBellmanFord, WeightedGraph};
use crate::algo::parallel;
use crate::algo::radix_heap::Cost;
use crate::algo::sets::NodeMap;
use crate::storage::{Control, Id, NO_TERM};

/// A pass gives up after the work of so many sweeps over all edges. Dijkstra's search is then the quicker.
const MOST_SWEEPS: usize = 12;

/// A complete product with one sum, whose weights fit a lane.
pub(super) struct Sweeps<'g, C> {
    arrays: &'g ProductArrays<C>,
    weights: Vec<u32>,
    heaviest: u32,
    /// The nodes at which a route may end, and for each its place among them plus one.
    nodes: Vec<Id>,
    places: NodeMap,
}

fn narrow<C: Cost>(cost: C) -> u32 {
    cost.signed().min(FAR.into()) as u32
}

impl<'g, C: Cost> Sweeps<'g, C> {
    /// `None` if a weight is too large.
    pub fn new(arrays: &'g ProductArrays<C>) -> Option<Self> {
        let weights = Vec::from_iter(arrays.weights[0].iter().map(|weight| narrow(*weight)));
        let heaviest = weights.iter().fold(0, |most, weight| most.max(*weight));
        let (mut nodes, mut places) = (Vec::new(), NodeMap::default());
        for &node in &arrays.ends {
            if node != NO_TERM && places.get(node) == 0 {
                nodes.push(node);
                places.set(node, nodes.len() as u32);
            }
        }
        (heaviest < FAR).then_some(Self { arrays, weights, heaviest, nodes, places })
    }

    /// Runs queries that have no limit, and are not for just any end. Their ends come in no order of cost. `None` if it
    /// gives up, a sum outgrows its lane, or the query halts.
    pub fn run(&self, queries: &[Query], threads: usize, control: &Control) -> Option<Vec<Found<C>>> {
        // The first pass shows whether the graph suits.
        let (first, rest) = queries.split_at(queries.len().min(LANES));
        let mut found = self.pass(&mut MultiSourceBellmanFord::default(), first, control)?;
        let passes = Vec::from_iter(rest.chunks(LANES));
        let run = |search: &mut _, pass: usize| self.pass(search, passes[pass], control);
        for some in parallel::map(threads, passes.len(), Default::default, run) {
            found.extend(some?);
        }
        Some(found)
    }

    fn pass(
        &self,
        search: &mut MultiSourceBellmanFord,
        queries: &[Query],
        control: &Control,
    ) -> Option<Vec<Found<C>>> {
        let ProductArrays { spans, targets, ends, .. } = self.arrays;
        let sources = queries.iter().enumerate().flat_map(|(lane, query)| {
            query.starts.iter().map(move |start| (*start, lane, narrow(self.arrays.own(*start)[0])))
        });
        sources.clone().all(|(.., own)| own < FAR).then_some(())?;
        search.start(spans.len(), sources);
        let (graph, size) =
            (WeightedGraph { spans, targets, weights: &self.weights }, spans.len() + targets.len());
        let mut left = MOST_SWEEPS * size;
        while let work @ 1.. = search.sweep(&graph) {
            left = left.checked_sub(work + spans.len() / 4).filter(|_| !control.halted())?;
        }
        // A sum that came to `FAR` would have been lost.
        let farthest = search.distances().as_flattened().iter().fold(0, |most, own| most.max(own % FAR));
        (farthest + self.heaviest < FAR).then_some(())?;

        let mut least = vec![[FAR; LANES]; self.nodes.len()];
        for (node, own) in ends.iter().zip(search.distances()).filter(|(node, _)| **node != NO_TERM) {
            let least = &mut least[self.places.get(*node) as usize - 1];
            *least = std::array::from_fn(|lane| least[lane].min(own[lane]));
        }
        let found = queries.iter().enumerate().map(|(lane, query)| {
            let mut found = Found { work: size, ..Found::new() };
            let mut add = |node: Id, distance: u32| {
                if distance < FAR {
                    found.nodes.push(node);
                    found.costs[0].push(distance.into());
                }
            };
            match &query.wanted {
                Wanted::AllBut(other) => {
                    let ends = self.nodes.iter().zip(&least).filter(|(node, _)| *node != other);
                    ends.for_each(|(node, least)| add(*node, least[lane]));
                }
                Wanted::Among(nodes) => nodes.iter().for_each(|node| {
                    let least = least.get((self.places.get(*node) as usize).wrapping_sub(1));
                    add(*node, least.map_or(FAR, |least| least[lane]));
                }),
                Wanted::Any => unreachable!("a search for any end is not run in a pass"),
            }
            found
        });
        Some(found.collect())
    }
}
