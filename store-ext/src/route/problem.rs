//! From the clauses of a `MATCH` and the positions of a candidate graph to a [`Problem`].
//!
//! Each measure is read at every position. The objectives and the conditions of `HAVING` then become tables
//! of whole-number weights, and a mode becomes keys that a route may not repeat.

use std::rc::Rc;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::RouteMatcher;
use super::cursor::{RouteCursor, unique_key};
use super::linear_expression::{LinearExpression, compares, limits};
use super::product::EDGES_BESIDE_STEPS;
use super::request::Request;
use super::select::{Budget, Problem, SearchResult, Stop};
use super::weighting::MeasureColumn;
use crate::algo::digraph::NONE;
use crate::algo::path_prefix::UniqueKeys;
use crate::algo::resource_bound::SumLimit;
use crate::algo::sets::NodeMap;
use crate::algo::weights::Weights;
use crate::path::{Aim, Mode, Ranking, Selector};
use crate::reach::Row;
use crate::value::Number;

/// What a measure adds at each position, as an index into the numbers that it met.
#[derive(Default)]
struct Measured {
    indexes: Vec<u32>,
    numbers: Vec<Number>,
}

impl Measured {
    /// For a `MAX` or a `MIN`, the rank of each position's value from the best, which has 1. With no value it is 0.
    fn levels(&self, aim: Aim) -> Weights {
        let ascending = Number::sort_order(&self.numbers);
        let order =
            |a: &Number, b: &Number| if aim == Aim::Minimize { ascending(a, b) } else { ascending(b, a) };
        let mut sorted: Vec<_> = self.numbers.iter().copied().filter(|number| number.is_finite()).collect();
        sorted.sort_by(order);
        sorted.dedup_by(|a, b| order(a, b).is_eq());
        let level = |number: &Number| sorted.partition_point(|other| order(other, number).is_le()) as i128;
        let levels: Vec<_> = self.numbers.iter().map(level).collect();
        Weights::table(self.indexes.iter().map(|index| levels[*index as usize]).collect())
    }
}

