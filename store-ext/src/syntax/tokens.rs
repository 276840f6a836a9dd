//! The tokens of a text that is still being typed, for editors.

use std::ops::Range;

use super::lexer::{TokenKind, token_at};

/// What a token of [`tokens`] is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum TokenClass {
    /// Any bare word, such as a keyword, a function or `a`.
    Word,
    /// `?name` or `$name`.
    Variable,
    /// An IRI in `<` and `>`.
    Iri,
    /// `prefix:name`.
    PrefixedName,
    /// `_:label`.
    BlankNode,
    /// A string with its quotes, or a language tag.
    String,
    /// A number.
    Number,
    /// From `#` to the end of the line.
    Comment,
    /// A bracket, an operator, or any other character.
    Sign,
}

/// Splits any text into the tokens of a query, each with its bytes, as for highlighting. Only white space is left out.
///
/// A long string that is not closed goes to the end of the text.
///
/// ```
/// use sparpath::TokenClass::{Comment, PrefixedName, Sign, Variable};
///
/// let tokens = Vec::from_iter(sparpath::tokens("?x :p+ # why"));
/// assert_eq!(tokens, [(Variable, 0..2), (PrefixedName, 3..5), (Sign, 5..6), (Comment, 7..12)]);
/// ```
pub fn tokens(text: &str) -> impl Iterator<Item = (TokenClass, Range<usize>)> {
    let mut position = 0;
    std::iter::from_fn(move || {
        let rest = text[position..].trim_start_matches([' ', '\t', '\n', '\r']);
        let (class, length) = first_token(rest)?;
        position = text.len() - rest.len() + length;
        Some((class, position - length..position))
    })
}

fn first_token(text: &str) -> Option<(TokenClass, usize)> {
    if text.starts_with('#') {
        return Some((TokenClass::Comment, text.find(['\n', '\r']).unwrap_or(text.len())));
    }
    let token = token_at(text, 0, false);
    let class = match token.kind {
        TokenKind::End => return None,
        TokenKind::Sign if text.starts_with("\"\"\"") || text.starts_with("'''") => {
            return Some((TokenClass::String, text.len()));
        }
        // In `?a<?b&&?c>0`, what looks like an IRI is two comparisons.
        TokenKind::Iri if token.text.contains("&&") && !token.text.contains("://") => {
            return Some((TokenClass::Sign, 1));
        }
        TokenKind::Iri => TokenClass::Iri,
        TokenKind::PrefixedName => TokenClass::PrefixedName,
        TokenKind::BlankLabel => TokenClass::BlankNode,
        TokenKind::Variable => TokenClass::Variable,
        TokenKind::String | TokenKind::Language => TokenClass::String,
        TokenKind::Number => TokenClass::Number,
        TokenKind::Word => TokenClass::Word,
        TokenKind::Sign => TokenClass::Sign,
    };
    Some((class, token.text.len()))
}
