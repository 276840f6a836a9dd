//! The backend that adds the triples of a `DEFINE` to another backend.
//!
//! The definition is evaluated when a read first might match one of its triples, so an unused one costs
//! nothing. Its triples then go into tables, as in a snapshot. Several definitions make a stack of overlays.

use std::cell::{LazyCell, OnceCell};
use std::rc::Rc;
use std::sync::Arc;

use oxrdf::{Term, TermRef};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Backend, Control, Id, Iter, NO_TERM, Pattern, Quad, Scope, Size, TermWriter};
use crate::algo::csr::OwnedCsr;
use crate::algo::recursion::deep;
use crate::path::Direction;
use crate::value::Scalar;

/// The result of evaluating a definition.
#[derive(Default)]
pub(crate) struct Triples {
    /// The subjects and objects of each predicate.
    pub edges: FxHashMap<Id, Vec<(Id, Id)>>,
    /// The triple terms among their objects.
    pub triple_terms: FxHashMap<[Id; 3], Id>,
}

type Evaluation<'a> = Box<dyn FnOnce() -> Layer + 'a>;

/// A backend with one definition added. It adds the triples to whatever scope it is asked for, so it must be
/// used only for the default graph.
pub(crate) struct Overlay<'a> {
    base: Rc<dyn Backend<'a> + 'a>,
    /// The predicates in the definition's template, or `None` if one is a variable.
    predicates: Option<Vec<Id>>,
    layer: LazyCell<Layer, Evaluation<'a>>,
    is_evaluated: Rc<OnceCell<()>>,
}

/// The defined triples, indexed.
struct Layer {
    /// For each predicate, forward and backward. They hold no triple that the base has too.
    tables: FxHashMap<Id, [Rc<OwnedCsr>; 2]>,
    triple_terms: FxHashMap<[Id; 3], Id>,
}

impl<'a> Overlay<'a> {
    pub fn new(
        base: Rc<dyn Backend<'a> + 'a>,
        scope: Scope,
        predicates: Option<Vec<Id>>,
        evaluate: impl FnOnce() -> Triples + 'a,
    ) -> Self {
        let (stored, is_evaluated) = (Rc::clone(&base), Rc::new(OnceCell::new()));
        let flag = Rc::clone(&is_evaluated);
        let layer = move || {
            let Triples { edges, triple_terms } = deep(evaluate);
            let is_stored = |pattern: Pattern| stored.quads(&scope, pattern).next().is_some();
            let tables = edges.into_iter().map(|(predicate, mut edges)| {
                if is_stored([None, Some(predicate), None]) {
                    edges.retain(|(subject, object)| !is_stored([*subject, predicate, *object].map(Some)));
                }
                let backward = OwnedCsr::new(edges.iter().map(|(subject, object)| (*object, *subject)));
                (predicate, [OwnedCsr::new(edges.into_iter()), backward].map(Rc::new))
            });
            flag.get_or_init(|| ());
            Layer { tables: tables.collect(), triple_terms }
        };
        Self { base, predicates, layer: LazyCell::new(Box::new(layer)), is_evaluated }
    }

    /// The defined edges of a predicate. It evaluates the definition only if that could have any.
    fn tables(&self, predicate: Id) -> Option<&[Rc<OwnedCsr>; 2]> {
        self.predicates
            .as_ref()
            .is_none_or(|named| named.contains(&predicate))
            .then(|| self.layer.tables.get(&predicate))?
    }

    fn own_quads(&self, [subject, predicate, object]: Pattern) -> Vec<Quad> {
        let tables: Vec<_> = match predicate {
            Some(predicate) => self.tables(predicate).map(|tables| (predicate, tables)).into_iter().collect(),
            None => self.layer.tables.iter().map(|(predicate, tables)| (*predicate, tables)).collect(),
        };
        let mut quads = Vec::new();
        for (predicate, [forward, backward]) in tables {
            let (forward, quad) =
                (forward.table(), |subject: Id, object: Id| [subject, predicate, object, NO_TERM]);
            match (subject, object) {
                (Some(s), Some(o)) => quads.extend(forward.of(s).binary_search(&o).ok().map(|_| quad(s, o))),
                (Some(s), None) => quads.extend(forward.of(s).iter().map(|o| quad(s, *o))),
                (None, Some(o)) => quads.extend(backward.table().of(o).iter().map(|s| quad(*s, o))),
                (None, None) => quads
                    .extend(forward.starts().flat_map(|s| forward.of(s).iter().map(move |o| quad(s, *o)))),
            }
        }
        quads
    }

