//! A triple term with variables, `<<( ?s ?p ?o )>>`: takes the term apart if the row has it, and else makes it.

use std::rc::Rc;
use std::sync::Arc;

use oxrdf::{Term, Triple};

use super::flat_map::{FlatMap, Place, cursor};
use super::pipeline::Boxed;
use super::session::Session;
use crate::plan::Var;
use crate::plan::logical::Argument;
use crate::plan::physical::Physical;
use crate::storage::{Id, NO_TERM};

/// The number of the triple term with these parts, if they make one.
pub(super) fn assemble(session: &Session<'_>, parts: [Id; 3]) -> Option<Id> {
    (!parts.contains(&NO_TERM)).then_some(())?;
    let [subject, predicate, object] = parts.map(|part| session.backend().decode(part));
    Some(session.intern(&Term::from(Triple::from_terms(subject, predicate, object).ok()?)))
}

/// The numbers of the parts of a term, if it is a triple term.
fn parts_of(session: &Session<'_>, term: Id) -> Option<[Id; 3]> {
    let Term::Triple(triple) = session.backend().decode(term) else { return None };
    Some([session.intern(&triple.subject), session.intern(&triple.predicate), session.intern(&triple.object)])
}

pub(super) fn new<'a>(
    session: Rc<Session<'a>>,
    step: &Arc<Physical>,
    term: Var,
    parts: &[Argument; 3],
) -> Boxed<'a> {
    let variables = [term].into_iter().chain(parts.iter().filter_map(Argument::variable)).collect();
    let places = parts.each_ref().map(|part| Place::new(part, &session));
    FlatMap::checking(Rc::clone(&session), step, variables, move |rows, row| {
        let known = places.map(|place| place.at(rows, row, &session));
        let found = match rows.id(term, row, &session) {
            NO_TERM => assemble(&session, known).map(|whole| (whole, known)),
            whole => parts_of(&session, whole).map(|parts| (whole, parts)),
        };
        let agrees = move |(_, parts): &(Id, [Id; 3])| {
            (0..3).all(|part| known[part] == NO_TERM || known[part] == parts[part])
        };
        cursor(found.into_iter().filter(agrees), move |found, (whole, parts)| {
            let open =
                (0..3).filter(|part| matches!(places[*part], Place::Column(_))).map(|part| parts[part]);
            found.push_terms([whole].into_iter().chain(open));
        })
    })
}
