//! Keeps the blank nodes that a query makes apart from those of the data.

use oxrdf::{BlankNode, Literal};
use spargebra::Query;
use spargebra::algebra::{Expression, Function};

use super::algebra::{inside_mut, operands_mut, pattern_mut};

/// oxigraph makes the argument of `BNODE` the label, which a blank node of the data may have.
pub(crate) fn keep_new_blank_nodes_apart(query: &mut Query) {
    let prefix = std::cell::LazyCell::new(|| Literal::from(BlankNode::default().as_str()));
    let mut patterns = vec![pattern_mut(query)];
    while let Some(pattern) = patterns.pop() {
        let (inner, mut expressions) = inside_mut(pattern);
        patterns.extend(inner);
        while let Some(expression) = expressions.pop() {
            if let Expression::FunctionCall(Function::BNode, arguments) = expression
                && let Some(label) = arguments.pop()
            {
                arguments
                    .push(Expression::FunctionCall(Function::Concat, vec![prefix.clone().into(), label]));
            }
            match expression {
                Expression::Exists(pattern) => patterns.push(pattern),
                expression => expressions.extend(operands_mut(expression)),
            }
        }
    }
}
