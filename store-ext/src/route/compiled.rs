//! [`CompiledRoute`]: one route of a `MATCH`, with the automata and products that its searches share.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use super::RouteMatcher;
use super::call::{MatchCall, Registers};
use super::counter_automaton::SMALL_COUNTER;
use super::implicit::ImplicitProduct;
use super::lone_sync::LoneSync;
use super::path_steps::PathSteps;
use super::product::Product;
use super::shortest_walks::AnyStep;
use super::strategy::with_length_bound;
use crate::path::{PathExpr, PathExprKind, RoutePattern, Terminal};
use crate::reach::{Matcher, Searcher};

/// Past so many states or vertices, what earlier searches have built is dropped before the next.
pub(super) const KEPT_BETWEEN_SEARCHES: usize = 1 << 22;

/// A route pattern, lowered. All that is derived from it is built on first use.
pub(super) struct CompiledRoute<'a> {
    /// The path as a relation between its ends, from which the seeds come.
    pub pairs: PathExpr,
    /// The path in a form whose hops and jumps are the steps of its routes.
    routes: PathExpr,
    /// The same routes, as a path with one counter's upper bound dropped and a greatest length in its place.
    /// Where that cannot be had, the path itself and `u64::MAX`.
    pub length_bounded: (PathExpr, u64),
    pub registers: Registers,
    has_constant_end: bool,
    /// The columns of its two ends.
    pub ends: [usize; 2],
    /// The searches for `pairs`: from the first end and from the second, each with the far end unread and
    /// read.
    pub matchers: [[OnceCell<Rc<Matcher<'a>>>; 2]; 2],
    /// For `length_bounded` from the first end and from the second, and for `routes`.
    caches: [RefCell<Option<Rc<ProductCache<'a>>>>; 3],
}

/// What the searches along one path in one direction have built so far.
pub(super) struct ProductCache<'a> {
    pub implicit: Rc<RefCell<ImplicitProduct<'a>>>,
    /// The products of the searches for shortest walks: with a goal for each far end, and with one for all.
    pub shared: [OnceCell<Rc<RefCell<Product<'a>>>>; 2],
    pub any_step: OnceCell<Option<AnyStep>>,
}

impl<'a> CompiledRoute<'a> {
    pub fn new(searcher: &Searcher<'a>, call: &MatchCall, route: &RoutePattern, ends: [usize; 2]) -> Self {
        let ([pairs, routes], registers) = call.lower_route(route, searcher.graph.control());
        let has_constant_end = route.ends.iter().any(|end| matches!(end, Terminal::Constant(_)));
        let pairs = if has_constant_end { pairs } else { pairs.on_nodes() };
        let (length_bounded, (matchers, caches)) = (with_length_bound(searcher, &routes), Default::default());
        Self { pairs, routes, length_bounded, registers, has_constant_end, ends, matchers, caches }
    }

    /// If `length_bounded` is `P*` or `P+`, and all routes of `P` are equally long: that length, and the least number
    /// of rounds.
    pub fn as_closure(&self) -> Option<(u64, u64)> {
        let PathExprKind::Repeat(body, low @ (0 | 1), None) = self.length_bounded.0.kind() else {
            return None;
        };
        Some((body.fixed_length()?, *low))
    }

    /// The cache for the path as it was written, from its first end, with no regard to any `SYNC`.
    pub fn exact_cache(&self, searcher: &Rc<Searcher<'a>>) -> Rc<ProductCache<'a>> {
        let path = || PathSteps::new(searcher, &self.routes, true);
        self.cache(2, || ImplicitProduct {
            path: path(),
            sync: None,
            starts_at_nodes: !self.has_constant_end,
        })
    }

    fn cache(&self, index: usize, implicit: impl FnOnce() -> ImplicitProduct<'a>) -> Rc<ProductCache<'a>> {
        let cache = self.caches[index].take().filter(|cache| cache.is_small()).unwrap_or_else(|| {
            let (shared, any_step) = Default::default();
            Rc::new(ProductCache { implicit: Rc::new(RefCell::new(implicit())), shared, any_step })
        });
        self.caches[index].replace(Some(Rc::clone(&cache)));
        cache
    }
}

impl<'a> RouteMatcher<'a> {
    /// The product for a search of the only route, from the end with the index `near`. The search must keep the bound
    /// of [`length_bounded`](CompiledRoute::length_bounded) itself.
    pub(super) fn implicit_product(&self, near: usize, tells_reifiers: bool) -> ImplicitProduct<'a> {
        let (route, has_sync) = (&self.routes[0], !self.call.pattern.syncs.is_empty());
        let path = if near == 0 { route.length_bounded.0.clone() } else { route.length_bounded.0.inverse() };
        ImplicitProduct {
            path: PathSteps::new(&self.searcher, &path, tells_reifiers || has_sync),
            sync: has_sync.then(|| LoneSync::new(&self.searcher, &self.call, near == 1).into()),
            starts_at_nodes: !route.has_constant_end,
        }
    }

    /// The cache for such searches.
    pub(super) fn cache_from(&self, near: usize) -> Rc<ProductCache<'a>> {
        self.routes[0].cache(near, || self.implicit_product(near, true))
    }
}

impl ProductCache<'_> {
    fn is_small(&self) -> bool {
        let products = self.shared.iter().filter_map(OnceCell::get);
        let vertices: usize = products.map(|product| product.borrow().graph.vertex_count()).sum();
        vertices + self.implicit.borrow().size() < KEPT_BETWEEN_SEARCHES
    }

    /// Whether a counter is so large that the automaton can have very many states.
    pub fn has_large_counter(&self) -> bool {
        self.implicit.borrow().path.dfa.automaton.largest_counter > SMALL_COUNTER
    }
}
