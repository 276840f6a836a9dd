//! A path between two ends, as a relation: given the values of some columns, it lists rows for all of them.
//!
//! This is the general method, for any pattern and any row. It picks the end to search from, finds the values of the
//! result variables, and then lists or checks the far end. `closures.rs` does the usual cases for a batch of rows.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::iter::{empty, from_fn, once};
use std::rc::Rc;

use oxrdf::Term;
use smallvec::SmallVec;
use spareval::QueryEvaluationError;

use super::compiled_test::TestId;
use super::memo::Memo;
use super::nfa::NfaId;
use super::sharing::{Listing, Sharing};
use super::start_nodes::Starts;
use super::{Env, Searcher, strategy};
use crate::algo::dag::Walker;
use crate::path::{PathExpr, Slot, SlotSet, Source, TestExpr};
use crate::storage::{Id, Iter, NO_TERM};

/// A value for each column, or [`NO_TERM`].
pub(crate) type Row = SmallVec<[Id; 4]>;

/// Holds the far end, while a search asks whether it gets there.
const TARGET: Slot = 0;

/// Each solution comes once. A free end ranges over the nodes.
#[derive(Clone)]
pub(crate) struct PathPattern {
    pub path: PathExpr,
    /// With both ends free, the search runs from the first to the second.
    pub ends: [End; 2],
    /// What fills the registers, from slot 1 up.
    pub registers: Vec<Register>,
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

/// A pattern on one graph.
pub(crate) struct Matcher<'a> {
    pub(super) searcher: Rc<Searcher<'a>>,
    pub(super) pattern: PathPattern,
    constant_ends: [Id; 2],
    pub(super) constant_registers: Env,
    /// The registers that the pattern itself must find values for.
    guessed: SlotSet,
    /// From the first end, and from the second.
    ways: [OnceCell<OneWay>; 2],
    pub(super) walker: RefCell<Walker>,
}

/// The path in one direction, and what has been compiled and learnt of it.
pub(super) struct OneWay {
    path: PathExpr,
    nfa: OnceCell<NfaId>,
    leads_anywhere: OnceCell<TestId>,
    leads_to_target: OnceCell<TestId>,
    /// For each result variable: its slot, its column, and the way to its candidates.
    results: Vec<(Slot, usize, NfaId)>,
    split: Option<Split>,
    pub(super) sharing: Memo<Sharing>,
}

/// A path, cut where it first reads its one result variable. The part before is searched once for all values.
struct Split {
    before: NfaId,
    /// A few steps from there to the values.
    candidates: NfaId,
    after: NfaId,
}

