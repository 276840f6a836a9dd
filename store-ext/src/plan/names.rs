//! Visits the variables of spargebra's algebra, to rename them.

use oxrdf::Variable;
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{NamedNodePattern, TermPattern};

use super::algebra::{HIDDEN, inside_mut, operands_mut};

/// A place that can hold a variable.
enum Place<'q> {
    Pattern(&'q mut GraphPattern),
    Expression(&'q mut Expression),
    Term(&'q mut TermPattern),
    Name(&'q mut NamedNodePattern),
}

/// Shows `change` every variable under `root`. If asked, it turns the blank nodes outside a `SERVICE` into variables.
pub(super) fn visit(root: &mut GraphPattern, names_blank_nodes: bool, change: &mut dyn FnMut(&mut Variable)) {
    use GraphPattern::*;
    let mut pending = vec![Place::Pattern(root)];
    while let Some(place) = pending.pop() {
        match place {
            Place::Pattern(Bgp { patterns }) => {
                for triple in patterns {
                    pending.extend([
                        Place::Term(&mut triple.subject),
                        Place::Name(&mut triple.predicate),
                        Place::Term(&mut triple.object),
                    ]);
                }
            }
            Place::Pattern(Path { subject, object, .. }) => {
                pending.extend([Place::Term(subject), Place::Term(object)])
            }
            Place::Pattern(Graph { name, inner }) => {
                pending.extend([Place::Name(name), Place::Pattern(inner)])
            }
            Place::Pattern(Service { name, inner, .. }) => {
                visit(inner, false, change);
                pending.push(Place::Name(name));
            }
            Place::Pattern(pattern) => {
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
                        .map(Place::Pattern)
                        .chain(expressions.into_iter().map(Place::Expression)),
                );
            }
            Place::Expression(Expression::Exists(pattern)) => pending.push(Place::Pattern(pattern)),
            Place::Expression(Expression::Variable(variable) | Expression::Bound(variable))
            | Place::Term(TermPattern::Variable(variable))
            | Place::Name(NamedNodePattern::Variable(variable)) => change(variable),
            Place::Expression(expression) => {
                pending.extend(operands_mut(expression).into_iter().map(Place::Expression))
            }
            Place::Term(TermPattern::Triple(triple)) => {
                pending.extend([
                    Place::Term(&mut triple.subject),
                    Place::Name(&mut triple.predicate),
                    Place::Term(&mut triple.object),
                ]);
            }
            Place::Term(term) => {
                if let (TermPattern::BlankNode(blank), true) = (&*term, names_blank_nodes) {
                    *term = Variable::new_unchecked(format!("{HIDDEN}b{}", blank.as_str())).into();
                }
            }
            Place::Name(_) => (),
        }
    }
}

pub(super) fn name_blank_nodes(root: &mut GraphPattern) {
    visit(root, true, &mut |_| ());
}
