//! The backend for a snapshot.
//!
//! It answers a pattern by finding the relations that can match, and reading their tables. A term that the
//! query names and the data lacks gets a number past those of the dictionary.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use oxrdf::{BlankNode, Term, TermRef, Triple};
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::absent::{AbsentTerm, AbsentTerms};
use super::delta::MergedView;
use super::dictionary::hash;
use super::view::Relation;
use super::{Snapshot, key};
use crate::algo::csr::Csr;
use crate::path::Direction;
use crate::storage::{Backend, Control, Id, Iter, NO_TERM, Pattern, Quad, Scope, Size, TermWriter};
use crate::value::Scalar;

/// A snapshot as the dataset of one query. Clones share their term numbers, and can go to other threads.
#[derive(Clone)]
pub(crate) struct Stored<'a>(Arc<StoredState<'a>>);

struct StoredState<'a> {
    snapshot: &'a Snapshot,
    view: MergedView<'a>,
    absent: Arc<Mutex<AbsentTerms>>,
    control: Arc<Control>,
}

/// A [`Stored`] that borrows nothing, for a thread that lives as long as the results of its query.
#[derive(Clone)]
pub(crate) struct Detached(Snapshot, Arc<Mutex<AbsentTerms>>);

impl Detached {
    pub fn open(&self, control: Arc<Control>) -> Stored<'_> {
        let Self(snapshot, absent) = self;
        Stored(Arc::new(StoredState {
            snapshot,
            view: snapshot.0.view(),
            absent: Arc::clone(absent),
            control,
        }))
    }
}

/// About the memory of an absent term, beside its key.
const BYTES_PER_ABSENT_TERM: usize = 64;

/// With no more relations than this, checking each of a graph's may be quicker than going through a node's
/// own set.
const FEW_RELATIONS: usize = 16;

thread_local!(static KEY: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });

type Relations<'a> = SmallVec<[&'a Relation; 8]>;

impl<'a> Stored<'a> {
    pub fn new(snapshot: &'a Snapshot, control: Arc<Control>) -> Self {
        control.watch(snapshot);
        let view = snapshot.0.view();
        let absent = Arc::new(Mutex::new(AbsentTerms::new(view.counts.terms)));
        Self(Arc::new(StoredState { snapshot, view, absent, control }))
    }

    pub fn detach(&self) -> Detached {
        Detached(self.0.snapshot.clone(), Arc::clone(&self.0.absent))
    }

