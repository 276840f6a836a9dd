//! The edges of one predicate in one direction, as compressed sparse rows.
//!
//! A table finds a node's row in one of three ways, chosen so that its size grows with its edges alone.

use crate::storage::Id;

const DIRECT: u32 = 0;
const RANKED: u32 = 1;
const SORTED: u32 = 2;

/// Where a table lies among the words of a snapshot, and how it is laid out.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Layout {
    pub offset: u64,
    kind: u32,
    /// The lowest node with an edge.
    first: Id,
    /// The number of ids from that one to the highest.
    span: u32,
    pub starts: u32,
}

impl Layout {
    /// The lengths of the index and of the row offsets.
    fn lengths(&self) -> (usize, usize) {
        let (span, starts) = (self.span as usize, self.starts as usize);
        match self.kind {
            DIRECT => (0, span + 1),
            RANKED => (2 * span.div_ceil(32), starts + 1),
            _ => (starts, starts + 1),
        }
    }

    pub fn words(&self, edges: usize) -> usize {
        self.lengths().0 + self.lengths().1 + edges
    }
}

/// An edge as one number, so that edges sort by their near end and then by their far end.
pub(super) fn packed(near: Id, far: Id) -> u64 {
    u64::from(near) << 32 | u64::from(far)
}

pub(super) fn unpacked(edge: u64) -> (Id, Id) {
    ((edge >> 32) as Id, edge as Id)
}

/// Lays out sorted edges, of which there are fewer than 2³².
pub(super) fn encode(edges: &[u64]) -> (Layout, Vec<u32>) {
    let rows = || edges.chunk_by(|a, b| a >> 32 == b >> 32).map(|row| (unpacked(row[0]).0, row.len() as u32));
    let near = |edge: Option<&u64>| edge.map_or(0, |edge| unpacked(*edge).0);
    let first = near(edges.first());
    let (span, starts) = (near(edges.last()) - first + 1, rows().count());
    let kind = match span as usize {
        span if span <= 6 * edges.len() => DIRECT,
        span if span <= 128 * starts => RANKED,
        _ => SORTED,
    };
    let layout = Layout { offset: 0, kind, first, span, starts: starts as u32 };
    let mut words = vec![0; layout.words(edges.len())];
    let (index, rest) = words.split_at_mut(layout.lengths().0);
    let (offsets, targets) = rest.split_at_mut(layout.lengths().1);
    for (rank, (node, length)) in rows().enumerate() {
        let place = (node - first) as usize;
        offsets[1 + if kind == DIRECT { place } else { rank }] = length;
        if kind == SORTED {
            index[rank] = node;
        } else if kind == RANKED {
            let block = &mut index[place / 32 * 2..];
            if block[0] == 0 {
                block[1] = rank as u32;
            }
            block[0] |= 1 << (place % 32);
        }
    }
    for row in 1..offsets.len() {
        offsets[row] += offsets[row - 1];
    }
    targets.iter_mut().zip(edges).for_each(|(target, edge)| *target = unpacked(*edge).1);
    (layout, words)
}

/// Reads any words without a panic, whatever they hold.
#[derive(Clone, Copy, Default)]
pub(crate) struct Csr<'a> {
    kind: u32,
    first: Id,
    /// `RANKED`: for each 32 ids, a bit for each that has a row, and the first such row. `SORTED`: the nodes.
    index: &'a [u32],
    offsets: &'a [u32],
    targets: &'a [Id],
}

impl<'a> Csr<'a> {
    pub(super) fn new(layout: &Layout, words: &'a [u32]) -> Option<Self> {
        let (index, rest) = words.split_at_checked(layout.lengths().0)?;
        let (offsets, targets) = rest.split_at_checked(layout.lengths().1)?;
        Some(Self { kind: layout.kind, first: layout.first, index, offsets, targets })
    }

    /// Where the neighbours of a node lie among the targets.
    #[inline(always)]
    fn bounds(&self, node: Id) -> (usize, usize) {
        let place = node.wrapping_sub(self.first) as usize;
        if self.kind == DIRECT { self.row(place) } else { self.indexed_bounds(node, place) }
    }

