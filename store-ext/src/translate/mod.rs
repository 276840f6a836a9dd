//! Translates a query with extended paths for other engines: to plain SPARQL, or to Datalog. A path alone also goes to
//! relation algebra.
//!
//! No such language can express every path. A translation fails with a [`TranslateError`] that names the construct.

mod algebra;
mod datalog;
mod sparql;

pub use datalog::datalog_fact;
pub(crate) use datalog::to_datalog;
pub(crate) use sparql::to_sparql;

/// The highest bound of a counter, which is written out as that many copies of its body.
const MAX_COPIES: u64 = 64;
/// Limits the size of a whole translation, since counters within counters multiply.
const MAX_PARTS: usize = 100_000;

/// A query has a part that the other language cannot express.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{language} cannot express {construct}")]
pub struct TranslateError {
    language: &'static str,
    construct: &'static str,
}

impl TranslateError {
    /// That part, for people.
    pub fn construct(&self) -> &str {
        self.construct
    }
}

/// A result whose error names the construct that cannot be translated.
type OrRefusal<T> = Result<T, &'static str>;

const LARGE_COUNTER: &str = "a counter of more than 64 repeats";
const TOO_LARGE: &str = "counters that multiply to more than 100,000 steps";
