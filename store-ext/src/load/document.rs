//! Reads one document: it sets up the stream from the raw bytes to a parser, and collects the parser's quads.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::io::{self, Cursor, Read};
use std::rc::Rc;

use oxigraph::io::{RdfFormat, RdfParseError, RdfParser, ReaderQuadParser};

use super::check::{CheckedReader, JsonDepth, TripleTermDepth};
use super::compression::decompressed;
use super::encoding::as_utf8;
use super::input::Options;
use super::lines::LinesRead;
use super::repair::RepairingReader;
use super::sink::QuadSink;
use super::{ByteStream, LoadError, Loaded, OnPart, json, lines, peek, sniff, turtle, xml};

/// How many bytes at the start of a document decide its format.
const START: usize = 1 << 16;
/// The stack for a parser, which clones and drops nested values by recursion. It is enough for any nesting within
/// [`START`] bytes, and for all that [`check`](super::check) lets through.
const STACK: usize = 32 << 20;

/// A document as UTF-8, whose format is settled.
pub(super) struct Document<'a> {
    pub name: &'a str,
    pub options: &'a Options,
    pub format: RdfFormat,
    pub stream: ByteStream<'a>,
    /// The lines that were read in chunks before `stream`, for the positions of errors.
    pub lines_before: u64,
    pub base_iri: Option<&'a str>,
    /// Its first [`START`] bytes.
    start: Vec<u8>,
    /// Whether a lenient load has met a graph's `{` so far. It cannot go on after an error then, since the parser
    /// forgets which graph it was in.
    has_graphs: Rc<Cell<bool>>,
    /// In XML, the line and the column that were read last. The errors of its parser have none.
    position: xml::SharedPosition,
}

