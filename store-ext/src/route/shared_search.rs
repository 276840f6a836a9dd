//! One search for many rows that give both ends and agree in one of them.
//!
//! A search by weights reads all that its start leads to, so finding every far end costs no more than finding
//! one. When a row shares an end with the row before, the search runs for all far ends, and its result is
//! kept for the rows that follow.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::RouteMatcher;
use super::request::Request;
use super::rows::{Candidates, RowBuilder};
use super::seeds::Seed;
use super::select::{Budget, Choice, GroupId, SearchResult};
use crate::reach::{Cells, Row};
use crate::storage::{Iter, NO_TERM};

/// What is remembered from one incoming row to the next.
#[derive(Default)]
pub(super) struct SharedSearch {
    last_row: Option<Row>,
    found: Option<SharedResult>,
}

/// The choices for each far end of a row whose own far end was left free.
struct SharedResult {
    row: Row,
    request: Rc<Request>,
    candidates: Candidates,
    by_end: FxHashMap<GroupId, Vec<Choice>>,
}

impl<'a> RouteMatcher<'a> {
    /// The rows of a seed whose ends are both given. `None` if it shares no end with the kept search or the
    /// row before.
    pub(super) fn by_shared_search(
        self: &Rc<Self>,
        request: &Request,
        seed: &Seed,
        budget: &Budget,
    ) -> SearchResult<Option<Iter<'a, SearchResult<Cells<'a>>>>> {
        let ends = self.routes[0].ends;
        let without_far_end = |row: &Row, near: usize| {
            let mut row = row.clone();
            row[ends[1 - near]] = NO_TERM;
            row
        };
        let SharedSearch { last_row, found } = &mut *self.shared_search.borrow_mut();
        let last = last_row.replace(seed.row.clone());
        if found.as_ref().is_none_or(|found| found.row != without_far_end(&seed.row, found.request.near)) {
            let is_shared = |near: &usize| {
                last.as_ref()
                    .is_some_and(|last| without_far_end(last, *near) == without_far_end(&seed.row, *near))
            };
            let mut sides = (0..if self.can_search_backward() { 2 } else { 1 })
                .filter(|near| ends[1 - near] < self.call.columns());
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
            *found = Some(SharedResult { row, request, candidates, by_end });
        }
        Ok(found.as_ref().map(|SharedResult { request, candidates, by_end, .. }| {
            let choices = by_end.get(&seed.row[ends[1 - request.near]]).cloned().unwrap_or_default();
            RowBuilder::new(Rc::clone(self), Rc::clone(request), candidates.clone(), budget.clone())
                .of(Box::new(choices.into_iter().map(Ok)))
        }))
    }
}
