//! Limits on the sums along a path, as in the resource-constrained shortest path problem.
//!
//! A backward search from the goals gives the least and the most that the rest of a path can add to a sum.
//! With the least, a forward search drops a path as soon as it cannot keep its limit. With the most, it stops
//! telling apart the totals that are sure to keep it.

use smallvec::SmallVec;

use super::bellman_ford::{UNBOUNDED, UNREACHED};
use super::digraph::{Digraph, Edge, Vertex};
use super::weights::Weights;
use super::work::WorkLimit;

/// The sums along one path, one for each of several weights.
pub(crate) type Totals = SmallVec<[i128; 2]>;

/// The sum of the weights along a path is at most `most`, or, if `exact`, equal to it.
#[derive(Clone)]
pub(crate) struct SumLimit {
    pub weights: Weights,
    pub most: i128,
    pub exact: bool,
}

impl SumLimit {
    /// Whether it is an upper bound on a sum that only grows. A path that has broken it cannot recover.
    pub fn is_monotone(&self) -> bool {
        !self.exact && !self.weights.has_negative()
    }
}

/// An upper bound on a sum, prepared for one graph.
pub(crate) struct ResourceBound {
    weights: Weights,
    most: i128,
    /// For each vertex, the least that a path to a goal adds. If it is left out, no weight is negative.
    least_remaining: Option<Vec<i128>>,
    /// The same for the negated weights, which is minus the most that such a path adds.
    least_negated: Option<Vec<i128>>,
}

impl ResourceBound {
    /// A bound for each limit, on paths to the `goals`. An equality gives two: from below, and then from
    /// above.
    pub fn for_limits<W: WorkLimit>(
        limits: &[SumLimit],
        reversed: &Digraph,
        goals: &[Vertex],
        work: &W,
    ) -> Result<Vec<Self>, W::Error> {
        let mut bounds = Vec::new();
        for limit in limits {
            let remaining = |weights: &Weights| weights.distances(reversed, goals, work).map(Some);
            let least =
                if limit.is_monotone() && goals.len() > 1 { None } else { remaining(&limit.weights)? };
            let negated = if limit.is_monotone() { None } else { remaining(&limit.weights.negated())? };
            if limit.exact {
                bounds.push(Self {
                    weights: limit.weights.negated(),
                    most: -limit.most,
                    least_remaining: negated.clone(),
                    least_negated: least.clone(),
                });
            }
            let (weights, most) = (limit.weights.clone(), limit.most);
            bounds.push(Self { weights, most, least_remaining: least, least_negated: negated });
        }
        Ok(bounds)
    }

    /// Whether it is an upper bound on the number of edges.
    pub fn is_on_length(&self) -> bool {
        matches!(self.weights, Weights::Uniform(1..))
    }

    /// Whether a path with this total at a vertex can still keep the bound.
    #[inline]
    pub fn may_hold(&self, total: i128, vertex: Vertex) -> bool {
        match self.least_remaining.as_ref().map_or(0, |least| least[vertex as usize]) {
            UNREACHED => false,
            UNBOUNDED => true,
            least => total + least <= self.most,
        }
    }

    /// The highest total before an edge with which a path can take it and still keep the bound.
    #[inline]
    pub fn highest_before(&self, edge: Edge) -> i128 {
        match self.least_remaining.as_ref().map_or(0, |least| least[edge.target as usize]) {
            UNREACHED => i128::MIN,
            UNBOUNDED => i128::MAX,
            least => self.most.saturating_sub(least + self.weights.of(edge.id)),
        }
    }

    /// The highest total at a vertex with which every path from there keeps the bound, if one is known.
    #[inline]
    pub fn safe_total(&self, vertex: Vertex) -> Option<i128> {
        let negated = self.least_negated.as_ref()?[vertex as usize];
        (negated != UNBOUNDED && negated != UNREACHED).then(|| self.most + negated)
    }

    /// The total after an edge, if it can still keep the bound. All safe totals are raised to the highest
    /// one, so that their paths can share a label.
    #[inline]
    pub fn after(&self, total: i128, edge: Edge, graph: &Digraph) -> Option<i128> {
        let total = total + self.weights.of(edge.id);
        let safe =
            if graph.goal_id(edge.target).is_some() { Some(self.most) } else { self.safe_total(edge.target) };
        self.may_hold(total, edge.target).then(|| safe.map_or(total, |safe| total.max(safe)))
    }
}
