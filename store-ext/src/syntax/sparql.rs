//! The calls to spargebra, and the translation of its errors.
//!
//! spargebra reports an error only as text, with a position in the edited query and a list of the tokens that it
//! expected. This file turns that into a short message at the right place of the user's own text.

use spargebra::{SparqlParser, SparqlSyntaxError};

use super::cursor::{Cursor, Prologue, SyntaxResult};
use super::error::{SyntaxError, SyntaxErrorKind};
use super::lexer::TokenKind;
use super::repair::{self, Edit};

/// spargebra's parser with these declarations.
pub(super) fn parser(prologue: &Prologue) -> SparqlParser {
    // The prologue holds only IRIs that were checked, so these calls do not fail.
    let base = prologue.base.as_ref().and_then(|base| SparqlParser::new().with_base_iri(base.as_str()).ok());
    let parser = (prologue.prefixes.iter())
        .try_fold(base.unwrap_or_default(), |parser, (name, iri)| parser.with_prefix(name, iri))
        .unwrap_or_default();
    prologue.aggregates.iter().cloned().fold(parser, SparqlParser::with_custom_aggregate_function)
}

/// Parses `text`, if it is standard SPARQL.
pub(super) fn parse_plain<T>(
    text: &str,
    prologue: &Prologue,
    parse: fn(SparqlParser, &str) -> Result<T, SparqlSyntaxError>,
) -> Option<T> {
    parse_repaired(text, &mut Vec::new(), prologue, parse).ok()?.ok()
}

fn with_edits(text: &str, edits: &[Edit]) -> String {
    let (mut edited, mut copied) = (String::new(), 0);
    for (span, replacement) in edits {
        edited.extend([&text[copied..span.start], replacement]);
        copied = span.end;
    }
    edited + &text[copied..]
}

/// Parses `text` with these edits, to which it adds the repairs. The inner error is spargebra's.
fn parse_repaired<T>(
    text: &str,
    edits: &mut Vec<Edit>,
    prologue: &Prologue,
    parse: fn(SparqlParser, &str) -> Result<T, SparqlSyntaxError>,
) -> SyntaxResult<Result<T, SparqlSyntaxError>> {
    edits.sort_by_key(|(span, _)| span.start);
    let repairs = repair::find(text, prologue, edits)?;
    let mut attempt = |more: Vec<Edit>| {
        edits.extend(more);
        edits.sort_by_key(|(span, _)| span.start);
        parse(parser(prologue), &with_edits(text, edits))
    };
    Ok(match attempt(repairs.edits) {
        Err(_) if !repairs.for_aliases.is_empty() => attempt(repairs.for_aliases),
        outcome => outcome,
    })
}

/// Parses `text` with each span replaced. An error points into `text` itself.
pub(super) fn parse_edited<T>(
    text: &str,
    mut edits: Vec<Edit>,
    prologue: &Prologue,
    parse: fn(SparqlParser, &str) -> Result<T, SparqlSyntaxError>,
) -> SyntaxResult<T> {
    let report = match parse_repaired(text, &mut edits, prologue, parse)? {
        Ok(parsed) => return Ok(parsed),
        Err(error) => error.to_string(),
    };
    let mut edited = with_edits(text, &edits);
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
        if (rule.starts_with("The SELECT contains") || rule.starts_with("SELECT * is not"))
            && let Some(error) = super::grouping::error(text)
        {
            return Err(error);
        }
        let at = original(reported_offset(&report, &edited));
        return Err(SyntaxError::new(SyntaxErrorKind::Grammar, rule, text, at..at));
    }
    // spargebra reports a keyword that it missed at that keyword's end, so leave room and step back.
    edited.push_str("\n                    ");
    let report = parse(parser(prologue), &edited).err().map_or(report, |error| error.to_string());
    let keywords =
        expectations(&report).filter(|word| word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_'));
    let overshoot = keywords.map(str::len).min().unwrap_or(0);
    let before = &edited[..reported_offset(&report, &edited)];
    let offset =
        before.char_indices().rev().take(overshoot).last().map_or(before.len(), |(offset, _)| offset);
    let mut cursor = Cursor::new(text, Prologue::default());
    while cursor.peek().kind != TokenKind::End && cursor.peek().end() <= original(offset) {
        cursor.take();
    }
    // Of a sub-select, spargebra reports only that it cannot end.
    if cursor.peek().is("}")
        && expectations(&report).any(|expected| ["LIMIT", "OFFSET", "HAVING", "VALUES"].contains(&expected))
        && let Some(error) = super::grouping::error(&text[..cursor.peek().end()])
    {
        return Err(error);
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

/// The items of the list after "expected" in spargebra's message.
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
