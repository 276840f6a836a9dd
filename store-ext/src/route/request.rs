//! [`Request`]: a `MATCH` with the values of one incoming row put in.

use oxrdf::Variable;

use super::RouteMatcher;
use super::compiled::CompiledRoute;
use super::cursor::RouteCursor;
use super::linear_expression::{Constraint, LinearExpression, limits};
use super::select::SearchResult;
use super::weighting::MeasureColumn;
use crate::algo::resource_bound::SumLimit;
use crate::reach::{Cell, Row};
use crate::storage::NO_TERM;
use crate::value::Comparison;
use crate::value::Number;

/// What holds for all the searches of one incoming row.
#[derive(Clone)]
pub(super) struct Request {
    pub clauses: BoundClauses,
    /// For each route, its only candidate if an earlier pattern has bound it.
    pub given: Vec<Option<Vec<RouteCursor>>>,
    /// Whether it takes the synchronous product.
    pub is_synchronous: bool,
    /// The index of the end to search from: 0 for the first and 1 for the last.
    pub near: usize,
    /// Whether the search is also for groups that no row may ask for.
    pub is_shared: bool,
}

/// The `BIND`s, objectives and conditions, with their parameters put in.
#[derive(Clone)]
pub(super) struct BoundClauses {
    pub formulas: Vec<LinearExpression>,
    /// The conditions that depend on the routes: the index of each, and how an expression must compare with
    /// 0.
    pub constraints: Vec<(usize, LinearExpression, Comparison)>,
    /// For each route, the greatest length that its conditions and its counter allow, or `u64::MAX`. Unless
    /// the product is synchronous, those conditions are left out of `constraints`.
    pub most_steps: Vec<u64>,
}

impl RouteMatcher<'_> {
    /// `None` if the row's values leave no candidates. The ends of a given route are put into the row.
    pub(super) fn request(&self, row: &mut Row) -> SearchResult<Option<Request>> {
        let mut given = Vec::new();
        for (route, CompiledRoute { ends, .. }) in self.routes.iter().enumerate() {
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
        let (is_synchronous, near) = self.choose_product(row, given[0].is_some());
        let clauses = self.bind_clauses(row, is_synchronous)?;
        Ok(clauses.map(|clauses| Request { clauses, given, is_synchronous, near, is_shared: false }))
    }

    /// `None` if a parameter is not a number, or a condition cannot hold.
    fn bind_clauses(&self, row: &Row, is_synchronous: bool) -> SearchResult<Option<BoundClauses>> {
        let parameter = |name: &Variable| {
            let value = Some(row[self.call.parameter(name)?]).filter(|value| *value != NO_TERM)?;
            Number::of(self.searcher.values.of(value))
        };
        let most_steps = self.routes.iter().map(|route| route.length_bounded.1).collect();
        let mut clauses = BoundClauses { formulas: Vec::new(), constraints: Vec::new(), most_steps };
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
