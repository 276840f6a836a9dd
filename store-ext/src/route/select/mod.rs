//! Chooses among the routes of a [`Net`], by their weights. It knows nothing of RDF.
//!
//! Each way from the source to a goal is a different candidate, and each goal stands for one group.
//! [`select`] picks the method.

mod backtrack;
mod budget;
mod constrain;
mod deviate;
mod distance;
mod labels;
mod laps;
mod modes;
mod net;
mod program;
mod project;
mod rank;
mod totals;
mod tree;
mod weights;
mod windows;

use std::rc::Rc;

pub(super) use budget::{Budget, Stop};
pub(super) use labels::{Labels, Terrain};
pub(super) use modes::Marks;
pub(super) use net::{Group, Link, NONE, Net, Position, SOURCE, Vertex};
pub(super) use project::SILENT;
pub(super) use tree::{Count, Tip};
pub(super) use weights::{Limit, Weights};
pub(super) use windows::Window;

use crate::storage::Iter;

pub(super) type Result<T> = std::result::Result<T, Stop>;

/// What to take from each group.
#[derive(Clone)]
pub(super) struct Problem {
    /// So many routes, or so many ranks.
    pub count: u64,
    pub whole_ranks: bool,
    /// To be minimised, in this order. With none, all routes tie.
    pub objectives: Vec<Weights>,
    /// An objective that no one table of weights can hold, and what takes its place.
    pub windows: Option<(usize, Vec<Window>)>,
    pub limits: Vec<Limit>,
    /// What a route may not repeat.
    pub marks: Option<Rc<Marks>>,
    /// For each position, one that looks the same in a result. Routes that look the same are one.
    pub appearances: Option<Rc<[Position]>>,
    /// Whether the caller may pass over a group, which then must not fail it by having infinitely many routes.
    pub may_skip_groups: bool,
}

#[derive(Clone)]
pub(super) struct Choice {
    pub group: Group,
    pub routes: Routes,
}

#[derive(Clone)]
pub(super) enum Routes {
    One(Walk),
    /// Every route that leads to this label.
    Ties(Tip),
    /// This objective has no optimum. The walk has the values of those before it.
    NoOptimum(usize, Walk),
}

#[derive(Clone)]
pub(super) enum Walk {
    /// The first route that was found to this label.
    Tree(Tip),
    /// Stretches, and how often each is taken.
    Laps(Vec<(Vec<Position>, u64)>),
}

pub(super) type Choices<'a> = Iter<'a, Result<Choice>>;

impl Walk {
    pub fn plain(positions: Vec<Position>) -> Self {
        Self::Laps(vec![(positions, 1)])
    }
}

impl Problem {
    fn wants_one(&self) -> bool {
        self.count == 1 && !self.whole_ranks
    }

    /// Whether each limit is an upper bound on a sum that only grows.
    fn has_only_budgets(&self) -> bool {
        self.limits.iter().all(|limit| !limit.exact && !limit.weights.has_negative())
    }
}

/// The chosen routes, group by group or in the order of their ranks.
pub(super) fn select(net: Net, mut problem: Problem, budget: &Budget) -> Result<Choices<'static>> {
    match problem.windows.take() {
        Some((stage, windows)) => windows::select(&Rc::new(net), problem, stage, &windows, budget),
        None => in_one_window(&Rc::new(net), &problem, budget),
    }
}

fn in_one_window(net: &Rc<Net>, problem: &Problem, budget: &Budget) -> Result<Choices<'static>> {
    match (&problem.marks, &problem.limits[..]) {
        (Some(marks), _) => modes::select(net, problem, marks, budget),
        (_, [limit]) if problem.wants_one() && problem.objectives.is_empty() && !limit.exact => {
            laps::any_within(net, limit, budget)
        }
        _ if rank::can_stream(problem) => rank::stream(net, problem, budget),
        _ => constrain::select(net, problem, budget),
    }
}

/// The choices of each of the items, found when they are asked for.
fn one_by_one<T: 'static>(
    items: Vec<T>,
    budget: &Budget,
    mut choose: impl FnMut(T, &Budget) -> Result<Choices<'static>> + 'static,
) -> Choices<'static> {
    let budget = budget.clone();
    Box::new(items.into_iter().flat_map(move |item| {
        budget.renew();
        choose(item, &budget).unwrap_or_else(|stop| Box::new([Err(stop)].into_iter()))
    }))
}
