//! [`Request`]: a `MATCH` with the values of its parameters put in.

use std::rc::Rc;

use oxrdf::Variable;

use super::RouteMatcher;
use super::cursor::RouteCursor;
use super::linear_expression::{Constraint, LinearExpression, limits};
use super::select::SearchResult;
use super::unnest::RouteReader;
use super::weighting::MeasureColumn;
use crate::algo::resource_bound::SumLimit;
use crate::path::Mode;
use crate::reach::Row;
use crate::storage::NO_TERM;
use crate::value::{Comparison, Number};

/// What holds for all the searches of the incoming rows that have the same parameters.
#[derive(Clone)]
pub(super) struct Request {
    pub clauses: BoundClauses,
    /// For each route, its only candidate if an earlier pattern has bound it.
    pub given: Vec<Option<Vec<RouteCursor>>>,
    /// Whether its candidate graph is the synchronous product.
    pub is_synchronous: bool,
    /// If not, the index of the end to search from: 0 for the first and 1 for the last.
    pub near: usize,
    /// And the mode that the search must keep.
    pub mode: Mode,
}

/// The `BIND`s, objectives and conditions, with their parameters put in.
#[derive(Clone)]
pub(super) struct BoundClauses {
    pub formulas: Vec<LinearExpression>,
    /// The conditions on sums: the index of each, and how an expression must compare with 0.
    pub constraints: Vec<(usize, LinearExpression, Comparison)>,
    /// The conditions on a `MAX` or a `MIN`: its measure, and how each value of that must compare with a number.
    pub value_bounds: Vec<(usize, Comparison, Number)>,
    /// For each route, the greatest length that its conditions and its counter allow, or `u64::MAX`. Unless
    /// the product is synchronous, those conditions are left out of `constraints`.
    pub most_steps: Vec<u64>,
}

impl BoundClauses {
    /// Whether they limit nothing but lengths.
    pub fn bound_only_lengths(&self) -> bool {
        self.constraints.is_empty() && self.value_bounds.is_empty()
    }
}

impl RouteMatcher<'_> {
    /// The request for a search from the first end. `None` if the row's parameters leave no candidates.
    pub(super) fn request(&self, row: &Row) -> SearchResult<Option<Request>> {
        let mut given = Vec::new();
        for route in 0..self.routes.len() {
            let value =
                self.call.route_parameter(route).map(|column| row[column]).filter(|value| *value != NO_TERM);
            let read = |value| {
                let reader = RouteReader::new(Rc::clone(&self.searcher));
                reader.cursors(&reader.text_of(value)?)
            };
            match value.map(read) {
                Some(None) => return Ok(None),
                cursors => given.push(cursors.flatten()),
            }
        }
        let (is_synchronous, mode) =
            (self.needs_synchronous_product(given[0].is_some()), self.call.pattern.routes[0].mode);
        let clauses = self.bind_clauses(row, is_synchronous)?;
        Ok(clauses.map(|clauses| Request { clauses, given, is_synchronous, near: 0, mode }))
    }

    /// A row with the ends of the routes that are given. `None` if it has other ends.
    pub(super) fn with_given_ends(&self, request: &Request, mut row: Row) -> Option<Row> {
        for (route, cursors) in self.routes.iter().zip(&request.given) {
            let ends = cursors.iter().flat_map(|cursors| [cursors[0].node, cursors[cursors.len() - 1].node]);
            for (column, end) in route.ends.into_iter().zip(ends) {
                [NO_TERM, end].contains(&std::mem::replace(&mut row[column], end)).then_some(())?;
            }
        }
        Some(row)
    }

    /// `None` if a parameter is not a number, or a condition cannot hold.
    fn bind_clauses(&self, row: &Row, is_synchronous: bool) -> SearchResult<Option<BoundClauses>> {
        let parameter = |name: &Variable| {
            let value = Some(row[self.call.parameter(name)?]).filter(|value| *value != NO_TERM)?;
            Number::of(self.searcher.values.of(value))
        };
        let most_steps = self.routes.iter().map(|route| route.length_bounded.1).collect();
        let mut clauses = BoundClauses {
            formulas: Vec::new(),
            constraints: Vec::new(),
            value_bounds: Vec::new(),
            most_steps,
        };
        for formula in &self.call.pattern.formulas {
            let Some(expression) = LinearExpression::new(&formula.value, &clauses.formulas, &parameter)?
            else {
                return Ok(None);
            };
            clauses.formulas.push(expression);
        }
        for (number, condition) in self.call.pattern.conditions.iter().enumerate() {
            let side = |linear| LinearExpression::new(linear, &clauses.formulas, &parameter);
            let (Some(left), Some(right)) = (side(&condition.left)?, side(&condition.right)?) else {
                return Ok(None);
            };
            let extremes =
                [&condition.left, &condition.right].map(|side| self.call.pattern.lone_extreme(side));
            let value_bound = (extremes[0].map(|measure| (measure, condition.operator, right.constant)))
                .or(extremes[1].map(|measure| (measure, condition.operator.flipped(), left.constant)));
            if let Some(value_bound) = value_bound {
                clauses.value_bounds.push(value_bound);
                continue;
            }
            let (expression, operator) = match Constraint::new(left, condition.operator, &right)? {
                Constraint::Settled(true) => continue,
                Constraint::Settled(false) => return Ok(None),
                Constraint::Open(expression, operator) => (expression, operator),
            };
            // An upper bound on one length is recognised by the limit that it gives for a route of one step.
            if let Some(route) = self.readers.only_length_of(&expression) {
                let one = [Number::from(1)];
                let one_step: Vec<_> = expression
                    .factors
                    .iter()
                    .map(|_| MeasureColumn { indexes: &[0], numbers: &one })
                    .collect();
                if let [SumLimit { weights, most, exact: false }] =
                    &limits(&expression, operator, &one_step, 1)?[..]
                    && weights.of(0) > 0
                {
                    if *most < 0 {
                        return Ok(None);
                    }
                    clauses.most_steps[route] =
                        clauses.most_steps[route].min((most / weights.of(0)).try_into().unwrap_or(u64::MAX));
                    if !is_synchronous {
                        continue;
                    }
                }
            }
            clauses.constraints.push((number, expression, operator));
        }
        Ok(Some(clauses))
    }
}
