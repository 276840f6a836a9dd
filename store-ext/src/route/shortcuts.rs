//! Fast paths for one best walk in each group, of which only the ends and one total are read.

use std::iter::{from_fn, once};
use std::rc::Rc;

use super::lightest::Lightest;
use super::passes::STARTS_PER_PASS;
use super::rows::Summary;
use super::{FEW_ROUNDS, Request, RouteMatcher, Seed};
use crate::path::{Aim, Measure, Mode};
use crate::reach::Optimization;
use crate::reach::{Cells, Register, Row};
use crate::route::select::{Budget, Result};
use crate::storage::{Iter, NO_TERM};

/// A round of passes holds about this many results at most.
const RESULTS_PER_ROUND: usize = 1 << 23;

impl<'a> RouteMatcher<'a> {
    fn reads_only_totals(&self, request: &Request) -> bool {
        let selector = self.selector();
        !request.is_joint
            && selector.count == 1
            && !selector.whole_ranks
            && self.call.pattern.routes[0].mode == Mode::Walk
            && self.route_columns[0].is_none()
            && request.terms.constraints.is_empty()
            && self.way(0, request.near).walker.borrow().subsets.moves.most_rounds <= FEW_ROUNDS
    }

    /// Whether the searches of a row differ only in their starts, and give nothing but lengths.
    pub(super) fn can_share_passes(&self, request: &Request, row: &Row) -> bool {
        let route = &self.routes[0];
        self.searcher.settings.uses(Optimization::BitParallel)
            && route.ends.iter().all(|end| row[*end] == NO_TERM && *end < self.call.columns())
            && route.ends[0] != route.ends[1]
            && route.registers.0.iter().all(|register| matches!(register, Register::Input(_)))
            && self.reads_only_totals(request)
            && self.call.pattern.objectives().next().is_none()
            && request.terms.formulas.iter().all(|form| self.gauges.is_only_length(form))
    }

    /// Rounds start small, so that the first rows come early.
    pub(super) fn in_passes(
        self: &Rc<Self>,
        request: Rc<Request>,
        mut seeds: Iter<'a, Seed>,
        budget: Budget,
    ) -> Iter<'a, Result<Cells<'a>>> {
        let (this, mut passes) = (Rc::clone(self), 1);
        let rounds = from_fn(move || {
            let round: Vec<_> = seeds.by_ref().take(passes * STARTS_PER_PASS).collect();
            let row = round.first()?.row.clone();
            budget.renew();
            Some(match this.lengths_from(&request, &round, &budget) {
                Ok((summaries, vertices)) => {
                    let fitting = RESULTS_PER_ROUND / summaries.len().max(vertices).div_ceil(passes).max(1);
                    passes = fitting.clamp(1, (4 * passes).min(1 << 12));
                    this.rows_of_summaries(&request, row, summaries, &budget)
                }
                Err(stop) => Box::new(once(Err(stop))),
            })
        });
        Box::new(rounds.flatten())
    }

    /// The rows of one search, if the only measure is a sum that is to be least, and its weights allow.
    pub(super) fn by_least_sums(
        self: &Rc<Self>,
        request: &Rc<Request>,
        seed: &Seed,
        budget: &Budget,
    ) -> Result<Option<Iter<'a, Result<Cells<'a>>>>> {
        let (pattern, route) = (&self.call.pattern, &self.routes[0]);
        let rises_with_the_sum = |(number, aim): (usize, Aim)| {
            let form = &request.terms.formulas[number];
            aim == Aim::Minimize
                && form.constant.is_finite()
                && matches!(form.factors[..], [(_, factor)] if factor.to_f64() > 0.0)
        };
        let applies = self.searcher.settings.uses(Optimization::LazyRoutes)
            && matches!(
                pattern.measures[..],
                [Measure::Length(_) | Measure::OnNodes(..) | Measure::OnEdges(..)]
            )
            && pattern.objectives().map(rises_with_the_sum).eq([true])
            && request.terms.most_steps[0] == u64::MAX
            && self.reads_only_totals(request);
        if !applies {
            return Ok(None);
        }
        let (way, near, far) =
            (self.way(0, request.near), route.ends[request.near], route.ends[1 - request.near]);
        let search = Lightest {
            walker: &mut way.walker.borrow_mut(),
            gauges: &self.gauges,
            measure: 0,
            row: &seed.row,
            budget,
        };
        let env = route.registers.env(&seed.row, seed.row[near]);
        let Some(mut ends) = search.search(seed.starts.iter().map(|row| row[near]), &env)? else {
            return Ok(None);
        };
        if seed.row[far] != NO_TERM {
            ends.retain(|(end, _)| *end == seed.row[far]);
        } else if far >= self.call.columns() {
            ends = Vec::from_iter(ends.into_iter().min_by_key(|(_, total)| *total));
        }
        budget.answered_by("Dijkstra's search");
        let summaries =
            ends.into_iter().map(|(end, total)| Summary { ends: [seed.row[near], end], total, count: 1 });
        Ok(Some(self.rows_of_summaries(request, seed.row.clone(), summaries.collect(), budget)))
    }
}
