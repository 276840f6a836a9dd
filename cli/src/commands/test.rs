//! `sparpath test`: runs the cases of W3C-style manifests with the library's runner.

use anyhow::{Result, bail};
use sparpath::fixture::{Runner, Summary, Target};

use crate::input::args::{Backend, TestArguments};
use crate::output::{self, diagnostic, escape};

pub fn run(arguments: TestArguments) -> Result<()> {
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
