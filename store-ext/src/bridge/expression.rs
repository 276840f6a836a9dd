//! Writes the expressions and aggregates of a logical plan as spargebra's.

use oxrdf::Term;
use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression};

use super::algebra::{Writer, WriterScope};
use crate::path::deep;
use crate::plan::VarSet;
use crate::plan::logical::{Aggregate, AggregateKind, Expr, ExprOp};
use crate::value::Comparison;
use crate::value::arithmetic::Arithmetic;

type Binary = fn(Box<Expression>, Box<Expression>) -> Expression;

fn error() -> Expression {
    Expression::Coalesce(Vec::new())
}

fn binary(op: &ExprOp) -> Option<Binary> {
    Some(match op {
        ExprOp::Or => Expression::Or,
        ExprOp::And => Expression::And,
        ExprOp::SameTerm => Expression::SameTerm,
        ExprOp::Compare(Comparison::Equal) => Expression::Equal,
        ExprOp::Compare(Comparison::NotEqual) => {
            |left, right| Expression::Not(Expression::Equal(left, right).into())
        }
        ExprOp::Compare(Comparison::Less) => Expression::Less,
        ExprOp::Compare(Comparison::LessOrEqual) => Expression::LessOrEqual,
        ExprOp::Compare(Comparison::Greater) => Expression::Greater,
        ExprOp::Compare(Comparison::GreaterOrEqual) => Expression::GreaterOrEqual,
        ExprOp::Arithmetic(Arithmetic::Add) => Expression::Add,
        ExprOp::Arithmetic(Arithmetic::Subtract) => Expression::Subtract,
        ExprOp::Arithmetic(Arithmetic::Multiply) => Expression::Multiply,
        ExprOp::Arithmetic(Arithmetic::Divide) => Expression::Divide,
        _ => return None,
    })
}

impl Writer<'_> {
    /// An expression for rows that may bind the `visible` variables.
    pub(super) fn expression(
        &mut self,
        expression: &Expr,
        visible: &VarSet,
        context: &WriterScope,
    ) -> Expression {
        let (op, operands) = match expression {
            Expr::Variable(variable) => return self.name(*variable, context).into(),
            Expr::Constant(Term::NamedNode(iri)) => return iri.clone().into(),
            Expr::Constant(Term::Literal(literal)) => return literal.clone().into(),
            Expr::Constant(_) => unreachable!("the text of an expression has only IRIs and literals"),
            Expr::Exists(pattern) => {
                return Expression::Exists(self.pattern(pattern, &context.substituting(visible)).into());
            }
            Expr::Call(op, operands) => (op, operands),
        };
        let operands: Vec<_> =
            operands.iter().map(|operand| deep(|| self.expression(operand, visible, context))).collect();
        let mut operands = operands.into_iter();
        let mut next = || Box::new(operands.next().unwrap_or_else(error));
        match op {
            ExprOp::Not => Expression::Not(next()),
            ExprOp::Plus => Expression::UnaryPlus(next()),
            ExprOp::Minus => Expression::UnaryMinus(next()),
            ExprOp::If => Expression::If(next(), next(), next()),
            ExprOp::In => Expression::In(next(), operands.collect()),
            ExprOp::Coalesce => Expression::Coalesce(operands.collect()),
            ExprOp::Bound => {
                if let Expression::Variable(name) = *next() {
                    Expression::Bound(name)
                } else {
                    error()
                }
            }
            ExprOp::Function(function) => Expression::FunctionCall(function.clone(), operands.collect()),
            op => binary(op)
                .and_then(|make| operands.reduce(|left, right| make(left.into(), right.into())))
                .unwrap_or_else(error),
        }
    }

    pub(super) fn aggregate(
        &mut self,
        aggregate: &Aggregate,
        visible: &VarSet,
        context: &WriterScope,
    ) -> AggregateExpression {
        let distinct = aggregate.is_distinct;
        let name = match &aggregate.kind {
            AggregateKind::CountRows => return AggregateExpression::CountSolutions { distinct },
            AggregateKind::Count => AggregateFunction::Count,
            AggregateKind::Sum => AggregateFunction::Sum,
            AggregateKind::Average => AggregateFunction::Avg,
            AggregateKind::Min => AggregateFunction::Min,
            AggregateKind::Max => AggregateFunction::Max,
            AggregateKind::Sample => AggregateFunction::Sample,
            AggregateKind::GroupConcat(separator) => {
                AggregateFunction::GroupConcat { separator: Some(separator.clone()) }
            }
            AggregateKind::Custom(name) => AggregateFunction::Custom(name.clone()),
        };
        AggregateExpression::FunctionCall {
            name,
            expr: self.expression(&aggregate.arguments[0], visible, context),
            distinct,
        }
    }
}
