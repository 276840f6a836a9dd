//! The public methods that list a snapshot's quads and graphs, decoded to terms.

use std::sync::Arc;

use oxrdf::{GraphName, NamedNodeRef, NamedOrBlankNode, Quad, Triple};

use super::{Snapshot, SnapshotError, Stored};
use crate::storage::{Backend, Control, NO_TERM, Scope, name_of};

impl Snapshot {
    /// Every quad: the default graph first, and those of one subject together. A damaged file gives errors.
    ///
    /// ```
    /// use sparpath::{RdfInput, Snapshot};
    ///
    /// let snapshot = Snapshot::load(RdfInput::reader("example", "<urn:a> <urn:p> 01 .".as_bytes()))?;
    /// let quad = snapshot.quads().next().unwrap()?;
    /// assert!(quad.object.to_string().starts_with("\"01\""));
    /// # Ok::<_, Box<dyn std::error::Error>>(())
    /// ```
    pub fn quads(&self) -> impl Iterator<Item = Result<Quad, SnapshotError>> {
        self.quads_in(None)
    }

    /// The same for one graph, or with `None` for all.
    pub(crate) fn quads_in(
        &self,
        graph: Option<&GraphName>,
    ) -> impl Iterator<Item = Result<Quad, SnapshotError>> + use<'_> {
        let stored = Stored::new(self, Arc::new(Control::default()));
        let number = |graph| name_of(graph).map_or(NO_TERM, |name| stored.intern(name.as_ref().into()));
        let mut quads: Vec<_> =
            stored.quads(&graph.map(number).map_or(Scope::All, Scope::One), [None; 3]).collect();
        quads.sort_unstable_by_key(|&[subject, predicate, object, graph]| {
            (graph.wrapping_add(1), subject, predicate, object)
        });
        let failure = stored.control().halted().then(|| Err(self.damaged()));
        let decoded = quads.into_iter().map(move |[subject, predicate, object, graph]| {
            let triple =
                Triple::from_terms(stored.decode(subject), stored.decode(predicate), stored.decode(object))
                    .ok()?;
            let graph = match graph {
                NO_TERM => GraphName::DefaultGraph,
                name => NamedOrBlankNode::try_from(stored.decode(name)).ok()?.into(),
            };
            (!stored.control().halted()).then(|| triple.in_graph(graph))
        });
        failure.into_iter().chain(decoded.map(|quad| quad.ok_or_else(|| self.damaged())))
    }

    pub(crate) fn has_named_graph(&self, name: NamedNodeRef<'_>) -> Result<bool, SnapshotError> {
        let view = self.0.view();
        let found = view
            .find_term(name.into())
            .and_then(|graph| graph.map_or(Some(false), |graph| view.has_named_graph(graph)));
        found.ok_or_else(|| self.damaged())
    }

    /// The names of its named graphs, empty ones included.
    pub fn named_graphs(&self) -> Result<Vec<NamedOrBlankNode>, SnapshotError> {
        let stored = Stored::new(self, Arc::new(Control::default()));
        let names: Option<Vec<_>> =
            stored.named_graphs().into_iter().map(|name| stored.decode(name).try_into().ok()).collect();
        names.filter(|_| !stored.control().halted()).ok_or_else(|| self.damaged())
    }
}
