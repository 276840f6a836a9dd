//! The subcommands. Each reads through `input/`, calls the library, and writes through `output/`.

mod help;
mod query;
mod snapshot;
mod test;
mod translate;
mod update;

use anyhow::Result;

use crate::input::args::Command;
use crate::{serve, shell};

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Query(arguments) => query::run(*arguments),
        Command::Shell(arguments) => shell::run(*arguments),
        Command::Update(arguments) => update::run(*arguments),
        Command::Serve(arguments) => serve::run(*arguments),
        Command::Worker => serve::work(),
        Command::Completions { shell } => help::completions(shell),
        Command::Man { output } => help::man(output),
        Command::Build(arguments) => snapshot::build(arguments),
        Command::Info(arguments) => snapshot::info(arguments),
        Command::Translate(arguments) => translate::run(arguments),
        Command::Test(arguments) => test::run(arguments),
    }
}
