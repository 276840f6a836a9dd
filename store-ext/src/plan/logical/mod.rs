//! The logical plan: SPARQL's algebra, with a path and a `MATCH` as operators among the others.
//!
//! It says what a query means and not how it runs. A join is one node with all its members and filters, so that the
//! order of the text does not matter. The variables that a sub-select hides are renamed apart, and blank nodes are
//! variables. Each node knows its [`Usage`], which is all that the rules and the physical planner need of scoping.

mod atom;
mod expression;
mod from_algebra;
mod from_expression;
mod from_test;
mod plain;
mod service;

use std::sync::Arc;

pub(crate) use atom::{Argument, Node, PathAtom, Role, RoutesAtom, SingleEdge, Written};
pub(crate) use expression::{Aggregate, AggregateKind, Expr, ExprOp};
pub(crate) use from_algebra::{Form, LogicalPlan, TemplatePart, ground};
use oxrdf::Term;
pub(super) use plain::{holds_off_graph, typed};
pub(crate) use service::{ServiceCall, ServiceRequest};

use super::{Var, VarSet};

/// A graph pattern.
#[derive(Clone)]
pub(crate) struct Logical {
    pub op: LogicalOp,
    pub usage: Usage,
}

#[derive(Clone)]
pub(crate) enum LogicalOp {
    /// A path, or a triple with a constant predicate. This and the next three stand only in a join.
    Path(Box<PathAtom>),
    /// A triple with a variable as its predicate.
    Triple(Box<[Argument; 3]>),
    /// The variable holds the triple term that has these parts.
    TripleTerm(Var, Box<[Argument; 3]>),
    Routes(Box<RoutesAtom>),
    Values(Arc<InlineData>),
    Service(Arc<ServiceCall>),
    /// The members in the order of the text. With none, it has one row that binds nothing.
    Join {
        members: Vec<Logical>,
        filters: Vec<Expr>,
    },
    LeftJoin {
        left: Box<Logical>,
        right: Box<Logical>,
        filters: Vec<Expr>,
    },
    Minus {
        left: Box<Logical>,
        right: Box<Logical>,
    },
    Lateral {
        left: Box<Logical>,
        right: Box<Logical>,
    },
    Union(Vec<Logical>),
    Graph {
        name: Argument,
        inner: Box<Logical>,
    },
    Extend {
        inner: Box<Logical>,
        variable: Var,
        expression: Expr,
    },
    Project {
        inner: Box<Logical>,
        variables: VarSet,
    },
    Group {
        inner: Box<Logical>,
        keys: Vec<Var>,
        aggregates: Vec<Aggregate>,
    },
    /// Each key comes with whether it is descending. Only the first `limit` rows are read.
    Sort {
        inner: Box<Logical>,
        keys: Vec<(Expr, bool)>,
        limit: Option<usize>,
    },
    Distinct {
        inner: Box<Logical>,
    },
    Slice {
        inner: Box<Logical>,
        offset: usize,
        limit: Option<usize>,
    },
}

/// The table of a `VALUES`.
pub(crate) struct InlineData {
    pub variables: Vec<Var>,
    pub rows: Vec<Vec<Option<Term>>>,
}

/// What a pattern does with variables.
#[derive(Clone, Default)]
pub(crate) struct Usage {
    /// Bound in every row.
    pub certain: VarSet,
    /// Bound in some rows, or in all.
    pub possible: VarSet,
    /// Bound or read anywhere inside, but for those that a sub-select hides.
    pub mentioned: VarSet,
    /// Those that a path inside takes from the patterns that were written before this one.
    pub parameters: VarSet,
    /// Whether it holds `RAND`, `BNODE` or the like, so that two equal rows may get different values.
    pub is_volatile: bool,
}

impl Usage {
    fn binding(variables: VarSet) -> Self {
        Self {
            certain: variables.clone(),
            possible: variables.clone(),
            mentioned: variables,
            ..Self::default()
        }
    }

    /// Adds a part that reads the rows so far, and binds nothing.
    fn read(&mut self, part: &Self) {
        self.mentioned |= &part.mentioned;
        self.parameters |= &(&part.parameters - &self.certain);
        self.is_volatile |= part.is_volatile;
    }

    /// Adds a pattern that is joined to the rows so far.
    fn join(&mut self, part: &Self) {
        self.read(part);
        self.certain |= &part.certain;
        self.possible |= &part.possible;
    }

