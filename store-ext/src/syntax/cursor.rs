//! [`Cursor`]: a position in a text with one token of look-ahead, and the terms that can be read from there.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use oxiri::Iri;
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{BaseDirection, Literal, NamedNode, Variable};

use super::error::{SyntaxError, SyntaxErrorKind};
use super::lexer::{Token, TokenKind, token_at};
use super::prefixes;

pub(super) type SyntaxResult<T> = Result<T, SyntaxError>;

/// The base IRI, the prefixes and the names of custom aggregates with which a text is parsed.
#[derive(Clone, Default)]
pub(crate) struct Prologue {
    pub base: Option<Iri<String>>,
    pub prefixes: BTreeMap<String, String>,
    pub aggregates: Vec<NamedNode>,
    /// Whether IRIs that are not valid are accepted.
    pub is_lenient: bool,
    /// Whether `rdfs:` and its kin need no declaration.
    pub allows_common_prefixes: bool,
}

impl Prologue {
    /// These declarations, with those at the start of `text`.
    pub fn with_those_of(&self, text: &str) -> Self {
        let mut cursor = Cursor::new(text, self.clone());
        while let Ok(true) = cursor.declaration() {}
        cursor.prologue
    }
}

/// Reads the tokens of a text in order. It can go back, since [`token_at`] works from any position.
pub(super) struct Cursor<'t> {
    pub text: &'t str,
    /// The end of the last token that was taken.
    position: usize,
    next: Token<'t>,
    pub prologue: Prologue,
    /// The positions at which a `<` was read as an operator, so that a second pass over the text reads it the same
    /// way.
    pub operators: BTreeSet<usize>,
}

impl<'t> Cursor<'t> {
    pub fn new(text: &'t str, prologue: Prologue) -> Self {
        Self { text, position: 0, next: token_at(text, 0, false), prologue, operators: BTreeSet::new() }
    }

    pub fn position(&self) -> usize {
        self.position
    }

    pub fn seek(&mut self, position: usize) {
        self.position = position;
        self.next = token_at(self.text, position, false);
    }

