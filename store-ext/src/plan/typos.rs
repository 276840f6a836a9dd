//! The names in a query that may be mistyped, besides those of its paths.

use oxrdf::{NamedNode, Term, Variable};
use spargebra::Query;
use spargebra::algebra::GraphPattern;
use spargebra::term::NamedNodePattern;

use super::algebra::{Item, descendants, in_scope, pattern_of};
use super::logical::ground;
use crate::syntax::Parsed;

/// The constant predicates of its triple patterns, and their constant subjects and objects.
pub(crate) fn constants_of_triples(parsed: &Parsed) -> (Vec<NamedNode>, Vec<Term>) {
    let (mut predicates, mut nodes) = (Vec::new(), Vec::new());
    for item in descendants(Item::Pattern(pattern_of(&parsed.query)), false) {
        let Item::Pattern(GraphPattern::Bgp { patterns }) = item else { continue };
        for triple in patterns {
            match &triple.predicate {
                NamedNodePattern::NamedNode(iri) if parsed.placeholders.owns(iri) => continue,
                NamedNodePattern::NamedNode(iri) => predicates.push(iri.clone()),
                NamedNodePattern::Variable(_) => (),
            }
            nodes.extend([&triple.subject, &triple.object].into_iter().filter_map(ground));
        }
    }
    (predicates, nodes)
}

/// The columns of a `SELECT` that nothing in it binds.
pub(crate) fn unbound_columns(query: &Query) -> Vec<&Variable> {
    let outermost = descendants(Item::Pattern(pattern_of(query)), true).last();
    let (Query::Select { .. }, Some(Item::Pattern(GraphPattern::Project { inner, variables }))) =
        (query, outermost)
    else {
        return Vec::new();
    };
    let bound = in_scope(inner);
    variables.iter().filter(|variable| !bound.contains(*variable)).collect()
}
