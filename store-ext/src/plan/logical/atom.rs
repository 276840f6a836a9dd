//! The members of a join that read the graph: paths, triples and `MATCH`.

use std::sync::Arc;

use oxrdf::{Term, Variable};

use super::Expr;
use crate::path::{
    Direction, Hop, Label, Measure, Mode, Part, Path, PathExpr, PathExprKind, PathKind, Source, Terminal,
};
use crate::plan::{Var, VarSet};
use crate::reach::{End, PathPattern, Register};
use crate::route::{MatchCall, Repeats};
use crate::syntax::Construct;

/// A place in a pattern.
#[derive(Clone, PartialEq)]
pub(crate) enum Argument {
    Constant(Term),
    Variable(Var),
}

/// An end of a path.
#[derive(Clone, PartialEq)]
pub(crate) enum Node {
    Constant(Term),
    Variable(Var),
    /// Some term, which is no part of the solution.
    Unread,
}

/// A path between two ends. It gives each solution once.
#[derive(Clone)]
pub(crate) struct PathAtom {
    pub ends: [Node; 2],
    pub path: PathExpr,
    /// What fills the registers of the path, from slot 1 up.
    pub registers: Vec<Role>,
    /// The parts of the query that it stands for.
    pub written: Vec<Written>,
}

/// Where a variable inside a path gets its value.
#[derive(Clone, PartialEq)]
pub(crate) enum Role {
    Constant(Term),
    /// From a pattern before the path.
    Parameter(Var),
    /// It is the first end.
    Subject,
    /// The path finds its values.
    Result(Var),
}

/// A part of a query as the user wrote it, for an explanation.
#[derive(Clone)]
pub(crate) enum Written {
    Path([Argument; 2], Path),
    Filter(Expr),
}

/// A path that is a single edge.
#[derive(Clone)]
pub(crate) struct SingleEdge {
    pub predicate: Term,
    pub direction: Direction,
}

/// A `MATCH` or an `UNNEST`.
#[derive(Clone)]
pub(crate) struct RoutesAtom {
    pub construct: Construct,
    /// The variables that it binds, each with whether every row has a value for it.
    pub outputs: Vec<(Var, bool)>,
    /// The variables that it takes from the patterns before it, or from the caller.
    pub parameters: Vec<(Variable, Argument)>,
}

impl Argument {
    pub fn variable(&self) -> Option<Var> {
        if let Self::Variable(variable) = self { Some(*variable) } else { None }
    }
}

impl Node {
    pub fn variable(&self) -> Option<Var> {
        if let Self::Variable(variable) = self { Some(*variable) } else { None }
    }

    pub fn as_argument(&self) -> Option<Argument> {
        match self {
            Self::Constant(term) => Some(Argument::Constant(term.clone())),
            Self::Variable(variable) => Some(Argument::Variable(*variable)),
            Self::Unread => None,
        }
    }
}

impl From<Argument> for Node {
    fn from(argument: Argument) -> Self {
        match argument {
            Argument::Constant(term) => Self::Constant(term),
            Argument::Variable(variable) => Self::Variable(variable),
        }
    }
}

impl PathAtom {
    /// A path as it was written, with its meaning. If neither end is a constant, both range over the nodes.
    pub fn new(ends: [Argument; 2], written: Path, path: PathExpr) -> Self {
        let path = if ends.iter().all(|end| end.variable().is_some()) { path.on_nodes() } else { path };
        let written = vec![Written::Path(ends.clone(), written)];
        Self { ends: ends.map(Into::into), path, registers: Vec::new(), written }
    }

    pub fn as_edge(&self) -> Option<SingleEdge> {
        match self.path.kind() {
            PathExprKind::Hop(Hop {
                label: Label::One(Source::Constant(predicate)),
                direction,
                reifier: None,
            }) if self.registers.is_empty() => {
                Some(SingleEdge { predicate: predicate.clone(), direction: *direction })
            }
            _ => None,
        }
    }

    /// Whether it is a relation between its ends and nothing else.
    pub fn is_binary(&self) -> bool {
        self.registers.is_empty()
    }

    pub fn can_turn(&self) -> bool {
        !self.registers.contains(&Role::Subject)
    }

    /// The same atom, with this end as its first.
    pub fn starting_from(mut self, end: usize) -> Self {
        if end == 1 {
            self.ends.reverse();
            self.path = self.path.inverse();
        }
        self
    }

    /// The same atom, with this variable at its first end.
    pub fn starting_at(self, variable: Var) -> Self {
        let end = usize::from(self.ends[0].variable() != Some(variable));
        self.starting_from(end)
    }

