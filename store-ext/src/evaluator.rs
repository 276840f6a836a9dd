//! The facade, which calls the stages in order: parse, plan, and run through the bridge.

use std::num::NonZeroUsize;
use std::rc::Rc;
use std::sync::Arc;

use oxigraph::sparql::{PreparedSparqlQuery, SparqlEvaluator};
use oxigraph::store::{Store, Transaction};
use oxiri::{Iri, IriParseError};
use oxrdf::{NamedNode, Term, TermRef, Variable};
use spareval::{
    AggregateFunctionAccumulator, CancellationToken, DefaultServiceHandler, QueryDatasetSpecification,
    QueryEvaluationError, QueryResults, ServiceHandler,
};

use crate::bridge::{Engine, Session, guarded};
use crate::expr::Path;
use crate::graph::{Backend, Control, Graph, Live, Scope, Snapshot, Stored};
use crate::plan::{self, SortKeys, Substitutions};
use crate::report::{self, Report};
use crate::settings::{Optimization, Settings};
use crate::syntax::{self, Parsed, Printer, Prologue, Route, SyntaxError};

/// Evaluates SPARQL with extended paths. It reads like oxigraph's `SparqlEvaluator`, and gives the same types.
///
/// ```
/// use oxigraph::io::RdfFormat;
/// use oxigraph::sparql::QueryResults;
/// use oxigraph::store::Store;
/// use sparpath::PathEvaluator;
///
/// let store = Store::new()?;
/// store.load_from_slice(RdfFormat::Turtle, "PREFIX : <urn:> :a :knows :b, :c . :b :age 41 . :c :age 17 .")?;
///
/// let results = PathEvaluator::new()
///     .with_prefix("", "urn:")?
///     .parse_query("SELECT ?adult { :a :knows[:age >= 18]+ ?adult }")?
///     .on_store(&store)
///     .execute()?;
/// let QueryResults::Solutions(mut rows) = results else { unreachable!() };
/// assert_eq!(rows.next().unwrap()?["adult"].to_string(), "<urn:b>");
/// assert!(rows.next().is_none());
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct PathEvaluator {
    oxigraph: SparqlEvaluator,
    prologue: Prologue,
    cancellation: Option<CancellationToken>,
    settings: Settings,
    takes_plain_paths: bool,
}

impl PathEvaluator {
    /// An evaluator with no prefixes, which may use every core.
    pub fn new() -> Self {
        Self::default()
    }

    /// Resolves a query's relative IRIs against this one.
    pub fn with_base_iri(mut self, base_iri: impl Into<String>) -> Result<Self, IriParseError> {
        self.prologue.base = Some(Iri::parse(base_iri.into())?);
        Ok(self)
    }

    /// Declares a prefix. A query's own declaration wins.
    pub fn with_prefix(
        mut self,
        name: impl Into<String>,
        iri: impl Into<String>,
    ) -> Result<Self, IriParseError> {
        self.prologue.prefixes.insert(name.into(), Iri::parse(iri.into())?.into_inner());
        Ok(self)
    }

    /// Answers `SERVICE` for one name.
    pub fn with_service_handler(
        mut self,
        name: impl Into<NamedNode>,
        handler: impl ServiceHandler + 'static,
    ) -> Self {
        self.oxigraph = self.oxigraph.with_service_handler(name, handler);
        self
    }

    /// Answers `SERVICE` for every name that has no handler of its own.
    pub fn with_default_service_handler(mut self, handler: impl DefaultServiceHandler + 'static) -> Self {
        self.oxigraph = self.oxigraph.with_default_service_handler(handler);
        self
    }

    /// Adds a function, for expressions and for `FILTER` tests in paths. A test may remember its results.
    pub fn with_custom_function(
        mut self,
        name: NamedNode,
        function: impl Fn(&[Term]) -> Option<Term> + Send + Sync + 'static,
    ) -> Self {
        self.oxigraph = self.oxigraph.with_custom_function(name, function);
        self
    }

    /// Adds an aggregate.
    pub fn with_custom_aggregate_function(
        mut self,
        name: NamedNode,
        accumulator: impl Fn() -> Box<dyn AggregateFunctionAccumulator + Send + Sync> + Send + Sync + 'static,
    ) -> Self {
        self.prologue.aggregates.push(name.clone());
        self.oxigraph = self.oxigraph.with_custom_aggregate_function(name, accumulator);
        self
    }

    /// Lets another thread stop the query, which then ends with [`QueryEvaluationError::Cancelled`].
    ///
    /// Every search stops promptly. oxigraph's own sorts and joins notice only when they next read data.
    pub fn with_cancellation_token(mut self, token: CancellationToken) -> Self {
        self.oxigraph = self.oxigraph.with_cancellation_token(token.clone());
        self.cancellation = Some(token);
        self
    }

