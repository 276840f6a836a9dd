//! `MATCH` and `UNNEST`. `route/` finds the routes for one row at a time; these operators make batches of them.

use std::rc::Rc;
use std::sync::Arc;

use super::batch::Batch;
use super::column::Entry;
use super::flat_map::{FlatMap, cursor};
use super::graphs::PerGraph;
use super::pipeline::Boxed;
use super::session::Session;
use crate::plan::Var;
use crate::plan::logical::Argument;
use crate::plan::physical::Physical;
use crate::reach::{Cell, Cells};
use crate::route::{Findings, MatchCall, Repeats, RouteMatcher};
use crate::storage::NO_TERM;

fn entry_of(cell: &Cell<'_>) -> Entry {
    match cell {
        Cell::Term(term) => Entry::Term(*term),
        Cell::Computed(computed) => Entry::Value(computed.value.clone().into()),
    }
}

fn cell_at<'a>(rows: &Batch, row: usize, variable: Option<Var>, session: &Session<'a>) -> Cell<'a> {
    match variable.and_then(|variable| rows.column(variable)).map(|column| column.entry(row)) {
        None => Cell::Term(NO_TERM),
        Some(Entry::Term(term)) => Cell::Term(term),
        Some(Entry::Value(value)) => Cell::computed(value.into(), session.values()),
    }
}

/// `columns` has the variable of each output of the call, and then that of each parameter.
pub(super) fn matches<'a>(
    session: Rc<Session<'a>>,
    step: &Arc<Physical>,
    call: &MatchCall,
    columns: &[Option<Var>],
) -> Boxed<'a> {
    let findings = {
        let mut all = session.engine.findings.borrow_mut();
        let known =
            all.iter().position(|(pattern, _)| Arc::ptr_eq(pattern, &call.pattern)).unwrap_or_else(|| {
                all.push((Arc::clone(&call.pattern), Rc::new(Findings::new(&call.pattern))));
                all.len() - 1
            });
        Rc::clone(&all[known].1)
    };
    let read = columns.iter().zip(&call.is_read).enumerate();
    let (places, variables): (Vec<_>, _) =
        read.filter_map(|(place, (variable, is_read))| Some((place, variable.filter(|_| *is_read)?))).unzip();
    let (places, columns) = (Rc::<[usize]>::from(places), columns.to_vec());
    let (count, call) = ((call.repeats == Repeats::Counted).then(|| call.columns() - 1), call.clone());
    let mut matchers = PerGraph::new(&session, step, move |searcher| {
        RouteMatcher::new(searcher, call.clone(), Rc::clone(&findings))
    });
    FlatMap::checking(Rc::clone(&session), step, variables, move |rows, row| {
        let input: Cells<'a> =
            columns.iter().map(|variable| cell_at(rows, row, *variable, &session)).collect();
        let (places, session) = (Rc::clone(&places), Rc::clone(&session));
        cursor(matchers.at(rows, row).rows(&input), move |found, cells| {
            found
                .columns
                .iter_mut()
                .zip(&*places)
                .for_each(|((_, column), place)| column.push(entry_of(&cells[*place])));
            found.len += 1;
            if let Some(count) = count {
                let count = match entry_of(&cells[count]) {
                    Entry::Term(term) => session.scalar(term).and_then(|value| value.as_integer()),
                    Entry::Value(value) => value.as_integer(),
                };
                // A count that is no integer has overflowed.
                found.weights.get_or_insert_default().push(count.map_or(u64::MAX, i64::unsigned_abs));
            }
        })
    })
}

pub(super) fn unnest<'a>(
    session: Rc<Session<'a>>,
    step: &Arc<Physical>,
    route: &Argument,
    parts: &[Var],
) -> Boxed<'a> {
    let (mut searchers, route, width) =
        (PerGraph::new(&session, step, |searcher| searcher), route.clone(), parts.len());
    FlatMap::checking(Rc::clone(&session), step, parts.to_vec(), move |rows, row| {
        let route = match &route {
            Argument::Constant(term) => Cell::Term(session.intern(term)),
            Argument::Variable(variable) => cell_at(rows, row, Some(*variable), &session),
        };
        cursor(searchers.at(rows, row).unnest(&route, width), |found, cells| {
            found.columns.iter_mut().zip(&cells).for_each(|((_, column), cell)| column.push(entry_of(cell)));
            found.len += 1;
        })
    })
}
