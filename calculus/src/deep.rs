//! Keeps recursion over deeply nested terms off the end of the stack.

/// Runs `work`, on a new stack segment if the current one is nearly used up.
#[inline]
pub(crate) fn descend<R>(work: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(128 << 10, 2 << 20, work)
}

/// Owns a link of a possibly very long chain, and clones and drops it with [`descend`].
///
/// Closures hide what they capture, so such chains cannot be taken apart by a loop.
pub(crate) struct Deep<T>(Option<T>);

const PRESENT: &str = "a link is only emptied as it is consumed";

impl<T> Deep<T> {
    #[inline]
    pub(crate) fn new(link: T) -> Self {
        Self(Some(link))
    }

    #[inline]
    pub(crate) fn into_inner(mut self) -> T {
        self.0.take().expect(PRESENT)
    }

    #[inline]
    pub(crate) fn get(&self) -> &T {
        self.0.as_ref().expect(PRESENT)
    }

    #[inline]
    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.as_mut().expect(PRESENT)
    }

    #[inline(never)]
    fn release(&mut self) {
        let link = self.0.take();
        descend(|| drop(link));
    }
}

impl<T: Clone> Clone for Deep<T> {
    fn clone(&self) -> Self {
        descend(|| Self(self.0.clone()))
    }
}

impl<T> Drop for Deep<T> {
    #[inline]
    fn drop(&mut self) {
        if self.0.is_some() {
            self.release();
        }
    }
}
