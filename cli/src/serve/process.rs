//! A worker process, as the server sees it.

use std::path::Path;
use std::process::Stdio;

use serde::Serialize;
use tokio::io::{AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};

use super::wire::{self, Failure, Frame, Setup};
use crate::output::guard::{Limits, Resource};

/// A handle to a worker process. Dropping it kills the process.
pub struct Worker {
    process: Child,
    input: Option<ChildStdin>,
    output: BufReader<ChildStdout>,
    limits: Limits,
}

impl Worker {
    pub async fn start(program: &Path, setup: &Setup) -> Result<Self, Failure> {
        let mut command = Command::new(program);
        command.arg("worker").stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true);
        // Ctrl-C is for the server, which ends its workers in order.
        #[cfg(unix)]
        command.process_group(0);
        let mut process = command
            .spawn()
            .map_err(|cause| Failure::new(503, format_args!("cannot start a worker: {cause}")))?;
        let output =
            BufReader::new(process.stdout.take().ok_or_else(|| Failure::new(500, "a worker has no output"))?);
        let mut worker = Self { input: process.stdin.take(), process, output, limits: setup.limits };
        worker.send(setup).await.map(|()| worker)
    }

    pub async fn send(&mut self, message: &impl Serialize) -> Result<(), Failure> {
        let mut line = serde_json::to_vec(message).map_err(|cause| Failure::new(500, cause))?;
        line.push(b'\n');
        let Some(input) = &mut self.input else { return Ok(()) };
        // If it has ended, its exit code will say why.
        let _ = input.write_all(&line).await;
        Ok(())
    }

    pub async fn receive(&mut self) -> Result<Frame, Failure> {
        if let Ok(frame) = wire::receive(&mut self.output).await {
            return Ok(frame);
        }
        self.input = None;
        Err(match self.process.wait().await.map(|status| (status.code(), status)) {
            Ok((Some(wire::OUT_OF_TIME), _)) => Failure::new(503, self.limits.message(Resource::Time)),
            Ok((Some(wire::OUT_OF_MEMORY), _)) => Failure::new(503, self.limits.message(Resource::Memory)),
            Ok((_, status)) => {
                Failure::new(500, format_args!("the worker for this request has ended ({status})"))
            }
            Err(cause) => Failure::new(500, cause),
        })
    }

    pub fn is_alive(&mut self) -> bool {
        self.input.is_some() && matches!(self.process.try_wait(), Ok(None))
    }

    /// Ends the worker, but waits for a commit that has begun.
    pub async fn stop(mut self) {
        self.input = None;
        let _ = self.process.wait().await;
    }
}
