//! Paths. `reach/` does the searching; these operators give it the ends that the rows know, and make rows of its answers.

use std::rc::Rc;
use std::sync::Arc;

use super::batch::{Batch, rows_where};
use super::column::gather;
use super::flat_map::{FlatMap, Place, RowCursor, cursor};
use super::graphs::PerGraph;
use super::keys::KeyTable;
use super::lists::{ListSource, Lists};
use super::pipeline::{Boxed, Map, Operator, Settled};
use super::query::Run;
use super::session::Session;
use crate::path::PathExpr;
use crate::plan::logical::{Node, PathAtom};
use crate::plan::physical::{Physical, SearchMethod};
use crate::plan::{Statistics, Var};
use crate::reach::{Closures, Matcher, Row};
use crate::storage::{Id, NO_TERM};

/// Under a `LIMIT`, batches of up to so many rows get searches that stop with the query.
const LAZY_ROWS: usize = 16;

/// Binds a variable to each term from which a path may start.
pub(super) fn starts<'a>(
    session: Rc<Session<'a>>,
    step: &Arc<Physical>,
    variable: Var,
    path: &PathExpr,
) -> Boxed<'a> {
    let (searcher, path) = (session.searcher(step.graph.as_ref()), path.clone());
    FlatMap::exact(session, step, vec![variable], move |_, _| {
        let (searcher, mut starts) = (Rc::clone(&searcher), searcher.starts_of(&path));
        let (mut some, mut given, mut goes_on) = (Vec::new(), 0, true);
        Box::new(move |found, wanted| {
            if given == some.len() {
                some.clear();
                (given, goes_on) = (0, starts.append_about(&searcher, wanted, &mut some));
            }
            let end = some.len().min(given + wanted);
            found.extend_terms(&some[std::mem::replace(&mut given, end)..end]);
            goes_on || given < some.len()
        })
    })
}

pub(super) fn new<'a>(
    run: &Run<'a>,
    step: &Arc<Physical>,
    atom: &PathAtom,
    method: SearchMethod,
) -> Boxed<'a> {
    let (session, (pattern, columns)) = (Rc::clone(&run.session), atom.for_search());
    let place = |end: &Node| end.as_argument().map_or(Place::Term(NO_TERM), |end| Place::new(&end, &session));
    let ([near, far], far_variable) = (atom.ends.each_ref().map(place), atom.ends[1].variable());
    let matcher = || Matcher::new(session.searcher(step.graph.as_ref()), pattern.clone());
    match method {
        SearchMethod::Check => check(Closures::new(matcher()), session, step, [near, far]),
        SearchMethod::CountEnds => count_ends(Closures::new(matcher()), session, near),
        SearchMethod::List { lazy } => {
            let matcher = matcher();
            let ends = Ends {
                session: Rc::clone(&session),
                closures: Closures::new(Rc::clone(&matcher)),
                near,
                starts: Vec::new(),
            };
            let sorted = Lists::boxed(Rc::clone(&session), step, far_variable, ends);
            if run.is_in_morsel {
                return sorted;
            }
            let operators = [sorted, nearest_first(matcher, session, step, near, far_variable)];
            Box::new(List { operators, chosen: 0, is_limited: lazy, is_first: true })
        }
        SearchMethod::Count { .. } | SearchMethod::General { .. } => {
            let mut matchers =
                PerGraph::new(&session, step, move |searcher| Matcher::new(searcher, pattern.clone()));
            let (is_sorted, own_session, variables) =
                (run.is_in_morsel, Rc::clone(&session), columns.clone());
            let mut open = move |rows: &Batch, row: usize| {
                let known: Row =
                    columns.iter().map(|variable| rows.id(*variable, row, &own_session)).collect();
                (matchers.at(rows, row), known)
            };
            if let SearchMethod::Count { for_each_start } = method {
                let start = atom.ends[0].variable().filter(|_| for_each_start);
                return FlatMap::exact(session, step, Vec::from_iter(start), move |rows, row| {
                    let (matcher, known) = open(rows, row);
                    counted(matcher.count(known, for_each_start))
                });
            }
            FlatMap::exact(session, step, variables, move |rows, row| {
                let (matcher, known) = open(rows, row);
                let mut solutions = matcher.rows(known);
                // Their order depends on what the search has learnt from earlier rows, and so on the thread.
                if is_sorted {
                    let mut all: Vec<_> = solutions.collect();
                    all.sort_unstable();
                    solutions = Box::new(all.into_iter());
                }
                cursor(solutions, |found, solution| found.push_terms(solution))
            })
        }
    }
}

