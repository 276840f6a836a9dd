//! What a worker does for a request of the Graph Store Protocol: the query or the update that it stands for.

use std::fs::File;
use std::io;

use anyhow::{Result, bail};
use oxigraph::io::RdfFormat;
use oxigraph::sparql::QueryResults;
use sparpath::{BoundPathQuery, PathEvaluator, PreparedPathQuery, PreparedPathUpdate, RdfInput, Snapshot};

use super::wire::{Document, Failure, Graph, GraphAction, GraphChange};
use crate::input::data::Data;
use crate::output::diagnostic;

/// Before the number of a document, in the IRI that a `LOAD` gets it by.
const DOCUMENT: &str = "urn:sparpath:document:";

fn holds(ask: BoundPathQuery<'_>) -> Result<bool> {
    Ok(matches!(ask.execute()?, QueryResults::Boolean(true)))
}

fn exists(graph: &Graph, data: &Data) -> Result<bool> {
    let Graph::Named(iri) = graph else { return Ok(true) };
    holds(data.bind(PathEvaluator::new().parse_query(&format!("ASK {{ GRAPH <{iri}> {{}} }}"))?))
}

fn require(graph: &Graph, data: &Data) -> Result<()> {
    match graph {
        Graph::Named(iri) if !exists(graph, data)? => {
            bail!(Failure::new(404, format_args!("there is no graph <{iri}>")))
        }
        _ => Ok(()),
    }
}

/// The query for the triples of a graph.
pub fn query(graph: &Graph, data: &Data, evaluator: PathEvaluator) -> Result<PreparedPathQuery> {
    require(graph, data)?;
    let name = if let Graph::Named(iri) = graph { format!("GRAPH <{iri}>") } else { String::new() };
    Ok(evaluator.parse_query(&format!("CONSTRUCT {{ ?s ?p ?o }} WHERE {{ {name} {{ ?s ?p ?o }} }}"))?)
}

/// The update for a change, and whether it makes a new graph.
pub fn update(
    change: GraphChange,
    data: &Data,
    evaluator: PathEvaluator,
) -> Result<(PreparedPathUpdate, bool)> {
    let GraphChange { action, graph, documents, base } = change;
    let (name, into, base) = match &graph {
        Some(Graph::Named(iri)) => (format!("GRAPH <{iri}>"), format!("INTO GRAPH <{iri}>"), iri.clone()),
        _ => ("DEFAULT".to_owned(), String::new(), base),
    };
    let mut is_new = false;
    if let Some(graph) = &graph {
        (action == GraphAction::Drop).then(|| require(graph, data)).transpose()?;
        documents.iter().try_for_each(|document| refuse_named_graphs(document, &base))?;
        is_new = !exists(graph, data)?;
    }
    let drop = (action != GraphAction::Add).then(|| format!("DROP SILENT {name}"));
    let loads = (0..documents.len()).map(|number| format!("LOAD <{DOCUMENT}{number}> {into}"));
    let text = Vec::from_iter(drop.into_iter().chain(loads)).join(" ; ");
    let evaluator = evaluator.with_loader(move |iri| {
        let number: usize = iri.as_str().trim_start_matches(DOCUMENT).parse()?;
        Ok(open(documents.get(number).ok_or("no such document")?, &base)?)
    });
    Ok((evaluator.parse_update(&text)?, is_new))
}

fn open(document: &Document, base: &str) -> io::Result<RdfInput<'static>> {
    let input = RdfInput::reader("body", File::open(&document.path)?).with_base_iri(base);
    let input = document.format().into_iter().fold(input, RdfInput::with_format);
    // All formats but XML are UTF-8, whatever charset a client adds.
    let charset = document.charset.iter().filter(|_| document.format() == Some(RdfFormat::RdfXml));
    Ok(charset.fold(input, RdfInput::with_encoding))
}

/// A `LOAD` would put the named graphs of a document beside the one graph that the request is for.
fn refuse_named_graphs(document: &Document, base: &str) -> Result<()> {
    if let Some(RdfFormat::Turtle | RdfFormat::NTriples | RdfFormat::RdfXml) = document.format() {
        return Ok(());
    }
    let content = Snapshot::load(open(document, base)?)
        .map_err(|error| Failure { status: 400, message: diagnostic::message(&error.into()) })?;
    if holds(PathEvaluator::new().parse_query("ASK { GRAPH ?g {} }")?.on_snapshot(&content))? {
        bail!(Failure::new(
            400,
            "the body holds named graphs; POST it to /store, with a Content-Type such as application/n-quads"
        ));
    }
    Ok(())
}
