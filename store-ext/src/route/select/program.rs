//! The best walk as an integer program over how often each link is used.
//!
//! microlp solves the relaxations, in floating point. The branching is ours, since it must also connect the flow,
//! count past 2³¹ and draw on the budget. No flow is accepted before it was checked in whole numbers.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;
use std::time::Duration;

use microlp::{ComparisonOp, OptimizationDirection};
use num_integer::Integer;

use super::distance::UNBOUNDED;
use super::labels::Totals;
use super::laps::euler_walk;
use super::rank::Ranked;
use super::{Budget, Choice, Link, Net, Problem, Result, Routes, SOURCE, Vertex, Weights};

/// Past this, floating point cannot tell a whole number from its neighbours with room to spare.
const LARGEST_EXACT: f64 = 1e13;

/// A sum over links that is at most `most`, or exactly that.
#[derive(Clone)]
struct Row {
    terms: Vec<(usize, i128)>,
    most: i128,
    exact: bool,
}

#[derive(Clone, Default)]
struct Branch {
    rows: Vec<Rc<Row>>,
    /// Vertices that the rows make every walk visit.
    visited: Vec<Vertex>,
}

enum Outcome<Flow> {
    Infeasible,
    Best(Flow),
    Unbounded(Flow),
    /// Floating point is not enough.
    Unsure,
}

struct Program<'p> {
    net: &'p Net,
    links: Vec<(Vertex, Link)>,
    budget: &'p Budget,
}

/// The choice from a net with one goal, to which every vertex leads. `None` if this method cannot tell.
pub(super) fn solve(net: &Net, problem: &Problem, budget: &Budget) -> Result<Option<Vec<Ranked>>> {
    let program = Program { net, links: net.all_links().collect(), budget };
    let limits = problem.limits.iter().map(|limit| program.row(&limit.weights, limit.most, limit.exact));
    let mut root =
        Branch { rows: program.balance().chain(limits).map(Rc::new).collect(), visited: Vec::new() };
    // Whatever the selector, it can tell that there is no candidate, or no optimum.
    let any = [Weights::Same(1)];
    let (mut best, mut no_optimum) = (Vec::new(), None);
    for (stage, weights) in
        (if problem.objectives.is_empty() { &any[..] } else { &problem.objectives }).iter().enumerate()
    {
        let objective = program.row(weights, 0, true);
        match program.minimise(&root, &objective, true)? {
            Outcome::Infeasible if stage == 0 => return Ok(Some(Vec::new())),
            Outcome::Infeasible | Outcome::Unsure => return Ok(None),
            Outcome::Unbounded(flow) => {
                (best, no_optimum) = (flow, Some(stage));
                break;
            }
            Outcome::Best(flow) => {
                let Some(most) = objective.total(&flow) else { return Ok(None) };
                root.rows.push(Rc::new(Row { most, ..objective }));
                best = flow;
            }
        }
    }
    let walk = euler_walk(&program.links, &best)?;
    let routes = match no_optimum {
        Some(stage) => Routes::NoOptimum(stage, walk),
        None if problem.wants_one() => Routes::One(walk),
        None => return Ok(None),
    };
    budget.answered_by("an integer program");
    let group = net.goals().first().and_then(|goal| net.group(*goal)).unwrap_or(0);
    Ok(Some(vec![Ranked { values: Totals::new(), choice: Choice { group, routes } }]))
}

impl Row {
    fn at_most(links: impl IntoIterator<Item = usize>, factor: i128, most: i128) -> Self {
        Self { terms: links.into_iter().map(|link| (link, factor)).collect(), most, exact: false }
    }

    fn total(&self, flow: &[i128]) -> Option<i128> {
        self.terms
            .iter()
            .try_fold(0_i128, |sum, (link, factor)| sum.checked_add(factor.checked_mul(flow[*link])?))
    }

    fn holds(&self, flow: &[i128]) -> bool {
        self.total(flow).is_some_and(|total| total == self.most || total < self.most && !self.exact)
    }
}

impl Branch {
    fn with(&self, row: Row) -> Self {
        let mut branch = self.clone();
        branch.rows.push(Rc::new(row));
        branch
    }
}

