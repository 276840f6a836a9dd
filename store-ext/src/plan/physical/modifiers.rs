//! Groups, sorts, `DISTINCT` and `LIMIT`. Each holds the pipeline of its pattern, and reads only columns: an
//! expression is bound to a variable at the end of that pipeline, where it runs on all cores.

use super::planner::{Context, Planner, Stream};
use super::{Aggregation, Modifier, PhysicalOp};
use crate::plan::logical::{Aggregate, Expr, Logical, LogicalOp};
use crate::plan::{Var, VarSet};
use crate::route::Repeats;

/// A sort that keeps more rows than this gains little from dropping rows early.
const MOST_TOP_ROWS: usize = 100_000;

impl Planner<'_, '_> {
    pub fn modifier(&mut self, stream: &mut Stream, pattern: &Logical, context: &Context) {
        self.choose_graph(stream, None, &context.needing(&pattern.usage.mentioned));
        let given = context
            .substituted
            .iter()
            .chain(&context.carried)
            .flat_map(|(variable, keeper)| [*variable, *keeper]);
        let mut inside = Context {
            needed: &(&context.needed | &context.pinned) & &pattern.usage.possible,
            pinned: given.collect(),
            repeats: Repeats::Listed,
            limit: None,
            runs_once: context.runs_once && stream.is_single,
            ..context.clone()
        };
        let mut input = Stream { estimate: stream.estimate.one_row(), is_single: true, ..stream.branch() };
        let modifier = match &pattern.op {
            LogicalOp::Group { inner, keys, aggregates } => {
                self.group(&mut input, inner, keys, aggregates, &mut inside)
            }
            LogicalOp::Sort { inner, keys, limit } => self.sort(&mut input, inner, keys, *limit, &mut inside),
            LogicalOp::Distinct { inner } => {
                (inside.needed, inside.repeats, inside.limit) =
                    (inner.usage.possible.clone(), self.repeats(true, false), context.limit);
                self.join(&mut input, inner, &inside);
                Modifier::Distinct(inner.usage.possible.iter().collect())
            }
            LogicalOp::Slice { inner, offset, limit } => {
                inside.limit = limit.or(context.limit).map(|limit| limit.saturating_add(*offset));
                self.join(&mut input, inner, &inside);
                Modifier::Slice { offset: *offset, limit: *limit }
            }
            _ => return self.send_rows_into(stream, pattern, context),
        };
        let has_one_row = matches!(&modifier, Modifier::Group { keys, .. } if keys.is_empty());
        stream.estimate = stream.estimate.for_each_row(&input.estimate.modified(&modifier));
        let is_single = stream.is_single && has_one_row;
        stream.joined(pattern);
        stream.is_single = is_single;
        let input = self.in_parallel(input.steps, &inside);
        self.emit(stream, PhysicalOp::Modify(input, modifier), context);
    }

    /// Plans a pattern and then the expressions, and gives the variable that holds each.
    fn with_columns(
        &mut self,
        input: &mut Stream,
        pattern: &Logical,
        expressions: &[&Expr],
        context: &mut Context,
    ) -> Vec<Var> {
        self.join(input, pattern, &context.reading(expressions.iter().copied()));
        let columns = expressions.iter().enumerate().map(|(number, expression)| {
            let column = expression.variable().unwrap_or_else(|| self.names.fresh());
            context.needed.insert(column);
            if expression.variable().is_none() {
                self.bind(
                    input,
                    column,
                    expression,
                    &context.reading(expressions[number + 1..].iter().copied()),
                );
            }
            column
        });
        columns.collect()
    }

    fn group(
        &mut self,
        input: &mut Stream,
        pattern: &Logical,
        keys: &[Var],
        aggregates: &[Aggregate],
        context: &mut Context,
    ) -> Modifier {
        context.needed = keys.iter().copied().collect::<VarSet>();
        context.repeats = self.repeats(
            aggregates.iter().all(Aggregate::ignores_repeats),
            aggregates.iter().all(Aggregate::takes_weights),
        );
        let arguments: Vec<_> = aggregates.iter().flat_map(|aggregate| &aggregate.arguments).collect();
        let mut columns = self.with_columns(input, pattern, &arguments, context).into_iter();
        let aggregates =
            aggregates.iter().map(|Aggregate { result, kind, is_distinct, arguments }| Aggregation {
                result: *result,
                kind: kind.clone(),
                is_distinct: *is_distinct,
                is_grouped: !keys.is_empty(),
                arguments: columns.by_ref().take(arguments.len()).collect(),
            });
        Modifier::Group { keys: keys.to_vec(), aggregates: aggregates.collect() }
    }

    fn sort(
        &mut self,
        input: &mut Stream,
        pattern: &Logical,
        keys: &[(Expr, bool)],
        limit: Option<usize>,
        context: &mut Context,
    ) -> Modifier {
        let columns =
            self.with_columns(input, pattern, &keys.iter().map(|(key, _)| key).collect::<Vec<_>>(), context);
        let keys: Vec<_> = columns.into_iter().zip(keys.iter().map(|(_, descends)| *descends)).collect();
        // What that operator has learnt holds for one run only.
        if let (Some(first), Some(rows @ 1..=MOST_TOP_ROWS), true) = (keys.first(), limit, context.runs_once)
        {
            input.estimate.cost += 4.0 * input.estimate.rows;
            input.estimate.rows = input.estimate.rows.min(8.0 * rows as f64);
            self.emit(input, PhysicalOp::TopK(*first, rows), context);
        }
        Modifier::Sort { keys, limit }
    }
}
