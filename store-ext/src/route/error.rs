//! [`MatchError`]: the ways in which a `MATCH` can fail.

use oxrdf::Term;

/// The longest route that is written out, in steps.
pub(super) const LONGEST_WRITTEN: u64 = 10_000_000;

/// Why a `MATCH` has no answer. A query gives it inside `QueryEvaluationError::Unexpected`.
///
/// ```
/// use oxigraph::sparql::QueryEvaluationError;
/// use sparpath::{MatchError, PathEvaluator, RdfInput, Snapshot};
///
/// let snapshot = Snapshot::load(RdfInput::reader("example", "<urn:a> <urn:p> <urn:a> .".as_bytes()))?;
/// let query = PathEvaluator::new().parse_query("ASK { MATCH ALL { ?p = ?x <urn:p>+ ?y } }")?;
/// let Err(QueryEvaluationError::Unexpected(cause)) = query.on_snapshot(&snapshot).execute() else { unreachable!() };
/// assert!(matches!(cause.downcast_ref(), Some(MatchError::InfinitelyMany)));
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MatchError {
    /// The selector would have to list infinitely many routes.
    #[error(
        "this MATCH selects infinitely many routes, since they can go round a cycle; add a mode (TRAIL, ACYCLIC or \
         SIMPLE), or a bound such as HAVING(LENGTH(?p) <= 10)"
    )]
    InfinitelyMany,
    /// The search needs more work than [`with_work_budget`](crate::PathEvaluator::with_work_budget) allows.
    #[error(
        "this MATCH passed its work budget of {budget}, because of {cause}; {advice}; or raise the budget (--work-budget)"
    )]
    #[non_exhaustive]
    OverBudget {
        /// That budget.
        budget: u64,
        /// The part of the query that made it hard, for people.
        cause: String,
        /// What to try, for people.
        advice: String,
    },
    /// A measure met a value that is not a finite number.
    #[error("a {function} cannot use {value} at {owner}, since that is not a finite number")]
    #[non_exhaustive]
    NotANumber {
        /// `SUM`, `MAX` or `MIN`.
        function: &'static str,
        /// The node or the reifier.
        owner: Term,
        /// Its value.
        value: Term,
    },
    /// A measure met several different values at one place.
    #[error("a {function} needs one value at {owner}, and there are several: {} and {}", values[0], values[1])]
    #[non_exhaustive]
    SeveralValues {
        /// `SUM`, `MAX` or `MIN`.
        function: &'static str,
        /// The node or the reifier.
        owner: Term,
        /// Two of its values.
        values: [Term; 2],
    },
    /// The query reads a route that is too long to write out.
    #[error(
        "a route has more than {LONGEST_WRITTEN} steps, which is too long to write out; read only its ends and sums"
    )]
    TooLong,
    /// A sum, a factor or a count is past the range in which it is exact.
    #[error(
        "a sum, a factor or a count of this MATCH is infinite, too large, or has too many digits, to be exact"
    )]
    Overflow,
}
