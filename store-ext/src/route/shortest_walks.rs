//! The k shortest walks of one route, by a breadth-first search over a product that is built only as far as
//! it goes.
//!
//! All searches of a route share that product, so what one has expanded is there for the next. Between two
//! given ends, a bidirectional search of the data first bounds each node's distance to the target, which
//! makes the search A*.

use std::cell::RefCell;
use std::iter::{empty, from_fn};
use std::rc::Rc;

use super::RouteMatcher;
use super::product::{EDGES_BESIDE_STEPS, Goals, Product};
use super::request::Request;
use super::rows::Candidates;
use super::seeds::Seed;
use super::select::{Budget, CandidateGraph, Choice, Choices, Position, SearchResult};
use crate::algo::digraph::{Edge, Vertex};
use crate::algo::label_setting::{LabelSetting, Quota, SearchSpace};
use crate::algo::sets::{NodeMap, retain};
use crate::path::{PathExpr, PathExprKind};
use crate::reach::nfa::NfaId;
use crate::reach::{Env, Searcher};
use crate::storage::{Id, NO_TERM};

/// Any one step of a path, whatever its place in the path: forward, and backward. A distance in such steps is
/// a lower bound on the length of a route.
pub(super) struct AnyStep([NfaId; 2]);

/// A lower bound on the steps from each node to a target.
struct DistanceToTarget {
    /// The distance plus one, of the nodes within the radius. All others are further away.
    distances: NodeMap,
    radius: u32,
}

impl AnyStep {
    /// `None` for a path with a jump, which can bring any node near.
    fn new<'r>(searcher: &Searcher<'_>, steps: impl Iterator<Item = &'r PathExpr>) -> Option<Self> {
        let hops = steps.map(|step| matches!(step.kind(), PathExprKind::Hop(_)).then(|| step.relaxed(!0)));
        let any = PathExpr::alternative(hops.collect::<Option<Vec<_>>>()?);
        Some(Self([searcher.compile(&any), searcher.compile(&any.inverse())]))
    }

    /// Searches breadth first from the start and from the target, the smaller frontier first, until the two
    /// meet. `None` if they never do.
    fn distance_to_target(&self, searcher: &Searcher<'_>, ends: [Id; 2]) -> Option<DistanceToTarget> {
        let mut sides = ends.map(|end| {
            let mut distances = NodeMap::default();
            distances.set(end, 1);
            (DistanceToTarget { distances, radius: 0 }, vec![end])
        });
        let mut have_met = ends[0] == ends[1];
        while !have_met {
            let side = usize::from(sides[1].1.len() <= sides[0].1.len());
            let (ball, frontier) = &mut sides[side];
            *frontier = searcher
                .finish(searcher.search_from(self.0[side], &Env::default(), frontier), |next| {
                    next.members().to_vec()
                });
            retain(frontier, |node| ball.distances.get(node) == 0);
            ball.radius += 1;
            frontier.first()?;
            frontier.iter().for_each(|node| ball.distances.set(*node, ball.radius + 1));
            have_met = sides[side].1.iter().any(|node| sides[1 - side].0.distances.get(*node) != 0);
        }
        let [_, (around_target, _)] = sides;
        Some(around_target)
    }
}

/// One search, apart from its labels.
struct ShortestWalks {
    goals: Goals,
    most_steps: u64,
    distance_to_target: Option<DistanceToTarget>,
}

/// The search space in which each edge weighs 1, and vertices are expanded on demand.
struct LazySpace<'s, 'a> {
    /// Its goals are [`Goals::Each`] or [`Goals::Merged`], so that every search can use it.
    product: &'s mut Product<'a>,
    search: &'s ShortestWalks,
}

impl SearchSpace<Budget> for LazySpace<'_, '_> {
    #[inline]
    fn graph(&self) -> &CandidateGraph {
        &self.product.graph
    }

    #[inline]
    fn expand(&mut self, vertex: Vertex, budget: &Budget) -> SearchResult<()> {
        self.product.expand(vertex, budget)
    }

    #[inline]
    fn weight(&self, _: Position) -> i128 {
        1
    }

    /// The edges so far, plus a lower bound on those to come. The one to the goal is among them.
    #[inline]
    fn priority(&self, edge: Edge, cost: i128) -> Option<i128> {
        let to_goal = match (self.product.node(edge.target), &self.search.distance_to_target) {
            (NO_TERM, _) => match self.product.graph.goal_id(edge.target) {
                Some(end) if !self.search.goals.include(end) => return None,
                _ => 0,
            },
            (_, None) => 1,
            (node, Some(ball)) => {
                Some(ball.distances.get(node)).filter(|known| *known != 0).unwrap_or(ball.radius + 2)
            }
        };
        Some(cost + i128::from(to_goal))
            .filter(|edges| *edges <= i128::from(self.search.most_steps) + i128::from(EDGES_BESIDE_STEPS))
    }
}

impl<'a> RouteMatcher<'a> {
    /// The shortest walks from a seed, each found when it is asked for.
    pub(super) fn search_lazy_product(
        &self,
        request: &Request,
        seed: &Seed,
        may_use_both_ends: bool,
        budget: &Budget,
    ) -> SearchResult<(Candidates, Choices<'a>)> {
        let (searcher, selector, near) = (&self.searcher, self.selector(), request.near);
        let (cache, goals) = (self.cache_from(near), self.goals(seed, near));
        let is_merged = matches!(goals, Goals::Merged);
        let new = || {
            Rc::new(RefCell::new(Product::new(
                &cache.implicit,
                if is_merged { Goals::Merged } else { Goals::Each },
            )))
        };
        let product = Rc::clone(cache.shared[usize::from(is_merged)].get_or_init(new));
        let (source, candidates) = self.add_seed(&mut product.borrow_mut(), seed, near, budget)?;

        let mut search = ShortestWalks {
            goals: goals.clone(),
            most_steps: request.clauses.most_steps[0],
            distance_to_target: None,
        };
        let (start, mut method) = (seed.row[self.routes[0].ends[near]], "breadth-first search");
        let any_step = || AnyStep::new(searcher, cache.implicit.borrow().path.dfa.automaton.steps.iter());
        if let (&Goals::Only(end), true) = (&goals, start != NO_TERM && may_use_both_ends)
            && let Some(any_step) = cache.any_step.get_or_init(any_step)
        {
            let Some(distances) = any_step.distance_to_target(searcher, [start, end]) else {
                return Ok((candidates, Box::new(empty())));
            };
            (search.distance_to_target, method) = (Some(distances), "breadth-first search from both ends");
        }
        budget.answered_by(method);
        // With a large counter the search cannot wait for the automaton to run out, so it must know when it
        // is done.
        let groups = match &goals {
            _ if cache.has_large_counter() => self.count_groups(seed, near, &goals),
            Goals::Among(ends) => ends.len(),
            Goals::Each => usize::MAX,
            Goals::Only(_) | Goals::Merged => 1,
        };

        let quota = Quota { count: selector.count, with_ties: selector.whole_ranks };
        let mut labels = LabelSetting::from_vertex(
            source,
            quota,
            &LazySpace { product: &mut product.borrow_mut(), search: &search },
            budget,
        );
        let choices = from_fn(move || {
            let mut space = LazySpace { product: &mut product.borrow_mut(), search: &search };
            let found = labels.next_goal(&mut space).transpose()?;
            Some(found.map(|(group, paths)| Choice::from_search(group, paths, quota.with_ties)))
        });
        Ok((candidates, Box::new(choices.take(groups.saturating_mul(selector.count as usize)))))
    }
}
