//! No row, boolean or end of results leaves before the latched error was checked.

use std::sync::Arc;

use spareval::{QueryEvaluationError, QueryResults, QuerySolutionIter, QueryTripleIter};

use crate::storage::Control;

/// Calls `if_empty` if the results end well with no row, no triple, or `false`.
pub(crate) fn guarded<'a>(
    results: Result<QueryResults<'a>, QueryEvaluationError>,
    control: Arc<Control>,
    stack: usize,
    if_empty: impl FnOnce() + 'a,
) -> Result<QueryResults<'a>, QueryEvaluationError> {
    control.check()?;
    Ok(match results? {
        QueryResults::Boolean(answer) => {
            if !answer {
                if_empty();
            }
            QueryResults::Boolean(answer)
        }
        QueryResults::Solutions(rows) => {
            let variables = rows.variables().into();
            QuerySolutionIter::new(
                variables,
                Guarded { items: Some(rows), control, stack, if_empty: Some(if_empty) },
            )
            .into()
        }
        QueryResults::Graph(triples) => {
            QueryTripleIter::new(Guarded { items: Some(triples), control, stack, if_empty: Some(if_empty) })
                .into()
        }
    })
}

struct Guarded<I, F> {
    /// Dropped at their end, which adds what they read to the statistics.
    items: Option<I>,
    control: Arc<Control>,
    /// The evaluator's iterators nest as deep as the query.
    stack: usize,
    if_empty: Option<F>,
}

impl<I, F> Guarded<I, F> {
    fn close(&mut self) {
        if let Some(items) = self.items.take() {
            stacker::maybe_grow(self.stack, self.stack, || drop(items));
        }
    }
}

impl<T, I: Iterator<Item = Result<T, QueryEvaluationError>>, F: FnOnce()> Iterator for Guarded<I, F> {
    type Item = I::Item;

    fn next(&mut self) -> Option<I::Item> {
        let items = self.items.as_mut()?;
        let item = stacker::maybe_grow(self.stack, self.stack, || items.next());
        let if_empty = self.if_empty.take();
        if let Err(error) = self.control.check() {
            self.close();
            return Some(Err(error));
        }
        if item.is_none() {
            self.close();
            if_empty.into_iter().for_each(|notify| notify());
        }
        item
    }
}

impl<I, F> Drop for Guarded<I, F> {
    fn drop(&mut self) {
        self.close();
    }
}
