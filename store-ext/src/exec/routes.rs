//! `MATCH`. `route/` finds the routes; this operator gives it all its rows at once, and joins them with the routes.

use std::rc::Rc;
use std::sync::Arc;

use super::batch::{Batch, Slices, row_range};
use super::column::{Column, Entry, RowIndex, gather};
use super::flat_map::Place;
use super::graphs::PerGraph;
use super::pipeline::{Boxed, Operator, Settled};
use super::session::Session;
use crate::plan::Var;
use crate::plan::physical::Physical;
use crate::route::{Findings, MatchBatch, MatchCall, MatchColumn, MatchRows, Repeats, RouteMatcher};

struct Matches<'a> {
    session: Rc<Session<'a>>,
    step: Arc<Physical>,
    matchers: PerGraph<'a, RouteMatcher<'a>>,
    columns: Vec<Option<Var>>,
    /// Holds the place of a route's row among those of its graph.
    place: Var,
    /// Whether a row that stands for several routes must be given that often.
    lists: bool,
    input: Batch,
    /// The rows of the graphs that are left, the next last.
    waiting: Vec<Vec<RowIndex>>,
    /// The rows of the present graph, and their routes.
    running: Option<(Vec<RowIndex>, MatchRows<'a>)>,
    /// The places among those of the rows that have had routes since it was last told which rows are settled.
    answered: Vec<u32>,
    /// Routes that have been found and not given yet.
    found: Slices,
    /// Those of them that are being listed, and the first that is not done.
    listing: (Batch, usize),
}

impl Matches<'_> {
    /// The next routes that the searches find.
    fn search(&mut self, wanted: usize) -> Option<Batch> {
        loop {
            if let Some(MatchBatch { inputs, columns, counts }) =
                self.running.as_mut().and_then(|(_, rows)| rows.next(wanted))
            {
                let column = |column| match column {
                    MatchColumn::Terms(terms) => Column::Terms(terms),
                    MatchColumn::Integers(integers) => Column::Integers(integers),
                    MatchColumn::Values(values) => values
                        .into_iter()
                        .map(|value| value.map_or(Entry::UNBOUND, |value| Entry::Value(value.into())))
                        .collect(),
                };
                let columns = columns
                    .into_iter()
                    .filter_map(|(place, values)| Some((self.columns[place]?, column(values))));
                let len = inputs.len();
                return Some(Batch {
                    columns: columns.chain([(self.place, Column::Terms(inputs))]).collect(),
                    len,
                    weights: counts,
                });
            }
            self.running = None;
            self.answered.clear();
            let rows = self.waiting.pop().filter(|_| !self.session.halted())?;
            let matcher = self.matchers.at(&self.input, rows[0] as usize);
            let taken = self.columns.iter().enumerate().filter(|(place, _)| matcher.takes(*place));
            let columns = taken.filter_map(|(place, variable)| {
                Some((place, gather(&self.session.ids(self.input.column((*variable)?)?), &rows)))
            });
            let routes = matcher.rows(columns.collect(), rows.len());
            self.running = Some((rows, routes));
        }
    }

    /// The next of the rows that are being listed, each as often as its count says.
    fn listed(&mut self, wanted: usize) -> Option<Batch> {
        let ((rows, first), mut picks) = (&mut self.listing, Vec::new());
        while picks.len() < wanted
            && let Some(count) = rows.weights.as_mut()?.get_mut(*first)
        {
            let times = (*count).min((wanted - picks.len()) as u64);
            picks.resize(picks.len() + times as usize, *first as RowIndex);
            *count -= times;
            *first += usize::from(*count == 0);
        }
        Batch { weights: None, ..rows.take(&picks, |_| true) }.non_empty()
    }
}

impl Operator for Matches<'_> {
    fn feed(&mut self, input: Batch) {
        let (graphs, mut rows) = (
            Place::graph_of(&self.step, &self.session).in_each(&input, &self.session),
            row_range(0..input.len),
        );
        rows.sort_by_key(|row| graphs[*row as usize]);
        self.waiting =
            rows.chunk_by(|a, b| graphs[*a as usize] == graphs[*b as usize]).rev().map(Vec::from).collect();
        (self.input, self.running, self.found, self.listing) =
            (input, None, Slices::default(), Default::default());
    }

    fn next(&mut self, wanted: usize) -> Option<Batch> {
        while !self.session.halted() {
            let mut routes = match self.listed(wanted) {
                Some(routes) => routes,
                None => match self.found.next(wanted) {
                    Some(routes) if self.lists && routes.weights.is_some() => {
                        self.listing = (routes, 0);
                        continue;
                    }
                    Some(routes) => routes,
                    None => {
                        self.found = Slices::new(self.search(wanted)?);
                        continue;
                    }
                },
            };
            let (Some(Column::Terms(places)), Some((rows, _))) = (routes.remove(self.place), &self.running)
            else {
                unreachable!("routes come of the running search")
            };
            let joined = self.input.join(gather(rows, &places), routes, &self.step.keep, &self.session).0;
            self.answered = places;
            if joined.len > 0 {
                return Some(joined);
            }
        }
        None
    }

    fn skip(&mut self, settled: &Settled<'_>) {
        let Some((rows, routes)) = &self.running else { return };
        let answered = self
            .answered
            .drain(..)
            .filter(|place| settled.covers(&self.input, rows[*place as usize] as usize));
        answered.for_each(|place| routes.settle(place));
        let (listed, first) = &mut self.listing;
        while let Some(Column::Terms(places)) = listed.column(self.place)
            && places
                .get(*first)
                .is_some_and(|place| settled.covers(&self.input, rows[*place as usize] as usize))
        {
            *first += 1;
        }
    }
}

/// `columns` has the variable of each output of the call, and then that of each parameter.
pub(super) fn matches<'a>(
    session: Rc<Session<'a>>,
    step: &Arc<Physical>,
    call: &MatchCall,
    columns: &[Option<Var>],
    place: Var,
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
    let (lists, call) = (call.repeats == Repeats::Listed, call.clone());
    let matchers = PerGraph::new(&session, step, move |searcher| {
        RouteMatcher::new(searcher, call.clone(), Rc::clone(&findings))
    });
    let (input, waiting, running, answered, found, listing) = Default::default();
    let (step, columns) = (Arc::clone(step), columns.to_vec());
    Box::new(Matches {
        session,
        step,
        matchers,
        columns,
        place,
        lists,
        input,
        waiting,
        running,
        answered,
        found,
        listing,
    })
}
