//! Visits the variables of spargebra's algebra, to rename them.

use oxrdf::Variable;
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{NamedNodePattern, TermPattern};

use super::algebra::{HIDDEN, inside_mut, operands_mut};

/// A place that can hold a variable.
enum VariablePlace<'q> {
    Pattern(&'q mut GraphPattern),
    Expression(&'q mut Expression),
    Term(&'q mut TermPattern),
    Name(&'q mut NamedNodePattern),
}

/// Shows `change` every variable under `root`. If asked, it turns the blank nodes outside a `SERVICE` into variables.
pub(super) fn visit(root: &mut GraphPattern, names_blank_nodes: bool, change: &mut dyn FnMut(&mut Variable)) {
    use GraphPattern::*;
    let mut pending = vec![VariablePlace::Pattern(root)];
    while let Some(place) = pending.pop() {
        match place {
            VariablePlace::Pattern(Bgp { patterns }) => {
                for triple in patterns {
                    pending.extend([
                        VariablePlace::Term(&mut triple.subject),
                        VariablePlace::Name(&mut triple.predicate),
                        VariablePlace::Term(&mut triple.object),
                    ]);
                }
            }
            VariablePlace::Pattern(Path { subject, object, .. }) => {
                pending.extend([VariablePlace::Term(subject), VariablePlace::Term(object)])
            }
            VariablePlace::Pattern(Graph { name, inner }) => {
                pending.extend([VariablePlace::Name(name), VariablePlace::Pattern(inner)])
            }
            VariablePlace::Pattern(Service { name, inner, .. }) => {
                visit(inner, false, change);
                pending.push(VariablePlace::Name(name));
            }
            VariablePlace::Pattern(pattern) => {
                match pattern {
                    Values { variables, .. } | Project { variables, .. } => {
                        variables.iter_mut().for_each(&mut *change)
                    }
                    Extend { variable, .. } => change(variable),
                    Group { variables, aggregates, .. } => {
                        variables
                            .iter_mut()
                            .chain(aggregates.iter_mut().map(|(result, _)| result))
                            .for_each(&mut *change);
                    }
                    _ => (),
                }
                let (patterns, expressions) = inside_mut(pattern);
                pending.extend(
                    patterns
                        .into_iter()
                        .map(VariablePlace::Pattern)
                        .chain(expressions.into_iter().map(VariablePlace::Expression)),
                );
            }
            VariablePlace::Expression(Expression::Exists(pattern)) => {
                pending.push(VariablePlace::Pattern(pattern))
            }
            VariablePlace::Expression(Expression::Variable(variable) | Expression::Bound(variable))
            | VariablePlace::Term(TermPattern::Variable(variable))
            | VariablePlace::Name(NamedNodePattern::Variable(variable)) => change(variable),
            VariablePlace::Expression(expression) => {
                pending.extend(operands_mut(expression).into_iter().map(VariablePlace::Expression))
            }
            VariablePlace::Term(TermPattern::Triple(triple)) => {
                pending.extend([
                    VariablePlace::Term(&mut triple.subject),
                    VariablePlace::Name(&mut triple.predicate),
                    VariablePlace::Term(&mut triple.object),
                ]);
            }
            VariablePlace::Term(term) => {
                if let (TermPattern::BlankNode(blank), true) = (&*term, names_blank_nodes) {
                    *term = Variable::new_unchecked(format!("{HIDDEN}b{}", blank.as_str())).into();
                }
            }
            VariablePlace::Name(_) => (),
        }
    }
}

pub(super) fn name_blank_nodes(root: &mut GraphPattern) {
    visit(root, true, &mut |_| ());
}
