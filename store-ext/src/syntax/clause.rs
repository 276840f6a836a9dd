//! The grammar of the clauses of a `MATCH`: `BIND`, `MINIMIZE`, `MAXIMIZE`, `HAVING` and `SYNC`.
//!
//! Their expressions must be linear in the measures, which are `LENGTH(…)` and `SUM(…)`. So each rule also returns
//! the measures that it has read, and a product of two is refused. `MAX(…)` and `MIN(…)` must stand alone.

use oxrdf::Variable;

use super::cursor::SyntaxResult;
use super::error::SyntaxErrorKind;
use super::lexer::TokenKind;
use super::scan::Scanner;
use super::selection::{MatchBuilder, route_name};
use super::test::operator;
use super::{check_path, parse_filter};
use crate::path::{
    Aggregate, Aim, Condition, Cursors, Formula, GroupPattern, Linear, Measure, PathExpr, Sync,
};
use crate::value::Comparison;

/// A linear expression, and the numbers of the measures in it.
type LinearWithMeasures = (Linear, Vec<usize>);

impl<'t> Scanner<'t> {
    pub fn clause(&mut self, builder: &mut MatchBuilder<'t>) -> SyntaxResult<()> {
        let keyword = self.cursor.take();
        if keyword.is("SYNC") {
            let (cursors, mut patterns) = (self.cursors(builder)?, Vec::new());
            self.cursor.expect("{")?;
            let letters = self.letters(builder, &cursors, &mut patterns)?;
            builder.pattern.syncs.push(Sync { cursors, letters, patterns });
            return self.cursor.expect("}");
        }
        self.cursor.expect("(")?;
        if keyword.is("HAVING") {
            self.condition(builder)?;
            while self.cursor.eat("&&") {
                self.condition(builder)?;
            }
        } else {
            let aims = [("MINIMIZE", Aim::Minimize), ("MAXIMIZE", Aim::Maximize)];
            self.formula(builder, aims.iter().find(|(word, _)| keyword.is(word)).map(|(_, aim)| *aim))?;
        }
        self.cursor.expect(")")
    }

    /// One comparison of a `HAVING`.
    fn condition(&mut self, builder: &mut MatchBuilder<'t>) -> SyntaxResult<()> {
        let start = self.cursor.peek().start;
        let left = self.linear(builder)?;
        let Some(operator) =
            operator(self.cursor.peek_operator()).filter(|operator| *operator != Comparison::NotEqual)
        else {
            let error = self.cursor.expected("`=`, `<`, `<=`, `>` or `>=`");
            return Err(error.with_hint(
                "HAVING joins linear comparisons with &&; a FILTER after the MATCH takes any other",
            ));
        };
        self.cursor.take();
        let right = self.linear(builder)?;
        for (own, operator, other) in [(&left, operator, &right), (&right, operator.flipped(), &left)] {
            let bounded = match operator {
                _ if !other.1.is_empty() => None,
                Comparison::Less | Comparison::LessOrEqual => Some(Aggregate::Max),
                Comparison::Greater | Comparison::GreaterOrEqual => Some(Aggregate::Min),
                Comparison::Equal | Comparison::NotEqual => None,
            };
            self.check_extremes(builder, own, bounded.as_slice(), start)?;
        }
        builder.pattern.conditions.push(Condition {
            left: left.0,
            operator,
            right: right.0,
            text: self.cursor.one_line(start),
        });
        Ok(())
    }

