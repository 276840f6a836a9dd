//! The least sum to each far end, where nothing else of a route is read.
//!
//! It runs [`Dijkstra`] on the implicit product, and stores neither edges nor parents. The weights are read
//! as they are met, and must be integers from 0 to 2³² − 1. At any other, the search gives up and leaves the
//! seed to a general method.

use std::rc::Rc;

use super::RouteMatcher;
use super::cursor::RouteCursor;
use super::lazy_dfa::{DfaStateId, KernelId};
use super::measure_reader::MeasureReaders;
use super::product::ImplicitProduct;
use super::request::Request;
use super::rows::RouteSummary;
use super::seeds::Seed;
use super::select::{Budget, SearchResult};
use crate::algo::digraph::NONE;
use crate::algo::dijkstra::Dijkstra;
use crate::algo::sets::NodeMap;
use crate::reach::{Cells, Env, Row};
use crate::storage::{Id, Iter, NO_TERM};
use crate::value::Number;

impl<'a> RouteMatcher<'a> {
    /// The rows of one seed, for a `MATCH` whose only measure is to be least. `None` if the weights do not
    /// allow it.
    pub(super) fn by_least_sums(
        self: &Rc<Self>,
        request: &Rc<Request>,
        seed: &Seed,
        budget: &Budget,
    ) -> SearchResult<Option<Iter<'a, SearchResult<Cells<'a>>>>> {
        let route = &self.routes[0];
        let (near, far) = (route.ends[request.near], route.ends[1 - request.near]);
        let cache = route.cache_from(&self.searcher, request.near);
        let search = LeastSums {
            implicit: &mut cache.implicit.borrow_mut(),
            readers: &self.readers,
            row: &seed.row,
            budget,
        };
        let env = route.registers.env(&seed.row, seed.row[near]);
        let Some(mut ends) = search.run(seed.starts.iter().map(|row| row[near]), &env)? else {
            return Ok(None);
        };
        if seed.row[far] != NO_TERM {
            ends.retain(|end| end.node == seed.row[far]);
        } else if far >= self.call.columns() {
            ends = Vec::from_iter(ends.into_iter().min_by_key(|end| end.total));
        }
        // Ends at one distance come in the order of their terms, whichever the queue gave first.
        ends.chunk_by_mut(|a, b| a.distance == b.distance)
            .for_each(|ties| ties.sort_unstable_by_key(|end| end.node));
        budget.answered_by("Dijkstra's search");
        let summaries = ends.into_iter().map(|end| RouteSummary {
            ends: [seed.row[near], end.node],
            total: end.total,
            count: 1,
        });
        Ok(Some(self.rows_of_summaries(request, seed.row.clone(), summaries.collect(), budget)))
    }
}

/// One search.
struct LeastSums<'s, 'a> {
    implicit: &'s mut ImplicitProduct<'a>,
    readers: &'s MeasureReaders<'a>,
    row: &'s Row,
    budget: &'s Budget,
}

/// A far end with its least sum, without and with what the node itself adds.
struct SettledEnd {
    node: Id,
    distance: u64,
    total: u64,
}

impl LeastSums<'_, '_> {
    /// Each far end, nearest first. `None` if it meets a weight that it cannot take.
    fn run(mut self, starts: impl Iterator<Item = Id>, env: &Env) -> SearchResult<Option<Vec<SettledEnd>>> {
        let (mut dijkstra, kernel) = (Dijkstra::<(Id, DfaStateId), u64>::new(), self.implicit.dfa.start(env));
        for start in starts {
            match self.implicit.enter(kernel, start, self.budget)? {
                NONE => (),
                state => dijkstra.relax((start, state), 0),
            }
        }
        let (mut ends, mut has_ended) = (Vec::new(), NodeMap::default());
        // The steps from one vertex and those that are taken right after them, each with the sum after it.
        let (mut steps, mut totals, mut second_steps, mut second_totals) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        while let Some(((node, state), distance)) = dijkstra.settle_next() {
            self.implicit.find_steps(node, state, self.budget)?;
            std::mem::swap(&mut steps, &mut self.implicit.found);
            self.implicit.spend_on(state, steps.len(), self.budget)?;
            // The first time at an end is the lightest, since what its last node adds is the same each time.
            if self.implicit.dfa.states[state as usize].accepts && has_ended.get(node) == 0 {
                has_ended.set(node, 1);
                let mut total = [distance];
                if !self.add_weights(&[(RouteCursor { node, ..RouteCursor::NOTHING }, 0)], &mut total)? {
                    return Ok(None);
                }
                ends.push(SettledEnd { node, distance, total: total[0] });
            }
            totals.clear();
            totals.resize(steps.len(), distance);
            if !self.add_weights(&steps, &mut totals)? {
                return Ok(None);
            }
            // A node that stands for an edge, as in `^:from/:to`, has one step on, and needs no place in the
            // queue.
            for (&(step, kernel), &total) in steps.iter().zip(&totals) {
                let state = self.implicit.enter(kernel, step.next, self.budget)?;
                match self.implicit.only_step(step.next, state) {
                    Some(step) => {
                        second_steps.push(step);
                        second_totals.push(total);
                    }
                    None if state != NONE => dijkstra.relax((step.next, state), total),
                    None => (),
                }
            }
            if !self.add_weights(&second_steps, &mut second_totals)? {
                return Ok(None);
            }
            for ((step, kernel), total) in second_steps.drain(..).zip(second_totals.drain(..)) {
                match self.implicit.enter(kernel, step.next, self.budget)? {
                    NONE => (),
                    state => dijkstra.relax((step.next, state), total),
                }
            }
        }
        Ok(Some(ends))
    }

    /// Adds the weight of each step to its total. Says whether all are weights that this search can take.
    #[inline]
    fn add_weights(&mut self, steps: &[(RouteCursor, KernelId)], totals: &mut [u64]) -> SearchResult<bool> {
        let (mut totals, mut fits) = (totals.iter_mut(), true);
        let positions = steps.iter().map(|(step, _)| std::slice::from_ref(step));
        self.readers.measure(0, positions, self.row, self.budget, |number| {
            match (self.readers.numbers.borrow()[number as usize], totals.next()) {
                (Number::Exact { units: units @ 0..=0xFFFF_FFFF, is_decimal: false, .. }, Some(total)) => {
                    *total += units as u64
                }
                _ => fits = false,
            }
        })?;
        Ok(fits)
    }
}