    fn reading<'e>(mut self, expressions: impl IntoIterator<Item = &'e Expr>) -> Self {
        expressions.into_iter().for_each(|expression| expression.add_to(&mut self));
        self
    }

    fn keeping(mut self, variables: &VarSet) -> Self {
        self.certain = &self.certain & variables;
        self.possible = &self.possible & variables;
        self
    }

    fn of(op: &LogicalOp) -> Self {
        let variables =
            |arguments: &[Argument]| arguments.iter().filter_map(Argument::variable).collect::<VarSet>();
        match op {
            LogicalOp::Path(atom) => {
                let parameters: VarSet = atom.parameters().collect();
                let usage = Self::binding(atom.bound().collect());
                Self { mentioned: &usage.mentioned | &parameters, parameters, ..usage }
            }
            LogicalOp::Triple(parts) => Self::binding(variables(&**parts)),
            LogicalOp::TripleTerm(term, parts) => Self::binding(variables(&**parts).with([*term])),
            LogicalOp::Routes(atom) => {
                let outputs = |all: bool| {
                    atom.outputs.iter().filter(move |output| all || output.1).map(|output| output.0)
                };
                let parameters: VarSet =
                    atom.parameters.iter().filter_map(|(_, value)| value.variable()).collect();
                Self {
                    certain: outputs(false).collect(),
                    possible: outputs(true).collect(),
                    mentioned: parameters.with(outputs(true)),
                    parameters,
                    is_volatile: false,
                }
            }
            LogicalOp::Values(table) => {
                let is_full =
                    |(column, _): &(usize, &Var)| table.rows.iter().all(|row| row[*column].is_some());
                let certain =
                    table.variables.iter().enumerate().filter(is_full).map(|(_, name)| *name).collect();
                Self { certain, ..Self::binding(table.variables.iter().copied().collect()) }
            }
            LogicalOp::Service(call) => {
                let possible: VarSet = call.variables.iter().map(|(_, variable)| *variable).collect();
                let parameters: VarSet = call.name.variable().into_iter().collect();
                Self { mentioned: &possible | &parameters, possible, parameters, ..Self::default() }
            }
            LogicalOp::Join { members, filters } => {
                let mut usage = Self::default();
                members.iter().for_each(|member| usage.join(&member.usage));
                usage.reading(filters)
            }
            LogicalOp::LeftJoin { left, right, filters } => {
                let mut usage = left.usage.clone();
                usage.join(&right.usage);
                Self { certain: left.usage.certain.clone(), ..usage.reading(filters) }
            }
            LogicalOp::Minus { left, right } => {
                let mut usage = left.usage.clone();
                usage.read(&Self { parameters: VarSet::default(), ..right.usage.clone() });
                usage
            }
            LogicalOp::Lateral { left, right } => {
                let mut usage = left.usage.clone();
                usage.join(&right.usage);
                usage
            }
            LogicalOp::Union(branches) => {
                let mut usage = Self::default();
                for branch in branches {
                    usage.read(&branch.usage);
                    usage.possible |= &branch.usage.possible;
                }
                let certain =
                    branches.iter().map(|branch| branch.usage.certain.clone()).reduce(|a, b| &a & &b);
                Self { certain: certain.unwrap_or_default(), ..usage }
            }
            LogicalOp::Graph { name, inner } => {
                let mut usage = inner.usage.clone();
                usage.join(&Self::binding(name.variable().into_iter().collect()));
                usage
            }
            LogicalOp::Extend { inner, variable, expression } => {
                let mut usage = inner.usage.clone().reading([expression]);
                let is_certain = expression.is_certain(&usage.certain);
                usage.certain.extend(is_certain.then_some(*variable));
                usage.possible.insert(*variable);
                usage.mentioned.insert(*variable);
                usage
            }
            LogicalOp::Project { inner, variables } => Self {
                mentioned: &inner.usage.mentioned & variables,
                parameters: VarSet::default(),
                ..inner.usage.clone().keeping(variables)
            },
            LogicalOp::Group { inner, keys, aggregates } => {
                let arguments = aggregates.iter().flat_map(|aggregate| &aggregate.arguments);
                let mut usage =
                    inner.usage.clone().reading(arguments).keeping(&keys.iter().copied().collect());
                usage.mentioned.extend(keys.iter().copied());
                for Aggregate { result, kind, .. } in aggregates {
                    usage.certain.extend(
                        matches!(kind, AggregateKind::Count | AggregateKind::CountRows).then_some(*result),
                    );
                    usage.possible.insert(*result);
                    usage.mentioned.insert(*result);
                }
                usage
            }
            LogicalOp::Sort { inner, keys, .. } => {
                inner.usage.clone().reading(keys.iter().map(|(key, _)| key))
            }
            LogicalOp::Distinct { inner } | LogicalOp::Slice { inner, .. } => inner.usage.clone(),
        }
    }
}

impl From<LogicalOp> for Logical {
    fn from(op: LogicalOp) -> Self {
        Self { usage: Usage::of(&op), op }
    }
}

impl From<PathAtom> for Logical {
    fn from(atom: PathAtom) -> Self {
        LogicalOp::Path(atom.into()).into()
    }
}

