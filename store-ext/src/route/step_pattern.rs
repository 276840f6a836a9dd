//! [`StepPattern`]: a graph pattern that is evaluated at the positions of routes. It is a `STEP` of a `SYNC`
//! clause, or the pattern of a `SUM(… FOR …)`.
//!
//! It is evaluated as an `EXISTS` with the values of the cursors put in: for a batch of positions, or for one at a time.
//! The second is slow, so those answers are remembered.

use std::cell::RefCell;

use oxrdf::{Literal, NamedNodeRef, Term, Variable};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::call::MatchCall;
use super::cursor::{JUMP, RouteCursor};
use super::select::{Budget, SearchResult};
use crate::path::{Cursors, GroupPattern, Sync};
use crate::reach::{ExpressionRequest, PreparedExpression, PreparedFilter, Row, Searcher};
use crate::storage::{Id, NO_TERM};
use crate::syntax::Route;

/// The value of a cursor's variable where the route has no such node or step.
const END: NamedNodeRef<'static> = NamedNodeRef::new_unchecked("urn:sparpath:end");
/// About what one answer takes, in units of the budget.
const ANSWER_COSTS: usize = 8;
const ANSWERS_KEPT: usize = 1 << 22;

/// Where the value of a variable comes from.
enum PatternInput {
    /// A route, and which part of its cursor: node, predicate, next node, direction or reifier.
    Cursor(usize, usize),
    /// A column of the row.
    Parameter(usize),
}

/// A pattern, with the answers that it has given.
pub(super) struct StepPattern<'a, Answer> {
    text: String,
    /// The variable whose values a `SUM` adds.
    read: Option<Variable>,
    /// Only the variables that the pattern mentions, so that an answer serves every position that agrees on
    /// them.
    inputs: Vec<(Variable, PatternInput)>,
    /// The terms for the end, a jump, `false` and `true`.
    constants: [Id; 4],
    /// The pattern, compiled once for each set of inputs that have a value.
    open: RefCell<FxHashMap<Vec<bool>, PreparedExpression<'a>>>,
    /// The same for batches.
    filters: RefCell<FxHashMap<Vec<bool>, PreparedFilter<'a>>>,
    answers: RefCell<FxHashMap<SmallVec<[Id; 4]>, Answer>>,
}

impl<'a> StepPattern<'a, bool> {
    /// The patterns of a `SYNC` clause.
    pub fn of_sync(searcher: &Searcher<'a>, call: &MatchCall, sync: &Sync) -> Vec<Self> {
        let of = |pattern| Self::new(searcher, pattern, &sync.cursors, None, |name| call.parameter(name));
        sync.patterns.iter().map(of).collect()
    }

    /// Those of some places at which it has no solution. Each is a position of the only route.
    pub fn failing<'c>(
        &self,
        searcher: &Searcher<'a>,
        places: Vec<usize>,
        position: impl Fn(usize) -> &'c RouteCursor,
        row: &Row,
    ) -> Vec<usize> {
        let value = |input, place| self.value(input, std::slice::from_ref(position(place)), row);
        if self.inputs.is_empty() && self.text.chars().all(|character| " {}".contains(character)) {
            return Vec::new();
        }
        // Whether an input has a value depends on the position only if it is the reifier.
        let (with, without): (Vec<_>, _) =
            places.into_iter().partition(|place| self.part(position(*place), 4) != NO_TERM);
        let mut failing = Vec::new();
        for places in [with, without].into_iter().filter(|places| !places.is_empty()) {
            let inputs = || self.inputs.iter().map(|(_, input)| input);
            let is_bound: Vec<_> = inputs().map(|input| value(input, places[0]) != NO_TERM).collect();
            let bound = inputs().zip(&is_bound).filter(|(_, is_bound)| **is_bound);
            let columns =
                bound.map(|(input, _)| places.iter().map(|place| value(input, *place)).collect()).collect();
            let mut filters = self.filters.borrow_mut();
            let filter = filters.entry(is_bound).or_insert_with_key(|is_bound| {
                self.prepare(is_bound, |request| searcher.open_filter(request))
            });
            let passes = filter(columns, places.len());
            failing
                .extend(places.into_iter().zip(passes).filter(|(_, passes)| !passes).map(|(place, _)| place));
        }
        failing
    }
}

