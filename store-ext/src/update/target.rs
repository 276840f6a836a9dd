//! What an update changes.

use oxigraph::store::Transaction;
use oxrdf::{GraphName, NamedNodeRef, NamedOrBlankNode, Quad};

use super::Outcome;
use crate::storage::name_of;
use crate::{BoundPathQuery, PreparedPathQuery};

pub(super) trait Target {
    /// On the data with all changes so far.
    fn bind(&mut self, query: PreparedPathQuery) -> Outcome<BoundPathQuery<'_>>;

    fn insert(&mut self, quad: Quad);

    fn remove(&mut self, quad: Quad);

    fn graphs(&self) -> Outcome<Vec<NamedOrBlankNode>>;

    fn has_graph(&self, name: NamedNodeRef<'_>) -> Outcome<bool>;

    fn create(&mut self, name: NamedOrBlankNode);

    /// With `drops`, the names go too.
    fn clear(&mut self, graphs: Vec<GraphName>, drops: bool) -> Outcome<()>;
}

impl Target for Transaction<'_> {
    fn bind(&mut self, query: PreparedPathQuery) -> Outcome<BoundPathQuery<'_>> {
        Ok(query.on_transaction(self))
    }

    fn insert(&mut self, quad: Quad) {
        Transaction::insert(self, &quad);
    }

    fn remove(&mut self, quad: Quad) {
        Transaction::remove(self, &quad);
    }

    fn graphs(&self) -> Outcome<Vec<NamedOrBlankNode>> {
        Ok(self.named_graphs().collect::<Result<_, _>>()?)
    }

    fn has_graph(&self, name: NamedNodeRef<'_>) -> Outcome<bool> {
        Ok(self.contains_named_graph(name)?)
    }

    fn create(&mut self, name: NamedOrBlankNode) {
        self.insert_named_graph(&name);
    }

    fn clear(&mut self, graphs: Vec<GraphName>, drops: bool) -> Outcome<()> {
        Ok(graphs.iter().try_for_each(|graph| match name_of(graph) {
            Some(name) if drops => self.remove_named_graph(&name),
            _ => self.clear_graph(graph),
        })?)
    }
}
