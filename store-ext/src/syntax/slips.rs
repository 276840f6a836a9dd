//! Explains the slips of people who come from SQL or Cypher.
//!
//! The parser stops at or near such a slip, and can only say what it expected. So once a text has failed, the tokens
//! around its error are compared with the known slips.

use std::ops::Range;

use super::completion::is_keyword;
use super::error::{SyntaxError, SyntaxErrorKind};
use super::lexer::{Token, TokenKind, token_at};
use super::repair::AGGREGATES;

/// A slip starts at most so many tokens before or after the place of the error.
const REACH: usize = 4;

/// The tokens of a text, seen from one of them.
#[derive(Clone, Copy)]
struct Place<'a, 't> {
    tokens: &'a [Token<'t>],
    at: usize,
}

struct Slip {
    span: Range<usize>,
    message: &'static str,
    hint: String,
}

/// The error for the slip that has caused this one, or else this one.
pub(super) fn explain(error: SyntaxError, text: &str) -> SyntaxError {
    if matches!(error.kind(), SyntaxErrorKind::TooLarge | SyntaxErrorKind::UnboundVariable) {
        return error;
    }
    let tokens = Vec::from_iter(std::iter::successors(Some(token_at(text, 0, false)), |token| {
        (token.kind != TokenKind::End).then(|| token_at(text, token.end(), false))
    }));
    let at = tokens.partition_point(|token| token.end() <= error.span().start);
    let place = |at| Place { tokens: &tokens, at };
    let near = (at.saturating_sub(REACH)..=at + REACH).find_map(|at| place(at).never_valid());
    let found = near.or_else(|| place(at).misplaced().filter(|_| error.hint().is_none()));
    match found {
        Some(Slip { span, message, hint }) => {
            SyntaxError::new(error.kind(), message, text, span).with_hint(hint)
        }
        None if error.hint().is_none() => {
            place(at).bare_word().into_iter().fold(error, SyntaxError::with_hint)
        }
        None => error,
    }
}

impl<'t> Place<'_, 't> {
    /// The token so many places from here. Outside the text that is its end.
    fn get(self, offset: isize) -> Token<'t> {
        let token = self.at.checked_add_signed(offset).and_then(|at| self.tokens.get(at));
        token.copied().unwrap_or_else(|| token_at("", 0, false))
    }

    fn slip(self, tokens: isize, message: &'static str, hint: impl Into<String>) -> Option<Slip> {
        Some(Slip { span: self.get(0).start..self.get(tokens - 1).end(), message, hint: hint.into() })
    }

    /// Whether it stands directly in the list after a `SELECT`.
    fn is_in_select_list(self) -> bool {
        let mut depth = 0;
        for token in self.tokens.iter().take(self.at).rev() {
            depth += i32::from(token.is(")")) - i32::from(token.is("("));
            if depth < 0 || token.is_any(&["SELECT", "WHERE", "FROM", "{", "}"]) {
                return token.is("SELECT");
            }
        }
        false
    }

    /// The counter for Cypher's `1..3` here, whose tokens are `1`, `.` and `.3`.
    fn range(self) -> Option<String> {
        let (low, dot, high) = (self.get(0), self.get(1), self.get(2));
        let is_range = low.kind == TokenKind::Number && dot.is(".") && dot.end() == high.start;
        let high = high.text.strip_prefix('.').filter(|_| is_range && self.get(-1).is_any(&["*", "{"]))?;
        Some(format!("{{{},{high}}}", low.text))
    }

    /// A slip that starts here, and that no query can hold.
    fn never_valid(self) -> Option<Slip> {
        let (last, token, next) = (self.get(-1), self.get(0), self.get(1));
        if token.is(",") && self.is_in_select_list() {
            self.slip(1, "the list after SELECT has no commas", "write SELECT ?a ?b")
        } else if token.is_any(&AGGREGATES) && next.is("(") && self.is_in_select_list() {
            let hint = format!("write ({}(…) AS ?name), with the parentheses", token.text);
            self.slip(1, "an aggregate in SELECT needs a name", hint)
        } else if token.is("=") && next.is("=") {
            self.slip(2, "there is no operator `==`", "write =")
        } else if token.is_any(&["ASC", "DESC"]) && last.kind == TokenKind::Variable && !next.is("(") {
            let hint = format!("write {}({})", token.text, last.text);
            self.slip(1, "the direction of a sort stands before its key", hint)
        } else if token.is(";") && next.kind == TokenKind::End {
            self.slip(1, "a query does not end with `;`", "remove it; only the shell needs one")
        } else if token.is("MATCH") && next.is("(") {
            let hint = "write SELECT ?b { ?a :knows ?b } for MATCH (a)-[:knows]->(b) RETURN b; the cookbook has more";
            self.slip(2, "this reads as Cypher", hint)
        } else {
            self.slip(
                3,
                "a range of repeats is written with a comma, in braces",
                format!("write {}", self.range()?),
            )
        }
    }

    /// A slip that is this token, at which the parser has stopped.
    fn misplaced(self) -> Option<Slip> {
        let (last, token, next) = (self.get(-1), self.get(0), self.get(1));
        if token.is_any(&["ORDER", "GROUP", "HAVING"]) && self.get(-2).is_any(&["LIMIT", "OFFSET"]) {
            self.slip(1, "LIMIT and OFFSET come last", "the order is GROUP BY, HAVING, ORDER BY, LIMIT")
        } else if token.is_any(&["SUM", "MIN", "MAX"]) && next.is("(") && self.get(3).is(",") {
            let hint = format!("write BIND({}(?p, …) AS ?n) there", token.text);
            self.slip(1, "a route is measured inside its MATCH", hint)
        } else if token.is_any(&["CONTAINS", "LIKE", "STARTS", "ENDS"]) && !next.is("(") {
            let hint = match last.is_predicate() {
                true => format!(
                    "write [{}[FILTER(CONTAINS($this, \"…\"))]]; or STRSTARTS, STRENDS or REGEX",
                    last.text
                ),
                false => "write CONTAINS(?text, \"…\"); or STRSTARTS, STRENDS or REGEX".to_owned(),
            };
            self.slip(1, "text is matched by a function, not by an operator", hint)
        } else if token.is_any(&["UNWIND", "RETURN"]) {
            self.slip(
                1,
                "this reads as Cypher",
                "SELECT names the columns, and UNNEST lists the steps of a route",
            )
        } else {
            None
        }
    }

    /// The hint for a word inside braces that was meant as a name or a string.
    fn bare_word(self) -> Option<String> {
        let token = self.get(0);
        let count = |sign| self.tokens.iter().take(self.at).filter(|token| token.is(sign)).count();
        let is_bare = token.kind == TokenKind::Word && !token.is_predicate() && !is_keyword(token.text);
        (is_bare && count("{") > count("}") && !self.get(1).is_any(&["(", "{"]) && token.text.len() < 40)
            .then(|| {
                format!("write :{0} for a name, ?{0} for a variable, or \"{0}\" for a string", token.text)
            })
    }
}
