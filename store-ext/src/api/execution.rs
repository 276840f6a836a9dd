//! [`BoundPathQuery`], which calls the stages after parsing: the logical plan, the physical plan, and the executor.

use std::rc::Rc;
use std::sync::Arc;

use oxigraph::store::{Store, Transaction};
use oxrdf::{Quad, Term, Variable};
use spareval::{QueryEvaluationError, QueryResults, QueryTripleIter};

use super::Evaluated;
use super::evaluator::{PathEvaluator, PreparedPathQuery};
use super::guarded::Guard;
use super::names::NamesToCheck;
use super::report::Report;
use super::results::{QueryBatches, SolutionBatch, SolutionBatches, by_row, triple_at};
use crate::bridge::{self, Handler};
use crate::exec::{Engine, Environment, Execution, Session, Work};
use crate::plan::logical::{Form, LogicalPlan};
use crate::plan::physical::Plan;
use crate::plan::{self, Explanation};
use crate::reach::Optimization;
use crate::storage::{Backend, Control, Graph, Live, ReadTracker, Scope, Snapshot, Stored};

/// The rows that the first batch of results is asked for. Each next one is asked for four times as many.
const FIRST_BATCH: usize = 4;

pub(crate) enum Data<'a> {
    Snapshot(&'a Snapshot),
    Store(Store),
    Transaction(&'a Transaction<'a>),
}

/// A query with its data, ready to run.
#[must_use]
pub struct BoundPathQuery<'a> {
    query: PreparedPathQuery,
    data: Data<'a>,
    report: Report,
}

