//! Lists the routes that keep a mode and the limits, by depth-first search with backtracking.
//!
//! It takes exponential time at worst, and works for weights of any sign. It prunes by the limits, by the
//! ranks that it already has (branch and bound), and where a route has cut itself off from every goal.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::rc::Rc;

use super::{Budget, CandidateGraph, Choice, Choices, GroupId, Position, Problem, SearchResult};
use crate::algo::bellman_ford::UNBOUNDED;
use crate::algo::digraph::{Edge, SOURCE, Vertex};
use crate::algo::path_prefix::{PathPrefix, UniqueKeys};
use crate::algo::resource_bound::{ResourceBound, Totals};

const METHOD: &str = "backtracking";

/// The state of the search, which can stop at each route and go on.
struct Backtracking {
    graph: Rc<CandidateGraph>,
    reversed: CandidateGraph,
    /// The edges of each vertex are sorted by the first bound, so all that break it are at the end.
    bounds: Vec<ResourceBound>,
    prefix: PathPrefix,
    /// For the source and each edge of the prefix: how many edges were tried from there, and the totals.
    frames: Vec<(usize, Totals)>,
    /// For each vertex, how many edges of the prefix it takes to cut it off from every goal.
    cut_off_by: Vec<u32>,
    /// How many edges of the prefix are the same as when that was worked out.
    unchanged: u32,
    /// The edges tried since the last route or the last [`Self::find_cuts`], which runs again once that has
    /// paid for it.
    work_since_route: usize,
    budget: Budget,
}

impl Backtracking {
    fn new(
        graph: &Rc<CandidateGraph>,
        problem: &Problem,
        keys: &Rc<UniqueKeys>,
        budget: &Budget,
    ) -> SearchResult<Self> {
        let reversed = graph.reversed();
        let mut bounds = ResourceBound::for_limits(&problem.limits, &reversed, &graph.goals(), budget)?;
        bounds.sort_by_key(|bound| !bound.is_on_length());
        let mut graph = Rc::clone(graph);
        if let Some(first) = bounds.first() {
            Rc::make_mut(&mut graph).sort_edges_by_key(|edge| Reverse(first.highest_before(*edge)));
        }
        let mut this = Self {
            graph,
            reversed,
            frames: vec![(0, Totals::from_elem(0, bounds.len()))],
            bounds,
            prefix: PathPrefix::new(keys),
            cut_off_by: Vec::new(),
            unchanged: 0,
            work_since_route: 0,
            budget: budget.clone(),
        };
        this.find_cuts();
        Ok(this)
    }

    /// Fills `cut_off_by`, by a backward search for the widest (bottleneck) paths from the goals.
    ///
    /// A prefix can use up every way out of a region, and the search would then try all the paths inside it.
    fn find_cuts(&mut self) {
        self.cut_off_by = vec![0; self.graph.vertex_count()];
        let mut queue: BinaryHeap<_> = self.graph.goals().into_iter().map(|goal| (u32::MAX, goal)).collect();
        while let Some((open, vertex)) = queue.pop() {
            if self.cut_off_by[vertex as usize] == 0 {
                self.cut_off_by[vertex as usize] = open;
                let edges = self
                    .reversed
                    .edges(vertex)
                    .iter()
                    .filter(|back| self.cut_off_by[back.target as usize] == 0);
                queue.extend(edges.map(|back| {
                    let blocked = self.prefix.blocked_by(Edge { target: vertex, ..*back }, &self.graph);
                    (blocked.map_or(open, |blocked| blocked.min(open)), back.target)
                }));
            }
        }
        (self.unchanged, self.work_since_route) = (self.prefix.edges().len() as u32, 0);
    }

    /// Goes on to the next route, leaves it in `prefix`, and returns its group. `is_hopeless` may prune a
    /// prefix.
    fn next(&mut self, mut is_hopeless: impl FnMut(&[Edge]) -> bool) -> SearchResult<Option<GroupId>> {
        while let Some(taken) = self.frames.len().checked_sub(1) {
            self.prefix.truncate(taken);
            self.unchanged = self.unchanged.min(taken as u32);
            let (tried, totals) = &mut self.frames[taken];
            let vertex: Vertex = self.prefix.edges().last().map_or(SOURCE, |edge| edge.target);
            let (graph, before) = (&self.graph, *tried);
            let first = self.bounds.first().zip(totals.first());
            let is_affordable =
                |edge: &&Edge| first.is_none_or(|(bound, total)| *total <= bound.highest_before(**edge));
            let next = graph.edges(vertex)[*tried..].iter().take_while(is_affordable).find_map(|edge| {
                *tried += 1;
                (self.cut_off_by[edge.target as usize] > self.unchanged && self.prefix.admits(*edge, graph))
                    .then_some(())?;
                let after =
                    self.bounds.iter().zip(&*totals).map(|(bound, total)| bound.after(*total, *edge, graph));
                Some((*edge, after.collect::<Option<Totals>>()?))
            });
            self.work_since_route += 1 + *tried - before;
            self.budget.spend(usize::from(next.is_none()) + (*tried - before) / 16)?;
            let Some((edge, totals)) = next else {
                self.frames.pop();
                continue;
            };
            self.prefix.push(edge);
            if is_hopeless(self.prefix.edges()) {
                continue;
            }
            if let Some(group) = graph.goal_id(edge.target) {
                self.work_since_route = 0;
                return Ok(Some(group));
            }
            self.frames.push((0, totals));
            if self.work_since_route > 4 * self.graph.edge_count() {
                self.find_cuts();
            }
        }
        Ok(None)
    }
}

