//! Ranks walks by one objective after the other.
//!
//! The labels of the search for one objective, with their ties, are the net for the next. Its goals are the first
//! ranks of each group so far.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::distance::{Known, UNBOUNDED, UNREACHED, by_cost, least_totals};
use super::labels::{Labels, Totals};
use super::weights::Bound;
use super::{Budget, Choice, Choices, Group, Link, Net, Problem, Result, Routes, SOURCE, Tip, Walk, Weights};

/// A choice with the values of its objectives. One that has no optimum is [`UNBOUNDED`], and the last.
pub(super) struct Ranked {
    pub values: Totals,
    pub choice: Choice,
}

impl Problem {
    /// With no objective, short routes are as good as any and the quickest to find.
    fn stages(&self) -> Vec<Weights> {
        match self.objectives[..] {
            [] => vec![Weights::Same((!self.whole_ranks).into())],
            _ => self.objectives.clone(),
        }
    }

    pub(super) fn bounds(&self, net: &Net, budget: &Budget) -> Result<Vec<Bound>> {
        let reversed = if self.limits.is_empty() { Net::default() } else { net.reversed() };
        Bound::all(&self.limits, &reversed, &net.goals(), budget)
    }

    pub(super) fn ranking_method(&self) -> &'static str {
        match self.objectives[..] {
            _ if self.objectives.iter().any(Weights::has_negative) => "Bellman-Ford",
            [] | [Weights::Same(_)] => "breadth-first search",
            _ => "Dijkstra's search",
        }
    }
}

/// Whether one search is sure to end, and gives its routes as it finds them.
pub(super) fn can_stream(problem: &Problem) -> bool {
    problem.objectives.len() <= 1
        && !problem.objectives.iter().any(Weights::has_negative)
        && problem.has_only_budgets()
        && !problem.whole_ranks
        && problem.appearances.is_none()
}

/// The order of a search. Many labels for one goal lie near each other, if the search knows where that is.
fn toward_a_lone_goal(
    net: &Net,
    weights: &Weights,
    has_many_labels: bool,
    budget: &Budget,
) -> Result<impl Fn(Link, i128) -> Option<i128> + use<>> {
    let goals = net.goals();
    let to_come = (goals.len() == 1 && has_many_labels && !weights.has_negative())
        .then(|| least_totals(&net.reversed(), weights, &goals, budget))
        .transpose()?;
    Ok(move |link: Link, cost: i128| {
        match to_come.as_ref().map_or(0, |to_come| to_come[link.target as usize]) {
            UNREACHED => None,
            to_come => Some(cost + to_come),
        }
    })
}

pub(super) fn stream(net: &Rc<Net>, problem: &Problem, budget: &Budget) -> Result<Choices<'static>> {
    let (net, bounds, budget) = (Rc::clone(net), problem.bounds(net, budget)?, budget.clone());
    budget.answered_by(if bounds.is_empty() { problem.ranking_method() } else { WITH_DOMINANCE });
    let (weights, goals) = (problem.stages().remove(0), net.goals());
    let priority = toward_a_lone_goal(&net, &weights, problem.count > 1 || !bounds.is_empty(), &budget)?;
    let mut labels = Labels::new(problem.count, false)
        .starting_at(SOURCE, &Known { net: &net, weights: &weights, bounds: &bounds, priority: &priority });
    let choices = std::iter::from_fn(move || {
        let mut terrain = Known { net: &net, weights: &weights, bounds: &bounds, priority: &priority };
        labels.next_choice(&mut terrain, &budget).transpose()
    });
    Ok(Box::new(choices.take(goals.len().saturating_mul(problem.count as usize))))
}

pub(super) const WITH_DOMINANCE: &str = "labels with dominance";

/// Some route to each goal.
pub(super) fn any_routes(net: &Net, budget: &Budget) -> Result<Vec<(Group, Tip)>> {
    let mut terrain = Known { net, weights: &Weights::Same(1), bounds: &[], priority: by_cost };
    let mut labels = Labels::new(1, false).starting_at(SOURCE, &terrain);
    std::iter::from_fn(|| labels.next_goal(&mut terrain, budget).transpose()).collect()
}

