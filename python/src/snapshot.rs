//! Loads, opens, saves, queries and updates data, for `sparpath/snapshot.py`.

use std::io::Cursor;
use std::path::PathBuf;
use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use sparpath::oxigraph::io::RdfFormat;
use sparpath::oxigraph::model::NamedNode;
use sparpath::oxigraph::sparql::{CancellationToken, QueryResults};
use sparpath::{
    BuildOptions, LoadError, Loaded, RdfInput, Snapshot, SnapshotBuilder, SnapshotError, SnapshotFile,
    SnapshotWriter,
};

use crate::run::{Options, Query};
use crate::wait::wait_for;
use crate::{errors, rows};

#[derive(Clone)]
enum Content {
    File(PathBuf),
    Bytes(Arc<PyBackedBytes>),
}

/// RDF to load, and how to read it.
#[pyclass(frozen, from_py_object)]
#[derive(Clone)]
pub struct Source {
    content: Content,
    format: Option<RdfFormat>,
    base: Option<String>,
    graph: Option<NamedNode>,
    is_lenient: bool,
}

fn format_named(name: &str) -> PyResult<RdfFormat> {
    let short = name.to_ascii_lowercase().replace(['-', '/'], "");
    let names = [("turtle", "ttl"), ("ntriples", "nt"), ("nquads", "nq"), ("rdfxml", "rdf")];
    let extension =
        names.into_iter().find(|(long, _)| *long == short).map_or(&*short, |(_, extension)| extension);
    let format = RdfFormat::from_extension(extension).or_else(|| RdfFormat::from_media_type(name));
    format.ok_or_else(|| {
        PyValueError::new_err(format!(
            "`{name}` is no format: expected ttl, nt, nq, trig, n3, rdf, jsonld, or a media type"
        ))
    })
}

#[pymethods]
impl Source {
    #[new]
    #[pyo3(signature = (content, format = None, base = None, graph = None, is_lenient = false))]
    fn new(
        content: &Bound<'_, PyAny>,
        format: Option<&str>,
        base: Option<String>,
        graph: Option<String>,
        is_lenient: bool,
    ) -> PyResult<Self> {
        let content = content
            .extract()
            .map(|bytes| Content::Bytes(Arc::new(bytes)))
            .or_else(|_| content.extract().map(Content::File))?;
        let graph = graph.map(NamedNode::new).transpose().map_err(errors::value)?;
        Ok(Self { content, format: format.map(format_named).transpose()?, base, graph, is_lenient })
    }
}

/// Ends the thread of work that takes no token, if it is cancelled. This is no panic, so nothing is printed.
fn stop_if_cancelled(cancellation: &CancellationToken) {
    if cancellation.is_cancelled() {
        std::panic::resume_unwind(Box::new(()));
    }
}

