//! `sparpath query`: loads the data, runs one query under the limits, and writes its results.

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Result, anyhow};
use oxigraph::io::RdfFormat;
use oxigraph::model::{Term, Variable};
use oxigraph::sparql::{CancellationToken, QueryEvaluationError, QueryResults, SparqlEvaluator};
use oxigraph::store::Store;
use sparpath::{PathEvaluator, PreparedPathQuery, QueryBatches, Report};

use crate::explore::labels::{LabelFinder, predicate_named};
use crate::explore::vocabulary;
use crate::input::args::{Backend, QueryArguments};
use crate::input::data::{self, Data};
use crate::input::remote::Services;
use crate::input::text::Text;
use crate::output::diagnostic::{UsageError, print_to_stderr, warn, warn_of};
use crate::output::guard::Resource;
use crate::output::rdf;
use crate::output::style::Style;
use crate::output::{self, Output};

/// The stack for `--stock`. oxigraph alone does not guard its recursion, and this is enough for every query that
/// our parser accepts.
const STOCK_STACK: usize = if cfg!(debug_assertions) { 1 << 30 } else { 1 << 28 };

/// The data, the query's text and the evaluators: all that the runs of `--repeat` share.
struct Job<'a> {
    arguments: &'a QueryArguments,
    text: Text,
    data: Data,
    evaluator: PathEvaluator,
    stock: SparqlEvaluator,
    values: Vec<(Variable, Term)>,
}

pub fn run(mut arguments: QueryArguments) -> Result<()> {
    // In `--labels 'SELECT …'`, the query is not the value of the flag.
    if let (Some(value), None) = (&mut arguments.labels, &arguments.text.positional) {
        arguments.text.positional = value.take_if(|text| text.contains([' ', '{', '\n']));
    }
    let limits = arguments.limits.limits();
    let (cancellation, text) = (limits.enforce(), arguments.text.read(&arguments.data)?);
    arguments
        .results_file
        .iter()
        .chain(&arguments.needed_subgraph)
        .try_for_each(|file| arguments.data.refuse_to_overwrite(file))?;
    let stack = if arguments.stock { STOCK_STACK } else { 0 };
    stacker::maybe_grow(stack, stack, || load_and_run(&arguments, text, cancellation)).map_err(|error| {
        match error.downcast_ref() {
            Some(QueryEvaluationError::Cancelled) => anyhow!(limits.message(Resource::Time)),
            Some(QueryEvaluationError::NotExistingSubstitutedVariable(name)) => {
                anyhow!("--var names {name}, which the query does not have")
            }
            _ => error,
        }
    })
}

