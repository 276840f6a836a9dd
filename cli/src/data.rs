//! Loads what `--data` and `--named-graph` name.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use oxigraph::model::NamedNode;
use oxigraph::store::Store;
use sparpath::{LoadError, Loaded, PathEvaluator, RdfInput, Snapshot, SnapshotBuilder, SnapshotError};

use crate::args::DataArguments;
use crate::diagnostic::Usage;

/// A load that is over sooner shows no progress bar.
const PATIENCE: Duration = Duration::from_millis(300);

pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

impl DataArguments {
    fn files(&self) -> impl Iterator<Item = (&PathBuf, Option<&NamedNode>)> {
        let named = self.named_graph.iter().map(|(graph, file)| (file, Some(graph)));
        self.data.iter().map(|file| (file, None)).chain(named)
    }

    pub fn is_empty(&self) -> bool {
        self.files().next().is_none()
    }

    pub fn reads_of_standard_input(&self) -> usize {
        self.files().filter(|(file, _)| is_standard_input(file)).count()
    }

    pub fn refuse_to_overwrite(&self, output: &Path) -> Result<()> {
        let same = |file: &PathBuf| {
            file.canonicalize().is_ok_and(|file| output.canonicalize().is_ok_and(|output| output == file))
        };
        if self.files().any(|(file, _)| same(file)) {
            bail!(Usage(format!("{} is an input; write to another file", output.display())));
        }
        Ok(())
    }

    /// Hands each file to `load`. Gives the prefixes that they declare, the first file's first.
    fn load_each(
        &self,
        mut load: impl FnMut(RdfInput<'_>) -> Result<Loaded, LoadError>,
    ) -> Result<Vec<(String, String)>> {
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
            let loaded = load(input.on_progress(progress_bar(file)))?;
            if let Some(first) = loaded.first_skipped() {
                let _ = writeln!(
                    io::stderr(),
                    "warning: passed over {} syntax errors; the first: {first}",
                    loaded.skipped()
                );
            }
            prefixes.extend(loaded.prefixes().map(|(name, iri)| (name.to_owned(), iri.to_owned())));
        }
        Ok(prefixes)
    }
}

/// It draws only on a terminal, and clears itself when it is dropped.
fn progress_bar(file: &Path) -> impl FnMut(u64) + use<> {
    let length = file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
    let template = if length.is_some() {
        "loading {msg} {wide_bar} {bytes}/{total_bytes}"
    } else {
        "loading {msg} {bytes}"
    };
    let bar = ProgressBar::with_draw_target(length, ProgressDrawTarget::hidden())
        .with_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(file.file_name().unwrap_or_default().to_string_lossy().into_owned())
        .with_finish(ProgressFinish::AndClear);
    let mut shown = false;
    move |bytes| {
        if !shown && bar.elapsed() > PATIENCE {
            bar.set_draw_target(ProgressDrawTarget::stderr());
            shown = true;
        }
        bar.set_position(bytes);
    }
}

pub fn snapshot(arguments: &DataArguments) -> Result<Snapshot> {
    if let ([only], []) = (&arguments.data[..], &arguments.named_graph[..])
        && only.is_file()
    {
        match Snapshot::open(only) {
            Err(SnapshotError::NotASnapshot { .. } | SnapshotError::Io { .. }) => (),
            opened => return Ok(opened?),
        }
    }
    let mut builder =
        arguments.threads.into_iter().fold(SnapshotBuilder::new(), SnapshotBuilder::with_threads);
    arguments.load_each(|input| builder.load(input))?;
    Ok(builder.build())
}

pub fn store(arguments: &DataArguments) -> Result<(Store, Vec<(String, String)>)> {
    let store = Store::new()?;
    let prefixes = arguments.load_each(|input| input.load_into(&store))?;
    Ok((store, prefixes))
}

pub fn with_prefixes_of(snapshot: &Snapshot) -> Result<PathEvaluator> {
    Ok(snapshot.prefixes().try_fold(PathEvaluator::new(), |all, (name, iri)| all.with_prefix(name, iri))?)
}