    /// Fails if an expression holds a `MAX` or a `MIN`, unless that is all of it, and is `allowed` here.
    fn check_extremes(
        &self,
        builder: &MatchBuilder<'t>,
        (linear, measures): &LinearWithMeasures,
        allowed: &[Aggregate],
        start: usize,
    ) -> SyntaxResult<()> {
        let mut aggregates = measures.iter().map(|measure| builder.pattern.measures[*measure].aggregate());
        let Some(extreme) = aggregates.find(|aggregate| *aggregate != Aggregate::Sum) else { return Ok(()) };
        if allowed.contains(&extreme) && builder.pattern.lone_extreme(linear).is_some() {
            return Ok(());
        }
        let (name, (aim, sign)) = (
            extreme.keyword(),
            if extreme == Aggregate::Max { ("MINIMIZE", "<=") } else { ("MAXIMIZE", ">=") },
        );
        let error = self
            .cursor
            .grammar_error(format!("{name} cannot be used like this"), start..self.cursor.position());
        Err(error.with_hint(format!(
            "it stands alone: BIND({name}(…) AS ?v), {aim}({name}(…)) or HAVING({name}(…) {sign} 10); \
             after the MATCH, ?v is like any other value"
        )))
    }

    /// The inside of a `MINIMIZE` or a `MAXIMIZE`, or with no `aim`, of a `BIND`.
    fn formula(&mut self, builder: &mut MatchBuilder<'t>, aim: Option<Aim>) -> SyntaxResult<()> {
        let start = self.cursor.peek().start;
        let linear = self.linear(builder)?;
        let allowed: &[_] = match aim {
            None => &[Aggregate::Max, Aggregate::Min],
            Some(Aim::Minimize) => &[Aggregate::Max],
            Some(Aim::Maximize) => &[Aggregate::Min],
        };
        self.check_extremes(builder, &linear, allowed, start)?;
        let (value, measures) = linear;
        let mut routes = measures.iter().flat_map(|measure| builder.pattern.measures[*measure].routes());
        if let Some(blank) = routes.find(|route| builder.pattern.routes[*route].name.is_none()) {
            let message =
                format!("{} only has to exist, so only HAVING and SYNC can read it", builder.names[blank]);
            return Err(self
                .cursor
                .grammar_error(message, start..self.cursor.position())
                .with_hint("name the route with a variable"));
        }
        let mut name = None;
        if aim.is_none() || self.cursor.peek().is("AS") {
            self.cursor.expect("AS")?;
            let span = self.cursor.peek().span();
            let variable = name.insert(self.cursor.variable()?);
            if builder.binds(variable) {
                return Err(self.cursor.grammar_error(
                    format!("this needs a new variable, and {variable} is already in use"),
                    span,
                ));
            }
        }
        builder.pattern.formulas.push(Formula { value, name, aim });
        builder.measured.push(measures);
        Ok(())
    }

    fn linear(&mut self, builder: &mut MatchBuilder<'t>) -> SyntaxResult<LinearWithMeasures> {
        let (mut terms, mut measures, mut subtracts) = (Vec::new(), Vec::new(), false);
        loop {
            let (term, more) = self.product(builder)?;
            terms.push(if subtracts { Linear::Negated(term.into()) } else { term });
            measures.extend(more);
            let next = self.cursor.peek();
            subtracts = self.cursor.eat("-");
            // In `x -1` the sign is part of the number, which is then added.
            let is_signed = next.kind == TokenKind::Number && next.text.starts_with(['+', '-']);
            if !subtracts && !is_signed && !self.cursor.eat("+") {
                measures.sort_unstable();
                measures.dedup();
                return Ok((Linear::Sum(terms), measures));
            }
        }
    }

    fn product(&mut self, builder: &mut MatchBuilder<'t>) -> SyntaxResult<LinearWithMeasures> {
        let (start, mut factors, mut measures) = (self.cursor.peek().start, Vec::new(), Vec::new());
        while factors.is_empty() || self.cursor.eat("*") {
            let (factor, more) = self.nested(|this| this.factor(builder))?;
            if !more.is_empty() && !measures.is_empty() {
                let error = self.cursor.grammar_error(
                    "this multiplies two measures, which is not linear",
                    start..self.cursor.position(),
                );
                return Err(error.with_hint("BIND each of them, and multiply after the MATCH"));
            }
            factors.push(factor);
            measures.extend(more);
        }
        if self.cursor.peek().is("/") {
            return Err(self
                .cursor
                .expected("`+`, `-` or `*`")
                .with_hint("there is no division here; multiply the other side"));
        }
        Ok((Linear::Product(factors), measures))
    }

