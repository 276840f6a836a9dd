//! The least total from some vertices to every other, with weights of any sign.

use std::collections::VecDeque;

use super::labels::{Labels, Terrain};
use super::weights::Bound;
use super::{Budget, Link, NONE, Net, Position, Result, Vertex, Weights};

pub(super) const UNREACHED: i128 = i128::MAX;
/// A cycle on the way lowers the total without end.
pub(super) const UNBOUNDED: i128 = i128::MIN;

/// A net that is known in full.
pub(super) struct Known<'n, F> {
    pub net: &'n Net,
    pub weights: &'n Weights,
    pub bounds: &'n [Bound],
    pub priority: F,
}

impl<F: Fn(Link, i128) -> Option<i128>> Terrain for Known<'_, F> {
    #[inline]
    fn net(&self) -> &Net {
        self.net
    }

    #[inline]
    fn weight(&self, position: Position) -> i128 {
        self.weights.of(position)
    }

    #[inline]
    fn priority(&self, link: Link, cost: i128) -> Option<i128> {
        (self.priority)(link, cost)
    }

    #[inline]
    fn bounds(&self) -> &[Bound] {
        self.bounds
    }
}

pub(super) fn by_cost(_: Link, cost: i128) -> Option<i128> {
    Some(cost)
}

pub(super) fn least_totals(
    net: &Net,
    weights: &Weights,
    sources: &[Vertex],
    budget: &Budget,
) -> Result<Vec<i128>> {
    if weights.has_negative() {
        return Ok(Signed::new(net, weights, sources, budget)?.totals);
    }
    let mut terrain = Known { net, weights, bounds: &[], priority: by_cost };
    let mut labels =
        sources.iter().fold(Labels::new(1, false), |labels, source| labels.starting_at(*source, &terrain));
    while labels.next_goal(&mut terrain, budget)?.is_some() {}
    Ok((0..net.vertices() as Vertex).map(|vertex| labels.least_cost(vertex).unwrap_or(UNREACHED)).collect())
}

/// The outcome of Bellman and Ford's method.
pub(super) struct Signed {
    pub totals: Vec<i128>,
    /// For each vertex, a link back. From an unbounded one they lead into a negative cycle, and round it.
    pub parents: Vec<Link>,
}

impl Signed {
    pub fn new(net: &Net, weights: &Weights, sources: &[Vertex], budget: &Budget) -> Result<Self> {
        let orphan = Link { target: NONE, position: NONE };
        let mut this =
            Self { totals: vec![UNREACHED; net.vertices()], parents: vec![orphan; net.vertices()] };
        let (mut queue, mut queued) = (VecDeque::from(sources.to_vec()), vec![false; net.vertices()]);
        sources.iter().for_each(|source| this.totals[*source as usize] = 0);
        let mut improvements = 0;
        while let Some(from) = queue.pop_front() {
            budget.check()?;
            queued[from as usize] = false;
            let total = this.totals[from as usize];
            for link in net.links(from).iter().filter(|_| total != UNBOUNDED) {
                let (to, offer) = (link.target as usize, total + weights.of(link.position));
                if offer < this.totals[to] {
                    (this.totals[to], this.parents[to]) = (offer, Link { target: from, ..*link });
                    queue.extend((!std::mem::replace(&mut queued[to], true)).then_some(link.target));
                    improvements += 1;
                }
            }
            // A look for cycles costs as much as this many improvements did.
            if improvements > net.vertices() {
                improvements = 0;
                this.mark_cycles(net);
            }
        }
        Ok(this)
    }

    /// A cycle among the parents is a negative one. All that it leads to is unbounded.
    fn mark_cycles(&mut self, net: &Net) {
        let (mut met_from, mut unbounded) = (vec![NONE; net.vertices()], Vec::new());
        for start in 0..net.vertices() as Vertex {
            let mut at = start;
            while at != NONE && met_from[at as usize] == NONE {
                met_from[at as usize] = start;
                at = self.parents[at as usize].target;
            }
            while at != NONE && met_from[at as usize] == start && self.totals[at as usize] != UNBOUNDED {
                self.totals[at as usize] = UNBOUNDED;
                unbounded.push(at);
                at = self.parents[at as usize].target;
            }
        }
        net.flood(&mut unbounded, |from, link| {
            let is_new = std::mem::replace(&mut self.totals[link.target as usize], UNBOUNDED) != UNBOUNDED;
            if is_new {
                self.parents[link.target as usize] = Link { target: from, ..link };
            }
            is_new
        });
    }
}
