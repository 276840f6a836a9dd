//! Chooses among the routes of a [`CandidateGraph`], by whole-number weights. It knows nothing of RDF.
//!
//! Each path from the source to a goal is a different candidate, and each goal stands for one group. A
//! [`Problem`] says what to take from each group. [`select`] picks the first method that fits it, since only
//! here are the signs of the weights known:
//!
//! | problem | method | file |
//! |---|---|---|
//! | an objective too wide for one sum | all of the below, once for each range of bits | [`precision`] |
//! | `MAX` or `MIN` as an objective | all of the below, for ranges of its values | [`bottleneck`] |
//! | `TRAIL`, `ACYCLIC` or `SIMPLE` | k shortest paths (Yen, Lawler), or backtracking | [`modes`], [`backtrack`] |
//! | any one walk under one upper limit | Bellman-Ford, and enough rounds of a negative cycle | [`negative_cycles`] |
//! | the k best walks, by one sum with no negative weight | label setting, which for k = 1 is Dijkstra's search | [`rank`] |
//! | other walks with no limit | one such search for each objective | [`rank`] |
//! | other walks | label setting, running totals and an integer program take turns | [`limits`], [`unfolding`], [`flow`] |
//!
//! Several methods make a candidate graph from another: a search keeps its ties as the graph for the next
//! objective, [`unfolding`] removes a limit, and [`projection`] forgets a route that is not returned.

mod backtrack;
mod bottleneck;
mod budget;
mod candidate_graph;
mod flow;
mod limits;
mod modes;
mod negative_cycles;
mod precision;
mod projection;
mod rank;
mod unfolding;

use std::rc::Rc;

pub(super) use budget::{Budget, Stop};
pub(super) use candidate_graph::{CandidateGraph, GroupId, Position, explore};
pub(super) use precision::PrecisionWindow;
pub(super) use projection::SILENT;

use crate::algo::digraph::Vertex;
use crate::algo::label_setting::Quota;
use crate::algo::path_prefix::UniqueKeys;
use crate::algo::path_tree::TreePaths;
use crate::algo::recursion::deep;
use crate::algo::resource_bound::SumLimit;
use crate::algo::weights::Weights;
use crate::storage::Iter;

pub(super) type SearchResult<T> = std::result::Result<T, Stop>;

/// What to take from each group.
#[derive(Clone)]
pub(super) struct Problem {
    /// How many routes to take, or with `whole_ranks` how many ranks. A rank is all the routes that tie.
    pub count: u64,
    pub whole_ranks: bool,
    /// The sums to minimise, the most important first. With none, all routes tie.
    pub objectives: Vec<Weights>,
    /// The indexes of the objectives that count only the highest weight of a route, in their order.
    pub bottlenecks: Vec<usize>,
    /// The index of an objective that no one table of weights can hold, and the tables that take its place in
    /// turn.
    pub windows: Option<(usize, Vec<PrecisionWindow>)>,
    pub limits: Vec<SumLimit>,
    /// If some positions may not be taken, a weight of 1 for those.
    pub forbidden: Option<Weights>,
    /// What a route may not repeat, if it has a mode.
    pub keys: Option<Rc<UniqueKeys>>,
    /// For each position, the first that looks the same in a row. Routes that look the same count as one.
    pub projection: Option<Rc<[Position]>>,
    /// Whether the caller may pass over a group, which then must not fail it by having infinitely many
    /// routes.
    pub may_skip_groups: bool,
}

/// Some routes that were chosen from a group.
#[derive(Clone)]
pub(super) struct Choice {
    pub group: GroupId,
    pub routes: ChosenRoutes,
}

/// One route, a whole rank, or the finding that there is no best route.
#[derive(Clone)]
pub(super) enum ChosenRoutes {
    One(ChosenWalk),
    /// All the paths to one label of a search. They can be counted without being listed.
    Ties(TreePaths),
    /// The objective with this index improves without end. The walk has the best values of those before it.
    NoOptimum(usize, ChosenWalk),
}

/// One route, in a form that need not list its steps.
#[derive(Clone)]
pub(super) enum ChosenWalk {
    /// The first path to a label of a search.
    Tree(TreePaths),
    /// Its segments in order, each with how often it is repeated.
    Segments(Vec<(Vec<Position>, u64)>),
}

pub(super) type Choices<'a> = Iter<'a, SearchResult<Choice>>;

