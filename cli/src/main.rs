//! The `sparpath` command.

mod args;
mod data;
mod diagnostic;
mod drawing;
mod output;
mod query;
mod snapshot;
mod table;
mod text;
mod translate;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Result, bail};
use args::{Arguments, Backend, Command, TestArguments};
use clap::Parser;
use sparpath::fixture::{Runner, Summary, Target};

// Parsers and the evaluator make many small allocations.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Query(arguments) => query::run(*arguments),
        Command::Build(arguments) => snapshot::build(arguments),
        Command::Info(arguments) => snapshot::info(arguments),
        Command::Translate(arguments) => translate::run(arguments),
        Command::Test(arguments) => test(arguments),
    };
    outcome.map_or_else(|error| diagnostic::report(&error), |()| ExitCode::SUCCESS)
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
