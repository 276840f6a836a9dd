//! Sets and maps of terms that start sparse and turn dense, so a small search is cheap on any graph.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Id;

/// A set that remembers the order of its members, which makes it a queue as well.
#[derive(Default)]
pub(crate) struct NodeSet {
    members: Vec<Id>,
    /// Used once there are too many members to go through, until `dense` is.
    sparse: FxHashSet<Id>,
    /// A byte for each term. With bits, neighbouring terms would wait for each other's writes.
    dense: Vec<bool>,
    largest: Id,
}

const SCANNED: usize = 8;
/// Clearing this many bytes takes about as long as hashing one member.
const BYTES_PER_MEMBER: usize = 512;

impl NodeSet {
    #[inline]
    pub fn members(&self) -> &[Id] {
        &self.members
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.members.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    #[inline]
    pub fn contains(&self, node: Id) -> bool {
        match self.dense.get(node as usize) {
            Some(present) => *present,
            None if !self.dense.is_empty() => false,
            None if self.members.len() <= SCANNED => self.members.contains(&node),
            None => self.sparse.contains(&node),
        }
    }

    /// Whether it was new.
    pub fn insert(&mut self, node: Id) -> bool {
        let before = self.len();
        self.absorb(&[node]);
        self.len() > before
    }

    #[inline]
    pub fn absorb(&mut self, nodes: &[Id]) {
        let mut rest = nodes;
        while !rest.is_empty() {
            rest = self.absorb_dense(rest);
            if !rest.is_empty() && !self.make_room(rest) {
                return self.absorb_sparse(rest);
            }
        }
    }

    /// Inserts nodes until one lies past the end of `dense`, and gives those that are left.
    #[inline]
    fn absorb_dense<'n>(&mut self, nodes: &'n [Id]) -> &'n [Id] {
        const AT_ONCE: usize = 64;
        let mut new = [0; AT_ONCE];
        let dense = self.dense.as_mut_slice();
        for (number, some) in nodes.chunks(AT_ONCE).enumerate() {
            // No branch depends on whether a node is new, since nothing could predict that.
            let mut kept = 0;
            for (index, &node) in some.iter().enumerate() {
                let Some(present) = dense.get_mut(node as usize) else {
                    self.members.extend_from_slice(&new[..kept]);
                    return &nodes[number * AT_ONCE + index..];
                };
                new[kept % AT_ONCE] = node;
                kept += usize::from(!std::mem::replace(present, true));
            }
            match new[..kept] {
                [] => (),
                [only] => self.members.push(only),
                ref several => self.members.extend_from_slice(several),
            }
        }
        &[]
    }

    /// Makes `dense` cover the nodes, unless the set is too small to be dense.
    fn make_room(&mut self, nodes: &[Id]) -> bool {
        self.largest = nodes.iter().copied().fold(self.largest, Id::max);
        let (length, most) = (self.largest as usize + 1, self.len() + nodes.len());
        if !self.dense.is_empty() {
            self.dense.resize(length.max(self.dense.len() * 3 / 2), false);
        } else if most <= SCANNED || most * BYTES_PER_MEMBER < length {
            return false;
        } else {
            self.dense = vec![false; length + length / 8];
            self.members.iter().for_each(|node| self.dense[*node as usize] = true);
            self.sparse = FxHashSet::default();
        }
        true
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

    /// Takes time in the number of members.
    pub fn clear(&mut self) {
        if self.dense.is_empty() {
            self.sparse.clear();
        } else if self.dense.len() < 32 * self.members.len() {
            self.dense.fill(false);
        } else {
            self.members.iter().for_each(|node| self.dense[*node as usize] = false);
        }
        self.members.clear();
    }
}

/// A map from terms to numbers, in which 0 means absent.
#[derive(Default)]
pub(crate) struct NodeMap {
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
pub(crate) fn retain(nodes: &mut Vec<Id>, mut passes: impl FnMut(Id) -> bool) {
    let mut kept = 0;
    for index in 0..nodes.len() {
        let node = nodes[index];
        nodes[kept] = node;
        kept += usize::from(passes(node));
    }
    nodes.truncate(kept);
}
