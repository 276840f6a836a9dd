//! The grammar of `MATCH`, with its selector and its routes, and of `UNNEST`. The clauses after the routes are in
//! [`clause`](super::clause).

use std::ops::Range;
use std::sync::Arc;

use oxrdf::Variable;

use super::cursor::SyntaxResult;
use super::error::{SyntaxError, SyntaxErrorKind};
use super::lexer::{Token, TokenKind};
use super::scan::Scanner;
use super::{Construct, Extension, PathVariable, VariableOrigin, check_path};
use crate::path::{Match, Mode, Ranking, RoutePattern, Selector, Terminal};

const CLAUSES: [&str; 5] = ["BIND", "MINIMIZE", "MAXIMIZE", "HAVING", "SYNC"];
const MODES: [(&str, Mode); 4] =
    [("WALK", Mode::Walk), ("TRAIL", Mode::Trail), ("ACYCLIC", Mode::Acyclic), ("SIMPLE", Mode::Simple)];
const MAX_ROUTES: usize = 64;

/// A `MATCH` that is being read.
pub(super) struct MatchBuilder<'t> {
    pub pattern: Match,
    /// The name of each route, with a variable's `?` or `$` left out.
    pub names: Vec<&'t str>,
    /// The variables that it may take from earlier patterns, or from the caller.
    pub inputs: Vec<PathVariable>,
    /// The variables by which routes are grouped: the ends and the result variables.
    pub keys: Vec<Variable>,
    /// For each formula, the measures that it holds.
    pub measured: Vec<Vec<usize>>,
    /// The labels of the blank ends, whose positions here are their numbers.
    blanks: Vec<&'t str>,
}

impl MatchBuilder<'_> {
    /// Whether one of its own parts gives the variable a value.
    pub fn binds(&self, variable: &Variable) -> bool {
        let Match { routes, formulas, .. } = &self.pattern;
        let mut names =
            routes.iter().map(|route| &route.name).chain(formulas.iter().map(|formula| &formula.name));
        self.keys.contains(variable) || names.any(|name| name.as_ref() == Some(variable))
    }
}

/// The name that a token gives a route: a variable without its sign, or a blank node's label.
pub(super) fn route_name(token: Token<'_>) -> Option<&str> {
    match token.kind {
        TokenKind::Variable => Some(&token.text[1..]),
        TokenKind::BlankLabel => Some(token.text),
        _ => None,
    }
}

impl<'t> Scanner<'t> {
    /// Describes a variable that gets its value from outside. `refusal` is the error if nothing binds it, and
    /// `None` if it may stay unbound.
    pub fn input(&self, name: Variable, refusal: Option<SyntaxError>) -> PathVariable {
        let origin = self.scope.origin(&name).unwrap_or(VariableOrigin::Unknown);
        PathVariable { name, origin, refusal: refusal.filter(|_| origin == VariableOrigin::Unknown) }
    }

    /// Records the `MATCH` or `UNNEST` that runs from `start` to here, and returns the variables that it binds.
    fn add_construct(
        &mut self,
        start: usize,
        construct: Construct,
        variables: Vec<PathVariable>,
    ) -> SyntaxResult<Vec<Variable>> {
        let (span, extension) = (start..self.cursor.position(), Extension { construct, variables });
        if let Some(reason) = self.plain_only {
            return Err(self
                .cursor
                .grammar_error("MATCH and UNNEST cannot stand here", span)
                .with_hint(reason));
        }
        let bound = extension.outputs().into_iter().map(|(name, _)| name).collect();
        self.extensions.push((extension, span));
        Ok(bound)
    }

