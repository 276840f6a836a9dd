//! A triple pattern with a constant predicate and a known end: a look-up in that predicate's adjacency.

use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::Arc;

use super::batch::Batch;
use super::flat_map::Place;
use super::lists::{ListSource, Lists};
use super::pipeline::Boxed;
use super::session::Session;
use crate::algo::csr::PATCHED;
use crate::algo::intersection::Bitmap;
use crate::path::Direction;
use crate::plan::Statistics;
use crate::plan::logical::Node;
use crate::plan::physical::{EdgeList, Physical};
use crate::reach::Searcher;
use crate::storage::{Adjacency, Csr, Id, NO_TERM};

/// A binary search takes about as long as writing so many terms into a bitmap.
const SEARCH_COST: usize = 4;

/// The neighbours of each row's near end.
pub(super) struct Neighbours<'a> {
    pub searcher: Rc<Searcher<'a>>,
    predicate: Id,
    direction: Direction,
    adjacency: Adjacency<'a>,
    reversed: OnceCell<Adjacency<'a>>,
    near: Place,
    /// The near end of each row, and where its neighbours lie in the table.
    pub nodes: Vec<Id>,
    bounds: Vec<[u32; 2]>,
    /// The targets of a stored table.
    stored: Option<&'a [Id]>,
}

impl<'a> Neighbours<'a> {
    pub fn new(session: &Session<'a>, step: &Physical, EdgeList { near, edge }: &EdgeList) -> Self {
        let (searcher, predicate) = (session.searcher(step.graph.as_ref()), session.intern(&edge.predicate));
        let adjacency = searcher.graph.adjacency(predicate, edge.direction).clone();
        let stored = if let Adjacency::Stored(table) = adjacency { Some(table.targets()) } else { None };
        let (near, (reversed, nodes, bounds)) = (Place::new(near, session), Default::default());
        Self {
            searcher,
            predicate,
            direction: edge.direction,
            adjacency,
            reversed,
            near,
            nodes,
            bounds,
            stored,
        }
    }

    pub fn forward(&self) -> Csr<'_> {
        self.adjacency.table()
    }

    /// The same edges, from their far ends.
    pub fn backward(&self) -> Csr<'_> {
        self.reversed
            .get_or_init(|| self.searcher.graph.adjacency(self.predicate, self.direction.reversed()).clone())
            .table()
    }

    /// Looks up all the rows at once, so that their cache misses overlap.
    pub fn prepare(&mut self, rows: &Batch, session: &Session<'_>) {
        self.nodes = self.near.in_each(rows, session);
        self.bounds = self.forward().bounds_of_each(&self.nodes);
    }

    #[inline(always)]
    fn targets(&self) -> &[Id] {
        self.stored.unwrap_or_else(|| self.forward().targets())
    }

    #[inline(always)]
    pub fn of(&self, row: usize) -> &[Id] {
        let [start, end] = self.bounds[row];
        self.targets().get(start as usize..end as usize).unwrap_or_else(|| self.of_patched(row))
    }

    /// The bounds of a patched row lie outside the targets.
    #[cold]
    fn of_patched(&self, row: usize) -> &[Id] {
        self.forward().of(self.nodes[row])
    }
}

/// Lists the far ends, or checks those that the rows have.
struct Expand<'a> {
    session: Rc<Session<'a>>,
    neighbours: Neighbours<'a>,
    far: Option<Place>,
    /// If the far ends are known: that of each row whose edge exists, and [`NO_TERM`] for the others.
    checked: Option<Vec<Id>>,
    /// The end (0 for near) and the term whose neighbours are in the bitmap.
    marked: Option<(usize, Id)>,
    bitmap: Bitmap,
    /// The end and the term of the last run of rows, and how long it has been.
    run: ((usize, Id), usize),
}

pub(super) fn new<'a>(
    session: Rc<Session<'a>>,
    step: &Arc<Physical>,
    list: &EdgeList,
    far: &Node,
) -> Boxed<'a> {
    let (neighbours, place) =
        (Neighbours::new(&session, step, list), far.as_argument().map(|far| Place::new(&far, &session)));
    let source = Expand {
        session: Rc::clone(&session),
        neighbours,
        far: place,
        checked: None,
        marked: None,
        bitmap: Bitmap::default(),
        run: ((0, NO_TERM), 0),
    };
    Lists::boxed(session, step, far.variable(), source)
}

