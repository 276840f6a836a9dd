//! Builds the arrays of a snapshot from quads.
//!
//! Parser threads encode and hash their terms into [`QuadBatch`]es. The [`Assembler`] merges those into one
//! dictionary, and a list of edges for each relation. When it finishes, it renumbers the terms for locality,
//! and builds the tables of all relations in parallel.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use hashbrown::HashTable;
use oxrdf::{GraphNameRef, NamedOrBlankNodeRef, QuadRef, TermRef};
use rustc_hash::FxHashMap;

use super::dictionary::{Dictionary, Strings, TooManyTerms, hash, widened};
use super::view::{Relation, RelationSet, Sections};
use super::{Snapshot, SnapshotCounts, SnapshotData, Storage, key, numbering};
use crate::algo::csr::{self, Csr, Layout, packed, unpacked};
use crate::algo::parallel;
use crate::storage::{Id, NO_TERM, Quad};

/// Some quads, with term numbers that are local to the batch, so that a thread can fill it without the
/// dictionary.
#[derive(Default)]
pub(crate) struct QuadBatch {
    blank_prefix: String,
    keys: Strings,
    hashes: Vec<u32>,
    ids: HashTable<Id>,
    quads: Vec<Quad>,
    named_graphs: Vec<Id>,
}

impl QuadBatch {
    /// The labels of blank nodes will start with `blank_prefix`.
    pub fn new(blank_prefix: &str) -> Self {
        Self { blank_prefix: blank_prefix.to_owned(), ..Self::default() }
    }

    pub fn is_full(&self) -> bool {
        self.quads.len() >= 1 << 13
    }

    pub fn has_quads(&self) -> bool {
        !self.quads.is_empty()
    }

    fn intern(&mut self, term: TermRef<'_>) -> Id {
        let start = self.keys.bytes.len();
        key::write(term, &self.blank_prefix, &mut self.keys.bytes);
        let key = &self.keys.bytes[start..];
        let hash = hash(key);
        if let Some(&id) = self.ids.find(widened(hash), |id| self.keys.get(*id as usize) == key) {
            self.keys.bytes.truncate(start);
            return id;
        }
        let id = self.hashes.len() as Id;
        self.keys.push(&[]);
        self.hashes.push(hash);
        self.ids.insert_unique(widened(hash), id, |id| widened(self.hashes[*id as usize]));
        id
    }

    pub fn push(&mut self, quad: QuadRef<'_>) {
        let graph = match quad.graph_name {
            GraphNameRef::NamedNode(iri) => self.intern(iri.into()),
            GraphNameRef::BlankNode(blank) => self.intern(blank.into()),
            GraphNameRef::DefaultGraph => NO_TERM,
        };
        let quad = [
            self.intern(quad.subject.into()),
            self.intern(quad.predicate.into()),
            self.intern(quad.object),
            graph,
        ];
        self.quads.push(quad);
    }

    /// Declares a named graph, which may stay empty.
    pub fn push_named_graph(&mut self, name: NamedOrBlankNodeRef<'_>) {
        let id = self.intern(name.into());
        self.named_graphs.push(id);
    }
}

/// A snapshot that is being built.
#[derive(Default)]
pub(crate) struct Assembler {
    dictionary: Dictionary,
    /// The [`packed`] edges of each graph and predicate.
    relations: FxHashMap<[Id; 2], Vec<u64>>,
    named_graphs: Vec<Id>,
    pub prefixes: BTreeMap<String, String>,
}

impl Assembler {
    pub fn add(&mut self, batch: QuadBatch) -> Result<(), TooManyTerms> {
        let keys = batch.hashes.iter().enumerate();
        let ids = keys.map(|(id, hash)| self.dictionary.intern(batch.keys.get(id), *hash));
        let ids = ids.collect::<Result<Vec<_>, _>>()?;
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

    pub fn finish(self, threads: usize) -> Snapshot {
        let mut by_size: Vec<_> = self.relations.iter().collect();
        by_size.sort_unstable_by_key(|(name, edges)| (std::cmp::Reverse(edges.len()), **name));
        let by_size: Vec<_> = by_size.into_iter().map(|(_, edges)| edges.as_slice()).collect();
        let order = numbering::for_locality(&by_size, self.dictionary.len());
        let (by_value, mut order): (Vec<_>, Vec<_>) =
            order.into_iter().partition(|id| self.dictionary.is_compared_by_value(*id));
        let first_compared_by_value = order.len() as Id;
        order.extend(by_value);
        let mut renumbered = vec![0; order.len()];
        order.iter().enumerate().for_each(|(new, old)| renumbered[*old as usize] = new as Id);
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
        let mut sets = SetBuilder::new(order.len());
        for (number, (([graph, predicate], _), (edges, tables))) in
            relations.into_iter().zip(encoded).enumerate()
        {
            let mut side = 0;
            let tables = tables.map(|(mut layout, words)| {
                sets.add(number as u32, side, Csr::new(&layout, &words).unwrap_or_default().starts());
                side += 1;
                layout.offset = sections.tables.len() as u64;
                sections.tables.extend(words);
                layout
            });
            sections.relations.push(Relation { graph, predicate, edges, tables });
            sections.by_predicate.push([predicate, number as u32]);
        }
        sections.by_predicate.sort_unstable();
        (sections.relation_sets, sections.sets_of_terms) = (sets.sets, sets.of_terms);

        let declared = self.named_graphs.iter().map(|id| mapped(&renumbered, *id));
        let graphs =
            sections.relations.iter().map(|relation| relation.graph).filter(|graph| *graph != NO_TERM);
        sections.named_graphs = graphs.chain(declared).collect();
        sections.named_graphs.sort_unstable();
        sections.named_graphs.dedup();

        let quads = sections.relations.iter().map(|relation| relation.edges).sum();
        Snapshot(Arc::new(SnapshotData {
            storage: Storage::Memory(Box::new(sections)),
            counts: SnapshotCounts { quads, terms: order.len() as u32, first_compared_by_value },
            prefixes: self.prefixes.into_iter().collect(),
        }))
    }
}

/// Translates a term number, and keeps [`NO_TERM`] as it is.
fn mapped(ids: &[Id], id: Id) -> Id {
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

/// Builds the [`RelationSet`]s of each term, as a subject and as an object. Relations must be added in the
/// order of their numbers.
struct SetBuilder {
    sets: Vec<RelationSet>,
    /// For each set, the last set that was made from it by adding a relation.
    last_grown: Vec<u32>,
    of_terms: Vec<[u32; 2]>,
}

impl SetBuilder {
    fn new(terms: usize) -> Self {
        Self { sets: vec![RelationSet::default()], last_grown: vec![0], of_terms: vec![[0; 2]; terms] }
    }

    fn add(&mut self, relation: u32, side: usize, terms: impl Iterator<Item = Id>) {
        for term in terms {
            let set = &mut self.of_terms[term as usize][side];
            let mut grown = self.last_grown[*set as usize];
            if grown == 0 || self.sets[grown as usize].relation != relation {
                grown = self.sets.len() as u32;
                self.sets.push(RelationSet { relation, rest: *set });
                self.last_grown.push(0);
                self.last_grown[*set as usize] = grown;
            }
            *set = grown;
        }
    }
}
