//! The dictionary of a snapshot that is being built, or of the terms that updates have added to one. It numbers
//! their keys in the order of their arrival.
//!
//! Each term has an *entry*: the number of its key's head, and then its tail. At the end,
//! [`Dictionary::write`] puts the entries in their final order, and builds the hash table that a snapshot is
//! searched by.

use rustc_hash::FxHashMap;

use super::key;
use super::view::Sections;
use crate::algo::csr::{packed, unpacked};
use crate::storage::Id;

/// Numbers above this are left for the terms of queries.
pub(super) const MAX_TERMS: usize = 4_000_000_000;
/// An entry starts with its head's number in two bytes. Head 0 is empty, for when the others are used up.
const MAX_HEADS: usize = 1 << 16;
/// The heads stay in memory however large the data is, and are read whole when a file is opened.
const MAX_BYTES_OF_HEADS: usize = 1 << 22;

#[derive(Debug, thiserror::Error)]
#[error(
    "a snapshot holds at most {MAX_TERMS} different terms, and as many quads with one graph and predicate"
)]
pub(crate) struct TooManyTerms;

/// The hash of a key. It is part of the file format, so it must never change.
pub(super) fn hash(key: &[u8]) -> u32 {
    xxhash_rust::xxh3::xxh3_64(key) as u32
}

/// Spreads that hash over the 64 bits that hashbrown expects.
pub(crate) fn widened(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

/// The slot at which the search for a hash starts.
pub(super) fn first_slot(hash: u32, slots: usize) -> usize {
    ((u64::from(hash) * slots as u64) >> 32) as usize
}

/// The first slot that holds 0, from that of a hash on. The table must have one.
#[inline]
fn free_slot<T: Default + PartialEq>(slots: &mut [T], hash: u32) -> &mut T {
    let mut slot = first_slot(hash, slots.len());
    while slots[slot] != T::default() {
        slot = if slot + 1 == slots.len() { 0 } else { slot + 1 };
    }
    &mut slots[slot]
}

/// The size of the hash table for so many terms.
pub(super) fn slot_count(terms: usize) -> usize {
    (terms * 3 / 2 + 1).min(u32::MAX as usize)
}

/// Whether a head and a tail together are this key.
pub(super) fn is_key([head, tail]: [&[u8]; 2], key: &[u8]) -> bool {
    key.split_at_checked(head.len()).is_some_and(|(start, rest)| rest == tail && start == head)
}

/// Byte strings, end to end.
#[derive(Clone)]
pub(super) struct Strings {
    pub bytes: Vec<u8>,
    /// Where each starts, and where the last ends.
    pub offsets: Vec<u64>,
}

impl Default for Strings {
    fn default() -> Self {
        Self { bytes: Vec::new(), offsets: vec![0] }
    }
}

impl Strings {
    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        &self.bytes[self.offsets[index] as usize..self.offsets[index + 1] as usize]
    }

    /// Visits these strings. It looks up many at a time, so that their cache misses overlap.
    pub fn visit(&self, indexes: &[Id], mut visit: impl FnMut(&[u8])) {
        for some in indexes.chunks(64) {
            let strings = Vec::from_iter(some.iter().map(|index| self.get(*index as usize)));
            std::hint::black_box(strings.iter().fold(0, |all, string| all ^ string.first().unwrap_or(&0)));
            strings.into_iter().for_each(&mut visit);
        }
    }

    #[inline]
    pub fn push(&mut self, pieces: &[&[u8]]) {
        pieces.iter().for_each(|piece| self.bytes.extend_from_slice(piece));
        self.offsets.push(self.bytes.len() as u64);
    }
}

#[derive(Clone)]
pub(super) struct Dictionary {
    pub heads: Strings,
    head_numbers: FxHashMap<Box<[u8]>, u16>,
    pub entries: Strings,
    /// A hash table with linear probing, whose reads can be started ahead. A slot holds a term's hash and its number
    /// plus one, [`packed`], or 0.
    slots: Vec<u64>,
}

impl Default for Dictionary {
    fn default() -> Self {
        let mut heads = Strings::default();
        heads.push(&[]);
        Self { heads, head_numbers: FxHashMap::default(), entries: Strings::default(), slots: Vec::new() }
    }
}

impl Dictionary {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// The head and the tail of a term's key.
    #[inline]
    pub fn pieces(&self, id: Id) -> [&[u8]; 2] {
        let entry = self.entries.get(id as usize);
        [self.heads.get(u16::from_le_bytes([entry[0], entry[1]]).into()), &entry[2..]]
    }

