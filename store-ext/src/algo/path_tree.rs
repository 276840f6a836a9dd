//! [`PathTree`]: the shortest-path tree that a search leaves behind, and the paths that it holds.
//!
//! Each label points to its parent. A search that keeps ties adds the other parents that give the same cost,
//! and the tree becomes the graph of all shortest paths. Those can be counted in linear time without listing
//! them. A cycle of weight 0 makes them infinitely many.

use std::cell::RefCell;
use std::iter::{from_fn, successors};
use std::rc::Rc;

use super::digraph::{Digraph, Edge, EdgeId, NONE, Vertex};

/// Labels are numbered from 0 as they are made.
pub(crate) type LabelId = u32;

/// The labels of one search, each with its parents.
#[derive(Default)]
pub(crate) struct PathTree {
    labels: Vec<TreeLabel>,
    /// The parents after the first, in linked lists.
    ties: Vec<ParentEdge>,
    /// The paths to each label, as far as they were counted.
    counts: Vec<PathCount>,
}

#[derive(Clone, Copy)]
struct TreeLabel {
    vertex: Vertex,
    first: ParentEdge,
    depth: u32,
}

#[derive(Clone, Copy)]
struct ParentEdge {
    parent: LabelId,
    edge: EdgeId,
    /// The label's next parent in [`PathTree::ties`], or [`NONE`].
    next: u32,
}

/// A number of paths, which may be infinite.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct PathCount(u64);

impl PathCount {
    const UNKNOWN: Self = Self(0);
    pub const ONE: Self = Self(1);
    /// This many or more.
    const MANY: Self = Self(u64::MAX - 1);
    const INFINITE: Self = Self(u64::MAX);

    /// The number, if it is finite. It saturates at 2⁶⁴ − 2.
    pub fn finite(self) -> Option<u64> {
        (self != Self::INFINITE).then_some(self.0)
    }

    fn plus(self, other: Self) -> Self {
        let infinite = self == Self::INFINITE || other == Self::INFINITE;
        if infinite { Self::INFINITE } else { Self(self.0.saturating_add(other.0).min(Self::MANY.0)) }
    }
}

impl PathTree {
    /// Adds the next label. With the parent [`NONE`], its paths start with its edge, unless that has the id
    /// [`NONE`].
    #[inline]
    pub fn add(&mut self, parent: LabelId, edge: Edge) -> LabelId {
        let depth = self.labels.get(parent as usize).map_or(0, |parent| parent.depth + 1);
        let first = ParentEdge { parent, edge: edge.id, next: NONE };
        self.labels.push(TreeLabel { vertex: edge.target, first, depth });
        self.labels.len() as LabelId - 1
    }

    /// Gives a label one more parent.
    #[inline]
    pub fn add_tie(&mut self, label: LabelId, parent: LabelId, edge: EdgeId) {
        let next = std::mem::replace(&mut self.labels[label as usize].first.next, self.ties.len() as u32);
        self.ties.push(ParentEdge { parent, edge, next });
    }

    #[inline]
    pub fn vertex(&self, label: LabelId) -> Vertex {
        self.labels[label as usize].vertex
    }

    fn next(&self, tie: ParentEdge) -> Option<ParentEdge> {
        self.ties.get(tie.next as usize).copied()
    }

    /// The graph whose vertices are the labels, with an edge from each parent. It has no goal.
    pub fn to_graph(&self) -> Digraph {
        let edges = (0..self.labels.len() as LabelId).flat_map(|target| {
            let ties = successors(Some(self.labels[target as usize].first), |tie| self.next(*tie));
            ties.filter(|tie| tie.parent != NONE).map(move |tie| (tie.parent, Edge { target, id: tie.edge }))
        });
        Digraph::from_edges(self.labels.len(), edges)
    }

    /// Sums the counts of the parents, depth first. A label that is on the stack counts as infinite, which is
    /// right for whatever meets it again, since that lies on a cycle.
    fn count(&mut self, label: LabelId) -> PathCount {
        self.counts.resize(self.labels.len(), PathCount::UNKNOWN);
        let mut stack = Vec::new();
        let mut entering = Some(label).filter(|label| self.counts[*label as usize] == PathCount::UNKNOWN);
        loop {
            if let Some(label) = entering.take() {
                self.counts[label as usize] = PathCount::INFINITE;
                stack.push((label, Some(self.labels[label as usize].first), PathCount(0)));
            }
            let Some((top, next, sum)) = stack.last_mut() else { return self.counts[label as usize] };
            let Some(tie) = *next else {
                self.counts[*top as usize] = *sum;
                stack.pop();
                continue;
            };
            match self.counts.get(tie.parent as usize).copied().unwrap_or(PathCount::ONE) {
                PathCount::UNKNOWN => entering = Some(tie.parent),
                known => (*next, *sum) = (self.next(tie), sum.plus(known)),
            }
        }
    }
}

/// The paths to one label of a tree. The *first* of them takes the first parent of each label.
#[derive(Clone)]
pub(crate) struct TreePaths {
    pub tree: Rc<RefCell<PathTree>>,
    pub label: LabelId,
}

impl TreePaths {
    /// The number of the label's ancestors along the first path.
    pub fn depth(&self) -> u32 {
        self.tree.borrow().labels[self.label as usize].depth
    }

    pub fn shares_tree_with(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.tree, &other.tree)
    }

    /// Calls `visit` with each label of the first path and the edge to it, from the last, while it returns
    /// true.
    pub fn visit_backward(&self, mut visit: impl FnMut(LabelId, Edge) -> bool) {
        let (tree, mut label) = (self.tree.borrow(), self.label);
        while let Some(TreeLabel { vertex, first, .. }) = tree.labels.get(label as usize)
            && first.edge != NONE
            && visit(label, Edge { target: *vertex, id: first.edge })
        {
            label = first.parent;
        }
    }

    /// The first path.
    pub fn edges(&self) -> Vec<Edge> {
        let mut edges = Vec::new();
        self.visit_backward(|_, edge| {
            edges.push(edge);
            true
        });
        edges.reverse();
        edges
    }

    /// The first path, by its ids.
    pub fn edge_ids(&self) -> Vec<EdgeId> {
        self.edges().iter().map(|edge| edge.id).collect()
    }

    /// The number of paths, without listing them.
    pub fn count(&self) -> PathCount {
        self.tree.borrow_mut().count(self.label)
    }

    /// All the paths, one at a time. Their number must be finite.
    pub fn all(self) -> impl Iterator<Item = Vec<EdgeId>> {
        let mut stack = vec![self.tree.borrow().labels[self.label as usize].first];
        from_fn(move || {
            let tree = self.tree.borrow();
            while let Some(parent) = tree.labels.get(stack.last()?.parent as usize) {
                stack.push(parent.first);
            }
            let path = stack.iter().rev().map(|tie| tie.edge).filter(|edge| *edge != NONE).collect();
            let other = from_fn(|| stack.pop()).find_map(|tie| tree.next(tie));
            stack.extend(other);
            Some(path)
        })
    }
}
