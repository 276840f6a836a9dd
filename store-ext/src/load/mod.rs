//! From RDF files to a [`Snapshot`] or an oxigraph `Store`, with oxigraph's parsers.

mod error;
mod input;
mod lines;
mod validity;

use std::num::NonZeroUsize;

pub use error::LoadError;
use input::Opened;
pub(crate) use input::file_iri;
pub use input::{Loaded, RdfInput};
use oxigraph::io::RdfFormat;
use oxigraph::store::Store;
use oxrdf::NamedNode;

use crate::graph::{Assembler, Batch, Snapshot};
use crate::parallel;

/// Builds a [`Snapshot`] from any number of RDF documents. Their blank nodes stay apart.
///
/// ```
/// use oxigraph::model::NamedNode;
/// use sparpath::{RdfInput, SnapshotBuilder};
///
/// let mut builder = SnapshotBuilder::new();
/// builder.load(RdfInput::reader("first", "<urn:a> <urn:p> <urn:b> .".as_bytes()))?;
/// builder.load(RdfInput::reader("second", "<urn:b> <urn:p> <urn:c> .".as_bytes()).into_graph(NamedNode::new("urn:g")?))?;
/// assert_eq!(builder.build().len(), 2);
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Default)]
pub struct SnapshotBuilder {
    assembler: Assembler,
    documents: usize,
    threads: Option<NonZeroUsize>,
}

impl SnapshotBuilder {
    /// An empty builder, which uses every core.
    pub fn new() -> Self {
        Self::default()
    }

    /// Uses at most this many threads.
    #[must_use]
    pub fn with_threads(mut self, threads: NonZeroUsize) -> Self {
        self.threads = Some(threads);
        self
    }

    fn threads(&self) -> usize {
        self.threads.map_or_else(parallel::default_threads, usize::from)
    }

    /// Reads one document. After an error the builder may hold a part of it.
    pub fn load(&mut self, input: RdfInput<'_>) -> Result<Loaded, LoadError> {
        let opened = input.open()?;
        let (name, threads) = (opened.name.clone(), self.threads());
        let blank_prefix = format!("d{}_", self.documents);
        self.documents += 1;
        let mut batch = Batch::new(&blank_prefix);
        opened.graph.iter().for_each(|graph| batch.push_named_graph(graph.into()));
        let mut add = |batch: Batch| self.assembler.add(batch).map_err(|cause| LoadError::new(&name, cause));
        let loaded = if matches!(opened.parser.format(), RdfFormat::NTriples | RdfFormat::NQuads) {
            lines::read(opened, &blank_prefix, threads, &mut add)?
        } else {
            opened.read(|quad| {
                batch.push(quad.as_ref());
                if batch.is_full() {
                    add(std::mem::replace(&mut batch, Batch::new(&blank_prefix)))
                } else {
                    Ok(())
                }
            })?
        };
        add(batch)?;
        for (name, iri) in loaded.prefixes() {
            self.assembler.prefixes.entry(name.to_owned()).or_insert_with(|| iri.to_owned());
        }
        Ok(loaded)
    }

    /// The snapshot of all that was loaded. Where documents disagree on a prefix, the first has its way.
    pub fn build(self) -> Snapshot {
        let threads = self.threads();
        self.assembler.finish(threads)
    }
}

impl Snapshot {
    /// The snapshot of one RDF document. Its literals stay as they were written.
    pub fn load(input: RdfInput<'_>) -> Result<Self, LoadError> {
        let mut builder = SnapshotBuilder::new();
        builder.load(input)?;
        Ok(builder.build())
    }

    /// A copy of the store as it is now.
    ///
    /// ```
    /// use oxigraph::io::RdfFormat;
    /// use oxigraph::store::Store;
    ///
    /// let store = Store::new()?;
    /// store.load_from_slice(RdfFormat::Turtle, "<urn:a> <urn:p> <urn:b> .")?;
    /// assert_eq!(sparpath::Snapshot::from_store(&store)?.len(), 1);
    /// # Ok::<_, Box<dyn std::error::Error>>(())
    /// ```
    pub fn from_store(store: &Store) -> Result<Self, LoadError> {
        const NAME: &str = "the store";
        let (mut assembler, mut batch) = (Assembler::default(), Batch::new(""));
        let mut add = |batch: Batch| assembler.add(batch).map_err(|cause| LoadError::new(NAME, cause));
        for quad in store {
            batch.push(quad.map_err(|cause| LoadError::new(NAME, cause))?.as_ref());
            if batch.is_full() {
                add(std::mem::take(&mut batch))?;
            }
        }
        for name in store.named_graphs() {
            batch.push_named_graph(name.map_err(|cause| LoadError::new(NAME, cause))?.as_ref());
        }
        add(batch)?;
        Ok(assembler.finish(parallel::default_threads()))
    }
}

impl RdfInput<'_> {
    /// Adds the document to an oxigraph store, with new blank nodes. After an error the store may hold a part of it.
    pub fn load_into(self, store: &Store) -> Result<Loaded, LoadError> {
        const QUADS_AT_ONCE: usize = 1 << 16;
        let opened = self.open()?;
        let name = opened.name.clone();
        let failed = |cause| LoadError::new(&name, cause);
        opened
            .graph
            .iter()
            .try_for_each(|graph: &NamedNode| store.insert_named_graph(graph))
            .map_err(failed)?;
        let (mut loader, mut quads) = (store.bulk_loader(), Vec::new());
        let loaded = Opened { parser: opened.parser.rename_blank_nodes(), ..opened }.read(|quad| {
            quads.push(quad);
            if quads.len() < QUADS_AT_ONCE {
                Ok(())
            } else {
                loader.load_quads(quads.drain(..)).map_err(failed)
            }
        })?;
        loader.load_quads(quads).and_then(|()| loader.commit()).map_err(failed)?;
        Ok(loaded)
    }
}
