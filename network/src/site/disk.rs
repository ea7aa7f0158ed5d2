//! A simulated disk.

use std::collections::VecDeque;
use std::time::Duration;

pub(super) struct Drive<S> {
    durable: Option<S>,
    /// The writes that a crash would lose, each with the time from which it counts.
    pending: VecDeque<(Duration, S)>,
}

impl<S> Default for Drive<S> {
    fn default() -> Self {
        Self { durable: None, pending: VecDeque::new() }
    }
}

impl<S> Drive<S> {
    pub(super) fn write(&mut self, due: Duration, value: S) {
        self.pending.push_back((due, value));
    }

    /// Applies the writes that count by `now`.
    pub(super) fn settle(&mut self, now: Duration, merge: fn(&mut S, S)) {
        while let Some((_, write)) = self.pending.pop_front_if(|(due, _)| *due <= now) {
            match &mut self.durable {
                Some(stored) => merge(stored, write),
                None => self.durable = Some(write),
            }
        }
    }

    /// How long after `now` all writes so far count.
    pub(super) fn lag(&self, now: Duration) -> Duration {
        self.pending.back().map_or(Duration::ZERO, |(due, _)| due.saturating_sub(now))
    }

    pub(super) fn lose_pending(&mut self) {
        self.pending.clear();
    }

    pub(super) fn contents(&self) -> Option<&S> {
        self.durable.as_ref()
    }
}
