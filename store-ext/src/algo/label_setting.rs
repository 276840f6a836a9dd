//! Label setting with dominance (Martins, 1984; Desrochers and Soumis, 1988): the k cheapest walks to each
//! goal, under upper bounds on other sums.
//!
//! A label is a vertex with a cost and a total for each bound. Labels are settled in the order of their
//! priority. One is dropped once k settled labels at its vertex *dominate* it, which is to be as good in the
//! cost and in every total: each way to go on from it is then beaten k times.
//!
//! With no bounds a vertex settles at most k labels, and the search takes O(kE log kE). With bounds the
//! problem is NP-hard, and the labels can be exponentially many. For k = 1 and no bounds, a vertex needs one
//! label at a time, and the search is A* (Hart, Nilsson and Raphael, 1968).

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::digraph::{Digraph, Edge, EdgeId, GoalId, NONE, Vertex};
use super::monotone_queue::MonotoneQueue;
use super::path_tree::{LabelId, PathTree, TreePaths};
use super::resource_bound::{ResourceBound, Totals};
use super::sets::NodeMap;
use super::weights::Weights;
use super::work::WorkLimit;

/// So many comparisons of labels count as one unit of work.
const COMPARISONS_PER_UNIT: usize = 32;

/// A greater k is not taken for a constant: the labels could then fill any memory on a small graph.
const FEW_WALKS: u64 = 100;

/// How many walks are wanted for each goal.
#[derive(Clone, Copy)]
pub(crate) struct Quota {
    pub count: u64,
    /// Whether `count` counts different costs, each with all the walks that have it.
    pub with_ties: bool,
}

impl Quota {
    pub const ONE: Self = Self { count: 1, with_ties: false };
}

/// What a search runs on: a graph, which may be built on demand, with its weights and bounds.
pub(crate) trait SearchSpace<W: WorkLimit> {
    fn graph(&self) -> &Digraph;

    /// Makes the edges of a vertex known. It is called before they are read.
    fn expand(&mut self, _: Vertex, _: &W) -> Result<(), W::Error> {
        Ok(())
    }

    fn weight(&self, edge: EdgeId) -> i128;

    /// The priority of a walk that has this cost after this edge: the cost, or for A* the cost plus an
    /// estimate of the rest. No edge may lower it. `None` if the edge is not to be taken.
    fn priority(&self, edge: Edge, cost: i128) -> Option<i128>;

    /// They must be the same throughout a search.
    fn bounds(&self) -> &[ResourceBound] {
        &[]
    }
}

/// The search space of a graph that is known in full.
pub(crate) struct ExplicitSpace<'g, F> {
    pub graph: &'g Digraph,
    pub weights: &'g Weights,
    pub bounds: &'g [ResourceBound],
    pub priority: F,
}

impl<W: WorkLimit, F: Fn(Edge, i128) -> Option<i128>> SearchSpace<W> for ExplicitSpace<'_, F> {
    #[inline]
    fn graph(&self) -> &Digraph {
        self.graph
    }

    #[inline]
    fn weight(&self, edge: EdgeId) -> i128 {
        self.weights.of(edge)
    }

    #[inline]
    fn priority(&self, edge: Edge, cost: i128) -> Option<i128> {
        (self.priority)(edge, cost)
    }

    #[inline]
    fn bounds(&self) -> &[ResourceBound] {
        self.bounds
    }
}

/// The priority of a search with no estimate.
pub(crate) fn by_cost(_: Edge, cost: i128) -> Option<i128> {
    Some(cost)
}

/// A search that can stop at each goal and go on. Every call must get the same search space.
pub(crate) struct LabelSetting<W> {
    tree: Rc<RefCell<PathTree>>,
    labels: LabelStore,
    with_ties: bool,
    /// The settled labels of goals, with their priorities. They wait here while they can still get ties.
    arrived: VecDeque<(i128, LabelId)>,
    work: W,
}