/// Hands each source to `load`. Returns the warnings.
fn load_each(
    sources: Vec<Source>,
    cancellation: &CancellationToken,
    mut load: impl FnMut(RdfInput<'_>) -> Result<Loaded, LoadError>,
) -> PyResult<Vec<String>> {
    let mut warnings = Vec::new();
    for Source { content, format, base, graph, is_lenient } in sources {
        let input = match &content {
            Content::File(path) => RdfInput::file(path),
            Content::Bytes(bytes) => RdfInput::reader("the data", Cursor::new(&bytes[..])),
        };
        let input = format.into_iter().fold(input, RdfInput::with_format);
        let input = base.into_iter().fold(input, RdfInput::with_base_iri);
        let input = graph
            .into_iter()
            .fold(input, RdfInput::into_graph)
            .on_progress(|_| stop_if_cancelled(cancellation));
        let loaded = load(if is_lenient { input.lenient() } else { input }).map_err(errors::load)?;
        let skipped = |first| {
            format!(
                "skipped what could not be read at {} syntax errors; the first: {first}",
                loaded.skipped()
            )
        };
        warnings.extend(loaded.first_skipped().map(skipped));
        let ignored = Vec::from_iter(loaded.ignored_files().iter().map(|file| file.display().to_string()));
        let empty = if matches!(content, Content::File(_)) { loaded.empty_documents() } else { &[] };
        for (what, names) in [
            ("no triple was found in", empty),
            ("skipped files that are not RDF:", &ignored),
            ("skipped keys of JSON-LD that no @context defines:", loaded.ignored_keys()),
        ] {
            let more =
                if names.len() > 3 { format!(", and {} more", names.len() - 3) } else { String::new() };
            warnings.extend(
                (!names.is_empty())
                    .then(|| format!("{what} {}{more}", names[..names.len().min(3)].join(", "))),
            );
        }
    }
    Ok(warnings)
}

#[derive(Clone)]
enum Kind {
    Fixed(Snapshot),
    InPlace(SnapshotFile),
}

/// A snapshot, or a file that takes updates.
#[pyclass(frozen)]
#[derive(Clone)]
pub struct Data(Kind);

impl Data {
    fn snapshot(&self, python: Python<'_>) -> PyResult<Snapshot> {
        match &self.0 {
            Kind::Fixed(snapshot) => Ok(snapshot.clone()),
            Kind::InPlace(file) => python.detach(|| file.snapshot()).map_err(errors::snapshot),
        }
    }

    fn made_by(
        python: Python<'_>,
        options: Option<&Options>,
        make: impl FnOnce(CancellationToken) -> PyResult<(Kind, Vec<String>)> + Send + 'static,
    ) -> PyResult<Self> {
        let (kind, warnings) = wait_for(python, options.and_then(|options| options.timeout), make)?;
        errors::warn(python, warnings).map(|()| Self(kind))
    }
}

#[pymethods]
impl Data {
    #[staticmethod]
    fn load(python: Python<'_>, sources: Vec<Source>) -> PyResult<Self> {
        Self::made_by(python, None, |cancellation| {
            // As on the command line, one saved snapshot may stand for the data.
            if let [Source { content: Content::File(path), graph: None, .. }] = &sources[..]
                && path.is_file()
            {
                match Snapshot::open(path) {
                    Err(SnapshotError::NotASnapshot { .. } | SnapshotError::Io { .. }) => (),
                    opened => return Ok((Kind::Fixed(opened.map_err(errors::snapshot)?), Vec::new())),
                }
            }
            let mut builder = SnapshotBuilder::new();
            let warnings = load_each(sources, &cancellation, |input| builder.load(input))?;
            Ok((Kind::Fixed(builder.build()), warnings))
        })
    }

    #[staticmethod]
    fn build(
        python: Python<'_>,
        path: PathBuf,
        sources: Vec<Source>,
        max_memory: Option<u64>,
        temp_dir: Option<PathBuf>,
    ) -> PyResult<Self> {
        let options = max_memory.into_iter().fold(BuildOptions::new(), BuildOptions::with_max_memory);
        let options = temp_dir.into_iter().fold(options, BuildOptions::with_temp_dir);
        Self::made_by(python, None, move |cancellation| {
            let mut writer = SnapshotWriter::create(path, &options).map_err(errors::snapshot)?;
            let warnings = load_each(sources, &cancellation, |input| writer.load(input))?;
            let token = cancellation.clone();
            let built = writer.on_progress(move |_| stop_if_cancelled(&token)).finish_with(|snapshot| {
                stop_if_cancelled(&cancellation);
                Ok::<_, SnapshotError>(snapshot)
            });
            Ok((Kind::Fixed(built.map_err(errors::snapshot)?), warnings))
        })
    }

    #[staticmethod]
    fn open(python: Python<'_>, path: PathBuf, in_place: bool) -> PyResult<Self> {
        let open = || {
            if in_place {
                SnapshotFile::open(path).map(Kind::InPlace)
            } else {
                Snapshot::open(path).map(Kind::Fixed)
            }
        };
        python.detach(open).map(Self).map_err(errors::snapshot)
    }

    fn save(&self, python: Python<'_>, path: PathBuf) -> PyResult<()> {
        let snapshot = self.snapshot(python)?;
        python.detach(|| snapshot.save(path)).map_err(errors::snapshot)
    }

    fn quads(&self, python: Python<'_>) -> PyResult<u64> {
        Ok(self.snapshot(python)?.len())
    }

    fn prefixes(&self, python: Python<'_>) -> PyResult<Vec<(String, String)>> {
        Ok(self.snapshot(python)?.prefixes().map(|(name, iri)| (name.to_owned(), iri.to_owned())).collect())
    }

    fn query(&self, python: Python<'_>, text: String, options: Options) -> PyResult<Py<PyAny>> {
        rows::start(python, Query { text, options, snapshot: self.snapshot(python)? })
    }

    /// Runs a query to its end, and gives its plan and what each step did.
    fn explain(&self, python: Python<'_>, text: String, options: Options) -> PyResult<String> {
        let query = Query { text, options, snapshot: self.snapshot(python)? };
        let (explanation, warnings) = wait_for(python, query.options.timeout, move |cancellation| {
            let bound = query.parse(cancellation)?.on_snapshot(&query.snapshot);
            let (report, (results, plan)) = (bound.report(), bound.explain());
            let ran = results.and_then(|results| match results {
                QueryResults::Solutions(mut rows) => rows.try_for_each(|row| row.map(drop)),
                QueryResults::Graph(mut triples) => triples.try_for_each(|triple| triple.map(drop)),
                QueryResults::Boolean(_) => Ok(()),
            });
            ran.map(|()| (plan + &report.trace(), errors::warnings_of(&report))).map_err(errors::query)
        })?;
        errors::warn(python, warnings).map(|()| explanation)
    }

    /// The data after an update.
    fn update(&self, python: Python<'_>, text: String, options: Options) -> PyResult<Self> {
        let (kind, given) = (self.0.clone(), options.clone());
        Self::made_by(python, Some(&given), move |cancellation| {
            let mut update = options
                .evaluator(cancellation)
                .parse_update(&text)
                .map_err(|error| errors::parse(&error, &text, "update"))?;
            for using in
                update.using_datasets_mut().filter(|using| options.is_union && using.is_default_dataset())
            {
                using.set_default_graph_as_union();
            }
            let (report, after) = match &kind {
                Kind::Fixed(snapshot) => {
                    let bound = update.on_snapshot(snapshot);
                    (bound.report(), bound.execute().map(Kind::Fixed))
                }
                Kind::InPlace(file) => {
                    let bound = update.on_file(file);
                    (bound.report(), bound.execute().map(|()| kind.clone()))
                }
            };
            Ok((after.map_err(errors::query)?, errors::warnings_of(&report)))
        })
    }
}
