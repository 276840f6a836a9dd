//! What the measures of a `MATCH` add at each position. A measure is a `LENGTH`, a `SUM`, a `MAX` or a `MIN`.
//!
//! Each number is parsed once and then goes by its index, since a search reads the same few values very
//! often. A node or a reifier with no value adds 0. One with several different values, or with one that is no
//! number, fails the query.

use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
use std::rc::Rc;

use oxrdf::Term;
use rustc_hash::FxHashMap;

use super::call::{Findings, MatchCall, Registers};
use super::cursor::RouteCursor;
use super::error::MatchError;
use super::linear_expression::LinearExpression;
use super::select::{Budget, SearchResult, Stop};
use super::step_pattern::StepPattern;
use crate::algo::sets::NodeMap;
use crate::path::{Aggregate, Direction, Measure, PathExprKind};
use crate::reach::memo::Memo;
use crate::reach::nfa::NfaId;
use crate::reach::{Env, Row, Searcher};
use crate::storage::{Adjacency, Id, NO_TERM};
use crate::value::Number;

/// An index into [`MeasureReaders::numbers`].
pub(super) type NumberId = u32;
/// No value.
const MISSING: NumberId = 0;
const ONE: NumberId = 1;

/// How one measure is read.
enum MeasureReader<'a> {
    /// 1 for each step of the route with this index.
    Length(usize),
    /// The value that a path leads to from each node, or from the reifier of each step.
    Key(KeyReader<'a>),
    /// The value that a pattern gives at the positions of these routes: `SUM(… FOR …)`.
    Pattern(Vec<usize>, StepPattern<'a, NumberId>),
}

/// Reads the key of a `SUM` at its *owner*, which is a node or a reifier.
struct KeyReader<'a> {
    route: usize,
    on_edges: bool,
    nfa: NfaId,
    /// The data's edges for the key, if it is one plain hop.
    adjacency: Option<Adjacency<'a>>,
    /// The predicate that all its values are objects of, if there is one.
    last_hop: Option<Id>,
    registers: Registers,
    /// For any other key, each owner's [`NumberId`] plus one.
    memo: Memo<NodeMap>,
}

/// A reader for each measure, and the numbers that they have met.
pub(super) struct MeasureReaders<'a> {
    searcher: Rc<Searcher<'a>>,
    readers: Vec<MeasureReader<'a>>,
    aggregates: Vec<Aggregate>,
    numbers: RefCell<Vec<Number>>,
    /// Each term's [`NumberId`], plus one.
    of_terms: RefCell<NodeMap>,
    /// The same for the values that patterns give, which need not be in the data.
    of_answers: RefCell<FxHashMap<Term, NumberId>>,
    /// Whether an integer, a decimal and a double were met.
    types: Cell<[bool; 3]>,
    findings: Rc<Findings>,
    /// The cause of the last [`Stop::BadValue`]. It fails the query only if the search cannot do without that value.
    pub error: RefCell<Option<MatchError>>,
}

impl<'a> MeasureReaders<'a> {
    pub fn new(searcher: &Rc<Searcher<'a>>, call: &MatchCall, findings: &Rc<Findings>) -> Self {
        let readers = call.pattern.measures.iter().map(|measure| match measure {
            Measure::Length(route) => MeasureReader::Length(*route),
            Measure::OnNodes(route, key, _) | Measure::OnEdges(route, key, _) => {
                let (path, registers) = call.lower_key(key, searcher.graph.control());
                MeasureReader::Key(KeyReader {
                    route: *route,
                    on_edges: matches!(measure, Measure::OnEdges(..)),
                    nfa: searcher.compile(&path),
                    adjacency: if let PathExprKind::Hop(hop) = path.kind() {
                        searcher.plain_adjacency(hop)
                    } else {
                        None
                    },
                    last_hop: path
                        .steps()
                        .iter()
                        .rfind(|step| !matches!(step.kind(), PathExprKind::Check(_)))
                        .and_then(|step| {
                            let PathExprKind::Hop(hop) = step.kind() else { return None };
                            searcher.plain_predicate(hop).filter(|_| hop.direction == Direction::Forward)
                        }),
                    registers,
                    memo: Memo::new(path.slots()),
                })
            }
            Measure::OnPositions(read, cursors, pattern) => MeasureReader::Pattern(
                measure.routes(),
                StepPattern::new(searcher, pattern, cursors, Some(read), |name| call.parameter(name)),
            ),
        });
        Self {
            searcher: Rc::clone(searcher),
            readers: readers.collect(),
            aggregates: call.pattern.measures.iter().map(Measure::aggregate).collect(),
            error: RefCell::default(),
            numbers: RefCell::new(vec![Number::ZERO, 1.into()]),
            of_terms: RefCell::default(),
            of_answers: RefCell::default(),
            types: Cell::default(),
            findings: Rc::clone(findings),
        }
    }

