//! [`Transaction`]: the changes of one update to a snapshot.
//!
//! Quads and graphs are first staged. When the data is next read, those that make a difference are written as
//! [`Change`]s, and applied just as the records of a file's log are.

use indexmap::IndexMap;
use oxrdf::{GraphNameRef, NamedOrBlankNodeRef, QuadRef, TermRef};
use rustc_hash::FxBuildHasher;

use super::Change;
use crate::storage::snapshot::dictionary::{Dictionary, MAX_TERMS, TooManyTerms, hash};
use crate::storage::snapshot::key;
use crate::storage::{Id, NO_TERM, Quad, Snapshot, SnapshotError};

pub(crate) struct Transaction {
    /// With all but the staged changes.
    current: Snapshot,
    /// The changes from the first snapshot to that one.
    record: Vec<u8>,
    /// The new terms, and whether each quad and each graph is to be there.
    terms: Dictionary,
    quads: IndexMap<Quad, bool, FxBuildHasher>,
    graphs: IndexMap<Id, bool, FxBuildHasher>,
    /// A buffer for a key.
    key: Vec<u8>,
    /// The first error, which the next read gives.
    failure: Option<SnapshotError>,
}

impl Transaction {
    pub fn new(snapshot: &Snapshot) -> Self {
        let (record, terms, quads, graphs, key, failure) = Default::default();
        Self { current: snapshot.clone(), record, terms, quads, graphs, key, failure }
    }

    /// The numbers of terms, where `None` is the default graph. Unless it `adds` them, they may have none.
    fn numbers<const N: usize>(&mut self, terms: [Option<TermRef<'_>>; N], adds: bool) -> Option<[Id; N]> {
        let (view, mut numbers) = (self.current.0.view(), [NO_TERM; N]);
        for (term, number) in terms.into_iter().zip(&mut numbers) {
            let Some(term) = term else { continue };
            self.key.clear();
            key::write(term, "", &mut self.key);
            let (key, hash) = (&self.key, hash(&self.key));
            let found = match view.find_from(0, key, hash) {
                None => Err(self.current.damaged()),
                Some(Some(known)) => Ok(known),
                Some(None) if !adds => Ok(view.counts.terms + self.terms.find(key, hash)?),
                Some(None) => {
                    let has_room = view.counts.terms as usize + self.terms.len() < MAX_TERMS;
                    let added = if has_room { self.terms.intern(key, hash) } else { Err(TooManyTerms) };
                    added.map(|id| view.counts.terms + id).map_err(|cause| self.current.error(cause))
                }
            };
            *number = found.map_err(|error| self.failure = Some(error)).ok()?;
        }
        Some(numbers)
    }

    /// Adds a quad and its graph, or removes the quad.
    pub fn set(&mut self, quad: QuadRef<'_>, is_present: bool) {
        let terms = [
            Some(quad.subject.into()),
            Some(quad.predicate.into()),
            Some(quad.object),
            term_of(quad.graph_name),
        ];
        if let Some(quad) = self.numbers(terms, is_present) {
            self.quads.insert(quad, is_present);
            self.graphs.extend((is_present && quad[3] != NO_TERM).then_some((quad[3], true)));
        }
    }

    pub fn create(&mut self, name: NamedOrBlankNodeRef<'_>) {
        let graph = self.numbers([Some(name.into())], true);
        self.graphs.extend(graph.map(|[graph]| (graph, true)));
    }

    /// Removes all quads of these graphs. With `drops`, removes their names too.
    pub fn clear<'g>(
        &mut self,
        graphs: impl Iterator<Item = GraphNameRef<'g>>,
        drops: bool,
    ) -> Result<(), SnapshotError> {
        self.current()?;
        let start = self.record.len();
        for [graph] in Vec::from_iter(graphs.filter_map(|name| self.numbers([term_of(name)], false))) {
            if self.current.0.view().relations_in(graph).is_none_or(|mut all| all.next().is_some()) {
                Change::Clear(graph).write(&mut self.record);
            }
            self.graphs.extend((drops && graph != NO_TERM).then_some((graph, false)));
        }
        self.apply_from(start)
    }

    fn apply_from(&mut self, start: usize) -> Result<(), SnapshotError> {
        if self.failure.is_none() && start < self.record.len() {
            self.failure = self.current.apply(&[&self.record[start..]]).err();
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// The data with all changes so far.
    pub fn current(&mut self) -> Result<&Snapshot, SnapshotError> {
        let (start, view, terms) =
            (self.record.len(), self.current.0.view(), std::mem::take(&mut self.terms));
        (0..terms.len() as Id)
            .for_each(|term| Change::Term(&terms.pieces(term).concat()).write(&mut self.record));
        let graphs = std::mem::take(&mut self.graphs).into_iter();
        let graphs = graphs
            .map(|(graph, is_there)| (view.has_named_graph(graph), is_there, Change::Graph(graph, is_there)));
        let quads = std::mem::take(&mut self.quads).into_iter();
        let quads =
            quads.map(|(quad, is_there)| (view.contains(quad), is_there, Change::Quad(quad, is_there)));
        for (was_there, is_there, change) in graphs.chain(quads) {
            if was_there.ok_or_else(|| self.failure.insert(self.current.damaged()).clone())? != is_there {
                change.write(&mut self.record);
            }
        }
        self.apply_from(start).map(|()| &self.current)
    }

    /// The new snapshot, and the record that leads to it, which is empty if nothing has changed.
    pub fn finish(mut self) -> Result<(Snapshot, Vec<u8>), SnapshotError> {
        self.current()?;
        Ok((self.current, self.record))
    }
}

fn term_of(graph: GraphNameRef<'_>) -> Option<TermRef<'_>> {
    match graph {
        GraphNameRef::NamedNode(iri) => Some(iri.into()),
        GraphNameRef::BlankNode(blank) => Some(blank.into()),
        GraphNameRef::DefaultGraph => None,
    }
}
