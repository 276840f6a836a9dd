//! Turns filters into members of their join, so that the join can start from them.
//!
//! `FILTER(?x IN (:a, :b))` is a join with two rows. An `EXISTS` over one path is a join with that path, if the rows
//! bind all its variables: a path gives each solution once, so no row repeats.

use std::sync::Arc;

use indexmap::IndexSet;
use oxrdf::Term;
use oxrdf::vocab::xsd;

use crate::plan::logical::{Expr, ExprOp, InlineData, Logical, LogicalOp};
use crate::plan::{Var, VarSet};
use crate::value::Comparison;

/// Takes out the filters that can be members. Every row of the join binds `certain`.
pub(super) fn filters_as_members(filters: &mut Vec<Expr>, certain: &VarSet) -> Vec<Logical> {
    let mut members = Vec::new();
    filters.retain(|filter| {
        let member = as_path(filter).or_else(|| as_table(filter));
        member
            .filter(|member| member.usage.mentioned.is_subset(certain))
            .map(|member| members.push(member))
            .is_none()
    });
    members
}

fn as_path(filter: &Expr) -> Option<Logical> {
    let (pattern, true) = filter.as_exists()? else { return None };
    pattern.as_lone_path().filter(|atom| atom.is_binary()).cloned().map(Into::into)
}

fn as_table(filter: &Expr) -> Option<Logical> {
    let mut terms = IndexSet::new();
    let variable = allowed_terms(filter, &mut terms)?;
    let rows = terms.into_iter().map(|term| vec![Some(term.clone())]).collect();
    Some(LogicalOp::Values(Arc::new(InlineData { variables: vec![variable], rows })).into())
}

/// If a filter says that a variable is one of some terms, gives the variable and adds the terms.
fn allowed_terms<'e>(filter: &'e Expr, terms: &mut IndexSet<&'e Term>) -> Option<Var> {
    let Expr::Call(op, operands) = filter else { return None };
    let (variable, constants) = match (op, &operands[..]) {
        (ExprOp::Or, _) => {
            return operands
                .iter()
                .map(|part| allowed_terms(part, terms))
                .reduce(|a, b| a.filter(|_| a == b))?;
        }
        (
            ExprOp::In | ExprOp::SameTerm | ExprOp::Compare(Comparison::Equal),
            [Expr::Variable(variable), rest @ ..],
        ) => (variable, rest),
        (ExprOp::SameTerm | ExprOp::Compare(Comparison::Equal), [_, Expr::Variable(variable)]) => {
            (variable, &operands[..1])
        }
        _ => return None,
    };
    for constant in constants {
        let Expr::Constant(term) = constant else { return None };
        // A number or a date is `=` to other terms than itself.
        let equals_only_itself = match term {
            Term::Literal(literal) => literal.language().is_some() || literal.datatype() == xsd::STRING,
            _ => term.is_named_node(),
        };
        (equals_only_itself || *op == ExprOp::SameTerm).then(|| terms.insert(term))?;
    }
    Some(*variable)
}
