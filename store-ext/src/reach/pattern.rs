//! A path between two ends, as a relation: given the values of some columns, it lists rows for all of them.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::iter::{empty, from_fn, once};
use std::rc::Rc;

use oxrdf::Term;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::bfs::Search;
use super::compiled_test::TestId;
use super::condensation::{Condensation, DEAD, Goal};
use super::memo::Memo;
use super::nfa::NfaId;
use super::start_nodes::Starts;
use super::{Env, Searcher};
use crate::algo::dag::Walker;
use crate::path::{PathExpr, Slot, SlotSet, Source, TestExpr};
use crate::reach::Optimization;
use crate::storage::{Id, Iter, NO_TERM};

/// A value for each column, or [`NO_TERM`].
pub(crate) type Row = SmallVec<[Id; 4]>;

/// Holds the far end, while a search asks whether it gets there.
const TARGET: Slot = 0;

/// Each solution comes once. A free end ranges over the nodes.
#[derive(Clone)]
pub(crate) struct PathPattern {
    pub rel: PathExpr,
    /// With both ends free, the search runs from the first to the second.
    pub ends: [End; 2],
    /// What fills the registers, from slot 1 up.
    pub registers: Vec<Register>,
    pub counting: Option<Counting>,
    pub columns: usize,
}

#[derive(Clone, PartialEq)]
pub(crate) enum End {
    Constant(Term),
    Column(usize),
    /// Some term, which is not part of the solution. A pattern with such an end has no `Start` or `Result`.
    Unread,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Register {
    Constant(Term),
    /// A parameter. Its column may be empty, and then stays so.
    Input(usize),
    /// The term at the first end.
    Start,
    /// A variable that the path fixes.
    Result(usize),
}

/// Gives the number of solutions in their place: in all, or for each first end that has any.
#[derive(Clone, Copy)]
pub(crate) struct Counting {
    pub column: usize,
    pub for_each_start: bool,
}

impl PathPattern {
    /// The value of a known end, if the path can hold only where that is a node.
    pub fn end_that_must_be_a_node(&self, row: &Row, intern: impl Fn(&Term) -> Id) -> Option<Id> {
        let values = self.ends.iter().map(|end| match end {
            End::Constant(term) => intern(term),
            End::Column(column) => row[*column],
            End::Unread => NO_TERM,
        });
        values.min().filter(|value| *value != NO_TERM && !self.rel.may_hold_off_graph())
    }
}

/// A pattern on one graph.
pub(crate) struct Matcher<'a> {
    searcher: Rc<Searcher<'a>>,
    pattern: PathPattern,
    constant_ends: [Id; 2],
    constant_registers: Env,
    /// The registers that the pattern itself must find values for.
    guessed: SlotSet,
    /// From the first end, and from the second.
    ways: [OnceCell<Way>; 2],
    walker: RefCell<Walker>,
}

/// The path in one direction, and what has been compiled and learnt of it.
struct Way {
    rel: PathExpr,
    automaton: OnceCell<NfaId>,
    leads_anywhere: OnceCell<TestId>,
    leads_to_target: OnceCell<TestId>,
    /// For each result variable: its slot, its column, and the way to its candidates.
    results: Vec<(Slot, usize, NfaId)>,
    split: Option<Split>,
    sharing: Memo<Sharing>,
}

/// A path, cut where it first reads its one result variable. The part before is searched once for all values.
struct Split {
    before: NfaId,
    /// A few steps from there to the values.
    candidates: NfaId,
    after: NfaId,
}

impl Split {
    fn new(searcher: &Searcher<'_>, rel: &PathExpr, slot: Slot) -> Option<Self> {
        let cut = rel.steps().iter().position(|step| step.slots() & 1 << slot != 0)?;
        let [before, after] =
            [&rel.steps()[..cut], &rel.steps()[cut..]].map(|steps| PathExpr::sequence(steps.to_vec()));
        let candidates = after.candidates(slot, 1 << slot).filter(|rel| rel.fixed_length().is_some())?;
        (before.fixed_length() != Some(0)).then_some(())?;
        let [before, candidates, after] = [before, candidates, after].map(|rel| searcher.compile(&rel));
        Some(Self { before, candidates, after })
    }
}

