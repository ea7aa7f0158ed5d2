//! Keeps recursion over deeply nested terms off the end of the stack.

/// Runs `work`, on a new stack segment if the current one is nearly used up.
#[inline]
pub fn descend<R>(work: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(128 << 10, 2 << 20, work)
}
