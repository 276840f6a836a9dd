//! The graph that a search runs on (SPARQL's *active graph*), as adjacency lists.
//!
//! [`Graph`] gives an [`Adjacency`] for each predicate and direction. That is the backend's table where there
//! is one. Otherwise each node's list is read from the backend's quads on first use, and cached for the
//! query.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use elsa::{FrozenMap, FrozenVec};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::{Backend, Control, Csr, Id, Iter, NO_TERM, OwnedCsr, Pattern, Quad, Scope, Size};
use crate::algo::sets::NodeMap;
use crate::path::Direction;

/// A list of terms for each of some nodes. Most lists in a hierarchy are empty, and those need no allocation.
#[derive(Default)]
struct ListCache {
    /// For each node, 1 for an empty list, or the number of its list plus two.
    positions: RefCell<NodeMap>,
    lists: FrozenVec<Box<[Id]>>,
}

impl ListCache {
    #[inline]
    fn get(&self, node: Id) -> Option<&[Id]> {
        let position = self.positions.borrow().get(node).checked_sub(1)? as usize;
        Some(self.lists.get(position.wrapping_sub(1)).unwrap_or_default())
    }

    fn insert(&self, node: Id, list: Box<[Id]>) -> &[Id] {
        self.get(node).unwrap_or_else(|| {
            self.positions
                .borrow_mut()
                .set(node, if list.is_empty() { 1 } else { self.lists.len() as u32 + 2 });
            if list.is_empty() { &[] } else { self.lists.push_get(list) }
        })
    }
}

/// One graph of a dataset, or the merge of several with each triple once.
pub(crate) struct Graph<'a> {
    pub backend: Rc<dyn Backend<'a> + 'a>,
    pub scope: Scope,
    control: Arc<Control>,
    adjacencies: FrozenMap<(Id, Direction), Box<Adjacency<'a>>, FxBuildHasher>,
    /// The predicates at each node, forward and backward, for a backend that has no shortcut to them.
    predicates_read: [ListCache; 2],
    nodes: OnceCell<Rc<[Id]>>,
}

/// The edges of one predicate, in one direction.
#[derive(Clone)]
pub(crate) enum Adjacency<'a> {
    /// A table in a snapshot.
    Stored(Csr<'a>),
    /// A table that was built for this query.
    Owned(Rc<OwnedCsr>),
    /// Lists that are read on demand.
    Lazy(Rc<LazyAdjacency<'a>>),
}

/// Reads a node's neighbours when they are first asked for, and keeps them.
pub(crate) struct LazyAdjacency<'a> {
    backend: Rc<dyn Backend<'a> + 'a>,
    scope: Scope,
    predicate: Id,
    direction: Direction,
    lists: ListCache,
    /// Set once a scan has read every edge: the nodes that have any.
    starts: OnceCell<Rc<[Id]>>,
}

fn pattern_from(node: Id, predicate: Option<Id>, direction: Direction) -> Pattern {
    if direction == Direction::Forward {
        [Some(node), predicate, None]
    } else {
        [None, predicate, Some(node)]
    }
}

/// The near end and the far end of a quad.
fn ends([subject, _, object, _]: Quad, direction: Direction) -> (Id, Id) {
    if direction == Direction::Forward { (subject, object) } else { (object, subject) }
}

fn sorted_set(mut ids: Vec<Id>) -> Box<[Id]> {
    ids.sort_unstable();
    ids.dedup();
    ids.into()
}

fn listed<'a>(ids: Rc<[Id]>) -> Iter<'a, Id> {
    Box::new((0..ids.len()).map(move |index| ids[index]))
}

impl<'a> LazyAdjacency<'a> {
    #[inline(never)]
    fn of(&self, node: Id) -> &[Id] {
        match self.lists.get(node) {
            Some(known) => known,
            None if self.starts.get().is_some() => &[],
            None => {
                let quads =
                    self.backend.quads(&self.scope, pattern_from(node, Some(self.predicate), self.direction));
                self.lists.insert(node, sorted_set(quads.map(|quad| ends(quad, self.direction).1).collect()))
            }
        }
    }

    /// The nodes that have an edge, by a lazy scan. A scan that finishes caches every list, so no node is
    /// read again.
    fn starts(self: Rc<Self>) -> Iter<'a, Id> {
        if let Some(starts) = self.starts.get() {
            return listed(Rc::clone(starts));
        }
        let mut quads = self.backend.quads(&self.scope, [None, Some(self.predicate), None]).fuse();
        let (mut edges, mut seen) = (Vec::new(), FxHashSet::default());
        Box::new(std::iter::from_fn(move || {
            for quad in quads.by_ref() {
                let edge = ends(quad, self.direction);
                edges.push(edge);
                if seen.insert(edge.0) {
                    return Some(edge.0);
                }
            }
            self.starts.get_or_init(|| {
                edges.sort_unstable();
                edges.dedup();
                let keep = |list: &[(Id, Id)]| {
                    self.lists.insert(list[0].0, list.iter().map(|edge| edge.1).collect());
                    list[0].0
                };
                edges.chunk_by(|a, b| a.0 == b.0).map(keep).collect()
            });
            None
        }))
    }
}

