//! The k shortest paths to one goal that repeat no key (Yen, 1971; Lawler, 1972).
//!
//! The paths are partitioned into subproblems. Each has a fixed prefix, and some edges that may not come
//! next. A* finds the best walk of a subproblem that avoids the keys of the prefix. The best of all those
//! walks is the next path, and its subproblem is split along it. A subproblem is solved only once its lower
//! bound is the least.
//!
//! Where the keys are the vertices, a best walk repeats none, and k paths take O(kV) searches. In a product
//! graph a best walk may repeat a key. It is then not reported, but its subproblem is split all the same, up
//! to the first repeat, so no path is lost. That problem is NP-hard, and the subproblems can be exponentially
//! many.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use super::bellman_ford::UNREACHED;
use super::digraph::{Digraph, Edge, EdgeId, SOURCE, Vertex};
use super::label_setting::{ExplicitSpace, LabelSetting, Quota};
use super::path_prefix::{PathPrefix, UniqueKeys};
use super::resource_bound::{ResourceBound, SumLimit, Totals};
use super::weights::Weights;
use super::work::WorkLimit;

/// What the paths must keep, how they are ranked, and how many are wanted.
pub(crate) struct PathCriteria<'c> {
    /// None may be negative.
    pub weights: &'c Weights,
    pub limits: &'c [SumLimit],
    pub keys: &'c Rc<UniqueKeys>,
    pub quota: Quota,
}

/// An iterator over the paths from [`SOURCE`] to one goal, cheapest first. A path is the ids of its edges.
pub(crate) struct KShortestPaths<W> {
    graph: Rc<Digraph>,
    weights: Weights,
    /// The distance from each vertex to the goal.
    to_goal: Vec<i128>,
    bounds: Vec<ResourceBound>,
    prefix: PathPrefix,
    subproblems: Vec<Subproblem>,
    /// For each open subproblem: its cost or a lower bound on it, whether it is still unsolved, and its
    /// index.
    queue: BinaryHeap<Reverse<(i128, bool, usize)>>,
    /// What is left of the quota.
    wanted: Quota,
    last_cost: Option<i128>,
    work: W,
}

/// The paths that start with the first `fixed` edges of `walk`, and go on with none of the `excluded`.
#[derive(Default)]
struct Subproblem {
    /// Once the subproblem is solved, its best walk. Before, that of the subproblem it was split from.
    walk: Rc<[Edge]>,
    fixed: usize,
    excluded: Vec<EdgeId>,
}

/// Where a prefix ends, and what it has spent.
struct PrefixEnd {
    vertex: Vertex,
    cost: i128,
    totals: Totals,
}

impl<W: WorkLimit + Clone> KShortestPaths<W> {
    pub fn new(
        graph: &Rc<Digraph>,
        reversed: &Digraph,
        goal: Vertex,
        criteria: &PathCriteria<'_>,
        work: &W,
    ) -> Result<Self, W::Error> {
        Ok(Self {
            graph: Rc::clone(graph),
            weights: criteria.weights.clone(),
            to_goal: criteria.weights.distances(reversed, &[goal], work)?,
            bounds: ResourceBound::for_limits(criteria.limits, reversed, &[goal], work)?,
            prefix: PathPrefix::new(criteria.keys),
            subproblems: vec![Subproblem::default()],
            queue: BinaryHeap::from([Reverse((0, true, 0))]),
            wanted: criteria.quota,
            last_cost: None,
            work: work.clone(),
        })
    }

    /// Where the prefix would end after one more edge, if it may take that.
    fn after(&self, from: &PrefixEnd, edge: Edge) -> Option<PrefixEnd> {
        (self.to_goal[edge.target as usize] != UNREACHED && self.prefix.admits(edge, &self.graph))
            .then_some(())?;
        let totals =
            self.bounds.iter().zip(&from.totals).map(|(bound, total)| bound.after(*total, edge, &self.graph));
        let cost = from.cost + self.weights.of(edge.id);
        Some(PrefixEnd { vertex: edge.target, cost, totals: totals.collect::<Option<_>>()? })
    }

    /// Adds an edge to the prefix, if it may take that.
    fn advance(&mut self, from: &PrefixEnd, edge: Edge) -> Option<PrefixEnd> {
        self.after(from, edge).inspect(|_| self.prefix.push(edge))
    }

    /// Makes the prefix that of a subproblem.
    fn load_prefix(&mut self, subproblem: &Subproblem) -> Option<PrefixEnd> {
        self.prefix.truncate(0);
        let start = PrefixEnd { vertex: SOURCE, cost: 0, totals: Totals::from_elem(0, self.bounds.len()) };
        subproblem.walk[..subproblem.fixed].iter().try_fold(start, |end, edge| self.advance(&end, *edge))
    }

