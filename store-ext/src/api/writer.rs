//! The public ways to write a snapshot's file: [`SnapshotWriter`], and [`Snapshot::save`].

use std::path::Path;

use oxigraph::store::Store;

use super::Warning;
use crate::algo::parallel;
use crate::load::{LoadError, Loaded, RdfInput, batches_of_store};
use crate::storage::{
    Assembler, BoundedAssembler, BuildOptions, NewFile, Snapshot, SnapshotError, WriteLock,
};

/// Builds the file of a [`Snapshot`] in bounded memory, from data of any size.
///
/// A file that has the same name stays as it is until [`finish`](Self::finish) succeeds.
///
/// ```
/// use sparpath::{BuildOptions, RdfInput, SnapshotWriter};
///
/// let folder = tempfile::tempdir()?;
/// let options = BuildOptions::new().with_max_memory(500_000_000);
/// let mut writer = SnapshotWriter::create(folder.path().join("example.sparpath"), &options)?;
/// writer.load(RdfInput::reader("example", "<urn:a> <urn:p> <urn:b> .".as_bytes()))?;
/// assert_eq!(writer.finish()?.len(), 1);
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
pub struct SnapshotWriter {
    built: BoundedAssembler,
    documents: usize,
    /// The snapshots that were loaded, for their indexes.
    sources: Vec<Snapshot>,
    options: BuildOptions,
    progress: Box<dyn FnMut(f64) + Send>,
    warn: Option<Box<dyn FnMut(Warning) + Send>>,
}

impl SnapshotWriter {
    /// Begins a file. It fails at once if that folder, or the one for temporary files, cannot be written.
    pub fn create(path: impl AsRef<Path>, options: &BuildOptions) -> Result<Self, SnapshotError> {
        let built = BoundedAssembler::new(path.as_ref(), options)?;
        Ok(Self {
            built,
            documents: 0,
            sources: Vec::new(),
            options: options.clone(),
            progress: Box::new(|_| ()),
            warn: None,
        })
    }

    /// While it finishes, calls `progress` from time to time with the share that is done, from 0 to 1.
    #[must_use]
    pub fn on_progress(self, progress: impl FnMut(f64) + Send + 'static) -> Self {
        Self { progress: Box::new(progress), ..self }
    }

    /// If the index of a snapshot that was loaded has grown too large, leaves it out and calls `warn`. Without this, that
    /// is an error.
    #[must_use]
    pub fn on_warning(self, warn: impl FnMut(Warning) + Send + 'static) -> Self {
        Self { warn: Some(Box::new(warn)), ..self }
    }

    /// Declares a prefix, which wins over those of the data that is loaded later.
    pub fn with_prefix(mut self, name: &str, iri: &str) -> Result<Self, oxiri::IriParseError> {
        self.built.assembler.declare([(name, oxiri::Iri::parse(iri)?.into_inner())].into_iter());
        Ok(self)
    }

    /// Reads one input. The blank nodes of its documents stay apart, and where those disagree on a prefix, the first
    /// wins. After an error the writer may hold a part of the input.
    pub fn load(&mut self, input: RdfInput<'_>) -> Result<Loaded, LoadError> {
        let loaded = input
            .batches(self.built.threads, &mut self.documents, &mut |batch| Ok(self.built.add(batch)?))?;
        self.built.assembler.declare(loaded.prefixes());
        Ok(loaded)
    }

    /// Adds all of a store. Its blank nodes keep their labels, so they are those of any other data with the same.
    pub fn load_store(&mut self, store: &Store) -> Result<(), LoadError> {
        batches_of_store(store, &mut |batch| Ok(self.built.add(batch)?))
    }

    /// The same for a snapshot, with its prefixes. Its indexes are built again.
    pub fn load_snapshot(&mut self, snapshot: &Snapshot) -> Result<(), SnapshotError> {
        self.built.assembler.declare(snapshot.prefixes());
        self.sources.push(snapshot.clone());
        snapshot.for_each_batch(|batch| self.built.add(batch))
    }

    /// Writes the file, and gives its snapshot.
    pub fn finish(self) -> Result<Snapshot, SnapshotError> {
        self.finish_with(Ok)
    }

    /// The same, after `complete` has had the snapshot, as it needs to for [`with_index`](Snapshot::with_index). Indexes
    /// are built in memory, and with one, data that did not fit there is written twice.
    pub fn finish_with<E: From<SnapshotError>>(
        self,
        complete: impl FnOnce(Snapshot) -> Result<Snapshot, E>,
    ) -> Result<Snapshot, E> {
        self.finish_under(None, complete)
    }

    /// `lock` is that of the file, if the caller has it.
    pub(super) fn finish_under<E: From<SnapshotError>>(
        mut self,
        lock: Option<&WriteLock>,
        complete: impl FnOnce(Snapshot) -> Result<Snapshot, E>,
    ) -> Result<Snapshot, E> {
        let (built, mut file) = self.built.finish(&mut self.progress)?;
        let indexed = self.sources.iter().try_fold(built.clone(), |all, source| match &mut self.warn {
            Some(warn) => all.with_fitting_indexes_of(source, self.options.memory(), warn),
            None => all.with_indexes_of(source),
        })?;
        let snapshot = complete(indexed)?.merged()?;
        if file.is_written && !snapshot.is_same(&built) {
            file = NewFile::create(&file.target)?;
        }
        if file.is_written { file } else { snapshot.write(file)? }.persist(lock)?;
        (self.progress)(1.0);
        Ok(snapshot)
    }
}

impl Snapshot {
    /// Writes the snapshot to a file, whole or not at all. Any updates are merged into it, as by a [`SnapshotWriter`]
    /// with the default options.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), SnapshotError> {
        if !self.has_delta() {
            return self.write(NewFile::create(path.as_ref())?)?.persist(None);
        }
        let mut writer = SnapshotWriter::create(path, &BuildOptions::new())?;
        writer.load_snapshot(self)?;
        writer.finish().map(drop)
    }

    /// The same data with its updates merged into its arrays, in memory.
    pub(super) fn merged(self) -> Result<Self, SnapshotError> {
        if !self.has_delta() {
            return Ok(self);
        }
        let mut assembler = Assembler::default();
        assembler.declare(self.prefixes());
        self.for_each_batch(|batch| assembler.add(batch).map_err(|cause| self.error(cause)))?;
        assembler.finish(parallel::default_threads()).with_indexes_of(&self)
    }
}
