//! A directed graph as compressed sparse rows (CSR; Tinney and Walker, 1967): the sorted neighbours of all
//! nodes end to end, and the offset at which each node's row starts.
//!
//! A plain CSR has an offset for every node. One predicate often touches few of a dataset's nodes, so there
//! are three ways to find a row, chosen to keep the size linear in the edges alone:
//!
//! | kind | index | look-up |
//! |---|---|---|
//! | `DIRECT` | none: a row for each id from the first node to the last | O(1) |
//! | `RANKED` | a bitmap of the nodes that have a row, with ranks (Jacobson, 1989) | O(1) |
//! | `SORTED` | the nodes that have a row | O(log n), by binary search |
//!
//! A table is one run of `u32` words: index, offsets, targets. Snapshot files hold these words and the
//! [`Layout`] as they are, so neither may change. docs/snapshots.md specifies them. A table whose edges have
//! changed keeps its words, and is read through a [`Patch`]. A large one in a file is read through a [`Verifier`].

pub(crate) mod patch;
mod starts;
mod verify;

use std::rc::Rc;

use patch::Patch;
use starts::in_chunks;
pub(crate) use verify::Verifier;

const DIRECT: u32 = 0;
const RANKED: u32 = 1;
const SORTED: u32 = 2;

/// The header of a table: what is needed to split its words into index, offsets and targets.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Layout {
    /// Where its words start, if it shares an array with other tables.
    pub offset: u64,
    kind: u32,
    /// The lowest node with an edge.
    first: u32,
    /// The number of ids from that one to the highest.
    span: u32,
    /// The number of nodes with an edge.
    pub starts: u32,
}

impl Layout {
    /// For a table with so many edges at so many nodes, of which these are the lowest and the highest.
    pub fn new([first, last]: [u32; 2], starts: usize, edges: usize) -> Self {
        let span = last - first + 1;
        let kind = match span as usize {
            span if span <= 6 * edges => DIRECT,
            span if span <= 128 * starts => RANKED,
            _ => SORTED,
        };
        Self { offset: 0, kind, first, span, starts: starts as u32 }
    }

    /// Hands `put` the words that precede the targets. It needs the nodes with an edge, sorted, and their degrees.
    pub fn write_rows(
        &self,
        nodes: impl Iterator<Item = u32>,
        degrees: impl Iterator<Item = u32>,
        mut put: impl FnMut(u32),
    ) {
        let (mut nodes, mut offset) = (nodes.map(|node| node.wrapping_sub(self.first)).peekable(), 0_u32);
        if self.kind == SORTED {
            nodes.by_ref().for_each(|position| put(position.wrapping_add(self.first)));
        } else if self.kind == RANKED {
            let mut rank = 0;
            for block in 0..self.span.div_ceil(32) {
                let positions = std::iter::from_fn(|| nodes.next_if(|position| position / 32 == block));
                let bits = positions.fold(0_u32, |bits, position| bits | 1 << (position % 32));
                put(bits);
                put(if bits == 0 { 0 } else { rank });
                rank += bits.count_ones();
            }
        }
        put(0);
        let mut rows = 0;
        for degree in degrees {
            // Only `DIRECT` has nodes left, and empty rows between them.
            if let Some(position) = nodes.next() {
                (rows..position.min(self.span)).for_each(|_| put(offset));
                rows = position.saturating_add(1);
            }
            offset = offset.wrapping_add(degree);
            put(offset);
        }
        if self.starts == 0 {
            (1..self.lengths().1).for_each(|_| put(0));
        }
    }

    /// The lengths of the index and of the offsets.
    fn lengths(&self) -> (usize, usize) {
        let (span, starts) = (self.span as usize, self.starts as usize);
        match self.kind {
            DIRECT => (0, span + 1),
            RANKED => (2 * span.div_ceil(32), starts + 1),
            _ => (starts, starts + 1),
        }
    }

    /// The length of a table with so many edges.
    pub fn words(&self, edges: usize) -> usize {
        self.lengths().0 + self.lengths().1 + edges
    }
}

/// An edge as one number, so that edges sort by their source and then by their target.
pub(crate) fn packed(near: u32, far: u32) -> u64 {
    u64::from(near) << 32 | u64::from(far)
}

pub(crate) fn unpacked(edge: u64) -> (u32, u32) {
    ((edge >> 32) as u32, edge as u32)
}

