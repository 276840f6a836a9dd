//! [`BoundedAssembler`]: builds the file of a snapshot in bounded memory.

use std::path::Path;

use bytemuck::{bytes_of, cast_slice};

use super::assemble::mapped;
use super::merge_edges::EdgeMerger;
use super::merge_terms::TermMerger;
use super::run::Run;
use super::sorter::Sorter;
use super::spill::Spill;
use super::{Assembler, BuildOptions, QuadBatch};
use crate::storage::Id;
use crate::storage::snapshot::dictionary::{MAX_TERMS, TooManyTerms};
use crate::storage::snapshot::file::{FileWriter, NewFile, Section};
use crate::storage::snapshot::{Snapshot, SnapshotCounts, SnapshotError};

/// So many runs can be merged within the budget, with two blocks in memory for each.
const MOST_RUNS: usize = 2048;

/// A snapshot that is being built, and the file that it is for.
pub(crate) struct BoundedAssembler {
    /// What has come since the last run.
    pub assembler: Assembler,
    pub threads: usize,
    /// The bytes that the data may take.
    budget: usize,
    spill: Spill,
    runs: Vec<Run>,
    /// The quads in those, with repeats.
    spilled: u64,
    file: NewFile,
}

impl BoundedAssembler {
    /// It fails now, and not after the load, if a folder cannot be written.
    pub fn new(path: &Path, options: &BuildOptions) -> Result<Self, SnapshotError> {
        let (file, (threads, budget)) = (NewFile::create(path)?, options.threads_and_budget());
        let block_size = 1 << (budget / (2 * MOST_RUNS)).clamp(1 << 10, 1 << 18).ilog2();
        let spill = Spill::new(options.temp_dir.as_deref().unwrap_or(file.folder()), block_size)?;
        Ok(Self {
            assembler: Assembler::default(),
            threads,
            budget,
            spill,
            runs: Vec::new(),
            spilled: 0,
            file,
        })
    }

    pub fn add(&mut self, batch: QuadBatch) -> Result<(), SnapshotError> {
        self.assembler.add(batch).map_err(|cause| self.file.error(cause))?;
        if self.assembler.peak_memory() > self.budget { self.write_run() } else { Ok(()) }
    }

    fn write_run(&mut self) -> Result<(), SnapshotError> {
        self.spilled += self.assembler.edges as u64;
        self.runs.push(Run::of(&mut self.assembler, &self.spill, self.threads));
        self.spill.check()
    }

    /// The snapshot, and its file, which is written unless all the data stayed in memory. `progress` gets the share of
    /// the work that is done.
    pub fn finish(mut self, progress: &mut dyn FnMut(f64)) -> Result<(Snapshot, NewFile), SnapshotError> {
        if self.runs.is_empty() {
            return Ok((self.assembler.finish(self.threads), self.file));
        }
        self.write_run()?;
        let Self { assembler, threads, budget, spill, mut runs, spilled, file } = self;
        let mut terms = TermMerger::new(&mut runs, &spill, budget, |share| progress(0.2 * share));
        let (mut file, plain, others) =
            (FileWriter::new(file), terms.counts[0] + terms.counts[1], terms.counts[2]);
        if plain + others > MAX_TERMS as u64 {
            return Err(file.error(TooManyTerms));
        }
        file.start(Section::Heads);
        file.put(&assembler.dictionary.heads.bytes);
        file.start(Section::HeadOffsets);
        file.put(cast_slice(&assembler.dictionary.heads.offsets));

        file.start(Section::Entries);
        let (mut sides, mut graphs, count) =
            ([Vec::new(), Vec::new()], Sorter::new(&spill, budget / 16), runs.len());
        for (index, mut run) in runs.into_iter().enumerate() {
            let numbers = terms.number(index, &mut run, &mut file);
            while run.named_graphs.has_more() {
                graphs.push(mapped(&numbers, run.named_graphs.word()).into());
            }
            sides
                .iter_mut()
                .zip(run.sorted_edges(&numbers, &spill, threads))
                .for_each(|(side, edges)| side.push(edges));
            spill.check().and(file.check())?;
            progress(0.2 + 0.35 * (index + 1) as f64 / count as f64);
        }
        terms.finish(&mut file);
        file.start(Section::NamedGraphs);
        graphs.for_each(|graph| file.put(bytes_of(&(graph as Id))));

        let mut edges = EdgeMerger::new(&spill, (plain + others) as usize, budget);
        let quads = edges
            .write_tables(sides, &mut file, |quads| progress(0.65 + 0.3 * quads as f64 / spilled as f64))?;
        edges.finish(&mut file)?;
        spill.check()?;
        let counts =
            SnapshotCounts { quads, terms: (plain + others) as Id, first_compared_by_value: plain as Id };
        let file = file.finish(counts, &Vec::from_iter(assembler.prefixes))?;
        Ok((file.map()?, file))
    }
}
