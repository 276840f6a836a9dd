//! Routes that may not repeat a node or an edge. Here the position of a link is its number in the net.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::backtrack::{best_of_all, every_route};
use super::constrain::first_allowance;
use super::deviate::Deviations;
use super::rank::ranked;
use super::{
    Budget, Choice, Choices, Link, NONE, Net, Position, Problem, Result, Routes, Walk, Weights, one_by_one,
};

const BY_DEVIATIONS: &str = "deviations from the best walk";

/// About what one route costs to find and to keep.
const UNITS_PER_ROUTE: u64 = 256;

/// What each position uses up.
pub(in crate::route) struct Marks {
    /// A number below `count`, or [`NONE`].
    pub of: Vec<u32>,
    pub count: usize,
    /// Whether a route may use its first mark again, as its last.
    pub may_close: bool,
}

/// The marks of the start of a route.
pub(super) struct Used {
    marks: Rc<Marks>,
    /// For each mark, the number of links up to the one that used it, or 0.
    after: Vec<u32>,
    pub links: Vec<Link>,
}

impl Used {
    pub fn new(marks: &Rc<Marks>) -> Self {
        Self { marks: Rc::clone(marks), after: vec![0; marks.count], links: Vec::new() }
    }

    #[inline]
    fn used_after(&self, position: Position) -> u32 {
        self.after.get(self.marks.of[position as usize] as usize).copied().unwrap_or(0)
    }

    /// How many links of the route it takes to rule a link out, wherever that comes later.
    #[inline]
    pub fn blocked_by(&self, link: Link, net: &Net) -> Option<u32> {
        let can_end = || net.links(link.target).iter().any(|last| net.group(last.target).is_some());
        Some(self.used_after(link.position))
            .filter(|after| *after > 1 || *after == 1 && !(self.marks.may_close && can_end()))
    }

    /// Whether the route may go on along this link.
    #[inline]
    pub fn admits(&self, link: Link, net: &Net) -> bool {
        let has_closed = || {
            self.links.len() > 1 && self.links.last().is_some_and(|last| self.used_after(last.position) == 1)
        };
        self.marks.of[link.position as usize] == NONE || self.blocked_by(link, net).is_none() && !has_closed()
    }

    #[inline]
    pub fn push(&mut self, link: Link) {
        self.links.push(link);
        if let Some(after @ 0) = self.after.get_mut(self.marks.of[link.position as usize] as usize) {
            *after = self.links.len() as u32;
        }
    }

    pub fn truncate(&mut self, length: usize) {
        for link in self.links.drain(length..) {
            let after = self.after.get_mut(self.marks.of[link.position as usize] as usize);
            after.into_iter().filter(|after| **after as usize > length).for_each(|after| *after = 0);
        }
    }

    /// Replaces the route by another, as far as that is allowed. Says whether all of it is.
    ///
    /// It takes positions, since a search with several objectives ends in a net that has other vertices.
    fn follow(&mut self, positions: &[Position], net: &Net) -> bool {
        self.truncate(0);
        let mut links = positions.iter().map(|position| net.link(*position));
        links.all(|link| self.admits(link, net).then(|| self.push(link)).is_some())
    }

    pub fn positions(&self) -> Vec<Position> {
        self.links.iter().map(|link| link.position).collect()
    }
}

