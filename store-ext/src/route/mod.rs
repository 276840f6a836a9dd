//! `MATCH`: from a path and a graph to routes, and from those to rows.
//!
//! [`RouteMatcher::rows`] answers one incoming row, in these stages:
//!
//! 1. [`request`] puts the row's values into the clauses, and [`seeds`] lists the starts. Each start gets one
//!    search, which answers for all far ends.
//! 2. [`strategy`] picks the method. It lists them all, with the fast paths that skip some of the stages below.
//! 3. [`product`] builds the *candidate graph*: the data graph × a deterministic automaton of the path
//!    ([`lazy_dfa`]). Each path from its source to a goal is a different route. Several routes make a
//!    [`synchronous`] product.
//! 4. [`problem`] turns lengths and sums into whole-number weights and limits on that graph.
//! 5. [`select`](mod@select) chooses among its paths, with the algorithms of [`algo`](crate::algo).
//! 6. [`rows`] makes rows of the chosen routes.
//!
//! | to find | see |
//! |---|---|
//! | the k best walks | `select/rank.rs`, which runs [`algo::label_setting`](crate::algo::label_setting) |
//! | the k best routes under `TRAIL`, `ACYCLIC` or `SIMPLE` | `select/modes.rs`, which runs [`algo::k_shortest_paths`](crate::algo::k_shortest_paths) |
//! | the k shortest walks | [`shortest_walks`] |
//! | `HAVING` | [`linear_expression`], then `select/limits.rs` |
//! | what `SUM` and `LENGTH` add at a step | [`measure_reader`] |
//! | a counter in a route | [`counter_automaton`], and its ε-closure in [`lazy_dfa`] |
//! | `SYNC` and `STEP` | [`synchronous`], [`step_pattern`] |
//! | the work budget | `select/budget.rs` |
//!
//! In this folder an *edge* is one of the candidate graph, unless the data is named. It stands for a
//! *position* of a route, which a [`RouteCursor`](cursor::RouteCursor) describes. The *near* end of a route
//! is the one that is searched from, and the *far* end is the other.

mod call;
mod compiled;
mod counter_automaton;
mod cursor;
mod error;
mod lazy_dfa;
mod least_sums;
mod linear_expression;
mod many_starts;
mod measure_reader;
mod problem;
mod product;
mod request;
mod rows;
mod scale;
mod seeds;
mod select;
mod shared_search;
mod shortest_walks;
mod step_pattern;
mod strategy;
mod synchronous;
mod unnest;
mod weighting;

use std::cell::RefCell;
use std::iter::empty;
use std::rc::Rc;

pub(crate) use call::{Findings, MatchCall, Repeats};
pub use error::MatchError;

use crate::path::Terminal;
use crate::reach::{Cell, Cells, Row, Searcher};
use crate::storage::{Iter, NO_TERM};
use compiled::CompiledRoute;
use lazy_dfa::LazyDfa;
use measure_reader::MeasureReaders;
use request::Request;
use select::{Budget, Stop};
use shared_search::SharedSearch;
use step_pattern::StepPattern;
use synchronous::SyncClause;

/// A `MATCH`, compiled for one graph. It answers many incoming rows, and keeps what their searches can share.
pub(crate) struct RouteMatcher<'a> {
    searcher: Rc<Searcher<'a>>,
    call: MatchCall,
    routes: Vec<CompiledRoute<'a>>,
    syncs: Vec<SyncClause<'a>>,
    readers: MeasureReaders<'a>,
    findings: Rc<Findings>,
    /// The values that are known before any row. After the columns of the call come those of the ends that
    /// are constants or blank nodes.
    template: Row,
    /// The column of each route and of each formula, if that is read.
    route_columns: Vec<Option<usize>>,
    formula_columns: Vec<Option<usize>>,
    /// The number of routes that were counted so far, to notice an overflow.
    counted: std::cell::Cell<u64>,
    shared_search: RefCell<SharedSearch>,
}

