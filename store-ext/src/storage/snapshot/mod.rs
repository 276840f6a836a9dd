//! [`Snapshot`]: an immutable dataset as flat arrays, which are the same in memory and in a file.
//!
//! The arrays hold a dictionary of terms, and two CSR tables, forward and backward, for each *relation*: the
//! triples that share a graph and a predicate. docs/snapshots.md specifies them.
//!
//! | to | see |
//! |---|---|
//! | build one | `assemble.rs`, with `key.rs`, `dictionary.rs` and `numbering.rs` |
//! | save or open one | `file.rs` |
//! | read one | `view.rs` for the arrays, `backend.rs` for queries, `listing.rs` for whole quads |

mod absent;
mod assemble;
mod backend;
mod dictionary;
mod file;
mod key;
mod listing;
mod numbering;
mod view;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

pub(crate) use assemble::{Assembler, QuadBatch};
pub(crate) use backend::Stored;
pub(crate) use dictionary::widened;
pub(crate) use file::MAGIC;
use file::Mapped;
pub(crate) use key::blank_prefix_of_document;
use view::{END_OF_PATH, Relation, SECTIONS, Sections, SnapshotView};

use crate::algo::csr::OwnedCsr;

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

struct SnapshotData {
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
    #[error("the snapshot {} is truncated or damaged; build it again from the RDF files", path.display())]
    #[non_exhaustive]
    Damaged {
        /// The file.
        path: PathBuf,
    },
}

impl Snapshot {
    /// Maps a saved snapshot into memory, at once whatever its size.
    ///
    /// Each part is checked when a query first reads it, and a damaged one fails that query. The file must
    /// not be changed in place while it is open; [`save`](Snapshot::save) replaces a file safely.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, SnapshotError> {
        file::open(path.as_ref()).map(|contents| Self(Arc::new(contents)))
    }

    /// Writes the snapshot to a file, whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), SnapshotError> {
        file::save(&self.0, path.as_ref())
    }

    /// The number of quads.
    pub fn len(&self) -> u64 {
        self.0.counts.quads
    }

    /// Whether it holds no quad.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The prefixes that its files declared, as names without the colon and their IRIs.
    pub fn prefixes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.prefixes.iter().map(|(name, iri)| (name.as_str(), iri.as_str()))
    }
}

impl Snapshot {
    /// The number of different terms.
    pub(crate) fn terms(&self) -> u32 {
        self.0.counts.terms
    }

    /// The error that says that this snapshot is damaged.
    pub(crate) fn damaged(&self) -> SnapshotError {
        self.0.damaged()
    }

    /// Adds the tables of an index. A snapshot that is mapped or shared is copied first.
    pub(crate) fn with_tables(self, path: &str, tables: [OwnedCsr; 2]) -> Result<Self, SnapshotError> {
        let (counts, prefixes) = (self.0.counts, self.0.prefixes.clone());
        let mut sections = match Arc::try_unwrap(self.0) {
            Ok(SnapshotData { storage: Storage::Memory(sections), .. }) => sections,
            Ok(mapped) => Box::new(Sections::copy_of(mapped.intact_arrays()?)),
            Err(shared) => Box::new(Sections::copy_of(shared.intact_arrays()?)),
        };
        let edges = tables[0].edges as u64;
        let tables = tables.map(|OwnedCsr { mut layout, words, .. }| {
            layout.offset = sections.tables.len() as u64;
            sections.tables.reserve_exact(words.len());
            sections.tables.extend(words);
            layout
        });
        sections.indexes.push(Relation { graph: 0, predicate: 0, edges, tables });
        sections.index_paths.extend(path.bytes().chain([END_OF_PATH]));
        Ok(Self(Arc::new(SnapshotData { storage: Storage::Memory(sections), counts, prefixes })))
    }
}

impl SnapshotData {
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

    fn damaged(&self) -> SnapshotError {
        let path =
            if let Storage::File(mapped) = &self.storage { mapped.path.clone() } else { PathBuf::new() };
        SnapshotError::Damaged { path }
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("quads", &self.len()).finish_non_exhaustive()
    }
}