    /// What follows `MATCH`. Gives the variables that it binds.
    pub fn selection(&mut self, start: usize) -> SyntaxResult<Vec<Variable>> {
        let selector = self.selector()?;
        let selector_span = start..self.cursor.position();
        let (routes, measures, spellings, formulas, conditions, syncs, keys, text) = Default::default();
        let pattern =
            Match { selector, routes, measures, spellings, formulas, conditions, syncs, keys, text };
        let (names, inputs, keys, measured, blanks) = Default::default();
        let mut builder = MatchBuilder { pattern, names, inputs, keys, measured, blanks };
        self.cursor.expect("{")?;
        loop {
            self.route(&mut builder)?;
            if !self.cursor.eat(".") || self.cursor.peek().is("}") || self.cursor.peek().is_any(&CLAUSES) {
                break;
            }
        }
        while self.cursor.peek().is_any(&CLAUSES) {
            self.clause(&mut builder)?;
        }
        if !self.cursor.eat("}") {
            let error = self.cursor.expected("BIND, MINIMIZE, MAXIMIZE, HAVING, SYNC or `}`");
            return Err(match self.cursor.peek() {
                token if token.is("FILTER") => error.with_hint(
                    "a FILTER stands after the MATCH; HAVING limits the routes before they are chosen",
                ),
                token if route_name(token).is_some() => {
                    error.with_hint("routes come before the clauses, with a `.` between them")
                }
                _ => error,
            });
        }
        if self.cursor.peek().is_any(&["MINIMIZE", "MAXIMIZE", "HAVING", "SYNC"]) {
            let message = "this clause stands inside its MATCH";
            let error = self.cursor.grammar_error(message, self.cursor.peek().span());
            return Err(error.with_hint("move it before the closing }"));
        }
        let has_objective = builder.pattern.objectives().next().is_some();
        if has_objective != (selector.ranking == Ranking::Objectives) {
            let (message, hint) = match has_objective {
                true => (
                    "only BEST takes MINIMIZE and MAXIMIZE",
                    "write MATCH BEST; or use BIND to measure a route",
                ),
                false => (
                    "BEST needs an objective",
                    "add one, such as MINIMIZE(SUM(?p, {| :km |})); or write SHORTEST",
                ),
            };
            return Err(self.cursor.grammar_error(message, selector_span).with_hint(hint));
        }
        let pattern = Match { keys: builder.keys, text: self.cursor.one_line(start), ..builder.pattern };
        self.add_construct(start, Construct::Match(Arc::new(pattern)), builder.inputs)
    }

    fn selector(&mut self) -> SyntaxResult<Selector> {
        let (is_any, is_all) = (self.cursor.peek().is("ANY"), self.cursor.peek().is("ALL"));
        if is_any || is_all {
            self.cursor.take();
        }
        let ranking = match () {
            () if self.cursor.eat("SHORTEST") => Ranking::Length,
            () if !is_any && self.cursor.eat("BEST") => Ranking::Objectives,
            () if is_any || is_all => Ranking::None,
            () => return Err(self.cursor.expected("ANY, ALL, SHORTEST or BEST")),
        };
        let token = self.cursor.peek();
        if token.kind != TokenKind::Number || is_all || is_any && ranking != Ranking::None {
            return Ok(Selector { ranking, count: 1, whole_ranks: is_all });
        }
        let count = token.text.parse::<i64>().ok().filter(|count| *count > 0 && !token.text.starts_with('+'));
        let count = count.ok_or_else(|| {
            self.cursor.grammar_error("a selector needs a whole number from 1 up", token.span())
        })?;
        self.cursor.take();
        Ok(Selector { ranking, count: count as u64, whole_ranks: !is_any && self.cursor.eat("GROUPS") })
    }

    /// Reads one route: `?p = MODE subject path object`.
    fn route(&mut self, builder: &mut MatchBuilder<'t>) -> SyntaxResult<()> {
        let first = self.cursor.peek();
        let Some(spelling) = route_name(first).filter(|_| self.cursor.peek_second().is("=")) else {
            return Err(self.cursor.expected("a route with its name").with_hint("write ?p = :a :road+ ?b"));
        };
        if builder.names.len() == MAX_ROUTES {
            let message = format!("a MATCH holds at most {MAX_ROUTES} routes");
            return Err(self.cursor.error(SyntaxErrorKind::TooLarge, message, first.span()));
        }
        self.cursor.seek(self.cursor.peek_second().end());
        let mode = MODES.iter().find(|(word, _)| self.cursor.eat(word)).map_or(Mode::Walk, |(_, mode)| *mode);
        let subject = self.terminal(builder)?;
        let start = self.cursor.peek().start;
        self.enclosed = false;
        let path = self.path()?;
        let span = start..self.cursor.position();
        check_path(&path, true, |variable| self.cursor.locate(variable, span.clone()), self.cursor.text)?;
        let ends = [subject, self.terminal(builder)?];

        let mut keys: Vec<_> = ends.iter().filter_map(Terminal::variable).cloned().collect();
        for (name, needed) in
            path.free_variables().into_iter().filter(|(name, _)| ends[0].variable() != Some(name))
        {
            let is_result = self.scope.origin(&name).is_none() && path.fixes(&name);
            keys.extend(is_result.then(|| name.clone()));
            builder.inputs.push(self.path_input(name, needed && !is_result, span.clone()));
        }
        let name = (first.kind == TokenKind::Variable).then(|| Variable::new_unchecked(spelling));
        let names_a_route =
            |key: &Variable| key.as_str() == spelling || builder.names.contains(&key.as_str());
        if builder.names.contains(&spelling) || keys.iter().chain(&builder.keys).any(names_a_route) {
            let message = "a route needs a name that nothing else in its MATCH has";
            return Err(self.cursor.grammar_error(message, first.start..self.cursor.position()));
        }
        for key in keys {
            // An end that an enclosing group binds is listed as an input, so that the planner passes its values in.
            builder.inputs.extend(
                self.scope
                    .origin(&key)
                    .filter(|origin| *origin == VariableOrigin::Earlier)
                    .map(|_| self.input(key.clone(), None)),
            );
            builder.keys.extend(Some(key).filter(|key| !builder.keys.contains(key)));
        }
        builder.inputs.extend(name.clone().map(|name| self.input(name, None)));
        builder.names.push(spelling);
        builder.pattern.routes.push(RoutePattern { name, mode, ends, path });
        Ok(())
    }

