//! A pattern that is asked at the positions of routes: a `STEP`, or the pattern of a `SUM(… FOR …)`.

use std::cell::RefCell;

use oxrdf::{Literal, NamedNodeRef, Term, Variable};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::product::{Cursor, JUMP};
use crate::path::{Cursors, GroupPattern};
use crate::reach::{ExpressionRequest, PreparedExpression, Row, Searcher};
use crate::route::select::{Budget, Result};
use crate::storage::{Id, NO_TERM};
use crate::syntax::Route;

const END: NamedNodeRef<'static> = NamedNodeRef::new_unchecked("urn:sparpath:end");
/// About what oxigraph takes for one answer, in units of the budget.
const ANSWER_COSTS: usize = 8;
const ANSWERS_KEPT: usize = 1 << 22;

enum Input {
    /// A route, and which of the five parts of its position.
    Cursor(usize, usize),
    Parameter(usize),
}

pub(super) struct Question<'a, Answer> {
    text: String,
    read: Option<Variable>,
    /// Only those that the pattern mentions, so that an answer serves every position that agrees on them.
    inputs: Vec<(Variable, Input)>,
    /// The end, a jump, `false` and `true`.
    constants: [Id; 4],
    /// Compiled once for each set of inputs that have a value.
    open: RefCell<FxHashMap<Vec<bool>, PreparedExpression<'a>>>,
    answers: RefCell<FxHashMap<SmallVec<[Id; 4]>, Answer>>,
}

impl<'a, Answer: Copy> Question<'a, Answer> {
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
                Some(Input::Cursor(*route, names.iter().position(|name| name == variable)?))
            };
            Some((
                variable.clone(),
                cursors.iter().find_map(part).or_else(|| parameter(variable).map(Input::Parameter))?,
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
            answers: RefCell::default(),
        }
    }

    fn part(&self, cursor: &Cursor, part: usize) -> Id {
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

    /// `judge` makes the answer from whether there is a solution and from the values that were read.
    pub fn ask(
        &self,
        searcher: &Searcher<'a>,
        position: &[Cursor],
        row: &Row,
        budget: &Budget,
        judge: impl FnOnce(bool, Vec<Term>) -> Result<Answer>,
    ) -> Result<Answer> {
        let value = |(_, input): &(Variable, Input)| match *input {
            Input::Cursor(route, part) => self.part(&position[route], part),
            Input::Parameter(column) => row[column],
        };
        let values: SmallVec<[Id; 4]> = self.inputs.iter().map(value).collect();
        if let Some(answer) = self.answers.borrow().get(&values) {
            return Ok(*answer);
        }
        let (mut open, mut read) = (self.open.borrow_mut(), Vec::new());
        let pattern = open.entry(values.iter().map(|value| *value != NO_TERM).collect()).or_insert_with_key(
            |is_bound| {
                let names = |wanted: bool| {
                    self.inputs.iter().zip(is_bound).filter(move |(_, is_bound)| **is_bound == wanted)
                };
                let variables: Vec<_> =
                    names(true).chain(names(false)).map(|((name, _), _)| name.clone()).collect();
                let exists = format!("EXISTS{}", self.text);
                searcher.open(ExpressionRequest {
                    expression: &exists,
                    variables: &variables,
                    bound: names(true).count(),
                    read: self.read.as_ref(),
                })
            },
        );
        let holds =
            pattern(&values.iter().copied().filter(|value| *value != NO_TERM).collect::<Vec<_>>(), &mut read);
        budget.spend(ANSWER_COSTS)?;
        let (answer, mut answers) = (judge(holds, read)?, self.answers.borrow_mut());
        if answers.len() == ANSWERS_KEPT {
            answers.clear();
        }
        answers.insert(values, answer);
        Ok(answer)
    }
}
