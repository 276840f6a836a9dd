//! The synchronous product: several routes as one [`CandidateGraph`].
//!
//! Each route has its own [`Product`], which is one component of this. Routes that a clause reads side by
//! side move in step, and the others one after the other. A vertex holds a vertex of each component, a state
//! of each `SYNC` clause's automaton, and what each route's mode has used up. So every path from the source
//! to a goal keeps them all.
//!
//! This is the most general method, and its size can be exponential. It also serves one route that is given,
//! or whose two ends are one blank node.

use std::cell::RefCell;
use std::rc::Rc;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::RouteMatcher;
use super::compiled::CompiledRoute;
use super::cursor::{RouteCursor, unique_key};
use super::lazy_dfa::{DfaStateId, LazyDfa};
use super::product::{Goals, Product};
use super::request::Request;
use super::rows::{Candidates, Groups};
use super::seeds::Seed;
use super::select::{
    Budget, CandidateGraph, Choices, GroupId, Position, SILENT, SearchResult, explore, select,
};
use super::step_pattern::StepPattern;
use crate::algo::digraph::{NONE, Vertex};
use crate::path::Mode;
use crate::reach::{Env, Row, Searcher};
use crate::storage::{Id, NO_TERM};

/// A `SYNC` clause, compiled: the routes that it reads, and an automaton whose letters are its `STEP`
/// patterns.
pub(super) struct SyncClause<'a> {
    pub routes: Vec<usize>,
    pub letters: RefCell<LazyDfa>,
    pub patterns: Vec<StepPattern<'a, bool>>,
}

/// One route of the product.
struct ProductComponent<'s, 'a> {
    product: Product<'a>,
    mode: Mode,
    /// The routes of one phase move in step, once those of all lower phases have ended.
    phase: usize,
    /// If its steps are counted, longer routes are not followed.
    most_steps: Option<u64>,
    /// Its only candidate, if it has one.
    given: Option<&'s [RouteCursor]>,
    /// The column that its last node fills or must agree with, if there is one.
    end: Option<usize>,
}

/// How far one route has come.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct ComponentState {
    /// Its vertex in its own product, or [`NONE`] once it has ended.
    vertex: Vertex,
    /// The steps so far, if they are counted.
    steps: u32,
    /// What its mode has used up: the first key, and then the others sorted, so that their order makes no new
    /// states.
    used_keys: Vec<[Id; 4]>,
    /// Whether a `SIMPLE` route is back at its start, and so must end.
    has_closed: bool,
}

/// A vertex of the product. Between source and goal it has the state of each route and of each `SYNC` clause,
/// and a row with the ends that are known so far.
#[derive(PartialEq, Eq, Hash)]
enum ProductState {
    Source,
    On { routes: SmallVec<[ComponentState; 2]>, letters: SmallVec<[DfaStateId; 2]>, ends: Row },
    Goal(GroupId),
}

/// What it takes to build one product.
struct SynchronousBuilder<'s, 'a> {
    searcher: &'s Searcher<'a>,
    components: Vec<ProductComponent<'s, 'a>>,
    syncs: &'s [SyncClause<'a>],
    /// The parameters, and all that is the same in every group.
    row: &'s Row,
    /// The columns from this one up hold blank nodes, which make no difference to a group.
    first_blank: usize,
    budget: &'s Budget,
}

/// A product that has been built.
struct SynchronousProduct {
    graph: CandidateGraph,
    /// For each position, the cursor of each route.
    cursors: Vec<RouteCursor>,
    /// The row of each group.
    groups: Vec<Row>,
}

impl<'a> RouteMatcher<'a> {
    /// Builds the synchronous product that a seed leads to, and selects from that.
    pub(super) fn search_synchronous_product(
        &self,
        request: &Request,
        seed: &Seed,
        budget: &Budget,
    ) -> SearchResult<(Candidates, Choices<'a>)> {
        let phases = self.call.pattern.parties();
        let components = self.routes.iter().enumerate().map(|(number, route)| {
            let far = route.ends[1];
            let goals = Some(seed.row[far]).filter(|end| *end != NO_TERM).map_or(Goals::Merged, Goals::Only);
            let (cache, mode) = (route.exact_cache(&self.searcher), self.call.pattern.routes[number].mode);
            // Where a state tells the length anyway, counting the steps adds no vertices.
            let tells_length = mode != Mode::Walk || cache.has_large_counter();
            ProductComponent {
                product: Product::new(&cache.implicit, goals),
                mode,
                most_steps: Some(request.clauses.most_steps[number])
                    .filter(|most| tells_length && *most < u64::MAX),
                given: request.given[number].as_deref(),
                phase: phases[number],
                end: Some(far).filter(|far| *far < self.call.columns() || self.mentions(*far) > 1),
            }
        });
        let start_of = |row: &Row, route: &CompiledRoute<'a>| {
            (row[route.ends[0]], route.registers.env(row, row[route.ends[0]]))
        };
        let starts = seed
            .starts
            .iter()
            .map(|row| (row.clone(), self.routes.iter().map(|route| start_of(row, route)).collect()));
        let builder = SynchronousBuilder {
            searcher: &self.searcher,
            components: components.collect(),
            syncs: &self.syncs,
            row: &seed.row,
            first_blank: self.call.columns(),
            budget,
        };
        let product = builder.build(&starts.collect::<Vec<_>>())?;
        let mut problem = self.problem(request, &product.cursors, &seed.row, budget)?;
        let returned: Vec<_> = self.call.pattern.routes.iter().map(|route| route.name.is_some()).collect();
        if returned.contains(&false) && (problem.count > 1 || problem.whole_ranks) {
            problem.projection = Some(product.projection(&returned).into());
        }
        let candidates = Candidates {
            cursors: Rc::new(product.cursors.into()),
            first: 0,
            groups: Groups::Listed(product.groups),
        };
        Ok((candidates, select(product.graph, problem, budget)?))
    }
}