    /// The value of a measure on a route that has no values. For a `MAX` or a `MIN` it is infinite.
    pub fn neutral(&self, measure: usize) -> Number {
        match self.aggregates[measure] {
            Aggregate::Sum => Number::ZERO,
            Aggregate::Max => Number::Double(f64::NEG_INFINITY, 0.0),
            Aggregate::Min => Number::Double(f64::INFINITY, 0.0),
        }
    }

    /// What a measure has met at a position.
    #[inline]
    pub fn number(&self, measure: usize, number: NumberId) -> Number {
        if number == MISSING { self.neutral(measure) } else { self.numbers.borrow()[number as usize] }
    }

    /// The value of a measure on two parts of a route together. `None` on overflow.
    #[inline]
    pub fn combine(&self, measure: usize, first: Number, second: Number) -> Option<Number> {
        let is = |order: Ordering| if second.order(first) == Some(order) { second } else { first };
        match self.aggregates[measure] {
            Aggregate::Sum => first.plus(second),
            Aggregate::Max => Some(is(Ordering::Greater)),
            Aggregate::Min => Some(is(Ordering::Less)),
        }
    }

    /// The edges of a measure's key if that is one plain hop, and the predicate of its last hop if it has one.
    pub fn key_of(&self, measure: usize) -> (Option<Adjacency<'a>>, Option<Id>) {
        match &self.readers[measure] {
            MeasureReader::Key(key) => (key.adjacency.clone(), key.last_hop),
            _ => (None, None),
        }
    }

    /// The value of a measure's key at a node or a reifier.
    pub fn value_of(
        &self,
        measure: usize,
        owner: Id,
        row: &Row,
        budget: &Budget,
    ) -> SearchResult<Option<Number>> {
        let MeasureReader::Key(key) = &self.readers[measure] else { return Ok(None) };
        let number = self.value_at(measure, key, &key.registers.env(row, NO_TERM), owner, budget)?;
        Ok((number != MISSING).then(|| self.number(measure, number)))
    }

    /// Whether an expression has no measures but lengths.
    pub fn is_only_length(&self, expression: &LinearExpression) -> bool {
        expression
            .factors
            .iter()
            .all(|(measure, _)| matches!(self.readers[*measure], MeasureReader::Length(_)))
    }

    /// The route whose length is all that an expression measures.
    pub fn only_length_of(&self, expression: &LinearExpression) -> Option<usize> {
        let route = |(measure, _): &(usize, Number)| {
            if let MeasureReader::Length(route) = self.readers[*measure] { Some(route) } else { None }
        };
        expression.factors.iter().map(route).reduce(|one, other| one.filter(|_| one == other)).flatten()
    }

    /// Whether a sum depends on the direction in which a route is read.
    pub fn reads_positions(&self) -> bool {
        self.readers.iter().any(|reader| matches!(reader, MeasureReader::Pattern(..)))
    }

    /// Whether two sums with one value may differ in their types.
    pub fn has_mixed_types(&self) -> bool {
        self.types.get().into_iter().filter(|was_met| *was_met).count() > 1
    }

