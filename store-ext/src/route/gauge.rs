//! What the measures of a `MATCH` add at each position.

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::rc::Rc;

use oxrdf::Term;
use oxrdf::vocab::rdf;
use rustc_hash::FxHashMap;
use spareval::QueryEvaluationError;

use super::call::{Findings, MatchCall, Registers};
use super::error::MatchError;
use super::form::Form;
use super::product::Cursor;
use super::question::Question;
use crate::path::{Direction, Measure, PathExprKind};
use crate::reach::memo::Memo;
use crate::reach::nfa::NfaId;
use crate::reach::{Env, Row, Searcher};
use crate::route::select::{Budget, Result, Stop};
use crate::storage::sets::NodeMap;
use crate::storage::{Adjacency, Id, NO_TERM};
use crate::value::Number;

/// An index into [`Gauges::numbers`].
pub(super) type NumberId = u32;
/// No value, which counts as 0.
const MISSING: NumberId = 0;
const ONE: NumberId = 1;

enum Gauge<'a> {
    Length(usize),
    Key(Key<'a>),
    Pattern(Vec<usize>, Question<'a, NumberId>),
}

struct Key<'a> {
    route: usize,
    on_edges: bool,
    automaton: NfaId,
    /// If the key is one hop.
    adjacency: Option<Adjacency<'a>>,
    registers: Registers,
    /// Each owner's number, plus one.
    memo: Memo<NodeMap>,
}

pub(super) struct Gauges<'a> {
    searcher: Rc<Searcher<'a>>,
    gauges: Vec<Gauge<'a>>,
    pub numbers: RefCell<Vec<Number>>,
    /// Each term's number, plus one.
    of_terms: RefCell<NodeMap>,
    of_answers: RefCell<FxHashMap<Term, NumberId>>,
    /// Whether an integer, a decimal and a double were met.
    types: Cell<[bool; 3]>,
    findings: Rc<Findings>,
}

impl<'a> Gauges<'a> {
    pub fn new(searcher: &Rc<Searcher<'a>>, call: &MatchCall, findings: &Rc<Findings>) -> Self {
        let gauges = call.pattern.measures.iter().map(|measure| match measure {
            Measure::Length(route) => Gauge::Length(*route),
            Measure::OnNodes(route, key) | Measure::OnEdges(route, key) => {
                let (rel, registers) = call.lower_key(key);
                Gauge::Key(Key {
                    route: *route,
                    on_edges: matches!(measure, Measure::OnEdges(..)),
                    automaton: searcher.compile(&rel),
                    adjacency: if let PathExprKind::Hop(hop) = rel.kind() {
                        searcher.plain_adjacency(hop)
                    } else {
                        None
                    },
                    registers,
                    memo: Memo::new(rel.slots()),
                })
            }
            Measure::OnPositions(read, cursors, pattern) => Gauge::Pattern(
                measure.routes(),
                Question::new(searcher, pattern, cursors, Some(read), |name| call.parameter(name)),
            ),
        });
        Self {
            searcher: Rc::clone(searcher),
            gauges: gauges.collect(),
            numbers: RefCell::new(vec![Number::ZERO, 1.into()]),
            of_terms: RefCell::default(),
            of_answers: RefCell::default(),
            types: Cell::default(),
            findings: Rc::clone(findings),
        }
    }

    pub fn is_only_length(&self, form: &Form) -> bool {
        form.factors.iter().all(|(measure, _)| matches!(self.gauges[*measure], Gauge::Length(_)))
    }

    /// The route whose length is all that a form measures.
    pub fn only_length_of(&self, form: &Form) -> Option<usize> {
        let route = |(measure, _): &(usize, Number)| {
            if let Gauge::Length(route) = self.gauges[*measure] { Some(route) } else { None }
        };
        form.factors.iter().map(route).reduce(|one, other| one.filter(|_| one == other)).flatten()
    }

    /// Whether a sum depends on the direction in which a route is read.
    pub fn reads_positions(&self) -> bool {
        self.gauges.iter().any(|gauge| matches!(gauge, Gauge::Pattern(..)))
    }

    /// Whether two sums with one value may differ in their types.
    pub fn has_mixed_types(&self) -> bool {
        self.types.get().into_iter().filter(|was_met| *was_met).count() > 1
    }

