//! Integer linear programming by branch and bound (Land and Doig, 1960). It is NP-hard, and exponential at
//! worst.
//!
//! The variables are whole numbers from 0 up. microlp solves the linear relaxations, in floating point. The
//! branching is ours, since it must count past 2³¹, report its work, and let the caller add a
//! [`SideCondition`] that is not linear. No solution is accepted before it was checked in whole numbers.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;
use std::time::Duration;

use microlp::{ComparisonOp, OptimizationDirection};

use super::work::WorkLimit;

/// Past this, floating point cannot tell a whole number from its neighbours with room to spare.
const LARGEST_EXACT: f64 = 1e13;
/// The solver is reliable while the factors of a constraint span six orders of magnitude.
const LARGEST_FACTOR: i128 = 1_000_000;

/// A sum of variables, each given by its index and with a factor.
pub(crate) type LinearTerms = Vec<(usize, i128)>;

/// The value of a sum. `None` if it overflows.
pub(crate) fn evaluate(terms: &[(usize, i128)], values: &[i128]) -> Option<i128> {
    terms
        .iter()
        .try_fold(0_i128, |sum, (variable, factor)| sum.checked_add(factor.checked_mul(values[*variable])?))
}

/// A sum is at most `most`, or, if `exact`, equal to it.
#[derive(Clone, Debug)]
pub(crate) struct LinearConstraint {
    pub terms: LinearTerms,
    pub most: i128,
    pub exact: bool,
}

impl LinearConstraint {
    /// `factor` times the sum of the variables is at most `most`.
    pub fn at_most(variables: impl IntoIterator<Item = usize>, factor: i128, most: i128) -> Self {
        Self { terms: variables.into_iter().map(|variable| (variable, factor)).collect(), most, exact: false }
    }

    fn holds(&self, values: &[i128]) -> bool {
        evaluate(&self.terms, values)
            .is_some_and(|total| total == self.most || total < self.most && !self.exact)
    }
}

/// A node of the search tree: its constraints, and what the side condition has noted on the way to it.
#[derive(Clone, Default)]
pub(crate) struct Branch<Notes> {
    pub constraints: Vec<Rc<LinearConstraint>>,
    pub notes: Notes,
}

impl<Notes: Clone> Branch<Notes> {
    /// A child with one more constraint.
    pub fn with(&self, constraint: LinearConstraint) -> Self {
        let mut branch = self.clone();
        branch.constraints.push(Rc::new(constraint));
        branch
    }
}

/// The outcome of minimising.
#[derive(Debug, PartialEq)]
pub(crate) enum Optimum<Values> {
    Infeasible,
    Found(Values),
    /// The objective falls without end. These values are one feasible solution.
    Unbounded(Values),
    /// Floating point is not enough to tell.
    Unknown,
}

/// What a side condition makes of a branch whose relaxation is unbounded.
pub(crate) enum UnboundedBranch<Notes> {
    Split([Branch<Notes>; 2]),
    Solved(Optimum<Vec<i128>>),
}

/// A condition on solutions that is enforced by branching, where linear constraints for it would be too many.
pub(crate) trait SideCondition<W: WorkLimit> {
    type Notes: Clone + Default;

    /// `None` if the values meet the condition. Otherwise two branches that exclude them, and no values that
    /// meet it.
    fn separate(&self, branch: &Branch<Self::Notes>, values: &[i128]) -> Option<[Branch<Self::Notes>; 2]>;

    /// An unbounded relaxation says nothing of the solutions that meet the condition, so that must decide.
    fn unbounded(
        &self,
        branch: &Branch<Self::Notes>,
        objective: &[(usize, i128)],
    ) -> Result<UnboundedBranch<Self::Notes>, W::Error>;
}

/// No side condition. An unbounded relaxation then gives [`Optimum::Unknown`].
impl<W: WorkLimit> SideCondition<W> for () {
    type Notes = ();

    fn separate(&self, _: &Branch<()>, _: &[i128]) -> Option<[Branch<()>; 2]> {
        None
    }

    fn unbounded(&self, _: &Branch<()>, _: &[(usize, i128)]) -> Result<UnboundedBranch<()>, W::Error> {
        Ok(UnboundedBranch::Solved(Optimum::Unknown))
    }
}