/// Builds the table of [`packed`] edges, which are sorted, distinct, and fewer than 2³².
pub(crate) fn encode(edges: &[u64]) -> (Layout, Vec<u32>) {
    let rows = || edges.chunk_by(|a, b| a >> 32 == b >> 32).map(|row| (unpacked(row[0]).0, row.len() as u32));
    let near = |edge: Option<&u64>| edge.map_or(0, |edge| unpacked(*edge).0);
    let layout = Layout::new([near(edges.first()), near(edges.last())], rows().count(), edges.len());
    let mut words = Vec::with_capacity(layout.words(edges.len()));
    layout.write_rows(rows().map(|row| row.0), rows().map(|row| row.1), |word| words.push(word));
    words.extend(edges.iter().map(|edge| unpacked(*edge).1));
    (layout, words)
}

/// A table in borrowed words. If those are corrupt it gives wrong neighbours, but never panics.
#[derive(Clone, Copy, Default)]
pub(crate) struct Csr<'a> {
    kind: u32,
    first: u32,
    /// Whether each id from the first node to the last has exactly one neighbour, so that the offsets need no reading.
    is_column: bool,
    /// `RANKED`: for each 32 ids, a bit for each that has a row, and the first such row. `SORTED`: the nodes.
    index: &'a [u32],
    offsets: &'a [u32],
    targets: &'a [u32],
    patch: Option<&'a Patch>,
    verifier: Option<&'a dyn Verifier>,
}

/// The first of the [bounds](Csr::bounds_of_each) of a row that may be patched. The second is its node.
pub(crate) const PATCHED: u32 = u32::MAX;

impl<'a> Csr<'a> {
    /// `None` if the words are too few for the layout.
    pub fn new(layout: &Layout, words: &'a [u32]) -> Option<Self> {
        let (index, rest) = words.split_at_checked(layout.lengths().0)?;
        let (offsets, targets) = rest.split_at_checked(layout.lengths().1)?;
        let is_column = layout.starts == layout.span && layout.span as usize == targets.len();
        Some(Self {
            kind: layout.kind,
            first: layout.first,
            is_column,
            index,
            offsets,
            targets,
            ..Self::default()
        })
    }

    /// The table with the changes of a patch that was made for it.
    pub fn with_patch(self, patch: &'a Patch) -> Self {
        Self { patch: Some(patch), ..self }
    }

    pub fn is_patched(&self) -> bool {
        self.patch.is_some()
    }

    /// Where the neighbours of a node lie among the targets.
    #[inline(always)]
    fn bounds(&self, node: u32) -> (usize, usize) {
        let position = node.wrapping_sub(self.first) as usize;
        if self.kind == DIRECT {
            self.row(position)
        } else {
            self.indexed_row(node, position).map_or((0, 0), |row| self.row(row))
        }
    }

    #[inline]
    fn indexed_row(&self, node: u32, position: usize) -> Option<usize> {
        match self.kind {
            RANKED => match self.index.get(position / 32 * 2..position / 32 * 2 + 2) {
                Some(&[bits, rank]) if bits >> (position % 32) & 1 == 1 => {
                    Some(rank as usize + (bits & ((1 << (position % 32)) - 1)).count_ones() as usize)
                }
                _ => None,
            },
            _ => self.index.binary_search(&node).ok(),
        }
    }

    #[inline(always)]
    fn row(&self, row: usize) -> (usize, usize) {
        match self.offsets.get(row..row.wrapping_add(2)) {
            Some(&[start, end]) => (start as usize, end as usize),
            _ => (0, 0),
        }
    }