    /// Calls `add` with what a measure adds at each of the positions.
    #[inline]
    pub fn measure<'c>(
        &self,
        measure: usize,
        positions: impl Iterator<Item = &'c [RouteCursor]>,
        row: &Row,
        budget: &Budget,
        mut add: impl FnMut(NumberId),
    ) -> SearchResult<()> {
        let (mut asked, mut found) = (false, false);
        let mut add_value = |number: NumberId| {
            found |= number != MISSING;
            add(number);
        };
        match &self.readers[measure] {
            MeasureReader::Length(route) => {
                positions.for_each(|at| add_value(if at[*route].is_step() { ONE } else { MISSING }))
            }
            MeasureReader::Key(key) => {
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
            MeasureReader::Pattern(routes, step_pattern) => {
                for at in positions {
                    let Some(node) = routes.iter().map(|route| at[*route].node).find(|node| *node != NO_TERM)
                    else {
                        add_value(MISSING);
                        continue;
                    };
                    asked = true;
                    add_value(step_pattern.evaluate(&self.searcher, at, row, budget, |_, values| {
                        self.single_value(measure, node, &values, |term| self.of_answer(term), Term::clone)
                    })?);
                }
            }
        }
        self.findings.note(measure, asked, found);
        Ok(())
    }

    /// The common case: one hop to one number that was met before.
    #[inline]
    fn known_value(&self, key: &KeyReader<'a>, owner: Id) -> Option<NumberId> {
        let &[value] = key.adjacency.as_ref()?.of(owner) else { return None };
        self.of_terms.borrow().get(value).checked_sub(1).inspect(|_| self.searcher.read(1))
    }

    /// The value of a key at an owner, in the general case.
    fn value_at(
        &self,
        measure: usize,
        key: &KeyReader<'a>,
        env: &Env,
        owner: Id,
        budget: &Budget,
    ) -> SearchResult<NumberId> {
        let searcher = &self.searcher;
        if owner == NO_TERM {
            return Ok(MISSING);
        }
        let single_value = |values: &[Id]| {
            self.single_value(
                measure,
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
                single_value(values)?
            }
            None => key.memo.with(searcher, env, |known| {
                if known.get(owner) == 0 {
                    budget.check()?;
                    known.set(owner, 1 + self.with_values(key, env, owner, single_value)?);
                }
                Ok(known.get(owner) - 1)
            })?,
        };
        if key.on_edges && number == MISSING {
            self.note_uneven_edges(measure, key, env, owner);
        }
        Ok(number)
    }

    fn with_values<R>(&self, key: &KeyReader<'a>, env: &Env, owner: Id, work: impl FnOnce(&[Id]) -> R) -> R {
        self.searcher.with_buffer(|values| {
            self.searcher.append_reached(key.nfa, env, owner, values);
            work(values)
        })
    }

    /// Notes for a warning that a reifier has no value while another of its triple has. The two are parallel
    /// edges, and the one without the value costs nothing, which is rarely meant.
    #[cold]
    fn note_uneven_edges(&self, measure: usize, key: &KeyReader<'a>, env: &Env, reifier: Id) {
        let graph = &self.searcher.graph;
        let reifies = self.searcher.reifies();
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

    /// `None` if it is not finite.
    fn add_number(&self, number: Number) -> Option<NumberId> {
        let (mut numbers, mut types) = (self.numbers.borrow_mut(), self.types.get());
        types[if let Number::Exact { is_decimal, .. } = number { is_decimal.into() } else { 2 }] = true;
        self.types.set(types);
        numbers.push(Some(number).filter(|number| number.is_finite())?);
        Some(numbers.len() as NumberId - 1)
    }

    /// `None` if the term is not a finite number.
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

    /// The number that all of an owner's values stand for. It fails if they differ, or one is no number.
    #[inline]
    fn single_value<T>(
        &self,
        measure: usize,
        owner: Id,
        values: &[T],
        number: impl Fn(&T) -> Option<NumberId>,
        term: impl Fn(&T) -> Term,
    ) -> SearchResult<NumberId> {
        let owner = || self.searcher.graph.backend.decode(owner);
        let (mut first, function) = (MISSING, self.aggregates[measure].keyword());
        for value in values {
            let number = number(value).ok_or_else(|| {
                self.fail(MatchError::NotANumber { function, owner: owner(), value: term(value) })
            })?;
            let same = |numbers: &[Number]| {
                numbers[first as usize].order(numbers[number as usize]) == Some(Ordering::Equal)
            };
            if first == MISSING {
                first = number;
            } else if !same(&self.numbers.borrow()) {
                return Err(self.fail(MatchError::SeveralValues {
                    function,
                    owner: owner(),
                    values: [&values[0], value].map(&term),
                }));
            }
        }
        Ok(first)
    }

    /// Whether any of the positions has a value for a sum. A bad value does not fail the query here.
    pub fn has_value<'c>(
        &self,
        measure: usize,
        mut positions: impl Iterator<Item = &'c [RouteCursor]>,
        row: &Row,
    ) -> bool {
        let MeasureReader::Key(key) = &self.readers[measure] else { return false };
        let env = key.registers.env(row, NO_TERM);
        positions.any(|at| {
            let owner = if key.on_edges { at[key.route].reifier } else { at[key.route].node };
            owner != NO_TERM && self.with_values(key, &env, owner, |values| !values.is_empty())
        })
    }

    #[cold]
    fn fail(&self, error: MatchError) -> Stop {
        self.error.replace(Some(error));
        Stop::BadValue
    }
}
