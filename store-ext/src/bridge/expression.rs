//! `FILTER` tests and `STEP` patterns. oxigraph compiles a query anew for each run, so one is kept open and fed.

use std::rc::Rc;

use spareval::{QueryEvaluationError, QueryResults};

use super::session::{Engine, Session, View};
use crate::plan::Substitutions;
use crate::reach::{ExpressionRequest, Expressions, PreparedExpression};
use crate::storage::Scope;
use crate::syntax::{Prologue, parse_filter};

pub(super) struct Filters<'a> {
    pub engine: Rc<Engine<'a>>,
    pub view: View<'a>,
}

impl<'a> Filters<'a> {
    fn try_open(
        &self,
        asked: ExpressionRequest<'_>,
        scope: &Scope,
    ) -> Result<PreparedExpression<'a>, QueryEvaluationError> {
        let prologue = Prologue { base: self.engine.base.clone(), ..Prologue::default() };
        let parsed = parse_filter(asked.expression, &prologue, asked.variables)
            .map_err(|error| QueryEvaluationError::Unexpected(error.into()))?;
        let (session, stack) =
            (Session::new(Rc::clone(&self.engine), self.view.clone(), scope.clone()), parsed.stack);
        let (results, bridge) = stacker::maybe_grow(stack, stack, || {
            let bound = &asked.variables[..asked.bound];
            let plan = session
                .planner(&parsed.extensions, &parsed.placeholders, &Substitutions::new(), false)
                .expression(parsed.query.into_inner(), bound, asked.read);
            session.run(plan.query, plan.calls, parsed.placeholders, false)
        });
        let QueryResults::Solutions(mut rows) = results? else {
            return Err(QueryEvaluationError::Unexpected("a SELECT query gave no solutions".into()));
        };
        let (backend, reads) = (Rc::clone(&self.view.backend), asked.read.is_some());
        Ok(Box::new(move |values, read| {
            bridge.feed(values);
            let row = stacker::maybe_grow(stack, stack, || rows.next()).transpose();
            let Some(row) = row.map_err(|error| backend.control().fail(error)).ok().flatten() else {
                return false;
            };
            read.extend(row.values().iter().filter(|_| reads).flatten().cloned());
            row.get(0).is_some()
        }))
    }
}

impl<'a> Expressions<'a> for Filters<'a> {
    fn open(&self, asked: ExpressionRequest<'_>, scope: &Scope) -> PreparedExpression<'a> {
        self.try_open(asked, scope).unwrap_or_else(|error| {
            self.view.backend.control().fail(error);
            Box::new(|_, _| false)
        })
    }
}
