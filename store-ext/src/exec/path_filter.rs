//! The `FILTER` tests of a path and the patterns of a `MATCH`. Each is planned once, and then run for one row or
//! one batch at a time.

use std::rc::Rc;

use spareval::QueryEvaluationError;

use super::batch::row_range;
use super::query::Execution;
use super::session::{Engine, Session, View};
use crate::plan::logical::LogicalPlan;
use crate::reach::{ExpressionRequest, Expressions, PreparedExpression, PreparedFilter};
use crate::storage::Scope;
use crate::syntax::{Parsed, Prologue, parse_filter};
use crate::value::Library;

/// Evaluates expressions for the searches on one view of the data.
pub(super) struct PathFilters<'a> {
    pub engine: Rc<Engine<'a>>,
    pub view: View<'a>,
}

impl<'a> PathFilters<'a> {
    /// Parses an expression, and plans the query that `translate` makes of it. Also gives the stack that it needs.
    /// An error fails the query.
    fn plan(
        &self,
        asked: &ExpressionRequest<'_>,
        scope: &Scope,
        translate: impl FnOnce(&Parsed, &Library) -> Result<LogicalPlan, QueryEvaluationError>,
    ) -> Option<(Rc<Session<'a>>, Execution<'a>, usize)> {
        let environment = &self.engine.environment;
        let prologue = Prologue { base: environment.base.clone(), ..Prologue::default() };
        let parsed = parse_filter(asked.expression, &prologue, asked.variables);
        let planned =
            parsed.map_err(|error| QueryEvaluationError::Unexpected(error.into())).and_then(|parsed| {
                let (session, stack) =
                    (Session::on(Rc::clone(&self.engine), self.view.clone(), scope.clone()), parsed.stack);
                stacker::maybe_grow(stack, stack, || {
                    let plan = session.plan(translate(&parsed, &environment.library)?);
                    Ok((Rc::clone(&session), Execution::new(session, plan, stack, None), stack))
                })
            });
        planned.map_err(|error| self.view.backend.control().fail(error)).ok()
    }
}

impl<'a> Expressions<'a> for PathFilters<'a> {
    fn open(&self, asked: ExpressionRequest<'_>, scope: &Scope) -> PreparedExpression<'a> {
        let (given, reads) = (&asked.variables[..asked.bound], asked.read.is_some());
        let mut planned = self
            .plan(&asked, scope, |parsed, library| LogicalPlan::of_test(parsed, given, asked.read, library));
        Box::new(move |values, read| {
            let Some((session, execution, stack)) = &mut planned else { return false };
            let rows = stacker::maybe_grow(*stack, *stack, || {
                execution.start(values.iter().copied());
                execution.next(1)
            });
            let (Some(rows), before) = (rows, read.len()) else { return false };
            read.extend(
                execution.columns(&rows).flatten().filter_map(|column| session.term_of(column.entry(0))),
            );
            !reads || read.len() > before
        })
    }

    fn open_filter(&self, asked: ExpressionRequest<'_>, scope: &Scope) -> PreparedFilter<'a> {
        let given = &asked.variables[..asked.bound];
        let mut planned =
            self.plan(&asked, scope, |parsed, library| LogicalPlan::of_filter(parsed, given, library));
        Box::new(move |mut columns, len| {
            let mut passes = vec![false; len];
            let Some((session, execution, stack)) = &mut planned else { return passes };
            columns.push(row_range(0..len));
            stacker::maybe_grow(*stack, *stack, || {
                execution.start_from(columns, len);
                while let Some(rows) = execution.next(usize::MAX) {
                    for numbers in execution.columns(&rows).flatten() {
                        session.ids(numbers).iter().for_each(|row| passes[*row as usize] = true);
                    }
                }
            });
            passes
        })
    }
}
