//! Folds what stands next to a path into it, so that one search does the work of a join.

use oxrdf::{Term, Variable};
use spargebra::algebra::{Expression, Function, GraphPattern};

use super::algebra::{self, Item};
use super::names::visit;
use super::printable::make_printable;
use super::rollup::closes_a_cycle;
use super::walk::{Member, Node, Walk};
use super::{Context, Planner, Variables, Written};
use crate::path::{PathExpr, PathExprKind, Source, TestExpr, TestExprKind};
use crate::value::Comparison;

const FEW_MEMBERS: usize = 32;

impl Planner<'_, '_> {
    /// A walk with one variable, as a condition on that variable's value.
    pub(super) fn condition(&self, walk: &Walk, context: &Context) -> Option<TestExpr> {
        let Walk { ends, mut rel, .. } = walk.clone().starting_at(walk.only_variable()?);
        if let Node::Constant(term) = &ends[1] {
            // A search finds its starts among the nodes, so it might miss a constant that is none.
            if rel.may_hold_off_graph() {
                let graph = &self.searcher(context).graph;
                (context.graph.is_none() && graph.is_node(graph.backend.intern(term.as_ref())))
                    .then_some(())?;
            }
            rel = rel.filter(TestExpr::is(Source::Constant(term.clone())));
        }
        // The tests at the variable go last. They were folded in because the rest selects better.
        let tests =
            rel.steps().iter().take_while(|step| matches!(step.kind(), PathExprKind::Check(_))).count();
        let (tests, rest) = rel.steps().split_at(tests);
        Some(TestExpr::all(
            [rest, tests].map(|steps| TestExpr::leads(&PathExpr::sequence(steps.iter().cloned()))),
        ))
    }

    /// Makes `target` check at one of its ends what `filter` says of that variable.
    pub(super) fn fold(&self, target: &mut Walk, filter: &Walk, context: &Context) -> Option<()> {
        let end = target
            .ends
            .iter()
            .position(|end| end.variable().is_some() && end.variable() == filter.only_variable())?;
        let check = PathExpr::check(self.condition(filter, context)?);
        target.rel = if end == 0 { check.then(target.rel.clone()) } else { target.rel.then(check) };
        target.written.extend(filter.written.iter().cloned());
        target.triple = None;
        Some(())
    }

    /// Where repeats make no difference, a variable that nothing else reads becomes a place on a longer path.
    pub(super) fn hide_variables(&mut self, members: &mut Vec<Member>, context: &Context) {
        let mut pinned = &context.needed | &context.possible;
        let is_simple = |member: &Member| matches!(member, Member::Walk(walk) if walk.is_simple());
        pinned.extend(
            members.iter().filter(|member| !is_simple(member)).flat_map(|member| self.mentioned_by(member)),
        );
        // Each success removes a variable, and may put another next to a path.
        let (mut tried, mut has_progressed) = (pinned.clone(), false);
        loop {
            let paths = members
                .iter()
                .filter_map(|member| if let Member::Walk(walk) = member { Some(walk) } else { None });
            let walks: Vec<_> = paths.filter(|walk| !walk.only_checks).collect();
            // A triple alone is as quick as it gets.
            let is_joined = |walk: &&&Walk| walk.triple.is_none() || walks.len() > 1;
            let next = walks
                .iter()
                .filter(is_joined)
                .flat_map(|walk| walk.bound())
                .find(|variable| !tried.contains(variable))
                .cloned();
            let is_hidden =
                next.as_ref().is_some_and(|variable| self.hide(variable, members, context).is_some());
            has_progressed |= is_hidden;
            self.has_rolled_up |= is_hidden;
            // In a large group, starting again after each success would take cubic time.
            if has_progressed && (next.is_none() || members.len() <= FEW_MEMBERS) {
                (tried, has_progressed) = (pinned.clone(), false);
            } else if let Some(variable) = next {
                tried.insert(variable);
            } else {
                return;
            }
        }
    }

