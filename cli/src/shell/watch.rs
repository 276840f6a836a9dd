//! Runs a statement on a thread, and stops it on Ctrl-C or at a limit. Unlike `output/guard.rs`, it keeps the process.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use oxigraph::sparql::CancellationToken;
use signal_hook::consts::SIGINT;

use crate::output::guard::{self, Limits, Resource};

const INTERVAL: Duration = Duration::from_millis(10);
/// Work that takes longer to stop, such as a wait for another endpoint, is left to end by itself.
const GRACE: Duration = Duration::from_secs(1);

pub struct Watch {
    limits: Limits,
    is_interrupted: Arc<AtomicBool>,
    is_idle: Arc<AtomicBool>,
}

impl Watch {
    /// On a pipe, Ctrl-C between two statements still ends the process.
    pub fn new(limits: Limits, is_interactive: bool) -> Result<Self> {
        let watch = Self { limits, is_interrupted: Arc::default(), is_idle: Arc::new(true.into()) };
        if !is_interactive {
            signal_hook::flag::register_conditional_default(SIGINT, Arc::clone(&watch.is_idle))?;
        }
        signal_hook::flag::register(SIGINT, Arc::clone(&watch.is_interrupted))?;
        Ok(watch)
    }

    /// Says so once for each Ctrl-C.
    pub fn was_interrupted(&self) -> bool {
        self.is_interrupted.swap(false, Ordering::Relaxed)
    }

    pub fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(CancellationToken) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.is_interrupted.store(false, Ordering::Relaxed);
        self.is_idle.store(false, Ordering::Relaxed);
        let outcome = self.wait_for(work);
        self.is_idle.store(true, Ordering::Relaxed);
        outcome
    }

    fn wait_for<T: Send + 'static>(
        &self,
        work: impl FnOnce(CancellationToken) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let ((sender, outcome), cancellation) = (mpsc::channel(), CancellationToken::new());
        let most_memory = self.limits.memory.map(|more| more.saturating_add(guard::memory_in_use()));
        let (started, token) = (Instant::now(), cancellation.clone());
        thread::Builder::new().stack_size(8 << 20).spawn(move || drop(sender.send(work(token))))?;
        let reason = loop {
            match outcome.recv_timeout(INTERVAL) {
                Ok(result) => return result,
                Err(RecvTimeoutError::Disconnected) => bail!("the statement has ended with no result"),
                _ if self.is_interrupted.load(Ordering::Relaxed) => break "stopped by Ctrl-C".to_owned(),
                _ if self.limits.time.is_some_and(|limit| started.elapsed() > limit) => {
                    break self.limits.message(Resource::Time);
                }
                _ if most_memory.is_some_and(|most| guard::memory_in_use() > most) => {
                    break self.limits.message(Resource::Memory);
                }
                _ => (),
            }
        };
        cancellation.cancel();
        match outcome.recv_timeout(GRACE) {
            Ok(Ok(result)) => Ok(result),
            _ => bail!(reason),
        }
    }
}
