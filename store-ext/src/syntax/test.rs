//! The grammar of tests: what stands in `[…]` and `{| … |}`.
//!
//! From the loosest binding to the tightest: `OR`, `AND`, `NOT`, and then a path, a comparison or a `FILTER`. The
//! expression of a `FILTER` is checked and kept as text.

use std::ops::Range;

use oxrdf::Variable;

use super::cursor::{Cursor, SyntaxResult};
use super::error::SyntaxError;
use super::lexer::{Token, TokenKind, token_at};
use super::scan::Scanner;
use super::{FILTER_OPENING, parse_filter};
use crate::path::{FilterText, Operand, Test, TestKind, Value};
use crate::value::Comparison;

const OPERATORS: [(&str, Comparison); 6] = [
    ("=", Comparison::Equal),
    ("!=", Comparison::NotEqual),
    ("<", Comparison::Less),
    ("<=", Comparison::LessOrEqual),
    (">", Comparison::Greater),
    (">=", Comparison::GreaterOrEqual),
];

impl Comparison {
    pub(crate) fn sign(self) -> &'static str {
        OPERATORS.iter().find(|(_, operator)| *operator == self).map_or("", |(sign, _)| sign)
    }
}

pub(super) fn operator(token: Token<'_>) -> Option<Comparison> {
    OPERATORS.iter().find(|(sign, _)| token.is(sign)).map(|(_, operator)| *operator)
}

