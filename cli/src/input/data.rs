//! Opens or loads what `--data`, `--named-graph` and `--location` name.

use std::io;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use oxigraph::model::NamedNode;
use oxigraph::sparql::QueryResults;
use oxigraph::store::Store;
use sparpath::{
    BoundPathQuery, BuildOptions, LoadError, Loaded, PathEvaluator, PreparedPathQuery, RdfInput, Snapshot,
    SnapshotBuilder, SnapshotError, SnapshotWriter,
};

use super::args::DataArguments;
use super::database;
use crate::output::diagnostic::{UsageError, warn};
use crate::output::progress;

pub type Prefixes = Vec<(String, String)>;

/// What a query runs on.
#[derive(Clone)]
pub enum Data {
    Snapshot(Snapshot),
    Store(Store),
}

impl Data {
    pub fn bind(&self, query: PreparedPathQuery) -> BoundPathQuery<'_> {
        match self {
            Self::Snapshot(snapshot) => query.on_snapshot(snapshot),
            Self::Store(store) => query.on_store(store),
        }
    }
}

pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

impl DataArguments {
    /// Each file to load, with the named graph that it goes into.
    pub fn files(&self) -> impl Iterator<Item = (&PathBuf, Option<&NamedNode>)> {
        let named = self.named_graph.iter().map(|(graph, file)| (file, Some(graph)));
        self.data.iter().map(|file| (file, None)).chain(named)
    }

    /// Those of `--prefix`, which win, and then those of the data.
    pub fn prefixes_with(&self, of_data: Prefixes) -> Prefixes {
        self.prefix.iter().rev().cloned().chain(of_data).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.files().next().is_none() && self.location.is_none()
    }

    pub fn reads_of_standard_input(&self) -> usize {
        self.files().filter(|(file, _)| is_standard_input(file)).count()
    }

    /// Fails if `output` is one of the input files, or a file in one of the input folders.
    pub fn refuse_to_overwrite(&self, output: &Path) -> Result<()> {
        let holds = |input: &PathBuf| {
            input
                .canonicalize()
                .is_ok_and(|input| output.canonicalize().is_ok_and(|output| output.starts_with(input)))
        };
        if output.is_file() && self.files().any(|(file, _)| holds(file)) {
            bail!(UsageError(format!("{} is an input; write to another file", output.display())));
        }
        Ok(())
    }

    /// Hands each file to `load`, and warns of what was skipped. Returns the prefixes that the files declare, in
    /// order.
    fn load_each(&self, mut load: impl FnMut(RdfInput<'_>) -> Result<Loaded, LoadError>) -> Result<Prefixes> {
        let mut prefixes = Vec::new();
        for (file, graph) in self.files() {
            let input = if is_standard_input(file) {
                RdfInput::reader("standard input", io::stdin().lock())
            } else {
                RdfInput::file(file)
            };
            let input = self.format.into_iter().fold(input, RdfInput::with_format);
            let input = self.base.iter().fold(input, |input, base| input.with_base_iri(base.as_str()));
            let input = graph.cloned().into_iter().fold(input, RdfInput::into_graph);
            let input = if self.lenient { input.lenient() } else { input };
            let loaded = load(input.on_progress(progress::of_reading(file)))?;
            if let Some(first) = loaded.first_skipped() {
                let errors = if loaded.skipped() == 1 { "error" } else { "errors" };
                warn(format_args!(
                    "skipped what could not be read at {} syntax {errors}; the first: {first}",
                    loaded.skipped()
                ));
            }
            warn_of_each("no triple was found in", loaded.empty_documents().iter());
            warn_of_each(
                "skipped files that are not RDF:",
                loaded.ignored_files().iter().map(|file| file.display()),
            );
            warn_of_each("skipped keys of JSON-LD that no @context defines:", loaded.ignored_keys().iter());
            prefixes.extend(loaded.prefixes().map(|(name, iri)| (name.to_owned(), iri.to_owned())));
        }
        Ok(prefixes)
    }
}

fn warn_of_each(what: &str, mut names: impl ExactSizeIterator<Item = impl std::fmt::Display>) {
    let first: Vec<_> = names.by_ref().take(3).map(|name| name.to_string()).collect();
    let more = if names.len() == 0 { String::new() } else { format!(", and {} more", names.len()) };
    if !first.is_empty() {
        warn(format_args!("{what} {}{more}", first.join(", ")));
    }
}

/// Warns of each `owl:imports` whose ontology is not in the data. Loading follows none.
fn warn_of_imports<'d>(bind: impl FnOnce(PreparedPathQuery) -> BoundPathQuery<'d>) -> Result<()> {
    // With no row at all, the query would read every predicate to suggest one.
    const MISSING: &str = "PREFIX owl: <http://www.w3.org/2002/07/owl#>
        SELECT DISTINCT ?imported { OPTIONAL {
            [] owl:imports ?imported
            FILTER NOT EXISTS { ?imported a owl:Ontology } FILTER NOT EXISTS { [] owl:versionIRI ?imported }
        } } ORDER BY ?imported";
    let mut query = PathEvaluator::new().parse_query(MISSING)?;
    query.dataset_mut().set_default_graph_as_union();
    if let QueryResults::Solutions(rows) = bind(query).execute()? {
        let rows = rows.collect::<Result<Vec<_>, _>>()?;
        let missing: Vec<_> = rows.iter().filter_map(|row| row.get("imported")).collect();
        warn_of_each("owl:imports is not followed; to use what it names, add the file of", missing.iter());
    }
    Ok(())
}

