//! Sets and maps of integers that start as hash tables and turn into arrays as they fill.
//!
//! A search that visits ten nodes then costs ten nodes on any graph, and one that visits most of the graph
//! runs at the speed of an array. Adaptive containers of this kind are folklore; Roaring bitmaps (Chambi,
//! Lemire, Kaser and Godin, 2016) are the best known. Each operation takes amortised constant time. The array
//! is first made when it is at most a constant factor larger than the contents, and then grows with the
//! largest key.

use rustc_hash::{FxHashMap, FxHashSet};

/// A set that keeps its members in the order of insertion, so it also serves as the queue of a search.
#[derive(Default)]
pub(crate) struct NodeSet {
    members: Vec<u32>,
    /// Used from when there are too many members to scan until `dense` takes over.
    sparse: FxHashSet<u32>,
    /// A byte for each integer. With bits, the writes for neighbouring integers would wait for each other.
    dense: Vec<bool>,
    largest: u32,
}

/// Up to this many members, a linear scan is quicker than hashing.
const MAX_SCANNED: usize = 8;
/// Clearing this many bytes takes about as long as hashing one member.
const BYTES_PER_MEMBER: usize = 512;

impl NodeSet {
    #[inline]
    pub fn members(&self) -> &[u32] {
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
    pub fn contains(&self, node: u32) -> bool {
        match self.dense.get(node as usize) {
            Some(present) => *present,
            None if !self.dense.is_empty() => false,
            None if self.members.len() <= MAX_SCANNED => self.members.contains(&node),
            None => self.sparse.contains(&node),
        }
    }

    /// Adds a node, and returns whether it was new.
    pub fn insert(&mut self, node: u32) -> bool {
        let before = self.len();
        self.absorb(&[node]);
        self.len() > before
    }

    /// Adds the nodes. The new ones are appended to [`members`](Self::members), in their order.
    #[inline]
    pub fn absorb(&mut self, nodes: &[u32]) {
        let mut rest = nodes;
        while !rest.is_empty() {
            rest = self.absorb_dense(rest);
            if !rest.is_empty() && !self.make_room(rest) {
                return self.absorb_sparse(rest);
            }
        }
    }

    /// Inserts nodes until one lies past the end of `dense`, and returns those that are left.
    #[inline]
    fn absorb_dense<'n>(&mut self, nodes: &'n [u32]) -> &'n [u32] {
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

    /// Makes `dense` cover the nodes. Returns `false` if the set is still too small to be dense.
    fn make_room(&mut self, nodes: &[u32]) -> bool {
        self.largest = nodes.iter().copied().fold(self.largest, u32::max);
        let (length, most) = (self.largest as usize + 1, self.len() + nodes.len());
        if !self.dense.is_empty() {
            self.dense.resize(length.max(self.dense.len() * 3 / 2), false);
        } else if most <= MAX_SCANNED || most * BYTES_PER_MEMBER < length {
            return false;
        } else {
            self.dense = vec![false; length + length / 8];
            self.members.iter().for_each(|node| self.dense[*node as usize] = true);
            self.sparse = FxHashSet::default();
        }
        true
    }

    fn absorb_sparse(&mut self, nodes: &[u32]) {
        for &node in nodes {
            if self.members.len() > MAX_SCANNED {
                if self.sparse.insert(node) {
                    self.members.push(node);
                }
            } else if !self.members.contains(&node) {
                self.members.push(node);
                if self.members.len() > MAX_SCANNED {
                    self.sparse.extend(&self.members);
                }
            }
        }
    }

    /// Empties the set and keeps its memory. A dense set takes time in its members, whatever the size of its
    /// array.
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

/// A map from integers to integers, in which the value 0 means absent.
#[derive(Default)]
pub(crate) struct NodeMap {
    dense: Vec<u32>,
    /// The entries past the end of `dense`.
    sparse: FxHashMap<u32, u32>,
    largest: u32,
}

/// The array grows once it would have an entry for this many new slots.
const SLOTS_PER_ENTRY: usize = 128;

impl NodeMap {
    /// About how much memory it holds.
    pub fn bytes(&self) -> usize {
        4 * self.dense.len() + 9 * self.sparse.capacity()
    }

