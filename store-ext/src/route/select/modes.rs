//! The best routes that may not repeat a node or an edge: the modes `TRAIL`, `ACYCLIC` and `SIMPLE`.
//!
//! The best walk mostly keeps the mode, so that is tried first. Otherwise the k best routes of each group
//! come from [`KShortestPaths`]. Where that does not apply, because a weight is negative or all routes are
//! wanted, they come from [`backtrack`](super::backtrack).

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::backtrack::{best_of_all, every_route};
use super::limits::first_allowance;
use super::rank::ranked;
use super::{
    Budget, CandidateGraph, Choice, Choices, ChosenRoutes, ChosenWalk, GroupId, Position, Problem,
    SearchResult, goal_by_goal, list_ties,
};
use crate::algo::digraph::{NONE, Vertex};
use crate::algo::k_shortest_paths::{KShortestPaths, PathCriteria};
use crate::algo::path_prefix::{PathPrefix, UniqueKeys};
use crate::algo::weights::Weights;

const BY_DEVIATIONS: &str = "deviations from the best walk";

/// About what one route costs to find and to keep.
const UNITS_PER_ROUTE: u64 = 256;

/// Picks the method for a problem with a mode.
pub(super) fn select(
    graph: &Rc<CandidateGraph>,
    problem: &Problem,
    keys: &Rc<UniqueKeys>,
    budget: &Budget,
) -> SearchResult<Choices<'static>> {
    if problem.objectives.is_empty() && problem.whole_ranks {
        return every_route(graph, problem, keys, budget);
    }
    let Some(weights) = one_objective(keys.of_edge.len(), problem) else {
        return best_of_all(graph, problem, keys, budget);
    };
    if !problem.has_only_monotone_limits() {
        return by_turns(graph, &weights, problem, keys, budget);
    }
    // One search finds the best walks of all groups.
    let mut walks = None;
    if problem.count == 1 {
        let found = ranked(graph, problem, &problem.bounds(graph, budget)?, budget)?;
        let found = found.unwrap_or_else(|| unreachable!("with no negative weight there is an optimum"));
        walks = Some(FxHashMap::from_iter(
            found.into_iter().map(|ranked| (ranked.choice.group, ranked.choice.routes)),
        ));
    }
    let (graph, problem, keys) = (Rc::clone(graph), problem.clone(), Rc::clone(keys));
    let (mut prefix, mut reversed) = (PathPrefix::new(&keys), None);
    Ok(goal_by_goal(graph.goals(), budget, move |goal, budget| {
        let group = graph.goal_id(goal).unwrap_or(NONE);
        match walks.as_mut().map(|walks| walks.remove(&group)) {
            Some(None) => return Ok(Box::new(None.into_iter())),
            Some(Some(ChosenRoutes::One(ChosenWalk::Tree(paths))))
                if prefix.admits_path(&paths.edge_ids()) =>
            {
                budget.answered_by(problem.ranking_method());
                return Ok(Box::new(
                    [Ok(Choice { group, routes: ChosenRoutes::One(ChosenWalk::Tree(paths)) })].into_iter(),
                ));
            }
            Some(Some(ChosenRoutes::Ties(paths)))
                if paths.count().finite().is_some() && prefix.admits_path(&paths.edge_ids()) =>
            {
                budget.answered_by(problem.ranking_method());
                return Ok(those_that_keep_the_mode(list_ties(paths, budget), group, &keys, budget));
            }
            _ => (),
        }
        budget.answered_by(BY_DEVIATIONS);
        let reversed = reversed.get_or_insert_with(|| graph.reversed());
        Ok(Box::new(k_best_routes(&graph, reversed, goal, &weights, &problem, &keys, budget)?))
    }))
}

