//! Which method answers a `MATCH`. No other file of this folder reads the [`Optimization`] switches.
//!
//! The general method builds a candidate graph for each task, and has [`select`](mod@super::select) choose from it.
//! That picks an algorithm by the signs of the weights, which are known only then, and has no switches.
//!
//! | candidate graph | for | switch |
//! |---|---|---|
//! | [the synchronous product](super::synchronous) | several routes, a route that is given, or one blank node at both ends | |
//! | [a lazy product](super::shortest_walks) | any k walks or the k shortest, with no `HAVING` but on the length | `lazy-routes` |
//! | [the full product](super::product) | all else; only a [region](super::region) of it, where that is enough | `lazy-routes` |
//!
//! Two fast paths take a whole cohort, and leave to the general method what they cannot answer.
//!
//! | fast path | for | switch |
//! |---|---|---|
//! | [decomposition](super::decomposition) | routes that share only their ends | `decomposition` |
//! | [best walks](super::best_walks) | one route for each group, by up to two criteria that never fall along a route | `lazy-routes` |
//!
//! `decomposition` also makes a `SYNC` over one route [part of its automaton](super::lone_sync), and drops a mode that
//! the shortest walks keep. `join-order` lets a search start from the last end, and `condensation` lets it answer for
//! several given ends. `both-ends` makes a search between two ends bidirectional, `bit-parallel` finds lengths and sums
//! from many starts at once, and `unrolling` turns a counter's upper bound into one on the length.

use std::iter::once;
use std::rc::Rc;

use super::RouteMatcher;
use super::best_walks::{BestWalks, Criteria, Options};
use super::cohort::{Cohort, Task};
use super::counter_automaton::{CounterAutomaton, SMALL_COUNTER};
use super::lone_sync::MOST_LETTERS;
use super::request::Request;
use super::rows::Candidates;
use super::seeds::Seed;
use super::select::{Choices, SearchResult};
use super::stream::{Piece, Pieces};
use crate::path::{Match, Mode, PathExpr, PathExprKind, Ranking};
use crate::reach::{Optimization, Register, Row, Searcher};
use crate::storage::{Id, NO_TERM};

/// For up to so many ends, a breadth-first search from both sides for each reads less than one search for all.
const FEW_ENDS: usize = 2;
/// With more routes than this for each end, or under `HAVING`, a search toward one end is far smaller than a shared
/// one, which then pays only for so many ends.
const FEW_ROUTES: u64 = 4;
const MANY_ENDS: usize = 8;

/// The path to search, and the greatest length of its routes. A bound on the length takes no states of the
/// automaton.
pub(super) fn with_length_bound(searcher: &Searcher<'_>, path: &PathExpr) -> (PathExpr, u64) {
    let bounded = path.with_length_for_counter().filter(|_| searcher.settings.uses(Optimization::Unrolling));
    bounded.unwrap_or_else(|| (path.clone(), u64::MAX))
}

/// Whether the `SYNC` clauses, if there are any, can be part of the automaton of the only route.
pub(super) fn has_lone_syncs(searcher: &Searcher<'_>, Match { syncs, .. }: &Match) -> bool {
    let is_small = |letters| CounterAutomaton::new(searcher, letters).largest_counter <= SMALL_COUNTER;
    syncs.is_empty()
        || searcher.settings.uses(Optimization::Decomposition)
            && syncs.iter().map(|sync| sync.patterns.len()).sum::<usize>() <= MOST_LETTERS
            && syncs.iter().all(|sync| is_small(&sync.letters))
}

impl<'a> RouteMatcher<'a> {
    fn uses(&self, optimization: Optimization) -> bool {
        self.searcher.settings.uses(optimization)
    }

    pub(super) fn needs_synchronous_product(&self, has_given_route: bool) -> bool {
        let [start, end] = self.routes[0].ends;
        let is_one_blank_node =
            start == end && start >= self.call.columns() && self.template[start] == NO_TERM;
        self.routes.len() > 1 || !self.has_lone_syncs || has_given_route || is_one_blank_node
    }

    /// The index of the end to search from, for rows like this one. `distinct` counts their terms in a column.
    pub(super) fn choose_near_end(
        &self,
        request: &Request,
        row: &Row,
        distinct: impl Fn(usize) -> usize,
    ) -> usize {
        if request.is_synchronous || !self.can_search_backward() {
            return 0;
        }
        // The number of searches: one for each given term, one for all the nodes of a blank end, and for a free
        // variable one for each node.
        let [start, end] = self.routes[0].ends.map(|column| match row[column] {
            NO_TERM if column >= self.call.columns() => usize::MAX - 1,
            NO_TERM => usize::MAX,
            _ => distinct(column),
        });
        usize::from(end < start)
    }

    /// Whether one route on its own may be searched from its last end.
    fn can_search_backward(&self) -> bool {
        self.uses(Optimization::JoinOrder)
            && !self.routes[0].registers.0.contains(&Register::Start)
            && !self.readers.reads_positions()
    }

