//! [`MergedView`]: the look-ups of a snapshot, in its arrays and its delta as one.
//!
//! As in the arrays, a look-up returns `None` if what it reads is damaged. A relation is known by its entry in the
//! arrays, or by an empty one if it is new. So its size and its tables must be asked of this view.

use std::collections::BTreeSet;

use oxrdf::TermRef;
use rustc_hash::FxHashSet;

use super::{Delta, RelationDelta, RelationsAtNodes, names_in};
use crate::algo::csr::{Csr, packed, unpacked};
use crate::path::Direction;
use crate::storage::snapshot::dictionary::hash;
use crate::storage::snapshot::view::{Relation, SnapshotView};
use crate::storage::snapshot::{SnapshotCounts, key};
use crate::storage::{Id, NO_TERM, Quad, Size};

#[derive(Clone, Copy)]
pub(in crate::storage::snapshot) struct MergedView<'a> {
    pub base: SnapshotView<'a>,
    delta: &'a Delta,
    /// The terms include those that no quad has any longer. An added term of any kind counts as compared by value.
    pub counts: SnapshotCounts,
}

impl<'a> MergedView<'a> {
    pub fn new(base: SnapshotView<'a>, delta: &'a Delta) -> Self {
        let quads = base.counts.quads.saturating_add_signed(delta.growth);
        let terms = base.counts.terms.saturating_add(delta.terms.len() as Id);
        Self { base, delta, counts: SnapshotCounts { quads, terms, ..base.counts } }
    }

    /// The head and the tail of a term's key.
    #[inline(always)]
    pub fn key(&self, id: Id) -> Option<[&'a [u8]; 2]> {
        if id < self.base.counts.terms { self.base.key(id) } else { self.added_key(id) }
    }

    #[inline(never)]
    fn added_key(&self, id: Id) -> Option<[&'a [u8]; 2]> {
        (id < self.counts.terms).then(|| self.delta.terms.pieces(id - self.base.counts.terms))
    }

    /// The number of the term with this key, or `Some(None)` if there is none.
    pub fn find(&self, key: &[u8]) -> Option<Option<Id>> {
        self.find_from(0, key, hash(key))
    }

    pub fn find_term(&self, term: TermRef<'_>) -> Option<Option<Id>> {
        let mut bytes = Vec::new();
        key::write(term, "", &mut bytes);
        self.find(&bytes)
    }

    /// The same for a term whose number would be at least `lowest`.
    #[inline]
    pub fn find_from(&self, lowest: Id, key: &[u8], hash: u32) -> Option<Option<Id>> {
        let added = || self.delta.terms.find(key, hash).map(|id| self.base.counts.terms.saturating_add(id));
        Some(self.base.find_from(lowest, key, hash)?.or_else(added))
    }

