//! `FILTER` and `BIND`.

use std::sync::Arc;

use super::batch::{Batch, row_range};
use super::expression::Expression;
use super::pipeline::{Boxed, Map};
use super::query::Run;
use crate::plan::Var;
use crate::plan::logical::Expr;
use crate::plan::physical::Physical;

pub(super) fn new<'a>(run: &Run<'a>, step: &Arc<Physical>, condition: &Expr) -> Boxed<'a> {
    let (condition, step) = (Expression::new(condition, run), Arc::clone(step));
    Map::boxed(move |rows| {
        let passing = condition.select(&rows);
        rows.keeping(&step.keep).filtered(&passing)
    })
}

/// A row in which `EXISTS` or the caller has given the variable a value is kept only if that is the same.
pub(super) fn bind<'a>(run: &Run<'a>, step: &Arc<Physical>, variable: Var, expression: &Expr) -> Boxed<'a> {
    let (expression, step, run) = (Expression::new(expression, run), Arc::clone(step), run.clone());
    Map::boxed(move |mut rows| {
        if rows.column(variable).is_some() {
            let mut values = Batch::of_rows(rows.len);
            values.set(variable, expression.evaluate(&rows));
            return rows.join(row_range(0..rows.len), values, &step.keep, &run.session).0;
        }
        if step.keep.contains(variable) {
            rows.set(variable, expression.evaluate(&rows));
        }
        rows
    })
}
