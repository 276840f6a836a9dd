//! The lexer: SPARQL's tokens, by longest match.
//!
//! It keeps no state, and reads one token from any position. So the parser can go back, and can read a `<` again as
//! an operator.

use std::ops::Range;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TokenKind {
    Iri,
    PrefixedName,
    BlankLabel,
    Variable,
    String,
    Language,
    Number,
    /// A keyword, `a`, `true` or `false`.
    Word,
    /// Punctuation, or a character that starts no token.
    Sign,
    End,
}

/// A token, with its byte offset in the text.
#[derive(Debug, Clone, Copy)]
pub(super) struct Token<'t> {
    pub kind: TokenKind,
    pub text: &'t str,
    pub start: usize,
}

impl Token<'_> {
    pub fn end(&self) -> usize {
        self.start + self.text.len()
    }

    pub fn span(&self) -> Range<usize> {
        self.start..self.end()
    }

    /// Whether this is the sign, or the keyword in any case.
    pub fn is(&self, text: &str) -> bool {
        matches!(self.kind, TokenKind::Sign | TokenKind::Word) && self.text.eq_ignore_ascii_case(text)
    }

    pub fn is_any(&self, texts: &[&str]) -> bool {
        texts.iter().any(|text| self.is(text))
    }

    pub fn is_iri(&self) -> bool {
        matches!(self.kind, TokenKind::Iri | TokenKind::PrefixedName)
    }

    /// An IRI, or `a`, which is the one keyword that keeps its case.
    pub fn is_predicate(&self) -> bool {
        self.is_iri() || self.kind == TokenKind::Word && self.text == "a"
    }

    pub fn is_boolean(&self) -> bool {
        self.is_any(&["true", "false"])
    }

    pub fn is_number_with_plus(&self) -> bool {
        self.kind == TokenKind::Number && self.text.starts_with('+')
    }

    pub fn starts_literal(&self) -> bool {
        matches!(self.kind, TokenKind::String | TokenKind::Number) || self.is_boolean()
    }
}

const SIGNS: [&str; 12] = ["<<(", ")>>", "<<", ">>", "{|", "|}", "||", "&&", "!=", "<=", ">=", "^^"];

/// The next token at or after `from`. Where an operator is expected, `<` starts no IRI and no triple.
pub(super) fn token_at(text: &str, from: usize, operator_expected: bool) -> Token<'_> {
    let rest = skip_blanks(&text[from..]);
    let (kind, length) = match rest.chars().next() {
        None => (TokenKind::End, 0),
        Some('<') if operator_expected => (TokenKind::Sign, if rest.starts_with("<=") { 2 } else { 1 }),
        Some(first) => term(rest, first).unwrap_or_else(|| {
            let sign = SIGNS.iter().find(|sign| rest.starts_with(**sign));
            (TokenKind::Sign, sign.map_or(first.len_utf8(), |sign| sign.len()))
        }),
    };
    Token { kind, text: &rest[..length], start: text.len() - rest.len() }
}

fn skip_blanks(mut rest: &str) -> &str {
    loop {
        rest = rest.trim_start_matches([' ', '\t', '\n', '\r']);
        if !rest.starts_with('#') {
            return rest;
        }
        rest = rest.trim_start_matches(|c| c != '\n' && c != '\r');
    }
}

