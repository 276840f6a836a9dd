//! Recursion that cannot overflow the stack, for trees whose depth the input decides.

/// Runs one level of a recursion over a tree, on a new stack segment if this one is nearly used up.
pub(crate) fn deep<R>(level: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(128 << 10, 4 << 20, level)
}
