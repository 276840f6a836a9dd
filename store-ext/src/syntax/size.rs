//! Refuses a text that would overflow the stack of spargebra or its optimiser, or keep them busy for minutes.
//!
//! One pass over the tokens, before any parsing, bounds two things: the height of the tree that spargebra will
//! build, and the tokens that it will read again when it backtracks. The height also gives the stack that the query
//! needs.

use super::cursor::SyntaxResult;
use super::error::{SyntaxError, SyntaxErrorKind};
use super::lexer::{Token, TokenKind, token_at};
use super::update::OPERATIONS;

/// The longest query or update, in bytes.
pub(crate) const MAX_TEXT: usize = 64 << 20;
/// Limits the depth of the trees that spargebra builds, which oxigraph walks by recursion.
const MAX_HEIGHT: usize = 20_000;
const STACK_PER_LEVEL: usize = if cfg!(debug_assertions) { 48 << 10 } else { 12 << 10 };
/// Enough for any query that is accepted.
pub(crate) const LARGEST_STACK: usize = MAX_HEIGHT * STACK_PER_LEVEL;
/// A bracket takes several levels of spargebra's grammar.
const BRACKET_HEIGHT: usize = 4;

/// How many tokens may be read or copied more than once.
const MAX_REPEATS: u64 = 1_000_000;
/// spargebra tries each of these with one argument more first, and then starts again.
const READ_TWICE: [&str; 4] = ["SUBSTR", "REPLACE", "REGEX", "GROUP_CONCAT"];

/// The counts for one open bracket.
#[derive(Default)]
struct Bracket {
    /// The length of the chain of operators or patterns directly in it. A chain becomes a tree as high as it is
    /// long.
    links: usize,
    /// The height of the highest closed bracket in it.
    highest_inside: usize,
    /// Whether it holds the rows of `VALUES` or the triples of `DATA`, which stay a flat list.
    is_flat: bool,
    is_group: bool,
    /// How many more times spargebra may read this bracket.
    rereads: u64,
    /// How many more times it may read the next bracket inside this one, for each reading of this one.
    next_rereads: u64,
    /// The number of tokens in it, with all their copies.
    weight: u64,
    /// The same for its last operand alone.
    operand: u64,
    /// In the list after `IN`, the weight of the left side, which is copied for each member.
    copied: u64,
}

/// The bounds for the tokens so far.
#[derive(Default)]
struct SizeEstimate {
    open: Vec<Bracket>,
    /// The innermost open bracket. `open` has those around it.
    level: Bracket,
    /// The height that the open brackets add up to.
    enclosing: usize,
    /// The tokens that are read or copied more than once.
    repeats: u64,
    is_flat_next: bool,
}

impl SizeEstimate {
    /// Counts one token, given the one before it.
    fn take(&mut self, token: Token<'_>, before: Token<'_>) {
        let level = &mut self.level;
        if self.open.is_empty() && before.is(";") && token.is_any(&OPERATIONS) {
            // The operations of an update stay a flat list.
            *level = Bracket::default();
        }
        // spargebra needs no space between keywords.
        let ends_with = |word: &str| {
            let end = token.text.get(token.text.len().saturating_sub(word.len())..);
            token.kind == TokenKind::Word && end.is_some_and(|end| end.eq_ignore_ascii_case(word))
        };
        if token.is_any(&["(", "[", "{", "{|", "<<", "<<("]) {
            let inside = Bracket {
                is_flat: level.is_flat || self.is_flat_next && token.is("{"),
                is_group: token.is("{"),
                rereads: (level.rereads + 1)
                    .saturating_mul(std::mem::take(&mut level.next_rereads) + 1)
                    .min(MAX_REPEATS)
                    - 1,
                copied: if before.is("IN") { level.operand } else { 0 },
                ..Bracket::default()
            };
            self.is_flat_next &= !token.is("{");
            level.links += usize::from(!level.is_flat);
            self.enclosing += level.links + BRACKET_HEIGHT;
            self.open.push(std::mem::replace(level, inside));
        } else if token.is_any(&[")", "]", "}", "|}", ">>", ")>>"]) {
            let inside = std::mem::replace(level, self.open.pop().unwrap_or_default());
            self.enclosing = self.enclosing.saturating_sub(level.links + BRACKET_HEIGHT);
            level.highest_inside =
                level.highest_inside.max(inside.links + inside.highest_inside + BRACKET_HEIGHT);
            level.weight += inside.weight;
            level.operand += inside.weight;
        } else if token.is_any(&["VALUES", "DATA"]) {
            self.is_flat_next = true;
        } else if token.is_any(&[",", "||", "&&"]) {
            level.links += usize::from(!token.is(","));
            (level.operand, level.next_rereads, level.weight) = (0, 0, level.weight + level.copied);
            self.repeats += level.copied;
        } else if !level.is_flat {
            // Outside an expression, each term may be a triple of a list. An IRI may be `<` and `>` around brackets.
            level.links += 1 + BRACKET_HEIGHT
                * token.text.matches('(').count()
                * usize::from(token.kind == TokenKind::Iri);
            (level.weight, level.operand) = (level.weight + 1, level.operand + 1);
            // What follows `!` is read again after any error, and a FILTER test is parsed once more on its own.
            if token.is("!") || READ_TWICE.into_iter().any(ends_with) {
                level.next_rereads = (2 * level.next_rereads + 1).min(3);
            } else if token.is("FILTER") && !level.is_group {
                level.next_rereads = 3;
            } else if token.kind == TokenKind::Variable {
                level.next_rereads = 0;
            }
        }
        // The first fifteen rereadings are free, so that a long query with shallow nesting is not refused.
        self.repeats += self.level.rereads.saturating_sub(15);
    }

    fn height(&self) -> usize {
        self.enclosing + self.level.links + self.level.highest_inside
    }
}

/// The stack that is enough for this text, from an upper bound on the height of its algebra.
pub(crate) fn stack_needed(text: &str) -> SyntaxResult<usize> {
    let too_large = |what: String, span, hint: &str| {
        Err(SyntaxError::new(
            SyntaxErrorKind::TooLarge,
            format!("this text is too large: {what}"),
            text,
            span,
        )
        .with_hint(hint))
    };
    if text.len() > MAX_TEXT {
        return too_large(format!("it passes {} MiB", MAX_TEXT >> 20), 0..0, "load large data from a file");
    }
    let (mut estimate, mut highest) = (SizeEstimate::default(), 0);
    let (mut token, mut before) = (token_at(text, 0, false), token_at("", 0, false));
    while token.kind != TokenKind::End {
        estimate.take(token, before);
        highest = highest.max(estimate.height());
        if highest > MAX_HEIGHT {
            return too_large(
                format!("its brackets and chains pass {MAX_HEIGHT} levels"),
                token.span(),
                "long lists of terms fit in VALUES",
            );
        }
        if estimate.repeats > MAX_REPEATS {
            let what = "it nests REPLACE, SUBSTR, REGEX, GROUP_CONCAT, IN, `!` or FILTER tests so deep that reading it would take minutes";
            return too_large(
                what.to_owned(),
                token.span(),
                "take a few steps at a time, each with its own BIND",
            );
        }
        (before, token) = (token, token_at(text, token.end(), false));
    }
    Ok((64 << 10) + highest * STACK_PER_LEVEL)
}
