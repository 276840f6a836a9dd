//! The facade: the options, and a query that is parsed.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use oxigraph::sparql::{PreparedSparqlQuery, SparqlEvaluator};
use oxigraph::store::{Store, Transaction};
use oxiri::{Iri, IriParseError};
use oxrdf::{NamedNode, Term, TermRef, Variable};
use spareval::{
    AggregateFunctionAccumulator, CancellationToken, DefaultServiceHandler, QueryDatasetSpecification,
    ServiceHandler,
};

use super::execution::{BoundPathQuery, Data};
use super::update::Loader;
use crate::bridge::Handler;
use crate::path::Path;
use crate::plan::{self, IriVisitor, SortKeys, Substitutions};
use crate::reach::{Optimization, Settings};
use crate::storage::Snapshot;
use crate::syntax::{self, Parsed, Printer, Prologue, Route, SyntaxError};
use crate::translate::{self, TranslateError};
use crate::value::{CustomAggregate, CustomFunction, Library};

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
    pub(crate) oxigraph: SparqlEvaluator,
    pub(crate) prologue: Prologue,
    pub(crate) cancellation: Option<CancellationToken>,
    pub(crate) settings: Settings,
    pub(crate) library: Library,
    pub(crate) memory_limit: Option<u64>,
    pub(crate) takes_plain_paths: bool,
    pub(crate) warns_of_typos: bool,
    pub(crate) services: Vec<Handler>,
    pub(crate) loader: Option<Arc<Loader>>,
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

    /// Lets a query use `rdf:`, `rdfs:`, `owl:`, `xsd:`, `skos:` and other common prefixes with no declaration. Any
    /// declaration wins.
    ///
    /// ```
    /// let query = sparpath::PathEvaluator::new().with_common_prefixes().parse_query("ASK { ?x rdfs:label ?y }")?;
    /// assert_eq!(Vec::from_iter(query.prefixes()), [("rdfs", "http://www.w3.org/2000/01/rdf-schema#")]);
    /// # Ok::<_, sparpath::SyntaxError>(())
    /// ```
    pub fn with_common_prefixes(mut self) -> Self {
        self.prologue.allows_common_prefixes = true;
        self
    }

    /// Answers `SERVICE` for one name.
    pub fn with_service_handler(
        self,
        name: impl Into<NamedNode>,
        handler: impl ServiceHandler + 'static,
    ) -> Self {
        self.with_handler(Handler::named(name.into(), handler))
    }

    /// Answers `SERVICE` for every name that has no handler of its own.
    pub fn with_default_service_handler(self, handler: impl DefaultServiceHandler + 'static) -> Self {
        self.with_handler(Handler::for_others(handler))
    }

    /// Narrows each `SERVICE` to the values that the query has bound: its handler gets the pattern joined with a
    /// `VALUES` table of at most so many rows, once for each such table. Without this it gets the pattern as written.
    ///
    /// Blank nodes are never sent, so they match no row of the handler.
    pub fn with_service_batch_size(mut self, rows: NonZeroUsize) -> Self {
        self.settings.service_batch_size = Some(rows);
        self
    }

    /// Lets a query name IRIs that are not valid, such as those that a [lenient](crate::RdfInput::lenient) load has let in.
    pub fn with_lenient_iris(mut self) -> Self {
        self.prologue.is_lenient = true;
        self
    }

    fn with_handler(mut self, handler: Handler) -> Self {
        self.services.push(handler.clone());
        Self { oxigraph: handler.add_to(self.oxigraph), ..self }
    }

    /// Adds a function, for expressions and for `FILTER` tests in paths. It may be called from several
    /// threads, and a test may remember its results.
    pub fn with_custom_function(
        mut self,
        name: NamedNode,
        function: impl Fn(&[Term]) -> Option<Term> + Send + Sync + 'static,
    ) -> Self {
        let function: CustomFunction = Arc::new(function);
        self.library.functions.insert(name.clone(), Arc::clone(&function));
        self.oxigraph = self.oxigraph.with_custom_function(name, move |arguments| function(arguments));
        self
    }

    /// Adds an aggregate.
    pub fn with_custom_aggregate_function(
        mut self,
        name: NamedNode,
        accumulator: impl Fn() -> Box<dyn AggregateFunctionAccumulator + Send + Sync> + Send + Sync + 'static,
    ) -> Self {
        self.prologue.aggregates.push(name.clone());
        let accumulator: CustomAggregate = Arc::new(accumulator);
        self.library.aggregates.insert(name.clone(), Arc::clone(&accumulator));
        self.oxigraph = self.oxigraph.with_custom_aggregate_function(name, move || accumulator());
        self
    }

    /// Lets another thread stop the query, which then ends with `QueryEvaluationError::Cancelled`.
    ///
    /// Every search, join and sort stops promptly. In a query that oxigraph runs alone, sorts and joins notice only when
    /// they next read data.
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

    /// Adds the [warnings](crate::Warning) that help a person, and that a program's look-ups would set off: for a name in
    /// a plain triple that the data lacks, if the result is empty; for such a value in a test; and for a column that
    /// nothing binds.
    ///
    /// ```
    /// use sparpath::{PathEvaluator, RdfInput, Snapshot};
    ///
    /// let snapshot = Snapshot::load(RdfInput::reader("example", "<urn:a> <urn:knows> <urn:b> .".as_bytes()))?;
    /// let query = PathEvaluator::new().with_typo_warnings().parse_query("ASK { ?x <urn:knwos> ?y }")?;
    /// let query = query.on_snapshot(&snapshot);
    /// let report = query.report();
    /// query.execute()?;
    /// assert!(report.warnings()[0].to_string().ends_with("<urn:knows>"));
    /// # Ok::<_, Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_typo_warnings(mut self) -> Self {
        self.warns_of_typos = true;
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

    /// Fails a query with a [`MemoryLimitError`](crate::MemoryLimitError) once it holds more than so many bytes.
    ///
    /// It counts what grows with the rows: hash tables, groups, sorts, defined triples and the terms that the query
    /// makes. It does not count the data, the state of searches, or a query that oxigraph runs alone.
    ///
    /// ```
    /// use oxigraph::sparql::{QueryEvaluationError, QueryResults};
    /// use sparpath::{MemoryLimitError, PathEvaluator, RdfInput, Snapshot};
    ///
    /// let data: String = (0..100).map(|number| format!("<urn:a> <urn:p> {number} .\n")).collect();
    /// let snapshot = Snapshot::load(RdfInput::reader("example", data.as_bytes()))?;
    /// let query = "SELECT * { ?s ?p ?a, ?b, ?c } ORDER BY ?c";
    /// let query = PathEvaluator::new().with_memory_limit(1 << 20).parse_query(query)?;
    /// let QueryResults::Solutions(mut rows) = query.on_snapshot(&snapshot).execute()? else { unreachable!() };
    /// let Some(Err(QueryEvaluationError::Unexpected(cause))) = rows.next() else { unreachable!() };
    /// assert!(cause.is::<MemoryLimitError>());
    /// # Ok::<_, Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_memory_limit(mut self, bytes: u64) -> Self {
        self.memory_limit = Some(bytes);
        self
    }

    /// Sets how many rows the operators pass to each other at a time. It changes no answer, and is for tests and tuning.
    pub fn with_batch_size(mut self, rows: NonZeroUsize) -> Self {
        self.settings.batch_size = Some(rows);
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
        self.prologue.declare_common_prefixes_of(query.as_ref());
        let mut parsed = syntax::parse_query(query.as_ref(), &self.prologue, &[])?;
        if self.prologue.is_lenient {
            let queries = parsed
                .definitions
                .iter_mut()
                .map(|definition| &mut definition.query)
                .chain([&mut parsed.query]);
            queries.for_each(|query| IriVisitor(syntax::decode_iri).query(query));
        }
        self.prologue = self.prologue.with_those_of(query.as_ref());
        let dataset = parsed.query.dataset().cloned().map(Into::into).unwrap_or_default();
        Ok(PreparedPathQuery {
            evaluator: self,
            parsed,
            dataset,
            substitutions: Substitutions::new(),
            usable_prefixes: OnceLock::new(),
        })
    }

    /// Parses a path on its own, with this evaluator's base and prefixes.
    pub fn parse_path(&self, path: &str) -> Result<Path, SyntaxError> {
        syntax::parse_path(path, &self.prologue_for(path))
    }

    fn prologue_for(&self, text: &str) -> Prologue {
        let mut prologue = self.prologue.clone();
        prologue.declare_common_prefixes_of(text);
        prologue
    }

    /// Completes the word that ends at the byte `offset` of a query that is being typed. Gives the bytes of that word, and
    /// up to 100 variables, keywords, prefixes and `names`, such as the data's predicates, that may replace it.
    ///
    /// ```
    /// let names = [oxigraph::model::NamedNode::new("urn:knows")?];
    /// let evaluator = sparpath::PathEvaluator::new().with_prefix("", "urn:")?;
    /// assert_eq!(evaluator.complete("ASK { ?x :kn", 12, &names), (9..12, vec![":knows".to_owned()]));
    /// # Ok::<_, Box<dyn std::error::Error>>(())
    /// ```
    pub fn complete(&self, text: &str, offset: usize, names: &[NamedNode]) -> (Range<usize>, Vec<String>) {
        syntax::complete(text, offset, &self.prologue_for(text).with_those_of(text), names)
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
    pub(crate) evaluator: PathEvaluator,
    pub(crate) parsed: Parsed,
    pub(crate) dataset: QueryDatasetSpecification,
    pub(crate) substitutions: Substitutions,
    pub(crate) usable_prefixes: OnceLock<BTreeMap<String, String>>,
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
        self.printer().term(term.into())
    }

    /// A path as this query could write it.
    pub fn abbreviate_path(&self, path: &Path) -> String {
        self.printer().whole_path(path)
    }

    /// The same query in plain SPARQL, for any other engine. Substitutions and changes to the dataset are not in it.
    ///
    /// ```
    /// let evaluator = sparpath::PathEvaluator::new().with_prefix("", "urn:")?;
    /// assert!(evaluator.clone().parse_query("ASK { ?x (:p[:q]){2} ?y }")?.to_sparql()?.contains("EXISTS"));
    /// let error = evaluator.parse_query("ASK { ?x (:p[:q])+ ?y }")?.to_sparql().unwrap_err();
    /// assert!(error.construct().starts_with("a test"));
    /// # Ok::<_, Box<dyn std::error::Error>>(())
    /// ```
    pub fn to_sparql(&self) -> Result<String, TranslateError> {
        let stack = syntax::LARGEST_STACK + self.parsed.stack;
        stacker::maybe_grow(stack, stack, || translate::to_sparql(&self.parsed))
    }

    /// A stratified Datalog program whose predicate `answer` holds the values of the one variable that the query
    /// selects. [`datalog_fact`](crate::datalog_fact) writes its data.
    pub fn to_datalog(&self) -> Result<String, TranslateError> {
        stacker::maybe_grow(self.parsed.stack, self.parsed.stack, || translate::to_datalog(&self.parsed))
    }

    /// A route for people, with this query's prefixes: `:a -:road-> :b <-:road- :c`.
    pub fn abbreviate_route(&self, route: &Route) -> String {
        self.abbreviate_route_with(route, |node| self.abbreviate(node))
    }

    /// The same with the caller's text for each node, such as its label.
    pub fn abbreviate_route_with(&self, route: &Route, node: impl Fn(&Term) -> String) -> String {
        self.printer().route(route, &node)
    }

    fn printer(&self) -> Printer<'_> {
        Printer(self.usable_prefixes.get_or_init(|| self.evaluator.prologue.usable_prefixes()))
    }

    /// Reads an IRI, a prefixed name or a literal, as this query would.
    pub fn parse_term(&self, text: &str) -> Result<Term, SyntaxError> {
        syntax::parse_term(text, &self.evaluator.prologue_for(text))
    }

    /// The prefixes that are declared for the query, and the common ones that it uses, as names without the colon and
    /// their IRIs.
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
        BoundPathQuery::new(self, data)
    }

    pub(crate) fn order(&self) -> SortKeys {
        plan::order_of(&self.parsed.query)
    }

    pub(crate) fn has_extensions(&self) -> bool {
        !self.parsed.is_plain()
    }

    pub(crate) fn for_oxigraph(self) -> PreparedSparqlQuery {
        let mut prepared = self.evaluator.oxigraph.for_query(self.parsed.query.into_inner());
        *prepared.dataset_mut() = self.dataset;
        self.substitutions
            .into_iter()
            .fold(prepared, |prepared, (variable, term)| prepared.substitute_variable(variable, term))
    }
}
