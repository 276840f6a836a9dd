//! Streams of bytes and numbers that overflow into one temporary file.
//!
//! The file is cut into blocks, and a block that has been read is used again. So there may be any number of streams,
//! and the file is no larger than what they hold at one time. On Linux, blocks that are not needed soon go back to the
//! file system, which makes room for the snapshot as that grows. The file has no name, so it is gone however the process ends.
//!
//! No read or write returns an error. The first is kept, all streams then seem to be at their end, and
//! [`Spill::check`] is called before a result is used.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::storage::SnapshotError;

/// The most bytes of a number in LEB128.
const LONGEST_NUMBER: usize = 10;

/// Free blocks of up to so many bytes keep their room on the disk.
const FREE_BYTES_KEPT: usize = 64 << 20;

/// The temporary file.
#[derive(Clone)]
pub(super) struct Spill {
    blocks: Arc<Mutex<Blocks>>,
    block_size: usize,
}

struct Blocks {
    folder: PathBuf,
    file: File,
    count: u64,
    /// The positions of the blocks to use again. The first `released` take no room on the disk.
    free: Vec<u64>,
    released: usize,
    failure: Option<SnapshotError>,
}

fn failure(folder: &Path, cause: io::Error) -> SnapshotError {
    SnapshotError::TemporaryFile { folder: folder.to_owned(), cause: Arc::new(cause) }
}

impl Blocks {
    fn allocate(&mut self, block_size: usize) -> u64 {
        let position = self.free.pop().unwrap_or_else(|| {
            self.count += 1;
            (self.count - 1) * block_size as u64
        });
        self.released = self.released.min(self.free.len());
        position
    }

    fn free(&mut self, position: u64, block_size: usize) {
        self.free.push(position);
        if (self.free.len() - self.released) * block_size > FREE_BYTES_KEPT {
            #[cfg(target_os = "linux")]
            {
                use rustix::fs::{FallocateFlags, fallocate};
                let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
                let _ = fallocate(&self.file, flags, self.free[self.released], block_size as u64);
            }
            self.released += 1;
        }
    }

    /// Reads or writes at a position, unless something has failed. Says whether it did.
    fn access(&mut self, position: u64, access: impl FnOnce(&mut File) -> io::Result<()>) -> bool {
        if self.failure.is_none() {
            let outcome = self.file.seek(SeekFrom::Start(position)).and_then(|_| access(&mut self.file));
            self.failure = outcome.err().map(|cause| failure(&self.folder, cause));
        }
        self.failure.is_none()
    }
}

impl Spill {
    pub fn new(folder: &Path, block_size: usize) -> Result<Self, SnapshotError> {
        let file = tempfile::tempfile_in(folder).map_err(|cause| failure(folder, cause))?;
        let blocks = Blocks {
            folder: folder.to_owned(),
            file,
            count: 0,
            free: Vec::new(),
            released: 0,
            failure: None,
        };
        Ok(Self { blocks: Arc::new(Mutex::new(blocks)), block_size })
    }

    fn blocks(&self) -> MutexGuard<'_, Blocks> {
        self.blocks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn check(&self) -> Result<(), SnapshotError> {
        self.blocks().failure.clone().map_or(Ok(()), Err)
    }

    pub fn stream(&self) -> Stream {
        Stream { spill: self.clone(), blocks: VecDeque::new(), buffer: Vec::new() }
    }
}

/// A stream that is being written. It holds at most one block in memory.
pub(super) struct Stream {
    spill: Spill,
    /// The position and the length of each block on the disk.
    blocks: VecDeque<(u64, usize)>,
    buffer: Vec<u8>,
}

impl Stream {
    fn write_block(&mut self) {
        let mut blocks = self.spill.blocks();
        let position = blocks.allocate(self.spill.block_size);
        if blocks.access(position, |file| file.write_all(&self.buffer)) {
            self.blocks.push_back((position, self.buffer.len()));
        }
        self.buffer.clear();
    }

    #[inline]
    pub fn put_bytes(&mut self, mut bytes: &[u8]) {
        while let Some((fitting, rest @ [_, ..])) =
            bytes.split_at_checked(self.spill.block_size - self.buffer.len())
        {
            self.buffer.extend_from_slice(fitting);
            self.write_block();
            bytes = rest;
        }
        self.buffer.extend_from_slice(bytes);
    }

    /// Writes a number in LEB128. It never spans two blocks.
    #[inline]
    pub fn put(&mut self, number: impl Into<u64>) {
        if self.buffer.len() + LONGEST_NUMBER > self.spill.block_size {
            self.write_block();
        }
        let mut number = number.into();
        while number >= 0x80 {
            self.buffer.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.buffer.push(number as u8);
    }

    /// Writes bytes after their length.
    #[inline]
    pub fn put_string(&mut self, bytes: &[u8]) {
        self.put(bytes.len() as u64);
        self.put_bytes(bytes);
    }

    /// Gives up its memory, for a stream that must wait. More may be written later.
    pub fn flush(&mut self) {
        if !self.buffer.is_empty() {
            self.write_block();
        }
        self.buffer = Vec::new();
    }

    /// A reader of what was written so far, which leaves this stream empty.
    pub fn take(&mut self) -> Reader {
        Reader { rest: std::mem::replace(self, self.spill.stream()), block: Vec::new(), position: 0 }
    }
}

/// Reads a stream once. Past its end it gives zeros and empty strings.
pub(super) struct Reader {
    rest: Stream,
    block: Vec<u8>,
    position: usize,
}

impl Reader {
    #[cold]
    fn read_block(&mut self) {
        self.position = 0;
        let Some((position, length)) = self.rest.blocks.pop_front() else {
            return self.block = std::mem::take(&mut self.rest.buffer);
        };
        let mut blocks = self.rest.spill.blocks();
        self.block.resize(length, 0);
        if !blocks.access(position, |file| file.read_exact(&mut self.block)) {
            (self.block, self.rest.blocks, self.rest.buffer) = Default::default();
        }
        blocks.free(position, self.rest.spill.block_size);
    }

    #[inline]
    pub fn has_more(&mut self) -> bool {
        if self.position == self.block.len() {
            self.read_block();
        }
        self.position < self.block.len()
    }

    #[inline]
    pub fn number(&mut self) -> u64 {
        let (mut number, mut shift) = (0, 0);
        self.has_more();
        while let Some(&byte) = self.block.get(self.position) {
            number |= u64::from(byte & 0x7F).wrapping_shl(shift);
            (self.position, shift) = (self.position + 1, shift + 7);
            if byte < 0x80 {
                break;
            }
        }
        number
    }

    #[inline]
    pub fn word(&mut self) -> u32 {
        self.number() as u32
    }

    /// The numbers up to its end.
    pub fn numbers(mut self) -> impl Iterator<Item = u64> {
        std::iter::from_fn(move || self.has_more().then(|| self.number()))
    }

    /// Hands `put` up to so many bytes, in pieces.
    #[inline]
    pub fn copy(&mut self, mut length: usize, mut put: impl FnMut(&[u8])) {
        while length > 0 && self.has_more() {
            let piece = &self.block[self.position..];
            let piece = &piece[..piece.len().min(length)];
            put(piece);
            (self.position, length) = (self.position + piece.len(), length - piece.len());
        }
    }

    /// Replaces `bytes` by what [`Stream::put_string`] wrote.
    #[inline]
    pub fn string(&mut self, bytes: &mut Vec<u8>) {
        let length = self.number() as usize;
        bytes.clear();
        self.copy(length, |piece| bytes.extend_from_slice(piece));
    }
}
