//! The indexes of a snapshot, and which of them an update makes stale.

use std::sync::Arc;

use oxrdf::TermRef;
use rustc_hash::FxHashSet;

use super::view::Relation;
use super::{Snapshot, SnapshotData};
use crate::algo::csr::{Csr, OwnedCsr};
use crate::path::{Direction, Path};
use crate::storage::Id;

/// The pairs of a path in the default graph.
#[derive(Clone)]
pub(super) struct Index {
    /// With full IRIs.
    pub path: Arc<str>,
    pub tables: IndexTables,
}

#[derive(Clone)]
pub(super) enum IndexTables {
    /// Among the snapshot's arrays.
    Stored(Relation),
    /// Built since those were.
    Owned(Arc<[OwnedCsr; 2]>),
    /// An update may have changed the pairs, so no query uses them until they are built again.
    Stale,
}

impl SnapshotData {
    /// The path and the tables of each index that is not stale. `None` if one is damaged.
    pub(super) fn usable_indexes(&self) -> Option<Vec<(&str, [Csr<'_>; 2])>> {
        let (view, mut usable) = (self.base.view(), Vec::new());
        for Index { path, tables } in &self.indexes {
            let tables = match tables {
                IndexTables::Stored(relation) => {
                    [view.table(relation, Direction::Forward)?, view.table(relation, Direction::Backward)?]
                }
                IndexTables::Owned(tables) => tables.each_ref().map(OwnedCsr::table),
                IndexTables::Stale => continue,
            };
            usable.push((&**path, tables));
        }
        Some(usable)
    }

    /// Marks the indexes that depend on these predicates of the default graph as stale.
    pub(super) fn invalidate_indexes(&mut self, changed: &FxHashSet<Id>) {
        for number in (0..self.indexes.len()).filter(|_| !changed.is_empty()) {
            let read = Path::of_index(&self.indexes[number].path).and_then(|path| path.predicates_read());
            let is_unchanged = |term: TermRef<'_>| {
                self.view().find_term(term).is_some_and(|id| id.is_none_or(|id| !changed.contains(&id)))
            };
            if !read.is_some_and(|read| read.iter().all(|predicate| is_unchanged(predicate.into()))) {
                self.indexes[number].tables = IndexTables::Stale;
            }
        }
    }
}

impl Snapshot {
    /// The path of each index, and its number of pairs unless it is stale.
    pub(crate) fn index_paths(&self) -> impl Iterator<Item = (&str, Option<u64>)> {
        self.0.indexes.iter().map(|index| {
            let pairs = match &index.tables {
                IndexTables::Stored(relation) => Some(relation.edges),
                IndexTables::Owned(tables) => Some(tables[0].edges as u64),
                IndexTables::Stale => None,
            };
            (&*index.path, pairs)
        })
    }

    /// Sets the tables of an index, in the place of any that it had.
    pub(crate) fn with_tables(mut self, path: &str, tables: [OwnedCsr; 2]) -> Self {
        let (indexes, tables) =
            (&mut Arc::make_mut(&mut self.0).indexes, IndexTables::Owned(Arc::new(tables)));
        match indexes.iter_mut().find(|index| *index.path == *path) {
            Some(index) => index.tables = tables,
            None => indexes.push(Index { path: path.into(), tables }),
        }
        self
    }
}
