//! Time, which belongs to the environment.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::first::{Branch, claim};
use crate::{Process, Service, stop};

/// The environment's clock: a service that is asked for a delay, and answers with the time once
/// the delay has passed. Both are in nanoseconds, and time counts from the start of the run.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Clock(Service<u64, u64>);

impl Clock {
    /// The name of the free channel behind [`Free::clock`](crate::Free::clock).
    pub const CHANNEL: &str = "clock";

    /// A clock that `service` answers, such as one with a skew.
    pub fn new(service: Service<u64, u64>) -> Self {
        Self(service)
    }

    /// Continues with the time, once `delay` has passed.
    pub fn after(
        &self,
        delay: Duration,
        then: impl FnOnce(Duration) -> Process + Clone + Send + 'static,
    ) -> Process {
        let delay = u64::try_from(delay.as_nanos()).unwrap_or(u64::MAX);
        self.0.request(delay, move |now| then(Duration::from_nanos(now)))
    }

    /// Continues with the time.
    pub fn now(&self, then: impl FnOnce(Duration) -> Process + Clone + Send + 'static) -> Process {
        self.after(Duration::ZERO, then)
    }

    /// A branch of [`first_of`](crate::first_of) that is ready after `delay`.
    pub fn timeout(
        &self,
        delay: Duration,
        then: impl FnOnce() -> Process + Clone + Send + 'static,
    ) -> Branch {
        let clock = self.clone();
        Branch::new(move |token| {
            clock.after(delay, move |_| claim(token, move |won| if won { then() } else { stop() }))
        })
    }
}