    #[inline]
    fn changes(&self, relation: &Relation) -> Option<&'a RelationDelta> {
        self.delta.relations.get(&relation.name()).map(|changes| &**changes)
    }

    /// The stored relations that have not changed, and the changed ones that have an edge.
    fn merged(
        &self,
        stored: impl IntoIterator<Item = &'a Relation>,
        changed: impl Iterator<Item = &'a RelationDelta>,
    ) -> impl Iterator<Item = &'a Relation> {
        let unchanged = stored.into_iter().filter(|relation| self.changes(relation).is_none());
        unchanged.chain(changed.filter(|changes| changes.edges > 0).map(|changes| &changes.stored))
    }

    pub fn relations(&self) -> Option<impl Iterator<Item = &'a Relation>> {
        Some(self.merged(self.base.relations()?, self.delta.relations.values().map(|changes| &**changes)))
    }

    pub fn relations_in(&self, graph: Id) -> Option<impl Iterator<Item = &'a Relation>> {
        let changed = self.delta.relations.range(names_in(graph)).map(|(_, changes)| &**changes);
        Some(self.merged(self.base.relations_in(graph)?, changed))
    }

    /// The one relation with this graph and predicate, or none.
    pub fn relations_at(&self, name: [Id; 2]) -> Option<impl Iterator<Item = &'a Relation>> {
        let changed = self.delta.relations.get(&name).map(|changes| &**changes);
        Some(self.merged(self.base.relations_at(name)?, changed.into_iter()))
    }

    pub fn relations_of(&self, predicate: Id) -> Option<impl Iterator<Item = &'a Relation>> {
        let changed =
            self.delta.relations.values().filter(move |changes| changes.stored.predicate == predicate);
        Some(self.merged(self.base.relations_of(predicate)?, changed.map(|changes| &**changes)))
    }

    /// The names of the relations in which a node has a changed edge, sorted.
    fn changed_at(&self, node: Id, direction: Direction) -> &'a [[Id; 2]] {
        let at_nodes = self.delta.at_nodes[direction as usize].get_or_init(|| {
            let mut at_nodes = RelationsAtNodes::default();
            for (name, changes) in &self.delta.relations {
                for (edge, _) in &changes.changes {
                    let names =
                        at_nodes.entry(<[Id; 2]>::from(unpacked(*edge))[direction as usize]).or_default();
                    names.extend((names.last() != Some(name)).then_some(*name));
                }
            }
            at_nodes
        });
        at_nodes.get(&node).map_or(&[], |names| names)
    }

    /// Calls `visit` for each relation in which a term has an edge in this direction, until it returns `false`.
    #[inline]
    pub fn visit_relations(
        &self,
        term: Id,
        direction: Direction,
        mut visit: impl FnMut(&'a Relation) -> bool,
    ) -> Option<()> {
        if self.delta.relations.is_empty() {
            return self.base.visit_relations(term, direction, visit);
        }
        let (changed, mut goes_on) = (self.changed_at(term, direction), true);
        self.base.visit_relations(term, direction, |relation| {
            let is_cleared = self.delta.has_cleared
                && self.changes(relation).is_some_and(|changes| changes.stored.edges == 0);
            goes_on = is_cleared || changed.binary_search(&relation.name()).is_ok() || visit(relation);
            goes_on
        })?;
        for changes in changed.iter().filter_map(|name| self.delta.relations.get(name)) {
            goes_on = goes_on
                && (changes.table(&self.base, direction)?.of(term).is_empty() || visit(&changes.stored));
        }
        Some(())
    }

    pub fn table(&self, relation: &Relation, direction: Direction) -> Option<Csr<'a>> {
        match self.changes(relation) {
            Some(changes) => changes.table(&self.base, direction),
            None => self.base.table(relation, direction),
        }
    }

    pub fn edges(&self, relation: &Relation) -> u64 {
        self.changes(relation).map_or(relation.edges, |changes| changes.edges)
    }

    pub fn size(&self, relation: &Relation) -> Option<Size> {
        let starts = |direction: Direction| match self.changes(relation) {
            Some(changes) => changes.starts(&self.base, direction),
            None => Some(relation.tables[direction as usize].starts as usize),
        };
        Some(Size {
            edges: self.edges(relation) as usize,
            subjects: starts(Direction::Forward)?,
            objects: starts(Direction::Backward)?,
        })
    }

    /// Whether it has a quad. This reads no whole table.
    pub fn contains(&self, [subject, predicate, object, graph]: Quad) -> Option<bool> {
        let Some(relation) = self.relations_at([graph, predicate])?.next() else { return Some(false) };
        let changed = self.changes(relation).and_then(|changes| changes.has(packed(subject, object)));
        changed.or_else(|| self.base.has_edge(relation, subject, object))
    }

    /// Sorted.
    pub fn named_graphs(&self) -> Option<Vec<Id>> {
        let stored = self.base.named_graphs()?.iter().filter(|graph| !self.delta.graphs.contains_key(graph));
        let made = self.delta.graphs.iter().filter(|(_, exists)| **exists).map(|(graph, _)| graph);
        let mut graphs: Vec<_> = stored.chain(made).copied().collect();
        graphs.sort();
        Some(graphs)
    }

    pub fn has_named_graph(&self, graph: Id) -> Option<bool> {
        self.delta.graphs.get(&graph).copied().or_else(|| self.base.has_named_graph(graph))
    }

    /// The terms that no quad and no graph's name has any more.
    pub fn unused_terms(&self) -> Option<FxHashSet<Id>> {
        let mut suspects = BTreeSet::from_iter(
            (self.base.counts.terms..self.counts.terms).chain(self.delta.graphs.keys().copied()),
        );
        for (name, changes) in &self.delta.relations {
            let removed = changes.changes.iter().filter(|(_, is_added)| !is_added);
            suspects.extend(removed.flat_map(|(edge, _)| <[Id; 2]>::from(unpacked(*edge))).chain([name[1]]));
            for cleared in self.base.relations_at(*name)?.iter().filter(|_| changes.stored.edges == 0) {
                for direction in [Direction::Forward, Direction::Backward] {
                    suspects.extend(self.base.table(cleared, direction)?.starts());
                }
            }
        }
        let predicates = FxHashSet::from_iter(self.relations()?.map(|relation| relation.predicate));
        let mut unused = FxHashSet::default();
        for term in suspects.into_iter().filter(|term| *term != NO_TERM && !predicates.contains(term)) {
            let mut is_used = self.has_named_graph(term)?;
            for direction in [Direction::Forward, Direction::Backward] {
                self.visit_relations(term, direction, |_| {
                    is_used = true;
                    false
                })?;
            }
            unused.extend((!is_used).then_some(term));
        }
        Some(unused)
    }
}
