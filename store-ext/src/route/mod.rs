//! `MATCH`: from its routes to a net of candidates, and from the chosen ones to rows.
//!
//! [`seeds`] lists the starts and the values of result variables. Each gets one search, which answers for all
//! far ends. [`select`](select) does the choosing.

mod call;
mod error;
mod form;
mod gauge;
mod joint;
mod lightest;
mod moves;
mod nearest;
mod passes;
mod problem;
mod product;
mod question;
mod rows;
mod scale;
mod seeds;
mod select;
mod shortcuts;
mod spread;
mod subsets;
mod unnest;
mod weigh;

use std::cell::{OnceCell, RefCell};
use std::iter::{empty, once};
use std::rc::Rc;

use call::Registers;
pub(crate) use call::{Findings, MatchCall, Repeats};
pub use error::MatchError;
use gauge::Gauges;
use joint::{Joint, Reading, Strand};
use nearest::{Alphabet, Nearest};
use problem::Terms;
use product::{Cursor, Cursors, Goals, Product, Walker};
use question::Question;
use rows::{Candidates, Groups, Rows};
use seeds::Seed;
use subsets::Subsets;

use crate::path::{Mode, PathExpr, Ranking, Terminal, TestExpr};
use crate::reach::Optimization;
use crate::reach::{Cell, Cells, Matcher, Register, Row, Searcher};
use crate::storage::{Id, Iter, NO_TERM};
use select::{Budget, Choices, Result, Stop, select};

/// Past so many states or vertices, what earlier searches have built is dropped before the next.
const KEPT_BETWEEN_SEARCHES: usize = 1 << 22;
/// With a counter above this, a search cannot wait for the automaton to run out.
const FEW_ROUNDS: u64 = 8;

/// A `MATCH` on one graph.
pub(crate) struct RouteMatcher<'a> {
    searcher: Rc<Searcher<'a>>,
    call: MatchCall,
    routes: Vec<Compiled<'a>>,
    readings: Vec<Reading<'a>>,
    gauges: Gauges<'a>,
    findings: Rc<Findings>,
    /// The values that are known before any row. After the columns of the call come those of the other ends.
    template: Row,
    /// The column of each route and of each formula, if that is read.
    route_columns: Vec<Option<usize>>,
    formula_columns: Vec<Option<usize>>,
    /// The routes that were counted so far.
    counted: std::cell::Cell<u64>,
    spread: RefCell<spread::Spread>,
}

