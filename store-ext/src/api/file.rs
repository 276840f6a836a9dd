//! [`SnapshotFile`]: a saved snapshot that is updated in place.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};

use spareval::QueryEvaluationError;

use super::{Report, SnapshotWriter, Warning};
use crate::storage::{BuildOptions, OpenFile, Snapshot, SnapshotError, Transaction, WriteLock};
use crate::update::{UpdateResult, unexpected};

/// A saved [`Snapshot`] that takes updates, at the cost of what they change.
///
/// Each update is appended to the file, and is on the disk when it returns. After a crash the file has all of an update
/// or none. Writers take turns, across threads and processes, and readers do not wait for their turn. Once the updates
/// have grown they are merged, which writes the file anew. Clones share one open file.
///
/// ```
/// use sparpath::{PathEvaluator, Snapshot, SnapshotBuilder, SnapshotFile};
///
/// let folder = tempfile::tempdir()?;
/// let path = folder.path().join("example.sparpath");
/// SnapshotBuilder::new().build().save(&path)?;
///
/// let file = SnapshotFile::open(&path)?;
/// let before = file.snapshot()?;
/// PathEvaluator::new().parse_update("INSERT DATA { <urn:a> <urn:p> 1 }")?.on_file(&file).execute()?;
/// assert_eq!((before.len(), file.snapshot()?.len(), Snapshot::open(&path)?.len()), (0, 1, 1));
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct SnapshotFile {
    path: PathBuf,
    open: Arc<Mutex<OpenFile>>,
    options: BuildOptions,
    merges_automatically: bool,
    /// The updates that waited when the last merge failed, or 0.
    failed_at: Arc<AtomicU64>,
}

impl SnapshotFile {
    /// Opens the file. It need not be writable until the first update.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, SnapshotError> {
        // A merge must replace the file, and not a link to it.
        let path = path.as_ref().canonicalize().unwrap_or_else(|_| path.as_ref().to_owned());
        let open = Arc::new(Mutex::new(OpenFile::open(&path, u64::MAX)?));
        Ok(Self {
            path,
            open,
            options: BuildOptions::new(),
            merges_automatically: true,
            failed_at: Arc::default(),
        })
    }

    /// Sets what a merge may use.
    #[must_use]
    pub fn with_options(self, options: BuildOptions) -> Self {
        Self { options, ..self }
    }

    /// No update then waits for a merge of its own. Call [`merge_if_due`](Self::merge_if_due) when it suits.
    #[must_use]
    pub fn without_automatic_merges(self) -> Self {
        Self { merges_automatically: false, ..self }
    }

    fn file(&self) -> MutexGuard<'_, OpenFile> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The data as it is now, with the updates of other processes too. Later ones do not change it.
    pub fn snapshot(&self) -> Result<Snapshot, SnapshotError> {
        let mut file = self.file();
        file.refresh().map(|()| file.snapshot.clone())
    }

    /// Merges any updates. That takes about as long as a build, and builds the indexes again. It warns of each
    /// index that it drops, having grown too large.
    pub fn merge(&self) -> Result<Vec<Warning>, SnapshotError> {
        self.merge_if(Snapshot::has_delta)
    }

    /// Merges the updates if they have grown enough for that to pay. After a failure it waits for half as many again.
    pub fn merge_if_due(&self) -> Result<Vec<Warning>, SnapshotError> {
        let (updates, failed_at) =
            (self.snapshot()?.logged_updates(), self.failed_at.load(Ordering::Relaxed));
        if (failed_at..failed_at + failed_at / 2).contains(&updates) {
            return Ok(Vec::new());
        }
        let merged = self.merge_if(Snapshot::is_due_for_merge);
        self.failed_at.store(if merged.is_ok() { 0 } else { updates }, Ordering::Relaxed);
        merged
    }

    fn merge_if(&self, is_due: fn(&Snapshot) -> bool) -> Result<Vec<Warning>, SnapshotError> {
        if !is_due(&self.snapshot()?) {
            return Ok(Vec::new());
        }
        let (sender, warnings) = mpsc::channel();
        let (lock, snapshot) = (WriteLock::acquire(&self.path, || false)?, self.snapshot()?);
        if is_due(&snapshot) {
            let mut writer = SnapshotWriter::create(&self.path, &self.options)?
                .on_warning(move |warning| drop(sender.send(warning)));
            writer.load_snapshot(&snapshot)?;
            writer.finish_under(lock.as_ref(), Ok::<_, SnapshotError>)?;
        }
        self.file().refresh().map(|()| warnings.try_iter().collect())
    }

    /// Waits for its turn, and appends what `change` does.
    pub(super) fn update(
        &self,
        is_cancelled: impl Fn() -> bool,
        report: &Report,
        change: impl FnOnce(&mut Transaction) -> UpdateResult<()>,
    ) -> UpdateResult<()> {
        let lock = WriteLock::acquire(&self.path, &is_cancelled)
            .map_err(unexpected)?
            .ok_or(QueryEvaluationError::Cancelled)?;
        let mut transaction = Transaction::new(&self.snapshot().map_err(unexpected)?);
        change(&mut transaction)?;
        let (after, record) = transaction.finish().map_err(unexpected)?;
        if is_cancelled() {
            return Err(QueryEvaluationError::Cancelled.into());
        } else if !record.is_empty() {
            self.file().append(&lock, &record, after).map_err(unexpected)?;
        }
        drop(lock);
        if self.merges_automatically {
            let failed = |cause: SnapshotError| vec![Warning::NotMerged { cause: cause.to_string() }];
            self.merge_if_due().unwrap_or_else(failed).into_iter().for_each(|warning| report.warn(warning));
        }
        Ok(())
    }
}

impl fmt::Debug for SnapshotFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SnapshotFile").field("path", &self.path).finish_non_exhaustive()
    }
}