    /// [`input`](Self::input) for a variable of the path at `span`.
    pub fn path_input(&self, name: Variable, needed: bool, span: Range<usize>) -> PathVariable {
        let refusal = needed
            .then(|| SyntaxError::unbound(&name, self.cursor.text, self.cursor.locate(Some(&name), span)));
        self.input(name, refusal)
    }

    /// Reads an end of a route.
    fn terminal(&mut self, builder: &mut MatchBuilder<'t>) -> SyntaxResult<Terminal> {
        let token = self.cursor.peek();
        if token.kind == TokenKind::Variable {
            return self.cursor.variable().map(Terminal::Variable);
        }
        if token.kind != TokenKind::BlankLabel && !token.is("[") {
            return self.constant().map(Terminal::Constant);
        }
        self.note_blank_label(token, true)?;
        self.cursor.take();
        if token.is("[") {
            self.cursor.expect("]").map_err(|error| {
                error.with_hint("the end of a route takes no properties; test it, as in :p+[:age > 30] []")
            })?;
        }
        let known = builder.blanks.iter().position(|label| *label == token.text).filter(|_| !token.is("["));
        builder.blanks.push(token.text);
        Ok(Terminal::Blank(known.unwrap_or(builder.blanks.len() - 1)))
    }

    fn constant(&mut self) -> SyntaxResult<oxrdf::Term> {
        let token = self.cursor.peek();
        if token.is_iri() {
            self.cursor.iri().map(Into::into)
        } else if token.starts_literal() {
            self.cursor.literal().map(Into::into)
        } else if self.cursor.eat("<<(") {
            let (subject, predicate, object) =
                (self.cursor.iri()?, self.cursor.predicate()?, self.nested(Self::constant)?);
            self.cursor.expect(")>>").map(|()| oxrdf::Triple::new(subject, predicate, object).into())
        } else {
            Err(self.cursor.expected("a variable, a blank node or a constant"))
        }
    }

    /// What follows `UNNEST`. Gives the variables that it binds.
    pub fn unnest(&mut self, start: usize) -> SyntaxResult<Vec<Variable>> {
        let span = self.cursor.peek().span();
        let with_form = |error: SyntaxError| {
            error
                .with_hint("write UNNEST ?route AS (?position ?from ?predicate ?to), for a row for each step")
        };
        let route = self.cursor.variable().map_err(with_form)?;
        let refusal = self.cursor.error(
            SyntaxErrorKind::UnboundVariable,
            format!("no pattern before this UNNEST mentions {route}"),
            span,
        );
        let input = self
            .input(route.clone(), Some(refusal.with_hint("write it after the MATCH that finds the route")));
        self.cursor.expect("AS").map_err(with_form)?;
        if !self.cursor.peek().is("(") {
            return Err(with_form(self.cursor.expected("`(`")));
        }
        let is_taken = |this: &Self, name: &Variable| *name == route || this.scope.bound_here(name);
        let parts = self.new_variables(6, "position, from, predicate, to, backward and reifier", is_taken)?;
        self.add_construct(start, Construct::Unnest(parts), vec![input])
    }

    /// Reads one to `most` different variables in parentheses. `meanings` lists what they stand for, for the hint.
    pub fn new_variables(
        &mut self,
        most: usize,
        meanings: &str,
        is_taken: impl Fn(&Self, &Variable) -> bool,
    ) -> SyntaxResult<Vec<Variable>> {
        self.cursor.expect("(")?;
        let mut names = Vec::new();
        while names.is_empty() || !self.cursor.eat(")") {
            let (span, hint) = (self.cursor.peek().span(), || {
                format!("write up to {most} variables, with no commas: {meanings}")
            });
            if names.len() == most {
                return Err(self.cursor.expected("`)`").with_hint(hint()));
            }
            let name = self.cursor.variable().map_err(|error| error.with_hint(hint()))?;
            if names.contains(&name) || is_taken(self, &name) {
                return Err(self.cursor.grammar_error(
                    format!("this needs a new variable, and {name} is already in use"),
                    span,
                ));
            }
            names.push(name);
        }
        Ok(names)
    }
}
