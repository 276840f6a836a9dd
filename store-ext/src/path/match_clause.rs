//! The syntax tree of a `MATCH`, with its names resolved.
//!
//! A [`Match`] keeps its routes, measures and formulas in lists, and its parts refer to each other by their
//! positions in those. `syntax/` builds it, and `route/` evaluates it.

use oxrdf::{Literal, Term, Variable};

use super::ast::Path;
use super::deep;
use super::expr::PathExpr;
use crate::value::Comparison;

/// A whole `MATCH`: the routes to find, the conditions on them, and which of them to return.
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

/// Which routes of each group are returned.
#[derive(Clone, Copy)]
pub(crate) struct Selector {
    pub ranking: Ranking,
    /// How many routes, or with `whole_ranks` how many ranks.
    pub count: u64,
    /// Whether all the routes that tie are returned together.
    pub whole_ranks: bool,
}

/// What makes one route better than another.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ranking {
    /// All routes tie.
    None,
    Length,
    Objectives,
}

/// One route: a path between two ends.
#[derive(Clone)]
pub(crate) struct RoutePattern {
    /// A route with no name only has to exist.
    pub name: Option<Variable>,
    pub mode: Mode,
    pub ends: [Terminal; 2],
    pub path: Path,
}

/// What a route may repeat, as in GQL.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mode {
    Walk,
    Trail,
    Acyclic,
    Simple,
}

/// An end of a route.
#[derive(Clone, PartialEq)]
pub(crate) enum Terminal {
    Constant(Term),
    Variable(Variable),
    /// Blank nodes are numbered from 0.
    Blank(usize),
}

/// A number that is taken along routes, which are given by their positions in [`Match::routes`].
#[derive(Clone)]
pub(crate) enum Measure {
    Length(usize),
    /// From a key's values at the nodes.
    OnNodes(usize, Path, Aggregate),
    /// From a key's values at the reifiers of the edges.
    OnEdges(usize, Path, Aggregate),
    /// The sum of a variable that a pattern binds at each position of some routes.
    OnPositions(Variable, Cursors, GroupPattern),
}

/// What a measure makes of the values along a route.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Aggregate {
    Sum,
    Max,
    Min,
}

/// The routes that a clause reads side by side, each with the variables for the leading parts of its
/// position.
pub(crate) type Cursors = Vec<(usize, Vec<Variable>)>;

/// A group graph pattern, in braces. A later stage evaluates it, so here it stays text.
#[derive(Clone)]
pub(crate) struct GroupPattern {
    /// Valid SPARQL that needs no prefix and no base.
    pub text: String,
    pub variables: Vec<Variable>,
}

/// An expression that a `BIND` names, or that is minimised or maximised.
pub(crate) struct Formula {
    pub value: Linear,
    pub name: Option<Variable>,
    pub aim: Option<Aim>,
}

/// The direction of an objective.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Aim {
    Minimize,
    Maximize,
}

/// An expression that is linear in the measures.
#[derive(Clone)]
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

/// A comparison that the routes must satisfy.
#[derive(Clone)]
pub(crate) struct Condition {
    pub left: Linear,
    pub operator: Comparison,
    pub right: Linear,
    pub text: String,
}

/// A `SYNC` clause: a regular expression over patterns, which the positions of some routes must match in
/// step.
#[derive(Clone)]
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
            Self::Length(route) | Self::OnNodes(route, ..) | Self::OnEdges(route, ..) => vec![*route],
            Self::OnPositions(_, cursors, _) => cursors.iter().map(|(route, _)| *route).collect(),
        }
    }

    pub fn key(&self) -> Option<&Path> {
        if let Self::OnNodes(_, key, _) | Self::OnEdges(_, key, _) = self { Some(key) } else { None }
    }

    pub fn aggregate(&self) -> Aggregate {
        if let Self::OnNodes(.., aggregate) | Self::OnEdges(.., aggregate) = self {
            *aggregate
        } else {
            Aggregate::Sum
        }
    }
}

