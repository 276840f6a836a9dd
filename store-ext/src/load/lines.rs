//! Parses N-Triples and N-Quads on all cores.
//!
//! No statement spans lines, so the stream is cut at any line ends into [`chunks`](super::chunks). A chunk first goes to
//! the [`scanner`](super::scanner), which is fast, and to the document's own parser only if it has an error.
//!
//! Turtle may start with any number of lines that are N-Triples. So where a chunk is not, the rest is left to the
//! parser of Turtle. A lenient load must first tell Turtle from damaged N-Triples.

use std::sync::atomic::{AtomicBool, Ordering};

use oxigraph::io::{RdfFormat, RdfParser, RdfSyntaxError};
use oxrdf::{GraphName, NamedOrBlankNode, Quad, Term};

use super::chunks::{Chunk, Chunks, Unit};
use super::document::Document;
use super::scanner::{LineScanner, is_blank};
use super::sink::QuadSink;
use super::{LoadError, Loaded, OnPart};

const OLD_RDF_STAR: &str = "`<< s p o >>` is the older RDF-star syntax; in RDF 1.2, write `_:r <http://www.w3.org/1999/02/22-rdf-syntax-ns#reifies> <<( s p o )>>`, and `_:r` in this place";

/// The quads of a chunk, and its errors.
struct ParsedChunk<G> {
    part: G,
    errors: Loaded,
    has_named_graphs: bool,
    /// Whether a lenient load should read it as Turtle.
    is_turtle: bool,
}

/// How the chunks of one document are parsed.
struct ChunkParser<'a> {
    name: &'a str,
    blank_prefix: &'a str,
    parser: RdfParser,
    /// The same, even if the load is lenient.
    strict: RdfParser,
    default_graph: GraphName,
    is_lenient: bool,
    /// The strict parser of Turtle, if the load is lenient and the format was not given.
    turtle: Option<RdfParser>,
}

impl ChunkParser<'_> {
    fn empty<G: QuadSink>(&self) -> ParsedChunk<G> {
        ParsedChunk {
            part: G::new(self.blank_prefix),
            errors: Loaded::default(),
            has_named_graphs: false,
            is_turtle: false,
        }
    }

    /// Uses the scanner, and the strict parser for the lines that it leaves. `None` if there is an error.
    fn parse_quickly<G: QuadSink>(&self, chunk: &Chunk) -> Option<ParsedChunk<G>> {
        let (text, mut parsed, mut start) = (str::from_utf8(&chunk.bytes).ok()?, self.empty::<G>(), 0);
        let mut scanner =
            LineScanner::new(self.default_graph.as_ref(), self.strict.format().supports_datasets());
        for end in memchr::memchr2_iter(b'\n', b'\r', &chunk.bytes).chain([text.len()]) {
            let line = &text[std::mem::replace(&mut start, end + 1)..end];
            if let Some(quad) = scanner.quad(line) {
                parsed.has_named_graphs |= !quad.graph_name.is_default_graph();
                parsed.part.push_borrowed(quad);
            } else if !is_blank(line) {
                for quad in self.strict.clone().for_slice(line) {
                    let quad = quad.ok()?;
                    parsed.has_named_graphs |= !quad.graph_name.is_default_graph();
                    parsed.part.push(quad);
                }
            }
        }
        Some(parsed)
    }

    /// Uses the document's own parser, and counts the errors. Unless the load is lenient, it stops at the first.
    fn parse<G: QuadSink>(&self, chunk: &Chunk) -> Result<ParsedChunk<G>, LoadError> {
        let (mut parsed, mut quads, mut is_suspect, mut skipped) = (self.empty::<G>(), 0, false, Ok(()));
        for quad in self.parser.clone().for_slice(&chunk.bytes) {
            match quad {
                Ok(quad) => {
                    parsed.has_named_graphs |= !quad.graph_name.is_default_graph();
                    (quads, is_suspect) = (quads + 1, is_suspect || has_relative_iri(&quad));
                    parsed.part.push(quad);
                }
                Err(cause) => (skipped, is_suspect) = (parsed.errors.skip(self.error(chunk, &cause)), true),
            }
            if skipped.is_err() || parsed.errors.skipped > 0 && !self.is_lenient {
                break;
            }
        }
        parsed.is_turtle =
            is_suspect && self.turtle.as_ref().is_some_and(|turtle| is_turtle(chunk, turtle, quads));
        skipped.or_else(|error| if parsed.is_turtle { Ok(()) } else { Err(error) }).map(|()| parsed)
    }

    fn error(&self, chunk: &Chunk, cause: &RdfSyntaxError) -> LoadError {
        let error = LoadError::syntax(self.name, cause, chunk.lines_before);
        match cause.location().and_then(|place| chunk.bytes.get(place.start.offset as usize..)) {
            Some([b'<', b'<', next, ..]) if *next != b'(' => error.replacing_cause(OLD_RDF_STAR.to_owned()),
            _ => error,
        }
    }
}

