//! [`Scanner`]: a recursive-descent pass over a query, just deep enough to find each extension and the variables
//! that are bound before it.
//!
//! It builds no tree of the plain SPARQL, and checks only what it needs for a good message. spargebra checks the
//! rest.

use std::ops::Range;

use oxrdf::Variable;
use rustc_hash::FxHashMap;

use super::cursor::{Cursor, SyntaxResult};
use super::error::{SyntaxError, SyntaxErrorKind};
use super::lexer::{Token, TokenKind};
use super::scope::{VariableOrigin, VariableScopes};
use super::{Construct, Extension, PathVariable, check_path};
use crate::path::{Path, deep};

/// How deep brackets of any kind may nest.
const MAX_DEPTH: usize = 2000;
/// Limits the `DEFINE`s of a query, since each is a layer over the data that every look-up passes through.
const MAX_DEFINITIONS: usize = 256;

const PATTERN_KEYWORDS: [&str; 10] =
    ["MATCH", "UNNEST", "OPTIONAL", "LATERAL", "MINUS", "GRAPH", "SERVICE", "FILTER", "BIND", "VALUES"];

/// The parser's state. The rules for paths, tests, `MATCH` and updates are further methods, in the files beside
/// this one.
pub(super) struct Scanner<'t> {
    pub cursor: Cursor<'t>,
    /// The extensions found so far, each with its span in the text.
    pub extensions: Vec<(Extension, Range<usize>)>,
    /// Where each `DEFINE` stands.
    pub definitions: Vec<Range<usize>>,
    pub scope: VariableScopes,
    /// The labels of blank nodes, each with whether it is the end of a route.
    blank_labels: FxHashMap<&'t str, bool>,
    depth: usize,
    /// While inside something that allows no extension, such as a template: the hint that says why.
    pub plain_only: Option<&'static str>,
    /// For each `[` that follows a path, by its position, whether it opens a property list. Without this memo,
    /// nested brackets would take exponential time.
    property_lists: FxHashMap<usize, bool>,
    /// Whether the path that is being read has used an extension.
    pub extended: bool,
    /// Whether the path that is being read is inside one of its own brackets.
    pub enclosed: bool,
}

impl<'t> Scanner<'t> {
    pub fn new(cursor: Cursor<'t>, given: &[Variable]) -> Self {
        Self {
            cursor,
            extensions: Vec::new(),
            definitions: Vec::new(),
            scope: VariableScopes::new(given),
            blank_labels: FxHashMap::default(),
            depth: 0,
            plain_only: None,
            property_lists: FxHashMap::default(),
            extended: false,
            enclosed: false,
        }
    }