impl Aggregate {
    pub const ALL: [Self; 3] = [Self::Sum, Self::Max, Self::Min];

    pub fn keyword(self) -> &'static str {
        match self {
            Self::Sum => "SUM",
            Self::Max => "MAX",
            Self::Min => "MIN",
        }
    }
}

impl Linear {
    /// Whether it holds a measure, or the variable of a formula.
    pub fn may_measure(&self) -> bool {
        match self {
            Self::Number(_) | Self::Parameter(_) => false,
            Self::Formula(_) | Self::Measure(_) => true,
            Self::Negated(inner) => deep(|| inner.may_measure()),
            Self::Sum(parts) | Self::Product(parts) => deep(|| parts.iter().any(Self::may_measure)),
        }
    }

    /// Calls `visit` with each number, parameter, formula and measure, and with whether it is a factor of a measure.
    pub fn visit_leaves<'l>(&'l self, is_factor: bool, visit: &mut impl FnMut(&'l Self, bool)) {
        deep(|| match self {
            Self::Negated(inner) => inner.visit_leaves(is_factor, visit),
            Self::Sum(parts) => parts.iter().for_each(|part| part.visit_leaves(is_factor, visit)),
            Self::Product(parts) => {
                let measuring = parts.iter().filter(|part| parts.len() > 1 && part.may_measure()).count();
                for part in parts {
                    part.visit_leaves(
                        is_factor || measuring > 1 || measuring == 1 && !part.may_measure(),
                        visit,
                    );
                }
            }
            leaf => visit(leaf, is_factor),
        });
    }

    /// The same expression, with 0 for each measure that is not `kept`.
    pub fn keeping(&self, kept: &[bool]) -> Self {
        let each = |parts: &[Self]| deep(|| parts.iter().map(|part| part.keeping(kept)).collect());
        match self {
            Self::Measure(measure) if !kept[*measure] => Self::Number(0.into()),
            Self::Negated(inner) => Self::Negated(deep(|| inner.keeping(kept)).into()),
            Self::Sum(parts) => Self::Sum(each(parts)),
            Self::Product(parts) => Self::Product(each(parts)),
            leaf => leaf.clone(),
        }
    }
}

impl Match {
    /// The formulas that are minimised or maximised, by position, in their order.
    pub fn objectives(&self) -> impl Iterator<Item = (usize, Aim)> {
        self.formulas.iter().enumerate().filter_map(|(number, formula)| Some((number, formula.aim?)))
    }

    /// The `MAX` or `MIN` that is all of an expression.
    pub fn lone_extreme<'l>(&'l self, mut linear: &'l Linear) -> Option<usize> {
        loop {
            linear = match linear {
                Linear::Sum(parts) | Linear::Product(parts) if parts.len() == 1 => &parts[0],
                Linear::Formula(number) => &self.formulas[*number].value,
                Linear::Measure(measure) if self.measures[*measure].aggregate() != Aggregate::Sum => {
                    return Some(*measure);
                }
                _ => return None,
            }
        }
    }

    /// The variables that it binds, each with whether every row has a value for it. In a group with no
    /// optimum, only the keys and the first objective are sure to have one. A `MAX` or a `MIN` never is.
    pub fn outputs(&self) -> Vec<(Variable, bool)> {
        let first_objective = self.objectives().next().map(|(number, _)| number);
        let routes =
            self.routes.iter().filter_map(|route| Some((route.name.clone()?, first_objective.is_none())));
        let formulas = self.formulas.iter().enumerate().filter_map(|(number, formula)| {
            let is_sum = self.lone_extreme(&formula.value).is_none();
            Some((formula.name.clone()?, is_sum && first_objective.is_none_or(|first| first == number)))
        });
        self.keys.iter().map(|key| (key.clone(), true)).chain(routes).chain(formulas).collect()
    }

    /// Groups the routes that must move in step, because a clause reads them side by side. Returns, for each
    /// route, the first route of its group.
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