/// Both kinds number their labels as the tree does.
enum LabelStore {
    OnePerVertex(SingleLabels),
    Several(ParetoLabels),
}

impl LabelStore {
    #[inline]
    fn queue(&mut self) -> &mut MonotoneQueue {
        match self {
            Self::OnePerVertex(labels) => &mut labels.queue,
            Self::Several(labels) => &mut labels.queue,
        }
    }
}

impl<W: WorkLimit + Clone> LabelSetting<W> {
    /// A search with no start yet.
    pub fn new(quota: Quota, space: &impl SearchSpace<W>, work: &W) -> Self {
        let labels = if quota.count == 1 && space.bounds().is_empty() {
            LabelStore::OnePerVertex(SingleLabels::new(quota))
        } else {
            LabelStore::Several(ParetoLabels::new(quota, space.bounds()))
        };
        Self {
            tree: Rc::default(),
            labels,
            with_ties: quota.with_ties,
            arrived: VecDeque::new(),
            work: work.clone(),
        }
    }

    /// A search from one vertex.
    pub fn from_vertex(start: Vertex, quota: Quota, space: &impl SearchSpace<W>, work: &W) -> Self {
        let mut search = Self::new(quota, space, work);
        search.add_start(
            Edge { target: start, id: NONE },
            0,
            &Totals::from_elem(0, space.bounds().len()),
            space,
        );
        search
    }

    /// Lets walks start with an edge, after which they have this cost and these totals.
    pub fn add_start(&mut self, edge: Edge, cost: i128, totals: &[i128], space: &impl SearchSpace<W>) {
        let tree = &mut *self.tree.borrow_mut();
        match &mut self.labels {
            LabelStore::OnePerVertex(labels) => labels.offer(tree, space, NONE, edge, cost),
            LabelStore::Several(labels) => _ = labels.offer(tree, space, NONE, edge, cost, totals),
        }
    }

    /// The cost of each label.
    pub fn costs(&self) -> &[i128] {
        match &self.labels {
            LabelStore::OnePerVertex(labels) => &labels.costs,
            LabelStore::Several(labels) => &labels.costs,
        }
    }

    /// The labels so far as a graph: see [`PathTree::to_graph`].
    pub fn to_graph(&self) -> Digraph {
        self.tree.borrow().to_graph()
    }

    /// The next walk to a goal in the order of priority, with all its ties if the quota asks for them.
    pub fn next_goal(
        &mut self,
        space: &mut impl SearchSpace<W>,
    ) -> Result<Option<(GoalId, TreePaths)>, W::Error> {
        let tree = &mut *self.tree.borrow_mut();
        loop {
            if let Some(&(priority, label)) = self.arrived.front()
                && !(self.with_ties && self.labels.queue().has_up_to(priority))
            {
                self.arrived.pop_front();
                let goal = space.graph().goal_id(tree.vertex(label)).unwrap_or(NONE);
                return Ok(Some((goal, TreePaths { tree: Rc::clone(&self.tree), label })));
            }
            let Some(label) = self.labels.queue().pop() else { return Ok(None) };
            let settled = match &mut self.labels {
                LabelStore::OnePerVertex(labels) => {
                    self.work.check().map(|()| labels.settle(label, tree.vertex(label)))?
                }
                LabelStore::Several(labels) => {
                    labels.settle(label, tree.vertex(label), space.bounds().len(), &self.work)?
                }
            };
            let Some(vertex) = settled else { continue };
            if space.graph().goal_id(vertex).is_some() {
                self.arrived.push_back((self.labels.queue().current(), label));
                continue;
            }
            space.expand(vertex, &self.work)?;
            match &mut self.labels {
                LabelStore::OnePerVertex(labels) => labels.extend(tree, space, label, vertex),
                LabelStore::Several(labels) => labels.extend(tree, space, label, vertex, &self.work)?,
            }
        }
    }
}