impl<'a> SynchronousBuilder<'_, 'a> {
    /// Each of the `starts` is a row in which the blank starts have values, with each route's start and
    /// registers.
    fn build(mut self, starts: &[(Row, Vec<(Id, Env)>)]) -> SearchResult<SynchronousProduct> {
        let width = self.components.len();
        let (mut cursors, mut groups) =
            (vec![RouteCursor::NOTHING; width], IndexSet::<Row, FxBuildHasher>::default());
        let graph = explore(ProductState::Source, self.budget, |state, next| {
            let mut add = |position: &[RouteCursor], state: ProductState| {
                next.push(((cursors.len() / width) as Position, state));
                cursors.extend_from_slice(position);
            };
            match state {
                ProductState::Goal(group) => return Ok(Some(*group)),
                ProductState::Source => {
                    for (row, starts) in starts {
                        let position: Vec<_> =
                            starts.iter().map(|(next, _)| RouteCursor::start(*next)).collect();
                        self.start_state(row, starts, &position)?
                            .into_iter()
                            .for_each(|state| add(&position, state));
                    }
                }
                ProductState::On { routes, ends, .. } if routes.iter().all(|route| route.vertex == NONE) => {
                    let group = groups.insert_full(Row::from_slice(&ends[..self.first_blank])).0;
                    next.push((SILENT, ProductState::Goal(group as GroupId)));
                }
                ProductState::On { routes, letters, ends } => {
                    self.advance(routes, letters, ends, &mut add)?
                }
            }
            Ok(None)
        })?;
        Ok(SynchronousProduct { graph, cursors, groups: groups.into_iter().collect() })
    }

    /// The state in which all routes are at their starts, unless one cannot start there.
    fn start_state(
        &mut self,
        row: &Row,
        starts: &[(Id, Env)],
        position: &[RouteCursor],
    ) -> SearchResult<Option<ProductState>> {
        let (mut routes, mut ends) = (SmallVec::new(), self.row.clone());
        for ((component, (node, env)), cursor) in self.components.iter_mut().zip(starts).zip(position) {
            let Some(vertex) = component.product.start(*node, env, self.row, self.budget)? else {
                return Ok(None);
            };
            routes.push(ComponentState {
                vertex,
                used_keys: Vec::from_iter(unique_key(component.mode, cursor)),
                ..ComponentState::default()
            });
            component.end.into_iter().for_each(|column| ends[column] = row[column]);
        }
        let letters = self.syncs.iter().map(|sync| {
            let mut letters = sync.letters.borrow_mut();
            let kernel = letters.start(&Env::default());
            letters.enter(self.searcher, kernel, NO_TERM, self.budget)
        });
        let letters = letters.collect::<SearchResult<SmallVec<_>>>()?;
        Ok((!letters.contains(&NONE)).then_some(ProductState::On { routes, letters, ends }))
    }

    /// The positions that one route can take next, each with the state after it.
    fn options(
        &mut self,
        number: usize,
        from: &ComponentState,
    ) -> SearchResult<Vec<(RouteCursor, ComponentState)>> {
        let ended = || ComponentState { vertex: NONE, ..ComponentState::default() };

        let component = &mut self.components[number];
        component.product.expand(from.vertex, self.budget)?;
        let cursors = component.product.cursors.borrow();
        let edges = component.product.graph.edges(from.vertex);
        self.budget.spend(edges.len() * from.used_keys.len() / 4)?;
        let options = edges.iter().filter_map(|edge| {
            let cursor = cursors[edge.id as usize];
            component
                .given
                .is_none_or(|given| given.get(from.steps as usize) == Some(&cursor))
                .then_some(())?;
            if !cursor.is_step() {
                return Some((cursor, ended()));
            }
            let steps = from.steps + u32::from(component.given.is_some() || component.most_steps.is_some());
            component.most_steps.is_none_or(|most| u64::from(steps) <= most).then_some(())?;
            let mut next = ComponentState { vertex: edge.target, steps, ..from.clone() };
            if let Some(key) = unique_key(component.mode, &cursor) {
                next.has_closed = component.mode == Mode::Simple && from.used_keys.first() == Some(&key);
                (!from.has_closed && (next.has_closed || !from.used_keys.contains(&key))).then_some(())?;

                next.used_keys.push(key);
                next.used_keys[1..].sort_unstable();
            }
            Some((cursor, next))
        });
        Ok(options.collect())
    }

    /// Calls `add` for each combination of next positions that the ends and the `SYNC` clauses allow.
    fn advance(
        &mut self,
        routes: &[ComponentState],
        letters: &[DfaStateId],
        ends: &Row,
        add: &mut impl FnMut(&[RouteCursor], ProductState),
    ) -> SearchResult<()> {
        let moving = self
            .components
            .iter()
            .zip(routes)
            .filter(|(_, route)| route.vertex != NONE)
            .map(|(component, _)| component.phase)
            .min();
        let options = routes.iter().enumerate().map(|(number, from)| {
            let moves = from.vertex != NONE && Some(self.components[number].phase) == moving;
            if moves { self.options(number, from) } else { Ok(vec![(RouteCursor::NOTHING, from.clone())]) }
        });
        let options = options.collect::<SearchResult<Vec<_>>>()?;
        let (mut picks, mut position) = (vec![0; options.len()], Vec::new());
        while options.iter().all(|options| !options.is_empty()) {
            self.budget.spend(1)?;
            let picked = || picks.iter().zip(&options).map(|(pick, options)| &options[*pick]);
            position.clear();
            position.extend(picked().map(|(cursor, _)| *cursor));
            if let Some(ends) = self.ends_after(ends, &position)
                && let Some(letters) = self.letters_after(letters, &position)?
            {
                add(
                    &position,
                    ProductState::On {
                        routes: picked().map(|(_, next)| next.clone()).collect(),
                        letters,
                        ends,
                    },
                );
            }
            let Some(route) = (0..picks.len()).find(|route| picks[*route] + 1 < options[*route].len()) else {
                break;
            };
            picks[..route].fill(0);
            picks[route] += 1;
        }
        Ok(())
    }

    /// Puts in the last nodes of the routes that end at a position. `None` if one contradicts the row.
    fn ends_after(&self, ends: &Row, position: &[RouteCursor]) -> Option<Row> {
        let mut ends = ends.clone();
        for (component, cursor) in self.components.iter().zip(position) {
            if let Some(column) = component.end.filter(|_| cursor.node != NO_TERM && !cursor.is_step()) {
                [NO_TERM, cursor.node]
                    .contains(&std::mem::replace(&mut ends[column], cursor.node))
                    .then_some(())?;
            }
        }
        Some(ends)
    }

    /// The state of each `SYNC` clause after a position, or `None` if one rejects it. A clause whose routes
    /// have ended has the state [`NONE`].
    fn letters_after(
        &self,
        letters: &[DfaStateId],
        position: &[RouteCursor],
    ) -> SearchResult<Option<SmallVec<[DfaStateId; 2]>>> {
        let mut after = SmallVec::from_slice(letters);
        let is_read =
            |sync: &SyncClause<'a>| sync.routes.iter().any(|route| position[*route].node != NO_TERM);
        for (sync, dfa_state) in self.syncs.iter().zip(&mut after).filter(|(sync, _)| is_read(sync)) {
            let (mut letters, mut kernels) = (sync.letters.borrow_mut(), SmallVec::new());
            for transition in &letters.states[*dfa_state as usize].transitions {
                let pattern = &sync.patterns[letters.letter(transition)];
                if pattern.evaluate(self.searcher, position, self.row, self.budget, |holds, _| Ok(holds))? {
                    kernels.push(transition.kernel);
                }
            }
            let kernel = letters.union(kernels);
            *dfa_state = letters.enter(self.searcher, kernel, NO_TERM, self.budget)?;
            let Some(state) = letters.states.get(*dfa_state as usize) else { return Ok(None) };
            match (sync.routes.iter().any(|route| position[*route].is_step()), state.accepts) {
                (true, _) => (),
                (false, true) => *dfa_state = NONE,
                (false, false) => return Ok(None),
            }
        }
        Ok(Some(after))
    }
}

impl SynchronousProduct {
    /// For each position, the first that is the same in the routes that are `returned`.
    fn projection(&self, returned: &[bool]) -> Vec<Position> {
        let mut first = FxHashMap::<Vec<RouteCursor>, Position>::default();
        let visible = |position: &[RouteCursor]| {
            position.iter().zip(returned).filter(|(_, shown)| **shown).map(|(cursor, _)| *cursor).collect()
        };
        (0..)
            .zip(self.cursors.chunks(returned.len()))
            .map(|(number, position)| *first.entry(visible(position)).or_insert(number))
            .collect()
    }
}
