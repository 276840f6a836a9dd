//! [`BoundPathQuery`], which calls the stages after parsing: plan, and run through the bridge.

use std::rc::Rc;
use std::sync::Arc;

use oxigraph::store::{Store, Transaction};
use oxrdf::{Quad, Term, Variable};
use spareval::{QueryEvaluationError, QueryResults};

use super::evaluator::{PathEvaluator, PreparedPathQuery};
use crate::bridge::Report;
use crate::bridge::{Engine, Session, guarded};
use crate::plan;
use crate::plan::Explanation;
use crate::storage::{Backend, Control, Graph, Live, ReadTracker, Scope, Snapshot, Stored};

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

type Results<'a> = Result<QueryResults<'a>, QueryEvaluationError>;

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
        self.run(None)
    }

    /// Runs the query, and also gives its plan as text for people. The wording may change between releases.
    pub fn explain(self) -> (Result<QueryResults<'a>, QueryEvaluationError>, String) {
        let mut explanation = String::new();
        (self.run(Some(&mut explanation)), explanation)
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
        })? {
            QueryResults::Solutions(mut rows) => rows.try_for_each(|row| row.map(drop))?,
            QueryResults::Graph(mut triples) => triples.try_for_each(|triple| triple.map(drop))?,
            QueryResults::Boolean(_) => (),
        }
        let quads = recording.quads_read();
        control.check().map(|()| quads)
    }

    fn start(&self) -> Result<Arc<Control>, QueryEvaluationError> {
        self.query.check().map_err(|error| QueryEvaluationError::Unexpected(error.into()))?;
        let control = Arc::new(Control::new(self.query.evaluator.cancellation.clone()));
        self.report.follow(&control);
        Ok(control)
    }

    fn run(self, explanation: Option<&mut String>) -> Results<'a> {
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
            guarded(results, control, stack, || ())
        })
    }
}

/// With `runs_on`, only the planner reads `backend` itself.
fn native<'a>(
    query: PreparedPathQuery,
    backend: Rc<dyn Backend<'a> + 'a>,
    runs_on: Option<Rc<dyn Backend<'a> + 'a>>,
    report: Report,
    explanation: Option<&mut String>,
) -> Results<'a> {
    let PreparedPathQuery { evaluator, parsed, dataset, substitutions } = query;
    let PathEvaluator { mut oxigraph, prologue, settings, services, .. } = evaluator;
    let (whole_dataset, control) =
        (Graph::new(Rc::clone(&backend), Scope::All), Arc::clone(backend.control()));
    if let Some(calls) =
        plan::ServiceCalls::of(parsed.definitions.iter().chain([&parsed]).map(|part| &*part.query))
    {
        oxigraph = services
            .into_iter()
            .fold(oxigraph, |all, handler| handler.latching(&control, &calls).add_to(all));
    }
    let session_on = |backend| {
        let (engine, scope) =
            Engine::new(backend, oxigraph.clone(), settings, prologue.base.clone(), &dataset, report.clone());
        let definitions = parsed.definitions.iter().cloned();
        let view = definitions
            .fold(engine.stored.clone(), |view, definition| engine.define(view, &scope, definition));
        Session::new(engine, view, scope)
    };

    if dataset.is_default_dataset() {
        report.check_default_graph(&*backend, || plan::reads_default_graph(&parsed.query));
    }
    let (session, is_explained) = (session_on(backend), explanation.is_some());
    let plan = session
        .planner(&parsed.extensions, &parsed.placeholders, &substitutions, is_explained)
        .query(parsed.query.into_inner());
    let plan = plan.map_err(QueryEvaluationError::NotExistingSubstitutedVariable)?;
    if let Some(text) = explanation {
        let steps = Explanation::new(&plan.explanation, &prologue.prefixes);
        *text = steps.with_estimates();
        report.follow_plan(steps);
    }
    report.check_constants(&plan.paths, &whole_dataset);

    let (results, _) =
        runs_on.map_or(session, session_on).run(plan.query, plan.calls, parsed.placeholders, is_explained);
    guarded(results, control, parsed.stack, move || {
        let defined =
            parsed.definitions.iter().map(|definition| plan::template_predicates(&definition.query));
        if let Some(defined) = defined.collect::<Option<Vec<_>>>() {
            report.check_predicates(&plan.paths, &whole_dataset, &defined.concat());
        }
    })
}
