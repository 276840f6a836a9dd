//! The walk down the algebra, which tells each join what is known where it stands.

use std::mem::take;

use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, GraphPattern};
use spargebra::term::NamedNodePattern;

use super::algebra::{self, HIDDEN, Item, certain, in_scope, is_repeatable, lateral, sorted, unit};
use super::count::Counts;
use super::names::rename;
use super::{Context, Planner, Variables, Written};
use crate::reach::Optimization;

impl Planner<'_, '_> {
    /// The modifiers of the whole query. Under them the caller's values are bound, whether projected or not.
    pub(super) fn outermost(
        &mut self,
        mut pattern: GraphPattern,
        mut context: Context,
        read: Option<&Variables>,
    ) -> GraphPattern {
        if let GraphPattern::Project { inner, variables } = &mut pattern {
            context.substituted = self.substitutions.keys().cloned().collect();
            if let Some(read) = read {
                variables
                    .retain(|variable| read.contains(variable) && !context.substituted.contains(variable));
                variables.extend(read & &context.substituted);
            }
            context.needed = variables.iter().cloned().collect();
            (context.certain, context.possible) = (context.substituted.clone(), context.substituted.clone());
            context.lateral = !context.substituted.is_empty();
            let bindings = self
                .substitutions
                .iter()
                .fold(None, |bound, (name, term)| Some(self.bind(bound, name, term)));
            **inner = lateral(bindings, self.rewrite(take(inner), &context));
        } else {
            note_modifier(&pattern, &mut context);
            for inner in algebra::inside_mut(&mut pattern).0 {
                *inner = self.outermost(take(inner), context.clone(), read);
            }
        }
        pattern
    }

    pub(super) fn rewrite(&mut self, mut pattern: GraphPattern, context: &Context) -> GraphPattern {
        use GraphPattern::*;
        if !matches!(pattern, Union { .. })
            && !context.lateral
            && !self.has_path(&pattern)
            && !self.may_roll_up(&pattern, context)
        {
            self.explain_stock(&pattern, context);
            return pattern;
        }
        let mut inner_context = context.clone();
        match pattern {
            Bgp { .. } | Path { .. } | Join { .. } | Filter { .. } => {
                return self.join(pattern, context, None).0;
            }
            LeftJoin { left, right, expression } => return self.optional(*left, *right, expression, context),
            Minus { left, right } => return self.minus(*left, *right, context),
            Group { .. } => return self.group(pattern, context),
            Lateral { left, right } => {
                let mut right_context = self.after(&left, context);
                right_context.needed.extend(right_context.possible.clone());
                inner_context.needed.extend(self.mentioned(Item::Pattern(&right)));
                inner_context.ignores_repeats = false;
                let left = self.rewrite(*left, &inner_context);
                return lateral(Some(left), self.rewrite(*right, &right_context));
            }
            Union { left, right } => {
                let [left, right] = [left, right].map(|branch| {
                    let heading =
                        if matches!(*branch, Union { .. }) { None } else { Some("one branch of a union:") };
                    let inner =
                        heading.map_or_else(|| context.clone(), |heading| self.section(context, heading));
                    Box::new(self.rewrite(*branch, &inner))
                });
                return Union { left, right };
            }
            Values { ref bindings, .. } => {
                self.explain(context, "VALUES", Vec::new(), Some(bindings.len() as f64))
            }
            Service { ref name, .. } => self.explain(context, format!("SERVICE {name}"), Vec::new(), None),
            Graph { name: NamedNodePattern::Variable(name), inner } if self.needs_each_graph(&inner) => {
                return self.in_each_graph(name, *inner, context);
            }
            Graph { ref name, .. } => {
                inner_context = self.section(context, &format!("GRAPH {name}:"));
                inner_context.needed.extend(algebra::variable_in(name).cloned());
                (inner_context.graph, inner_context.is_in_each_graph) = (Some(name.clone()), false);
            }
            Project { ref variables, .. } => {
                inner_context = self.section(context, "sub-select:");
                inner_context.needed = variables.iter().cloned().collect();
                for outer in
                    [&mut inner_context.certain, &mut inner_context.possible, &mut inner_context.substituted]
                {
                    outer.retain(|variable| variables.contains(variable));
                }
                inner_context.needed.extend(context.graph.as_ref().and_then(algebra::variable_in).cloned());
                inner_context.lateral &= !inner_context.possible.is_empty();
                inner_context.carried.clear();
            }
            _ => note_modifier(&pattern, &mut inner_context),
        }
        self.rewrite_inside(&mut pattern, inner_context);
        // oxigraph's optimiser takes a variable that is bound outside a sub-select for bound inside it too.
        if let (Project { inner, variables }, false) = (&mut pattern, context.possible.is_empty()) {
            rename(inner, |variable| !variables.contains(variable));
        }
        pattern
    }