    /// The edges that may follow the prefix.
    fn deviations<'s>(
        &'s self,
        from: &'s PrefixEnd,
        excluded: &'s [EdgeId],
    ) -> impl Iterator<Item = (Edge, PrefixEnd)> + 's {
        let edges = self.graph.edges(from.vertex).iter().filter(|edge| !excluded.contains(&edge.id));
        edges.filter_map(|edge| Some((*edge, self.after(from, *edge)?)))
    }

    fn enqueue(&mut self, cost: i128, is_unsolved: bool, subproblem: Subproblem) {
        self.queue.push(Reverse((cost, is_unsolved, self.subproblems.len())));
        self.subproblems.push(subproblem);
    }

    /// Finds the best walk of a subproblem, if it has any, and queues it again with the cost of that.
    fn solve(&mut self, subproblem: Subproblem) -> Result<(), W::Error> {
        let Some(start) = self.load_prefix(&subproblem) else { return Ok(()) };
        let priority = |edge: Edge, cost: i128| {
            let to_goal = self.to_goal[edge.target as usize];
            (to_goal != UNREACHED && self.prefix.blocked_by(edge, &self.graph).is_none())
                .then(|| cost + to_goal)
        };
        let mut space =
            ExplicitSpace { graph: &self.graph, weights: &self.weights, bounds: &self.bounds, priority };
        let mut search = LabelSetting::new(Quota::ONE, &space, &self.work);
        for (edge, next) in self.deviations(&start, &subproblem.excluded) {
            search.add_start(edge, next.cost, &next.totals, &space);
        }
        let best = search.next_goal(&mut space)?;
        self.work.spend(4 + (subproblem.fixed + search.costs().len()) / 4)?;
        if let Some((_, rest)) = best {
            let walk = self.prefix.edges().iter().copied().chain(rest.edges()).collect();
            self.enqueue(search.costs()[rest.label as usize], false, Subproblem { walk, ..subproblem });
        }
        Ok(())
    }

    /// Replaces a solved subproblem by one for each place at which a path can leave its walk.
    ///
    /// Returns whether that walk repeats no key. The prefix is then the whole walk.
    fn split(&mut self, mut subproblem: Subproblem) -> Result<bool, W::Error> {
        self.work.spend(subproblem.walk.len())?;
        let mut end = self.load_prefix(&subproblem);
        for (fixed, edge) in subproblem.walk.iter().enumerate().skip(subproblem.fixed) {
            let Some(from) = end else { break };
            let mut excluded = std::mem::take(&mut subproblem.excluded);
            excluded.push(edge.id);
            let estimates = self
                .deviations(&from, &excluded)
                .map(|(_, next)| next.cost + self.to_goal[next.vertex as usize]);
            if let Some(lower_bound) = estimates.min() {
                self.enqueue(
                    lower_bound,
                    true,
                    Subproblem { walk: Rc::clone(&subproblem.walk), fixed, excluded },
                );
            }
            end = self.advance(&from, *edge);
        }
        Ok(end.is_some())
    }

    fn next_path(&mut self) -> Result<Option<Vec<EdgeId>>, W::Error> {
        while let Some(Reverse((cost, is_unsolved, index))) = self.queue.pop() {
            let is_tie = self.wanted.with_ties && self.last_cost.is_some_and(|last| cost <= last);
            if self.wanted.count == 0 && !is_tie {
                break;
            }
            let subproblem = std::mem::take(&mut self.subproblems[index]);
            if is_unsolved {
                self.solve(subproblem)?;
            } else if self.split(subproblem)? {
                self.wanted.count -= u64::from(!is_tie);
                self.last_cost = Some(cost);
                return Ok(Some(self.prefix.edge_ids()));
            }
        }
        Ok(None)
    }
}

impl<W: WorkLimit + Clone> Iterator for KShortestPaths<W> {
    type Item = Result<Vec<EdgeId>, W::Error>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_path().transpose()
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::algo::digraph::naive;
    use crate::algo::testing::config;
    use crate::algo::work::Unlimited;

    proptest! {
        #![proptest_config(config(500))]

        #[test]
        fn lists_the_cheapest_paths_that_repeat_no_key(
            (graph, costs) in naive::weighted_graph(0..4),
            (count, with_ties) in (1..6_u64, any::<bool>()),
            keys in vec(0..7_u32, naive::EDGES),
            resource in vec(0..3_i128, naive::EDGES),
            most in proptest::option::of(0..6_i128),
        ) {
            let (graph, goal) = (Rc::new(graph), naive::GOALS[0]);
            let limit = most.map(|most| SumLimit { weights: Weights::table(resource.clone()), most, exact: false });
            let criteria = PathCriteria {
                weights: &Weights::table(costs.clone()),
                limits: limit.as_slice(),
                keys: &Rc::new(UniqueKeys { of_edge: keys.clone(), count: 7, may_close: false }),
                quota: Quota { count, with_ties },
            };
            let Ok(search) = KShortestPaths::new(&graph, &graph.reversed(), goal, &criteria, &Unlimited);
            let Ok(found) = search.collect::<Result<Vec<_>, _>>();

            let paths = naive::paths(&graph, |path| {
                let key = |place: usize| keys[path[place].id as usize];
                (1..path.len()).all(|place| key(place - 1) != key(path.len() - 1))
                    && most.is_none_or(|most| naive::total(path, &resource) <= most)
            });
            let paths = paths.iter().filter(|path| naive::end(path) == goal);
            let mut paths: Vec<Vec<_>> = paths.map(|path| path.iter().map(|edge| edge.id).collect()).collect();
            let cost = |path: &Vec<EdgeId>| path.iter().map(|id| costs[*id as usize]).sum::<i128>();
            paths.sort_by_key(cost);
            let ranks = paths.chunk_by(|a, b| with_ties && cost(a) == cost(b)).take(count as usize);
            prop_assert_eq!(Vec::from_iter(found.iter().map(cost)), Vec::from_iter(ranks.flatten().map(cost)));
            for (number, path) in found.iter().enumerate() {
                prop_assert!(paths.contains(path) && !found[..number].contains(path));
            }
        }
    }
}
