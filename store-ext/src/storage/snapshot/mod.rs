//! [`Snapshot`]: an immutable dataset as flat arrays, which are the same in memory and in a file.
//!
//! The arrays hold a dictionary of terms, and two CSR tables, forward and backward, for each *relation*: the
//! triples that share a graph and a predicate. docs/snapshots.md specifies them.
//!
//! | to | see |
//! |---|---|
//! | build one | `build/`, with `key.rs` and `dictionary.rs` |
//! | save or open one | `file/` |
//! | update one | `delta/` |
//! | read one | `view.rs` for the arrays, `backend.rs` for queries, `listing.rs` for whole quads |

mod absent;
mod backend;
mod build;
mod delta;
mod dictionary;
mod file;
mod index;
mod key;
mod listing;
mod view;

use std::error::Error;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::{fmt, io};

pub(crate) use backend::{Detached, Stored};
pub use build::BuildOptions;
pub(crate) use build::{Assembler, BoundedAssembler, QuadBatch};
pub(crate) use delta::Transaction;
use delta::{Delta, MergedView};
pub(crate) use dictionary::widened;
use file::Mapped;
pub(crate) use file::{MAGIC, NewFile, OpenFile, WriteLock};
use index::Index;
pub(crate) use key::blank_prefix_of_document;
use view::{SECTIONS, Sections, SnapshotView};

/// An immutable RDF dataset, laid out for path search.
///
/// It is cheap to clone and can be shared between threads. Make one from RDF files with
/// [`SnapshotBuilder`](crate::SnapshotBuilder), from a store with [`Snapshot::from_store`], or
/// [`open`](Snapshot::open) one that was [saved](Snapshot::save).
///
/// ```
/// use oxigraph::io::RdfFormat;
/// use sparpath::{RdfInput, Snapshot};
///
/// let turtle = "PREFIX : <urn:> :a :p :b, :c .";
/// let snapshot = Snapshot::load(RdfInput::reader("example", turtle.as_bytes()).with_format(RdfFormat::Turtle))?;
///
/// let folder = tempfile::tempdir()?;
/// snapshot.save(folder.path().join("example.sparpath"))?;
/// let opened = Snapshot::open(folder.path().join("example.sparpath"))?;
/// assert_eq!(opened.len(), 2);
/// assert_eq!(opened.prefixes().collect::<Vec<_>>(), [("", "urn:")]);
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Snapshot(Arc<SnapshotData>);

#[derive(Clone)]
struct SnapshotData {
    base: Arc<Base>,
    delta: Delta,
    indexes: Vec<Index>,
    logged_updates: u64,
}

/// The arrays, which all the versions of a snapshot share.
struct Base {
    storage: Storage,
    counts: SnapshotCounts,
    prefixes: Vec<(String, String)>,
}

/// Where the arrays are.
enum Storage {
    Memory(Box<Sections>),
    File(Box<Mapped>),
}

/// The totals in a file's header.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct SnapshotCounts {
    quads: u64,
    terms: u32,
    /// Typed literals and triple terms have the numbers from this one up.
    first_compared_by_value: u32,
}

/// A snapshot file cannot be written or read.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum SnapshotError {
    /// The system refused.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: Arc<io::Error>,
    },
    /// The system refused a temporary file, as it does when the disk is full.
    #[error("cannot write temporary files in {}: {cause}; choose another folder for them (--temp-dir)", folder.display())]
    #[non_exhaustive]
    TemporaryFile {
        /// Its folder.
        folder: PathBuf,
        /// What the system said.
        cause: Arc<io::Error>,
    },
    /// The file does not start as a snapshot does.
    #[error("{} is not a sparpath snapshot", path.display())]
    #[non_exhaustive]
    NotASnapshot {
        /// The file.
        path: PathBuf,
    },
    /// The file has a format that this release does not know.
    #[error("{} has snapshot format {version}, from a newer sparpath; upgrade, or build it again", path.display())]
    #[non_exhaustive]
    Newer {
        /// The file.
        path: PathBuf,
        /// Its format version.
        version: u32,
    },
    /// The file is cut short, or a checksum does not match.
    #[error("the snapshot {} is truncated or damaged; restore a copy, or build it again from the RDF files", path.display())]
    #[non_exhaustive]
    Damaged {
        /// The file.
        path: PathBuf,
    },
}

