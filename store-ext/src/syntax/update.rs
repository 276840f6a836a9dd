//! Parses a SPARQL Update, which may have extensions in each `WHERE`.
//!
//! A text that spargebra accepts is parsed whole. Otherwise each operation is scanned and parsed on its own. So is a
//! text with a [`Transfer`].

use std::ops::Range;

use oxrdf::GraphName;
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

/// `ADD`, `COPY` or `MOVE`. spargebra rewrites these into a `DROP` and a `WHERE`, which loses triples if the source is
/// missing, or if the caller chooses the graphs that a `WHERE` reads.
#[derive(Clone)]
pub(crate) struct Transfer {
    pub source: GraphName,
    pub destination: GraphName,
    pub clears_destination: bool,
    pub drops_source: bool,
    pub silent: bool,
}

pub(crate) enum UpdatePart {
    Operations(ParsedUpdate),
    Transfer(Transfer),
}

const TRANSFERS: [&str; 3] = ["ADD", "MOVE", "COPY"];

pub(super) const OPERATIONS: [&str; 10] =
    ["INSERT", "DELETE", "WITH", "LOAD", "CLEAR", "DROP", "CREATE", "ADD", "MOVE", "COPY"];

/// Also gives the stack that the update needs.
pub(crate) fn parse_update(text: &str, prologue: &Prologue) -> SyntaxResult<(Vec<UpdatePart>, usize)> {
    let (stack, placeholders) = (size::stack_needed(text)?, Placeholders::new());
    let parsed = |update, extensions| {
        UpdatePart::Operations(ParsedUpdate { update, extensions, placeholders: placeholders.clone(), stack })
    };
    stacker::maybe_grow(stack, stack, || {
        if !super::keywords(text)
            .any(|word| TRANSFERS.iter().any(|transfer| word.eq_ignore_ascii_case(transfer)))
            && let Some(update) = sparql::parse_plain(text, prologue, SparqlParser::parse_update)
        {
            return Ok((vec![parsed(update, Vec::new())], stack));
        }
        // spargebra takes no PREFIX after the first operation, which the standard allows.
        let (mut scanner, mut parts, mut labels) =
            (Scanner::new(Cursor::new(text, prologue.clone()), &[]), Vec::new(), FxHashMap::default());
        while let Some(span) = scanner.operation()? {
            if token_at(text, span.start, false).is_any(&TRANSFERS) {
                let mut cursor = Cursor::new(&text[..span.end], scanner.cursor.prologue.clone());
                cursor.seek(span.start);
                parts.push(UpdatePart::Transfer(transfer(&mut cursor)?));
                continue;
            }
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
        Ok((parts, stack))
    })
}

fn transfer(cursor: &mut Cursor<'_>) -> SyntaxResult<Transfer> {
    let graph = |cursor: &mut Cursor<'_>| {
        if cursor.eat("DEFAULT") {
            return Ok(GraphName::DefaultGraph);
        }
        cursor.eat("GRAPH");
        cursor.iri().map(Into::into)
    };
    let (keyword, silent, source) = (cursor.take(), cursor.eat("SILENT"), graph(cursor)?);
    cursor.expect("TO")?;
    let destination = graph(cursor)?;
    cursor.expect_end("`;` or the end of the update")?;
    Ok(Transfer {
        source,
        destination,
        clears_destination: !keyword.is("ADD"),
        drops_source: keyword.is("MOVE"),
        silent,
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
