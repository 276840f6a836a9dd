//! [`RouteCursor`]: what a position of a route stands for in the data.

use std::cell::RefCell;
use std::rc::Rc;

use crate::path::Mode;
use crate::storage::{Id, NO_TERM};

/// Stands for the predicate of a jump. No term has it.
pub(super) const JUMP: Id = NO_TERM - 1;

/// A place on a route: a node, and the step that leaves it.
///
/// The last node has no predicate. Before the first there is only a `next`, and after the last there is
/// nothing. A part that is absent is [`NO_TERM`].
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct RouteCursor {
    pub node: Id,
    pub predicate: Id,
    pub next: Id,
    pub reifier: Id,
    pub backward: bool,
}

impl RouteCursor {
    pub const NOTHING: Self =
        Self { node: NO_TERM, predicate: NO_TERM, next: NO_TERM, reifier: NO_TERM, backward: false };

    /// The position before the first node.
    pub fn start(next: Id) -> Self {
        Self { next, ..Self::NOTHING }
    }

    /// The position of the last node.
    pub fn end(node: Id) -> Self {
        Self { node, ..Self::NOTHING }
    }

    /// The same step, taken the other way.
    pub fn reversed(self) -> Self {
        Self { node: self.next, next: self.node, backward: !self.backward && self.predicate != JUMP, ..self }
    }

    /// The subject, the predicate and the object of a step's edge.
    #[inline]
    pub fn triple(&self) -> [Id; 3] {
        if self.backward {
            [self.next, self.predicate, self.node]
        } else {
            [self.node, self.predicate, self.next]
        }
    }

    pub fn is_step(&self) -> bool {
        self.predicate != NO_TERM
    }
}

/// For each position of a candidate graph, the cursor of each route.
pub(super) type CursorTable = Rc<RefCell<Vec<RouteCursor>>>;

/// What a position uses up under a mode: the node that it enters, or an edge of the data in either direction.
pub(super) fn unique_key(mode: Mode, cursor: &RouteCursor) -> Option<[Id; 4]> {
    let RouteCursor { node, predicate, next, reifier, backward } = *cursor;
    match mode {
        Mode::Trail if cursor.is_step() => {
            Some(if backward { [next, predicate, node, reifier] } else { [node, predicate, next, reifier] })
        }
        Mode::Acyclic | Mode::Simple if next != NO_TERM => Some([next; 4]),
        _ => None,
    }
}
