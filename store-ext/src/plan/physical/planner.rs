//! The walk over the logical plan, which appends operators to a pipeline.
//!
//! Each pattern is planned as a join with the rows that the pipeline gives so far. Sending those rows into the
//! pattern does that, unless they bind a variable that the pattern is [sensitive](Logical::sensitive) to. Such a
//! pattern, and one that gains nothing from the rows, gets a pipeline of its own in `nested.rs`.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::effect::TrialKey;
use super::estimate::Estimate;
use super::{JoinKind, Physical, PhysicalOp, Plan, ServicePlan, Steps};
use crate::plan::logical::{Argument, Expr, Form, Logical, LogicalOp, LogicalPlan};
use crate::plan::{Names, PlanOptions, Statistics, Var, VarSet};
use crate::reach::{Searcher, Trial};
use crate::route::Repeats;

pub(super) struct Planner<'p, 'a> {
    data: &'p dyn Statistics<'a>,
    pub options: PlanOptions,
    pub names: Names,
    /// Whether the query is a single path or triple, so that no estimate can change its plan.
    pub is_lone_path: bool,
    /// The trial searches from constants, with the effort that each was allowed.
    pub trials: RefCell<FxHashMap<TrialKey, (u64, Trial)>>,
    /// Those from the rows of samples, with all the ends that they found.
    pub row_trials: RefCell<FxHashMap<TrialKey, Trial>>,
    operators: usize,
}

/// Where a pattern stands, and what is wanted of it.
#[derive(Clone)]
pub(super) struct Context {
    /// The variables that are read after it.
    pub needed: VarSet,
    /// Further variables that every operator passes on: row numbers, and the next two lists.
    pub pinned: VarSet,
    /// The variables that `EXISTS`, `LATERAL`, `GRAPH` or the caller has given a value, which holds everywhere inside.
    /// Each comes with the variable that keeps that value: itself, or a copy if the value may be missing.
    pub substituted: Vec<(Var, Var)>,
    /// The parameters whose outer values only paths may see, each with the variable that holds it. The innermost is last.
    pub carried: Vec<(Var, Var)>,
    pub repeats: Repeats,
    /// About how many rows are read, if not all.
    pub limit: Option<usize>,
    pub graph: Option<Argument>,
    /// Whether the pipeline runs once in the whole query.
    pub runs_once: bool,
}

/// A pipeline that is being planned, and what is known of its rows.
#[derive(Clone)]
pub(super) struct Stream {
    pub steps: Steps,
    pub certain: VarSet,
    pub possible: VarSet,
    pub estimate: Estimate,
    /// Whether it is sure to have at most one row.
    pub is_single: bool,
}

impl Context {
    pub fn needing(&self, more: &VarSet) -> Self {
        Self { needed: &self.needed | more, ..self.clone() }
    }

    /// The context of the rows that these expressions read.
    pub fn reading<'e>(&self, expressions: impl IntoIterator<Item = &'e Expr>) -> Self {
        let mut context = self.clone();
        for usage in expressions.into_iter().map(Expr::usage) {
            context.needed |= &usage.mentioned;
            context.repeats = if usage.is_volatile { Repeats::Listed } else { context.repeats };
        }
        context
    }

    pub fn graph_variable(&self) -> Option<Var> {
        self.graph.as_ref()?.variable()
    }

    pub fn substitute(&mut self, variable: Var, keeper: Var) {
        self.substituted.retain(|(known, _)| *known != variable);
        self.substituted.push((variable, keeper));
        self.pinned.extend([variable, keeper]);
    }
}

impl Stream {
    /// An empty pipeline that starts from the rows of this one.
    pub fn branch(&self) -> Self {
        Self {
            steps: Vec::new(),
            certain: self.certain.clone(),
            possible: self.possible.clone(),
            estimate: self.estimate.clone(),
            is_single: self.is_single,
        }
    }

    pub fn bind(&mut self, variables: impl IntoIterator<Item = Var>) {
        for variable in variables {
            self.certain.insert(variable);
            self.possible.insert(variable);
        }
    }