/// Opens the data as a saved snapshot, if it is just one file and that file is one.
pub fn saved(arguments: &DataArguments) -> Result<Option<Snapshot>> {
    let ([only], []) = (&arguments.data[..], &arguments.named_graph[..]) else { return Ok(None) };
    match only.is_file().then(|| Snapshot::open(only)) {
        Some(Err(SnapshotError::NotASnapshot { .. } | SnapshotError::Io { .. })) => Ok(None),
        opened => Ok(opened.transpose()?),
    }
}

/// The data as a snapshot: opened, loaded, or copied from a database.
pub fn snapshot(arguments: &DataArguments) -> Result<Snapshot> {
    if let Some(folder) = &arguments.location {
        return Ok(Snapshot::from_store(&database::to_read(folder)?)?);
    }
    if let Some(snapshot) = saved(arguments)? {
        return Ok(snapshot);
    }
    let mut builder =
        arguments.threads.into_iter().fold(SnapshotBuilder::new(), SnapshotBuilder::with_threads);
    arguments.load_each(|input| builder.load(input))?;
    let snapshot = builder.build();
    warn_of_imports(|query| query.on_snapshot(&snapshot))?;
    Ok(snapshot)
}

/// Builds the file of a snapshot from the data. `complete` may add indexes.
pub fn write(
    arguments: &DataArguments,
    mut writer: SnapshotWriter,
    complete: impl FnOnce(Snapshot) -> Result<Snapshot>,
) -> Result<()> {
    writer = arguments
        .prefix
        .iter()
        .rev()
        .try_fold(writer, |writer, (name, iri)| writer.with_prefix(name, iri))?;
    if let Some(folder) = &arguments.location {
        writer.load_store(&database::to_read(folder)?)?;
    } else if let Some(snapshot) = saved(arguments)? {
        writer.load_snapshot(&snapshot)?;
    } else {
        arguments.load_each(|input| writer.load(input))?;
        let snapshot = writer.finish_with(complete)?;
        return warn_of_imports(|query| query.on_snapshot(&snapshot));
    }
    writer.finish_with(complete).map(drop)
}

pub fn build_options(max_memory: Option<u64>, threads: Option<NonZeroUsize>) -> BuildOptions {
    let options = max_memory.into_iter().fold(BuildOptions::new(), BuildOptions::with_max_memory);
    threads.into_iter().fold(options, BuildOptions::with_threads)
}

/// The data as an oxigraph store, with its prefixes.
pub fn store(arguments: &DataArguments) -> Result<(Store, Prefixes)> {
    if let Some(folder) = &arguments.location {
        return Ok((database::to_read(folder)?, Prefixes::new()));
    }
    let store = Store::new()?;
    let Some(snapshot) = saved(arguments)? else {
        let prefixes = arguments.load_each(|input| input.load_into(&store))?;
        warn_of_imports(|query| query.on_store(&store))?;
        return Ok((store, prefixes));
    };
    snapshot.named_graphs()?.iter().try_for_each(|name| store.insert_named_graph(name))?;
    store.extend(snapshot.quads().collect::<Result<Vec<_>, _>>()?)?;
    Ok((store, prefixes_of(&snapshot)))
}

pub fn prefixes_of(snapshot: &Snapshot) -> Prefixes {
    snapshot.prefixes().map(|(name, iri)| (name.to_owned(), iri.to_owned())).collect()
}

/// The evaluator that every command starts from. It runs plain paths on our search too, and knows the common prefixes. Of two prefixes with one
/// name, the first wins.
pub fn evaluator(prefixes: &Prefixes, base: Option<&NamedNode>, is_lenient: bool) -> Result<PathEvaluator> {
    let evaluator = PathEvaluator::new().with_native_plain_paths().with_common_prefixes();
    let evaluator = if is_lenient { evaluator.with_lenient_iris() } else { evaluator };
    let evaluator =
        prefixes.iter().rev().try_fold(evaluator, |all, (name, iri)| all.with_prefix(name, iri))?;
    Ok(base.into_iter().try_fold(evaluator, |evaluator, base| evaluator.with_base_iri(base.as_str()))?)
}
