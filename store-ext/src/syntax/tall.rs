//! [`Tall`]: a tree of spargebra's that is safe to clone and to drop on any thread.

use std::ops::Deref;

use spargebra::Query;
use spargebra::algebra::GraphPattern;

/// A query, with the stack that a recursion over it needs.
pub(crate) struct Tall {
    query: Query,
    stack: usize,
}

impl Tall {
    pub fn new(query: Query, stack: usize) -> Self {
        Self { query, stack }
    }

    /// The caller must have the stack for it.
    pub fn into_inner(mut self) -> Query {
        self.take()
    }

    fn take(&mut self) -> Query {
        std::mem::replace(
            &mut self.query,
            Query::Ask { dataset: None, pattern: GraphPattern::default(), base_iri: None },
        )
    }
}

impl Deref for Tall {
    type Target = Query;

    fn deref(&self) -> &Query {
        &self.query
    }
}

impl Clone for Tall {
    fn clone(&self) -> Self {
        Self::new(stacker::maybe_grow(self.stack, self.stack, || self.query.clone()), self.stack)
    }
}

impl Drop for Tall {
    fn drop(&mut self) {
        stacker::maybe_grow(self.stack, self.stack, || drop(self.take()));
    }
}