    /// The answer for a cohort.
    pub(super) fn answer(self: &Rc<Self>, cohort: &Rc<Cohort>) -> Pieces<'a> {
        if self.routes.len() > 1 && self.uses(Optimization::Decomposition) {
            match self.by_parts(cohort) {
                Ok(None) => (),
                answer => {
                    return Box::new(answer.transpose().map(|table| table.map(Piece::Table)).into_iter());
                }
            }
        }
        let tasks = self.tasks(cohort);
        let Some(criteria) = self.criteria_for_best_walks(cohort) else {
            return Box::new(tasks.map(|task| Ok(Piece::Open(task))));
        };
        let has_lengths_only = criteria.is_only_length();
        let (this, rows) = (Rc::clone(self), Rc::clone(cohort));
        let is_left = move |task: &Task| {
            let request = &rows.requests[task.demands[0].request as usize];
            has_lengths_only
                && task.demands.len() <= FEW_ENDS
                && task.demands.iter().all(|demand| demand.far != NO_TERM)
                && this.uses(Optimization::BothEnds)
                && this.suits_lazy_product(
                    request,
                    this.mode_to_keep(request, &task.seed, task.demands.iter().map(|demand| demand.far)),
                )
        };
        let options = Options {
            from_both_ends: self.uses(Optimization::BothEnds) && self.can_search_backward(),
            in_passes: self.uses(Optimization::BitParallel),
        };
        Box::new(BestWalks::new(self, cohort, criteria, options, tasks, Box::new(is_left)))
    }

    /// What the best walks of a cohort are chosen by, if that fast path applies.
    fn criteria_for_best_walks(&self, cohort: &Cohort) -> Option<Criteria> {
        let request = &cohort.requests[0];
        (self.uses(Optimization::LazyRoutes) && !request.is_synchronous && self.wants_one()).then_some(())?;
        let cache = self.cache_from(request.near);
        let is_hop = |step: &PathExpr| matches!(step.kind(), PathExprKind::Hop(_));
        (!cache.has_large_counter() && cache.implicit.borrow().path.dfa.automaton.steps.iter().all(is_hop))
            .then_some(())?;
        // A lazy product gives the nearest ends before it has found the others.
        let far = self.routes[0].ends[1 - request.near];
        let stops_early = self.call.is_limited && far < self.call.columns() && cohort.row[far] == NO_TERM;
        let mode = self.mode_to_keep(request, &Seed::new(cohort.row.clone()), once(NO_TERM));
        (!stops_early || !self.suits_lazy_product(request, mode))
            .then(|| Criteria::new(self, &cohort.requests))?
    }

    /// The chosen routes from one seed to these far ends, and the request that they were found for.
    pub(super) fn search(
        &self,
        request: &Rc<Request>,
        seed: &Seed,
        ends: impl Iterator<Item = Id>,
    ) -> SearchResult<(Rc<Request>, (Candidates, Choices<'a>))> {
        let (mut request, budget) = (Rc::clone(request), &self.budget);
        let mode = self.mode_to_keep(&request, seed, ends);
        if mode != request.mode {
            Rc::make_mut(&mut request).mode = mode;
        }
        budget.renew();
        let found = if request.is_synchronous {
            self.search_synchronous_product(&request, seed, budget)
        } else if self.suits_lazy_product(&request, mode) {
            self.search_lazy_product(&request, seed, self.uses(Optimization::BothEnds), budget)
        } else {
            self.search_full_product(&request, seed, self.uses(Optimization::LazyRoutes), budget)
        };
        Ok((request, found?))
    }

    /// The mode that a search for these far ends has to look after. If the path is one step repeated, a shortest walk
    /// repeats no node, unless it has to come back to its start.
    fn mode_to_keep(&self, request: &Request, seed: &Seed, mut ends: impl Iterator<Item = Id>) -> Mode {
        let (selector, start) = (self.selector(), seed.row[self.routes[0].ends[request.near]]);
        let takes_shortest = selector.count == 1
            && (selector.ranking == Ranking::Length
                || selector.ranking == Ranking::None && !selector.whole_ranks);
        let is_kept = request.mode != Mode::Walk
            && self.uses(Optimization::Decomposition)
            && takes_shortest
            && !request.is_synchronous
            && self.syncs.is_empty()
            && request.clauses.constraints.is_empty()
            && self.routes[0].as_closure().is_some_and(|(length, least)| {
                length == 1
                    && (least == 0 || start != NO_TERM && ends.all(|end| end != NO_TERM && end != start))
            });
        if is_kept { Mode::Walk } else { request.mode }
    }

    /// Whether one search for so many given ends costs less than a search for each.
    pub(super) fn suits_shared_search(&self, request: &Request, ends: usize) -> bool {
        let (selector, is_free) = (self.selector(), request.clauses.constraints.is_empty());
        let least = match () {
            () if !is_free || selector.count > FEW_ROUTES => MANY_ENDS.max(selector.count as usize),
            () if self.suits_lazy_product(request, request.mode) => FEW_ENDS + 1,
            () => 2,
        };
        ends >= least
            && self.uses(Optimization::Condensation)
            && (request.mode == Mode::Walk
                || !selector.whole_ranks
                || is_free && selector.ranking != Ranking::None)
    }

    /// Whether no weight anywhere can change which routes come first, so that the product need not be known
    /// in full.
    fn suits_lazy_product(&self, request: &Request, mode: Mode) -> bool {
        let selector = self.selector();
        let has_sums = request.clauses.formulas.iter().any(|formula| !self.readers.is_only_length(formula));
        self.uses(Optimization::LazyRoutes)
            && !request.is_synchronous
            && mode == Mode::Walk
            && request.clauses.bound_only_lengths()
            && match selector.ranking {
                Ranking::None => !selector.whole_ranks,
                Ranking::Length => !(selector.whole_ranks && has_sums),
                Ranking::Objectives => false,
            }
    }
}