impl Snapshot {
    /// Maps a saved snapshot into memory, with the updates that it has so far. The time does not depend on its size.
    ///
    /// Each part is checked when a query first reads it, and a damaged one fails that query. While it is open, only
    /// [`save`](Snapshot::save), a [`SnapshotWriter`](crate::SnapshotWriter) or a [`SnapshotFile`](crate::SnapshotFile)
    /// may write to the file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, SnapshotError> {
        Self::open_as_of(path, u64::MAX)
    }

    /// The same, with no more than so many of its updates. Given the [`logged_updates`](Snapshot::logged_updates) of a
    /// snapshot, another process thus sees the same data, for as long as the file is not merged or replaced.
    pub fn open_as_of(path: impl AsRef<Path>, logged_updates: u64) -> Result<Self, SnapshotError> {
        OpenFile::open(path.as_ref(), logged_updates).map(|file| file.snapshot)
    }

    /// The number of updates that it has from the end of its file, where they stay until a merge.
    pub fn logged_updates(&self) -> u64 {
        self.0.logged_updates
    }

    /// The number of quads.
    pub fn len(&self) -> u64 {
        self.0.base.counts.quads.saturating_add_signed(self.0.delta.growth)
    }

    /// Whether it holds no quad.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The prefixes that its files declared, as names without the colon and their IRIs.
    pub fn prefixes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.base.prefixes.iter().map(|(name, iri)| (name.as_str(), iri.as_str()))
    }

    /// The namespaces of its IRIs, in order, each with its number of IRIs. A namespace ends at the last `/`, `#` or `:`.
    ///
    /// This reads every IRI.
    ///
    /// ```
    /// let data = sparpath::RdfInput::reader("example", "<urn:x:a> <urn:p> <urn:x:b> .".as_bytes());
    /// assert_eq!(sparpath::Snapshot::load(data)?.namespaces()?, [("urn:".to_owned(), 1), ("urn:x:".to_owned(), 2)]);
    /// # Ok::<_, Box<dyn std::error::Error>>(())
    /// ```
    pub fn namespaces(&self) -> Result<Vec<(String, u64)>, SnapshotError> {
        let (view, mut counts) = (self.0.view(), rustc_hash::FxHashMap::<&[u8], u64>::default());
        let unused = view.unused_terms().ok_or_else(|| self.damaged())?;
        for term in (0..view.counts.terms).filter(|term| !unused.contains(term)) {
            let head = match view.key(term).ok_or_else(|| self.damaged())? {
                [[], whole] => whole.get(..key::head_length(whole)).unwrap_or_default(),
                [head, _] => head,
            };
            if let [key::IRI, namespace @ ..] = head {
                *counts.entry(namespace).or_default() += 1;
            }
        }
        let mut namespaces = Vec::from_iter(
            counts.into_iter().map(|(bytes, count)| (String::from_utf8_lossy(bytes).into_owned(), count)),
        );
        namespaces.sort_unstable();
        Ok(namespaces)
    }
}

impl Snapshot {
    fn of(base: Base, indexes: Vec<Index>) -> Self {
        Self(Arc::new(SnapshotData {
            base: Arc::new(base),
            delta: Delta::default(),
            indexes,
            logged_updates: 0,
        }))
    }

    fn with_logged_updates(mut self, count: u64) -> Self {
        Arc::make_mut(&mut self.0).logged_updates = count;
        self
    }

    /// Whether one is a clone of the other.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// The number of different terms.
    pub(crate) fn terms(&self) -> Result<u64, SnapshotError> {
        let view = self.0.view();
        let unused = view.unused_terms().ok_or_else(|| self.damaged())?;
        Ok(u64::from(view.counts.terms).saturating_sub(unused.len() as u64))
    }

    /// The error that says that this snapshot is damaged.
    pub(crate) fn damaged(&self) -> SnapshotError {
        self.0.base.damaged()
    }

    /// Whether reading a large table has met damage, so that no result since then can be trusted.
    #[inline]
    pub(super) fn has_failed(&self) -> bool {
        matches!(&self.0.base.storage, Storage::File(file) if file.has_failed.load(Ordering::Relaxed))
    }

    /// Any other error about it.
    pub(crate) fn error(&self, cause: impl Into<Box<dyn Error + Send + Sync>>) -> SnapshotError {
        SnapshotError::Io { path: self.0.base.path(), cause: Arc::new(io::Error::other(cause)) }
    }
}

impl SnapshotData {
    fn view(&self) -> MergedView<'_> {
        MergedView::new(self.base.view(), &self.delta)
    }
}

impl Base {
    /// All the arrays, after verifying every checksum, so that a copy cannot hide damage under new checksums.
    fn intact_arrays(&self) -> Result<[&[u8]; SECTIONS], SnapshotError> {
        match &self.storage {
            Storage::Memory(sections) => Ok(sections.as_bytes()),
            Storage::File(mapped) if mapped.is_intact(mapped.body()) => Ok(mapped.sections()),
            Storage::File(_) => Err(self.damaged()),
        }
    }

    fn view(&self) -> SnapshotView<'_> {
        match &self.storage {
            Storage::Memory(sections) => SnapshotView::new(sections.as_bytes(), self.counts, None),
            Storage::File(mapped) => SnapshotView::new(mapped.sections(), self.counts, Some(mapped)),
        }
    }

    /// The bytes of the arrays.
    fn size(&self) -> u64 {
        match &self.storage {
            Storage::Memory(sections) => sections.as_bytes().iter().map(|array| array.len() as u64).sum(),
            Storage::File(mapped) => mapped.body().len() as u64,
        }
    }

    fn path(&self) -> PathBuf {
        if let Storage::File(mapped) = &self.storage { mapped.path.clone() } else { PathBuf::new() }
    }

    fn damaged(&self) -> SnapshotError {
        SnapshotError::Damaged { path: self.path() }
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("quads", &self.len()).finish_non_exhaustive()
    }
}