    pub fn peek(&self) -> Token<'t> {
        self.next
    }

    pub fn peek_second(&self) -> Token<'t> {
        token_at(self.text, self.next.end(), false)
    }

    /// Reads the next token again, at a place where `<` is an operator and starts no IRI.
    pub fn peek_operator(&mut self) -> Token<'t> {
        self.next = token_at(self.text, self.next.start, true);
        self.operators.extend(self.next.text.starts_with('<').then_some(self.next.start));
        self.next
    }

    pub fn take(&mut self) -> Token<'t> {
        let token = self.next;
        self.seek(token.end());
        token
    }

    /// Takes the next token if it is this sign or keyword, and says whether it was.
    pub fn eat(&mut self, text: &str) -> bool {
        // Where a bracket must close, `)>>` is that bracket and what follows it.
        if text == ")" && self.next.is(")>>") {
            self.seek(self.next.start + 1);
            return true;
        }
        self.next.is(text) && self.take().is(text)
    }

    pub fn expect(&mut self, text: &str) -> SyntaxResult<()> {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    pub fn expect_end(&self, what: &str) -> SyntaxResult<()> {
        if self.next.kind == TokenKind::End { Ok(()) } else { Err(self.expected(what)) }
    }

    pub fn error(
        &self,
        kind: SyntaxErrorKind,
        message: impl Into<String>,
        span: Range<usize>,
    ) -> SyntaxError {
        SyntaxError::new(kind, message, self.text, span)
    }

    pub fn grammar_error(&self, message: impl Into<String>, span: Range<usize>) -> SyntaxError {
        self.error(SyntaxErrorKind::Grammar, message, span)
    }

    /// The error "expected `what`, found …" at the next token, with a hint for the common slips.
    pub fn expected(&self, what: &str) -> SyntaxError {
        let token = self.next;
        if token.kind == TokenKind::End {
            return self
                .grammar_error(format!("expected {what}, but the text ends"), self.position..self.position);
        }
        let shown: String = token.text.chars().take(40).collect();
        let error = self.grammar_error(format!("expected {what}, found `{shown}`"), token.span());
        match token.text {
            "\"" | "'" => error.with_hint("this string is not closed on its line"),
            "“" | "”" | "‘" | "’" | "„" => {
                error.with_hint("write straight quotes, \" or ', not curly ones")
            }
            "LENGTH" | "length" => {
                error.with_hint("a route is measured inside its MATCH: BIND(LENGTH(?p) AS ?n)")
            }
            "<" => error.with_hint("an IRI ends with > and holds no space"),
            "\u{a0}" => error.with_hint("this is a no-break space; write a plain one"),
            _ => error,
        }
    }

    /// The text from `start` to here, on one line and without comments.
    pub fn one_line(&self, start: usize) -> String {
        let (mut line, mut end) = (String::new(), start);
        while let token = token_at(&self.text[..self.position], end, false)
            && token.kind != TokenKind::End
        {
            line.extend([if token.start > end { " " } else { "" }, token.text]);
            end = token.end();
        }
        line
    }

    /// The first mention of a variable within `span`, or else the whole span.
    pub fn locate(&self, variable: Option<&Variable>, span: Range<usize>) -> Range<usize> {
        let mut token = token_at(self.text, span.start, true);
        while token.start < span.end && token.kind != TokenKind::End {
            if token.kind == TokenKind::Variable
                && variable.is_some_and(|name| name.as_str() == &token.text[1..])
            {
                return token.span();
            }
            token = token_at(self.text, token.end(), false);
        }
        span
    }

    /// Takes a `PREFIX` or a `BASE` declaration, if one is next.
    pub fn declaration(&mut self) -> SyntaxResult<bool> {
        if self.eat("BASE") {
            self.prologue.base = Some(Iri::parse_unchecked(self.bracketed_iri()?.into_string()));
        } else if self.eat("PREFIX") {
            let name = self.next.text.strip_suffix(':').filter(|_| self.next.kind == TokenKind::PrefixedName);
            let name = name.ok_or_else(|| self.expected("a prefix with its colon, such as `ex:`"))?;
            self.take();
            let iri = self.bracketed_iri()?;
            self.prologue.prefixes.insert(name.to_owned(), iri.into_string());
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn bracketed_iri(&mut self) -> SyntaxResult<NamedNode> {
        if self.next.kind == TokenKind::Iri { self.iri() } else { Err(self.expected("an IRI in < and >")) }
    }

    pub fn variable(&mut self) -> SyntaxResult<Variable> {
        if self.next.kind != TokenKind::Variable {
            return Err(self.expected("a variable"));
        }
        Ok(Variable::new_unchecked(&self.take().text[1..]))
    }

    /// An IRI or `a`.
    pub fn predicate(&mut self) -> SyntaxResult<NamedNode> {
        if self.next.is_predicate() && self.eat("a") { Ok(rdf::TYPE.into()) } else { self.iri() }
    }

    pub fn iri(&mut self) -> SyntaxResult<NamedNode> {
        let token = self.next;
        let name_error = |message: String| self.error(SyntaxErrorKind::Name, message, token.span());
        let (written, base) = match (token.kind, token.text.split_once(':')) {
            (TokenKind::Iri, _) => (self.unescaped(token, 1)?, self.prologue.base.as_ref()),
            (TokenKind::PrefixedName, Some((prefix, local))) => {
                let namespace = self.prologue.prefixes.get(prefix).ok_or_else(|| {
                    name_error(format!("the prefix `{prefix}:` is not declared"))
                        .with_hint(prefixes::hint(prefix, self.undeclared_prefixes()))
                })?;
                (format!("{namespace}{}", local.replace('\\', "")), None)
            }
            _ => return Err(self.expected("an IRI")),
        };
        let iri = match base.map_or_else(|| Iri::parse(written.clone()), |base| base.resolve(&written)) {
            Ok(iri) => iri,
            Err(_) if self.prologue.is_lenient => match base {
                Some(base) if !written.contains(':') => base.resolve_unchecked(&written),
                _ => Iri::parse_unchecked(written),
            },
            Err(cause) => {
                return Err(name_error(format!("this IRI is not valid: {cause}")).with_hint(
                    match token.text {
                        "<>" if self.peek_second().starts_literal() => "for \"is not\", write !=",
                        "<>" => "declare a BASE; or, where `<>|!<>` stands for any predicate, write `_`",
                        text if text.contains(':') => {
                            "percent-encode it; or, if the data has it so, query with --lenient"
                        }
                        _ => "write it in full, or declare a BASE",
                    },
                ));
            }
        };
        self.take();
        Ok(iri.into())
    }

    /// The prefixes of the next tokens that are not declared.
    fn undeclared_prefixes(&self) -> impl Iterator<Item = &'t str> {
        let tokens =
            std::iter::successors(Some(self.next), |token| Some(token_at(self.text, token.end(), false)));
        let names = tokens.take(1000).filter(|token| token.kind == TokenKind::PrefixedName);
        names
            .filter_map(|name| name.text.split(':').next())
            .filter(|prefix| !self.prologue.prefixes.contains_key(*prefix))
    }

    pub fn literal(&mut self) -> SyntaxResult<Literal> {
        if !self.next.starts_literal() {
            return Err(self.expected("a literal"));
        }
        let token = self.take();
        if token.kind != TokenKind::String {
            let datatype = match token.text {
                _ if token.is_boolean() => return Ok(token.is("true").into()),
                text if text.contains(['e', 'E']) => xsd::DOUBLE,
                text if text.contains('.') => xsd::DECIMAL,
                _ => xsd::INTEGER,
            };
            return Ok(Literal::new_typed_literal(token.text, datatype));
        }
        let long = token.text.starts_with("\"\"\"") || token.text.starts_with("'''");
        let value = self.unescaped(token, if long { 3 } else { 1 })?;
        if self.eat("^^") {
            return Ok(Literal::new_typed_literal(value, self.iri()?));
        }
        if self.next.kind != TokenKind::Language {
            return Ok(value.into());
        }
        let tag = self.take();
        let tagged = match tag.text[1..].split_once("--") {
            None => Literal::new_language_tagged_literal(value, &tag.text[1..]).ok(),
            Some((language, direction @ ("ltr" | "rtl"))) => {
                let direction = if direction == "ltr" { BaseDirection::Ltr } else { BaseDirection::Rtl };
                Literal::new_directional_language_tagged_literal(value, language, direction).ok()
            }
            Some(_) => None,
        };
        tagged.ok_or_else(|| self.grammar_error("this language tag is not valid", tag.span()))
    }

    /// What a token holds between its delimiters, which are `margin` bytes wide.
    fn unescaped(&self, token: Token<'_>, margin: usize) -> SyntaxResult<String> {
        let mut value = String::with_capacity(token.text.len());
        let mut rest = &token.text[margin..token.text.len() - margin];
        while let Some((plain, escape)) = rest.split_once('\\') {
            let (meant, length) = escaped(escape).ok_or_else(|| {
                self.grammar_error("this escape sequence is not valid", token.span())
                    .with_hint("write a backslash as \\\\")
            })?;
            value.push_str(plain);
            value.push(meant);
            rest = &escape[length..];
        }
        Ok(value + rest)
    }
}

/// The character that the text after a backslash stands for, and the length of that text.
fn escaped(text: &str) -> Option<(char, usize)> {
    let code_point =
        |end: usize| Some((char::from_u32(u32::from_str_radix(text.get(1..end)?, 16).ok()?)?, end));
    Some(match text.chars().next()? {
        'u' => code_point(5)?,
        'U' => code_point(9)?,
        't' => ('\t', 1),
        'b' => ('\u{8}', 1),
        'n' => ('\n', 1),
        'r' => ('\r', 1),
        'f' => ('\u{c}', 1),
        same @ ('"' | '\'' | '\\') => (same, 1),
        _ => return None,
    })
}
