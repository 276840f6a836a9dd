//! [`RdfInput`]: where a document comes from, and how to read it.

use std::io::Read;
use std::path::{Path, PathBuf};

use oxigraph::io::RdfFormat;
use oxrdf::NamedNode;

use super::loader::{InputLoader, LoadProgress};
use super::sink::QuadSink;
use super::{ByteStream, LoadError, OnPart, files};

/// RDF to load: a file, a folder, a zip archive or a stream.
///
/// It may be in any format that oxigraph reads, compressed with gzip, bzip2, xz or zstd, and in UTF-8, UTF-16 or
/// the encoding that its XML declares. Its content says which. Loading opens nothing else, and never the network.
pub struct RdfInput<'a> {
    name: String,
    source: InputSource<'a>,
    options: Options,
    progress: LoadProgress<'a>,
}

#[derive(Default)]
pub(super) struct Options {
    pub format: Option<RdfFormat>,
    pub base_iri: Option<String>,
    pub encoding: Option<String>,
    pub graph: Option<NamedNode>,
    pub lenient: bool,
}

enum InputSource<'a> {
    File(PathBuf),
    Reader(ByteStream<'a>),
}

/// What a document held besides its quads.
#[derive(Debug, Default)]
pub struct Loaded {
    pub(super) prefixes: Vec<(String, String)>,
    pub(super) skipped: u64,
    pub(super) first_skipped: Option<LoadError>,
    pub(super) ignored_files: Vec<PathBuf>,
    pub(super) ignored_keys: Vec<String>,
    pub(super) empty_documents: Vec<String>,
    /// The line of the last error, and the number of errors on that line.
    pub(super) on_last_line: (u64, u64),
}

impl Loaded {
    /// The prefixes that it declared, as names without the colon and their IRIs.
    pub fn prefixes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.prefixes.iter().map(|(name, iri)| (name.as_str(), iri.as_str()))
    }

    /// How many syntax errors a [lenient](RdfInput::lenient) load passed over.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }

    /// The first of those errors.
    pub fn first_skipped(&self) -> Option<&LoadError> {
        self.first_skipped.as_ref()
    }

    /// The files of a folder or an archive that were not loaded, since neither their names nor their starts say that they are RDF.
    pub fn ignored_files(&self) -> &[PathBuf] {
        &self.ignored_files
    }

    /// Keys of JSON-LD that gave no triple, since no context of their document defines them.
    pub fn ignored_keys(&self) -> &[String] {
        &self.ignored_keys
    }

    /// The names of the documents that gave no triple.
    pub fn empty_documents(&self) -> &[String] {
        &self.empty_documents
    }

    pub(super) fn absorb(&mut self, later: Self) {
        self.ignored_keys.extend(later.ignored_keys);
        self.prefixes.extend(later.prefixes);
        self.skipped += later.skipped;
        self.first_skipped = self.first_skipped.take().or(later.first_skipped);
    }

    /// Counts an error that is passed over. It fails with that error if its line has too many.
    pub(super) fn skip(&mut self, error: LoadError) -> Result<(), LoadError> {
        /// The parser counts a line's columns again for each error, so many errors on one line take quadratic time.
        const MAX_ERRORS_PER_LINE: u64 = 1000;
        let (line, (last_line, before)) = (error.position().map_or(0, |(line, _)| line), self.on_last_line);
        self.on_last_line = (line, if line == last_line { before + 1 } else { 1 });
        if self.on_last_line.1 > MAX_ERRORS_PER_LINE {
            return Err(error.replacing_cause(format!(
                "this line has more than {MAX_ERRORS_PER_LINE} errors, so it is not RDF text"
            )));
        }
        self.skipped += 1;
        self.first_skipped.get_or_insert(error);
        Ok(())
    }
}

impl<'a> RdfInput<'a> {
    /// A file, whose `file:` IRI is its base; or a folder or a zip archive, for the RDF files in it and below it that
    /// are not hidden.
    pub fn file(path: impl AsRef<Path>) -> Self {
        Self::new(path.as_ref().display().to_string(), InputSource::File(path.as_ref().to_owned()))
    }

    /// A stream, with a name for it in errors.
    pub fn reader(name: impl Into<String>, reader: impl Read + 'a) -> Self {
        Self::new(name.into(), InputSource::Reader(Box::new(reader)))
    }

    fn new(name: String, source: InputSource<'a>) -> Self {
        Self { name, source, options: Options::default(), progress: LoadProgress::default() }
    }

    /// Reads it in this format, whatever its name and its content say.
    #[must_use]
    pub fn with_format(mut self, format: RdfFormat) -> Self {
        self.options.format = Some(format);
        self
    }

    /// Decodes it from this encoding, such as `ISO-8859-1`, unless it has a byte-order mark. This is for the `charset`
    /// of an HTTP response, which overrules an XML declaration.
    #[must_use]
    pub fn with_encoding(mut self, label: impl Into<String>) -> Self {
        self.options.encoding = Some(label.into());
        self
    }

    /// Resolves its relative IRIs against this one.
    #[must_use]
    pub fn with_base_iri(mut self, base_iri: impl Into<String>) -> Self {
        self.options.base_iri = Some(base_iri.into());
        self
    }

    /// What its relative IRIs are resolved against.
    pub fn base_iri(&self) -> Option<String> {
        let own = || if let InputSource::File(path) = &self.source { files::file_iri(path) } else { None };
        self.options.base_iri.clone().or_else(own)
    }

    /// Puts the triples of its default graph into this named graph.
    #[must_use]
    pub fn into_graph(mut self, name: NamedNode) -> Self {
        self.options.graph = Some(name);
        self
    }

    /// Accepts IRIs and language tags that are not valid, and passes over statements that cannot be read.
    /// [`Loaded::skipped`] counts those. Only N-Triples, N-Quads and Turtle can be read past an error.
    #[must_use]
    pub fn lenient(mut self) -> Self {
        self.options.lenient = true;
        self
    }

    /// Calls `progress` from time to time with the number of bytes read so far.
    #[must_use]
    pub fn on_progress(mut self, progress: impl FnMut(u64) + 'a) -> Self {
        self.progress.notify = Some(Box::new(progress));
        self
    }

    /// Hands `add` the parts of each document. `blank_prefix` gives a new one for each.
    pub(crate) fn read<G: QuadSink>(
        self,
        threads: usize,
        blank_prefix: &mut dyn FnMut() -> String,
        add: &mut OnPart<'_, G>,
    ) -> Result<Loaded, LoadError> {
        let Self { name, source, options, mut progress } = self;
        let mut declaration = G::new("");
        options.graph.iter().for_each(|graph| declaration.declare(graph));
        add(declaration).map_err(|cause| LoadError::new(&name, cause))?;
        let mut loader = InputLoader {
            options: &options,
            threads,
            blank_prefix,
            add,
            loaded: Loaded::default(),
            documents: 0,
        };
        match source {
            InputSource::File(path) if path.is_dir() => loader.folder(&name, &path, &mut progress)?,
            InputSource::File(path) => loader.file(&name, &path, &mut progress)?,
            InputSource::Reader(stream) => loader.stream(&name, stream, None, &mut progress)?,
        }
        Ok(loader.loaded)
    }
}
