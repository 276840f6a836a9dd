//! The error for a variable that a `SELECT` with groups cannot give. spargebra names neither it nor the cause.

use super::error::{SyntaxError, SyntaxErrorKind};
use super::lexer::{Token, TokenKind, token_at};
use super::repair::AGGREGATES;

/// One `SELECT`, as far as it has been read.
#[derive(Default)]
struct Select<'t> {
    clause: &'static str,
    /// For each open parenthesis, whether it holds the argument of an aggregate.
    parentheses: Vec<bool>,
    /// How many of those are inside the call of a function.
    open_calls: usize,
    has_aggregate: bool,
    has_group_by: bool,
    /// The variables that it selects outside aggregates, and its `*`.
    selected: Vec<Token<'t>>,
    /// The names of its keys, and those that it binds with `AS`.
    available: Vec<&'t str>,
}

/// The error for the first `SELECT` that ends with such a variable.
pub(super) fn error(text: &str) -> Option<SyntaxError> {
    let (mut current, mut outer) = (Select::default(), Vec::new());
    let (mut last, mut token) = (token_at("", 0, false), token_at(text, 0, false));
    while token.kind != TokenKind::End {
        if token.is_any(&["{", "{|"]) {
            current.clause = if current.parentheses.is_empty() { "" } else { current.clause };
            outer.push(std::mem::take(&mut current));
        } else if token.is_any(&["}", "|}"]) {
            if let Some(error) = std::mem::replace(&mut current, outer.pop()?).error(text) {
                return Some(error);
            }
        } else {
            current.take(last, token);
        }
        (last, token) = (token, token_at(text, token.end(), false));
    }
    current.error(text).filter(|_| outer.is_empty())
}

impl<'t> Select<'t> {
    fn take(&mut self, last: Token<'t>, token: Token<'t>) {
        let is_variable = token.kind == TokenKind::Variable;
        if let Some(clause) =
            ["SELECT", "GROUP", "HAVING", "ORDER", "VALUES"].into_iter().find(|word| token.is(word))
        {
            (self.clause, self.has_group_by) = (clause, self.has_group_by || clause == "GROUP");
        } else if token.is("(") {
            self.has_aggregate |= last.is_any(&AGGREGATES);
            self.open_calls +=
                usize::from(self.open_calls > 0 || last.kind == TokenKind::Word && !last.is("BY"));
            self.parentheses.push(last.is_any(&AGGREGATES));
        } else if token.is(")") {
            self.parentheses.pop();
            self.open_calls = self.open_calls.saturating_sub(1);
        } else if is_variable && (last.is("AS") || self.clause == "GROUP" && self.open_calls == 0) {
            self.available.push(&token.text[1..]);
        } else if self.clause == "SELECT"
            && (is_variable && !self.parentheses.contains(&true)
                || token.is("*") && self.parentheses.is_empty())
        {
            self.selected.push(token);
        }
    }

    fn error(mut self, text: &str) -> Option<SyntaxError> {
        self.selected.retain(|token| !self.available.contains(&&token.text[1..]));
        let first = self.selected.first().filter(|_| self.has_aggregate || self.has_group_by)?;
        let (name, all) =
            (first.text, Vec::from_iter(self.selected.iter().map(|token| token.text)).join(" "));
        let (message, hint) = if first.is("*") {
            (
                "SELECT * cannot be used with groups".to_owned(),
                "list the keys of GROUP BY and the aggregates".to_owned(),
            )
        } else if self.has_group_by {
            (
                format!("{name} is selected, but is not in GROUP BY"),
                format!("add {all} to GROUP BY, or select an aggregate such as SAMPLE({name})"),
            )
        } else {
            (
                format!("{name} is selected beside an aggregate, and there is no GROUP BY"),
                format!("write GROUP BY {all} after the closing }}"),
            )
        };
        Some(SyntaxError::new(SyntaxErrorKind::Grammar, message, text, first.span()).with_hint(hint))
    }
}