    /// Reads one level deeper, within [`MAX_DEPTH`] and with enough stack.
    pub fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> SyntaxResult<T>) -> SyntaxResult<T> {
        if self.depth == MAX_DEPTH {
            let message = format!("brackets and NOTs nest more than {MAX_DEPTH} deep");
            return Err(self.cursor.error(SyntaxErrorKind::TooLarge, message, self.cursor.peek().span()));
        }
        self.depth += 1;
        let read = deep(|| read(self));
        self.depth -= 1;
        read
    }

    /// Reads something, and then forgets the extensions and the bindings in it. The cursor is not put back.
    pub fn speculatively<T>(&mut self, read: impl FnOnce(&mut Self) -> SyntaxResult<T>) -> SyntaxResult<T> {
        let (mark, extensions) = (self.scope.mark(), self.extensions.len());
        let flags = (self.extended, self.enclosed, self.plain_only);
        let read = read(self);
        self.scope.reset(mark);
        self.extensions.truncate(extensions);
        (self.extended, self.enclosed, self.plain_only) = flags;
        read
    }

    /// Reads something in which an extension is an error, with `reason` as its hint.
    pub fn without_extensions<T>(
        &mut self,
        reason: &'static str,
        read: impl FnOnce(&mut Self) -> SyntaxResult<T>,
    ) -> SyntaxResult<T> {
        let outer = self.plain_only.replace(reason);
        let read = read(self);
        self.plain_only = outer;
        read
    }

    pub fn prologue(&mut self) -> SyntaxResult<()> {
        while self.cursor.declaration()? || self.cursor.eat("VERSION") && self.cursor.literal().is_ok() {}
        Ok(())
    }

    pub fn forget_blank_labels(&mut self) {
        self.blank_labels.clear();
    }

    /// Reads a whole query, with its prologue and its definitions.
    pub fn query(&mut self) -> SyntaxResult<()> {
        self.prologue()?;
        while self.cursor.peek().is("DEFINE") {
            self.definition()?;
        }
        if !self.cursor.peek().is_any(&["SELECT", "ASK", "CONSTRUCT", "DESCRIBE"]) {
            let error = self.cursor.expected("SELECT, ASK, CONSTRUCT or DESCRIBE");
            let is_update = self.cursor.peek().is_any(&super::update::OPERATIONS);
            return Err(if is_update {
                error.with_hint("this is an update, and a query is expected here")
            } else {
                error
            });
        }
        if self.cursor.eat("CONSTRUCT") {
            while !self.cursor.peek().is("{") && self.cursor.peek().kind != TokenKind::End {
                self.skip()?;
            }
            self.without_extensions("a CONSTRUCT template holds triples, not paths", |this| {
                this.group(true)
            })?;
        }
        self.clauses()?;
        self.cursor.expect_end("the end of the query")
    }

    fn definition(&mut self) -> SyntaxResult<()> {
        let keyword = self.cursor.take();
        if self.definitions.len() == MAX_DEFINITIONS {
            let message = format!("a query holds at most {MAX_DEFINITIONS} definitions");
            return Err(self.cursor.error(SyntaxErrorKind::TooLarge, message, keyword.span()));
        }
        self.without_extensions("a DEFINE template holds triples, not paths", |this| this.group(true))?;
        self.cursor.expect("WHERE")?;
        self.group(true)?;
        self.forget_blank_labels();
        self.definitions.push(keyword.start..self.cursor.position());
        Ok(())
    }

    /// The clauses of a query or a sub-select. Gives the variables that it projects, or `None` for all.
    fn clauses(&mut self) -> SyntaxResult<Option<Vec<Variable>>> {
        let (mut projected, mut before_pattern) = (Some(Vec::new()), true);
        loop {
            let token = self.cursor.peek();
            let named = match token.kind {
                TokenKind::End => return Ok(projected),
                TokenKind::Variable => Some(self.cursor.variable()?),
                _ if token.is("}") => return Ok(projected),
                _ if token.is("(") => self.expression(&mut |_| ())?,
                _ if token.is("{") => {
                    let bound = self.group(false)?;
                    self.scope.bind_all(bound);
                    before_pattern = false;
                    None
                }
                _ if token.is("VALUES") => self.values().map(|()| None)?,
                _ if token.is("EXISTS") => self.exists().map(|()| None)?,
                _ => {
                    projected = projected.filter(|_| !token.is("*"));
                    self.skip().map(|()| None)?
                }
            };
            if let (Some(projected), true) = (&mut projected, before_pattern) {
                projected.extend(named);
            }
        }
    }

    /// Passes over one token, or one literal, and checks that its IRIs and prefixes are valid.
    pub fn skip(&mut self) -> SyntaxResult<()> {
        let token = self.cursor.peek();
        if token.is_iri() {
            self.cursor.iri()?;
        } else if token.starts_literal() {
            self.cursor.literal()?;
        } else if token.kind == TokenKind::Sign && (token.is_any(&["\"", "'"]) || !token.text.is_ascii()) {
            return Err(self.cursor.expected("a term or an operator"));
        } else {
            self.cursor.take();
        }
        Ok(())
    }

    /// Reads an expression in parentheses, and returns the variable after its `AS`, if any. `seen` is called with
    /// its tokens outside any `EXISTS`.
    pub fn expression(&mut self, seen: &mut dyn FnMut(Token<'t>)) -> SyntaxResult<Option<Variable>> {
        self.cursor.expect("(")?;
        let (mut open, mut in_triple, mut after_operand, mut named) = (1_usize, 0_usize, false, None);
        while open > 0 {
            let compares = after_operand && in_triple == 0;
            let token = if compares { self.cursor.peek_operator() } else { self.cursor.peek() };
            after_operand = !matches!(token.kind, TokenKind::Sign | TokenKind::Word) || token.is_boolean();
            if token.kind == TokenKind::End || token.is_any(&["{", "}", "[", "]", "."]) {
                return Err(self.cursor.expected("`)`"));
            } else if token.is("EXISTS") {
                self.exists()?;
                after_operand = true;
            } else if token.is(")>>") && in_triple > 0 {
                self.cursor.take();
                (in_triple, after_operand) = (in_triple - 1, true);
            } else if self.cursor.eat(")") {
                (open, after_operand) = (open - 1, true);
            } else if open == 1 && self.cursor.eat("AS") {
                named = Some(self.cursor.variable()?);
            } else {
                open += usize::from(token.is("("));
                in_triple += usize::from(token.is("<<("));
                seen(token);
                self.skip()?;
            }
        }
        Ok(named)
    }

    fn exists(&mut self) -> SyntaxResult<()> {
        self.cursor.expect("EXISTS")?;
        self.group(false).map(drop)
    }

    fn values(&mut self) -> SyntaxResult<()> {
        self.cursor.expect("VALUES")?;
        while !self.cursor.eat("}") {
            match self.cursor.peek().kind {
                TokenKind::End => return Err(self.cursor.expected("`}`")),
                TokenKind::Variable => self.scope.bind(self.cursor.variable()?, false),
                _ => self.skip()?,
            }
        }
        Ok(())
    }

    /// Reads a group in braces, and returns the variables that it binds. A `sealed` one sees no variable from
    /// outside.
    pub fn group(&mut self, sealed: bool) -> SyntaxResult<Vec<Variable>> {
        self.cursor.expect("{")?;
        let is_select = self.cursor.peek().is("SELECT");
        self.scope.open(sealed || is_select);
        let projected =
            self.nested(|this| if is_select { this.clauses() } else { this.patterns().map(|()| None) })?;
        self.cursor.expect("}")?;
        let bound = self.scope.close();
        Ok(projected.unwrap_or(bound))
    }

    fn patterns(&mut self) -> SyntaxResult<()> {
        let ends_triples = |token: Token<'_>| token.is_any(&["{", "}"]) || token.is_any(&PATTERN_KEYWORDS);
        while !self.cursor.peek().is("}") {
            if self.cursor.peek().kind == TokenKind::End {
                return Err(self.cursor.expected("`}`"));
            } else if ends_triples(self.cursor.peek()) {
                let bound = self.pattern()?;
                self.scope.bind_all(bound);
            } else {
                self.triples()?;
                if !ends_triples(self.cursor.peek()) && !self.cursor.peek().is(".") {
                    return Err(self.cursor.expected("`.`, `;` or `}` after the triple"));
                }
            }
            self.cursor.eat(".");
        }
        Ok(())
    }

    /// A pattern that is no triple. Gives the variables that it binds.
    fn pattern(&mut self) -> SyntaxResult<Vec<Variable>> {
        let first = self.cursor.peek();
        if first.is("{") {
            let mut bound = self.group(false)?;
            while self.cursor.eat("UNION") {
                bound.extend(self.group(false)?);
            }
            return Ok(bound);
        }
        if first.is("VALUES") {
            return self.values().map(|()| Vec::new());
        }
        match self.cursor.take().text.to_ascii_uppercase().as_str() {
            "MATCH" => self.selection(first.start),
            "UNNEST" => self.unnest(first.start),
            "MINUS" => self.group(true).map(|_| Vec::new()),
            "GRAPH" => {
                let name = self.variable_or_iri()?;
                Ok(self.group(false)?.into_iter().chain(name).collect())
            }
            "SERVICE" => {
                self.cursor.eat("SILENT");
                self.variable_or_iri()?;
                self.without_extensions("a SERVICE is sent plain SPARQL", |this| this.group(false))
            }
            "FILTER" => {
                self.cursor.eat("NOT");
                if self.cursor.peek().is("EXISTS") {
                    return self.exists().map(|()| Vec::new());
                }
                if self.cursor.peek().is_iri() || self.cursor.peek().kind == TokenKind::Word {
                    self.skip()?;
                }
                self.expression(&mut |_| ()).map(|_| Vec::new())
            }
            "BIND" => match self.expression(&mut |_| ())? {
                Some(variable) if self.scope.bound_here(&variable) => {
                    let message = format!("BIND needs a new variable, and {variable} is already in use");
                    Err(self.cursor.grammar_error(message, first.start..self.cursor.position()))
                }
                variable => Ok(variable.into_iter().collect()),
            },
            _ => self.group(false),
        }
    }

    fn variable_or_iri(&mut self) -> SyntaxResult<Option<Variable>> {
        match self.cursor.peek().kind {
            TokenKind::Variable => self.cursor.variable().map(Some),
            TokenKind::Iri | TokenKind::PrefixedName => self.cursor.iri().map(|_| None),
            _ => Err(self.cursor.expected("a variable or an IRI")),
        }
    }

    fn triples(&mut self) -> SyntaxResult<()> {
        let first = self.cursor.peek();
        let stands_alone =
            first.is("<<") || first.is_any(&["[", "("]) && !self.cursor.peek_second().is_any(&["]", ")"]);
        let subject = self.node("a triple or a pattern")?;
        if stands_alone && !Self::starts_path(self.cursor.peek()) {
            return Ok(());
        }
        self.properties(subject.as_ref())
    }

    fn properties(&mut self, subject: Option<&Variable>) -> SyntaxResult<()> {
        loop {
            self.verb(subject)?;
            self.object()?;
            while self.cursor.eat(",") {
                self.object()?;
            }
            let mut separated = false;
            while self.cursor.eat(";") {
                separated = true;
            }
            if !separated || !Self::starts_path(self.cursor.peek()) {
                return Ok(());
            }
        }
    }

    /// Reads a predicate or a path, and records the path if it is extended.
    fn verb(&mut self, subject: Option<&Variable>) -> SyntaxResult<()> {
        let first = self.cursor.peek();
        if !Self::starts_path(first) && !first.is(".") {
            return Err(self.cursor.expected("a predicate or a path"));
        }
        (self.extended, self.enclosed) = (false, false);
        let path = self.path()?;
        let span = first.start..self.cursor.position();
        if first.kind == TokenKind::Variable && span == first.span() {
            self.scope.bind(Variable::new_unchecked(&first.text[1..]), true);
        } else if self.extended {
            if let Some(reason) = self.plain_only {
                return Err(self
                    .cursor
                    .grammar_error("an extended path cannot stand here", span)
                    .with_hint(reason));
            }
            let extension = self.extension(path, subject, &span)?;
            self.extensions.push((extension, span));
        }
        Ok(())
    }

    /// Makes the extension for a path, and decides where each of its variables gets its value.
    fn extension(
        &mut self,
        path: Path,
        subject: Option<&Variable>,
        span: &Range<usize>,
    ) -> SyntaxResult<Extension> {
        check_path(&path, false, |variable| self.cursor.locate(variable, span.clone()), self.cursor.text)?;
        let mut variables = Vec::new();
        for (name, needed) in path.free_variables() {
            let origin = match self.scope.origin(&name) {
                _ if subject == Some(&name) => VariableOrigin::Subject,
                Some(origin) => origin,
                None if path.fixes(&name) => VariableOrigin::Result,
                None => VariableOrigin::Unknown,
            };
            if origin == VariableOrigin::Result {
                self.scope.bind(name.clone(), true);
            }
            let refusal = (origin == VariableOrigin::Unknown && needed).then(|| {
                SyntaxError::unbound(&name, self.cursor.text, self.cursor.locate(Some(&name), span.clone()))
            });
            variables.push(PathVariable { name, origin, refusal });
        }
        Ok(Extension { construct: Construct::Path(path), variables })
    }

    fn object(&mut self) -> SyntaxResult<()> {
        let first = self.cursor.peek();
        let after_extension =
            self.extensions.last().is_some_and(|(_, span)| span.end == self.cursor.position());
        self.node("an object")?;
        let next = self.cursor.peek();
        if first.is("[") && (next.is_any(&["+", "*", "?", "/", "|"]) || Self::starts_term(next)) {
            return Err(self.list_for_test(first.start..self.cursor.position()));
        }
        if after_extension && next.is_any(&["~", "{|"]) {
            let error = self.cursor.grammar_error("a path takes no annotation after its object", next.span());
            return Err(error.with_hint("test an edge's data on its step, as in :p{| :km > 5 |}"));
        }
        loop {
            if self.cursor.eat("~") {
                if Self::starts_term(self.cursor.peek()) || self.cursor.peek().is("[") {
                    self.node("a reifier")?;
                }
            } else if self.cursor.eat("{|") {
                self.nested(|this| this.properties(None))?;
                self.cursor.expect("|}")?;
            } else {
                return Ok(());
            }
        }
    }

    pub fn starts_term(token: Token<'_>) -> bool {
        token.is_iri()
            || token.starts_literal()
            || matches!(token.kind, TokenKind::Variable | TokenKind::BlankLabel)
    }

    /// The error for a property list where a test was meant.
    pub fn list_for_test(&self, span: Range<usize>) -> SyntaxError {
        let inside = self.cursor.text[span.clone()].trim_start_matches('[').trim_end_matches(']');
        let fix = match inside.split_whitespace().collect::<Vec<_>>()[..] {
            [predicate, value] => format!("[{predicate} = {value}]"),
            _ => "[a = :Person]".to_owned(),
        };
        self.cursor
            .grammar_error("this reads as a blank node with properties, not as a test", span)
            .with_hint(format!("a test needs an operator: write {fix}"))
    }

    /// Refuses a blank node that is both the end of a route and a node of a triple. `MATCH` does not group routes
    /// by a blank end, so it has no value there to join on.
    pub fn note_blank_label(&mut self, token: Token<'t>, ends_a_route: bool) -> SyntaxResult<()> {
        let is_in_a_pattern = token.kind == TokenKind::BlankLabel && self.plain_only.is_none();
        if is_in_a_pattern && *self.blank_labels.entry(token.text).or_insert(ends_a_route) != ends_a_route {
            let error = self
                .cursor
                .grammar_error("a blank node cannot stand both in a MATCH and outside it", token.span());
            return Err(error.with_hint("write a variable"));
        }
        Ok(())
    }

    /// Reads a subject or an object, and returns it if it is a variable.
    fn node(&mut self, what: &str) -> SyntaxResult<Option<Variable>> {
        let token = self.cursor.peek();
        if token.kind == TokenKind::Variable {
            let variable = self.cursor.variable()?;
            self.scope.bind(variable.clone(), true);
            return Ok(Some(variable));
        }
        if Self::starts_term(token) {
            self.note_blank_label(token, false)?;
            self.skip()?;
        } else if token.is_any(&["+", "-"]) && self.cursor.peek_second().kind == TokenKind::Number {
            // spargebra allows a space after the sign.
            self.cursor.seek(self.cursor.peek_second().end());
        } else if self.cursor.eat("[") {
            if !self.cursor.peek().is("]") {
                self.nested(|this| this.properties(None))?;
            }
            self.cursor.expect("]")?;
        } else if let Some((_, close)) =
            [("(", ")"), ("<<(", ")>>"), ("<<", ">>")].iter().find(|(open, _)| token.is(open))
        {
            self.cursor.take();
            while !self.cursor.eat(close) {
                if !self.cursor.eat("~") && !self.cursor.eat("a") {
                    self.nested(|this| this.node(&format!("a term or `{close}`")))?;
                }
            }
        } else {
            return Err(self.cursor.expected(what));
        }
        Ok(None)
    }

    /// Whether the `[` that is next opens a blank node's property list, and not a test. It tries the property list
    /// first, since that is SPARQL's reading.
    pub fn at_property_list(&mut self) -> SyntaxResult<bool> {
        let (position, start) = (self.cursor.position(), self.cursor.peek().start);
        if let Some(&known) = self.property_lists.get(&start) {
            return Ok(known);
        }
        let attempt = self.speculatively(|this| {
            this.plain_only = None;
            this.node("an object")
        });
        self.cursor.seek(position);
        let is_list = match attempt {
            // In `[:a<3&&:a>1]`, what looks like a bad IRI is two comparisons.
            Err(error) if error.kind() == SyntaxErrorKind::Name => {
                let as_test = self.speculatively(Self::check);
                self.cursor.seek(position);
                as_test.map(|_| false).map_err(|_| error)?
            }
            Err(error) if error.kind() != SyntaxErrorKind::Grammar => return Err(error),
            attempt => attempt.is_ok(),
        };
        self.property_lists.insert(start, is_list);
        Ok(is_list)
    }
}