    /// Shows `add` what a measure adds at each of the positions.
    #[inline]
    pub fn measure<'c>(
        &self,
        measure: usize,
        positions: impl Iterator<Item = &'c [Cursor]>,
        row: &Row,
        budget: &Budget,
        mut add: impl FnMut(NumberId),
    ) -> Result<()> {
        let (mut asked, mut found) = (false, false);
        let mut add_value = |number: NumberId| {
            found |= number != MISSING;
            add(number);
        };
        match &self.gauges[measure] {
            Gauge::Length(route) => {
                positions.for_each(|at| add_value(if at[*route].is_step() { ONE } else { MISSING }))
            }
            Gauge::Key(key) => {
                let env = key.registers.env(row, NO_TERM);
                let mut last = (NO_TERM, MISSING);
                for cursor in positions.map(|at| &at[key.route]) {
                    let owner = if key.on_edges { cursor.reifier } else { cursor.node };
                    asked |= if key.on_edges { cursor.is_step() } else { owner != NO_TERM };
                    if owner != last.0 {
                        let known = self.known_value(key, owner);
                        last = (
                            owner,
                            known.map_or_else(|| self.value_at(measure, key, &env, owner, budget), Ok)?,
                        );
                    }
                    add_value(last.1);
                }
            }
            Gauge::Pattern(routes, question) => {
                for at in positions {
                    let Some(node) = routes.iter().map(|route| at[*route].node).find(|node| *node != NO_TERM)
                    else {
                        add_value(MISSING);
                        continue;
                    };
                    asked = true;
                    add_value(question.ask(&self.searcher, at, row, budget, |_, values| {
                        self.the_one(node, &values, |term| self.of_answer(term), Term::clone)
                    })?);
                }
            }
        }
        self.findings.note(measure, asked, found);
        Ok(())
    }

    /// The common case: one hop to one number that was met before.
    #[inline]
    fn known_value(&self, key: &Key<'a>, owner: Id) -> Option<NumberId> {
        let &[value] = key.adjacency.as_ref()?.of(owner) else { return None };
        self.of_terms.borrow().get(value).checked_sub(1).inspect(|_| self.searcher.read(1))
    }

    fn value_at(
        &self,
        measure: usize,
        key: &Key<'a>,
        env: &Env,
        owner: Id,
        budget: &Budget,
    ) -> Result<NumberId> {
        let searcher = &self.searcher;
        if owner == NO_TERM {
            return Ok(MISSING);
        }
        let the_one = |values: &[Id]| {
            self.the_one(
                owner,
                values,
                |term| self.of_term(*term),
                |term| searcher.graph.backend.decode(*term),
            )
        };
        let number = match &key.adjacency {
            Some(adjacency) => {
                let values = adjacency.of(owner);
                searcher.read(values.len());
                the_one(values)?
            }
            None => key.memo.with(searcher, env, |known| {
                if known.get(owner) == 0 {
                    budget.check()?;
                    known.set(owner, 1 + self.with_values(key, env, owner, the_one)?);
                }
                Ok(known.get(owner) - 1)
            })?,
        };
        if key.on_edges && number == MISSING {
            self.look_at_parallel_edges(measure, key, env, owner);
        }
        Ok(number)
    }

    fn with_values<R>(&self, key: &Key<'a>, env: &Env, owner: Id, work: impl FnOnce(&[Id]) -> R) -> R {
        self.searcher.with_buffer(|values| {
            self.searcher.append_reached(key.automaton, env, owner, values);
            work(values)
        })
    }

    /// Two annotations of one triple are two edges, and the one without the value is free.
    #[cold]
    fn look_at_parallel_edges(&self, measure: usize, key: &Key<'a>, env: &Env, reifier: Id) {
        let graph = &self.searcher.graph;
        let reifies = graph.backend.intern(rdf::REIFIES.into());
        let has_value = |other: &Id| self.with_values(key, env, *other, |values| !values.is_empty());
        let is_uneven =
            |triple: &&Id| graph.adjacency(reifies, Direction::Backward).of(**triple).iter().any(has_value);
        self.findings.note_uneven(measure, || {
            graph
                .adjacency(reifies, Direction::Forward)
                .of(reifier)
                .iter()
                .find(is_uneven)
                .map(|triple| graph.backend.decode(*triple))
        });
    }

    fn add_number(&self, number: Number) -> Option<NumberId> {
        let (mut numbers, mut types) = (self.numbers.borrow_mut(), self.types.get());
        types[if let Number::Exact { is_decimal, .. } = number { is_decimal.into() } else { 2 }] = true;
        self.types.set(types);
        numbers.push(Some(number).filter(|number| number.is_finite())?);
        Some(numbers.len() as NumberId - 1)
    }

    #[inline]
    fn of_term(&self, term: Id) -> Option<NumberId> {
        let mut known = self.of_terms.borrow_mut();
        known.get(term).checked_sub(1).or_else(|| {
            let quickly = self.searcher.graph.backend.integer(term).map(Number::from);
            let number = self.add_number(quickly.or_else(|| Number::of(self.searcher.values.of(term)))?)?;
            known.set(term, number + 1);
            Some(number)
        })
    }

    fn of_answer(&self, term: &Term) -> Option<NumberId> {
        let mut known = self.of_answers.borrow_mut();
        known.get(term).copied().or_else(|| {
            self.add_number(Number::of(&term.clone().into())?)
                .inspect(|number| _ = known.insert(term.clone(), *number))
        })
    }

    /// The number of values that must all be the same.
    #[inline]
    fn the_one<T>(
        &self,
        owner: Id,
        values: &[T],
        number: impl Fn(&T) -> Option<NumberId>,
        term: impl Fn(&T) -> Term,
    ) -> Result<NumberId> {
        let owner = || self.searcher.graph.backend.decode(owner);
        let mut first = MISSING;
        for value in values {
            let number = number(value)
                .ok_or_else(|| self.fail(MatchError::NotANumber { owner: owner(), value: term(value) }))?;
            let same = |numbers: &[Number]| {
                numbers[first as usize].order(numbers[number as usize]) == Some(Ordering::Equal)
            };
            if first == MISSING {
                first = number;
            } else if !same(&self.numbers.borrow()) {
                return Err(self.fail(MatchError::SeveralValues {
                    owner: owner(),
                    values: [&values[0], value].map(&term),
                }));
            }
        }
        Ok(first)
    }

    /// Whether any of the positions has a value for a sum. It fails on none.
    pub fn has_value<'c>(
        &self,
        measure: usize,
        mut positions: impl Iterator<Item = &'c [Cursor]>,
        row: &Row,
    ) -> bool {
        let Gauge::Key(key) = &self.gauges[measure] else { return false };
        let env = key.registers.env(row, NO_TERM);
        positions.any(|at| {
            let owner = if key.on_edges { at[key.route].reifier } else { at[key.route].node };
            owner != NO_TERM && self.with_values(key, &env, owner, |values| !values.is_empty())
        })
    }

    #[cold]
    pub fn fail(&self, error: MatchError) -> Stop {
        self.searcher.graph.control().fail(QueryEvaluationError::Unexpected(Box::new(error)));
        Stop::Halted
    }
}
