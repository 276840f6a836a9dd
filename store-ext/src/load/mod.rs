//! Loads RDF files into a [`Snapshot`] or an oxigraph `Store`, with oxigraph's parsers.
//!
//! [`loader`] finds the documents of an input. Each passes as a stream through [`compression`], [`encoding`] and the limits of [`check`] to a parser.
//! [`sniff`] picks the format from its first bytes, and [`document`] puts these stages together. The quads are
//! collected in parts, each a [`sink::QuadSink`]. [`lines`] parses N-Triples and N-Quads on all cores, and [`turtle`]
//! Turtle. Both take the stream in [`chunks`], and try a [`scanner`] before the parser.

mod check;
mod chunks;
mod compression;
mod document;
mod encoding;
mod error;
mod files;
mod input;
mod json;
mod lines;
mod loader;
mod repair;
mod scanner;
mod sink;
mod sniff;
mod turtle;
mod xml;

use std::error::Error;
use std::io::{self, Cursor, Read};
use std::num::NonZeroUsize;

pub use encoding::read_text;
pub use error::LoadError;
pub use input::{Loaded, RdfInput};
use oxigraph::store::Store;
use oxrdf::BlankNode;
pub(crate) use sink::{QuadList, rename_blank_nodes};

use crate::algo::parallel;
use crate::storage::{Assembler, QuadBatch, Snapshot, blank_prefix_of_document};

type ByteStream<'a> = Box<dyn Read + 'a>;
type Cause = Box<dyn Error + Send + Sync>;
/// A callback that takes each part of a document, in order.
type OnPart<'f, G> = dyn FnMut(G) -> Result<(), Cause> + Send + 'f;

/// The first bytes of a stream, and the whole stream.
fn peek(mut stream: ByteStream<'_>, length: usize) -> io::Result<(Vec<u8>, ByteStream<'_>)> {
    let mut start = Vec::new();
    stream.by_ref().take(length as u64).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(stream))))
}

/// Builds a [`Snapshot`] from any number of RDF documents. Their blank nodes stay apart.
///
/// It holds all the data in memory. For more than fits there, use a [`SnapshotWriter`](crate::SnapshotWriter).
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

    /// Reads one input. After an error the builder may hold a part of it.
    pub fn load(&mut self, input: RdfInput<'_>) -> Result<Loaded, LoadError> {
        let threads = self.threads();
        let loaded =
            input.batches(threads, &mut self.documents, &mut |batch| Ok(self.assembler.add(batch)?))?;
        self.assembler.declare(loaded.prefixes());
        Ok(loaded)
    }

    /// The snapshot of all that was loaded. Where documents disagree on a prefix, the first wins.
    pub fn build(self) -> Snapshot {
        let threads = self.threads();
        self.assembler.finish(threads)
    }
}

impl Snapshot {
    /// The snapshot of one input. Its literals stay as they were written.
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
        let mut assembler = Assembler::default();
        batches_of_store(store, &mut |batch| Ok(assembler.add(batch)?))?;
        Ok(assembler.finish(parallel::default_threads()))
    }
}

/// Hands `add` the quads and the named graphs of a store. Blank nodes keep their labels.
pub(crate) fn batches_of_store(store: &Store, add: &mut OnPart<'_, QuadBatch>) -> Result<(), LoadError> {
    let mut list = || {
        let mut batch = QuadBatch::default();
        for quad in store {
            batch.push(quad?.as_ref());
            if batch.is_full() {
                add(std::mem::take(&mut batch))?;
            }
        }
        for name in store.named_graphs() {
            batch.push_named_graph(name?.as_ref());
        }
        add(batch)
    };
    list().map_err(|cause| LoadError::new("the store", cause))
}

impl RdfInput<'_> {
    /// Hands its quads to `add` for a snapshot. `documents` counts those so far, to keep their blank nodes apart.
    pub(crate) fn batches(
        self,
        threads: usize,
        documents: &mut usize,
        add: &mut OnPart<'_, QuadBatch>,
    ) -> Result<Loaded, LoadError> {
        let mut blank_prefix = || {
            *documents += 1;
            blank_prefix_of_document(*documents - 1)
        };
        self.read(threads, &mut blank_prefix, add)
    }

    /// Adds it to an oxigraph store, with new blank nodes. After an error the store may hold a part of it.
    pub fn load_into(self, store: &Store) -> Result<Loaded, LoadError> {
        // In memory, the loader blocks every other write until its commit.
        let (mut loader, mut declared) = (store.bulk_loader(), Vec::new());
        let loaded = self.list(&mut |QuadList { quads, graphs, .. }| {
            declared.extend(graphs);
            Ok(if quads.is_empty() { Ok(()) } else { loader.load_quads(quads) }?)
        })?;
        let stored = loader
            .commit()
            .and_then(|()| declared.iter().try_for_each(|graph| store.insert_named_graph(graph)));
        stored.map_err(|cause| LoadError::new("the store", cause))?;
        Ok(loaded)
    }

    /// Hands its quads to `add` in parts, with new blank nodes.
    pub(crate) fn list(self, add: &mut OnPart<'_, QuadList>) -> Result<Loaded, LoadError> {
        self.read(1, &mut || format!("{}_", BlankNode::default().as_str()), add)
    }
}
