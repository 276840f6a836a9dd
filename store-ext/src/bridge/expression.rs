//! `FILTER(e)` in a test. oxigraph compiles a query anew for each run, so one is kept open and fed.

use std::rc::Rc;

use oxrdf::Variable;
use spareval::{QueryEvaluationError, QueryResults};

use super::dataset::Bridge;
use super::session::{Engine, Session};
use crate::graph::Scope;
use crate::plan::{Planner, Substitutions};
use crate::search::{Expressions, OpenExpression};
use crate::syntax::{Prologue, parse_filter};

pub(super) struct Filters<'a>(pub Rc<Engine<'a>>);

impl<'a> Filters<'a> {
    fn try_open(
        &self,
        expression: &str,
        variables: &[Variable],
        bound: usize,
        scope: &Scope,
    ) -> Result<OpenExpression<'a>, QueryEvaluationError> {
        let engine = &self.0;
        let prologue = Prologue { base: engine.base.clone(), ..Prologue::default() };
        let parsed = parse_filter(expression, &prologue, variables)
            .map_err(|error| QueryEvaluationError::Unexpected(error.into()))?;
        let (session, stack) = (Session::new(Rc::clone(engine), scope.clone()), parsed.stack);
        stacker::maybe_grow(stack, stack, || {
            let none = Substitutions::new();
            let plan = Planner::new(
                &parsed.extensions,
                &parsed.placeholders,
                &none,
                &session,
                engine.settings,
                false,
            )
            .expression(parsed.query, &variables[..bound]);
            let bridge = Bridge::new(session, parsed.placeholders, plan.calls);
            let mut prepared = engine.evaluator.clone().for_query(plan.query);
            *prepared.dataset_mut() = engine.dataset.clone();
            let QueryResults::Solutions(mut verdicts) =
                prepared.on_queryable_dataset(bridge.clone()).execute()?
            else {
                return Err(QueryEvaluationError::Unexpected("a SELECT query gave no solutions".into()));
            };
            let backend = Rc::clone(&engine.backend);
            Ok(Box::new(move |values: &[_]| {
                bridge.feed(values);
                let verdict = stacker::maybe_grow(stack, stack, || verdicts.next()).transpose();
                let verdict = verdict.map_err(|error| backend.control().fail(error));
                verdict.ok().flatten().is_some_and(|row| row.get(0).is_some())
            }) as OpenExpression<'a>)
        })
    }
}

impl<'a> Expressions<'a> for Filters<'a> {
    fn open(
        &self,
        expression: &str,
        variables: &[Variable],
        bound: usize,
        scope: &Scope,
    ) -> OpenExpression<'a> {
        self.try_open(expression, variables, bound, scope).unwrap_or_else(|error| {
            self.0.backend.control().fail(error);
            Box::new(|_| false)
        })
    }
}