pub(super) fn select(
    net: &Rc<Net>,
    problem: &Problem,
    marks: &Rc<Marks>,
    budget: &Budget,
) -> Result<Choices<'static>> {
    if problem.objectives.is_empty() && problem.whole_ranks {
        return every_route(net, problem, marks, budget);
    }
    let Some(weights) = one_objective(net, problem) else {
        return best_of_all(net, problem, marks, budget);
    };
    if !problem.has_only_budgets() {
        return by_turns(net, &weights, problem, marks, budget);
    }
    // The best walk mostly keeps the mode, and one search finds those of all groups.
    let mut walks = None;
    if problem.count == 1 {
        let found = ranked(net, problem, &problem.bounds(net, budget)?, budget)?.unwrap_or_default();
        walks = Some(FxHashMap::from_iter(
            found.into_iter().map(|ranked| (ranked.choice.group, ranked.choice.routes)),
        ));
    }
    let (net, problem, marks) = (Rc::clone(net), problem.clone(), Rc::clone(marks));
    let (mut used, mut reversed) = (Used::new(&marks), None);
    Ok(one_by_one(net.goals(), budget, move |goal, budget| {
        let group = net.group(goal).unwrap_or(NONE);
        match walks.as_mut().map(|walks| walks.remove(&group)) {
            Some(None) => return Ok(Box::new(None.into_iter())),
            Some(Some(Routes::One(Walk::Tree(tip)))) if used.follow(&tip.positions(), &net) => {
                budget.answered_by(problem.ranking_method());
                return Ok(Box::new(
                    [Ok(Choice { group, routes: Routes::One(Walk::Tree(tip)) })].into_iter(),
                ));
            }
            Some(Some(Routes::Ties(tip)))
                if tip.count().finite().is_ok() && used.follow(&tip.positions(), &net) =>
            {
                budget.answered_by(problem.ranking_method());
                return Ok(those_that_keep_the_mode(tip.routes(budget), group, &net, &marks, budget));
            }
            _ => (),
        }
        budget.answered_by(BY_DEVIATIONS);
        let reversed = reversed.get_or_insert_with(|| net.reversed());
        Ok(Box::new(Deviations::new(&net, reversed, goal, &weights, &problem, Used::new(&marks), budget)?))
    }))
}

/// Under limits of any sign the search for a best walk may not end, and backtracking may stray far from the best
/// route. So they take turns, with growing allowances.
fn by_turns(
    net: &Rc<Net>,
    weights: &Weights,
    problem: &Problem,
    marks: &Rc<Marks>,
    budget: &Budget,
) -> Result<Choices<'static>> {
    let (reversed, mut open, mut found) = (net.reversed(), net.goals(), Vec::new());
    let mut allowance = first_allowance(net);
    loop {
        while let Some(&goal) = open.last() {
            let deviations = || {
                let routes =
                    Deviations::new(net, &reversed, goal, weights, problem, Used::new(marks), budget)?;
                // Each route renews the budget, so their number needs a bound of its own.
                let most = usize::try_from(allowance / UNITS_PER_ROUTE).unwrap_or(usize::MAX);
                let routes = routes.take(most).collect::<Result<Vec<_>>>()?;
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
        if let Some(all) = budget.attempt(allowance, || best_of_all(net, problem, marks, budget).map(Some))? {
            return Ok(all);
        }
        allowance = allowance.saturating_mul(4);
    }
}

fn those_that_keep_the_mode(
    routes: impl Iterator<Item = Result<Vec<Position>>> + 'static,
    group: u32,
    net: &Rc<Net>,
    marks: &Rc<Marks>,
    budget: &Budget,
) -> Choices<'static> {
    let (net, mut used, budget) = (Rc::clone(net), Used::new(marks), budget.clone());
    let keep = move |positions: Vec<Position>| {
        budget.spend(1 + positions.len() / 8)?;
        Ok(used.follow(&positions, &net).then(|| {
            budget.renew();
            Choice { group, routes: Routes::One(Walk::plain(positions)) }
        }))
    };
    Box::new(routes.scan(keep, |keep, route| Some(route.and_then(keep))).filter_map(Result::transpose))
}

/// The objectives as one, if none has a negative weight. A route here takes no link twice, which bounds its sums.
fn one_objective(net: &Net, problem: &Problem) -> Option<Weights> {
    match &problem.objectives[..] {
        objectives if objectives.iter().any(Weights::has_negative) => None,
        [] => Some(Weights::Same(1)),
        [only] => Some(only.clone()),
        objectives => {
            let mut combined = vec![0_i128; net.size()];
            for weights in objectives {
                let scale =
                    1 + (0..net.size() as Position).map(|position| weights.of(position)).sum::<i128>();
                for (position, weight) in (0..).zip(&mut combined) {
                    *weight = weight.checked_mul(scale).filter(|scaled| *scaled < Weights::LARGEST)?
                        + weights.of(position);
                }
            }
            Some(Weights::table(combined))
        }
    }
}
