//! A snapshot's file: a header, the arrays, and a checksum for each block of them.
//!
//! Opening maps the file and verifies little more than its header, so it takes the same time at any size.
//! Each block is verified when it is first read. Saving writes a new file and renames it, so it is atomic.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice};
use memmap2::Mmap;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::view::SECTIONS;
use super::{SnapshotCounts, SnapshotData, SnapshotError, Storage};

/// The first bytes of a file. No text starts like this, and a transfer that converts line ends breaks it.
pub(crate) const MAGIC: [u8; 12] = *b"\x89SPARPATH\r\n\x1a";
const VERSION: u32 = 1;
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
    fn computed_checksum(&self) -> u64 {
        xxh3_64(&bytes_of(self)[..HEADER - size_of::<u64>()])
    }
}

/// It is seeded with the block's number, so that swapped blocks are noticed.
fn block_checksum(number: usize, block: &[u8]) -> [u8; 8] {
    xxh3_64_with_seed(block, number as u64).to_le_bytes()
}

/// An open file, of which the header and the length are known to be right.
pub(super) struct Mapped {
    pub path: PathBuf,
    map: Mmap,
    header: Header,
    /// A bit for each block that has passed its check.
    verified: Box<[AtomicU64]>,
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

pub(super) fn open(path: &Path) -> Result<SnapshotData, SnapshotError> {
    let file = File::open(path).map_err(io_error(path))?;
    #[expect(unsafe_code, reason = "opening must not depend on the file's size, so it is mapped")]
    // SAFETY: The map is only read, as plain integers, with every index checked. `save` never writes a file
    // in place, and `Snapshot::open` asks the same of other programs.
    let map = unsafe { Mmap::map(&file) }.map_err(io_error(path))?;
    let damaged = || SnapshotError::Damaged { path: path.to_owned() };
    let Some(after_magic) = map.strip_prefix(&MAGIC) else {
        let cut_short = !map.is_empty() && MAGIC.starts_with(&map);
        return Err(if cut_short {
            damaged()
        } else {
            SnapshotError::NotASnapshot { path: path.to_owned() }
        });
    };
    let version = u32::from_le_bytes(*after_magic.first_chunk().ok_or_else(damaged)?);
    if version > VERSION {
        return Err(SnapshotError::Newer { path: path.to_owned(), version });
    }
    let header: Header = bytemuck::pod_read_unaligned(map.get(..HEADER).ok_or_else(damaged)?);
    let blocks = header.body.div_ceil(BLOCK as u64);
    let length = header.body.checked_add(HEADER as u64 + 8 * blocks);
    if header.checksum != header.computed_checksum() || length != Some(map.len() as u64) {
        return Err(damaged());
    }
    let verified = (0..blocks.div_ceil(64)).map(|_| AtomicU64::new(0)).collect();
    let mapped = Mapped { path: path.to_owned(), map, header, verified };
    let prefixes = mapped.section(SECTIONS).filter(|text| mapped.is_intact(text));
    let prefixes = prefixes.and_then(|text| str::from_utf8(text).ok()).ok_or_else(damaged)?;
    let prefixes = prefixes.lines().filter_map(|line| line.split_once(' '));
    let prefixes = prefixes.map(|(name, iri)| (name.to_owned(), iri.to_owned())).collect();
    let contents = SnapshotData { counts: header.counts, prefixes, storage: Storage::File(Box::new(mapped)) };
    if contents.view().has_intact_heads() { Ok(contents) } else { Err(damaged()) }
}

pub(super) fn save(contents: &SnapshotData, path: &Path) -> Result<(), SnapshotError> {
    let arrays = contents.intact_arrays()?;
    let prefixes: String = contents.prefixes.iter().map(|(name, iri)| format!("{name} {iri}\n")).collect();
    let mut header = Header { magic: MAGIC, version: VERSION, counts: contents.counts, ..Header::zeroed() };
    let mut pieces: Vec<&[u8]> = Vec::new();
    for (place, bytes) in header.sections.iter_mut().zip(arrays.into_iter().chain([prefixes.as_bytes()])) {
        let padded = bytes.len().next_multiple_of(8);
        *place = [header.body, bytes.len() as u64];
        header.body += padded as u64;
        pieces.extend([bytes, &[0; 8][..padded - bytes.len()]]);
    }
    header.checksum = header.computed_checksum();
    replace(path, |file| write(&header, pieces, BufWriter::new(file))).map_err(io_error(path))
}

/// Writes a new file beside `path`, and renames it once it is on the disk.
fn replace(path: &Path, write: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let partial =
        tempfile::Builder::new().prefix(".sparpath").make_in(folder, |name| File::create_new(name))?;
    write(partial.as_file())?;
    partial.as_file().sync_all()?;
    partial.persist(path).map_err(|failure| failure.error)?;
    // The new name is on the disk only once its folder is. Not every system can sync one.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
}

fn write(header: &Header, pieces: Vec<&[u8]>, mut file: impl Write) -> io::Result<()> {
    file.write_all(bytes_of(header))?;
    let (mut block, mut checksums) = (Vec::with_capacity(BLOCK), Vec::new());
    let mut finish = |block: &mut Vec<u8>| {
        checksums.push(block_checksum(checksums.len(), block));
        file.write_all(block).map(|()| block.clear())
    };
    for mut piece in pieces {
        while let Some((fitting, rest)) = piece.split_at_checked(BLOCK - block.len()) {
            block.extend_from_slice(fitting);
            finish(&mut block)?;
            piece = rest;
        }
        block.extend_from_slice(piece);
    }
    if !block.is_empty() {
        finish(&mut block)?;
    }
    file.write_all(cast_slice(&checksums))?;
    file.flush()
}
