//! `MATCH` and `UNNEST` as members of a join, and aggregates that count routes without listing them.

use oxrdf::{Literal, Variable};
use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, GraphPattern};

use super::algebra::{self, certain};
use super::call::Relation;
use super::estimate::shape;
use super::walk::{Member, Walk};
use super::{Context, Planner, Variables, Written};
use crate::path::{Match, Mode, Ranking, Terminal, TestExpr, lower};
use crate::reach::Optimization;
use crate::route::{MatchCall, Repeats};
use crate::syntax::{Construct, VariableOrigin};

/// A `MATCH` or an `UNNEST`. It comes after all that was written before it, since no other rows may fail it.
#[derive(Clone)]
pub(super) struct Routing {
    /// The number of its extension.
    pub number: usize,
    /// Each with whether every row has a value for it.
    pub outputs: Vec<(Variable, bool)>,
    /// Those that nothing written after it may bind first.
    pub inputs: Vec<Variable>,
    /// A pattern before it that only picks its starts, and how that was written.
    start_filter: Option<(TestExpr, Vec<Written>)>,
}

impl Planner<'_, '_> {
    pub(super) fn routing(&self, number: usize) -> Routing {
        let extension = &self.extensions[number];
        let inputs = extension.variables.iter().filter(|variable| variable.origin != VariableOrigin::Unknown);
        Routing {
            start_filter: None,
            number,
            outputs: extension.outputs(),
            inputs: inputs.map(|variable| variable.name.clone()).collect(),
        }
    }

    /// A guess at the groups for each row that binds `bound`.
    pub(super) fn groups_after(&self, routing: &Routing, bound: &Variables, context: &Context) -> f64 {
        let Construct::Match(pattern) = &self.extensions[routing.number].construct else { return 4.0 };
        let groups = pattern.routes.iter().map(|route| {
            let is_open = |end: &Terminal| end.variable().is_some_and(|name| !bound.contains(name));
            let variables: Vec<_> = route.path.free_variables().into_iter().map(|(name, _)| name).collect();
            let Some(rel) = lower(&route.path, &variables) else { return 1.0 };
            let shape = shape(&self.searcher(context).graph, &rel);
            // One search finds all the far ends, so only a pattern that picks a few had better go first.
            [1.0, 8.0, 16.0 * shape.starts * shape.fan][route.ends.iter().filter(|end| is_open(end)).count()]
        });
        groups.product()
    }

    /// Whether a filter lists the values that an end of one of the routes may have.
    pub(super) fn names_an_end(&self, filter: &Walk, members: &[Member]) -> bool {
        let Some(variable) = filter.only_variable().filter(|_| !filter.only_checks) else { return false };
        members.iter().any(|member| {
            let Member::Routes(routing) = member else { return false };
            let Construct::Match(pattern) = &self.extensions[routing.number].construct else { return false };
            pattern.routes.iter().flat_map(|route| &route.ends).any(|end| end.variable() == Some(variable))
        })
    }

    /// Hands a `MATCH` the pattern that picks its starts, if it can then search from many of them at once.
    pub(super) fn gather_starts(&self, ordered: &mut Vec<(Member, f64)>, context: &Context) -> Option<()> {
        let [(Member::Walk(starts), _), (Member::Routes(routing), _), later @ ..] = &mut ordered[..] else {
            return None;
        };
        let Construct::Match(pattern) = &self.extensions[routing.number].construct else { return None };
        let ([route], selector) = (&pattern.routes[..], pattern.selector) else { return None };
        let (start, end) = (route.ends[0].variable()?, route.ends[1].variable()?);
        let is_read = |name: &Variable| {
            context.needed.contains(name)
                || later.iter().any(|(member, _)| self.mentioned_by(member).contains(name))
        };
        let shares_passes = self.settings.uses(Optimization::Fusion)
            && selector.ranking != Ranking::Objectives
            && (selector.count, selector.whole_ranks, route.mode) == (1, false, Mode::Walk)
            && !route.name.as_ref().is_some_and(is_read)
            && starts.only_variable() == Some(start)
            && !routing.inputs.contains(start)
            && [start, end].into_iter().all(|name| !context.possible.contains(name));
        routing.start_filter =
            Some((self.condition(starts, context).filter(|_| shares_passes)?, starts.written.clone()));
        ordered.remove(0);
        Some(())
    }

