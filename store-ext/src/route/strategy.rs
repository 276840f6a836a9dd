//! Which method answers a `MATCH`. No other file of this folder reads the [`Optimization`] switches.
//!
//! The first method that applies is taken. *Plain* means one route, in the mode `WALK`, with no `SYNC`, and
//! with no `HAVING` but an upper bound on its length.
//!
//! | method | applies to | switch |
//! |---|---|---|
//! | [multi-source BFS](super::many_starts) | plain; both ends are free variables; one shortest walk a group, of which only the length is read | `bit-parallel` |
//! | [a shared search](super::shared_search) | plain; the few best by objectives; both ends are given, one as in the row before | `condensation` |
//! | [Dijkstra on the implicit product](super::least_sums) | plain, with no bound on the length; one best walk by one sum, and the route is not read | `lazy-routes` |
//! | [the synchronous product](super::synchronous) | several routes, `SYNC`, a route that is given, or one blank node at both ends | |
//! | [BFS on a lazy product](super::shortest_walks) | plain; any k walks or the k shortest | `lazy-routes` |
//! | [the full product](super::product) | all else | |
//!
//! The synchronous and the full product are handed to [`select`](mod@super::select). That picks an algorithm
//! by the signs of the weights, which are known only then, and has no switches.
//!
//! Three more switches tune a method: `join-order` lets a search start from the last end, `both-ends` makes
//! the BFS between two given ends bidirectional, and `unrolling` turns a counter's upper bound into one on
//! the length.

use std::iter::once;
use std::rc::Rc;

use super::RouteMatcher;
use super::request::Request;
use super::rows::{Candidates, RowBuilder};
use super::seeds::Seed;
use super::select::{Budget, Choices, SearchResult};
use crate::path::{Aim, Measure, Mode, PathExpr, Ranking};
use crate::reach::{Cells, Optimization, Register, Row, Searcher};
use crate::storage::{Iter, NO_TERM};

/// With more routes than this for each end, a search toward one end is far smaller than a shared one.
const FEW_ROUTES: u64 = 4;

/// The path to search, and the greatest length of its routes. A bound on the length takes no states of the
/// automaton.
pub(super) fn with_length_bound(searcher: &Searcher<'_>, path: &PathExpr) -> (PathExpr, u64) {
    let bounded = path.with_length_for_counter().filter(|_| searcher.settings.uses(Optimization::Unrolling));
    bounded.unwrap_or_else(|| (path.clone(), u64::MAX))
}

impl<'a> RouteMatcher<'a> {
    /// The rows for one incoming row.
    pub(super) fn answer(
        self: &Rc<Self>,
        request: Rc<Request>,
        row: Row,
        budget: Budget,
    ) -> Iter<'a, SearchResult<Cells<'a>>> {
        let by_multi_source_bfs = self.suits_multi_source_bfs(&request, &row);
        let (this, seeds) = (Rc::clone(self), self.seeds(row, request.near));
        if by_multi_source_bfs {
            return self.by_multi_source_bfs(request, seeds, budget);
        }
        Box::new(seeds.flat_map(move |seed| {
            this.answer_seed(&request, seed, &budget).unwrap_or_else(|stop| Box::new(once(Err(stop))))
        }))
    }

    /// The rows from one start. The first two methods may still decline, once they see the rows or the
    /// weights.
    fn answer_seed(
        self: &Rc<Self>,
        request: &Rc<Request>,
        seed: Seed,
        budget: &Budget,
    ) -> SearchResult<Iter<'a, SearchResult<Cells<'a>>>> {
        budget.renew();
        if self.suits_shared_search(request, &seed)
            && let Some(rows) = self.by_shared_search(request, &seed, budget)?
        {
            return Ok(rows);
        }
        if self.suits_least_sums(request)
            && let Some(rows) = self.by_least_sums(request, &seed, budget)?
        {
            return Ok(rows);
        }
        let (candidates, choices) = self.search(request, seed, budget)?;
        Ok(RowBuilder::new(Rc::clone(self), Rc::clone(request), candidates, budget.clone()).of(choices))
    }

    /// The chosen routes from one start, by one of the methods that build a candidate graph.
    pub(super) fn search(
        &self,
        request: &Request,
        seed: Seed,
        budget: &Budget,
    ) -> SearchResult<(Candidates, Choices<'a>)> {
        if request.is_synchronous {
            self.search_synchronous_product(request, &seed, budget)
        } else if self.suits_lazy_product(request) {
            self.search_lazy_product(request, &seed, self.uses(Optimization::BothEnds), budget)
        } else {
            self.search_full_product(request, &seed, budget)
        }
    }

