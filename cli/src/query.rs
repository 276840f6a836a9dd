//! `sparpath query`.

use std::io::{self, Write};
use std::time::{Duration, Instant};
use std::{process, thread};

use anyhow::{Result, anyhow};
use oxigraph::model::{Term, Variable};
use oxigraph::sparql::{CancellationToken, QueryEvaluationError, QueryResults, SparqlEvaluator};
use oxigraph::store::Store;
use sparpath::{BoundPathQuery, PathEvaluator, PreparedPathQuery, Report, Snapshot, SyntaxError};

use crate::args::{Backend, QueryArguments};
use crate::data;
use crate::diagnostic::{InQuery, Usage};
use crate::output::{self, Output};

/// After the timeout, the query has this long to stop by itself. oxigraph's sorts and joins, and loading, do not.
const GRACE: Duration = Duration::from_millis(500);

enum Data {
    Snapshot(Snapshot),
    Store(Store),
}

/// All that is settled before the first run.
struct Job<'a> {
    arguments: &'a QueryArguments,
    text: String,
    origin: String,
    data: Data,
    evaluator: PathEvaluator,
    stock: SparqlEvaluator,
    values: Vec<(Variable, Term)>,
}

pub fn run(arguments: QueryArguments) -> Result<()> {
    let (text, origin) = arguments.text.read(&arguments.data)?;
    arguments
        .results_file
        .iter()
        .chain(&arguments.needed_subgraph)
        .try_for_each(|file| arguments.data.refuse_to_overwrite(file))?;
    let cancellation = CancellationToken::new();
    let timed_out =
        arguments.timeout_s.map(|limit| start_watchdog(limit, cancellation.clone())).transpose()?;
    let outcome = load_and_run(&arguments, text, origin, cancellation);
    outcome.map_err(|error| match (error.downcast_ref(), timed_out) {
        (Some(QueryEvaluationError::Cancelled), Some(message)) => anyhow!(message),
        (Some(QueryEvaluationError::NotExistingSubstitutedVariable(name)), _) => {
            anyhow!("--var names {name}, which the query does not have")
        }
        _ => error,
    })
}

fn load_and_run(
    arguments: &QueryArguments,
    text: String,
    origin: String,
    cancellation: CancellationToken,
) -> Result<()> {
    let started = Instant::now();
    let job = Job::new(arguments, text, origin, cancellation)?;
    let load_time = started.elapsed();
    let names = job.parse()?;

    let mut times = Vec::new();
    for _ in 1..arguments.repeat.get() {
        let started = Instant::now();
        match job.execute(false)?.0? {
            QueryResults::Solutions(mut rows) => rows.try_for_each(|row| row.map(drop))?,
            QueryResults::Graph(mut triples) => triples.try_for_each(|triple| triple.map(drop))?,
            QueryResults::Boolean(_) => (),
        }
        times.push(started.elapsed());
    }
    let started = Instant::now();
    let (results, report) = job.execute(arguments.explain)?;
    let output = Output { format: arguments.results_format, file: arguments.results_file.clone() };
    let rows = results.and_then(|results| output.write(results, &names));
    times.push(started.elapsed());

    let mut errors = io::stderr().lock();
    if arguments.explain {
        write!(errors, "{}", report.trace())?;
    }
    report.warnings().iter().try_for_each(|warning| writeln!(errors, "warning: {warning}"))?;
    let rows = rows?;
    if let Some(file) = &arguments.needed_subgraph {
        output::write_quads(file, &job.bind()?.needed_subgraph()?, &names)?;
    }
    if arguments.stats {
        let [load, first, best] = [load_time, times[0], times.into_iter().min().unwrap_or_default()]
            .map(|time| time.as_secs_f64() * 1e3);
        let edges = if arguments.stock { "null".to_owned() } else { report.edges_read().to_string() };
        writeln!(
            errors,
            r#"{{"load_ms":{load:.4},"first_query_ms":{first:.4},"query_ms":{best:.4},"rows":{rows},"edges_read":{edges}}}"#
        )?;
    }
    // Taking a large store apart takes seconds, and the process is about to end.
    std::mem::forget(job);
    Ok(())
}

/// Gives the message for a timeout.
fn start_watchdog(limit: Duration, cancellation: CancellationToken) -> Result<String> {
    let message =
        format!("the time limit of {} s has passed; raise --timeout-s to wait longer", limit.as_secs_f64());
    let last_words = format!("error: {message}\n");
    thread::Builder::new().spawn(move || {
        thread::sleep(limit);
        cancellation.cancel();
        thread::sleep(GRACE);
        let _ = io::stderr().write_all(last_words.as_bytes());
        process::exit(1);
    })?;
    Ok(message)
}

