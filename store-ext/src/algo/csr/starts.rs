//! Lists and samples the nodes of a table that have a neighbour.

use super::{Csr, DIRECT, RANKED, SORTED};

/// [`Csr::append_some_starts`] moves on by this many rows or ids for each position.
const BLOCK: usize = 32;

impl<'a> Csr<'a> {
    /// Appends the nodes that have a neighbour, sorted.
    pub fn append_starts(&self, found: &mut Vec<u32>) {
        self.append_some_starts(0, usize::MAX, found);
    }

    /// Appends about as many of those as are `wanted`, from a position on. Returns the next position, if there is one.
    pub fn append_some_starts(
        &self,
        mut position: usize,
        wanted: usize,
        found: &mut Vec<u32>,
    ) -> Option<usize> {
        let Some(patch) = self.patch else { return self.append_stored_starts(position, wanted, found) };
        let lowest_node = |position: Option<usize>| match position {
            None => u64::MAX,
            Some(0) => 0,
            Some(position) if self.kind != SORTED => u64::from(self.first) + (position * BLOCK) as u64,
            Some(position) => self.index.get(position * BLOCK).map_or(u64::MAX, |node| u64::from(*node)),
        };
        let before = found.len();
        while found.len() == before {
            let next = self.append_stored_starts(position, wanted.max(1), found);
            patch.mend_starts(lowest_node(Some(position))..lowest_node(next), found, before);
            position = next?;
        }
        Some(position)
    }

    fn append_stored_starts(
        &self,
        mut position: usize,
        wanted: usize,
        found: &mut Vec<u32>,
    ) -> Option<usize> {
        let enough = found.len().saturating_add(wanted);
        while found.len() < enough {
            let first = self.first.wrapping_add((position * BLOCK) as u32);
            match self.kind {
                DIRECT => {
                    let offsets = self.offsets.get(position * BLOCK..).filter(|rest| rest.len() > 1)?;
                    let offsets = self.if_intact(&offsets[..offsets.len().min(BLOCK + 1)])?;
                    if offsets.first() != offsets.last() {
                        let (mut nodes, mut length) = ([0; BLOCK], 0);
                        for (place, row) in (0..).zip(offsets.windows(2)) {
                            nodes[length % BLOCK] = first.wrapping_add(place);
                            length += usize::from(row[0] != row[1]);
                        }
                        found.extend_from_slice(&nodes[..length]);
                    }
                }
                RANKED => {
                    let mut bits = self.if_intact(self.index.get(2 * position..=2 * position)?)?[0];
                    while bits != 0 {
                        found.push(first.wrapping_add(bits.trailing_zeros()));
                        bits &= bits - 1;
                    }
                }
                _ => found.extend_from_slice(self.if_intact(self.index)?.chunks(BLOCK).nth(position)?),
            }
            position += 1;
        }
        Some(position)
    }

    /// Up to `count` of the nodes that have a neighbour, spread evenly over the rows. It reads no whole array,
    /// and verifies nothing, since it serves only estimates.
    pub fn sample_starts(&self, count: usize) -> Vec<u32> {
        let rows = self.offsets.len().saturating_sub(1);
        let blocks = self.index.as_chunks::<2>().0;
        let node_of = |row: usize| match self.kind {
            DIRECT => {
                let (rest, is_before) = (&self.offsets[row..], |offset: &u32| *offset <= self.offsets[row]);
                let near = &rest[..rest.len().min(16)];
                let row =
                    row + if near.iter().all(is_before) { rest } else { near }.partition_point(is_before);
                (row <= rows).then(|| self.first.wrapping_add(row.wrapping_sub(1) as u32))
            }
            RANKED => {
                let from = row * blocks.len() / rows;
                let (block, [bits, _]) =
                    (from..).zip(&blocks[from..]).take(256).find(|(_, [bits, _])| *bits != 0)?;
                Some(self.first.wrapping_add(32 * block as u32 + bits.trailing_zeros()))
            }
            _ => self.index.get(row).copied(),
        };
        let step = rows.div_ceil(count.max(1)).max(1);
        let mut sample: Vec<_> = (step / 2..rows).step_by(step).filter_map(node_of).collect();
        sample.dedup();
        // A patch is small beside its table, so the nodes that it adds are left out.
        sample.retain(|node| !self.is_patched() || !self.of(*node).is_empty());
        sample
    }

    /// The edges, sorted.
    pub fn edges(self) -> impl Iterator<Item = (u32, u32)> + use<'a> {
        self.starts().flat_map(move |near| self.of(near).iter().map(move |far| (near, *far)))
    }

    /// The nodes that have a neighbour, sorted.
    pub fn starts(self) -> impl Iterator<Item = u32> + use<'a> {
        in_chunks(move |position, some| self.append_some_starts(position, 1, some))
    }
}

/// The nodes that `append` gives, a few at a time. It gets a position, and returns the next if there is one.
pub(super) fn in_chunks(append: impl Fn(usize, &mut Vec<u32>) -> Option<usize>) -> impl Iterator<Item = u32> {
    let (mut position, mut some, mut given) = (Some(0), Vec::new(), 0);
    std::iter::from_fn(move || {
        if given == some.len() {
            some.clear();
            (position, given) = (append(position?, &mut some), 0);
        }
        some.get(given).copied().inspect(|_| given += 1)
    })
}
