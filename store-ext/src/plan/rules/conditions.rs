//! Patterns and filters on one variable, as tests that a search can ask of a node.

use crate::path::{PathExpr, PathExprKind, Source, TestExpr};
use crate::plan::Var;
use crate::plan::logical::{Expr, ExprOp, Node, PathAtom};
use crate::storage::{Graph, NO_TERM, Scope};
use crate::value::Comparison;

/// The variable of an atom that has only one, and the test that its value passes.
pub(in crate::plan) fn condition_of_atom(atom: &PathAtom, graph: &Graph<'_>) -> Option<(Var, TestExpr)> {
    let variable = atom.only_variable()?;
    let PathAtom { ends, mut path, .. } = atom.clone().starting_at(variable);
    if let Node::Constant(term) = &ends[1] {
        // A search finds its starts among the nodes, so it might miss a constant that is none.
        if path.may_hold_off_graph() {
            (graph.scope == Scope::One(NO_TERM) && graph.is_node(graph.backend.intern(term.as_ref())))
                .then_some(())?;
        }
        path = path.filter(TestExpr::is(Source::Constant(term.clone())));
    }
    // The tests at the variable go last. They were folded in because the rest selects better.
    let tests = path.steps().iter().take_while(|step| matches!(step.kind(), PathExprKind::Check(_))).count();
    let (tests, rest) = path.steps().split_at(tests);
    let parts = [rest, tests].map(|steps| TestExpr::leads(&PathExpr::sequence(steps.iter().cloned())));
    Some((variable, TestExpr::all(parts)))
}

/// The same for a comparison with constants, and for an `EXISTS` or `NOT EXISTS` over such an atom.
/// It holds for the rows in which the variable is bound.
pub(in crate::plan) fn condition_of_filter(filter: &Expr, graph: &Graph<'_>) -> Option<(Var, TestExpr)> {
    if let Some((pattern, holds)) = filter.as_exists() {
        let (variable, test) = condition_of_atom(pattern.as_lone_path()?, graph)?;
        return Some((variable, if holds { test } else { test.negated() }));
    }
    let compared = |operator: Comparison, other: &Expr| match other {
        Expr::Constant(term) => Some(TestExpr::value(operator, Source::Constant(term.clone()))),
        _ => None,
    };
    let each = |operator, list: &[Expr]| {
        list.iter().map(|item| compared(operator, item)).collect::<Option<Vec<_>>>()
    };
    let Expr::Call(op, operands) = filter else { return None };
    match (op, &operands[..]) {
        (ExprOp::Compare(operator), [Expr::Variable(variable), other]) => {
            Some((*variable, compared(*operator, other)?))
        }
        (ExprOp::Compare(operator), [other, Expr::Variable(variable)]) => {
            Some((*variable, compared(operator.flipped(), other)?))
        }
        (ExprOp::In, [Expr::Variable(variable), list @ ..]) => {
            Some((*variable, TestExpr::any(each(Comparison::Equal, list)?)))
        }
        (ExprOp::Not, [Expr::Call(ExprOp::In, operands)]) => {
            Some((operands[0].variable()?, TestExpr::all(each(Comparison::NotEqual, &operands[1..])?)))
        }
        _ => None,
    }
}
