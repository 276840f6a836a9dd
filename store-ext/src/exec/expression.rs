//! Expressions on batches.
//!
//! The general method, which is here, walks the tree for each row. `vector.rs` is tried first. An expression of one
//! variable is computed once for each term that comes again.

use std::cell::Cell;
use std::rc::Rc;

use oxrdf::Term;
use smallvec::SmallVec;
use spareval::QueryEvaluationError;

use super::batch::{Batch, rows_where};
use super::column::{Column, Entry, RowIndex};
use super::query::Run;
use super::session::Notice;
use super::vector::{Arena, Vectors};
use crate::plan::Var;
use crate::plan::logical::{Expr, ExprOp};
use crate::storage::{Id, NO_TERM};
use crate::value::arithmetic::with_sign;
use crate::value::{Comparison, Function, RegexCache, RegexFault, Scalar, on_scalars, reads_terms};

/// Fewer rows go one by one.
const FEW_ROWS: usize = 4;

/// The slots of the cache that finds the rows of a batch with the same term.
const RECENT_TERMS: usize = 1 << 10;

/// An [`Expr`] whose constants have been looked up.
pub(super) enum Compiled {
    Variable(Var),
    Constant(Id, Scalar<'static>),
    Call(ExprOp, Vec<Compiled>, RegexCache),
}

pub(super) struct Expression<'a> {
    run: Run<'a>,
    root: Compiled,
    /// The variable on which alone its value depends, if there is one.
    only_variable: Option<Var>,
    regex_fault: Rc<Cell<Option<RegexFault>>>,
}

/// One row of a batch, with all that an expression may read.
#[derive(Clone, Copy)]
struct RowView<'r, 'a> {
    run: &'r Run<'a>,
    rows: &'r Batch,
    row: usize,
}

fn compile(expression: &Expr, run: &Run<'_>, fault: &Rc<Cell<Option<RegexFault>>>) -> Compiled {
    match expression {
        Expr::Variable(variable) => Compiled::Variable(*variable),
        Expr::Constant(term) => Compiled::Constant(run.session.intern(term), term.clone().into()),
        Expr::Call(op, operands) => Compiled::Call(
            op.clone(),
            operands.iter().map(|operand| compile(operand, run, fault)).collect(),
            RegexCache::new(fault),
        ),
        Expr::Exists(_) => unreachable!("the planner turns each EXISTS into a join"),
    }
}

impl<'a> Expression<'a> {
    pub fn new(expression: &Expr, run: &Run<'a>) -> Self {
        let (usage, regex_fault) = (expression.usage(), Rc::default());
        Self {
            run: run.clone(),
            root: compile(expression, run, &regex_fault),
            regex_fault,
            only_variable: usage.mentioned.only().filter(|_| !usage.is_volatile),
        }
    }

    /// The rows in which it is true.
    pub fn select(&self, rows: &Batch) -> Vec<RowIndex> {
        let select = |rows: &Batch| {
            let arena = Arena::default();
            let vectors = (rows.len >= FEW_ROWS)
                .then(|| Vectors { session: &self.run.session, rows, arena: &arena }.truths(&self.root));
            vectors.flatten().unwrap_or_else(|| {
                self.for_each_row(rows, |row| row.truth(&self.root) == Some(true)).collect()
            })
        };
        let selected = match self.different_terms(rows) {
            Some((terms, places)) => {
                let truths = select(&terms);
                rows_where(rows.len, |row| truths[places[row] as usize])
            }
            None => {
                let truths = select(rows);
                rows_where(rows.len, |row| truths[row])
            }
        };
        self.report_fault();
        selected
    }

    /// Its value in each row. An error is no value.
    pub fn evaluate(&self, rows: &Batch) -> Column {
        let evaluate = |rows: &Batch| {
            let (arena, session) = (Arena::default(), &*self.run.session);
            let vectors = Vectors { session, rows, arena: &arena };
            let whole = || match (&self.root, vectors.terms(&self.root)) {
                (_, Some(terms)) => Some(Column::Terms(terms.into_owned())),
                (Compiled::Call(ExprOp::If | ExprOp::Coalesce, ..), _) => None,
                _ => Some(vectors.evaluate(&self.root)?.into_column(session)),
            };
            (rows.len >= FEW_ROWS)
                .then(whole)
                .flatten()
                .unwrap_or_else(|| self.for_each_row(rows, |row| row.entry(&self.root)).collect())
        };
        let column = match &self.root {
            Compiled::Variable(variable) => {
                rows.column(*variable).cloned().unwrap_or_else(|| Column::unbound(rows.len))
            }
            _ => self
                .different_terms(rows)
                .map_or_else(|| evaluate(rows), |(terms, places)| evaluate(&terms).take(&places)),
        };
        self.report_fault();
        column
    }

