//! Hands each request to a worker, on the current version of the data.

use std::future::pending;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Result;
use http_body_util::channel::{Channel, Sender};
use hyper::body::Bytes;
use oxigraph::model::NamedNode;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::timeout;

use super::process::Worker;
use super::version::{VERSIONS, Version};
use super::wire::{Change, FRAME, Failure, Frame, Head, Message, Question, Setup, Source, Task};
use crate::explore::labels::predicate_named;
use crate::input::args::ServeArguments;
use crate::input::data::{self, Prefixes};
use crate::output::diagnostic::warn;
use crate::output::guard::Resource;

const MAX_IDLE_WORKERS: usize = 8;
/// How long after the time limit the server ends a request itself. A worker watches its own time, so this is for a
/// client that does not read.
const TIMEOUT_MARGIN: Duration = Duration::from_millis(500);

/// The worker processes, and the version of the data that they read.
pub struct Pool {
    program: PathBuf,
    setup: Setup,
    pub prefixes: Prefixes,
    /// The database that updates change.
    database: Option<PathBuf>,
    slots: Arc<Semaphore>,
    current: Mutex<Current>,
    /// The lock on which updates take turns. It holds the one worker that writes.
    writer: tokio::sync::Mutex<Option<Worker>>,
    closing: tokio::sync::Notify,
}

/// The version that new queries read.
struct Current {
    version: Option<Arc<Version>>,
    /// The idle workers, which have that version open.
    idle: Vec<Worker>,
}

pub type Streamed = Channel<Bytes, Failure>;

impl Pool {
    pub async fn start(
        (version, prefixes): (Option<Version>, Prefixes),
        arguments: &ServeArguments,
    ) -> Result<Arc<Self>> {
        let prefixes = arguments.data.prefixes_with(prefixes);
        let names = data::evaluator(&prefixes, None, false)?.parse_query("ASK {}")?;
        let labels =
            arguments.labels.iter().flatten().next().map(|text| predicate_named(text, &names)).transpose()?;
        let setup = Setup {
            limits: arguments.limits.limits(),
            work_budget: arguments.limits.work_budget,
            threads: arguments.data.threads,
            union_default_graph: arguments.union_default_graph,
            allows_service: arguments.allow_service,
            allows_load: arguments.allow_load,
            is_lenient: arguments.data.lenient,
            prefixes: arguments.data.prefixes_with(Prefixes::new()),
            labels: labels.map(NamedNode::into_string),
        };
        let pool = Self {
            program: std::env::current_exe()?,
            setup,
            prefixes,
            database: arguments.data.location.clone().filter(|_| arguments.allow_update),
            slots: Arc::new(Semaphore::new(arguments.max_queries.into())),
            current: Mutex::new(Current { version: version.map(Arc::new), idle: Vec::new() }),
            writer: Default::default(),
            closing: Default::default(),
        };
        if pool.database.is_some() {
            pool.change(&mut *pool.writer.lock().await, None, pending()).await?;
        }
        Ok(Arc::new(pool))
    }

    fn current(&self) -> MutexGuard<'_, Current> {
        self.current.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn version(&self) -> Result<Arc<Version>, Failure> {
        self.current().version.clone().ok_or_else(|| Failure::new(503, "the data is not open"))
    }

    pub fn take_slot(&self) -> Result<OwnedSemaphorePermit, Failure> {
        let full = |_| Failure::new(503, "too many requests are running; try again, or raise --max-queries");
        Arc::clone(&self.slots).try_acquire_owned().map_err(full)
    }

    pub fn patience(&self) -> Duration {
        self.setup.limits.time.unwrap_or(Duration::MAX).saturating_add(TIMEOUT_MARGIN)
    }

    /// Runs a query on a worker. Dropping the future, or the body, ends the query.
    pub async fn query(
        self: Arc<Self>,
        slot: OwnedSemaphorePermit,
        question: Question,
        accept: String,
        streams: bool,
    ) -> Result<(Head, Streamed, oneshot::Sender<()>), Failure> {
        let (version, idle) = (self.version()?, self.current().idle.pop());
        let mut worker = match idle.and_then(|mut worker| worker.is_alive().then_some(worker)) {
            Some(worker) => worker,
            None => Worker::start(&self.program, &self.setup).await?,
        };
        let (started, late) =
            (tokio::time::Instant::now(), Failure::new(503, self.setup.limits.message(Resource::Time)));
        worker.send(&Task::Query { data: version.source.clone(), question, accept, streams }).await?;
        let head = match timeout(self.patience(), worker.receive()).await.map_err(|_| late)?? {
            Frame::Message(Message::Head(head)) => head,
            Frame::Message(Message::End { failure: Some(failure), has_grown, .. }) => {
                self.give_back(worker, &version, has_grown);
                return Err(failure);
            }
            _ => return Err(Failure::new(500, "a worker has answered out of turn")),
        };
        let ((mut sender, body), (interest, left)) = (Channel::new(2), oneshot::channel::<()>());
        let (is_whole, is_one_frame) =
            (head.length.is_some(), head.length.is_some_and(|length| length <= FRAME));
        let relaying = tokio::spawn(async move {
            let relayed =
                timeout(self.patience().saturating_sub(started.elapsed()), relay(&mut worker, &mut sender));
            let outcome = tokio::select! {
                outcome = relayed => outcome.unwrap_or_else(|_| Err(Failure::new(503, "the time is up"))),
                // With a known length, the body is dropped before the worker's last frame is read.
                _ = left, if !is_whole => return,
            };
            drop(slot);
            match outcome {
                Ok(has_grown) => self.give_back(worker, &version, has_grown),
                Err(failure) => sender.abort(failure),
            }
        });
        if is_one_frame {
            // Then the slot is free before the client can ask again.
            let _ = relaying.await;
        }
        Ok((head, body, interest))
    }

