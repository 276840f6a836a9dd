//! Answers the page's own requests, as JSON. The page has no parser: tokens, errors, completions and names come from here.

use std::time::{Duration, Instant};

use anyhow::Result;
use oxigraph::model::{BlankNode, NamedNode, Term};
use serde_json::{Value, json};
use sparpath::{PathEvaluator, PreparedPathQuery, QueryBatches, Route, TokenClass, tokens};

use super::wire::PageRequest;
use crate::explore::labels::LabelFinder;
use crate::explore::{examples, neighbours, vocabulary};
use crate::input::data::Data;
use crate::input::text::split_prologue;
use crate::output::rows::Answer;
use crate::output::style::{LabelSource, Labels, Style};

const ROWS_AT_ONCE: usize = 1000;
/// The rows after those are counted for so long.
const TIME_TO_COUNT: Duration = Duration::from_millis(200);
/// A longer route is only text.
const MOST_STEPS_DRAWN: usize = 300;

/// The names for completion, which a worker keeps between keystrokes.
#[derive(Default)]
pub struct Vocabulary {
    /// The quads and the updates of the snapshot that they are from.
    version: Option<[u64; 2]>,
    names: Vec<NamedNode>,
}

impl Vocabulary {
    fn of(&mut self, data: &Data) -> Result<&[NamedNode]> {
        // A worker reads only one version of a database.
        let version =
            if let Data::Snapshot(data) = data { [data.len(), data.logged_updates()] } else { [0; 2] };
        if self.version != Some(version) {
            *self = Self { version: Some(version), names: vocabulary::names(data)? };
        }
        Ok(&self.names)
    }
}

pub struct Page<'a> {
    pub data: &'a Data,
    pub evaluator: PathEvaluator,
    /// Parses a query as the endpoint does.
    pub parse: &'a dyn Fn(&str) -> Result<PreparedPathQuery>,
    /// The predicate that was chosen for them.
    pub labels: Option<NamedNode>,
}

fn units(text: &str) -> usize {
    text.encode_utf16().count()
}

