//! A large network does not fit the cache, and a step spends most of its time waiting for memory.
//! Asking early for what is about to be needed lets those waits overlap. It changes only the speed.

use natcalc_calculus::interpreter::{Name, Node};

const LINE: usize = 64;
/// Of a longer span only the start is fetched.
const MOST_LINES: usize = 8;

/// Where something lay: the address of its first cache line, plus the number of its lines. It is
/// never followed, so it may outlast what lay there.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Span(pub(super) usize);

impl Span {
    #[inline(always)]
    fn new(start: usize, bytes: usize) -> Self {
        Self(start - start % LINE + (start % LINE + bytes).div_ceil(LINE).min(MOST_LINES))
    }

    #[inline(always)]
    pub(crate) fn of<T: ?Sized>(value: &T) -> Self {
        Self::new(std::ptr::from_ref(value).addr(), size_of_val(value))
    }

    #[inline(always)]
    pub(crate) fn node(node: &Node) -> Self {
        Self::new(node.address().addr(), node.size())
    }

    /// With its reference counts, which lie just before it. The channel itself is not touched.
    #[inline(always)]
    pub(crate) fn channel(channel: &Name) -> Self {
        Self::new(std::sync::Arc::as_ptr(channel).addr() - 16, 16 + size_of::<super::Mailbox>())
    }

    /// The line after the end of `list`, where it grows.
    #[inline(always)]
    pub(crate) fn beyond<T>(list: &[T]) -> Self {
        Self::new(list.as_ptr_range().end.addr() + LINE, 1)
    }

    #[inline(always)]
    pub(crate) fn fetch(self) {
        for line in 0..self.0 % LINE {
            branches::prefetch_read_data::<u8, 0>(std::ptr::without_provenance(self.0 + LINE * line));
        }
    }
}

#[inline(always)]
pub(crate) fn element<T>(list: &[T], at: usize) {
    list.get(at).into_iter().for_each(|element| Span::of(element).fetch());
}
