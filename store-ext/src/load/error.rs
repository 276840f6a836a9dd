//! [`LoadError`], and the fix for each common one.

use std::error::Error;
use std::{fmt, io};

use oxigraph::io::RdfSyntaxError;

use super::check::LimitError;
use super::encoding::CONVERT;

/// An RDF document cannot be read. It prints as `name:line:column: cause; fix`, with what is known of those.
#[derive(Debug)]
pub struct LoadError {
    name: String,
    line: Option<u64>,
    column: Option<u64>,
    cause: Box<dyn Error + Send + Sync>,
}

/// Words of the parsers' messages, in lower case, and what to do about them.
const FIXES: [(&str, &str); 13] = [
    ("utf-8", CONVERT),
    (
        "invalid iri code point ' '",
        "an IRI holds no space, so write %20, or load the file leniently (--lenient)",
    ),
    ("invalid iri", "percent-encode it, or load the file leniently (--lenient)"),
    ("no scheme found", "write the IRI in full, or give a base (--base)"),
    ("has not been declared", "declare it at the top, with PREFIX"),
    ("dot", "check that the statement before this place ends with `.`"),
    ("unexpected end of file", "a string or an IRI that starts here is not closed, or the file is truncated"),
    ("language tag", "write it like en-US, or load the file leniently (--lenient)"),
    ("unexpected end", "the last statement needs its final `.`, or the file is truncated"),
    ("remote context", "loading never uses the network, so put the remote context into the file"),
    ("unrecognized entity", "declare it as text in the file's own DOCTYPE; no other file is read"),
    ("buffer maximal size", "a term of this format holds at most 16 MiB, and one of N-Triples far more"),
    ("“", "write straight quotes, not curly ones"),
];

/// A parser's message, cut to a readable length, with the remedy from [`FIXES`] if there is one.
fn fixed(message: &str) -> String {
    // A message may quote a term of any length.
    let shown = message
        .char_indices()
        .nth(400)
        .map_or_else(|| message.to_owned(), |(end, _)| format!("{}…", &message[..end]));
    let words = shown.to_lowercase();
    match FIXES.iter().find(|(sign, _)| words.contains(sign)) {
        Some((_, fix)) => format!("{}; {fix}", shown.trim_end_matches('.')),
        None => shown,
    }
}

impl LoadError {
    pub(crate) fn new(name: &str, cause: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self { name: name.to_owned(), line: None, column: None, cause: cause.into() }
    }

    pub(super) fn with_fix(name: &str, message: &str) -> Self {
        Self::new(name, fixed(message))
    }

    pub(super) fn io(name: &str, cause: io::Error) -> Self {
        let line =
            cause.get_ref().and_then(|inner| inner.downcast_ref::<LimitError>()).map(|refusal| refusal.line);
        if matches!(cause.kind(), io::ErrorKind::OutOfMemory | io::ErrorKind::InvalidData) {
            return Self::with_fix(name, &cause.to_string());
        }
        Self { line, ..Self::new(name, cause) }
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
        Self::with_fix(name, message).or_at(position)
    }

    pub(super) fn replacing_cause(self, cause: String) -> Self {
        Self { cause: cause.into(), ..self }
    }

    pub(super) fn or_at(self, position: Option<(u64, u64)>) -> Self {
        let (line, column) = position.unzip();
        if self.line.is_some() { self } else { Self { line, column, ..self } }
    }

    /// The line and the column of a syntax error, both from 1. The column is 1 where only the line is known.
    pub fn position(&self) -> Option<(u64, u64)> {
        Some((self.line?, self.column.unwrap_or(1)))
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        self.line.iter().chain(&self.column).try_for_each(|number| write!(f, ":{number}"))?;
        write!(f, ": {}", self.cause)
    }
}

impl Error for LoadError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.cause.source()
    }
}