    /// Notes that its rows have been joined with those of a pattern.
    pub fn joined(&mut self, pattern: &Logical) {
        self.certain |= &pattern.usage.certain;
        self.possible |= &pattern.usage.possible;
        self.is_single = false;
    }
}

pub(in crate::plan) fn choose(query: LogicalPlan, data: &dyn Statistics<'_>, options: PlanOptions) -> Plan {
    let LogicalPlan { form, root, names, given, known, takes_batches, base, .. } = query;
    let mut planner = Planner {
        data,
        options,
        names,
        is_lone_path: is_lone_path(&root),
        trials: RefCell::default(),
        row_trials: RefCell::default(),
        operators: 0,
    };
    let variables: VarSet = given.iter().copied().collect();
    let mut context = Context {
        needed: form.needed(),
        pinned: variables.clone(),
        substituted: given.iter().map(|variable| (*variable, *variable)).collect(),
        carried: Vec::new(),
        repeats: planner.repeats(form.ignores_repeats(), false),
        limit: matches!(form, Form::Ask).then_some(1),
        graph: None,
        runs_once: known.is_some(),
    };
    let backend = &data.searcher(None).graph.backend;
    let estimate = Estimate::of_row(
        given
            .iter()
            .zip(known.iter().flatten())
            .map(|(variable, term)| (*variable, backend.intern(term.as_ref()))),
    );
    let mut stream = Stream {
        steps: Vec::new(),
        certain: variables.clone(),
        possible: variables,
        estimate,
        is_single: true,
    };
    if takes_batches {
        // The values are columns like any others, and the filter stands after them.
        (context.pinned, context.substituted) = Default::default();
        (stream.is_single, stream.estimate.rows) = (false, options.batch_size as f64);
        planner.send_rows_into(&mut stream, &root, &context);
    } else {
        planner.join(&mut stream, &root, &context);
    }
    let root = planner.in_parallel(stream.steps, &context);
    let columns = match &form {
        Form::Select(columns) => columns.iter().map(|(_, variable)| *variable).collect(),
        Form::Ask => Vec::new(),
        Form::Construct(_) | Form::Describe(_) => (0..3).map(|_| planner.names.fresh()).collect(),
    };
    Plan { form, columns, root, names: planner.names, given, base, operators: planner.operators }
}

fn is_lone_path(pattern: &Logical) -> bool {
    use LogicalOp::*;
    match &pattern.op {
        Project { inner, .. }
        | Extend { inner, .. }
        | Distinct { inner }
        | Slice { inner, .. }
        | Group { inner, .. } => is_lone_path(inner),
        _ => pattern.as_lone_path().is_some(),
    }
}