    #[inline]
    pub fn get(&self, node: u32) -> u32 {
        match self.dense.get(node as usize) {
            Some(value) => *value,
            None => self.sparse.get(&node).copied().unwrap_or(0),
        }
    }

    /// Writes the value of each of the nodes.
    #[inline(never)]
    pub fn get_each(&self, nodes: &[u32], values: &mut [u32]) {
        values.iter_mut().zip(nodes).for_each(|(value, node)| *value = self.get(*node));
    }

    #[inline]
    pub fn set(&mut self, node: u32, value: u32) {
        match self.dense.get_mut(node as usize) {
            Some(slot) => *slot = value,
            None => self.set_sparse(node, value),
        }
    }

    fn set_sparse(&mut self, node: u32, value: u32) {
        self.sparse.insert(node, value);
        self.largest = self.largest.max(node);
        let length = self.largest as usize + 1;
        if self.sparse.len() > MAX_SCANNED && self.sparse.len() * SLOTS_PER_ENTRY > length - self.dense.len()
        {
            self.dense.resize(length + length / 4, 0);
            self.sparse.drain().for_each(|(node, value)| self.dense[node as usize] = value);
        }
    }

    /// Uses the map as a cache of truth values: calls `decide` the first time that a node is asked for.
    #[inline]
    pub fn verdict(&mut self, node: u32, decide: impl FnOnce() -> bool) -> bool {
        if self.get(node) == 0 {
            self.set(node, 1 + u32::from(decide()));
        }
        self.get(node) == 2
    }
}

/// Like `Vec::retain`, but with no branch on the outcome, which a processor could not predict.
#[inline]
pub(crate) fn retain(nodes: &mut Vec<u32>, mut passes: impl FnMut(u32) -> bool) {
    let mut kept = 0;
    for index in 0..nodes.len() {
        let node = nodes[index];
        nodes[kept] = node;
        kept += usize::from(passes(node));
    }
    nodes.truncate(kept);
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::algo::testing::config;

    /// Keys below a bound. With a small one a container is soon dense, and with a large one it stays sparse.
    fn keys(most: usize) -> impl Strategy<Value = Vec<u32>> {
        prop::sample::select(vec![12_u32, 300, 20_000, 3_000_000])
            .prop_flat_map(move |end| vec(0..end, 0..most))
    }

    proptest! {
        #![proptest_config(config(256))]

        #[test]
        fn a_set_agrees_with_a_list(rounds in vec((prop_oneof![keys(8), keys(150)], prop::bool::weighted(0.2)), 1..6)) {
            let (mut set, mut list) = (NodeSet::default(), Vec::new());
            for (nodes, clear) in &rounds {
                if *clear {
                    set.clear();
                    list.clear();
                }
                set.absorb(nodes);
                for node in nodes {
                    if !list.contains(node) {
                        list.push(*node);
                    }
                }
                prop_assert_eq!(set.members(), &list);
                for node in rounds.iter().flat_map(|round| &round.0) {
                    prop_assert_eq!(set.contains(*node), list.contains(node));
                }
            }
            prop_assert_eq!(set.insert(7), !list.contains(&7));
        }

        #[test]
        fn a_map_agrees_with_a_tree(rounds in vec(keys(60), 1..4)) {
            let (mut map, mut tree) = (NodeMap::default(), BTreeMap::new());
            for (value, node) in (1..).zip(rounds.concat()) {
                prop_assert_eq!(map.get(node), tree.insert(node, value).unwrap_or(0));
                map.set(node, value);
            }
            prop_assert!(tree.iter().all(|(node, value)| map.get(*node) == *value));
        }

        #[test]
        fn retain_agrees_with_the_standard_one(mut nodes in keys(40)) {
            let mut expected = nodes.clone();
            expected.retain(|node| node % 3 == 0);
            retain(&mut nodes, |node| node % 3 == 0);
            prop_assert_eq!(nodes, expected);
        }
    }
}
