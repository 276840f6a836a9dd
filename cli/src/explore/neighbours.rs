//! The edges at one node.

use anyhow::Result;
use oxigraph::model::Term;

use super::{number, select};
use crate::input::data::Data;

const MOST_PREDICATES: usize = 50;
const MOST_NEIGHBOURS: usize = 8;

/// The edges of one predicate in one direction.
pub struct Edges {
    pub predicate: Term,
    pub is_backward: bool,
    pub count: u64,
    /// The far ends of the first few.
    pub neighbours: Vec<Term>,
}

/// Also says whether the node has more predicates than are listed.
pub fn of(data: &Data, node: &Term) -> Result<(Vec<Edges>, bool)> {
    let (mut found, mut has_more) = (Vec::new(), false);
    for (is_backward, pattern) in [(false, "?node ?p ?far"), (true, "?far ?p ?node")] {
        let text = format!("SELECT ?p (COUNT(*) AS ?n) {{ {pattern} }} GROUP BY ?p ORDER BY ?p");
        let counts = select(data, &text, &[("node", node)])?;
        has_more |= counts.len() > MOST_PREDICATES;
        for [predicate, count] in counts.into_iter().take(MOST_PREDICATES) {
            let text = format!("SELECT ?far {{ {pattern} }} LIMIT {MOST_NEIGHBOURS}");
            let neighbours = select::<1>(data, &text, &[("node", node), ("p", &predicate)])?.into_flattened();
            found.push(Edges { predicate, is_backward, count: number(&count), neighbours });
        }
    }
    Ok((found, has_more))
}
