//! Walks under any limits. No one method is quick for all of them, so several take turns with growing allowances,
//! and the first that can prove its answer gives it.

use std::rc::Rc;

use super::labels::Totals;
use super::project::project;
use super::rank::{Ranked, WITH_DOMINANCE, listed, ranked};
use super::totals::{Unfolding, Window};
use super::{Budget, Choices, Count, Net, Problem, Result, Routes, one_by_one, program};

const WITH_TOTALS: &str = "running totals in the search state";

pub(super) fn select(net: &Rc<Net>, problem: &Problem, budget: &Budget) -> Result<Choices<'static>> {
    if problem.limits.is_empty() {
        budget.answered_by(problem.ranking_method());
        return listed(without_limits(net, problem, budget)?, problem);
    }
    // Under budgets alone, labels are sure to end.
    let for_labels = if problem.has_only_budgets() { u64::MAX } else { first_allowance(net) };
    if let Some(found) = budget.attempt(for_labels, || by_labels(net, problem, budget))? {
        return listed(found, problem);
    }
    let in_full = || {
        let (unfolded, _) = Unfolding::new(net, &problem.limits, budget)?.unfold(None, budget)?;
        without_limits(&unfolded, problem, budget).map(Some)
    };
    if let Some(found) = budget.attempt(first_allowance(net), in_full)? {
        budget.answered_by(WITH_TOTALS);
        return listed(found, problem);
    }
    let (net, reversed, problem) = (Rc::clone(net), net.reversed(), problem.clone());
    Ok(one_by_one(net.goals(), budget, move |goal, budget| {
        listed(one_group(&net.toward(goal, &reversed), &problem, budget)?, &problem)
    }))
}

pub(super) fn first_allowance(net: &Net) -> u64 {
    10_000 + 24 * net.size() as u64
}

fn without_limits(net: &Net, problem: &Problem, budget: &Budget) -> Result<Vec<Ranked>> {
    let projected = problem.appearances.as_ref().map(|looks| project(net, looks, budget)).transpose()?;
    Ok(ranked(projected.as_ref().unwrap_or(net), problem, &[], budget)?.unwrap_or_default())
}

fn by_labels(net: &Net, problem: &Problem, budget: &Budget) -> Result<Option<Vec<Ranked>>> {
    if problem.appearances.is_some() {
        return Ok(None);
    }
    let found = ranked(net, problem, &problem.bounds(net, budget)?, budget)?;
    Ok(found.inspect(|_| budget.answered_by(WITH_DOMINANCE)))
}

fn one_group(net: &Net, problem: &Problem, budget: &Budget) -> Result<Vec<Ranked>> {
    let unfolding = Unfolding::new(net, &problem.limits, budget)?;
    let (mut allowance, mut margin) = (first_allowance(net), 0);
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
            found = budget.attempt(allowance, || program::solve(net, problem, budget))?;
        }
        if found.is_none() {
            found = budget.attempt(allowance, || by_labels(net, problem, budget))?;
        }
        if let Some(found) = found {
            return Ok(found);
        }
        allowance = allowance.saturating_mul(4);
    }
}

/// The answer for a part of the candidates, if more than all of them give the same ranks with as many routes.
fn between_windows(
    unfolding: &Unfolding<'_>,
    margin: i128,
    problem: &Problem,
    budget: &Budget,
) -> Result<Option<Vec<Ranked>>> {
    let (part, left_window) = unfolding.unfold(Some(Window { margin, lenient: false }), budget)?;
    let found = without_limits(&part, problem, budget)?;
    if !left_window {
        return Ok(Some(found));
    }
    let (more, _) = unfolding.unfold(Some(Window { margin, lenient: true }), budget)?;
    let outline = |found: &[Ranked]| -> Vec<(Totals, Count)> {
        let outline = found.iter().map(|Ranked { values, choice }| {
            let count = if let Routes::Ties(tip) = &choice.routes { tip.count() } else { Count::ONE };
            (values.iter().copied().take(problem.objectives.len()).collect(), count)
        });
        outline.collect()
    };
    Ok((outline(&found) == outline(&without_limits(&more, problem, budget)?)).then_some(found))
}