impl Choice {
    /// The choice that a search has found: one route, or with `whole_ranks` all that tie with it.
    pub fn from_search(group: GroupId, paths: TreePaths, whole_ranks: bool) -> Self {
        let routes =
            if whole_ranks { ChosenRoutes::Ties(paths) } else { ChosenRoutes::One(ChosenWalk::Tree(paths)) };
        Self { group, routes }
    }

    fn plain(group: GroupId, positions: Vec<Position>) -> Self {
        Self { group, routes: ChosenRoutes::One(ChosenWalk::plain(positions)) }
    }
}

impl ChosenWalk {
    /// A walk that is written out in full.
    pub fn plain(positions: Vec<Position>) -> Self {
        Self::Segments(vec![(positions, 1)])
    }

    /// Its segments in order, each with how often it is repeated.
    pub fn segments(self) -> Vec<(Vec<Position>, u64)> {
        match self {
            Self::Tree(paths) => vec![(paths.edge_ids(), 1)],
            Self::Segments(segments) => segments,
        }
    }
}

impl ChosenRoutes {
    /// The sum of some weights along the first of the routes.
    pub fn total(&self, weights: &Weights) -> i128 {
        let totals = self.first().segments().into_iter().map(|(positions, times)| {
            positions.iter().map(|position| weights.of(*position)).sum::<i128>().saturating_mul(times.into())
        });
        totals.fold(0, i128::saturating_add)
    }

    fn first(&self) -> ChosenWalk {
        match self {
            Self::One(walk) | Self::NoOptimum(_, walk) => walk.clone(),
            Self::Ties(paths) => ChosenWalk::Tree(paths.clone()),
        }
    }
}

impl Problem {
    fn wants_one(&self) -> bool {
        self.count == 1 && !self.whole_ranks
    }

    fn quota(&self) -> Quota {
        Quota { count: self.count, with_ties: self.whole_ranks }
    }

    /// Whether each limit is an upper bound on a sum that only grows.
    fn has_only_monotone_limits(&self) -> bool {
        self.limits.iter().all(SumLimit::is_monotone)
    }
}

/// The number of routes that tie, or an error if they are infinitely many.
pub(super) fn count_ties(paths: &TreePaths) -> SearchResult<u64> {
    paths.count().finite().ok_or(Stop::InfinitelyMany)
}

/// The routes that tie, one at a time. Their number must be finite.
pub(super) fn list_ties(
    paths: TreePaths,
    budget: &Budget,
) -> impl Iterator<Item = SearchResult<Vec<Position>>> + use<> {
    let budget = budget.clone();
    paths.all().map(move |route| budget.check().map(|()| route))
}

/// The chosen routes, group by group or in the order of their ranks.
pub(super) fn select(
    mut graph: CandidateGraph,
    mut problem: Problem,
    budget: &Budget,
) -> SearchResult<Choices<'static>> {
    if let Some(forbidden) = problem.forbidden.take() {
        graph = bottleneck::within(&graph, &forbidden, 0..=0, |_| true);
    }
    match problem.windows.take() {
        Some((stage, windows)) => precision::select(&Rc::new(graph), problem, stage, &windows, budget),
        None => with_exact_weights(&Rc::new(graph), &problem, budget),
    }
}

/// [`select`], once each objective has one table of weights.
fn with_exact_weights(
    graph: &Rc<CandidateGraph>,
    problem: &Problem,
    budget: &Budget,
) -> SearchResult<Choices<'static>> {
    if let Some(&stage) = problem.bottlenecks.first() {
        return deep(|| bottleneck::select(graph, problem, stage, budget));
    }
    match (&problem.keys, &problem.limits[..]) {
        (Some(keys), _) => modes::select(graph, problem, keys, budget),
        (_, [limit]) if problem.wants_one() && problem.objectives.is_empty() && !limit.exact => {
            negative_cycles::any_within(graph, limit, budget)
        }
        _ if rank::can_stream(problem) => rank::stream(graph, problem, budget),
        _ => limits::select(graph, problem, budget),
    }
}

/// The choices for each goal, found when they are asked for. Each goal gets the whole budget.
fn goal_by_goal(
    goals: Vec<Vertex>,
    budget: &Budget,
    mut choose: impl FnMut(Vertex, &Budget) -> SearchResult<Choices<'static>> + 'static,
) -> Choices<'static> {
    let budget = budget.clone();
    Box::new(goals.into_iter().flat_map(move |goal| {
        budget.renew();
        choose(goal, &budget).unwrap_or_else(|stop| Box::new([Err(stop)].into_iter()))
    }))
}
