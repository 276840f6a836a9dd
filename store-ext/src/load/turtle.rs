//! Parses Turtle on all cores, as far as it can.
//!
//! The chunks of a round are parsed on two guesses: that each starts a statement, and that none declares a prefix. The
//! guesses are then checked in order, and where one was wrong the chunk is parsed again. A chunk goes to the
//! [`scanner`](super::scanner), and from the first line that it leaves, to oxttl. After an error, a very long
//! statement or many wrong guesses, the rest is left to the document's own parser.

use std::io::{Cursor, Read};

use oxigraph::io::RdfParser;
use oxrdf::GraphName;

use super::chunks::{Chunks, LONGEST_STATEMENT, Unit, lines_in};
use super::document::Document;
use super::scanner::{Declarations, TurtleScanner};
use super::sink::QuadSink;
use super::{LoadError, OnPart};

/// oxttl reads the declarations again for each chunk. Past so many bytes of them, one parser for all is quicker.
const LONGEST_DECLARATIONS: usize = 1 << 16;

/// What was read of a text: some whole lines, which are whole statements.
struct Parsed<G> {
    length: usize,
    /// How many bytes oxttl was given.
    unscanned: usize,
    parts: Vec<G>,
    /// The declarations after them, if they changed any.
    declarations: Option<Declarations>,
}

struct ChunkParser<'a> {
    blank_prefix: &'a str,
    parser: RdfParser,
    graph: GraphName,
    declarations: Declarations,
}

impl ChunkParser<'_> {
    fn parse<G: QuadSink>(&self, bytes: &[u8]) -> Parsed<G> {
        let (mut part, text) = (G::new(self.blank_prefix), str::from_utf8(bytes).unwrap_or_default());
        let length = TurtleScanner::new(text, &self.declarations).read(self.graph.as_ref(), &mut part);
        let unscanned = if part.is_full() { 0 } else { bytes.len() - length };
        let mut parsed = Parsed {
            length,
            unscanned,
            parts: Vec::from_iter((length > 0).then_some(part)),
            declarations: None,
        };
        if unscanned > 0
            && let Some((part, declarations)) = self.parse_with_oxttl(&bytes[length..])
        {
            parsed.length = bytes.len();
            parsed.parts.push(part);
            parsed.declarations = (declarations != self.declarations).then_some(declarations);
        }
        parsed
    }

    /// `None` unless the bytes are whole statements, with no error and for no more than one part.
    fn parse_with_oxttl<G: QuadSink>(&self, bytes: &[u8]) -> Option<(G, Declarations)> {
        let text = [self.declarations.to_string().as_bytes(), b"\n", bytes].concat();
        let (mut quads, mut part) = (self.parser.clone().for_slice(&text), G::new(self.blank_prefix));
        for quad in &mut quads {
            part.push(quad.ok().filter(|_| !part.is_full())?);
        }
        Some((part, Declarations::new(quads.base_iri(), quads.prefixes())))
    }
}

/// Hands `add` the parts of the document's start, in order, and leaves the document at its rest. That may be empty but
/// for the declarations, which take the place of the last line that was read.
pub(super) fn read<G: QuadSink>(
    document: &mut Document<'_>,
    blank_prefix: &str,
    threads: usize,
    add: &mut OnPart<'_, G>,
) -> Result<(), LoadError> {
    let name = document.name;
    let mut parser = ChunkParser {
        blank_prefix,
        parser: document.parser()?,
        graph: document.options.graph.clone().map_or(GraphName::DefaultGraph, Into::into),
        declarations: Declarations::new(document.base_iri, []),
    };
    let add_all = |parts: &mut Vec<G>, add: &mut OnPart<'_, G>| {
        parts.drain(..).try_for_each(add).map_err(|cause| LoadError::new(name, cause))
    };
    let mut chunks = Chunks::new(document, Unit::Statement, threads);
    let (mut parts, mut unread, mut has_read) = (Vec::new(), Vec::new(), false);
    let next_chunk = 'rounds: loop {
        let guesses =
            chunks.parse_round(std::mem::take(&mut parts), add, |chunk| parser.parse(&chunk.bytes))?;
        if guesses.is_empty() {
            break 0;
        }
        // If oxttl must read half of a round again, chunks are slower than one parser for all.
        let mut reparse_budget = chunks.round().iter().map(|chunk| chunk.bytes.len()).sum::<usize>() / 2;
        let mut has_declared = false;
        for (number, (chunk, guess)) in chunks.round().iter().zip(guesses).enumerate() {
            let mut guess = (unread.is_empty() && !has_declared).then_some(guess);
            unread.extend_from_slice(&chunk.bytes);
            while !unread.is_empty() {
                let parsed = match guess.take() {
                    Some(parsed) => parsed,
                    None => {
                        add_all(&mut parts, add)?;
                        let parsed = parser.parse(&unread);
                        reparse_budget = reparse_budget.saturating_sub(parsed.unscanned);
                        parsed
                    }
                };
                if parsed.length == 0 {
                    break;
                }
                has_read = true;
                parts.extend(parsed.parts);
                document.lines_before += lines_in(&unread[..parsed.length]);
                unread.drain(..parsed.length);
                if let Some(declarations) = parsed.declarations {
                    (parser.declarations, has_declared) = (declarations, true);
                    if parser.declarations.to_string().len() > LONGEST_DECLARATIONS {
                        break 'rounds number + 1;
                    }
                }
            }
            if unread.len() > LONGEST_STATEMENT || reparse_budget == 0 {
                break 'rounds number + 1;
            }
        }
    };
    add_all(&mut parts, add)?;
    if has_read {
        unread.splice(..0, format!("{}\n", parser.declarations).into_bytes());
        document.lines_before = document.lines_before.saturating_sub(1);
    }
    document.stream = Box::new(Cursor::new(unread).chain(chunks.into_rest(next_chunk)?));
    Ok(())
}
