//! What a person needs to find their way in data: its vocabulary, the labels of its nodes, their neighbours, and examples.
//!
//! `info`, the shell and the page share this. All of it is asked in SPARQL, over the union of all graphs.

pub mod examples;
pub mod labels;
pub mod neighbours;
pub mod vocabulary;

use anyhow::Result;
use oxigraph::model::{Term, Variable};
use oxigraph::sparql::QueryResults;
use sparpath::PathEvaluator;

use crate::input::data::Data;

/// The rows of a query that binds each variable that it selects.
fn select<const COLUMNS: usize>(
    data: &Data,
    text: &str,
    given: &[(&str, &Term)],
) -> Result<Vec<[Term; COLUMNS]>> {
    let mut query = PathEvaluator::new().with_native_plain_paths().parse_query(text)?;
    query.dataset_mut().set_default_graph_as_union();
    let query = given.iter().fold(query, |query, (name, term)| {
        query.substitute_variable(Variable::new_unchecked(*name), (*term).clone())
    });
    let mut found = Vec::new();
    if let QueryResults::Solutions(rows) = data.bind(query).execute()? {
        for row in rows {
            found
                .extend(<[Term; COLUMNS]>::try_from(Vec::from_iter(row?.values().iter().flatten().cloned())));
        }
    }
    Ok(found)
}

/// The value of a `COUNT`.
fn number(count: &Term) -> u64 {
    if let Term::Literal(literal) = count { literal.value().parse().unwrap_or(0) } else { 0 }
}
