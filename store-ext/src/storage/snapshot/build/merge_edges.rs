//! Merges the sorted edges of runs into tables, and writes the sections that describe those.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bytemuck::{bytes_of, cast_slice};

use super::sets::SetBuilder;
use super::sorter::{Sorter, merge};
use super::spill::{Reader, Spill, Stream};
use crate::algo::csr::{Layout, packed, unpacked};
use crate::storage::snapshot::dictionary::TooManyTerms;
use crate::storage::snapshot::file::{FileWriter, Section};
use crate::storage::snapshot::view::{Relation, RelationSet};
use crate::storage::{Id, SnapshotError};

/// The most memory that a [`SetBuilder`] takes for a term.
const BYTES_PER_TERM: usize = 64;

/// The rows that a range of terms has. For each table with such a row it holds 0 and the table's number, and then the
/// step to each term, where the first step is from before the range.
struct RowsOfRange {
    stream: Stream,
    /// The last table, and the last place in the range plus one.
    last: Option<(u64, u32)>,
}

pub(super) struct EdgeMerger {
    spill: Spill,
    terms: usize,
    /// The number of terms whose sets of relations are built at a time is 2 to this power.
    range_bits: u32,
    ranges: Vec<RowsOfRange>,
    /// The parts of the table that is being merged. Its layout is known only at its end, and comes first.
    nodes: Stream,
    degrees: Stream,
    targets: Stream,
    /// The tables and their words so far.
    tables: u64,
    words: u64,
    relations: Stream,
    by_predicate: Sorter,
}

impl EdgeMerger {
    pub fn new(spill: &Spill, terms: usize, memory: usize) -> Self {
        let range_bits = (memory / BYTES_PER_TERM).max(64).ilog2().min(31);
        let ranges =
            (0..terms.div_ceil(1 << range_bits)).map(|_| RowsOfRange { stream: spill.stream(), last: None });
        let [nodes, degrees, targets, relations] = [(); 4].map(|()| spill.stream());
        let (spill, ranges, by_predicate) = (spill.clone(), ranges.collect(), Sorter::new(spill, memory / 8));
        Self {
            spill,
            terms,
            range_bits,
            ranges,
            nodes,
            degrees,
            targets,
            tables: 0,
            words: 0,
            relations,
            by_predicate,
        }
    }

    /// Writes all tables, from the forward and the backward stream of each run, and returns the number of quads.
    /// `progress` gets that number so far.
    pub fn write_tables(
        &mut self,
        mut sides: [Vec<Reader>; 2],
        file: &mut FileWriter,
        mut progress: impl FnMut(u64),
    ) -> Result<u64, SnapshotError> {
        let next_name = |[forward, backward]: &mut [Vec<Reader>; 2], run: usize| {
            backward[run].number();
            forward[run].has_more().then(|| Reverse((forward[run].number(), run)))
        };
        let mut names =
            BinaryHeap::from_iter((0..sides[0].len()).filter_map(|run| next_name(&mut sides, run)));
        let (mut quads, mut runs) = (0, Vec::new());
        file.start(Section::Tables);
        while let Some(&Reverse((name, _))) = names.peek() {
            while let Some(&Reverse((_, run))) = names.peek().filter(|next| next.0.0 == name) {
                runs.push(run);
                names.pop();
            }
            let ((graph, predicate), number) = (unpacked(name), self.tables / 2);
            let [(forward, edges), (backward, _)] =
                sides.each_mut().map(|readers| self.write_table(readers, &runs, file));
            if edges.max(number) >= u64::from(u32::MAX) {
                return Err(file.error(TooManyTerms));
            }
            self.relations.put_bytes(bytes_of(&Relation {
                graph,
                predicate,
                edges,
                tables: [forward, backward],
            }));
            self.by_predicate.push(packed(predicate, number as u32));
            names.extend(runs.drain(..).filter_map(|run| next_name(&mut sides, run)));
            self.spill.check().and(file.check())?;
            quads += edges;
            progress(quads);
        }
        Ok(quads)
    }

    /// Writes one table from the next list of each of these runs. Returns its layout and its number of edges.
    fn write_table(
        &mut self,
        readers: &mut [Reader],
        runs: &[usize],
        file: &mut FileWriter,
    ) -> (Layout, u64) {
        let (mut ends, mut starts, mut edges, mut degree) = ([0; 2], 0, 0, 0_u64);
        merge(readers, runs.iter().copied(), |edge| {
            let (near, far) = unpacked(edge);
            if edges == 0 || near > ends[1] {
                if edges == 0 {
                    ends[0] = near
                } else {
                    self.degrees.put(std::mem::take(&mut degree))
                }
                self.nodes.put(near - std::mem::replace(&mut ends[1], near));
                self.note_row(near);
                starts += 1;
            }
            self.targets.put_bytes(bytes_of(&far));
            (edges, degree) = (edges + 1, degree + 1);
        });
        self.degrees.put(degree);
        let mut layout = Layout::new(ends, starts, edges);
        (layout.offset, self.words) = (self.words, self.words + layout.words(edges) as u64);
        self.tables += 1;
        let mut node = 0;
        let nodes = self.nodes.take().numbers().map(|step| {
            node += step;
            node as Id
        });
        layout.write_rows(nodes, self.degrees.take().numbers().map(|degree| degree as u32), |word| {
            file.put(bytes_of(&word))
        });
        self.targets.take().copy(usize::MAX, |bytes| file.put(bytes));
        (layout, edges as u64)
    }

    #[inline]
    fn note_row(&mut self, term: Id) {
        let Some(RowsOfRange { stream, last }) = self.ranges.get_mut((term >> self.range_bits) as usize)
        else {
            return;
        };
        let end = term % (1 << self.range_bits) + 1;
        let before = last.replace((self.tables, end)).filter(|(table, _)| *table == self.tables);
        if before.is_none() {
            stream.put(0_u32);
            stream.put(self.tables);
        }
        stream.put(end - before.map_or(0, |(_, end)| end));
    }

    /// Writes the relations, and the sets of those that each term has.
    pub fn finish(mut self, file: &mut FileWriter) -> Result<(), SnapshotError> {
        file.start(Section::Relations);
        self.relations.take().copy(usize::MAX, |bytes| file.put(bytes));
        file.start(Section::ByPredicate);
        self.by_predicate.for_each(|pair| file.put(cast_slice(&<[u32; 2]>::from(unpacked(pair)))));
        file.start(Section::SetsOfTerms);
        let (mut sets, mut count) = (self.spill.stream(), 1);
        sets.put_bytes(bytes_of(&RelationSet::default()));
        for (number, range) in self.ranges.iter_mut().enumerate() {
            let terms = (self.terms - (number << self.range_bits)).min(1 << self.range_bits);
            let (mut builder, mut rows) = (SetBuilder::new(terms, count), range.stream.take());
            let (mut table, mut end) = (0, 0);
            while rows.has_more() {
                match rows.number() as usize {
                    0 => (table, end) = (rows.number(), 0),
                    step => {
                        end += step;
                        let new = builder.add((table / 2) as u32, (table % 2) as usize, end - 1);
                        new.iter().for_each(|set| sets.put_bytes(bytes_of(set)));
                    }
                }
            }
            file.put(cast_slice(&builder.of_terms));
            count = builder.next;
        }
        file.start(Section::RelationSets);
        sets.take().copy(usize::MAX, |bytes| file.put(bytes));
        if count > u64::from(u32::MAX) { Err(file.error(TooManyTerms)) } else { Ok(()) }
    }
}
