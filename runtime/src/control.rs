//! Watches and stops runs from outside.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

/// Shows another thread how far a run has got, and lets it stop the run. Clones share their state.
#[derive(Clone, Debug, Default)]
pub struct Control(Arc<State>);

#[derive(Debug, Default)]
struct State {
    stopped: AtomicBool,
    transitions: AtomicU64,
    time: AtomicU64,
}

impl Control {
    /// A control to pass to [`Runtime::control`](crate::Runtime::control).
    pub fn new() -> Self {
        Self::default()
    }

    /// Ends the run after the steps that are under way. Its trace is completed.
    pub fn stop(&self) {
        self.0.stopped.store(true, Relaxed);
    }

    /// Whether [`stop`](Self::stop) has been called.
    pub fn is_stopped(&self) -> bool {
        self.0.stopped.load(Relaxed)
    }

    /// About how many transitions have been taken.
    pub fn transitions(&self) -> u64 {
        self.0.transitions.load(Relaxed)
    }

    /// About what the run's clock shows.
    pub fn time(&self) -> Duration {
        Duration::from_nanos(self.0.time.load(Relaxed))
    }

    pub(crate) fn add_transitions(&self, count: u64) {
        self.0.transitions.fetch_add(count, Relaxed);
    }

    pub(crate) fn set_time(&self, nanoseconds: u64) {
        self.0.time.store(nanoseconds, Relaxed);
    }
}
