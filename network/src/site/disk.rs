//! A simulated disk.

use std::collections::VecDeque;
use std::time::Duration;

pub(super) struct Drive<S> {
    durable: Option<S>,
    /// The step of the last write that counts.
    pub(super) written: u64,
    /// The writes that a crash would lose, each with the time from which it counts, and its step.
    pending: VecDeque<(Duration, u64, S)>,
}

impl<S> Default for Drive<S> {
    fn default() -> Self {
        Self { durable: None, written: 0, pending: VecDeque::new() }
    }
}

impl<S> Drive<S> {
    pub(super) fn write(&mut self, due: Duration, step: u64, value: S) {
        self.pending.push_back((due, step, value));
    }

    /// Applies the writes that count by `now`.
    pub(super) fn settle(&mut self, now: Duration, merge: fn(&mut S, S)) {
        while let Some((_, step, write)) = self.pending.pop_front_if(|(due, ..)| *due <= now) {
            self.written = step;
            match &mut self.durable {
                Some(stored) => merge(stored, write),
                None => self.durable = Some(write),
            }
        }
    }

    /// How long after `now` all writes so far count.
    pub(super) fn lag(&self, now: Duration) -> Duration {
        self.pending.back().map_or(Duration::ZERO, |(due, ..)| due.saturating_sub(now))
    }

    /// Gives the steps of what is lost.
    pub(super) fn lose_pending(&mut self) -> Vec<u64> {
        self.pending.drain(..).map(|(_, step, _)| step).collect()
    }

    pub(super) fn contents(&self) -> Option<&S> {
        self.durable.as_ref()
    }
}
