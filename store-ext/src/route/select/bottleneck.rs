//! Objectives and conditions on the heaviest position of a route: `MINIMIZE(MAX(…))`, `MAXIMIZE(MIN(…))`, and their
//! `HAVING`.
//!
//! Each position has a *level*, and the bottleneck of a route is its highest. The routes whose bottleneck lies in a
//! range of levels are the paths of a candidate graph of their own, on which any other method works. So this is the
//! threshold method (Edmonds and Fulkerson, 1970): the range is halved down to single levels, and a half is dropped
//! once no group can take a route from it.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::rc::Rc;

use super::{
    Budget, CandidateGraph, Choice, Choices, ChosenRoutes, GroupId, Problem, SearchResult, with_exact_weights,
};
use crate::algo::bellman_ford::UNBOUNDED;
use crate::algo::digraph::{Edge, NONE, SOURCE, Vertex};
use crate::algo::resource_bound::Totals;
use crate::algo::weights::Weights;

/// The routes whose bottleneck is in a range, of the groups that are `wanted`.
pub(super) fn within(
    graph: &CandidateGraph,
    levels: &Weights,
    range: RangeInclusive<i128>,
    wanted: impl Fn(GroupId) -> bool,
) -> CandidateGraph {
    // A vertex is there twice: for the routes that have not come up to the range yet, and for those that have.
    let mut numbers = vec![[NONE; 2]; graph.vertex_count()];
    let (mut states, mut part) = (vec![(SOURCE, *range.start() == 0)], CandidateGraph::default());
    while let Some(&(vertex, is_in_range)) = states.get(part.vertex_count()) {
        let (own, since) = (part.add_vertex(graph.goal_id(vertex)), part.edge_count());
        for &Edge { target, id } in
            graph.edges(vertex).iter().filter(|edge| levels.of(edge.id) <= *range.end())
        {
            let is_in_range = is_in_range || range.contains(&levels.of(id));
            if graph.goal_id(target).is_none_or(|group| is_in_range && wanted(group)) {
                let number = &mut numbers[target as usize][usize::from(is_in_range)];
                if *number == NONE {
                    *number = states.len() as Vertex;
                    states.push((target, is_in_range));
                }
                part.add_edge(Edge { target: *number, id });
            }
        }
        part.close(own, since);
    }
    part
}

/// What is known of one group from the levels so far.
#[derive(Default)]
struct GroupRanks {
    /// Its best choices, each with the values of its objectives, in their order.
    best: Vec<(Totals, Choice)>,
    /// Whether those are as many as it needs.
    is_full: bool,
    has_lower_routes: bool,
    /// If it needs only its first rank, the values that this has in the objectives before the bottleneck.
    cutoff: Option<Totals>,
}

impl GroupRanks {
    /// Whether it could take a route that has at best these values up to the bottleneck.
    fn may_take(&self, earlier: &Totals, level: i128) -> bool {
        let is_beaten = |(last, _): &(Totals, Choice)| last.iter().lt(earlier.iter().chain([&level]));
        self.cutoff.as_ref().is_none_or(|cutoff| earlier <= cutoff)
            && !(self.is_full && self.best.last().is_some_and(is_beaten))
    }

    /// Drops the choices that it does not need. A rank with no optimum is its last.
    fn trim(&mut self, problem: &Problem) {
        self.best.sort_by(|a, b| a.0.cmp(&b.0));
        let (mut kept, mut room) = (0, problem.count);
        for rank in self.best.chunk_by(|a, b| problem.whole_ranks && a.0 == b.0 && !a.0.contains(&UNBOUNDED))
        {
            if room > 0 {
                (kept, room) = (kept + rank.len(), if rank[0].0.contains(&UNBOUNDED) { 0 } else { room - 1 });
            }
        }
        self.best.truncate(kept);
        self.is_full = room == 0;
    }
}

