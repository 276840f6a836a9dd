//! The worker process. It reads tasks from the server and runs them one at a time, under the limits of `guard`.

use std::io::{self, BufRead, Write};
use std::path::Path;
use std::sync::mpsc;
use std::thread;

use anyhow::{Result, bail};
use oxigraph::model::NamedNode;
use oxigraph::sparql::{
    CancellationToken, QueryDatasetSpecification, QueryEvaluationError, UpdateEvaluationError,
};
use sparpath::{
    BuildOptions, LoadError, MatchError, PathEvaluator, PreparedPathQuery, PreparedPathUpdate, QueryBatches,
    Report, Snapshot, SnapshotFile, SnapshotWriter,
};

use super::page_answers::{Page, Vocabulary};
use super::wire::{
    self, Change, Failure, Head, Message, Operation, Question, RequestedDataset, Setup, Source, Task,
};
use super::{accept, graphs};
use crate::input::data::{self, Data};
use crate::input::database;
use crate::input::remote::{self, Forbidden, Services};
use crate::input::text::Text;
use crate::output;
use crate::output::diagnostic::{self, SourceError};
use crate::output::guard::{self, Resource};
use crate::output::style::Style;

/// This much of a body is held back, so that an early failure can still get its own HTTP status.
const BUFFERED_BYTES: usize = 1 << 16;
/// A worker that holds more memory than this after a request is ended, which gives the memory back.
const MAX_IDLE_MEMORY: u64 = 96 << 20;

struct WorkerState {
    setup: Setup,
    opened: Option<(Source, Opened)>,
    vocabulary: Vocabulary,
}

enum Opened {
    Data(Data),
    File(SnapshotFile),
}

/// The main loop of a worker. The process ends when the server closes its input.
pub fn work() -> Result<()> {
    let (sender, lines) = mpsc::channel();
    thread::spawn(move || {
        let _ = io::stdin().lock().lines().map_while(Result::ok).try_for_each(|line| sender.send(line));
        guard::exit(0)
    });
    let mut worker = WorkerState {
        setup: serde_json::from_str(&lines.recv()?)?,
        opened: None,
        vocabulary: Vocabulary::default(),
    };
    for line in lines {
        let task = serde_json::from_str(&line)?;
        let cancellation = match task {
            // Opening a database may replay its log, which no limit should cut off. A copy and a merge bound their own memory.
            Task::Update { change: None, .. } | Task::Merge { .. } => CancellationToken::new(),
            _ => worker.setup.limits.enforce_with(|_, exceeded| {
                if exceeded == Resource::Time { wire::OUT_OF_TIME } else { wire::OUT_OF_MEMORY }
            }),
        };
        let has_documents = matches!(task, Task::Update { change: Some(Change::Graph(_)), .. });
        let (is_new_graph, failure) = match worker.run(task, &cancellation) {
            Ok(is_new_graph) => (is_new_graph, None),
            Err(error) => (false, Some(worker.failure(&error, &cancellation, has_documents))),
        };
        guard::lift_limits();
        let has_grown = guard::memory_in_use() > MAX_IDLE_MEMORY;
        wire::send_message(&Message::End { failure, has_grown, is_new_graph })?;
    }
    Ok(())
}

impl WorkerState {
    /// Says whether the task has made the graph that it is for.
    fn run(&mut self, task: Task, cancellation: &CancellationToken) -> Result<bool> {
        let (Task::Query { data: source, .. }
        | Task::Update { data: source, .. }
        | Task::Merge { data: source }) = &task;
        let options = data::build_options(self.setup.limits.memory, self.setup.threads);
        let opened = match (self.opened.take(), source) {
            (Some((known, opened)), _) if known == *source => opened,
            (_, Source::Live(path)) => Opened::File(
                SnapshotFile::open(path)?.with_options(options.clone()).without_automatic_merges(),
            ),
            (_, Source::Fixed(path, updates)) => {
                Opened::Data(Data::Snapshot(Snapshot::open_as_of(path, *updates)?))
            }
            (_, Source::Database(path)) if matches!(task, Task::Query { .. }) => {
                Opened::Data(Data::Store(database::to_read(path)?))
            }
            (_, Source::Database(path)) => Opened::Data(Data::Store(database::to_write(path)?)),
        };
        let (data, file) = match &self.opened.insert((source.clone(), opened)).1 {
            Opened::Data(data) => (data, None),
            Opened::File(file) => (&Data::Snapshot(file.snapshot()?), Some(file)),
        };
        let request = Request { setup: &self.setup, data, cancellation };
        match task {
            Task::Query { question, accept, streams, .. } => {
                request.query(question, &accept, streams, &mut self.vocabulary).map(|()| false)
            }
            Task::Merge { .. } => {
                file.map(SnapshotFile::merge_if_due).transpose()?.iter().flatten().for_each(diagnostic::warn);
                Ok(false)
            }
            Task::Update { change, copy, .. } => {
                let is_new_graph = change.map_or(Ok(false), |change| request.update(change, file))?;
                copy.iter().try_for_each(|path| write_copy(data, path, &options)).map(|()| is_new_graph)
            }
        }
    }