    /// The variable, if the atom is no more than a condition on one.
    pub fn only_variable(&self) -> Option<Var> {
        match &self.ends {
            [Node::Variable(variable), Node::Constant(_) | Node::Unread]
            | [Node::Constant(_) | Node::Unread, Node::Variable(variable)] => {
                Some(*variable).filter(|_| self.is_binary())
            }
            _ => None,
        }
    }

    /// The variables that it binds.
    pub fn bound(&self) -> impl Iterator<Item = Var> {
        let results = self
            .registers
            .iter()
            .filter_map(|role| if let Role::Result(name) = role { Some(*name) } else { None });
        self.ends.iter().filter_map(Node::variable).chain(results)
    }

    pub fn parameters(&self) -> impl Iterator<Item = Var> {
        self.registers
            .iter()
            .filter_map(|role| if let Role::Parameter(name) = role { Some(*name) } else { None })
    }

    /// The atom as a search takes it, and the variable of each column of that search's rows.
    pub fn for_search(&self) -> (PathPattern, Vec<Var>) {
        let mut columns = Vec::new();
        let mut column = |variable: &Var| {
            columns.iter().position(|known| known == variable).unwrap_or_else(|| {
                columns.push(*variable);
                columns.len() - 1
            })
        };
        let ends = self.ends.each_ref().map(|end| match end {
            Node::Constant(term) => End::Constant(term.clone()),
            Node::Variable(variable) => End::Column(column(variable)),
            Node::Unread => End::Unread,
        });
        let registers = self.registers.iter().map(|role| match role {
            Role::Constant(term) => Register::Constant(term.clone()),
            Role::Subject => Register::Start,
            Role::Result(variable) => Register::Result(column(variable)),
            Role::Parameter(variable) => Register::Input(column(variable)),
        });
        let registers = registers.collect();
        (PathPattern { path: self.path.clone(), ends, registers }, columns)
    }
}

impl RoutesAtom {
    /// The variable that an output of a `MATCH` has in the plan.
    pub fn output(&self, name: &Variable) -> Option<Var> {
        let Construct::Match(clause) = &self.construct else { return None };
        Some(self.outputs[clause.outputs().iter().position(|(output, _)| output == name)?].0)
    }

    /// The variables at the ends of its routes.
    pub fn ends(&self) -> impl Iterator<Item = Var> {
        let routes = if let Construct::Match(clause) = &self.construct { &clause.routes[..] } else { &[] };
        routes.iter().flat_map(|route| &route.ends).filter_map(|end| self.output(end.variable()?))
    }

    /// Whether it is a `MATCH` of one best walk from a start that is `known`, with no clause but its objectives. No far
    /// end can then fail the query unless the search for any other could.
    pub fn is_safe_for_any_end(&self, known: &VarSet) -> bool {
        let Construct::Match(clause) = &self.construct else { return false };
        let [route] = &clause.routes[..] else { return false };
        let is_known = |end: &Terminal| match end {
            Terminal::Variable(name) => self.output(name).is_some_and(|end| known.contains(end)),
            end => matches!(end, Terminal::Constant(_)),
        };
        let has_only_lengths = clause.measures.iter().all(|measure| matches!(measure, Measure::Length(_)));
        let has_counter = Part::Path(&route.path).walk(|_| true).any(|part| {
            matches!(part, Part::Path(path) if matches!(path.kind(), PathKind::Repeat(_, 2.., _) | PathKind::Repeat(_, _, Some(9..))))
        });
        (clause.selector.count, clause.selector.whole_ranks, route.mode) == (1, false, Mode::Walk)
            && clause.conditions.is_empty()
            && clause.syncs.is_empty()
            && !has_counter
            && (has_only_lengths && route.ends.iter().any(is_known)
                || is_known(&route.ends[0]) && clause.formulas.iter().all(|formula| formula.aim.is_some()))
    }

    /// The `MATCH` as a search takes it, where only these variables are `read`. `None` for an `UNNEST`.
    pub fn call(&self, read: &VarSet, repeats: Repeats, is_limited: bool) -> Option<MatchCall> {
        let Construct::Match(clause) = &self.construct else { return None };
        let outputs: Vec<_> = clause.outputs().into_iter().map(|(name, _)| name).collect();
        let mut presets = Vec::new();
        for (column, (name, value)) in (outputs.len()..).zip(&self.parameters) {
            if let Argument::Constant(term) = value {
                let columns = outputs.iter().position(|output| output == name).into_iter().chain([column]);
                presets.extend(columns.map(|column| (column, term.clone())));
            }
        }
        Some(MatchCall {
            pattern: Arc::clone(clause),
            outputs,
            is_read: self.outputs.iter().map(|(variable, _)| read.contains(*variable)).collect(),
            parameters: self.parameters.iter().map(|(name, _)| name.clone()).collect(),
            presets,
            repeats,
            is_limited,
        })
    }
}
