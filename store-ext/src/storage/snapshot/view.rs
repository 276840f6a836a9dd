//! The arrays of a snapshot, and the look-ups in them.
//!
//! [`Sections`] owns the arrays, and [`SnapshotView`] borrows them from there or from a mapped file. A view
//! verifies the checksums of the blocks that it reads, and a look-up returns `None` if what it reads is
//! damaged.

use std::ops::Range;

use bytemuck::{Pod, Zeroable, cast_slice};

use super::SnapshotCounts;
use super::dictionary::{first_slot, is_key};
use super::file::Mapped;
use super::index::{Index, IndexTables};
use crate::algo::csr::{Csr, Layout};
use crate::path::Direction;
use crate::storage::Id;

/// The triples that share a graph and a predicate.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Relation {
    pub graph: Id,
    pub predicate: Id,
    pub edges: u64,
    /// Forward, then backward.
    pub tables: [Layout; 2],
}

/// A set of relations as a linked list: its highest relation, and the number of the set of the others.
///
/// Set 0 is empty. Nodes with the same relations share a set.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct RelationSet {
    pub relation: u32,
    pub rest: u32,
}

/// A table of more words than this is verified row by row. Any other is verified whole, which makes reading it quicker.
const LARGE_TABLE: usize = if cfg!(test) { 0 } else { 1 << 23 };

/// Ends the text of an index's path. It never occurs in UTF-8.
pub(super) const END_OF_PATH: u8 = 0xFF;

impl Relation {
    /// One with no edges.
    pub fn empty([graph, predicate]: [Id; 2]) -> Self {
        Self { graph, predicate, ..Self::zeroed() }
    }

    pub fn name(&self) -> [Id; 2] {
        [self.graph, self.predicate]
    }
}

