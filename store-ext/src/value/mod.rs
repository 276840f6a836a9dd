//! What a term is worth: comparison, order, arithmetic and functions. Nothing here knows of graphs.
//!
//! Expressions compute with [`Scalar`]s, which borrow their text. A function that gives `None` has raised one of
//! SPARQL's expression errors. [`Number`] is apart: it is the exact sum along a route.

pub(crate) mod arithmetic;
mod cast;
pub(crate) mod compare;
mod function;
mod number;
mod numeral;
mod order;
mod rare;
mod regex;
mod scalar;
mod strings;

pub use compare::Comparison;
pub(crate) use function::{CustomAggregate, CustomFunction, Function, Library, on_scalars, reads_terms};
pub(crate) use number::{Number, power_of_ten};
pub(crate) use numeral::{Numeral, value_of};
pub(crate) use order::{SortKey, abbreviations};
pub(crate) use regex::{RegexCache, RegexFault};
pub(crate) use scalar::Scalar;
pub(crate) use strings::language_matches;
