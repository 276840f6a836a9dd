//! `MATCH`: from a path and a graph to routes, and from those to rows.
//!
//! [`RouteMatcher::rows`] answers a batch of incoming rows, in these stages:
//!
//! 1. [`cohort`] sorts them by what their searches can share, and [`request`] puts their parameters into the clauses.
//!    Each different start, from the rows or from [`seeds`], makes one task, which answers for all its far ends.
//! 2. [`strategy`] picks the method. It lists them all, with the fast paths that skip the next three stages.
//! 3. [`product`] builds the *candidate graph*: the data graph × a deterministic automaton of the path
//!    ([`implicit`]). Each path from its source to a goal is a different route. Several routes make a
//!    [`synchronous`] product.
//! 4. [`problem`] turns lengths and sums into whole-number weights and limits on that graph.
//! 5. [`select`](mod@select) chooses among its paths, with the algorithms of [`algo`](crate::algo).
//! 6. [`rows`] measures the chosen routes, [`table`] makes columns of them, and [`stream`] hands those out.
//!
//! | to find | see |
//! |---|---|
//! | the one best walk, which most queries ask for | [`best_walks`] |
//! | the k best walks | `select/rank.rs`, which runs [`algo::label_setting`](crate::algo::label_setting) |
//! | the k best routes under `TRAIL`, `ACYCLIC` or `SIMPLE` | `select/modes.rs`, which runs [`algo::k_shortest_paths`](crate::algo::k_shortest_paths) |
//! | when a search may stop early | [`signs`], [`region`] |
//! | the k shortest walks | [`shortest_walks`] |
//! | `HAVING` | [`linear_expression`], then `select/limits.rs` |
//! | `MAX` and `MIN` | `select/bottleneck.rs` |
//! | what a measure meets at a step | [`measure_reader`] |
//! | a counter in a route | [`counter_automaton`], and its ε-closure in [`lazy_dfa`] |
//! | `SYNC` and `STEP` | [`synchronous`], [`lone_sync`], [`step_pattern`] |
//! | the work budget | `select/budget.rs`, [`hard_parts`] |
//!
//! In this folder an *edge* is one of the candidate graph, unless the data is named. It stands for a
//! *position* of a route, which a [`RouteCursor`](cursor::RouteCursor) describes. The *near* end of a route
//! is the one that is searched from, and the *far* end is the other.

mod best_walks;
mod call;
mod cohort;
mod compiled;
mod counter_automaton;
mod cursor;
mod decomposition;
mod error;
mod general;
mod hard_parts;
mod implicit;
mod lazy_dfa;
mod linear_expression;
mod literal;
mod lone_sync;
mod measure_reader;
mod parts;
mod path_steps;
mod problem;
mod product;
mod region;
mod request;
mod rows;
mod scale;
mod seeds;
mod select;
mod shortest_walks;
mod signs;
mod step_pattern;
mod strategy;
mod stream;
mod synchronous;
mod table;
mod unnest;
mod weighting;

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

pub(crate) use call::{Findings, MatchCall, Repeats};
pub use error::MatchError;
use spareval::QueryEvaluationError;
pub(crate) use stream::MatchRows;
pub(crate) use table::{MatchBatch, MatchColumn};
pub(crate) use unnest::RouteReader;

use crate::path::{Linear, Terminal};
use crate::reach::{Row, Searcher};
use crate::storage::NO_TERM;
use best_walks::KeptProducts;
use cohort::{ColumnRole, column_roles};
use compiled::CompiledRoute;
use lazy_dfa::LazyDfa;
use literal::TermTexts;
use measure_reader::MeasureReaders;
use parts::Decomposition;
use request::Request;
use select::{Budget, Stop};
use signs::Signs;
use step_pattern::StepPattern;
use synchronous::SyncClause;

/// A `MATCH`, compiled for one graph. It answers many incoming rows, and keeps what their searches can share.
pub(crate) struct RouteMatcher<'a> {
    searcher: Rc<Searcher<'a>>,
    call: MatchCall,
    routes: Vec<CompiledRoute<'a>>,
    syncs: Vec<SyncClause<'a>>,
    /// Whether those can be part of the automaton of the only route.
    has_lone_syncs: bool,
    readers: Rc<MeasureReaders<'a>>,
    budget: Budget,
    findings: Rc<Findings>,
    /// The values that are known before any row. After the columns of the call come those of the ends that
    /// are constants or blank nodes.
    template: Row,
    roles: Vec<ColumnRole>,
    /// The measures that the formulas hold.
    shown_measures: Vec<usize>,
    /// The column of each route and of each formula, if that is read.
    route_columns: Vec<Option<usize>>,
    formula_columns: Vec<Option<usize>>,
    /// The number of routes that were counted so far, to notice an overflow.
    counted: std::cell::Cell<u64>,
    decomposition: OnceCell<Option<Decomposition<'a>>>,
    kept_products: RefCell<Option<KeptProducts<'a>>>,
    /// For each measure.
    signs: RefCell<Vec<Signs<'a>>>,
    texts: RefCell<TermTexts>,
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
        let routes: Vec<_> = routes.collect();
        let syncs = call.pattern.syncs.iter().map(|sync| SyncClause {
            routes: sync.cursors.iter().map(|(route, _)| *route).collect(),
            letters: RefCell::new(LazyDfa::new(&searcher, &sync.letters)),
            patterns: StepPattern::of_sync(&searcher, &call, sync),
        });
        let (syncs, readers) = (syncs.collect(), MeasureReaders::new(&searcher, &call, &findings).into());
        let column = |name: &Option<oxrdf::Variable>| {
            call.output(name.as_ref()?).filter(|column| call.is_read[*column])
        };
        let route_columns = call.pattern.routes.iter().map(|route| column(&route.name)).collect();
        let formula_columns = call.pattern.formulas.iter().map(|formula| column(&formula.name)).collect();
        let mut shown_measures = Vec::new();
        for formula in &call.pattern.formulas {
            formula.value.visit_leaves(false, &mut |leaf, _| match leaf {
                Linear::Measure(measure) if !shown_measures.contains(measure) => {
                    shown_measures.push(*measure)
                }
                _ => (),
            });
        }
        Rc::new(Self {
            has_lone_syncs: strategy::has_lone_syncs(&searcher, &call.pattern),
            budget: Budget::new(searcher.settings.work_budget(), searcher.graph.backend.control().clone()),
            roles: column_roles(&call, &routes),
            shown_measures,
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
            decomposition: OnceCell::new(),
            kept_products: RefCell::default(),
            signs: RefCell::default(),
            texts: RefCell::default(),
        })
    }

    /// Latches the error that the user sees for a search that has stopped.
    fn fail(&self, stop: Stop, request: Option<&Request>) {
        let parts = self.hard_parts(request);
        let [cause, advice] = hard_parts::in_words(&parts);
        let error = match stop {
            Stop::Halted => {
                return drop(self.findings.interrupted.replace((!parts.is_empty()).then_some(cause)));
            }
            Stop::InfinitelyMany => MatchError::InfinitelyMany,
            Stop::Overflow => MatchError::Overflow,
            Stop::TooLong => MatchError::TooLong,
            Stop::BadValue => {
                self.readers.error.take().unwrap_or_else(|| unreachable!("a reader keeps its error"))
            }
            Stop::OverBudget => {
                MatchError::OverBudget { budget: self.searcher.settings.work_budget(), cause, advice }
            }
        };
        self.searcher.graph.control().fail(QueryEvaluationError::Unexpected(Box::new(error)));
    }
}
