//! [`SyntaxError`]: what is wrong with a text, where, and how to mend it.

use std::fmt;
use std::ops::Range;

use oxrdf::Variable;

/// A query or a path that cannot be read, or that breaks a rule of the language.
///
/// ```
/// use sparpath::{PathEvaluator, SyntaxErrorKind};
///
/// let error = PathEvaluator::new().parse_query("ASK { ?x <urn:p>{3,2} ?y }").err().unwrap();
/// assert_eq!(error.kind(), SyntaxErrorKind::Counter);
/// assert_eq!((error.line(), error.column(), error.span()), (1, 17, 16..21));
/// assert!(error.hint().unwrap().contains("{2,3}"));
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SyntaxError(Box<Details>);

#[derive(Debug, Clone, PartialEq, Eq)]
struct Details {
    kind: SyntaxErrorKind,
    message: String,
    hint: Option<String>,
    span: Range<usize>,
    line: usize,
    column: usize,
}

/// The kind of a [`SyntaxError`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum SyntaxErrorKind {
    /// The text does not follow the grammar, or breaks a rule of SPARQL.
    Grammar,
    /// A prefix is not declared, or an IRI is not valid.
    Name,
    /// The bounds of a counter are out of order or out of range.
    Counter,
    /// Nothing gives a variable of a path its value.
    UnboundVariable,
    /// The text is past a limit on size or nesting.
    TooLarge,
}

impl SyntaxError {
    pub(crate) fn new(
        kind: SyntaxErrorKind,
        message: impl Into<String>,
        text: &str,
        span: Range<usize>,
    ) -> Self {
        let details = Details { kind, message: message.into(), hint: None, span: 0..0, line: 1, column: 1 };
        Self(Box::new(details)).moved(text, span)
    }

    /// The same error, at a place in another text.
    pub(crate) fn moved(mut self, text: &str, span: Range<usize>) -> Self {
        let before = text.get(..span.start).unwrap_or(text);
        self.0.line = 1 + before.matches('\n').count();
        self.0.column = 1 + before.chars().rev().take_while(|c| *c != '\n').count();
        self.0.span = span;
        self
    }

    pub(crate) fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    pub(crate) fn unbound(variable: &Variable, text: &str, span: Range<usize>) -> Self {
        let message = format!("nothing gives {variable} a value in this path");
        Self::new(SyntaxErrorKind::UnboundVariable, message, text, span).with_hint(format!(
            "bind it in one of three ways: with LET({variable} := K, …) around its use; as a parameter, by a \
             pattern written before the path or by the caller (--var); or as a result, by a {variable} step or \
             a test K = {variable} that every way through the path meets first"
        ))
    }

    pub(crate) fn unfixed_let(variable: &Variable, text: &str, span: Range<usize>) -> Self {
        let message = format!("the path in LET({variable}, …) does not fix {variable}");
        Self::new(SyntaxErrorKind::UnboundVariable, message, text, span).with_hint(format!(
            "every way through it must meet a {variable} step or a test K = {variable} before any other use; \
             or give the value at the start, with LET({variable} := K, …)"
        ))
    }

    /// The kind of error.
    pub fn kind(&self) -> SyntaxErrorKind {
        self.0.kind
    }

    /// What is wrong, without the position or the hint.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// How to mend it, if that is known.
    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }

    /// The bytes of the text that are at fault.
    pub fn span(&self) -> Range<usize> {
        self.0.span.clone()
    }

    /// The line on which the span starts, from 1.
    pub fn line(&self) -> usize {
        self.0.line
    }

    /// The column at which the span starts, in characters from 1.
    pub fn column(&self) -> usize {
        self.0.column
    }
}

impl fmt::Display for SyntaxError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}: {}", self.line(), self.column(), self.message())?;
        self.hint().map_or(Ok(()), |hint| write!(f, "; {hint}"))
    }
}

impl std::error::Error for SyntaxError {}
