//! The dictionary of a snapshot that is being built: it numbers the keys of terms in the order of their
//! arrival.
//!
//! Each term has an *entry*: the number of its key's head, and then its tail. At the end,
//! [`Dictionary::write`] puts the entries in their final order, and builds the hash table that a snapshot is
//! searched by.

use hashbrown::HashTable;
use rustc_hash::FxHashMap;

use super::key;
use super::view::Sections;
use crate::storage::Id;

/// Numbers above this are left for the terms of queries.
const MAX_TERMS: usize = 4_000_000_000;
/// An entry starts with its head's number in two bytes. Head 0 is empty, for when the others are used up.
const MAX_HEADS: usize = 1 << 16;

#[derive(Debug, thiserror::Error)]
#[error("a snapshot holds at most {MAX_TERMS} different terms")]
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

/// Whether a head and a tail together are this key.
pub(super) fn is_key([head, tail]: [&[u8]; 2], key: &[u8]) -> bool {
    key.split_at_checked(head.len()).is_some_and(|(start, rest)| rest == tail && start == head)
}

/// Byte strings, end to end.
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

    pub fn get(&self, index: usize) -> &[u8] {
        &self.bytes[self.offsets[index] as usize..self.offsets[index + 1] as usize]
    }

    pub fn push(&mut self, pieces: &[&[u8]]) {
        pieces.iter().for_each(|piece| self.bytes.extend_from_slice(piece));
        self.offsets.push(self.bytes.len() as u64);
    }
}

pub(super) struct Dictionary {
    heads: Strings,
    head_numbers: FxHashMap<Box<[u8]>, u16>,
    entries: Strings,
    /// Each term's hash and number.
    ids: HashTable<(u32, Id)>,
}

impl Default for Dictionary {
    fn default() -> Self {
        let mut heads = Strings::default();
        heads.push(&[]);
        Self { heads, head_numbers: FxHashMap::default(), entries: Strings::default(), ids: HashTable::new() }
    }
}

impl Dictionary {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// The head and the tail of a term's key.
    fn pieces(&self, id: Id) -> [&[u8]; 2] {
        let entry = self.entries.get(id as usize);
        [self.heads.get(u16::from_le_bytes([entry[0], entry[1]]).into()), &entry[2..]]
    }

    pub fn is_compared_by_value(&self, id: Id) -> bool {
        self.pieces(id)
            .iter()
            .find_map(|piece| piece.first())
            .is_some_and(|tag| key::is_compared_by_value(*tag))
    }

    /// The number of a key, which is new if the key is.
    pub fn intern(&mut self, key: &[u8], hash: u32) -> Result<Id, TooManyTerms> {
        let same = |&(other, id): &(u32, Id)| other == hash && is_key(self.pieces(id), key);
        if let Some(&(_, id)) = self.ids.find(widened(hash), same) {
            return Ok(id);
        }
        if self.len() == MAX_TERMS {
            return Err(TooManyTerms);
        }
        let (head, tail) = key.split_at(key::head_length(key));
        let (number, tail) = match self.head_numbers.get(head) {
            Some(&number) => (number, tail),
            None if self.heads.len() == MAX_HEADS => (0, key),
            None => {
                let number = self.heads.len() as u16;
                self.heads.push(&[head]);
                self.head_numbers.insert(head.into(), number);
                (number, tail)
            }
        };
        let id = self.len() as Id;
        self.entries.push(&[&number.to_le_bytes(), tail]);
        self.ids.insert_unique(widened(hash), (hash, id), |(hash, _)| widened(*hash));
        Ok(id)
    }

    /// Writes the terms in `order`. `renumbered` is the inverse of that order.
    pub fn write(self, order: &[Id], renumbered: &[Id], sections: &mut Sections) {
        let mut hashes = vec![0; order.len()];
        for (hash, id) in self.ids {
            hashes[renumbered[id as usize] as usize] = hash;
        }
        let mut slots = vec![0; (order.len() * 3 / 2 + 1).min(u32::MAX as usize)];
        for (id, hash) in hashes.into_iter().enumerate() {
            let mut slot = first_slot(hash, slots.len());
            while slots[slot] != 0 {
                slot = if slot + 1 == slots.len() { 0 } else { slot + 1 };
            }
            slots[slot] = id as Id + 1;
        }
        let mut entries = Strings::default();
        entries.bytes.reserve_exact(self.entries.bytes.len());
        entries.offsets.reserve_exact(order.len());
        order.iter().for_each(|id| entries.push(&[self.entries.get(*id as usize)]));
        (sections.heads, sections.head_offsets) = (self.heads.bytes, self.heads.offsets);
        (sections.entries, sections.entry_offsets) = (entries.bytes, entries.offsets);
        sections.slots = slots;
    }
}