/// The best routes to one goal, in order. Each route that is found renews the budget.
fn k_best_routes(
    graph: &Rc<CandidateGraph>,
    reversed: &CandidateGraph,
    goal: Vertex,
    weights: &Weights,
    problem: &Problem,
    keys: &Rc<UniqueKeys>,
    budget: &Budget,
) -> SearchResult<impl Iterator<Item = SearchResult<Choice>> + use<>> {
    let criteria = PathCriteria { weights, limits: &problem.limits, keys, quota: problem.quota() };
    let paths = KShortestPaths::new(graph, reversed, goal, &criteria, budget)?;
    let (group, budget) = (graph.goal_id(goal).unwrap_or(NONE), budget.clone());
    Ok(paths.map(move |path| path.inspect(|_| budget.renew()).map(|path| Choice::plain(group, path))))
}

/// Gives k shortest paths and backtracking turns, with growing allowances. Under limits of any sign the first
/// may not end, and the second may stray far from the best route.
fn by_turns(
    graph: &Rc<CandidateGraph>,
    weights: &Weights,
    problem: &Problem,
    keys: &Rc<UniqueKeys>,
    budget: &Budget,
) -> SearchResult<Choices<'static>> {
    let (reversed, mut open, mut found) = (graph.reversed(), graph.goals(), Vec::new());
    let mut allowance = first_allowance(graph);
    loop {
        while let Some(&goal) = open.last() {
            let deviations = || {
                let routes = k_best_routes(graph, &reversed, goal, weights, problem, keys, budget)?;
                // Each route renews the budget, so their number needs a bound of its own.
                let most = usize::try_from(allowance / UNITS_PER_ROUTE).unwrap_or(usize::MAX);
                let routes = routes.take(most).collect::<SearchResult<Vec<_>>>()?;
                Ok((routes.len() < most).then_some(routes))
            };
            let Some(routes) = budget.attempt(allowance, deviations)? else { break };
            found.extend(routes);
            budget.can_hold(found.len() as u64)?;
            budget.renew();
            open.pop();
        }
        if open.is_empty() {
            budget.answered_by(BY_DEVIATIONS);
            return Ok(Box::new(found.into_iter().map(Ok)));
        }
        if let Some(all) =
            budget.attempt(allowance, || best_of_all(graph, problem, keys, budget).map(Some))?
        {
            return Ok(all);
        }
        allowance = allowance.saturating_mul(4);
    }
}

/// Filters walks that tie. Each one that passes renews the budget.
fn those_that_keep_the_mode(
    routes: impl Iterator<Item = SearchResult<Vec<Position>>> + 'static,
    group: GroupId,
    keys: &Rc<UniqueKeys>,
    budget: &Budget,
) -> Choices<'static> {
    let (mut prefix, budget) = (PathPrefix::new(keys), budget.clone());
    let keep = move |positions: Vec<Position>| {
        budget.spend(1 + positions.len() / 8)?;
        Ok(prefix.admits_path(&positions).then(|| {
            budget.renew();
            Choice::plain(group, positions)
        }))
    };
    Box::new(routes.scan(keep, |keep, route| Some(route.and_then(keep))).filter_map(SearchResult::transpose))
}

/// The objectives as one table of weights that ranks routes the same way. `None` if a weight is negative, or
/// the table would overflow. A route here takes no edge twice, so the sum of all weights bounds its total.
fn one_objective(positions: usize, problem: &Problem) -> Option<Weights> {
    match &problem.objectives[..] {
        objectives if objectives.iter().any(Weights::has_negative) => None,
        [] => Some(Weights::Uniform(1)),
        [only] => Some(only.clone()),
        objectives => {
            let mut combined = vec![0_i128; positions];
            for weights in objectives {
                let scale = 1 + (0..positions as Position).map(|position| weights.of(position)).sum::<i128>();
                for (position, weight) in (0..).zip(&mut combined) {
                    *weight = weight.checked_mul(scale).filter(|scaled| *scaled < Weights::LARGEST)?
                        + weights.of(position);
                }
            }
            Some(Weights::table(combined))
        }
    }
}
