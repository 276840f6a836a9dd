//! Builds a snapshot in memory.
//!
//! The [`Assembler`] merges batches into one dictionary, and a list of edges for each relation. When it finishes, it
//! renumbers the terms for locality, and builds the tables of all relations in parallel.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::sets::SetBuilder;
use super::{QuadBatch, numbering};
use crate::algo::csr::{self, Csr, Layout, packed, unpacked};
use crate::algo::parallel;
use crate::storage::snapshot::dictionary::{Dictionary, TooManyTerms};
use crate::storage::snapshot::view::{Relation, RelationSet, Sections};
use crate::storage::snapshot::{Base, Snapshot, SnapshotCounts, Storage, key};
use crate::storage::{Id, NO_TERM};

/// A snapshot that is being built.
#[derive(Default)]
pub(crate) struct Assembler {
    pub(super) dictionary: Dictionary,
    /// The [`packed`] edges of each graph and predicate.
    pub(super) relations: FxHashMap<[Id; 2], Vec<u64>>,
    pub(super) named_graphs: Vec<Id>,
    /// The number of edges, with repeats.
    pub(super) edges: usize,
    pub prefixes: BTreeMap<String, String>,
}

/// New numbers for the terms.
pub(super) struct Renumbering {
    /// The old numbers, in the new order.
    pub order: Vec<Id>,
    /// The inverse of that.
    pub renumbered: Vec<Id>,
    /// The number of terms of each [class](key::class).
    pub counts: [Id; key::CLASSES],
}

impl Assembler {
    pub fn add(&mut self, batch: QuadBatch) -> Result<(), TooManyTerms> {
        let mut ids = Vec::with_capacity(batch.hashes.len());
        for hashes in batch.hashes.chunks(128) {
            self.dictionary.prefetch(hashes);
            for hash in hashes {
                ids.push(self.dictionary.intern(batch.keys.get(ids.len()), *hash)?);
            }
        }
        self.edges += batch.quads.len();
        for quad in batch.quads {
            let [subject, predicate, object, graph] = quad.map(|id| mapped(&ids, id));
            let edges = self.relations.entry([graph, predicate]).or_default();
            if edges.len() == u32::MAX as usize {
                return Err(TooManyTerms);
            }
            edges.push(packed(subject, object));
        }
        self.named_graphs.extend(batch.named_graphs.into_iter().map(|id| mapped(&ids, id)));
        Ok(())
    }

