//! Any triple pattern, in any graph: the general method, which asks the backend for the matches of each row.

use std::rc::Rc;
use std::sync::Arc;

use smallvec::SmallVec;

use super::flat_map::{FlatMap, Place, cursor};
use super::pipeline::Boxed;
use super::session::Session;
use crate::plan::logical::Argument;
use crate::plan::physical::Physical;
use crate::storage::{NO_TERM, Quad, Scope};

pub(super) fn new<'a>(session: Rc<Session<'a>>, step: &Arc<Physical>, triple: &[Argument; 3]) -> Boxed<'a> {
    let (places, graph) =
        (triple.each_ref().map(|part| Place::new(part, &session)), Place::graph_of(step, &session));
    let variables: Vec<_> = triple.iter().chain(&step.graph).map(Argument::variable).collect();
    // For each part of a quad, the first part that has the same variable.
    let first = |part: usize| {
        variables
            .get(part)
            .and_then(|own| variables.iter().position(|other| own.is_some() && other == own))
            .unwrap_or(part)
    };
    let firsts = [0, 1, 2, 3].map(first);
    let is_read = |part: &usize| {
        firsts[*part] == *part && variables[*part].is_some_and(|variable| step.keep.contains(variable))
    };
    let read: SmallVec<[usize; 4]> = (0..variables.len()).filter(is_read).collect();
    let (found, is_named, named) = (
        read.iter().filter_map(|part| variables[*part]).collect(),
        step.graph.is_some(),
        session.named_scope(),
    );
    FlatMap::exact(Rc::clone(&session), step, found, move |rows, row| {
        let pattern = places.map(|place| Some(place.at(rows, row, &session)).filter(|term| *term != NO_TERM));
        let quads = match graph.at(rows, row, &session) {
            _ if !is_named => session.default_graph.graph.triples(pattern),
            NO_TERM => session.backend().quads(&named, pattern),
            name => session.backend().quads(&Scope::One(name), pattern),
        };
        let (searcher, read) = (Rc::clone(&session.default_graph), read.clone());
        let agrees = move |quad: &Quad| {
            searcher.read(1);
            (1..4).all(|part| quad[part] == quad[firsts[part]])
        };
        cursor(quads.filter(agrees), move |found, quad| found.push_terms(read.iter().map(|part| quad[*part])))
    })
}
