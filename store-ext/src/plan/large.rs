//! oxigraph's optimiser takes time cubic in the width of a join, and quadratic in the length of a chain.
//! This says for which queries that would take long.

use spargebra::Query;
use spargebra::algebra::{Expression, GraphPattern};

use super::algebra::{self, Item};

const WIDEST_JOIN: usize = 128;
const MOST_PARTS: usize = 6000;

pub(crate) fn is_large(query: &Query) -> bool {
    let (mut parts, mut joined) = (0, 0);
    let all = || algebra::descendants(Item::Pattern(algebra::pattern_of(query)), false);
    for item in all() {
        parts += 1;
        joined += match item {
            Item::Pattern(GraphPattern::Bgp { patterns }) => patterns.len() + 1,
            _ => 1,
        };
    }
    let roots = all().filter_map(|item| match item {
        Item::Expression(Expression::Exists(pattern)) => Some(&**pattern),
        _ => None,
    });
    parts > MOST_PARTS
        || joined > WIDEST_JOIN
            && roots.chain([algebra::pattern_of(query)]).any(|root| width(root) > WIDEST_JOIN)
}

fn width(pattern: &GraphPattern) -> usize {
    let inside = algebra::inside(pattern).0.into_iter();
    // The optimiser works out the variables of a union anew at each look.
    let as_member =
        |member: &GraphPattern| width(member) + 4 * usize::from(matches!(member, GraphPattern::Union { .. }));
    match pattern {
        GraphPattern::Bgp { patterns } => patterns.len(),
        GraphPattern::Union { .. } | GraphPattern::Lateral { .. } => inside.map(width).max().unwrap_or(0),
        _ => inside.map(as_member).sum::<usize>().max(1),
    }
}
