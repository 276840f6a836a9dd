//! What oxigraph's evaluator holds in its rows.

use std::cell::OnceCell;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use spareval::ExpressionTerm;

use crate::graph::{Id, NO_TERM};
use crate::search::{Row, Values};

/// A marker or a handle never gets into a variable that the user wrote.
#[derive(Clone)]
pub(crate) enum Held<'a> {
    Term(Id),
    Computed(Rc<Computed<'a>>),
    Marker(u32),
    Handle(Rc<Handle>),
}

/// The value of an expression. Most are only read again, so it is looked up only if it is joined or compared.
pub(crate) struct Computed<'a> {
    pub value: ExpressionTerm,
    id: OnceCell<Id>,
    values: Rc<Values<'a>>,
}

/// A row on its way into or out of a call.
pub(crate) struct Handle {
    pub call: usize,
    pub row: Row,
}

impl<'a> Held<'a> {
    pub fn computed(value: ExpressionTerm, values: &Rc<Values<'a>>) -> Self {
        Self::Computed(Rc::new(Computed { value, id: OnceCell::new(), values: Rc::clone(values) }))
    }

    #[inline]
    pub fn id(&self) -> Id {
        match self {
            Self::Term(id) => *id,
            Self::Computed(computed) => *computed.id.get_or_init(|| computed.values.id_of(&computed.value)),
            Self::Marker(_) | Self::Handle(_) => NO_TERM,
        }
    }
}

impl PartialEq for Held<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Term(a), Self::Term(b)) | (Self::Marker(a), Self::Marker(b)) => a == b,
            (Self::Handle(a), Self::Handle(b)) => Rc::ptr_eq(a, b),
            _ => self.id() != NO_TERM && self.id() == other.id(),
        }
    }
}

impl Eq for Held<'_> {}

impl Hash for Held<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u32(self.id());
    }
}
