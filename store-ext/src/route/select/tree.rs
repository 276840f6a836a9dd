//! The parent links that a search leaves behind, and the routes that they hold.

use std::cell::RefCell;
use std::rc::Rc;

use super::{Budget, Link, NONE, Net, Position, Result, Stop, Vertex};

pub(super) type LabelId = u32;

/// Each label has the link by which it was first reached, and a list of the other links that tie with it.
#[derive(Default)]
pub(super) struct Tree {
    pub labels: Vec<Label>,
    ties: Vec<Tie>,
    counts: Vec<Count>,
}

#[derive(Clone, Copy)]
pub(super) struct Label {
    pub vertex: Vertex,
    first: Tie,
    depth: u32,
    /// The label that was settled before it at its vertex.
    pub previous: LabelId,
}

#[derive(Clone, Copy)]
struct Tie {
    parent: LabelId,
    position: Position,
    next: u32,
}

/// A number of routes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::route) struct Count(u64);

impl Count {
    const UNKNOWN: Self = Self(0);
    pub(super) const ONE: Self = Self(1);
    /// This many or more.
    const MANY: Self = Self(u64::MAX - 1);
    const INFINITE: Self = Self(u64::MAX);

    /// A number past `i64` stands for any larger one.
    pub fn finite(self) -> Result<u64> {
        if self == Self::INFINITE { Err(Stop::InfinitelyMany) } else { Ok(self.0) }
    }

    fn plus(self, other: Self) -> Self {
        let infinite = self == Self::INFINITE || other == Self::INFINITE;
        if infinite { Self::INFINITE } else { Self(self.0.saturating_add(other.0).min(Self::MANY.0)) }
    }
}

impl Tree {
    /// A label with no parent starts with its link, or with none if the position is [`NONE`].
    #[inline]
    pub fn add(&mut self, parent: LabelId, link: Link) -> LabelId {
        let depth = self.labels.get(parent as usize).map_or(0, |parent| parent.depth + 1);
        let first = Tie { parent, position: link.position, next: NONE };
        self.labels.push(Label { vertex: link.target, first, depth, previous: NONE });
        self.labels.len() as LabelId - 1
    }

    #[inline]
    pub fn add_tie(&mut self, label: LabelId, parent: LabelId, position: Position) {
        let next = std::mem::replace(&mut self.labels[label as usize].first.next, self.ties.len() as u32);
        self.ties.push(Tie { parent, position, next });
    }

    fn next(&self, tie: Tie) -> Option<Tie> {
        self.ties.get(tie.next as usize).copied()
    }

    /// The labels as vertices, with all their links.
    pub fn to_net(&self) -> Net {
        let links = (0..self.labels.len() as LabelId).flat_map(|target| {
            let ties = std::iter::successors(Some(self.labels[target as usize].first), |tie| self.next(*tie));
            ties.filter(|tie| tie.parent != NONE)
                .map(move |tie| (tie.parent, Link { target, position: tie.position }))
        });
        Net::of(self.labels.len(), links)
    }

    /// Depth first, against the links. A label that is on the way down counts as infinite, which is right for
    /// whatever meets it again, since that lies on a cycle.
    fn count(&mut self, label: LabelId) -> Count {
        self.counts.resize(self.labels.len(), Count::UNKNOWN);
        let mut way = Vec::new();
        let mut entering = Some(label).filter(|label| self.counts[*label as usize] == Count::UNKNOWN);
        loop {
            if let Some(label) = entering.take() {
                self.counts[label as usize] = Count::INFINITE;
                way.push((label, Some(self.labels[label as usize].first), Count(0)));
            }
            match way.last_mut() {
                None => return self.counts[label as usize],
                Some((done, None, sum)) => {
                    self.counts[*done as usize] = *sum;
                    way.pop();
                }
                Some((_, next @ Some(_), sum)) => {
                    let Some(tie) = *next else { continue };
                    match self.counts.get(tie.parent as usize).copied().unwrap_or(Count::ONE) {
                        Count::UNKNOWN => entering = Some(tie.parent),
                        known => (*next, *sum) = (self.next(tie), sum.plus(known)),
                    }
                }
            }
        }
    }
}

/// A label in its tree.
#[derive(Clone)]
pub(in crate::route) struct Tip {
    pub(super) tree: Rc<RefCell<Tree>>,
    pub label: LabelId,
}

impl Tip {
    /// The number of links on the first route.
    pub fn depth(&self) -> u32 {
        self.tree.borrow().labels[self.label as usize].depth
    }

    pub fn shares_tree_with(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.tree, &other.tree)
    }

    /// Shows `visit` the labels of the first route from the last, each with its link, until it says to stop.
    pub fn go_back(&self, mut visit: impl FnMut(LabelId, Link) -> bool) {
        let (tree, mut id) = (self.tree.borrow(), self.label);
        while let Some(Label { vertex, first, .. }) = tree.labels.get(id as usize)
            && first.position != NONE
            && visit(id, Link { target: *vertex, position: first.position })
        {
            id = first.parent;
        }
    }

    pub(super) fn links(&self) -> Vec<Link> {
        let mut links = Vec::new();
        self.go_back(|_, link| {
            links.push(link);
            true
        });
        links.reverse();
        links
    }

    /// The first route.
    pub fn positions(&self) -> Vec<Position> {
        self.links().iter().map(|link| link.position).collect()
    }

    /// The number of routes to here, without listing them.
    pub fn count(&self) -> Count {
        self.tree.borrow_mut().count(self.label)
    }

    /// The routes to here, one at a time. Their number must be finite.
    pub fn routes(self, budget: &Budget) -> impl Iterator<Item = Result<Vec<Position>>> + use<> {
        let (mut way, budget) = (vec![self.tree.borrow().labels[self.label as usize].first], budget.clone());
        std::iter::from_fn(move || {
            let tree = self.tree.borrow();
            while let Some(parent) = tree.labels.get(way.last()?.parent as usize) {
                way.push(parent.first);
            }
            let route =
                way.iter().rev().map(|tie| tie.position).filter(|position| *position != NONE).collect();
            let other = std::iter::from_fn(|| way.pop()).find_map(|tie| tree.next(tie));
            way.extend(other);
            Some(budget.check().map(|()| route))
        })
    }
}
