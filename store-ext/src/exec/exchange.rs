//! Runs a part of a pipeline on all cores (Leis et al., "Morsel-Driven Parallelism", 2014).
//!
//! The calling thread cuts the rows of the source into *morsels*, and any thread takes the next morsel through the
//! body. Each morsel has a short queue of its own for its rows, and those are read in order. So the rows come in the
//! same order with any number of threads, and no thread gets far ahead of the reader. While the caller waits for a
//! morsel, it works on another.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded, unbounded};
use spareval::QueryEvaluationError;

use super::batch::{Batch, Slices};
use super::join::shared_table;
use super::pipeline::{Boxed, Operator, Pipeline};
use super::query::Run;
use super::session::{Engine, Session};
use crate::plan::physical::Physical;
use crate::storage::Control;

/// So many morsels for each thread are under way, and each may have so many batches waiting.
const MORSELS_PER_THREAD: usize = 4;
const QUEUED_BATCHES: usize = 16;

/// Other threads start once the morsels have taken about as long as that does.
const WORTH_A_THREAD: Duration = Duration::from_micros(300);

/// The rows of a morsel, and the queue for what comes of them. `None` ends that.
type Morsel = (Batch, Sender<Option<Batch>>);

struct Exchange<'a> {
    run: Run<'a>,
    source: Pipeline<'a>,
    steps: Vec<Arc<Physical>>,
    /// This thread's copy of the body.
    body: Pipeline<'a>,
    morsel_size: usize,
    /// The rows of the source that are in no morsel yet.
    uncut: Slices,
    /// When its first morsel was cut, and whether it has tried to start other threads since.
    began: Option<Instant>,
    has_tried: bool,
    /// The queue of each morsel that is under way, in their order.
    queues: VecDeque<Receiver<Option<Batch>>>,
    /// The queue of the morsel that this thread is working on.
    own: Option<Sender<Option<Batch>>>,
    workers: Option<Workers>,
}

/// The other threads, and the morsels that no thread has taken yet.
struct Workers {
    sender: Option<Sender<Morsel>>,
    waiting: Receiver<Morsel>,
    control: Arc<Control>,
    threads: Vec<JoinHandle<()>>,
}

pub(super) fn new<'a>(
    run: &Run<'a>,
    source: &[Arc<Physical>],
    body: &[Arc<Physical>],
    morsel_size: usize,
) -> Boxed<'a> {
    Box::new(Exchange {
        run: run.clone(),
        source: Pipeline::new(run, source),
        steps: body.to_vec(),
        body: Pipeline::new(&Run { is_in_morsel: true, ..run.clone() }, body),
        morsel_size,
        uncut: Slices::default(),
        began: None,
        has_tried: false,
        queues: VecDeque::new(),
        own: None,
        workers: None,
    })
}

/// Builds the hash tables that all threads read. Only the calling thread can run all that may be inside those.
fn build_tables(run: &Run<'_>, steps: &[Arc<Physical>]) {
    for step in steps {
        if shared_table(run, step).is_none() {
            step.op.pipelines().into_iter().for_each(|inner| build_tables(run, inner));
        }
    }
}

impl Workers {
    /// `None` if the data cannot be read from other threads, or there is to be only one.
    fn start(run: &Run<'_>, steps: &[Arc<Physical>]) -> Option<Self> {
        let (engine, graph, count) =
            (&run.session.engine, &run.session.default_graph.graph, run.session.settings().threads() - 1);
        let data = graph.backend.shared().filter(|_| count > 0)?.detach();
        build_tables(run, steps);
        let ((sender, waiting), control) = (unbounded::<Morsel>(), graph.backend.control().for_part());
        let spawn = |_| {
            let (data, control, waiting, steps) =
                (data.clone(), Arc::clone(&control), waiting.clone(), steps.to_vec());
            let (environment, dataset, shared) =
                (Arc::clone(&engine.environment), engine.dataset.clone(), Arc::clone(&run.shared));
            let work = move || {
                let session =
                    Session::new(Engine::on(Rc::new(data.open(control)), environment, dataset), &[]);
                let mut body = Pipeline::new(&Run { session, shared, is_in_morsel: true }, &steps);
                for (rows, queue) in waiting {
                    body.feed(rows);
                    while queue.send(body.next(usize::MAX)).is_ok() && body.is_running() {}
                }
            };
            // If the system refuses a thread, the others take its share.
            thread::Builder::new().stack_size(run.shared.stack + (2 << 20)).spawn(work).ok()
        };
        let threads = (0..count).filter_map(spawn).collect();
        Some(Self { sender: Some(sender), waiting, control, threads })
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.control.stop();
        self.sender = None;
        // A thread that has panicked has left a queue without its end, which has failed the query.
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}

impl Exchange<'_> {
    fn cut_morsel(&mut self) -> Option<Batch> {
        loop {
            if let Some(rows) = self.uncut.next(self.morsel_size) {
                return Some(rows);
            }
            self.uncut = Slices::new(self.source.next(4 * self.morsel_size)?);
        }
    }

