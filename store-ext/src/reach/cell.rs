//! A value in a row that goes into a call or comes out of one.

use std::cell::OnceCell;
use std::rc::Rc;

use smallvec::SmallVec;
use spareval::ExpressionTerm;

use super::Values;
use crate::storage::Id;

pub(crate) type Cells<'a> = SmallVec<[Cell<'a>; 4]>;

#[derive(Clone)]
pub(crate) enum Cell<'a> {
    /// [`NO_TERM`](crate::storage::NO_TERM) for no value.
    Term(Id),
    Computed(Rc<Computed<'a>>),
}

/// The value of an expression. Most are only read again, so it is looked up only if it is joined or compared.
pub(crate) struct Computed<'a> {
    pub value: ExpressionTerm,
    id: OnceCell<Id>,
    values: Rc<Values<'a>>,
}

impl<'a> Computed<'a> {
    pub fn new(value: ExpressionTerm, values: &Rc<Values<'a>>) -> Rc<Self> {
        Rc::new(Self { value, id: OnceCell::new(), values: Rc::clone(values) })
    }

    #[inline]
    pub fn id(&self) -> Id {
        *self.id.get_or_init(|| self.values.id_of(&self.value))
    }
}

impl<'a> Cell<'a> {
    pub(crate) fn computed(value: ExpressionTerm, values: &Rc<Values<'a>>) -> Self {
        Self::Computed(Computed::new(value, values))
    }

    #[inline]
    pub fn id(&self) -> Id {
        match self {
            Self::Term(id) => *id,
            Self::Computed(computed) => computed.id(),
        }
    }
}
