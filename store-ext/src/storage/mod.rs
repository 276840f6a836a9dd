//! RDF as integer terms and sorted adjacency lists, over a snapshot or a live store. It knows nothing of
//! queries.
//!
//! A [`Backend`] is a dataset whose terms have numbers. There are four:
//!
//! | backend | what it reads |
//! |---|---|
//! | [`Stored`] | a [`Snapshot`], whose adjacency lists are ready as [`Csr`] tables |
//! | [`Live`] | an oxigraph `Store` or `Transaction` |
//! | [`Overlay`] | another backend, with the triples of a `DEFINE` added |
//! | [`ReadTracker`] | another backend, while it records what is read |
//!
//! A search does not use a backend directly. It asks a [`Graph`] for the [`Adjacency`] of a predicate, and
//! gets the same interface whether or not the backend has tables. Errors and cancellation go through
//! [`Control`].

mod control;
mod graph;
mod live;
mod overlay;
mod read_set;
mod snapshot;
mod text;

use std::rc::Rc;
use std::sync::Arc;

pub use control::MemoryLimitError;
pub(crate) use control::{Control, Reservation};
pub(crate) use graph::{Adjacency, Graph};
pub(crate) use live::Live;
pub(crate) use overlay::{Overlay, Triples};
use oxrdf::{BlankNode, GraphName, NamedOrBlankNode, Term, TermRef, Triple};
pub(crate) use read_set::ReadTracker;
pub(crate) use snapshot::{
    Assembler, BoundedAssembler, Detached, MAGIC, NewFile, OpenFile, QuadBatch, Stored, Transaction,
    WriteLock, blank_prefix_of_document,
};
pub use snapshot::{BuildOptions, Snapshot, SnapshotError};
pub(crate) use text::{TermList, TermWriter};

pub(crate) use crate::algo::csr::{Csr, OwnedCsr};
use crate::path::Direction;
use crate::value::Scalar;

/// The number of a term. It is valid for one query.
pub(crate) type Id = u32;

/// Stands for the default graph, and for a register with no value. No term has it.
pub(crate) const NO_TERM: Id = Id::MAX;

/// A subject, a predicate, an object and a graph.
pub(crate) type Quad = [Id; 4];

/// A subject, a predicate and an object, each given or open.
pub(crate) type Pattern = [Option<Id>; 3];

pub(crate) type Iter<'a, T> = Box<dyn Iterator<Item = T> + 'a>;

/// The graphs of a dataset that are read as one.
#[derive(Clone, PartialEq)]
pub(crate) enum Scope {
    /// A named graph, or with [`NO_TERM`] the default graph.
    One(Id),
    /// These graphs, sorted.
    Merge(Arc<[Id]>),
    /// All the named graphs.
    Named,
    /// The named graphs and the default graph.
    All,
}

impl Scope {
    /// The merge of these graphs.
    pub fn of(mut graphs: Vec<Id>) -> Self {
        graphs.sort_unstable();
        graphs.dedup();
        if let [only] = graphs[..] { Self::One(only) } else { Self::Merge(graphs.into()) }
    }

    pub fn contains(&self, graph: Id) -> bool {
        match self {
            Self::One(only) => *only == graph,
            Self::Merge(graphs) => graphs.binary_search(&graph).is_ok(),
            Self::Named => graph != NO_TERM,
            Self::All => true,
        }
    }
}

/// How many triples a predicate has, and how many different subjects and objects.
#[derive(Clone, Copy, Default)]
pub(crate) struct Size {
    pub edges: usize,
    pub subjects: usize,
    pub objects: usize,
}

impl Size {
    /// The number of nodes from which an edge leads in this direction.
    pub fn starts(&self, direction: Direction) -> usize {
        if direction == Direction::Forward { self.subjects } else { self.objects }
    }
}

/// The name of a graph, or `None` for the default graph.
pub(crate) fn name_of(graph: &GraphName) -> Option<NamedOrBlankNode> {
    match graph {
        GraphName::NamedNode(iri) => Some(iri.clone().into()),
        GraphName::BlankNode(blank) => Some(blank.clone().into()),
        GraphName::DefaultGraph => None,
    }
}

/// The subjects of the quads if the pattern leaves those open, and otherwise their objects.
fn open_ends(quads: Iter<'_, Quad>, pattern: &Pattern) -> Vec<Id> {
    quads.map(|[subject, _, object, _]| if pattern[0].is_none() { subject } else { object }).collect()
}

