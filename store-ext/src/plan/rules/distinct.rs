//! Drops a `DISTINCT` that can find no repeats, and moves one that can below the sort.
//!
//! Triples and paths are sets, so a join of those has no two rows that agree on all its variables.

use crate::plan::logical::{Aggregate, AggregateKind, Expr, Logical, LogicalOp};
use crate::plan::{Var, VarSet};

/// Whether no two rows of a pattern agree on these variables.
fn is_unique_on(pattern: &Logical, variables: &VarSet) -> bool {
    match &pattern.op {
        LogicalOp::Path(_) | LogicalOp::Triple(_) | LogicalOp::TripleTerm(..) => {
            pattern.usage.possible.is_subset(variables)
        }
        LogicalOp::Join { members, .. } => {
            members.iter().all(|member| is_unique_on(member, &(variables & &member.usage.certain)))
        }
        LogicalOp::Project { inner, variables: kept } => is_unique_on(inner, &(variables & kept)),
        LogicalOp::Minus { left: inner, .. }
        | LogicalOp::Extend { inner, .. }
        | LogicalOp::Sort { inner, .. } => is_unique_on(inner, variables),
        LogicalOp::Group { keys, .. } => keys.iter().all(|key| variables.contains(*key)),
        _ => false,
    }
}

/// The different rows of a pattern.
pub(super) fn of(pattern: Logical) -> Logical {
    if is_unique_on(&pattern, &pattern.usage.possible) {
        return pattern;
    }
    let LogicalOp::Project { inner, variables } = pattern.op else {
        return LogicalOp::Distinct { inner: pattern.into() }.into();
    };
    let is_projected =
        |(key, _): &(Expr, bool)| !key.usage().is_volatile && key.usage().mentioned.is_subset(&variables);
    let distinct = |inner| LogicalOp::Distinct {
        inner: Logical::from(LogicalOp::Project { inner, variables: variables.clone() }).into(),
    };
    match inner.op {
        LogicalOp::Sort { inner, keys, limit } if keys.iter().all(is_projected) => {
            LogicalOp::Sort { inner: Logical::from(distinct(inner)).into(), keys, limit }.into()
        }
        op => distinct(Logical { op, usage: inner.usage }.into()).into(),
    }
}

/// Turns `COUNT(?x)` into `COUNT(*)` if every row binds `?x`. Then no row needs a value for it.
pub(super) fn count_rows(aggregate: &mut Aggregate, rows: &Logical) {
    let is_certain =
        |argument: &Expr| argument.variable().is_some_and(|variable| rows.usage.certain.contains(variable));
    if aggregate.kind == AggregateKind::Count
        && !aggregate.is_distinct
        && aggregate.arguments.iter().all(is_certain)
    {
        (aggregate.kind, aggregate.arguments) = (AggregateKind::CountRows, Vec::new());
    }
}

/// Takes `DISTINCT` from an aggregate whose argument differs in all the rows of a group.
pub(super) fn drop_from(aggregate: &mut Aggregate, keys: &[Var], rows: &Logical) {
    let variables: VarSet =
        aggregate.arguments.iter().filter_map(Expr::variable).chain(keys.iter().copied()).collect();
    if aggregate.is_distinct && is_unique_on(rows, &variables) {
        aggregate.is_distinct = false;
        aggregate.arguments.retain(|_| aggregate.kind != AggregateKind::CountRows);
        count_rows(aggregate, rows);
    }
}