impl<'a> RouteMatcher<'a> {
    /// Compiles the call. What its searches have to report goes to `findings`.
    pub fn new(searcher: Rc<Searcher<'a>>, call: MatchCall, findings: Rc<Findings>) -> Rc<Self> {
        let intern = |term: &oxrdf::Term| searcher.graph.backend.intern(term.as_ref());
        let (mut template, mut others) = (Row::from_elem(NO_TERM, call.columns()), Vec::new());
        call.presets.iter().for_each(|(column, term)| template[*column] = intern(term));
        let routes = call.pattern.routes.iter().map(|route| {
            let ends = route.ends.each_ref().map(|end| {
                let column = end.variable().and_then(|name| call.output(name));
                column
                    .or_else(|| Some(call.columns() + others.iter().position(|other| *other == end)?))
                    .unwrap_or_else(|| {
                        others.push(end);
                        template.push(if let Terminal::Constant(term) = end {
                            intern(term)
                        } else {
                            NO_TERM
                        });
                        template.len() - 1
                    })
            });
            CompiledRoute::new(&searcher, &call, route, ends)
        });
        let routes = routes.collect();
        let syncs = call.pattern.syncs.iter().map(|sync| {
            let step_pattern = |pattern| {
                StepPattern::new(&searcher, pattern, &sync.cursors, None, |name| call.parameter(name))
            };
            SyncClause {
                routes: sync.cursors.iter().map(|(route, _)| *route).collect(),
                letters: RefCell::new(LazyDfa::new(&searcher, &sync.letters)),
                patterns: sync.patterns.iter().map(step_pattern).collect(),
            }
        });
        let (syncs, readers) = (syncs.collect(), MeasureReaders::new(&searcher, &call, &findings));
        let column = |name: &Option<oxrdf::Variable>| {
            call.output(name.as_ref()?).filter(|column| call.is_read[*column])
        };
        let route_columns = call.pattern.routes.iter().map(|route| column(&route.name)).collect();
        let formula_columns = call.pattern.formulas.iter().map(|formula| column(&formula.name)).collect();
        Rc::new(Self {
            route_columns,
            formula_columns,
            searcher,
            call,
            routes,
            syncs,
            readers,
            findings,
            template,
            counted: Default::default(),
            shared_search: RefCell::default(),
        })
    }

    /// The rows whose ends and result variables agree with `input`. An error ends them, and is latched in the
    /// query's control.
    pub fn rows(self: &Rc<Self>, input: &[Cell<'a>]) -> Iter<'a, Cells<'a>> {
        let mut row = self.template.clone();
        row.iter_mut()
            .zip(input)
            .filter(|(known, _)| **known == NO_TERM)
            .for_each(|(known, cell)| *known = cell.id());
        let request = match self.request(&mut row) {
            Ok(Some(request)) => Rc::new(request),
            Ok(None) => return Box::new(empty()),
            Err(stop) => {
                self.fail(stop, None);
                return Box::new(empty());
            }
        };
        let budget =
            Budget::new(self.searcher.settings.work_budget(), self.searcher.graph.backend.control().clone());
        let (this, rows) = (Rc::clone(self), self.answer(Rc::clone(&request), row, budget));
        Box::new(rows.map_while(move |row| row.map_err(|stop| this.fail(stop, Some(&request))).ok()))
    }

    /// Latches the error that the user sees for a search that has stopped.
    fn fail(&self, stop: Stop, request: Option<&Request>) {
        let cause = || self.hard_parts(request.map(|request| &request.clauses));
        self.readers.fail(match stop {
            Stop::Halted => return drop(self.findings.interrupted.replace(cause())),
            Stop::InfinitelyMany => MatchError::InfinitelyMany,
            Stop::Overflow => MatchError::Overflow,
            Stop::OverBudget => MatchError::OverBudget {
                budget: self.searcher.settings.work_budget(),
                cause: cause().unwrap_or_else(|| "the number of routes that it selects".to_owned()),
            },
        });
    }
}
