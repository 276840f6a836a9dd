//! Cuts a document into chunks at line ends, and has them parsed on all cores, in rounds of several for each thread.

use std::io::{self, Cursor, Read};
use std::sync::{Mutex, PoisonError};

use super::check::{LimitError, MAX_TOKEN};
use super::document::Document;
use super::{ByteStream, LoadError, OnPart};
use crate::algo::parallel;

const CHUNKS_PER_THREAD: usize = 10;
/// Turtle is not read in chunks past a statement of more bytes than this.
pub(super) const LONGEST_STATEMENT: usize = 1 << 20;

/// What a chunk holds whole.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unit {
    Line,
    /// A statement of Turtle. That a line with a last `.` ends one is only a guess.
    Statement,
}

impl Unit {
    /// How many bytes make a chunk of a few thousand triples.
    fn chunk_bytes(self) -> usize {
        if self == Self::Line { 1 << 18 } else { 1 << 16 }
    }

    /// The last line end that may end a chunk.
    fn last_end(self, bytes: &[u8]) -> Option<usize> {
        match self {
            // A last CR may be half of a CRLF.
            Self::Line => memchr::memrchr2(b'\n', b'\r', bytes.strip_suffix(b"\r").unwrap_or(bytes)),
            Self::Statement => memchr::memrchr_iter(b'\n', bytes).find(|end| {
                bytes[..*end].iter().rfind(|byte| !matches!(byte, b' ' | b'\t' | b'\r')) == Some(&b'.')
            }),
        }
    }
}

pub(super) struct Chunk {
    pub bytes: Vec<u8>,
    pub lines_before: u64,
}

/// How many lines end in these bytes, with LF, CRLF or CR.
pub(super) fn lines_in(bytes: &[u8]) -> u64 {
    let lone_returns = memchr::memchr_iter(b'\r', bytes).filter(|at| bytes.get(at + 1) != Some(&b'\n'));
    (memchr::memchr_iter(b'\n', bytes).count() + lone_returns.count()) as u64
}

/// The part of a stream that is not yet in a chunk.
struct Source<'a> {
    reader: ByteStream<'a>,
    unit: Unit,
    /// The start of a unit whose end is not yet read.
    carried: Vec<u8>,
    lines: u64,
    /// Why the stream has ended early.
    failure: Option<io::Error>,
}

impl Source<'_> {
    /// Chunks of about so many bytes in all, or none at the end. They reuse the buffers of old ones.
    fn next_round(&mut self, mut room: usize, old: Vec<Chunk>) -> Vec<Chunk> {
        let (mut buffers, mut chunks) = (old.into_iter().map(|chunk| chunk.bytes), Vec::new());
        while room > 0 && self.failure.is_none() {
            match self.next(buffers.next().unwrap_or_default()) {
                Ok(Some(chunk)) => {
                    room = room.saturating_sub(chunk.bytes.len());
                    chunks.push(chunk);
                }
                Ok(None) => break,
                Err(cause) => self.failure = Some(cause),
            }
        }
        chunks
    }

    /// The next chunk, or `None` at the end and before a statement that is too long. `bytes` is a buffer to reuse.
    fn next(&mut self, mut bytes: Vec<u8>) -> io::Result<Option<Chunk>> {
        bytes.clear();
        bytes.append(&mut self.carried);
        loop {
            let known = bytes.len();
            if self.unit == Unit::Statement && known > LONGEST_STATEMENT {
                self.carried = bytes;
                return Ok(None);
            } else if known > MAX_TOKEN {
                let cause = format!("this line is longer than {} MiB", MAX_TOKEN >> 20);
                return Err(LimitError::at(self.lines + 1, cause));
            }
            bytes.reserve(self.unit.chunk_bytes());
            if self.reader.by_ref().take(self.unit.chunk_bytes() as u64).read_to_end(&mut bytes)? == 0 {
                break;
            }
            if let Some(end) = self.unit.last_end(&bytes[known..]) {
                self.carried.extend(bytes.drain(known + end + 1..));
                break;
            }
        }
        let lines_before = self.lines;
        self.lines += lines_in(&bytes);
        Ok((!bytes.is_empty()).then_some(Chunk { bytes, lines_before }))
    }
}

/// A document, a round of chunks at a time.
pub(super) struct Chunks<'a> {
    name: &'a str,
    threads: usize,
    source: Source<'a>,
    round: Vec<Chunk>,
    ahead: Vec<Chunk>,
}

impl<'a> Chunks<'a> {
    /// Takes the document's stream. The first round is one chunk, since the prefixes of Turtle must be known for the rest.
    pub fn new(document: &mut Document<'a>, unit: Unit, threads: usize) -> Self {
        let reader = std::mem::replace(&mut document.stream, Box::new(io::empty()));
        let mut source =
            Source { reader, unit, carried: Vec::new(), lines: document.lines_before, failure: None };
        let ahead = source.next_round(1, Vec::new());
        Self { name: document.name, threads, source, round: Vec::new(), ahead }
    }

    /// The chunks that were parsed last.
    pub fn round(&self) -> &[Chunk] {
        &self.round
    }

    /// What `parse` gives for each chunk of the next round, which is empty after the last. Meanwhile one thread adds the
    /// `parts` of the round before, and one reads the round after.
    pub fn parse_round<G: Send, P: Send>(
        &mut self,
        parts: Vec<G>,
        add: &mut OnPart<'_, G>,
        parse: impl Fn(&Chunk) -> P + Sync,
    ) -> Result<Vec<P>, LoadError> {
        let Self { name, threads, source, round, ahead } = self;
        if let Some(cause) = source.failure.take() {
            return Err(LoadError::io(name, cause));
        }
        std::mem::swap(round, ahead);
        let room = source.unit.chunk_bytes() * CHUNKS_PER_THREAD * (*threads).min(16);
        let adding = Mutex::new((add, parts));
        let threads = if source.lines < 1 << 12 { 1 } else { *threads };
        let outcomes = parallel::map_beside(
            || *ahead = source.next_round(room, std::mem::take(ahead)),
            threads,
            round.len() + 1,
            || (),
            |(), job| match job.checked_sub(1) {
                Some(number) => Some(Ok(parse(&round[number]))),
                None => {
                    let (add, parts) = &mut *adding.lock().unwrap_or_else(PoisonError::into_inner);
                    parts.drain(..).try_for_each(add).err().map(|cause| Err(LoadError::new(name, cause)))
                }
            },
        );
        outcomes.into_iter().flatten().collect()
    }

    /// The stream from this chunk of the round on, unless it has already failed.
    pub fn into_rest(self, first: usize) -> Result<ByteStream<'a>, LoadError> {
        let Source { reader, carried, failure, .. } = self.source;
        if let Some(cause) = failure {
            return Err(LoadError::io(self.name, cause));
        }
        let chunks = self.round[first..].iter().chain(&self.ahead).map(|chunk| &chunk.bytes[..]);
        let bytes = Vec::from_iter(chunks.chain([&carried[..]])).concat();
        Ok(Box::new(Cursor::new(bytes).chain(reader)))
    }
}
