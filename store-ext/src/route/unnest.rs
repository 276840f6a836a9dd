//! From a route literal back to its steps: for `UNNEST`, and for a route that an earlier pattern has bound.

use std::cell::RefCell;
use std::rc::Rc;

use oxrdf::{Literal, Term, TermRef};
use rustc_hash::FxHashMap;

use super::cursor::{JUMP, RouteCursor};
use crate::reach::Searcher;
use crate::storage::{Id, NO_TERM};
use crate::syntax::Route;

/// Past so many, the names are forgotten.
const KEPT_NAMES: usize = 1 << 20;

/// Reads the routes of one graph.
pub(crate) struct RouteReader<'a> {
    searcher: Rc<Searcher<'a>>,
    /// The IRIs and blank nodes that it has read, by their text. Routes have most of those in common.
    names: RefCell<FxHashMap<Box<str>, Id>>,
    /// The terms for a jump, `false` and `true`.
    constants: [Id; 3],
}

impl<'a> RouteReader<'a> {
    pub fn new(searcher: Rc<Searcher<'a>>) -> Self {
        let constants: [Term; 3] =
            [Route::JUMP.into(), Literal::from(false).into(), Literal::from(true).into()];
        let constants = constants.map(|term| searcher.graph.backend.intern(term.as_ref()));
        Self { searcher, names: RefCell::default(), constants }
    }

    /// The text of a term, if it is a route's literal.
    pub fn text_of(&self, term: Id) -> Option<String> {
        match (term != NO_TERM).then(|| self.searcher.graph.backend.decode(term))? {
            Term::Literal(literal) if literal.datatype() == Route::DATATYPE => {
                Some(literal.value().to_owned())
            }
            _ => None,
        }
    }

    /// The node, predicate, next node, direction and reifier of each step. A text that is no route has none.
    pub fn steps(&self, text: &str) -> Vec<[Id; 5]> {
        let [jump, no, yes] = self.constants;
        let steps = self.cursors(text).unwrap_or_default().into_iter().filter(RouteCursor::is_step);
        let parts = |RouteCursor { node, predicate, next, reifier, backward }| {
            [
                node,
                if predicate == JUMP { jump } else { predicate },
                next,
                if backward { yes } else { no },
                reifier,
            ]
        };
        steps.map(parts).collect()
    }

    /// The positions of a route, if the text is one.
    pub(super) fn cursors(&self, text: &str) -> Option<Vec<RouteCursor>> {
        self.split(text).or_else(|| {
            let (route, backend) = (self.parse(text)?, &self.searcher.graph.backend);
            let mut cursors = vec![RouteCursor::end(backend.intern(route.start().as_ref()))];
            for step in route.steps().take_while(|_| !self.searcher.halted()) {
                let predicate = step.predicate().map_or(JUMP, |predicate| backend.intern(predicate.into()));
                let reifier = step.reifier().map_or(NO_TERM, |reifier| backend.intern(reifier.as_ref()));
                extend(
                    &mut cursors,
                    predicate,
                    step.is_backward(),
                    reifier,
                    backend.intern(step.to().as_ref()),
                );
            }
            Some(cursors)
        })
    }

    fn parse(&self, text: &str) -> Option<Route> {
        let graph = &self.searcher.graph;
        Route::read(text, &|term: TermRef<'_>| {
            let term = graph.backend.intern(term);
            graph.is_node(term) || graph.is_predicate(term)
        })
    }

    /// The common case: a route whose terms are all IRIs and blank nodes, and so hold no space.
    fn split(&self, text: &str) -> Option<Vec<RouteCursor>> {
        let mut words = text.split(' ');
        let mut cursors = vec![RouteCursor::end(self.name(words.next()?)?)];
        while let Some(step) = words.next().filter(|_| !self.searcher.halted()) {
            let edge = step.strip_prefix('^').unwrap_or(step);
            let (predicate, reifier) = edge.split_at(edge.find('>').filter(|_| edge.starts_with('<'))? + 1);
            let reifier = if reifier.is_empty() { NO_TERM } else { self.name(reifier.strip_prefix('~')?)? };
            extend(
                &mut cursors,
                self.name(predicate)?,
                edge.len() < step.len(),
                reifier,
                self.name(words.next()?)?,
            );
        }
        Some(cursors)
    }

    /// The number of an IRI or a blank node, from its text.
    fn name(&self, text: &str) -> Option<Id> {
        let mut names = self.names.borrow_mut();
        names.get(text).copied().or_else(|| {
            let alone = self.parse(text).filter(|route| !route.start().is_literal())?;
            if names.len() == KEPT_NAMES {
                names.clear();
            }
            Some(
                *names
                    .entry(text.into())
                    .or_insert(self.searcher.graph.backend.intern(alone.start().as_ref())),
            )
        })
    }
}

/// Adds a step to the positions of a route.
fn extend(cursors: &mut Vec<RouteCursor>, predicate: Id, backward: bool, reifier: Id, next: Id) {
    let last = cursors.len() - 1;
    cursors[last] = RouteCursor { predicate, backward, reifier, next, ..cursors[last] };
    cursors.push(RouteCursor::end(next));
}