    /// The [class](key::class) of a term.
    pub fn class(&self, id: Id) -> u8 {
        self.pieces(id).iter().find_map(|piece| piece.first()).map_or(0, |tag| key::class(*tag))
    }

    /// Forgets the terms. The heads stay, so a key has the same entry when it comes again.
    pub fn clear(&mut self) {
        (self.entries, self.slots) = Default::default();
    }

    /// The hash and the number of each term, nearly in the order of the hashes.
    pub fn hashes(&self) -> impl Iterator<Item = (u32, Id)> {
        self.slots.iter().filter(|slot| **slot != 0).map(|slot| unpacked(slot - 1))
    }

    /// The terms that have a hash.
    #[inline]
    fn with_hash(&self, hash: u32) -> impl Iterator<Item = Id> {
        let (before, after) = self.slots.split_at(first_slot(hash, self.slots.len()));
        let terms = after.iter().chain(before).take_while(|slot| **slot != 0).map(|slot| unpacked(slot - 1));
        terms.filter(move |(other, _)| *other == hash).map(|(_, id)| id)
    }

    #[inline]
    pub fn find(&self, key: &[u8], hash: u32) -> Option<Id> {
        self.with_hash(hash).find(|id| is_key(self.pieces(*id), key))
    }

    /// Brings what a look-up of these hashes reads into the processor's cache. Its loops are so short that many misses
    /// overlap.
    pub fn prefetch(&self, hashes: &[u32]) {
        let slots = hashes.iter().filter_map(|hash| self.slots.get(first_slot(*hash, self.slots.len())));
        std::hint::black_box(slots.fold(0, |all, slot| all ^ slot));
        let terms = Vec::from_iter(hashes.iter().filter_map(|hash| self.with_hash(*hash).next()));
        let offsets = || terms.iter().map(|id| self.entries.offsets[*id as usize]);
        std::hint::black_box(offsets().fold(0, |all, offset| all ^ offset));
        std::hint::black_box(offsets().fold(0, |all, offset| all ^ self.entries.bytes[offset as usize]));
    }

    /// The number of a key, which is new if the key is.
    pub fn intern(&mut self, key: &[u8], hash: u32) -> Result<Id, TooManyTerms> {
        if let Some(id) = self.find(key, hash) {
            return Ok(id);
        }
        if self.len() == MAX_TERMS {
            return Err(TooManyTerms);
        }
        let (head, tail) = key.split_at(key::head_length(key));
        let (number, tail) = match self.head_numbers.get(head) {
            Some(&number) => (number, tail),
            None if self.heads.len() == MAX_HEADS
                || self.heads.bytes.len() + head.len() > MAX_BYTES_OF_HEADS =>
            {
                (0, key)
            }
            None => {
                let number = self.heads.len() as u16;
                self.heads.push(&[head]);
                self.head_numbers.insert(head.into(), number);
                (number, tail)
            }
        };
        let id = self.len() as Id;
        self.entries.push(&[&number.to_le_bytes(), tail]);
        if 8 * self.len() > 5 * self.slots.len() && self.slots.len() < u32::MAX as usize {
            let mut slots = vec![0; (2 * self.slots.len()).clamp(16, u32::MAX as usize)];
            self.hashes().for_each(|(hash, id)| *free_slot(&mut slots, hash) = packed(hash, id + 1));
            self.slots = slots;
        }
        *free_slot(&mut self.slots, hash) = packed(hash, id + 1);
        Ok(id)
    }

    /// Writes the terms in `order`. `renumbered` is the inverse of that order.
    pub fn write(self, order: &[Id], renumbered: &[Id], sections: &mut Sections) {
        let mut slots = vec![0; slot_count(order.len())];
        let mut terms = self.hashes();
        while let some @ [_, ..] = &Vec::from_iter(terms.by_ref().take(256))[..] {
            // The look-ups come first, so that their cache misses overlap.
            let numbers = Vec::from_iter(some.iter().map(|(_, id)| renumbered[*id as usize]));
            some.iter()
                .zip(numbers)
                .for_each(|((hash, _), number)| *free_slot(&mut slots, *hash) = number + 1);
        }
        drop(terms);
        drop(self.slots);
        let mut entries = Strings::default();
        entries.bytes.reserve_exact(self.entries.bytes.len());
        entries.offsets.reserve_exact(order.len());
        self.entries.visit(order, |entry| entries.push(&[entry]));
        (sections.heads, sections.head_offsets) = (self.heads.bytes, self.heads.offsets);
        (sections.entries, sections.entry_offsets) = (entries.bytes, entries.offsets);
        sections.slots = slots;
    }
}
