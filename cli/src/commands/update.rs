//! `sparpath update`: changes a database or a snapshot in one transaction, or applies an update to files and writes all
//! the new data.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, anyhow, bail};
use oxigraph::io::RdfFormat;
use oxigraph::sparql::CancellationToken;
use sparpath::{
    BuildOptions, PathEvaluator, PreparedPathUpdate, RdfInput, Report, SnapshotError, SnapshotFile,
    SnapshotWriter,
};

use crate::input::args::UpdateArguments;
use crate::input::data::{self, Prefixes, is_standard_input};
use crate::input::database;
use crate::input::remote::{self, Services};
use crate::input::text::Text;
use crate::output;
use crate::output::diagnostic::{UsageError, warn, warn_of};
use crate::output::guard::{self, Resource};
use crate::output::{file, rdf};

pub fn run(arguments: UpdateArguments) -> Result<()> {
    let limits = arguments.limits.limits();
    let (cancellation, text) = (limits.enforce(), arguments.read()?);
    let parse = |prefixes| parse(&arguments, &text, prefixes, cancellation.clone());
    let outcome = match &arguments.data.location {
        Some(folder) => {
            parse(Prefixes::new()).and_then(|update| database::commit(update, &database::to_write(folder)?))
        }
        None => on_files(&arguments, parse),
    };
    let timed_out =
        |error| if cancellation.is_cancelled() { anyhow!(limits.message(Resource::Time)) } else { error };
    outcome.map(|report| warn_of(&report)).map_err(timed_out)
}

fn parse(
    arguments: &UpdateArguments,
    text: &Text,
    prefixes: Prefixes,
    cancellation: CancellationToken,
) -> Result<PreparedPathUpdate> {
    let prefixes = arguments.data.prefixes_with(prefixes);
    let evaluator = data::evaluator(&prefixes, arguments.base().as_ref(), arguments.data.lenient)?;
    let evaluator = evaluator.with_cancellation_token(cancellation).with_loader(remote::fetch_or_open);
    let evaluator = Services { is_allowed: true }.add_to(evaluator);
    let evaluator = arguments.data.threads.into_iter().fold(evaluator, PathEvaluator::with_threads);
    let evaluator = arguments.limits.work_budget.into_iter().fold(evaluator, PathEvaluator::with_work_budget);
    evaluator.parse_update(&text.content).map_err(|error| text.locate(error))
}

/// Whether it is a zip archive, whose other files would be lost if RDF were written over it.
fn is_archive(file: &Path) -> bool {
    let mut start = [0; 4];
    File::open(file).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == *b"PK\x03\x04"
}

/// The file to write, or `None` for standard output.
fn target(arguments: &UpdateArguments) -> Result<Option<&Path>> {
    match (&arguments.data.data[..], &arguments.output) {
        _ if !arguments.in_place => {
            let refused =
                arguments.output.iter().try_for_each(|file| arguments.data.refuse_to_overwrite(file));
            refused
                .map_err(|error| anyhow!(UsageError(format!("{error}, or ask for that with --in-place"))))?;
            Ok(arguments.output.as_deref())
        }
        ([only], _)
            if only.is_file() && !is_standard_input(only) && arguments.data.named_graph.is_empty() =>
        {
            if is_archive(only) {
                bail!(UsageError(
                    "--in-place cannot write a zip archive; name another file with --output".to_owned()
                ));
            }
            Ok(Some(only))
        }
        _ => bail!(UsageError("--in-place needs one file as all the data".to_owned())),
    }
}

fn build_options(arguments: &UpdateArguments) -> BuildOptions {
    data::build_options(arguments.limits.max_memory, arguments.data.threads)
}

/// Appends the update to a saved snapshot.
fn in_snapshot(
    arguments: &UpdateArguments,
    file: SnapshotFile,
    parse: impl FnOnce(Prefixes) -> Result<PreparedPathUpdate>,
) -> Result<Report> {
    let file = file.with_options(build_options(arguments)).without_automatic_merges();
    let bound = parse(data::prefixes_of(&file.snapshot()?))?.on_file(&file);
    let report = bound.report();
    bound.execute()?;
    // The update is saved, so nothing may now report it as failed.
    guard::lift_limits();
    match file.merge_if_due() {
        Ok(warnings) => warnings.iter().for_each(warn),
        Err(cause) => warn(format_args!("the update is saved, but the file was not merged: {cause}")),
    }
    Ok(report)
}

/// Updates a snapshot of the files, and writes the result as RDF or as a snapshot.
fn on_files(
    arguments: &UpdateArguments,
    parse: impl FnOnce(Prefixes) -> Result<PreparedPathUpdate>,
) -> Result<Report> {
    let target = target(arguments)?;
    let keeps_format = arguments.output_format.is_none();
    if let Some(path) = target.filter(|_| arguments.in_place && keeps_format) {
        match SnapshotFile::open(path) {
            Err(SnapshotError::NotASnapshot { .. }) => (),
            opened => return in_snapshot(arguments, opened?, parse),
        }
    }
    let is_snapshot = keeps_format
        && !arguments.in_place
        && target.is_some_and(|file| file::extensions(file).0 == "sparpath");
    let format = arguments
        .output_format
        .or(target.and_then(output::format_of))
        .or(arguments.data.format.filter(|_| arguments.in_place));
    if let (Some(file), None, false) = (target, format, is_snapshot) {
        bail!(UsageError(format!(
            "the name {} gives no format; choose one with --output-format",
            file.display()
        )));
    }
    let before = data::snapshot(&arguments.data)?;
    let bound = parse(data::prefixes_of(&before))?.on_snapshot(&before);
    let (report, after) = (bound.report(), bound.execute()?);
    match target {
        Some(file) if is_snapshot => {
            let mut writer =
                SnapshotWriter::create(file::target(file)?, &build_options(arguments))?.on_warning(warn);
            writer.load_snapshot(&after)?;
            writer.finish()?;
        }
        _ => {
            // With no named graph, TriG is Turtle.
            let writer = rdf::Writer::new(format.unwrap_or(RdfFormat::TriG), after.prefixes());
            let own_iri = target
                .filter(|_| arguments.data.base.is_none())
                .and_then(|file| RdfInput::file(file).base_iri());
            let writer = own_iri.into_iter().fold(writer, rdf::Writer::at);
            output::write_quads(target, writer, after.quads().map(|quad| Ok(quad?)))?;
        }
    }
    Ok(report)
}
