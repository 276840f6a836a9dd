//! An objective whose weights span more bits than a sum holds, as doubles can.
//!
//! The problem is solved once for each of several windows on those bits, the finest first. Each group takes
//! its routes from the first window that is precise enough for their totals.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::{Budget, CandidateGraph, Choices, ChosenRoutes, Problem, SearchResult, Stop, with_exact_weights};
use crate::algo::weights::Weights;

/// The weights at one scale. They have one sign. Those too large for it are capped, and the others rounded
/// away from 0.
#[derive(Clone)]
pub(in crate::route) struct PrecisionWindow {
    pub weights: Weights,
    /// The sizes of the totals that neither capping nor rounding can have put in the wrong order.
    pub trusted: Range<i128>,
}

impl PrecisionWindow {
    fn is_precise_for(&self, routes: &ChosenRoutes, stage: usize) -> bool {
        matches!(routes, ChosenRoutes::NoOptimum(open, _) if *open <= stage)
            || self.trusted.contains(&routes.total(&self.weights).saturating_abs())
    }
}

/// Solves a problem in which the `windows` stand for the objective with the index `stage`.
pub(super) fn select(
    graph: &Rc<CandidateGraph>,
    mut problem: Problem,
    stage: usize,
    windows: &[PrecisionWindow],
    budget: &Budget,
) -> SearchResult<Choices<'static>> {
    let (mut settled, mut chosen) = (FxHashSet::default(), Vec::new());
    for window in windows {
        problem.objectives[stage] = window.weights.clone();
        let (mut groups, mut is_done) = (BTreeMap::<_, Vec<_>>::new(), true);
        for (number, choice) in (0..).zip(with_exact_weights(graph, &problem, budget)?) {
            let choice = choice?;
            budget.can_hold(number)?;
            groups.entry(choice.group).or_default().push(choice);
        }
        for (group, choices) in groups {
            budget.check()?;
            if settled.contains(&group) {
                continue;
            }
            if choices.iter().all(|choice| window.is_precise_for(&choice.routes, stage)) {
                settled.insert(group);
                chosen.extend(choices);
            } else {
                is_done = false;
            }
        }
        if is_done {
            return Ok(Box::new(chosen.into_iter().map(Ok)));
        }
        budget.renew();
    }
    Err(Stop::Overflow)
}