    /// On a store or a transaction, runs a query with no extension on our search too.
    ///
    /// Its paths then give the W3C's rows. Without this, such a query goes to oxigraph untouched.
    pub fn with_native_plain_paths(mut self) -> Self {
        self.takes_plain_paths = true;
        self
    }

    /// Uses at most this many threads.
    pub fn with_threads(mut self, threads: NonZeroUsize) -> Self {
        self.settings.threads = Some(threads);
        self
    }

    /// Sets how much work a `MATCH` may do where it needs more than polynomial time or memory.
    ///
    /// A unit is about one stored state. The default is 20 million, and the most a billion. Each start of a search
    /// gets that much, and so does each route that is listed. Past it, the query fails with a [`MatchError`](crate::MatchError).
    pub fn with_work_budget(mut self, units: u64) -> Self {
        self.settings.work_budget = Some(units);
        self
    }

    /// Switches one fast path off.
    pub fn without(mut self, optimization: Optimization) -> Self {
        self.settings.switch_off(optimization);
        self
    }

    /// Switches every fast path off, and oxigraph's optimiser too.
    pub fn without_optimizations(mut self) -> Self {
        self.oxigraph = self.oxigraph.without_optimizations();
        Optimization::ALL.iter().copied().fold(self, Self::without)
    }

    /// Parses a query.
    pub fn parse_query(
        mut self,
        query: &(impl AsRef<str> + ?Sized),
    ) -> Result<PreparedPathQuery, SyntaxError> {
        let parsed = syntax::parse_query(query.as_ref(), &self.prologue, &[])?;
        self.prologue = self.prologue.with_those_of(query.as_ref());
        let dataset = parsed.query.dataset().cloned().map(Into::into).unwrap_or_default();
        Ok(PreparedPathQuery { evaluator: self, parsed, dataset, substitutions: Substitutions::new() })
    }

    /// Parses a path on its own, with this evaluator's base and prefixes.
    pub fn parse_path(&self, path: &str) -> Result<Path, SyntaxError> {
        syntax::parse_path(path, &self.prologue)
    }
}

/// A parsed query, not yet bound to any data. Clone it to run it more than once.
///
/// ```
/// use oxigraph::model::{Literal, Variable};
/// use oxigraph::sparql::QueryResults;
/// use sparpath::{PathEvaluator, RdfInput, Snapshot};
///
/// let snapshot = Snapshot::load(RdfInput::reader("example", "<urn:a> <urn:age> 41 .".as_bytes()))?;
/// let query = PathEvaluator::new().parse_query("ASK { ?x [<urn:age> > ?min] ?x }")?;
/// assert!(query.check().is_err());
/// let query = query.substitute_variable(Variable::new("min")?, Literal::from(40));
/// assert!(matches!(query.on_snapshot(&snapshot).execute()?, QueryResults::Boolean(true)));
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct PreparedPathQuery {
    evaluator: PathEvaluator,
    parsed: Parsed,
    dataset: QueryDatasetSpecification,
    substitutions: Substitutions,
}

impl PreparedPathQuery {
    /// Gives a variable a value before the query starts. It need not be projected, and may be a parameter of a path.
    pub fn substitute_variable(mut self, variable: impl Into<Variable>, term: impl Into<Term>) -> Self {
        self.substitutions.insert(variable.into(), term.into());
        self
    }

    /// The graphs that the query reads.
    pub fn dataset(&self) -> &QueryDatasetSpecification {
        &self.dataset
    }

    /// Changes the graphs that the query reads. A default graph made of several holds each triple once.
    pub fn dataset_mut(&mut self) -> &mut QueryDatasetSpecification {
        &mut self.dataset
    }

    /// Checks that each variable of a path gets a value from somewhere. Executing checks the same.
    pub fn check(&self) -> Result<(), SyntaxError> {
        self.parsed.check_variables(|variable| self.substitutions.contains_key(variable))
    }

