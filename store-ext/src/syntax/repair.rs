//! Where spargebra departs from SPARQL's grammar: edits of a text that make it read the text rightly, and the rules
//! that it does not check. One pass over the tokens finds both.

use std::ops::Range;

use oxrdf::NamedNode;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::cursor::{Cursor, Prologue, SyntaxResult};
use super::lexer::{Token, TokenKind};

/// A span of a text, and what replaces it.
pub(super) type Edit = (Range<usize>, String);

pub(super) const AGGREGATES: [&str; 7] = ["COUNT", "SUM", "AVG", "MIN", "MAX", "SAMPLE", "GROUP_CONCAT"];

/// spargebra takes only valid IRIs. So another is given to it percent-encoded, after this.
const ENCODED_IRI: &str = "urn:sparpath:encoded-iri:";

/// Undoes that encoding.
pub(crate) fn decode_iri(iri: &mut NamedNode) {
    if let Some(encoded) = iri.as_str().strip_prefix(ENCODED_IRI) {
        *iri = NamedNode::new_unchecked(percent_decode_str(encoded).decode_utf8_lossy());
    }
}

#[derive(Default)]
pub(super) struct Repairs {
    pub edits: Vec<Edit>,
    /// More edits, for a `SELECT` with aggregates, in which spargebra lets no expression use an earlier one's variable.
    pub for_aliases: Vec<Edit>,
}

#[derive(Default, PartialEq)]
enum Clause {
    /// The inside of a group that is no sub-select.
    #[default]
    Pattern,
    Select,
    GroupBy,
    /// `HAVING`, `ORDER BY` and the rest of a query.
    Other,
}

/// The state inside one pair of braces, or outside all.
#[derive(Default)]
struct Level<'t> {
    clause: Clause,
    /// For each open parenthesis, whether it holds the argument of an aggregate.
    parentheses: Vec<bool>,
    open_triple_terms: usize,
    /// The variables that its `SELECT` has named so far.
    aliases: Vec<&'t str>,
}

