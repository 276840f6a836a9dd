//! From algebra to a plan. Every choice of how a query runs is made here; nothing here knows of text or of rows.
//!
//! [`plan`] calls the stages:
//!
//! 1. [`logical`] turns spargebra's algebra into a tree of our own, which says what the query means.
//! 2. [`rules`] rewrite that tree into one that means the same and leaves more freedom or less work.
//! 3. [`physical`] orders the joins, picks a method for each, and gives the pipelines that `exec` runs.
//!
//! [`explanation`] prints the result. The other files work on spargebra's algebra itself, for updates, for the
//! translation to other engines, and for the queries that oxigraph runs alone.

mod algebra;
mod explanation;
mod export;
mod iris;
mod large;
pub(crate) mod logical;
mod names;
pub(crate) mod physical;
mod printable;
mod rules;
mod statistics;
mod typos;
mod update;
mod variable;

use std::collections::BTreeMap;

pub(crate) use algebra::{
    ServiceCalls, SortKeys, alias_in_having, order_of, query_hint, reads_default_graph, template_predicates,
};
pub(crate) use explanation::Explanation;
pub(crate) use export::{
    Occurrence, Reached, Replacement, reached_by, variables_of_query, with_plain_patterns,
};
pub(crate) use iris::IriVisitor;
pub(crate) use large::is_large;
use logical::LogicalPlan;
use oxrdf::{Term, Variable};
use physical::Plan;
pub(crate) use printable::make_printable;
use rustc_hash::FxHashSet;
pub(crate) use statistics::Statistics;
pub(crate) use typos::{constants_of_triples, unbound_columns};
pub(crate) use update::{Graphs, Modification, Operation, operations};
pub(crate) use variable::{Names, Var, VarSet};

use crate::reach::{Optimization, Settings};
use crate::syntax::Parsed;

/// The values that the caller gives to variables.
pub(crate) type Substitutions = BTreeMap<Variable, Term>;

type Variables = FxHashSet<Variable>;

/// What the planner may do. This is the one place where it reads the caller's switches.
#[derive(Clone, Copy)]
pub(crate) struct PlanOptions {
    /// Move patterns and filters, and choose the direction of paths, by the sizes in the data.
    reorders: bool,
    /// Fold patterns and filters into paths.
    fuses: bool,
    /// Let one row stand for several.
    counts: bool,
    /// Read whole lists of neighbours, and not only the triples that a row needs.
    pub reads_lists: bool,
    batch_size: usize,
}

impl PlanOptions {
    pub fn new(settings: &Settings) -> Self {
        Self {
            reorders: settings.uses(Optimization::JoinOrder),
            fuses: settings.uses(Optimization::Fusion),
            counts: settings.uses(Optimization::Counting),
            reads_lists: true,
            batch_size: settings.batch_size(),
        }
    }
}

/// Rewrites a logical plan, and chooses how to run it on this data.
pub(crate) fn plan<'a>(mut query: LogicalPlan, data: &dyn Statistics<'a>, options: PlanOptions) -> Plan {
    query.root = rules::rewrite(query.root, &query.form, &query.given, data, options);
    physical::choose(query, data, options)
}

/// Whether oxigraph itself can run the query: it has no extension, is not too large for its optimiser,
/// and projects each substituted variable.
pub(crate) fn is_stock(parsed: &Parsed, substitutions: &Substitutions) -> bool {
    let projected = algebra::in_scope(algebra::pattern_of(&parsed.query));
    parsed.is_plain()
        && !is_large(&parsed.query)
        && substitutions.keys().all(|variable| projected.contains(variable))
}
