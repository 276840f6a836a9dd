//! Limits on a document's nesting, checked before its parser sees it. Terms that nest are cloned and dropped by recursion.

use std::io::{self, Read};

use super::Stream;

/// How deep triple terms may nest.
const MAX_TRIPLE_DEPTH: usize = 128;
/// How deep XML elements and JSON values may nest.
pub(super) const MAX_DEPTH: usize = 1000;
/// The longest line of N-Triples, and the longest tag or text of XML.
pub(super) const MAX_TOKEN: usize = 256 << 20;

/// Looks at every byte of a document, in order.
pub(super) trait Watch {
    /// Fails with the place in `bytes`, and the cause.
    fn look(&mut self, bytes: &[u8]) -> Result<(), (usize, String)>;

    fn end(&self) -> Result<(), String> {
        Ok(())
    }
}

/// Why a document is refused, as the inner error of an `io::Error`.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub(super) struct Refusal {
    pub line: u64,
    pub cause: String,
}

impl Refusal {
    pub fn at(line: u64, cause: String) -> io::Error {
        io::Error::other(Self { line, cause })
    }
}

pub(super) struct Watched<'a, W> {
    pub stream: Stream<'a>,
    pub watch: W,
    /// The line of the next byte.
    pub line: u64,
}

pub(super) fn line_ends(bytes: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', bytes).count() as u64
}

impl<W: Watch> Read for Watched<'_, W> {
    /// Fills the buffer: after each read the Turtle parser scans an unfinished token from its start.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut length = 0;
        while length < buffer.len() {
            match self.stream.read(&mut buffer[length..]) {
                Ok(0) => break,
                Ok(more) => length += more,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => (),
                Err(cause) => return Err(cause),
            }
        }
        if length == 0 && !buffer.is_empty() {
            self.watch.end().map_err(|cause| Refusal::at(self.line, cause))?;
        }
        let bytes = &buffer[..length];
        self.watch
            .look(bytes)
            .map_err(|(at, cause)| Refusal::at(self.line + line_ends(&bytes[..at]), cause))?;
        self.line += line_ends(bytes);
        Ok(length)
    }
}

/// Counts each `<<(` until a triple term closes or a string starts, in Turtle and its kin.
///
/// It sleeps until it sees one, so it may wake in a string or a comment. It then counts too many, never too few.
#[derive(Default)]
pub(super) struct TripleTerms {
    open: usize,
    /// How many `<` came last.
    angles: u8,
    place: Place,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Place {
    #[default]
    Plain,
    Iri,
    Comment,
    Escape,
}

impl Watch for TripleTerms {
    fn look(&mut self, bytes: &[u8]) -> Result<(), (usize, String)> {
        let sleeps = self.open == 0 && self.angles == 0;
        let first = if sleeps {
            memchr::memmem::find(bytes, b"<<(").unwrap_or(bytes.len().saturating_sub(2))
        } else {
            0
        };
        for (at, &byte) in bytes.iter().enumerate().skip(first) {
            self.place = match (self.place, byte) {
                (place, b'(') if self.angles == 2 => {
                    self.open += 1;
                    if place == Place::Comment && self.open > 1 { place } else { Place::Plain }
                }
                (_, b'\n' | b'\r') | (Place::Escape, _) | (Place::Iri, b'>' | b' ') => Place::Plain,
                (Place::Plain, b'<') => Place::Iri,
                (Place::Plain, b'#') => Place::Comment,
                (Place::Plain, b'\\') => Place::Escape,
                (Place::Plain, b')' | b'"' | b'\'') => {
                    self.open = 0;
                    Place::Plain
                }
                (place, _) => place,
            };
            self.angles = if byte == b'<' { (self.angles + 1).min(2) } else { 0 };
            if self.open > MAX_TRIPLE_DEPTH {
                return Err((at, format!("triple terms nest more than {MAX_TRIPLE_DEPTH} deep")));
            }
        }
        Ok(())
    }
}

#[derive(Default)]
pub(super) struct Json {
    depth: usize,
    in_string: bool,
    is_escaped: bool,
}

impl Watch for Json {
    fn look(&mut self, bytes: &[u8]) -> Result<(), (usize, String)> {
        for (at, byte) in bytes.iter().enumerate() {
            match byte {
                _ if self.is_escaped => self.is_escaped = false,
                b'"' => self.in_string = !self.in_string,
                _ if self.in_string => self.is_escaped = *byte == b'\\',
                b'[' | b'{' if self.depth == MAX_DEPTH => {
                    return Err((at, format!("JSON values nest more than {MAX_DEPTH} deep")));
                }
                b'[' | b'{' => self.depth += 1,
                b']' | b'}' => self.depth = self.depth.saturating_sub(1),
                _ => (),
            }
        }
        Ok(())
    }
}
