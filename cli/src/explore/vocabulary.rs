//! The predicates, classes and namespaces of the data, the most used first.

use std::cmp::Reverse;
use std::fmt::Write;

use anyhow::Result;
use oxigraph::model::{NamedNode, NamedNodeRef};
use sparpath::{PathEvaluator, PreparedPathQuery, Snapshot, SyntaxError};

use super::{number, select};
use crate::input::data::Data;
use crate::input::text::Text;
use crate::output::escape::escape_controls;

/// Where all the triples would take too long, completion goes by so many.
const SAMPLE: u64 = 200_000;
/// Unless it is asked for all, `info` lists so many namespaces and classes.
pub const MOST_LISTED: usize = 20;

type Counts<T> = Vec<(T, u64)>;

fn largest_first<T>(mut counts: Counts<T>) -> Counts<T> {
    counts.sort_by_key(|(_, count)| Reverse(*count));
    counts
}

/// The IRIs that `?x` has in a pattern, with their numbers of matches.
fn counted(data: &Data, pattern: &str, sample: Option<u64>) -> Result<Counts<NamedNode>> {
    let pattern = sample.map_or(pattern.to_owned(), |most| format!("SELECT ?x {{ {pattern} }} LIMIT {most}"));
    let rows =
        select(data, &format!("SELECT ?x (COUNT(*) AS ?n) {{ {pattern} }} GROUP BY ?x ORDER BY ?x"), &[])?;
    Ok(largest_first(
        rows.into_iter().filter_map(|[iri, count]| Some((iri.try_into().ok()?, number(&count)))).collect(),
    ))
}

/// Of a database, those of a sample.
pub fn predicates(data: &Data) -> Result<Vec<NamedNode>> {
    let counts = match data {
        Data::Snapshot(snapshot) => largest_first(snapshot.inventory()?.predicates),
        Data::Store(_) => counted(data, "?s ?x ?o", Some(SAMPLE))?,
    };
    Ok(counts.into_iter().map(|(predicate, _)| predicate).collect())
}

/// What completion offers: the predicates, and the classes of a sample.
pub fn names(data: &Data) -> Result<Vec<NamedNode>> {
    let classes = counted(data, "?s a ?x", Some(SAMPLE))?;
    Ok(predicates(data)?.into_iter().chain(classes.into_iter().map(|(class, _)| class)).collect())
}

pub fn namespace_of(iri: NamedNodeRef<'_>) -> &str {
    iri.as_str().trim_end_matches(|c| !matches!(c, '/' | '#' | ':'))
}

/// The prefix for just this namespace, with its colon.
fn prefix_of(namespace: &str, names: &PreparedPathQuery) -> Option<String> {
    let short = names.abbreviate(NamedNodeRef::new_unchecked(namespace));
    (short.find(':') == Some(short.len() - 1)).then_some(short)
}

/// The namespace of the most used predicate that has no prefix.
pub fn namespace_without_prefix(predicates: &[NamedNode], evaluator: &PathEvaluator) -> Option<String> {
    let names = evaluator.clone().parse_query("ASK {}").ok()?;
    let mut namespaces = predicates.iter().map(|predicate| namespace_of(predicate.as_ref()));
    namespaces.find(|namespace| prefix_of(namespace, &names).is_none()).map(str::to_owned)
}

/// Shows an error in its text. For a prefix that is not declared, it names the namespace that is probably meant.
pub fn locate(text: &Text, error: SyntaxError, data: &Data, evaluator: &PathEvaluator) -> anyhow::Error {
    let lacks_namespace = error.hint().is_some_and(|hint| hint.contains(": <…>"));
    let namespace =
        lacks_namespace.then(|| namespace_without_prefix(&predicates(data).ok()?, evaluator)).flatten();
    text.locate_with(error, namespace.map(|namespace| format!("the data has predicates in <{namespace}>")))
}

/// The text of `info`. It lists up to `most` namespaces and classes.
pub fn describe(snapshot: &Snapshot, names: &PreparedPathQuery, most: usize) -> Result<String> {
    let (inventory, mut text) = (snapshot.inventory()?, String::new());
    writeln!(
        text,
        "quads: {}\nterms: {}\nnamed graphs: {}",
        snapshot.len(),
        inventory.terms,
        inventory.named_graphs
    )?;
    if snapshot.logged_updates() > 0 {
        writeln!(text, "updates since the last merge: {}", snapshot.logged_updates())?;
    }
    let namespaces = largest_first(snapshot.namespaces()?);
    list(&mut text, "namespaces", &namespaces, most, |namespace| {
        format!(
            "<{namespace}>{}",
            prefix_of(namespace, names).map_or_else(String::new, |prefix| format!(" as {prefix}"))
        )
    })?;
    let classes = counted(&Data::Snapshot(snapshot.clone()), "?s a ?x", None)?;
    list(&mut text, "classes", &classes, most, |class| names.abbreviate(class))?;
    list(&mut text, "predicates", &inventory.predicates, usize::MAX, |iri| names.abbreviate(iri))?;
    list(&mut text, "indexes", &inventory.indexes, usize::MAX, |path| {
        let is_stale = inventory.stale_indexes.contains(path);
        names.abbreviate_path(path) + if is_stale { " (not used until the next merge)" } else { "" }
    })?;
    Ok(text)
}

fn list<T>(
    text: &mut String,
    title: &str,
    counts: &Counts<T>,
    most: usize,
    name: impl Fn(&T) -> String,
) -> Result<()> {
    let width = counts.iter().map(|(_, count)| count.to_string().len()).max().unwrap_or(0);
    writeln!(text, "{title}: {}", counts.len())?;
    for (item, count) in counts.iter().take(most) {
        writeln!(text, "  {count:>width$}  {}", escape_controls(&name(item)))?;
    }
    if counts.len() > most {
        writeln!(text, "  and {} more, which `sparpath info --all` lists", counts.len() - most)?;
    }
    Ok(())
}
