//! The dataset that lets oxigraph's evaluator call the search.
//!
//! This stage knows nothing of text, except that it has the expression of a `FILTER` test parsed.

mod dataset;
mod expression;
mod held;
mod results;
mod session;

pub(crate) use dataset::Bridge;
pub(crate) use results::guarded;
pub(crate) use session::{Engine, Session};