/// A dataset whose terms have numbers, for the length of one query.
///
/// No method returns an error. A failure is recorded in [`Control`], and the read finds nothing. The methods
/// that return `None` by default are shortcuts; without one, the caller works the answer out from the quads.
pub(crate) trait Backend<'a> {
    fn control(&self) -> &Arc<Control>;

    /// The number of a term. A term that is not in the data gets a new one.
    fn intern(&self, term: TermRef<'_>) -> Id;

    fn decode(&self, id: Id) -> Term;

    /// The value of an IRI or a string, with its text borrowed where it can be. `None` for any other term.
    fn text(&self, _term: Id) -> Option<Scalar<'_>> {
        None
    }

    /// Appends the text of each term. [`NO_TERM`] is written as unbound.
    fn write_terms(&self, terms: &[Id], list: &mut TermWriter) {
        for term in terms {
            list.push((*term != NO_TERM).then(|| self.decode(*term)).as_ref().map(Term::as_ref));
        }
    }

    /// Appends the number of each triple term `<<( s p o )>>`. It may be [`NO_TERM`] for one that is not in the data
    /// and has had no number so far.
    fn find_triples(&self, triples: &[[Id; 3]], found: &mut Vec<Id>);

    /// The number of each triple term. Its parts must be such as a triple can have.
    fn intern_triples(&self, triples: &[[Id; 3]]) -> Vec<Id> {
        let triple = |parts: &[Id; 3]| {
            let [subject, predicate, object] = parts.map(|part| self.decode(part));
            Triple::from_terms(subject, predicate, object)
                .map_or(NO_TERM, |triple| self.intern(Term::from(triple).as_ref()))
        };
        triples.iter().map(triple).collect()
    }

    /// The numbers of so many blank nodes that are new.
    fn fresh_blank_nodes(&self, count: usize) -> Vec<Id> {
        (0..count).map(|_| self.intern(BlankNode::default().as_ref().into())).collect()
    }

    /// The matching quads. A triple that is in several graphs comes once for each.
    fn quads(&self, scope: &Scope, pattern: Pattern) -> Iter<'a, Quad>;

    /// For each pattern, which leaves only its subject or its object open, the terms that match there.
    fn open_ends(&self, scope: &Scope, patterns: &[Pattern], _threads: usize) -> Vec<Vec<Id>> {
        patterns.iter().map(|pattern| open_ends(self.quads(scope, *pattern), pattern)).collect()
    }

    fn named_graphs(&self) -> Vec<Id>;

    fn has_named_graph(&self, graph: Id) -> bool;

    /// A predicate's edges, if they are stored as one table.
    fn table(&self, _: &Scope, _predicate: Id, _: Direction) -> Option<Csr<'a>> {
        None
    }

    /// The stored indexes: the text of each path, and its pairs forward and backward.
    fn indexes(&self, _: &Scope) -> Vec<(&'a str, [Csr<'a>; 2])> {
        Vec::new()
    }

    /// A predicate's edges, if they are in a table that was built for this query.
    fn owned_table(&self, _: &Scope, _predicate: Id, _: Direction) -> Option<Rc<OwnedCsr>> {
        None
    }

    /// The value of an `xsd:integer`, without making its term.
    fn integer(&self, _term: Id) -> Option<i64> {
        None
    }

    /// Whether a term may be a number below 0. It is quicker than reading the number.
    fn may_be_negative(&self, term: Id) -> bool {
        let is_negative = || matches!(self.decode(term), Term::Literal(literal) if literal.value().trim_start().starts_with('-'));
        self.integer(term).map_or_else(is_negative, |integer| integer < 0)
    }

    /// Whether the default graph holds a triple.
    fn has_default_graph(&self) -> Option<bool> {
        None
    }

    fn size(&self, _: &Scope, _predicate: Id) -> Option<Size> {
        None
    }

    /// Appends the predicates of the edges at a node, perhaps with repeats.
    fn predicates_at(&self, _: &Scope, _node: Id, _: Direction, _found: &mut Vec<Id>) -> Option<()> {
        None
    }

    /// The predicates, perhaps with repeats.
    fn predicates(&self, _: &Scope) -> Option<Vec<Id>> {
        None
    }

    /// Whether a term is a subject or an object.
    fn is_node(&self, _: &Scope, _term: Id) -> Option<bool> {
        None
    }

    /// The nodes, each once.
    fn nodes(&self, _: &Scope) -> Option<Iter<'a, Id>> {
        None
    }

    /// A range that holds every term that can be `=` to a different term.
    fn terms_compared_by_value(&self) -> Option<std::ops::Range<Id>> {
        None
    }

    /// The same dataset with the same numbers, for another thread.
    fn shared(&self) -> Option<Stored<'a>> {
        None
    }
}
