//! [`CompiledRoute`]: one route of a `MATCH`, with the automata and products that its searches share.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use super::call::{MatchCall, Registers};
use super::counter_automaton::SMALL_COUNTER;
use super::product::{ImplicitProduct, Product};
use super::shortest_walks::AnyStep;
use super::strategy::with_length_bound;
use crate::path::{PathExpr, RoutePattern, Terminal, TestExpr};
use crate::reach::{Matcher, Searcher};

/// Past so many states or vertices, what earlier searches have built is dropped before the next.
const KEPT_BETWEEN_SEARCHES: usize = 1 << 22;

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
        let (paths, registers) = call.lower_route(route, searcher.graph.control());
        let has_constant = route.ends.iter().any(|end| matches!(end, Terminal::Constant(_)));
        let paths = paths.map(|path| if has_constant { path } else { path.on_nodes() });
        let [pairs, routes] =
            paths.map(|path| PathExpr::check(TestExpr::all(call.start_filter.clone())).then(path));
        let (length_bounded, (matchers, caches)) = (with_length_bound(searcher, &routes), Default::default());
        Self { pairs, routes, length_bounded, registers, ends, matchers, caches }
    }

    /// The cache for a search of this route alone, from the end with the index `near`. The search must keep
    /// the bound of `length_bounded` itself.
    pub fn cache_from(&self, searcher: &Rc<Searcher<'a>>, near: usize) -> Rc<ProductCache<'a>> {
        let path = &self.length_bounded.0;
        self.cache(searcher, near, || if near == 0 { path.clone() } else { path.inverse() })
    }

    /// The cache for the path as it was written, from its first end.
    pub fn exact_cache(&self, searcher: &Rc<Searcher<'a>>) -> Rc<ProductCache<'a>> {
        self.cache(searcher, 2, || self.routes.clone())
    }

    fn cache(
        &self,
        searcher: &Rc<Searcher<'a>>,
        index: usize,
        path: impl FnOnce() -> PathExpr,
    ) -> Rc<ProductCache<'a>> {
        let cache = self.caches[index].take().filter(|cache| cache.is_small()).unwrap_or_else(|| {
            let (shared, any_step) = Default::default();
            let implicit = Rc::new(RefCell::new(ImplicitProduct::new(searcher, &path())));
            Rc::new(ProductCache { implicit, shared, any_step })
        });
        self.caches[index].replace(Some(Rc::clone(&cache)));
        cache
    }
}

impl ProductCache<'_> {
    fn is_small(&self) -> bool {
        let products = self.shared.iter().filter_map(OnceCell::get);
        let vertices: usize = products.map(|product| product.borrow().graph.vertex_count()).sum();
        vertices + 32 * self.implicit.borrow().dfa.size() < KEPT_BETWEEN_SEARCHES
    }

    /// Whether a counter is so large that the automaton can have very many states.
    pub fn has_large_counter(&self) -> bool {
        self.implicit.borrow().dfa.automaton.largest_counter > SMALL_COUNTER
    }
}
