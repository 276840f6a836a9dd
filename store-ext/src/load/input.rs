//! [`RdfInput`]: where a document comes from, and how to read it.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use oxigraph::io::{JsonLdProfileSet, RdfFormat, RdfParseError, RdfParser};
use oxrdf::{NamedNode, Quad};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::LoadError;
use crate::graph::MAGIC;

/// An RDF document to load, in any format that oxigraph reads.
pub struct RdfInput<'a> {
    name: String,
    source: Source<'a>,
    format: Option<RdfFormat>,
    base_iri: Option<String>,
    graph: Option<NamedNode>,
    lenient: bool,
    progress: Option<Box<dyn FnMut(u64) + 'a>>,
}

enum Source<'a> {
    File(PathBuf),
    Reader(Box<dyn Read + 'a>),
}

/// What a document held besides its quads.
#[derive(Debug, Default)]
pub struct Loaded {
    pub(super) prefixes: Vec<(String, String)>,
    pub(super) skipped: u64,
    pub(super) first_skipped: Option<LoadError>,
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

    pub(super) fn skip(&mut self, error: LoadError) {
        self.skipped += 1;
        self.first_skipped.get_or_insert(error);
    }
}

impl<'a> RdfInput<'a> {
    /// A file. Its extension gives its format, and its `file:` IRI is its base.
    pub fn file(path: impl AsRef<Path>) -> Self {
        Self::new(path.as_ref().display().to_string(), Source::File(path.as_ref().to_owned()))
    }

    /// A stream, with a name for it in errors. Its start gives its format.
    pub fn reader(name: impl Into<String>, reader: impl Read + 'a) -> Self {
        Self::new(name.into(), Source::Reader(Box::new(reader)))
    }

    fn new(name: String, source: Source<'a>) -> Self {
        Self { name, source, format: None, base_iri: None, graph: None, lenient: false, progress: None }
    }

    /// Reads it in this format, whatever its name and its content say.
    #[must_use]
    pub fn with_format(mut self, format: RdfFormat) -> Self {
        self.format = Some(format);
        self
    }

    /// Resolves its relative IRIs against this one.
    #[must_use]
    pub fn with_base_iri(mut self, base_iri: impl Into<String>) -> Self {
        self.base_iri = Some(base_iri.into());
        self
    }

    /// Puts the triples of its default graph into this named graph.
    #[must_use]
    pub fn into_graph(mut self, name: NamedNode) -> Self {
        self.graph = Some(name);
        self
    }

    /// Accepts IRIs and language tags that are not valid, and passes over statements that cannot be read.
    /// [`Loaded::skipped`] counts those. RDF/XML and JSON-LD cannot be read past an error.
    #[must_use]
    pub fn lenient(mut self) -> Self {
        self.lenient = true;
        self
    }

    /// Calls `progress` from time to time with the number of bytes read so far.
    #[must_use]
    pub fn on_progress(mut self, progress: impl FnMut(u64) + 'a) -> Self {
        self.progress = Some(Box::new(progress));
        self
    }

    pub(super) fn open(self) -> Result<Opened<'a>, LoadError> {
        let failed = |cause: io::Error| LoadError::new(&self.name, cause);
        let (reader, path): (Box<dyn Read>, _) = match self.source {
            Source::File(path) => (Box::new(File::open(&path).map_err(failed)?), Some(path)),
            Source::Reader(reader) => (reader, None),
        };
        let mut reader = Counted { reader, bytes: 0, progress: self.progress };
        let mut start = Vec::new();
        reader.by_ref().take(4096).read_to_end(&mut start).map_err(failed)?;
        if start.starts_with(&MAGIC) {
            return Err(LoadError::new(
                &self.name,
                "this is a saved snapshot, which can only be opened on its own",
            ));
        }
        if start.starts_with("\u{feff}".as_bytes()) {
            start.drain(..3);
        }
        let by_name = path.as_ref().and_then(|path| RdfFormat::from_extension(path.extension()?.to_str()?));
        let mut parser = RdfParser::from_format(self.format.or(by_name).unwrap_or_else(|| format_of(&start)));
        if let Some(base) = self.base_iri.or_else(|| path.as_deref().and_then(file_iri)) {
            let invalid =
                |cause| LoadError::new(&self.name, format!("the base <{base}> is not a valid IRI: {cause}"));
            parser = parser.with_base_iri(&base).map_err(invalid)?;
        }
        if let Some(graph) = &self.graph {
            parser = parser.with_default_graph(graph.clone());
        }
        Ok(Opened {
            name: self.name,
            reader: Box::new(Cursor::new(start).chain(reader)),
            parser: if self.lenient { parser.lenient() } else { parser },
            graph: self.graph,
            lenient: self.lenient,
        })
    }
}

