//! `UNNEST`: a row for each step of a route.

use std::rc::Rc;
use std::sync::Arc;

use spareval::ExpressionTerm;

use super::column::{Column, Entry};
use super::flat_map::{FlatMap, Place, cursor};
use super::graphs::PerGraph;
use super::pipeline::Boxed;
use super::session::Session;
use crate::plan::Var;
use crate::plan::logical::Argument;
use crate::plan::physical::Physical;
use crate::route::RouteReader;
use crate::syntax::Route;
use crate::value::Scalar;

/// `parts` has the variables for the position, and then for the first so many of the parts of a step.
pub(super) fn new<'a>(
    session: Rc<Session<'a>>,
    step: &Arc<Physical>,
    route: &Argument,
    parts: &[Var],
) -> Boxed<'a> {
    let mut readers = PerGraph::new(&session, step, |searcher| Rc::new(RouteReader::new(searcher)));
    let (variable, route) = (route.variable(), Place::new(route, &session));
    FlatMap::checking(Rc::clone(&session), step, parts.to_vec(), move |rows, row| {
        let reader = readers.at(rows, row);
        // A route that a `MATCH` has just made has no number, and needs none.
        let made = variable.and_then(|variable| match rows.column(variable)? {
            Column::Entries(entries) => Some(&entries[row]),
            _ => None,
        });
        let steps = match made {
            Some(Entry::Value(Scalar::Other(ExpressionTerm::OtherTypedLiteral { value, datatype })))
                if *datatype == Route::DATATYPE =>
            {
                reader.steps(value)
            }
            _ => reader
                .text_of(route.at(rows, row, &session))
                .map(|text| reader.steps(&text))
                .unwrap_or_default(),
        };
        cursor((1_i64..).zip(steps), |found, (position, parts)| {
            let entries = [Entry::Value(position.into())].into_iter().chain(parts.map(Entry::Term));
            found.columns.iter_mut().zip(entries).for_each(|((_, column), entry)| column.push(entry));
            found.len += 1;
        })
    })
}
