//! Updates over a snapshot's arrays, which never change.
//!
//! A [`Transaction`] turns an update into [`Change`]s, which are also what a file's log holds. A [`Delta`] is their sum:
//! new terms, and sorted additions and removals for each relation. A [`MergedView`] reads the arrays through it. Each
//! version of a snapshot has a delta of its own, and shares the parts that did not change with the version before.

mod change;
mod relation;
mod transaction;
mod view;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

use change::Change;
use relation::RelationDelta;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
pub(crate) use transaction::Transaction;
pub(super) use view::MergedView;

use super::dictionary::{Dictionary, hash};
use super::view::{Relation, SnapshotView};
use super::{Snapshot, SnapshotError};
use crate::algo::csr::packed;
use crate::algo::csr::patch::EdgeChange;
use crate::storage::{Id, NO_TERM};

/// What a record weighs besides its changes, and an edge that a `CLEAR` has left unused in the arrays.
const BYTES_PER_RECORD: u64 = 24;
const BYTES_PER_CLEARED_EDGE: u64 = 8;

/// For each node with a changed edge, the names of the relations of those edges, sorted.
type RelationsAtNodes = FxHashMap<Id, SmallVec<[[Id; 2]; 2]>>;

/// All that has changed since the arrays were built.
#[derive(Clone, Default)]
pub(super) struct Delta {
    /// Their numbers follow those of the arrays.
    terms: Arc<Dictionary>,
    /// By graph and predicate.
    relations: BTreeMap<[Id; 2], Arc<RelationDelta>>,
    /// The named graphs that were made (`true`) or dropped.
    graphs: BTreeMap<Id, bool>,
    /// Whether the stored edges of any relation were cleared.
    has_cleared: bool,
    /// The added quads, less the removed ones.
    pub growth: i64,
    /// About the bytes that a merge would take out of the log and the arrays.
    weight: u64,
    /// For each direction, from its first use on.
    at_nodes: Arc<[OnceLock<RelationsAtNodes>; 2]>,
}

/// The names of the relations of a graph.
fn names_in(graph: Id) -> RangeInclusive<[Id; 2]> {
    [graph, 0]..=[graph, Id::MAX]
}

impl Delta {
    /// Returns the predicates of the default graph that have changed. `None` if a record or the base is damaged.
    fn apply(&mut self, base: &SnapshotView<'_>, records: &[&[u8]]) -> Option<FxHashSet<Id>> {
        let (mut edges, mut changed) = (BTreeMap::<[Id; 2], Vec<EdgeChange>>::new(), FxHashSet::default());
        self.at_nodes = Arc::default();
        for mut rest in records.iter().copied() {
            self.weight += rest.len() as u64 + BYTES_PER_RECORD;
            while !rest.is_empty() {
                let terms = Id::try_from(base.counts.terms as usize + self.terms.len()).ok()?;
                let change;
                (change, rest) = Change::read(rest)?;
                match change {
                    Change::Term(key) => _ = Arc::make_mut(&mut self.terms).intern(key, hash(key)).ok()?,
                    Change::Quad([subject, predicate, object, graph], is_added) => {
                        (subject.max(predicate).max(object) < terms && (graph < terms || graph == NO_TERM))
                            .then_some(())?;
                        edges
                            .entry([graph, predicate])
                            .or_default()
                            .push((packed(subject, object), is_added));
                    }
                    Change::Graph(graph, exists) => {
                        _ = self.graphs.insert((graph < terms).then_some(graph)?, exists)
                    }
                    Change::Clear(graph) => {
                        let stored = base.relations_in(graph)?.iter().map(Relation::name);
                        let others = self.relations.range(names_in(graph)).map(|(name, _)| *name);
                        for name in Vec::from_iter(
                            stored.chain(others).chain(edges.range(names_in(graph)).map(|(name, _)| *name)),
                        ) {
                            edges.remove(&name);
                            self.replace(base, name, |_| RelationDelta::over(Relation::empty(name)))?;
                            changed.extend((graph == NO_TERM).then_some(name[1]));
                        }
                    }
                }
            }
        }
        for (name, changes) in edges {
            self.replace(base, name, |old| old.with(changes))?;
            changed.extend((name[0] == NO_TERM).then_some(name[1]));
        }
        Some(changed)
    }

    /// Replaces the changes of a relation.
    fn replace(
        &mut self,
        base: &SnapshotView<'_>,
        name: [Id; 2],
        new: impl FnOnce(&RelationDelta) -> RelationDelta,
    ) -> Option<()> {
        let old = match self.relations.remove(&name) {
            Some(old) => old,
            None => Arc::new(RelationDelta::over(
                base.relations_at(name)?.first().copied().unwrap_or(Relation::empty(name)),
            )),
        };
        let new = new(&old);
        let cleared = old.stored.edges - new.stored.edges;
        self.has_cleared |= cleared > 0;
        self.weight = self.weight.saturating_add(cleared.saturating_mul(BYTES_PER_CLEARED_EDGE));
        self.growth = self.growth.wrapping_add(new.edges.wrapping_sub(old.edges) as i64);
        self.relations.insert(name, Arc::new(new));
        Some(())
    }
}

impl Snapshot {
    /// Applies records of changes. After an error it must not be used.
    pub(super) fn apply(&mut self, records: &[&[u8]]) -> Result<(), SnapshotError> {
        let data = Arc::make_mut(&mut self.0);
        let changed = data.delta.apply(&data.base.view(), records).ok_or_else(|| data.base.damaged())?;
        data.invalidate_indexes(&changed);
        Ok(())
    }

    /// Whether it has updates that are not in its arrays.
    pub(crate) fn has_delta(&self) -> bool {
        self.0.delta.weight > 0
    }

    /// Whether those have grown enough to merge.
    ///
    /// Each opening reads all the updates, and each merge rewrites all the data. The sum of the two is least where the
    /// updates are about the square root of the data. In a small file they must also stay a small share.
    pub(crate) fn is_due_for_merge(&self) -> bool {
        let bytes = self.0.base.size();
        self.0.delta.weight > (bytes / 32).min(256 * bytes.isqrt()).max(1 << 16)
    }
}

#[cfg(test)]
impl Snapshot {
    /// Applies a record of the log that is made from random numbers, if that is accepted.
    pub(crate) fn with_random_record(mut self, changes: Vec<(u8, [Id; 3], bool)>) -> Option<Self> {
        let mut record = Vec::new();
        let predicate = self.0.view().find(b"<urn:p").unwrap().unwrap();
        for (kind, [subject, other, object], is_added) in changes {
            match kind {
                0 => Change::Term([&b"<urn:1"[..], b"(", b"\xFF", b"^x"][subject as usize % 4]),
                1 => Change::Graph(subject, is_added),
                2 => Change::Clear([subject, NO_TERM][other as usize]),
                3 => Change::Quad([subject, other, 30 + object, other], is_added),
                _ => Change::Quad([subject, predicate, object, NO_TERM], is_added),
            }
            .write(&mut record);
        }
        self.apply(&[&record]).ok().map(|_| self)
    }
}
