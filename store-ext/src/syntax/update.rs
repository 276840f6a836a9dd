//! Parses a SPARQL Update, which may have extensions in each `WHERE`.
//!
//! A text that spargebra accepts is parsed whole. Otherwise each operation is scanned and parsed on its own.

use std::ops::Range;

use rustc_hash::FxHashMap;
use spargebra::{SparqlParser, Update};

use super::cursor::{Cursor, Prologue, SyntaxResult};
use super::lexer::{TokenKind, token_at};
use super::scan::Scanner;
use super::{Extension, Placeholders, placeholder_edits, size, sparql};

/// Some operations of a request, in which each extension has become a placeholder.
#[derive(Clone)]
pub(crate) struct ParsedUpdate {
    pub update: Update,
    pub extensions: Vec<Extension>,
    pub placeholders: Placeholders,
    pub stack: usize,
}

pub(super) const OPERATIONS: [&str; 10] =
    ["INSERT", "DELETE", "WITH", "LOAD", "CLEAR", "DROP", "CREATE", "ADD", "MOVE", "COPY"];

pub(crate) fn parse_update(text: &str, prologue: &Prologue) -> SyntaxResult<Vec<ParsedUpdate>> {
    let (stack, placeholders) = (size::stack_needed(text)?, Placeholders::new());
    let parsed =
        |update, extensions| ParsedUpdate { update, extensions, placeholders: placeholders.clone(), stack };
    stacker::maybe_grow(stack, stack, || {
        if let Some(update) = sparql::parse_plain(text, prologue, SparqlParser::parse_update) {
            return Ok(vec![parsed(update, Vec::new())]);
        }
        // spargebra takes no PREFIX after the first operation, which the standard allows.
        let (mut scanner, mut parts, mut labels) =
            (Scanner::new(Cursor::new(text, prologue.clone()), &[]), Vec::new(), FxHashMap::default());
        while let Some(span) = scanner.operation()? {
            refuse_shared_labels(&scanner.cursor, &span, &mut labels)?;
            let (extensions, places): (Vec<_>, Vec<_>) = scanner.extensions.drain(..).unzip();
            let edits = [(0..span.start, String::new())].into_iter().chain(placeholder_edits(
                text,
                &placeholders,
                &extensions,
                places,
            ));
            let edits = edits.chain([(span.end..text.len(), String::new())]).collect();
            parts.push(parsed(
                sparql::parse_edited(text, edits, &scanner.cursor.prologue, SparqlParser::parse_update)?,
                extensions,
            ));
        }
        Ok(parts)
    })
}

/// Refuses a blank node's label that two `DATA` operations share, as SPARQL does. `labels` maps each label to the
/// start of the operation in which it was first met.
fn refuse_shared_labels<'t>(
    cursor: &Cursor<'t>,
    operation: &Range<usize>,
    labels: &mut FxHashMap<&'t str, usize>,
) -> SyntaxResult<()> {
    let text = &cursor.text[..operation.end];
    let first = token_at(text, operation.start, false);
    let tokens = std::iter::successors(Some(first), |token| {
        (token.kind != TokenKind::End).then(|| token_at(text, token.end(), false))
    });
    let is_data = token_at(text, first.end(), false).is("DATA");
    let mut blanks = tokens.take_while(|_| is_data).filter(|token| token.kind == TokenKind::BlankLabel);
    match blanks.find(|blank| *labels.entry(blank.text).or_insert(operation.start) != operation.start) {
        Some(blank) => Err(cursor
            .grammar_error("an earlier operation has this blank node", blank.span())
            .with_hint("give it another label")),
        None => Ok(()),
    }
}

impl Scanner<'_> {
    /// Reads the next operation, with the declarations before it and the `;` after it, and returns the span of the
    /// operation alone.
    fn operation(&mut self) -> SyntaxResult<Option<Range<usize>>> {
        self.prologue()?;
        let first = self.cursor.peek();
        if first.kind == TokenKind::End {
            return Ok(None);
        }
        if !first.is_any(&OPERATIONS) {
            let error = self.cursor.expected("INSERT, DELETE or another update operation");
            let is_query = first.is_any(&["SELECT", "ASK", "CONSTRUCT", "DESCRIBE", "DEFINE"]);
            return Err(if is_query {
                error.with_hint("this is a query, and an update is expected here")
            } else {
                error
            });
        }
        let (mut before, mut has_template) = (first, false);
        while let token = self.cursor.peek()
            && token.kind != TokenKind::End
            && !token.is(";")
        {
            if !token.is("{") {
                self.skip()?;
            } else if before.is("WHERE") && has_template {
                self.group(true)?;
            } else {
                self.without_extensions("a template holds triples; a path goes in a WHERE of its own, as in DELETE { … } WHERE { … }", |this| this.group(true))?;
                has_template = true;
            }
            before = token;
        }
        let span = first.start..self.cursor.position();
        self.cursor.eat(";");
        self.forget_blank_labels();
        Ok(Some(span))
    }
}