/// Whether it has an IRI with no scheme. Turtle resolves those, and the lenient parser of N-Triples keeps them.
fn has_relative_iri(quad: &Quad) -> bool {
    let is_relative = |iri: &str| iri.bytes().find(|byte| b":/?#".contains(byte)) != Some(b':');
    let (mut subject, mut predicate, mut object) = (&quad.subject, &quad.predicate, &quad.object);
    loop {
        if matches!(subject, NamedOrBlankNode::NamedNode(iri) if is_relative(iri.as_str()))
            || is_relative(predicate.as_str())
        {
            return true;
        }
        match object {
            Term::Triple(triple) => {
                (subject, predicate, object) = (&triple.subject, &triple.predicate, &triple.object)
            }
            Term::NamedNode(iri) => return is_relative(iri.as_str()),
            Term::Literal(literal) => return is_relative(literal.datatype().as_str()),
            Term::BlankNode(_) => return false,
        }
    }
}

/// Whether the chunk gives more as Turtle than the `quads` that it gave line by line, or as many with no error. It may
/// end inside a statement.
fn is_turtle(chunk: &Chunk, turtle: &RdfParser, quads: usize) -> bool {
    const MAX_ERRORS: usize = 1000;
    let (mut read, mut errors) = (0, 0);
    for quad in turtle.clone().for_slice(&chunk.bytes) {
        match quad {
            Ok(_) => read += 1,
            Err(cause) if cause.to_string().to_lowercase().contains("unexpected end") => break,
            Err(_) if errors == MAX_ERRORS => return false,
            Err(_) => errors += 1,
        }
    }
    read > quads || read == quads && errors == 0
}

/// How far a document was read line by line.
pub(super) enum LinesRead {
    All(Loaded),
    /// Up to a chunk that may be Turtle, where the document now stands. The error is the one that stopped a strict load.
    Start(Loaded, Option<LoadError>),
}

/// Hands `add` the parts in the order of the file.
pub(super) fn read<G: QuadSink>(
    document: &mut Document<'_>,
    blank_prefix: &str,
    threads: usize,
    add: &mut OnPart<'_, G>,
) -> Result<LinesRead, LoadError> {
    let (name, lenient) = (document.name, document.options.lenient);
    let may_be_turtle = lenient && document.options.format.is_none();
    let turtle = may_be_turtle.then(|| document.strict_parser(RdfFormat::TriG)).transpose()?;
    let parser = ChunkParser {
        name,
        blank_prefix,
        parser: document.parser()?,
        strict: document.strict_parser(document.format)?,
        default_graph: document.options.graph.clone().map_or(GraphName::DefaultGraph, Into::into),
        is_lenient: lenient,
        turtle,
    };
    let mut has_named_graphs = false;
    let mut chunks = Chunks::new(document, Unit::Line, threads);
    let (mut loaded, mut parsed) = (Loaded::default(), Vec::new());
    loop {
        // Chunks that are close are alike, so after one has had an error, the rest of its round skip the scanner.
        let is_plain = AtomicBool::new(true);
        let outcomes = chunks.parse_round(std::mem::take(&mut parsed), add, |chunk| {
            let quickly = is_plain.load(Ordering::Relaxed).then(|| parser.parse_quickly(chunk));
            let strictly = || {
                is_plain.store(false, Ordering::Relaxed);
                parser.parse(chunk)
            };
            quickly.flatten().map_or_else(strictly, Ok)
        })?;
        if outcomes.is_empty() {
            return Ok(LinesRead::All(loaded));
        }
        for outcome in outcomes {
            let mut chunk: ParsedChunk<G> = outcome?;
            let error = chunk.errors.first_skipped.take_if(|_| !lenient);
            // Lines that name a graph are N-Quads, whatever follows.
            has_named_graphs |= chunk.has_named_graphs && document.options.graph.is_none();
            if error.is_some() || chunk.is_turtle && !has_named_graphs {
                document.lines_before = chunks.round()[parsed.len()].lines_before;
                match chunks.into_rest(parsed.len()) {
                    Ok(rest) => document.stream = rest,
                    Err(failure) => return Err(error.unwrap_or(failure)),
                }
                parsed.into_iter().try_for_each(add).map_err(|cause| LoadError::new(name, cause))?;
                return Ok(LinesRead::Start(loaded, error));
            }
            loaded.absorb(chunk.errors);
            parsed.push(chunk.part);
        }
    }
}