impl<'a> Adjacency<'a> {
    /// The neighbours of a node, sorted.
    #[inline(always)]
    pub fn of(&self, node: Id) -> &[Id] {
        match self {
            Self::Stored(table) => table.of(node),
            Self::Owned(owned) => owned.of(node),
            Self::Lazy(lazy) => lazy.of(node),
        }
    }

    /// The table of the edges. It must not be a lazy adjacency, which has none.
    #[inline]
    pub fn table(&self) -> Csr<'_> {
        match self {
            Self::Stored(table) => *table,
            Self::Owned(owned) => owned.table(),
            Self::Lazy(_) => unreachable!("the planner reads only tables as lists"),
        }
    }

    /// Appends the neighbours of each of the nodes.
    pub fn gather(&self, nodes: &[Id], found: &mut Vec<Id>) {
        match self {
            Self::Stored(table) => table.gather(nodes, found),
            Self::Owned(owned) => owned.table().gather(nodes, found),
            Self::Lazy(lazy) => nodes.iter().for_each(|node| found.extend_from_slice(lazy.of(*node))),
        }
    }

    /// Replaces `found` by the only neighbour of each of the nodes, or [`NO_TERM`] where there are none or several.
    /// Says whether all have just one.
    #[inline]
    pub fn only_neighbours(&self, nodes: &[Id], found: &mut Vec<Id>) -> bool {
        let only = |neighbours: &[Id]| if let [only] = neighbours { *only } else { NO_TERM };
        found.clear();
        match self {
            Self::Lazy(lazy) => found.extend(nodes.iter().map(|node| only(lazy.of(*node)))),
            _ => self.table().append_only_neighbours(nodes, NO_TERM, found),
        }
        !found.contains(&NO_TERM)
    }

    /// Appends the nodes that have a neighbour, each once.
    pub fn append_starts(&self, found: &mut Vec<Id>) {
        match self {
            Self::Stored(table) => table.append_starts(found),
            Self::Owned(owned) => owned.table().append_starts(found),
            Self::Lazy(lazy) => found.extend(Rc::clone(lazy).starts()),
        }
    }

    /// The nodes that have a neighbour, each once, as an iterator.
    pub fn starts(&self) -> Iter<'a, Id> {
        match self {
            Self::Stored(table) => Box::new(table.starts()),
            Self::Owned(owned) => Box::new(Rc::clone(owned).starts_of()),
            Self::Lazy(lazy) => Rc::clone(lazy).starts(),
        }
    }
}

impl<'a> Graph<'a> {
    pub fn new(backend: Rc<dyn Backend<'a> + 'a>, scope: Scope) -> Self {
        Self {
            control: Arc::clone(backend.control()),
            backend,
            scope,
            adjacencies: FrozenMap::default(),
            predicates_read: Default::default(),
            nodes: OnceCell::new(),
        }
    }

    #[inline]
    pub fn control(&self) -> &Control {
        &self.control
    }

