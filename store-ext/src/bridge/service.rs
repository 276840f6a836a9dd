//! `SERVICE`, through oxigraph's evaluator. That holds the caller's handlers, and its own for HTTP if it was built
//! with one.

use std::sync::Arc;

use oxigraph::sparql::SparqlEvaluator;
use oxiri::Iri;
use oxrdf::{Dataset, NamedNode};
use spareval::{
    DefaultServiceHandler, QueryEvaluationError, QueryResults, QuerySolutionIter, ServiceHandler,
};
use spargebra::Query;
use spargebra::algebra::GraphPattern;

use crate::exec::Services;
use crate::plan::{ServiceCalls, make_printable};
use crate::storage::Control;

type Rows = Result<QuerySolutionIter<'static>, QueryEvaluationError>;
type HandlerFn = dyn Fn(&NamedNode, &GraphPattern, Option<&Iri<String>>) -> Rows + Send + Sync;

/// For one name, or for all that have no handler of their own.
#[derive(Clone)]
pub(crate) struct Handler {
    name: Option<NamedNode>,
    call: Arc<HandlerFn>,
}

/// Has the evaluator run each `SERVICE` as a query of its own. The executor sees to `SILENT`.
pub(crate) fn services(evaluator: SparqlEvaluator) -> Box<Services> {
    static NO_DATA: std::sync::LazyLock<Dataset> = std::sync::LazyLock::new(Dataset::new);
    Box::new(move |name, call, request, base| {
        let inner = GraphPattern::Service {
            name: name.into(),
            inner: call.pattern_for(request).into(),
            silent: false,
        }
        .into();
        let pattern = GraphPattern::Project {
            inner,
            variables: call.variables.iter().map(|(name, _)| name.clone()).collect(),
        };
        let query = evaluator.clone().without_optimizations().for_query(Query::Select {
            dataset: None,
            pattern,
            base_iri: base.cloned(),
        });
        match query.on_queryable_dataset(&*NO_DATA).execute()? {
            QueryResults::Solutions(rows) => Ok(rows),
            _ => Err(QueryEvaluationError::Unexpected("a SELECT query gave no solutions".into())),
        }
    })
}

fn service_error(cause: impl std::error::Error + Send + Sync + 'static) -> QueryEvaluationError {
    let cause: Box<dyn std::error::Error + Send + Sync> = Box::new(cause);
    cause.downcast().map_or_else(QueryEvaluationError::Service, |error| *error)
}

impl Handler {
    pub fn named(name: NamedNode, handler: impl ServiceHandler + 'static) -> Self {
        Self {
            name: Some(name),
            call: Arc::new(move |_, pattern, base| handler.handle(pattern, base).map_err(service_error)),
        }
    }

    pub fn for_others(handler: impl DefaultServiceHandler + 'static) -> Self {
        Self {
            name: None,
            call: Arc::new(move |name, pattern, base| {
                handler.handle(name, pattern, base).map_err(service_error)
            }),
        }
    }

    pub fn add_to(self, evaluator: SparqlEvaluator) -> SparqlEvaluator {
        match self.name.clone() {
            Some(name) => evaluator.with_service_handler(name, self),
            None => evaluator.with_default_service_handler(self),
        }
    }

    /// The same handler, given patterns that print rightly, since most send them as they print.
    pub fn printing(self) -> Self {
        let call = move |name: &NamedNode, pattern: &GraphPattern, base: Option<&Iri<String>>| {
            let mut pattern = pattern.clone();
            make_printable(&mut pattern);
            (self.call)(name, &pattern, base)
        };
        Self { name: self.name, call: Arc::new(call) }
    }

    /// For a query that oxigraph's evaluator runs: sends the errors to the query's control, like those of the data.
    ///
    /// A handler is not told which `SERVICE` calls it, so the errors of a name that is `SILENT` anywhere stay oxigraph's.
    pub fn latching(self, control: &Arc<Control>, calls: &ServiceCalls) -> Self {
        let (control, calls) = (Arc::clone(control), calls.clone());
        let call = move |name: &NamedNode, pattern: &GraphPattern, base: Option<&Iri<String>>| {
            let (rows, control) = ((self.call)(name, pattern, base), Arc::clone(&control));
            let latch = move |error| {
                control.fail(error);
                QueryEvaluationError::Cancelled
            };
            if calls.may_be_silent(name) {
                return rows;
            }
            let rows = rows.map_err(&latch)?;
            Ok(QuerySolutionIter::new(rows.variables().into(), rows.map(move |row| row.map_err(&latch))))
        };
        Self { name: self.name, call: Arc::new(call) }
    }
}

impl DefaultServiceHandler for Handler {
    type Error = QueryEvaluationError;

    fn handle(&self, name: &NamedNode, pattern: &GraphPattern, base: Option<&Iri<String>>) -> Rows {
        (self.call)(name, pattern, base)
    }
}

impl ServiceHandler for Handler {
    type Error = QueryEvaluationError;

    fn handle(&self, pattern: &GraphPattern, base: Option<&Iri<String>>) -> Rows {
        (self.call)(self.name.as_ref().ok_or(QueryEvaluationError::UnboundService)?, pattern, base)
    }
}
