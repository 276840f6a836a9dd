//! The labels of nodes.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, anyhow};
use oxigraph::model::{NamedNode, Term};
use sparpath::PreparedPathQuery;

use super::{number, select, vocabulary};
use crate::input::data::Data;
use crate::output::diagnostic::UsageError;
use crate::output::style::{LabelSource, Labels};

/// The best one first.
const STANDARD: [&str; 7] = [
    "http://www.w3.org/2000/01/rdf-schema#label",
    "http://www.w3.org/2004/02/skos/core#prefLabel",
    "http://schema.org/name",
    "https://schema.org/name",
    "http://xmlns.com/foaf/0.1/name",
    "http://purl.org/dc/terms/title",
    "http://purl.org/dc/elements/1.1/title",
];
/// A predicate with one of these local names probably holds labels too.
const LOCAL_NAMES: [&str; 6] = ["label", "prefLabel", "name", "title", "displayName", "scientificName"];
const NODES_AT_ONCE: usize = 2000;

/// Finds labels as the values of some predicates, of which the first that has one wins.
pub struct LabelFinder<'a> {
    data: &'a Data,
    pub predicates: Vec<NamedNode>,
}

/// Reads the value of `--labels`: a prefixed name, or an IRI with or without its brackets.
pub fn predicate_named(text: &str, names: &PreparedPathQuery) -> Result<NamedNode> {
    let is_bare_iri = text.contains("://") || text.starts_with("urn:");
    match names.parse_term(text) {
        Ok(Term::NamedNode(predicate)) => Ok(predicate),
        _ => NamedNode::new(text).ok().filter(|_| is_bare_iri).ok_or_else(|| {
            anyhow!(UsageError(format!(
                "`{text}` names no predicate for labels; write an IRI, or a name such as skos:altLabel"
            )))
        }),
    }
}

impl<'a> LabelFinder<'a> {
    /// By `rdfs:label` and its kin in the common vocabularies.
    pub fn standard(data: &'a Data) -> Self {
        Self { data, predicates: STANDARD.map(NamedNode::new_unchecked).into() }
    }

    /// By the chosen predicate. Without one, by the standard ones, and then by those that are named like them.
    pub fn new(data: &'a Data, chosen: Option<NamedNode>) -> Result<Self> {
        if let Some(predicate) = chosen {
            return Ok(Self { data, predicates: vec![predicate] });
        }
        let rank = |predicate: &NamedNode| {
            let local = &predicate.as_str()[vocabulary::namespace_of(predicate.as_ref()).len()..];
            STANDARD.iter().chain(&LOCAL_NAMES).position(|name| *name == predicate.as_str() || *name == local)
        };
        let mut predicates = vocabulary::predicates(data)?;
        predicates.retain(|predicate| rank(predicate).is_some() && is_valid(predicate));
        predicates.sort_by_key(rank);
        Ok(Self { data, predicates })
    }
}

/// Whether a query's text can hold it. A lenient load lets others in.
pub(super) fn is_valid(iri: &NamedNode) -> bool {
    NamedNode::new(iri.as_str()).is_ok()
}

/// The language of the locale is best, then English, then none.
fn rank_of_language(tag: Option<&str>, locale: &str) -> u8 {
    match tag.and_then(|tag| tag.split('-').next()) {
        Some(language) if locale.split(['_', '.']).next() == Some(language) => 0,
        Some("en") => 1,
        None => 2,
        Some(_) => 3,
    }
}

impl LabelSource for LabelFinder<'_> {
    fn labels(&self, nodes: HashSet<Term>) -> Result<Labels> {
        let ranked = self.predicates.iter().enumerate();
        let branches = Vec::from_iter(
            ranked.map(|(rank, iri)| format!("{{ ?node {iri} ?label BIND({rank} AS ?rank) }}")),
        );
        if branches.is_empty() {
            return Ok(Labels::new());
        }
        let query =
            |values: &str| format!("SELECT ?node ?rank ?label {{ {values} {} }}", branches.join(" UNION "));
        let (iris, others): (Vec<_>, Vec<_>) =
            nodes.into_iter().partition(|node| matches!(node, Term::NamedNode(iri) if is_valid(iri)));
        let mut rows = Vec::new();
        for some in iris.chunks(NODES_AT_ONCE) {
            let values = String::from_iter(some.iter().map(Term::to_string));
            rows.extend(select(self.data, &query(&format!("VALUES ?node {{ {values} }}")), &[])?);
        }
        for node in &others {
            rows.extend(select(self.data, &query(""), &[("node", node)])?);
        }
        let (locale, mut best) = (std::env::var("LANG").unwrap_or_default(), HashMap::new());
        for [node, rank, label] in rows {
            let Term::Literal(label) = label else { continue };
            let candidate =
                (number(&rank), rank_of_language(label.language(), &locale), label.value().to_owned());
            if !candidate.2.trim().is_empty() && best.get(&node).is_none_or(|known| candidate < *known) {
                best.insert(node, candidate);
            }
        }
        Ok(best.into_iter().map(|(node, (_, _, label))| (node, label)).collect())
    }
}
