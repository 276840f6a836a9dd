//! From spargebra's expressions to those of a logical plan.

use oxrdf::Literal;
use oxrdf::vocab::xsd;
use spargebra::algebra::Expression;

use super::from_algebra::{Translated, Translator};
use super::{Expr, ExprOp, Logical, LogicalOp};
use crate::plan::{Var, algebra};
use crate::value::arithmetic::Arithmetic;
use crate::value::{Comparison, Function};

fn call(function: Function, operands: impl Into<Vec<Expr>>) -> Expr {
    Expr::Call(ExprOp::Function(function), operands.into())
}

/// spargebra reads `-1.50` as an operator and a number. It is one literal, which keeps its spelling.
fn signed_number(sign: char, operand: &Expression) -> Option<Expr> {
    let Expression::Literal(number) = operand else { return None };
    let is_bare = [xsd::INTEGER, xsd::DECIMAL, xsd::DOUBLE].contains(&number.datatype())
        && number.value().starts_with(|c: char| c.is_ascii_digit() || c == '.');
    is_bare.then(|| {
        Expr::Constant(
            Literal::new_typed_literal(format!("{sign}{}", number.value()), number.datatype()).into(),
        )
    })
}

impl Translator<'_> {
    /// Translates an expression on the rows of `inner`.
    ///
    /// `BNODE(name)` gives one node for each name in a row, and others in the next row. So where it occurs, each row
    /// first gets a random *salt*. The expressions of one `SELECT` share theirs, which `salt` carries along.
    pub(super) fn expression_on(
        &mut self,
        inner: &mut Logical,
        expression: &Expression,
        salt: &mut Option<Var>,
    ) -> Translated<Expr> {
        let outer = self.salt.replace(*salt);
        let translated = self.expression(expression)?;
        if let Some(variable) = std::mem::replace(&mut self.salt, outer).flatten()
            && salt.replace(variable).is_none()
        {
            let rows = std::mem::replace(inner, Logical::join([], Vec::new())).into();
            *inner =
                LogicalOp::Extend { inner: rows, variable, expression: call(Function::StrUuid, []) }.into();
        }
        Ok(translated)
    }

    /// `BNODE(name)`, with a label that is a hash of the name and of the row's salt.
    fn named_blank_node(&mut self, name: Expr) -> Expr {
        let salt = match &mut self.salt {
            Some(salt) => Expr::Variable(*salt.get_or_insert_with(|| self.names.fresh())),
            None => call(Function::StrUuid, []),
        };
        call(
            Function::BNode,
            [call(Function::Md5, [call(Function::Concat, [salt, call(Function::Sha1, [name])])])],
        )
    }

    pub(super) fn expression(&mut self, expression: &Expression) -> Translated<Expr> {
        use Expression::*;
        let op = match expression {
            NamedNode(iri) => return Ok(Expr::Constant(iri.clone().into())),
            Literal(literal) => return Ok(Expr::Constant(literal.clone().into())),
            Variable(name) => return Ok(Expr::Variable(self.variable(name))),
            Bound(name) => return Ok(Expr::Call(ExprOp::Bound, vec![Expr::Variable(self.variable(name))])),
            Exists(pattern) => {
                self.is_outermost = false;
                let salt = self.salt.take();
                let pattern = self.boxed(pattern)?;
                self.salt = salt;
                return Ok(Expr::Exists(pattern));
            }
            Or(..) => ExprOp::Or,
            And(..) => ExprOp::And,
            Not(_) => ExprOp::Not,
            Equal(..) => ExprOp::Compare(Comparison::Equal),
            Greater(..) => ExprOp::Compare(Comparison::Greater),
            GreaterOrEqual(..) => ExprOp::Compare(Comparison::GreaterOrEqual),
            Less(..) => ExprOp::Compare(Comparison::Less),
            LessOrEqual(..) => ExprOp::Compare(Comparison::LessOrEqual),
            SameTerm(..) => ExprOp::SameTerm,
            In(..) => ExprOp::In,
            Add(..) => ExprOp::Arithmetic(Arithmetic::Add),
            Subtract(..) => ExprOp::Arithmetic(Arithmetic::Subtract),
            Multiply(..) => ExprOp::Arithmetic(Arithmetic::Multiply),
            Divide(..) => ExprOp::Arithmetic(Arithmetic::Divide),
            UnaryPlus(operand) | UnaryMinus(operand) => {
                let (sign, op) = if matches!(expression, UnaryPlus(_)) {
                    ('+', ExprOp::Plus)
                } else {
                    ('-', ExprOp::Minus)
                };
                match signed_number(sign, operand) {
                    Some(literal) => return Ok(literal),
                    None => op,
                }
            }
            FunctionCall(Function::BNode, arguments) if !arguments.is_empty() => {
                return self.expression(&arguments[0]).map(|name| self.named_blank_node(name));
            }
            If(..) => ExprOp::If,
            Coalesce(_) => ExprOp::Coalesce,
            FunctionCall(function, arguments) => {
                if let Function::Custom(name) = function {
                    self.library.check(name, arguments.len())?;
                }
                ExprOp::Function(function.clone())
            }
        };
        let mut operands: Vec<Expr> = Vec::new();
        for operand in algebra::operands(expression) {
            match (self.expression(operand)?, &op) {
                (Expr::Call(inner, more), ExprOp::Or | ExprOp::And) if inner == op && operands.is_empty() => {
                    operands = more
                }
                (Expr::Call(inner, more), ExprOp::Or | ExprOp::And) if inner == op => operands.extend(more),
                (Expr::Call(ExprOp::Compare(Comparison::Equal), sides), ExprOp::Not) => {
                    return Ok(Expr::Call(ExprOp::Compare(Comparison::NotEqual), sides));
                }
                (operand, _) => operands.push(operand),
            }
        }
        Ok(Expr::Call(op, operands))
    }
}
