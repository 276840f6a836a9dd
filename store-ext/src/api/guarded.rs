//! The iterator around all results. No row, boolean or end of results leaves before the query's
//! [`Control`] has been checked, and the query's report is completed when they end.

use std::sync::Arc;

use spareval::{QueryResults, QuerySolutionIter, QueryTripleIter};

use super::Evaluated;
use crate::storage::Control;

/// What the results of one query are watched with.
pub(super) struct Guard<'a> {
    pub control: Arc<Control>,
    /// The stack that is enough for the query, whose operators nest as deep as its text.
    pub stack: usize,
    /// Is called once the results have ended or are dropped, with whether they ended well and were empty.
    pub on_end: Option<Box<dyn FnOnce(bool) + 'a>>,
}

pub(super) struct Guarded<'a, I> {
    /// Dropped at their end, which adds what they read to the statistics.
    items: Option<I>,
    guard: Guard<'a>,
    is_empty: bool,
}

impl Drop for Guard<'_> {
    fn drop(&mut self) {
        self.end(false);
    }
}

impl<'a> Guard<'a> {
    fn end(&mut self, is_empty: bool) {
        if let Some(on_end) = self.on_end.take() {
            stacker::maybe_grow(self.stack, self.stack, || on_end(is_empty));
        }
    }

    pub fn items<I>(self, items: I) -> Guarded<'a, I> {
        Guarded { items: Some(items), guard: self, is_empty: true }
    }

    pub fn boolean(mut self, answer: bool) -> Evaluated<bool> {
        if self.control.halted() {
            self.end(false);
        }
        self.control.check()?;
        self.end(!answer);
        Ok(answer)
    }

    /// The results of oxigraph's evaluator.
    pub fn results(self, results: Evaluated<QueryResults<'a>>) -> Evaluated<QueryResults<'a>> {
        self.control.check()?;
        Ok(match results? {
            QueryResults::Boolean(answer) => QueryResults::Boolean(self.boolean(answer)?),
            QueryResults::Solutions(rows) => {
                QuerySolutionIter::new(rows.variables().into(), self.items(rows)).into()
            }
            QueryResults::Graph(triples) => QueryTripleIter::new(self.items(triples)).into(),
        })
    }
}

impl<I> Guarded<'_, I> {
    fn close(&mut self, is_empty: bool) {
        if let Some(items) = self.items.take() {
            stacker::maybe_grow(self.guard.stack, self.guard.stack, || drop(items));
        }
        self.guard.end(is_empty);
    }
}

impl<T, I: Iterator<Item = Evaluated<T>>> Iterator for Guarded<'_, I> {
    type Item = I::Item;

    fn next(&mut self) -> Option<I::Item> {
        let items = self.items.as_mut()?;
        let item = stacker::maybe_grow(self.guard.stack, self.guard.stack, || items.next());
        if let Err(error) = self.guard.control.check() {
            self.close(false);
            return Some(Err(error));
        }
        if item.is_none() {
            self.close(self.is_empty);
        }
        self.is_empty = false;
        item
    }
}

impl<I> Drop for Guarded<'_, I> {
    fn drop(&mut self) {
        self.close(false);
    }
}
