//! Weights as whole numbers, and limits on their sums.

use std::rc::Rc;

use num_integer::Integer;

use super::distance::{UNBOUNDED, UNREACHED, least_totals};
use super::{Budget, Link, Net, Position, Result};

/// A weight for each position. None is above [`Weights::LARGEST`] in size.
#[derive(Clone)]
pub(in crate::route) enum Weights {
    Same(i128),
    Csr { weights: Rc<Vec<i128>>, has_negative: bool },
}

impl Weights {
    /// The sum along any route that fits in memory stays far from overflow.
    pub const LARGEST: i128 = 1 << 92;

    pub fn table(weights: Vec<i128>) -> Self {
        Self::Csr { has_negative: weights.iter().any(|weight| *weight < 0), weights: Rc::new(weights) }
    }

    #[inline]
    pub fn of(&self, position: Position) -> i128 {
        match self {
            Self::Same(weight) => *weight,
            Self::Csr { weights, .. } => weights[position as usize],
        }
    }

    pub(super) fn has_negative(&self) -> bool {
        matches!(self, Self::Same(..0) | Self::Csr { has_negative: true, .. })
    }

    fn map(&self, change: impl Fn(i128) -> i128) -> Self {
        match self {
            Self::Same(weight) => Self::Same(change(*weight)),
            Self::Csr { weights, .. } => Self::table(weights.iter().copied().map(change).collect()),
        }
    }

    pub fn negated(&self) -> Self {
        self.map(|weight| -weight)
    }

    /// The greatest common divisor of the weights in a net, or 1 if all are 0.
    pub(super) fn unit(&self, net: &Net) -> i128 {
        let divisor = |unit: i128, weight: i128| if unit == 1 { 1 } else { unit.gcd(&weight) };
        net.all_links().map(|(_, link)| self.of(link.position)).fold(0, divisor).max(1)
    }
}

/// The sum is at most `most`, or exactly that.
#[derive(Clone)]
pub(in crate::route) struct Limit {
    pub weights: Weights,
    pub most: i128,
    pub exact: bool,
}

/// An upper bound on a sum, with what the rest of a route can add to it.
pub(in crate::route) struct Bound {
    pub(super) weights: Weights,
    pub(super) most: i128,
    /// For each vertex. Without it, no weight is negative.
    least_to_come: Option<Vec<i128>>,
    /// The same for the negated weights.
    least_of_negated: Option<Vec<i128>>,
}

impl Bound {
    /// One bound for each side of each limit, toward the goals that are the `ends` of the reversed net.
    pub(super) fn all(limits: &[Limit], reversed: &Net, ends: &[u32], budget: &Budget) -> Result<Vec<Self>> {
        let mut bounds = Vec::new();
        for limit in limits {
            let is_budget = !limit.exact && !limit.weights.has_negative();
            let to_come = |weights: &Weights| least_totals(reversed, weights, ends, budget).map(Some);
            let least = if is_budget && ends.len() > 1 { None } else { to_come(&limit.weights)? };
            let negated = if is_budget { None } else { to_come(&limit.weights.negated())? };
            if limit.exact {
                bounds.push(Self {
                    weights: limit.weights.negated(),
                    most: -limit.most,
                    least_to_come: negated.clone(),
                    least_of_negated: least.clone(),
                });
            }
            let (weights, most) = (limit.weights.clone(), limit.most);
            bounds.push(Self { weights, most, least_to_come: least, least_of_negated: negated });
        }
        Ok(bounds)
    }

    /// Whether a route with this total at a vertex can still keep the bound.
    #[inline]
    pub(super) fn may_hold(&self, total: i128, vertex: u32) -> bool {
        match self.least_to_come.as_ref().map_or(0, |least| least[vertex as usize]) {
            UNREACHED => false,
            UNBOUNDED => true,
            least => total + least <= self.most,
        }
    }

    /// The highest total at a vertex with which every route keeps the bound.
    #[inline]
    pub(super) fn safe_total(&self, vertex: u32) -> Option<i128> {
        let negated = self.least_of_negated.as_ref()?[vertex as usize];
        (negated != UNBOUNDED && negated != UNREACHED).then(|| self.most + negated)
    }

    /// The total after a link, if it can still keep the bound. Totals that are sure to keep it become the same.
    #[inline]
    pub(super) fn after(&self, total: i128, link: Link, net: &Net) -> Option<i128> {
        let total = total + self.weights.of(link.position);
        let safe =
            if net.group(link.target).is_some() { Some(self.most) } else { self.safe_total(link.target) };
        self.may_hold(total, link.target).then(|| safe.map_or(total, |safe| total.max(safe)))
    }
}
