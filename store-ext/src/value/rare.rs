//! The functions that oxigraph's evaluator computes for us: hashes, time zones, most casts, and sums of dates.
//!
//! Each call builds a small expression, which takes about a microsecond.

use oxrdf::{Term, Variable};
use spareval::QueryEvaluator;
use sparopt::algebra::Expression;

use super::Function;
use super::arithmetic::Arithmetic;

fn evaluate(
    arguments: Vec<Term>,
    expression: impl FnOnce(Vec<Expression>) -> Option<Expression>,
) -> Option<Term> {
    let names: Vec<_> =
        (0..arguments.len()).map(|number| Variable::new_unchecked(number.to_string())).collect();
    let expression = expression(names.iter().cloned().map(Into::into).collect())?;
    QueryEvaluator::new().evaluate_expression(&expression, names.iter().zip(arguments))
}

pub(super) fn call(function: &Function, arguments: Vec<Term>) -> Option<Term> {
    evaluate(arguments, |operands| Some(Expression::FunctionCall(function.clone(), operands)))
}

/// Sums and differences of dates, times and durations.
pub(super) fn date_arithmetic(operator: Arithmetic, left: Term, right: Term) -> Option<Term> {
    evaluate(vec![left, right], |operands| {
        let [left, right] = <[Expression; 2]>::try_from(operands).ok()?.map(Box::new);
        match operator {
            Arithmetic::Add => Some(Expression::Add(left, right)),
            Arithmetic::Subtract => Some(Expression::Subtract(left, right)),
            Arithmetic::Multiply | Arithmetic::Divide => None,
        }
    })
}