    fn own_predicates_at(&self, node: Id, direction: Direction) -> impl Iterator<Item = Id> {
        let tables = self.layer.tables.iter();
        tables
            .filter(move |(_, tables)| !tables[direction as usize].table().of(node).is_empty())
            .map(|(predicate, _)| *predicate)
    }
}

impl<'a> Backend<'a> for Overlay<'a> {
    fn control(&self) -> &Arc<Control> {
        self.base.control()
    }

    fn intern(&self, term: TermRef<'_>) -> Id {
        self.base.intern(term)
    }

    fn decode(&self, id: Id) -> Term {
        self.base.decode(id)
    }

    fn text(&self, id: Id) -> Option<Scalar<'_>> {
        self.base.text(id)
    }

    fn write_terms(&self, terms: &[Id], list: &mut TermWriter) {
        self.base.write_terms(terms, list);
    }

    fn integer(&self, id: Id) -> Option<i64> {
        self.base.integer(id)
    }

    fn may_be_negative(&self, id: Id) -> bool {
        self.base.may_be_negative(id)
    }

    /// It does not force the definition. Callers read the edges of `rdf:reifies` first, which forces any that
    /// matters.
    fn triple_term(&self, triple: [Id; 3]) -> Option<Id> {
        let own = self.is_evaluated.get().and_then(|()| self.layer.triple_terms.get(&triple).copied());
        own.or_else(|| self.base.triple_term(triple))
    }

    fn quads(&self, scope: &Scope, pattern: Pattern) -> Iter<'a, Quad> {
        Box::new(self.base.quads(scope, pattern).chain(self.own_quads(pattern)))
    }

    fn named_graphs(&self) -> Vec<Id> {
        self.base.named_graphs()
    }

    fn has_named_graph(&self, graph: Id) -> bool {
        self.base.has_named_graph(graph)
    }

    fn table(&self, scope: &Scope, predicate: Id, direction: Direction) -> Option<super::Csr<'a>> {
        self.tables(predicate).is_none().then(|| self.base.table(scope, predicate, direction))?
    }

    /// If the base has a table for the predicate too, the result is a merged copy of the two.
    fn owned_table(&self, scope: &Scope, predicate: Id, direction: Direction) -> Option<Rc<OwnedCsr>> {
        let base = || self.base.owned_table(scope, predicate, direction);
        let Some(own) = self.tables(predicate).map(|tables| &tables[direction as usize]) else {
            return base();
        };
        if self.base.quads(scope, [None, Some(predicate), None]).next().is_none() {
            return Some(Rc::clone(own));
        }
        let defined = base();
        let base = defined
            .as_ref()
            .map(|base| base.table())
            .or_else(|| self.base.table(scope, predicate, direction))?;
        Some(Rc::new(OwnedCsr::new(base.edges().chain(own.table().edges()))))
    }

    fn size(&self, scope: &Scope, predicate: Id) -> Option<Size> {
        let base = self.base.size(scope, predicate)?;
        Some(self.tables(predicate).map_or(base, |[forward, backward]| Size {
            edges: base.edges + forward.edges,
            subjects: base.subjects + forward.starts(),
            objects: base.objects + backward.starts(),
        }))
    }

    fn predicates_at(
        &self,
        scope: &Scope,
        node: Id,
        direction: Direction,
        found: &mut Vec<Id>,
    ) -> Option<()> {
        self.base.predicates_at(scope, node, direction, found)?;
        let own: Vec<_> =
            self.own_predicates_at(node, direction).filter(|own| !found.contains(own)).collect();
        found.extend(own);
        Some(())
    }

    fn is_node(&self, scope: &Scope, term: Id) -> Option<bool> {
        let has_edge = |pattern: Pattern| self.base.quads(scope, pattern).next().is_some();
        let base = self
            .base
            .is_node(scope, term)
            .unwrap_or_else(|| has_edge([Some(term), None, None]) || has_edge([None, None, Some(term)]));
        Some(
            base || [Direction::Forward, Direction::Backward]
                .into_iter()
                .any(|side| self.own_predicates_at(term, side).next().is_some()),
        )
    }

    fn nodes(&self, scope: &Scope) -> Option<Iter<'a, Id>> {
        let base = self.base.nodes(scope)?;
        let own = self.layer.tables.values().flatten().flat_map(|table| table.table().starts());
        let own: FxHashSet<_> = own.filter(|node| self.base.is_node(scope, *node) != Some(true)).collect();
        Some(Box::new(base.chain(own)))
    }
}