/// The labels of a search in which a vertex needs only its cheapest. One that has been replaced is skipped when it
/// leaves the queue.
struct SingleLabels {
    with_ties: bool,
    costs: Vec<i128>,
    /// The cheapest label of each vertex, plus one.
    best: NodeMap,
    queue: MonotoneQueue,
}

impl SingleLabels {
    fn new(Quota { with_ties, .. }: Quota) -> Self {
        Self { with_ties, costs: Vec::new(), best: NodeMap::default(), queue: MonotoneQueue::new() }
    }

    /// The vertex of a label that has left the queue, unless a cheaper label has replaced it.
    #[inline]
    fn settle(&self, label: LabelId, vertex: Vertex) -> Option<Vertex> {
        (self.best.get(vertex) == label + 1).then_some(vertex)
    }

    #[inline]
    fn least(&self, vertex: Vertex) -> Option<i128> {
        self.costs.get(self.best.get(vertex).wrapping_sub(1) as usize).copied()
    }

    /// Extends a settled label along each edge of its vertex.
    #[inline]
    fn extend<W: WorkLimit>(
        &mut self,
        tree: &mut PathTree,
        space: &impl SearchSpace<W>,
        label: LabelId,
        vertex: Vertex,
    ) {
        let (cost, margin) = (self.costs[label as usize], i128::from(self.with_ties));
        // Most edges change nothing, and a loop that only reads passes them quickest.
        let mut edges = space.graph().edges(vertex).iter();
        while let Some(&edge) = edges.find(|edge| {
            self.least(edge.target).is_none_or(|least| least + margin > cost + space.weight(edge.id))
        }) {
            self.offer(tree, space, label, edge, cost + space.weight(edge.id));
        }
    }

    /// Adds a label or a tie, unless the vertex has a cheaper label.
    #[inline(always)]
    fn offer<W: WorkLimit>(
        &mut self,
        tree: &mut PathTree,
        space: &impl SearchSpace<W>,
        parent: LabelId,
        edge: Edge,
        cost: i128,
    ) {
        match self.least(edge.target) {
            Some(least) if cost == least && self.with_ties => {
                tree.add_tie(self.best.get(edge.target) - 1, parent, edge.id)
            }
            Some(least) if cost >= least => (),
            _ => {
                let Some(priority) = space.priority(edge, cost) else { return };
                let label = tree.add(parent, edge);
                self.costs.push(cost);
                self.best.set(edge.target, label + 1);
                self.queue.push(priority, label);
            }
        }
    }
}

/// The labels of a search in which a vertex may have several.
struct ParetoLabels {
    quota: Quota,
    /// For each label: its cost, its totals, and the label that was settled before it at its vertex.
    costs: Vec<i128>,
    totals: Vec<i128>,
    previous: Vec<LabelId>,
    /// For each vertex: its last settled label plus one, and the number of its settled labels.
    last_settled: NodeMap,
    settled: NodeMap,
    /// With ties, walks that agree in all of these share a label.
    identical: FxHashMap<(Vertex, i128, Totals), LabelId>,
    /// Whether any cost is other than 0.
    has_costs: bool,
    /// Whether the labels are sure to be polynomially many, so that their work need not be reported.
    is_polynomial: bool,
    queue: MonotoneQueue,
}

impl ParetoLabels {
    fn new(quota: Quota, bounds: &[ResourceBound]) -> Self {
        // Under a bound on the length, each label of a vertex but k is shorter than one before it.
        let is_polynomial = quota.count <= FEW_WALKS
            && match bounds {
                [] => true,
                [only] => only.is_on_length() && !quota.with_ties,
                _ => false,
            };
        let (costs, totals, previous, last_settled, settled, identical, has_costs) = Default::default();
        Self {
            quota,
            costs,
            totals,
            previous,
            last_settled,
            settled,
            identical,
            has_costs,
            is_polynomial,
            queue: MonotoneQueue::new(),
        }
    }

    #[inline]
    fn totals_of(&self, label: LabelId, bounds: usize) -> &[i128] {
        &self.totals[label as usize * bounds..][..bounds]
    }

