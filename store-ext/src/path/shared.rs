//! The pointer that holds each node of a path tree.
//!
//! Paths are keys of caches, and can be nested very deeply. So a node is reference-counted and stores its
//! hash, which makes cloning and hashing constant in time, and comparing and dropping grow the stack as they
//! need.

use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use rustc_hash::FxBuildHasher;

use crate::algo::recursion::deep;

/// An immutable, shared `T`. Its default value is only a placeholder while it is dropped.
#[derive(Clone)]
pub(crate) struct Shared<T: Default>(Arc<HashedNode<T>>);

struct HashedNode<T: Default> {
    hash: u64,
    value: T,
}

impl<T: Default + Hash> Shared<T> {
    pub fn new(value: T) -> Self {
        Self(Arc::new(HashedNode { hash: FxBuildHasher.hash_one(&value), value }))
    }
}

impl<T: Default> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.value
    }
}

impl<T: Default> Hash for Shared<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.0.hash);
    }
}

impl<T: Default + Eq> PartialEq for Shared<T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
            || self.0.hash == other.0.hash && deep(|| self.0.value == other.0.value)
    }
}

impl<T: Default + Eq> Eq for Shared<T> {}

impl<T: Default> Drop for HashedNode<T> {
    fn drop(&mut self) {
        deep(|| drop(std::mem::take(&mut self.value)));
    }
}