    /// Rewrites the one pattern inside `pattern`, and the expressions that read its rows.
    fn rewrite_inside(&mut self, pattern: &mut GraphPattern, mut context: Context) {
        let (mut inner, expressions) = algebra::inside_mut(pattern);
        let Some(inner) = inner.pop() else { return };
        let reading = (!expressions.is_empty()).then(|| self.after(inner, &context));
        expressions.iter().for_each(|expression| self.note_expression(expression, &mut context));
        *inner = self.rewrite(take(inner), &context);
        if let Some(reading) = reading {
            expressions.into_iter().for_each(|expression| self.rewrite_expression(expression, &reading));
        }
    }

    /// Notes what an expression asks of the rows that it reads.
    pub(super) fn note_expression(&self, expression: &Expression, context: &mut Context) {
        context.needed.extend(self.mentioned(Item::Expression(expression)));
        context.ignores_repeats &= is_repeatable(expression);
    }

    /// The context of something that gets the rows of `pattern`.
    pub(super) fn after(&self, pattern: &GraphPattern, context: &Context) -> Context {
        let mut after = context.clone();
        after.certain.extend(certain(pattern));
        after.possible.extend(in_scope(pattern));
        after
    }

    fn explain_stock(&mut self, pattern: &GraphPattern, context: &Context) {
        if self.explains && *pattern != GraphPattern::default() {
            self.explain(
                context,
                "leave to oxigraph's planner",
                vec![Written::Other(pattern.to_string())],
                None,
            );
        }
    }

    pub(super) fn section(&mut self, context: &Context, heading: &str) -> Context {
        self.explain(context, heading, Vec::new(), None);
        Context { depth: context.depth + 1, ..context.clone() }
    }

    pub(super) fn rewrite_expression(&mut self, expression: &mut Expression, context: &Context) {
        let mut pending = vec![expression];
        while let Some(expression) = pending.pop() {
            if let Expression::Exists(pattern) = expression {
                let inner = self.section(context, "EXISTS, for each row:");
                **pattern = self.rewrite(take(pattern), &inner.for_exists());
            } else {
                pending.extend(algebra::operands_mut(expression));
            }
        }
    }

    fn optional(
        &mut self,
        left: GraphPattern,
        right: GraphPattern,
        mut expression: Option<Expression>,
        context: &Context,
    ) -> GraphPattern {
        let before = [certain(&left), in_scope(&left)];
        let reading = self.after(&right, &self.after(&left, context));
        let mut outer = context.clone();
        expression.iter().for_each(|expression| self.note_expression(expression, &mut outer));
        let mut left_context = outer.clone();
        left_context.needed.extend(self.mentioned(Item::Pattern(&right)));
        left_context.ignores_repeats &= self.is_repeatable(&right);
        let left = self.rewrite(left, &left_context);

        let for_each_row = self.has_path(&right) && self.wants_rows(&right, before.each_ref());
        let mut inner =
            self.section(&outer, if for_each_row { "OPTIONAL, for each row:" } else { "OPTIONAL:" });
        inner.needed.extend(before[1].iter().cloned());
        let right = if for_each_row {
            self.receiving(right, &inner, before.each_ref())
        } else {
            self.rewrite(right, &inner)
        };
        expression.iter_mut().for_each(|expression| self.rewrite_expression(expression, &reading));
        if for_each_row {
            lateral(
                Some(left),
                GraphPattern::LeftJoin { left: unit().into(), right: right.into(), expression },
            )
        } else {
            GraphPattern::LeftJoin { left: left.into(), right: right.into(), expression }
        }
    }

    /// Whether a pattern must, or had better, be evaluated for each of the rows before it.
    pub(super) fn wants_rows(
        &self,
        pattern: &GraphPattern,
        [certain_before, possible_before]: [&Variables; 2],
    ) -> bool {
        !self.parameters(pattern).is_disjoint(possible_before)
            || !certain(pattern).is_disjoint(certain_before)
                && !matches!(pattern, GraphPattern::Values { .. })
                && self.sensitive(pattern).is_disjoint(possible_before)
    }

    pub(super) fn is_repeatable(&self, pattern: &GraphPattern) -> bool {
        algebra::descendants(Item::Pattern(pattern), false).all(|item| match item {
            Item::Pattern(pattern) => algebra::inside(pattern).1.into_iter().all(is_repeatable),
            Item::Expression(_) => true,
        })
    }

