//! [`Weights`]: a whole number for each edge id, and the distances that they give.

use std::rc::Rc;

use num_integer::Integer;

use super::bellman_ford::{BellmanFord, UNREACHED};
use super::digraph::{Digraph, EdgeId, Vertex};
use super::dijkstra::{Dijkstra, Parent};
use super::radix_heap::Cost;
use super::work::WorkLimit;

/// A weight for each edge id. None is above [`Weights::LARGEST`] in size. Cloning is cheap.
#[derive(Clone)]
pub(crate) enum Weights {
    Uniform(i128),
    Table { weights: Rc<Vec<i128>>, has_negative: bool },
}

impl Weights {
    /// With this ceiling, the sum along any path that fits in memory stays far from overflow.
    pub const LARGEST: i128 = 1 << 92;

    pub fn table(weights: Vec<i128>) -> Self {
        Self::Table { has_negative: weights.iter().any(|weight| *weight < 0), weights: Rc::new(weights) }
    }

    #[inline]
    pub fn of(&self, edge: EdgeId) -> i128 {
        match self {
            Self::Uniform(weight) => *weight,
            Self::Table { weights, .. } => weights[edge as usize],
        }
    }

    pub fn has_negative(&self) -> bool {
        matches!(self, Self::Uniform(..0) | Self::Table { has_negative: true, .. })
    }

    pub fn negated(&self) -> Self {
        match self {
            Self::Uniform(weight) => Self::Uniform(-weight),
            Self::Table { weights, .. } => Self::table(weights.iter().map(|weight| -weight).collect()),
        }
    }

    /// The greatest common divisor of the weights in a graph, or 1 if all are 0.
    pub fn gcd(&self, graph: &Digraph) -> i128 {
        let divisor = |divisor: i128, weight: i128| if divisor == 1 { 1 } else { divisor.gcd(&weight) };
        graph.all_edges().map(|(_, edge)| self.of(edge.id)).fold(0, divisor).max(1)
    }

    /// The distance from the nearest source to each vertex, by Dijkstra's algorithm where the signs allow it.
    ///
    /// A distance may be [`UNREACHED`] or [`UNBOUNDED`](super::bellman_ford::UNBOUNDED).
    pub fn distances<W: WorkLimit>(
        &self,
        graph: &Digraph,
        sources: &[Vertex],
        work: &W,
    ) -> Result<Vec<i128>, W::Error> {
        if self.has_negative() {
            return Ok(BellmanFord::run(graph, |edge| self.of(edge), sources, work)?.distances);
        }
        let mut search = Dijkstra::<u128>::new();
        search.cover(graph.vertex_count());
        sources.iter().for_each(|source| search.relax(*source, 0, Parent::start(*source)));
        while let Some((label, cost)) = search.settle_next() {
            work.check()?;
            for edge in graph.edges(label) {
                search.relax(
                    edge.target,
                    cost + self.of(edge.id).unsigned_abs(),
                    Parent { label, edge: edge.id },
                );
            }
        }
        let distance = |vertex| search.distance(vertex).map_or(UNREACHED, Cost::signed);
        Ok((0..graph.vertex_count() as Vertex).map(distance).collect())
    }
}
