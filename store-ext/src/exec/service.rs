//! `SERVICE`: joins each row with the reply of an endpoint.
//!
//! The general method asks each endpoint once for all the rows of the pattern, and looks the local rows up in those. A
//! *bind join* instead sends the values that the rows bind, their *keys*, in a `VALUES` table. Which is cheaper depends
//! on the size of the remote pattern, which is not known. So a bind join that has sent many requests tries to fetch the
//! whole pattern, under a `LIMIT` of as many rows as it has sent keys.

use std::rc::Rc;
use std::sync::Arc;

use oxiri::Iri;
use oxrdf::Term;
use rustc_hash::{FxHashMap, FxHashSet};
use spareval::QueryEvaluationError;
use spargebra::term::GroundTerm;

use super::batch::Batch;
use super::flat_map::{FlatMap, Place, RowCursor, cursor};
use super::pipeline::Boxed;
use super::query::Run;
use crate::plan::logical::ServiceRequest;
use crate::plan::physical::{Physical, ServicePlan};
use crate::storage::{Id, NO_TERM, Reservation};
use crate::value::Scalar;

/// The requests of a bind join before its first try for the whole pattern. It tries again each time that they double.
const FIRST_TRY: usize = 16;

type Key = Vec<Id>;
type RemoteRow = Vec<Id>;
type Asked<T> = Result<T, QueryEvaluationError>;

/// What is known of the pattern at one endpoint.
#[derive(Default)]
struct Replies {
    by_key: FxHashMap<Key, Rc<Vec<RemoteRow>>>,
    /// The rows that leave a key's variable unbound, and so may agree with any key.
    for_any_key: Rc<Vec<RemoteRow>>,
    /// Whether these are all its rows, and not only those of the keys that were sent.
    is_whole: bool,
    requests: usize,
}

struct Service<'a> {
    run: Run<'a>,
    plan: ServicePlan,
    name: Place,
    /// The most keys in a request, if it is a bind join.
    batch_size: Option<usize>,
    endpoints: FxHashMap<Id, Replies>,
    memory: Reservation,
}

pub(super) fn new<'a>(run: &Run<'a>, step: &Arc<Physical>, plan: &ServicePlan) -> Boxed<'a> {
    let session = Rc::clone(&run.session);
    let mut service = Service {
        run: run.clone(),
        plan: plan.clone(),
        name: Place::new(&plan.call.name, &session),
        batch_size: session.settings().service_batch_size.filter(|_| !plan.keys.is_empty()).map(usize::from),
        endpoints: FxHashMap::default(),
        memory: session.reservation(),
    };
    let variables = plan.call.variables.iter().map(|(_, variable)| *variable).collect();
    FlatMap::checking(Rc::clone(&session), step, variables, move |rows, row| {
        service.open(rows, row).unwrap_or_else(|error| {
            session.control().fail(error);
            Box::new(|_, _| false)
        })
    })
}

/// Whether every endpoint reads the term as it is meant. A lenient load lets in IRIs that would end early, and triple
/// terms are not SPARQL 1.1.
fn is_writable(term: &GroundTerm) -> bool {
    match term {
        GroundTerm::NamedNode(iri) => Iri::parse(iri.as_str()).is_ok(),
        GroundTerm::Literal(literal) => {
            let is_tag = |tag: &str| tag.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
            Iri::parse(literal.datatype().as_str()).is_ok() && literal.language().is_none_or(is_tag)
        }
        GroundTerm::Triple(_) => false,
    }
}

