//! A backend that records the read set of a query: each quad that it reads.
//!
//! It offers no tables and no other shortcut to the data, so every read passes through [`Backend::quads`].

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use indexmap::IndexSet;
use oxrdf::{GraphName, Term, TermRef, Triple};

use super::{Backend, Control, Id, Iter, NO_TERM, Pattern, Quad, Scope, Size};

pub(crate) struct ReadTracker<'a> {
    data: Rc<dyn Backend<'a> + 'a>,
    read: Rc<RefCell<IndexSet<Quad>>>,
}

impl<'a> ReadTracker<'a> {
    pub fn new(data: Rc<dyn Backend<'a> + 'a>) -> Self {
        Self { data, read: Rc::default() }
    }

    /// The quads that were read, each once, in the order of their first reading.
    pub fn quads_read(&self) -> Vec<oxrdf::Quad> {
        let quad = |&[subject, predicate, object, graph]: &Quad| {
            let graph = match (graph != NO_TERM).then(|| self.decode(graph)) {
                Some(Term::NamedNode(iri)) => iri.into(),
                Some(Term::BlankNode(blank)) => blank.into(),
                _ => GraphName::DefaultGraph,
            };
            Some(
                Triple::from_terms(self.decode(subject), self.decode(predicate), self.decode(object))
                    .ok()?
                    .in_graph(graph),
            )
        };
        self.read.borrow().iter().filter_map(quad).collect()
    }

    /// Records one quad of a graph, since an RDF file can show that a graph exists only by a quad in it.
    fn note_graph(&self, graph: Id) {
        self.quads(&Scope::One(graph), [None; 3]).next();
    }
}

impl<'a> Backend<'a> for ReadTracker<'a> {
    fn control(&self) -> &Arc<Control> {
        self.data.control()
    }

    fn intern(&self, term: TermRef<'_>) -> Id {
        self.data.intern(term)
    }

    fn decode(&self, id: Id) -> Term {
        self.data.decode(id)
    }

    fn find_triples(&self, triples: &[[Id; 3]], found: &mut Vec<Id>) {
        self.data.find_triples(triples, found);
    }

    fn quads(&self, scope: &Scope, pattern: Pattern) -> Iter<'a, Quad> {
        let read = Rc::clone(&self.read);
        Box::new(self.data.quads(scope, pattern).inspect(move |quad| _ = read.borrow_mut().insert(*quad)))
    }

    fn named_graphs(&self) -> Vec<Id> {
        self.data.named_graphs().into_iter().inspect(|graph| self.note_graph(*graph)).collect()
    }

    fn has_named_graph(&self, graph: Id) -> bool {
        self.note_graph(graph);
        self.data.has_named_graph(graph)
    }

    fn size(&self, scope: &Scope, predicate: Id) -> Option<Size> {
        self.data.size(scope, predicate)
    }

    fn terms_compared_by_value(&self) -> Option<std::ops::Range<Id>> {
        self.data.terms_compared_by_value()
    }
}
