//! Parses and runs a query on a thread, which sends its results a batch at a time.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use pyo3::prelude::*;
use sparpath::oxigraph::model::{Term, Variable};
use sparpath::oxigraph::sparql::{CancellationToken, QueryResults, QuerySolutionIter};
use sparpath::{PathEvaluator, PreparedPathQuery, QueryBatches, Snapshot, SolutionBatch};

use crate::errors::{self, UnsupportedError};
use crate::terms;
use crate::wait::Producer;

/// All that a query or an update is given besides its text and its data.
#[pyclass(frozen, from_py_object)]
#[derive(Clone)]
pub struct Options {
    evaluator: PathEvaluator,
    substitutions: Vec<(Variable, Term)>,
    pub is_union: bool,
    pub timeout: Option<Duration>,
}

#[pymethods]
impl Options {
    #[new]
    #[pyo3(signature = (*, prefixes, substitutions = Vec::new(), base = None, is_union = false, is_lenient = false, timeout = None, max_memory = None, work_budget = None, threads = None))]
    #[expect(clippy::too_many_arguments, reason = "Python passes them by name")]
    fn new(
        prefixes: BTreeMap<String, String>,
        substitutions: Vec<(String, Bound<'_, PyAny>)>,
        base: Option<String>,
        is_union: bool,
        is_lenient: bool,
        timeout: Option<f64>,
        max_memory: Option<u64>,
        work_budget: Option<u64>,
        threads: Option<NonZeroUsize>,
    ) -> PyResult<Self> {
        let mut evaluator = PathEvaluator::new().with_common_prefixes();
        evaluator = if is_lenient { evaluator.with_lenient_iris() } else { evaluator };
        evaluator =
            base.into_iter().try_fold(evaluator, PathEvaluator::with_base_iri).map_err(errors::value)?;
        evaluator = prefixes
            .into_iter()
            .try_fold(evaluator, |all, (name, iri)| all.with_prefix(name, iri))
            .map_err(errors::value)?;
        evaluator = max_memory.into_iter().fold(evaluator, PathEvaluator::with_memory_limit);
        evaluator = work_budget.into_iter().fold(evaluator, PathEvaluator::with_work_budget);
        evaluator = threads.into_iter().fold(evaluator, PathEvaluator::with_threads);
        let substitutions = substitutions.into_iter().map(|(name, term)| {
            Ok((
                Variable::new(name.trim_start_matches(['?', '$'])).map_err(errors::value)?,
                terms::from_python(&term)?,
            ))
        });
        let timeout = timeout.map(Duration::try_from_secs_f64).transpose().map_err(errors::value)?;
        Ok(Self { evaluator, substitutions: substitutions.collect::<PyResult<_>>()?, is_union, timeout })
    }

    /// A path as `Path::to_relation_algebra` gives it.
    fn relation_algebra(&self, text: &str) -> PyResult<String> {
        let path = self.evaluator.parse_path(text).map_err(|error| errors::parse(&error, text, "path"))?;
        path.to_relation_algebra().map_err(|error| {
            UnsupportedError::new_err(format!("a path on Spark cannot have {}", error.construct()))
        })
    }

    /// IRIs, prefixed names or literals, as N-Triples spells them.
    fn spell(&self, texts: Vec<String>) -> PyResult<Vec<String>> {
        let names = self.evaluator.clone().parse_query("ASK {}").map_err(errors::value)?;
        texts
            .iter()
            .map(|text| {
                names
                    .parse_term(text)
                    .map(|term| term.to_string())
                    .map_err(|error| errors::parse(&error, text, "term"))
            })
            .collect()
    }
}

impl Options {
    pub fn evaluator(&self, cancellation: CancellationToken) -> PathEvaluator {
        self.evaluator.clone().with_cancellation_token(cancellation)
    }
}

/// A query with its data, which can be run any number of times.
pub struct Query {
    pub text: String,
    pub options: Options,
    pub snapshot: Snapshot,
}

/// What a run sends: a `Boolean` or a `Start`, any number of batches, and an `End`.
pub enum Message {
    Boolean(bool),
    Start(Vec<String>, Box<PreparedPathQuery>),
    Batch(Arc<SolutionBatch>),
    /// With the warnings.
    End(Vec<String>),
}

impl Query {
    pub fn parse(&self, cancellation: CancellationToken) -> PyResult<PreparedPathQuery> {
        let parsed = self.options.evaluator(cancellation).parse_query(&self.text).and_then(|query| {
            let query = self
                .options
                .substitutions
                .iter()
                .cloned()
                .fold(query, |query, (name, term)| query.substitute_variable(name, term));
            query.check().map(|()| query)
        });
        let mut query = parsed.map_err(|error| errors::parse(&error, &self.text, "query"))?;
        if self.options.is_union && query.dataset().is_default_dataset() {
            query.dataset_mut().set_default_graph_as_union();
        }
        Ok(query)
    }

    pub fn run(self: Arc<Self>) -> PyResult<Producer<Message>> {
        Producer::start(self.options.timeout, move |cancellation, sender| {
            let (query, send) = (self.parse(cancellation)?, |message| sender.send(Ok(message)).is_ok());
            let bound = query.clone().on_snapshot(&self.snapshot);
            let report = bound.report();
            match as_rows(bound.execute_batches().map_err(errors::query)?) {
                QueryBatches::Solutions(batches) => {
                    send(Message::Start(
                        batches.variables().iter().map(|name| name.as_str().to_owned()).collect(),
                        query.into(),
                    ));
                    for batch in batches {
                        if !send(Message::Batch(Arc::new(batch.map_err(errors::query)?))) {
                            break;
                        }
                    }
                }
                answer => _ = send(Message::Boolean(matches!(answer, QueryBatches::Boolean(true)))),
            }
            send(Message::End(errors::warnings_of(&report)));
            Ok(())
        })
    }
}

/// The triples of a graph become rows of three columns.
fn as_rows(results: QueryBatches<'_>) -> QueryBatches<'_> {
    let QueryBatches::Graph(triples) = results else { return results };
    let rows = triples.map(|triple| {
        triple.map(|triple| {
            vec![Some(triple.subject.into()), Some(triple.predicate.into()), Some(triple.object)]
        })
    });
    let variables = ["subject", "predicate", "object"].map(Variable::new_unchecked);
    QueryResults::from(QuerySolutionIter::from_tuples(variables.into(), rows)).into()
}