impl Logical {
    /// A join. The members of a member that is itself a join move up into it, if its filters can too.
    pub fn join(parts: impl IntoIterator<Item = Self>, mut filters: Vec<Expr>) -> Self {
        let mut members = Vec::new();
        for part in parts {
            match part.op {
                LogicalOp::Join { members: inner, filters: own }
                    if own
                        .iter()
                        .map(Expr::usage)
                        .all(|read| !read.is_volatile && read.mentioned.is_subset(&part.usage.certain)) =>
                {
                    members.extend(inner);
                    filters.extend(own);
                }
                op => members.push(Self { op, usage: part.usage }),
            }
        }
        match &members[..] {
            [only] if filters.is_empty() && !only.is_atom() => members.remove(0),
            _ => LogicalOp::Join { members, filters }.into(),
        }
    }

    /// The rows of this pattern that pass the filters.
    pub fn filter(self, more: Vec<Expr>) -> Self {
        match self.op {
            _ if more.is_empty() => self,
            LogicalOp::Join { members, mut filters } => {
                filters.extend(more);
                LogicalOp::Join { members, filters }.into()
            }
            _ => LogicalOp::Join { members: vec![self], filters: more }.into(),
        }
    }

    fn is_atom(&self) -> bool {
        matches!(
            self.op,
            LogicalOp::Path(_) | LogicalOp::Triple(_) | LogicalOp::TripleTerm(..) | LogicalOp::Routes(_)
        )
    }

    pub fn as_path(&self) -> Option<&PathAtom> {
        if let LogicalOp::Path(atom) = &self.op { Some(atom) } else { None }
    }

    /// The patterns directly inside it, but for those of `EXISTS`.
    pub fn children(&self) -> Vec<&Self> {
        use LogicalOp::*;
        match &self.op {
            Path(_) | Triple(_) | TripleTerm(..) | Routes(_) | Values(_) | Service(_) => Vec::new(),
            Join { members, .. } | Union(members) => members.iter().collect(),
            LeftJoin { left, right, .. } | Minus { left, right } | Lateral { left, right } => {
                vec![left, right]
            }
            Graph { inner, .. }
            | Extend { inner, .. }
            | Project { inner, .. }
            | Group { inner, .. }
            | Sort { inner, .. }
            | Distinct { inner }
            | Slice { inner, .. } => vec![inner],
        }
    }

    /// The path or triple that is all of this pattern.
    pub fn as_lone_path(&self) -> Option<&PathAtom> {
        match &self.op {
            LogicalOp::Join { members, filters } if members.len() == 1 && filters.is_empty() => {
                members[0].as_path()
            }
            _ => self.as_path(),
        }
    }

    /// The variables that must have no value when this operator starts.
    ///
    /// Sending rows into a pattern is the same as joining them with it only if they bind none of these. A filter,
    /// for one, would see a value that the algebra hides from it. The operators further in answer for themselves.
    pub fn sensitive(&self) -> VarSet {
        let read =
            |expressions: &mut dyn Iterator<Item = &Expr>| Usage::default().reading(expressions).mentioned;
        match &self.op {
            LogicalOp::Join { filters, .. } => &read(&mut filters.iter()) - &self.usage.certain,
            LogicalOp::LeftJoin { left, right, filters } => {
                &(&read(&mut filters.iter()) | &right.usage.mentioned) - &left.usage.certain
            }
            LogicalOp::Minus { left, right } | LogicalOp::Lateral { left, right } => {
                &right.usage.mentioned - &left.usage.certain
            }
            LogicalOp::Extend { inner, variable, expression } => {
                (&expression.usage().mentioned - &inner.usage.certain).with([*variable])
            }
            LogicalOp::Project { inner, .. } => inner.usage.parameters.clone(),
            LogicalOp::Group { inner, keys, .. } => {
                &self.usage.mentioned - &(&inner.usage.certain & &keys.iter().copied().collect())
            }
            LogicalOp::Sort { inner, .. } | LogicalOp::Distinct { inner } => {
                &self.usage.mentioned - &inner.usage.certain
            }
            LogicalOp::Slice { .. } => self.usage.mentioned.clone(),
            _ => VarSet::default(),
        }
    }

    /// Whether its rows depend on each other, so that it must start afresh for each row that is sent in.
    pub fn is_modifier(&self) -> bool {
        matches!(
            self.op,
            LogicalOp::Group { .. }
                | LogicalOp::Sort { .. }
                | LogicalOp::Distinct { .. }
                | LogicalOp::Slice { .. }
        )
    }
}

/// The variables that more than one of these patterns mention.
pub(super) fn shared_variables(members: &[Logical]) -> VarSet {
    let (mut once, mut twice) = (VarSet::default(), VarSet::default());
    for member in members {
        twice |= &(&once & &member.usage.mentioned);
        once |= &member.usage.mentioned;
    }
    twice
}
