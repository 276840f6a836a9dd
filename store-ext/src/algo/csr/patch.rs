//! [`Patch`]: edges added to a CSR table and removed from it, without a copy of the table (a differential file;
//! Severance and Lohman, 1976).
//!
//! A bitmap tells most nodes from those whose rows have changed. A changed row is merged when it is first read, so a
//! patch takes time and memory in its changes and in the rows that are used.

use std::ops::Range;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use super::unpacked;

/// The size of the bitmap. So about one in this many other nodes is looked up in vain.
const BITS_PER_ROW: usize = 256;

/// A [packed](super::packed) edge, and whether it is added or removed.
pub(crate) type EdgeChange = (u64, bool);

/// The changes to one table.
pub(crate) struct Patch {
    /// A bit for each changed node, modulo its length, which is a power of two.
    bitmap: Box<[u64]>,
    changes: Vec<EdgeChange>,
    rows: FxHashMap<u32, PatchedRow>,
    /// The nodes that get their first edge (`true`) or lose their last, sorted.
    starts: Vec<(u32, bool)>,
}

struct PatchedRow {
    changes: Range<usize>,
    merged: OnceLock<Box<[u32]>>,
}

/// The added edges, less the removed ones.
pub(crate) fn growth(changes: &[EdgeChange]) -> isize {
    changes.iter().map(|(_, is_added)| if *is_added { 1 } else { -1 }).sum()
}

impl Patch {
    /// The changes are sorted, and only remove edges that the table has and add others. `degree` gives the length of
    /// a stored row, if that can be read.
    pub fn new(changes: Vec<EdgeChange>, degree: impl Fn(u32) -> Option<usize>) -> Option<Self> {
        let by_node = || changes.chunk_by(|a, b| a.0 >> 32 == b.0 >> 32);
        let count = by_node().count();
        let mut bitmap = vec![0; (count * BITS_PER_ROW / 64).next_power_of_two()].into_boxed_slice();
        let (mut rows, mut starts, mut end) = (FxHashMap::default(), Vec::new(), 0);
        rows.reserve(count);
        for row in by_node() {
            let node = unpacked(row[0].0).0;
            let (before, word) = (degree(node)?, node as usize / 64 % bitmap.len());
            if (before == 0) != (before.saturating_add_signed(growth(row)) == 0) {
                starts.push((node, before == 0));
            }
            bitmap[word] |= 1 << (node % 64);
            rows.insert(node, PatchedRow { changes: end..end + row.len(), merged: OnceLock::new() });
            end += row.len();
        }
        Some(Self { bitmap, changes, rows, starts })
    }

    /// How many more nodes have an edge.
    pub fn growth_of_starts(&self) -> isize {
        self.starts.iter().map(|(_, is_added)| if *is_added { 1 } else { -1 }).sum()
    }

    /// `false` if the node's row is surely as it is stored.
    #[inline(always)]
    pub fn may_change(&self, node: u32) -> bool {
        let word = self.bitmap.get((node as usize / 64) & self.bitmap.len().wrapping_sub(1));
        word.is_some_and(|word| word >> (node % 64) & 1 == 1)
    }

    /// The neighbours of a node, from its stored row.
    #[inline(never)]
    pub fn row<'a>(&'a self, node: u32, stored: &'a [u32]) -> &'a [u32] {
        let Some(row) = self.rows.get(&node) else { return stored };
        row.merged.get_or_init(|| {
            let changes = &self.changes[row.changes.clone()];
            let mut merged = Vec::with_capacity(stored.len().saturating_add_signed(growth(changes)));
            merge(stored, changes.iter().map(|(edge, is_added)| (unpacked(*edge).1, *is_added)), &mut merged);
            merged.into()
        })
    }

    /// `found[from..]` holds the nodes of a range that have a stored row. Makes it those that have a neighbour.
    pub fn mend_starts(&self, nodes: Range<u64>, found: &mut Vec<u32>, from: usize) {
        let place = |bound: u64| self.starts.partition_point(|(node, _)| u64::from(*node) < bound);
        if let Some(changes @ [_, ..]) = self.starts.get(place(nodes.start)..place(nodes.end)) {
            let stored = found.split_off(from);
            merge(&stored, changes.iter().copied(), found);
        }
    }
}

/// Appends a sorted list, with sorted items added to it (`true`) and removed from it.
fn merge(mut list: &[u32], changes: impl Iterator<Item = (u32, bool)>, merged: &mut Vec<u32>) {
    for (item, is_added) in changes {
        let (before, rest) = list.split_at(list.partition_point(|other| *other < item));
        merged.extend_from_slice(before);
        merged.extend(is_added.then_some(item));
        list = rest.strip_prefix(&[item]).unwrap_or(rest);
    }
    merged.extend_from_slice(list);
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::{btree_set, vec};
    use proptest::prelude::*;

    use super::*;
    use crate::algo::csr::{OwnedCsr, PATCHED, packed};

    proptest! {
        #![proptest_config(crate::algo::testing::config(400))]

        #[test]
        fn a_patched_table_is_one_that_is_built_anew(
            stored in prop_oneof![btree_set((10..90_u32, 0..3_u32), 0..150), Just((10..90).map(|node| (node, 0)).collect())],
            toggled in btree_set((0..130_u32, 0..3_u32), 0..150),
            stride in prop::sample::select(vec![1, 40, 5000]),
            asked in vec(0..135_u32, 0..150),
            wanted in 1..70_usize,
        ) {
            let spread = |edges: BTreeSet<(u32, u32)>| BTreeSet::from_iter(edges.into_iter().map(|(from, to)| (from * stride, to)));
            let (stored, toggled) = (spread(stored), spread(toggled));
            let asked: Vec<_> = asked.into_iter().map(|node| node * stride).collect();
            let (base, built) = (OwnedCsr::new(stored.iter().copied()), OwnedCsr::new((&stored ^ &toggled).into_iter()));
            let changes = toggled.iter().map(|edge| (packed(edge.0, edge.1), !stored.contains(edge))).collect();
            let patch = Patch::new(changes, |node| base.table().checked_row(node, |_| true).map(<[u32]>::len)).unwrap();
            let (patched, expected) = (base.table().with_patch(&patch), built.table());

            prop_assert!(patched.edges().eq(expected.edges()));
            prop_assert_eq!(base.starts() as isize + patch.growth_of_starts(), built.starts() as isize);
            prop_assert!(patched.sample_starts(9).iter().all(|node| !expected.of(*node).is_empty()));
            let [found, expected] = [patched, expected].map(|table| {
                let (mut gathered, mut only, mut starts, mut position) = (Vec::new(), vec![7], Vec::new(), Some(0));
                table.gather(&asked, &mut gathered);
                gathered.sort_unstable();
                table.append_only_neighbours(&asked, 9, &mut only);
                while let Some(next) = position {
                    position = table.append_some_starts(next, wanted, &mut starts);
                }
                let row = |[start, end]: [u32; 2]| {
                    if start == PATCHED { table.of(end) } else { &table.targets()[start as usize..end as usize] }
                };
                (gathered, only, starts, Vec::from_iter(table.bounds_of_each(&asked).into_iter().map(row)))
            });
            prop_assert_eq!(found, expected);
        }
    }
}