/// A solver for programs with so many variables.
pub(crate) struct IntegerProgram<'w, W> {
    pub variables: usize,
    pub work: &'w W,
}

impl<W: WorkLimit> IntegerProgram<'_, W> {
    /// Minimises the objective under the constraints of `root`. The branch with the lowest bound goes first.
    pub fn minimize<S: SideCondition<W>>(
        &self,
        objective: &[(usize, i128)],
        root: &Branch<S::Notes>,
        condition: &S,
    ) -> Result<Optimum<Vec<i128>>, W::Error> {
        let (mut branches, mut queue) = (vec![root.clone()], BinaryHeap::from([Reverse((i128::MIN, 0))]));
        let mut incumbent: Option<(i128, Vec<i128>)> = None;
        while let Some(Reverse((bound, index))) = queue.pop()
            && incumbent.as_ref().is_none_or(|(least, _)| bound < *least)
        {
            let branch = std::mem::take(&mut branches[index]);
            let (bound, halves) = match self.solve_relaxation(objective, &branch.constraints)? {
                Optimum::Infeasible => continue,
                Optimum::Unknown => return Ok(Optimum::Unknown),
                Optimum::Unbounded(_) => match condition.unbounded(&branch, objective)? {
                    UnboundedBranch::Split(halves) => (i128::MIN, halves),
                    UnboundedBranch::Solved(Optimum::Infeasible) => continue,
                    UnboundedBranch::Solved(optimum) => return Ok(optimum),
                },
                Optimum::Found((value, fractions)) => {
                    let bound = (value - 1e-6 - value.abs() * 1e-14).ceil() as i128;
                    let rounded: Vec<_> = fractions.iter().map(|value| value.round() as i128).collect();
                    let total = evaluate(objective, &rounded).filter(|total| {
                        *total <= bound
                            && branch.constraints.iter().all(|constraint| constraint.holds(&rounded))
                    });
                    let halves = match total {
                        Some(_) => condition.separate(&branch, &rounded),
                        None => split_at_a_fraction(&branch, &fractions),
                    };
                    match (halves, total) {
                        (Some(halves), _) => (bound, halves),
                        (None, Some(total)) => {
                            incumbent = incumbent
                                .into_iter()
                                .chain([(total, rounded)])
                                .min_by_key(|(total, _)| *total);
                            continue;
                        }
                        (None, None) => return Ok(Optimum::Unknown),
                    }
                }
            };
            for half in halves {
                queue.push(Reverse((bound, branches.len())));
                branches.push(half);
            }
        }
        Ok(incumbent.map_or(Optimum::Infeasible, |(_, values)| Optimum::Found(values)))
    }

    /// The least value of the objective and the variables that give it, if those could be fractions.
    fn solve_relaxation(
        &self,
        objective: &[(usize, i128)],
        constraints: &[Rc<LinearConstraint>],
    ) -> Result<Optimum<(f64, Vec<f64>)>, W::Error> {
        let size = self.variables + constraints.len();
        self.work.spend(100 + size * (8 + size / 100))?;
        let (mut solver, mut costs) =
            (microlp::Problem::new(OptimizationDirection::Minimize), vec![0.0; self.variables]);
        objective.iter().for_each(|(variable, factor)| costs[*variable] = *factor as f64);
        let variables: Vec<_> =
            costs.iter().map(|cost| solver.add_var(*cost, (0.0, f64::INFINITY))).collect();
        for constraint in constraints {
            if constraint.terms.iter().any(|(_, factor)| factor.abs() > LARGEST_FACTOR) {
                return Ok(Optimum::Unknown);
            }
            let terms =
                constraint.terms.iter().map(|(variable, factor)| (variables[*variable], *factor as f64));
            let operator = if constraint.exact { ComparisonOp::Eq } else { ComparisonOp::Le };
            solver.add_constraint(terms, operator, constraint.most as f64);
        }
        // The solver pauses this often, so that it can be stopped.
        solver.set_time_limit(Duration::from_millis(100));
        let mut outcome = solver.solve();
        loop {
            match outcome {
                Ok(unfinished) if !unfinished.is_optimal() => {
                    outcome = self.work.check().map(|()| unfinished.resume())?
                }
                Ok(finished) => {
                    let solution = finished.solution().map(|solution| {
                        let values = variables.iter().map(|variable| solution.var_value(*variable));
                        (solution.objective(), values.collect::<Vec<_>>())
                    });
                    let is_exact = |(value, values): &(f64, Vec<f64>)| {
                        values.iter().chain([value]).all(|x| x.abs() < LARGEST_EXACT)
                    };
                    return Ok(solution.filter(is_exact).map_or(Optimum::Unknown, Optimum::Found));
                }
                Err(microlp::Error::Infeasible) => return Ok(Optimum::Infeasible),
                Err(microlp::Error::Unbounded) => return Ok(Optimum::Unbounded(Default::default())),
                Err(_) => return Ok(Optimum::Unknown),
            }
        }
    }
}

