//! Runs numbered jobs on several threads, and returns their results in order.
//!
//! Each thread takes the next job from a shared counter (self-scheduling; Tang and Yew, 1986), so uneven jobs
//! balance out at the cost of one atomic operation each. The threads are scoped, so jobs may borrow.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{panic, thread};

/// Below this many steps, starting a thread costs more than it saves.
pub(crate) const WORTH_A_THREAD: u64 = 150_000;

/// The number of threads to use when the caller has not said.
pub(crate) fn default_threads() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| thread::available_parallelism().map_or(1, usize::from))
}

/// Runs `work` for each job in `0..jobs`, and returns the results in that order.
///
/// Each thread makes its own scratch state with `prepare`. The calling thread is one of the `threads`.
pub(crate) fn map<S, T: Send>(
    threads: usize,
    jobs: usize,
    prepare: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, usize) -> T + Sync,
) -> Vec<T> {
    map_beside(|| (), threads, jobs, prepare, work)
}

/// The same, but the calling thread first does other work, which need not be `Send`.
pub(crate) fn map_beside<S, T: Send>(
    other: impl FnOnce(),
    threads: usize,
    jobs: usize,
    prepare: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, usize) -> T + Sync,
) -> Vec<T> {
    let next = AtomicUsize::new(0);
    let run = || {
        let mut state = prepare();
        let taken =
            std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|job| *job < jobs);
        taken.map(|job| (job, work(&mut state, job))).collect::<Vec<_>>()
    };
    let mut results = thread::scope(|scope| {
        // If the system refuses a thread, the others take its share.
        let helpers =
            (1..threads.min(jobs)).filter_map(|_| thread::Builder::new().spawn_scoped(scope, run).ok());
        let helpers: Vec<_> = helpers.collect();
        other();
        let mut results = run();
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
        }
        results
    });
    results.sort_unstable_by_key(|(job, _)| *job);
    results.into_iter().map(|(_, result)| result).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::algo::testing::config(32))]

        #[test]
        fn results_come_in_the_order_of_the_jobs(threads in 1..5_usize, jobs in 0..50_usize) {
            let squares = super::map(threads, jobs, || (), |(), job| job * job);
            prop_assert_eq!(squares, (0..jobs).map(|job| job * job).collect::<Vec<_>>());
        }
    }
}
