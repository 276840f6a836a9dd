//! Paths as trees: what was typed ([`Path`], [`Test`]) and the smaller tree that it means ([`PathExpr`], [`TestExpr`]).
//!
//! This stage knows neither text nor graphs.

mod approximate;
mod ast;
mod expr;
mod jump;
mod lower;
mod rules;
mod selection;
mod shared;
mod steps;
mod test;

pub use ast::{BoundsError, Path, Step};
pub(crate) use ast::{MAX_BOUND, PathKind, StepKind};
pub(crate) use expr::{
    Binding, Direction, Hop, Label, PathExpr, PathExprKind, Side, Slot, SlotSet, Source, TestExpr,
    TestExprKind,
};
pub(crate) use jump::Jumps;
pub(crate) use lower::{MAX_SLOTS, lower, lower_routes};
pub(crate) use rules::Part;
pub(crate) use selection::{
    Aim, Condition, Cursors, Formula, Linear, Match, Measure, Mode, Pattern, Ranking, RoutePattern, Selector,
    Sync, Terminal,
};
pub(crate) use shared::deep;
pub(crate) use test::{FilterText, OperandKind, Right, TestKind, ValueKind};
pub use test::{Operand, Test, Value};