impl Program<'_> {
    /// The sum of the weights, divided by what they have in common.
    fn row(&self, weights: &Weights, most: i128, exact: bool) -> Row {
        let unit = weights.unit(self.net);
        if exact && most % unit != 0 {
            return Row::at_most([], 0, -1);
        }
        let terms = self.links.iter().map(|(_, link)| weights.of(link.position) / unit).enumerate();
        Row {
            terms: terms.filter(|(_, factor)| *factor != 0).collect(),
            most: Integer::div_floor(&most, &unit),
            exact,
        }
    }

    /// The source is left once, and each vertex but the goal as often as it is entered.
    fn balance(&self) -> impl Iterator<Item = Row> {
        let mut rows = vec![Row { terms: Vec::new(), most: 0, exact: true }; self.net.vertices()];
        rows[SOURCE as usize].most = 1;
        for (number, (from, link)) in
            self.links.iter().enumerate().filter(|(_, (from, link))| *from != link.target)
        {
            rows[*from as usize].terms.push((number, 1));
            rows[link.target as usize].terms.push((number, -1));
        }
        (0..).zip(rows).filter(|(vertex, _)| self.net.group(*vertex).is_none()).map(|(_, row)| row)
    }

    fn length(&self) -> Row {
        Row::at_most(0..self.links.len(), 1, 0)
    }

    /// Branch and bound, lowest bound first. Unless the flow must be a `walk`, it may fall into pieces.
    fn minimise(&self, root: &Branch, objective: &Row, walk: bool) -> Result<Outcome<Vec<i128>>> {
        let (mut branches, mut queue) = (vec![root.clone()], BinaryHeap::from([Reverse((UNBOUNDED, 0))]));
        let mut best: Option<(i128, Vec<i128>)> = None;
        while let Some(Reverse((bound, number))) = queue.pop()
            && best.as_ref().is_none_or(|(least, _)| bound < *least)
        {
            let branch = std::mem::take(&mut branches[number]);
            let (bound, halves) = match self.relax(&branch, objective)? {
                Outcome::Infeasible => continue,
                Outcome::Unsure => return Ok(Outcome::Unsure),
                Outcome::Unbounded(_) => match self.open_vertex_of_a_ray(&branch, objective)? {
                    Outcome::Best(Some(vertex)) => (UNBOUNDED, self.avoid_or_enter(&branch, &[vertex])),
                    // Every walk of this branch touches the cycles of the ray, and can add them without end.
                    Outcome::Best(None) => match self.minimise(&branch, &self.length(), true)? {
                        Outcome::Best(flow) => return Ok(Outcome::Unbounded(flow)),
                        Outcome::Infeasible => continue,
                        _ => return Ok(Outcome::Unsure),
                    },
                    _ => return Ok(Outcome::Unsure),
                },
                Outcome::Best((value, uses)) => {
                    let bound = (value - 1e-6 - value.abs() * 1e-14).ceil() as i128;
                    let flow: Vec<_> = uses.iter().map(|uses| uses.round() as i128).collect();
                    let total =
                        objective.total(&flow).filter(|_| branch.rows.iter().all(|row| row.holds(&flow)));
                    match total.filter(|total| *total <= bound) {
                        Some(total) => match Some(self.detached(&flow))
                            .filter(|piece| walk && !piece.is_empty())
                        {
                            Some(piece) => (bound, self.avoid_or_enter(&branch, &piece)),
                            None => {
                                best =
                                    best.into_iter().chain([(total, flow)]).min_by_key(|(total, _)| *total);
                                continue;
                            }
                        },
                        None => match split_at_a_fraction(&branch, &uses) {
                            Some(halves) => (bound, halves),
                            None => return Ok(Outcome::Unsure),
                        },
                    }
                }
            };
            for half in halves {
                queue.push(Reverse((bound, branches.len())));
                branches.push(half);
            }
        }
        Ok(best.map_or(Outcome::Infeasible, |(_, flow)| Outcome::Best(flow)))
    }

    /// Finds cycles that lower the objective and can be added to any flow of the branch. Gives one of their
    /// vertices that a walk need not visit.
    fn open_vertex_of_a_ray(&self, branch: &Branch, objective: &Row) -> Result<Outcome<Option<Vertex>>> {
        let rows = branch.rows.iter().map(|row| Row { most: 0, ..Row::clone(row) });
        let rows = rows.chain([Row { most: -1, exact: false, ..objective.clone() }]).map(Rc::new).collect();
        let Outcome::Best(ray) =
            self.minimise(&Branch { rows, visited: Vec::new() }, &self.length(), false)?
        else {
            return Ok(Outcome::Unsure);
        };
        let mut vertices =
            self.links.iter().zip(ray).filter(|(_, uses)| *uses > 0).map(|((from, _), _)| *from);
        Ok(Outcome::Best(vertices.find(|vertex| !branch.visited.contains(vertex))))
    }

    /// A walk either has none of the vertices, or comes to them from outside.
    fn avoid_or_enter(&self, branch: &Branch, vertices: &[Vertex]) -> [Branch; 2] {
        let into = (0..self.links.len()).filter(|link| vertices.contains(&self.links[*link].1.target));
        let from_outside = into.clone().filter(|link| !vertices.contains(&self.links[*link].0));
        let mut entering = branch.with(Row::at_most(from_outside, -1, -1));
        if let [only] = vertices {
            entering.visited.push(*only);
        }
        [branch.with(Row::at_most(into, 1, 0)), entering]
    }

    /// The vertices of one piece of a flow that the source does not lead to.
    fn detached(&self, flow: &[i128]) -> Vec<Vertex> {
        let used = self.links.iter().zip(flow).filter(|(_, uses)| **uses > 0).map(|(link, _)| *link);
        let (support, mut seen) =
            (Net::of(self.net.vertices(), used.clone()), vec![false; self.net.vertices()]);
        let mut piece_of = |start: Vertex| {
            let mut piece =
                Vec::from_iter((!std::mem::replace(&mut seen[start as usize], true)).then_some(start));
            support.flood(&mut piece, |_, link| !std::mem::replace(&mut seen[link.target as usize], true));
            piece
        };
        piece_of(SOURCE);
        used.map(|(from, _)| piece_of(from)).find(|piece| !piece.is_empty()).unwrap_or_default()
    }

    /// The least value and its flow, if links could be used in fractions.
    fn relax(&self, branch: &Branch, objective: &Row) -> Result<Outcome<(f64, Vec<f64>)>> {
        let size = self.links.len() + branch.rows.len();
        self.budget.spend(100 + size * (8 + size / 100))?;
        let (mut solver, mut costs) =
            (microlp::Problem::new(OptimizationDirection::Minimize), vec![0.0; self.links.len()]);
        objective.terms.iter().for_each(|(link, factor)| costs[*link] = *factor as f64);
        let uses: Vec<_> = costs.iter().map(|cost| solver.add_var(*cost, (0.0, f64::INFINITY))).collect();
        for row in &branch.rows {
            // The solver's own limit: it is reliable while the factors of a row span six orders of magnitude.
            if row.terms.iter().any(|(_, factor)| factor.abs() > 1_000_000) {
                return Ok(Outcome::Unsure);
            }
            let terms = row.terms.iter().map(|(link, factor)| (uses[*link], *factor as f64));
            solver.add_constraint(
                terms,
                if row.exact { ComparisonOp::Eq } else { ComparisonOp::Le },
                row.most as f64,
            );
        }
        solver.set_time_limit(Duration::from_millis(100));
        let mut outcome = solver.solve();
        loop {
            match outcome {
                Ok(unfinished) if !unfinished.is_optimal() => {
                    outcome = self.budget.check().map(|()| unfinished.resume())?
                }
                Ok(finished) => {
                    let solution = finished.solution().map(|solution| {
                        (
                            solution.objective(),
                            uses.iter().map(|link| solution.var_value(*link)).collect::<Vec<_>>(),
                        )
                    });
                    let is_exact = |(value, uses): &(f64, Vec<f64>)| {
                        uses.iter().chain([value]).all(|x| x.abs() < LARGEST_EXACT)
                    };
                    return Ok(solution.filter(is_exact).map_or(Outcome::Unsure, Outcome::Best));
                }
                Err(microlp::Error::Infeasible) => return Ok(Outcome::Infeasible),
                Err(microlp::Error::Unbounded) => return Ok(Outcome::Unbounded(Default::default())),
                Err(_) => return Ok(Outcome::Unsure),
            }
        }
    }
}

/// Small numbers go first, since they decide which way a walk takes, and large ones only how often.
fn split_at_a_fraction(branch: &Branch, uses: &[f64]) -> Option<[Branch; 2]> {
    let is_fraction = |uses: &f64| (uses - uses.round()).abs() > 1e-7 + uses.abs() * 1e-15;
    let (link, uses) =
        uses.iter().enumerate().filter(|(_, uses)| is_fraction(uses)).min_by(|a, b| a.1.total_cmp(b.1))?;
    let below = uses.floor() as i128;
    Some([branch.with(Row::at_most([link], 1, below)), branch.with(Row::at_most([link], -1, -below - 1))])
}