impl Expand<'_> {
    /// Whether each pair of ends has an edge. Where a long run of rows shares one end, its neighbours go into a bitmap.
    fn check(&mut self, ends: [Vec<Id>; 2]) -> Vec<Id> {
        let changes = |terms: &[Id]| terms.windows(2).filter(|pair| pair[0] != pair[1]).count();
        let end = usize::from(ends[0].len() > 1 && 2 * changes(&ends[1]) < changes(&ends[0]));
        let table =
            |end: usize| if end == 0 { self.neighbours.forward() } else { self.neighbours.backward() };
        let (forward, shared, mut checked) = (table(0), table(end), ends[1].clone());
        let mut first = 0;
        for run in ends[end].chunk_by(|a, b| a == b) {
            let (key, rows, list) = ((end, run[0]), first..first + run.len(), shared.of(run[0]));
            self.run = (key, run.len() + if self.run.0 == key { self.run.1 } else { 0 });
            if self.marked != Some(key)
                && self.run.1 > 8
                && self.run.1 * SEARCH_COST > list.len() + self.bitmap.growth_for(list)
            {
                self.bitmap.replace(self.marked.map_or(&[], |(end, term)| table(end).of(term)), list);
                self.marked = Some(key);
            }
            if self.marked == Some(key) {
                let others = checked[rows.clone()].iter_mut().zip(&ends[1 - end][rows]);
                others.for_each(|(far, other)| {
                    *far = if self.bitmap.contains(*other) { *far } else { NO_TERM }
                });
            } else {
                let nears = checked[rows.clone()].iter_mut().zip(&ends[0][rows]);
                nears.for_each(|(far, near)| {
                    *far = if forward.of(*near).binary_search(far).is_ok() { *far } else { NO_TERM }
                });
            }
            first += run.len();
        }
        checked
    }
}

impl ListSource for Expand<'_> {
    fn prepare(&mut self, rows: &Batch) {
        let is_known =
            |far: &Place| !matches!(far, Place::Column(variable) if rows.column(*variable).is_none());
        self.checked = self
            .far
            .filter(is_known)
            .map(|far| self.check([self.neighbours.near, far].map(|end| end.in_each(rows, &self.session))));
        if self.checked.is_none() {
            self.neighbours.prepare(rows, &self.session);
        }
    }

    #[inline(always)]
    fn list(&mut self, row: usize) -> &[Id] {
        match &self.checked {
            Some(checked) => &checked[row..row + usize::from(checked[row] != NO_TERM)],
            None => self.neighbours.of(row),
        }
    }

    fn firsts(&mut self, are_all: bool) -> Option<Vec<Id>> {
        if self.checked.is_some() {
            return self.checked.take();
        }
        let (bounds, targets) = (&self.neighbours.bounds, self.neighbours.targets());
        let length = |&[start, end]: &[u32; 2]| if start == PATCHED { 0 } else { end.wrapping_sub(start) };
        if are_all && bounds.iter().fold(0, |longest, bounds| longest.max(length(bounds))) > 1 {
            return None;
        }
        let first = |&[start, end]: &[u32; 2]| {
            let term = targets.get(start as usize).copied().unwrap_or(NO_TERM);
            if start < end { term } else { NO_TERM }
        };
        let mut firsts: Vec<_> = bounds.iter().map(first).collect();
        if self.neighbours.forward().is_patched() {
            for (row, _) in bounds.iter().enumerate().filter(|(_, bounds)| bounds[0] == PATCHED) {
                let neighbours = self.neighbours.of_patched(row);
                (!are_all || neighbours.len() <= 1).then_some(())?;
                firsts[row] = neighbours.first().copied().unwrap_or(NO_TERM);
            }
        }
        Some(firsts)
    }

    fn note_read(&self, edges: usize) {
        self.neighbours.searcher.read(edges);
    }
}