    /// The HTTP status and the message for an error. A bad document is the client's fault if the request `has_documents`.
    fn failure(
        &self,
        error: &anyhow::Error,
        cancellation: &CancellationToken,
        has_documents: bool,
    ) -> Failure {
        let is_forbidden = |cause: &(dyn std::error::Error + 'static)| {
            cause.is::<Forbidden>()
                || cause
                    .downcast_ref::<io::Error>()
                    .and_then(io::Error::get_ref)
                    .is_some_and(|inner| inner.is::<Forbidden>())
        };
        let status = match (error.downcast_ref(), error.downcast_ref()) {
            _ if cancellation.is_cancelled() => {
                return Failure::new(503, self.setup.limits.message(Resource::Time));
            }
            _ if error.is::<SourceError>() => 400,
            _ if error.chain().any(is_forbidden) => 403,
            (Some(QueryEvaluationError::Unexpected(cause)), _) if cause.is::<MatchError>() => 400,
            (
                _,
                Some(
                    UpdateEvaluationError::GraphAlreadyExists(_)
                    | UpdateEvaluationError::GraphDoesNotExist(_),
                ),
            ) => 400,
            (_, Some(UpdateEvaluationError::Service(cause))) if has_documents && cause.is::<LoadError>() => {
                400
            }
            _ => error.downcast_ref::<Failure>().map_or(500, |failure| failure.status),
        };
        Failure { status, message: diagnostic::message(error) }
    }
}

struct Request<'a> {
    setup: &'a Setup,
    data: &'a Data,
    cancellation: &'a CancellationToken,
}

