//! [`RelationDelta`]: the changes to one relation, and its tables with those.

use std::sync::OnceLock;

use crate::algo::csr::patch::{EdgeChange, Patch, growth};
use crate::algo::csr::{Csr, OwnedCsr};
use crate::path::Direction;
use crate::storage::snapshot::view::{Relation, SnapshotView};

/// A table is built anew once it has no more than so many stored edges for each change.
const EDGES_PER_CHANGE: u64 = 8;

pub(super) struct RelationDelta {
    /// The relation in the arrays. It is empty if there is none, or if that was cleared.
    pub stored: Relation,
    /// Sorted, with each edge once.
    pub changes: Vec<EdgeChange>,
    /// How many it has now.
    pub edges: u64,
    /// For each direction, from its first use on. `None` if the stored table is damaged.
    tables: [OnceLock<Option<ChangedTable>>; 2],
}

enum ChangedTable {
    Patched(Patch),
    Rebuilt(OwnedCsr),
}

impl RelationDelta {
    /// No changes.
    pub fn over(stored: Relation) -> Self {
        Self { stored, changes: Vec::new(), edges: stored.edges, tables: Default::default() }
    }

    /// With later changes, which may undo earlier ones.
    pub fn with(&self, mut all: Vec<EdgeChange>) -> Self {
        all.extend_from_slice(&self.changes);
        // This sort is linear where most of the list is in order.
        all.sort_by_key(|(edge, _)| *edge);
        let sums = all.chunk_by(|a, b| a.0 == b.0).map(|same| (same[0].0, growth(same)));
        let changes: Vec<_> = sums.filter(|(_, sum)| *sum != 0).map(|(edge, sum)| (edge, sum > 0)).collect();
        let edges = self.stored.edges.saturating_add_signed(growth(&changes) as i64);
        Self { changes, edges, ..Self::over(self.stored) }
    }

    /// Whether an edge is there, if it has changed.
    pub fn has(&self, edge: u64) -> Option<bool> {
        self.changes.binary_search_by_key(&edge, |(edge, _)| *edge).ok().map(|place| self.changes[place].1)
    }

    fn changed_table(&self, base: &SnapshotView<'_>, direction: Direction) -> Option<&ChangedTable> {
        let build = || {
            let mut changes = self.changes.clone();
            if direction == Direction::Backward {
                changes.iter_mut().for_each(|(edge, _)| *edge = edge.rotate_left(32));
                changes.sort_unstable();
            }
            let is_small = self.stored.edges <= EDGES_PER_CHANGE * changes.len() as u64;
            let patch = Patch::new(changes, |node| base.degree(&self.stored, direction, node))?;
            Some(if is_small {
                ChangedTable::Rebuilt(OwnedCsr::new(
                    base.table(&self.stored, direction)?.with_patch(&patch).edges(),
                ))
            } else {
                ChangedTable::Patched(patch)
            })
        };
        self.tables[direction as usize].get_or_init(build).as_ref()
    }

    pub fn table<'a>(&'a self, base: &SnapshotView<'a>, direction: Direction) -> Option<Csr<'a>> {
        match self.changed_table(base, direction)? {
            ChangedTable::Patched(patch) => Some(base.table(&self.stored, direction)?.with_patch(patch)),
            ChangedTable::Rebuilt(table) => Some(table.table()),
        }
    }

    /// The number of nodes with an edge in this direction.
    pub fn starts(&self, base: &SnapshotView<'_>, direction: Direction) -> Option<usize> {
        let stored = self.stored.tables[direction as usize].starts as usize;
        Some(match self.changed_table(base, direction)? {
            ChangedTable::Patched(patch) => stored.saturating_add_signed(patch.growth_of_starts()),
            ChangedTable::Rebuilt(table) => table.starts(),
        })
    }
}
