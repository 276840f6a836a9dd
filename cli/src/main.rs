//! The `sparpath` command.

mod args;
mod data;
mod diagnostic;
mod drawing;
mod output;
mod query;
mod table;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Result, bail};
use args::{Arguments, Backend, BuildArguments, Command, TestArguments};
use clap::Parser;
use sparpath::fixture::{Runner, Summary, Target};

// Parsers and the evaluator make many small allocations.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Query(arguments) => query::run(*arguments),
        Command::Build(arguments) => build(arguments),
        Command::Test(arguments) => test(arguments),
    };
    outcome.map_or_else(|error| diagnostic::report(&error), |()| ExitCode::SUCCESS)
}

fn build(arguments: BuildArguments) -> Result<()> {
    if arguments.data.is_empty() {
        bail!(diagnostic::Usage("there is nothing to build from: name a file with --data".to_owned()));
    }
    arguments.data.refuse_to_overwrite(&arguments.output)?;
    Ok(data::snapshot(&arguments.data)?.save(&arguments.output)?)
}

fn test(arguments: TestArguments) -> Result<()> {
    let runner = Runner::new().on(match arguments.on {
        _ if arguments.stock => Target::Stock,
        Backend::Snapshot => Target::Snapshot,
        Backend::Store => Target::Store,
    });
    let runner = if arguments.bless { runner.bless() } else { runner };
    let summary: Summary =
        arguments.manifests.iter().map(|manifest| runner.run(manifest)).collect::<Result<_, _>>()?;
    let printed = writeln!(io::stdout(), "{summary}");
    if !summary.is_success() {
        bail!(diagnostic::AlreadyReported);
    }
    Ok(printed?)
}