/// Declares the arrays once, in the order that they have in a file.
macro_rules! sections {
    ($($(#[$doc:meta])* $name:ident: $item:ty,)*) => {
        pub(super) const SECTIONS: usize = [$(stringify!($name)),*].len();

        #[derive(Default)]
        pub(super) struct Sections { $($(#[$doc])* pub $name: Vec<$item>,)* }

        impl Sections {
            pub fn as_bytes(&self) -> [&[u8]; SECTIONS] {
                [$(cast_slice(&self.$name)),*]
            }
        }

        #[derive(Clone, Copy)]
        pub(super) struct SnapshotView<'a> {
            pub counts: SnapshotCounts,
            file: Option<&'a Mapped>,
            $($name: &'a [$item],)*
        }

        impl<'a> SnapshotView<'a> {
            pub fn new([$($name),*]: [&'a [u8]; SECTIONS], counts: SnapshotCounts, file: Option<&'a Mapped>) -> Self {
                Self { counts, file, $($name: bytemuck::try_cast_slice($name).unwrap_or_default(),)* }
            }
        }
    };
}

sections! {
    heads: u8,
    head_offsets: u64,
    /// For each term, the number of its head and the rest of its key.
    entries: u8,
    entry_offsets: u64,
    /// A hash table with linear probing. A slot holds a term's number plus one, or 0.
    slots: u32,
    /// Sorted by graph, then by predicate.
    relations: Relation,
    /// Pairs of a predicate and a relation's number, sorted.
    by_predicate: [u32; 2],
    tables: u32,
    relation_sets: RelationSet,
    /// For each term, the set of the relations in which it is a subject, and an object.
    sets_of_terms: [u32; 2],
    /// Sorted. A named graph may be empty.
    named_graphs: Id,
    /// The pairs of each indexed path. Their graphs and predicates are not used.
    indexes: Relation,
    /// The text of each index's path, and [`END_OF_PATH`].
    index_paths: u8,
}

impl<'a> SnapshotView<'a> {
    /// A part of an array, if it is in range and its checksums match.
    #[inline]
    fn read<T: Pod>(&self, array: &'a [T], range: Range<usize>) -> Option<&'a [T]> {
        array.get(range).filter(|items| self.file.is_none_or(|file| file.is_intact(cast_slice(items))))
    }

    #[inline]
    fn item<T: Pod>(&self, array: &'a [T], index: usize) -> Option<&'a T> {
        self.read(array, index..index + 1)?.first()
    }

    #[inline(always)]
    fn string(&self, bytes: &'a [u8], offsets: &'a [u64], index: usize) -> Option<&'a [u8]> {
        let bounds = self.read(offsets, index..index + 2)?;
        self.read(bytes, bounds[0] as usize..bounds[1] as usize)
    }

    /// The range of a sorted array in which `key` gives `wanted`.
    fn equal_range<T: Pod, K: Ord>(
        &self,
        array: &'a [T],
        key: impl Fn(&T) -> K,
        wanted: K,
    ) -> Option<Range<usize>> {
        let bound = |mut low: usize, before: &dyn Fn(&K) -> bool| {
            let mut high = array.len();
            while low < high {
                let middle = low.midpoint(high);
                if before(&key(self.item(array, middle)?)) { low = middle + 1 } else { high = middle }
            }
            Some(low)
        };
        let start = bound(0, &|key| *key < wanted)?;
        Some(start..bound(start, &|key| *key <= wanted)?)
    }

    /// Verifies the heads, which are small and needed for every term.
    pub fn has_intact_heads(&self) -> bool {
        self.read(self.heads, 0..self.heads.len())
            .and(self.read(self.head_offsets, 0..self.head_offsets.len()))
            .is_some()
    }

    /// Brings the keys of these terms into the processor's cache. Its loops are so short that many misses overlap.
    pub fn prefetch_keys(&self, terms: &[Id]) {
        let offsets =
            || terms.iter().map(|term| self.entry_offsets.get(*term as usize).copied().unwrap_or(0));
        std::hint::black_box(offsets().fold(0, |all, offset| all ^ offset));
        std::hint::black_box(
            offsets().fold(0, |all, offset| all ^ self.entries.get(offset as usize).copied().unwrap_or(0)),
        );
    }

    /// The head and the tail of a term's key.
    #[inline(always)]
    pub fn key(&self, id: Id) -> Option<[&'a [u8]; 2]> {
        let (head, tail) = self.string(self.entries, self.entry_offsets, id as usize)?.split_first_chunk()?;
        // The heads were checked when the file was opened.
        let bounds = self.head_offsets.get(u16::from_le_bytes(*head).into()..)?.first_chunk::<2>()?;
        Some([self.heads.get(bounds[0] as usize..bounds[1] as usize)?, tail])
    }

    /// The number of the term with this key, or `Some(None)` if it is not in the data. That number would be at least
    /// `lowest`, so the keys of lower ones are not read.
    #[inline]
    pub fn find_from(&self, lowest: Id, key: &[u8], hash: u32) -> Option<Option<Id>> {
        let start = first_slot(hash, self.slots.len());
        for slot in (start..self.slots.len()).chain(0..start) {
            match self.item(self.slots, slot)?.checked_sub(1) {
                Some(id) if id < lowest || !is_key(self.key(id)?, key) => (),
                found => return Some(found),
            }
        }
        None
    }

    /// Brings what [`find_from`](Self::find_from) will read for these hashes into the processor's cache.
    pub fn prefetch_slots(&self, lowest: Id, hashes: &[u32]) {
        const PROBES: usize = 4;
        let slots = |hash: &u32| self.slots.get(first_slot(*hash, self.slots.len())..).unwrap_or_default();
        std::hint::black_box(
            hashes.iter().fold(0, |all, hash| all ^ slots(hash).first().copied().unwrap_or(0)),
        );
        let terms = hashes
            .iter()
            .flat_map(|hash| slots(hash).iter().take(PROBES).map_while(|slot| slot.checked_sub(1)));
        let terms: Vec<_> = terms.filter(|term| *term >= lowest).collect();
        self.prefetch_keys(&terms);
        let last_byte = |term: &Id| {
            self.entries.get(self.entry_offsets.get(*term as usize + 1)?.wrapping_sub(1) as usize)
        };
        std::hint::black_box(terms.iter().filter_map(last_byte).fold(0, |all, byte| all ^ byte));
    }

    pub fn relation_count(&self) -> usize {
        self.relations.len()
    }

    pub fn relations(&self) -> Option<&'a [Relation]> {
        self.read(self.relations, 0..self.relations.len())
    }

    pub fn relations_in(&self, graph: Id) -> Option<&'a [Relation]> {
        self.read(self.relations, self.equal_range(self.relations, |relation| relation.graph, graph)?)
    }

    /// The one relation with this graph and predicate, or none.
    pub fn relations_at(&self, name: [Id; 2]) -> Option<&'a [Relation]> {
        self.read(self.relations, self.equal_range(self.relations, Relation::name, name)?)
    }

    pub fn relations_of(&self, predicate: Id) -> Option<Vec<&'a Relation>> {
        let range = self.equal_range(self.by_predicate, |pair| pair[0], predicate)?;
        self.read(self.by_predicate, range)?
            .iter()
            .map(|pair| self.item(self.relations, pair[1] as usize))
            .collect()
    }

    /// Calls `visit` for each relation in which a term has an edge in this direction, until it returns
    /// `false`.
    #[inline]
    pub fn visit_relations(
        &self,
        term: Id,
        direction: Direction,
        mut visit: impl FnMut(&'a Relation) -> bool,
    ) -> Option<()> {
        if term >= self.counts.terms {
            return Some(());
        }
        let mut number = self.item(self.sets_of_terms, term as usize)?[direction as usize];
        while number != 0 {
            let set = self.item(self.relation_sets, number as usize).filter(|set| set.rest < number)?;
            if !visit(self.item(self.relations, set.relation as usize)?) {
                break;
            }
            number = set.rest;
        }
        Some(())
    }

    pub fn indexes(&self) -> Option<Vec<Index>> {
        let texts =
            self.read(self.index_paths, 0..self.index_paths.len())?.split(|byte| *byte == END_OF_PATH);
        let indexes = texts.zip(self.read(self.indexes, 0..self.indexes.len())?).map(|(text, relation)| {
            Some(Index { path: str::from_utf8(text).ok()?.into(), tables: IndexTables::Stored(*relation) })
        });
        indexes.collect()
    }

    /// A table whose checksums are not verified yet, and its words.
    fn unverified_table(&self, relation: &Relation, direction: Direction) -> Option<(Csr<'a>, &'a [u32])> {
        if relation.edges == 0 {
            return Some(Default::default());
        }
        let layout = &relation.tables[direction as usize];
        let start = usize::try_from(layout.offset).ok()?;
        let end = start.checked_add(layout.words(u32::try_from(relation.edges).ok()? as usize))?;
        let words = self.tables.get(start..end)?;
        Some((Csr::new(layout, words)?, words))
    }

    fn is_intact(&self, words: &[u32]) -> bool {
        self.file.is_none_or(|file| file.is_intact(cast_slice(words)))
    }

    pub fn table(&self, relation: &Relation, direction: Direction) -> Option<Csr<'a>> {
        let (table, words) = self.unverified_table(relation, direction)?;
        match self.file {
            Some(file) if words.len() > LARGE_TABLE => Some(table.with_verifier(file)),
            _ => self.is_intact(words).then_some(table),
        }
    }

    /// The length of a row. It verifies only what it reads, so it does not take longer in a large table.
    pub fn degree(&self, relation: &Relation, direction: Direction, node: Id) -> Option<usize> {
        Some(
            self.unverified_table(relation, direction)?
                .0
                .checked_row(node, |words| self.is_intact(words))?
                .len(),
        )
    }

    /// The same for whether there is an edge.
    pub fn has_edge(&self, relation: &Relation, subject: Id, object: Id) -> Option<bool> {
        let (table, _) = self.unverified_table(relation, Direction::Forward)?;
        let row = table.checked_row(subject, |words| self.is_intact(words))?;
        Some(!self.equal_range(row, |other| *other, object)?.is_empty())
    }

    pub fn named_graphs(&self) -> Option<&'a [Id]> {
        self.read(self.named_graphs, 0..self.named_graphs.len())
    }

    pub fn has_named_graph(&self, graph: Id) -> Option<bool> {
        Some(!self.equal_range(self.named_graphs, |name| *name, graph)?.is_empty())
    }
}
