//! The state that all parts and threads of one query share: its first error, its cancellation token, and the
//! number of edges that it has read.
//!
//! oxigraph's evaluator swallows errors under `EXISTS`, `MINUS` and `OFFSET`, so an error is never handed to
//! it. The error is recorded here, every search stops, and [`Control::check`] is called before any result
//! leaves.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use spareval::{CancellationToken, QueryEvaluationError};

/// Tells a query to stop, and keeps the reason.
#[derive(Default)]
pub(crate) struct Control {
    cancellation: Option<CancellationToken>,
    failed: AtomicBool,
    error: Mutex<Option<QueryEvaluationError>>,
    edges_read: AtomicU64,
}

impl Control {
    pub fn new(cancellation: Option<CancellationToken>) -> Self {
        Self { cancellation, ..Self::default() }
    }

    /// Halts the query. Only the first error is kept.
    pub fn fail(&self, error: QueryEvaluationError) {
        self.error.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
        self.failed.store(true, Ordering::Relaxed);
    }

    /// Halts the query with an error of the dataset.
    pub fn fail_to_read(&self, cause: impl std::error::Error + Send + Sync + 'static) {
        self.fail(QueryEvaluationError::Dataset(Box::new(cause)));
    }

    pub fn has_failed(&self) -> bool {
        self.failed.load(Ordering::Relaxed)
    }

    /// Whether the query has failed or was cancelled. Once it has, whatever was computed may be incomplete.
    #[inline]
    pub fn halted(&self) -> bool {
        self.failed.load(Ordering::Relaxed)
            || self.cancellation.as_ref().is_some_and(CancellationToken::is_cancelled)
    }

    /// Returns the reason if the query has halted. An error is handed out once, and later calls return
    /// `Cancelled`.
    pub fn check(&self) -> Result<(), QueryEvaluationError> {
        if !self.halted() {
            return Ok(());
        }
        Err(self
            .error
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take()
            .unwrap_or(QueryEvaluationError::Cancelled))
    }

    pub fn add_edges_read(&self, edges: u64) {
        self.edges_read.fetch_add(edges, Ordering::Relaxed);
    }

    pub fn edges_read(&self) -> u64 {
        self.edges_read.load(Ordering::Relaxed)
    }
}
