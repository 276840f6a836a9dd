//! The `sparpath` command.
//!
//! Its folders, each of which uses only those before it, are `output/`, `input/`, `explore/`, `shell/`, `serve/` and `commands/`.

mod commands;
mod explore;
mod input;
mod output;
mod serve;
mod shell;

use std::process::ExitCode;

use clap::Parser;
use input::args::Arguments;
use output::diagnostic;

// Parsers and the evaluator make many small allocations. But oxigraph frees RocksDB's error messages, which come
// from `malloc`, with the global allocator.
#[cfg(not(feature = "rocksdb"))]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let outcome = commands::run(Arguments::parse().command);
    outcome.map_or_else(|error| diagnostic::report(&error), |()| ExitCode::SUCCESS)
}
