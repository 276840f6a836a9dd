//! Finds the term of the data that a user probably meant.
//!
//! It takes bounded time on any graph: it looks up each spelling that is one slip away, and compares a sample of the nodes.

use std::collections::BTreeSet;

use oxrdf::{Literal, NamedNode, Term};

use crate::storage::{Graph, Id};

const NODES_COMPARED: usize = 20_000;
const PREDICATES_SAMPLED: usize = 1000;
/// A longer name has too many slips to try.
const LONGEST_NAME: usize = 100;

/// The namespace and the local name.
fn split(iri: &str) -> (&str, &str) {
    iri.split_at(iri.rfind(['/', '#', ':']).map_or(0, |at| at + 1))
}

/// The predicate that is spelled most like one that the data lacks, unless more than half of their letters differ.
///
/// The local name counts first, since a wrong namespace is as common a slip as a wrong letter.
pub(super) fn predicate<'p>(
    missing: &NamedNode,
    known: impl Iterator<Item = &'p NamedNode>,
) -> Option<NamedNode> {
    let (namespace, name) = split(missing.as_str());
    let ranked = known.filter_map(|candidate| {
        let (other_namespace, other) = split(candidate.as_str());
        let slips = strsim::osa_distance(name, other);
        let is_alike = slips <= (name.len().max(other.len()) / 2).max(1)
            || name.len() > 2 && other.to_lowercase().contains(&name.to_lowercase());
        is_alike.then(|| (slips, strsim::levenshtein(namespace, other_namespace), candidate))
    });
    ranked.min().map(|(_, _, nearest)| nearest.clone())
}

/// The namespace and the local name of an IRI, or the datatype and the text of a literal.
fn parts(term: &Term) -> Option<(&str, &str)> {
    match term {
        Term::NamedNode(iri) => Some(split(iri.as_str())),
        Term::Literal(literal) => Some((literal.datatype().as_str(), literal.value())),
        _ => None,
    }
}

/// The name in other cases, and with one character removed, added, changed, or swapped with the next.
fn slips(name: &str) -> Vec<String> {
    let alphabet = BTreeSet::from_iter(('a'..='z').chain('A'..='Z').chain('0'..='9').chain("_-. ".chars()));
    let mut found = vec![name.to_lowercase(), name.to_uppercase()];
    for at in (0..=name.len()).filter(|at| name.is_char_boundary(*at)) {
        let (before, after) = name.split_at(at);
        let mut rest = after.chars();
        let (first, tail) = (rest.next(), rest.as_str());
        found.push(format!("{before}{tail}"));
        found.extend(
            first.zip(rest.next()).map(|(first, second)| format!("{before}{second}{first}{}", rest.as_str())),
        );
        found.extend(
            alphabet.iter().flat_map(|new| [format!("{before}{new}{after}"), format!("{before}{new}{tail}")]),
        );
    }
    found
}

/// The node that is spelled most like one that the data lacks. Failing that, the node that has its name as a value.
pub(super) fn node(missing: &Term, data: &Graph<'_>) -> Option<Term> {
    let (namespace, name) = parts(missing).filter(|(_, name)| name.len() <= LONGEST_NAME)?;
    let first_triple = |pattern| data.backend.quads(&data.scope, pattern).next();
    let predicates = data.predicates(NODES_COMPARED);
    let typical =
        predicates.iter().take(PREDICATES_SAMPLED).filter_map(|id| first_triple([None, Some(*id), None]));
    let sample = data.nodes().take(NODES_COMPARED).chain(typical.flat_map(|quad| [quad[0], quad[2]]));
    let is_same_kind = |term: &Term| std::mem::discriminant(term) == std::mem::discriminant(missing);
    let sample = Vec::from_iter(sample.map(|id: Id| data.backend.decode(id)).filter(is_same_kind));

    let english = Term::from(Literal::new_language_tagged_literal_unchecked(name, "en"));
    let mut guesses = Vec::from_iter(slips(name).into_iter().map(|text| match missing {
        Term::Literal(literal) => Term::from(match literal.language() {
            Some(language) => Literal::new_language_tagged_literal_unchecked(text, language),
            None => Literal::new_typed_literal(text, literal.datatype()),
        }),
        _ => NamedNode::new_unchecked(format!("{namespace}{text}")).into(),
    }));
    let as_values = [Term::from(Literal::from(name)), english];
    if missing.is_literal() {
        guesses.extend(as_values.clone());
    } else {
        let namespaces = BTreeSet::from_iter(sample.iter().filter_map(parts).map(|(namespace, _)| namespace));
        guesses.extend(
            namespaces.into_iter().map(|other| NamedNode::new_unchecked(format!("{other}{name}")).into()),
        );
    }
    guesses.retain(|guess| data.is_node(data.backend.intern(guess.as_ref())));

    let (lower, most_slips) = (name.to_lowercase(), (name.chars().count() / 3).max(1));
    let ranked = guesses.iter().chain(&sample).filter_map(|term| {
        let (other_namespace, other) =
            parts(term).filter(|(_, other)| other.len().abs_diff(name.len()) <= 2 * most_slips)?;
        let slips = strsim::osa_distance(&lower, &other.to_lowercase());
        let rank =
            || (slips, strsim::osa_distance(name, other), other_namespace != namespace, term.to_string());
        (slips <= most_slips).then(|| (rank(), term))
    });
    ranked.min_by(|a, b| a.0.cmp(&b.0)).map(|(_, term)| term.clone()).or_else(|| {
        let named = as_values
            .iter()
            .find_map(|value| first_triple([None, None, Some(data.backend.intern(value.as_ref()))]));
        named.map(|quad| data.backend.decode(quad[0]))
    })
}
