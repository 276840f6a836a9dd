//! Paths as trees: what was typed ([`Path`], [`Test`]) and the smaller tree that it means ([`PathExpr`], [`TestExpr`]).
//!
//! This stage knows neither text nor graphs.

mod ast;
mod expr;
mod index_rewrite;
mod lower;
mod match_clause;
mod relax;
mod routes;
mod shared;
mod test;
mod test_expr;
mod variables;

pub use ast::{BoundsError, Path, Step};
pub(crate) use ast::{MAX_BOUND, Part, PathKind, StepKind};
pub(crate) use expr::{Binding, Direction, Hop, Label, PathExpr, PathExprKind, Slot, SlotSet, Source};
pub(crate) use index_rewrite::IndexRewriter;
pub(crate) use lower::{MAX_SLOTS, lower, lower_routes};
pub(crate) use match_clause::{
    Aim, Condition, Cursors, Formula, GroupPattern, Linear, Match, Measure, Mode, Ranking, RoutePattern,
    Selector, Sync, Terminal,
};
pub(crate) use test::{FilterText, OperandKind, Right, TestKind, ValueKind};
pub use test::{Operand, Test, Value};
pub(crate) use test_expr::{Side, TestExpr, TestExprKind};

pub(crate) use crate::algo::recursion::deep;
