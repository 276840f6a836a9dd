//! The backend that adds the triples of a `DEFINE` to another backend.
//!
//! The definition is evaluated when a read first might match one of its triples, so an unused one costs
//! nothing. Its triples then go into tables, as in a snapshot. Several definitions make a stack of overlays.

use std::cell::{LazyCell, OnceCell};
use std::iter::once;
use std::rc::Rc;
use std::sync::Arc;

use oxrdf::{Term, TermRef};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Backend, Control, Id, Iter, NO_TERM, Pattern, Quad, Scope, Size, TermWriter};
use crate::algo::csr::{OwnedCsr, packed, unpacked};
use crate::algo::recursion::deep;
use crate::path::Direction;
use crate::value::Scalar;

/// The result of evaluating a definition: the subjects and objects of each predicate, [`packed`], with repeats.
pub(crate) type Triples = FxHashMap<Id, Vec<u64>>;

type Evaluation<'a> = Box<dyn FnOnce() -> Layer + 'a>;

/// A backend with one definition added. It adds the triples to whatever scope it is asked for, so it must be
/// used only for the default graph.
pub(crate) struct Overlay<'a> {
    base: Rc<dyn Backend<'a> + 'a>,
    /// The predicates in the definition's template, or `None` if one is a variable.
    predicates: Option<Vec<Id>>,
    layer: LazyCell<Layer, Evaluation<'a>>,
}

/// The defined triples of each predicate. They hold no triple that the base has too.
type Layer = FxHashMap<Id, Tables>;

/// The table of a predicate in each direction. The backward one is often not needed, and is made on first use.
struct Tables {
    forward: Rc<OwnedCsr>,
    backward: OnceCell<Rc<OwnedCsr>>,
}

impl Tables {
    fn get(&self, direction: Direction) -> &Rc<OwnedCsr> {
        let turned =
            || self.forward.table().edges().map(|(subject, object)| packed(object, subject)).collect();
        match direction {
            Direction::Forward => &self.forward,
            Direction::Backward => self.backward.get_or_init(|| OwnedCsr::of_packed(turned()).into()),
        }
    }
}

impl<'a> Overlay<'a> {
    pub fn new(
        base: Rc<dyn Backend<'a> + 'a>,
        scope: Scope,
        predicates: Option<Vec<Id>>,
        evaluate: impl FnOnce() -> Triples + 'a,
    ) -> Self {
        let stored = Rc::clone(&base);
        let layer = move || {
            let is_stored = |pattern: Pattern| stored.quads(&scope, pattern).next().is_some();
            let tables = deep(evaluate).into_iter().map(|(predicate, mut edges)| {
                if is_stored([None, Some(predicate), None]) {
                    let pattern = |(subject, object)| [subject, predicate, object].map(Some);
                    edges.retain(|edge| !is_stored(pattern(unpacked(*edge))));
                }
                (predicate, Tables { forward: OwnedCsr::of_packed(edges).into(), backward: OnceCell::new() })
            });
            tables.collect()
        };
        Self { base, predicates, layer: LazyCell::new(Box::new(layer)) }
    }

    /// The defined edges of a predicate. It evaluates the definition only if that could have any.
    fn tables(&self, predicate: Id) -> Option<&Tables> {
        self.predicates
            .as_ref()
            .is_none_or(|named| named.contains(&predicate))
            .then(|| self.layer.get(&predicate))?
    }

    fn own_quads(&self, [subject, predicate, object]: Pattern) -> Iter<'a, Quad> {
        let direction =
            if subject.is_none() && object.is_some() { Direction::Backward } else { Direction::Forward };
        let table = |(predicate, tables): (Id, &Tables)| (predicate, Rc::clone(tables.get(direction)));
        let tables: Vec<_> = match predicate {
            Some(predicate) => {
                self.tables(predicate).map(|tables| table((predicate, tables))).into_iter().collect()
            }
            None => self.layer.iter().map(|(predicate, tables)| table((*predicate, tables))).collect(),
        };
        Box::new(tables.into_iter().flat_map(move |(predicate, table)| {
            let starts: Iter<'a, Id> = match subject.or(object) {
                Some(start) => Box::new(once(start)),
                None => Box::new(Rc::clone(&table).starts_of()),
            };
            starts.flat_map(move |near| {
                let (table, fars) = (Rc::clone(&table), table.of(near));
                let places = match subject.and(object) {
                    Some(far) => fars.binary_search(&far).map_or(0..0, |place| place..place + 1),
                    None => 0..fars.len(),
                };
                places.map(move |place| match (direction, table.of(near)[place]) {
                    (Direction::Forward, far) => [near, predicate, far, NO_TERM],
                    (Direction::Backward, far) => [far, predicate, near, NO_TERM],
                })
            })
        }))
    }

    fn own_predicates_at(&self, node: Id, direction: Direction) -> impl Iterator<Item = Id> {
        let tables = self.layer.iter();
        tables
            .filter(move |(_, tables)| !tables.get(direction).of(node).is_empty())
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
    fn find_triples(&self, triples: &[[Id; 3]], found: &mut Vec<Id>) {
        self.base.find_triples(triples, found);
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
        let Some(own) = self.tables(predicate).map(|tables| tables.get(direction)) else {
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
        Some(self.tables(predicate).map_or(base, |tables| Size {
            edges: base.edges + tables.forward.edges,
            subjects: base.subjects + tables.forward.starts(),
            objects: base.objects + tables.get(Direction::Backward).starts(),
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
        let own =
            self.layer.values().flat_map(|tables| tables.forward.table().edges()).flat_map(<[Id; 2]>::from);
        let own: FxHashSet<_> = own.filter(|node| self.base.is_node(scope, *node) != Some(true)).collect();
        Some(Box::new(base.chain(own)))
    }
}