struct Compiled<'a> {
    pairs: PathExpr,
    routes: PathExpr,
    /// The same routes, with a bound on their length in the place of a counter's, if that can be had.
    loosened: (PathExpr, u64),
    registers: Registers,
    ends: [usize; 2],
    /// From the first end and from the second, each with the far end read and not.
    matchers: [[OnceCell<Rc<Matcher<'a>>>; 2]; 2],
    /// The loosened path from the first end and from the second, and the path itself.
    ways: [RefCell<Option<Rc<Way<'a>>>>; 3],
}

struct Way<'a> {
    walker: Rc<RefCell<Walker<'a>>>,
    /// With a goal for each end, and with one for all.
    shared: [OnceCell<Rc<RefCell<Product<'a>>>>; 2],
    alphabet: OnceCell<Option<Alphabet>>,
}

/// What holds for all the searches of one incoming row.
#[derive(Clone)]
struct Request {
    terms: Terms,
    /// For each route, its only candidate if an earlier pattern has bound it.
    given: Vec<Option<Vec<Cursor>>>,
    is_joint: bool,
    /// The end to search from.
    near: usize,
    /// Whether the search is also for groups that no row may ask for.
    is_shared: bool,
}

impl<'a> RouteMatcher<'a> {
    pub fn new(searcher: Rc<Searcher<'a>>, call: MatchCall, findings: Rc<Findings>) -> Rc<Self> {
        let intern = |term: &oxrdf::Term| searcher.graph.backend.intern(term.as_ref());
        let (mut template, mut others) = (Row::from_elem(NO_TERM, call.columns()), Vec::new());
        call.presets.iter().for_each(|(column, term)| template[*column] = intern(term));
        let routes = call.pattern.routes.iter().map(|route| {
            let ends = route.ends.each_ref().map(|end| {
                let column = end.variable().and_then(|name| call.output(name));
                column
                    .or_else(|| Some(call.columns() + others.iter().position(|other| *other == end)?))
                    .unwrap_or_else(|| {
                        others.push(end);
                        template.push(if let Terminal::Constant(term) = end {
                            intern(term)
                        } else {
                            NO_TERM
                        });
                        template.len() - 1
                    })
            });
            let (rels, registers) = call.lower_route(route);
            let has_constant = route.ends.iter().any(|end| matches!(end, Terminal::Constant(_)));
            let rels = rels.map(|rel| if has_constant { rel } else { rel.on_nodes() });
            let [pairs, routes] =
                rels.map(|rel| PathExpr::check(TestExpr::all(call.start_filter.clone())).then(rel));
            let loosened =
                routes.with_length_for_counter().filter(|_| searcher.settings.uses(Optimization::Unrolling));
            let (matchers, ways) = Default::default();
            Compiled {
                pairs,
                loosened: loosened.unwrap_or((routes.clone(), u64::MAX)),
                routes,
                registers,
                ends,
                matchers,
                ways,
            }
        });
        let routes = routes.collect();
        let readings = call.pattern.syncs.iter().map(|sync| {
            let question =
                |pattern| Question::new(&searcher, pattern, &sync.cursors, None, |name| call.parameter(name));
            Reading {
                routes: sync.cursors.iter().map(|(route, _)| *route).collect(),
                letters: RefCell::new(Subsets::new(&searcher, &sync.letters)),
                patterns: sync.patterns.iter().map(question).collect(),
            }
        });
        let (readings, gauges) = (readings.collect(), Gauges::new(&searcher, &call, &findings));
        let column = |name: &Option<oxrdf::Variable>| {
            call.output(name.as_ref()?).filter(|column| call.is_read[*column])
        };
        let route_columns = call.pattern.routes.iter().map(|route| column(&route.name)).collect();
        let formula_columns = call.pattern.formulas.iter().map(|formula| column(&formula.name)).collect();
        Rc::new(Self {
            route_columns,
            formula_columns,
            searcher,
            call,
            routes,
            readings,
            gauges,
            findings,
            template,
            counted: Default::default(),
            spread: RefCell::default(),
        })
    }

    /// The rows whose ends and result variables agree with `input`.
    pub fn rows(self: &Rc<Self>, input: &[Cell<'a>]) -> Iter<'a, Cells<'a>> {
        let mut row = self.template.clone();
        row.iter_mut()
            .zip(input)
            .filter(|(known, _)| **known == NO_TERM)
            .for_each(|(known, cell)| *known = cell.id());
        let request = match self.request(&mut row) {
            Ok(Some(request)) => Rc::new(request),
            Ok(None) => return Box::new(empty()),
            Err(stop) => {
                self.fail(stop, None);
                return Box::new(empty());
            }
        };
        let budget =
            Budget::new(self.searcher.settings.work_budget(), self.searcher.graph.backend.control().clone());
        let (this, asked) = (Rc::clone(self), Rc::clone(&request));
        let rows = if self.can_share_passes(&request, &row) {
            self.in_passes(asked, self.seeds(row, request.near), budget)
        } else {
            let rows_of = move |seed| {
                this.rows_of(&asked, seed, &budget).unwrap_or_else(|stop| Box::new(once(Err(stop))))
            };
            Box::new(self.seeds(row, request.near).flat_map(rows_of))
        };
        let this = Rc::clone(self);
        Box::new(rows.map_while(move |row| row.map_err(|stop| this.fail(stop, Some(&request))).ok()))
    }

    fn rows_of(
        self: &Rc<Self>,
        request: &Rc<Request>,
        seed: Seed,
        budget: &Budget,
    ) -> Result<Iter<'a, Result<Cells<'a>>>> {
        budget.renew();
        if let Some(rows) = self.rows_from_a_shared_search(request, &seed, budget)? {
            return Ok(rows);
        }
        if let Some(rows) = self.by_least_sums(request, &seed, budget)? {
            return Ok(rows);
        }
        let (candidates, choices) = self.search(request, seed, budget)?;
        Ok(Rows::new(Rc::clone(self), Rc::clone(request), candidates, budget.clone()).of(choices))
    }

    /// `None` if the row's values leave no candidates. The ends of a given route are put into the row.
    fn request(&self, row: &mut Row) -> Result<Option<Request>> {
        let mut given = Vec::new();
        for (route, Compiled { ends, .. }) in self.routes.iter().enumerate() {
            let value = self.call.route_parameter(route).map(|column| row[column]);
            given.push(match value.filter(|value| *value != NO_TERM) {
                None => None,
                Some(value) => {
                    let Some(cursors) = self.searcher.read_route(&Cell::Term(value)) else { return Ok(None) };
                    for (column, end) in ends.iter().zip([cursors[0].node, cursors[cursors.len() - 1].node]) {
                        if ![NO_TERM, end].contains(&std::mem::replace(&mut row[*column], end)) {
                            return Ok(None);
                        }
                    }
                    Some(cursors)
                }
            });
        }
        let ends = self.routes[0].ends;
        // A search from a given end is one search, as is one from all blank starts at once.
        let [start, end] = ends.map(|column| {
            if row[column] != NO_TERM {
                0
            } else if column >= self.call.columns() {
                1
            } else {
                2
            }
        });
        let is_joint = self.routes.len() > 1
            || !self.readings.is_empty()
            || given[0].is_some()
            || ends[0] == ends[1] && start == 1;
        let near = usize::from(end < start && !is_joint && self.can_turn());
        Ok(self.terms(row, is_joint)?.map(|terms| Request { terms, given, is_joint, near, is_shared: false }))
    }

    /// Whether one route on its own may be searched from its last end.
    fn can_turn(&self) -> bool {
        self.searcher.settings.uses(Optimization::JoinOrder)
            && !self.routes[0].registers.0.contains(&Register::Start)
            && !self.gauges.reads_positions()
    }

    fn way(&self, route: usize, number: usize) -> Rc<Way<'a>> {
        let Compiled { ways, loosened, routes, .. } = &self.routes[route];
        let is_small = |way: &Rc<Way<'a>>| {
            let vertices =
                way.shared.iter().filter_map(OnceCell::get).map(|product| product.borrow().net.vertices());
            vertices.sum::<usize>() + 32 * way.walker.borrow().subsets.size() < KEPT_BETWEEN_SEARCHES
        };
        let way = ways[number].take().filter(is_small).unwrap_or_else(|| {
            let rel = match number {
                0 => loosened.0.clone(),
                1 => loosened.0.inverse(),
                _ => routes.clone(),
            };
            let (shared, alphabet) = Default::default();
            Rc::new(Way {
                walker: Rc::new(RefCell::new(Walker::new(&self.searcher, &rel))),
                shared,
                alphabet,
            })
        });
        ways[number].replace(Some(Rc::clone(&way)));
        way
    }

    fn search(&self, request: &Request, seed: Seed, budget: &Budget) -> Result<(Candidates, Choices<'a>)> {
        if request.is_joint {
            return self.search_jointly(request, seed, budget);
        }
        let (Compiled { ends, registers, .. }, way) = (&self.routes[0], self.way(0, request.near));
        let (near, far) = (ends[request.near], ends[1 - request.near]);
        let goals = match seed.row[far] {
            NO_TERM if far < self.call.columns() => Goals::Each,
            NO_TERM => Goals::Merged,
            end => Goals::Only(end),
        };
        let (env, starts) =
            (registers.env(&seed.row, seed.row[near]), seed.starts.iter().map(|row| row[near]));
        let candidates = |cursors: &Cursors, first: usize| Candidates {
            cursors: Rc::clone(cursors),
            first,
            groups: Groups::ByEnd(seed.row.clone(), (goals == Goals::Each).then_some(far)),
        };
        if self.needs_only_lengths(&request.terms) {
            let merged = goals == Goals::Merged;
            let new =
                || Rc::new(RefCell::new(Product::new(&way.walker, if merged { goals } else { Goals::Each })));
            let product = Rc::clone(way.shared[usize::from(merged)].get_or_init(new));
            let candidates = candidates(&product.borrow().cursors, product.borrow().net.size());
            let source = product.borrow_mut().source(starts, &env, budget)?;
            let search = Nearest {
                product,
                goals,
                most_steps: request.terms.most_steps[0],
                surroundings: None,
                budget: budget.clone(),
            };
            return Ok((candidates, self.nearest(search, source, &way, &seed, request.near)));
        }
        let mut product = Product::new(&way.walker, goals);
        product.source(starts, &env, budget)?;
        product.expand_all(request.terms.most_steps[0], budget)?;
        let problem = self.problem(request, &product.cursors.borrow(), &seed.row, budget)?;
        Ok((candidates(&product.cursors, 0), select(product.net, problem, budget)?))
    }

    /// Whether no weight anywhere can change which routes come first, so that the product need not be known.
    fn needs_only_lengths(&self, terms: &Terms) -> bool {
        let selector = self.selector();
        let has_sums = terms.formulas.iter().any(|form| !self.gauges.is_only_length(form));
        self.searcher.settings.uses(Optimization::LazyRoutes)
            && self.call.pattern.routes[0].mode == Mode::Walk
            && terms.constraints.is_empty()
            && match selector.ranking {
                Ranking::None => !selector.whole_ranks,
                Ranking::Length => !(selector.whole_ranks && has_sums),
                Ranking::Objectives => false,
            }
    }

    fn nearest(
        &self,
        mut search: Nearest<'a>,
        source: u32,
        way: &Way<'a>,
        seed: &Seed,
        near: usize,
    ) -> Choices<'a> {
        let (searcher, selector, moves) =
            (&self.searcher, self.selector(), &way.walker.borrow().subsets.moves);
        let start = seed.row[self.routes[0].ends[near]];
        let mut method = "breadth-first search";
        if let (Goals::Only(end), true) =
            (search.goals, start != NO_TERM && searcher.settings.uses(Optimization::BothEnds))
            && let Some(alphabet) = way.alphabet.get_or_init(|| Alphabet::new(searcher, moves.steps.iter()))
        {
            let Some(surroundings) = alphabet.surroundings(searcher, [start, end]) else {
                return Box::new(empty());
            };
            (search.surroundings, method) = (Some(surroundings), "breadth-first search from both ends");
        }
        search.budget.answered_by(method);
        let groups = match search.goals {
            goals if moves.most_rounds > FEW_ROUNDS => self.count_groups(seed, near, goals),
            Goals::Each => usize::MAX,
            Goals::Only(_) | Goals::Merged => 1,
        };
        Box::new(
            search
                .select(source, selector.count, selector.whole_ranks)
                .take(groups.saturating_mul(selector.count as usize)),
        )
    }

    fn search_jointly(
        &self,
        request: &Request,
        seed: Seed,
        budget: &Budget,
    ) -> Result<(Candidates, Choices<'a>)> {
        let parties = self.call.pattern.parties();
        let strands = self.routes.iter().enumerate().map(|(number, Compiled { ends: [_, far], .. })| {
            let goals = Some(seed.row[*far]).filter(|end| *end != NO_TERM).map_or(Goals::Merged, Goals::Only);
            let (way, mode) = (self.way(number, 2), self.call.pattern.routes[number].mode);
            // Where a state tells the length anyway, counting the steps adds no vertices.
            let tells_length =
                mode != Mode::Walk || way.walker.borrow().subsets.moves.most_rounds > FEW_ROUNDS;
            Strand {
                product: Product::new(&way.walker, goals),
                mode,
                most_steps: Some(request.terms.most_steps[number])
                    .filter(|most| tells_length && *most < u64::MAX),
                given: request.given[number].as_deref(),
                party: parties[number],
                end: Some(*far).filter(|far| *far < self.call.columns() || self.mentions(*far) > 1),
            }
        });
        let start_of = |row: &Row, route: &Compiled<'a>| -> (Id, _) {
            (row[route.ends[0]], route.registers.env(row, row[route.ends[0]]))
        };
        let starts = seed
            .starts
            .iter()
            .map(|row| (row.clone(), self.routes.iter().map(|route| start_of(row, route)).collect()));
        let (searcher, readings, first_blank) = (&*self.searcher, &self.readings[..], self.call.columns());
        let woven =
            Joint { searcher, strands: strands.collect(), readings, row: &seed.row, first_blank, budget }
                .weave(&starts.collect::<Vec<_>>())?;
        let mut problem = self.problem(request, &woven.cursors, &seed.row, budget)?;
        let returned: Vec<_> = self.call.pattern.routes.iter().map(|route| route.name.is_some()).collect();
        if returned.contains(&false) && (problem.count > 1 || problem.whole_ranks) {
            problem.appearances = Some(woven.appearances(&returned).into());
        }
        let candidates = Candidates {
            cursors: Rc::new(woven.cursors.into()),
            first: 0,
            groups: Groups::Listed(woven.groups),
        };
        Ok((candidates, select(woven.net, problem, budget)?))
    }

    fn fail(&self, stop: Stop, request: Option<&Request>) {
        let cause = || self.hard_parts(request.map(|request| &request.terms));
        self.gauges.fail(match stop {
            Stop::Halted => return drop(self.findings.interrupted.replace(cause())),
            Stop::InfinitelyMany => MatchError::InfinitelyMany,
            Stop::Overflow => MatchError::Overflow,
            Stop::OverBudget => MatchError::OverBudget {
                budget: self.searcher.settings.work_budget(),
                cause: cause().unwrap_or_else(|| "the number of routes that it selects".to_owned()),
            },
        });
    }
}