/// The value of each objective for a choice. One with no optimum has [`UNBOUNDED`], and ends the list.
fn rank_of(routes: &ChosenRoutes, problem: &Problem) -> Totals {
    let value = |(stage, weights): (usize, &Weights)| {
        if !problem.bottlenecks.contains(&stage) {
            return routes.total(weights);
        }
        let taken = routes.first().segments().into_iter().filter(|(_, times)| *times > 0);
        taken.flat_map(|(positions, _)| positions).map(|at| weights.of(at)).max().unwrap_or(0)
    };
    let values = problem.objectives.iter().enumerate().map(value);
    match routes {
        ChosenRoutes::NoOptimum(stage, _) => values.take(*stage).chain([UNBOUNDED]).collect(),
        _ => values.collect(),
    }
}

/// Solves a problem whose first bottleneck is the objective with the index `stage`.
pub(super) fn select(
    graph: &CandidateGraph,
    problem: &Problem,
    stage: usize,
    budget: &Budget,
) -> SearchResult<Choices<'static>> {
    let levels = &problem.objectives[stage];
    let mut rest = Problem { may_skip_groups: true, ..problem.clone() };
    rest.objectives.remove(stage);
    rest.bottlenecks = problem.bottlenecks[1..].iter().map(|later| later - 1).collect();
    let probe = Problem {
        count: 1,
        whole_ranks: false,
        objectives: rest.objectives[..stage].to_vec(),
        bottlenecks: Vec::new(),
        projection: None,
        ..rest.clone()
    };
    if rest.objectives.is_empty() && rest.whole_ranks {
        rest.count = 1;
    }

    let all = graph.goals().into_iter().filter_map(|goal| Some((graph.goal_id(goal)?, Totals::new())));
    let all: BTreeMap<_, _> = all.collect();
    let mut groups: BTreeMap<_, _> = all.keys().map(|group| (*group, GroupRanks::default())).collect();
    let highest = graph.all_edges().map(|(_, edge)| levels.of(edge.id)).max().unwrap_or(0);
    // The ranges that are left, the lowest last. Each has the groups that may have routes in it, with the best values
    // that those can have in the objectives before the bottleneck.
    let (mut ranges, mut held) = (vec![(0, highest, all)], 0);
    while let Some((low, high, mut open)) = ranges.pop() {
        open.retain(|group, earlier| groups[group].may_take(earlier, low));
        if open.is_empty() {
            continue;
        }
        // Where no route is lower anyway, none has to be shut out, and the graph stays a simple one.
        let from = if open.keys().any(|group| groups[group].has_lower_routes) { low } else { 0 };
        let part = Rc::new(within(graph, levels, from..=high, |group| open.contains_key(&group)));
        budget.renew();
        if low == high {
            for choice in with_exact_weights(&part, &rest, budget)? {
                let mut choice = choice?;
                if let ChosenRoutes::NoOptimum(open, _) = &mut choice.routes {
                    *open += usize::from(*open >= stage);
                }
                held += 1;
                budget.can_hold(held)?;
                let ranks = groups.entry(choice.group).or_default();
                ranks.best.push((rank_of(&choice.routes, problem), choice));
                ranks.has_lower_routes = true;
            }
            open.keys().for_each(|group| groups.entry(*group).or_default().trim(problem));
            continue;
        }
        open.clear();
        for choice in with_exact_weights(&part, &probe, budget)? {
            let Choice { group, routes } = choice?;
            let (ranks, earlier) = (groups.entry(group).or_default(), rank_of(&routes, &probe));
            if problem.count == 1 {
                ranks.cutoff.get_or_insert_with(|| earlier.clone());
            }
            if ranks.may_take(&earlier, low) {
                open.insert(group, earlier);
            } else {
                ranks.has_lower_routes = true;
            }
        }
        let middle = low.midpoint(high);
        ranges.extend([(middle + 1, high, open.clone()), (low, middle, open)]);
    }
    budget.answered_by("thresholds on the bottleneck");
    Ok(Box::new(groups.into_values().flat_map(|ranks| ranks.best).map(|(_, choice)| Ok(choice))))
}