    fn report_fault(&self) {
        match self.regex_fault.take() {
            Some(RegexFault::Invalid { pattern, cause }) => {
                self.run.session.notice(Notice::InvalidRegex { pattern, cause })
            }
            Some(RegexFault::TooCostly { pattern }) => self
                .run
                .session
                .control()
                .fail(QueryEvaluationError::Unexpected(
                format!(
                    "the regular expression {pattern:?} is too large, or backtracks too often; simplify it"
                )
                .into(),
            )),
            None => (),
        }
    }

    fn for_each_row<'e, T: Default>(
        &'e self,
        rows: &'e Batch,
        compute: impl Fn(RowView<'e, 'a>) -> T,
    ) -> impl Iterator<Item = T> {
        (0..rows.len).map(move |row| {
            if self.run.session.halted() {
                T::default()
            } else {
                compute(RowView { run: &self.run, rows, row })
            }
        })
    }

    /// If its only variable has many repeats: a batch with fewer of them, and the place of each row in that.
    fn different_terms(&self, rows: &Batch) -> Option<(Batch, Vec<RowIndex>)> {
        let variable = self.only_variable.filter(|_| rows.len > 32)?;
        let Column::Terms(terms) = rows.column(variable)? else { return None };
        let (mut different, mut places, mut recent) =
            (vec![terms[0]], Vec::with_capacity(rows.len), [0; RECENT_TERMS]);
        for &term in terms {
            let place = &mut recent[term as usize % RECENT_TERMS];
            if different[*place as usize] != term {
                *place = different.len() as RowIndex;
                different.push(term);
                (2 * different.len() < rows.len).then_some(())?;
            }
            places.push(*place);
        }
        Some((
            Batch {
                len: different.len(),
                columns: vec![(variable, Column::Terms(different))],
                weights: None,
            },
            places,
        ))
    }
}

