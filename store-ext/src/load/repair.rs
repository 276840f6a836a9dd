//! Repairs Turtle and its kin line by line, for a lenient load.
//!
//! oxigraph's lenient parser lets a string or an IRI that is not closed run on over the following lines, which
//! would lose their statements too.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Read};
use std::rc::Rc;

use super::ByteStream;
use super::check::MAX_TOKEN;

/// A stream in which a string or an IRI that is not closed on its line is replaced by a backtick. That starts no
/// token, so the parser reports one error there and goes on.
pub(super) struct RepairingReader<'a> {
    source: BufReader<ByteStream<'a>>,
    line: Vec<u8>,
    /// How many bytes of `line` have been read.
    given: usize,
    /// The quote of the long string that is open.
    long_quote: Option<u8>,
    has_graphs: Rc<Cell<bool>>,
}

impl<'a> RepairingReader<'a> {
    /// The reader sets `has_graphs` before it passes on the first `{` of a graph.
    pub fn new(stream: ByteStream<'a>, has_graphs: Rc<Cell<bool>>) -> Self {
        Self { source: BufReader::new(stream), line: Vec::new(), given: 0, long_quote: None, has_graphs }
    }

    fn next_line(&mut self) -> io::Result<()> {
        self.line.clear();
        self.given = 0;
        while !matches!(self.line.last(), Some(b'\n' | b'\r')) {
            let bytes = self.source.fill_buf()?;
            let length = memchr::memchr2(b'\n', b'\r', bytes).map_or(bytes.len(), |end| end + 1);
            if length == 0 {
                break;
            } else if self.line.len() > MAX_TOKEN {
                return Err(io::Error::other(format!("a line is longer than {} MiB", MAX_TOKEN >> 20)));
            }
            self.line.extend_from_slice(&bytes[..length]);
            self.source.consume(length);
        }
        if let Some(start) = self.find_unclosed() {
            let content = self.line.trim_ascii_end().len().max(start);
            let stand_in: &[u8] = if self.line[..content].ends_with(b".") { b"` ." } else { b"`" };
            self.line.splice(start..content, stand_in.iter().copied());
        }
        Ok(())
    }

    /// The start of the string or IRI that this line leaves open, if any.
    fn find_unclosed(&mut self) -> Option<usize> {
        let (line, mut at) = (&self.line[..], 0);
        while at < line.len() {
            at += match (self.long_quote, &line[at..]) {
                (_, [b'\\', ..]) | (None, [b'<', b'<', ..] | [b'{', b'|', ..]) => 2,
                (Some(quote), rest) if rest.starts_with(&[quote; 3]) => {
                    self.long_quote = None;
                    3
                }
                (None, [b'#', ..]) => return None,
                (None, [b'{', ..]) => {
                    self.has_graphs.set(true);
                    1
                }
                (None, rest @ [quote @ (b'"' | b'\''), ..]) if rest.starts_with(&[*quote; 3]) => {
                    self.long_quote = Some(*quote);
                    3
                }
                (None, [opening @ (b'"' | b'\'' | b'<'), rest @ ..]) => match closed_length(*opening, rest) {
                    Some(length) => 1 + length,
                    None => return Some(at),
                },
                _ => 1,
            };
        }
        None
    }
}

/// The length of a string or an IRI after its `opening` byte, with its closing one.
fn closed_length(opening: u8, rest: &[u8]) -> Option<usize> {
    let (closing, mut at) = (if opening == b'<' { b'>' } else { opening }, 0);
    loop {
        at += match *rest.get(at)? {
            byte if byte == closing => return Some(at + 1),
            byte if byte == opening => return None,
            b'\\' if opening != b'<' => 2,
            _ => 1,
        };
    }
}

impl Read for RepairingReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.given == self.line.len() {
            self.next_line()?;
        }
        let length = (&self.line[self.given..]).read(buffer)?;
        self.given += length;
        Ok(length)
    }
}
