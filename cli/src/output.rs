//! Writes results, in any of oxigraph's formats or as a table.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use oxigraph::io::{RdfFormat, RdfSerializer};
use oxigraph::model::Quad;
use oxigraph::sparql::QueryResults;
use oxigraph::sparql::results::{QueryResultsFormat, QueryResultsSerializer};
use sparpath::PreparedPathQuery;

use crate::args::rdf_format;
use crate::diagnostic::Usage;
use crate::drawing::{self, Language};
use crate::table;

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
}

impl Output {
    /// Gives the number of rows or triples. `names` shortens terms.
    pub fn write(&self, results: QueryResults<'_>, names: &PreparedPathQuery) -> Result<u64> {
        let by_extension = || Format::named(self.file.as_ref()?.extension()?.to_str()?).ok();
        let is_read_by_a_person =
            self.file.is_none() && io::stdout().is_terminal() && !matches!(results, QueryResults::Graph(_));
        let usual = Format::Standard(Some(QueryResultsFormat::Tsv), Some(RdfFormat::Turtle));
        let format = self.format.or_else(by_extension).unwrap_or(if is_read_by_a_person {
            Format::Table
        } else {
            usual
        });
        let write = |target: &mut dyn Write| {
            let mut buffered = BufWriter::with_capacity(1 << 16, target);
            let rows = serialize(results, format, names, &mut buffered)?;
            buffered.flush()?;
            Ok(rows)
        };
        match &self.file {
            Some(file) => replace(file, write),
            None => write(&mut io::stdout().lock()),
        }
    }
}

/// In the format that the file's extension names, or else as N-Quads.
pub fn write_quads(file: &Path, quads: &[Quad], names: &PreparedPathQuery) -> Result<u64> {
    let format = file
        .extension()
        .and_then(|extension| rdf_format(extension.to_str()?).ok())
        .unwrap_or(RdfFormat::NQuads);
    if !format.supports_datasets() && quads.iter().any(|quad| !quad.graph_name.is_default_graph()) {
        bail!("the query read named graphs, which {} cannot hold; name a .trig or .nq file", format.name());
    }
    replace(file, |target| {
        let mut writer = with_prefixes(format, names)?.for_writer(BufWriter::new(target));
        quads.iter().try_for_each(|quad| writer.serialize_quad(quad))?;
        writer.finish()?.flush()?;
        Ok(quads.len() as u64)
    })
}

fn with_prefixes(format: RdfFormat, names: &PreparedPathQuery) -> Result<RdfSerializer> {
    Ok(names
        .prefixes()
        .try_fold(RdfSerializer::from_format(format), |all, (name, iri)| all.with_prefix(name, iri))?)
}

/// Leaves an existing file as it was unless `write` succeeds.
fn replace(file: &Path, write: impl FnOnce(&mut dyn Write) -> Result<u64>) -> Result<u64> {
    let cannot_write = || format!("cannot write {}", file.display());
    let (existing, target) = (file.metadata().ok(), file.canonicalize().unwrap_or_else(|_| file.to_owned()));
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
        return write(&mut File::create(file).with_context(cannot_write)?);
    }
    let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let partial = tempfile::Builder::new().prefix(".sparpath").make_in(folder, |name| File::create_new(name));
    let mut partial = partial.with_context(cannot_write)?;
    let rows = write(partial.as_file_mut())?;
    existing
        .into_iter()
        .try_for_each(|old| partial.as_file().set_permissions(old.permissions()))
        .with_context(cannot_write)?;
    partial.persist(&target).map_err(|failure| failure.error).with_context(cannot_write)?;
    Ok(rows)
}

fn serialize(
    results: QueryResults<'_>,
    format: Format,
    names: &PreparedPathQuery,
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
                writer.serialize(&row?)?;
                count += 1;
            }
            writer.finish()?;
            matches!(format, QueryResultsFormat::Json | QueryResultsFormat::Xml)
        }
        (QueryResults::Graph(triples), Format::Standard(_, Some(format))) => {
            let mut writer = with_prefixes(format, names)?.for_writer(&mut out);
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
