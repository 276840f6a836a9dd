//! Moves patterns and filters below `OPTIONAL`, `MINUS` and `BIND`, wherever that keeps the meaning.
//!
//! In `A OPTIONAL { B } C`, the join of `A` and `C` then has one order to choose, and `B` gets only the rows that
//! are left.

use std::mem::take;

use crate::plan::logical::{Expr, Logical, LogicalOp};
use crate::plan::{PlanOptions, VarSet};

/// The pattern whose rows an operator extends or removes one by one.
fn left_side(op: &mut LogicalOp) -> Option<&mut Box<Logical>> {
    match op {
        LogicalOp::LeftJoin { left, .. }
        | LogicalOp::Minus { left, .. }
        | LogicalOp::Extend { inner: left, .. } => Some(left),
        _ => None,
    }
}

/// Moves the other members and the filters of a join into the left side of its first such member.
pub(super) fn into_left_side(members: &mut Vec<Logical>, filters: &mut Vec<Expr>) -> Option<()> {
    let place = members.iter_mut().position(|member| left_side(&mut member.op).is_some())?;
    if members[place].usage.is_volatile || members.len() == 1 && filters.is_empty() {
        return None;
    }
    // A path takes its parameters from what was written before it, so then the order of the members matters.
    let may_move = members.iter().all(|member| member.usage.parameters.is_empty());
    let (mut later, mut possible) = (members.split_off(place + 1), VarSet::default());
    members.iter().chain(&later).for_each(|member| possible |= &member.usage.possible);
    let mut host = members.pop()?;
    let sensitive = host.sensitive();
    let left = left_side(&mut host.op)?;

    let mut joined = left.usage.possible.clone();
    let mut moves = |member: &mut Logical| {
        let usage = &member.usage;
        let moves = may_move && !usage.mentioned.intersects(&sensitive) && usage.possible.intersects(&joined);
        joined.extend(usage.possible.iter().filter(|_| moves));
        moves
    };
    let (before, after): (Vec<_>, Vec<_>) =
        (members.extract_if(.., &mut moves).collect(), later.extract_if(.., &mut moves).collect());
    let own = std::mem::replace(&mut **left, Logical::join([], Vec::new()));
    let inner = Logical::join(before.into_iter().chain([own]).chain(after), Vec::new());
    let is_settled = |filter: &mut Expr| {
        let usage = filter.usage();
        !usage.is_volatile
            && usage.parameters.is_empty()
            && (&usage.mentioned & &possible).is_subset(&inner.usage.certain)
    };
    let moved = filters.extract_if(.., is_settled).collect();
    **left = inner.filter(moved);
    members.push(host.op.into());
    members.append(&mut later);
    Some(())
}

/// Moves the filters of an `OPTIONAL` into its pattern, if that binds all that they read of the left side.
pub(super) fn into_optional(
    left: &Logical,
    right: Logical,
    mut filters: Vec<Expr>,
    options: PlanOptions,
) -> (Logical, Vec<Expr>) {
    let reads_only_right = |filter: &Expr| {
        let usage = filter.usage();
        options.reorders
            && !usage.is_volatile
            && (&usage.mentioned & &left.usage.possible).is_subset(&right.usage.certain)
    };
    let (moved, kept) = take(&mut filters).into_iter().partition(reads_only_right);
    (right.filter(moved), kept)
}
