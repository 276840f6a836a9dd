//! `sparpath build`, which saves data as a snapshot, and `sparpath info`, which lists what a snapshot holds.

use std::io::{self, Write};

use anyhow::{Context, Result, bail};
use sparpath::{BuildOptions, Snapshot, SnapshotWriter};

use crate::input::args::{BuildArguments, InfoArguments};
use crate::input::data;
use crate::input::text::Text;
use crate::output::diagnostic::UsageError;
use crate::output::escape::escape_controls;
use crate::output::{file, progress};

pub fn build(arguments: BuildArguments) -> Result<()> {
    if arguments.data.is_empty() {
        bail!(UsageError("there is nothing to build from: name a file with --data".to_owned()));
    }
    arguments.data.refuse_to_overwrite(&arguments.output)?;
    arguments.limits.limits().enforce();
    let options = data::build_options(arguments.limits.max_memory, arguments.data.threads);
    let options = arguments.temp_dir.iter().fold(options, BuildOptions::with_temp_dir);
    let writer = SnapshotWriter::create(file::target(&arguments.output)?, &options)?;
    data::write(
        &arguments.data,
        writer.on_progress(progress::of_writing(&arguments.output)),
        |mut snapshot| {
            let evaluator = data::evaluator(&data::prefixes_of(&snapshot), None, arguments.data.lenient)?;
            for content in arguments.index {
                let text = Text { content, origin: "--index".to_owned() };
                let path = evaluator.parse_path(&text.content).map_err(|error| text.locate(error))?;
                snapshot = snapshot.with_index(&path).with_context(|| format!("--index {}", text.content))?;
            }
            Ok(snapshot)
        },
    )
}

pub fn info(arguments: InfoArguments) -> Result<()> {
    let snapshot = Snapshot::open(&arguments.snapshot)?;
    let (inventory, names) = (
        snapshot.inventory()?,
        data::evaluator(&data::prefixes_of(&snapshot), None, false)?.parse_query("ASK {}")?,
    );
    let mut out = io::BufWriter::new(io::stdout().lock());
    writeln!(
        out,
        "quads: {}\nterms: {}\nnamed graphs: {}",
        snapshot.len(),
        inventory.terms,
        inventory.named_graphs
    )?;
    if snapshot.logged_updates() > 0 {
        writeln!(out, "updates since the last merge: {}", snapshot.logged_updates())?;
    }
    let index = |path| {
        let note =
            if inventory.stale_indexes.contains(path) { " (not used until the next merge)" } else { "" };
        names.abbreviate_path(path) + note
    };
    let mut list = |title: &str, lines: Vec<(String, u64)>| {
        let width = lines.iter().map(|(_, count)| count.to_string().len()).max().unwrap_or(0);
        writeln!(out, "{title}: {}", lines.len())?;
        lines
            .iter()
            .try_for_each(|(name, count)| writeln!(out, "  {count:>width$}  {}", escape_controls(name)))
    };
    list(
        "predicates",
        inventory.predicates.iter().map(|(predicate, quads)| (names.abbreviate(predicate), *quads)).collect(),
    )?;
    list("indexes", inventory.indexes.iter().map(|(path, pairs)| (index(path), *pairs)).collect())?;
    Ok(out.flush()?)
}