    /// A term as this query could write it: with its prefixes, and with numbers and booleans bare.
    pub fn abbreviate<'t>(&self, term: impl Into<TermRef<'t>>) -> String {
        Printer(&self.evaluator.prologue.prefixes).term(term.into())
    }

    /// A route for people, with this query's prefixes: `:a -:road-> :b <-:road- :c`.
    pub fn abbreviate_route(&self, route: &Route) -> String {
        Printer(&self.evaluator.prologue.prefixes).route(route)
    }

    /// Reads an IRI, a prefixed name or a literal, as this query would.
    pub fn parse_term(&self, text: &str) -> Result<Term, SyntaxError> {
        syntax::parse_term(text, &self.evaluator.prologue)
    }

    /// The prefixes that the query can use, as names without the colon and their IRIs.
    pub fn prefixes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.evaluator.prologue.prefixes.iter().map(|(name, iri)| (name.as_str(), iri.as_str()))
    }

    /// Binds it to a snapshot.
    pub fn on_snapshot(self, snapshot: &Snapshot) -> BoundPathQuery<'_> {
        self.on(Data::Snapshot(snapshot))
    }

    /// Binds it to a live store, which is read in place.
    ///
    /// A query with an extension may see writes that are made while it runs. For one version of the data,
    /// use [`on_transaction`](Self::on_transaction) or a [`Snapshot`].
    pub fn on_store(self, store: &Store) -> BoundPathQuery<'static> {
        self.on(Data::Store(store.clone()))
    }

    /// Binds it to a transaction, which is read in place with its own changes.
    pub fn on_transaction<'a>(self, transaction: &'a Transaction<'_>) -> BoundPathQuery<'a> {
        self.on(Data::Transaction(transaction))
    }

    fn on(self, data: Data<'_>) -> BoundPathQuery<'_> {
        BoundPathQuery { query: self, data, report: Report::default() }
    }

    pub(crate) fn order(&self) -> SortKeys {
        plan::order_of(&self.parsed.query)
    }

    pub(crate) fn has_extensions(&self) -> bool {
        !self.parsed.is_plain()
    }

    fn for_oxigraph(self) -> PreparedSparqlQuery {
        let mut prepared = self.evaluator.oxigraph.for_query(self.parsed.query);
        *prepared.dataset_mut() = self.dataset;
        self.substitutions
            .into_iter()
            .fold(prepared, |prepared, (variable, term)| prepared.substitute_variable(variable, term))
    }
}

enum Data<'a> {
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

impl<'a> BoundPathQuery<'a> {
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

    fn run(self, explanation: Option<&mut String>) -> Results<'a> {
        let Self { query, data, report } = self;
        query.check().map_err(|error| QueryEvaluationError::Unexpected(error.into()))?;
        let control = Arc::new(Control::new(query.evaluator.cancellation.clone()));
        report.follow(&control);
        let stack = query.parsed.stack;
        stacker::maybe_grow(stack, stack, || {
            let is_stock =
                || !query.evaluator.takes_plain_paths && plan::is_stock(&query.parsed, &query.substitutions);
            let backend: Rc<dyn Backend<'a>> = match data {
                Data::Store(store) if is_stock() => {
                    return stock(
                        query.for_oxigraph().on_store(&store).execute(),
                        control,
                        stack,
                        explanation,
                    );
                }
                Data::Transaction(transaction) if is_stock() => {
                    return stock(
                        query.for_oxigraph().on_transaction(transaction).execute(),
                        control,
                        stack,
                        explanation,
                    );
                }
                Data::Store(store) => Rc::new(Live::of_store(store, Arc::clone(&control))),
                Data::Transaction(transaction) => {
                    Rc::new(Live::of_transaction(transaction, Arc::clone(&control)))
                }
                Data::Snapshot(snapshot) => Rc::new(Stored::new(snapshot, Arc::clone(&control))),
            };
            native(query, backend, control, report, explanation)
        })
    }
}

fn stock<'a>(
    results: Results<'a>,
    control: Arc<Control>,
    stack: usize,
    explanation: Option<&mut String>,
) -> Results<'a> {
    explanation
        .into_iter()
        .for_each(|text| text.push_str("oxigraph runs this query alone: it has no extension\n"));
    guarded(results, control, stack, || ())
}

fn native<'a>(
    query: PreparedPathQuery,
    backend: Rc<dyn Backend<'a> + 'a>,
    control: Arc<Control>,
    report: Report,
    explanation: Option<&mut String>,
) -> Results<'a> {
    let PreparedPathQuery { evaluator, mut parsed, dataset, substitutions } = query;
    let PathEvaluator { oxigraph, prologue, settings, .. } = evaluator;
    let whole_dataset = Graph::new(Rc::clone(&backend), Scope::All);
    let (engine, scope) = Engine::new(backend, oxigraph, settings, prologue.base, &dataset, report.clone());
    let defined = parsed.definitions.iter().map(|definition| plan::template_predicates(&definition.query));
    let defined: Option<Vec<_>> =
        defined.collect::<Option<Vec<_>>>().map(|all| all.concat().into_iter().cloned().collect());
    let definitions = std::mem::take(&mut parsed.definitions).into_iter();
    let view =
        definitions.fold(engine.stored.clone(), |view, definition| engine.define(view, &scope, definition));
    let session = Session::new(engine, view, scope);

    let plan = session
        .planner(&parsed.extensions, &parsed.placeholders, &substitutions, explanation.is_some())
        .query(parsed.query);
    let plan = plan.map_err(QueryEvaluationError::NotExistingSubstitutedVariable)?;
    explanation
        .into_iter()
        .for_each(|text| *text = report::explanation(&plan.explanation, &prologue.prefixes));
    report.check_constants(&plan.paths, &whole_dataset);

    let (results, _) = session.run(plan.query, plan.calls, parsed.placeholders);
    guarded(results, control, parsed.stack, move || {
        defined.iter().for_each(|defined| report.check_predicates(&plan.paths, &whole_dataset, defined));
    })
}
