//! The aggregates. Each keeps an array with a state for each group.
//!
//! A row with no value is left out of `COUNT` and `SAMPLE`, and makes an error of every other aggregate of its group.

use std::cmp::Ordering;

use spareval::{AggregateFunctionAccumulator, QueryEvaluationError};

use super::batch::Batch;
use super::column::{Column, Entry, gather};
use super::keys::{KeyTable, key_columns};
use super::session::{Notice, Session};
use crate::plan::logical::AggregateKind;
use crate::plan::physical::Aggregation;
use crate::value::arithmetic::{Arithmetic, is_number};
use crate::value::{Scalar, SortKey};

/// A sum, with its integers apart since most sums have nothing else.
#[derive(Clone, Default)]
struct Sum {
    integers: i128,
    count: u64,
    others: Option<Box<Scalar<'static>>>,
    has_failed: bool,
}

/// The least or the greatest value so far.
#[derive(Clone, Default)]
enum Extreme {
    #[default]
    None,
    /// An integer, and the number of its term if it has one.
    Integer(i64, Option<u32>),
    Other(Box<(SortKey<'static>, Entry)>),
    Failed,
}

/// The text so far, and whether it has a part yet. `None` after an error.
type Concatenation = Option<(String, bool)>;

enum States {
    Counts(Vec<u64>),
    Sums(Vec<Sum>),
    Extremes(Vec<Extreme>),
    Samples(Vec<Entry>),
    Concatenations(Vec<Concatenation>),
    Custom(Vec<Option<Box<dyn AggregateFunctionAccumulator + Send + Sync>>>),
}

pub(super) struct Accumulator<'s, 'a> {
    aggregate: &'s Aggregation,
    session: &'s Session<'a>,
    states: States,
    /// Under `DISTINCT`, each group with each value that it has had.
    seen: KeyTable,
    /// The bytes of text that the states hold.
    text: usize,
}

/// A count as an integer. One that is too large fails the query.
#[inline]
fn exact(count: u64, session: &Session<'_>) -> i64 {
    i64::try_from(count).unwrap_or_else(|_| {
        session
            .control()
            .fail(QueryEvaluationError::Unexpected("a group has too many rows to count them exactly".into()));
        0
    })
}

impl Sum {
    #[inline]
    fn add_integer(&mut self, integer: i64, weight: u64) {
        // The count overflows first, and fails the query.
        self.integers = self.integers.wrapping_add(i128::from(integer).wrapping_mul(weight.into()));
        self.count = self.count.saturating_add(weight);
    }

    fn add(&mut self, value: Option<Scalar<'_>>, weight: u64) -> Option<()> {
        let mut value = value.filter(is_number)?.into_owned();
        if let Some(integer) = value.as_integer() {
            self.add_integer(integer, weight);
            return Some(());
        }
        self.count = self.count.saturating_add(weight);
        if weight > 1 {
            value = Arithmetic::Multiply.apply(&value, &i64::try_from(weight).ok()?.into())?;
        }
        match &mut self.others {
            Some(others) => **others = Arithmetic::Add.apply(others, &value)?,
            None => self.others = Some(value.into()),
        }
        Some(())
    }

    fn finish(self, averages: bool, session: &Session<'_>) -> Option<Scalar<'static>> {
        let count = exact(self.count, session);
        let mut sum = Scalar::from(i64::try_from(self.integers).ok().filter(|_| !self.has_failed)?);
        if let Some(others) = self.others {
            sum = Arithmetic::Add.apply(&others, &sum)?;
        }
        if averages && count > 0 { Arithmetic::Divide.apply(&sum, &count.into()) } else { Some(sum) }
    }
}

impl Extreme {
    /// Takes a value in place of its own if that is `beyond` it.
    fn add(&mut self, value: Option<Scalar<'_>>, entry: impl FnOnce() -> Entry, beyond: Ordering) {
        let Some(value) = value else { return *self = Self::Failed };
        let key = SortKey::new(Some(value));
        let is_better = match self {
            Self::None => true,
            Self::Integer(best, _) => key.cmp(&SortKey::new(Some((*best).into()))) == beyond,
            Self::Other(best) => key.cmp(&best.0) == beyond,
            Self::Failed => false,
        };
        if is_better {
            *self = Self::Other((key.into_owned(), entry()).into());
        }
    }

    fn finish(self) -> Entry {
        match self {
            Self::Integer(_, Some(term)) => Entry::Term(term),
            Self::Integer(integer, None) => Entry::Value(integer.into()),
            Self::Other(best) => best.1,
            Self::None | Self::Failed => Entry::UNBOUND,
        }
    }
}

/// Appends a string, and returns its length.
fn concatenate(
    state: &mut Concatenation,
    value: Option<Scalar<'_>>,
    separator: &str,
    session: &Session<'_>,
) -> usize {
    match (&mut *state, value) {
        (Some((whole, has_part)), Some(Scalar::Text(text, _))) => {
            whole.extend([if std::mem::replace(has_part, true) { separator } else { "" }, &text]);
            return separator.len() + text.len();
        }
        (Some(_), Some(_)) => session.notice(Notice::ConcatenatedNoString),
        _ => (),
    }
    *state = None;
    0
}

impl<'s, 'a> Accumulator<'s, 'a> {
    pub fn new(aggregate: &'s Aggregation, session: &'s Session<'a>) -> Self {
        let states = match aggregate.kind {
            AggregateKind::CountRows | AggregateKind::Count => States::Counts(Vec::new()),
            AggregateKind::Sum | AggregateKind::Average => States::Sums(Vec::new()),
            AggregateKind::Min | AggregateKind::Max => States::Extremes(Vec::new()),
            AggregateKind::Sample => States::Samples(Vec::new()),
            AggregateKind::GroupConcat(_) => States::Concatenations(Vec::new()),
            AggregateKind::Custom(_) => States::Custom(Vec::new()),
        };
        Self { aggregate, session, states, seen: KeyTable::default(), text: 0 }
    }

    pub fn bytes(&self) -> usize {
        let states = match &self.states {
            States::Counts(states) => size_of_val(&states[..]),
            States::Sums(states) => size_of_val(&states[..]),
            States::Extremes(states) => size_of_val(&states[..]),
            States::Samples(states) => size_of_val(&states[..]),
            States::Concatenations(states) => size_of_val(&states[..]),
            States::Custom(states) => size_of_val(&states[..]),
        };
        states + self.text + self.seen.bytes()
    }

    fn grow(&mut self, groups: usize) {
        match &mut self.states {
            States::Counts(states) => states.resize(groups, 0),
            States::Sums(states) => states.resize(groups, Sum::default()),
            States::Extremes(states) => states.resize(groups, Extreme::None),
            States::Samples(states) => states.resize(groups, Entry::UNBOUND),
            States::Concatenations(states) => states.resize(groups, Some(Default::default())),
            States::Custom(states) => states.resize_with(groups, || {
                let AggregateKind::Custom(name) = &self.aggregate.kind else { return None };
                Some(self.session.engine.environment.library.aggregates.get(name)?())
            }),
        }
    }

    /// Takes some rows, each with the number of its group. There are so many `groups` by now.
    pub fn add(&mut self, rows: &Batch, numbers: &[u32], groups: usize) {
        self.grow(groups);
        let Aggregation { arguments, is_distinct, .. } = self.aggregate;
        if !is_distinct {
            return self.add_each(rows, numbers);
        }
        let mut keys = key_columns(rows, arguments, self.session);
        keys.extend(self.aggregate.is_grouped.then(|| numbers.into()));
        let (_, new) = self.seen.insert_new(&keys, rows.len);
        self.session.check_row_count(self.seen.len());
        self.add_each(
            &Batch { weights: None, ..rows.take(&new, |variable| arguments.contains(&variable)) },
            &gather(numbers, &new),
        );
    }

    fn add_each(&mut self, rows: &Batch, numbers: &[u32]) {
        let (session, kind) = (self.session, &self.aggregate.kind);
        let groups = || numbers.iter().map(|number| *number as usize).enumerate();
        if let (States::Counts(counts), AggregateKind::CountRows) = (&mut self.states, kind) {
            return match (&mut counts[..], &rows.weights) {
                ([only], None) => *only = only.saturating_add(rows.len as u64),
                (counts, None) => numbers
                    .iter()
                    .for_each(|group| counts[*group as usize] = counts[*group as usize].saturating_add(1)),
                (counts, _) => groups()
                    .for_each(|(row, group)| counts[group] = counts[group].saturating_add(rows.weight(row))),
            };
        }
        let unbound;
        let column = match self.aggregate.arguments.first().and_then(|argument| rows.column(*argument)) {
            Some(column) => column,
            None => {
                unbound = Column::unbound(rows.len);
                &unbound
            }
        };
        match &mut self.states {
            States::Counts(counts) => {
                let bound = groups().filter(|(row, _)| column.is_bound(*row));
                bound.for_each(|(row, group)| counts[group] = counts[group].saturating_add(rows.weight(row)));
            }
            States::Sums(sums) => match session.integers(column) {
                Some(integers) => {
                    groups().for_each(|(row, group)| sums[group].add_integer(integers[row], rows.weight(row)))
                }
                None => groups().for_each(|(row, group)| {
                    sums[group].has_failed |=
                        sums[group].add(session.scalar_at(column, row), rows.weight(row)).is_none();
                }),
            },
            States::Extremes(extremes) => {
                let beyond = if *kind == AggregateKind::Min { Ordering::Less } else { Ordering::Greater };
                let (integers, term) = (session.integers(column), |row: usize| {
                    if let Column::Terms(terms) = column { Some(terms[row]) } else { None }
                });
                for (row, group) in groups() {
                    match (&mut extremes[group], integers.as_ref().map(|integers| integers[row])) {
                        (Extreme::Integer(best, _), Some(integer)) if integer.cmp(best) != beyond => (),
                        (best @ (Extreme::Integer(..) | Extreme::None), Some(integer)) => {
                            *best = Extreme::Integer(integer, term(row))
                        }
                        (best, _) => best.add(session.scalar_at(column, row), || column.entry(row), beyond),
                    }
                }
            }
            States::Samples(samples) => {
                for (row, group) in groups() {
                    if !samples[group].is_bound() {
                        samples[group] = column.entry(row);
                    }
                }
            }
            States::Concatenations(states) => {
                let AggregateKind::GroupConcat(separator) = kind else { return };
                self.text += groups()
                    .map(|(row, group)| {
                        concatenate(&mut states[group], session.scalar_at(column, row), separator, session)
                    })
                    .sum::<usize>();
            }
            States::Custom(states) => {
                for (row, group) in groups().take_while(|_| !session.halted()) {
                    match (&mut states[group], session.term_of(column.entry(row))) {
                        (Some(state), Some(term)) => state.accumulate(term),
                        (state, _) => *state = None,
                    }
                }
            }
        }
    }

    /// The value for each of so many groups.
    pub fn finish(mut self, groups: usize) -> Column {
        self.grow(groups);
        let (session, averages) = (self.session, self.aggregate.kind == AggregateKind::Average);
        match self.states {
            States::Counts(counts) => {
                Column::Integers(counts.into_iter().map(|count| exact(count, session)).collect())
            }
            States::Sums(sums) => sums.into_iter().map(|sum| sum.finish(averages, session).into()).collect(),
            States::Extremes(extremes) => extremes.into_iter().map(Extreme::finish).collect(),
            States::Samples(samples) => samples.into_iter().collect(),
            States::Concatenations(states) => {
                states.into_iter().map(|state| state.map(|(text, _)| Scalar::string(text)).into()).collect()
            }
            States::Custom(states) => {
                let terms = states.into_iter().map(|state| state?.finish());
                terms
                    .map(|term| term.map_or(Entry::UNBOUND, |term| Entry::Term(session.intern(&term))))
                    .collect()
            }
        }
    }
}