impl Scanner<'_> {
    pub fn test(&mut self) -> SyntaxResult<Test> {
        let mut branches = vec![self.conjunction()?];
        while self.cursor.eat("OR") || self.cursor.eat("||") {
            branches.push(self.conjunction()?);
        }
        Ok(Test::join(false, branches))
    }

    fn conjunction(&mut self) -> SyntaxResult<Test> {
        let mut parts = vec![self.negation()?];
        while self.cursor.eat("AND") || self.cursor.eat("&&") {
            parts.push(self.negation()?);
        }
        Ok(Test::join(true, parts))
    }

    /// An operand of `AND`: a `NOT`, a test in parentheses, or a basic test.
    fn negation(&mut self) -> SyntaxResult<Test> {
        let first = self.cursor.peek();
        if self.cursor.eat("NOT") {
            return Ok(!self.nested(Self::negation)?);
        }
        if self.cursor.eat("FILTER") {
            return self.filter_test();
        }
        self.refuse_function(first)?;
        if first.is("!") {
            let step = self.cursor.peek_second();
            let name = if step.is_predicate() { step.text } else { ":p" };
            let hint = format!("write [NOT {name}] for no {name} edge, or [./!{name}] for some other edge");
            return Err(self
                .cursor
                .grammar_error("a test cannot start with `!`", first.span())
                .with_hint(hint));
        }
        if first.starts_literal() {
            self.cursor.literal()?;
            self.refuse_lone_value(first.start..self.cursor.position())?;
            if !first.is_boolean() {
                let error = self.cursor.grammar_error("a value alone is no test", first.span());
                return Err(error.with_hint(format!("to test the node itself, write [. = {}]", first.text)));
            }
            return Ok(first.is("true").into());
        }
        if self.cursor.eat("COUNT") {
            let count = Operand::count(self.parenthesised(Self::path)?);
            return self
                .comparison(count)?
                .ok_or_else(|| self.cursor.expected("a comparison after COUNT(…)"));
        }
        // Parentheses hold a test. If that is only a path, they may be the start of a longer one.
        let primary = if first.is("(") {
            let test = self.parenthesised(Self::test)?;
            let TestKind::Leads(path) = test.kind() else { return Ok(test) };
            Some(path.clone())
        } else {
            None
        };
        let path = self.path_after(primary)?;
        if first.kind == TokenKind::Variable && self.cursor.position() == first.end() {
            self.refuse_lone_value(first.span())?;
        }
        Ok(self.comparison(path.clone().into())?.unwrap_or_else(|| Test::leads(path)))
    }

    /// Fails if the call of a function starts at `name`, and shows the test as a `FILTER`.
    fn refuse_function(&self, name: Token<'_>) -> SyntaxResult<()> {
        let after = |token: Token<'_>| token_at(self.cursor.text, token.end(), false);
        let is_function = |token: Token<'_>| {
            after(token).is("(")
                && (token.is_iri()
                    || token.kind == TokenKind::Word && !Self::starts_path(token) && !token.is("COUNT"))
        };
        if !is_function(if name.is("!") { after(name) } else { name }) {
            return Ok(());
        }
        // The first argument that is a path becomes `$this`, and the `FILTER` then stands after that path.
        let (mut expression, mut key, mut depth, mut last, mut token) = (String::new(), None, 0, name, name);
        while token.kind != TokenKind::End && !token.is_any(&["]", "|}", "}"]) && expression.len() < 200 {
            depth += i32::from(token.is("(")) - i32::from(token.is(")"));
            if depth < 0 || depth == 0 && token.is_any(&["AND", "OR"]) {
                break;
            }
            let is_path = token.is(".") || token.is_predicate() && !is_function(token) && !last.is("^^");
            let is_key = is_path && depth > 0 && *key.get_or_insert(token.text) == token.text;
            expression.extend([
                if token.start > last.end() { " " } else { "" },
                if is_key { "$this" } else { token.text },
            ]);
            (last, token) = (token, after(token));
        }
        let hint = match key.filter(|key| *key != ".") {
            Some(key) => format!("write [{key}[FILTER({expression})]], where $this is a value of {key}"),
            None => format!("write [FILTER({expression})], where $this is the node"),
        };
        Err(self
            .cursor
            .grammar_error("a function in a test stands inside FILTER", name.span())
            .with_hint(hint))
    }

    /// Fails if a comparison follows the value at `span`.
    fn refuse_lone_value(&mut self, span: Range<usize>) -> SyntaxResult<()> {
        let next = self.cursor.peek_operator();
        if operator(next).is_none() && !next.is_any(&["IN", "NOT"]) {
            return Ok(());
        }
        self.cursor.take();
        let (value, other) = (&self.cursor.text[span.clone()], self.cursor.peek());
        let hint = match operator(next) {
            Some(operator) if other.is_predicate() || other.is(".") => {
                format!("put the path first: [{} {} {value}]", other.text, operator.flipped().sign())
            }
            _ => "put the path first, as in [:age > ?min]; FILTER(…) compares two values".to_owned(),
        };
        Err(self
            .cursor
            .grammar_error("the left of a comparison must be a path, not a value", span)
            .with_hint(hint))
    }

    /// The rest of a comparison, if one follows.
    fn comparison(&mut self, left: Operand) -> SyntaxResult<Option<Test>> {
        let is_negated = self.cursor.peek_second().is("IN") && self.cursor.eat("NOT");
        if self.cursor.eat("IN") {
            let values = self.parenthesised(|this| {
                let mut values = vec![this.value()?];
                while this.cursor.eat(",") {
                    values.push(this.value()?);
                }
                Ok(values)
            })?;
            return Ok(Some(if is_negated {
                Test::is_not_in(left, values)
            } else {
                Test::is_in(left, values)
            }));
        }
        let Some(operator) = operator(self.cursor.peek_operator()) else { return Ok(None) };
        self.cursor.take();
        let right = self.cursor.peek();
        self.refuse_function(right).map_err(|error| {
            error.with_hint("compare inside a FILTER, where $this is the value, as in [:name[FILTER($this = UCASE(\"a\"))]]")
        })?;
        let is_name = right.is_iri() || right.kind == TokenKind::Variable;
        Ok(Some(if right.starts_literal() || is_name && !Self::continues_path(self.cursor.peek_second()) {
            Test::compare(left, operator, self.value()?)
        } else if self.cursor.eat("COUNT") {
            Test::compare_paths(left, operator, Operand::count(self.parenthesised(Self::path)?))
        } else if Self::starts_path(right) || right.is(".") {
            Test::compare_paths(left, operator, self.path()?)
        } else {
            return Err(self.cursor.expected("a value or a path"));
        }))
    }

    fn value(&mut self) -> SyntaxResult<Value> {
        match self.cursor.peek() {
            token if token.kind == TokenKind::Variable => self.cursor.variable().map(Value::from),
            token if token.is_iri() => self.cursor.iri().map(Value::from),
            token if token.starts_literal() => self.cursor.literal().map(Value::from),
            _ => Err(self.cursor.expected("an IRI, a literal or a variable")),
        }
    }

    /// The parenthesised expression after `FILTER`.
    pub fn filter_test(&mut self) -> SyntaxResult<Test> {
        let start = self.cursor.peek().start;
        let mut needed = Vec::new();
        self.speculatively(|this| {
            this.expression(&mut |token| {
                needed.extend(
                    (token.kind == TokenKind::Variable).then(|| Variable::new_unchecked(&token.text[1..])),
                )
            })
        })?;
        let span = start..self.cursor.position();
        let (expression, mut optional) = self.self_contained(start + 1..span.end - 1);
        let this = Variable::new_unchecked("this");
        needed.retain(|variable| *variable != this);
        optional.retain(|variable| *variable != this && !needed.contains(variable));
        for variables in [&mut needed, &mut optional] {
            variables.sort();
            variables.dedup();
        }
        let given: Vec<_> = needed.iter().chain(&optional).cloned().chain([this]).collect();
        let as_written = &self.cursor.text[start + 1..span.end - 1];
        parse_filter(as_written, &self.cursor.prologue, &given)
            .map_err(|error| self.relocated(error, 0, start + 1..span.end))?;
        Ok(Test::new(TestKind::Filter(FilterText { expression, needed, optional })))
    }

    /// Moves an error from a query that [`parse_filter`] made to its place in this text. The expression was
    /// `opening` bytes of ours, and then the text at `span`.
    pub fn relocated(&self, error: SyntaxError, opening: usize, span: Range<usize>) -> SyntaxError {
        let place = |offset: usize| {
            (span.start + offset.saturating_sub(FILTER_OPENING.len() + opening)).min(span.end)
        };
        let found = error.span();
        error.moved(self.cursor.text, place(found.start)..place(found.end))
    }

    /// The text at `span` with its IRIs in full and without comments, and the variables in it.
    pub fn self_contained(&self, span: Range<usize>) -> (String, Vec<Variable>) {
        let mut cursor = Cursor::new(&self.cursor.text[..span.end], self.cursor.prologue.clone());
        let (mut text, mut variables) = (String::new(), Vec::new());
        cursor.seek(span.start);
        while cursor.peek().kind != TokenKind::End {
            let compares = self.cursor.operators.contains(&cursor.peek().start);
            let token = if compares { cursor.peek_operator() } else { cursor.peek() };
            if token.start > cursor.position() && !text.is_empty() {
                text.push(' ');
            }
            if token.kind == TokenKind::Variable {
                variables.push(Variable::new_unchecked(&token.text[1..]));
            }
            match token.is_iri().then(|| cursor.iri().ok()).flatten() {
                // Two `<` in a row would be one token.
                Some(iri) if text.ends_with('<') => text += &format!(" {iri}"),
                Some(iri) => text += &iri.to_string(),
                None => text += cursor.take().text,
            }
        }
        (text, variables)
    }
}
