//! Writes a logical plan as algebra for oxigraph's evaluator, with a *call* in the place of each path and `MATCH`.
//!
//! That evaluator can be extended only through triple patterns. So a call is a chain of triples with placeholder IRIs,
//! in which a *handle* carries the row:
//!
//! ```text
//! <n> ?h1 ?a .  ?h1 ?h2 ?b .      each passes the value of one column, or <n> for none
//! ?h2 ?row <n> .                  runs call n, and gives a handle for each of its rows
//! ?row <0> ?a .                   reads a column of that row, and matches nothing if it is empty
//! ```
//!
//! The members of a join are chained with `LATERAL`, so that each gets the rows of those before it.

use std::sync::Arc;

use oxrdf::{BlankNode, Literal, NamedNode, Term, Variable};
use spargebra::algebra::{Expression, GraphPattern, OrderExpression};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern};

use crate::path::deep;
use crate::plan::logical::{
    Aggregate, Argument, Expr, Form, InlineData, Logical, LogicalOp, LogicalPlan, Role, ServiceCall,
};
use crate::plan::physical::{Physical, PhysicalOp, SearchMethod};
use crate::plan::{Names, Var, VarSet};
use crate::route::Repeats;
use crate::syntax::Placeholders;

/// An operator of our executor, and the variables that a chain passes to it and reads from it.
pub(super) struct Call {
    pub step: Arc<Physical>,
    pub columns: Vec<Var>,
}

/// Where a pattern stands.
#[derive(Clone, Default)]
pub(super) struct WriterScope {
    /// The variables that have another name here, so that they do not see the row that is sent in.
    renamed: Vec<(Var, Variable)>,
    /// The outer values of the parameters among those, for paths alone. The innermost is last.
    carried: Vec<(Var, Variable)>,
    /// The variables that the incoming row may bind, and those of them that hold everywhere inside.
    incoming: VarSet,
    substituted: VarSet,
    /// The name of the `GRAPH` around it.
    graph: Option<Argument>,
}

pub(super) struct Writer<'w> {
    names: Names,
    placeholders: &'w Placeholders,
    calls: Vec<Call>,
    /// What the names that it makes start with. They are valid, since a `SERVICE` may be sent one.
    pub prefix: String,
    /// The variables that keep the user's names.
    outermost: VarSet,
}

pub(super) fn write(plan: LogicalPlan, placeholders: &Placeholders) -> (GraphPattern, Vec<Call>) {
    let LogicalPlan { form, root, names, given, known, .. } = plan;
    let (prefix, outermost) = (format!("v{}", BlankNode::default().as_str()), form.needed());
    let mut writer = Writer { names, placeholders, calls: Vec::new(), prefix, outermost };
    let (table, mut context) = (
        InlineData { variables: given.clone(), rows: vec![known.into_iter().flatten().map(Some).collect()] },
        WriterScope::default(),
    );
    // Unlike `VALUES`, a call can bind a blank node.
    let values = (!given.is_empty())
        .then(|| writer.call(PhysicalOp::Values(table.into()), given.clone(), &[], &context));
    context = context.substituting(&given.into_iter().collect());
    let inner = lateral(values, writer.pattern(&root, &context)).into();
    let read = match &form {
        Form::Select(columns) => columns.iter().map(|(_, variable)| *variable).collect(),
        other => other.needed().iter().collect::<Vec<_>>(),
    };
    let variables = read.into_iter().map(|variable| writer.name(variable, &context)).collect();
    (GraphPattern::Project { inner, variables }, writer.calls)
}

/// One row that binds nothing, in any graph.
fn unit() -> GraphPattern {
    GraphPattern::Values { variables: Vec::new(), bindings: vec![Vec::new()] }
}

fn lateral(left: impl Into<Option<GraphPattern>>, right: GraphPattern) -> GraphPattern {
    match left.into() {
        Some(left) => GraphPattern::Lateral { left: left.into(), right: right.into() },
        None => right,
    }
}

fn extend(inner: GraphPattern, variable: Variable, expression: Expression) -> GraphPattern {
    GraphPattern::Extend { inner: inner.into(), variable, expression }
}