impl<'a, Answer: Copy> StepPattern<'a, Answer> {
    /// `parameter` gives the column of a variable that is one. The values of `read` are the answer.
    pub fn new(
        searcher: &Searcher<'a>,
        pattern: &GroupPattern,
        cursors: &Cursors,
        read: Option<&Variable>,
        parameter: impl Fn(&Variable) -> Option<usize>,
    ) -> Self {
        let input = |variable: &Variable| {
            let part = |(route, names): &(usize, Vec<Variable>)| {
                Some(PatternInput::Cursor(*route, names.iter().position(|name| name == variable)?))
            };
            Some((
                variable.clone(),
                cursors.iter().find_map(part).or_else(|| parameter(variable).map(PatternInput::Parameter))?,
            ))
        };
        let constants: [Term; 4] =
            [END.into(), Route::JUMP.into(), Literal::from(false).into(), Literal::from(true).into()];
        Self {
            text: pattern.text.clone(),
            read: read.cloned(),
            inputs: pattern.variables.iter().filter_map(input).collect(),
            constants: constants.map(|term| searcher.graph.backend.intern(term.as_ref())),
            open: RefCell::default(),
            filters: RefCell::default(),
            answers: RefCell::default(),
        }
    }

    /// The columns of its parameters.
    pub fn parameters(&self) -> impl Iterator<Item = usize> {
        self.inputs.iter().filter_map(|(_, input)| {
            if let PatternInput::Parameter(column) = input { Some(*column) } else { None }
        })
    }

    fn value(&self, input: &PatternInput, position: &[RouteCursor], row: &Row) -> Id {
        match *input {
            PatternInput::Cursor(route, part) => self.part(&position[route], part),
            PatternInput::Parameter(column) => row[column],
        }
    }

    /// Has `open` compile it, for the case that these inputs have values.
    fn prepare<T>(&self, is_bound: &[bool], open: impl FnOnce(ExpressionRequest<'_>) -> T) -> T {
        let names =
            |wanted: bool| self.inputs.iter().zip(is_bound).filter(move |(_, is_bound)| **is_bound == wanted);
        let variables: Vec<_> = names(true).chain(names(false)).map(|((name, _), _)| name.clone()).collect();
        open(ExpressionRequest {
            expression: &format!("EXISTS{}", self.text),
            variables: &variables,
            bound: names(true).count(),
            read: self.read.as_ref(),
        })
    }

    /// The term that one variable of a cursor stands for.
    fn part(&self, cursor: &RouteCursor, part: usize) -> Id {
        let [end, jump, no, yes] = self.constants;
        match part {
            0 if cursor.node != NO_TERM => cursor.node,
            _ if !cursor.is_step() => end,
            1 => {
                if cursor.predicate == JUMP {
                    jump
                } else {
                    cursor.predicate
                }
            }
            2 => cursor.next,
            3 => {
                if cursor.backward {
                    yes
                } else {
                    no
                }
            }
            _ => cursor.reifier,
        }
    }

    /// The answer at a position. `interpret` makes it from whether there is a solution, and from the values
    /// of `read`.
    pub fn evaluate(
        &self,
        searcher: &Searcher<'a>,
        position: &[RouteCursor],
        row: &Row,
        budget: &Budget,
        interpret: impl FnOnce(bool, Vec<Term>) -> SearchResult<Answer>,
    ) -> SearchResult<Answer> {
        let values: SmallVec<[Id; 4]> =
            self.inputs.iter().map(|(_, input)| self.value(input, position, row)).collect();
        if let Some(answer) = self.answers.borrow().get(&values) {
            return Ok(*answer);
        }
        let (mut open, mut read) = (self.open.borrow_mut(), Vec::new());
        let pattern = open
            .entry(values.iter().map(|value| *value != NO_TERM).collect())
            .or_insert_with_key(|is_bound| self.prepare(is_bound, |request| searcher.open(request)));
        let holds =
            pattern(&values.iter().copied().filter(|value| *value != NO_TERM).collect::<Vec<_>>(), &mut read);
        budget.spend(ANSWER_COSTS)?;
        let (answer, mut answers) = (interpret(holds, read)?, self.answers.borrow_mut());
        if answers.len() == ANSWERS_KEPT {
            answers.clear();
        }
        answers.insert(values, answer);
        Ok(answer)
    }
}
