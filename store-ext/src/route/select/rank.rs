//! The k best walks of each group, ranked by one objective after the other.
//!
//! Each objective takes one run of [`LabelSetting`]. Its labels, with their ties, are the candidate graph for
//! the next objective, and the goals of that graph are the best ranks of each group so far.
//!
//! With negative weights, Bellman-Ford goes first. It finds the groups that have no optimum, and its
//! distances are the potentials under which no edge lowers a priority (Johnson, 1977).

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{
    Budget, CandidateGraph, Choice, Choices, ChosenRoutes, ChosenWalk, GroupId, Problem, SearchResult,
    count_ties,
};
use crate::algo::bellman_ford::{UNBOUNDED, UNREACHED};
use crate::algo::digraph::{Edge, SOURCE, Vertex};
use crate::algo::label_setting::{ExplicitSpace, LabelSetting, Quota, by_cost};
use crate::algo::path_tree::TreePaths;
use crate::algo::resource_bound::{ResourceBound, Totals};
use crate::algo::weights::Weights;

/// A choice with the values of its objectives. An objective with no optimum has [`UNBOUNDED`], and ends the
/// list.
pub(super) struct Ranked {
    pub values: Totals,
    pub choice: Choice,
}

impl Problem {
    /// The weights of each search. With no objective, short routes are as good as any, and the quickest to
    /// find.
    fn stages(&self) -> Vec<Weights> {
        match self.objectives[..] {
            [] => vec![Weights::Uniform((!self.whole_ranks).into())],
            _ => self.objectives.clone(),
        }
    }

    /// The limits, prepared for a search to all the goals of a graph.
    pub(super) fn bounds(&self, graph: &CandidateGraph, budget: &Budget) -> SearchResult<Vec<ResourceBound>> {
        let reversed = if self.limits.is_empty() { CandidateGraph::default() } else { graph.reversed() };
        ResourceBound::for_limits(&self.limits, &reversed, &graph.goals(), budget)
    }

    /// What a search by these objectives amounts to, for the query's report.
    pub(super) fn ranking_method(&self) -> &'static str {
        match self.objectives[..] {
            _ if self.objectives.iter().any(Weights::has_negative) => "Bellman-Ford",
            [] | [Weights::Uniform(_)] => "breadth-first search",
            _ => "Dijkstra's search",
        }
    }
}

/// Whether one search is sure to end, and can give its routes as it finds them.
pub(super) fn can_stream(problem: &Problem) -> bool {
    problem.objectives.len() <= 1
        && !problem.objectives.iter().any(Weights::has_negative)
        && problem.has_only_monotone_limits()
        && !problem.whole_ranks
        && problem.projection.is_none()
}

/// The priority of a label: its cost, plus for A* its exact distance to the goal. The backward search for
/// that pays only if there is one goal and a vertex can have many labels.
fn search_priority(
    graph: &CandidateGraph,
    weights: &Weights,
    has_many_labels: bool,
    budget: &Budget,
) -> SearchResult<impl Fn(Edge, i128) -> Option<i128> + use<>> {
    let goals = graph.goals();
    let to_goal = (goals.len() == 1 && has_many_labels && !weights.has_negative())
        .then(|| weights.distances(&graph.reversed(), &goals, budget))
        .transpose()?;
    Ok(move |edge: Edge, cost: i128| {
        match to_goal.as_ref().map_or(0, |to_goal| to_goal[edge.target as usize]) {
            UNREACHED => None,
            to_goal => Some(cost + to_goal),
        }
    })
}

/// The choices of a problem that [`can_stream`], cheapest first, each found when it is asked for.
pub(super) fn stream(
    graph: &Rc<CandidateGraph>,
    problem: &Problem,
    budget: &Budget,
) -> SearchResult<Choices<'static>> {
    let (graph, bounds, budget) = (Rc::clone(graph), problem.bounds(graph, budget)?, budget.clone());
    budget.answered_by(if bounds.is_empty() { problem.ranking_method() } else { WITH_DOMINANCE });
    let (weights, goals) = (problem.stages().remove(0), graph.goals());
    let priority = search_priority(&graph, &weights, problem.count > 1 || !bounds.is_empty(), &budget)?;
    let space = ExplicitSpace { graph: &graph, weights: &weights, bounds: &bounds, priority: &priority };
    let mut labels = LabelSetting::from_vertex(SOURCE, problem.quota(), &space, &budget);
    let choices = std::iter::from_fn(move || {
        let mut space =
            ExplicitSpace { graph: &graph, weights: &weights, bounds: &bounds, priority: &priority };
        let found = labels.next_goal(&mut space).transpose()?;
        Some(found.map(|(group, paths)| Choice::from_search(group, paths, false)))
    });
    Ok(Box::new(choices.take(goals.len().saturating_mul(problem.count as usize))))
}

/// The name of label setting under limits, in the query's report.
pub(super) const WITH_DOMINANCE: &str = "labels with dominance";

/// Some route to each goal.
fn any_routes(graph: &CandidateGraph, budget: &Budget) -> SearchResult<Vec<(GroupId, TreePaths)>> {
    let mut space = ExplicitSpace { graph, weights: &Weights::Uniform(1), bounds: &[], priority: by_cost };
    let mut labels = LabelSetting::from_vertex(SOURCE, Quota::ONE, &space, budget);
    std::iter::from_fn(|| labels.next_goal(&mut space).transpose()).collect()
}

