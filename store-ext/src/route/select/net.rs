//! A directed graph whose ways from the source to the goals are the candidate routes.

use std::hash::Hash;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::{Budget, Result};

pub(in crate::route) type Vertex = u32;
/// What a link stands for in the data. Weights belong to positions, so they hold in every net made from this one.
pub(in crate::route) type Position = u32;
pub(in crate::route) type Group = u32;

pub(in crate::route) const NONE: u32 = u32::MAX;
/// No link leads to it.
pub(in crate::route) const SOURCE: Vertex = 0;

#[derive(Clone, Copy, Default)]
pub(in crate::route) struct Link {
    pub target: Vertex,
    pub position: Position,
}

/// No link leaves a goal, and no two goals have one group.
#[derive(Default)]
pub(in crate::route) struct Net {
    rows: Vec<Row>,
    links: Vec<Link>,
}

#[derive(Clone, Copy)]
struct Row {
    /// [`NONE`] until the links are known.
    start: u32,
    length: u32,
    group: Group,
}

impl Net {
    pub fn vertices(&self) -> usize {
        self.rows.len()
    }

    pub fn size(&self) -> usize {
        self.links.len()
    }

    #[inline]
    pub fn add_vertex(&mut self, group: Option<Group>) -> Vertex {
        self.rows.push(Row { start: NONE, length: 0, group: group.unwrap_or(NONE) });
        self.rows.len() as Vertex - 1
    }

    /// Adds a link to the vertex that is closed next.
    #[inline]
    pub fn add_link(&mut self, link: Link) {
        self.links.push(link);
    }

    /// Gives a vertex the links that were added since the net had the size `since`.
    #[inline]
    pub fn close(&mut self, vertex: Vertex, since: usize) {
        let row = &mut self.rows[vertex as usize];
        (row.start, row.length) = (since as u32, (self.links.len() - since) as u32);
    }

    #[inline]
    pub fn is_closed(&self, vertex: Vertex) -> bool {
        self.rows[vertex as usize].start != NONE
    }

    #[inline]
    pub fn links(&self, vertex: Vertex) -> &[Link] {
        let Row { start, length, .. } = self.rows[vertex as usize];
        self.links.get(start as usize..start as usize + length as usize).unwrap_or_default()
    }

    /// The link that was added as this number.
    pub(super) fn link(&self, number: u32) -> Link {
        self.links[number as usize]
    }

    /// Each link, with the vertex that it leaves.
    pub fn all_links(&self) -> impl Iterator<Item = (Vertex, Link)> + Clone {
        (0..self.rows.len() as Vertex).flat_map(|from| self.links(from).iter().map(move |link| (from, *link)))
    }

    #[inline]
    pub fn group(&self, vertex: Vertex) -> Option<Group> {
        Some(self.rows[vertex as usize].group).filter(|group| *group != NONE)
    }

    pub fn goals(&self) -> Vec<Vertex> {
        (0..self.rows.len() as Vertex).filter(|vertex| self.group(*vertex).is_some()).collect()
    }

    /// A net with no goal.
    pub(super) fn of(vertices: usize, links: impl Iterator<Item = (Vertex, Link)> + Clone) -> Self {
        let mut rows = vec![Row { start: 0, length: 0, group: NONE }; vertices];
        links.clone().for_each(|(from, _)| rows[from as usize].length += 1);
        let mut size = 0;
        for row in &mut rows {
            row.start = size;
            size += std::mem::take(&mut row.length);
        }
        let mut sorted = vec![Link::default(); size as usize];
        links.for_each(|(from, link)| {
            let row = &mut rows[from as usize];
            sorted[(row.start + row.length) as usize] = link;
            row.length += 1;
        });
        Self { rows, links: sorted }
    }

    pub(super) fn make_goal(&mut self, vertex: Vertex, group: Group) {
        self.rows[vertex as usize].group = group;
    }

    pub(super) fn reversed(&self) -> Self {
        let links = self.all_links().map(|(from, link)| (link.target, Link { target: from, ..link }));
        Self::of(self.vertices(), links)
    }

    /// The net of the states that `start` leads to. `visit` lists the links of a state, or gives its group.
    pub fn explore<State: Hash + Eq>(
        start: State,
        budget: &Budget,
        mut visit: impl FnMut(&State, &mut Vec<(Position, State)>) -> Result<Option<Group>>,
    ) -> Result<Self> {
        let mut states = IndexSet::<_, FxBuildHasher>::from_iter([start]);
        let (mut net, mut next) = (Self::default(), Vec::new());
        while let Some(state) = states.get_index(net.vertices()) {
            let (vertex, since) = (net.add_vertex(visit(state, &mut next)?), net.size());
            let known = states.len();
            for (position, state) in next.drain(..) {
                net.add_link(Link { target: states.insert_full(state).0 as Vertex, position });
            }
            budget.spend(1 + 3 * (states.len() - known) + (net.size() - since) / 4)?;
            net.close(vertex, since);
        }
        Ok(net)
    }

    /// Goes breadth first from `found`, and appends the target of each link that `enter` says is new.
    pub(super) fn flood(&self, found: &mut Vec<Vertex>, mut enter: impl FnMut(Vertex, Link) -> bool) {
        let mut next = 0;
        while let Some(&from) = found.get(next) {
            found.extend(self.links(from).iter().filter(|link| enter(from, **link)).map(|link| link.target));
            next += 1;
        }
    }

    /// The part that leads to one goal, given the reversed net.
    pub(super) fn toward(&self, goal: Vertex, reversed: &Self) -> Self {
        let mut numbers = rustc_hash::FxHashMap::from_iter([(SOURCE, SOURCE), (goal, 1)]);
        let mut links = Vec::new();
        reversed.flood(&mut vec![goal], |to, link| {
            let fresh = numbers.len() as Vertex;
            let from = *numbers.entry(link.target).or_insert(fresh);
            links.push((from, Link { target: numbers[&to], ..link }));
            from == fresh
        });
        let mut net = Self::of(numbers.len(), links.into_iter());
        net.make_goal(1, self.rows[goal as usize].group);
        net
    }
}
