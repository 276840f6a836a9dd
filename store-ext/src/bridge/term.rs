//! What oxigraph's evaluator holds in its rows.

use std::hash::{Hash, Hasher};
use std::rc::Rc;

use crate::reach::{Cell, Cells, Computed};
use crate::storage::{Id, NO_TERM};

/// A marker or a handle never gets into a variable that the user wrote.
#[derive(Clone)]
pub(crate) enum EvaluatorTerm<'a> {
    Term(Id),
    Computed(Rc<Computed<'a>>),
    Marker(u32),
    Handle(Rc<Handle<'a>>),
}

/// A row on its way into or out of a call.
pub(crate) struct Handle<'a> {
    pub call: usize,
    pub row: Cells<'a>,
}

impl<'a> From<Cell<'a>> for EvaluatorTerm<'a> {
    #[inline]
    fn from(cell: Cell<'a>) -> Self {
        match cell {
            Cell::Term(id) => Self::Term(id),
            Cell::Computed(computed) => Self::Computed(computed),
        }
    }
}

impl<'a> EvaluatorTerm<'a> {
    pub fn cell(&self) -> Cell<'a> {
        if let Self::Computed(computed) = self {
            Cell::Computed(Rc::clone(computed))
        } else {
            Cell::Term(self.id())
        }
    }

    #[inline]
    pub fn id(&self) -> Id {
        match self {
            Self::Term(id) => *id,
            Self::Computed(computed) => computed.id(),
            Self::Marker(_) | Self::Handle(_) => NO_TERM,
        }
    }
}

impl PartialEq for EvaluatorTerm<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Term(a), Self::Term(b)) | (Self::Marker(a), Self::Marker(b)) => a == b,
            (Self::Handle(a), Self::Handle(b)) => Rc::ptr_eq(a, b),
            _ => self.id() != NO_TERM && self.id() == other.id(),
        }
    }
}

impl Eq for EvaluatorTerm<'_> {}

impl Hash for EvaluatorTerm<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u32(self.id());
    }
}
