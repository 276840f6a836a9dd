//! Joins with a pattern that has a pipeline of its own: `OPTIONAL`, `MINUS`, `EXISTS`, and an inner join with a
//! pattern that rows cannot simply be sent into.
//!
//! If the left rows can narrow the pattern down, the columns that do so are sent into it a batch at a time, with
//! their row numbers. Otherwise it runs once, into a hash table.

use super::estimate::Estimate;
use super::planner::{Context, Planner, Stream, before};
use super::{JoinKind, JoinMethod, JoinPlan, Modifier, PhysicalOp};
use crate::plan::logical::{Expr, Logical, LogicalOp};
use crate::plan::{Var, VarSet};

/// Starting a group or a sort afresh takes about as long as this many of its rows.
const ROWS_PER_RESTART: f64 = 200.0;
/// For so few rows, running a pattern for each costs less than a hash table.
const FEW_ROWS: f64 = 2.0;

/// The variables that have a given value everywhere in the pattern.
fn substituted(context: &Context) -> VarSet {
    context.substituted.iter().map(|(variable, _)| *variable).collect()
}

/// The variables of the rows that the pattern must not see.
fn hidden(stream: &Stream, pattern: &Logical, context: &Context) -> VarSet {
    let visible = context
        .substituted
        .iter()
        .filter(|(variable, keeper)| variable == keeper)
        .map(|(variable, _)| *variable);
    &(&pattern.sensitive() & &stream.possible) - &visible.collect()
}

/// Whether a path in the pattern takes a value from the rows.
fn needs_rows(stream: &Stream, pattern: &Logical, context: &Context) -> bool {
    let parameters = &pattern.usage.parameters;
    parameters.intersects(&stream.possible)
        || context.carried.iter().any(|(parameter, _)| parameters.contains(*parameter))
}

impl Planner<'_, '_> {
    /// Whether the rows of the stream can, and had better, be sent straight into a pattern.
    pub fn takes_rows(&self, stream: &Stream, pattern: &Logical, context: &Context) -> bool {
        let is_substituted = || pattern.usage.mentioned.intersects(&substituted(context));
        hidden(stream, pattern, context).is_empty()
            && (stream.is_single
                || needs_rows(stream, pattern, context)
                || (pattern.usage.is_volatile || stream.steps.is_empty()) && is_substituted()
                || self.gains_from_rows(
                    stream,
                    pattern,
                    &(&stream.possible & &pattern.usage.possible),
                    context,
                ))
    }

    /// Whether a pattern is quicker for each row, which binds `shared` of its variables, than once for all.
    fn gains_from_rows(
        &self,
        stream: &Stream,
        pattern: &Logical,
        shared: &VarSet,
        context: &Context,
    ) -> bool {
        let rows = stream.estimate.rows;
        match &pattern.op {
            _ if pattern.usage.is_volatile => false,
            LogicalOp::Service(call) => !call.keys(&(shared & &stream.certain)).is_empty(),
            LogicalOp::Values(table) => shared.is_empty() || table.rows.len() <= 1,
            _ if pattern.is_modifier() => {
                !shared.is_empty() && rows * ROWS_PER_RESTART < self.alone(pattern, context).cost
            }
            // In `GRAPH ?g` a hash table would be built for each graph.
            _ => !shared.is_empty() || rows <= FEW_ROWS || context.graph_variable().is_some(),
        }
    }