/// A row for each count that is not 0, with that as its weight, and with its start if it has one.
fn counted<'a>((starts, counts): (Vec<Id>, Vec<u64>)) -> RowCursor<'a> {
    let rows = counts.into_iter().enumerate().filter(|(_, count)| *count > 0);
    cursor(rows, move |found, (place, count)| {
        found.push_terms(starts.get(place).copied());
        found.weights.get_or_insert_default().push(count);
    })
}

/// Keeps the rows whose ends the path connects.
fn check<'a>(
    closures: Closures<'a>,
    session: Rc<Session<'a>>,
    step: &Arc<Physical>,
    ends: [Place; 2],
) -> Boxed<'a> {
    let source = Connected { session: Rc::clone(&session), closures, ends, terms: Default::default() };
    Lists::boxed(session, step, None, source)
}

/// Gives a row a list of one term if its ends are connected, and else an empty one.
struct Connected<'a> {
    session: Rc<Session<'a>>,
    closures: Closures<'a>,
    ends: [Place; 2],
    terms: [Vec<Id>; 2],
}

impl ListSource for Connected<'_> {
    fn prepare(&mut self, rows: &Batch) {
        self.terms = self.ends.map(|end| end.in_each(rows, &self.session));
    }

    #[inline]
    fn list(&mut self, row: usize) -> &[Id] {
        let start = self.terms[0][row];
        let holds = match self.ends[1] {
            Place::Column(_) => self.closures.connects(start, self.terms[1][row]),
            Place::Term(_) => {
                let mut starts = vec![start];
                self.closures.retain_leading(&mut starts);
                !starts.is_empty()
            }
        };
        &self.terms[0][row..row + usize::from(holds)]
    }

    fn firsts(&mut self, _: bool) -> Option<Vec<Id>> {
        let mut leading = matches!(self.ends[1], Place::Term(_)).then(|| self.terms[0].clone())?;
        self.closures.retain_leading(&mut leading);
        let mut leading = leading.iter().peekable();
        Some(
            self.terms[0]
                .iter()
                .map(|start| leading.next_if_eq(&start).copied().unwrap_or(NO_TERM))
                .collect(),
        )
    }
}

/// Weighs each row by the number of ends that its start reaches.
fn count_ends<'a>(closures: Closures<'a>, session: Rc<Session<'a>>, near: Place) -> Boxed<'a> {
    Map::boxed(move |mut rows| {
        let starts = near.in_each(&rows, &session);
        let (numbers, new) = KeyTable::default().insert_new(&[&starts], rows.len);
        let counts = closures.count(&gather(&starts, &new));
        if session.halted() {
            return Batch::default();
        }
        let reaching = rows_where(rows.len, |row| counts[numbers[row] as usize] > 0);
        rows.scale(numbers.iter().map(|number| counts[*number as usize].into()).collect());
        rows.filtered(&reaching)
    })
}

/// The ends of each row's start, sorted. A start that comes again is not searched again.
struct Ends<'a> {
    session: Rc<Session<'a>>,
    closures: Closures<'a>,
    near: Place,
    starts: Vec<Id>,
}

impl ListSource for Ends<'_> {
    fn prepare(&mut self, rows: &Batch) {
        self.starts = self.near.in_each(rows, &self.session);
    }

    #[inline]
    fn list(&mut self, row: usize) -> &[Id] {
        self.closures.of(self.starts[row])
    }
}

/// The ends of each row's start, found as they are asked for.
fn nearest_first<'a>(
    matcher: Rc<Matcher<'a>>,
    session: Rc<Session<'a>>,
    step: &Arc<Physical>,
    near: Place,
    far: Option<Var>,
) -> Boxed<'a> {
    FlatMap::exact(Rc::clone(&session), step, Vec::from_iter(far), move |rows, row| {
        let (matcher, mut listing) = (Rc::clone(&matcher), matcher.list(near.at(rows, row, &session)));
        Box::new(move |found, wanted| {
            let ends = listing.next_ends(&matcher, wanted);
            found.extend_terms(ends);
            !ends.is_empty()
        })
    })
}

/// Lists the ends of a lone start as they are found, and those of many starts with what their searches share.
struct List<'a> {
    /// Sorted, and nearest first.
    operators: [Boxed<'a>; 2],
    chosen: usize,
    is_limited: bool,
    is_first: bool,
}

impl Operator for List<'_> {
    fn feed(&mut self, rows: Batch) {
        let is_lone = std::mem::take(&mut self.is_first) && rows.len == 1;
        self.chosen = usize::from(is_lone || self.is_limited && rows.len <= LAZY_ROWS);
        self.operators[self.chosen].feed(rows);
    }

    fn next(&mut self, wanted: usize) -> Option<Batch> {
        self.operators[self.chosen].next(wanted)
    }

    fn skip(&mut self, settled: &Settled<'_>) {
        self.operators[self.chosen].skip(settled);
    }
}
