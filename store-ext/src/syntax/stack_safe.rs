//! [`StackSafeQuery`]: a parsed query that is safe to clone and to drop on any thread.
//!
//! spargebra's `Clone` and `Drop` recurse, so a deep query would overflow a small stack. This wrapper grows the
//! stack first.

use std::ops::{Deref, DerefMut};

use spargebra::Query;
use spargebra::algebra::GraphPattern;

/// A query, with the bytes of stack that a recursion over it needs.
pub(crate) struct StackSafeQuery {
    query: Query,
    stack: usize,
}

impl StackSafeQuery {
    pub fn new(query: Query, stack: usize) -> Self {
        Self { query, stack }
    }

    /// The bare query. The caller must have enough stack to use it and to drop it.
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

impl Deref for StackSafeQuery {
    type Target = Query;

    fn deref(&self) -> &Query {
        &self.query
    }
}

impl DerefMut for StackSafeQuery {
    fn deref_mut(&mut self) -> &mut Query {
        &mut self.query
    }
}

impl Clone for StackSafeQuery {
    fn clone(&self) -> Self {
        Self::new(stacker::maybe_grow(self.stack, self.stack, || self.query.clone()), self.stack)
    }
}

impl Drop for StackSafeQuery {
    fn drop(&mut self) {
        stacker::maybe_grow(self.stack, self.stack, || drop(self.take()));
    }
}
