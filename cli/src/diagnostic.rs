//! The one way out for an error: its message and its exit code.

use std::fmt::{self, Display};
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::process::ExitCode;

use annotate_snippets::{Level, Renderer, Snippet};
use sparpath::SyntaxError;

/// The flags do not fit together.
#[derive(Debug)]
pub struct Usage(pub String);

/// The command has printed what went wrong.
#[derive(Debug)]
pub struct AlreadyReported;

/// A syntax error, with the text that it points into.
#[derive(Debug)]
pub struct InQuery {
    pub error: SyntaxError,
    pub text: String,
    pub origin: String,
}

impl Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Display for AlreadyReported {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        Ok(())
    }
}

impl Display for InQuery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // An empty span at the end of the text still needs a character to point at.
        let (text, span) = (format!("{} ", self.text), self.error.span());
        let end = span.end.max(span.start + text[span.start..].chars().next().map_or(0, char::len_utf8));
        let snippet = Snippet::source(&text)
            .origin(&self.origin)
            .fold(true)
            .annotation(Level::Error.span(span.start..end));
        let message = Level::Error.title(self.error.message()).snippet(snippet);
        let message = message.footers(self.error.hint().map(|hint| Level::Help.title(hint)));
        let colours = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        let renderer = if colours { Renderer::styled() } else { Renderer::plain() };
        renderer.render(message).fmt(f)
    }
}

pub fn report(error: &anyhow::Error) -> ExitCode {
    let is_closed_pipe = |cause: &(dyn std::error::Error + 'static)| {
        cause.downcast_ref::<io::Error>().is_some_and(|io| io.kind() == ErrorKind::BrokenPipe)
    };
    if error.chain().any(is_closed_pipe) {
        return ExitCode::SUCCESS;
    }
    // If standard error is closed too, there is nobody to tell.
    let _ = match error.downcast_ref::<InQuery>() {
        Some(in_query) => writeln!(io::stderr(), "{in_query}"),
        None if error.is::<AlreadyReported>() => Ok(()),
        None => writeln!(io::stderr(), "error: {error:#}"),
    };
    ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
}
