//! The grammar of paths, by recursive descent.
//!
//! From the loosest binding to the tightest: `|`; `INTERSECT` and `EXCEPT`; `/`; an element, which is a primary
//! with its tests and repeats. Each rule that SPARQL lacks sets [`Scanner::extended`].

use oxrdf::NamedNode;

use super::cursor::SyntaxResult;
use super::error::SyntaxErrorKind;
use super::lexer::{Token, TokenKind};
use super::scan::Scanner;
use crate::path::{MAX_BOUND, Path, PathKind, Step};

/// The operators that are written like a function call.
const CALLS: [&str; 7] = ["DISTINCT", "COMPLEMENT", "GOTO", "SAME", "DIFFERENT", "LET", "VIA"];

impl Scanner<'_> {
    /// Whether a path can start with this token. A `.` does not count, since outside brackets it ends a triple.
    pub fn starts_path(token: Token<'_>) -> bool {
        token.is_predicate()
            || token.kind == TokenKind::Variable
            || token.is_any(&["(", "[", "^", "!", "_"])
            || token.is_any(&CALLS)
    }

    /// Whether a token can follow a step within a path.
    pub fn continues_path(token: Token<'_>) -> bool {
        token.is_any(&["/", "|", "*", "+", "?", "{", "[", "{|", "INTERSECT", "EXCEPT"])
    }

    /// Reads what stands inside one of a path's own brackets.
    pub fn enclosed<T>(&mut self, read: impl FnOnce(&mut Self) -> SyntaxResult<T>) -> SyntaxResult<T> {
        let outer = std::mem::replace(&mut self.enclosed, true);
        let read = self.nested(read);
        self.enclosed = outer;
        read
    }

    pub fn parenthesised<T>(&mut self, read: impl FnOnce(&mut Self) -> SyntaxResult<T>) -> SyntaxResult<T> {
        self.cursor.expect("(")?;
        let read = self.enclosed(read)?;
        self.cursor.expect(")")?;
        Ok(read)
    }

    pub fn path(&mut self) -> SyntaxResult<Path> {
        self.path_after(None)
    }

    /// A path whose first primary may have been read already.
    pub fn path_after(&mut self, primary: Option<Path>) -> SyntaxResult<Path> {
        let mut branches = vec![self.set_operation(primary)?];
        while self.cursor.eat("|") {
            branches.push(self.set_operation(None)?);
        }
        Ok(Path::alternative(branches))
    }

    fn set_operation(&mut self, primary: Option<Path>) -> SyntaxResult<Path> {
        let mut path = self.sequence(primary)?;
        while self.cursor.peek().is_any(&["INTERSECT", "EXCEPT"]) {
            self.extended = true;
            let intersects = self.cursor.take().is("INTERSECT");
            let right = self.sequence(None)?;
            path = if intersects { path.intersect(right) } else { path.except(right) };
        }
        Ok(path)
    }

    fn sequence(&mut self, primary: Option<Path>) -> SyntaxResult<Path> {
        let mut elements = vec![self.element(primary)?];
        while self.cursor.eat("/") {
            elements.push(self.element(None)?);
        }
        Ok(Path::sequence(elements))
    }

    /// A primary, possibly inverted, with any number of tests and repeats after it.
    fn element(&mut self, primary: Option<Path>) -> SyntaxResult<Path> {
        let mut path = match primary {
            Some(primary) => primary,
            None if self.cursor.eat("^") => self.primary()?.inverse(),
            None => self.primary()?,
        };
        let (mut tests, mut repeated) = (Vec::new(), false);
        loop {
            let token = self.cursor.peek();
            if token.is("[") && (self.enclosed || !self.at_property_list()?) {
                tests.push(self.check()?);
                continue;
            }
            // spargebra reads a plain `:p+1` as `:p+` and `1`, where a repeat is allowed.
            let plus_then_number = token.is_number_with_plus() && !repeated && !self.extended;
            let counts = token.is("{") && {
                let second = self.cursor.peek_second();
                second.kind == TokenKind::Number || second.is(",") || second.text.starts_with('-')
            };
            path = Path::sequence([path].into_iter().chain(tests.drain(..)));
            path = if counts {
                let (low, high) = self.bounds()?;
                Path::new(PathKind::Repeat(path, low, high))
            } else if self.cursor.eat("*") {
                path.zero_or_more()
            } else if self.cursor.eat("?") {
                path.zero_or_one()
            } else if token.is("+") || plus_then_number && !self.enclosed {
                self.cursor.seek(token.start + 1);
                path.one_or_more()
            } else {
                return Ok(path);
            };
            self.extended |= repeated;
            repeated = true;
        }
    }

    /// `{n,m}` and its short forms.
    pub fn bounds(&mut self) -> SyntaxResult<(u64, Option<u64>)> {
        self.extended = true;
        let start = self.cursor.take().start;
        let low = self.bound()?;
        let high = if self.cursor.eat(",") { self.bound()? } else { low };
        if low.is_none() && high.is_none() {
            return Err(self.cursor.expected("a whole number"));
        }
        self.cursor.expect("}")?;
        let low = low.unwrap_or(0);
        high.is_none_or(|high| low <= high).then_some((low, high)).ok_or_else(|| {
            let span = start..self.cursor.position();
            self.cursor
                .error(
                    SyntaxErrorKind::Counter,
                    "the lower bound of this counter is above its upper bound",
                    span,
                )
                .with_hint(format!("write {{{},{low}}}", high.unwrap_or(0)))
        })
    }

    fn bound(&mut self) -> SyntaxResult<Option<u64>> {
        let token = self.cursor.peek();
        if token.kind != TokenKind::Number {
            return Ok(None);
        }
        let bound =
            token.text.parse().ok().filter(|bound| *bound <= MAX_BOUND && !token.text.starts_with('+'));
        let bound = bound.ok_or_else(|| {
            self.cursor
                .error(SyntaxErrorKind::Counter, "this bound is out of range", token.span())
                .with_hint(format!("write a whole number from 0 to {MAX_BOUND}; {{n,}} has no upper bound"))
        })?;
        self.cursor.take();
        Ok(Some(bound))
    }

    /// A test in square brackets, as a path.
    pub fn check(&mut self) -> SyntaxResult<Path> {
        self.extended = true;
        let start = self.cursor.take().start;
        let test = self.enclosed(Self::test)?;
        if Self::starts_term(self.cursor.peek()) && self.cursor.peek_second().is("]") {
            return Err(self.list_for_test(start..self.cursor.peek_second().end()));
        }
        if !self.cursor.eat("]") {
            return Err(self.cursor.expected("`]`, or an operator of the test"));
        }
        Ok(Path::check(test))
    }

    fn primary(&mut self) -> SyntaxResult<Path> {
        let token = self.cursor.peek();
        if token.is("(") {
            return self.parenthesised(Self::path);
        }
        if token.is("[") {
            return self.check();
        }
        if token.is(".") && !self.enclosed {
            let error = self.cursor.expected("a predicate or a path");
            return Err(error.with_hint("`.` is a path only inside brackets: write (.)"));
        }
        if self.cursor.eat(".") {
            self.extended = true;
            return Ok(Path::stay());
        }
        if token.is_any(&CALLS) && !token.is("VIA") {
            self.extended = true;
            self.cursor.take();
            return self.parenthesised(|this| this.call(token));
        }
        let step = self.step()?;
        if !self.cursor.eat("{|") {
            return Ok(step.into());
        }
        self.extended = true;
        let test = self.enclosed(Self::test)?;
        if Self::starts_term(self.cursor.peek()) {
            let error = self.cursor.expected("`|}`, or an operator of the test");
            return Err(error.with_hint("an edge test needs an operator, as in :p{| :km = 5 |}"));
        }
        self.cursor.expect("|}")?;
        Ok(step.with_edge_test(test))
    }

    /// The arguments of `name(…)`.
    fn call(&mut self, name: Token<'_>) -> SyntaxResult<Path> {
        if name.is("GOTO") {
            return self.test().map(Path::goto);
        }
        if name.is("LET") {
            let variable = self.cursor.variable()?;
            let assignment = self.cursor.peek().start;
            let key = if self.cursor.text[assignment..].starts_with(":=") {
                self.cursor.seek(assignment + 2);
                Some(self.path()?)
            } else {
                None
            };
            if !self.cursor.eat(",") {
                return Err(self.cursor.expected("`,`").with_hint("write LET(?v := K, P) or LET(?v, P)"));
            }
            let body = self.path()?;
            return Ok(match key {
                Some(key) => Path::let_value(variable, key, body),
                None => Path::let_some(variable, body),
            });
        }
        let path = self.path()?;
        if name.is_any(&["SAME", "DIFFERENT"]) {
            let key = if self.cursor.eat(",") { self.path()? } else { Path::stay() };
            return Ok(if name.is("SAME") { path.same(key) } else { path.different(key) });
        }
        Ok(if name.is("DISTINCT") { path.distinct() } else { path.complement() })
    }

    fn step(&mut self) -> SyntaxResult<Step> {
        let token = self.cursor.peek();
        if token.is_predicate() {
            return self.cursor.predicate().map(Step::predicate);
        }
        if self.cursor.eat("!") {
            return self.negated_set();
        }
        self.extended = true;
        if token.kind == TokenKind::Variable {
            self.cursor.variable().map(Step::variable)
        } else if self.cursor.eat("_") {
            Ok(Step::any())
        } else if self.cursor.eat("VIA") {
            self.parenthesised(Self::test).map(Step::via)
        } else {
            Err(self.cursor.expected("a predicate or a path"))
        }
    }

    /// What follows the `!` of a negated property set.
    fn negated_set(&mut self) -> SyntaxResult<Step> {
        let mut sides: [Vec<NamedNode>; 2] = Default::default();
        let listed = self.cursor.eat("(");
        if listed && self.cursor.eat(")") {
            // SPARQL's grammar has the empty set, and spargebra's has not.
            self.extended = true;
            return Ok(Step::any());
        }
        loop {
            let backward = self.cursor.eat("^");
            sides[usize::from(backward)].push(self.cursor.predicate()?);
            if !listed || !self.cursor.eat("|") {
                break;
            }
        }
        if listed {
            self.cursor.expect(")")?;
        }
        let [forward, backward] = sides;
        Ok(Step::excluding(forward, backward))
    }
}
