//! Removes the limits from a problem, by making the running totals part of each vertex.
//!
//! Every route of the unfolded graph keeps the limits. A total that can rise and fall may take infinitely
//! many values, so it is followed only within a window. Dropping the routes that leave the window gives a
//! subset of the candidates. Letting them pass gives a superset.

use num_integer::Integer;
use smallvec::SmallVec;

use super::{Budget, CandidateGraph, SearchResult, explore};
use crate::algo::digraph::{Edge, SOURCE, Vertex};
use crate::algo::resource_bound::{ResourceBound, SumLimit};
use crate::algo::scc::components;

/// Remainders modulo more than this would make a graph too large to be of use.
const LONGEST_PERIOD: i128 = 1 << 10;

/// What a vertex of the unfolded graph knows of one sum.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum RunningTotal {
    /// The limit holds, however the route goes on.
    Kept,
    Is(i128),
    /// The total of an equality that has left the window, modulo the [`period`].
    Remainder(i128),
}

/// The range within which running totals are followed.
#[derive(Clone, Copy)]
pub(super) struct TotalWindow {
    /// How far past 0 and the limit it reaches, in multiples of the heaviest edge. With 0, no total is
    /// inside.
    pub margin: i128,
    /// Whether a route that leaves the window passes.
    pub lenient: bool,
}

/// A candidate graph with its limits, ready to be unfolded for any window.
pub(super) struct Unfolding<'n> {
    graph: &'n CandidateGraph,
    sums: Vec<LimitedSum>,
}

/// A limit, with what is known of its sum in this graph.
struct LimitedSum {
    /// The bound from above is the last. An equality has one from below before it.
    bounds: Vec<ResourceBound>,
    limit: SumLimit,
    heaviest: i128,
    period: i128,
}

impl<'n> Unfolding<'n> {
    pub fn new(graph: &'n CandidateGraph, limits: &[SumLimit], budget: &Budget) -> SearchResult<Self> {
        let (reversed, goals) = (graph.reversed(), graph.goals());
        let sums = limits.iter().map(|limit| {
            let weights = graph.all_edges().map(|(_, edge)| limit.weights.of(edge.id).abs());
            Ok(LimitedSum {
                bounds: ResourceBound::for_limits(std::slice::from_ref(limit), &reversed, &goals, budget)?,
                heaviest: weights.max().unwrap_or(0),
                period: if limit.exact { period(graph, limit) } else { 1 },
                limit: limit.clone(),
            })
        });
        Ok(Self { graph, sums: sums.collect::<SearchResult<_>>()? })
    }

    /// The graph of vertices with totals, and whether any route left the window. With no window it may be
    /// infinite, and then the budget ends it.
    pub fn unfold(
        &self,
        window: Option<TotalWindow>,
        budget: &Budget,
    ) -> SearchResult<(CandidateGraph, bool)> {
        let start = (SOURCE, SmallVec::<[RunningTotal; 1]>::from_elem(RunningTotal::Is(0), self.sums.len()));
        let mut left_window = false;
        let graph = explore(start, budget, |(vertex, totals), next| {
            for &edge in self.graph.edges(*vertex) {
                let after = self.sums.iter().zip(totals).map(|(sum, total)| {
                    let total = sum.after(*total, edge, self.graph)?;
                    match (total, window) {
                        (RunningTotal::Is(value), Some(window)) if !sum.is_within(value, window.margin) => {
                            left_window = true;
                            let vague = if sum.limit.exact {
                                RunningTotal::Remainder(value.mod_floor(&sum.period))
                            } else {
                                RunningTotal::Kept
                            };
                            window.lenient.then_some(vague)
                        }
                        _ => Some(total),
                    }
                });
                next.extend(after.collect::<Option<_>>().map(|totals| (edge.id, (edge.target, totals))));
            }
            Ok(self.graph.goal_id(*vertex))
        })?;
        Ok((graph, left_window))
    }
}