/// A guess from the first bytes. TriG takes in Turtle and N-Triples.
fn format_of(start: &[u8]) -> RdfFormat {
    let start = start.trim_ascii_start();
    let first_sign_inside = start.iter().find(|byte| !byte.is_ascii_whitespace() && !b"[{".contains(byte));
    let has_graph = |quad: Result<Quad, _>| quad.is_ok_and(|quad| !quad.graph_name.is_default_graph());
    if [&b"<?xml"[..], b"<!", b"<rdf:RDF"].iter().any(|opening| start.starts_with(opening)) {
        RdfFormat::RdfXml
    } else if matches!(start.first(), Some(b'[' | b'{')) && first_sign_inside == Some(&b'"') {
        RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() }
    } else if RdfParser::from_format(RdfFormat::NQuads)
        .for_slice(start)
        .take_while(Result::is_ok)
        .any(has_graph)
    {
        RdfFormat::NQuads
    } else {
        RdfFormat::TriG
    }
}

/// The `file:` IRI of a path.
pub(crate) fn file_iri(path: &Path) -> Option<String> {
    const ESCAPED: &AsciiSet =
        &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'%').add(b'<').add(b'>').add(b'?');
    const ALL_ESCAPED: &AsciiSet =
        &ESCAPED.add(b'[').add(b']').add(b'^').add(b'`').add(b'{').add(b'|').add(b'}').add(b'\\');
    let absolute = path.canonicalize().or_else(|_| std::path::absolute(path)).ok()?;
    let text = absolute.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
    Some(format!(
        "file:///{}",
        utf8_percent_encode(text.trim_start_matches("//?").trim_start_matches('/'), ALL_ESCAPED)
    ))
}

struct Counted<'a> {
    reader: Box<dyn Read + 'a>,
    bytes: u64,
    progress: Option<Box<dyn FnMut(u64) + 'a>>,
}

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.reader.read(buffer)?;
        self.bytes += length as u64;
        self.progress.iter_mut().for_each(|progress| progress(self.bytes));
        Ok(length)
    }
}

/// The RDF/XML parser gives no position. Fed one tag at a time, it fails at the tag that was read last.
struct TagByTag<'p, R> {
    reader: BufReader<R>,
    position: &'p Cell<Option<(u64, u64)>>,
}

impl<R: Read> Read for TagByTag<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let available = self.reader.fill_buf()?;
        let length = memchr::memchr(b'>', available).map_or(available.len(), |end| end + 1).min(buffer.len());
        buffer[..length].copy_from_slice(&available[..length]);
        self.reader.consume(length);
        let advance = |(line, column), byte: &u8| match byte {
            b'\n' => (line + 1, 0),
            0x80..0xC0 => (line, column),
            _ => (line, column + 1),
        };
        self.position.set(Some(buffer[..length].iter().fold(self.position.get().unwrap_or((1, 0)), advance)));
        Ok(length)
    }
}

/// A document whose format is settled.
pub(super) struct Opened<'a> {
    pub name: String,
    pub reader: Box<dyn Read + 'a>,
    pub parser: RdfParser,
    pub graph: Option<NamedNode>,
    pub lenient: bool,
}

impl Opened<'_> {
    /// Parses it from its start to its end.
    pub fn read(self, mut take: impl FnMut(Quad) -> Result<(), LoadError>) -> Result<Loaded, LoadError> {
        let (format, position) = (self.parser.format(), Cell::new(None));
        let reader: Box<dyn Read> = match format {
            RdfFormat::RdfXml => {
                Box::new(TagByTag { reader: BufReader::new(self.reader), position: &position })
            }
            _ => self.reader,
        };
        let recovers = self.lenient && !matches!(format, RdfFormat::RdfXml | RdfFormat::JsonLd { .. });
        let (mut parser, mut loaded) = (self.parser.for_reader(reader), Loaded::default());
        let declared = |parser: &oxigraph::io::ReaderQuadParser<_>| -> Vec<_> {
            parser.prefixes().map(|(name, iri)| (name.to_owned(), iri.to_owned())).collect()
        };
        let mut first = true;
        while let Some(quad) = parser.next() {
            match quad {
                Ok(quad) => take(quad)?,
                Err(RdfParseError::Syntax(cause)) if recovers => {
                    loaded.skip(LoadError::syntax(&self.name, &cause, 0))
                }
                Err(RdfParseError::Syntax(cause)) => {
                    return Err(LoadError::syntax(&self.name, &cause, 0).or_at(position.get()));
                }
                Err(RdfParseError::Io(cause)) => {
                    return Err(LoadError::new(&self.name, cause).or_at(position.get()));
                }
            }
            // In XML and JSON-LD the prefixes go out of scope before the end.
            if std::mem::take(&mut first) {
                loaded.prefixes = declared(&parser);
            }
        }
        let mut prefixes: std::collections::BTreeMap<_, _> = loaded.prefixes.into_iter().collect();
        prefixes.extend(declared(&parser));
        prefixes.retain(|name, iri| {
            oxiri::Iri::parse(iri.as_str()).is_ok() && !name.contains(char::is_whitespace)
        });
        Ok(Loaded { prefixes: prefixes.into_iter().collect(), ..loaded })
    }
}
