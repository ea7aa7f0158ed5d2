//! A large network does not fit the cache, and a step spends most of its time waiting for memory.
//! Asking early for what is about to be needed lets those waits overlap. It changes only the speed.

use natcalc_calculus::interpreter::{Name, Node};

/// Asks the processor for `bytes` from `start` on.
#[inline(always)]
pub(crate) fn bytes(start: *const u8, bytes: usize) {
    for offset in (0..bytes).step_by(64).chain([bytes.saturating_sub(1)]) {
        branches::prefetch_read_data::<u8, 0>(start.wrapping_add(offset));
    }
}

/// The same for a small value.
#[inline(always)]
pub(crate) fn value<T>(value: &T) {
    branches::prefetch_read_data::<T, 0>(value);
}

/// The same for a node, or the start of a large one.
#[inline(always)]
pub(crate) fn node(node: &Node) {
    let (start, size) = node.extent();
    bytes(start, size.min(320));
}

/// The same for a node of which only the address is known.
#[inline(always)]
pub(crate) fn receiver(start: *const u8) {
    bytes(start, 192);
}

/// The same for a channel, with its reference count, which lies just before it.
#[inline(always)]
pub(crate) fn channel(channel: &Name) {
    let start = std::sync::Arc::as_ptr(channel).cast::<u8>();
    branches::prefetch_read_data::<u8, 0>(start.wrapping_sub(16));
    branches::prefetch_read_data::<u8, 0>(start.wrapping_add(48));
}
