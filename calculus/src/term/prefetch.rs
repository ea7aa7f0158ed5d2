//! A large network does not fit the cache, and a step spends most of its time waiting for memory.
//! Asking early for what is about to be needed lets those waits overlap.

/// Asks the processor for the first `bytes` of `value`. It changes nothing but the speed.
#[inline(always)]
pub fn prefetch<T: ?Sized>(value: &T, bytes: usize) {
    let start = std::ptr::from_ref(value).cast::<u8>();
    for offset in (0..bytes).step_by(64).chain([bytes.saturating_sub(1)]) {
        branches::prefetch_read_data::<u8, 0>(start.wrapping_add(offset));
    }
}

/// The same for a channel, with its reference count, which lies just before it.
#[inline(always)]
pub fn prefetch_channel(channel: &super::Name) {
    let start = std::sync::Arc::as_ptr(channel).cast::<u8>();
    branches::prefetch_read_data::<u8, 0>(start.wrapping_sub(16));
    branches::prefetch_read_data::<u8, 0>(start.wrapping_add(40));
}
