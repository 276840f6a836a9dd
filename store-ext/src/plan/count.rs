//! `COUNT` over one path, done inside the search so that no row is made.

use oxrdf::Variable;
use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, GraphPattern};

use super::algebra::extend;
use super::join::method;
use super::walk::{Member, Node, Walk};
use super::{Context, Planner, Variables};
use crate::reach::Optimization;

/// A `GROUP BY` with at most one key, whose aggregates all count.
pub(super) struct Counts {
    key: Option<Variable>,
    /// Each aggregate's variable, what it counts unless that is `*`, and whether it counts different values.
    aggregates: Vec<(Variable, Option<Variable>, bool)>,
}

impl Counts {
    pub fn of(keys: &[Variable], aggregates: &[(Variable, AggregateExpression)]) -> Option<Self> {
        let aggregates = aggregates.iter().map(|(result, aggregate)| match aggregate {
            AggregateExpression::CountSolutions { distinct: false } => Some((result.clone(), None, false)),
            AggregateExpression::FunctionCall {
                name: AggregateFunction::Count,
                expr: Expression::Variable(counted),
                distinct,
            } => Some((result.clone(), Some(counted.clone()), *distinct)),
            _ => None,
        });
        let counts = Self { key: keys.first().cloned(), aggregates: aggregates.collect::<Option<_>>()? };
        (keys.len() <= 1 && !counts.aggregates.is_empty()).then_some(counts)
    }

    pub fn counted(&self) -> impl Iterator<Item = &Variable> {
        self.aggregates.iter().filter_map(|(_, counted, _)| counted.as_ref())
    }

    /// Whether each aggregate is the number of the walk's solutions in its group.
    fn are_sizes(&self, walk: &Walk) -> bool {
        let bound: Variables = walk.bound().cloned().collect();
        let tells_rows_apart = |counted: &Variable| {
            bound.iter().all(|other| other == counted || Some(other) == self.key.as_ref())
        };
        self.aggregates.iter().all(|(_, counted, distinct)| {
            counted
                .as_ref()
                .is_none_or(|counted| bound.contains(counted) && (!distinct || tells_rows_apart(counted)))
        })
    }
}

impl Planner<'_, '_> {
    pub(super) fn count(
        &mut self,
        ordered: &[(Member, f64)],
        counts: &Counts,
        context: &Context,
    ) -> Option<GraphPattern> {
        let mut walk = match ordered {
            _ if !self.settings.uses(Optimization::Counting) => return None,
            [(Member::Walk(only), _)] => only.clone(),
            // The first picks the starts of the second.
            [(Member::Walk(starts), _), (Member::Walk(onward), _)]
                if onward.can_turn() && starts.triple.as_ref().and(onward.triple.as_ref()).is_none() =>
            {
                let mut walk = onward.clone().starting_at(starts.only_variable()?);
                self.fold(&mut walk, starts, context)
                    .filter(|()| self.settings.uses(Optimization::Fusion))?;
                walk
            }
            _ => return None,
        };
        let has_pattern = walk.ends.iter().any(|end| matches!(end, Node::Pattern(_)));
        if has_pattern || walk.parameters().next().is_some() || !counts.are_sizes(&walk) {
            return None;
        }
        self.orient(&mut walk, &context.certain, context);
        if let Some(key) = &counts.key {
            if walk.can_turn() {
                walk = walk.starting_at(key);
            }
            (walk.ends[0].variable() == Some(key)).then_some(())?;
        }
        if self.explains {
            let grouping = counts.key.as_ref().map(|key| format!(" for each {key}")).unwrap_or_default();
            let rows = ordered.iter().map(|(_, rows)| rows).product();
            let method = format!("count{grouping}, inside the search; {}", method(&walk, &context.certain));
            self.explain(context, method, std::mem::take(&mut walk.written), Some(rows));
        }
        let (first, copies) = counts.aggregates.split_first()?;
        self.explain_call(Some(&walk.rel), context);
        let call = self.call(None, walk, &context.certain, Some((counts.key.as_ref(), &first.0)));
        Some(copies.iter().fold(call, |rows, (copy, ..)| extend(rows, copy.clone(), first.0.clone())))
    }
}