    fn minus(&mut self, left: GraphPattern, right: GraphPattern, context: &Context) -> GraphPattern {
        let (left_scope, right_scope) = (in_scope(&left), in_scope(&right));
        let shared = &left_scope & &self.mentioned(Item::Pattern(&right));
        // Where both sides always bind what they share, MINUS is NOT EXISTS, which searches only for the rows there are.
        if self.settings.uses(Optimization::JoinOrder)
            && self.has_path(&right)
            && !shared.is_empty()
            && shared.is_subset(&(&certain(&left) & &certain(&right)))
            && self.sensitive(&right).is_disjoint(&shared)
            && context.carried.is_empty()
            && !algebra::descendants(Item::Pattern(&right), true)
                .any(|item| matches!(item, Item::Pattern(GraphPattern::Minus { .. })))
        {
            let expr = Expression::Not(Expression::Exists(right.into()).into());
            return self.rewrite(GraphPattern::Filter { expr, inner: left.into() }, context);
        }
        let mut left_context = context.clone();
        left_context.needed.extend(right_scope.iter().cloned());
        let left = self.rewrite(left, &left_context);
        let mut inner = self.section(context, "MINUS:");
        (inner.needed, inner.ignores_repeats, inner.limited) = (&left_scope | &context.possible, true, false);
        inner.carried.clear();
        let mut right = self.rewrite(right, &inner);
        if context.lateral {
            // The row that was sent in is on both sides, and would make them share variables. Grouping drops it.
            let graph = context.graph.as_ref().and_then(algebra::variable_in).cloned();
            let mut variables = sorted((&right_scope & &left_scope).into_iter().chain(graph.clone()));
            variables.retain(|variable| !context.is_in_each_graph || Some(variable) != graph.as_ref());
            right = GraphPattern::Group { inner: right.into(), variables, aggregates: Vec::new() };
        }
        GraphPattern::Minus { left: left.into(), right: right.into() }
    }

    fn group(&mut self, mut pattern: GraphPattern, context: &Context) -> GraphPattern {
        let GraphPattern::Group { inner, variables, aggregates } = &mut pattern else { return pattern };
        self.weigh(inner, aggregates);
        let mut inner_context = context.clone();
        (inner_context.needed, inner_context.limited) = (variables.iter().cloned().collect(), false);
        inner_context.needed.extend(context.possible.iter().cloned());
        inner_context.needed.extend(context.graph.as_ref().and_then(algebra::variable_in).cloned());
        inner_context.ignores_repeats = aggregates.iter().all(|(_, aggregate)| match aggregate {
            AggregateExpression::FunctionCall {
                name: AggregateFunction::Min | AggregateFunction::Max | AggregateFunction::Sample,
                ..
            } => true,
            AggregateExpression::FunctionCall { distinct, .. }
            | AggregateExpression::CountSolutions { distinct } => *distinct,
        });
        // COUNT(DISTINCT *) must not see the variables that only the plan has.
        if aggregates
            .iter()
            .any(|(_, aggregate)| *aggregate == AggregateExpression::CountSolutions { distinct: true })
        {
            let visible =
                in_scope(inner).into_iter().filter(|variable| !variable.as_str().starts_with(HIDDEN));
            let variables = sorted(visible.chain(inner_context.needed.iter().cloned()));
            **inner = GraphPattern::Project { inner: take(inner), variables };
        }
        let Some(counts) = Counts::of(variables, aggregates).filter(|_| context.graph.is_none()) else {
            self.rewrite_inside(&mut pattern, inner_context);
            return pattern;
        };
        inner_context.needed.extend(counts.counted().cloned());
        let (rows, counted) = self.join(take(inner), &inner_context, Some(&counts));
        if counted {
            return rows;
        }
        **inner = rows;
        pattern
    }
}

fn note_modifier(pattern: &GraphPattern, context: &mut Context) {
    match pattern {
        GraphPattern::Distinct { .. } | GraphPattern::Reduced { .. } => context.ignores_repeats = true,
        GraphPattern::Slice { length, .. } => {
            (context.ignores_repeats, context.limited) = (false, length.is_some())
        }
        GraphPattern::OrderBy { .. } => context.limited = false,
        _ => (),
    }
}

impl Context {
    pub(super) fn for_exists(&self) -> Self {
        let mut needed = self.possible.clone();
        needed.extend(self.graph.as_ref().and_then(algebra::variable_in).cloned());
        Self { needed, ignores_repeats: true, limited: true, lateral: false, ..self.clone() }
    }
}