    /// The next rows with no other thread. The first morsels go this way, since they may be all.
    fn next_alone(&mut self) -> Option<Batch> {
        loop {
            if let Some(rows) = self.body.next(usize::MAX) {
                return Some(rows);
            }
            let rows = self.cut_morsel()?;
            if !self.has_tried && self.began.get_or_insert_with(Instant::now).elapsed() > WORTH_A_THREAD {
                self.has_tried = true;
                self.workers = Workers::start(&self.run, &self.steps);
            }
            if self.workers.is_some() {
                self.hand_out(rows);
                return self.next_shared();
            }
            self.body.feed(rows);
        }
    }

    fn hand_out(&mut self, rows: Batch) {
        let (sender, queue) = bounded(QUEUED_BATCHES);
        self.queues.push_back(queue);
        self.workers
            .iter()
            .flat_map(|workers| &workers.sender)
            .next()
            .map(|waiting| waiting.send((rows, sender)));
    }

    /// Works on a morsel for one batch. Returns `false` if there is none to work on, or its queue is full.
    fn help(&mut self) -> bool {
        if self.own.is_none()
            && let Some((rows, queue)) =
                self.workers.as_ref().and_then(|workers| workers.waiting.try_recv().ok())
        {
            self.body.feed(rows);
            self.own = Some(queue);
        }
        let Some(queue) = self.own.as_ref().filter(|queue| !queue.is_full()) else { return false };
        if queue.send(self.body.next(usize::MAX)).is_err() || !self.body.is_running() {
            self.own = None;
        }
        true
    }

    fn next_shared(&mut self) -> Option<Batch> {
        while !self.run.session.halted() {
            while self.queues.len() < MORSELS_PER_THREAD * self.run.session.settings().threads()
                && let Some(rows) = self.cut_morsel()
            {
                self.hand_out(rows);
            }
            let message = match self.queues.front()?.try_recv() {
                Err(TryRecvError::Empty) if self.help() => continue,
                Err(TryRecvError::Empty) => self.queues.front()?.recv().ok(),
                message => message.ok(),
            };
            match message {
                Some(Some(rows)) => return Some(rows),
                Some(None) => drop(self.queues.pop_front()),
                None => self
                    .run
                    .session
                    .control()
                    .fail(QueryEvaluationError::Unexpected("a thread of this query has panicked".into())),
            }
        }
        None
    }

    /// Ends the other threads. Their queues go first, since a thread may be waiting for room in one.
    fn stop(&mut self) {
        self.queues.clear();
        (self.own, self.workers) = (None, None);
    }
}

impl Operator for Exchange<'_> {
    fn feed(&mut self, rows: Batch) {
        self.stop();
        self.body.reset();
        (self.uncut, self.began, self.has_tried) = Default::default();
        self.source.feed(rows);
    }

    fn next(&mut self, _: usize) -> Option<Batch> {
        let rows = if self.workers.is_some() { self.next_shared() } else { self.next_alone() };
        if rows.is_none() {
            self.stop();
        }
        rows
    }
}

impl Drop for Exchange<'_> {
    fn drop(&mut self) {
        self.stop();
    }
}
