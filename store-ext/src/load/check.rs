//! Limits on a document's nesting, checked on its bytes before the parser sees them.
//!
//! The parsers clone and drop nested terms by recursion, so a deep one would overflow the stack.

use std::io::{self, Read};

use super::ByteStream;

/// How deep triple terms may nest.
const MAX_TRIPLE_DEPTH: usize = 128;
/// How deep XML elements and JSON values may nest.
pub(super) const MAX_DEPTH: usize = 1000;
/// The longest line of N-Triples, and the longest tag or text of XML.
pub(super) const MAX_TOKEN: usize = 256 << 20;

/// A state machine that sees every byte of a document, in order.
pub(super) trait ByteChecker {
    /// Takes the next bytes. An error has the offset in `bytes`, and the cause.
    fn check(&mut self, bytes: &[u8]) -> Result<(), (usize, String)>;

    /// Checks that the document may end here.
    fn end(&self) -> Result<(), String> {
        Ok(())
    }
}

/// Why a document is refused, as the inner error of an `io::Error`.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub(super) struct LimitError {
    pub line: u64,
    pub cause: String,
}

impl LimitError {
    pub fn at(line: u64, cause: String) -> io::Error {
        io::Error::other(Self { line, cause })
    }
}

/// A stream that shows all that is read from it to a checker, and fails if that does.
pub(super) struct CheckedReader<'a, W> {
    pub stream: ByteStream<'a>,
    pub checker: W,
    /// The line of the next byte.
    pub line: u64,
}

pub(super) fn line_ends(bytes: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', bytes).count() as u64
}

impl<W: ByteChecker> Read for CheckedReader<'_, W> {
    /// Always fills the buffer. After each read the Turtle parser scans an unfinished token from its start, so
    /// short reads would take quadratic time.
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
            self.checker.end().map_err(|cause| LimitError::at(self.line, cause))?;
        }
        let bytes = &buffer[..length];
        self.checker
            .check(bytes)
            .map_err(|(at, cause)| LimitError::at(self.line + line_ends(&bytes[..at]), cause))?;
        self.line += line_ends(bytes);
        Ok(length)
    }
}

/// Bounds the nesting of triple terms in Turtle and its kin. It counts each `<<(` until a triple term closes or a
/// string starts.
///
/// For speed it skips ahead to the next `<<(`, so it may start counting inside a string or a comment. It then
/// counts too many, never too few.
#[derive(Default)]
pub(super) struct TripleTermDepth {
    open: usize,
    /// How many `<` came last.
    angles: u8,
    state: TurtleState,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum TurtleState {
    #[default]
    Plain,
    Iri,
    Comment,
    Escape,
}

impl ByteChecker for TripleTermDepth {
    fn check(&mut self, bytes: &[u8]) -> Result<(), (usize, String)> {
        let is_idle = self.open == 0 && self.angles == 0;
        let first = if is_idle {
            memchr::memmem::find(bytes, b"<<(").unwrap_or(bytes.len().saturating_sub(2))
        } else {
            0
        };
        for (at, &byte) in bytes.iter().enumerate().skip(first) {
            self.state = match (self.state, byte) {
                (state, b'(') if self.angles == 2 => {
                    self.open += 1;
                    if state == TurtleState::Comment && self.open > 1 { state } else { TurtleState::Plain }
                }
                (_, b'\n' | b'\r') | (TurtleState::Escape, _) | (TurtleState::Iri, b'>' | b' ') => {
                    TurtleState::Plain
                }
                (TurtleState::Plain, b'<') => TurtleState::Iri,
                (TurtleState::Plain, b'#') => TurtleState::Comment,
                (TurtleState::Plain, b'\\') => TurtleState::Escape,
                (TurtleState::Plain, b')' | b'"' | b'\'') => {
                    self.open = 0;
                    TurtleState::Plain
                }
                (state, _) => state,
            };
            self.angles = if byte == b'<' { (self.angles + 1).min(2) } else { 0 };
            if self.open > MAX_TRIPLE_DEPTH {
                return Err((at, format!("triple terms nest more than {MAX_TRIPLE_DEPTH} deep")));
            }
        }
        Ok(())
    }
}

/// Bounds the nesting of JSON arrays and objects.
#[derive(Default)]
pub(super) struct JsonDepth {
    depth: usize,
    in_string: bool,
    is_escaped: bool,
}

impl ByteChecker for JsonDepth {
    fn check(&mut self, bytes: &[u8]) -> Result<(), (usize, String)> {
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