fn filter(inner: GraphPattern, expr: Expression) -> GraphPattern {
    GraphPattern::Filter { expr, inner: inner.into() }
}

fn optional(right: GraphPattern, expression: Option<Expression>) -> GraphPattern {
    GraphPattern::LeftJoin { left: unit().into(), right: right.into(), expression }
}

fn triple(
    subject: impl Into<TermPattern>,
    predicate: impl Into<NamedNodePattern>,
    object: impl Into<TermPattern>,
) -> GraphPattern {
    GraphPattern::Bgp {
        patterns: vec![TriplePattern {
            subject: subject.into(),
            predicate: predicate.into(),
            object: object.into(),
        }],
    }
}

fn same_term(one: &Variable, other: &Variable, otherwise: bool) -> Expression {
    let same = Expression::SameTerm(Box::new(one.clone().into()), Box::new(other.clone().into()));
    Expression::Coalesce(vec![same, Literal::from(otherwise).into()])
}

/// Joins a variable with its copy.
fn unify(rows: GraphPattern, (variable, copy): (Variable, Variable)) -> GraphPattern {
    let agreeing = filter(rows, same_term(&variable, &copy, true));
    extend(agreeing, variable.clone(), Expression::Coalesce(vec![variable.into(), copy.into()]))
}

/// The variables for which a value that is sent into a pattern does more than select the rows that agree with it.
fn sensitive(pattern: &Logical) -> VarSet {
    let (mut pending, mut found) = (vec![pattern], VarSet::default());
    while let Some(part) = pending.pop() {
        found |= &part.sensitive();
        pending.extend(part.children());
    }
    &found & &pattern.usage.mentioned
}

impl WriterScope {
    pub fn substituting(&self, variables: &VarSet) -> Self {
        Self {
            incoming: &self.incoming | variables,
            substituted: &self.substituted | variables,
            ..self.clone()
        }
    }

    fn after(&self, rows: &Logical) -> Self {
        Self { incoming: &self.incoming | &rows.usage.possible, ..self.clone() }
    }
}

