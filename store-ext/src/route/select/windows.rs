//! An objective whose weights span more bits than a sum holds, as doubles can.
//!
//! A window shows some of the bits. Each group takes its routes from the first window that shows their totals well.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::{Budget, Choices, Net, Position, Problem, Result, Routes, Stop, Walk, Weights, in_one_window};

/// Weights of one sign. Those too large for it are cut down, and the others rounded away from 0.
#[derive(Clone)]
pub(in crate::route) struct Window {
    pub weights: Weights,
    /// The sizes of the totals that neither change can have put in the wrong order.
    pub trusted: Range<i128>,
}

impl Window {
    fn shows(&self, routes: &Routes, stage: usize) -> bool {
        let sum = |positions: &[Position]| {
            positions.iter().map(|position| self.weights.of(*position).abs()).sum::<i128>()
        };
        let total = match routes {
            Routes::NoOptimum(open, _) if *open <= stage => return true,
            Routes::Ties(tip) | Routes::One(Walk::Tree(tip)) | Routes::NoOptimum(_, Walk::Tree(tip)) => {
                sum(&tip.positions())
            }
            Routes::One(Walk::Laps(stretches)) | Routes::NoOptimum(_, Walk::Laps(stretches)) => {
                let totals =
                    stretches.iter().map(|(positions, laps)| sum(positions).saturating_mul((*laps).into()));
                totals.fold(0, i128::saturating_add)
            }
        };
        self.trusted.contains(&total)
    }
}

/// The `windows` stand for the objective at one `stage`.
pub(super) fn select(
    net: &Rc<Net>,
    mut problem: Problem,
    stage: usize,
    windows: &[Window],
    budget: &Budget,
) -> Result<Choices<'static>> {
    let (mut settled, mut chosen) = (FxHashSet::default(), Vec::new());
    for window in windows {
        problem.objectives[stage] = window.weights.clone();
        let (mut groups, mut is_done) = (BTreeMap::<_, Vec<_>>::new(), true);
        for (number, choice) in (0..).zip(in_one_window(net, &problem, budget)?) {
            let choice = choice?;
            budget.can_hold(number)?;
            groups.entry(choice.group).or_default().push(choice);
        }
        for (group, choices) in groups {
            budget.check()?;
            if settled.contains(&group) {
                continue;
            }
            if choices.iter().all(|choice| window.shows(&choice.routes, stage)) {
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
