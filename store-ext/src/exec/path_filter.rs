//! The `FILTER` tests of a path and the patterns of a `MATCH`. Each is planned once, and then run for one row at a time.

use std::rc::Rc;

use spareval::QueryEvaluationError;

use super::query::Execution;
use super::session::{Engine, Session, View};
use crate::plan::logical::LogicalPlan;
use crate::reach::{ExpressionRequest, Expressions, PreparedExpression};
use crate::storage::Scope;
use crate::syntax::{Prologue, parse_filter};

/// Evaluates expressions for the searches on one view of the data.
pub(super) struct PathFilters<'a> {
    pub engine: Rc<Engine<'a>>,
    pub view: View<'a>,
}

impl<'a> PathFilters<'a> {
    fn try_open(
        &self,
        asked: ExpressionRequest<'_>,
        scope: &Scope,
    ) -> Result<PreparedExpression<'a>, QueryEvaluationError> {
        let environment = &self.engine.environment;
        let prologue = Prologue { base: environment.base.clone(), ..Prologue::default() };
        let parsed = parse_filter(asked.expression, &prologue, asked.variables)
            .map_err(|error| QueryEvaluationError::Unexpected(error.into()))?;
        let (session, stack) =
            (Session::on(Rc::clone(&self.engine), self.view.clone(), scope.clone()), parsed.stack);
        let mut execution = stacker::maybe_grow(stack, stack, || {
            let query = LogicalPlan::of_test(
                &parsed,
                &asked.variables[..asked.bound],
                asked.read,
                &environment.library,
            )?;
            Ok::<_, QueryEvaluationError>(Execution::new(
                Rc::clone(&session),
                session.plan(query),
                stack,
                None,
            ))
        })?;
        let reads = asked.read.is_some();
        Ok(Box::new(move |values, read| {
            let rows = stacker::maybe_grow(stack, stack, || {
                execution.start(values.iter().copied());
                execution.next(1)
            });
            let (Some(rows), before) = (rows, read.len()) else { return false };
            read.extend(
                execution.columns(&rows).flatten().filter_map(|column| session.term_of(column.entry(0))),
            );
            !reads || read.len() > before
        }))
    }
}

impl<'a> Expressions<'a> for PathFilters<'a> {
    fn open(&self, asked: ExpressionRequest<'_>, scope: &Scope) -> PreparedExpression<'a> {
        self.try_open(asked, scope).unwrap_or_else(|error| {
            self.view.backend.control().fail(error);
            Box::new(|_, _| false)
        })
    }
}