    #[inline(always)]
    fn stored_row(&self, node: u32) -> &'a [u32] {
        let (start, end) = self.bounds(node);
        self.targets.get(start..end).unwrap_or_default()
    }

    /// The neighbours of a node, sorted.
    #[inline(always)]
    pub fn of(&self, node: u32) -> &'a [u32] {
        let stored = if self.verifier.is_none() {
            self.stored_row(node)
        } else {
            self.verified_row(node).unwrap_or_default()
        };
        match self.patch {
            Some(patch) if patch.may_change(node) => patch.row(node, stored),
            _ => stored,
        }
    }

    /// Appends the neighbours of each of the nodes, in no particular order. It is the inner loop of a search.
    pub fn gather(&self, nodes: &[u32], found: &mut Vec<u32>) {
        if !self.has_intact_rows(nodes) {
            return;
        }
        let Some(patch) = self.patch else { return self.gather_stored(nodes, found) };
        for (last, others) in
            nodes.split_inclusive(|node| patch.may_change(*node)).filter_map(<[u32]>::split_last)
        {
            self.gather_stored(others, found);
            found.extend_from_slice(self.of(*last));
        }
    }

    fn gather_stored(&self, nodes: &[u32], found: &mut Vec<u32>) {
        const AT_ONCE: usize = 64;
        /// Most rows are short. Copying this many ids and dropping the excess takes no branch on the length.
        const WINDOW: usize = 4;
        if nodes.len() <= 4 {
            return nodes.iter().for_each(|node| found.extend_from_slice(self.stored_row(*node)));
        }
        let (mut rows, mut short) = ([(0, 0); AT_ONCE], [0; (AT_ONCE + 1) * WINDOW]);
        for some in nodes.chunks(AT_ONCE) {
            // All the look-ups come first, so that their cache misses overlap. Adjacent rows are merged.
            let (mut count, mut last) = (0, (0, 0));
            for &node in some {
                let (start, end) = self.bounds(node);
                let is_new = (start != end) & (start != last.1);
                rows[count % AT_ONCE] = last;
                count += usize::from(is_new & (last.0 != last.1));
                last = (if is_new { start } else { last.0 }, if start != end { end } else { last.1 });
            }
            let mut length = 0;
            for &(start, end) in rows[..count].iter().chain([&last]) {
                match self.targets.get(start..start + WINDOW) {
                    Some(window) if end.wrapping_sub(start) <= WINDOW => {
                        short[length..length + WINDOW].copy_from_slice(window);
                        length += end - start;
                    }
                    _ => found.extend_from_slice(self.targets.get(start..end).unwrap_or_default()),
                }
            }
            found.extend_from_slice(&short[..length]);
        }
    }

    /// Appends the only neighbour of each of the nodes, or `other` where there are none or several.
    pub fn append_only_neighbours(&self, nodes: &[u32], other: u32, found: &mut Vec<u32>) {
        let (Self { first, targets, .. }, before) = (*self, found.len());
        let only = |row: &[u32]| if let [only] = row { *only } else { other };
        if !self.has_intact_rows(nodes) {
            return found.resize(before + nodes.len(), other);
        } else if self.is_column {
            found.extend(
                nodes
                    .iter()
                    .map(move |node| *targets.get(node.wrapping_sub(first) as usize).unwrap_or(&other)),
            );
        } else {
            found.extend(nodes.iter().map(|node| only(self.stored_row(*node))));
        }
        self.for_each_patched(nodes, |place, node| found[before + place] = only(self.of(node)));
    }

    /// Calls `visit` with the position of each of the nodes whose row may be patched, and with that node.
    #[inline]
    fn for_each_patched(&self, nodes: &[u32], mut visit: impl FnMut(usize, u32)) {
        if let Some(patch) = self.patch {
            let patched = nodes.iter().enumerate().filter(|(_, node)| patch.may_change(**node));
            patched.for_each(|(place, node)| visit(place, *node));
        }
    }

    /// The stored neighbours of all nodes, end to end. Only those within bounds that were asked for are verified.
    #[inline]
    pub fn targets(&self) -> &'a [u32] {
        self.targets
    }

    /// Where the neighbours of each of the nodes lie among the [`targets`](Self::targets), or [`PATCHED`].
    pub fn bounds_of_each(&self, nodes: &[u32]) -> Vec<[u32; 2]> {
        let narrow = |(start, end): (usize, usize)| [start as u32, end as u32];
        let mut bounds: Vec<_> = match self.kind {
            _ if !self.has_intact_rows(nodes) => vec![[0; 2]; nodes.len()],
            DIRECT => {
                nodes.iter().map(|node| narrow(self.row(node.wrapping_sub(self.first) as usize))).collect()
            }
            _ => nodes.iter().map(|node| narrow(self.bounds(*node))).collect(),
        };
        self.for_each_patched(nodes, |place, node| bounds[place] = [PATCHED, node]);
        bounds
    }
}

/// Sorts [`packed`] edges. If their sources lie close together, it counts those, and then sorts each short row.
fn sort_edges(edges: &mut Vec<u64>) {
    let near = |edge: &u64| unpacked(*edge).0 as usize;
    let (first, last) =
        edges.iter().map(near).fold((usize::MAX, 0), |(low, high), node| (low.min(node), high.max(node)));
    if edges.is_sorted() || last - first > 2 * edges.len() {
        return edges.sort_unstable();
    }
    let (mut offsets, mut sorted) = (vec![0; last - first + 2], vec![0; edges.len()]);
    edges.iter().for_each(|edge| offsets[near(edge) - first + 1] += 1);
    (1..offsets.len()).for_each(|row| offsets[row] += offsets[row - 1]);
    for edge in edges.iter() {
        let next = &mut offsets[near(edge) - first];
        sorted[*next] = *edge;
        *next += 1;
    }
    sorted.chunk_by_mut(|a, b| near(a) == near(b)).for_each(<[u64]>::sort_unstable);
    *edges = sorted;
}

