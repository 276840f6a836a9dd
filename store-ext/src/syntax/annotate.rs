//! Shows a [`SyntaxError`] with the line that it points into.

use std::fmt;

use annotate_snippets::{Level, Renderer, Snippet};

use super::SyntaxError;

struct Annotated<'a> {
    error: &'a SyntaxError,
    text: &'a str,
    origin: &'a str,
}

impl SyntaxError {
    /// The error for people, with the line of the parsed `text` that is at fault. `origin` names that text. The format
    /// `{:#}` adds colours, and `{:80}` cuts the line to that many columns.
    ///
    /// ```
    /// let text = "ASK { ?x :p ?y }";
    /// let error = sparpath::PathEvaluator::new().parse_query(text).err().unwrap();
    /// assert!(error.annotate(text, "query").to_string().contains("--> query:1:10"));
    /// ```
    pub fn annotate<'a>(&'a self, text: &'a str, origin: &'a str) -> impl fmt::Display + 'a {
        Annotated { error: self, text, origin }
    }
}

/// Keeps a text from sending commands to a terminal.
fn escaped(text: &str) -> String {
    let is_harmful = |c: char| c.is_control() && !matches!(c, '\n' | '\t');
    text.chars()
        .map(|c| if is_harmful(c) { format!("\\u{:04X}", u32::from(c)) } else { c.to_string() })
        .collect()
}

impl fmt::Display for Annotated<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        /// Of a long line, so many bytes are shown on each side of the fault.
        const CONTEXT: usize = 60;
        let (whole, span) = (self.text, self.error.span());
        if whole.get(span.clone()).is_none() {
            return write!(f, "error: {}", self.error);
        }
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
        let (origin, title) = (escaped(self.origin), escaped(self.error.message()));
        let (place, hint) = (
            format!("at {origin}:{}:{}", self.error.line(), self.error.column()),
            self.error.hint().map(escaped),
        );
        let snippet = Snippet::source(&text).line_start(self.error.line()).fold(true);
        let snippet = if is_cut { snippet } else { snippet.origin(&origin) };
        let message = Level::Error
            .title(&title)
            .snippet(snippet.annotation(Level::Error.span(before.len()..before.len() + length)));
        let message = message
            .footers(is_cut.then(|| Level::Note.title(&place)))
            .footers(hint.iter().map(|hint| Level::Help.title(hint)));
        let renderer = if f.alternate() { Renderer::styled() } else { Renderer::plain() };
        let renderer = f.width().into_iter().fold(renderer, Renderer::term_width);
        write!(f, "{}", renderer.render(message))
    }
}
