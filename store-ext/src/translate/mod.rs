//! A query in the language of another engine.

mod datalog;
mod sparql;

pub use datalog::datalog_fact;
pub(crate) use datalog::to_datalog;
pub(crate) use sparql::to_sparql;

/// A counter is written out, up to this many copies.
const MOST_COPIES: u64 = 64;
/// Counters within counters multiply, so the whole has a limit too.
const MOST_PARTS: usize = 100_000;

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

/// The error is the construct.
type Translated<T> = Result<T, &'static str>;

const LARGE_COUNTER: &str = "a counter of more than 64 repeats";
const TOO_LARGE: &str = "counters that multiply to more than 100,000 steps";
