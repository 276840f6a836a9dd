//! spargebra prints some patterns without the brackets that they need. This gives an equal pattern that it prints right.

use std::mem::take;

use oxrdf::{BlankNode, Literal, Variable};
use spargebra::algebra::{Expression, GraphPattern};

use super::algebra::{inside_mut, operands_mut};
use crate::path::deep;

pub(crate) fn make_printable(pattern: &mut GraphPattern) {
    use GraphPattern::*;
    let (patterns, expressions) = inside_mut(pattern);
    patterns.into_iter().for_each(|inner| deep(|| make_printable(inner)));
    expressions.into_iter().for_each(bracket_operands);
    // A filter would spread to the group around it.
    let enclose_filter = |pattern: &mut GraphPattern| {
        if matches!(pattern, Filter { .. }) {
            enclose(pattern);
        }
    };
    // With no variable it would be printed as `*`, which takes in those that stand for blank nodes.
    if let Project { inner, variables } = pattern
        && variables.is_empty()
    {
        let mut hides = false;
        inner.on_in_scope_variable(|_| hides = true);
        variables.extend(hides.then(|| Variable::new_unchecked(BlankNode::default().into_string())));
    }
    match pattern {
        Service { inner, .. } => deep(|| make_printable(inner)),
        Join { left, right } => {
            enclose_filter(left);
            if matches!(**right, Join { .. }) && reaches_left(right) {
                **right = Filter { expr: Literal::from(true).into(), inner: take(right) };
            }
        }
        LeftJoin { left, right, .. } => [left, right].into_iter().for_each(|side| enclose_filter(side)),
        Minus { left, .. } | Lateral { left, .. } => enclose_filter(left),
        Project { inner, .. } | OrderBy { inner, .. } | Extend { inner, .. } if is_sub_select(inner) => {
            enclose(inner)
        }
        Extend { inner, .. } => enclose_filter(inner),
        _ => (),
    }
}

/// Its modifiers would be taken for those of the query around it.
fn is_sub_select(pattern: &GraphPattern) -> bool {
    use GraphPattern::*;
    matches!(pattern, Project { .. } | Distinct { .. } | Reduced { .. } | Slice { .. })
}

/// The right side of a join is printed in braces.
fn enclose(pattern: &mut GraphPattern) {
    *pattern = GraphPattern::Join { left: Box::default(), right: take(pattern).into() };
}

/// Whether a join starts with something that would take in what is printed before it.
fn reaches_left(mut pattern: &GraphPattern) -> bool {
    use GraphPattern::*;
    while let Join { left, .. } = pattern {
        pattern = left;
    }
    matches!(pattern, LeftJoin { .. } | Minus { .. } | Lateral { .. } | Extend { .. })
}

/// `COALESCE` of one operand is that operand, in brackets.
fn bracket_operands(expression: &mut Expression) {
    use Expression::*;
    let strength = |expression: &Expression| match expression {
        Add(..) | Subtract(..) => 1,
        Multiply(..) | Divide(..) => 2,
        UnaryPlus(_) | UnaryMinus(_) | Not(_) => 3,
        _ => 4,
    };
    if let Exists(pattern) = expression {
        return deep(|| make_printable(pattern));
    }
    let own = strength(expression);
    for (place, operand) in operands_mut(expression).into_iter().enumerate() {
        deep(|| bracket_operands(operand));
        let is_weaker = strength(operand) < own || strength(operand) == own && (place > 0 || own == 3);
        if own < 4 && is_weaker {
            *operand = Coalesce(vec![std::mem::replace(operand, Coalesce(Vec::new()))]);
        }
    }
}
