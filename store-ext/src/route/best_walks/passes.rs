//! The lengths of the shortest walks from 64 starts at once, by [`MultiSourceBfs`].

use super::product::ProductArrays;
use super::search::{Found, Query, Rules, Wanted};
use crate::algo::multi_source_bfs::{MultiSourceBfs, SOURCES_PER_PASS};
use crate::algo::radix_heap::Cost;
use crate::algo::sets::NodeMap;
use crate::storage::{Id, NO_TERM};

/// The memory for the passes of one thread.
#[derive(Default)]
pub(super) struct Passes {
    search: MultiSourceBfs,
    /// The nodes that have a word of their own in `open`, and for each its place plus one.
    nodes: Vec<Id>,
    places: NodeMap,
    /// A bit for each search that still wants a node.
    open: Vec<u64>,
}

impl Passes {
    /// The word of a node. If it has none yet, that starts as `default`.
    #[inline]
    fn open(&mut self, node: Id, default: u64) -> &mut u64 {
        if self.places.get(node) == 0 {
            self.nodes.push(node);
            self.open.push(default);
            self.places.set(node, self.open.len() as u32);
        }
        &mut self.open[self.places.get(node) as usize - 1]
    }

    /// Runs up to [`SOURCES_PER_PASS`] queries, none of them for just any end, on a complete product whose edges all
    /// have this `weight`. If the query halts, it gives what it has.
    pub fn run<C: Cost>(
        &mut self,
        arrays: &ProductArrays<C>,
        weight: C,
        rules: &Rules<'_, C>,
        queries: &[Query],
    ) -> Vec<Found<C>> {
        self.nodes.drain(..).for_each(|node| self.places.set(node, 0));
        self.open.clear();
        let bits = || queries.iter().enumerate().map(|(source, query)| (1_u64 << source, query));
        let for_all = bits()
            .filter(|(_, query)| matches!(query.wanted, Wanted::AllBut(_)))
            .fold(0, |all, (bit, _)| all | bit);
        let mut missing = if for_all == 0 { 0 } else { usize::MAX / 2 };
        for (bit, query) in bits() {
            match &query.wanted {
                Wanted::AllBut(NO_TERM) | Wanted::Any => (),
                Wanted::AllBut(node) => *self.open(*node, for_all) &= !bit,
                Wanted::Among(nodes) => nodes.iter().for_each(|node| {
                    let open = self.open(*node, for_all);
                    missing += usize::from(*open & bit == 0);
                    *open |= bit;
                }),
            }
        }
        let sources = bits().flat_map(|(bit, query)| query.starts.iter().map(move |start| (*start, bit)));
        let mut search = std::mem::take(&mut self.search);
        search.start(arrays.vertices.len(), sources);
        let loosest = queries.iter().map(|query| query.loosest[0]).max().unwrap_or(0);
        let (mut found, mut cost, mut work) =
            (Vec::from_iter(queries.iter().map(|_| Found::new())), C::ZERO, 0);
        while !search.frontier().is_empty() && !rules.control.halted() {
            let mut counts = [0; SOURCES_PER_PASS];
            for &(vertex, mask) in search.frontier() {
                work += mask.count_ones() as usize * (1 + arrays.edges(vertex).len());
                let node = arrays.ends[vertex as usize];
                if node == NO_TERM || for_all == 0 && self.places.get(node) == 0 {
                    continue;
                }
                let open = self.open(node, for_all);
                let mut arrived = mask & *open;
                *open &= !mask;
                missing -= arrived.count_ones() as usize;
                while arrived != 0 {
                    let source = arrived.trailing_zeros() as usize;
                    if rules.counts {
                        counts[source] += 1
                    } else {
                        found[source].add_end(rules, node, cost, 1)
                    }
                    arrived &= arrived - 1;
                }
            }
            let counted = found.iter_mut().zip(counts).filter(|(_, count)| *count > 0);
            counted.for_each(|(found, count)| found.add_end(rules, NO_TERM, cost, count));
            cost = cost + weight;
            if missing == 0 || cost.signed() > loosest {
                break;
            }
            search.advance(|vertex| &arrays.targets[arrays.edges(vertex)]);
        }
        self.search = search;
        found.iter_mut().for_each(|found| found.work = work / queries.len());
        found
    }
}
