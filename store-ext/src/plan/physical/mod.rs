//! The physical plan: pipelines of operators, and the planner that chooses them.
//!
//! A pipeline starts from some rows, at the top a single one that binds nothing, and each operator joins, extends or
//! removes the rows of the one before it. So a triple pattern is a look-up for each row, and a path is a search from
//! the terms that the rows bind. An operator with a pattern inside, such as `OPTIONAL` or `GROUP BY`, holds a
//! pipeline of its own.
//!
//! | file | chooses |
//! |---|---|
//! | `planner.rs` | the operators for each kind of pattern |
//! | `order.rs`, `effect.rs`, `estimate.rs` | the order of a join and the direction of its paths, from samples of its rows |
//! | `members.rs` | the operator for each triple, path and `MATCH` |
//! | `nested.rs` | how `OPTIONAL`, `MINUS`, `EXISTS` and sub-selects are joined |
//! | `modifiers.rs` | groups, sorts, `DISTINCT` and `LIMIT` |
//! | `parallel.rs` | the parts that run on all cores |

mod effect;
mod estimate;
mod members;
mod modifiers;
mod nested;
mod order;
mod parallel;
mod planner;

use std::sync::Arc;

use oxiri::Iri;
pub(super) use planner::choose;

use super::logical::{
    AggregateKind, Argument, Expr, Form, InlineData, Node, PathAtom, RoutesAtom, ServiceCall, SingleEdge,
    Written,
};
use super::{Names, Var, VarSet};
use crate::path::{PathExpr, deep};
use crate::route::{MatchCall, Repeats};

/// A query, ready to run.
pub(crate) struct Plan {
    pub form: Form,
    /// The columns of its results. A graph has three: subject, predicate and object.
    pub columns: Vec<Var>,
    pub root: Steps,
    pub names: Names,
    /// The variables of the row that `root` starts from.
    pub given: Vec<Var>,
    pub base: Option<Iri<String>>,
    /// How many operators it has.
    pub operators: usize,
}

pub(crate) type Steps = Vec<Arc<Physical>>;

/// An operator, and where it stands.
pub(crate) struct Physical {
    pub op: PhysicalOp,
    /// The variables that are read after it. It passes on no others.
    pub keep: VarSet,
    /// What it may do with rows that agree on those.
    pub repeats: Repeats,
    /// The name of the `GRAPH` around it.
    pub graph: Option<Argument>,
    /// The rows that it is expected to give in all, and the work up to here, in about the time of one look-up.
    pub rows: f64,
    pub cost: f64,
    /// Whether it does better on all its rows at once than on a batch at a time.
    pub wants_all_rows: bool,
    /// Its place among the operators of the plan.
    pub number: usize,
}

pub(crate) enum PhysicalOp {
    /// Binds a variable to each term from which a path may start, and perhaps to some others.
    Starts(Var, PathExpr),
    /// Follows edges from a known term: to each neighbour, to a known one, or to any.
    Expand {
        list: EdgeList,
        far: Node,
        written: Vec<Written>,
    },
    /// Binds a variable to each term that is in all of several lists of neighbours.
    Intersect {
        lists: Vec<EdgeList>,
        variable: Var,
        written: Vec<Written>,
    },
    /// Matches any triple pattern, one row at a time. An unread subject or object is a variable that is not kept.
    Scan {
        triple: [Argument; 3],
    },
    Search(PathAtom, SearchMethod),
    /// The columns of the call are the outputs and then the parameters.
    Match {
        call: MatchCall,
        columns: Vec<Option<Var>>,
        /// Holds the number of a route's row until the two are joined.
        row: Var,
    },
    /// Lists the steps of a route.
    Unnest {
        route: Argument,
        parts: Vec<Var>,
    },
    /// Takes a triple term apart, or makes it from its parts.
    TripleTerm(Var, [Argument; 3]),
    Values(Arc<InlineData>),
    Service(ServicePlan),
    /// Binds its graph to each named one, or checks that it is one. Only those in which `node` occurs are wanted.
    NamedGraphs {
        node: Option<Argument>,
    },
    /// Gives the second variable the value of the first, and drops the rows in which it has another.
    Unify(Var, Var),
    Filter(Expr),
    Bind(Var, Expr),
    Join(JoinPlan),
    Union(Vec<Steps>),
    /// Merges the rows that agree on all that is kept, and adds up their weights.
    Collapse,
    /// Drops rows that cannot be among the first so many by this key, which descends if the flag says so.
    TopK((Var, bool), usize),
    /// Runs its pipeline for one row at a time, and applies the modifier to the rows of that.
    Modify(Steps, Modifier),
    /// Cuts the rows of `source` into slices of up to `morsel` rows, and runs `body` on those on all cores.
    Exchange {
        source: Steps,
        body: Steps,
        morsel: usize,
    },
}

/// The neighbours of a term along one predicate.
pub(crate) struct EdgeList {
    pub near: Argument,
    pub edge: SingleEdge,
}

