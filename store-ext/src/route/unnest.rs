//! From a route literal back to its steps: for `UNNEST`, and for a route that an earlier pattern has bound.

use std::rc::Rc;

use oxrdf::TermRef;
use spareval::ExpressionTerm;

use super::cursor::{JUMP, RouteCursor};
use crate::reach::{Cell, Cells, Searcher};
use crate::storage::{Iter, NO_TERM};
use crate::syntax::Route;

impl<'a> Searcher<'a> {
    /// The positions of the route that a cell holds, if it holds one.
    pub(super) fn read_route(&self, cell: &Cell<'a>) -> Option<Vec<RouteCursor>> {
        let backend = &self.graph.backend;
        let decoded;
        let value = match cell {
            Cell::Term(NO_TERM) => return None,
            Cell::Term(term) => {
                decoded = backend.decode(*term).into();
                &decoded
            }
            Cell::Computed(computed) => &computed.value,
        };
        let ExpressionTerm::OtherTypedLiteral { value, datatype } = value else { return None };
        (*datatype == Route::DATATYPE).then_some(())?;
        let is_known = |term: TermRef<'_>| {
            let term = backend.intern(term);
            self.graph.is_node(term) || self.graph.is_predicate(term)
        };
        let route = Route::read(value, &is_known)?;
        let mut cursors =
            vec![RouteCursor { node: backend.intern(route.start().as_ref()), ..RouteCursor::NOTHING }];
        for step in route.steps().take_while(|_| !self.halted()) {
            let next = backend.intern(step.to().as_ref());
            let last = cursors.last_mut()?;
            (last.next, last.backward) = (next, step.is_backward());
            last.predicate = step.predicate().map_or(JUMP, |predicate| backend.intern(predicate.into()));
            last.reifier = step.reifier().map_or(NO_TERM, |reifier| backend.intern(reifier.as_ref()));
            cursors.push(RouteCursor { node: next, ..RouteCursor::NOTHING });
        }
        Some(cursors)
    }

    /// A row for each step of a route. It has the first `columns` of: number, node, predicate, next node,
    /// direction, reifier.
    pub fn unnest(self: &Rc<Self>, route: &Cell<'a>, columns: usize) -> Iter<'a, Cells<'a>> {
        let (this, jump) = (Rc::clone(self), self.graph.backend.intern(Route::JUMP.into()));
        let steps = self.read_route(route).unwrap_or_default().into_iter().filter(RouteCursor::is_step);
        Box::new((1_i64..).zip(steps).map(move |(number, step)| {
            let cell = |column: usize| match column {
                0 => Cell::computed(ExpressionTerm::IntegerLiteral(number.into()), &this.values),
                1 => Cell::Term(step.node),
                2 => Cell::Term(if step.predicate == JUMP { jump } else { step.predicate }),
                3 => Cell::Term(step.next),
                4 => Cell::computed(ExpressionTerm::BooleanLiteral(step.backward.into()), &this.values),
                _ => Cell::Term(step.reifier),
            };
            (0..columns).map(cell).collect()
        }))
    }
}