    /// Whether the routes need the synchronous product, and if not, the index of the end to search from.
    pub(super) fn choose_product(&self, row: &Row, has_given_route: bool) -> (bool, usize) {
        // A given end takes one search, and so do all the nodes of a blank one at once. A variable takes one
        // a node.
        const GIVEN: u8 = 0;
        const BLANK: u8 = 1;
        const FREE: u8 = 2;
        let ends = self.routes[0].ends;
        let [start, end] = ends.map(|column| match row[column] {
            NO_TERM if column >= self.call.columns() => BLANK,
            NO_TERM => FREE,
            _ => GIVEN,
        });
        let is_synchronous = self.routes.len() > 1
            || !self.syncs.is_empty()
            || has_given_route
            || ends[0] == ends[1] && start == BLANK;
        (is_synchronous, usize::from(end < start && !is_synchronous && self.can_search_backward()))
    }

    /// Whether one route on its own may be searched from its last end.
    pub(super) fn can_search_backward(&self) -> bool {
        self.uses(Optimization::JoinOrder)
            && !self.routes[0].registers.0.contains(&Register::Start)
            && !self.readers.reads_positions()
    }

    fn uses(&self, optimization: Optimization) -> bool {
        self.searcher.settings.uses(optimization)
    }

    /// Whether it is one route that may be any walk of its path, up to some length.
    fn is_plain(&self, request: &Request) -> bool {
        !request.is_synchronous
            && self.call.pattern.routes[0].mode == Mode::Walk
            && request.clauses.constraints.is_empty()
    }

    /// Whether each group gives one plain walk, of which only the ends and the sums are read. A large counter
    /// rules that out, since the methods for it run until the automaton has no new states.
    fn reads_only_totals(&self, request: &Request) -> bool {
        let selector = self.selector();
        self.is_plain(request)
            && selector.count == 1
            && !selector.whole_ranks
            && self.route_columns[0].is_none()
            && !self.routes[0].cache_from(&self.searcher, request.near).has_large_counter()
    }

    /// Whether the searches of a row differ only in their starts, and give nothing but lengths.
    fn suits_multi_source_bfs(&self, request: &Request, row: &Row) -> bool {
        let route = &self.routes[0];
        self.uses(Optimization::BitParallel)
            && route.ends.iter().all(|end| row[*end] == NO_TERM && *end < self.call.columns())
            && route.ends[0] != route.ends[1]
            && route.registers.0.iter().all(|register| matches!(register, Register::Input(_)))
            && self.reads_only_totals(request)
            && self.call.pattern.objectives().next().is_none()
            && request.clauses.formulas.iter().all(|formula| self.readers.is_only_length(formula))
    }

    /// Whether both ends are given, and a search for all far ends would cost about as much as one for this.
    fn suits_shared_search(&self, request: &Request, seed: &Seed) -> bool {
        let (ends, selector) = (self.routes[0].ends, self.selector());
        self.uses(Optimization::Condensation)
            && selector.ranking == Ranking::Objectives
            && selector.count <= FEW_ROUTES
            && self.is_plain(request)
            && ends[0] != ends[1]
            && ends.iter().all(|end| seed.row[*end] != NO_TERM)
    }

    /// Whether there is one measure, and the one objective is least where that is.
    fn suits_least_sums(&self, request: &Request) -> bool {
        let pattern = &self.call.pattern;
        let rises_with_the_sum = |(number, aim): (usize, Aim)| {
            let formula = &request.clauses.formulas[number];
            aim == Aim::Minimize
                && formula.constant.is_finite()
                && matches!(formula.factors[..], [(_, factor)] if factor.to_f64() > 0.0)
        };
        self.uses(Optimization::LazyRoutes)
            && matches!(
                pattern.measures[..],
                [Measure::Length(_) | Measure::OnNodes(..) | Measure::OnEdges(..)]
            )
            && pattern.objectives().map(rises_with_the_sum).eq([true])
            && request.clauses.most_steps[0] == u64::MAX
            && self.reads_only_totals(request)
    }

    /// Whether no weight anywhere can change which routes come first, so that the product need not be known
    /// in full.
    fn suits_lazy_product(&self, request: &Request) -> bool {
        let selector = self.selector();
        let has_sums = request.clauses.formulas.iter().any(|formula| !self.readers.is_only_length(formula));
        self.uses(Optimization::LazyRoutes)
            && self.is_plain(request)
            && match selector.ranking {
                Ranking::None => !selector.whole_ranks,
                Ranking::Length => !(selector.whole_ranks && has_sums),
                Ranking::Objectives => false,
            }
    }
}
