//! `sparpath completions` and `sparpath man`, which clap generates from the definitions of the flags.

use std::path::PathBuf;

use anyhow::Result;
use clap::CommandFactory;

use crate::input::args::Arguments;
use crate::output;

pub fn completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "sparpath", &mut script);
    output::to(None, None, |out| Ok(out.write_all(&script)?))
}

pub fn man(folder: Option<PathBuf>) -> Result<()> {
    match folder {
        Some(folder) => Ok(std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(Arguments::command(), folder))?),
        None => output::to(None, None, |out| Ok(clap_mangen::Man::new(Arguments::command()).render(out)?)),
    }
}