impl RouteMatcher<'_> {
    /// The selector that is in effect. With no route to return, all routes of a group give the same row, so
    /// any will do.
    pub(super) fn selector(&self) -> Selector {
        let pattern = &self.call.pattern;
        let returns = pattern.routes.iter().any(|route| route.name.is_some());
        if returns {
            pattern.selector
        } else {
            Selector { ranking: Ranking::None, count: 1, whole_ranks: false }
        }
    }

    /// Whether each group gives one route, or one tuple.
    pub(super) fn wants_one(&self) -> bool {
        self.selector().count == 1 && !self.selector().whole_ranks
    }

    fn measure_all(
        &self,
        measure: usize,
        cursors: &[RouteCursor],
        row: &Row,
        budget: &Budget,
    ) -> SearchResult<Measured> {
        let (mut places, mut met, mut indexes) =
            (NodeMap::default(), Vec::new(), Vec::with_capacity(cursors.len()));
        self.readers.measure(measure, cursors.chunks(self.routes.len()), row, budget, |number| {
            if places.get(number) == 0 {
                met.push(number);
                places.set(number, met.len() as u32);
            }
            indexes.push(places.get(number) - 1);
        })?;
        Ok(Measured {
            indexes,
            numbers: met.into_iter().map(|number| self.readers.number(measure, number)).collect(),
        })
    }

    /// What to select from a candidate graph whose positions have these cursors.
    pub(super) fn problem(
        &self,
        request: &Request,
        cursors: &[RouteCursor],
        row: &Row,
        budget: &Budget,
    ) -> SearchResult<Problem> {
        let (pattern, clauses, selector) = (&self.call.pattern, &request.clauses, self.selector());
        let positions = cursors.len() / self.routes.len();
        let mut measured: Vec<Option<Measured>> = pattern.measures.iter().map(|_| None).collect();
        // With whole ranks, the sums of a `BIND` are read here too: ties may be counted and never listed, and
        // a bad value on one of them must still fail the query.
        let formulas = clauses.formulas.iter().zip(&pattern.formulas);
        let formulas = formulas
            .filter(|(_, formula)| formula.aim.is_some() || selector.whole_ranks)
            .map(|(expression, _)| expression);
        let expressions = formulas.chain(clauses.constraints.iter().map(|(_, expression, _)| expression));
        let summed = expressions.flat_map(|expression| &expression.factors).map(|(measure, _)| *measure);
        for measure in summed.chain(clauses.value_bounds.iter().map(|(measure, ..)| *measure)) {
            if measured[measure].is_none() {
                measured[measure] = Some(self.measure_all(measure, cursors, row, budget)?);
            }
        }
        let columns = |expression: &LinearExpression| -> Vec<MeasureColumn<'_>> {
            let columns = expression.factors.iter().filter_map(|(measure, _)| measured[*measure].as_ref());
            columns.map(|Measured { indexes, numbers }| MeasureColumn { indexes, numbers }).collect()
        };

        let (mut windows, mut bottlenecks) = (None, Vec::new());
        let objectives = match selector.ranking {
            Ranking::None => Vec::new(),
            Ranking::Length if !request.is_synchronous => vec![Weights::Uniform(1)],
            Ranking::Length => {
                let steps = |position: &[RouteCursor]| {
                    position
                        .iter()
                        .zip(&pattern.routes)
                        .filter(|(cursor, route)| cursor.is_step() && route.name.is_some())
                        .count()
                };
                vec![Weights::table(
                    cursors.chunks(self.routes.len()).map(|position| steps(position) as i128).collect(),
                )]
            }
            Ranking::Objectives => {
                let objectives = pattern.objectives().enumerate().map(|(stage, (number, aim))| {
                    let extreme = pattern.lone_extreme(&pattern.formulas[number].value);
                    if let Some(values) = extreme.and_then(|measure| measured[measure].as_ref()) {
                        bottlenecks.push(stage);
                        return Ok(values.levels(aim));
                    }
                    let expression = &clauses.formulas[number].to_minimize(aim)?;
                    match &expression.windows(&columns(expression), positions)?[..] {
                        [only] => Ok(only.weights.clone()),
                        several if windows.replace((stage, several.to_vec())).is_none() => {
                            Ok(Weights::Uniform(0))
                        }
                        _ => Err(Stop::Overflow),
                    }
                });
                objectives.collect::<SearchResult<_>>()?
            }
        };
        let mut all = Vec::new();
        for (_, expression, operator) in &clauses.constraints {
            all.extend(limits(expression, *operator, &columns(expression), positions)?);
        }
        if clauses.most_steps[0] < u64::MAX && !request.is_synchronous {
            let most = i128::from(clauses.most_steps[0]) + i128::from(EDGES_BESIDE_STEPS);
            all.push(SumLimit { weights: Weights::Uniform(1), most, exact: false });
        }
        let mut forbidden = vec![0; if clauses.value_bounds.is_empty() { 0 } else { positions }];
        for &(measure, operator, bound) in &clauses.value_bounds {
            let Some(Measured { indexes, numbers }) = &measured[measure] else { continue };
            let breaks =
                |number: &Number| i128::from(number.is_finite() && !compares(*number, operator, bound));
            let breaks: Vec<_> = numbers.iter().map(breaks).collect();
            forbidden
                .iter_mut()
                .zip(indexes)
                .for_each(|(forbidden, index)| *forbidden |= breaks[*index as usize]);
        }
        let mode = Some(request.mode).filter(|mode| *mode != Mode::Walk && !request.is_synchronous);
        let (count, whole_ranks, keys) =
            (selector.count, selector.whole_ranks, mode.map(|mode| unique_keys(mode, cursors)));
        Ok(Problem {
            count,
            whole_ranks,
            objectives,
            bottlenecks,
            windows,
            limits: all,
            forbidden: forbidden.contains(&1).then(|| Weights::table(forbidden)),
            keys,
            projection: None,
            may_skip_groups: false,
        })
    }
}

/// Numbers the nodes or the data's edges that a mode lets a route use once.
fn unique_keys(mode: Mode, cursors: &[RouteCursor]) -> Rc<UniqueKeys> {
    let mut known = IndexSet::<_, FxBuildHasher>::default();
    let of_edge = cursors
        .iter()
        .map(|cursor| unique_key(mode, cursor).map_or(NONE, |key| known.insert_full(key).0 as u32))
        .collect();
    Rc::new(UniqueKeys { of_edge, count: known.len(), may_close: mode == Mode::Simple })
}