    /// Sends `rows` into it. `before` is what they bind, certainly and possibly.
    pub(super) fn route(
        &mut self,
        mut rows: Option<GraphPattern>,
        routing: Routing,
        before: [&Variables; 2],
        context: &Context,
    ) -> GraphPattern {
        let (extension, sure) = (&self.extensions[routing.number], before[0] | &context.certain);
        let is_joined = |name: &Variable| before[1].contains(name) || context.possible.contains(name);
        let is_read =
            routing.outputs.iter().map(|(name, _)| context.needed.contains(name) || is_joined(name));
        let (mut is_read, mut columns): (Vec<_>, Vec<_>) = (is_read.collect(), routing.outputs.clone());
        let mut passed: Vec<_> = columns.iter().map(|(name, _)| is_joined(name)).collect();
        let (mut parameters, mut presets) = (Vec::new(), Vec::new());
        for variable in &extension.variables {
            let name = &variable.name;
            let is_open = variable.origin == VariableOrigin::Unknown;
            let supplied =
                self.substitutions.get(name).filter(|_| is_open || context.substituted.contains(name));
            if (supplied.is_some() || !is_open) && !parameters.contains(name) {
                let own = routing.outputs.iter().position(|(output, _)| output == name);
                presets.extend(
                    own.into_iter()
                        .chain([columns.len()])
                        .filter_map(|column| Some((column, supplied?.clone()))),
                );
                passed.push(supplied.is_none());
                parameters.push(name.clone());
                columns.push((self.parameter_value(&mut rows, name, context), false));
            }
        }
        let relation = match &extension.construct {
            Construct::Match(pattern) => {
                let (start_filter, written) = routing.start_filter.unzip();
                let weight = self.weights.remove(&routing.number);
                let repeats = match weight {
                    Some(_) => Repeats::Counted,
                    None if context.ignores_repeats && self.settings.uses(Optimization::Counting) => {
                        Repeats::Ignored
                    }
                    None => Repeats::Listed,
                };
                let outputs = routing.outputs.into_iter().map(|(name, _)| name).collect();
                let call = MatchCall {
                    pattern: pattern.clone(),
                    outputs,
                    is_read: is_read.clone(),
                    parameters,
                    presets,
                    repeats,
                    start_filter,
                };
                is_read.resize(columns.len(), false);
                is_read.push(weight.is_some());
                passed.push(false);
                columns.push((weight.unwrap_or_else(|| self.hidden()), true));
                if self.explains {
                    let method = format!(
                        "{}{}",
                        method(pattern, &sure),
                        if repeats == Repeats::Counted { "; count inside the search" } else { "" }
                    );
                    self.explain(
                        context,
                        method,
                        written.into_iter().flatten().chain([Written::Other(pattern.text.clone())]).collect(),
                        None,
                    );
                }
                Relation::Match(call)
            }
            _ => {
                let route = parameters.first().map(ToString::to_string).unwrap_or_default();
                self.explain(context, format!("list the steps of {route}"), Vec::new(), None);
                Relation::Unnest(routing.outputs.len(), presets.pop().map(|(_, route)| route))
            }
        };
        let read =
            (0..is_read.len()).filter(|column| is_read[*column]).map(|column| (column, columns[column].1));
        let terms: Vec<_> = columns.iter().map(|(name, _)| name.clone().into()).collect();
        self.explain_call(None, context);
        self.chained(rows, relation, &terms, &passed, read.collect(), &sure)
    }