    #[inline]
    fn indexed_bounds(&self, node: Id, place: usize) -> (usize, usize) {
        match self.kind {
            RANKED => match self.index.get(place / 32 * 2..place / 32 * 2 + 2) {
                Some(&[bits, rank]) if bits >> (place % 32) & 1 == 1 => {
                    self.row(rank as usize + (bits & ((1 << (place % 32)) - 1)).count_ones() as usize)
                }
                _ => (0, 0),
            },
            _ => self.index.binary_search(&node).map_or((0, 0), |row| self.row(row)),
        }
    }

    #[inline(always)]
    fn row(&self, row: usize) -> (usize, usize) {
        match self.offsets.get(row..row.wrapping_add(2)) {
            Some(&[start, end]) => (start as usize, end as usize),
            _ => (0, 0),
        }
    }

    /// The neighbours of a node, sorted.
    #[inline(always)]
    pub fn of(&self, node: Id) -> &'a [Id] {
        let (start, end) = self.bounds(node);
        self.targets.get(start..end).unwrap_or_default()
    }

    /// Appends the neighbours of each of the nodes.
    pub fn gather(&self, nodes: &[Id], found: &mut Vec<Id>) {
        const AT_ONCE: usize = 64;
        /// Most rows are short. Copying this many ids and dropping the excess takes no branch on the length.
        const WINDOW: usize = 4;
        if nodes.len() <= 4 {
            return nodes.iter().for_each(|node| found.extend_from_slice(self.of(*node)));
        }
        let (mut rows, mut short) = ([(0, 0); AT_ONCE], [0; (AT_ONCE + 1) * WINDOW]);
        for some in nodes.chunks(AT_ONCE) {
            // First all the look-ups, which do not wait for each other. Rows that touch become one.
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

    /// Appends the nodes that have a neighbour, sorted.
    pub fn append_starts(&self, found: &mut Vec<Id>) {
        if self.kind != DIRECT {
            return found.extend(self.starts());
        }
        let mut length = found.len();
        found.resize(length + self.offsets.len(), 0);
        for (place, row) in self.offsets.windows(2).enumerate() {
            found[length] = self.first.wrapping_add(place as Id);
            length += usize::from(row[0] != row[1]);
        }
        found.truncate(length);
    }

    pub fn len(&self) -> usize {
        self.targets.len()
    }

    pub fn edges(self) -> impl Iterator<Item = (Id, Id)> + use<'a> {
        self.starts().flat_map(move |near| self.of(near).iter().map(move |far| (near, *far)))
    }

    /// The nodes that have a neighbour, sorted.
    pub fn starts(self) -> impl Iterator<Item = Id> + use<'a> {
        let places = match self.kind {
            DIRECT => self.offsets.len().saturating_sub(1),
            RANKED => self.index.len() / 2 * 32,
            _ => self.index.len(),
        };
        (0..places).filter_map(move |place| match self.kind {
            DIRECT => {
                (self.offsets[place] != self.offsets[place + 1]).then(|| self.first.wrapping_add(place as Id))
            }
            RANKED => (self.index[place / 32 * 2] >> (place % 32) & 1 == 1)
                .then(|| self.first.wrapping_add(place as Id)),
            _ => Some(self.index[place]),
        })
    }
}

/// A table with its own words.
pub(crate) struct OwnedCsr {
    pub(super) layout: Layout,
    pub(super) words: Vec<u32>,
    pub edges: usize,
}

impl OwnedCsr {
    pub fn new(edges: impl Iterator<Item = (Id, Id)>) -> Self {
        let mut edges: Vec<_> = edges.map(|(near, far)| packed(near, far)).collect();
        edges.sort_unstable();
        edges.dedup();
        let (layout, words) = encode(&edges);
        Self { layout, words, edges: edges.len() }
    }

    pub fn starts(&self) -> usize {
        self.layout.starts as usize
    }

    #[inline]
    pub fn table(&self) -> Csr<'_> {
        Csr::new(&self.layout, &self.words).unwrap_or_default()
    }

    #[inline(never)]
    pub fn of(&self, node: Id) -> &[Id] {
        self.table().of(node)
    }
}