fn load_and_run(arguments: &QueryArguments, text: Text, cancellation: CancellationToken) -> Result<()> {
    let started = Instant::now();
    let job = Job::new(arguments, text, cancellation)?;
    let load_time = started.elapsed();
    let names = job.parse()?;
    let labels = match &arguments.labels {
        Some(value) => LabelFinder::new(
            &job.data,
            value.as_ref().map(|text| predicate_named(text, &names)).transpose()?,
        )?,
        None => LabelFinder::standard(&job.data),
    };

    if let Some(file) = &arguments.needed_subgraph {
        let (format, quads) = (
            output::format_of(file).unwrap_or(RdfFormat::NQuads),
            job.data.bind(job.parse()?).needed_subgraph()?,
        );
        output::write_quads(
            Some(file),
            rdf::Writer::new(format, names.prefixes()),
            quads.into_iter().map(Ok),
        )?;
    }
    let mut times = Vec::new();
    for _ in 1..arguments.repeat.get() {
        let started = Instant::now();
        match job.execute(false)?.0? {
            // A batch holds the text of its terms, so this reads all of that.
            QueryBatches::Solutions(mut batches) => {
                batches.try_for_each(|batch| batch.map(|batch| drop(black_box(batch))))?
            }
            QueryBatches::Graph(mut triples) => triples.try_for_each(|triple| triple.map(drop))?,
            QueryBatches::Boolean(_) => (),
        }
        times.push(started.elapsed());
    }
    let started = Instant::now();
    let (results, report) = job.execute(arguments.explain)?;
    let output = Output { format: arguments.results_format, file: arguments.results_file.clone() };
    let style = Style {
        labels: Some(&labels),
        show_labels: arguments.labels.is_some(),
        escapes_formulas: arguments.escape_formulas,
        ..Style::plain(&names, &job.text.content)
    };
    let rows = results.and_then(|results| output.write(results, style));
    times.push(started.elapsed());

    if arguments.explain {
        print_to_stderr(report.trace());
    }
    warn_of(&report);
    let rows = rows?;
    if rows == 0 && arguments.data.is_empty() {
        warn("no data was given; name a file with -d");
    }
    if arguments.stats {
        let [load, first, best] = [load_time, times[0], times.into_iter().min().unwrap_or_default()]
            .map(|time| time.as_secs_f64() * 1e3);
        let edges = if arguments.stock { "null".to_owned() } else { report.edges_read().to_string() };
        let times = format!(r#""load_ms":{load:.4},"first_query_ms":{first:.4},"query_ms":{best:.4}"#);
        print_to_stderr(format_args!("{{{times},\"rows\":{rows},\"edges_read\":{edges}}}\n"));
    }
    // Dropping a large store takes seconds, and the process is about to end.
    std::mem::forget(job);
    Ok(())
}

impl<'a> Job<'a> {
    fn new(arguments: &'a QueryArguments, text: Text, cancellation: CancellationToken) -> Result<Self> {
        let (data, prefixes) = if arguments.stock
            || arguments.on.map_or(arguments.data.location.is_some(), |on| on == Backend::Store)
        {
            let (store, prefixes) = data::store(&arguments.data)?;
            (Data::Store(store), prefixes)
        } else {
            let snapshot = data::snapshot(&arguments.data)?;
            let prefixes = data::prefixes_of(&snapshot);
            (Data::Snapshot(snapshot), prefixes)
        };
        let (base, prefixes) = (arguments.text.base(), arguments.data.prefixes_with(prefixes));
        let mut stock = SparqlEvaluator::new()
            .with_cancellation_token(cancellation.clone())
            .with_default_service_handler(Services { is_allowed: true });
        stock = base.iter().try_fold(stock, |stock, base| stock.with_base_iri(base.as_str()))?;
        let evaluator = data::evaluator(&prefixes, base.as_ref(), arguments.data.lenient)?;
        let mut evaluator = Services { is_allowed: true }
            .add_to(evaluator.with_typo_warnings().with_cancellation_token(cancellation));
        evaluator = arguments.data.threads.into_iter().fold(evaluator, PathEvaluator::with_threads);
        evaluator = arguments.limits.work_budget.into_iter().fold(evaluator, PathEvaluator::with_work_budget);
        evaluator = arguments.batch_size.into_iter().fold(evaluator, PathEvaluator::with_batch_size);
        evaluator = arguments.without.iter().copied().fold(evaluator, PathEvaluator::without);
        let mut job = Self { arguments, text, data, evaluator, stock, values: Vec::new() };
        if arguments.stock || !arguments.variables.is_empty() {
            let query = job.parse_text()?;
            job.stock =
                query.prefixes().try_fold(job.stock, |all, (name, iri)| all.with_prefix(name, iri))?;
            for (name, term) in &arguments.variables {
                let value = query.parse_term(term).map_err(|error| {
                    UsageError(format!("--var {}={term}: {}; write a term as in SPARQL, such as 30, :ann, <urn:x> or '\"text\"'", name.as_str(), error.message()))
                });
                job.values.push((name.clone(), value.map_err(anyhow::Error::msg)?));
            }
        }
        Ok(job)
    }

    fn parse_text(&self) -> Result<PreparedPathQuery> {
        let parsed = self.evaluator.clone().parse_query(&self.text.content);
        parsed.map_err(|error| vocabulary::locate(&self.text, error, &self.data, &self.evaluator))
    }

    fn parse(&self) -> Result<PreparedPathQuery> {
        let query = self.parse_text()?;
        let mut query = self
            .values
            .iter()
            .cloned()
            .fold(query, |query, (name, term)| query.substitute_variable(name, term));
        query.check().map_err(|error| self.text.locate(error))?;
        if self.arguments.union_default_graph && query.dataset().is_default_dataset() {
            query.dataset_mut().set_default_graph_as_union();
        }
        Ok(query)
    }

    /// Parses and runs the query once. Nothing of an earlier run is reused, so that each is timed in full.
    fn execute(&self, explain: bool) -> Result<(Result<QueryBatches<'_>>, Report)> {
        let bound = match &self.data {
            Data::Store(store) if self.arguments.stock => {
                return Ok((self.execute_stock(store, explain).map(Into::into), Report::default()));
            }
            data => data.bind(self.parse()?),
        };
        let report = bound.report();
        if !explain {
            return Ok((bound.execute_batches().map_err(Into::into), report));
        }
        let (results, plan) = bound.explain();
        print_to_stderr(plan);
        Ok((results.map(Into::into).map_err(Into::into), report))
    }

    fn execute_stock(&self, store: &Store, explain: bool) -> Result<QueryResults<'static>> {
        // Our own parser has accepted the text, so only an extension can be at fault.
        let query = self
            .stock
            .clone()
            .parse_query(&self.text.content)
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
        print_to_stderr(format_args!("{plan:#?}\n"));
        Ok(results?)
    }
}