/// A table that owns its words.
pub(crate) struct OwnedCsr {
    pub layout: Layout,
    pub words: Vec<u32>,
    pub edges: usize,
}

impl OwnedCsr {
    /// Takes edges in any order, and drops repeats.
    pub fn new(edges: impl Iterator<Item = (u32, u32)>) -> Self {
        Self::of_packed(edges.map(|(near, far)| packed(near, far)).collect())
    }

    /// The same for [`packed`] edges.
    pub fn of_packed(mut edges: Vec<u64>) -> Self {
        sort_edges(&mut edges);
        edges.dedup();
        let (layout, words) = encode(&edges);
        Self { layout, words, edges: edges.len() }
    }

    /// The number of nodes with an edge.
    pub fn starts(&self) -> usize {
        self.layout.starts as usize
    }

    /// Those nodes, sorted.
    pub fn starts_of(self: Rc<Self>) -> impl Iterator<Item = u32> {
        in_chunks(move |position, some| self.table().append_some_starts(position, 1, some))
    }

    #[inline]
    pub fn table(&self) -> Csr<'_> {
        Csr::new(&self.layout, &self.words).unwrap_or_default()
    }

    #[inline(never)]
    pub fn of(&self, node: u32) -> &[u32] {
        self.table().of(node)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::algo::testing::config;

    /// Sources that lie so far apart give each of the three kinds.
    const STRIDES: [u32; 3] = [1, 40, 100_000];

    #[test]
    fn the_kind_follows_the_density() {
        let kind = |stride| OwnedCsr::new((0..30).map(|node| (node * stride, 0))).layout.kind;
        assert_eq!(STRIDES.map(kind), [DIRECT, RANKED, SORTED]);
    }

    proptest! {
        #![proptest_config(config(256))]

        #[test]
        fn a_table_agrees_with_a_list_of_edges(
            edges in vec((0..40_u32, 0..50_u32), 0..160),
            stride in prop::sample::select(STRIDES.to_vec()),
            asked in vec((0..42_u32, prop::bool::weighted(0.1)), 0..150),
        ) {
            let edges: Vec<_> = edges.into_iter().map(|(from, to)| (5 + from * stride, to)).collect();
            let asked: Vec<_> = asked.into_iter().map(|(node, off)| 5 + node * stride - u32::from(off)).collect();
            let (owned, edges) = (OwnedCsr::new(edges.iter().copied()), BTreeSet::from_iter(edges));
            let table = owned.table();
            let row = |node: u32| edges.iter().filter(move |edge| edge.0 == node).map(|edge| edge.1);
            prop_assert!(table.edges().eq(edges.iter().copied()));
            prop_assert!(asked.iter().all(|node| table.of(*node).iter().copied().eq(row(*node))));

            let mut starts = Vec::new();
            table.append_starts(&mut starts);
            prop_assert_eq!(starts.len(), owned.starts());
            prop_assert!(starts.into_iter().eq(BTreeSet::from_iter(edges.iter().map(|edge| edge.0))));

            let (mut gathered, mut expected) = (Vec::new(), Vec::from_iter(asked.iter().flat_map(|node| row(*node))));
            table.gather(&asked, &mut gathered);
            gathered.sort_unstable();
            expected.sort_unstable();
            prop_assert_eq!(gathered, expected);
        }

        #[test]
        fn corrupt_words_give_only_what_they_hold(
            (kind, first, span, starts) in (0..4_u32, 0..4_u32, 0..40_u32, 0..12_u32),
            words in vec(prop_oneof![4 => 0..40_u32, 1 => any::<u32>()], 0..90),
        ) {
            let table = Csr::new(&Layout { offset: 0, kind, first, span, starts }, &words).unwrap_or_default();
            let mut found: Vec<_> = table.edges().map(|edge| edge.1).collect();
            table.gather(&Vec::from_iter(0..70), &mut found);
            prop_assert!(found.iter().all(|node| words.contains(node)));
        }
    }
}
