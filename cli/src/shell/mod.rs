//! `sparpath shell`: loads the data once, and runs statements from a terminal or a pipe.
//!
//! [`editor`] reads from a terminal, and [`splitter`] finds where each statement ends. A [`Session`] runs those under a
//! [`watch`], and takes the [`commands`] that start with a dot.

mod commands;
mod editor;
mod session;
mod splitter;
mod watch;

use std::io::{self, BufRead, IsTerminal};

use anyhow::{Context, Result, bail};
use editor::Editor;
use session::Session;
use splitter::{Input, Splitter};
use watch::Watch;

use crate::explore::vocabulary;
use crate::input::args::ShellArguments;
use crate::output::diagnostic::{self, AlreadyReported, UsageError, print_to_stderr};

struct Shell {
    session: Session,
    watch: Watch,
    has_failed: bool,
}

pub fn run(arguments: ShellArguments) -> Result<()> {
    if arguments.data.reads_of_standard_input() > 0 {
        bail!(UsageError(
            "the shell reads its statements from standard input, so give the data as a file".to_owned()
        ));
    }
    let (session, is_interactive) = (Session::new(&arguments)?, io::stdin().is_terminal());
    let mut shell =
        Shell { session, watch: Watch::new(arguments.limits.limits(), is_interactive)?, has_failed: false };
    if is_interactive { shell.on_terminal() } else { shell.on_pipe() }
}

impl Shell {
    fn on_terminal(&mut self) -> Result<()> {
        let mut editor = Editor::new()?;
        print_to_stderr(format_args!(
            "{} quads. End a statement with ; and press Tab to complete a word.\n.info shows what is here, and .help the commands.\n",
            self.session.snapshot.len()
        ));
        if let Some(namespace) =
            vocabulary::namespace_without_prefix(&self.session.names()?, &self.session.evaluator()?)
            && self.session.prefixes.iter().all(|(name, _)| !name.is_empty())
        {
            print_to_stderr(format_args!("For short names, type PREFIX : <{namespace}> ;\n"));
        }
        while let Some(text) = editor.read(self.session.evaluator()?, self.session.names()?)? {
            let mut splitter = Splitter::default();
            for input in text.lines().flat_map(|line| splitter.add_line(line)) {
                if !self.take(input)? {
                    return Ok(());
                } else if self.watch.was_interrupted() {
                    break;
                }
            }
        }
        Ok(())
    }

    /// It goes on after a statement that fails, and then ends with the code 1.
    fn on_pipe(&mut self) -> Result<()> {
        let (mut splitter, mut lines) = (Splitter::default(), io::stdin().lock().lines());
        let mut has_ended = false;
        while !has_ended {
            let inputs = match lines.next().transpose().context("standard input")? {
                Some(line) => splitter.add_line(line.trim_start_matches('\u{feff}')),
                None => {
                    has_ended = true;
                    Vec::from_iter(splitter.finish())
                }
            };
            for input in inputs {
                if !self.take(input)? {
                    has_ended = true;
                    break;
                }
            }
        }
        if self.has_failed { Err(anyhow::Error::msg(AlreadyReported)) } else { Ok(()) }
    }

    /// Says whether to go on.
    fn take(&mut self, input: Input) -> Result<bool> {
        let outcome = match input {
            Input::Command(line) => commands::run(&line, &mut self.session, &self.watch),
            Input::Statement(text) => self.session.run(&text, &self.watch).map(|()| true),
        };
        outcome.or_else(|error| {
            if diagnostic::is_closed_pipe(&error) {
                return Err(error);
            }
            diagnostic::report(&error);
            self.has_failed = true;
            Ok(true)
        })
    }
}
