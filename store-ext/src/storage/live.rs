//! The backend for an oxigraph `Store` or `Transaction`, which is read in place.
//!
//! oxigraph's API takes and returns whole terms, so this backend keeps a dictionary of its own, and numbers
//! each term when the query first meets it. It has no tables: every read is a call of `quads_for_pattern`.

use std::cell::RefCell;
use std::hash::BuildHasher;
use std::rc::Rc;
use std::sync::Arc;

use elsa::FrozenVec;
use hashbrown::hash_table::{Entry, HashTable};
use oxigraph::store::{GraphNameIter, QuadIter, StorageError, Store, Transaction};
use oxrdf::vocab::xsd;
use oxrdf::{BlankNode, GraphName, GraphNameRef, NamedNodeRef, NamedOrBlankNodeRef, Term, TermRef, Triple};
use rustc_hash::FxBuildHasher;
use spareval::ExpressionTerm;

use super::snapshot::widened;
use super::{Backend, Control, Id, Iter, NO_TERM, Pattern, Quad, Scope, TermWriter, open_ends};
use crate::algo::parallel;
use crate::value::Scalar;

#[derive(Clone)]
pub(crate) struct Live<'a> {
    source: LiveSource<'a>,
    terms: Rc<TermInterner>,
    control: Arc<Control>,
}

#[derive(Clone)]
enum LiveSource<'a> {
    Store(Store),
    Transaction(&'a Transaction<'a>),
}

/// The arguments of `quads_for_pattern`.
type TermPattern<'t> = (
    Option<NamedOrBlankNodeRef<'t>>,
    Option<NamedNodeRef<'t>>,
    Option<TermRef<'t>>,
    Option<GraphNameRef<'t>>,
);

/// The terms that the query has met, numbered from 0.
#[derive(Default)]
struct TermInterner {
    by_id: FrozenVec<Box<Term>>,
    /// Half of each term's hash, and its number.
    ids: RefCell<HashTable<(u32, Id)>>,
}

impl TermInterner {
    fn intern(&self, term: Term) -> Id {
        self.intern_hashed(FxBuildHasher.hash_one(&term), term)
    }

    fn intern_hashed(&self, hash: u64, term: Term) -> Id {
        let (mut ids, hash) = (self.ids.borrow_mut(), hash as u32);
        let same = |&(other, id): &(u32, Id)| other == hash && self.by_id.get(id as usize) == Some(&term);
        match ids.entry(widened(hash), same, |(hash, _)| widened(*hash)) {
            Entry::Occupied(known) => known.get().1,
            Entry::Vacant(place) => {
                // Memory runs out long before the numbers do.
                let id = place.insert((hash, self.by_id.len() as Id)).get().1;
                self.by_id.push(Box::new(term));
                id
            }
        }
    }

    fn get(&self, id: Id) -> Option<TermRef<'_>> {
        self.by_id.get(id as usize).map(Term::as_ref)
    }

    fn subject(&self, id: Id) -> Option<NamedOrBlankNodeRef<'_>> {
        match self.get(id)? {
            TermRef::NamedNode(iri) => Some(iri.into()),
            TermRef::BlankNode(blank) => Some(blank.into()),
            _ => None,
        }
    }

    fn predicate(&self, id: Id) -> Option<NamedNodeRef<'_>> {
        if let TermRef::NamedNode(iri) = self.get(id)? { Some(iri) } else { None }
    }

    fn graph(&self, id: Id) -> Option<GraphNameRef<'_>> {
        if id == NO_TERM { Some(GraphNameRef::DefaultGraph) } else { self.subject(id).map(Into::into) }
    }
}

impl<'a> Live<'a> {
    pub fn of_store(store: Store, control: Arc<Control>) -> Self {
        Self { source: LiveSource::Store(store), terms: Rc::default(), control }
    }

    pub fn of_transaction(transaction: &'a Transaction<'a>, control: Arc<Control>) -> Self {
        Self { source: LiveSource::Transaction(transaction), terms: Rc::default(), control }
    }

    /// The value of a read, or `None` after recording its error in [`Control`].
    fn latched<T>(&self, result: Result<T, StorageError>) -> Option<T> {
        result.map_err(|cause| self.control.fail_to_read(cause)).ok()
    }

    /// Decodes a pattern. `None` if nothing can match, as with a literal for the subject.
    fn as_terms(&self, [subject, predicate, object]: Pattern, graph: Option<Id>) -> Option<TermPattern<'_>> {
        fn given<T>(id: Option<Id>, term: impl FnOnce(Id) -> Option<T>) -> Option<Option<T>> {
            id.map_or(Some(None), |id| term(id).map(Some))
        }
        Some((
            given(subject, |id| self.terms.subject(id))?,
            given(predicate, |id| self.terms.predicate(id))?,
            given(object, |id| self.terms.get(id))?,
            given(graph, |id| self.terms.graph(id))?,
        ))
    }

    fn stored_quads(&self, pattern: Pattern, graph: Option<Id>) -> Option<QuadIter<'a>> {
        let (subject, predicate, object, graph) = self.as_terms(pattern, graph)?;
        Some(match &self.source {
            LiveSource::Store(store) => store.quads_for_pattern(subject, predicate, object, graph),
            LiveSource::Transaction(transaction) => {
                transaction.quads_for_pattern(subject, predicate, object, graph)
            }
        })
    }

    fn quads_in(&self, graph: Option<Id>, pattern: Pattern) -> impl Iterator<Item = Quad> + use<'a> {
        let this = self.clone();
        self.stored_quads(pattern, graph).into_iter().flatten().map_while(move |quad| {
            let quad = this.latched(quad).filter(|_| !this.control.halted())?;
            let id = |given: Option<Id>, term: Term| given.unwrap_or_else(|| this.terms.intern(term));
            let graph = match quad.graph_name {
                GraphName::NamedNode(iri) => id(graph, iri.into()),
                GraphName::BlankNode(blank) => id(graph, blank.into()),
                GraphName::DefaultGraph => NO_TERM,
            };
            let [subject, predicate, object] = pattern;
            Some([
                id(subject, quad.subject.into()),
                id(predicate, quad.predicate.into()),
                id(object, quad.object),
                graph,
            ])
        })
    }
}