/// Leaves the spans of `edited` alone, which must be in order.
pub(super) fn find(text: &str, prologue: &Prologue, edited: &[Edit]) -> SyntaxResult<Repairs> {
    let (mut cursor, mut repairs, mut edited) =
        (Cursor::new(text, prologue.clone()), Repairs::default(), edited.iter().peekable());
    let (mut level, mut outer) = (Level { clause: Clause::Other, ..Level::default() }, Vec::new());
    // The two tokens before, and how many `(` came last.
    let (mut before, mut opened) = ([None::<Token<'_>>; 2], 0);
    while cursor.peek().kind != TokenKind::End {
        if let Some((span, _)) = edited.next_if(|(span, _)| span.start <= cursor.peek().start) {
            cursor.seek(span.end.max(cursor.position()));
            continue;
        }
        let follows = |words: &[&str]| before[1].is_some_and(|last| last.is_any(words));
        // In `?a<?b&&?c>0`, what looks like an IRI is two comparisons.
        let is_operator = !level.parentheses.is_empty()
            && level.open_triple_terms == 0
            && before[1].is_some_and(|last| last.kind == TokenKind::Variable || last.is(")"))
            && cursor.peek().text.contains(['&', '|', '(', ')', ',']);
        let token = if is_operator { cursor.peek_operator() } else { cursor.peek() };
        if prologue.is_lenient && token.is_any(&["BASE", "PREFIX"]) && cursor.declaration()? {
            continue;
        }
        match (prologue.is_lenient && token.is_iri()).then(|| cursor.iri()) {
            Some(Ok(iri)) if NamedNode::new(iri.as_str()).is_err() => {
                let encoded = utf8_percent_encode(iri.as_str(), NON_ALPHANUMERIC);
                repairs.edits.push((token.span(), format!("<{ENCODED_IRI}{encoded}>")));
            }
            _ => repairs.edits.extend(respelled(token).map(|text| (token.span(), text))),
        }
        cursor.seek(token.end());

        let refuse = |message: &str| Err(cursor.grammar_error(message, token.span()));
        let is_in_aggregate = || level.parentheses.contains(&true);
        if token.is_any(&AGGREGATES) && cursor.peek().is("(") {
            if is_in_aggregate() {
                return refuse(
                    "an aggregate cannot stand inside another; compute the inner one in a sub-select",
                );
            } else if matches!(level.clause, Clause::Pattern | Clause::GroupBy) {
                return refuse(
                    "an aggregate can stand only in SELECT, HAVING or ORDER BY; to filter on one, use HAVING",
                );
            }
        } else if follows(&["<<("])
            && !level.parentheses.is_empty()
            && (token.starts_literal() || token.is("<<("))
        {
            return refuse("the subject of a triple term is an IRI or a variable");
        } else if token.kind == TokenKind::Variable
            && level.open_triple_terms == 0
            && !level.parentheses.is_empty()
        {
            // `COALESCE(?x)` means `?x`, and spargebra does not look into it.
            let hidden = || (token.span(), format!("COALESCE({})", token.text));
            let is_bound_test = follows(&["("]) && before[0].is_some_and(|name| name.is("BOUND"));
            match level.clause {
                Clause::Select if follows(&["AS"]) => level.aliases.push(&token.text[1..]),
                Clause::Select if !is_bound_test && level.aliases.contains(&&token.text[1..]) => {
                    repairs.for_aliases.push(hidden())
                }
                // spargebra drops the alias of `GROUP BY (?x AS ?y)`.
                Clause::GroupBy if opened >= level.parentheses.len() && !is_bound_test => {
                    repairs.edits.extend(has_alias(&cursor, opened).then(hidden))
                }
                _ => (),
            }
        } else if token.is("{") {
            level.clause = if level.parentheses.is_empty() && level.clause == Clause::Select {
                Clause::Other
            } else {
                level.clause
            };
            outer.push(std::mem::take(&mut level));
        } else if token.is("}") {
            level = outer.pop().unwrap_or_default();
        } else {
            level.take(token, follows(&AGGREGATES));
        }
        (before, opened) = ([before[1], Some(token)], if token.is("(") { opened + 1 } else { 0 });
    }
    Ok(repairs)
}

impl Level<'_> {
    fn take(&mut self, token: Token<'_>, follows_aggregate: bool) {
        match token.text {
            _ if !matches!(token.kind, TokenKind::Sign | TokenKind::Word) => (),
            "(" => self.parentheses.push(follows_aggregate),
            "<<(" => self.open_triple_terms += 1,
            ")>>" if self.open_triple_terms > 0 => self.open_triple_terms -= 1,
            ")" | ")>>" => drop(self.parentheses.pop()),
            // spargebra needs no space between keywords.
            word => match word.get(..5).map(str::to_ascii_uppercase).as_deref() {
                Some("SELEC") => self.clause = Clause::Select,
                Some("GROUP") if !token.is("GROUP_CONCAT") => self.clause = Clause::GroupBy,
                Some("HAVIN" | "ORDER") => self.clause = Clause::Other,
                _ => (),
            },
        }
    }
}

/// Whether `AS` comes next, after fewer than so many `)`.
fn has_alias(cursor: &Cursor<'_>, opened: usize) -> bool {
    let following = std::iter::successors(Some(cursor.peek()), |token| {
        Some(super::lexer::token_at(cursor.text, token.end(), false))
    });
    following.take(opened).find(|next| !next.is(")")).is_some_and(|next| next.is("AS"))
}

/// spargebra knows booleans only in lower case, and ends a local name at its second run of dots.
fn respelled(token: Token<'_>) -> Option<String> {
    if token.is_boolean() {
        return token.text.contains(char::is_uppercase).then(|| token.text.to_lowercase());
    }
    let (prefix, local) = token.text.split_once(':').filter(|_| token.kind == TokenKind::PrefixedName)?;
    (local.matches('.').count() > 1)
        .then(|| format!("{prefix}:{}", local.replace("\\.", ".").replace('.', "\\.")))
}
