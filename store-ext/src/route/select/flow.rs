//! The best walk as an integer program: a flow, with a variable for how often each edge is taken.
//!
//! The limits and the balance of each vertex are linear constraints. A balanced flow is a walk only if it is
//! also connected, and that is enforced by branching. The work does not grow with the length of the walk, so
//! this finds walks that go round a cycle billions of times.

use std::mem::replace;
use std::rc::Rc;

use num_integer::Integer;

use super::rank::Ranked;
use super::{Budget, CandidateGraph, Choice, ChosenRoutes, ChosenWalk, Problem, SearchResult, Stop};
use crate::algo::digraph::{Edge, SOURCE, Vertex};
use crate::algo::euler_walk::euler_walk;
use crate::algo::integer_program::{
    Branch, IntegerProgram, LinearConstraint, LinearTerms, Optimum, SideCondition, UnboundedBranch, evaluate,
};
use crate::algo::resource_bound::Totals;
use crate::algo::weights::Weights;

/// Its notes are vertices that its constraints make every walk visit.
type FlowBranch = Branch<Vec<Vertex>>;

/// The program of one graph. The variable of an edge is its index in `edges`.
struct FlowProgram<'p> {
    graph: &'p CandidateGraph,
    edges: Vec<(Vertex, Edge)>,
    solver: IntegerProgram<'p, Budget>,
}

/// The choice from a graph with one goal, to which every vertex leads. `None` if this method cannot tell.
///
/// It finds only one walk. But for any selector, it can tell that there is no candidate, or no optimum.
pub(super) fn solve(
    graph: &CandidateGraph,
    problem: &Problem,
    budget: &Budget,
) -> SearchResult<Option<Vec<Ranked>>> {
    let edges: Vec<_> = graph.all_edges().collect();
    let program =
        FlowProgram { graph, solver: IntegerProgram { variables: edges.len(), work: budget }, edges };
    let limits =
        problem.limits.iter().map(|limit| program.constraint(&limit.weights, limit.most, limit.exact));
    let mut root =
        FlowBranch { constraints: program.balance().chain(limits).map(Rc::new).collect(), notes: Vec::new() };
    let length = [Weights::Uniform(1)];
    let objectives = if problem.objectives.is_empty() { &length[..] } else { &problem.objectives };
    let (mut best, mut no_optimum) = (Vec::new(), None);
    for (stage, weights) in objectives.iter().enumerate() {
        let objective = program.constraint(weights, 0, true);
        match program.solver.minimize(&objective.terms, &root, &program)? {
            Optimum::Infeasible if stage == 0 => return Ok(Some(Vec::new())),
            Optimum::Infeasible | Optimum::Unknown => return Ok(None),
            Optimum::Unbounded(flow) => {
                (best, no_optimum) = (flow, Some(stage));
                break;
            }
            Optimum::Found(flow) => {
                // The later objectives must keep this one at its optimum.
                let Some(most) = evaluate(&objective.terms, &flow) else { return Ok(None) };
                root.constraints.push(Rc::new(LinearConstraint { most, ..objective }));
                best = flow;
            }
        }
    }
    let walk = program.walk(&best)?;
    let routes = match no_optimum {
        Some(stage) => ChosenRoutes::NoOptimum(stage, walk),
        None if problem.wants_one() => ChosenRoutes::One(walk),
        None => return Ok(None),
    };
    budget.answered_by("an integer program");
    let group = graph.goals().first().and_then(|goal| graph.goal_id(*goal)).unwrap_or(0);
    Ok(Some(vec![Ranked { values: Totals::new(), choice: Choice { group, routes } }]))
}