impl<'a> Planner<'_, 'a> {
    pub fn searcher(&self, context: &Context) -> Rc<Searcher<'a>> {
        self.data.searcher(context.graph.as_ref())
    }

    pub fn repeats(&self, are_ignored: bool, may_be_counted: bool) -> Repeats {
        match () {
            () if !self.options.counts => Repeats::Listed,
            () if are_ignored => Repeats::Ignored,
            () if may_be_counted => Repeats::Counted,
            () => Repeats::Listed,
        }
    }

    /// Appends an operator. The stream's estimate must be that of its rows.
    pub fn emit(&mut self, stream: &mut Stream, op: PhysicalOp, context: &Context) {
        let (keep, graph) = (&context.needed | &context.pinned, context.graph.clone());
        let (rows, cost, number) = (stream.estimate.rows, stream.estimate.cost, self.number());
        stream.steps.push(Arc::new(Physical {
            wants_all_rows: op.wants_all_rows() || context.limit.is_none() && op.has_match(),
            op,
            keep,
            repeats: context.repeats,
            graph,
            rows,
            cost,
            number,
        }));
    }

    pub fn number(&mut self) -> usize {
        self.operators += 1;
        self.operators - 1
    }

    /// Joins the rows of the stream with those of a pattern.
    pub fn join(&mut self, stream: &mut Stream, pattern: &Logical, context: &Context) {
        if self.takes_rows(stream, pattern, context) {
            self.send_rows_into(stream, pattern, context);
        } else {
            self.nested(stream, pattern, JoinKind::Inner, &[], context);
        }
    }

    /// Plans a pattern as a continuation of the stream, which binds nothing that the pattern is sensitive to.
    pub fn send_rows_into(&mut self, stream: &mut Stream, pattern: &Logical, context: &Context) {
        use LogicalOp::*;
        match &pattern.op {
            Path(_) | Triple(_) | TripleTerm(..) | Routes(_) => {
                self.members(stream, &[pattern], &[], context)
            }
            Join { members, filters } => {
                self.members(stream, &Vec::from_iter(members), &Vec::from_iter(filters), context)
            }
            Values(table) => self.leaf(stream, pattern, PhysicalOp::Values(Arc::clone(table)), context),
            Service(call) => {
                let (keys, runs_once) = (call.keys(&stream.certain), context.runs_once && stream.is_single);
                self.leaf(
                    stream,
                    pattern,
                    PhysicalOp::Service(ServicePlan { call: Arc::clone(call), keys, runs_once }),
                    context,
                )
            }
            LeftJoin { left, right, filters } => {
                self.join(stream, left, &before(right, &context.reading(filters)));
                self.nested(stream, right, JoinKind::Left(Vec::new()), filters, context);
            }
            Minus { left, right } => {
                let shared = &left.usage.possible & &right.usage.possible;
                self.join(stream, left, &context.needing(&shared));
                if !shared.is_empty() {
                    self.nested(stream, right, JoinKind::Minus(shared), &[], context);
                }
            }
            Lateral { left, right } => self.lateral(stream, left, right, context),
            Union(branches) => self.union(stream, branches, context),
            Graph { name, inner } => self.graph(stream, name, inner, context),
            Extend { inner, variable, expression } => {
                self.join(stream, inner, &context.reading([expression]));
                self.bind(stream, *variable, expression, context);
            }
            // No operator is needed, since nothing outside can name the other variables.
            Project { inner, .. } => {
                self.join(stream, inner, &Context { carried: Vec::new(), ..context.clone() })
            }
            Group { .. } | Sort { .. } | Distinct { .. } | Slice { .. } => {
                self.modifier(stream, pattern, context)
            }
        }
    }

    fn leaf(&mut self, stream: &mut Stream, pattern: &Logical, op: PhysicalOp, context: &Context) {
        stream.estimate = self.after(&stream.estimate, &stream.possible, pattern, context);
        let is_single = stream.is_single && matches!(&op, PhysicalOp::Values(table) if table.rows.len() <= 1);
        stream.joined(pattern);
        stream.is_single = is_single;
        self.emit(stream, op, context);
    }

    pub fn bind(&mut self, stream: &mut Stream, variable: Var, expression: &Expr, context: &Context) {
        let is_certain = expression.is_certain(&stream.certain);
        let expression = self.without_exists(stream, expression, context);
        stream.certain.extend(is_certain.then_some(variable));
        stream.possible.insert(variable);
        stream.estimate.cost += stream.estimate.rows * super::estimate::cost_of(&expression);
        if let Expr::Constant(term) = &expression {
            stream.estimate.set(variable, self.searcher(context).graph.backend.intern(term.as_ref()));
        }
        self.emit(stream, PhysicalOp::Bind(variable, expression), context);
    }

    pub fn filter(&mut self, stream: &mut Stream, filter: &Expr, context: &Context) {
        match filter.as_exists() {
            Some((pattern, holds)) => self.nested(
                stream,
                pattern,
                if holds { JoinKind::Semi } else { JoinKind::Anti },
                &[],
                context,
            ),
            None => {
                let filter = self.without_exists(stream, filter, context);
                stream.estimate = stream.estimate.filtered(&filter);
                self.emit(stream, PhysicalOp::Filter(filter), context);
            }
        }
    }

    /// Puts the truth of each `EXISTS` in a variable, and gives the expression that reads those.
    fn without_exists(&mut self, stream: &mut Stream, expression: &Expr, context: &Context) -> Expr {
        if !expression.has_exists() {
            return expression.clone();
        }
        let mut context = context.reading([expression]);
        expression.clone().map_exists(&mut |pattern| {
            let truth = self.names.fresh();
            context.needed.insert(truth);
            self.nested(stream, &pattern, JoinKind::Mark(truth), &[], &context);
            Expr::Variable(truth)
        })
    }

    fn lateral(&mut self, stream: &mut Stream, left: &Logical, right: &Logical, context: &Context) {
        let mut inside = before(right, context);
        self.join(stream, left, &inside);
        for variable in (&left.usage.possible & &right.usage.mentioned).iter() {
            let keeper = if stream.certain.contains(variable) { variable } else { self.names.fresh() };
            inside.substitute(variable, keeper);
            if keeper != variable {
                self.bind(stream, keeper, &Expr::Variable(variable), &inside);
            }
        }
        self.join(stream, right, &Context { needed: context.needed.clone(), ..inside });
    }

    fn union(&mut self, stream: &mut Stream, branches: &[Logical], context: &Context) {
        let inside = Context { runs_once: context.runs_once && stream.is_single, ..context.clone() };
        let branches = branches.iter().map(|pattern| {
            let mut branch = stream.branch();
            self.join(&mut branch, pattern, &inside);
            self.choose_graph(&mut branch, None, &inside);
            branch
        });
        let branches: Vec<_> = branches.collect();
        stream.estimate = stream.estimate.sum(branches.iter().map(|branch| &branch.estimate));
        stream.certain =
            branches.iter().map(|branch| branch.certain.clone()).reduce(|a, b| &a & &b).unwrap_or_default();
        branches.iter().for_each(|branch| stream.possible |= &branch.possible);
        stream.is_single = false;
        let branches = branches.into_iter().map(|branch| self.in_parallel(branch.steps, &inside)).collect();
        self.emit(stream, PhysicalOp::Union(branches), context);
    }

    /// The pattern runs in each graph and cannot see its name, which is kept in another variable until the end.
    fn graph(&mut self, stream: &mut Stream, name: &Argument, inner: &Logical, context: &Context) {
        let mut inside = Context {
            graph: Some(name.clone()),
            needed: context.needed.with(name.variable()),
            ..context.clone()
        };
        let before_it = |inside: &Context| inside.needing(&inner.usage.mentioned);
        let Argument::Variable(name) = *name else {
            self.emit(stream, PhysicalOp::NamedGraphs { node: None }, &before_it(&inside));
            return self.join(stream, inner, &inside);
        };
        let graph = self.names.fresh();
        inside.graph = Some(Argument::Variable(graph));
        inside.substitute(graph, graph);
        if stream.possible.contains(name) {
            self.emit(stream, PhysicalOp::Bind(graph, Expr::Variable(name)), &before_it(&inside));
            self.choose_graph(stream, None, &before_it(&inside));
        }
        self.join(stream, inner, &inside);
        self.choose_graph(stream, None, &inside);
        stream.bind([name]);
        self.emit(stream, PhysicalOp::Unify(graph, name), context);
    }

    /// Under `GRAPH ?g`, gives each row a graph if no triple has done so yet. `node` must occur in that graph.
    pub fn choose_graph(&mut self, stream: &mut Stream, node: Option<Argument>, context: &Context) {
        if let Some(graph) = context.graph_variable().filter(|graph| !stream.certain.contains(*graph)) {
            stream.bind([graph]);
            stream.is_single = false;
            self.emit(stream, PhysicalOp::NamedGraphs { node }, context);
        }
    }
}

/// The context of the rows that a pattern is then joined to.
pub(super) fn before(pattern: &Logical, context: &Context) -> Context {
    let repeats = if pattern.usage.is_volatile { Repeats::Listed } else { context.repeats };
    Context { repeats, ..context.needing(&pattern.usage.mentioned) }
}