/// Results in the form in which they were made.
enum RawResults<'a> {
    Rows(QueryResults<'a>),
    Batches(QueryBatches<'a>),
}

impl<'a> RawResults<'a> {
    fn into<T: From<QueryResults<'a>> + From<QueryBatches<'a>>>(self) -> T {
        match self {
            Self::Rows(results) => results.into(),
            Self::Batches(results) => results.into(),
        }
    }
}

impl<'a> Data<'a> {
    fn backend(self, control: &Arc<Control>) -> Rc<dyn Backend<'a> + 'a> {
        match self {
            Self::Store(store) => Rc::new(Live::of_store(store, Arc::clone(control))),
            Self::Transaction(transaction) => Rc::new(Live::of_transaction(transaction, Arc::clone(control))),
            Self::Snapshot(snapshot) => Rc::new(Stored::new(snapshot, Arc::clone(control))),
        }
    }
}

impl<'a> BoundPathQuery<'a> {
    pub(crate) fn new(query: PreparedPathQuery, data: Data<'a>) -> Self {
        Self { query, data, report: Report::default() }
    }

    /// The same as [`PreparedPathQuery::substitute_variable`].
    pub fn substitute_variable(self, variable: impl Into<Variable>, term: impl Into<Term>) -> Self {
        Self { query: self.query.substitute_variable(variable, term), ..self }
    }

    /// A handle to the warnings and statistics, to read after the results.
    pub fn report(&self) -> Report {
        self.report.clone()
    }

    /// Runs the query. Rows and triples are computed as they are asked for.
    pub fn execute(self) -> Result<QueryResults<'a>, QueryEvaluationError> {
        self.run(None).map(RawResults::into)
    }

    /// Runs the query, and gives its rows in batches. That is several times as fast where there are many, since no
    /// term is allocated on its own.
    ///
    /// ```
    /// use sparpath::{PathEvaluator, QueryBatches, RdfInput, Snapshot};
    ///
    /// let data = "PREFIX : <urn:> :a :next :b . :b :next :c .";
    /// let snapshot = Snapshot::load(RdfInput::reader("example", data.as_bytes()))?;
    /// let query = PathEvaluator::new().parse_query("SELECT ?y { <urn:a> <urn:next>+ ?y } ORDER BY ?y")?;
    /// let QueryBatches::Solutions(batches) = query.on_snapshot(&snapshot).execute_batches()? else { unreachable!() };
    /// let mut text = String::new();
    /// for batch in batches {
    ///     for row in batch?.rows() {
    ///         text.extend(row.flatten().map(|term| term.to_string()));
    ///     }
    /// }
    /// assert_eq!(text, "<urn:b><urn:c>");
    /// # Ok::<_, Box<dyn std::error::Error>>(())
    /// ```
    pub fn execute_batches(self) -> Result<QueryBatches<'a>, QueryEvaluationError> {
        self.run(None).map(RawResults::into)
    }

    /// Runs the query, and also gives its plan as text for people. The wording may change between releases.
    pub fn explain(self) -> (Result<QueryResults<'a>, QueryEvaluationError>, String) {
        let mut explanation = String::new();
        (self.run(Some(&mut explanation)).map(RawResults::into), explanation)
    }

    /// Runs the query to its end, and gives the quads that it read. On those alone it has the same answer.
    ///
    /// It always runs on our search, and uses no index. A named graph that is empty has no quad to stand for it.
    ///
    /// ```
    /// use sparpath::{PathEvaluator, RdfInput, Snapshot};
    ///
    /// let data = "PREFIX : <urn:> :a :next :b ; :name 'A' . :x :next :y .";
    /// let snapshot = Snapshot::load(RdfInput::reader("example", data.as_bytes()))?;
    /// let query = PathEvaluator::new().parse_query("SELECT * { <urn:a> <urn:next>+ ?y }")?;
    /// let needed = query.on_snapshot(&snapshot).needed_subgraph()?;
    /// assert_eq!(needed.iter().map(ToString::to_string).collect::<Vec<_>>(), ["<urn:a> <urn:next> <urn:b>"]);
    /// # Ok::<_, Box<dyn std::error::Error>>(())
    /// ```
    pub fn needed_subgraph(self) -> Result<Vec<Quad>, QueryEvaluationError> {
        let (control, stack) = (self.start()?, self.query.parsed.stack);
        let backend = self.data.backend(&control);
        let recording = Rc::new(ReadTracker::new(Rc::clone(&backend)));
        match stacker::maybe_grow(stack, stack, || {
            native(self.query, backend, Some(recording.clone()), self.report, None)
        })?
        .into()
        {
            QueryResults::Solutions(mut rows) => rows.try_for_each(|row| row.map(drop))?,
            QueryResults::Graph(mut triples) => triples.try_for_each(|triple| triple.map(drop))?,
            QueryResults::Boolean(_) => (),
        }
        let quads = recording.quads_read();
        control.check().map(|()| quads)
    }

    fn start(&self) -> Result<Arc<Control>, QueryEvaluationError> {
        self.query.check().map_err(|error| QueryEvaluationError::Unexpected(error.into()))?;
        let control = Arc::new(Control::new(
            self.query.evaluator.cancellation.clone(),
            self.query.evaluator.memory_limit,
        ));
        self.report.follow(&control);
        Ok(control)
    }

    fn run(self, explanation: Option<&mut String>) -> Evaluated<RawResults<'a>> {
        let (control, stack) = (self.start()?, self.query.parsed.stack);
        let Self { query, data, report } = self;
        stacker::maybe_grow(stack, stack, || {
            let is_stock =
                || !query.evaluator.takes_plain_paths && plan::is_stock(&query.parsed, &query.substitutions);
            let results = match data {
                Data::Store(store) if is_stock() => query.for_oxigraph().on_store(&store).execute(),
                Data::Transaction(transaction) if is_stock() => {
                    query.for_oxigraph().on_transaction(transaction).execute()
                }
                data => return native(query, data.backend(&control), None, report, explanation),
            };
            explanation
                .into_iter()
                .for_each(|text| text.push_str("oxigraph runs this query alone: it has no extension\n"));
            Guard { control, stack, on_end: None }.results(results).map(RawResults::Rows)
        })
    }
}

