//! Rows that give both ends and share one of them get one search between them.
//!
//! A search by weights reads all that its start leads to, so finding every end costs no more than finding one.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::rows::{Candidates, Rows};
use super::{Request, RouteMatcher, Seed};
use crate::path::{Mode, Ranking};
use crate::reach::Optimization;
use crate::reach::{Cells, Row};
use crate::route::select::{Budget, Choice, Group, Result};
use crate::storage::{Iter, NO_TERM};

/// With more routes than this for each end, a search toward one end is far smaller.
const FEW_ROUTES: u64 = 4;

#[derive(Default)]
pub(super) struct Spread {
    last_row: Option<Row>,
    found: Option<Found>,
}

/// What was found for a row without its far end.
struct Found {
    row: Row,
    request: Rc<Request>,
    candidates: Candidates,
    by_end: FxHashMap<Group, Vec<Choice>>,
}

impl<'a> RouteMatcher<'a> {
    pub(super) fn rows_from_a_shared_search(
        self: &Rc<Self>,
        request: &Request,
        seed: &Seed,
        budget: &Budget,
    ) -> Result<Option<Iter<'a, Result<Cells<'a>>>>> {
        let (ends, selector) = (self.routes[0].ends, self.selector());
        let applies = self.searcher.settings.uses(Optimization::Condensation)
            && selector.ranking == Ranking::Objectives
            && selector.count <= FEW_ROUTES
            && !request.is_joint
            && self.call.pattern.routes[0].mode == Mode::Walk
            && request.terms.constraints.is_empty()
            && ends[0] != ends[1]
            && ends.iter().all(|end| seed.row[*end] != NO_TERM);
        if !applies {
            return Ok(None);
        }
        let without_far_end = |row: &Row, near: usize| {
            let mut row = row.clone();
            row[ends[1 - near]] = NO_TERM;
            row
        };
        let Spread { last_row, found } = &mut *self.spread.borrow_mut();
        let last = last_row.replace(seed.row.clone());
        if found.as_ref().is_none_or(|found| found.row != without_far_end(&seed.row, found.request.near)) {
            let is_shared = |near: &usize| {
                last.as_ref()
                    .is_some_and(|last| without_far_end(last, *near) == without_far_end(&seed.row, *near))
            };
            let mut sides =
                (0..if self.can_turn() { 2 } else { 1 }).filter(|near| ends[1 - near] < self.call.columns());
            let Some(near) = sides.find(is_shared) else { return Ok(None) };
            let (row, request) = (
                without_far_end(&seed.row, near),
                Rc::new(Request { near, is_shared: true, ..request.clone() }),
            );
            let (candidates, mut choices) =
                self.search(&request, Seed { row: row.clone(), starts: vec![row.clone()] }, budget)?;
            let mut by_end = FxHashMap::<_, Vec<_>>::default();
            choices.try_for_each(|choice| {
                choice.map(|choice| by_end.entry(choice.group).or_default().push(choice))
            })?;
            *found = Some(Found { row, request, candidates, by_end });
        }
        Ok(found.as_ref().map(|Found { request, candidates, by_end, .. }| {
            let choices = by_end.get(&seed.row[ends[1 - request.near]]).cloned().unwrap_or_default();
            Rows::new(Rc::clone(self), Rc::clone(request), candidates.clone(), budget.clone())
                .of(Box::new(choices.into_iter().map(Ok)))
        }))
    }
}
