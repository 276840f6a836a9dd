//! [`MatchRows`]: the rows of a `MATCH` for a batch of incoming rows, found as they are asked for.

use std::iter::{empty, once};
use std::rc::Rc;

use super::RouteMatcher;
use super::cohort::{Cohort, ColumnRole, Inputs, Task};
use super::request::Request;
use super::rows::RouteRow;
use super::select::SearchResult;
use super::table::{MatchBatch, RouteTable};
use crate::storage::{Id, Iter};

/// Some of the answer for a cohort.
pub(super) enum Piece<'a> {
    Table(RouteTable),
    /// Rows that are made one by one, each with its incoming row. They are read or dropped before the next piece is
    /// asked for.
    Rows(Iter<'a, SearchResult<(u32, RouteRow)>>),
    /// A task that a fast path leaves to the general method.
    Open(Task),
}

pub(super) type Pieces<'a> = Iter<'a, SearchResult<Piece<'a>>>;

/// The pieces, or the reason why there are none.
pub(super) fn or_stop<'a>(pieces: SearchResult<Pieces<'a>>) -> Pieces<'a> {
    pieces.unwrap_or_else(|stop| Box::new(once(Err(stop))))
}

pub(crate) struct MatchRows<'a> {
    matcher: Rc<RouteMatcher<'a>>,
    inputs: Rc<Inputs>,
    /// The cohorts that are left, once the rows have been sorted into them.
    cohorts: Option<std::vec::IntoIter<Cohort>>,
    /// The present cohort, and what is left of it. The last pieces come first.
    cohort: Option<Rc<Cohort>>,
    pieces: Vec<Pieces<'a>>,
    rows: Iter<'a, SearchResult<(u32, RouteRow)>>,
    /// A table that has to wait for the rows before it.
    held: Option<RouteTable>,
}

impl<'a> RouteMatcher<'a> {
    /// Whether the value that an incoming row has in a column of the call makes any difference.
    pub fn takes(&self, column: usize) -> bool {
        self.roles[column] != ColumnRole::Unused
    }

    /// The rows whose ends and result variables agree with each of `len` incoming rows. Those are given by the columns
    /// that it [takes](Self::takes). The rows of an earlier call must have been dropped.
    pub fn rows(self: &Rc<Self>, columns: Vec<(usize, Vec<Id>)>, len: usize) -> MatchRows<'a> {
        MatchRows {
            matcher: Rc::clone(self),
            inputs: Rc::new(Inputs::new(&self.template, columns, len)),
            cohorts: None,
            cohort: None,
            pieces: Vec::new(),
            rows: Box::new(empty()),
            held: None,
        }
    }
}

impl MatchRows<'_> {
    /// The next rows. It looks for no more than are `wanted`, but gives all that a search has found on the way.
    ///
    /// An error ends them, and is latched in the query's control.
    pub fn next(&mut self, wanted: usize) -> Option<MatchBatch> {
        let table = self.next_table(wanted).transpose();
        let batch = table.map(|table| {
            table.and_then(|table| match self.request() {
                Some(request) => self.matcher.finish(table, request),
                None => unreachable!("a table comes of a cohort"),
            })
        });
        self.matcher.findings.note_methods(self.matcher.budget.methods());
        batch?.map_err(|stop| self.matcher.fail(stop, self.request())).ok()
    }

    /// Says that an incoming row needs no more routes. It may still get some.
    pub fn settle(&self, input: u32) {
        self.inputs.settled[input as usize].set(true);
    }

    fn request(&self) -> Option<&Request> {
        self.cohort.as_ref().map(|cohort| &*cohort.requests[0])
    }

    /// The next rows, all of the present cohort.
    pub(super) fn next_table(&mut self, wanted: usize) -> SearchResult<Option<RouteTable>> {
        if self.held.is_some() {
            return Ok(self.held.take());
        }
        let (matcher, mut table) = (&self.matcher, self.matcher.table());
        while table.len() < wanted {
            matcher.budget.check()?;
            if let Some((input, row)) = self.rows.next().transpose()? {
                matcher.push_row(&mut table, input, row);
                continue;
            }
            self.rows = Box::new(empty());
            let (Some(pieces), Some(cohort)) = (self.pieces.last_mut(), &self.cohort) else {
                if table.len() > 0 {
                    break;
                }
                if self.cohorts.is_none() {
                    self.cohorts = Some(matcher.cohorts(&self.inputs)?.into_iter());
                }
                let Some(cohort) = self.cohorts.as_mut().and_then(Iterator::next) else { return Ok(None) };
                self.pieces.push(matcher.answer(self.cohort.insert(Rc::new(cohort))));
                continue;
            };
            match pieces.next().transpose()? {
                None => drop(self.pieces.pop()),
                Some(Piece::Rows(rows)) => self.rows = rows,
                Some(Piece::Open(task)) => self.pieces.push(matcher.by_candidate_graphs(cohort, task)),
                Some(Piece::Table(whole)) if whole.len() == 0 => (),
                Some(Piece::Table(whole)) if table.len() == 0 => return Ok(Some(whole)),
                Some(Piece::Table(whole)) => {
                    self.held = Some(whole);
                    break;
                }
            }
        }
        Ok(Some(table))
    }
}