    fn give_back(&self, worker: Worker, version: &Arc<Version>, has_grown: bool) {
        let mut current = self.current();
        if !has_grown
            && current.idle.len() < MAX_IDLE_WORKERS
            && current.version.as_ref().is_some_and(|current| Arc::ptr_eq(current, version))
        {
            current.idle.push(worker);
        }
    }

    /// Runs an update, and says whether that has made the graph that it is for. Dropping the future ends it, unless it
    /// has begun to commit.
    pub async fn update(
        self: Arc<Self>,
        slot: OwnedSemaphorePermit,
        change: Change,
    ) -> Result<bool, Failure> {
        let (mut sender, outcome) = oneshot::channel();
        tokio::spawn(async move {
            let mut writer = self.writer.lock().await;
            let stopped = async {
                tokio::select! {
                    () = sender.closed() => (),
                    () = self.closing.notified() => (),
                }
            };
            let outcome = self.change(&mut writer, Some(change), stopped).await;
            // A writer that was cut off may have committed. Either way its successor must hold the database.
            if writer.is_none() && self.database.is_some() && !self.slots.is_closed() {
                let _ = self.change(&mut writer, None, pending()).await;
            }
            drop(slot);
            let merges = outcome.is_ok() && self.database.is_none();
            let _ = sender.send(outcome);
            if let (true, Ok(version)) = (merges, self.version()) {
                let merged = self
                    .write(&mut writer, Task::Merge { data: version.source.clone() }, self.closing.notified())
                    .await;
                if let (Err(failure), false) = (merged, self.slots.is_closed()) {
                    warn(format_args!(
                        "the updates are saved, but the file was not merged: {}",
                        failure.message
                    ));
                }
            }
        });
        outcome.await.map_err(|cause| Failure::new(500, cause))?
    }

    /// Makes a change, and has new queries see it.
    async fn change(
        &self,
        writer: &mut Option<Worker>,
        change: Option<Change>,
        stopped: impl Future<Output = ()>,
    ) -> Result<bool, Failure> {
        let (mut stopped, failed) = (pin!(stopped), |cause| Failure::new(500, cause));
        let switch_to = |next| *self.current() = Current { version: Some(Arc::new(next)), idle: Vec::new() };
        if let Some(folder) = &self.database {
            let (next, copy) = Version::new_in(&folder.join(VERSIONS), Source::Database).map_err(failed)?;
            let task = Task::Update { data: Source::Database(folder.clone()), change, copy: Some(copy) };
            return self.write(writer, task, stopped).await.inspect(|_| switch_to(next));
        }
        // Without `--in-place` the user's file must stay as it is, so the updates go to a copy.
        if let data @ Source::Fixed(..) = self.version()?.source.clone() {
            let (next, copy) = Version::new_in(&std::env::temp_dir(), Source::Live).map_err(failed)?;
            self.write(writer, Task::Update { data, change: None, copy: Some(copy) }, &mut stopped).await?;
            switch_to(next);
        }
        self.write(writer, Task::Update { data: self.version()?.source.clone(), change, copy: None }, stopped)
            .await
    }

    /// Gives a task to the worker that writes. Leaves `writer` empty if that has ended.
    async fn write(
        &self,
        writer: &mut Option<Worker>,
        task: Task,
        stopped: impl Future<Output = ()>,
    ) -> Result<bool, Failure> {
        if self.slots.is_closed() {
            return Err(Failure::new(503, "the server is ending"));
        }
        let mut worker = match writer.take().and_then(|mut worker| worker.is_alive().then_some(worker)) {
            Some(worker) => worker,
            None => Worker::start(&self.program, &self.setup).await?,
        };
        worker.send(&task).await?;
        let answer = tokio::select! {
            biased;
            () = stopped => None,
            answer = worker.receive() => Some(answer?),
        };
        let Some(Frame::Message(Message::End { failure, has_grown, is_new_graph })) = answer else {
            worker.stop().await;
            return Err(Failure::new(503, "the update was stopped"));
        };
        if has_grown && self.database.is_none() {
            worker.stop().await
        } else {
            *writer = Some(worker)
        }
        failure.map_or(Ok(is_new_graph), Err)
    }

    pub async fn close(&self) {
        self.slots.close();
        self.closing.notify_one();
        if let Some(worker) = self.writer.lock().await.take() {
            worker.stop().await;
        }
        *self.current() = Current { version: None, idle: Vec::new() };
        self.database.iter().for_each(|folder| drop(std::fs::remove_dir_all(folder.join(VERSIONS))));
    }
}

/// Passes the body from a worker to the client. Returns whether the worker now holds too much memory to be kept.
async fn relay(worker: &mut Worker, sender: &mut Sender<Bytes, Failure>) -> Result<bool, Failure> {
    loop {
        match worker.receive().await? {
            Frame::Body(bytes) => {
                sender.send_data(bytes.into()).await.map_err(|cause| Failure::new(500, cause))?
            }
            Frame::Message(Message::End { failure, has_grown, .. }) => {
                return failure.map_or(Ok(has_grown), Err);
            }
            Frame::Message(Message::Head(_)) => (),
        }
    }
}
