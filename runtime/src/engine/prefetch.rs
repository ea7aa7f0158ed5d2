//! A large network does not fit the cache, and a step spends most of its time waiting for memory.
//! Asking early for what is about to be needed lets those waits overlap. It changes only the speed.

use natcalc_calculus::interpreter::{Name, Node};

/// Asks the processor for `LINES` cache lines from `start` on.
#[inline(always)]
fn lines<const LINES: usize>(start: *const u8) {
    for line in 0..LINES {
        branches::prefetch_read_data::<u8, 0>(start.wrapping_add(64 * line));
    }
}

#[inline(always)]
pub(crate) fn element<T>(list: &[T], at: usize) {
    list.get(at).into_iter().for_each(|element| lines::<1>(std::ptr::from_ref(element).cast()));
}

/// As much as a send with a small value has.
#[inline(always)]
pub(crate) fn node(node: &Node) {
    lines::<2>(node.address());
    lines::<1>(node.address().wrapping_add(104));
}

/// As much as a server with a small state has.
#[inline(always)]
pub(crate) fn receiver(start: *const u8) {
    lines::<3>(start);
}

/// With its reference count, which lies just before it.
#[inline(always)]
pub(crate) fn channel(channel: &Name) {
    lines::<2>(std::sync::Arc::as_ptr(channel).cast::<u8>().wrapping_sub(16));
}