impl<'a> Service<'a> {
    /// The remote rows that may agree with a local one.
    fn open(&mut self, rows: &Batch, row: usize) -> Asked<RowCursor<'a>> {
        let (session, endpoint) = (Rc::clone(&self.run.session), self.name.at(rows, row, &self.run.session));
        if self.plan.runs_once && self.plan.keys.is_empty() && !self.plan.call.is_silent {
            let replies = self.ask(endpoint, ServiceRequest::All)?;
            let replies =
                replies.map_while(move |reply| reply.map_err(|error| session.control().fail(error)).ok());
            return Ok(cursor(replies, |found, reply| found.push_terms(reply)));
        }
        let (key, mut replies) = (self.key(rows, row), self.endpoints.remove(&endpoint).unwrap_or_default());
        if !replies.is_whole && !replies.by_key.contains_key(&key) {
            match self.fetch(endpoint, rows, row, &mut replies) {
                Err(_) if self.plan.call.is_silent => {
                    replies = self.whole(vec![vec![NO_TERM; self.plan.call.variables.len()]])
                }
                outcome => outcome?,
            }
        }
        let lists = [replies.by_key.get(&key).cloned().unwrap_or_default(), Rc::clone(&replies.for_any_key)];
        self.endpoints.insert(endpoint, replies);
        let places =
            lists.into_iter().flat_map(|list| (0..list.len()).map(move |place| (Rc::clone(&list), place)));
        Ok(cursor(places, |found, (list, place)| found.push_terms(list[place].iter().copied())))
    }

    fn key(&self, rows: &Batch, row: usize) -> Key {
        self.plan
            .keys
            .iter()
            .map(|column| rows.id(self.plan.call.variables[*column].1, row, &self.run.session))
            .collect()
    }

    /// Asks for what a row needs. A bind join asks for the rows after it too.
    fn fetch(&mut self, endpoint: Id, rows: &Batch, row: usize, replies: &mut Replies) -> Asked<()> {
        if let Some(batch_size) = self.batch_size {
            let limit = replies.requests * batch_size;
            if replies.requests >= FIRST_TRY
                && replies.requests.is_power_of_two()
                && let Ok(first) = self.ask_for_all(endpoint, ServiceRequest::First(limit))
                && first.len() < limit
            {
                *replies = self.whole(first);
                return Ok(());
            }
            // An endpoint may know no `VALUES`, so after a failure it is asked in the general way.
            if self
                .send_keys(endpoint, self.next_keys(endpoint, rows, row, replies, batch_size), replies)
                .is_ok()
            {
                return Ok(());
            }
        }
        let all = self.ask_for_all(endpoint, ServiceRequest::All)?;
        *replies = self.whole(all);
        Ok(())
    }

    /// The new keys for this endpoint, from this row on.
    fn next_keys(&self, endpoint: Id, rows: &Batch, row: usize, replies: &Replies, most: usize) -> Vec<Key> {
        let (session, mut values) = (&self.run.session, FxHashSet::default());
        // Many endpoints match numbers by value. With `1` and `01` in one table, their rows would come twice.
        let is_new_value = |key: &Key| {
            values.insert(Vec::from_iter(key.iter().map(|term| session.scalar(*term).map(Scalar::into_term))))
        };
        let own = (row..rows.len).filter(|row| self.name.at(rows, *row, session) == endpoint);
        let new = own.map(|row| self.key(rows, row)).filter(|key| !replies.by_key.contains_key(key));
        new.filter(is_new_value).take(most).collect()
    }

    fn send_keys(&mut self, endpoint: Id, keys: Vec<Key>, replies: &mut Replies) -> Asked<()> {
        let backend = self.run.session.backend();
        // A key with a blank node has no rows, since no reply holds a blank node of ours.
        let sendable = |key: &Key| key.iter().map(|term| backend.decode(*term).try_into().ok()).collect();
        let table: Vec<Vec<GroundTerm>> = keys.iter().filter_map(sendable).collect();
        if !table.iter().flatten().all(is_writable) {
            return Err(QueryEvaluationError::Unexpected("a key cannot be written in SPARQL".into()));
        }
        let mut found = Replies::default();
        if !table.is_empty() {
            let rows = self.ask_for_all(endpoint, ServiceRequest::Matching(self.plan.keys.clone(), table))?;
            (found, replies.requests) = (self.whole(rows), replies.requests + 1);
        }
        for key in keys {
            self.memory.grow(size_of::<(Key, RemoteRow)>() + size_of_val(&key[..]));
            let mut rows = found.by_key.remove(&key).unwrap_or_default();
            Rc::make_mut(&mut rows).extend_from_slice(&found.for_any_key);
            replies.by_key.insert(key, rows);
        }
        Ok(())
    }

    /// Sorts rows by their keys.
    fn whole(&self, rows: Vec<RemoteRow>) -> Replies {
        let mut replies = Replies { is_whole: true, ..Replies::default() };
        for row in rows {
            let key: Key = self.plan.keys.iter().map(|column| row[*column]).collect();
            let list = if key.contains(&NO_TERM) {
                &mut replies.for_any_key
            } else {
                replies.by_key.entry(key).or_default()
            };
            Rc::make_mut(list).push(row);
        }
        replies
    }

    fn ask_for_all(&mut self, endpoint: Id, request: ServiceRequest) -> Asked<Vec<RemoteRow>> {
        let bytes = size_of::<RemoteRow>() + size_of::<Id>() * self.plan.call.variables.len();
        self.ask(endpoint, request)?.inspect(|_| self.memory.grow(bytes)).collect()
    }

    fn ask(
        &self,
        endpoint: Id,
        request: ServiceRequest,
    ) -> Asked<impl Iterator<Item = Asked<RemoteRow>> + use<'a>> {
        let (session, call) = (Rc::clone(&self.run.session), Arc::clone(&self.plan.call));
        let name = match (endpoint != NO_TERM).then(|| session.backend().decode(endpoint)) {
            _ if session.halted() => return Err(QueryEvaluationError::Cancelled),
            Some(Term::NamedNode(name)) => name,
            Some(other) => return Err(QueryEvaluationError::InvalidServiceName(other)),
            None => return Err(QueryEvaluationError::UnboundService),
        };
        let solutions = match &session.engine.environment.services {
            Some(services) => services(name, &call, request, self.run.shared.base.as_ref())?,
            None => return Err(QueryEvaluationError::UnsupportedService(name)),
        };
        Ok(solutions.map_while(move |solution| {
            let row = solution.map(|solution| {
                let term =
                    |(name, _): &(_, _)| solution.get(name).map_or(NO_TERM, |term| session.intern(term));
                call.variables.iter().map(term).collect()
            });
            (!session.halted()).then_some(row)
        }))
    }
}
