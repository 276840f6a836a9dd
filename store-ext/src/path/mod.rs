//! Paths and tests as trees. It knows neither text nor graphs.
//!
//! There are two trees. [`Path`] and [`Test`] are the public syntax tree, which keeps what was typed so that
//! it can be printed. [`lower`] turns them into [`PathExpr`] and [`TestExpr`], which have fewer operators,
//! are simplified, and hold each variable in a numbered *register*. Searches, plans and translations work on
//! those.
//!
//! # Adding an operator
//!
//! One that the existing operators can express needs no change to any search:
//!
//! 1. `ast.rs`: a variant of [`PathKind`], its builder, and its arm in `Part::children` and in `dependencies.rs`.
//!    For a test, such as `NOT IN`, the variant of [`TestKind`] and the builder go in `test.rs`.
//! 2. `syntax/path.rs`, or `syntax/test.rs`, to parse it, and `syntax/print.rs` to print it.
//! 3. `lower.rs`, to say what it means.
//! 4. `variables.rs`, only if it binds a variable, or has an operand that is negated or may be skipped. The
//!    compiler does not ask for this one.
//!
//! A path operator that needs a new variant of [`PathExprKind`] also needs:
//!
//! 5. `expr.rs`: its children, its inverse, and whether it can hold at a term that is not a node.
//! 6. `relax.rs`: what it may do while a register has no value yet.
//! 7. `reach/nfa.rs` to compile it, with an action in `reach/transition.rs` if it is not regular.
//!
//! The compiler asks for those three. The other places have a default: `translate/` refuses the operator,
//! `plan/` guesses its size, `MATCH` takes it for one step, and `candidates` in `relax.rs` takes no variable's
//! value from it, which must agree with `variables.rs`.
//!
//! A new variant of [`TestExprKind`] needs `test_expr.rs`, `reach/compiled_test.rs` and the two translations.

mod ast;
mod dependencies;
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
    Aggregate, Aim, Condition, Cursors, Formula, GroupPattern, Linear, Match, Measure, Mode, Ranking,
    RoutePattern, Selector, Sync, Terminal,
};
pub(crate) use test::{FilterText, OperandKind, Right, TestKind, ValueKind};
pub use test::{Operand, Test, Value};
pub(crate) use test_expr::{Side, TestExpr, TestExprKind};

pub(crate) use crate::algo::recursion::deep;
