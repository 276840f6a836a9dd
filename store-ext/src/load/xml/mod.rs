//! Prepares RDF/XML for oxigraph's parser, which leaves out some of what XML asks of a reader.
//!
//! This adds declared encodings, normalised line ends, either kind of quotes around an entity, a limit on the
//! expansion of entities, positions for errors, and an error for a file that is cut short. [`normalize`] rewrites the
//! valid forms that the parser gets wrong.

mod literal;
mod markup;
mod normalize;
mod prolog;

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::rc::Rc;

use markup::MarkupChecker;
use normalize::Normalizer;
pub(super) use normalize::without_placeholders;
use prolog::Prolog;

use super::check::{CheckedReader, LimitError, line_ends};
use super::{ByteStream, peek};

/// The most bytes that may stand before the first element.
const MAX_PROLOG: usize = 1 << 20;

/// A line and a column, once something has been read.
pub(super) type SharedPosition = Rc<Cell<Option<(u64, u64)>>>;

pub(super) fn declared_encoding(start: &[u8]) -> Option<&[u8]> {
    let declaration = start.trim_ascii_start().strip_prefix(b"<?xml")?.split(|byte| *byte == b'>').next()?;
    declaration[memchr::memmem::find(declaration, b"encoding")?..]
        .split(|byte| matches!(byte, b'"' | b'\''))
        .nth(1)
}

/// The inside of the first tag, or `None` if this is not XML. It is empty if the first tag lies beyond `start`.
pub(super) fn root(start: &[u8]) -> Option<&[u8]> {
    let after = Prolog::read(start).map_or(&[][..], |prolog| &start[prolog.length..]);
    let tag =
        after.strip_prefix(b"<").and_then(|tag| Some(&tag[..memchr::memchr(b'>', tag)?])).unwrap_or_default();
    let is_html = |word: &[u8]| word.eq_ignore_ascii_case(b"html");
    let is_xml = after.len() < start.len() && start.starts_with(b"<")
        || memchr::memmem::find(tag, b"xmlns").is_some()
        || tag.split(u8::is_ascii_whitespace).next().is_some_and(is_html);
    is_xml.then_some(tag)
}

/// The same document, which is already UTF-8, in the form that the parser takes.
pub(super) fn prepared<'a>(
    stream: ByteStream<'a>,
    base_iri: Option<&str>,
    position: SharedPosition,
) -> io::Result<ByteStream<'a>> {
    let (start, mut whole) = peek(Box::new(PlainLineEnds { stream, after_return: false }), MAX_PROLOG)?;
    let unclosed = || {
        LimitError::at(
            1,
            format!("no element follows the XML declaration and the DOCTYPE within {} MiB", MAX_PROLOG >> 20),
        )
    };
    let prolog = Prolog::read(&start).ok_or_else(unclosed)?;
    io::copy(&mut whole.by_ref().take(prolog.length as u64), &mut io::sink())?;
    let entities = prolog.expanded().map_err(|cause| LimitError::at(1, cause))?;
    let declarations: String =
        entities.iter().map(|(name, value)| format!("<!ENTITY {name} \"{value}\">")).collect();
    let lines = line_ends(&start[..prolog.length]);
    let opening = format!("<!DOCTYPE RDF [{declarations}]>{}", "\n".repeat(lines as usize));
    let checker = MarkupChecker::new(
        entities.iter().map(|(name, value)| (name.clone().into_bytes(), value.len())).collect(),
    );
    let checked = Cursor::new(opening).chain(CheckedReader { stream: whole, checker, line: 1 + lines });
    let source = PositionTracker { reader: BufReader::new(checked), position };
    Ok(Box::new(Normalizer::new(source, entities, base_iri)))
}

/// A stream with each CR and CRLF turned into LF, as XML requires.
struct PlainLineEnds<'a> {
    stream: ByteStream<'a>,
    after_return: bool,
}

impl Read for PlainLineEnds<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (length, mut kept) = (self.stream.read(buffer)?, 0);
            for at in 0..length {
                let byte = buffer[at];
                buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                kept += usize::from(!(self.after_return && byte == b'\n'));
                self.after_return = byte == b'\r';
            }
            if kept > 0 || length == 0 {
                return Ok(kept);
            }
        }
    }
}

/// A stream that tracks the line and the column of the last byte that was taken from it.
struct PositionTracker<R> {
    reader: BufReader<R>,
    position: SharedPosition,
}

impl<R: Read> BufRead for PositionTracker<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.reader.fill_buf()
    }

    fn consume(&mut self, length: usize) {
        let advance = |(line, column), byte: &u8| match byte {
            b'\n' => (line + 1, 0),
            0x80..0xC0 => (line, column),
            _ => (line, column + 1),
        };
        let taken = self.reader.buffer().iter().take(length);
        self.position.set(Some(taken.fold(self.position.get().unwrap_or((1, 0)), advance)));
        self.reader.consume(length);
    }
}

impl<R: Read> Read for PositionTracker<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}