impl Page<'_> {
    pub fn answer(&self, asked: PageRequest, vocabulary: &mut Vocabulary) -> Result<Value> {
        let finder = || LabelFinder::new(self.data, self.labels.clone());
        Ok(match asked {
            PageRequest::Analysis { text } => self.analysis(&text),
            PageRequest::Completions { text, offset } => {
                let before = String::from_utf16_lossy(&Vec::from_iter(text.encode_utf16().take(offset)));
                let (word, candidates) =
                    self.evaluator.complete(&text, before.len(), vocabulary.of(self.data)?);
                json!({ "start": text.get(..word.start).map_or(offset, units), "candidates": candidates })
            }
            PageRequest::Results { text, offset } => self.results(&text, offset, &finder()?)?,
            PageRequest::Neighbours { text, node } => self.neighbours(&text, &node, &finder()?)?,
            PageRequest::Examples {} => json!(examples::of(self.data, &finder()?, self.evaluator.clone())?),
        })
    }

    fn analysis(&self, text: &str) -> Value {
        let (mut bytes, mut offset) = (0, 0);
        let mut advance = |to: usize| {
            (offset, bytes) = (offset + units(&text[bytes..to]), to);
            offset
        };
        let spans = Vec::from_iter(tokens(text).filter_map(|(class, span)| {
            let class = match class {
                TokenClass::Word => "word",
                TokenClass::Variable => "variable",
                TokenClass::Iri | TokenClass::PrefixedName | TokenClass::BlankNode => "name",
                TokenClass::String | TokenClass::Number => "literal",
                TokenClass::Comment => "comment",
                _ => return None,
            };
            Some((advance(span.start), advance(span.end), class))
        }));
        let error =
            self.evaluator.clone().parse_query(text).and_then(|query| query.check()).err().map(|error| {
                let [start, end] =
                    [error.span().start, error.span().end].map(|at| units(text.get(..at).unwrap_or(text)));
                json!({ "start": start, "end": end, "text": error.to_string() })
            });
        json!({ "tokens": spans, "error": error })
    }

    fn results(&self, text: &str, offset: u64, finder: &LabelFinder<'_>) -> Result<Value> {
        let query = (self.parse)(text)?;
        let bound = self.data.bind(query.clone());
        let (report, results) = (bound.report(), bound.execute_batches()?);
        let is_graph = matches!(results, QueryBatches::Graph(_));
        let mut answer = match Answer::new(results, text) {
            Answer::Boolean(answer) => json!({ "boolean": answer }),
            Answer::Rows(mut rows) => {
                let (skipped, some, started) = (rows.skip(offset)?, rows.take(ROWS_AT_ONCE)?, Instant::now());
                let mut count = skipped + some.len() as u64;
                while rows.has_more()? && started.elapsed() < TIME_TO_COUNT {
                    count += rows.skip(ROWS_AT_ONCE as u64)?;
                }
                let (labels, style) =
                    (finder.labels_in(&mut some.iter().flatten().flatten())?, Style::plain(&query, text));
                let cells = |row: &[Option<Term>]| {
                    Vec::from_iter(row.iter().map(|term| Some(cell(term.as_ref()?, style, &labels))))
                };
                json!({
                    "isGraph": is_graph,
                    "rows": Vec::from_iter(some.iter().map(|row| cells(row))),
                    "count": count,
                    "hasMore": rows.has_more()?,
                    "header": rows.header,
                })
            }
        };
        answer["warnings"] = report.warnings().iter().map(ToString::to_string).collect();
        Ok(answer)
    }

    fn neighbours(&self, text: &str, node: &str, finder: &LabelFinder<'_>) -> Result<Value> {
        let node = match node.strip_prefix("_:") {
            Some(label) => Term::from(BlankNode::new_unchecked(label)),
            None => NamedNode::new_unchecked(node.trim_start_matches('<').trim_end_matches('>')).into(),
        };
        let (query, (edges, has_more)) = ((self.parse)(text)?, neighbours::of(self.data, &node)?);
        let labels = finder.labels_in(&mut edges.iter().flat_map(|edges| &edges.neighbours))?;
        let groups = edges.iter().map(|edges| {
            let neighbours =
                edges.neighbours.iter().map(|term| cell(term, Style::plain(&query, text), &labels));
            let (name, predicate) = (query.abbreviate(&node), query.abbreviate(&edges.predicate));
            let (prologue, inverse) = (split_prologue(text).0, if edges.is_backward { "^" } else { "" });
            // No query can name a blank node.
            let for_all = node
                .is_named_node()
                .then(|| format!("{prologue}SELECT ?neighbour {{ {name} {inverse}{predicate} ?neighbour }}"));
            json!({
                "predicate": predicate,
                "queryForAll": for_all,
                "isBackward": edges.is_backward,
                "count": edges.count,
                "neighbours": Vec::from_iter(neighbours),
            })
        });
        Ok(json!({ "groups": Vec::from_iter(groups), "hasMore": has_more }))
    }
}

/// Every term has its `text`. A node also has its spelling in N-Triples and its label, and a route has its parts.
fn cell(term: &Term, style: Style<'_>, labels: &Labels) -> Value {
    let plain = |term: &Term| {
        let node = (term.is_named_node() || term.is_blank_node()).then(|| term.to_string());
        json!({ "text": style.query.abbreviate(term), "node": node, "label": labels.get(term) })
    };
    match Route::try_from(term) {
        Ok(route) if route.steps().len() <= MOST_STEPS_DRAWN => {
            let steps = route.steps().map(|step| {
                json!({
                    "to": plain(step.to()),
                    "predicate": step.predicate().map(|predicate| style.query.abbreviate(predicate)),
                    "reifier": step.reifier().map(ToString::to_string),
                    "isBackward": step.is_backward(),
                })
            });
            json!({ "text": style.cell(term, labels), "start": plain(route.start()), "steps": Vec::from_iter(steps) })
        }
        Ok(_) => json!({ "text": style.cell(term, labels) }),
        Err(_) => plain(term),
    }
}
