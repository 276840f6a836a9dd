//! The general method for a task: a candidate graph for each request and far end, or one for several ends.

use std::iter::once;
use std::rc::Rc;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::RouteMatcher;
use super::cohort::{Cohort, Demand, Task};
use super::request::Request;
use super::rows::{RouteRow, RowBuilder};
use super::seeds::Seed;
use super::select::{SearchResult, Stop};
use super::stream::{Piece, Pieces, or_stop};
use crate::algo::sets::NodeSet;
use crate::storage::{Id, Iter, NO_TERM};

impl<'a> RouteMatcher<'a> {
    pub(super) fn by_candidate_graphs(
        self: &Rc<Self>,
        cohort: &Rc<Cohort>,
        Task { seed, demands }: Task,
    ) -> Pieces<'a> {
        let mut by_request = IndexMap::<u32, Vec<Demand>, FxBuildHasher>::default();
        demands.into_iter().for_each(|demand| by_request.entry(demand.request).or_default().push(demand));
        let (this, cohort) = (Rc::clone(self), Rc::clone(cohort));
        Box::new(
            by_request
                .into_values()
                .flat_map(move |demands| or_stop(this.for_one_request(&cohort, &seed, demands))),
        )
    }

    /// The rows for demands that differ only in their far ends: from one search for all, or from one for each end.
    fn for_one_request(
        self: &Rc<Self>,
        cohort: &Rc<Cohort>,
        seed: &Seed,
        demands: Vec<Demand>,
    ) -> SearchResult<Pieces<'a>> {
        let request = Rc::clone(&cohort.requests[demands[0].request as usize]);
        let far = self.routes[0].ends[1 - request.near];
        let mut by_end = IndexMap::<Id, SmallVec<[Demand; 1]>, FxBuildHasher>::default();
        demands.into_iter().for_each(|demand| by_end.entry(demand.far).or_default().push(demand));
        if self.suits_shared_search(&request, by_end.len()) {
            let mut ends = NodeSet::default();
            ends.absorb(&Vec::from_iter(by_end.keys().copied()));
            match self.shared_search(&request, &Seed { among: Some(Rc::new(ends)), ..seed.clone() }) {
                Err(Stop::OverBudget) => (),
                rows => {
                    let by_end = FxHashMap::from_iter(by_end);
                    let rows = rows?.flat_map(move |row| {
                        let demands = row.as_ref().ok().and_then(|row| by_end.get(&row.keys[far]).cloned());
                        for_each_demand(row, demands.unwrap_or_default())
                    });
                    return Ok(Box::new(once(Ok(Piece::Rows(Box::new(rows))))));
                }
            }
        }
        let (this, seed, inputs) = (Rc::clone(self), seed.clone(), Rc::clone(&cohort.inputs));
        Ok(Box::new(by_end.into_iter().map(move |(end, demands)| {
            let seed = if end == NO_TERM { seed.clone() } else { seed.with(far, end) };
            let (request, (candidates, choices)) = this.search(&request, &seed, once(end))?;
            let (mut rows, inputs) =
                (RowBuilder::new(Rc::clone(&this), request, candidates).of(choices), Rc::clone(&inputs));
            let rows = std::iter::from_fn(move || {
                Some(for_each_demand(inputs.needs(&demands).then(|| rows.next())??, demands.clone()))
            });
            Ok(Piece::Rows(Box::new(rows.flatten())))
        })))
    }

    /// The rows of one search for several ends. Under `HAVING` it may pass the budget where a search for each end would
    /// not, so it runs to its end before it gives any.
    fn shared_search(
        self: &Rc<Self>,
        request: &Rc<Request>,
        seed: &Seed,
    ) -> SearchResult<Iter<'a, SearchResult<RouteRow>>> {
        let ends = seed.among.iter().flat_map(|ends| ends.members().iter().copied());
        let (request, (candidates, mut choices)) = self.search(request, seed, ends)?;
        if !request.clauses.constraints.is_empty() {
            choices = Box::new(choices.collect::<SearchResult<Vec<_>>>()?.into_iter().map(Ok));
        }
        Ok(RowBuilder::new(Rc::clone(self), request, candidates).of(choices))
    }
}

/// A row once for each incoming row that wants it. An error comes once.
fn for_each_demand(
    row: SearchResult<RouteRow>,
    demands: SmallVec<[Demand; 1]>,
) -> impl Iterator<Item = SearchResult<(u32, RouteRow)>> {
    let times = if row.is_ok() { demands.len() } else { 1 };
    std::iter::repeat_n(row, times)
        .enumerate()
        .map(move |(number, row)| row.map(|row| (demands[number].input, row)))
}
