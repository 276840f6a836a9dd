//! Any one walk that keeps one upper limit on a sum, with weights of any sign. This case is polynomial.
//!
//! If any walk keeps the limit, the lightest does. Where there is no lightest, a negative cycle lies on the
//! way, and a walk can go round that as often as it needs. The rounds are counted and never written out.

use std::iter::successors;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::rank::ranked_without_limits;
use super::{
    Budget, CandidateGraph, Choice, Choices, ChosenRoutes, ChosenWalk, Position, Problem, SearchResult, Stop,
};
use crate::algo::bellman_ford::BellmanFord;
use crate::algo::digraph::{Edge, NONE, SOURCE};
use crate::algo::resource_bound::SumLimit;

/// One walk within the limit for each group that has any.
pub(super) fn any_within(
    graph: &Rc<CandidateGraph>,
    limit: &SumLimit,
    budget: &Budget,
) -> SearchResult<Choices<'static>> {
    let lightest = Problem {
        windows: None,
        count: 1,
        whole_ranks: false,
        objectives: vec![limit.weights.clone()],
        bottlenecks: Vec::new(),
        limits: Vec::new(),
        forbidden: None,
        keys: None,
        projection: None,
        may_skip_groups: false,
    };
    budget.answered_by(lightest.ranking_method());
    let mut found = ranked_without_limits(graph, &lightest, budget)?;
    found.retain(|ranked| ranked.values[0] <= limit.most);
    let has_cycles = found.iter().any(|ranked| matches!(ranked.choice.routes, ChosenRoutes::NoOptimum(..)));
    let cycles = has_cycles.then(|| NegativeCycles::new(graph, limit, budget)).transpose()?;
    Ok(Box::new(found.into_iter().map(move |ranked| match (&ranked.choice.routes, &cycles) {
        (ChosenRoutes::NoOptimum(_, ChosenWalk::Tree(paths)), Some(cycles)) => {
            Ok(Choice { routes: ChosenRoutes::One(cycles.within_limit(&paths.edges())?), ..ranked.choice })
        }
        _ => Ok(ranked.choice),
    })))
}

/// Two parent edges for each vertex, from which a walk through a negative cycle can be read backward.
struct NegativeCycles {
    limit: SumLimit,
    /// From a vertex with no lightest walk, these lead into a negative cycle and round it.
    into_cycles: Vec<Edge>,
    to_source: Vec<Edge>,
}

impl NegativeCycles {
    fn new(graph: &CandidateGraph, limit: &SumLimit, budget: &Budget) -> SearchResult<Self> {
        Ok(Self {
            limit: limit.clone(),
            into_cycles: BellmanFord::run(graph, |edge| limit.weights.of(edge), &[SOURCE], budget)?.parents,
            to_source: BellmanFord::run(graph, |_| 1, &[SOURCE], budget)?.parents,
        })
    }

    /// A walk that keeps the limit and ends where `plain` does: that one itself, or one through a negative
    /// cycle.
    fn within_limit(&self, plain: &[Edge]) -> SearchResult<ChosenWalk> {
        let total =
            |positions: &[Position]| positions.iter().map(|at| self.limit.weights.of(*at)).sum::<i128>();
        let positions: Vec<_> = plain.iter().map(|edge| edge.id).collect();
        let Some(last) = plain.last().filter(|_| total(&positions) > self.limit.most) else {
            return Ok(ChosenWalk::plain(positions));
        };
        let (mut at, mut after, mut met) = (last.target, Vec::new(), FxHashMap::default());
        while *met.entry(at).or_insert(after.len()) == after.len() {
            after.push(self.into_cycles[at as usize].id);
            at = self.into_cycles[at as usize].target;
        }
        let mut cycle = after.split_off(met[&at]);
        let back =
            successors(self.to_source.get(at as usize), |edge| self.to_source.get(edge.target as usize));
        let mut before: Vec<_> = back.map(|edge| edge.id).filter(|position| *position != NONE).collect();
        [&mut before, &mut cycle, &mut after].into_iter().for_each(|segment| segment.reverse());
        let excess = (total(&before) + total(&after) - self.limit.most).max(0);
        let rounds = excess.unsigned_abs().div_ceil(total(&cycle).unsigned_abs().max(1));
        let rounds = rounds.try_into().map_err(|_| Stop::Overflow)?;
        Ok(ChosenWalk::Segments(vec![(before, 1), (cycle, rounds), (after, 1)]))
    }
}
