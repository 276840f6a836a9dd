//! Queries that show what the language does, made from the data so that each has an answer.

use anyhow::Result;
use oxigraph::model::{NamedNode, Term};
use sparpath::{PathEvaluator, TokenClass, tokens};

use super::labels::{LabelFinder, is_valid};
use super::{select, vocabulary};
use crate::input::data::Data;

const PREDICATES_TRIED: usize = 20;

/// A predicate whose edges form chains, and a node from which it leads far.
fn chain(data: &Data, predicates: &[NamedNode]) -> Result<Option<(NamedNode, NamedNode)>> {
    for predicate in predicates.iter().filter(|predicate| is_valid(predicate)).take(PREDICATES_TRIED) {
        let text = format!(
            "SELECT DISTINCT ?s {{ {{ SELECT * {{ ?s {predicate} ?o }} LIMIT 2000 }}
             ?o {predicate} ?z FILTER(isIRI(?s) && ?z != ?s && ?z != ?o) }} LIMIT 200"
        );
        let mut best = None;
        for [start] in select(data, &text, &[])?.into_iter().step_by(10) {
            let text = format!("SELECT ?y {{ ?s {predicate}+ ?y }} LIMIT 8");
            let reached = select::<1>(data, &text, &[("s", &start)])?.len();
            if let Term::NamedNode(start) = start
                && is_valid(&start)
                && best.as_ref().is_none_or(|(most, _)| reached > *most)
            {
                best = Some((reached, start));
            }
        }
        if let Some((_, start)) = best {
            return Ok(Some((start, predicate.clone())));
        }
    }
    Ok(None)
}

/// Titles, each with its query. A query declares its prefixes, and makes one up for a namespace that has none.
pub fn of(
    data: &Data,
    labels: &LabelFinder<'_>,
    mut evaluator: PathEvaluator,
) -> Result<Vec<(&'static str, String)>> {
    let predicates = vocabulary::predicates(data)?;
    let chain = chain(data, &predicates)?;
    let of_chain = chain.iter().flat_map(|(start, predicate)| [predicate, start]);
    let used = Vec::from_iter(of_chain.chain(labels.predicates.first()).chain(&predicates).take(4).cloned());
    for name in ["", "ns1", "ns2", "ns3"] {
        if evaluator.parse_path(&format!("{name}:p")).is_err()
            && let Some(namespace) = vocabulary::namespace_without_prefix(&used, &evaluator)
            && let Ok(with_prefix) = evaluator.clone().with_prefix(name, namespace)
        {
            evaluator = with_prefix;
        }
    }
    let names = evaluator.parse_query("ASK {}")?;
    let mut examples = vec![
        ("Some triples", "SELECT * { ?s ?p ?o } LIMIT 100".to_owned()),
        ("Predicates", "SELECT ?p (COUNT(*) AS ?n) { ?s ?p ?o }\nGROUP BY ?p ORDER BY DESC(?n)".to_owned()),
    ];
    if predicates.iter().any(|predicate| *predicate == oxigraph::model::vocab::rdf::TYPE) {
        let text = "SELECT ?class (COUNT(*) AS ?n) { ?x a ?class }\nGROUP BY ?class ORDER BY DESC(?n)";
        examples.push(("Classes", text.to_owned()));
    }
    if let Some(label) = labels.predicates.first() {
        let of_start = chain.as_ref().map_or("?x".to_owned(), |(start, _)| start.to_string());
        let text = format!("SELECT ?l {{ {{ {of_start} {label} ?l }} UNION {{ ?x {label} ?l }} }} LIMIT 1");
        let label = names.abbreviate(label);
        let find = |[value]: [Term; 1]| format!("SELECT ?x {{ ?x {label} {} }}", names.abbreviate(&value));
        examples.extend(select(data, &text, &[])?.pop().map(|row| ("Find by label", find(row))));
    }
    if let Some((start, predicate)) = &chain {
        let (s, p) = (names.abbreviate(start), names.abbreviate(predicate));
        examples.extend([
            ("Count steps", format!("# Two to four steps away.\nSELECT ?y {{ {s} {p}{{2,4}} ?y }}")),
            (
                "Test on the way",
                format!("# Only through nodes from which it goes on.\nSELECT ?y {{ {s} ({p}[{p}])+ ?y }}"),
            ),
            (
                "Shortest routes",
                format!("SELECT ?steps ?route {{\n  MATCH SHORTEST {{ ?route = {s} {p}{{1,4}} ?y  BIND(LENGTH(?route) AS ?steps) }}\n}} ORDER BY DESC(?steps) LIMIT 5"),
            ),
            (
                "Draw a graph",
                format!("CONSTRUCT {{ ?x {p} ?y }} {{ {s} {p}{{0,3}} ?x . ?x {p} ?y }} LIMIT 8"),
            ),
        ]);
    }
    // Every example declares those of the chain, so that results are short and the next query can use them.
    let in_all = String::from_iter(used.iter().take(2).map(|iri| names.abbreviate(iri) + " "));
    let with_prologue = |text: String| {
        let all = format!("{in_all}{text}");
        let used = tokens(&all).filter(|(class, _)| *class == TokenClass::PrefixedName);
        let used = Vec::from_iter(used.filter_map(|(_, span)| all[span].split(':').next()));
        let declared = names.prefixes().filter(|(name, _)| used.contains(name));
        String::from_iter(declared.map(|(name, iri)| format!("PREFIX {name}: <{iri}>\n"))) + &text
    };
    Ok(examples.into_iter().map(|(title, text)| (title, with_prologue(text))).collect())
}
