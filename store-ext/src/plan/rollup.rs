//! When a join of plain triples is worth planning as a path.

use oxrdf::Variable;
use spargebra::algebra::{AggregateExpression, Expression, GraphPattern};

use super::algebra::{Item, descendants};
use super::walk::{Member, Walk};
use super::{Context, Planner, Variables};
use crate::reach::Optimization;

impl Planner<'_, '_> {
    /// Whether a pattern joins triples in a place where repeats may make no difference.
    pub(super) fn may_roll_up(&self, pattern: &GraphPattern, context: &Context) -> bool {
        let items = || descendants(Item::Pattern(pattern), false);
        let drops_repeats = |item| match item {
            Item::Pattern(GraphPattern::Distinct { .. } | GraphPattern::Minus { .. })
            | Item::Expression(Expression::Exists(_)) => true,
            Item::Pattern(GraphPattern::Group { aggregates, .. }) => {
                aggregates.iter().all(|(_, aggregate)| {
                    matches!(aggregate, AggregateExpression::FunctionCall { distinct: true, .. })
                })
            }
            _ => false,
        };
        self.settings.uses(Optimization::Fusion)
            && items().any(
                |item| matches!(item, Item::Pattern(GraphPattern::Bgp { patterns }) if patterns.len() > 1),
            )
            && (context.ignores_repeats || items().any(drops_repeats))
    }

    /// Whether a condition in the middle of a path selects so few nodes that the join had better start there.
    /// Through each of them the join may repeat a row, and the path would have to look at every start.
    pub(super) fn is_selective(&self, anchor: &Walk, through: &[Walk], context: &Context) -> bool {
        let searcher = self.searcher(context);
        let edges = through
            .iter()
            .map(|walk| super::estimate::shape(&searcher.graph, &walk.rel).first_edges)
            .fold(f64::MAX, f64::min);
        let most = edges.sqrt() as u64;
        self.trial(anchor, context)
            .and_then(|rel| searcher.reach_within(&rel, 64 + 8 * most))
            .is_some_and(|size| size as u64 <= most)
    }
}

/// Whether the far ends of two triples that meet at a variable are also joined in another way.
pub(super) fn closes_a_cycle(variable: &Variable, through: &[Walk], members: &[Member]) -> bool {
    let [Some(one), Some(other)] =
        [0, 1].map(|number| through.get(number).and_then(|walk| walk.ends[1].variable()))
    else {
        return false;
    };
    let walks =
        members.iter().filter_map(|member| if let Member::Walk(walk) = member { Some(walk) } else { None });
    let mut apart: Vec<_> = walks.filter(|walk| walk.bound().all(|name| name != variable)).collect();
    let mut joined = Variables::from_iter([one.clone()]);
    while let Some(next) = apart.iter().position(|walk| walk.bound().any(|name| joined.contains(name))) {
        joined.extend(apart.swap_remove(next).bound().cloned());
    }
    through.iter().all(|walk| walk.triple.is_some()) && joined.contains(other)
}
