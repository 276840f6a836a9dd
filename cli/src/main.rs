//! The `sparpath` command.

mod args;
mod data;
mod database;
mod diagnostic;
mod drawing;
mod escape;
mod file;
mod guard;
mod output;
mod query;
mod rdf;
mod remote;
mod serve;
mod snapshot;
mod table;
mod text;
mod translate;
mod update;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};
use args::{Arguments, Backend, Command, TestArguments};
use clap::{CommandFactory, Parser};
use sparpath::fixture::{Runner, Summary, Target};

// Parsers and the evaluator make many small allocations. But oxigraph frees RocksDB's error messages, which come
// from `malloc`, with the global allocator.
#[cfg(not(feature = "rocksdb"))]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Query(arguments) => query::run(*arguments),
        Command::Update(arguments) => update::run(*arguments),
        Command::Serve(arguments) => serve::run(*arguments),
        Command::Worker => serve::work(),
        Command::Completions { shell } => completions(shell),
        Command::Man { output } => man(output),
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
    let printed = output::to(None, Some(escape::Escapes::Backslash), |out| Ok(writeln!(out, "{summary}")?));
    if !summary.is_success() {
        bail!(diagnostic::AlreadyReported);
    }
    printed
}

fn completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "sparpath", &mut script);
    output::to(None, None, |out| Ok(out.write_all(&script)?))
}

fn man(folder: Option<PathBuf>) -> Result<()> {
    match folder {
        Some(folder) => Ok(std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(Arguments::command(), folder))?),
        None => output::to(None, None, |out| Ok(clap_mangen::Man::new(Arguments::command()).render(out)?)),
    }
}