/// Plans and runs a query ourselves. With `runs_on`, only the planner reads `backend` itself.
fn native<'a>(
    query: PreparedPathQuery,
    backend: Rc<dyn Backend<'a> + 'a>,
    runs_on: Option<Rc<dyn Backend<'a> + 'a>>,
    report: Report,
    explanation: Option<&mut String>,
) -> Evaluated<RawResults<'a>> {
    let PreparedPathQuery { evaluator, parsed, dataset, substitutions, .. } = query;
    let PathEvaluator {
        mut oxigraph, prologue, settings, services: handlers, library, warns_of_typos, ..
    } = evaluator;
    let (whole_dataset, control) =
        (Graph::new(Rc::clone(&backend), Scope::All), Arc::clone(backend.control()));
    let logical = LogicalPlan::of_query(&parsed, &substitutions, &library)?;
    if dataset.is_default_dataset() {
        report.check_default_graph(&*backend, || plan::reads_default_graph(&parsed.query));
    }
    let mut names = NamesToCheck::of(&logical);
    report.check_constants(&logical.paths, &whole_dataset);
    report.check_text(&parsed);
    if warns_of_typos {
        names.add_possible_typos(&parsed);
        report.check_columns(&parsed, &substitutions);
    }

    let calls = plan::ServiceCalls::of(parsed.definitions.iter().chain([&parsed]).map(|part| &*part.query));
    let handlers = handlers.into_iter().map(Handler::printing);
    // The `FILTER` test of a path may hold a `SERVICE` too.
    let services = (calls.is_some() || !parsed.is_plain()).then(|| {
        bridge::services(handlers.clone().fold(oxigraph.clone(), |all, handler| handler.add_to(all)))
    });
    let environment = Arc::new(Environment {
        settings,
        library,
        services,
        base: prologue.base,
        reads_less: runs_on.is_some(),
        notices: Default::default(),
    });
    let session_on =
        |backend| Session::new(Engine::new(backend, Arc::clone(&environment), &dataset), &parsed.definitions);
    let planning = session_on(backend);
    let session = runs_on.map_or_else(|| Rc::clone(&planning), session_on);

    let (stack, engine, definitions) = (parsed.stack, Rc::clone(&session.engine), parsed.definitions.clone());
    let guard = |trace: Option<(Explanation, Arc<Work>)>| {
        let own_control = Arc::clone(&control);
        let on_end = move |is_empty| {
            trace.into_iter().for_each(|(steps, work)| {
                report.add_to_trace(&steps.with_counts(|operator| work.of(operator)))
            });
            report.note_errors(&engine.environment);
            for (pattern, findings) in engine.findings.take() {
                report.note_match(&pattern, &findings, own_control.has_failed());
            }
            names.check(is_empty, &definitions, &whole_dataset, &report);
        };
        Guard { control: Arc::clone(&control), stack, on_end: Some(Box::new(on_end)) }
    };
    if !settings.uses(Optimization::Batches) {
        explanation.into_iter().for_each(|text| {
            text.push_str("oxigraph runs this query in the order of its text, and calls each search\n")
        });
        if let Some(calls) = &calls {
            oxigraph = handlers.fold(oxigraph, |all, handler| handler.latching(&control, calls).add_to(all));
        }
        return guard(None)
            .results(bridge::by_rows(&parsed, logical, session, oxigraph))
            .map(RawResults::Rows);
    }
    let plan = planning.plan(logical);
    let trace = explanation.map(|text| {
        let steps = Explanation::new(&plan, &prologue.prefixes, Some(&*planning));
        *text = steps.with_estimates();
        (steps, Work::new(&plan))
    });
    drop(planning);
    let work = trace.as_ref().map(|(_, work)| Arc::clone(work));
    in_batches(plan, session, substitutions.values(), work, guard(trace)).map(RawResults::Batches)
}

/// Starts a plan with these values for its given variables.
fn in_batches<'a, 't>(
    plan: Plan,
    session: Rc<Session<'a>>,
    given: impl Iterator<Item = &'t Term>,
    work: Option<Arc<Work>>,
    guard: Guard<'a>,
) -> Evaluated<QueryBatches<'a>> {
    let variables = if let Form::Select(columns) = &plan.form {
        Some(columns.iter().map(|(name, _)| name.clone()).collect())
    } else {
        None
    };
    let (is_ask, columns) = (matches!(plan.form, Form::Ask), plan.columns.len());
    let given: Vec<_> = given.map(|term| session.intern(term)).collect();
    let (mut execution, mut wanted) = (Execution::new(session, plan, guard.stack, work), FIRST_BATCH);
    execution.start(given);
    if is_ask {
        let answer = execution.next(1).is_some();
        drop(execution);
        return guard.boolean(answer).map(QueryBatches::Boolean);
    }
    guard.control.check()?;
    let batches = guard.items(std::iter::from_fn(move || {
        let rows = execution.next(wanted)?;
        wanted = wanted.saturating_mul(4);
        Some(Ok(SolutionBatch::new(execution.text(&rows), rows.len, columns)))
    }));
    Ok(match variables {
        Some(variables) => QueryBatches::Solutions(SolutionBatches::new(variables, batches)),
        None => QueryBatches::Graph(QueryTripleIter::new(by_row(batches, triple_at))),
    })
}
