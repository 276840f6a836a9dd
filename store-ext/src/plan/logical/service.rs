//! [`ServiceCall`]: a `SERVICE`, and the patterns that are sent for it.

use oxrdf::Variable;
use spargebra::algebra::GraphPattern;
use spargebra::term::GroundTerm;

use super::Argument;
use crate::plan::{Var, VarSet, algebra};

/// A `SERVICE`. Its pattern is another engine's to run, so it stays as it was parsed.
pub(crate) struct ServiceCall {
    pub name: Argument,
    pub pattern: GraphPattern,
    pub is_silent: bool,
    /// The variables that its rows may bind. A *column* is a place in this list.
    pub variables: Vec<(Variable, Var)>,
}

/// Which rows of a pattern an endpoint is asked for.
pub(crate) enum ServiceRequest {
    All,
    /// At most so many.
    First(usize),
    /// Those that agree, in these columns, with a row of this table.
    Matching(Vec<usize>, Vec<Vec<GroundTerm>>),
}

impl ServiceCall {
    /// The columns that have a value in every remote row, and whose variables are among `bound`.
    pub fn keys(&self, bound: &VarSet) -> Vec<usize> {
        let certain = algebra::certain(&self.pattern);
        let is_key = |(name, variable): &(Variable, Var)| bound.contains(*variable) && certain.contains(name);
        (0..self.variables.len()).filter(|column| is_key(&self.variables[*column])).collect()
    }

    pub fn pattern_for(&self, request: ServiceRequest) -> GraphPattern {
        let (pattern, name) = (self.pattern.clone(), |column: usize| self.variables[column].0.clone());
        match request {
            ServiceRequest::All => pattern,
            ServiceRequest::First(limit) => {
                let variables = (0..self.variables.len()).map(name).collect();
                let inner = GraphPattern::Project { inner: pattern.into(), variables }.into();
                GraphPattern::Slice { inner, start: 0, length: Some(limit) }
            }
            ServiceRequest::Matching(columns, table) => {
                let bindings = table.into_iter().map(|row| row.into_iter().map(Some).collect()).collect();
                let values =
                    GraphPattern::Values { variables: columns.into_iter().map(name).collect(), bindings };
                GraphPattern::Join { left: values.into(), right: pattern.into() }
            }
        }
    }
}
