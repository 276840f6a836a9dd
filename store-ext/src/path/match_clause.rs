//! A `MATCH`, as it was typed, with its names resolved.

use oxrdf::{Literal, Term, Variable};

use super::ast::Path;
use super::expr::PathExpr;
use crate::value::Comparison;

pub(crate) struct Match {
    pub selector: Selector,
    pub routes: Vec<RoutePattern>,
    pub measures: Vec<Measure>,
    /// The text of each measure.
    pub spellings: Vec<String>,
    /// The `BIND`s and the objectives, in their order.
    pub formulas: Vec<Formula>,
    pub conditions: Vec<Condition>,
    pub syncs: Vec<Sync>,
    /// The variables at its ends and its result variables, which tell its groups apart.
    pub keys: Vec<Variable>,
    /// The text, on one line.
    pub text: String,
}

#[derive(Clone, Copy)]
pub(crate) struct Selector {
    pub ranking: Ranking,
    /// So many routes, or so many ranks.
    pub count: u64,
    pub whole_ranks: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ranking {
    /// All routes tie.
    None,
    Length,
    Objectives,
}

pub(crate) struct RoutePattern {
    /// A route with no name only has to exist.
    pub name: Option<Variable>,
    pub mode: Mode,
    pub ends: [Terminal; 2],
    pub path: Path,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mode {
    Walk,
    Trail,
    Acyclic,
    Simple,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Terminal {
    Constant(Term),
    Variable(Variable),
    /// Blank nodes are numbered from 0.
    Blank(usize),
}

/// Routes are given by their numbers.
pub(crate) enum Measure {
    Length(usize),
    OnNodes(usize, Path),
    OnEdges(usize, Path),
    OnPositions(Variable, Cursors, GroupPattern),
}

/// Each route, with the names of the first parts of its position.
pub(crate) type Cursors = Vec<(usize, Vec<Variable>)>;

/// A group in braces, which is oxigraph's to evaluate.
pub(crate) struct GroupPattern {
    /// Valid SPARQL that needs no prefix and no base.
    pub text: String,
    pub variables: Vec<Variable>,
}

pub(crate) struct Formula {
    pub value: Linear,
    pub name: Option<Variable>,
    pub aim: Option<Aim>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Aim {
    Minimize,
    Maximize,
}

pub(crate) enum Linear {
    Number(Literal),
    Parameter(Variable),
    /// The variable of an earlier formula.
    Formula(usize),
    Measure(usize),
    Negated(Box<Linear>),
    Sum(Vec<Linear>),
    /// At most one factor holds a measure.
    Product(Vec<Linear>),
}

pub(crate) struct Condition {
    pub left: Linear,
    pub operator: Comparison,
    pub right: Linear,
    pub text: String,
}

pub(crate) struct Sync {
    pub cursors: Cursors,
    /// Its hops are [`PathExpr::letter`]s, which number the patterns.
    pub letters: PathExpr,
    pub patterns: Vec<GroupPattern>,
}

impl Terminal {
    pub fn variable(&self) -> Option<&Variable> {
        if let Self::Variable(variable) = self { Some(variable) } else { None }
    }
}

impl Measure {
    pub fn routes(&self) -> Vec<usize> {
        match self {
            Self::Length(route) | Self::OnNodes(route, _) | Self::OnEdges(route, _) => vec![*route],
            Self::OnPositions(_, cursors, _) => cursors.iter().map(|(route, _)| *route).collect(),
        }
    }

    pub fn key(&self) -> Option<&Path> {
        if let Self::OnNodes(_, key) | Self::OnEdges(_, key) = self { Some(key) } else { None }
    }
}

impl Match {
    pub fn objectives(&self) -> impl Iterator<Item = (usize, Aim)> {
        self.formulas.iter().enumerate().filter_map(|(number, formula)| Some((number, formula.aim?)))
    }

    /// The variables that it binds, each with whether every row has a value. A row with no optimum has few.
    pub fn outputs(&self) -> Vec<(Variable, bool)> {
        let first_objective = self.objectives().next().map(|(number, _)| number);
        let routes =
            self.routes.iter().filter_map(|route| Some((route.name.clone()?, first_objective.is_none())));
        let formulas = self.formulas.iter().enumerate().filter_map(|(number, formula)| {
            Some((formula.name.clone()?, first_objective.is_none_or(|first| first == number)))
        });
        self.keys.iter().map(|key| (key.clone(), true)).chain(routes).chain(formulas).collect()
    }

    /// For each route, the first of those that must move in step with it, since a clause reads them side by side.
    pub fn parties(&self) -> Vec<usize> {
        let mut parties: Vec<_> = (0..self.routes.len()).collect();
        let synced = self.syncs.iter().map(|sync| sync.cursors.iter().map(|(route, _)| *route).collect());
        for routes in self.measures.iter().map(Measure::routes).chain(synced) {
            let joined: Vec<_> = routes.into_iter().map(|route| parties[route]).collect();
            let first = joined.iter().copied().min().unwrap_or(0);
            parties.iter_mut().filter(|party| joined.contains(party)).for_each(|party| *party = first);
        }
        parties
    }

    /// The paths of its routes and of its sums.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.routes.iter().map(|route| &route.path).chain(self.measures.iter().filter_map(Measure::key))
    }
}
