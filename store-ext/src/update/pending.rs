//! An update of a snapshot. A snapshot cannot change, so the changes are collected beside it, and a new snapshot is
//! built from both when the data is next read.

use indexmap::IndexSet;
use oxrdf::{GraphName, NamedNodeRef, NamedOrBlankNode, Quad};
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::{CurrentData, UpdateResult, UpdateTarget, unexpected};
use crate::storage::{Snapshot, name_of};

/// A snapshot with the changes that are not yet built into it.
pub(crate) struct PendingSnapshot {
    base: Snapshot,
    /// The names of the graphs as they are after the changes, those of empty graphs included.
    graphs: IndexSet<NamedOrBlankNode, FxBuildHasher>,
    changes: Option<Changes>,
    was_rebuilt: bool,
}

/// The current data is the base, without the cleared graphs and the removed quads, plus the inserted quads.
#[derive(Default)]
struct Changes {
    cleared: FxHashSet<GraphName>,
    removed: FxHashSet<Quad>,
    inserted: IndexSet<Quad, FxBuildHasher>,
}

impl PendingSnapshot {
    pub fn new(base: &Snapshot) -> UpdateResult<Self> {
        let graphs = base.named_graphs().map_err(unexpected)?.into_iter().collect();
        Ok(Self { base: base.clone(), graphs, changes: None, was_rebuilt: false })
    }

    /// Replaces the base by a snapshot that has the changes. This copies all the data.
    fn build(&mut self) -> UpdateResult<()> {
        let Some(Changes { cleared, removed, inserted }) = self.changes.take() else { return Ok(()) };
        let is_gone = |quad: &Quad| cleared.contains(&quad.graph_name) || removed.contains(quad);
        let kept = self.base.quads().filter(|quad| !quad.as_ref().is_ok_and(is_gone)).map(|quad| Ok(quad?));
        let prefixes = self.base.prefixes().map(|(name, iri)| (name.to_owned(), iri.to_owned()));
        let built = Snapshot::assemble(
            kept.chain(inserted.into_iter().map(Ok)),
            self.graphs.iter().cloned().map(Ok),
            prefixes,
        );
        (self.base, self.was_rebuilt) = (built.map_err(unexpected)?, true);
        Ok(())
    }

    /// The new snapshot, which has no indexes, or `None` if nothing was changed.
    pub fn finish(mut self) -> UpdateResult<Option<Snapshot>> {
        self.build()?;
        Ok(self.was_rebuilt.then_some(self.base))
    }
}

impl UpdateTarget for PendingSnapshot {
    fn current(&mut self) -> UpdateResult<CurrentData<'_>> {
        self.build()?;
        Ok(CurrentData::Snapshot(&self.base))
    }

    fn insert(&mut self, quad: Quad) {
        self.graphs.extend(name_of(&quad.graph_name));
        self.changes.get_or_insert_default().inserted.insert(quad);
    }

    fn remove(&mut self, quad: Quad) {
        let changes = self.changes.get_or_insert_default();
        changes.inserted.swap_remove(&quad);
        changes.removed.insert(quad);
    }

    fn quads_of(&mut self, graph: &GraphName) -> UpdateResult<Vec<Quad>> {
        self.build()?;
        let quads =
            self.base.quads().filter(|quad| !quad.as_ref().is_ok_and(|quad| quad.graph_name != *graph));
        quads.collect::<Result<_, _>>().map_err(unexpected)
    }

    fn graphs(&self) -> UpdateResult<Vec<NamedOrBlankNode>> {
        Ok(self.graphs.iter().cloned().collect())
    }

    fn has_graph(&self, name: NamedNodeRef<'_>) -> UpdateResult<bool> {
        Ok(self.graphs.contains(&NamedOrBlankNode::from(name)))
    }

    fn create(&mut self, name: NamedOrBlankNode) {
        self.changes.get_or_insert_default();
        self.graphs.insert(name);
    }

    fn clear(&mut self, graphs: Vec<GraphName>, drops: bool) -> UpdateResult<()> {
        let (changes, graphs) = (self.changes.get_or_insert_default(), FxHashSet::from_iter(graphs));
        changes.inserted.retain(|quad| !graphs.contains(&quad.graph_name));
        for name in graphs.iter().filter(|_| drops).filter_map(name_of) {
            self.graphs.swap_remove(&name);
        }
        changes.cleared.extend(graphs);
        Ok(())
    }
}