/// The choices, sorted by group and rank. The problem's limits count only as far as they are among the
/// `bounds`.
///
/// `None` if an objective has no optimum without the bounds, since it may have one with them.
pub(super) fn ranked(
    first: &CandidateGraph,
    problem: &Problem,
    mut bounds: &[ResourceBound],
    budget: &Budget,
) -> SearchResult<Option<Vec<Ranked>>> {
    let (stages, mut found) = (problem.stages(), Vec::new());
    let (mut later, mut ranks): (Option<CandidateGraph>, Vec<(GroupId, Totals)>) = (None, Vec::new());
    for (stage, weights) in stages.iter().enumerate() {
        let (graph, is_last) = (later.as_ref().unwrap_or(first), stage + 1 == stages.len());
        let rank_of = |goal: GroupId, value: i128| {
            let (group, mut values) = ranks.get(goal as usize).cloned().unwrap_or((goal, Totals::new()));
            values.push(value);
            (group, values)
        };
        // A cost minus the potential of its vertex never falls along an edge.
        let potentials =
            weights.has_negative().then(|| weights.distances(graph, &[SOURCE], budget)).transpose()?;
        let potential = |vertex: Vertex| potentials.as_ref().map_or(0, |all| all[vertex as usize]);
        let (unbounded, goals): (Vec<_>, Vec<_>) =
            graph.goals().into_iter().partition(|goal| potential(*goal) == UNBOUNDED);
        if !unbounded.is_empty() {
            if !bounds.is_empty() {
                return Ok(None);
            }
            let mut routes = FxHashMap::from_iter(any_routes(graph, budget)?);
            for (goal, paths) in
                unbounded.iter().filter_map(|goal| routes.remove_entry(&graph.goal_id(*goal)?))
            {
                let (group, values) = rank_of(goal, UNBOUNDED);
                found.push(Ranked {
                    values,
                    choice: Choice { group, routes: ChosenRoutes::NoOptimum(stage, ChosenWalk::Tree(paths)) },
                });
            }
        }

        let order = search_priority(graph, weights, problem.count > 1 || !bounds.is_empty(), budget)?;
        let priority = |edge: Edge, cost: i128| {
            Some(potential(edge.target))
                .filter(|potential| *potential != UNBOUNDED)
                .and_then(|potential| order(edge, cost - potential))
        };
        let mut space = ExplicitSpace { graph, weights, bounds, priority };
        let quota = Quota { count: problem.count, with_ties: problem.whole_ranks || !is_last };
        let mut labels = LabelSetting::from_vertex(SOURCE, quota, &space, budget);
        let reached = std::iter::from_fn(|| labels.next_goal(&mut space).transpose());
        let reached = reached
            .take(goals.len().saturating_mul(problem.count as usize))
            .collect::<SearchResult<Vec<_>>>()?;
        let next_ranks: Vec<_> = reached
            .iter()
            .map(|(goal, paths)| rank_of(*goal, labels.costs()[paths.label as usize]))
            .collect();
        if is_last {
            found.extend(reached.into_iter().zip(next_ranks).map(|((_, paths), (group, values))| Ranked {
                values,
                choice: Choice::from_search(group, paths, problem.whole_ranks),
            }));
        } else {
            let mut next = labels.to_graph();
            (0..).zip(&reached).for_each(|(rank, (_, paths))| next.make_goal(paths.label, rank));
            (later, ranks, bounds) = (Some(next), next_ranks, &[]);
        }
    }
    Ok(Some(first_of_each_group(found, problem.count)))
}

/// [`ranked`], where all routes are taken to keep the limits.
pub(super) fn ranked_without_limits(
    graph: &CandidateGraph,
    problem: &Problem,
    budget: &Budget,
) -> SearchResult<Vec<Ranked>> {
    Ok(ranked(graph, problem, &[], budget)?
        .unwrap_or_else(|| unreachable!("only bounds leave an optimum open")))
}

/// Sorts the choices, and keeps `count` of each group. A rank with no optimum is the last of its group.
fn first_of_each_group(mut found: Vec<Ranked>, count: u64) -> Vec<Ranked> {
    found.sort_by(|a, b| (a.choice.group, &a.values).cmp(&(b.choice.group, &b.values)));
    let (mut group, mut room) = (None, 0);
    found.retain(|Ranked { choice, .. }| {
        if group.replace(choice.group) != Some(choice.group) {
            room = count;
        }
        let is_kept = room > 0;
        room = if let ChosenRoutes::NoOptimum(..) = choice.routes { 0 } else { room.saturating_sub(1) };
        is_kept
    });
    found
}

/// The choices as an iterator. It fails before the first if any of them holds infinitely many routes.
pub(super) fn listed(found: Vec<Ranked>, problem: &Problem) -> SearchResult<Choices<'static>> {
    for Ranked { choice, .. } in found.iter().filter(|_| !problem.may_skip_groups) {
        if let ChosenRoutes::Ties(paths) = &choice.routes {
            count_ties(paths)?;
        }
    }
    Ok(Box::new(found.into_iter().map(|ranked| Ok(ranked.choice))))
}