impl<'a> Job<'a> {
    fn new(
        arguments: &'a QueryArguments,
        text: String,
        origin: String,
        cancellation: CancellationToken,
    ) -> Result<Self> {
        let (data, prefixes) = if arguments.stock || arguments.on == Backend::Store {
            let (store, prefixes) = data::store(&arguments.data)?;
            (Data::Store(store), prefixes)
        } else {
            let snapshot = data::snapshot(&arguments.data)?;
            let prefixes = snapshot.prefixes().map(|(name, iri)| (name.to_owned(), iri.to_owned())).collect();
            (Data::Snapshot(snapshot), prefixes)
        };
        let mut stock = SparqlEvaluator::new().with_cancellation_token(cancellation.clone());
        let mut evaluator =
            PathEvaluator::new().with_native_plain_paths().with_cancellation_token(cancellation);
        evaluator = arguments.data.threads.into_iter().fold(evaluator, PathEvaluator::with_threads);
        evaluator = arguments.work_budget.into_iter().fold(evaluator, PathEvaluator::with_work_budget);
        evaluator = arguments.without.iter().copied().fold(evaluator, PathEvaluator::without);
        for (name, iri) in prefixes.iter().rev() {
            (evaluator, stock) = (evaluator.with_prefix(name, iri)?, stock.with_prefix(name, iri)?);
        }
        if let Some(base) = &arguments.text.query_base {
            (evaluator, stock) =
                (evaluator.with_base_iri(base.as_str())?, stock.with_base_iri(base.as_str())?);
        }
        let mut job = Self { arguments, text, origin, data, evaluator, stock, values: Vec::new() };
        if !arguments.variables.is_empty() {
            let query = job.evaluator.clone().parse_query(&job.text).map_err(|error| job.in_query(error))?;
            for (name, term) in &arguments.variables {
                let value = query.parse_term(term).map_err(|error| {
                    Usage(format!("--var {}={term}: {}; write a term as in SPARQL, such as 30, :ann, <urn:x> or '\"text\"'", name.as_str(), error.message()))
                });
                job.values.push((name.clone(), value.map_err(anyhow::Error::msg)?));
            }
        }
        Ok(job)
    }

    fn in_query(&self, error: SyntaxError) -> anyhow::Error {
        anyhow::Error::msg(InQuery { error, text: self.text.clone(), origin: self.origin.clone() })
    }

    fn parse(&self) -> Result<PreparedPathQuery> {
        let query = self.evaluator.clone().parse_query(&self.text).map_err(|error| self.in_query(error))?;
        let mut query = self
            .values
            .iter()
            .cloned()
            .fold(query, |query, (name, term)| query.substitute_variable(name, term));
        query.check().map_err(|error| self.in_query(error))?;
        if self.arguments.union_default_graph && query.dataset().is_default_dataset() {
            query.dataset_mut().set_default_graph_as_union();
        }
        Ok(query)
    }

    fn bind(&self) -> Result<BoundPathQuery<'_>> {
        Ok(match &self.data {
            Data::Snapshot(snapshot) => self.parse()?.on_snapshot(snapshot),
            Data::Store(store) => self.parse()?.on_store(store),
        })
    }

    /// One run, from the text on. Nothing of an earlier run is used.
    fn execute(&self, explain: bool) -> Result<(Result<QueryResults<'_>>, Report)> {
        let bound = match &self.data {
            Data::Store(store) if self.arguments.stock => {
                return Ok((self.execute_stock(store, explain), Report::default()));
            }
            _ => self.bind()?,
        };
        let report = bound.report();
        if !explain {
            return Ok((bound.execute().map_err(Into::into), report));
        }
        let (results, plan) = bound.explain();
        write!(io::stderr(), "{plan}")?;
        Ok((results.map_err(Into::into), report))
    }

    fn execute_stock(&self, store: &Store, explain: bool) -> Result<QueryResults<'static>> {
        // Our own parser has accepted the text, so only an extension can be at fault.
        let query = self
            .stock
            .clone()
            .parse_query(&self.text)
            .map_err(|_| anyhow!("this query uses an extension, and --stock has none"))?;
        let mut query = self
            .values
            .iter()
            .cloned()
            .fold(query, |query, (name, term)| query.substitute_variable(name, term));
        if self.arguments.union_default_graph && query.dataset().is_default_dataset() {
            query.dataset_mut().set_default_graph_as_union();
        }
        if !explain {
            return Ok(query.on_store(store).execute()?);
        }
        let (results, plan) = query.on_store(store).explain();
        writeln!(io::stderr(), "{plan:#?}")?;
        Ok(results?)
    }
}
