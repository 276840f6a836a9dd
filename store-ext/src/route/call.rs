//! [`MatchCall`], a `MATCH` as the planner hands it over, and [`Findings`], what its searches have to report.

use std::cell::RefCell;
use std::sync::Arc;

use oxrdf::{Term, Variable};
use spareval::QueryEvaluationError;

use crate::path::{Match, Path, PathExpr, RoutePattern, lower, lower_routes};
use crate::reach::{Env, Register, Row};
use crate::storage::{Control, Id};

/// A `MATCH` with the layout of its rows. Their columns are the outputs, of which the keys come first, and then the
/// parameters.
#[derive(Clone)]
pub(crate) struct MatchCall {
    pub pattern: Arc<Match>,
    /// The variables that it binds.
    pub outputs: Vec<Variable>,
    /// For each output, whether anything reads it.
    pub is_read: Vec<bool>,
    /// The variables that it takes from the incoming row. They have columns of their own, since an end that
    /// gets its value here gives none to a parameter of the same name.
    pub parameters: Vec<Variable>,
    /// The values that the caller has given to columns.
    pub presets: Vec<(usize, Term)>,
    pub repeats: Repeats,
    /// Whether a `LIMIT` or an `EXISTS` may read only its first rows.
    pub is_limited: bool,
}

/// What to do with rows that agree on all that is read.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Repeats {
    /// Each is given.
    Listed,
    /// One may stand for several.
    Ignored,
    /// One may stand for several, and says for how many.
    Counted,
}

/// Where the value of each register of a path comes from, from slot 1 up.
pub(super) struct Registers(pub Vec<Register>);

impl Registers {
    /// The values of the registers, for a row and the node at which the route starts.
    pub fn env(&self, row: &Row, start: Id) -> Env {
        (1..).zip(&self.0).fold(Env::default(), |env, (slot, register)| match register {
            Register::Input(column) | Register::Result(column) => env.with(slot, row[*column]),
            Register::Start | Register::Constant(_) => env.with(slot, start),
        })
    }

    /// The columns of the parameters.
    pub fn inputs(&self) -> impl Iterator<Item = usize> {
        self.0
            .iter()
            .filter_map(|register| if let Register::Input(column) = register { Some(*column) } else { None })
    }

    /// The columns of the result variables.
    pub fn results(&self) -> impl Iterator<Item = usize> {
        self.0
            .iter()
            .filter_map(|register| if let Register::Result(column) = register { Some(*column) } else { None })
    }
}

impl MatchCall {
    pub fn columns(&self) -> usize {
        self.outputs.len() + self.parameters.len()
    }

    pub(super) fn output(&self, name: &Variable) -> Option<usize> {
        self.outputs.iter().position(|output| output == name)
    }

    pub(super) fn parameter(&self, name: &Variable) -> Option<usize> {
        self.parameters
            .iter()
            .position(|parameter| parameter == name)
            .map(|number| self.outputs.len() + number)
    }

    /// The column of a route that an earlier pattern may bind.
    pub(super) fn route_parameter(&self, route: usize) -> Option<usize> {
        self.parameter(self.pattern.routes[route].name.as_ref()?)
    }

    /// The free variables of a path that have a register, and those registers. A variable with none stands
    /// only inside an `EXISTS`, and belongs to that.
    fn registers(
        path: &Path,
        register: impl Fn(&Variable) -> Option<Register>,
    ) -> (Vec<Variable>, Registers) {
        let variables = path.free_variables().into_iter();
        let (names, registers) =
            variables.filter_map(|(name, _)| register(&name).map(|register| (name, register))).unzip();
        (names, Registers(registers))
    }

    /// The path that leads from a node or a reifier to the value that a `SUM` adds.
    pub(super) fn lower_key(&self, key: &Path, control: &Control) -> (PathExpr, Registers) {
        let (names, registers) = Self::registers(key, |name| self.parameter(name).map(Register::Input));
        (lowered_or_fail(lower(key, &names), control), registers)
    }

    /// The path of a route, lowered for its pairs and for its routes.
    pub(super) fn lower_route(&self, route: &RoutePattern, control: &Control) -> ([PathExpr; 2], Registers) {
        let (names, registers) = Self::registers(&route.path, |name| match self.parameter(name) {
            _ if route.ends[0].variable() == Some(name) => Some(Register::Start),
            Some(column) => Some(Register::Input(column)),
            None => self.output(name).filter(|_| route.path.fixes(name)).map(Register::Result),
        });
        (
            [lower(&route.path, &names), lower_routes(&route.path, &names)]
                .map(|path| lowered_or_fail(path, control)),
            registers,
        )
    }
}

/// Fails the query if a path could not be lowered. The path that stands in for it then gives the user no
/// rows.
///
/// The parser has lowered each path with all of its variables, so this happens only if the planner left one
/// out.
fn lowered_or_fail(path: Option<PathExpr>, control: &Control) -> PathExpr {
    path.unwrap_or_else(|| {
        let message = "the plan of this MATCH lacks a variable of its path; this is a bug in sparpath";
        control.fail(QueryEvaluationError::Unexpected(message.into()));
        PathExpr::never()
    })
}

/// What the searches of one `MATCH` have met, in all rows and graphs. The query's report and warnings come
/// from it.
#[derive(Default)]
pub(crate) struct Findings {
    /// One for each measure.
    pub sums: RefCell<Vec<SumFinding>>,
    /// The methods that gave answers, each once.
    pub methods: RefCell<Vec<&'static str>>,
    /// If a search was cancelled, the parts of the query that made it hard.
    pub interrupted: RefCell<Option<String>>,
}

/// What was seen of the values of one `SUM`.
#[derive(Clone, Default)]
pub(crate) struct SumFinding {
    /// Whether it was read at any position, and whether any had a value.
    pub was_asked: bool,
    pub has_value: bool,
    /// A triple with parallel edges, of which one has a value and another has none.
    pub uneven: Option<Term>,
}

impl Findings {
    pub fn new(pattern: &Match) -> Self {
        Self { sums: vec![SumFinding::default(); pattern.measures.len()].into(), ..Self::default() }
    }

    pub(super) fn note(&self, measure: usize, was_asked: bool, has_value: bool) {
        // A part of a `MATCH` measures lengths that the whole does not.
        if let Some(finding) = self.sums.borrow_mut().get_mut(measure) {
            finding.was_asked |= was_asked;
            finding.has_value |= has_value;
        }
    }

    pub(super) fn note_uneven(&self, measure: usize, find: impl FnOnce() -> Option<Term>) {
        let uneven = &mut self.sums.borrow_mut()[measure].uneven;
        *uneven = uneven.take().or_else(find);
    }

    pub(super) fn note_methods(&self, used: Vec<&'static str>) {
        let mut methods = self.methods.borrow_mut();
        let new: Vec<_> = used.into_iter().filter(|method| !methods.contains(method)).collect();
        methods.extend(new);
    }

    /// Whether a sum was read and has not met a value so far.
    pub(super) fn lacks_values(&self, measure: usize) -> bool {
        self.sums.borrow().get(measure).is_some_and(|finding| finding.was_asked && !finding.has_value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_that_cannot_be_lowered_fails_the_query() {
        let control = Control::default();
        lowered_or_fail(Some(PathExpr::stay()), &control);
        assert!(control.check().is_ok());
        lowered_or_fail(None, &control);
        assert!(control.check().is_err_and(|error| error.to_string().contains("a bug in sparpath")));
    }
}