/// All the routes, each found when it is asked for.
pub(super) fn every_route(
    graph: &Rc<CandidateGraph>,
    problem: &Problem,
    keys: &Rc<UniqueKeys>,
    budget: &Budget,
) -> SearchResult<Choices<'static>> {
    budget.answered_by(METHOD);
    let mut routes = Backtracking::new(graph, problem, keys, budget)?;
    Ok(Box::new(std::iter::from_fn(move || {
        routes.budget.renew();
        let group = routes.next(|_| false).transpose()?;
        Some(group.map(|group| Choice::plain(group, routes.prefix.edge_ids())))
    })))
}

/// The best routes of one group so far, by rank.
#[derive(Default)]
struct TopRanks {
    ranks: BTreeMap<Totals, Vec<Vec<Position>>>,
    /// The number of routes, or of ranks if whole ones are wanted.
    size: u64,
}

impl TopRanks {
    /// The worst rank, once there are enough. A new route must then beat it or tie with it.
    fn threshold(&self, problem: &Problem) -> Option<&Totals> {
        self.ranks.keys().next_back().filter(|_| self.size == problem.count)
    }

    /// Keeps a route if it is among the best, and says whether it is.
    fn offer(&mut self, rank: Totals, route: impl FnOnce() -> Vec<Position>, problem: &Problem) -> bool {
        if self
            .threshold(problem)
            .is_some_and(|threshold| rank > *threshold || rank == *threshold && !problem.whole_ranks)
        {
            return false;
        }
        let ties = self.ranks.entry(rank).or_default();
        self.size += u64::from(ties.is_empty() || !problem.whole_ranks);
        ties.push(route());
        if let Some(mut worst) = self.ranks.last_entry().filter(|_| self.size > problem.count) {
            self.size -= 1;
            worst.get_mut().pop();
            if worst.get().is_empty() || problem.whole_ranks {
                worst.remove();
            }
        }
        true
    }
}

/// The best routes of each group, from among all that pruning leaves.
pub(super) fn best_of_all(
    graph: &Rc<CandidateGraph>,
    problem: &Problem,
    keys: &Rc<UniqueKeys>,
    budget: &Budget,
) -> SearchResult<Choices<'static>> {
    let (mut routes, goals) = (Backtracking::new(graph, problem, keys, budget)?, graph.goals());
    let first = problem.objectives.first();
    let to_goal = first.map(|weights| weights.distances(&routes.reversed, &goals, budget)).transpose()?;
    let (mut groups, mut full) = (BTreeMap::<GroupId, TopRanks>::new(), 0);
    // Once every group is full, a route must do as well as the worst of their thresholds, which only fall.
    let (mut threshold, mut stale, mut costs) = (None, 0, vec![0]);
    while full < goals.len() || first.is_some() {
        let is_hopeless = |edges: &[Edge]| {
            let (Some(weights), Some(to_goal), Some(last)) = (first, &to_goal, edges.last()) else {
                return false;
            };
            costs.truncate(edges.len());
            let (cost, to_goal) =
                (costs[edges.len() - 1] + weights.of(last.id), to_goal[last.target as usize]);
            costs.push(cost);
            let must_beat = problem.objectives.len() == 1 && !problem.whole_ranks;
            to_goal != UNBOUNDED
                && threshold.is_some_and(|threshold| cost + to_goal + i128::from(must_beat) > threshold)
        };
        let Some(group) = routes.next(is_hopeless)? else { break };
        let edges = routes.prefix.edges();
        let rank =
            problem.objectives.iter().map(|weights| edges.iter().map(|edge| weights.of(edge.id)).sum());
        let top = groups.entry(group).or_default();
        let was_full = top.threshold(problem).is_some();
        let is_kept = top.offer(rank.collect(), || routes.prefix.edge_ids(), problem);
        budget.spend(1 + edges.len() / if is_kept { 8 } else { 64 })?;
        full += usize::from(!was_full && top.threshold(problem).is_some());
        stale += usize::from(is_kept);
        if full == goals.len() && stale >= goals.len() {
            (threshold, stale) =
                (groups.values().filter_map(|top| top.threshold(problem)?.first().copied()).max(), 0);
        }
    }
    budget.answered_by(METHOD);
    Ok(Box::new(groups.into_iter().flat_map(|(group, top)| {
        top.ranks.into_values().flatten().map(move |positions| Ok(Choice::plain(group, positions)))
    })))
}
