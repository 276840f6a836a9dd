//! Writes results, in any of oxigraph's formats or as a table.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use oxigraph::io::RdfFormat;
use oxigraph::model::{GraphName, Quad};
use oxigraph::sparql::results::{QueryResultsFormat, QueryResultsSerializer};
use sparpath::QueryBatches;

use super::diagnostic::{UsageError, warn};
use super::drawing::{self, Language};
use super::escape::{Escapes, EscapingWriter, without_formula};
use super::rdf::names::{has_unfit_label, with_fit_labels};
use super::style::{self, Style};
use super::{file, rdf, table};

/// A format for results, as the user names it.
#[derive(Clone, Copy)]
pub enum Format {
    Table,
    Drawing(Language),
    /// What the name means for rows, and what it means for a graph. `xml` and `json` mean something for both.
    Standard(Option<QueryResultsFormat>, Option<RdfFormat>),
}

impl Format {
    /// How control characters are escaped in this format. `None` if it has no escapes, or its own writer makes
    /// them.
    pub fn escapes(self, is_graph: bool) -> Option<Escapes> {
        match (self, is_graph) {
            (Self::Standard(_, Some(RdfFormat::RdfXml)), true)
            | (Self::Standard(Some(QueryResultsFormat::Xml), _), false) => Some(Escapes::Xml),
            (Self::Standard(Some(QueryResultsFormat::Csv), _), false)
            | (Self::Table | Self::Drawing(_), _) => None,
            (Self::Standard(..), _) => Some(Escapes::Backslash),
        }
    }

    /// Whether it can hold a graph, or else rows.
    pub fn suits(self, is_graph: bool) -> bool {
        !matches!((self, is_graph), (Self::Standard(_, None), true) | (Self::Standard(None, _), false))
    }

    pub fn named(name: &str) -> Result<Self, String> {
        let for_rows =
            QueryResultsFormat::from_extension(name).or_else(|| QueryResultsFormat::from_media_type(name));
        match (for_rows, rdf_format(name).ok()) {
            _ if name.eq_ignore_ascii_case("table") => Ok(Self::Table),
            _ if matches!(name, "dot" | "gv") => Ok(Self::Drawing(Language::Dot)),
            _ if matches!(name, "mermaid" | "mmd") => Ok(Self::Drawing(Language::Mermaid)),
            (None, None) => Err(
                "expected table, tsv, csv, json, xml, ttl, nt, nq, trig, n3, rdf, jsonld, dot, mermaid, or a media type"
                    .to_owned(),
            ),
            (for_rows, for_graphs) => Ok(Self::Standard(for_rows, for_graphs)),
        }
    }
}

/// The RDF format with this name, extension or media type.
pub fn rdf_format(name: &str) -> Result<RdfFormat, String> {
    let extension = match name.to_ascii_lowercase().replace(['-', '/'], "").as_str() {
        "turtle" => "ttl",
        "ntriples" => "nt",
        "nquads" => "nq",
        "rdfxml" => "rdf",
        "jsonld" => "jsonld",
        _ => name,
    };
    let format = RdfFormat::from_extension(extension).or_else(|| RdfFormat::from_media_type(name));
    format.ok_or_else(|| "expected ttl, nt, nq, trig, n3, rdf, jsonld, or a media type".to_owned())
}

/// The extensions of files whose readers cannot take TSV or Turtle.
const DOCUMENTS: [&str; 10] = ["svg", "png", "pdf", "html", "md", "xls", "xlsx", "ods", "parquet", "arrow"];

/// Where a query's results go, and in which format.
pub struct Output {
    pub format: Option<Format>,
    pub file: Option<PathBuf>,
}

impl Output {
    /// Writes the results, and returns the number of rows or triples.
    pub fn write(&self, results: QueryBatches<'_>, style: Style<'_>) -> Result<u64> {
        let is_graph = matches!(results, QueryBatches::Graph(_));
        let (format, width) =
            (self.format(is_graph), style::terminal_width().filter(|_| self.file.is_none()));
        let extension = self.file.as_deref().map(|file| file::extensions(file).0).unwrap_or_default();
        if self.format.is_none() && DOCUMENTS.contains(&&*extension) {
            let written = if is_graph { "Turtle" } else { "TSV" };
            warn(format_args!(
                "there is no results format {extension}, so the file holds {written}; --help lists the formats"
            ));
        }
        if style.show_labels && matches!(format, Format::Standard(..)) {
            warn(
                "only a table or a drawing shows labels; add --results-format table, or select the label in the query",
            );
        }
        to(self.file.as_deref(), format.escapes(is_graph), |out| {
            serialize(results, format, Style { width, ..style }, out)
        })
    }