impl Writer<'_> {
    pub fn name(&self, variable: Var, context: &WriterScope) -> Variable {
        let renamed =
            context.renamed.iter().rev().find(|(known, _)| *known == variable).map(|(_, name)| name);
        let own = renamed.or_else(|| self.names.of(variable).filter(|_| self.outermost.contains(variable)));
        own.cloned()
            .unwrap_or_else(|| Variable::new_unchecked(format!("{}_{}", self.prefix, variable.number())))
    }

    fn fresh(&mut self) -> Variable {
        let variable = self.names.fresh();
        self.name(variable, &WriterScope::default())
    }

    fn marker(&self, number: usize) -> NamedNode {
        self.placeholders.iri(number)
    }

    /// A chain for an operator that binds `outputs`. Each of the `parameters` comes with the variable that holds it there.
    fn call(
        &mut self,
        op: PhysicalOp,
        outputs: Vec<Var>,
        parameters: &[(Var, Var)],
        context: &WriterScope,
    ) -> GraphPattern {
        let graph = context.graph.as_ref().and_then(Argument::variable);
        let columns: Vec<_> = outputs
            .iter()
            .copied()
            .chain(graph)
            .chain(parameters.iter().map(|(_, holder)| *holder))
            .collect();
        let (marker, keep) = (self.marker(self.calls.len()), outputs.iter().copied().collect());
        let step = Physical {
            wants_all_rows: false,
            op,
            keep,
            repeats: Repeats::Listed,
            graph: context.graph.clone(),
            rows: f64::NAN,
            cost: 0.0,
            number: 0,
        };
        self.calls.push(Call { step: step.into(), columns });
        let own = outputs.iter().copied().chain(graph).map(|variable| vec![self.name(variable, context)]);
        let given = parameters.iter().map(|(parameter, _)| {
            let carriers = context
                .carried
                .iter()
                .rev()
                .filter(|(known, _)| known == parameter)
                .map(|(_, carrier)| carrier.clone());
            [self.name(*parameter, context)].into_iter().chain(carriers).collect()
        });
        let (mut chain, mut handle) = (unit(), TermPattern::from(marker.clone()));
        for sources in own.chain(given).collect::<Vec<Vec<_>>>() {
            let (value, next) = (self.fresh(), self.fresh());
            let sources = sources.into_iter().map(Into::into).chain([marker.clone().into()]).collect();
            chain = lateral(
                extend(chain, value.clone(), Expression::Coalesce(sources)),
                triple(handle, next.clone(), value),
            );
            handle = next.into();
        }
        let row = self.fresh();
        outputs.into_iter().enumerate().fold(
            lateral(chain, triple(handle, row.clone(), marker)),
            |chain, (column, variable)| {
                lateral(
                    chain,
                    optional(triple(row.clone(), self.marker(column), self.name(variable, context)), None),
                )
            },
        )
    }

    /// Gives a parameter a variable of its own inside a call, and notes the pair.
    fn hold(&mut self, parameter: &mut Var, pairs: &mut Vec<(Var, Var)>) {
        let holder = self.names.fresh();
        pairs.push((std::mem::replace(parameter, holder), holder));
    }

    fn atom(&mut self, pattern: &Logical, context: &WriterScope) -> GraphPattern {
        let mut parameters = Vec::new();
        let op = match pattern.op.clone() {
            LogicalOp::Path(mut atom) => {
                for role in &mut atom.registers {
                    if let Role::Parameter(parameter) = role {
                        self.hold(parameter, &mut parameters);
                    }
                }
                PhysicalOp::Search(*atom, SearchMethod::General { has_start: false })
            }
            LogicalOp::Routes(mut atom) => {
                for (_, value) in &mut atom.parameters {
                    if let Argument::Variable(parameter) = value {
                        self.hold(parameter, &mut parameters);
                    }
                }
                PhysicalOp::of_routes(*atom, &pattern.usage.possible, Repeats::Listed, true, &mut self.names)
            }
            LogicalOp::Triple(triple) => PhysicalOp::Scan { triple: *triple },
            LogicalOp::TripleTerm(term, parts) => PhysicalOp::TripleTerm(term, *parts),
            _ => unreachable!("only atoms are passed here"),
        };
        self.call(op, pattern.usage.possible.iter().collect(), &parameters, context)
    }

    /// A pattern that gets the incoming row, with the variables that must not see that renamed. Also gives each of
    /// those with its copy.
    fn apart(
        &mut self,
        pattern: &Logical,
        hidden: &VarSet,
        context: &WriterScope,
    ) -> (GraphPattern, Vec<(Variable, Variable)>) {
        let (mut inside, mut copies) = (context.clone(), Vec::new());
        for variable in hidden.iter() {
            let (own, copy) = (self.name(variable, context), self.fresh());
            inside
                .carried
                .extend(pattern.usage.parameters.contains(variable).then(|| (variable, own.clone())));
            inside.renamed.push((variable, copy.clone()));
            copies.push((own, copy));
        }
        inside.incoming = &inside.incoming - hidden;
        (self.pattern(pattern, &inside), copies)
    }

    /// A pattern whose rows are joined with the incoming row.
    fn joined(&mut self, pattern: &Logical, context: &WriterScope) -> GraphPattern {
        let hidden = &(&sensitive(pattern) & &context.incoming) - &context.substituted;
        let (rows, copies) = self.apart(pattern, &hidden, context);
        copies.into_iter().fold(rows, unify)
    }

    /// The rows of a pattern that pass the filters. `visible` are the variables that they may bind.
    fn filtered(
        &mut self,
        rows: GraphPattern,
        filters: &[Expr],
        visible: &VarSet,
        context: &WriterScope,
    ) -> GraphPattern {
        filters
            .iter()
            .fold(rows, |rows, condition| filter(rows, self.expression(condition, visible, context)))
    }

    fn join(&mut self, members: &[Logical], context: &WriterScope) -> GraphPattern {
        let (mut rows, mut inside) = (None, context.clone());
        for member in members {
            rows = Some(match rows {
                // Running it again for each row would give other rows, or send another request.
                Some(rows)
                    if member.usage.parameters.is_empty()
                        && (member.usage.is_volatile || matches!(member.op, LogicalOp::Service(_))) =>
                {
                    GraphPattern::Join { left: Box::new(rows), right: self.joined(member, context).into() }
                }
                rows => lateral(rows, self.joined(member, &inside)),
            });
            inside = inside.after(member);
        }
        rows.unwrap_or_else(unit)
    }

    fn minus(&mut self, left: &Logical, right: &Logical, context: &WriterScope) -> GraphPattern {
        let (rows, shared) = (self.pattern(left, context), &left.usage.possible & &right.usage.possible);
        let mut inside = WriterScope { carried: Vec::new(), ..context.after(left) };
        let sent =
            &(&left.usage.certain & &right.usage.certain) - &(&sensitive(right) | &right.usage.parameters);
        let hidden = &(&(&right.usage.mentioned & &inside.incoming) - &sent) - &context.substituted;
        let copies: Vec<_> = hidden.iter().map(|variable| (variable, self.fresh())).collect();
        inside.renamed.extend(copies);
        inside.incoming = &inside.incoming - &hidden;
        let pairs: Vec<_> = shared
            .iter()
            .map(|variable| (self.name(variable, context), self.name(variable, &inside)))
            .collect();
        let Some(overlap) = pairs
            .iter()
            .map(|(own, copy)| same_term(own, copy, false))
            .reduce(|a, b| Expression::Or(a.into(), b.into()))
        else {
            return rows;
        };
        let partners = pairs.iter().fold(self.pattern(right, &inside), |partners, (own, copy)| {
            filter(partners, same_term(own, copy, true))
        });
        filter(rows, Expression::Not(Expression::Exists(filter(partners, overlap).into()).into()))
    }

    fn graph(&mut self, name: &Argument, inner: &Logical, context: &WriterScope) -> GraphPattern {
        let mut inside = WriterScope { graph: Some(name.clone()), ..context.clone() };
        let Argument::Variable(name) = name else {
            return lateral(
                self.call(PhysicalOp::NamedGraphs { node: None }, Vec::new(), &[], &inside),
                self.pattern(inner, &inside),
            );
        };
        let graph = self.names.fresh();
        inside.graph = Some(Argument::Variable(graph));
        let names = (self.name(*name, context), self.name(graph, context));
        let graphs = self.call(PhysicalOp::NamedGraphs { node: None }, vec![graph], &[], &inside);
        let graphs = filter(graphs, same_term(&names.0, &names.1, true));
        unify(lateral(graphs, self.pattern(inner, &inside)), names)
    }

    /// The rows of a pattern, with only these variables and those that hold everywhere inside.
    fn project(&self, inner: GraphPattern, variables: &VarSet, context: &WriterScope) -> GraphPattern {
        let passed =
            (variables | &context.substituted).with(context.graph.as_ref().and_then(Argument::variable));
        GraphPattern::Project {
            inner: inner.into(),
            variables: passed.iter().map(|variable| self.name(variable, context)).collect(),
        }
    }

    fn service(&mut self, call: &ServiceCall, context: &WriterScope) -> GraphPattern {
        let name = match &call.name {
            Argument::Constant(Term::NamedNode(iri)) => iri.clone().into(),
            Argument::Constant(_) => self.fresh().into(),
            Argument::Variable(variable) => self.name(*variable, context).into(),
        };
        // The endpoint gets the user's names, which may stand for other variables out here.
        let mut replies =
            GraphPattern::Service { name, inner: call.pattern.clone().into(), silent: call.is_silent };
        let copies: Vec<_> = call
            .variables
            .iter()
            .map(|(_, variable)| (self.name(*variable, context), self.fresh()))
            .collect();
        for ((own, _), (_, copy)) in call.variables.iter().zip(&copies) {
            replies = extend(replies, copy.clone(), own.clone().into());
        }
        let endpoint = call.name.variable().map(|variable| self.name(variable, context));
        let variables = copies.iter().map(|(_, copy)| copy.clone()).chain(endpoint).collect();
        copies.into_iter().fold(GraphPattern::Project { inner: replies.into(), variables }, unify)
    }

    pub fn pattern(&mut self, pattern: &Logical, context: &WriterScope) -> GraphPattern {
        deep(|| match &pattern.op {
            LogicalOp::Path(_) | LogicalOp::Triple(_) | LogicalOp::TripleTerm(..) | LogicalOp::Routes(_) => {
                self.atom(pattern, context)
            }
            LogicalOp::Values(table) => GraphPattern::Values {
                variables: table.variables.iter().map(|variable| self.name(*variable, context)).collect(),
                bindings: table
                    .rows
                    .iter()
                    .map(|row| row.iter().map(|term| GroundTerm::try_from(term.clone()?).ok()).collect())
                    .collect(),
            },
            LogicalOp::Service(call) => self.service(call, context),
            LogicalOp::Join { members, filters } => {
                let rows = self.join(members, context);
                self.filtered(rows, filters, &pattern.usage.possible, context)
            }
            LogicalOp::LeftJoin { left, right, filters } => {
                let (rows, partners) =
                    (self.pattern(left, context), self.joined(right, &context.after(left)));
                lateral(
                    rows,
                    optional(self.filtered(partners, filters, &pattern.usage.possible, context), None),
                )
            }
            LogicalOp::Minus { left, right } => self.minus(left, right, context),
            LogicalOp::Lateral { left, right } => lateral(
                self.pattern(left, context),
                self.pattern(right, &context.substituting(&left.usage.possible)),
            ),
            LogicalOp::Union(branches) => {
                let branches: Vec<_> = branches.iter().map(|branch| self.pattern(branch, context)).collect();
                branches
                    .into_iter()
                    .reduce(|left, right| GraphPattern::Union { left: left.into(), right: right.into() })
                    .unwrap_or_else(unit)
            }
            LogicalOp::Graph { name, inner } => self.graph(name, inner, context),
            LogicalOp::Extend { inner, variable, expression } => {
                let (rows, value) = (
                    self.pattern(inner, context),
                    self.expression(expression, &inner.usage.possible, context),
                );
                if !context.substituted.contains(*variable) {
                    return extend(rows, self.name(*variable, context), value);
                }
                let copy = self.fresh();
                unify(extend(rows, copy.clone(), value), (self.name(*variable, context), copy))
            }
            LogicalOp::Project { inner, variables } => {
                let rows = self.pattern(inner, &WriterScope { carried: Vec::new(), ..context.clone() });
                self.project(rows, variables, context)
            }
            LogicalOp::Group { inner, keys, aggregates } => self.group(inner, keys, aggregates, context),
            LogicalOp::Sort { inner, keys, .. } => {
                let order =
                    |(key, descends): &(Expr, bool)| {
                        (if *descends { OrderExpression::Desc } else { OrderExpression::Asc })(
                            self.expression(key, &inner.usage.possible, context),
                        )
                    };
                let expression = keys.iter().map(order).collect();
                GraphPattern::OrderBy { expression, inner: self.pattern(inner, context).into() }
            }
            LogicalOp::Distinct { inner } => {
                GraphPattern::Distinct { inner: self.pattern(inner, context).into() }
            }
            LogicalOp::Slice { inner, offset, limit } => GraphPattern::Slice {
                inner: self.pattern(inner, context).into(),
                start: *offset,
                length: *limit,
            },
        })
    }

    fn group(
        &mut self,
        inner: &Logical,
        keys: &[Var],
        aggregates: &[Aggregate],
        context: &WriterScope,
    ) -> GraphPattern {
        // `COUNT(DISTINCT *)` must see neither blank nodes nor the variables of calls.
        let read = aggregates
            .iter()
            .flat_map(|aggregate| &aggregate.arguments)
            .fold(keys.iter().copied().collect(), |read: VarSet, argument| {
                &read | &argument.usage().mentioned
            });
        let rows = self.pattern(inner, context);
        let aggregates = aggregates.iter().map(|aggregate| {
            (self.name(aggregate.result, context), self.aggregate(aggregate, &inner.usage.possible, context))
        });
        let (aggregates, variables) =
            (aggregates.collect(), keys.iter().map(|key| self.name(*key, context)).collect());
        let groups =
            GraphPattern::Group { inner: self.project(rows, &read, context).into(), variables, aggregates };
        // A group forgets the incoming row, which a join with one row brings back.
        GraphPattern::Join { left: groups.into(), right: unit().into() }
    }
}
