//! A snapshot with changes noted beside it. They are built in when it is next read.

use indexmap::IndexSet;
use oxigraph::sparql::UpdateEvaluationError;
use oxrdf::{GraphName, NamedNodeRef, NamedOrBlankNode, Quad};
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::Outcome;
use super::target::Target;
use crate::storage::name_of;
use crate::{BoundPathQuery, PreparedPathQuery, Snapshot};

pub(super) struct Draft {
    base: Snapshot,
    /// All that there are now.
    graphs: IndexSet<NamedOrBlankNode, FxBuildHasher>,
    changes: Option<Changes>,
    was_rebuilt: bool,
}

/// The data is the base, less what is cleared and removed, with what is inserted.
#[derive(Default)]
struct Changes {
    cleared: FxHashSet<GraphName>,
    removed: FxHashSet<Quad>,
    inserted: IndexSet<Quad, FxBuildHasher>,
}

fn unexpected(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> UpdateEvaluationError {
    UpdateEvaluationError::Unexpected(cause.into())
}

impl Draft {
    pub fn new(base: &Snapshot) -> Outcome<Self> {
        let graphs = base.named_graphs().map_err(unexpected)?.into_iter().collect();
        Ok(Self { base: base.clone(), graphs, changes: None, was_rebuilt: false })
    }

    fn build(&mut self) -> Outcome<()> {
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

    /// With the indexes of the snapshot that it started from.
    pub fn finish(mut self, original: &Snapshot) -> Outcome<Snapshot> {
        self.build()?;
        let indexes =
            if self.was_rebuilt { original.inventory().map_err(unexpected)?.indexes } else { Vec::new() };
        indexes
            .iter()
            .try_fold(self.base, |snapshot, (path, _)| snapshot.with_index(path))
            .map_err(unexpected)
    }
}

impl Target for Draft {
    fn bind(&mut self, query: PreparedPathQuery) -> Outcome<BoundPathQuery<'_>> {
        self.build()?;
        Ok(query.on_snapshot(&self.base))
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

    fn graphs(&self) -> Outcome<Vec<NamedOrBlankNode>> {
        Ok(self.graphs.iter().cloned().collect())
    }

    fn has_graph(&self, name: NamedNodeRef<'_>) -> Outcome<bool> {
        Ok(self.graphs.contains(&NamedOrBlankNode::from(name)))
    }

    fn create(&mut self, name: NamedOrBlankNode) {
        self.changes.get_or_insert_default();
        self.graphs.insert(name);
    }

    fn clear(&mut self, graphs: Vec<GraphName>, drops: bool) -> Outcome<()> {
        let (changes, graphs) = (self.changes.get_or_insert_default(), FxHashSet::from_iter(graphs));
        changes.inserted.retain(|quad| !graphs.contains(&quad.graph_name));
        for name in graphs.iter().filter(|_| drops).filter_map(name_of) {
            self.graphs.swap_remove(&name);
        }
        changes.cleared.extend(graphs);
        Ok(())
    }
}
