//! Sets and maps of terms that start sparse and turn dense, so a small search is cheap on any graph.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::graph::Id;

/// A set that remembers the order of its members, which makes it a queue as well.
#[derive(Default)]
pub(super) struct NodeSet {
    members: Vec<Id>,
    /// Used once there are too many members to go through, until `bits` is.
    sparse: FxHashSet<Id>,
    bits: Vec<u64>,
    largest: Id,
}

const SCANNED: usize = 8;
/// Clearing this many bits takes about as long as hashing one member.
const BITS_PER_MEMBER: usize = 4096;

impl NodeSet {
    pub fn members(&self) -> &[Id] {
        &self.members
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    #[inline]
    pub fn contains(&self, node: Id) -> bool {
        if !self.bits.is_empty() {
            self.bits.get(node as usize / 64).is_some_and(|word| word >> (node % 64) & 1 == 1)
        } else if self.members.len() <= SCANNED {
            self.members.contains(&node)
        } else {
            self.sparse.contains(&node)
        }
    }

    /// Whether it was new.
    pub fn insert(&mut self, node: Id) -> bool {
        let before = self.len();
        self.absorb(&mut [node]);
        self.len() > before
    }

    /// Inserts the nodes. It leaves them in disorder.
    #[inline]
    pub fn absorb(&mut self, nodes: &mut [Id]) {
        self.largest = nodes.iter().copied().fold(self.largest, Id::max);
        let (words, most) = (self.largest as usize / 64 + 1, self.len() + nodes.len());
        if self.bits.len() < words {
            if self.bits.is_empty() && (most <= SCANNED || most * BITS_PER_MEMBER < words * 64) {
                return self.absorb_sparse(nodes);
            }
            self.make_dense(words);
        }
        // No branch depends on whether a node is new, since nothing could predict that.
        let mut kept = 0;
        for index in 0..nodes.len() {
            let node = nodes[index];
            let word = &mut self.bits[node as usize / 64];
            nodes[kept] = node;
            kept += (!*word >> (node % 64) & 1) as usize;
            *word |= 1 << (node % 64);
        }
        self.members.extend_from_slice(&nodes[..kept]);
    }

    fn absorb_sparse(&mut self, nodes: &[Id]) {
        for &node in nodes {
            if self.members.len() > SCANNED {
                if self.sparse.insert(node) {
                    self.members.push(node);
                }
            } else if !self.members.contains(&node) {
                self.members.push(node);
                if self.members.len() > SCANNED {
                    self.sparse.extend(&self.members);
                }
            }
        }
    }

    #[cold]
    fn make_dense(&mut self, words: usize) {
        let was_sparse = self.bits.is_empty();
        self.bits.resize(words + words / 8, 0);
        if was_sparse {
            self.members.iter().for_each(|node| self.bits[*node as usize / 64] |= 1 << (node % 64));
            self.sparse = FxHashSet::default();
        }
    }

    /// Takes time in the number of members.
    pub fn clear(&mut self) {
        if self.bits.len() < 8 * self.members.len() {
            self.bits.fill(0);
        } else {
            self.members.iter().for_each(|node| self.bits[*node as usize / 64] = 0);
        }
        if !self.sparse.is_empty() {
            self.sparse.clear();
        }
        self.members.clear();
    }
}

/// A map from terms to numbers, in which 0 means absent.
#[derive(Default)]
pub(super) struct NodeMap {
    dense: Vec<u32>,
    /// The entries past the end of `dense`.
    sparse: FxHashMap<Id, u32>,
    largest: Id,
}

const SLOTS_PER_ENTRY: usize = 128;

impl NodeMap {
    #[inline]
    pub fn get(&self, node: Id) -> u32 {
        match self.dense.get(node as usize) {
            Some(value) => *value,
            None => self.sparse.get(&node).copied().unwrap_or(0),
        }
    }

    #[inline]
    pub fn set(&mut self, node: Id, value: u32) {
        match self.dense.get_mut(node as usize) {
            Some(slot) => *slot = value,
            None => self.set_sparse(node, value),
        }
    }

    fn set_sparse(&mut self, node: Id, value: u32) {
        self.sparse.insert(node, value);
        self.largest = self.largest.max(node);
        let length = self.largest as usize + 1;
        if self.sparse.len() > SCANNED && self.sparse.len() * SLOTS_PER_ENTRY > length - self.dense.len() {
            self.dense.resize(length + length / 4, 0);
            self.sparse.drain().for_each(|(node, value)| self.dense[node as usize] = value);
        }
    }

    /// A remembered truth value, worked out the first time.
    #[inline]
    pub fn verdict(&mut self, node: Id, decide: impl FnOnce() -> bool) -> bool {
        if self.get(node) == 0 {
            self.set(node, 1 + u32::from(decide()));
        }
        self.get(node) == 2
    }
}

/// Keeps the nodes that pass, with no branch on the outcome.
#[inline]
pub(super) fn retain(nodes: &mut Vec<Id>, mut passes: impl FnMut(Id) -> bool) {
    let mut kept = 0;
    for index in 0..nodes.len() {
        let node = nodes[index];
        nodes[kept] = node;
        kept += usize::from(passes(node));
    }
    nodes.truncate(kept);
}