/// Plain searches go on until they take much more work than their rows do. Then the product is condensed.
#[derive(Default)]
struct Sharing {
    wasted_effort: i64,
    searches: u32,
    product: Option<Condensation>,
}

/// About what oxigraph's evaluator takes for a row, in edges.
const ROW_EFFORT: i64 = 16;

impl<'a> Matcher<'a> {
    pub fn new(searcher: Rc<Searcher<'a>>, pattern: PathPattern) -> Rc<Self> {
        let intern = |term: &Term| searcher.graph.backend.intern(term.as_ref());
        let constant_ends = pattern
            .ends
            .each_ref()
            .map(|end| if let End::Constant(term) = end { intern(term) } else { NO_TERM });
        let (mut constant_registers, mut guessed) = (Env::default(), 0);
        for (slot, register) in (1..).zip(&pattern.registers) {
            match register {
                Register::Constant(term) => constant_registers = constant_registers.with(slot, intern(term)),
                Register::Start | Register::Result(_) => guessed |= 1 << slot,
                Register::Input(_) => (),
            }
        }
        let (ways, walker) = Default::default();
        Rc::new(Self { searcher, pattern, constant_ends, constant_registers, guessed, ways, walker })
    }

    fn registers(&self) -> impl Iterator<Item = (Slot, &Register)> {
        (1..).zip(&self.pattern.registers)
    }

    fn start_slot(&self) -> Option<Slot> {
        self.registers().find(|(_, register)| **register == Register::Start).map(|(slot, _)| slot)
    }

    fn way(&self, from: usize) -> &Way {
        self.ways[from].get_or_init(|| {
            let rel = if from == 0 { self.pattern.rel.clone() } else { self.pattern.rel.inverse() };
            let mut unknown = self.guessed & !self.start_slot().map_or(0, |slot| 1 << slot);
            let results = self.registers().filter_map(|(slot, register)| {
                let Register::Result(column) = register else { return None };
                let candidates = rel.candidates(slot, unknown).unwrap_or_else(PathExpr::never);
                unknown &= !(1 << slot);
                Some((slot, *column, self.searcher.compile(&candidates)))
            });
            let (results, sharing): (Vec<_>, _) = (results.collect(), Memo::new(rel.slots()));
            let split = match results[..] {
                [(slot, ..)] if self.searcher.settings.uses(Optimization::Fusion) => {
                    Split::new(&self.searcher, &rel, slot)
                }
                _ => None,
            };
            let (automaton, leads_anywhere, leads_to_target) = Default::default();
            Way { rel, automaton, leads_anywhere, leads_to_target, results, split, sharing }
        })
    }

    fn automaton(&self, from: usize) -> NfaId {
        *self.way(from).automaton.get_or_init(|| self.searcher.compile(&self.way(from).rel))
    }

    fn given(&self, end: usize, row: &Row) -> Option<Id> {
        let value = if let End::Column(column) = self.pattern.ends[end] {
            row[column]
        } else {
            self.constant_ends[end]
        };
        (value != NO_TERM).then_some(value)
    }

    /// The end to search from.
    fn near_end(&self, row: &Row) -> usize {
        let ends = &self.pattern.ends;
        usize::from(match (self.given(0, row), self.given(1, row)) {
            _ if self.start_slot().is_some() => false,
            (None, None) => false,
            // What is learnt about one target serves every row, so the target should be the constant.
            (Some(_), Some(_)) => matches!(ends, [End::Constant(_), End::Column(_)]),
            (start, _) => start.is_none(),
        })
    }

    fn with_end(&self, row: &Row, end: usize, value: Id) -> Row {
        let mut row = Row::from_slice(row);
        if let End::Column(column) = self.pattern.ends[end] {
            row[column] = value;
        }
        row
    }

    fn env(&self, row: &Row) -> Env {
        self.registers().fold(self.constant_registers.clone(), |env, (slot, register)| match register {
            Register::Input(column) => env.with(slot, row[*column]),
            _ => env,
        })
    }