    /// Whether enough settled labels dominate this one, and how many comparisons it took to find out.
    ///
    /// No settled label costs more. With ties, only cheaper ones count, and each cost once.
    #[inline]
    fn is_dominated(&self, vertex: Vertex, cost: i128, totals: &[i128]) -> (bool, usize) {
        let too_few = u64::from(self.settled.get(vertex)) < self.quota.count;
        if totals.is_empty() || too_few {
            return (!too_few, 0);
        }
        if self.quota.with_ties && !self.has_costs {
            return (false, 0);
        }
        let (mut other, mut better, mut counted_cost, mut steps) =
            (self.last_settled.get(vertex) - 1, 0, cost, 0);
        while let Some(&other_cost) = self.costs.get(other as usize) {
            let is_as_good =
                self.totals_of(other, totals.len()).iter().zip(totals).all(|(its, own)| its <= own);
            if is_as_good && (!self.quota.with_ties || other_cost < counted_cost) {
                (better, counted_cost) = (better + 1, other_cost);
                if better == self.quota.count {
                    return (true, steps);
                }
            }
            (other, steps) = (self.previous[other as usize], steps + 1);
        }
        (false, steps)
    }

    /// The vertex of a label that has left the queue, unless it is dominated by now.
    #[inline]
    fn settle<W: WorkLimit>(
        &mut self,
        label: LabelId,
        vertex: Vertex,
        bounds: usize,
        work: &W,
    ) -> Result<Option<Vertex>, W::Error> {
        let cost = self.costs[label as usize];
        let (is_dominated, steps) = self.is_dominated(vertex, cost, self.totals_of(label, bounds));
        if !is_dominated {
            self.previous[label as usize] = self.last_settled.get(vertex).wrapping_sub(1);
            self.last_settled.set(vertex, label + 1);
            self.settled.set(vertex, self.settled.get(vertex) + 1);
        }
        self.report(steps, work).map(|()| (!is_dominated).then_some(vertex))
    }

    /// Extends a settled label along each edge of its vertex.
    #[inline]
    fn extend<W: WorkLimit>(
        &mut self,
        tree: &mut PathTree,
        space: &impl SearchSpace<W>,
        label: LabelId,
        vertex: Vertex,
        work: &W,
    ) -> Result<(), W::Error> {
        let (graph, bounds, cost) = (space.graph(), space.bounds(), self.costs[label as usize]);
        let (before, mut after, mut comparisons) =
            (Totals::from_slice(self.totals_of(label, bounds.len())), Totals::new(), 0);
        for &edge in graph.edges(vertex) {
            after.clear();
            after.extend(
                bounds.iter().zip(&before).map_while(|(bound, total)| bound.after(*total, edge, graph)),
            );
            if after.len() == bounds.len() {
                comparisons += self.offer(tree, space, label, edge, cost + space.weight(edge.id), &after);
            }
        }
        self.report(comparisons, work)
    }

    #[inline]
    fn report<W: WorkLimit>(&self, comparisons: usize, work: &W) -> Result<(), W::Error> {
        if self.is_polynomial { work.check() } else { work.spend(comparisons / COMPARISONS_PER_UNIT) }
    }