/// A term in the canonical form that a `Store` keeps: `"01"^^xsd:int` becomes `1`.
fn as_stored(term: Term) -> Term {
    match &term {
        Term::Literal(literal) if literal.datatype() != xsd::STRING => ExpressionTerm::from(term).into(),
        Term::Triple(_) => ExpressionTerm::from(term).into(),
        _ => term,
    }
}

impl<'a> Backend<'a> for Live<'a> {
    fn control(&self) -> &Arc<Control> {
        &self.control
    }

    fn intern(&self, term: TermRef<'_>) -> Id {
        self.terms.intern(as_stored(term.into_owned()))
    }

    fn decode(&self, id: Id) -> Term {
        self.terms.get(id).map_or_else(|| BlankNode::default().into(), TermRef::into_owned)
    }

    fn text(&self, id: Id) -> Option<Scalar<'_>> {
        let term = self.terms.get(id)?;
        match term {
            TermRef::Literal(literal) if literal.datatype() == xsd::STRING => Some(term.into()),
            _ => term.is_named_node().then(|| term.into()),
        }
    }

    fn integer(&self, id: Id) -> Option<i64> {
        let TermRef::Literal(literal) = self.terms.get(id)? else { return None };
        (literal.datatype() == xsd::INTEGER).then(|| literal.value().parse().ok())?
    }

    fn write_terms(&self, terms: &[Id], list: &mut TermWriter) {
        terms.iter().for_each(|term| list.push(self.terms.get(*term)));
    }

    fn find_triples(&self, triples: &[[Id; 3]], found: &mut Vec<Id>) {
        let terms = &self.terms;
        let term = |&[subject, predicate, object]: &[Id; 3]| {
            Some(terms.intern(
                Triple::new(terms.subject(subject)?, terms.predicate(predicate)?, terms.get(object)?).into(),
            ))
        };
        found.extend(triples.iter().map(|parts| term(parts).unwrap_or(NO_TERM)));
    }

    fn quads(&self, scope: &Scope, pattern: Pattern) -> Iter<'a, Quad> {
        match scope.clone() {
            Scope::One(graph) => Box::new(self.quads_in(Some(graph), pattern)),
            Scope::Merge(graphs) if pattern[0].or(pattern[2]).is_none() => {
                let this = self.clone();
                Box::new((0..graphs.len()).flat_map(move |index| this.quads_in(Some(graphs[index]), pattern)))
            }
            scope => Box::new(self.quads_in(None, pattern).filter(move |quad| scope.contains(quad[3]))),
        }
    }

    /// A look-up in a store mostly waits for memory, so many of them go well on several threads.
    fn open_ends(&self, scope: &Scope, patterns: &[Pattern], threads: usize) -> Vec<Vec<Id>> {
        const CHUNK: usize = 32;
        let (LiveSource::Store(store), Scope::One(graph), true) =
            (&self.source, scope, patterns.len() >= 4 * CHUNK)
        else {
            return patterns.iter().map(|pattern| open_ends(self.quads(scope, *pattern), pattern)).collect();
        };
        let as_terms: Vec<_> = patterns.iter().map(|pattern| self.as_terms(*pattern, Some(*graph))).collect();
        let chunks: Vec<_> = as_terms.chunks(CHUNK).collect();
        let read = |&(subject, predicate, object, graph): &TermPattern<'_>| {
            let quads = store.quads_for_pattern(subject, predicate, object, graph);
            quads
                .map(|quad| {
                    quad.map(|quad| if subject.is_none() { quad.subject.into() } else { quad.object })
                        .map(|term: Term| (FxBuildHasher.hash_one(&term), term))
                })
                .collect()
        };
        let read = parallel::map(
            threads,
            chunks.len(),
            || (),
            |(), number| {
                chunks[number]
                    .iter()
                    .map(|pattern| pattern.as_ref().map_or(Ok(Vec::new()), read))
                    .collect::<Vec<_>>()
            },
        );
        let numbered = |terms: Vec<(u64, Term)>| {
            terms.into_iter().map(|(hash, term)| self.terms.intern_hashed(hash, term)).collect()
        };
        read.into_iter()
            .flatten()
            .map(|terms| self.latched(terms).map(numbered).unwrap_or_default())
            .collect()
    }

    fn named_graphs(&self) -> Vec<Id> {
        let names: GraphNameIter<'_> = match &self.source {
            LiveSource::Store(store) => store.named_graphs(),
            LiveSource::Transaction(transaction) => transaction.named_graphs(),
        };
        names.map_while(|name| self.latched(name)).map(|name| self.terms.intern(name.into())).collect()
    }

    fn has_named_graph(&self, graph: Id) -> bool {
        let found = self.terms.subject(graph).map(|name| match &self.source {
            LiveSource::Store(store) => store.contains_named_graph(name),
            LiveSource::Transaction(transaction) => transaction.contains_named_graph(name),
        });
        found.and_then(|found| self.latched(found)).unwrap_or(false)
    }
}