impl<'a> Document<'a> {
    /// Decompresses and decodes the bytes, and settles their format. `extension` is the file's, in lower case.
    pub fn open(
        name: &'a str,
        bytes: ByteStream<'a>,
        extension: &str,
        own_iri: Option<&'a str>,
        options: &'a Options,
    ) -> Result<Self, LoadError> {
        let failed = |cause| LoadError::io(name, cause);
        let (start, stream) = decompressed(bytes)
            .and_then(|bytes| as_utf8(bytes, options.encoding.as_deref()))
            .and_then(|text| peek(text, START))
            .map_err(failed)?;
        let sniffed = || stacker::maybe_grow(STACK, STACK, || sniff::format_of(&start, extension));
        let format = options.format.map_or_else(sniffed, Ok).map_err(|what| LoadError::new(name, what))?;
        let (has_graphs, position) = (Rc::new(Cell::new(false)), xml::SharedPosition::default());
        let base_iri = options.base_iri.as_deref().or(own_iri);
        let stream: ByteStream<'_> = match format {
            RdfFormat::RdfXml => xml::prepared(stream, base_iri, Rc::clone(&position)).map_err(failed)?,
            RdfFormat::JsonLd { .. } => {
                Box::new(CheckedReader { stream, checker: JsonDepth::default(), line: 1 })
            }
            _ => {
                let repairs = options.lenient && format != RdfFormat::N3;
                let stream = if repairs {
                    Box::new(RepairingReader::new(stream, Rc::clone(&has_graphs)))
                } else {
                    stream
                };
                Box::new(CheckedReader { stream, checker: TripleTermDepth::default(), line: 1 })
            }
        };
        Ok(Self { name, options, format, stream, lines_before: 0, base_iri, start, has_graphs, position })
    }

    /// Whether its start reads as RDF. This decides on a file of a folder whose extension does not.
    pub fn is_surely_rdf(&self) -> bool {
        stacker::maybe_grow(STACK, STACK, || sniff::is_rdf(&self.start, self.format))
    }

    pub fn parser(&self) -> Result<RdfParser, LoadError> {
        let parser = self.strict_parser(self.format)?;
        Ok(if self.options.lenient { parser.lenient() } else { parser })
    }

    pub fn strict_parser(&self, format: RdfFormat) -> Result<RdfParser, LoadError> {
        let mut parser = RdfParser::from_format(format);
        if let Some(base) = self.base_iri {
            let invalid =
                |cause| LoadError::new(self.name, format!("the base <{base}> is not a valid IRI: {cause}"));
            parser = parser.with_base_iri(base).map_err(invalid)?;
        }
        if let Some(graph) = &self.options.graph {
            parser = parser.with_default_graph(graph.clone());
        }
        Ok(parser)
    }

    /// Hands `add` the parts of the document, in order.
    pub fn read<G: QuadSink>(
        mut self,
        blank_prefix: &str,
        threads: usize,
        add: &mut OnPart<'_, G>,
    ) -> Result<Loaded, LoadError> {
        let (mut loaded, mut first_error) = (Loaded::default(), None);
        if matches!(self.format, RdfFormat::NTriples | RdfFormat::NQuads) {
            match lines::read(&mut self, blank_prefix, threads, add)? {
                LinesRead::All(loaded) => return Ok(loaded),
                LinesRead::Start(_, Some(error)) if self.options.format.is_some() => return Err(error),
                LinesRead::Start(start, error) => {
                    (loaded, first_error, self.format) = (start, error, RdfFormat::TriG)
                }
            }
        }
        if matches!(self.format, RdfFormat::Turtle | RdfFormat::TriG) && !self.options.lenient {
            turtle::read(&mut self, blank_prefix, threads, add)?;
        }
        let rest = stacker::maybe_grow(STACK, STACK, || self.read_in_sequence(blank_prefix, add));
        loaded.absorb(rest.map_err(|error| {
            let line = |error: &LoadError| error.position().map_or(u64::MAX, |(line, _)| line);
            first_error.filter(|first| line(first).saturating_add(1) >= line(&error)).unwrap_or(error)
        })?);
        Ok(loaded)
    }

    /// Parses the rest of the stream on this thread.
    fn read_in_sequence<G: QuadSink>(
        self,
        blank_prefix: &str,
        add: &mut OnPart<'_, G>,
    ) -> Result<Loaded, LoadError> {
        let parser = self.parser()?;
        let Self { name, options, format, mut stream, lines_before, start, has_graphs, position, .. } = self;
        let (is_xml, is_json) = (format == RdfFormat::RdfXml, matches!(format, RdfFormat::JsonLd { .. }));
        let mut ignored_keys = Vec::new();
        if is_json && !options.lenient {
            let mut whole = Vec::new();
            stream.read_to_end(&mut whole).map_err(|cause| LoadError::io(name, cause))?;
            ignored_keys = json::undefined_keys(parser.clone(), &whole)
                .map_err(|cause| LoadError::with_fix(name, &cause))?;
            stream = Box::new(Cursor::new(whole));
        }
        let recovers = options.lenient && matches!(format, RdfFormat::Turtle | RdfFormat::TriG);
        let (mut parser, mut loaded, mut part) =
            (parser.for_reader(stream), Loaded::default(), G::new(blank_prefix));
        let (mut add, mut prefixes, mut is_empty) =
            (|part| add(part).map_err(|cause| LoadError::new(name, cause)), BTreeMap::new(), true);
        while let Some(quad) = parser.next() {
            match quad {
                Ok(quad) if is_xml => part.push(xml::without_placeholders(quad)),
                Ok(quad) => part.push(quad),
                Err(RdfParseError::Syntax(cause)) if recovers && !has_graphs.get() => {
                    loaded.skip(LoadError::syntax(name, &cause, lines_before))?;
                }
                Err(RdfParseError::Syntax(cause)) => {
                    return Err(LoadError::syntax(name, &cause, lines_before).or_at(position.get()));
                }
                Err(RdfParseError::Io(cause)) => return Err(LoadError::io(name, cause).or_at(position.get())),
            }
            if part.is_full() {
                add(std::mem::replace(&mut part, G::new(blank_prefix)))?;
            }
            // In XML and JSON-LD the prefixes go out of scope before the end.
            if std::mem::take(&mut is_empty) {
                prefixes.extend(declared(&parser));
            }
        }
        if is_json && is_empty && start.contains(&b'"') && !sniff::has_keyword(&start) {
            return Err(LoadError::new(
                name,
                "this is JSON, but not JSON-LD: it gives no triple; add an @context to it",
            ));
        }
        add(part)?;
        prefixes.extend(declared(&parser));
        Ok(Loaded { prefixes: prefixes.into_iter().collect(), ignored_keys, ..loaded })
    }
}

/// The parser's prefixes, without those that a query could not use.
fn declared(parser: &ReaderQuadParser<impl io::Read>) -> impl Iterator<Item = (String, String)> {
    let is_usable =
        |(name, iri): &(&str, &str)| oxiri::Iri::parse(*iri).is_ok() && !name.contains(char::is_whitespace);
    parser.prefixes().filter(is_usable).map(|(name, iri)| (name.to_owned(), iri.to_owned()))
}