    /// Adds a label or a tie, unless the walk is dominated. Gives the work that it took, in comparisons.
    fn offer<W: WorkLimit>(
        &mut self,
        tree: &mut PathTree,
        space: &impl SearchSpace<W>,
        parent: LabelId,
        edge: Edge,
        cost: i128,
        totals: &[i128],
    ) -> usize {
        let key = self.quota.with_ties.then(|| (edge.target, cost, Totals::from_slice(totals)));
        if let Some(&same) = key.as_ref().and_then(|key| self.identical.get(key)) {
            tree.add_tie(same, parent, edge.id);
            return COMPARISONS_PER_UNIT / 4;
        }
        let (is_dominated, steps) = self.is_dominated(edge.target, cost, totals);
        let Some(priority) = (!is_dominated).then(|| space.priority(edge, cost)).flatten() else {
            return 1 + steps;
        };
        let label = tree.add(parent, edge);
        self.costs.push(cost);
        self.totals.extend_from_slice(totals);
        self.previous.push(NONE);
        self.queue.push(priority, label);
        self.has_costs |= cost != 0;
        self.identical.extend(key.map(|key| (key, label)));
        steps + COMPARISONS_PER_UNIT * if self.quota.with_ties { 3 } else { 1 }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::algo::digraph::{SOURCE, naive};
    use crate::algo::resource_bound::SumLimit;
    use crate::algo::testing::config;
    use crate::algo::work::Unlimited;

    /// The naive search lists the walks up to this cost.
    const HORIZON: i128 = 8;

    proptest! {
        #![proptest_config(config(500))]

        #[test]
        fn finds_the_cheapest_walks_within_a_limit(
            (graph, costs) in naive::weighted_graph(1..4),
            (count, with_ties) in (1..4_u64, any::<bool>()),
            resource in vec(0..3_i128, naive::EDGES),
            most in proptest::option::of(0..6_i128),
        ) {
            let limit = most.map(|most| SumLimit { weights: Weights::table(resource.clone()), most, exact: false });
            let Ok(bounds) = ResourceBound::for_limits(limit.as_slice(), &graph.reversed(), &naive::GOALS, &Unlimited);
            let weights = Weights::table(costs.clone());
            let mut space = ExplicitSpace { graph: &graph, weights: &weights, bounds: &bounds, priority: by_cost };
            let mut search = LabelSetting::from_vertex(SOURCE, Quota { count, with_ties }, &space, &Unlimited);
            let mut found = Vec::new();
            while let Ok(Some((goal, paths))) = search.next_goal(&mut space)
                && let cost @ ..=HORIZON = search.costs()[paths.label as usize]
            {
                prop_assert_eq!(paths.count().finite(), Some(paths.clone().all().count() as u64));
                found.extend(paths.all().map(|path| (goal, cost, path)));
            }
            prop_assert!(found.is_sorted_by_key(|(_, cost, _)| *cost));

            let walks = naive::paths(&graph, |walk| {
                naive::total(walk, &costs) <= HORIZON && most.is_none_or(|most| naive::total(walk, &resource) <= most)
            });
            let walks = walks.iter().map(|walk| {
                (naive::end(walk), naive::total(walk, &costs), Vec::from_iter(walk.iter().map(|edge| edge.id)))
            });
            let mut walks: Vec<_> = walks.collect();
            walks.sort();
            found.sort();
            prop_assert!(found.is_sorted_by(|a, b| a < b) && found.iter().all(|walk| walks.contains(walk)));
            for goal in naive::GOALS {
                let [all, found] = [&walks, &found].map(|walks| {
                    Vec::from_iter(walks.iter().filter(|walk| walk.0 == goal).map(|walk| walk.1))
                });
                let ranks = all.chunk_by(|a, b| with_ties && a == b).take(count as usize);
                prop_assert_eq!(found, Vec::from_iter(ranks.flatten().copied()));
            }
        }
    }

    #[test]
    fn a_cycle_of_weight_zero_makes_infinitely_many_ties() {
        let edges = [(0, 1), (1, 1), (1, 2)].map(|(from, target)| (from, Edge { target, id: 0 }));
        let mut graph = Digraph::from_edges(3, edges.into_iter());
        graph.make_goal(2, 0);
        let mut space =
            ExplicitSpace { graph: &graph, weights: &Weights::Uniform(0), bounds: &[], priority: by_cost };
        let mut search =
            LabelSetting::from_vertex(SOURCE, Quota { count: 1, with_ties: true }, &space, &Unlimited);
        let Ok(found) = search.next_goal(&mut space);
        assert_eq!(found.map(|(_, paths)| paths.count().finite()), Some(None));
    }
}
