//! Hard limits on time and memory, and the clean-up after Ctrl-C.
//!
//! Loading, and oxigraph's sorts and joins, cannot be asked to stop. So a watchdog thread polls the clock and the
//! resident memory. Past a limit it removes the files that are half written, and ends the process.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError};
use std::time::{Duration, Instant};
use std::{fs, process, thread};

use bytesize::ByteSize;
use oxigraph::sparql::CancellationToken;
use serde::{Deserialize, Serialize};
use signal_hook::consts::{SIGINT, SIGTERM};
use tempfile::TempDir;

const INTERVAL: Duration = Duration::from_millis(10);
/// After the timeout, a query has this long to stop by itself and say where it was.
const GRACE: Duration = Duration::from_millis(300);

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Limits {
    pub time: Option<Duration>,
    pub memory: Option<u64>,
}

/// What a limit is on.
#[derive(Clone, Copy, PartialEq)]
pub enum Resource {
    Time,
    Memory,
}

/// The limits that are in force.
struct Watch {
    limits: Limits,
    since: Instant,
    cancellation: CancellationToken,
    /// Reports which limit was exceeded, and returns the exit code.
    on_exceeded: fn(Limits, Resource) -> i32,
}

struct State {
    watch: Option<Watch>,
    /// Until then the watchdog does not end the process, because an [`uninterrupted`] step has just finished.
    grace_ends: Option<Instant>,
    /// The temporary folders to remove before the process ends.
    scratch: Vec<PathBuf>,
}

/// A thread must hold this lock to end the process, so holding it keeps the process alive.
static STATE: Mutex<State> = Mutex::new(State { watch: None, grace_ends: None, scratch: Vec::new() });

fn state() -> MutexGuard<'static, State> {
    STATE.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Limits {
    pub fn message(self, exceeded: Resource) -> String {
        match exceeded {
            Resource::Time => format!(
                "the time limit of {} s has passed; raise --timeout-s to wait longer",
                self.time.unwrap_or_default().as_secs_f64()
            ),
            Resource::Memory => format!(
                "the memory limit of {} has been passed; raise --max-memory to allow more",
                ByteSize(self.memory.unwrap_or(0))
            ),
        }
    }

    /// Puts the limits in force from now on. The returned token is cancelled at the time limit, a little before the
    /// process is ended.
    pub fn enforce(self) -> CancellationToken {
        self.enforce_with(|limits, exceeded| {
            let _ = writeln!(io::stderr(), "error: {}", limits.message(exceeded));
            1
        })
    }

    /// The same, with the caller's own way to report an exceeded limit.
    pub fn enforce_with(self, on_exceeded: fn(Self, Resource) -> i32) -> CancellationToken {
        static WATCHDOG: Once = Once::new();
        let cancellation = CancellationToken::new();
        // The allocator asks for pages of 2 MiB, and the unused parts of those would take up much of a small limit.
        #[cfg(target_os = "linux")]
        if self.memory.is_some_and(|limit| limit < 256 << 20) {
            let _ = rustix::thread::disable_transparent_huge_pages(true);
        }
        if self.time.is_some() || self.memory.is_some() {
            state().watch = Some(Watch {
                limits: self,
                since: Instant::now(),
                cancellation: cancellation.clone(),
                on_exceeded,
            });
            WATCHDOG.call_once(|| every_interval(check_limits));
        }
        cancellation
    }
}

fn every_interval(look: impl Fn() + Send + 'static) {
    thread::spawn(move || {
        loop {
            thread::sleep(INTERVAL);
            look();
        }
    });
}

fn check_limits() {
    let state = state();
    let Some(Watch { limits, since, cancellation, on_exceeded }) = &state.watch else { return };
    let overdue = limits.time.and_then(|limit| since.elapsed().checked_sub(limit));
    overdue.iter().for_each(|_| cancellation.cancel());
    let exceeded = match overdue {
        _ if state.grace_ends.is_some_and(|end| Instant::now() < end) => return,
        _ if limits.memory.is_some_and(|limit| memory_in_use() > limit) => Resource::Memory,
        Some(overdue) if overdue > GRACE => Resource::Time,
        _ => return,
    };
    state.clean_up();
    // Standard error may be a pipe that nobody reads.
    thread::spawn(|| {
        thread::sleep(GRACE);
        process::exit(1)
    });
    process::exit(on_exceeded(*limits, exceeded));
}

impl State {
    fn clean_up(&self) {
        self.scratch.iter().for_each(|folder| drop(fs::remove_dir_all(folder)));
    }
}

/// A field of Linux's `/proc/self/status`.
fn status(name: &str) -> Option<String> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    status.lines().find_map(|line| Some(line.strip_prefix(name)?.split_whitespace().next()?.to_owned()))
}

/// The signals on which to clean up. SIGHUP is among them only if it is known not to be ignored, as it is under
/// `nohup`.
pub fn signals_to_end() -> impl Iterator<Item = i32> {
    const SIGHUP: i32 = 1;
    let ignored = status("SigIgn:").and_then(|mask| u64::from_str_radix(&mask, 16).ok());
    [SIGINT, SIGTERM].into_iter().chain(ignored.filter(|mask| mask >> (SIGHUP - 1) & 1 == 0).map(|_| SIGHUP))
}

/// The resident memory of this process, without the files that it has mapped.
#[cfg(target_os = "linux")]
pub fn memory_in_use() -> u64 {
    status("RssAnon:")
        .or_else(|| status("VmRSS:"))
        .and_then(|kibibytes| kibibytes.parse::<u64>().ok())
        .unwrap_or(0)
        << 10
}

#[cfg(not(target_os = "linux"))]
pub fn memory_in_use() -> u64 {
    memory_stats::memory_stats().map_or(0, |stats| stats.physical_mem as u64)
}

/// Runs a step, such as a commit, during which no limit or signal ends the process. After it, the process has a
/// moment to end by itself.
pub fn uninterrupted<T>(step: impl FnOnce() -> T) -> T {
    let mut state = state();
    let outcome = step();
    state.grace_ends = Some(Instant::now() + GRACE);
    outcome
}

/// Ends the limits.
pub fn lift_limits() {
    state().watch = None;
}

/// Ends the process, though not during an [`uninterrupted`] step.
pub fn exit(code: i32) -> ! {
    let state = state();
    state.clean_up();
    process::exit(code)
}

/// A folder in `parent` that is removed when it is dropped, and also on a limit, Ctrl-C or SIGTERM.
pub fn scratch_in(parent: &Path) -> io::Result<TempDir> {
    static SIGNALS: Once = Once::new();
    SIGNALS.call_once(|| {
        let caught = Arc::new(AtomicUsize::new(0));
        for signal in signals_to_end() {
            // Without a handler, the signal still ends the process.
            let _ = signal_hook::flag::register_usize(signal, Arc::clone(&caught), signal as usize);
        }
        every_interval(move || {
            if let signal @ 1.. = caught.load(Ordering::Relaxed) as i32 {
                let state = state();
                state.clean_up();
                let _ = signal_hook::low_level::emulate_default_handler(signal);
            }
        });
    });
    let mut state = state();
    let folder = tempfile::Builder::new().prefix(".sparpath").tempdir_in(parent)?;
    state.scratch.push(folder.path().to_owned());
    Ok(folder)
}