/// The choices, sorted by group and rank. The problem's limits count only as far as they are among the `bounds`.
///
/// `None` if an objective has no optimum without the bounds, since it may have one with them.
pub(super) fn ranked(
    first: &Net,
    problem: &Problem,
    mut bounds: &[Bound],
    budget: &Budget,
) -> Result<Option<Vec<Ranked>>> {
    let (stages, mut found) = (problem.stages(), Vec::new());
    let (mut later, mut ranks): (Option<Net>, Vec<(Group, Totals)>) = (None, Vec::new());
    for (stage, weights) in stages.iter().enumerate() {
        let (net, is_last) = (later.as_ref().unwrap_or(first), stage + 1 == stages.len());
        let rank_of = |goal: Group, value: i128| {
            let (group, mut values) = ranks.get(goal as usize).cloned().unwrap_or((goal, Totals::new()));
            values.push(value);
            (group, values)
        };
        // Measured from its least total, no link lowers a cost.
        let least =
            weights.has_negative().then(|| least_totals(net, weights, &[SOURCE], budget)).transpose()?;
        let least = |vertex: u32| least.as_ref().map_or(0, |least| least[vertex as usize]);
        let (unbounded, goals): (Vec<_>, Vec<_>) =
            net.goals().into_iter().partition(|goal| least(*goal) == UNBOUNDED);
        if !unbounded.is_empty() {
            if !bounds.is_empty() {
                return Ok(None);
            }
            let mut routes = FxHashMap::from_iter(any_routes(net, budget)?);
            for (goal, tip) in unbounded.iter().filter_map(|goal| routes.remove_entry(&net.group(*goal)?)) {
                let (group, values) = rank_of(goal, UNBOUNDED);
                found.push(Ranked {
                    values,
                    choice: Choice { group, routes: Routes::NoOptimum(stage, Walk::Tree(tip)) },
                });
            }
        }

        let order = toward_a_lone_goal(net, weights, problem.count > 1 || !bounds.is_empty(), budget)?;
        let priority = |link: Link, cost: i128| {
            Some(least(link.target))
                .filter(|least| *least != UNBOUNDED)
                .and_then(|least| order(link, cost - least))
        };
        let mut terrain = Known { net, weights, bounds, priority };
        let mut labels =
            Labels::new(problem.count, problem.whole_ranks || !is_last).starting_at(SOURCE, &terrain);
        let tips = std::iter::from_fn(|| labels.next_goal(&mut terrain, budget).transpose());
        let tips =
            tips.take(goals.len().saturating_mul(problem.count as usize)).collect::<Result<Vec<_>>>()?;
        let next_ranks: Vec<_> =
            tips.iter().map(|(goal, tip)| rank_of(*goal, labels.cost(tip.label))).collect();
        if is_last {
            found.extend(tips.into_iter().zip(next_ranks).map(|((_, tip), (group, values))| {
                let routes =
                    if problem.whole_ranks { Routes::Ties(tip) } else { Routes::One(Walk::Tree(tip)) };
                Ranked { values, choice: Choice { group, routes } }
            }));
        } else {
            let mut next = labels.to_net();
            (0..).zip(&tips).for_each(|(rank, (_, tip))| next.make_goal(tip.label, rank));
            (later, ranks, bounds) = (Some(next), next_ranks, &[]);
        }
    }
    Ok(Some(first_of_each_group(found, problem.count)))
}

/// A rank with no optimum ends its group.
fn first_of_each_group(mut found: Vec<Ranked>, count: u64) -> Vec<Ranked> {
    found.sort_by(|a, b| (a.choice.group, &a.values).cmp(&(b.choice.group, &b.values)));
    let (mut group, mut room) = (None, 0);
    found.retain(|Ranked { choice, .. }| {
        if group.replace(choice.group) != Some(choice.group) {
            room = count;
        }
        let is_kept = room > 0;
        room = if let Routes::NoOptimum(..) = choice.routes { 0 } else { room.saturating_sub(1) };
        is_kept
    });
    found
}

/// Fails before the first choice if any of them holds infinitely many routes.
pub(super) fn listed(found: Vec<Ranked>, problem: &Problem) -> Result<Choices<'static>> {
    for Ranked { choice, .. } in found.iter().filter(|_| !problem.may_skip_groups) {
        if let Routes::Ties(tip) = &choice.routes {
            tip.count().finite()?;
        }
    }
    Ok(Box::new(found.into_iter().map(|ranked| Ok(ranked.choice))))
}