    fn hide(&self, variable: &Variable, members: &mut Vec<Member>, context: &Context) -> Option<()> {
        let touches = |member: &Member| matches!(member, Member::Walk(walk) if walk.bound().any(|other| other == variable));
        let walks = members.iter().filter(|member| touches(member)).filter_map(|member| match member {
            Member::Walk(walk) => Some(walk.clone().starting_at(variable)),
            _ => None,
        });
        let (mut through, mut conditions): (Vec<_>, Vec<_>) =
            walks.partition(|walk| walk.only_variable().is_none());
        let searcher = self.searcher(context);
        let is_anchor = |walk: &Walk| {
            (matches!(walk.ends[1], Node::Constant(_)) || searcher.is_anchored(&walk.rel.inverse()))
                && self.is_selective(walk, &through, context)
        };
        // In the middle of a path, a condition that selects few nodes could no longer be the start.
        let buries_anchor = through.len() == 2 && conditions.iter().any(is_anchor);
        if through.len() > 2
            || buries_anchor
            || closes_a_cycle(variable, &through, members)
            || through.iter().any(|walk| walk.ends[0] == walk.ends[1])
        {
            return None;
        }
        let sizes = self.sizes(&conditions.iter().collect::<Vec<_>>(), context);
        let mut ranked: Vec<_> = sizes.into_iter().zip(conditions).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        conditions = ranked.into_iter().map(|(_, walk)| walk).collect();
        while through.len() < 2 && conditions.last().is_some_and(|walk| !walk.only_checks) {
            through.extend(conditions.pop());
        }
        let middle =
            conditions.iter().rev().map(|walk| self.condition(walk, context)).collect::<Option<Vec<_>>>()?;
        let written = through.iter().chain(&conditions).flat_map(|walk| walk.written.clone()).collect();
        let (first, second) = (through.first()?, through.get(1));
        let rel = first
            .rel
            .inverse()
            .filter(TestExpr::all(middle))
            .then(second.map_or_else(PathExpr::stay, |walk| walk.rel.clone()));
        let merged = Walk::new(
            [first.ends[1].clone(), second.map_or(Node::Unread, |walk| walk.ends[1].clone())],
            rel,
            written,
        );
        let place = members.iter().position(touches)?;
        members.retain(|member| !touches(member));
        members.insert(place, Member::Walk(merged));
        Some(())
    }

    /// A filter on the `bound` variables as a member of the join, if it is one that a search can apply.
    pub(super) fn filter_as_walk(
        &mut self,
        filter: &Expression,
        [bound, in_scope]: [&Variables; 2],
        members: &[Member],
        context: &Context,
    ) -> Option<Walk> {
        let (negated, inner) =
            if let Expression::Not(inner) = filter { (true, &**inner) } else { (false, filter) };
        let mut walk = match inner {
            Expression::Exists(pattern) => self.exists_as_walk(pattern, in_scope, context)?,
            _ => {
                let as_test = || self.as_test(filter, members, context);
                let (variable, cond) = comparison(inner, negated).or_else(as_test)?;
                let written =
                    self.explains.then(|| Written::Other(format!("FILTER{filter}"))).into_iter().collect();
                let walk = Walk::new(
                    [Node::Variable(variable.clone()), Node::Unread],
                    PathExpr::check(cond),
                    written,
                );
                // A constant that the variable must be is as good a start as any.
                let only_checks = !self.searcher(context).is_anchored(&walk.rel);
                return bound.contains(variable).then_some(Walk { only_checks, ..walk });
            }
        };
        if negated {
            let variable = Node::Variable(walk.only_variable()?.clone());
            let rel = PathExpr::check(self.condition(&walk, context)?.negated());
            for written in &mut walk.written {
                if let Written::Path { negated, .. } = written {
                    *negated = true;
                }
            }
            walk = Walk { only_checks: true, ..Walk::new([variable, Node::Unread], rel, walk.written) };
        }
        let only_filters = walk.bound().all(|variable| bound.contains(variable));
        only_filters.then_some(walk)
    }

