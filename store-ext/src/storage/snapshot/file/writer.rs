//! Writes the file of a snapshot from its start to its end, a section at a time.

use std::error::Error;
use std::io::{self, Seek, Write};

use bytemuck::{Zeroable, bytes_of, cast_slice};

use super::{BLOCK, HEADER, Header, MAGIC, NewFile, WITHOUT_LOG, block_checksum};
use crate::storage::snapshot::index::IndexTables;
use crate::storage::snapshot::view::{END_OF_PATH, Relation};
use crate::storage::snapshot::{Snapshot, SnapshotCounts, SnapshotError};

/// The places of the sections in the header. In the body they may stand in any order.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Section {
    Heads,
    HeadOffsets,
    Entries,
    EntryOffsets,
    Slots,
    Relations,
    ByPredicate,
    Tables,
    RelationSets,
    SetsOfTerms,
    NamedGraphs,
    Indexes,
    IndexPaths,
    Prefixes,
}

/// A file that is being written. The first error is kept for [`check`](Self::check), and nothing is written after it.
pub(crate) struct FileWriter {
    file: NewFile,
    header: Header,
    section: Option<usize>,
    /// What follows the last whole block.
    block: Vec<u8>,
    checksums: Vec<[u8; 8]>,
    failure: Option<SnapshotError>,
}

impl FileWriter {
    pub fn new(file: NewFile) -> Self {
        let header = Header { magic: MAGIC, version: WITHOUT_LOG, ..Header::zeroed() };
        let failure = file.as_file().write_all(&[0; HEADER]).err().map(|cause| file.io_error(cause));
        Self { file, header, section: None, block: Vec::with_capacity(BLOCK), checksums: Vec::new(), failure }
    }

    pub fn check(&self) -> Result<(), SnapshotError> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    pub fn error(&self, cause: impl Error + Send + Sync + 'static) -> SnapshotError {
        self.file.error(cause)
    }

    fn position(&self) -> u64 {
        self.header.body + self.block.len() as u64
    }

    /// Ends the section so far, and begins this one.
    pub fn start(&mut self, section: Section) {
        self.switch_to(Some(section as usize));
    }

    fn switch_to(&mut self, next: Option<usize>) {
        if let Some(last) = std::mem::replace(&mut self.section, next) {
            self.header.sections[last][1] = self.position() - self.header.sections[last][0];
            self.put(&[0; 8][..self.block.len().wrapping_neg() % 8]);
        }
        if let Some(next) = next {
            self.header.sections[next][0] = self.position();
        }
    }

    #[inline]
    pub fn put(&mut self, bytes: &[u8]) {
        if bytes.len() < BLOCK - self.block.len() {
            self.block.extend_from_slice(bytes)
        } else {
            self.fill_blocks(bytes)
        }
    }

    fn fill_blocks(&mut self, mut bytes: &[u8]) {
        while let Some((fitting, rest)) = bytes.split_at_checked(BLOCK - self.block.len()) {
            self.block.extend_from_slice(fitting);
            self.write_block();
            bytes = rest;
        }
        self.block.extend_from_slice(bytes);
    }

    fn write_block(&mut self) {
        if self.failure.is_none() {
            self.checksums.push(block_checksum(self.checksums.len(), &self.block));
            self.failure =
                self.file.as_file().write_all(&self.block).err().map(|cause| self.file.io_error(cause));
        }
        self.header.body += self.block.len() as u64;
        self.block.clear();
    }

    /// Writes the prefixes, the checksums and the header.
    pub(in crate::storage::snapshot) fn finish(
        mut self,
        counts: SnapshotCounts,
        prefixes: &[(String, String)],
    ) -> Result<NewFile, SnapshotError> {
        self.start(Section::Prefixes);
        prefixes.iter().for_each(|(name, iri)| self.put(format!("{name} {iri}\n").as_bytes()));
        self.switch_to(None);
        if !self.block.is_empty() {
            self.write_block();
        }
        self.check()?;
        self.header.counts = counts;
        self.header.checksum = self.header.computed_checksum();
        let mut file = self.file.as_file();
        let mut write = || -> io::Result<()> {
            file.write_all(cast_slice(&self.checksums))?;
            file.rewind()?;
            file.write_all(bytes_of(&self.header))
        };
        write().map_err(|cause| self.file.io_error(cause))?;
        self.file.is_written = true;
        Ok(self.file)
    }
}

impl Snapshot {
    /// Writes a snapshot that has no updates to merge.
    pub(crate) fn write(&self, file: NewFile) -> Result<NewFile, SnapshotError> {
        let (base, mut file) = (&self.0.base, FileWriter::new(file));
        let mut indexes = Vec::new();
        for (section, bytes) in base.intact_arrays()?.into_iter().enumerate().take(Section::Indexes as usize)
        {
            file.switch_to(Some(section));
            file.put(bytes);
            if section != Section::Tables as usize {
                continue;
            }
            let mut words = bytes.len() as u64 / 4;
            for index in &self.0.indexes {
                let relation = match &index.tables {
                    IndexTables::Stored(relation) => *relation,
                    IndexTables::Stale => continue,
                    IndexTables::Owned(tables) => {
                        let layouts = tables.each_ref().map(|table| {
                            let mut layout = table.layout;
                            (layout.offset, words) = (words, words + table.words.len() as u64);
                            file.put(cast_slice(&table.words));
                            layout
                        });
                        Relation { graph: 0, predicate: 0, edges: tables[0].edges as u64, tables: layouts }
                    }
                };
                indexes.push((relation, &index.path));
            }
        }
        file.start(Section::Indexes);
        indexes.iter().for_each(|(relation, _)| file.put(bytes_of(relation)));
        file.start(Section::IndexPaths);
        indexes.iter().for_each(|(_, path)| file.put(&[path.as_bytes(), &[END_OF_PATH]].concat()));
        file.finish(base.counts, &base.prefixes)
    }
}