    /// Lets one `MATCH` under these aggregates give a row for many routes, with their number beside it.
    pub(super) fn weigh(&mut self, inner: &GraphPattern, aggregates: &mut [(Variable, AggregateExpression)]) {
        use AggregateFunction::{Count, Max, Min, Sample, Sum};
        let Some(number) = self
            .multiplying_match(inner)
            .filter(|_| self.settings.uses(Optimization::Counting) && self.is_repeatable(inner))
        else {
            return;
        };
        let (weight, sure) = (self.hidden(), certain(inner));
        let sum = |expr: Expression| AggregateExpression::FunctionCall { name: Sum, expr, distinct: false };
        let weighed = aggregates.iter().map(|(_, aggregate)| match aggregate {
            AggregateExpression::CountSolutions { distinct } => {
                (!distinct).then(|| sum(weight.clone().into()))
            }
            AggregateExpression::FunctionCall { name, expr, distinct } => match (name, expr) {
                _ if !algebra::is_repeatable(expr) => None,
                (Min | Max | Sample, _) => Some(aggregate.clone()),
                _ if *distinct => Some(aggregate.clone()),
                (Count, Expression::Variable(name)) if sure.contains(name) => {
                    Some(sum(weight.clone().into()))
                }
                (Count, Expression::Variable(name)) => {
                    let parts =
                        [Expression::Bound(name.clone()), weight.clone().into(), Literal::from(0).into()]
                            .map(Box::new);
                    let [test, then, otherwise] = parts;
                    Some(sum(Expression::If(test, then, otherwise)))
                }
                (Sum, _) => {
                    Some(sum(Expression::Multiply(expr.clone().into(), Box::new(weight.clone().into()))))
                }
                _ => None,
            },
        });
        let Some(weighed) = weighed.collect::<Option<Vec<_>>>() else { return };
        if weighed.iter().zip(&*aggregates).any(|(new, (_, old))| new != old) {
            aggregates.iter_mut().zip(weighed).for_each(|((_, old), new)| *old = new);
            self.weights.insert(number, weight);
        }
    }

    /// The last `MATCH` of which every row of the pattern holds one row, and whose repeats are all kept.
    fn multiplying_match(&self, pattern: &GraphPattern) -> Option<usize> {
        use GraphPattern::*;
        let repeats_rows =
            |pattern: &Match| pattern.selector.whole_ranks || pattern.selector.ranking != Ranking::Objectives;
        let mut pending = vec![pattern];
        while let Some(pattern) = pending.pop() {
            match pattern {
                Join { left, right } => pending.extend([&**left, right]),
                LeftJoin { left: inner, .. }
                | Minus { left: inner, .. }
                | Filter { inner, .. }
                | Extend { inner, .. }
                | Graph { inner, .. } => {
                    pending.push(inner);
                }
                Bgp { patterns } => {
                    let mut numbers =
                        patterns.iter().rev().filter_map(|triple| self.extension_number(triple));
                    if let Some(number) = numbers.find(|number| matches!(&self.extensions[*number].construct, Construct::Match(pattern) if repeats_rows(pattern))) {
                        return Some(number);
                    }
                }
                _ => (),
            }
        }
        None
    }
}

/// How the routes will be searched, as far as that is known before the weights are.
fn method(pattern: &Match, sure: &Variables) -> String {
    let is_known = |end: &Terminal| {
        !matches!(end, Terminal::Blank(_)) && end.variable().is_none_or(|name| sure.contains(name))
    };
    let (selector, route) = (pattern.selector, &pattern.routes[0]);
    let what = match route.ends.each_ref().map(is_known) {
        _ if pattern.routes.len() > 1 || !pattern.syncs.is_empty() => "routes side by side",
        [true, true] => "routes between two ends",
        [true, false] => "routes from the first end",
        [false, true] => "routes from the last end",
        [false, false] => "routes from each start",
    };
    let how = match (selector.ranking, route.mode == Mode::Walk) {
        (Ranking::None, false) if selector.whole_ranks => "backtracking",
        (_, false) => "deviations from the best walk",
        _ if !pattern.conditions.is_empty() => "the first method that settles HAVING",
        (Ranking::Objectives, _) => "Dijkstra's search, or Bellman-Ford if a weight is negative",
        _ => "breadth-first search",
    };
    format!("choose {what}, by {how}")
}
