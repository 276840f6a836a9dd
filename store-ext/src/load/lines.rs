//! Parses N-Triples and N-Quads on all cores.
//!
//! No statement spans lines, so the stream is cut at line ends into chunks. It is read in rounds of several chunks
//! for each thread. A chunk first goes to the lenient parser, which is faster, with the checks of
//! [`validity`](super::validity), and to the strict parser only if that fails.

use std::io::{self, Cursor, Read};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use oxigraph::io::RdfParser;

use super::check::{LimitError, MAX_TOKEN};
use super::document::Document;
use super::sink::QuadSink;
use super::validity::{TermValidator, may_hold_surrogates};
use super::{LoadError, Loaded, OnPart};
use crate::algo::parallel;

const CHUNK_BYTES: u64 = 1 << 18;
const CHUNKS_PER_THREAD: usize = 12;

struct Chunk {
    bytes: Vec<u8>,
    lines_before: u64,
}

/// Cuts a stream into chunks of whole lines.
struct Chunks<R> {
    reader: R,
    /// The start of a line whose end is not yet read.
    carried: Vec<u8>,
    lines: u64,
}

impl<R: Read> Chunks<R> {
    /// The next chunk, or `None` at the end. `bytes` is a buffer to reuse.
    fn next(&mut self, mut bytes: Vec<u8>) -> io::Result<Option<Chunk>> {
        bytes.clear();
        bytes.append(&mut self.carried);
        loop {
            let known = bytes.len();
            if known > MAX_TOKEN {
                return Err(LimitError::at(
                    self.lines + 1,
                    format!("this line is longer than {} MiB", MAX_TOKEN >> 20),
                ));
            }
            bytes.reserve(CHUNK_BYTES as usize);
            if self.reader.by_ref().take(CHUNK_BYTES).read_to_end(&mut bytes)? == 0 {
                break;
            }
            // A last CR may be half of a CRLF.
            let searched = bytes[known..].strip_suffix(b"\r").unwrap_or(&bytes[known..]);
            if let Some(end) = memchr::memrchr2(b'\n', b'\r', searched) {
                self.carried.extend(bytes.drain(known + end + 1..));
                break;
            }
        }
        let lines_before = self.lines;
        let lone_returns = memchr::memchr_iter(b'\r', &bytes).filter(|at| bytes.get(at + 1) != Some(&b'\n'));
        self.lines += (memchr::memchr_iter(b'\n', &bytes).count() + lone_returns.count()) as u64;
        Ok((!bytes.is_empty()).then_some(Chunk { bytes, lines_before }))
    }
}

/// Parses a chunk with the lenient parser. `None` means that the chunk may be invalid, and the strict parser must
/// decide.
fn parse_quickly<G: QuadSink>(chunk: &Chunk, parser: &RdfParser, blank_prefix: &str) -> Option<G> {
    (!may_hold_surrogates(&chunk.bytes)).then_some(())?;
    let (mut part, mut validity) = (G::new(blank_prefix), TermValidator::default());
    for quad in parser.clone().lenient().for_slice(&chunk.bytes) {
        part.push(quad.ok().filter(|quad| validity.passes(quad.as_ref()))?);
    }
    Some(part)
}

/// Parses a chunk with the document's own parser, and counts its errors. Unless `lenient`, it stops at the first.
fn parse<G: QuadSink>(
    chunk: &Chunk,
    parser: &RdfParser,
    name: &str,
    blank_prefix: &str,
    lenient: bool,
) -> Result<(G, Loaded), LoadError> {
    let (mut part, mut errors) = (G::new(blank_prefix), Loaded::default());
    for quad in parser.clone().for_slice(&chunk.bytes) {
        match quad {
            Ok(quad) => part.push(quad),
            Err(cause) => errors.skip(LoadError::syntax(name, &cause, chunk.lines_before))?,
        }
        if errors.skipped > 0 && !lenient {
            break;
        }
    }
    Ok((part, errors))
}

/// Hands `add` the parts in the order of the file. While one thread adds a round, the others parse the next.
///
/// The inner error is one of syntax. The document is then left at the start of the first line that was not added.
pub(super) fn read<G: QuadSink>(
    document: &mut Document<'_>,
    blank_prefix: &str,
    threads: usize,
    add: &mut OnPart<'_, G>,
) -> Result<Result<Loaded, LoadError>, LoadError> {
    let (name, parser, lenient) = (document.name, document.parser()?, document.options.lenient);
    let reader = std::mem::replace(&mut document.stream, Box::new(io::empty()));
    let mut source = Chunks { reader, carried: Vec::new(), lines: 0 };
    let mut add = |part| add(part).map_err(|cause| LoadError::new(name, cause));
    let (mut loaded, mut chunks, mut parsed) = (Loaded::default(), Vec::<Chunk>::new(), Vec::new());
    loop {
        let mut buffers = std::mem::take(&mut chunks).into_iter().map(|chunk| chunk.bytes);
        let mut room = CHUNK_BYTES as usize * CHUNKS_PER_THREAD * threads.min(16);
        while room > 0 {
            let chunk = source
                .next(buffers.next().unwrap_or_default())
                .map_err(|cause| LoadError::io(name, cause))?;
            let Some(chunk) = chunk else { break };
            room = room.saturating_sub(chunk.bytes.len());
            chunks.push(chunk);
        }
        // Chunks that are close are alike, so after one has needed the strict parser, the rest of its round get that.
        let is_plain = AtomicBool::new(!lenient);
        let adding = Mutex::new((&mut add, std::mem::take(&mut parsed)));
        let threads = if source.lines < 1 << 12 { 1 } else { threads };
        let outcomes = parallel::map(
            threads,
            chunks.len() + 1,
            || (),
            |(), job| match job.checked_sub(1) {
                Some(number) => {
                    let quickly = is_plain
                        .load(Ordering::Relaxed)
                        .then(|| parse_quickly(&chunks[number], &parser, blank_prefix));
                    let strictly = || {
                        is_plain.store(false, Ordering::Relaxed);
                        parse(&chunks[number], &parser, name, blank_prefix, lenient)
                    };
                    quickly.flatten().map_or_else(strictly, |part| Ok((part, Loaded::default()))).map(Some)
                }
                None => {
                    let (add, batches) = &mut *adding.lock().unwrap_or_else(PoisonError::into_inner);
                    batches.drain(..).try_for_each(add).map(|()| None)
                }
            },
        );
        for outcome in outcomes {
            let Some((part, mut errors)) = outcome? else { continue };
            if let Some(error) = errors.first_skipped.take_if(|_| !lenient) {
                let unread = &chunks[parsed.len()..];
                document.lines_before = unread[0].lines_before;
                let bytes: Vec<u8> =
                    unread.iter().flat_map(|chunk| &chunk.bytes).chain(&source.carried).copied().collect();
                document.stream = Box::new(Cursor::new(bytes).chain(source.reader));
                return parsed.into_iter().try_for_each(add).map(|()| Err(error));
            }
            loaded.absorb(errors);
            parsed.push(part);
        }
        if chunks.is_empty() {
            return Ok(Ok(loaded));
        }
    }
}