    fn view(&self) -> &MergedView<'a> {
        &self.0.view
    }

    fn absent(&self) -> MutexGuard<'_, AbsentTerms> {
        self.0.absent.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Appends the number of each triple term, or [`NO_TERM`] if it is not in the data.
    ///
    /// A look-up is a chain of reads at random places. So it takes many through each link before the next.
    fn stored_triples(&self, triples: &[[Id; 3]], found: &mut Vec<Id>) {
        const AT_ONCE: usize = 64;
        const WORTH_PREFETCHING: Id = 1 << 15;
        let (view, counts) = (self.view(), self.view().counts);
        let is_stored = |parts: &[Id; 3]| parts.iter().all(|id| *id < counts.terms);
        for some in triples.chunks(AT_ONCE) {
            if !some.iter().any(is_stored) {
                found.resize(found.len() + some.len(), NO_TERM);
                continue;
            }
            let prefetches = some.len() > 2 && counts.terms > WORTH_PREFETCHING;
            if prefetches {
                view.base.prefetch_keys(some.as_flattened());
            }
            KEY.with_borrow_mut(|keys| {
                let (mut ends, mut hashes) = ([0; AT_ONCE + 1], [0; AT_ONCE]);
                keys.clear();
                for (number, parts) in some.iter().enumerate() {
                    if is_stored(parts) {
                        key::write_triple(parts.map(|id| self.intact(view.key(id))), keys);
                    }
                    (ends[number + 1], hashes[number]) = (keys.len(), hash(&keys[ends[number]..]));
                }
                if prefetches {
                    view.base.prefetch_slots(counts.first_compared_by_value, &hashes[..some.len()]);
                }
                found.extend(ends.windows(2).zip(&hashes[..some.len()]).map(|(key, hash)| {
                    let find = || {
                        self.intact(view.find_from(
                            counts.first_compared_by_value,
                            &keys[key[0]..key[1]],
                            *hash,
                        ))
                    };
                    (key[0] < key[1]).then(find).flatten().unwrap_or(NO_TERM)
                }));
            });
        }
    }

    /// The term with a number past those of the data. Only the object of a triple term can be one, so a loop is enough.
    fn decode_absent(&self, mut id: Id) -> Option<Term> {
        let mut open = Vec::new();
        let innermost = loop {
            let term = self.absent().get(id).cloned();
            match term {
                Some(AbsentTerm::Triple([subject, predicate, object])) => {
                    open.push([subject, predicate]);
                    id = object;
                }
                Some(AbsentTerm::Key(key)) => break key::read([&[], &key])?,
                Some(AbsentTerm::Fresh) => break self.absent().fresh_node(id)?.into(),
                None => break key::read(self.view().key(id)?)?,
            }
        };
        open.into_iter().rev().try_fold(innermost, |object, [subject, predicate]| {
            Triple::from_terms(self.decode(subject), self.decode(predicate), object).ok().map(Term::from)
        })
    }

    /// The value that was read. If there is none, it fails the query because the snapshot is damaged, and
    /// returns an empty value.
    #[inline]
    fn intact<T: Default>(&self, read: Option<T>) -> T {
        read.unwrap_or_else(|| {
            self.0.control.fail_to_read(self.0.snapshot.damaged());
            T::default()
        })
    }

    /// Calls `visit` for each relation of the scope in which a term has an edge, until it returns `false`.
    fn visit_relations(
        &self,
        scope: &Scope,
        term: Id,
        direction: Direction,
        mut visit: impl FnMut(&'a Relation) -> bool,
    ) {
        let view = self.view();
        // A node may be in a great many graphs. Do not go through them all to look at a small one.
        if let (Scope::One(graph), true) = (scope, view.base.relation_count() > 64 * FEW_RELATIONS) {
            let few: Relations<'_> =
                self.intact(view.relations_in(*graph).map(|all| all.take(FEW_RELATIONS + 1).collect()));
            if few.len() <= FEW_RELATIONS {
                few.into_iter()
                    .filter(|relation| !self.table_of(relation, direction).of(term).is_empty())
                    .all(visit);
                return;
            }
        }
        self.intact(
            view.visit_relations(term, direction, |relation| {
                !scope.contains(relation.graph) || visit(relation)
            }),
        );
    }

    fn table_of(&self, relation: &Relation, direction: Direction) -> Csr<'a> {
        self.intact(self.view().table(relation, direction))
    }

    /// The relations that may hold a match.
    fn relations(&self, scope: &Scope, [subject, predicate, object]: Pattern) -> Relations<'a> {
        let (view, in_scope) = (self.view(), |relation: &&Relation| scope.contains(relation.graph));
        let end =
            subject.map(|node| (node, Direction::Forward)).or(object.map(|node| (node, Direction::Backward)));
        self.intact(match (scope, predicate, end) {
            (Scope::One(graph), Some(predicate), _) => {
                view.relations_at([*graph, predicate]).map(Iterator::collect)
            }
            (_, _, Some((node, direction))) => {
                let mut relations = Relations::new();
                self.visit_relations(scope, node, direction, |relation| {
                    relations.extend(
                        predicate.is_none_or(|wanted| wanted == relation.predicate).then_some(relation),
                    );
                    true
                });
                Some(relations)
            }
            (Scope::One(graph), None, None) => view.relations_in(*graph).map(Iterator::collect),
            (_, Some(predicate), None) => {
                view.relations_of(predicate).map(|all| all.filter(in_scope).collect())
            }
            (_, None, None) => view.relations().map(|all| all.filter(in_scope).collect()),
        })
    }

    fn quads_of(&self, relation: &Relation, [subject, _, object]: Pattern) -> Iter<'a, Quad> {
        let [graph, predicate] = relation.name();
        let quad = move |subject: Id, object: Id| [subject, predicate, object, graph];
        let forward = || self.table_of(relation, Direction::Forward);
        match (subject, object) {
            (Some(s), Some(o)) => {
                Box::new(forward().of(s).binary_search(&o).ok().map(|_| quad(s, o)).into_iter())
            }
            (Some(s), None) => Box::new(forward().of(s).iter().map(move |o| quad(s, *o))),
            (None, Some(o)) => {
                Box::new(self.table_of(relation, Direction::Backward).of(o).iter().map(move |s| quad(*s, o)))
            }
            (None, None) => Box::new(forward().edges().map(move |(s, o)| quad(s, o))),
        }
    }
}

