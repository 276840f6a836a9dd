//! A snapshot's file: a header, the arrays, a checksum for each block of them, and a log of the updates since.
//!
//! Opening maps the arrays and verifies little more than the header. Each block is verified when it is first read. The
//! arrays never change: `writer.rs` writes a new file, which `replace.rs` renames, and `log.rs` appends.

mod log;
mod replace;
mod writer;

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice};
pub(crate) use log::OpenFile;
use memmap2::{Mmap, MmapOptions};
pub(crate) use replace::{NewFile, WriteLock};
pub(super) use writer::{FileWriter, Section};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::view::SECTIONS;
use super::{Base, Snapshot, SnapshotCounts, SnapshotError, Storage};
use crate::algo::csr::Verifier;

/// The first bytes of a file. No text starts like this, and a transfer that converts line ends breaks it.
pub(crate) const MAGIC: [u8; 12] = *b"\x89SPARPATH\r\n\x1a";
/// A file has the second version from its first update on, so that a release which knows no log refuses it.
const WITHOUT_LOG: u32 = 1;
const WITH_LOG: u32 = 2;
const BLOCK: usize = 1 << 16;
const HEADER: usize = size_of::<Header>();

#[cfg(target_endian = "big")]
compile_error!("a snapshot's arrays are little-endian, and are read in place");

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    magic: [u8; 12],
    version: u32,
    counts: SnapshotCounts,
    /// The length of the body, which follows the header.
    body: u64,
    /// The start in the body and the length of each array, and then of the prefixes.
    sections: [[u64; 2]; SECTIONS + 1],
    /// Of the header up to here.
    checksum: u64,
}

impl Header {
    /// It is that of the first version, so that changing the version writes one byte and cannot be torn.
    fn computed_checksum(&self) -> u64 {
        xxh3_64(&bytes_of(&Self { version: WITHOUT_LOG, ..*self })[..HEADER - size_of::<u64>()])
    }
}

/// It is seeded with the block's number, so that swapped blocks are noticed.
fn block_checksum(number: usize, block: &[u8]) -> [u8; 8] {
    xxh3_64_with_seed(block, number as u64).to_le_bytes()
}

/// A file up to its log. The header is known to be right.
pub(super) struct Mapped {
    pub path: PathBuf,
    map: Mmap,
    header: Header,
    /// A bit for each block that has passed its check.
    verified: Box<[AtomicU64]>,
    rows_asked: AtomicUsize,
    /// Whether a large table has met damage. It cannot tell which query it read for, so all of them fail from then on.
    pub has_failed: AtomicBool,
}

impl Verifier for Mapped {
    fn verify(&self, words: &[u32]) -> bool {
        self.is_intact(cast_slice(words)) || {
            self.has_failed.store(true, Ordering::Relaxed);
            false
        }
    }

    fn count_rows(&self, rows: usize) -> usize {
        self.rows_asked.fetch_add(rows, Ordering::Relaxed)
    }
}

impl Mapped {
    pub fn body(&self) -> &[u8] {
        &self.map[HEADER..HEADER + self.header.body as usize]
    }

    fn section(&self, number: usize) -> Option<&[u8]> {
        let [start, length] = self.header.sections[number].map(|value| usize::try_from(value).ok());
        self.body().get(start?..)?.get(..length?)
    }

    pub fn sections(&self) -> [&[u8]; SECTIONS] {
        std::array::from_fn(|number| self.section(number).unwrap_or_default())
    }

    /// Whether the blocks that hold a part of the body match their checksums. Each is verified only once.
    #[inline]
    pub fn is_intact(&self, part: &[u8]) -> bool {
        if part.is_empty() {
            return true;
        }
        let start = part.as_ptr().addr() - self.map.as_ptr().addr() - HEADER;
        let (block, last) = (start / BLOCK, (start + part.len() - 1) / BLOCK);
        block == last && self.verified[block / 64].load(Ordering::Relaxed) >> (block % 64) & 1 == 1
            || self.are_intact(block, last)
    }

