//! Draws the routes of a result, or the triples of a graph, in Graphviz's or Mermaid's language.

use std::collections::{HashMap, HashSet};
use std::io::{self, Write};

use anyhow::{Result, bail};
use oxigraph::model::{NamedNode, Term};
use oxigraph::sparql::QueryResults;
use sparpath::{PreparedPathQuery, Route};

use super::diagnostic::UsageError;
use super::escape::escape_controls;
use super::style::{Labels, Style};

#[derive(Clone, Copy, PartialEq)]
pub enum Language {
    Dot,
    Mermaid,
}

/// An edge as it is in the data, whichever way a route took it. A jump has no predicate.
#[derive(PartialEq, Eq, Hash)]
struct Edge {
    ends: [usize; 2],
    predicate: Option<NamedNode>,
    reifier: Option<Term>,
}

/// The nodes and edges to draw, each numbered in the order in which it was met.
#[derive(Default)]
struct Drawing {
    numbers: HashMap<Term, usize>,
    /// Where routes start or end.
    ends: HashSet<usize>,
    /// Each edge with its number.
    edges: HashMap<Edge, usize>,
}

/// Draws the results, and returns the number of rows or triples.
pub fn write(
    results: QueryResults<'_>,
    language: Language,
    style: Style<'_>,
    out: impl Write,
) -> Result<u64> {
    let (mut drawing, mut count) = (Drawing::default(), 0);
    let has_no_routes = || {
        UsageError(
            "there is nothing to draw: select a route of a MATCH, or write a CONSTRUCT query".to_owned(),
        )
    };
    match results {
        QueryResults::Boolean(_) => bail!(has_no_routes()),
        QueryResults::Solutions(rows) => {
            for row in rows {
                row?.iter()
                    .filter_map(|(_, value)| Route::try_from(value).ok())
                    .for_each(|route| drawing.add_route(&route));
                count += 1;
            }
            if count > 0 && drawing.numbers.is_empty() {
                bail!(has_no_routes());
            }
        }
        QueryResults::Graph(triples) => {
            for triple in triples {
                let triple = triple?;
                let ends = [drawing.node(&triple.subject.into()), drawing.node(&triple.object)];
                drawing.add(Edge { ends, predicate: Some(triple.predicate), reifier: None });
                count += 1;
            }
        }
    }
    let labels = style.labels.map(|source| source.labels_in(&mut drawing.numbers.keys())).transpose()?;
    drawing.write(language, style.query, &labels.unwrap_or_default(), out)?;
    Ok(count)
}

fn in_order<T>(numbered: &HashMap<T, usize>) -> Vec<&T> {
    let mut items: Vec<_> = numbered.iter().collect();
    items.sort_unstable_by_key(|(_, number)| **number);
    items.into_iter().map(|(item, _)| item).collect()
}

impl Drawing {
    fn node(&mut self, term: &Term) -> usize {
        let fresh = self.numbers.len();
        *self.numbers.entry(term.clone()).or_insert(fresh)
    }

    fn add(&mut self, edge: Edge) {
        let place = self.edges.len();
        self.edges.entry(edge).or_insert(place);
    }

    fn add_route(&mut self, route: &Route) {
        let start = self.node(route.start());
        for step in route.steps() {
            let mut ends = [self.node(step.from()), self.node(step.to())];
            ends.rotate_left(step.is_backward().into());
            self.add(Edge { ends, predicate: step.predicate().cloned(), reifier: step.reifier().cloned() });
        }
        let end = self.node(route.end());
        self.ends.extend([start, end]);
    }

    fn write(
        &self,
        language: Language,
        names: &PreparedPathQuery,
        labels: &Labels,
        mut out: impl Write,
    ) -> io::Result<()> {
        let is_dot = language == Language::Dot;
        let quoted = |text: &str| format!("\"{}\"", if is_dot { dot_text(text) } else { mermaid_text(text) });
        writeln!(
            out,
            "{}",
            if is_dot {
                "digraph {\n  rankdir=LR\n  node [shape=box, style=rounded]"
            } else {
                "flowchart LR"
            }
        )?;
        for (number, term) in in_order(&self.numbers).into_iter().enumerate() {
            let name = names.abbreviate(term);
            let label = match labels.get(term) {
                Some(label) if is_dot => format!("\"{}\\n{}\"", dot_text(label), dot_text(&name)),
                Some(label) => format!("\"{}<br>{}\"", mermaid_text(label), mermaid_text(&name)),
                None => quoted(&name),
            };
            match (is_dot, self.ends.contains(&number)) {
                (true, true) => writeln!(out, "  n{number} [label={label}, peripheries=2]")?,
                (true, false) => writeln!(out, "  n{number} [label={label}]")?,
                (false, true) => writeln!(out, "  n{number}((({label})))")?,
                (false, false) => writeln!(out, "  n{number}({label})")?,
            }
        }
        for Edge { ends: [from, to], predicate, reifier } in in_order(&self.edges) {
            let named = reifier
                .iter()
                .filter(|reifier| reifier.is_named_node())
                .map(|reifier| format!(" ~ {}", names.abbreviate(reifier)));
            let label = predicate
                .as_ref()
                .map(|predicate| quoted(&(names.abbreviate(predicate) + &named.collect::<String>())));
            match (is_dot, label) {
                (true, Some(label)) => writeln!(out, "  n{from} -> n{to} [label={label}]")?,
                (true, None) => writeln!(out, "  n{from} -> n{to} [style=dashed]")?,
                (false, Some(label)) => writeln!(out, "  n{from} -->|{label}| n{to}")?,
                (false, None) => writeln!(out, "  n{from} -.-> n{to}")?,
            }
        }
        if is_dot { writeln!(out, "}}") } else { Ok(()) }
    }
}

/// Text for a label of Graphviz, which would otherwise interpret backslashes and entities.
fn dot_text(text: &str) -> String {
    escape_controls(text).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}

/// Text for a label of Mermaid. That interprets HTML, Markdown and icons, so nearly all punctuation is escaped.
fn mermaid_text(text: &str) -> String {
    let text = escape_controls(text);
    let escaped = text.char_indices().map(|(at, c)| match c {
        ' ' | '/' | ',' | '?' | '=' => c.to_string(),
        ':' if !text[at + 1..].starts_with("fa-")
            && !text.contains("style")
            && !text.contains("classDef") =>
        {
            c.to_string()
        }
        _ if c.is_alphanumeric() => c.to_string(),
        _ => format!("#{};", u32::from(c)),
    });
    escaped.collect()
}