    /// Keeps the prefixes whose names are new.
    pub fn declare<'p>(&mut self, prefixes: impl Iterator<Item = (&'p str, &'p str)>) {
        for (name, iri) in prefixes {
            self.prefixes.entry(name.to_owned()).or_insert_with(|| iri.to_owned());
        }
    }

    /// About the most bytes that it will hold on the way to a snapshot or a run.
    pub(super) fn peak_memory(&self) -> usize {
        let dictionary = 2 * self.dictionary.entries.bytes.len() + 64 * self.dictionary.len();
        dictionary + 28 * self.edges + 512 * self.relations.len() + 16 * self.named_graphs.len()
    }

    pub(super) fn renumbering(&self) -> Renumbering {
        let mut by_size: Vec<_> = self.relations.iter().collect();
        by_size.sort_unstable_by_key(|(name, edges)| (std::cmp::Reverse(edges.len()), **name));
        let by_size: Vec<_> = by_size.into_iter().map(|(_, edges)| edges.as_slice()).collect();
        let order = numbering::for_locality(&by_size, self.dictionary.len());
        let classes = Vec::from_iter((0..order.len() as Id).map(|id| self.dictionary.class(id)));
        let mut counts = [0; key::CLASSES];
        classes.iter().for_each(|class| counts[usize::from(*class)] += 1);
        let (mut next, mut renumbered, mut by_class) =
            ([0, counts[0], counts[0] + counts[1]], vec![0; order.len()], vec![0; order.len()]);
        for old in order {
            let new = &mut next[usize::from(classes[old as usize])];
            (renumbered[old as usize], by_class[*new as usize]) = (*new, old);
            *new += 1;
        }
        Renumbering { order: by_class, renumbered, counts }
    }

    pub fn finish(self, threads: usize) -> Snapshot {
        let Renumbering { order, renumbered, counts } = self.renumbering();
        let first_compared_by_value = counts[0] + counts[1];
        let dictionary = Mutex::new((Some(self.dictionary), Sections::default()));

        let relations =
            self.relations.into_iter().map(|(name, edges)| (name.map(|id| mapped(&renumbered, id)), edges));
        let mut relations: Vec<_> = relations.map(|(name, edges)| (name, Mutex::new(edges))).collect();
        relations.sort_unstable_by_key(|(name, _)| *name);
        let threads = if order.len() < 1 << 14 { 1 } else { threads };
        // Job 0 writes the dictionary, and each other job encodes one relation.
        let encoded = parallel::map(
            threads,
            relations.len() + 1,
            || (),
            |(), job| {
                let Some(number) = job.checked_sub(1) else {
                    let (dictionary, sections) =
                        &mut *dictionary.lock().unwrap_or_else(PoisonError::into_inner);
                    dictionary.take()?.write(&order, &renumbered, sections);
                    return None;
                };
                let edges =
                    std::mem::take(&mut *relations[number].1.lock().unwrap_or_else(PoisonError::into_inner));
                Some(encode_both_ways(edges, &renumbered))
            },
        );
        let encoded: Vec<_> = encoded.into_iter().flatten().collect();
        let (_, mut sections) = dictionary.into_inner().unwrap_or_else(PoisonError::into_inner);
        sections
            .tables
            .reserve_exact(encoded.iter().flat_map(|(_, tables)| tables).map(|(_, words)| words.len()).sum());
        let mut sets = SetBuilder::new(order.len(), 1);
        sections.relation_sets.push(RelationSet::default());
        for (number, (([graph, predicate], _), (edges, tables))) in
            relations.into_iter().zip(encoded).enumerate()
        {
            let mut side = 0;
            let tables = tables.map(|(mut layout, words)| {
                for term in Csr::new(&layout, &words).unwrap_or_default().starts() {
                    sections.relation_sets.extend(sets.add(number as u32, side, term as usize));
                }
                side += 1;
                layout.offset = sections.tables.len() as u64;
                sections.tables.extend(words);
                layout
            });
            sections.relations.push(Relation { graph, predicate, edges, tables });
            sections.by_predicate.push([predicate, number as u32]);
        }
        sections.by_predicate.sort_unstable();
        sections.sets_of_terms = sets.of_terms;

        let declared = self.named_graphs.iter().map(|id| mapped(&renumbered, *id));
        let graphs =
            sections.relations.iter().map(|relation| relation.graph).filter(|graph| *graph != NO_TERM);
        sections.named_graphs = graphs.chain(declared).collect();
        sections.named_graphs.sort_unstable();
        sections.named_graphs.dedup();

        let quads = sections.relations.iter().map(|relation| relation.edges).sum();
        Snapshot::of(
            Base {
                storage: Storage::Memory(Box::new(sections)),
                counts: SnapshotCounts { quads, terms: order.len() as u32, first_compared_by_value },
                prefixes: self.prefixes.into_iter().collect(),
            },
            Vec::new(),
        )
    }
}

/// Translates a term number, and keeps [`NO_TERM`] as it is.
pub(super) fn mapped(ids: &[Id], id: Id) -> Id {
    ids.get(id as usize).copied().unwrap_or(NO_TERM)
}

/// The number of different edges, and their tables forward and backward.
fn encode_both_ways(mut edges: Vec<u64>, renumbered: &[Id]) -> (u64, [(Layout, Vec<u32>); 2]) {
    for edge in &mut edges {
        let (subject, object) = unpacked(*edge);
        *edge = packed(mapped(renumbered, subject), mapped(renumbered, object));
    }
    edges.sort_unstable();
    edges.dedup();
    let forward = csr::encode(&edges);
    edges.iter_mut().for_each(|edge| *edge = edge.rotate_left(32));
    edges.sort_unstable();
    (edges.len() as u64, [forward, csr::encode(&edges)])
}
