//! The best walks under any limits on sums (`HAVING`).
//!
//! The problem is NP-hard, and no one method is quick for all cases. So three take turns with growing
//! allowances of work, and the first that can prove its answer gives it: label setting with dominance,
//! running totals in the search state ([`Unfolding`]), and an integer program ([`flow`]).

use std::rc::Rc;

use super::candidate_graph::subgraph_toward;
use super::projection::project;
use super::rank::{Ranked, WITH_DOMINANCE, listed, ranked, ranked_without_limits};
use super::unfolding::{TotalWindow, Unfolding};
use super::{Budget, CandidateGraph, Choices, ChosenRoutes, Problem, SearchResult, flow, goal_by_goal};
use crate::algo::path_tree::PathCount;
use crate::algo::resource_bound::Totals;

const WITH_TOTALS: &str = "running totals in the search state";

/// Tries to answer for all groups in one search, and otherwise takes them one by one.
pub(super) fn select(
    graph: &Rc<CandidateGraph>,
    problem: &Problem,
    budget: &Budget,
) -> SearchResult<Choices<'static>> {
    if problem.limits.is_empty() {
        budget.answered_by(problem.ranking_method());
        return listed(without_limits(graph, problem, budget)?, problem);
    }
    // Under monotone limits alone, label setting is sure to end.
    let for_labels = if problem.has_only_monotone_limits() { u64::MAX } else { first_allowance(graph) };
    if let Some(found) = budget.attempt(for_labels, || by_labels(graph, problem, budget))? {
        return listed(found, problem);
    }
    let in_full = || {
        let (unfolded, _) = Unfolding::new(graph, &problem.limits, budget)?.unfold(None, budget)?;
        without_limits(&unfolded, problem, budget).map(Some)
    };
    if let Some(found) = budget.attempt(first_allowance(graph), in_full)? {
        budget.answered_by(WITH_TOTALS);
        return listed(found, problem);
    }
    let (graph, reversed, problem) = (Rc::clone(graph), graph.reversed(), problem.clone());
    Ok(goal_by_goal(graph.goals(), budget, move |goal, budget| {
        listed(one_group(&subgraph_toward(&graph, &reversed, goal), &problem, budget)?, &problem)
    }))
}

/// The work that a method gets for its first turn: enough to read the graph a few times.
pub(super) fn first_allowance(graph: &CandidateGraph) -> u64 {
    10_000 + 24 * graph.edge_count() as u64
}

/// Ranks the routes of a graph, all of which are taken to keep the limits.
fn without_limits(graph: &CandidateGraph, problem: &Problem, budget: &Budget) -> SearchResult<Vec<Ranked>> {
    let projected = problem.projection.as_ref().map(|images| project(graph, images, budget)).transpose()?;
    ranked_without_limits(projected.as_ref().unwrap_or(graph), problem, budget)
}

/// Label setting under the limits. `None` if that cannot tell.
fn by_labels(
    graph: &CandidateGraph,
    problem: &Problem,
    budget: &Budget,
) -> SearchResult<Option<Vec<Ranked>>> {
    if problem.projection.is_some() {
        return Ok(None);
    }
    let found = ranked(graph, problem, &problem.bounds(graph, budget)?, budget)?;
    Ok(found.inspect(|_| budget.answered_by(WITH_DOMINANCE)))
}

/// Gives the methods turns on a graph with one goal, until one answers or the budget is used up.
fn one_group(graph: &CandidateGraph, problem: &Problem, budget: &Budget) -> SearchResult<Vec<Ranked>> {
    let unfolding = Unfolding::new(graph, &problem.limits, budget)?;
    let (mut allowance, mut margin) = (first_allowance(graph), 0);
    loop {
        let by_windows = || loop {
            if let Some(found) = between_windows(&unfolding, margin, problem, budget)? {
                budget.answered_by(WITH_TOTALS);
                return Ok(Some(found));
            }
            margin = margin.saturating_mul(2).max(1);
        };
        let mut found = budget.attempt(allowance, by_windows)?;
        if found.is_none() {
            found = budget.attempt(allowance, || flow::solve(graph, problem, budget))?;
        }
        if found.is_none() {
            found = budget.attempt(allowance, || by_labels(graph, problem, budget))?;
        }
        if let Some(found) = found {
            return Ok(found);
        }
        allowance = allowance.saturating_mul(4);
    }
}

/// Solves the problem for a subset of the candidates and for a superset. If both give the same ranks with as
/// many routes, that is the answer.
fn between_windows(
    unfolding: &Unfolding<'_>,
    margin: i128,
    problem: &Problem,
    budget: &Budget,
) -> SearchResult<Option<Vec<Ranked>>> {
    let (part, left_window) = unfolding.unfold(Some(TotalWindow { margin, lenient: false }), budget)?;
    let found = without_limits(&part, problem, budget)?;
    if !left_window {
        return Ok(Some(found));
    }
    let (more, _) = unfolding.unfold(Some(TotalWindow { margin, lenient: true }), budget)?;
    let signature = |found: &[Ranked]| -> Vec<(Totals, PathCount)> {
        let signature = found.iter().map(|Ranked { values, choice }| {
            let count =
                if let ChosenRoutes::Ties(paths) = &choice.routes { paths.count() } else { PathCount::ONE };
            (values.iter().copied().take(problem.objectives.len()).collect(), count)
        });
        signature.collect()
    };
    Ok((signature(&found) == signature(&without_limits(&more, problem, budget)?)).then_some(found))
}
