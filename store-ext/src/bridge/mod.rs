//! The two adaptors to oxigraph's evaluator. Neither optimises anything.
//!
//! - [`by_rows`] has that evaluator run a whole query, and call us for each path and `MATCH`. It is how
//!   `--without batches` runs, and the second opinion in tests. `algebra.rs` writes the query, and `dataset.rs`
//!   answers its calls.
//! - `service.rs` has it run one part of a query for our executor. So does `value/rare.rs`, for rare functions.

mod algebra;
mod dataset;
mod expression;
mod service;

use std::rc::Rc;

use oxigraph::sparql::SparqlEvaluator;
pub(crate) use service::{Handler, services};
use spareval::{QueryEvaluationError, QueryResults};
use spargebra::Query;

use crate::exec::{Run, Session};
use crate::plan::logical::LogicalPlan;
use crate::syntax::{Parsed, Placeholders};

/// Runs a query on oxigraph's evaluator, in the order of its text.
pub(crate) fn by_rows<'a>(
    parsed: &Parsed,
    plan: LogicalPlan,
    session: Rc<Session<'a>>,
    evaluator: SparqlEvaluator,
) -> Result<QueryResults<'a>, QueryEvaluationError> {
    let (placeholders, base_iri) = (Placeholders::new(), plan.base.clone());
    let (pattern, calls) = algebra::write(plan, &placeholders);
    let query = match &*parsed.query {
        Query::Select { .. } => Query::Select { dataset: None, pattern, base_iri: base_iri.clone() },
        Query::Ask { .. } => Query::Ask { dataset: None, pattern, base_iri: base_iri.clone() },
        Query::Describe { .. } => Query::Describe { dataset: None, pattern, base_iri: base_iri.clone() },
        Query::Construct { template, .. } => Query::Construct {
            template: template.clone(),
            dataset: None,
            pattern,
            base_iri: base_iri.clone(),
        },
    };
    let dataset = dataset::Bridge::new(
        &Run::new(Rc::clone(&session), base_iri, parsed.stack, None),
        session,
        placeholders,
        calls,
    );
    evaluator.without_optimizations().for_query(query).on_queryable_dataset(dataset).execute()
}
