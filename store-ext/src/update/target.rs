//! The interface to the data that an update changes, and its implementations for a store and for a snapshot.

use oxigraph::store::Transaction;
use oxrdf::{GraphName, NamedNodeRef, NamedOrBlankNode, Quad};

use super::{UpdateResult, unexpected};
use crate::storage::{self, Snapshot, name_of};

/// The data with all changes so far, for a `WHERE` to read.
pub(crate) enum CurrentData<'a> {
    Snapshot(&'a Snapshot),
    Transaction(&'a Transaction<'a>),
}

/// A dataset that can be changed.
pub(crate) trait UpdateTarget {
    /// The data with all changes so far.
    fn current(&mut self) -> UpdateResult<CurrentData<'_>>;

    fn insert(&mut self, quad: Quad);

    fn remove(&mut self, quad: Quad);

    /// The quads of one graph.
    fn quads_of(&mut self, graph: &GraphName) -> UpdateResult<Vec<Quad>>;

    /// The names of the named graphs.
    fn graphs(&mut self) -> UpdateResult<Vec<NamedOrBlankNode>>;

    fn has_graph(&mut self, name: NamedNodeRef<'_>) -> UpdateResult<bool>;

    /// Adds an empty named graph, unless there is one of this name.
    fn create(&mut self, name: NamedOrBlankNode);

    /// Removes all quads of these graphs. With `drops`, removes the graphs' names too.
    fn clear(&mut self, graphs: Vec<GraphName>, drops: bool) -> UpdateResult<()>;
}

impl UpdateTarget for Transaction<'_> {
    fn current(&mut self) -> UpdateResult<CurrentData<'_>> {
        Ok(CurrentData::Transaction(self))
    }

    fn insert(&mut self, quad: Quad) {
        Transaction::insert(self, &quad);
    }

    fn remove(&mut self, quad: Quad) {
        Transaction::remove(self, &quad);
    }

    fn quads_of(&mut self, graph: &GraphName) -> UpdateResult<Vec<Quad>> {
        Ok(self.quads_for_pattern(None, None, None, Some(graph.as_ref())).collect::<Result<_, _>>()?)
    }

    fn graphs(&mut self) -> UpdateResult<Vec<NamedOrBlankNode>> {
        Ok(self.named_graphs().collect::<Result<_, _>>()?)
    }

    fn has_graph(&mut self, name: NamedNodeRef<'_>) -> UpdateResult<bool> {
        Ok(self.contains_named_graph(name)?)
    }

    fn create(&mut self, name: NamedOrBlankNode) {
        self.insert_named_graph(&name);
    }

    fn clear(&mut self, graphs: Vec<GraphName>, drops: bool) -> UpdateResult<()> {
        Ok(graphs.iter().try_for_each(|graph| match name_of(graph) {
            Some(name) if drops => self.remove_named_graph(&name),
            _ => self.clear_graph(graph),
        })?)
    }
}

impl UpdateTarget for storage::Transaction {
    fn current(&mut self) -> UpdateResult<CurrentData<'_>> {
        Self::current(self).map(CurrentData::Snapshot).map_err(unexpected)
    }

    fn insert(&mut self, quad: Quad) {
        self.set(quad.as_ref(), true);
    }

    fn remove(&mut self, quad: Quad) {
        self.set(quad.as_ref(), false);
    }

    fn quads_of(&mut self, graph: &GraphName) -> UpdateResult<Vec<Quad>> {
        Self::current(self).and_then(|data| data.quads_in(Some(graph)).collect()).map_err(unexpected)
    }

    fn graphs(&mut self) -> UpdateResult<Vec<NamedOrBlankNode>> {
        Self::current(self).and_then(Snapshot::named_graphs).map_err(unexpected)
    }

    fn has_graph(&mut self, name: NamedNodeRef<'_>) -> UpdateResult<bool> {
        Self::current(self).and_then(|data| data.has_named_graph(name)).map_err(unexpected)
    }

    fn create(&mut self, name: NamedOrBlankNode) {
        Self::create(self, name.as_ref());
    }

    fn clear(&mut self, graphs: Vec<GraphName>, drops: bool) -> UpdateResult<()> {
        Self::clear(self, graphs.iter().map(GraphName::as_ref), drops).map_err(unexpected)
    }
}