    fn factor(&mut self, builder: &mut MatchBuilder<'t>) -> SyntaxResult<LinearWithMeasures> {
        let token = self.cursor.peek();
        if token.kind == TokenKind::Number {
            return Ok((Linear::Number(self.cursor.literal()?), Vec::new()));
        }
        if self.cursor.eat("-") {
            return self
                .nested(|this| this.factor(builder))
                .map(|(inner, measures)| (Linear::Negated(inner.into()), measures));
        }
        if self.cursor.eat("(") {
            return self.linear(builder).and_then(|inner| self.cursor.expect(")").map(|()| inner));
        }
        if token.is_any(&["LENGTH", "SUM", "MAX", "MIN"]) {
            let (measure, spelling) = (self.measure(builder)?, self.cursor.one_line(token.start));
            let number =
                builder.pattern.spellings.iter().position(|known| *known == spelling).unwrap_or_else(|| {
                    builder.pattern.spellings.push(spelling);
                    builder.pattern.measures.push(measure);
                    builder.pattern.measures.len() - 1
                });
            return Ok((Linear::Measure(number), vec![number]));
        }
        let name = self
            .cursor
            .variable()
            .map_err(|_| self.cursor.expected("a number, a variable, LENGTH(…), SUM(…), MAX(…) or MIN(…)"))?;
        if let Some(number) =
            builder.pattern.formulas.iter().position(|formula| formula.name.as_ref() == Some(&name))
        {
            return Ok((Linear::Formula(number), builder.measured[number].clone()));
        }
        let refusal = self.cursor.error(
            SyntaxErrorKind::UnboundVariable,
            format!("nothing gives {name} a value in this clause"),
            token.span(),
        );
        let refusal = refusal.with_hint(
            "bind it in an earlier clause, by a pattern before the MATCH, or as the caller (--var)",
        );
        builder.inputs.push(self.input(name.clone(), Some(refusal)));
        Ok((Linear::Parameter(name), Vec::new()))
    }

    fn measure(&mut self, builder: &mut MatchBuilder<'t>) -> SyntaxResult<Measure> {
        let keyword = self.cursor.take();
        let aggregate = Aggregate::ALL.into_iter().find(|aggregate| keyword.is(aggregate.keyword()));
        self.cursor.expect("(")?;
        let Some(aggregate) = aggregate else {
            let route = self.route_number(builder)?;
            return self.cursor.expect(")").map(|()| Measure::Length(route));
        };
        let measure = if aggregate == Aggregate::Sum && self.cursor.peek_second().is("FOR") {
            let read = self.cursor.variable()?;
            self.cursor.take();
            let cursors = self.cursors(builder)?;
            let pattern = self.step_pattern(builder, &cursors, Some(&read))?;
            Measure::OnPositions(read, cursors, pattern)
        } else {
            let route = self.route_number(builder)?;
            self.cursor.expect(",").map_err(|error| {
                let name = aggregate.keyword();
                error.with_hint(format!(
                    "write {name}(?p, :weight) over nodes, or {name}(?p, {{| :weight |}}) over edges"
                ))
            })?;
            let (on_edges, start) = (self.cursor.eat("{|"), self.cursor.peek().start);
            let key = self.enclosed(Self::path)?;
            let span = start..self.cursor.position();
            check_path(&key, false, |variable| self.cursor.locate(variable, span.clone()), self.cursor.text)?;
            builder.inputs.extend(
                key.free_variables()
                    .into_iter()
                    .map(|(name, needed)| self.path_input(name, needed, span.clone())),
            );
            if on_edges {
                self.cursor.expect("|}").map(|()| Measure::OnEdges(route, key, aggregate))?
            } else {
                Measure::OnNodes(route, key, aggregate)
            }
        };
        self.cursor.expect(")").map(|()| measure)
    }

