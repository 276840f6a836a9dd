//! The log at the end of a snapshot's file, with a record for each update. docs/snapshots.md specifies it.
//!
//! A crash can tear only the last record, which was never acknowledged: readers ignore it, and the next writer cuts it
//! off. A record gets a *seal* once it is on the disk. So one that fails its checksum with a seal anywhere after it was
//! damaged later, and that is an error.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use bytemuck::bytes_of;
use same_file::Handle;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{MAGIC, WITH_LOG, WITHOUT_LOG, WriteLock, io_error};
use crate::storage::{Snapshot, SnapshotError};

/// The bytes of a record around its changes: a length, a checksum and a seal.
const FRAME: usize = 24;
/// A record is made in memory, so it is shorter than this. Text that is read as its length is longer.
const LONGEST_RECORD: u64 = 1 << 48;

/// A file, and how far it has been read.
pub(crate) struct OpenFile {
    path: PathBuf,
    handle: Handle,
    pub snapshot: Snapshot,
    /// The checksum of the header, which the seals depend on.
    identity: u64,
    /// The end of the last whole record, or else of the arrays.
    end: u64,
    /// The checksum of that record, or else of the header.
    checksum: u64,
    /// Where that checksum stands.
    checksum_at: u64,
}

fn read_from(mut file: &File, position: u64, most: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    bytes.try_reserve(file.metadata()?.len().saturating_sub(position).min(most) as usize)?;
    file.seek(SeekFrom::Start(position))?;
    file.take(most).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn write_at(mut file: &File, position: u64, bytes: &[u8]) -> io::Result<()> {
    file.seek(SeekFrom::Start(position))?;
    file.write_all(bytes)
}

/// The changes, the checksum and the length of the record that starts the bytes, if that is whole.
fn first_record(bytes: &[u8], last_checksum: u64) -> Option<(&[u8], u64, usize)> {
    let length = usize::try_from(u64::from_le_bytes(*bytes.first_chunk()?)).ok()?;
    let (record, rest) = bytes.split_at_checked(length.checked_next_multiple_of(8)?.checked_add(8)?)?;
    let checksum = u64::from_le_bytes(*rest.first_chunk::<16>()?.first_chunk()?);
    (checksum == xxh3_64_with_seed(record, last_checksum))
        .then(|| (&record[8..][..length], checksum, record.len() + 16))
}

impl OpenFile {
    /// Opens a file with no more than so many of its updates.
    pub fn open(path: &Path, updates: u64) -> Result<Self, SnapshotError> {
        let attempt = || {
            let handle = Handle::from_path(path).map_err(io_error(path))?;
            let (snapshot, header, end) = super::map(handle.as_file(), path)?;
            let (checksum, checksum_at) = (header.checksum, super::HEADER as u64 - 8);
            let mut file = Self {
                path: path.to_owned(),
                handle,
                snapshot,
                identity: checksum,
                end,
                checksum,
                checksum_at,
            };
            file.read_log(updates)?;
            // A copy that was made during the first update has the first version, and a record or the start of one.
            let next = read_from(file.handle.as_file(), end, 8).map_err(io_error(path))?;
            let is_no_record =
                next.first_chunk().is_some_and(|length| u64::from_le_bytes(*length) > LONGEST_RECORD);
            if header.version == WITHOUT_LOG && is_no_record {
                return Err(file.snapshot.damaged());
            }
            Ok(file)
        };
        // A read that overlaps a write can look like damage.
        attempt().or_else(
            |error| if matches!(error, SnapshotError::Damaged { .. }) { attempt() } else { Err(error) },
        )
    }

    /// Catches up with what other writers have done.
    pub fn refresh(&mut self) -> Result<(), SnapshotError> {
        let is_same = Handle::from_path(&self.path).is_ok_and(|named| named == self.handle)
            && read_from(self.handle.as_file(), self.checksum_at, 8)
                .is_ok_and(|bytes| bytes == bytes_of(&self.checksum));
        if !is_same || self.read_log(u64::MAX).is_err() {
            *self = Self::open(&self.path, u64::MAX)?;
        }
        Ok(())
    }

    /// The seal that may stand at a position.
    fn seal(&self, position: u64) -> [u8; 8] {
        xxh3_64_with_seed(bytes_of(&position), self.identity).to_le_bytes()
    }

    /// Applies up to so many more records.
    fn read_log(&mut self, most: u64) -> Result<(), SnapshotError> {
        let bytes = read_from(self.handle.as_file(), self.end, u64::MAX).map_err(io_error(&self.path))?;
        let (mut rest, mut records, mut checksum) = (&bytes[..], Vec::new(), self.checksum);
        while (records.len() as u64) < most {
            let Some((changes, next, length)) = first_record(rest, checksum) else {
                let positions = (self.end + (bytes.len() - rest.len()) as u64..).step_by(8);
                if rest.chunks_exact(8).zip(positions).any(|(word, position)| word == self.seal(position)) {
                    return Err(self.snapshot.damaged());
                }
                break;
            };
            records.push(changes);
            (rest, checksum) = (&rest[length..], next);
        }
        if !records.is_empty() {
            let mut snapshot = self.snapshot.clone();
            snapshot.apply(&records)?;
            self.advance(snapshot, records.len(), bytes.len() - rest.len(), checksum);
        }
        Ok(())
    }

    fn advance(&mut self, snapshot: Snapshot, records: usize, length: usize, checksum: u64) {
        self.snapshot = snapshot.with_logged_updates(self.snapshot.logged_updates() + records as u64);
        (self.end, self.checksum) = (self.end + length as u64, checksum);
        self.checksum_at = self.end - 16;
    }

    /// Puts the changes that lead to a snapshot on the disk. The file must have been refreshed under this lock.
    pub fn append(&mut self, lock: &WriteLock, changes: &[u8], after: Snapshot) -> Result<(), SnapshotError> {
        if lock.0 != self.handle {
            return Err(io_error(&self.path)(io::Error::other(
                "another program has replaced it during the update",
            )));
        }
        let mut record = Vec::with_capacity(changes.len() + FRAME + 8);
        record.extend((changes.len() as u64).to_le_bytes());
        record.extend_from_slice(changes);
        record.resize(record.len().next_multiple_of(8), 0);
        let checksum = xxh3_64_with_seed(&record, self.checksum);
        record.extend([checksum, 0].into_iter().flat_map(u64::to_le_bytes));
        let (file, seal_at) = (lock.0.as_file(), self.end + record.len() as u64 - 8);
        let write = || {
            // The version comes first, and a torn record must be gone before another takes its place.
            if file.metadata()?.len() != self.end
                || read_from(file, MAGIC.len() as u64, 1)? != [WITH_LOG as u8]
            {
                write_at(file, MAGIC.len() as u64, &[WITH_LOG as u8])?;
                file.set_len(self.end)?;
                file.sync_all()?;
            }
            write_at(file, self.end, &record)?;
            file.sync_data()
        };
        if let Err(cause) = write() {
            let _ = file.set_len(self.end);
            return Err(io_error(&self.path)(cause));
        }
        // The record counts without its seal.
        let _ = write_at(file, seal_at, &self.seal(seal_at));
        self.advance(after, 1, record.len(), checksum);
        Ok(())
    }
}
