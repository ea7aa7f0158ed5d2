//! A lock that is held for nanoseconds, and hardly ever waited for.
//!
//! It opens with a plain store. A lock that wakes its waiters needs an atomic exchange there, which
//! also waits for every store that has missed the cache.

use std::time::Duration;

use spin::mutex::SpinMutex;

pub(crate) type LatchGuard<'a, T> = spin::mutex::SpinMutexGuard<'a, T>;

/// A holder that takes longer than so many looks has lost its core, or waits for the recorder.
const SPINS: u32 = 256;
const NAP: Duration = Duration::from_micros(50);

#[derive(Default)]
pub(crate) struct Latch<T>(SpinMutex<T>);

impl<T> Latch<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(SpinMutex::new(value))
    }

    #[inline(always)]
    pub(crate) fn lock(&self) -> LatchGuard<'_, T> {
        self.0.try_lock().unwrap_or_else(|| self.wait())
    }

    #[cold]
    fn wait(&self) -> LatchGuard<'_, T> {
        loop {
            for _ in 0..SPINS {
                if let Some(guard) = (!self.0.is_locked()).then(|| self.0.try_lock()).flatten() {
                    return guard;
                }
                std::hint::spin_loop();
            }
            std::thread::sleep(NAP);
        }
    }

    #[cfg_attr(test, expect(dead_code, reason = "mailboxes have shuttle's lock there"))]
    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }
}