impl FlowProgram<'_> {
    /// A limit on a sum of weights, with both sides divided by the greatest common divisor of the weights.
    fn constraint(&self, weights: &Weights, most: i128, exact: bool) -> LinearConstraint {
        let unit = weights.gcd(self.graph);
        if exact && most % unit != 0 {
            return LinearConstraint::at_most([], 0, -1);
        }
        let terms = self.edges.iter().map(|(_, edge)| weights.of(edge.id) / unit).enumerate();
        LinearConstraint {
            terms: terms.filter(|(_, factor)| *factor != 0).collect(),
            most: Integer::div_floor(&most, &unit),
            exact,
        }
    }

    /// Flow conservation: the source is left once, and each other vertex but the goal as often as it is
    /// entered.
    fn balance(&self) -> impl Iterator<Item = LinearConstraint> {
        let mut rows =
            vec![LinearConstraint { terms: Vec::new(), most: 0, exact: true }; self.graph.vertex_count()];
        rows[SOURCE as usize].most = 1;
        for (variable, (from, edge)) in
            self.edges.iter().enumerate().filter(|(_, (from, edge))| *from != edge.target)
        {
            rows[*from as usize].terms.push((variable, 1));
            rows[edge.target as usize].terms.push((variable, -1));
        }
        (0..).zip(rows).filter(|(vertex, _)| self.graph.goal_id(*vertex).is_none()).map(|(_, row)| row)
    }

    /// The number of edges that a flow takes.
    fn length(&self) -> LinearTerms {
        (0..self.edges.len()).map(|variable| (variable, 1)).collect()
    }

    /// The walk of a balanced and connected flow.
    fn walk(&self, flow: &[i128]) -> SearchResult<ChosenWalk> {
        let segments = euler_walk(&self.edges, flow).into_iter().map(|(segment, times)| {
            let positions = segment.iter().map(|edge| self.edges[*edge].1.id).collect();
            Ok((positions, times.try_into().map_err(|_| Stop::Overflow)?))
        });
        segments.collect::<SearchResult<_>>().map(ChosenWalk::Segments)
    }

    /// Splits a branch in two: a walk either has none of the vertices, or comes to them from outside.
    fn avoid_or_enter(&self, branch: &FlowBranch, vertices: &[Vertex]) -> [FlowBranch; 2] {
        let into = (0..self.edges.len()).filter(|edge| vertices.contains(&self.edges[*edge].1.target));
        let from_outside = into.clone().filter(|edge| !vertices.contains(&self.edges[*edge].0));
        let mut entering = branch.with(LinearConstraint::at_most(from_outside, -1, -1));
        if let [only] = vertices {
            entering.notes.push(*only);
        }
        [branch.with(LinearConstraint::at_most(into, 1, 0)), entering]
    }

    /// The vertices of one subtour, which is a piece of a flow that the source does not lead to.
    fn subtour(&self, flow: &[i128]) -> Option<Vec<Vertex>> {
        let used = self.edges.iter().zip(flow).filter(|(_, uses)| **uses > 0).map(|(edge, _)| *edge);
        let support = CandidateGraph::from_edges(self.graph.vertex_count(), used.clone());
        let mut seen = vec![false; self.graph.vertex_count()];
        let mut piece_of = |start: Vertex| {
            let mut piece = Vec::from_iter((!replace(&mut seen[start as usize], true)).then_some(start));
            support.breadth_first(&mut piece, |_, edge| !replace(&mut seen[edge.target as usize], true));
            piece
        };
        piece_of(SOURCE);
        used.map(|(from, _)| piece_of(from)).find(|piece| !piece.is_empty())
    }
}

/// The flow must be connected.
impl SideCondition<Budget> for FlowProgram<'_> {
    type Notes = Vec<Vertex>;

    fn separate(&self, branch: &FlowBranch, flow: &[i128]) -> Option<[FlowBranch; 2]> {
        self.subtour(flow).map(|subtour| self.avoid_or_enter(branch, &subtour))
    }

    /// Finds a ray: cycles that lower the objective, and can be added to any flow of the branch. A walk can
    /// add them only if it touches them, so the branch is split until all its walks do.
    fn unbounded(
        &self,
        branch: &FlowBranch,
        objective: &[(usize, i128)],
    ) -> SearchResult<UnboundedBranch<Vec<Vertex>>> {
        let homogeneous =
            branch.constraints.iter().map(|row| LinearConstraint { most: 0, ..LinearConstraint::clone(row) });
        let improves = LinearConstraint { terms: objective.to_vec(), most: -1, exact: false };
        let rays = Branch { constraints: homogeneous.chain([improves]).map(Rc::new).collect(), notes: () };
        let Optimum::Found(ray) = self.solver.minimize(&self.length(), &rays, &())? else {
            return Ok(UnboundedBranch::Solved(Optimum::Unknown));
        };
        let mut vertices =
            self.edges.iter().zip(ray).filter(|(_, uses)| *uses > 0).map(|((from, _), _)| *from);
        if let Some(vertex) = vertices.find(|vertex| !branch.notes.contains(vertex)) {
            return Ok(UnboundedBranch::Split(self.avoid_or_enter(branch, &[vertex])));
        }
        // A length is never unbounded, so this does not come back here.
        Ok(UnboundedBranch::Solved(match self.solver.minimize(&self.length(), branch, self)? {
            Optimum::Found(flow) => Optimum::Unbounded(flow),
            Optimum::Infeasible => Optimum::Infeasible,
            Optimum::Unbounded(_) | Optimum::Unknown => Optimum::Unknown,
        }))
    }
}