    #[inline(never)]
    fn are_intact(&self, mut block: usize, last: usize) -> bool {
        while block <= last {
            let known = (self.verified[block / 64].load(Ordering::Relaxed) >> (block % 64)).trailing_ones();
            if known == 0 && !self.verify(block) {
                return false;
            }
            block += known.max(1) as usize;
        }
        true
    }

    #[cold]
    fn verify(&self, block: usize) -> bool {
        let (body, checksums) = self.map[HEADER..].split_at(self.header.body as usize);
        let bytes = &body[block * BLOCK..body.len().min((block + 1) * BLOCK)];
        let intact = checksums[block * 8..][..8] == block_checksum(block, bytes);
        self.verified[block / 64].fetch_or(u64::from(intact) << (block % 64), Ordering::Relaxed);
        intact
    }
}

fn io_error(path: &Path) -> impl Fn(io::Error) -> SnapshotError {
    move |cause| SnapshotError::Io { path: path.to_owned(), cause: Arc::new(cause) }
}

/// The snapshot in a file without its log, and the header and the length of that part. `path` names it in errors.
fn map(mut file: &File, path: &Path) -> Result<(Snapshot, Header, u64), SnapshotError> {
    let (damaged, mut start) = (|| SnapshotError::Damaged { path: path.to_owned() }, Vec::new());
    file.rewind().and_then(|()| file.take(HEADER as u64).read_to_end(&mut start)).map_err(io_error(path))?;
    let Some(after_magic) = start.strip_prefix(&MAGIC) else {
        let cut_short = !start.is_empty() && MAGIC.starts_with(&start);
        return Err(if cut_short {
            damaged()
        } else {
            SnapshotError::NotASnapshot { path: path.to_owned() }
        });
    };
    let version = u32::from_le_bytes(*after_magic.first_chunk().ok_or_else(damaged)?);
    if version > WITH_LOG {
        return Err(SnapshotError::Newer { path: path.to_owned(), version });
    }
    let header: Header = bytemuck::try_pod_read_unaligned(&start).map_err(|_| damaged())?;
    let blocks = header.body.div_ceil(BLOCK as u64);
    let length = header.body.saturating_add(HEADER as u64 + 8 * blocks);
    let is_whole = length <= file.metadata().map_err(io_error(path))?.len();
    if version < WITHOUT_LOG || header.checksum != header.computed_checksum() || !is_whole {
        return Err(damaged());
    }
    let mut options = MmapOptions::new();
    options.len(usize::try_from(length).map_err(|cause| io_error(path)(io::Error::other(cause)))?);
    #[expect(unsafe_code, reason = "opening must not depend on the file's size, so it is mapped")]
    // SAFETY: The map is only read, as plain integers, with every index checked. No part of it is ever written but the
    // version, which is not read through it, and `Snapshot::open` asks the same of other programs.
    let map = unsafe { options.map(file) }.map_err(io_error(path))?;
    let verified = (0..blocks.div_ceil(64)).map(|_| AtomicU64::new(0)).collect();
    let mapped = Mapped {
        path: path.to_owned(),
        map,
        header,
        verified,
        rows_asked: 0.into(),
        has_failed: false.into(),
    };
    let prefixes = mapped.section(SECTIONS).filter(|text| mapped.is_intact(text));
    let prefixes = prefixes.and_then(|text| str::from_utf8(text).ok()).ok_or_else(damaged)?;
    let prefixes = prefixes.lines().filter_map(|line| line.split_once(' '));
    let prefixes = prefixes.map(|(name, iri)| (name.to_owned(), iri.to_owned())).collect();
    let base = Base { counts: header.counts, prefixes, storage: Storage::File(Box::new(mapped)) };
    let indexes = base.view().indexes().filter(|_| base.view().has_intact_heads()).ok_or_else(damaged)?;
    Ok((Snapshot::of(base, indexes), header, length))
}
