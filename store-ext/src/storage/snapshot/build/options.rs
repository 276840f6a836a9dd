//! [`BuildOptions`]: what writing a snapshot may use of the machine.

use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use crate::algo::parallel;

/// The memory of the program itself, and of each thread's chunks of text and batches.
const FIXED_MEMORY: u64 = 24 << 20;
const MEMORY_PER_THREAD: u64 = 24 << 20;

/// The memory, disk and threads for a [`SnapshotWriter`](crate::SnapshotWriter), or for the merges of a
/// [`SnapshotFile`](crate::SnapshotFile).
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct BuildOptions {
    max_memory: Option<u64>,
    pub(super) temp_dir: Option<PathBuf>,
    threads: Option<NonZeroUsize>,
}

impl BuildOptions {
    /// Half of the memory of the machine or the container, every core, and temporary files beside the snapshot.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sorts on the disk what does not fit in so many bytes. A build needs about 64 MB, however low this is.
    pub fn with_max_memory(self, bytes: u64) -> Self {
        Self { max_memory: Some(bytes), ..self }
    }

    /// Keeps the temporary files in this folder. They have no names, so none is left after a crash.
    pub fn with_temp_dir(self, folder: impl Into<PathBuf>) -> Self {
        Self { temp_dir: Some(folder.into()), ..self }
    }

    /// Uses at most this many threads.
    pub fn with_threads(self, threads: NonZeroUsize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    pub(crate) fn memory(&self) -> u64 {
        self.max_memory.unwrap_or_else(|| total_memory() / 2)
    }

    /// The number of threads, and the bytes that are then left for the data.
    pub(super) fn threads_and_budget(&self) -> (usize, usize) {
        let memory = self.memory();
        let threads = self.threads.map_or_else(parallel::default_threads, usize::from) as u64;
        let threads = threads.min(memory / 4 / MEMORY_PER_THREAD).max(1);
        let left = memory.saturating_sub(FIXED_MEMORY + threads * MEMORY_PER_THREAD).max(memory / 8);
        // The allocator holds on to some of what is freed.
        (threads as usize, usize::try_from(left / 4 * 3).unwrap_or(usize::MAX))
    }
}

/// The memory of the machine, or the limit of this process's control group if that is lower.
fn total_memory() -> u64 {
    const ASSUMED: u64 = 4 << 30;
    let mut system = sysinfo::System::new();
    system.refresh_memory_specifics(sysinfo::MemoryRefreshKind::nothing().with_ram());
    let machine = Some(system.total_memory()).filter(|bytes| *bytes > 0).unwrap_or(ASSUMED);
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    limits_of(&groups, Path::new("/sys/fs/cgroup")).fold(machine, u64::min)
}

/// The memory limits of the listed control groups and of those above them, in either version of Linux's interface.
fn limits_of(groups: &str, root: &Path) -> impl Iterator<Item = u64> {
    let groups = groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(":/"));
    let files = groups.filter(|(controllers, _)| matches!(*controllers, "" | "memory")).flat_map(
        move |(controllers, group)| {
            let name = if controllers.is_empty() { "memory.max" } else { "memory.limit_in_bytes" };
            Path::new(group).ancestors().map(move |group| root.join(controllers).join(group).join(name))
        },
    );
    files.filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok())
}

#[test]
fn the_limits_of_all_enclosing_groups_count() {
    let root = tempfile::tempdir().unwrap();
    for (file, text) in [
        ("a/b/memory.max", "max\n"),
        ("a/memory.max", "7\n"),
        ("c/memory.max", "1"),
        ("memory/memory.limit_in_bytes", "9"),
    ] {
        fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
        fs::write(root.path().join(file), text).unwrap();
    }
    assert!(limits_of("0::/a/b\n3:cpu:/c\n4:memory:/outside\n", root.path()).eq([7, 9]));
}
