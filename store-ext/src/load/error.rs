//! [`LoadError`].

use std::error::Error;
use std::fmt;

use oxigraph::io::RdfSyntaxError;

/// An RDF document cannot be read. It prints as `name:line:column: cause`.
#[derive(Debug)]
pub struct LoadError {
    name: String,
    position: Option<(u64, u64)>,
    cause: Box<dyn Error + Send + Sync>,
}

impl LoadError {
    pub(super) fn new(name: &str, cause: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self { name: name.to_owned(), position: None, cause: cause.into() }
    }

    /// An error of a parser that started after `lines_before` lines.
    pub(super) fn syntax(name: &str, cause: &RdfSyntaxError, lines_before: u64) -> Self {
        let (text, place) = (cause.to_string(), cause.location());
        // The parser's own text starts with a position, which does not count the lines before.
        let message = text
            .strip_prefix("Parser error")
            .and_then(|rest| rest.split_once(": "))
            .map_or(&*text, |(_, m)| m);
        let position = place.map(|place| (lines_before + place.start.line + 1, place.start.column + 1));
        Self { position, ..Self::new(name, message) }
    }

    pub(super) fn or_at(self, position: Option<(u64, u64)>) -> Self {
        Self { position: self.position.or(position), ..self }
    }

    /// The line and the column of a syntax error, both from 1.
    pub fn position(&self) -> Option<(u64, u64)> {
        self.position
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.position {
            Some((line, column)) => write!(f, "{}:{line}:{column}: {}", self.name, self.cause),
            None => write!(f, "{}: {}", self.name, self.cause),
        }
    }
}

impl Error for LoadError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.cause.source()
    }
}
