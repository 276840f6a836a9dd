//! Writes results, in any of oxigraph's formats or as a table.

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use oxigraph::io::{RdfFormat, RdfSerializer};
use oxigraph::model::Quad;
use oxigraph::sparql::QueryResults;
use oxigraph::sparql::results::{QueryResultsFormat, QueryResultsSerializer};
use sparpath::PreparedPathQuery;

use crate::args::rdf_format;
use crate::diagnostic::Usage;
use crate::drawing::{self, Language};
use crate::escape::{Harmless, without_formula};
use crate::{file, table};

/// What a name means for rows and for graphs. `xml` and `json` mean something for both.
#[derive(Clone, Copy)]
pub enum Format {
    Table,
    Drawing(Language),
    Standard(Option<QueryResultsFormat>, Option<RdfFormat>),
}

impl Format {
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

pub struct Output {
    pub format: Option<Format>,
    pub file: Option<PathBuf>,
    pub escapes_formulas: bool,
}

impl Output {
    /// Gives the number of rows or triples. `names` shortens terms.
    pub fn write(&self, results: QueryResults<'_>, names: &PreparedPathQuery) -> Result<u64> {
        let by_extension = || Format::named(&file::extensions(self.file.as_ref()?).0).ok();
        let (is_graph, on_terminal) =
            (matches!(results, QueryResults::Graph(_)), self.file.is_none() && io::stdout().is_terminal());
        let usual = Format::Standard(Some(QueryResultsFormat::Tsv), Some(RdfFormat::Turtle));
        let format = self.format.or_else(by_extension).unwrap_or(if on_terminal && !is_graph {
            Format::Table
        } else {
            usual
        });
        let has_escapes = match format {
            Format::Standard(_, for_graphs) if is_graph => for_graphs != Some(RdfFormat::RdfXml),
            Format::Standard(for_rows, _) => {
                matches!(for_rows, Some(QueryResultsFormat::Tsv | QueryResultsFormat::Json))
            }
            _ => false,
        };
        to(self.file.as_deref(), has_escapes, |out| {
            serialize(results, format, names, self.escapes_formulas, out)
        })
    }
}

/// Writes to a file, or else to standard output. Control characters are escaped on a terminal, and in a format that
/// `has_escapes`.
pub fn to<T>(
    file: Option<&Path>,
    has_escapes: bool,
    write: impl FnOnce(&mut dyn Write) -> Result<T>,
) -> Result<T> {
    let escapes = has_escapes || file.is_none() && io::stdout().is_terminal();
    let write = |out: &mut dyn Write| {
        if escapes { file::buffered(&mut Harmless::new(out), write) } else { write(out) }
    };
    match file {
        Some(file) => file::replace(file, write),
        None => file::buffered(&mut io::stdout().lock(), write),
    }
}

/// The RDF format that a file's extension names.
pub fn format_of(file: &Path) -> Option<RdfFormat> {
    rdf_format(&file::extensions(file).0).ok()
}

pub fn write_quads<'p>(
    file: Option<&Path>,
    format: RdfFormat,
    mut quads: impl Iterator<Item = Result<Quad>>,
    prefixes: impl Iterator<Item = (&'p str, &'p str)>,
) -> Result<()> {
    to(file, format != RdfFormat::RdfXml, |out| {
        let mut writer = with_prefixes(format, prefixes)?.for_writer(out);
        quads.try_for_each(|quad| match quad? {
            quad if quad.graph_name.is_default_graph() || format.supports_datasets() => {
                Ok(writer.serialize_quad(&quad)?)
            }
            _ => bail!(
                "there are named graphs, which {} cannot hold; write a .trig or .nq file",
                format.name()
            ),
        })?;
        Ok(writer.finish().map(drop)?)
    })
}

fn with_prefixes<'p>(
    format: RdfFormat,
    mut prefixes: impl Iterator<Item = (&'p str, &'p str)>,
) -> Result<RdfSerializer> {
    Ok(prefixes
        .try_fold(RdfSerializer::from_format(format), |all, (name, iri)| all.with_prefix(name, iri))?)
}

pub fn serialize(
    results: QueryResults<'_>,
    format: Format,
    names: &PreparedPathQuery,
    escapes_formulas: bool,
    mut out: impl Write,
) -> Result<u64> {
    let mut count = 0;
    let ends_without_newline = match (results, format) {
        (results, Format::Table) => return table::write(results, names, out),
        (results, Format::Drawing(language)) => return drawing::write(results, language, names, out),
        (QueryResults::Boolean(answer), Format::Standard(Some(format), _)) => {
            QueryResultsSerializer::from_format(format).serialize_boolean_to_writer(&mut out, answer)?;
            count = 1;
            true
        }
        (QueryResults::Solutions(rows), Format::Standard(Some(format), _)) => {
            let variables = rows.variables().to_vec();
            // Most failures come before the first row. Then not even a header is written.
            let mut rows = rows.peekable();
            rows.next_if(Result::is_err).transpose()?;
            let mut writer = QueryResultsSerializer::from_format(format)
                .serialize_solutions_to_writer(&mut out, variables)?;
            for row in rows {
                if escapes_formulas && format == QueryResultsFormat::Csv {
                    let cells: Vec<_> =
                        row?.iter().map(|(name, term)| (name.clone(), without_formula(term))).collect();
                    writer.serialize(cells.iter().map(|(name, term)| (name, term)))?;
                } else {
                    writer.serialize(&row?)?;
                }
                count += 1;
            }
            writer.finish()?;
            matches!(format, QueryResultsFormat::Json | QueryResultsFormat::Xml)
        }
        (QueryResults::Graph(triples), Format::Standard(_, Some(format))) => {
            let mut writer = with_prefixes(format, names.prefixes())?.for_writer(&mut out);
            for triple in triples {
                writer.serialize_triple(&triple?)?;
                count += 1;
            }
            writer.finish()?;
            matches!(format, RdfFormat::RdfXml | RdfFormat::JsonLd { .. })
        }
        (QueryResults::Graph(_), _) => bail!(Usage(
            "this query gives a graph: choose an RDF results format, such as ttl or nt".to_owned()
        )),
        _ => bail!(Usage(
            "this query gives rows: choose the results format table, tsv, csv, json or xml".to_owned()
        )),
    };
    if ends_without_newline {
        writeln!(out)?;
    }
    Ok(count)
}
