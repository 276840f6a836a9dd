//! The dataset that lets oxigraph's evaluator call the search.
//!
//! This stage knows nothing of text, except that it has `FILTER` tests and `STEP` patterns parsed.

mod dataset;
mod definition;
mod expression;
mod report;
mod results;
mod service;
mod session;
mod term;

pub use report::{Report, Warning};
pub(crate) use results::guarded;
pub(crate) use service::Handler;
pub(crate) use session::{Engine, Session};