    pub fn format(&self, is_graph: bool) -> Format {
        let by_extension = || Format::named(&file::extensions(self.file.as_ref()?).0).ok();
        let on_terminal = self.file.is_none() && io::stdout().is_terminal();
        let usual = Format::Standard(Some(QueryResultsFormat::Tsv), Some(RdfFormat::Turtle));
        self.format.or_else(by_extension).unwrap_or(if on_terminal && !is_graph {
            Format::Table
        } else {
            usual
        })
    }
}

/// Writes to a file, or else to standard output. On a terminal, control characters are escaped in any format.
pub fn to<T>(
    file: Option<&Path>,
    escapes: Option<Escapes>,
    write: impl FnOnce(&mut dyn Write) -> Result<T>,
) -> Result<T> {
    let escapes =
        escapes.or_else(|| (file.is_none() && io::stdout().is_terminal()).then_some(Escapes::Backslash));
    match file {
        Some(file) => file::replace(file, |out| escaping(escapes, out, write)),
        None => file::buffered(&mut io::stdout().lock(), |out| escaping(escapes, out, write)),
    }
}

/// Calls `write` with a writer that makes these escapes on the way to `out`.
pub fn escaping<T>(
    escapes: Option<Escapes>,
    out: &mut dyn Write,
    write: impl FnOnce(&mut dyn Write) -> Result<T>,
) -> Result<T> {
    match escapes {
        Some(escapes) => file::buffered(&mut EscapingWriter::new(out, escapes), write),
        None => write(out),
    }
}

/// The RDF format that a file's extension names.
pub fn format_of(file: &Path) -> Option<RdfFormat> {
    rdf_format(&file::extensions(file).0).ok()
}

pub fn write_quads(
    file: Option<&Path>,
    writer: rdf::Writer,
    quads: impl Iterator<Item = Result<Quad>>,
) -> Result<()> {
    to(file, Format::Standard(None, Some(writer.format())).escapes(true), |out| {
        writer.write(quads, out).map(drop)
    })
}

/// Writes results in a format, and returns the number of rows or triples.
pub fn serialize(
    results: QueryBatches<'_>,
    format: Format,
    style: Style<'_>,
    mut out: impl Write,
) -> Result<u64> {
    let mut count = 0;
    let ends_without_newline = match (results, format) {
        (results, Format::Table) => return table::write(results, style, out),
        (results, Format::Drawing(language)) => return drawing::write(results.into(), language, style, out),
        (QueryBatches::Boolean(answer), Format::Standard(Some(format), _)) => {
            QueryResultsSerializer::from_format(format).serialize_boolean_to_writer(&mut out, answer)?;
            count = 1;
            true
        }
        (QueryBatches::Solutions(batches), Format::Standard(Some(format), _)) => {
            let variables = batches.variables().to_vec();
            // Most failures come before the first row. Then not even a header is written.
            let mut batches = batches.peekable();
            batches.next_if(Result::is_err).transpose()?;
            let mut writer = QueryResultsSerializer::from_format(format)
                .serialize_solutions_to_writer(&mut out, variables.clone())?;
            for batch in batches {
                let batch = batch?;
                for (row, terms) in batch.rows().zip(batch.rows()) {
                    let cells = variables.iter().zip(row).filter_map(|(name, term)| Some((name, term?)));
                    let change = match format {
                        QueryResultsFormat::Csv if style.escapes_formulas => without_formula,
                        QueryResultsFormat::Tsv if terms.flatten().any(has_unfit_label) => with_fit_labels,
                        _ => {
                            writer.serialize(cells)?;
                            continue;
                        }
                    };
                    let cells: Vec<_> =
                        cells.map(|(name, term)| (name, change(&term.into_owned()))).collect();
                    writer.serialize(cells.iter().map(|(name, term)| (*name, term)))?;
                }
                count += batch.len() as u64;
            }
            writer.finish()?;
            matches!(format, QueryResultsFormat::Json | QueryResultsFormat::Xml)
        }
        (QueryBatches::Graph(triples), Format::Standard(_, Some(format))) => {
            let quads = triples.map(|triple| Ok(triple?.in_graph(GraphName::DefaultGraph)));
            return rdf::Writer::new(format, style.query.prefixes()).write(quads, out);
        }
        (QueryBatches::Graph(_), _) => bail!(UsageError(
            "this query gives a graph: choose an RDF results format, such as ttl or nt".to_owned()
        )),
        _ => bail!(UsageError(
            "this query gives rows: choose the results format table, tsv, csv, json or xml".to_owned()
        )),
    };
    if ends_without_newline {
        writeln!(out)?;
    }
    Ok(count)
}
