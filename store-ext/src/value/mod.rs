//! What a term is worth: comparison, order and arithmetic. Nothing here knows of graphs.

pub(crate) mod compare;
mod number;

pub use compare::Comparison;
pub(crate) use number::{Number, power_of_ten};
