//! Paths as trees: what was typed ([`Path`], [`Test`]) and the smaller tree that it means ([`Rel`], [`Cond`]).
//!
//! This stage knows neither text nor graphs.

mod approximate;
mod jump;
mod lower;
mod path;
mod rel;
mod rules;
mod selection;
mod shared;
mod steps;
mod test;

pub(crate) use jump::Jumps;
pub(crate) use lower::{MAX_SLOTS, lower, lower_routes};
pub use path::{BoundsError, Path, Step};
pub(crate) use path::{MAX_BOUND, PathKind, StepKind};
pub(crate) use rel::{
    Binding, Cond, CondKind, Direction, Hop, Label, Rel, RelKind, Side, Slot, SlotSet, Source,
};
pub(crate) use rules::Part;
pub(crate) use selection::{
    Aim, Condition, Cursors, Formula, Linear, Match, Measure, Mode, Pattern, Ranking, RoutePattern, Selector,
    Sync, Terminal,
};
pub(crate) use shared::deep;
pub use test::{Comparison, Operand, Test, Value};
pub(crate) use test::{FilterText, OperandKind, Right, TestKind, ValueKind};
