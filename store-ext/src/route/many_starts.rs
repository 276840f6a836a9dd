//! The lengths of the shortest routes from many starts, by [`MultiSourceBfs`].
//!
//! The starts come in batches. Each batch builds one product, and its passes of 64 starts run on all cores.

use std::iter::{from_fn, once};
use std::rc::Rc;

use super::RouteMatcher;
use super::call::Repeats;
use super::product::{Goals, Product};
use super::request::Request;
use super::rows::RouteSummary;
use super::seeds::Seed;
use super::select::{Budget, SearchResult};
use crate::algo::digraph::SOURCE;
use crate::algo::multi_source_bfs::{GoalsReached, MultiSourceBfs, SOURCES_PER_PASS};
use crate::algo::parallel::{self, WORTH_A_THREAD};
use crate::reach::Cells;
use crate::storage::{Iter, NO_TERM};

/// A batch holds about this many results at most.
const RESULTS_PER_BATCH: usize = 1 << 23;

impl<'a> RouteMatcher<'a> {
    /// The rows of seeds that differ only in their starts, and whose far end is free.
    ///
    /// Batches start small and grow, so that the first rows come early.
    pub(super) fn by_multi_source_bfs(
        self: &Rc<Self>,
        request: Rc<Request>,
        mut seeds: Iter<'a, Seed>,
        budget: Budget,
    ) -> Iter<'a, SearchResult<Cells<'a>>> {
        let (this, mut passes) = (Rc::clone(self), 1);
        let batches = from_fn(move || {
            let batch: Vec<_> = seeds.by_ref().take(passes * SOURCES_PER_PASS).collect();
            let row = batch.first()?.row.clone();
            budget.renew();
            Some(match this.lengths_from(&request, &batch, &budget) {
                Ok((summaries, vertices)) => {
                    let fitting = RESULTS_PER_BATCH / summaries.len().max(vertices).div_ceil(passes).max(1);
                    passes = fitting.clamp(1, (4 * passes).min(1 << 12));
                    this.rows_of_summaries(&request, row, summaries, &budget)
                }
                Err(stop) => Box::new(once(Err(stop))),
            })
        });
        Box::new(batches.flatten())
    }

    /// The lengths for one batch, and the number of vertices of its product.
    fn lengths_from(
        &self,
        request: &Request,
        seeds: &[Seed],
        budget: &Budget,
    ) -> SearchResult<(Vec<RouteSummary>, usize)> {
        let (route, most_steps) = (&self.routes[0], request.clauses.most_steps[0]);
        let (near, far) = (route.ends[request.near], route.ends[1 - request.near]);
        let mut product = Product::new(&route.cache_from(&self.searcher, request.near).implicit, Goals::Each);
        product.source(
            seeds.iter().map(|seed| seed.row[near]),
            &route.registers.env(&seeds[0].row, NO_TERM),
            budget,
        )?;
        product.expand_all(most_steps, budget)?;

        let (graph, control) = (&product.graph, self.searcher.graph.control());
        let passes: Vec<_> = graph.edges(SOURCE).chunks(SOURCES_PER_PASS).collect();
        let lists_ends = self.call.is_read[far] || self.call.repeats == Repeats::Listed;
        let is_small = ((passes.len() * graph.edge_count()) as u64) < WORTH_A_THREAD;
        let threads = if is_small { 1 } else { self.searcher.settings.threads() };
        // A distance counts the edge to the goal as well as the steps.
        let max_distance = most_steps.saturating_add(1);
        let found = parallel::map(
            threads,
            passes.len(),
            || MultiSourceBfs::new(graph),
            |search, pass| {
                search.pass(passes[pass].iter().map(|start| start.target), max_distance, lists_ends, || {
                    control.halted()
                })
            },
        );
        budget.check()?;
        budget.answered_by("bit-parallel passes");
        let cursors = product.cursors.borrow();
        let summaries = passes.iter().zip(found).flat_map(|(starts, found)| {
            let cursors = &cursors;
            found.into_iter().map(move |GoalsReached { source, goal, distance, count }| RouteSummary {
                ends: [cursors[starts[source].id as usize].next, if lists_ends { goal } else { NO_TERM }],
                total: distance - 1,
                count,
            })
        });
        Ok((summaries.collect(), graph.vertex_count()))
    }
}