    pub fn adjacency(&self, predicate: Id, direction: Direction) -> &Adjacency<'a> {
        self.adjacencies.get(&(predicate, direction)).unwrap_or_else(|| {
            let owned = || self.backend.owned_table(&self.scope, predicate, direction).map(Adjacency::Owned);
            let adjacency = match self
                .backend
                .table(&self.scope, predicate, direction)
                .map(Adjacency::Stored)
                .or_else(owned)
            {
                Some(table) => table,
                None => Adjacency::Lazy(Rc::new(LazyAdjacency {
                    backend: Rc::clone(&self.backend),
                    scope: self.scope.clone(),
                    predicate,
                    direction,
                    lists: ListCache::default(),
                    starts: OnceCell::new(),
                })),
            };
            self.adjacencies.insert((predicate, direction), Box::new(adjacency))
        })
    }

    /// Adds a made-up predicate with these edges, forward and backward.
    pub fn add_tables(&self, name: Id, tables: [Csr<'a>; 2]) {
        for (direction, table) in [Direction::Forward, Direction::Backward].into_iter().zip(tables) {
            self.adjacencies.insert((name, direction), Box::new(Adjacency::Stored(table)));
        }
    }

    /// Reads the lists of these nodes in one batch, which a live store can spread over threads.
    pub fn read_ahead<'s>(
        &self,
        adjacencies: impl Iterator<Item = &'s Adjacency<'a>>,
        nodes: &[Id],
        threads: usize,
    ) where
        'a: 's,
    {
        let lazy_lists = adjacencies.filter_map(|adjacency| match adjacency {
            Adjacency::Lazy(lazy) if lazy.starts.get().is_none() => Some(lazy),
            _ => None,
        });
        let lazy_lists: Vec<_> = lazy_lists.collect();
        // Node by node, since a store keeps the quads of one node together.
        let rows = nodes.iter().flat_map(|node| lazy_lists.iter().map(move |lazy| (*node, lazy)));
        let rows: Vec<_> = rows.filter(|(node, lazy)| lazy.lists.get(*node).is_none()).collect();
        let patterns: Vec<_> = rows
            .iter()
            .map(|(node, lazy)| pattern_from(*node, Some(lazy.predicate), lazy.direction))
            .collect();
        for ((node, lazy), row) in
            rows.into_iter().zip(self.backend.open_ends(&self.scope, &patterns, threads))
        {
            lazy.lists.insert(node, sorted_set(row));
        }
    }

    /// Replaces `found` by the predicates of the edges at a node, each once.
    pub fn predicates_at(&self, node: Id, direction: Direction, found: &mut Vec<Id>) {
        found.clear();
        if self.backend.predicates_at(&self.scope, node, direction, found).is_none() {
            let known = self.predicates_read[direction as usize].get(node);
            found.extend_from_slice(known.unwrap_or_else(|| self.read_edges_at(node, direction)));
        } else if !matches!(self.scope, Scope::One(_)) {
            found.sort_unstable();
            found.dedup();
        }
    }

    /// Reads all the edges at a node in one look-up, caches them by predicate, and returns the predicates.
    fn read_edges_at(&self, node: Id, direction: Direction) -> &[Id] {
        let mut lists = FxHashMap::<Id, Vec<Id>>::default();
        for quad in self.backend.quads(&self.scope, pattern_from(node, None, direction)) {
            lists.entry(quad[1]).or_default().push(ends(quad, direction).1);
        }
        let predicates = sorted_set(lists.keys().copied().collect());
        for (predicate, list) in lists {
            if let Adjacency::Lazy(lazy) = self.adjacency(predicate, direction) {
                lazy.lists.insert(node, sorted_set(list));
            }
        }
        self.predicates_read[direction as usize].insert(node, predicates)
    }

    /// The matching triples, each once.
    pub fn triples(&self, pattern: Pattern) -> Iter<'a, Quad> {
        let (quads, mut seen) = (self.backend.quads(&self.scope, pattern), FxHashSet::default());
        if let Scope::One(_) = self.scope {
            quads
        } else {
            Box::new(quads.filter(move |[s, p, o, _]| seen.insert([*s, *p, *o])))
        }
    }

    fn matches(&self, pattern: Pattern) -> bool {
        self.backend.quads(&self.scope, pattern).next().is_some()
    }

    /// Whether the term is a subject or an object.
    pub fn is_node(&self, term: Id) -> bool {
        self.backend.is_node(&self.scope, term).unwrap_or_else(|| match self.nodes.get() {
            Some(nodes) => nodes.binary_search(&term).is_ok(),
            None => self.matches([Some(term), None, None]) || self.matches([None, None, Some(term)]),
        })
    }

    pub fn is_predicate(&self, term: Id) -> bool {
        self.matches([None, Some(term), None])
    }

    /// The nodes, each once, found as they are asked for.
    pub fn nodes(&self) -> Iter<'a, Id> {
        if let Some(nodes) = self.nodes.get() {
            return listed(Rc::clone(nodes));
        }
        self.backend.nodes(&self.scope).unwrap_or_else(|| {
            let mut seen = FxHashSet::default();
            let ends = self.backend.quads(&self.scope, [None; 3]).flat_map(|quad| [quad[0], quad[2]]);
            Box::new(ends.filter(move |node| seen.insert(*node)))
        })
    }

    /// All the nodes at once, sorted.
    pub fn all_nodes(&self) -> &[Id] {
        if let Some(nodes) = self.nodes.get() {
            return nodes;
        }
        let nodes = sorted_set(self.nodes().collect());
        self.nodes.get_or_init(|| nodes.into())
    }

    /// The predicates, each once. A live store is asked for no more than `quads` quads.
    pub fn predicates(&self, quads: usize) -> Box<[Id]> {
        sorted_set(self.backend.predicates(&self.scope).unwrap_or_else(|| {
            self.backend.quads(&self.scope, [None; 3]).take(quads).map(|quad| quad[1]).collect()
        }))
    }

    /// The size of a predicate. Where that takes counting, the count stops at `enough` edges.
    pub fn size(&self, predicate: Id, enough: usize) -> Size {
        self.backend.size(&self.scope, predicate).unwrap_or_else(|| {
            let quads: Vec<_> =
                self.backend.quads(&self.scope, [None, Some(predicate), None]).take(enough).collect();
            let different =
                |position: usize| quads.iter().map(|quad| quad[position]).collect::<FxHashSet<_>>().len();
            Size { edges: quads.len(), subjects: different(0), objects: different(2) }
        })
    }

    /// The number of matching triples. Where that takes counting, the count stops at `enough`.
    pub fn count(&self, pattern: Pattern, enough: usize) -> usize {
        let stored = |predicate, direction| self.backend.table(&self.scope, predicate, direction);
        let exact = match pattern {
            [None, Some(predicate), None] => self.backend.size(&self.scope, predicate).map(|size| size.edges),
            [Some(node), Some(predicate), None] => {
                stored(predicate, Direction::Forward).map(|t| t.of(node).len())
            }
            [None, Some(predicate), Some(node)] => {
                stored(predicate, Direction::Backward).map(|t| t.of(node).len())
            }
            _ => None,
        };
        exact.unwrap_or_else(|| self.backend.quads(&self.scope, pattern).take(enough).count())
    }
}
