//! Errors and warnings: how they are printed, and which exit code they give.

use std::fmt::{self, Display};
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use sparpath::{Report, SyntaxError};

use super::escape::escape_controls_in_lines;

/// An error in the use of the flags. Its exit code is 2.
#[derive(Debug)]
pub struct UsageError(pub String);

/// A failure that the command has already printed, so only the exit code is left to give.
#[derive(Debug)]
pub struct AlreadyReported;

/// A syntax error, with the text that it points into.
#[derive(Debug)]
pub struct SourceError {
    pub error: SyntaxError,
    pub text: String,
    /// What to call the text, such as the name of its file.
    pub origin: String,
    /// What the data has to say about it.
    pub note: Option<String>,
}

impl Display for UsageError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Display for AlreadyReported {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        Ok(())
    }
}

impl Display for SourceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.annotate(&self.text, &self.origin).fmt(f)?;
        self.note.iter().try_for_each(|note| write!(f, "\n  = note: {}", escape_controls_in_lines(note)))
    }
}

/// The text of an error with its causes, as the command line and the server show it.
pub fn message(error: &anyhow::Error) -> String {
    if let Some(in_source) = error.downcast_ref::<SourceError>() {
        return in_source.to_string();
    }
    // Many errors repeat their cause.
    let whole = error
        .chain()
        .map(ToString::to_string)
        .reduce(|text, cause| if text.contains(&cause) { text } else { format!("{text}: {cause}") });
    escape_controls_in_lines(&format!("error: {}", whole.unwrap_or_default()))
}

/// Writes to standard error, with control characters escaped. A failure is ignored, since there is nowhere to
/// report it.
pub fn print_to_stderr(text: impl Display) {
    let _ = io::stderr().write_all(escape_controls_in_lines(&text.to_string()).as_bytes());
}

pub fn warn(warning: impl Display) {
    print_to_stderr(format_args!("warning: {warning}\n"));
}

pub fn warn_of(report: &Report) {
    report.warnings().iter().for_each(warn);
}

/// Whether the reader of the output has left, as after `| head`.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let is_closed = |cause: &(dyn std::error::Error + 'static)| {
        cause.downcast_ref::<io::Error>().is_some_and(|io| io.kind() == ErrorKind::BrokenPipe)
    };
    error.chain().any(is_closed)
}

/// Prints an error, and returns its exit code. A closed pipe is no failure.
pub fn report(error: &anyhow::Error) -> ExitCode {
    if is_closed_pipe(error) {
        return ExitCode::SUCCESS;
    }
    let has_colours = std::env::var_os("NO_COLOR").is_none();
    let width = terminal_size::terminal_size_of(io::stderr()).map(|(width, _)| usize::from(width.0));
    let _ = match (error.downcast_ref::<SourceError>(), width) {
        (Some(in_source), Some(width)) if has_colours => writeln!(io::stderr(), "{in_source:#width$}"),
        (Some(in_source), Some(width)) => writeln!(io::stderr(), "{in_source:width$}"),
        _ if error.is::<AlreadyReported>() => Ok(()),
        _ => writeln!(io::stderr(), "{}", message(error)),
    };
    ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
}