/// What a search does for each row. Its path runs from the first end of its atom.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SearchMethod {
    /// The first end is known or unread, and it lists the second. Under a `LIMIT` it is `lazy` for longer.
    List { lazy: bool },
    /// The first end is known and the second is known or unread, and it keeps the row or drops it.
    Check,
    /// The second end is not read, and the number of its values becomes the weight of the row.
    /// The first is known, and the searches from all its values share their work.
    CountEnds,
    /// It counts any solutions, in all or for each first end.
    Count { for_each_start: bool },
    /// It takes any atom, whatever each row binds. With no known start, one row may give all the pairs of a graph.
    General { has_start: bool },
}

pub(crate) struct JoinPlan {
    pub kind: JoinKind,
    pub right: Steps,
    pub method: JoinMethod,
    /// The columns that the right side starts with: each from a variable of the left, into one of its own.
    pub passed: Vec<(Var, Var)>,
    /// The variables that are read of the right side's rows.
    pub returned: VarSet,
    /// Those of a pair that the filters of an `OPTIONAL`, and all after them, read.
    pub compared: VarSet,
    /// Holds the number of the left row while a pair is on its way.
    pub row: Var,
}

pub(crate) enum JoinKind {
    Inner,
    /// `OPTIONAL`, with the filters that a pair must pass.
    Left(Steps),
    /// Keeps the left rows that have a partner.
    Semi,
    /// Keeps those that have none.
    Anti,
    /// Keeps those that have none with which they share a value of one of these variables.
    Minus(VarSet),
    /// Says in a variable whether a row has a partner.
    Mark(Var),
}

pub(crate) enum JoinMethod {
    /// The left rows are sent into the right side, a batch at a time.
    Apply,
    /// The right side runs once for each value of what is passed, and its rows are looked up by these variables.
    Hash(Vec<Var>),
}

pub(crate) enum Modifier {
    Group {
        keys: Vec<Var>,
        aggregates: Vec<Aggregation>,
    },
    /// Each key comes with whether it is descending. Only the first `limit` rows are read.
    Sort {
        keys: Vec<(Var, bool)>,
        limit: Option<usize>,
    },
    Distinct(Vec<Var>),
    Slice {
        offset: usize,
        limit: Option<usize>,
    },
}

/// An aggregate whose arguments are columns.
pub(crate) struct Aggregation {
    pub result: Var,
    pub kind: AggregateKind,
    pub is_distinct: bool,
    /// Whether its `GROUP BY` has keys.
    pub is_grouped: bool,
    pub arguments: Vec<Var>,
}

#[derive(Clone)]
pub(crate) struct ServicePlan {
    pub call: Arc<ServiceCall>,
    /// The columns that every row binds, here and at the endpoint.
    pub keys: Vec<usize>,
    /// Whether it gets a single row in the whole query, so that no reply need be kept.
    pub runs_once: bool,
}

impl PhysicalOp {
    /// The operator for a `MATCH` or an `UNNEST`, of which only these variables are `read`.
    pub fn of_routes(
        mut atom: RoutesAtom,
        read: &VarSet,
        repeats: Repeats,
        is_limited: bool,
        names: &mut Names,
    ) -> Self {
        let outputs = atom.outputs.iter().map(|(variable, _)| *variable);
        let Some(call) = atom.call(read, repeats, is_limited) else {
            let route =
                atom.parameters.pop().map_or_else(|| Argument::Variable(names.fresh()), |(_, route)| route);
            return Self::Unnest { route, parts: outputs.collect() };
        };
        let columns =
            outputs.map(Some).chain(atom.parameters.iter().map(|(_, value)| value.variable())).collect();
        Self::Match { call, columns, row: names.fresh() }
    }

    /// Whether it does better on all its rows at once than on a batch at a time, even under a `LIMIT`.
    pub fn wants_all_rows(&self) -> bool {
        matches!(self, Self::Collapse | Self::Search(_, SearchMethod::CountEnds))
            || matches!(self, Self::Service(service) if !service.keys.is_empty())
    }

    /// Whether it is a `MATCH`, or sends its rows on into one.
    pub fn has_match(&self) -> bool {
        let inside = match self {
            Self::Match { .. } => return true,
            Self::Join(JoinPlan { right, method: JoinMethod::Apply, .. }) => std::slice::from_ref(right),
            Self::Union(branches) => branches,
            _ => return false,
        };
        inside.iter().flatten().any(|step| deep(|| step.op.has_match()))
    }

    /// The pipelines inside it.
    pub fn pipelines(&self) -> Vec<&Steps> {
        match self {
            Self::Join(JoinPlan { right, kind: JoinKind::Left(filters), .. }) => vec![right, filters],
            Self::Join(JoinPlan { right: inner, .. }) | Self::Modify(inner, _) => vec![inner],
            Self::Union(branches) => branches.iter().collect(),
            Self::Exchange { source, body, .. } => vec![source, body],
            _ => Vec::new(),
        }
    }
}
