//! `SERVICE`: joins each row with the reply of an endpoint. The plan asks once for all rows where it can.

use std::iter::{empty, once};
use std::rc::Rc;
use std::sync::Arc;

use oxrdf::Term;
use spareval::{QueryEvaluationError, QuerySolutionIter};

use super::flat_map::{FlatMap, Place, cursor};
use super::pipeline::Boxed;
use super::query::Run;
use crate::plan::logical::ServiceCall;
use crate::plan::physical::Physical;
use crate::storage::{Id, Iter, NO_TERM};

fn ask(
    run: &Run<'_>,
    call: &ServiceCall,
    name: Id,
) -> Result<QuerySolutionIter<'static>, QueryEvaluationError> {
    let name = match (name != NO_TERM).then(|| run.session.backend().decode(name)) {
        Some(Term::NamedNode(name)) => name,
        Some(other) => return Err(QueryEvaluationError::InvalidServiceName(other)),
        None => return Err(QueryEvaluationError::UnboundService),
    };
    match &run.session.engine.environment.services {
        Some(services) => services(name, call, run.shared.base.as_ref()),
        None => Err(QueryEvaluationError::UnsupportedService(name)),
    }
}

pub(super) fn new<'a>(run: &Run<'a>, step: &Arc<Physical>, call: &Arc<ServiceCall>) -> Boxed<'a> {
    let (run, call, name) = (run.clone(), Arc::clone(call), Place::new(&call.name, &run.session));
    let variables = call.variables.iter().map(|(_, variable)| *variable).collect();
    FlatMap::checking(Rc::clone(&run.session), step, variables, move |rows, row| {
        let (session, own_call) = (Rc::clone(&run.session), Arc::clone(&call));
        let replies: Iter<'a, Vec<Id>> = match ask(&run, &call, name.at(rows, row, &session)) {
            Ok(replies) => Box::new(replies.map_while(move |reply| {
                let reply = reply
                    .map_err(|error| session.control().fail(error))
                    .ok()
                    .filter(|_| !session.halted())?;
                let term = |(name, _): &(_, _)| reply.get(name).map_or(NO_TERM, |term| session.intern(term));
                Some(own_call.variables.iter().map(term).collect())
            })),
            Err(_) if call.is_silent => Box::new(once(vec![NO_TERM; call.variables.len()])),
            Err(error) => {
                session.control().fail(error);
                Box::new(empty())
            }
        };
        cursor(replies, |found, reply| found.push_terms(reply))
    })
}