impl LimitedSum {
    fn is_within(&self, total: i128, margin: i128) -> bool {
        let reach = self.limit.most.abs().saturating_add(self.heaviest.saturating_mul(margin));
        margin > 0 && (total - self.limit.most).abs() <= reach
    }

    /// The total after an edge. `None` if the limit can no longer be kept.
    fn after(&self, total: RunningTotal, edge: Edge, graph: &CandidateGraph) -> Option<RunningTotal> {
        let (weight, to) = (self.limit.weights.of(edge.id), edge.target);
        let ends = graph.goal_id(to).is_some();
        match total {
            RunningTotal::Kept => Some(total),
            RunningTotal::Remainder(rest) if ends => {
                ((rest + weight - self.limit.most) % self.period == 0).then_some(RunningTotal::Kept)
            }
            RunningTotal::Remainder(rest) => {
                Some(RunningTotal::Remainder((rest + weight).mod_floor(&self.period)))
            }
            RunningTotal::Is(total) => {
                let total = total + weight;
                let mut sides = self.bounds.iter().rev().zip([total, -total]);
                sides.clone().all(|(bound, total)| bound.may_hold(total, to)).then_some(())?;
                let is_safe =
                    sides.all(|(bound, total)| bound.safe_total(to).is_some_and(|safe| total <= safe));
                Some(if ends || is_safe { RunningTotal::Kept } else { RunningTotal::Is(total) })
            }
        }
    }
}

/// A common multiple of the periods of the strongly connected components, where a period is the greatest
/// common divisor of the totals of a component's cycles. Modulo that, a route's total depends only on how it
/// gets from one component to the next. A component that would take it past [`LONGEST_PERIOD`] is left out.
fn period(graph: &CandidateGraph, limit: &SumLimit) -> i128 {
    let unit = limit.weights.gcd(graph);
    let component =
        components(graph.vertex_count(), |vertex| graph.edges(vertex).iter().map(|edge| edge.target));
    // Each vertex gets the total of one path to it from the root of its component. The amounts by which the
    // other edges disagree with those have the same divisors as the cycles.
    let (mut offsets, mut periods) = (vec![None; graph.vertex_count()], vec![0_i128; graph.vertex_count()]);
    for root in 0..graph.vertex_count() {
        if offsets[root].is_some() {
            continue;
        }
        offsets[root] = Some(0);
        let period = &mut periods[component[root] as usize];
        graph.breadth_first(&mut vec![root as Vertex], |from, edge| {
            let to = edge.target as usize;
            let Some(offset) = offsets[from as usize].filter(|_| component[to] == component[root]) else {
                return false;
            };
            let (offset, is_new) = (offset + limit.weights.of(edge.id), offsets[to].is_none());
            *period = period.gcd(&(offset - *offsets[to].get_or_insert(offset)));
            is_new
        });
    }
    // Components are numbered from the goals, and those nearest the source go first.
    periods.iter().rev().filter(|period| **period != 0).fold(unit, |common, period| {
        let multiple = (common / common.gcd(period)).checked_mul(*period);
        multiple.filter(|multiple| (1..=LONGEST_PERIOD).contains(&(multiple / unit))).unwrap_or(common)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algo::weights::Weights;

    #[test]
    fn the_period_is_a_multiple_of_that_of_each_component() {
        // One component has cycles of 8 and 12, and the next a loop of 6.
        let edges = [(0, 1, 1), (1, 2, 3), (2, 1, 5), (2, 1, 9), (2, 3, 1), (3, 3, 6), (3, 4, 1)];
        let numbered = (0..).zip(edges).map(|(id, (from, target, _))| (from, Edge { target, id }));
        let limit =
            SumLimit { weights: Weights::table(edges.map(|edge| edge.2).into()), most: 0, exact: true };
        assert_eq!(period(&CandidateGraph::from_edges(5, numbered), &limit), 12);
    }
}