    /// Any filter on one end of a lone closure with free ends, as a test. It is then asked of each node, not each pair.
    fn as_test<'e>(
        &self,
        filter: &'e Expression,
        members: &[Member],
        context: &Context,
    ) -> Option<(&'e Variable, TestExpr)> {
        let mut walks =
            members.iter().filter(|member| !matches!(member, Member::Walk(walk) if walk.only_checks));
        let (Some(Member::Walk(walk)), None) = (walks.next(), walks.next()) else { return None };
        let is_free = |end: &Node| end.variable().is_some_and(|name| !context.possible.contains(name));
        let lists_pairs =
            walk.ends.iter().all(is_free) && walk.is_simple() && walk.rel.fixed_length().is_none();
        let variable = lists_pairs.then(|| only_variable_of(filter)).flatten()?;
        let mut test = GraphPattern::Filter { expr: filter.clone(), inner: Box::default() };
        visit(&mut test, false, &mut |name| *name = Variable::new_unchecked("this"));
        make_printable(&mut test);
        let text = algebra::filter_of(test).to_string();
        crate::syntax::stack_needed(&text).ok()?;
        Some((variable, TestExpr::new(TestExprKind::Filter(text, Vec::new()))))
    }

    /// A walk is a set, so joining with one whose variables are all bound already is the same as `EXISTS`.
    fn exists_as_walk(
        &mut self,
        pattern: &GraphPattern,
        in_scope: &Variables,
        context: &Context,
    ) -> Option<Walk> {
        let mut inner = context.clone();
        inner.possible.extend(in_scope.iter().cloned());
        let inner = inner.for_exists();
        let mut members = self.members(pattern.clone(), &inner);
        self.hide_variables(&mut members, &inner);
        match <[Member; 1]>::try_from(members) {
            Ok([Member::Walk(mut walk)]) if walk.is_simple() => {
                let own = &self.mentioned(Item::Pattern(pattern)) - &inner.needed;
                if walk.ends[0] != walk.ends[1] {
                    for end in walk
                        .ends
                        .iter_mut()
                        .filter(|end| end.variable().is_some_and(|name| own.contains(name)))
                    {
                        (*end, walk.triple) = (Node::Unread, None);
                    }
                }
                Some(walk)
            }
            _ => None,
        }
    }
}

/// The one variable on whose value alone an expression depends.
fn only_variable_of(expression: &Expression) -> Option<&Variable> {
    let mut only = None;
    for item in algebra::descendants(Item::Expression(expression), false) {
        match item {
            Item::Pattern(_)
            | Item::Expression(Expression::FunctionCall(Function::Iri | Function::Now, _)) => return None,
            Item::Expression(Expression::Variable(name) | Expression::Bound(name))
                if *only.get_or_insert(name) != name =>
            {
                return None;
            }
            Item::Expression(_) => (),
        }
    }
    only.filter(|_| algebra::is_repeatable(expression))
}

/// A comparison of a variable with constants, as a condition.
fn comparison(expression: &Expression, negated: bool) -> Option<(&Variable, TestExpr)> {
    let constant = |expression: &Expression| match expression {
        Expression::NamedNode(iri) => Some(Source::Constant(Term::from(iri.clone()))),
        Expression::Literal(literal) => Some(Source::Constant(Term::from(literal.clone()))),
        _ => None,
    };
    let equality = if negated { Comparison::NotEqual } else { Comparison::Equal };
    let (left, operator, right) = match expression {
        Expression::In(left, list) => {
            let Expression::Variable(variable) = &**left else { return None };
            let parts = list
                .iter()
                .map(|item| Some(TestExpr::value(equality, constant(item)?)))
                .collect::<Option<Vec<_>>>()?;
            return Some((variable, if negated { TestExpr::all(parts) } else { TestExpr::any(parts) }));
        }
        Expression::Equal(left, right) => (left, equality, right),
        _ if negated => return None,
        Expression::Less(left, right) => (left, Comparison::Less, right),
        Expression::LessOrEqual(left, right) => (left, Comparison::LessOrEqual, right),
        Expression::Greater(left, right) => (left, Comparison::Greater, right),
        Expression::GreaterOrEqual(left, right) => (left, Comparison::GreaterOrEqual, right),
        _ => return None,
    };
    match (&**left, &**right) {
        (Expression::Variable(variable), other) => {
            Some((variable, TestExpr::value(operator, constant(other)?)))
        }
        (other, Expression::Variable(variable)) => {
            Some((variable, TestExpr::value(operator.flipped(), constant(other)?)))
        }
        _ => None,
    }
}
