//! Errors and warnings: how they are printed, and which exit code they give.

use std::fmt::{self, Display};
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::process::ExitCode;

use annotate_snippets::{Level, Renderer, Snippet};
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

impl SourceError {
    fn render(&self, renderer: &Renderer) -> String {
        /// Of a long line, so many bytes are shown on each side of the fault.
        const CONTEXT: usize = 60;
        let (whole, span) = (&self.text, self.error.span());
        let line_start = whole[..span.start].rfind('\n').map_or(0, |end| end + 1);
        let boundary =
            |at: usize| (at..whole.len()).find(|at| whole.is_char_boundary(*at)).unwrap_or(whole.len());
        let is_cut = span.start - line_start > 4 * CONTEXT;
        let start = if is_cut { boundary(span.start - CONTEXT) } else { line_start };
        let end = boundary(span.end.min(span.start + 8 * CONTEXT));
        let after = whole[end..boundary(end + 2 * CONTEXT)].lines().next().unwrap_or_default();
        // One character for one, so that columns stay right.
        let shown = |text: &str| {
            text.replace("\r\n", "\n").replace(
                |c: char| c.is_control() && !c.is_ascii_whitespace() || matches!(c, '\r' | '\x0C'),
                "\u{FFFD}",
            )
        };
        let (before, fault) = (shown(&whole[start..span.start]), shown(&whole[span.start..end]));
        // An empty span at the end of the text still needs a character to point at.
        let text = format!("{before}{fault}{} ", shown(after));
        let length = fault.len().max(text[before.len()..].chars().next().map_or(0, char::len_utf8));
        let (origin, title) =
            (escape_controls_in_lines(&self.origin), escape_controls_in_lines(self.error.message()));
        let (place, hint) = (
            format!("at {origin}:{}:{}", self.error.line(), self.error.column()),
            self.error.hint().map(escape_controls_in_lines),
        );
        let snippet = Snippet::source(&text).line_start(self.error.line()).fold(true);
        let snippet = if is_cut { snippet } else { snippet.origin(&origin) };
        let message = Level::Error
            .title(&title)
            .snippet(snippet.annotation(Level::Error.span(before.len()..before.len() + length)));
        let message = message
            .footers(is_cut.then(|| Level::Note.title(&place)))
            .footers(hint.iter().map(|hint| Level::Help.title(hint)));
        renderer.render(message).to_string()
    }
}

impl Display for SourceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(&Renderer::plain()))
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

/// Prints an error, and returns its exit code. A closed pipe, as after `| head`, is no failure.
pub fn report(error: &anyhow::Error) -> ExitCode {
    let is_closed_pipe = |cause: &(dyn std::error::Error + 'static)| {
        cause.downcast_ref::<io::Error>().is_some_and(|io| io.kind() == ErrorKind::BrokenPipe)
    };
    if error.chain().any(is_closed_pipe) {
        return ExitCode::SUCCESS;
    }
    let has_colours = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let _ = match error.downcast_ref::<SourceError>() {
        Some(in_source) if has_colours => writeln!(io::stderr(), "{}", in_source.render(&Renderer::styled())),
        _ if error.is::<AlreadyReported>() => Ok(()),
        _ => writeln!(io::stderr(), "{}", message(error)),
    };
    ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
}