impl<'a> Backend<'a> for Stored<'a> {
    fn control(&self) -> &Arc<Control> {
        &self.0.control
    }

    fn intern(&self, mut term: TermRef<'_>) -> Id {
        let known = KEY.with_borrow_mut(|key| {
            key.clear();
            key::write(term, "", key);
            self.intact(self.view().find(key)).or_else(|| {
                let mut absent = self.absent();
                let fresh =
                    if let TermRef::BlankNode(node) = term { absent.of_fresh_node(node) } else { None };
                fresh.or_else(|| {
                    (!term.is_triple()).then(|| {
                        let (id, is_new) = absent.of_key(key);
                        self.0.control.hold(usize::from(is_new) * (key.len() + BYTES_PER_ABSENT_TERM));
                        id
                    })
                })
            })
        });
        known.unwrap_or_else(|| {
            let mut open = Vec::new();
            while let TermRef::Triple(triple) = term {
                open.push([
                    self.intern(triple.subject.as_ref().into()),
                    self.intern(triple.predicate.as_ref().into()),
                ]);
                term = triple.object.as_ref();
            }
            let around = |object, [subject, predicate]: [Id; 2]| {
                self.intern_triples(&[[subject, predicate, object]])[0]
            };
            open.into_iter().rev().fold(self.intern(term), around)
        })
    }

    fn intern_triples(&self, triples: &[[Id; 3]]) -> Vec<Id> {
        let mut ids = Vec::with_capacity(triples.len());
        self.stored_triples(triples, &mut ids);
        let mut absent = self.absent();
        let before = absent.by_parts.len();
        absent.by_parts.reserve(triples.len());
        ids.iter_mut()
            .zip(triples)
            .filter(|(id, _)| **id == NO_TERM)
            .for_each(|(id, parts)| *id = absent.of_parts(*parts));
        self.0.control.hold(BYTES_PER_ABSENT_TERM * (absent.by_parts.len() - before));
        ids
    }

    fn fresh_blank_nodes(&self, count: usize) -> Vec<Id> {
        self.0.control.hold(count * size_of::<AbsentTerm>());
        self.absent().fresh(count).collect()
    }

    fn decode(&self, id: Id) -> Term {
        let term = if id < self.view().counts.terms {
            self.view().key(id).and_then(key::read)
        } else {
            self.decode_absent(id)
        };
        self.intact(term.map(Some)).unwrap_or_else(|| BlankNode::default().into())
    }

    #[inline]
    fn text(&self, term: Id) -> Option<Scalar<'_>> {
        key::text(self.view().key(term)?)
    }

    fn write_terms(&self, terms: &[Id], list: &mut TermWriter) {
        let (view, mut last) = (self.view(), NO_TERM);
        for some in terms.chunks(128) {
            view.base.prefetch_keys(some);
            for &term in some {
                if term == NO_TERM {
                    list.push(None);
                } else if term == last {
                    list.repeat_last();
                } else if view.key(term).and_then(|key| key::append_to(key, list)).is_none() {
                    list.push(Some(self.decode(term).as_ref()));
                }
                last = term;
            }
        }
    }

    fn has_default_graph(&self) -> Option<bool> {
        Some(self.intact(self.view().relations_in(NO_TERM).map(|mut all| all.next().is_some())))
    }

    fn integer(&self, term: Id) -> Option<i64> {
        key::integer(self.view().key(term)?)
    }

    fn may_be_negative(&self, term: Id) -> bool {
        if term < self.view().counts.terms {
            return self.view().key(term).is_none_or(key::may_be_negative);
        }
        let is_negative = |key: &[u8]| key::may_be_negative(key.split_at(key::head_length(key)).into());
        matches!(self.absent().get(term), Some(AbsentTerm::Key(key)) if is_negative(key))
    }

    fn find_triples(&self, triples: &[[Id; 3]], found: &mut Vec<Id>) {
        let (first, mut absent) = (found.len(), None);
        self.stored_triples(triples, found);
        for (id, parts) in found[first..].iter_mut().zip(triples).filter(|(id, _)| **id == NO_TERM) {
            *id = absent
                .get_or_insert_with(|| self.absent())
                .by_parts
                .get(&(*parts).into())
                .copied()
                .unwrap_or(NO_TERM);
        }
    }

    fn quads(&self, scope: &Scope, pattern: Pattern) -> Iter<'a, Quad> {
        let relations = self.relations(scope, pattern);
        if let [only] = relations[..] {
            return self.quads_of(only, pattern);
        }
        let this = self.clone();
        Box::new(relations.into_iter().flat_map(move |relation| this.quads_of(relation, pattern)))
    }

    fn named_graphs(&self) -> Vec<Id> {
        self.intact(self.view().named_graphs())
    }

    fn has_named_graph(&self, graph: Id) -> bool {
        self.intact(self.view().has_named_graph(graph))
    }

    fn table(&self, scope: &Scope, predicate: Id, direction: Direction) -> Option<Csr<'a>> {
        match self.relations(scope, [None, Some(predicate), None])[..] {
            [] => Some(Csr::default()),
            [only] => Some(self.table_of(only, direction)),
            _ => None,
        }
    }

    fn indexes(&self, scope: &Scope) -> Vec<(&'a str, [Csr<'a>; 2])> {
        if *scope == Scope::One(NO_TERM) {
            self.intact(self.0.snapshot.0.usable_indexes())
        } else {
            Vec::new()
        }
    }

    fn size(&self, scope: &Scope, predicate: Id) -> Option<Size> {
        let relations = self.relations(scope, [None, Some(predicate), None]);
        let sizes = relations.into_iter().map(|relation| self.intact(self.view().size(relation)));
        Some(sizes.fold(Size::default(), |sum, size| Size {
            edges: sum.edges.saturating_add(size.edges),
            subjects: sum.subjects + size.subjects,
            objects: sum.objects + size.objects,
        }))
    }

    fn predicates_at(
        &self,
        scope: &Scope,
        node: Id,
        direction: Direction,
        found: &mut Vec<Id>,
    ) -> Option<()> {
        self.visit_relations(scope, node, direction, |relation| {
            found.push(relation.predicate);
            true
        });
        Some(())
    }

    fn predicates(&self, scope: &Scope) -> Option<Vec<Id>> {
        Some(self.relations(scope, [None; 3]).into_iter().map(|relation| relation.predicate).collect())
    }

    fn is_node(&self, scope: &Scope, term: Id) -> Option<bool> {
        Some([Direction::Forward, Direction::Backward].into_iter().any(|direction| {
            let mut found = false;
            self.visit_relations(scope, term, direction, |_| {
                found = true;
                false
            });
            found
        }))
    }

    fn nodes(&self, scope: &Scope) -> Option<Iter<'a, Id>> {
        let (this, scope, relations) = (self.clone(), scope.clone(), self.relations(scope, [None; 3]));
        let edges = relations.iter().map(|relation| self.view().edges(relation));
        if edges.fold(0, u64::saturating_add) > u64::from(self.view().counts.terms / 8) {
            let terms = 0..self.view().counts.terms;
            return Some(Box::new(terms.filter(move |term| this.is_node(&scope, *term) == Some(true))));
        }
        let tables = relations.into_iter().flat_map(move |relation| {
            [Direction::Forward, Direction::Backward].map(|direction| this.table_of(relation, direction))
        });
        let mut seen = FxHashSet::default();
        Some(Box::new(tables.flat_map(Csr::starts).filter(move |node| seen.insert(*node))))
    }

    fn terms_compared_by_value(&self) -> Option<Range<Id>> {
        Some(self.view().counts.first_compared_by_value..self.view().counts.terms)
    }

    fn shared(&self) -> Option<Stored<'a>> {
        Some(self.clone())
    }
}