    /// The rows that agree with the values that `row` has.
    pub fn rows(self: &Rc<Self>, row: Row) -> Iter<'a, Row> {
        match self.pattern.counting {
            Some(counting) => self.counts(row, counting),
            None => self.solutions(row),
        }
    }

    fn solutions(self: &Rc<Self>, row: Row) -> Iter<'a, Row> {
        let (near, env, this) = (self.near_end(&row), self.env(&row), Rc::clone(self));
        if let Some(start) = self.given(near, &row) {
            return self.solutions_from(near, start, row, env, false);
        }
        if self.pattern.ends[near] == End::Unread {
            let search = self.searcher.search_from_anywhere(&self.way(near).rel, &env);
            if self.pattern.ends[1 - near] == End::Unread {
                return Box::new(self.searcher.finds_any(search).then_some(row).into_iter());
            }
            return Box::new(self.listed(search, None).map(move |end| this.with_end(&row, 1 - near, end)));
        }
        let starts = self.starts(&row, &env);
        Box::new(starts.flat_map(move |start| {
            this.solutions_from(0, start, this.with_end(&row, 0, start), env.clone(), true)
        }))
    }

    /// The terms to try at a free first end.
    fn starts(self: &Rc<Self>, row: &Row, env: &Env) -> Iter<'a, Id> {
        let rel = self.pattern.rel.relaxed(self.guessed);
        if let Some(end) = self.given(1, row) {
            return self
                .listed(self.searcher.search_from(self.searcher.compile(&rel.inverse()), env, &[end]), None);
        }
        let (searcher, mut starts) =
            (Rc::clone(&self.searcher), Some(Starts::new(&self.searcher, &rel, env)));
        let portions = from_fn(move || {
            let mut portion = Vec::new();
            if !starts.as_mut()?.append_some(&searcher, &mut portion) {
                starts = None;
            }
            Some(portion)
        });
        let searcher = Rc::clone(&self.searcher);
        Box::new(portions.flatten().take_while(move |_| !searcher.halted()))
    }

    /// `one_of_all` says that every other start is tried too.
    fn solutions_from(
        self: &Rc<Self>,
        near: usize,
        start: Id,
        row: Row,
        env: Env,
        one_of_all: bool,
    ) -> Iter<'a, Row> {
        if self.guessed == 0 {
            return self.far_ends(near, start, row, env, one_of_all);
        }
        let env = self.start_slot().map_or_else(|| env.clone(), |slot| env.with(slot, start));
        if let Some(rows) = self.solutions_by_split(near, start, &row, &env) {
            return rows;
        }
        let mut guesses: Iter<'a, (Row, Env)> = Box::new(once((row, env)));
        for &(slot, column, candidates) in &self.way(near).results {
            let searcher = Rc::clone(&self.searcher);
            guesses = Box::new(guesses.flat_map(move |(row, env)| {
                let mut values = Vec::from_iter(Some(row[column]).filter(|given| *given != NO_TERM));
                if values.is_empty() {
                    searcher.append_reached(candidates, &env, start, &mut values);
                }
                values.retain(|value| searcher.can_be_a_result(*value));
                values.into_iter().map(move |value| {
                    let mut row = row.clone();
                    row[column] = value;
                    (row, env.with(slot, value))
                })
            }));
        }
        let this = Rc::clone(self);
        Box::new(guesses.flat_map(move |(row, env)| this.far_ends(near, start, row, env, false)))
    }

    fn solutions_by_split(
        self: &Rc<Self>,
        near: usize,
        start: Id,
        row: &Row,
        env: &Env,
    ) -> Option<Iter<'a, Row>> {
        let (searcher, way, far) = (&self.searcher, self.way(near), 1 - near);
        let (&Split { before, candidates, after }, &(slot, column, _)) =
            way.split.as_ref().zip(way.results.first())?;
        let is_open = |column: usize| row[column] == NO_TERM;
        matches!(self.pattern.ends[far], End::Column(end) if end != column && is_open(end) && is_open(column)).then_some(())?;
        let (mut cuts, mut values, mut by_value) = (Vec::new(), Vec::new(), BTreeMap::<Id, Vec<Id>>::new());
        searcher.append_reached(before, env, start, &mut cuts);
        for cut in cuts.into_iter().take_while(|_| !searcher.halted()) {
            searcher.append_reached(candidates, env, cut, &mut values);
            let values = values.drain(..).filter(|value| searcher.can_be_a_result(*value));
            values.for_each(|value| by_value.entry(value).or_default().push(cut));
        }
        let (this, row, env) = (Rc::clone(self), row.clone(), env.clone());
        Some(Box::new(by_value.into_iter().flat_map(move |(value, cuts)| {
            let (ends, mut row) = (
                this.listed(this.searcher.search_from(after, &env.with(slot, value), &cuts), None),
                row.clone(),
            );
            row[column] = value;
            let this = Rc::clone(&this);
            ends.map(move |end| this.with_end(&row, far, end))
        })))
    }

    fn far_ends(
        self: &Rc<Self>,
        near: usize,
        start: Id,
        row: Row,
        env: Env,
        one_of_all: bool,
    ) -> Iter<'a, Row> {
        let (searcher, way, far) = (&self.searcher, self.way(near), 1 - near);
        let leads = |probe: &OnceCell<TestId>, to: fn() -> TestExpr, env: &Env| {
            searcher.passes(
                *probe.get_or_init(|| searcher.probe_for(&TestExpr::leads(&way.rel.filter(to())))),
                env,
                start,
            )
        };
        let holds = match self.given(far, &row) {
            Some(target) => {
                let is_pair = self.pattern.ends.iter().all(|end| matches!(end, End::Column(_)));
                let known = match () {
                    () if one_of_all && target == start => self.returns(start, &env),
                    () if is_pair => self.is_close(near, [start, target], &env),
                    () => None,
                };
                known.unwrap_or_else(|| {
                    let before = searcher.effort();
                    let holds = leads(
                        &way.leads_to_target,
                        || TestExpr::is(Source::Register(TARGET)),
                        &env.with(TARGET, target),
                    );
                    self.account(near, &env, if is_pair { searcher.effort() - before } else { 0 }, 1);
                    holds
                })
            }
            None if self.pattern.ends[far] == End::Unread => {
                leads(&way.leads_anywhere, || TestExpr::all([]), &env)
            }
            None => {
                let this = Rc::clone(self);
                return Box::new(
                    self.reached(near, start, env).map(move |end| this.with_end(&row, far, end)),
                );
            }
        };
        if holds { Box::new(once(row)) } else { Box::new(empty()) }
    }

    /// Shows `work` the condensed product, unless that cannot be had.
    fn condensed<R>(
        &self,
        near: usize,
        env: &Env,
        always: bool,
        work: impl FnOnce(&mut Condensation) -> Option<R>,
    ) -> Option<R> {
        let automaton = self.automaton(near);
        self.way(near).sharing.with(&self.searcher, env, |sharing| {
            let pays = always || sharing.searches > 1 && sharing.wasted_effort > 1 << 12;
            if sharing.product.is_none() && pays && self.searcher.settings.uses(Optimization::Condensation) {
                let can_share = self.searcher.automaton(automaton).can_share();
                sharing.product = can_share.then(|| Condensation::new(automaton, env, Goal::AllEnds));
            }
            work(sharing.product.as_mut().filter(|product| !product.is_overgrown())?)
        })
    }

    /// Whether the path leads from a start back to it, if the condensed product can tell.
    fn returns(&self, start: Id, env: &Env) -> Option<bool> {
        self.condensed(0, env, true, |product| {
            let from = product.explore(&self.searcher, start, u64::MAX)?;
            let Some(home) = product.component_ending_at(&self.searcher, start) else { return Some(false) };
            let mut returns = false;
            product
                .dag
                .walk(&mut self.walker.borrow_mut(), from, home, |component| returns |= component == home);
            Some(returns)
        })
    }

    /// Whether the path leads from one term to another, if a few components of the condensed product can tell.
    /// That grows only as fast as the searches for single pairs waste effort.
    fn is_close(&self, near: usize, [start, target]: [Id; 2], env: &Env) -> Option<bool> {
        let (searcher, sharing) = (&self.searcher, &self.way(near).sharing);
        let (before, allowance) =
            (searcher.effort(), sharing.with(searcher, env, |sharing| sharing.wasted_effort));
        let verdict = self.condensed(near, env, false, |product| {
            let from = product.explore(searcher, start, before + allowance.max(0) as u64)?;
            product
                .component_ending_at(searcher, target)
                .map_or(Some(false), |home| product.dag.reaches_soon(from, home))
        });
        let spent = (searcher.effort() - before) as i64;
        sharing.with(searcher, env, |sharing| sharing.wasted_effort -= spent);
        verdict
    }

    /// The ends from one start.
    fn reached(self: &Rc<Self>, near: usize, start: Id, env: Env) -> Iter<'a, Id> {
        let shared = self.condensed(near, &env, false, |product| {
            let (from, mut ends) = (product.explore(&self.searcher, start, u64::MAX)?, Vec::new());
            product.dag.walk(&mut self.walker.borrow_mut(), from, DEAD, |component| {
                ends.extend(product.dag.ends(component))
            });
            Some(ends)
        });
        match shared {
            Some(ends) => Box::new(ends.into_iter()),
            None => self
                .listed(self.searcher.search_from(self.automaton(near), &env, &[start]), Some((near, env))),
        }
    }

    /// Notes the effort of a search that shared nothing, and gave so many rows.
    fn account(&self, near: usize, env: &Env, effort: u64, rows: usize) {
        self.way(near).sharing.with(&self.searcher, env, |sharing| {
            sharing.searches = sharing.searches.saturating_add(1);
            sharing.wasted_effort += effort as i64 - ROW_EFFORT * (rows as i64 + 4);
        });
    }

    /// Runs a search as far as its ends are asked for. At its end, its cost goes to the `account` of a way.
    fn listed(self: &Rc<Self>, search: Search<'a>, account: Option<(usize, Env)>) -> Iter<'a, Id> {
        let (this, mut running, mut next, mut effort) = (Rc::clone(self), Some(search), 0, 0);
        Box::new(from_fn(move || {
            let (searcher, search) = (&this.searcher, running.as_mut()?);
            let before = searcher.effort();
            while search.found().len() == next && search.step(searcher) {}
            effort += searcher.effort() - before;
            if let Some(&end) = search.found().members().get(next) {
                next += 1;
                return Some(end);
            }
            searcher.recycle(running.take()?);
            let (near, env) = account.as_ref()?;
            this.account(*near, env, effort, next);
            None
        }))
    }

    fn counts(self: &Rc<Self>, row: Row, Counting { column, for_each_start }: Counting) -> Iter<'a, Row> {
        let (searcher, near, env, ends) =
            (&self.searcher, self.near_end(&row), self.env(&row), &self.pattern.ends);
        let far_is_free = self.guessed == 0
            && ends[0] != ends[1]
            && matches!(ends[1 - near], End::Column(c) if row[c] == NO_TERM);
        let size = |search| searcher.finish(search, |found| found.len() as u64);
        let counts: Vec<(Id, u64)> = match self.given(near, &row) {
            Some(start) if far_is_free && (near == 0 || !for_each_start) => {
                vec![(start, size(searcher.search_from(self.automaton(near), &env, &[start])))]
            }
            None if far_is_free && ends[near] != End::Unread => {
                let starts = Starts::new(searcher, &self.pattern.rel, &env).all(searcher);
                let counts =
                    searcher.count_from_each(&self.pattern.rel, &env, &starts).into_iter().map(u64::from);
                if for_each_start {
                    starts.into_iter().zip(counts).collect()
                } else {
                    vec![(NO_TERM, counts.sum())]
                }
            }
            None if far_is_free && !for_each_start => {
                vec![(NO_TERM, size(searcher.search_from_anywhere(&self.way(near).rel, &env)))]
            }
            _ if for_each_start => {
                let mut counts = FxHashMap::default();
                self.solutions(row.clone())
                    .for_each(|row| *counts.entry(self.given(0, &row).unwrap_or(NO_TERM)).or_insert(0) += 1);
                counts.into_iter().collect()
            }
            _ => vec![(NO_TERM, self.solutions(row.clone()).count() as u64)],
        };
        let this = Rc::clone(self);
        let groups = counts.into_iter().filter(move |(_, count)| *count > 0 || !for_each_start);
        Box::new(groups.map(move |(start, count)| {
            let mut row = if for_each_start { this.with_end(&row, 0, start) } else { row.clone() };
            row[column] = this.searcher.values.integer(count as i64);
            row
        }))
    }
}
