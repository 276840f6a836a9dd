//! `sparpath build`, which saves data as a snapshot, and `sparpath info`, which lists what any data holds.

use anyhow::{Context, Result, bail};
use sparpath::{BuildOptions, SnapshotWriter};

use crate::explore::vocabulary;
use crate::input::args::{BuildArguments, InfoArguments};
use crate::input::data;
use crate::input::text::Text;
use crate::output::diagnostic::{UsageError, warn};
use crate::output::{self, file, progress};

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
        writer.on_warning(warn).on_progress(progress::of_writing(&arguments.output)),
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

pub fn info(InfoArguments { files, all, data: mut arguments }: InfoArguments) -> Result<()> {
    arguments.data.splice(0..0, files);
    if arguments.is_empty() {
        bail!(UsageError("there is nothing to list: name a file".to_owned()));
    }
    let snapshot = data::snapshot(&arguments)?;
    let prefixes = arguments.prefixes_with(data::prefixes_of(&snapshot));
    let names = data::evaluator(&prefixes, None, false)?.parse_query("ASK {}")?;
    let text =
        vocabulary::describe(&snapshot, &names, if all { usize::MAX } else { vocabulary::MOST_LISTED })?;
    output::to(None, None, |out| Ok(out.write_all(text.as_bytes())?))
}