impl<'r> RowView<'r, '_> {
    /// The number of a term, if the expression is no more than that.
    #[inline]
    fn id(self, expression: &Compiled) -> Option<Id> {
        match expression {
            Compiled::Variable(variable) => match self.rows.column(*variable)? {
                Column::Terms(terms) => Some(terms[self.row]),
                _ => None,
            },
            Compiled::Constant(term, _) => Some(*term),
            Compiled::Call(..) => None,
        }
    }

    /// The value as a term. One that is only passed on keeps its spelling.
    fn entry(self, expression: &'r Compiled) -> Entry {
        let session = &self.run.session;
        match expression {
            Compiled::Variable(variable) => {
                self.rows.column(*variable).map_or(Entry::UNBOUND, |column| column.entry(self.row))
            }
            Compiled::Constant(term, _) => Entry::Term(*term),
            Compiled::Call(ExprOp::If, operands, _) => self
                .truth(&operands[0])
                .map_or(Entry::UNBOUND, |holds| self.entry(&operands[2 - usize::from(holds)])),
            Compiled::Call(ExprOp::Coalesce, operands, _) => operands
                .iter()
                .map(|operand| self.entry(operand))
                .find(Entry::is_bound)
                .unwrap_or(Entry::UNBOUND),
            Compiled::Call(ExprOp::Function(function), operands, _) if reads_terms(function) => {
                match self.on_terms(function, operands) {
                    None => Entry::UNBOUND,
                    Some(term) => match Scalar::from(term.clone()) {
                        value if value.clone().into_term() == term => Entry::Value(value),
                        _ => Entry::Term(session.intern(&term)),
                    },
                }
            }
            Compiled::Call(..) => self.scalar(expression).into(),
        }
    }

    fn term(self, expression: &'r Compiled) -> Option<Term> {
        self.run.session.term_of(self.entry(expression))
    }

    fn on_terms(self, function: &Function, operands: &'r [Compiled]) -> Option<Term> {
        let arguments = operands.iter().map(|operand| self.term(operand)).collect::<Option<_>>()?;
        self.run.session.engine.environment.library.on_terms(function, arguments)
    }

    /// The value, or `None` for an error.
    #[inline]
    fn scalar(self, expression: &'r Compiled) -> Option<Scalar<'r>> {
        match expression {
            Compiled::Variable(variable) => {
                self.run.session.scalar_at(self.rows.column(*variable)?, self.row)
            }
            Compiled::Constant(_, value) => Some(value.borrowed()),
            Compiled::Call(op, operands, regexes) => self.call(expression, op, operands, regexes),
        }
    }

    fn call(
        self,
        whole: &'r Compiled,
        op: &ExprOp,
        operands: &'r [Compiled],
        regexes: &RegexCache,
    ) -> Option<Scalar<'r>> {
        match op {
            ExprOp::Arithmetic(operator) => {
                operator.apply(&self.scalar(&operands[0])?, &self.scalar(&operands[1])?)
            }
            ExprOp::Plus | ExprOp::Minus => with_sign(&self.scalar(&operands[0])?, *op == ExprOp::Minus),
            ExprOp::If => self.scalar(&operands[2 - usize::from(self.truth(&operands[0])?)]),
            ExprOp::Coalesce => operands.iter().find_map(|operand| self.scalar(operand)),
            ExprOp::Function(Function::Str) => self.spelling(&operands[0]),
            ExprOp::Function(function) if reads_terms(function) => {
                self.on_terms(function, operands).map(Into::into)
            }
            ExprOp::Function(function) => self.on_scalars(function, operands, regexes),
            _ => self.truth(whole).map(Into::into),
        }
    }

    fn on_scalars(
        self,
        function: &Function,
        operands: &'r [Compiled],
        regexes: &RegexCache,
    ) -> Option<Scalar<'r>> {
        let apply = |arguments: &[Scalar<'r>]| {
            on_scalars(function, arguments, self.run.shared.base.as_ref(), regexes)
        };
        match operands {
            [only] => apply(&[self.scalar(only)?]),
            [first, second] => apply(&[self.scalar(first)?, self.scalar(second)?]),
            _ => apply(
                &operands.iter().map(|operand| self.scalar(operand)).collect::<Option<SmallVec<[_; 4]>>>()?,
            ),
        }
    }

    /// `STR`, which gives a literal as it was spelled.
    fn spelling(self, operand: &'r Compiled) -> Option<Scalar<'r>> {
        let session = &self.run.session;
        let value = match self.entry(operand) {
            Entry::Term(NO_TERM) => return None,
            Entry::Term(term) => session.backend().text(term).ok_or_else(|| session.backend().decode(term)),
            Entry::Value(value @ Scalar::Other(_)) => Err(value.into_term()),
            Entry::Value(text) => Ok(text),
        };
        match value {
            Ok(Scalar::Iri(text) | Scalar::Text(text, _)) => Some(Scalar::string(text)),
            Err(Term::NamedNode(iri)) => Some(Scalar::string(iri.into_string())),
            Err(Term::Literal(literal)) => Some(Scalar::string(literal.destruct().0)),
            _ => None,
        }
    }

    /// The effective boolean value, or `None` for an error.
    fn truth(self, expression: &'r Compiled) -> Option<bool> {
        let Compiled::Call(op, operands, _) = expression else { return self.scalar(expression)?.truth() };
        match op {
            ExprOp::Or => any_is(true, operands.iter().map(|operand| self.truth(operand))),
            ExprOp::And => {
                any_is(false, operands.iter().map(|operand| self.truth(operand))).map(|has_false| !has_false)
            }
            ExprOp::Not => self.truth(&operands[0]).map(|holds| !holds),
            ExprOp::Bound => Some(self.entry(&operands[0]).is_bound()),
            ExprOp::Compare(operator) => self.compare(&operands[0], *operator, &operands[1]),
            ExprOp::In if self.id(&operands[0]).is_some() || operands.len() == 1 => any_is(
                true,
                operands[1..].iter().map(|item| self.compare(&operands[0], Comparison::Equal, item)),
            ),
            ExprOp::In => {
                let value = self.scalar(&operands[0])?;
                any_is(
                    true,
                    operands[1..].iter().map(|item| value.compare(Comparison::Equal, &self.scalar(item)?)),
                )
            }
            ExprOp::SameTerm => {
                let [left, right] = [0, 1].map(|side| self.run.session.id_of(&self.entry(&operands[side])));
                (left != NO_TERM && right != NO_TERM).then_some(left == right)
            }
            _ => self.scalar(expression)?.truth(),
        }
    }

    #[inline]
    fn compare(self, left: &'r Compiled, operator: Comparison, right: &'r Compiled) -> Option<bool> {
        if matches!(operator, Comparison::Equal | Comparison::NotEqual)
            && let Some((left, right)) = self.id(left).zip(self.id(right))
            && left.max(right) < self.run.session.values().first_compared_by_value
        {
            return Some((left == right) == (operator == Comparison::Equal));
        }
        self.scalar(left)?.compare(operator, &self.scalar(right)?)
    }
}

/// Whether one of the truths is `wanted`. If none is, an error among them is the result.
fn any_is(wanted: bool, truths: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    let mut otherwise = Some(false);
    for truth in truths {
        match truth {
            Some(truth) if truth == wanted => return Some(true),
            Some(_) => (),
            None => otherwise = None,
        }
    }
    otherwise
}
