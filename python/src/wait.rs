//! Runs work on a thread of its own, while Python's thread waits without the GIL and looks for Ctrl-C.

use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use pyo3::exceptions::{PyRuntimeError, PyTimeoutError};
use pyo3::prelude::*;
use sparpath::oxigraph::sparql::CancellationToken;

use crate::errors::QueryError;

const INTERVAL: Duration = Duration::from_millis(20);

/// A thread that sends items. Dropping this cancels its work.
pub struct Producer<T> {
    items: Receiver<PyResult<T>>,
    cancellation: CancellationToken,
    /// The time limit, and how much of it has been spent waiting.
    limit: Option<Duration>,
    waited: Duration,
    process: u32,
}

impl<T: Send + 'static> Producer<T> {
    pub fn start(
        limit: Option<Duration>,
        work: impl FnOnce(CancellationToken, &SyncSender<PyResult<T>>) -> PyResult<()> + Send + 'static,
    ) -> PyResult<Self> {
        let ((sender, items), cancellation) = (sync_channel(4), CancellationToken::new());
        let token = cancellation.clone();
        std::thread::Builder::new().name("sparpath".to_owned()).stack_size(8 << 20).spawn(move || {
            if let Err(error) = work(token, &sender) {
                let _ = sender.send(Err(error));
            }
        })?;
        Ok(Self { items, cancellation, limit, waited: Duration::ZERO, process: std::process::id() })
    }

    /// The child of a fork has none of its parent's threads.
    pub fn is_of_parent(&self) -> bool {
        self.process != std::process::id()
    }

    /// The next item. The caller must not hold the GIL. `interrupts` gives the error of a signal that has come.
    pub fn next(&mut self, interrupts: &dyn Fn() -> PyResult<()>) -> PyResult<T> {
        if self.is_of_parent() {
            return Err(QueryError::new_err("this reading began before a fork; begin it again"));
        }
        loop {
            let (start, outcome) = (Instant::now(), self.items.recv_timeout(INTERVAL));
            self.waited += start.elapsed();
            match (outcome, self.limit) {
                (Ok(item), limit) if limit.is_none_or(|limit| self.waited <= limit) => return item,
                (Err(RecvTimeoutError::Disconnected), _) => {
                    return Err(PyRuntimeError::new_err("the work has ended with no result"));
                }
                (_, Some(limit)) if self.waited > limit => {
                    return Err(PyTimeoutError::new_err(format!(
                        "the time limit of {} s has passed; raise timeout to wait longer",
                        limit.as_secs_f64()
                    )));
                }
                _ => interrupts()?,
            }
        }
    }
}

impl<T> Drop for Producer<T> {
    fn drop(&mut self) {
        self.cancellation.cancel();
    }
}

/// Runs Python's handlers of the signals that have come.
pub fn signals() -> PyResult<()> {
    Python::try_attach(|python| python.check_signals()).unwrap_or(Ok(()))
}

/// The result of some work.
pub fn wait_for<T: Send + 'static>(
    python: Python<'_>,
    limit: Option<Duration>,
    work: impl FnOnce(CancellationToken) -> PyResult<T> + Send + 'static,
) -> PyResult<T> {
    let mut producer =
        Producer::start(limit, |token, sender| work(token).map(|result| drop(sender.send(Ok(result)))))?;
    python.detach(move || producer.next(&signals))
}