/// The kind and the length of the term or word at the start of `rest`, whose first character is `first`.
fn term(rest: &str, first: char) -> Option<(TokenKind, usize)> {
    let after = &rest[first.len_utf8()..];
    match first {
        '<' => {
            let inside = run(after, |c| c > ' ' && !"<>\"{}|^`".contains(c));
            after[inside..].starts_with('>').then_some((TokenKind::Iri, inside + 2))
        }
        '?' | '$' => after
            .starts_with(starts_label)
            .then(|| (TokenKind::Variable, 1 + run(after, |c| c != '-' && continues_name(c)))),
        '"' | '\'' => string(rest.as_bytes()).map(|length| (TokenKind::String, length)),
        '@' => Some((TokenKind::Language, 1 + run(after, |c| c.is_ascii_alphanumeric() || c == '-'))),
        '_' => {
            let label = after.strip_prefix(':').filter(|label| label.starts_with(starts_label))?;
            Some((TokenKind::BlankLabel, 2 + dotted_name(label)))
        }
        '0'..='9' | '.' | '+' | '-' => number(rest).map(|length| (TokenKind::Number, length)),
        _ if first == ':' || starts_name(first) => {
            let prefix = dotted_name(rest);
            Some(match rest[prefix..].strip_prefix(':') {
                Some(local) => (TokenKind::PrefixedName, prefix + 1 + local_name(local)),
                None => (TokenKind::Word, run(rest, |c| c != '-' && continues_name(c))),
            })
        }
        _ => None,
    }
}

/// The length of the longest prefix of `text` whose characters all pass.
fn run(text: &str, passes: impl Fn(char) -> bool) -> usize {
    text.len() - text.trim_start_matches(passes).len()
}

fn starts_name(c: char) -> bool {
    matches!(c, 'A'..='Z' | 'a'..='z' | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}' | '\u{F8}'..='\u{2FF}'
        | '\u{370}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}' | '\u{200C}'..='\u{200D}' | '\u{2070}'..='\u{218F}'
        | '\u{2C00}'..='\u{2FEF}' | '\u{3001}'..='\u{D7FF}' | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}'
        | '\u{10000}'..='\u{EFFFF}')
}

fn starts_label(c: char) -> bool {
    c == '_' || c.is_ascii_digit() || starts_name(c)
}

fn continues_name(c: char) -> bool {
    starts_label(c) || matches!(c, '-' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
}

/// The length of a run of name characters and dots, without the dots at its end.
fn dotted_name(text: &str) -> usize {
    text[..run(text, |c| c == '.' || continues_name(c))].trim_end_matches('.').len()
}

/// The length of the local part of a prefixed name.
pub(super) fn local_name(text: &str) -> usize {
    let (mut position, mut end) = (0, 0);
    while let Some(c) = text[position..].chars().next() {
        position += match (c, &text.as_bytes()[position + 1..]) {
            ('%', [a, b, ..]) if a.is_ascii_hexdigit() && b.is_ascii_hexdigit() => 3,
            ('\\', [escaped, ..]) if b"_~.-!$&'()*+,;=/?#@%".contains(escaped) => 2,
            _ if c == ':' || starts_label(c) || position > 0 && (c == '.' || continues_name(c)) => {
                c.len_utf8()
            }
            _ => break,
        };
        if c != '.' {
            end = position;
        }
    }
    end
}

/// The length of a string with its quotes, or `None` if it is not closed.
fn string(bytes: &[u8]) -> Option<usize> {
    let long = bytes.starts_with(&[bytes[0]; 3]);
    let quotes = &bytes[..if long { 3 } else { 1 }];
    let mut position = quotes.len();
    while !bytes.get(position..)?.starts_with(quotes) {
        position += match bytes.get(position)? {
            b'\n' | b'\r' if !long => return None,
            b'\\' => 2,
            _ => 1,
        };
    }
    Some(position + quotes.len())
}

/// The length of the integer, decimal or double at the start of the text.
fn number(text: &str) -> Option<usize> {
    let digits = |from: usize| run(&text[from..], |c| c.is_ascii_digit());
    let sign = |from: usize| usize::from(text[from..].starts_with(['+', '-']));
    let exponent = |from: usize| {
        let start = text[from..].starts_with(['e', 'E']).then(|| from + 1 + sign(from + 1))?;
        (digits(start) > 0).then(|| start + digits(start))
    };
    let has_whole_part = digits(sign(0)) > 0;
    let point = sign(0) + digits(sign(0));
    if text[point..].starts_with('.') {
        let end = point + 1 + digits(point + 1);
        if end > point + 1 || has_whole_part && exponent(end).is_some() {
            return Some(exponent(end).unwrap_or(end));
        }
    }
    has_whole_part.then(|| exponent(point).unwrap_or(point))
}
