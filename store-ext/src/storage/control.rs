//! The state that every part of one query shares: its first error, and how much it has read.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use spareval::{CancellationToken, QueryEvaluationError};

/// oxigraph's evaluator swallows errors under `EXISTS`, `MINUS` and `OFFSET`. So an error is never handed
/// to it: it is latched here, every search stops, and no result leaves before this was checked.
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

    pub fn fail(&self, error: QueryEvaluationError) {
        self.error.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
        self.failed.store(true, Ordering::Relaxed);
    }

    pub fn fail_to_read(&self, cause: impl std::error::Error + Send + Sync + 'static) {
        self.fail(QueryEvaluationError::Dataset(Box::new(cause)));
    }

    pub fn has_failed(&self) -> bool {
        self.failed.load(Ordering::Relaxed)
    }

    /// Once this is true, whatever was computed may be incomplete.
    #[inline]
    pub fn halted(&self) -> bool {
        self.failed.load(Ordering::Relaxed)
            || self.cancellation.as_ref().is_some_and(CancellationToken::is_cancelled)
    }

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
