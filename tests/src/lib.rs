//! What the tests share: a slow evaluator that restates the language, random input for it, and ways to run queries.

pub mod model;
pub mod random;
pub mod run;
pub mod shrink;
pub mod slow;
pub mod slow_routes;

/// The Rust examples of the manual.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../docs/library.md")]
#[doc = include_str!("../../docs/testing.md")]
struct Manual;