    fn route_number(&mut self, builder: &MatchBuilder<'t>) -> SyntaxResult<usize> {
        let number = builder.names.iter().position(|name| route_name(self.cursor.peek()) == Some(name));
        let number = number.ok_or_else(|| self.cursor.expected("the name of a route of this MATCH"))?;
        self.cursor.take();
        Ok(number)
    }

    /// Reads `?p AS (…), ?q AS (…)`: the routes to step through, each with its variables for one position.
    fn cursors(&mut self, builder: &MatchBuilder<'t>) -> SyntaxResult<Cursors> {
        let mut cursors = Cursors::new();
        while cursors.is_empty() || self.cursor.eat(",") {
            let route = self.route_number(builder)?;
            self.cursor.expect("AS")?;
            let is_taken = |_: &Self, name: &Variable| cursors.iter().any(|(_, names)| names.contains(name));
            let names =
                self.new_variables(5, "node, predicate, next node, backward and reifier", is_taken)?;
            cursors.push((route, names));
        }
        Ok(cursors)
    }

    /// Reads the group of a `STEP` or of a `SUM(?v FOR …)`, and keeps it as text. It sees the variables of the
    /// cursors, and the parameters.
    fn step_pattern(
        &mut self,
        builder: &mut MatchBuilder<'t>,
        cursors: &Cursors,
        read: Option<&Variable>,
    ) -> SyntaxResult<GroupPattern> {
        let start = self.cursor.peek().start;
        self.speculatively(|this| this.group(false))?;
        let span = start..self.cursor.position();
        let (text, mut variables) = self.self_contained(span.clone());
        variables.extend(read.cloned());
        variables.sort();
        variables.dedup();
        let is_cursor = |name: &&Variable| cursors.iter().any(|(_, names)| names.contains(name));
        let inputs: Vec<_> = variables
            .iter()
            .filter(|name| !is_cursor(name))
            .map(|name| self.input(name.clone(), None))
            .collect();
        builder.inputs.extend(inputs);
        const OPENING: &str = "EXISTS";
        parse_filter(
            &format!("{OPENING}{}", &self.cursor.text[span.clone()]),
            &self.cursor.prologue,
            &variables,
        )
        .map_err(|error| self.relocated(error, OPENING.len(), span))?;
        Ok(GroupPattern { text, variables })
    }

    /// The regular expression of a `SYNC`. Each `STEP` is a letter, numbered by its position in `patterns`.
    fn letters(
        &mut self,
        builder: &mut MatchBuilder<'t>,
        cursors: &Cursors,
        patterns: &mut Vec<GroupPattern>,
    ) -> SyntaxResult<PathExpr> {
        let mut branches = Vec::new();
        while branches.is_empty() || self.cursor.eat("|") {
            let mut parts = Vec::new();
            while parts.is_empty() || self.cursor.eat("/") {
                parts.push(self.nested(|this| this.repeated_letters(builder, cursors, patterns))?);
            }
            branches.push(PathExpr::sequence(parts));
        }
        Ok(PathExpr::alternative(branches))
    }

    fn repeated_letters(
        &mut self,
        builder: &mut MatchBuilder<'t>,
        cursors: &Cursors,
        patterns: &mut Vec<GroupPattern>,
    ) -> SyntaxResult<PathExpr> {
        let mut letters = if self.cursor.eat("(") {
            self.letters(builder, cursors, patterns)
                .and_then(|inner| self.cursor.expect(")").map(|()| inner))?
        } else {
            self.cursor.expect("STEP")?;
            patterns.push(self.step_pattern(builder, cursors, None)?);
            PathExpr::letter(patterns.len() - 1)
        };
        loop {
            let (low, high) = match () {
                () if self.cursor.peek().is("{") => self.bounds()?,
                () if self.cursor.eat("*") => (0, None),
                () if self.cursor.eat("+") => (1, None),
                () if self.cursor.eat("?") => (0, Some(1)),
                () => return Ok(letters),
            };
            letters = letters.repeat(low, high);
        }
    }
}