    /// Joins the stream with a pattern. `filters` are those of an `OPTIONAL`.
    pub fn nested(
        &mut self,
        stream: &mut Stream,
        pattern: &Logical,
        mut kind: JoinKind,
        filters: &[Expr],
        context: &Context,
    ) {
        let (usage, reading) = (&pattern.usage, context.reading(filters));
        self.choose_graph(stream, None, &before(pattern, &reading));
        let is_exists = matches!(kind, JoinKind::Semi | JoinKind::Anti | JoinKind::Mark(_));
        let keeps_pairs = matches!(kind, JoinKind::Inner | JoinKind::Left(_));

        let certain = match &pattern.op {
            LogicalOp::Service(call) if !call.is_silent => {
                call.keys(&usage.possible).into_iter().map(|column| call.variables[column].1).collect()
            }
            _ => usage.certain.clone(),
        };
        let mut sent = &(&usage.mentioned & &stream.possible) - &substituted(context);
        if let JoinKind::Minus(shared) = &kind {
            // A value that is sent in comes back in every row, so only one that the right side binds too may go.
            sent = &(&(&sent & shared) & &(&stream.certain & &certain)) - &usage.parameters;
        }
        if !is_exists {
            sent = &sent - &hidden(stream, pattern, context);
        }
        let applies = match kind {
            JoinKind::Minus(_) => {
                !sent.is_empty()
                    && self.options.reorders
                    && self.gains_from_rows(stream, pattern, &sent, context)
            }
            _ if needs_rows(stream, pattern, context) => true,
            // The rows may have bound a variable that an outer `EXISTS` left without a value.
            _ if is_exists => {
                !sent.is_empty()
                    || usage.is_volatile
                    || context
                        .substituted
                        .iter()
                        .any(|(variable, keeper)| variable != keeper && usage.mentioned.contains(*variable))
            }
            _ => !sent.is_empty() && self.gains_from_rows(stream, pattern, &sent, context),
        };
        if !applies {
            sent = VarSet::default();
        }

        let mut returned = match &kind {
            JoinKind::Minus(shared) => shared.clone(),
            _ if is_exists => VarSet::default(),
            _ => &usage.possible & &(&(&reading.needed | &context.pinned) | &stream.possible),
        };
        let sure = &(&returned & &stream.certain) & &certain;
        if matches!(kind, JoinKind::Minus(_)) && !sure.is_empty() {
            kind = JoinKind::Anti;
        }
        let keys = if sure.is_empty() { &returned & &stream.possible } else { sure };
        returned = &returned - &(&sent & &stream.certain);

        let row = self.names.fresh();
        let mut inside = Context {
            needed: returned.clone(),
            pinned: applies.then_some(row).into_iter().collect(),
            substituted: Vec::new(),
            carried: Vec::new(),
            repeats: if keeps_pairs { reading.repeats } else { self.repeats(true, false) },
            limit: if is_exists { Some(1) } else { context.limit.filter(|_| applies) },
            graph: context.graph.clone(),
            runs_once: context.runs_once && !applies && context.graph_variable().is_none(),
        };
        let passed =
            self.pass(stream, pattern, &sent, [is_exists, is_exists || keeps_pairs], context, &mut inside);
        let mut right = start_of_right_side(stream, &passed, applies);
        right.estimate.distinct.push((row, stream.estimate.rows));
        self.send_rows_into(&mut right, pattern, &inside);
        if is_exists && !applies {
            let all = std::mem::take(&mut right.steps);
            self.emit(
                &mut right,
                PhysicalOp::Modify(all, Modifier::Slice { offset: 0, limit: Some(1) }),
                &inside,
            );
        }

        stream.estimate = match kind {
            JoinKind::Inner => self.after(&stream.estimate, &stream.possible, pattern, context),
            _ => stream.estimate.beside(&right.estimate, &kind, applies),
        };
        let compared = &reading.needed | &context.pinned;
        match &mut kind {
            JoinKind::Inner => stream.joined(pattern),
            JoinKind::Left(conditions) => {
                let mut pairs = stream.branch();
                pairs.joined(pattern);
                let passing = Context { pinned: context.pinned.with([row]), ..reading };
                filters.iter().for_each(|filter| self.filter(&mut pairs, filter, &passing));
                (*conditions, stream.possible, stream.is_single) = (pairs.steps, pairs.possible, false);
            }
            JoinKind::Mark(truth) => stream.bind([*truth]),
            _ => (),
        }
        let method = if applies { JoinMethod::Apply } else { JoinMethod::Hash(keys.iter().collect()) };
        let right = self.in_parallel(right.steps, &inside);
        self.emit(
            stream,
            PhysicalOp::Join(JoinPlan { kind, right, method, passed, returned, compared, row }),
            context,
        );
    }

    /// The columns that go into a pattern: those that are `sent`, and those that keep given values and parameters.
    /// It notes them in the context `inside`.
    fn pass(
        &mut self,
        stream: &Stream,
        pattern: &Logical,
        sent: &VarSet,
        [is_exists, takes_parameters]: [bool; 2],
        context: &Context,
        inside: &mut Context,
    ) -> Vec<(Var, Var)> {
        let (usage, mut passed) = (&pattern.usage, Vec::new());
        // `EXISTS` substitutes all that the row binds.
        let newly_given = if is_exists { &usage.mentioned & &stream.possible } else { VarSet::default() };
        for &(variable, keeper) in &context.substituted {
            if !newly_given.contains(variable)
                && (usage.mentioned.contains(variable) || context.graph_variable() == Some(variable))
            {
                inside.substitute(variable, keeper);
                passed.extend([(keeper, variable), (keeper, keeper)]);
            }
        }
        for variable in newly_given.iter() {
            let keeper = if stream.certain.contains(variable) { variable } else { self.names.fresh() };
            inside.substitute(variable, keeper);
            passed.extend([(variable, variable), (variable, keeper)]);
        }
        passed.extend((sent - &newly_given).iter().map(|variable| (variable, variable)));
        passed.dedup();

        for parameter in usage.parameters.iter().filter(|_| takes_parameters) {
            let outer = context.carried.iter().filter(|(known, _)| *known == parameter);
            let mut carriers: Vec<_> = outer.map(|(_, carrier)| (*carrier, *carrier)).collect();
            if stream.possible.contains(parameter) && !passed.contains(&(parameter, parameter)) {
                carriers.push((parameter, self.names.fresh()));
            }
            inside.carried.extend(carriers.iter().map(|(_, carrier)| (parameter, *carrier)));
            inside.pinned.extend(carriers.iter().map(|(_, carrier)| *carrier));
            passed.extend(carriers);
        }
        passed
    }
}

/// The rows that a right side starts from: one for each left row if it is applied to those, and else one.
fn start_of_right_side(left: &Stream, passed: &[(Var, Var)], applies: bool) -> Stream {
    let certain = passed.iter().filter(|(from, _)| left.certain.contains(*from)).map(|(_, to)| *to).collect();
    let possible: VarSet = passed.iter().map(|(_, to)| *to).collect();
    let estimate = if applies { left.estimate.clone() } else { left.estimate.one_row() };
    Stream {
        steps: Vec::new(),
        certain,
        estimate: Estimate { cost: 0.0, ..estimate.keeping(&possible) },
        possible,
        is_single: !applies,
    }
}