impl Request<'_> {
    fn evaluator(&self, base: &str) -> Result<PathEvaluator> {
        let prefixes =
            if let Data::Snapshot(snapshot) = self.data { data::prefixes_of(snapshot) } else { Vec::new() };
        let prefixes = [self.setup.prefixes.clone(), prefixes].concat();
        let evaluator =
            data::evaluator(&prefixes, NamedNode::new(base).ok().as_ref(), self.setup.is_lenient)?
                .with_cancellation_token(self.cancellation.clone());
        let evaluator = Services { is_allowed: self.setup.allows_service }.add_to(evaluator);
        let evaluator = self.setup.threads.into_iter().fold(evaluator, PathEvaluator::with_threads);
        let evaluator = self.setup.work_budget.into_iter().fold(evaluator, PathEvaluator::with_work_budget);
        Ok(if self.setup.allows_load {
            evaluator.with_loader(|iri| {
                if remote::after_file_scheme(iri).is_some() {
                    Err(Forbidden::Files.into())
                } else {
                    remote::fetch(iri)
                }
            })
        } else {
            evaluator.with_loader(|_| Err(Forbidden::Without { what: "LOAD", flag: "--allow-load" }.into()))
        })
    }

    /// Applies the graphs that the request names, or else `--union-default-graph`.
    fn choose_graphs(&self, dataset: &mut QueryDatasetSpecification, asked: Option<&RequestedDataset>) {
        let iris =
            |names: &[String]| names.iter().map(NamedNode::new_unchecked).collect::<Vec<_>>().into_iter();
        if let Some(RequestedDataset::Graphs { default, named }) = asked {
            dataset.set_default_graph(iris(default).map(Into::into).collect());
            dataset.set_available_named_graphs(iris(named).map(Into::into).collect());
        } else if asked.is_some() || self.setup.union_default_graph && dataset.is_default_dataset() {
            dataset.set_default_graph_as_union();
        }
    }

    fn parse_query(
        &self,
        evaluator: PathEvaluator,
        text: String,
        dataset: Option<&RequestedDataset>,
    ) -> Result<PreparedPathQuery> {
        let text = Text { content: text, origin: "query".to_owned() };
        let query = evaluator.parse_query(&text.content).and_then(|query| query.check().map(|()| query));
        let mut query = query.map_err(|error| text.locate(error))?;
        self.choose_graphs(query.dataset_mut(), dataset);
        Ok(query)
    }

    fn query(
        &self,
        question: Question,
        accept: &str,
        streams: bool,
        vocabulary: &mut Vocabulary,
    ) -> Result<()> {
        let query = match question {
            Question::Page(asked, base) => {
                let evaluator = self.evaluator(&base)?.with_typo_warnings();
                let parse = |text: &str| self.parse_query(evaluator.clone(), text.to_owned(), None);
                let labels = self.setup.labels.clone().map(NamedNode::new_unchecked);
                let page = Page { data: self.data, evaluator: evaluator.clone(), parse: &parse, labels };
                let held = serde_json::to_vec(&page.answer(asked, vocabulary)?)?;
                return Ok(Body { media_type: Some("application/json".to_owned()), held, streams }
                    .finish(&Report::default())?);
            }
            Question::Query(Operation { text, base, dataset }) => {
                self.parse_query(self.evaluator(&base)?, text, dataset.as_ref())?
            }
            Question::Graph(graph) => graphs::query(&graph, self.data, self.evaluator("")?)?,
        };
        let bound = self.data.bind(query.clone());
        let (report, results) = (bound.report(), bound.execute_batches()?);
        let is_graph = matches!(results, QueryBatches::Graph(_));
        let (media_type, format) = accept::choose(accept, is_graph)?;
        let mut body = Body { media_type: Some(media_type), held: Vec::new(), streams };
        output::escaping(format.escapes(is_graph), &mut body, |out| {
            output::serialize(results, format, Style::plain(&query, ""), out)
        })?;
        Ok(body.finish(&report)?)
    }

    fn parse_update(&self, Operation { text, base, dataset }: Operation) -> Result<PreparedPathUpdate> {
        let text = Text { content: text, origin: "update".to_owned() };
        let mut update =
            self.evaluator(&base)?.parse_update(&text.content).map_err(|error| text.locate(error))?;
        for using in update.using_datasets_mut() {
            if dataset.is_some() && !using.is_default_dataset() {
                bail!(Failure::new(
                    400,
                    "an update with USING or WITH takes no using-graph-uri, using-named-graph-uri or using-union-graph"
                ));
            }
            self.choose_graphs(using, dataset.as_ref());
        }
        Ok(update)
    }

    /// Says whether it has made the graph that it is for.
    fn update(&self, change: Change, file: Option<&SnapshotFile>) -> Result<bool> {
        let (update, is_new_graph) = match change {
            Change::Update(operation) => (self.parse_update(operation)?, false),
            Change::Graph(change) => graphs::update(change, self.data, self.evaluator("")?)?,
        };
        match (self.data, file) {
            (Data::Store(store), _) => drop(database::commit(update, store)?),
            (_, Some(file)) => update.on_file(file).execute()?,
            (_, None) => bail!("this snapshot takes no updates"),
        }
        Ok(is_new_graph)
    }
}

fn write_copy(data: &Data, path: &Path, options: &BuildOptions) -> Result<()> {
    match data {
        Data::Store(store) => database::copy(store, path),
        Data::Snapshot(snapshot) if snapshot.logged_updates() == 0 => Ok(snapshot.save(path)?),
        Data::Snapshot(snapshot) => {
            let mut writer = SnapshotWriter::create(path, options)?.on_warning(diagnostic::warn);
            writer.load_snapshot(snapshot)?;
            Ok(writer.finish().map(drop)?)
        }
    }
}

/// The body of a response, on its way to the server in frames.
struct Body {
    /// Until the head is sent.
    media_type: Option<String>,
    held: Vec<u8>,
    streams: bool,
}

impl Body {
    fn send(&mut self, length: Option<usize>, warnings: Vec<String>) -> io::Result<()> {
        if let Some(media_type) = self.media_type.take() {
            wire::send_message(&Message::Head(Head { media_type, length, warnings }))?;
        }
        wire::send_body(&self.held).map(|()| self.held.clear())
    }

    fn finish(mut self, report: &Report) -> io::Result<()> {
        self.send(Some(self.held.len()), report.warnings().iter().map(ToString::to_string).collect())
    }
}

impl Write for Body {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.held.extend_from_slice(bytes);
        if self.streams && self.held.len() >= BUFFERED_BYTES {
            self.send(None, Vec::new())?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
