//! A `MATCH` as the planner hands it over, and what its searches have to report.

use std::cell::RefCell;
use std::sync::Arc;

use oxrdf::{Term, Variable};

use crate::path::{Match, Path, PathExpr, RoutePattern, TestExpr, lower, lower_routes};
use crate::reach::{Env, Register, Row};
use crate::storage::Id;

/// The columns of a row are the outputs, then the parameters, then the count.
#[derive(Clone)]
pub(crate) struct MatchCall {
    pub pattern: Arc<Match>,
    pub outputs: Vec<Variable>,
    /// For each output, whether anything reads it.
    pub is_read: Vec<bool>,
    /// They have columns of their own, since an end that gets its value here gives none to a parameter.
    pub parameters: Vec<Variable>,
    /// The values that the caller has given to columns.
    pub presets: Vec<(usize, Term)>,
    pub repeats: Repeats,
    /// What a pattern before it said of the start of its only route.
    pub start_filter: Option<TestExpr>,
}

/// What to do with rows that agree on all that is read.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Repeats {
    Listed,
    /// One may stand for several.
    Ignored,
    /// One may stand for several, and says for how many in the last column.
    Counted,
}

/// What fills the registers of a path, from slot 1 up.
pub(super) struct Registers(pub Vec<Register>);

impl Registers {
    pub fn env(&self, row: &Row, start: Id) -> Env {
        (1..).zip(&self.0).fold(Env::default(), |env, (slot, register)| match register {
            Register::Input(column) | Register::Result(column) => env.with(slot, row[*column]),
            Register::Start | Register::Constant(_) => env.with(slot, start),
        })
    }

    pub fn results(&self) -> impl Iterator<Item = usize> {
        self.0
            .iter()
            .filter_map(|register| if let Register::Result(column) = register { Some(*column) } else { None })
    }
}

impl MatchCall {
    pub fn columns(&self) -> usize {
        self.outputs.len() + self.parameters.len() + 1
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

    /// A variable with no register stands only inside an `EXISTS`, and belongs to that.
    fn registers(
        path: &Path,
        register: impl Fn(&Variable) -> Option<Register>,
    ) -> (Vec<Variable>, Registers) {
        let variables = path.free_variables().into_iter();
        let (names, registers) =
            variables.filter_map(|(name, _)| register(&name).map(|register| (name, register))).unzip();
        (names, Registers(registers))
    }

    // Each path was lowered with all of its variables when it was parsed, so these do not fail.
    pub(super) fn lower_key(&self, key: &Path) -> (PathExpr, Registers) {
        let (names, registers) = Self::registers(key, |name| self.parameter(name).map(Register::Input));
        (lower(key, &names).unwrap_or_else(PathExpr::never), registers)
    }

    /// The path for its pairs, and for its routes.
    pub(super) fn lower_route(&self, route: &RoutePattern) -> ([PathExpr; 2], Registers) {
        let (names, registers) = Self::registers(&route.path, |name| match self.parameter(name) {
            _ if route.ends[0].variable() == Some(name) => Some(Register::Start),
            Some(column) => Some(Register::Input(column)),
            None => self.output(name).filter(|_| route.path.fixes(name)).map(Register::Result),
        });
        (
            [lower(&route.path, &names), lower_routes(&route.path, &names)]
                .map(|rel| rel.unwrap_or_else(PathExpr::never)),
            registers,
        )
    }
}

/// What the searches of one `MATCH` have met, in all rows and graphs.
#[derive(Default)]
pub(crate) struct Findings {
    /// One for each measure.
    pub sums: RefCell<Vec<SumFinding>>,
    pub methods: RefCell<Vec<&'static str>>,
    /// What made a search hard that was stopped from outside.
    pub interrupted: RefCell<Option<String>>,
}

#[derive(Clone, Default)]
pub(crate) struct SumFinding {
    pub was_asked: bool,
    pub has_value: bool,
    /// A triple of which one edge has a value and another has not.
    pub uneven: Option<Term>,
}

impl Findings {
    pub fn new(pattern: &Match) -> Self {
        Self { sums: vec![SumFinding::default(); pattern.measures.len()].into(), ..Self::default() }
    }

    pub(super) fn note(&self, measure: usize, was_asked: bool, has_value: bool) {
        let finding = &mut self.sums.borrow_mut()[measure];
        finding.was_asked |= was_asked;
        finding.has_value |= has_value;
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

    pub(super) fn lacks_values(&self, measure: usize) -> bool {
        let finding = &self.sums.borrow()[measure];
        finding.was_asked && !finding.has_value
    }
}
