//! The calls to spargebra: guarding its recursion, and turning its errors into ours.

use std::ops::Range;

use spargebra::{Query, SparqlParser};

use super::cursor::{Cursor, Prologue, Result};
use super::error::{SyntaxError, SyntaxErrorKind};
use super::lexer::{Kind, token_at};

/// Limits the depth of the trees that spargebra builds, which oxigraph walks by recursion.
const MAX_HEIGHT: usize = 20_000;
const STACK_PER_LEVEL: usize = if cfg!(debug_assertions) { 48 << 10 } else { 12 << 10 };
/// Enough for any query that is accepted.
pub(crate) const LARGEST_STACK: usize = MAX_HEIGHT * STACK_PER_LEVEL;
/// A bracket takes several levels of spargebra's grammar.
const BRACKET_HEIGHT: usize = 4;

pub(super) fn parser(prologue: &Prologue) -> SparqlParser {
    // The prologue holds only IRIs that were checked, so these calls do not fail.
    let base = prologue.base.as_ref().and_then(|base| SparqlParser::new().with_base_iri(base.as_str()).ok());
    let parser = (prologue.prefixes.iter())
        .try_fold(base.unwrap_or_default(), |parser, (name, iri)| parser.with_prefix(name, iri))
        .unwrap_or_default();
    prologue.aggregates.iter().cloned().fold(parser, SparqlParser::with_custom_aggregate_function)
}

/// The stack that is enough for this query, from an upper bound on the height of its algebra.
pub(crate) fn stack_needed(text: &str) -> Result<usize> {
    /// What one bracket holds: a chain of operators is a tree as high as the chain is long.
    #[derive(Default)]
    struct Level {
        links: usize,
        highest_inside: usize,
        /// Rows of `VALUES` and members of `IN` stay a flat list.
        flat: bool,
    }
    let (mut open, mut level, mut flat_next) = (Vec::new(), Level::default(), false);
    let (mut enclosing, mut highest) = (0, 0);
    let mut token = token_at(text, 0, false);
    while token.kind != Kind::End {
        if token.is_any(&["(", "[", "{", "{|", "<<", "<<("]) {
            let flat = level.flat && token.is("(") && open.len() < 64 || flat_next && token.is("{");
            flat_next &= !token.is("{");
            level.links += usize::from(!level.flat);
            enclosing += level.links + BRACKET_HEIGHT;
            open.push(std::mem::replace(&mut level, Level { flat, ..Level::default() }));
        } else if token.is_any(&[")", "]", "}", "|}", ">>", ")>>"]) {
            let height = level.links + level.highest_inside + BRACKET_HEIGHT;
            level = open.pop().unwrap_or_default();
            enclosing = enclosing.saturating_sub(level.links + BRACKET_HEIGHT);
            level.highest_inside = level.highest_inside.max(height);
        } else if token.is("VALUES") {
            flat_next = true;
        } else if !level.flat && !token.is(",") {
            // Outside an expression, each term may be a triple of a list. An IRI may be `<` and `>` around brackets.
            level.links +=
                1 + BRACKET_HEIGHT * token.text.matches('(').count() * usize::from(token.kind == Kind::Iri);
        }
        highest = highest.max(enclosing + level.links + level.highest_inside);
        if highest > MAX_HEIGHT {
            let message =
                format!("this query is too large: its brackets and chains pass {MAX_HEIGHT} levels");
            let error = SyntaxError::new(SyntaxErrorKind::TooLarge, message, text, token.span());
            return Err(error.with_hint("long lists of terms fit in VALUES"));
        }
        token = token_at(text, token.end(), false);
    }
    Ok((64 << 10) + highest * STACK_PER_LEVEL)
}

/// Parses `text` with each span replaced. An error points into `text` itself.
pub(super) fn parse_edited(
    text: &str,
    edits: Vec<(Range<usize>, String)>,
    prologue: &Prologue,
) -> Result<Query> {
    let (mut edited, mut copied) = (String::new(), 0);
    for (span, replacement) in &edits {
        edited.extend([&text[copied..span.start], replacement]);
        copied = span.end;
    }
    edited.push_str(&text[copied..]);
    let report = match parser(prologue).parse_query(&edited) {
        Ok(query) => return Ok(query),
        Err(error) => error.to_string(),
    };
    let original = |offset: usize| {
        let mut offset = offset;
        for (span, replacement) in &edits {
            if offset < span.start + replacement.len() {
                return offset.min(span.start);
            }
            offset = offset - replacement.len() + span.len();
        }
        offset.min(text.len())
    };
    if let Some(rule) = broken_rule(&report) {
        let at = original(reported_offset(&report, &edited));
        return Err(SyntaxError::new(SyntaxErrorKind::Grammar, rule, text, at..at));
    }
    // spargebra reports a keyword that it missed at that keyword's end, so leave room and step back.
    edited.push_str("\n                    ");
    let report = parser(prologue).parse_query(&edited).err().map_or(report, |error| error.to_string());
    let keywords =
        expectations(&report).filter(|word| word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_'));
    let overshoot = keywords.map(str::len).min().unwrap_or(0);
    let before = &edited[..reported_offset(&report, &edited)];
    let offset =
        before.char_indices().rev().take(overshoot).last().map_or(before.len(), |(offset, _)| offset);
    let mut cursor = Cursor::new(text, Prologue::default());
    while cursor.peek().kind != Kind::End && cursor.peek().end() <= original(offset) {
        cursor.take();
    }
    let has = |word: &str| expectations(&report).any(|expected| expected == word);
    Err(cursor.expected(match () {
        () if has("ENCODE_FOR_URI") => "an expression",
        () if has("DISTINCT") || has("REDUCED") => "`*`, a variable or (expression AS ?variable)",
        () if has("UNDEF") => "a value or UNDEF",
        () if has("WHERE") => "WHERE or `{`",
        () if has("LIMIT") || has("OFFSET") || has("HAVING") => {
            "GROUP BY, ORDER BY, LIMIT or the end of the query"
        }
        () if has("OPTIONAL") => "a triple or a pattern",
        () if has("NOT") || has("IN") => "an operator or `)`",
        () if has("BY") => "BY",
        () if has("AS") => "AS",
        () => "something else here",
    }))
}

fn expectations(report: &str) -> impl Iterator<Item = &str> {
    let list = report.split_once("expected ").map_or("", |(_, list)| list);
    list.strip_prefix("one of ").unwrap_or(list).split(", ")
}

/// A sentence among spargebra's expectations says which rule of SPARQL is broken.
fn broken_rule(report: &str) -> Option<&str> {
    let is_sentence = |text: &&str| text.starts_with(char::is_alphabetic) && text.contains(' ');
    let is_guess =
        |text: &&str| text.contains("Prefix not found") || text.contains("custom function is a regular");
    expectations(report).filter(is_sentence).find(|text| !is_guess(text))
}

/// The offset of the `line:column` at the start of spargebra's report.
fn reported_offset(report: &str, text: &str) -> usize {
    let mut numbers = report.split([' ', ':']).filter_map(|word| word.parse::<usize>().ok());
    let (line, column) = (numbers.next().unwrap_or(1), numbers.next().unwrap_or(1));
    let start: usize = text.split_inclusive('\n').take(line.saturating_sub(1)).map(str::len).sum();
    start + text[start..].chars().take(column.saturating_sub(1)).map(char::len_utf8).sum::<usize>()
}
