//! The primitives that threads meet on. Unit tests swap in shuttle's, which explore schedules.

#[cfg(not(test))]
pub(crate) use real::*;

#[cfg(test)]
pub(crate) use modelled::*;

pub(crate) mod latch;

#[cfg(not(test))]
mod real {
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicUsize};

    pub(crate) use parking_lot::Mutex;

    pub(crate) use super::latch::{Latch, LatchGuard};
}

#[cfg(test)]
mod modelled {
    use std::sync::PoisonError;

    use shuttle::sync::MutexGuard;

    pub(crate) use shuttle::sync::atomic::{AtomicBool, AtomicUsize};

    pub(crate) type Latch<T> = Mutex<T>;
    pub(crate) type LatchGuard<'a, T> = MutexGuard<'a, T>;

    #[derive(Default)]
    pub(crate) struct Mutex<T>(shuttle::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(shuttle::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap_or_else(PoisonError::into_inner)
        }

        pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            self.0.try_lock().ok()
        }

        pub(crate) fn get_mut(&mut self) -> &mut T {
            self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
        }
    }
}
