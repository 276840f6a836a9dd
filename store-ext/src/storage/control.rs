//! The state that all parts and threads of one query share: its first error, its cancellation token, the memory
//! that it holds, and the number of edges that it has read.
//!
//! No search and no operator returns an error. The error is recorded here, every loop stops, and
//! [`Control::check`] is called before any result leaves. So none can be swallowed under `EXISTS` or `MINUS`.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use spareval::{CancellationToken, QueryEvaluationError};

use super::Snapshot;

/// Tells a query to stop, and keeps the reason.
#[derive(Default)]
pub(crate) struct Control {
    cancellation: Option<CancellationToken>,
    failed: AtomicBool,
    error: Mutex<Option<QueryEvaluationError>>,
    edges_read: AtomicU64,
    memory_limit: Option<u64>,
    memory: AtomicU64,
    /// For a part of the work that can be stopped on its own, the control of the whole query.
    whole: Option<Arc<Control>>,
    /// The snapshot that is read, whose large tables keep their failures themselves.
    snapshot: OnceLock<Snapshot>,
}

/// A query holds more memory than [`with_memory_limit`](crate::PathEvaluator::with_memory_limit) allows. It gives
/// this inside `QueryEvaluationError::Unexpected`.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("this query passed its memory limit of {limit} bytes; narrow it, or raise the limit")]
#[non_exhaustive]
pub struct MemoryLimitError {
    /// That limit, in bytes.
    pub limit: u64,
}

/// The memory that one operator holds. It counts against the query's limit until this is dropped.
pub(crate) struct Reservation {
    control: Arc<Control>,
    bytes: usize,
}

impl Reservation {
    pub fn new(control: &Arc<Control>) -> Self {
        Self { control: Arc::clone(control.whole.as_ref().unwrap_or(control)), bytes: 0 }
    }

    pub fn resize(&mut self, bytes: usize) {
        if self.control.memory_limit.is_some() {
            self.control
                .memory
                .fetch_sub(std::mem::replace(&mut self.bytes, bytes) as u64, Ordering::Relaxed);
            self.control.hold(bytes);
        }
    }

    pub fn grow(&mut self, bytes: usize) {
        self.resize(self.bytes + bytes);
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.control.memory.fetch_sub(self.bytes as u64, Ordering::Relaxed);
    }
}

impl Control {
    pub fn new(cancellation: Option<CancellationToken>, memory_limit: Option<u64>) -> Self {
        Self { cancellation, memory_limit, ..Self::default() }
    }

    /// The control for a part of the work. It halts with the query, and [`stop`](Self::stop) halts it alone.
    pub fn for_part(self: &Arc<Self>) -> Arc<Self> {
        Arc::new(Self { whole: Some(Arc::clone(self)), ..Self::default() })
    }

    pub fn stop(&self) {
        self.failed.store(true, Ordering::Relaxed);
    }

    /// Counts so many more bytes as held, and fails the query if that passes its limit.
    pub fn hold(&self, bytes: usize) {
        let whole = self.whole.as_deref().unwrap_or(self);
        if let Some(limit) = whole.memory_limit
            && whole.memory.fetch_add(bytes as u64, Ordering::Relaxed) + bytes as u64 > limit
        {
            self.fail(QueryEvaluationError::Unexpected(MemoryLimitError { limit }.into()));
        }
    }

    /// Halts the query. Only the first error is kept.
    pub fn fail(&self, error: QueryEvaluationError) {
        if let Some(whole) = &self.whole {
            return whole.fail(error);
        }
        self.error.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
        self.failed.store(true, Ordering::Relaxed);
    }

    /// Halts the query with an error of the dataset.
    pub fn fail_to_read(&self, cause: impl std::error::Error + Send + Sync + 'static) {
        self.fail(QueryEvaluationError::Dataset(Box::new(cause)));
    }

    /// Halts the query whenever this snapshot turns out to be damaged.
    pub(super) fn watch(&self, snapshot: &Snapshot) {
        self.whole.as_deref().unwrap_or(self).snapshot.get_or_init(|| snapshot.clone());
    }

    #[inline]
    pub fn has_failed(&self) -> bool {
        self.failed.load(Ordering::Relaxed) || self.snapshot.get().is_some_and(Snapshot::has_failed)
    }

    /// Whether the query has failed or was cancelled. Once it has, whatever was computed may be incomplete.
    #[inline]
    pub fn halted(&self) -> bool {
        self.has_failed()
            || self.cancellation.as_ref().is_some_and(CancellationToken::is_cancelled)
            || self.whole.as_ref().is_some_and(|whole| whole.halted())
    }

    /// Returns the reason if the query has halted. An error is handed out once, and later calls return
    /// `Cancelled`.
    pub fn check(&self) -> Result<(), QueryEvaluationError> {
        if !self.halted() {
            return Ok(());
        } else if let Some(snapshot) = self.snapshot.get().filter(|snapshot| snapshot.has_failed()) {
            self.fail_to_read(snapshot.damaged());
        }
        Err(self
            .error
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take()
            .unwrap_or(QueryEvaluationError::Cancelled))
    }

    pub fn add_edges_read(&self, edges: u64) {
        self.whole.as_deref().unwrap_or(self).edges_read.fetch_add(edges, Ordering::Relaxed);
    }

    pub fn edges_read(&self) -> u64 {
        self.edges_read.load(Ordering::Relaxed)
    }
}