/// Branches on the smallest value that is a fraction. In a flow, small values decide which way it takes, and
/// large ones only how often.
fn split_at_a_fraction<Notes: Clone>(branch: &Branch<Notes>, values: &[f64]) -> Option<[Branch<Notes>; 2]> {
    let is_fraction = |value: &f64| (value - value.round()).abs() > 1e-7 + value.abs() * 1e-15;
    let (variable, value) = values
        .iter()
        .enumerate()
        .filter(|(_, value)| is_fraction(value))
        .min_by(|a, b| a.1.total_cmp(b.1))?;
    let below = value.floor() as i128;
    let halves = [(1, below), (-1, -below - 1)];
    Some(halves.map(|(factor, most)| branch.with(LinearConstraint::at_most([variable], factor, most))))
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::algo::testing::config;
    use crate::algo::work::Unlimited;

    /// The first variable is not 2.
    struct NotTwo;

    impl SideCondition<Unlimited> for NotTwo {
        type Notes = ();

        fn separate(&self, branch: &Branch<()>, values: &[i128]) -> Option<[Branch<()>; 2]> {
            let halves = [LinearConstraint::at_most([0], 1, 1), LinearConstraint::at_most([0], -1, -3)];
            (values[0] == 2).then(|| halves.map(|half| branch.with(half)))
        }

        fn unbounded(
            &self,
            _: &Branch<()>,
            _: &[(usize, i128)],
        ) -> Result<UnboundedBranch<()>, std::convert::Infallible> {
            Ok(UnboundedBranch::Solved(Optimum::Unknown))
        }
    }

    fn terms() -> impl Strategy<Value = LinearTerms> {
        vec(-5..6_i128, 3)
            .prop_map(|factors| factors.into_iter().enumerate().filter(|term| term.1 != 0).collect())
    }

    proptest! {
        #![proptest_config(config(500))]

        #[test]
        fn agrees_with_trying_every_point(
            objective in terms(),
            rows in vec((terms(), -4..12_i128, proptest::bool::weighted(0.2)), 0..4),
            avoids_two in any::<bool>(),
        ) {
            let constraints = rows.iter().cloned().map(|(terms, most, exact)| LinearConstraint { terms, most, exact });
            let cube = (0..3).map(|variable| LinearConstraint::at_most([variable], 1, 4));
            let root = Branch { constraints: constraints.chain(cube).map(Rc::new).collect(), notes: () };
            let program = IntegerProgram { variables: 3, work: &Unlimited };
            let Ok(found) = if avoids_two {
                program.minimize(&objective, &root, &NotTwo)
            } else {
                program.minimize(&objective, &root, &())
            };

            let sum = |terms: &LinearTerms, point: &[i128]| -> i128 {
                terms.iter().map(|(variable, factor)| factor * point[*variable]).sum()
            };
            let feasible = (0..125).map(|number| vec![number % 5, number / 5 % 5, number / 25]).filter(|point| {
                !(avoids_two && point[0] == 2)
                    && rows.iter().all(|(terms, most, exact)| {
                        if *exact { sum(terms, point) == *most } else { sum(terms, point) <= *most }
                    })
            });
            let feasible: Vec<_> = feasible.collect();
            match (found, feasible.iter().map(|point| sum(&objective, point)).min()) {
                (Optimum::Found(point), Some(least)) => {
                    prop_assert!(feasible.contains(&point) && sum(&objective, &point) == least)
                }
                (found, least) => prop_assert_eq!((found, least), (Optimum::Infeasible, None)),
            }
        }
    }
}