impl Split {
    fn new(searcher: &Searcher<'_>, path: &PathExpr, slot: Slot) -> Option<Self> {
        let cut = path.steps().iter().position(|step| step.slots() & 1 << slot != 0)?;
        let [before, after] =
            [&path.steps()[..cut], &path.steps()[cut..]].map(|steps| PathExpr::sequence(steps.to_vec()));
        let candidates = after.candidates(slot, 1 << slot).filter(|path| path.fixed_length().is_some())?;
        (before.fixed_length() != Some(0)).then_some(())?;
        let [before, candidates, after] = [before, candidates, after].map(|path| searcher.compile(&path));
        Some(Self { before, candidates, after })
    }
}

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

    pub(super) fn way(&self, from: usize) -> &OneWay {
        self.ways[from].get_or_init(|| {
            let path = if from == 0 { self.pattern.path.clone() } else { self.pattern.path.inverse() };
            let mut unknown = self.guessed & !self.start_slot().map_or(0, |slot| 1 << slot);
            let results = self.registers().filter_map(|(slot, register)| {
                let Register::Result(column) = register else { return None };
                // The parser lets a variable be a result only if the path fixes it.
                let candidates = path.candidates(slot, unknown).unwrap_or_else(|| {
                    let cause = "a result variable of a path has no way to its values";
                    self.searcher.graph.control().fail(QueryEvaluationError::Unexpected(cause.into()));
                    PathExpr::never()
                });
                unknown &= !(1 << slot);
                Some((slot, *column, self.searcher.compile(&candidates)))
            });
            let (results, sharing): (Vec<_>, _) = (results.collect(), Memo::new(path.slots()));
            let split = match results[..] {
                [(slot, ..)] if strategy::splits(&self.searcher.settings) => {
                    Split::new(&self.searcher, &path, slot)
                }
                _ => None,
            };
            let (nfa, leads_anywhere, leads_to_target) = Default::default();
            OneWay { path, nfa, leads_anywhere, leads_to_target, results, split, sharing }
        })
    }

    pub(super) fn nfa(&self, from: usize) -> NfaId {
        *self.way(from).nfa.get_or_init(|| self.searcher.compile(&self.way(from).path))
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
        let (near, env, this) = (self.near_end(&row), self.env(&row), Rc::clone(self));
        if let Some(start) = self.given(near, &row) {
            return self.solutions_from(near, start, row, env, false);
        }
        if self.pattern.ends[near] == End::Unread {
            let search = self.searcher.search_from_anywhere(&self.way(near).path, &env);
            if self.pattern.ends[1 - near] == End::Unread {
                return Box::new(self.searcher.finds_any(search).then_some(row).into_iter());
            }
            return Box::new(self.listed(search).map(move |end| this.with_end(&row, 1 - near, end)));
        }
        let starts = self.starts(&row, &env);
        Box::new(starts.flat_map(move |start| {
            this.solutions_from(0, start, this.with_end(&row, 0, start), env.clone(), true)
        }))
    }

    /// The terms to try at a free first end.
    fn starts(self: &Rc<Self>, row: &Row, env: &Env) -> Iter<'a, Id> {
        let path = self.pattern.path.relaxed(self.guessed);
        if let Some(end) = self.given(1, row) {
            return self.listed(self.searcher.search_from(
                self.searcher.compile(&path.inverse()),
                env,
                &[end],
            ));
        }
        let (searcher, mut starts) =
            (Rc::clone(&self.searcher), Some(Starts::new(&self.searcher, &path, env)));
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
            let (ends, mut row) =
                (this.listed(this.searcher.search_from(after, &env.with(slot, value), &cuts)), row.clone());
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
        let far = 1 - near;
        let holds = match self.given(far, &row) {
            Some(target) if one_of_all && target == start => {
                self.returns(start, &env).unwrap_or_else(|| self.connects(near, [start, target], &env))
            }
            Some(target) => self.connects(near, [start, target], &env),
            None if self.pattern.ends[far] == End::Unread => {
                self.searcher.passes(self.leads_anywhere(near), &env, start)
            }
            None => {
                let (this, mut ends) = (Rc::clone(self), Vec::new());
                let ends = if self.append_shared_ends(near, start, &env, u64::MAX, &mut ends) {
                    Box::new(ends.into_iter())
                } else {
                    self.listed(self.list_from(near, start, env))
                };
                return Box::new(ends.map(move |end| this.with_end(&row, far, end)));
            }
        };
        if holds { Box::new(once(row)) } else { Box::new(empty()) }
    }

    /// The test that the path leads somewhere from this end.
    pub(super) fn leads_anywhere(&self, near: usize) -> TestId {
        let way = self.way(near);
        *way.leads_anywhere.get_or_init(|| self.searcher.compile_test(&TestExpr::leads(&way.path)))
    }

    /// Whether the path leads from a start to a target.
    pub(super) fn connects(&self, near: usize, [start, target]: [Id; 2], env: &Env) -> bool {
        let (searcher, way) = (&self.searcher, self.way(near));
        let is_pair = self.pattern.ends.iter().all(|end| matches!(end, End::Column(_)));
        is_pair.then(|| self.is_close(near, [start, target], env)).flatten().unwrap_or_else(|| {
            let (before, is_target) = (searcher.effort(), || TestExpr::is(Source::Register(TARGET)));
            let test = way
                .leads_to_target
                .get_or_init(|| searcher.compile_test(&TestExpr::leads(&way.path.filter(is_target()))));
            let holds = searcher.passes(*test, &env.with(TARGET, target), start);
            self.account(near, env, if is_pair { searcher.effort() - before } else { 0 }, 1);
            holds
        })
    }

    /// The ends of a search, found as they are asked for.
    fn listed(self: &Rc<Self>, listing: impl Into<Listing<'a>>) -> Iter<'a, Id> {
        let (this, mut listing) = (Rc::clone(self), listing.into());
        Box::new(from_fn(move || listing.next_ends(&this, 1).first().copied()))
    }

    /// The number of rows that agree with `row`. With `for_each_start`, it gives the first ends that may have any,
    /// and the number for each.
    pub fn count(self: &Rc<Self>, row: Row, for_each_start: bool) -> (Vec<Id>, Vec<u64>) {
        let (searcher, near, env, ends) =
            (&self.searcher, self.near_end(&row), self.env(&row), &self.pattern.ends);
        let far_is_free = self.guessed == 0
            && ends[0] != ends[1]
            && matches!(ends[1 - near], End::Column(c) if row[c] == NO_TERM);
        let size = |search| searcher.finish(search, |found| found.len() as u64);
        let total = match self.given(near, &row) {
            None if far_is_free && ends[near] != End::Unread => {
                let starts = Starts::new(searcher, &self.pattern.path, &env).all(searcher);
                let counts =
                    searcher.count_from_each(&self.pattern.path, &env, &starts).into_iter().map(u64::from);
                if for_each_start {
                    return (starts, counts.collect());
                }
                counts.sum()
            }
            _ if for_each_start => {
                let mut counts = BTreeMap::new();
                self.rows(row)
                    .for_each(|row| *counts.entry(self.given(0, &row).unwrap_or(NO_TERM)).or_insert(0) += 1);
                return counts.into_iter().unzip();
            }
            Some(start) if far_is_free => size(searcher.search_from(self.nfa(near), &env, &[start])),
            None if far_is_free => size(searcher.search_from_anywhere(&self.way(near).path, &env)),
            _ => self.rows(row).count() as u64,
        };
        (Vec::new(), vec![total])
    }
}
