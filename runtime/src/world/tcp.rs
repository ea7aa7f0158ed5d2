//! TCP's slow start for one direction of a connection, with Linux's defaults.
//!
//! A message leaves in bursts, each as large as the congestion window allows. A burst is
//! acknowledged one round trip after it began, and each acknowledged byte widens the window by one, but
//! only as far as the sender has made use of it (RFC 2861).

use std::collections::VecDeque;
use std::num::NonZeroU64;

use super::transmit::transfer_time;

/// Ten segments of 1,460 bytes (RFC 6928).
const INITIAL_WINDOW: u64 = 14_600;
const SHORTEST_TIMEOUT: u64 = 200_000_000;
const LONGEST_TIMEOUT: u64 = 120_000_000_000;

/// How long the sender waits for an acknowledgement, after `attempt` retransmissions.
pub(super) fn retransmission_timeout(round_trip: u64, attempt: u32) -> u64 {
    round_trip.saturating_add(SHORTEST_TIMEOUT).saturating_mul(1 << attempt).min(LONGEST_TIMEOUT)
}

pub(super) struct Congestion {
    window: u64,
    in_flight: u64,
    /// When the oldest burst in flight is acknowledged, and its size. It is there while any is in flight.
    oldest: (u64, u64),
    /// The same for the others. Most links seldom have any.
    #[expect(clippy::box_collection, reason = "it keeps a link 24 bytes smaller")]
    later: Option<Box<VecDeque<(u64, u64)>>>,
    last_sent: u64,
    /// How far the window may grow.
    earned: u64,
    /// The end of the round trip in which the sender last had to wait for the window.
    limited_until: u64,
}

impl Default for Congestion {
    fn default() -> Self {
        let (in_flight, oldest, later, last_sent, earned, limited_until) = Default::default();
        Self { window: INITIAL_WINDOW, in_flight, oldest, later, last_sent, earned, limited_until }
    }
}

impl Congestion {
    pub(super) fn restart(&mut self) {
        self.shrink(INITIAL_WINDOW);
    }

    fn shrink(&mut self, window: u64) {
        self.window = window.max(INITIAL_WINDOW);
        self.earned = self.earned.min(self.window);
    }

    /// Sends `bytes` from `time` on, and returns when the last has left. A round trip depends on when it begins.
    pub(super) fn send(
        &mut self,
        mut time: u64,
        mut bytes: u64,
        round_trip: impl Fn(u64) -> u64,
        bandwidth: Option<NonZeroU64>,
    ) -> u64 {
        self.acknowledge(time);
        // An idle connection halves its window for each timeout that passes.
        let timeout = retransmission_timeout(round_trip(time), 0);
        if let timeouts @ 1.. = time.saturating_sub(self.last_sent) / timeout {
            self.shrink(self.window >> timeouts.min(63));
        }
        while bytes > 0 {
            let burst = bytes.min(self.window.saturating_sub(self.in_flight));
            if burst > 0 {
                match (self.in_flight, (time.saturating_add(round_trip(time)), burst)) {
                    (0, first) => self.oldest = first,
                    (_, next) => self.later.get_or_insert_default().push_back(next),
                }
                self.in_flight += burst;
                // Real bursts overlap, so after a wait all that was in flight before counts too.
                let before = if time < self.limited_until { self.window } else { self.in_flight };
                self.earned = self.earned.max(self.in_flight.saturating_add(before));
                bytes -= burst;
                time = time.saturating_add(transfer_time(burst, bandwidth));
            } else {
                time = time.max(self.oldest.0);
                self.limited_until = time.saturating_add(round_trip(time));
            }
            self.acknowledge(time);
        }
        self.last_sent = time;
        time
    }

    fn acknowledge(&mut self, time: u64) {
        while self.in_flight > 0 && self.oldest.0 <= time {
            self.in_flight -= self.oldest.1;
            self.window = self.window.saturating_add(self.oldest.1).min(self.earned.max(self.window));
            self.oldest = self.later.as_mut().and_then(|later| later.pop_front()).unwrap_or_default();
            self.later.take_if(|later| later.is_empty());
        }
    }
}
