//! Whether a part of a product holds all the routes that can be chosen, so that the rest need not be built.
//!
//! The part grows breadth first. Its *border* is the vertices that are not expanded yet. If no weight is negative, a
//! route that leaves the part weighs at least as much as the lightest way to the border. The part is enough once that
//! breaks a limit, or is more than the last route of each wanted group weighs.

use rustc_hash::FxHashMap;

use super::RouteMatcher;
use super::product::{Goals, Product};
use super::request::Request;
use super::select::{Problem, SearchResult, Stop, select};
use crate::algo::bellman_ford::UNREACHED;
use crate::algo::digraph::{SOURCE, Vertex};
use crate::algo::weights::Weights;
use crate::path::{Mode, Ranking};
use crate::reach::Row;
use crate::value::Comparison;

/// The edges of the first part that is tried. Each next one is four times as large.
pub(super) const FIRST_REGION: usize = 1 << 11;
/// More routes than this for each group are not looked for on trial.
const MOST_ROUTES: u64 = 100;

/// The budget of a trial, for each edge of its part.
const TRIAL_PER_EDGE: u64 = 16;

impl Goals {
    /// The number of groups, if it is known beforehand.
    fn count(&self) -> Option<usize> {
        match self {
            Self::Each => None,
            Self::Among(ends) => Some(ends.len()),
            Self::Only(_) | Self::Merged => Some(1),
        }
    }
}

impl<'a> RouteMatcher<'a> {
    /// The measures of the limits and of the first objective, if a region may be enough: none of their factors is
    /// negative, and there is a limit or a known number of groups to fill.
    pub(super) fn sums_that_only_grow(&self, request: &Request, goals: &Goals) -> Option<Vec<usize>> {
        let (pattern, clauses, mut sums) = (&self.call.pattern, &request.clauses, Vec::new());
        for (_, expression, operator) in &clauses.constraints {
            sums.push(match operator {
                Comparison::Less | Comparison::LessOrEqual => expression.clone(),
                Comparison::Greater | Comparison::GreaterOrEqual => expression.negated().ok()?,
                Comparison::Equal | Comparison::NotEqual => return None,
            });
        }
        let can_fill = self.fills_by_first_objective() && goals.count().is_some();
        (can_fill || !sums.is_empty()).then_some(())?;
        let first = pattern.objectives().next().filter(|_| can_fill);
        sums.extend(first.map(|(number, aim)| clauses.formulas[number].to_minimize(aim)).transpose().ok()?);
        let factors = sums.iter().flat_map(|sum| &sum.factors);
        factors.map(|(measure, factor)| (factor.to_f64() >= 0.0).then_some(*measure)).collect()
    }

    /// Whether a group takes a few routes or ranks by a sum, and a trial need not list any ties.
    fn fills_by_first_objective(&self) -> bool {
        let (pattern, selector) = (&self.call.pattern, self.selector());
        let first = pattern.objectives().next().map(|(number, _)| &pattern.formulas[number].value);
        selector.count <= MOST_ROUTES
            && first.is_none_or(|first| pattern.lone_extreme(first).is_none())
            && (!selector.whole_ranks
                || selector.ranking != Ranking::None && pattern.routes[0].mode == Mode::Walk)
    }

    /// Whether the part of a product within a border is enough. No weight of [its sums](Self::sums_that_only_grow) may be
    /// negative anywhere.
    pub(super) fn is_enough(
        &self,
        product: &Product<'a>,
        border: &[Vertex],
        request: &Request,
        row: &Row,
    ) -> SearchResult<bool> {
        let (graph, budget) = (&product.graph, &self.budget);
        let wanted = product
            .goals
            .count()
            .filter(|groups| self.fills_by_first_objective() && graph.goals().len() == *groups);
        if wanted.is_none() && request.clauses.constraints.is_empty() {
            return Ok(false);
        }
        let problem = self.problem(request, &product.cursors.borrow(), row, budget)?;
        // The distance of each vertex, and the least of the border.
        let distances = |weights: &Weights| {
            let distances = weights.distances(graph, &[SOURCE], budget)?;
            Ok::<_, Stop>((
                border.iter().map(|vertex| distances[*vertex as usize]).min().unwrap_or(UNREACHED),
                distances,
            ))
        };
        for limit in &problem.limits {
            if distances(&limit.weights)?.0 > limit.most {
                return Ok(true);
            }
        }
        let (Some(wanted), None) = (wanted, &problem.windows) else { return Ok(false) };
        let weights = problem.objectives.first().cloned().unwrap_or(Weights::Uniform(1));
        let (radius, distances) = distances(&weights)?;
        if graph.goals().iter().any(|goal| distances[*goal as usize] >= radius) {
            return Ok(false);
        }
        if problem.count == 1
            && problem.limits.is_empty()
            && problem.forbidden.is_none()
            && problem.keys.is_none()
        {
            return Ok(true);
        }
        let count = problem.count;
        let trial = Problem {
            objectives: vec![weights.clone()],
            bottlenecks: Vec::new(),
            may_skip_groups: true,
            ..problem
        };
        let is_full = || {
            let mut found = FxHashMap::<_, u64>::default();
            for choice in select(graph.clone(), trial, budget)? {
                let choice = choice?;
                *found.entry(choice.group).or_default() += u64::from(choice.routes.total(&weights) < radius);
            }
            Ok(Some(found.values().filter(|routes| **routes == count).count() == wanted))
        };
        let is_full = budget.attempt(TRIAL_PER_EDGE * graph.edge_count() as u64, is_full);
        budget.renew();
        is_full
            .or_else(|stop| if stop == Stop::OverBudget { Ok(None) } else { Err(stop) })
            .map(|is_full| is_full == Some(true))
    }
}
