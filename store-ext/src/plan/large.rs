//! oxigraph's optimiser takes time cubic in the width of a join, and quadratic in the length of a chain.
//! A query on which that would be long runs without it, with its joins in the order that is set here.

use spargebra::Query;
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{TermPattern, TriplePattern};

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

/// Makes each join with plain triples look those up for each row, where it would otherwise compare all pairs.
pub(crate) fn order_joins(query: &mut Query) {
    order(algebra::pattern_mut(query));
}

fn order(pattern: &mut GraphPattern) {
    use GraphPattern::{Bgp, Join, LeftJoin, Union};
    let is_plain = |pattern: &GraphPattern| {
        algebra::descendants(Item::Pattern(pattern), false)
            .all(|item| matches!(item, Item::Pattern(Bgp { .. } | Union { .. } | Join { .. })))
    };
    *pattern = match std::mem::take(pattern) {
        Bgp { patterns } if patterns.len() > 1 => {
            let triples = connected(patterns).into_iter().map(|triple| Bgp { patterns: vec![triple] });
            *pattern = triples.reduce(|left, right| algebra::lateral(Some(left), right)).unwrap_or_default();
            return;
        }
        Join { left, right } if is_plain(&right) => algebra::lateral(Some(*left), *right),
        LeftJoin { left, right, expression } if is_plain(&right) && *left != GraphPattern::default() => {
            algebra::lateral(Some(*left), LeftJoin { left: Box::default(), right, expression })
        }
        other => other,
    };
    let (patterns, mut expressions) = algebra::inside_mut(pattern);
    patterns.into_iter().for_each(order);
    while let Some(expression) = expressions.pop() {
        match expression {
            Expression::Exists(pattern) => order(pattern),
            expression => expressions.extend(algebra::operands_mut(expression)),
        }
    }
}

/// Each next triple is one with the most ends that are known by then.
fn connected(mut left: Vec<TriplePattern>) -> Vec<TriplePattern> {
    let (mut known, mut ordered) = (rustc_hash::FxHashSet::<TermPattern>::default(), Vec::new());
    loop {
        let worth = |end: &TermPattern| match end {
            TermPattern::Variable(_) | TermPattern::BlankNode(_) => 3 * u8::from(known.contains(end)),
            _ => 2,
        };
        let best = (0..left.len())
            .rev()
            .max_by_key(|&number| worth(&left[number].subject) + worth(&left[number].object));
        let Some(next) = best.map(|number| left.remove(number)) else { return ordered };
        known.extend([next.subject.clone(), next.object.clone()]);
        ordered.push(next);
    }
}
