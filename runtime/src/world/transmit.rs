//! The way of a message over a link: it waits its turn, leaves, and arrives.
//!
//! Messages leave in segments, so that an urgent one can overtake a long one, and the links of a
//! machine can take turns on its uplink. Where nothing can come between a message's segments, its
//! arrival is worked out at once.

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::interpreter::{ChanExt, Message, MessageExt, Node};
use natcalc_calculus::{Chan, Value};

use super::agenda::Task;
use super::tcp::retransmission_timeout;
use super::weather::Weather;
use super::{LinkId, World};
use crate::engine::offer;

/// The largest segment of Cardano's multiplexer.
const SEGMENT: u64 = 12_288;
/// A longer message has longer segments, which bounds the work for it.
const MOST_SEGMENTS: u64 = 1024;
/// Linux gives a connection up after this many retransmissions.
const RETRIES: u32 = 15;

/// How one message travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parcel {
    /// Its length.
    pub bytes: u64,
    /// On a busy link, lower numbers go first. 0 by default.
    pub priority: u8,
    /// Whether it keeps its place among the ordered messages of its priority, and is sent again
    /// if it is lost. If not, it is a datagram.
    pub ordered: bool,
}

impl Parcel {
    /// An ordered message of `bytes` with the first priority.
    pub fn new(bytes: u64) -> Self {
        Self { bytes, priority: 0, ordered: true }
    }
}

/// The messages that wait on a link, by priority and age. While there are any, a turn is on the agenda.
#[derive(Default)]
pub(super) struct Backlog {
    waiting: BTreeMap<(u8, u64), Backlogged>,
    added: u64,
}

impl Backlog {
    pub(super) fn len(&self) -> usize {
        self.waiting.len()
    }
}

struct Backlogged {
    parcel: Parcel,
    left: u64,
    /// That of the link when it was sent.
    weather: Option<Arc<Weather>>,
    send: Box<dyn FnOnce(Duration) -> Node + Send>,
}

/// How long `bytes` take to leave.
#[inline]
pub(super) fn transfer_time(bytes: u64, bandwidth: Option<NonZeroU64>) -> u64 {
    bandwidth.map_or(0, |rate| match bytes.checked_mul(1_000_000_000) {
        Some(scaled) => scaled / rate,
        None => (bytes / rate).saturating_mul(1_000_000_000),
    })
}

impl World {
    /// Sends a message of `bytes` over the link, and offers `value` on `channel` when it arrives.
    /// It is dropped if the link is cut or a machine at either end is down.
    pub fn transmit<T: Value>(&mut self, link: LinkId, bytes: u64, channel: &Chan<T>, value: T) {
        let parcel = Parcel { ordered: self.link_mut(link).reliable, ..Parcel::new(bytes) };
        self.dispatch(link, parcel, channel.clone(), |_| value);
    }

    /// Like [`transmit`](Self::transmit), for a value that holds its time of arrival by the
    /// receiving machine's clock. It leaves whole, ahead of all that waits for an uplink.
    pub fn transmit_stamped<T: Value>(
        &mut self,
        link: LinkId,
        bytes: u64,
        channel: &Chan<T>,
        value: impl FnOnce(Duration) -> T,
    ) {
        if self.is_open(link) {
            self.occupy(link, bytes);
            let ordered = self.link_mut(link).reliable;
            self.land(link, ordered, |time| offer(channel.name().clone(), Message::new(value(time))));
        }
    }

    /// Sends a message over the link as `parcel` says, whatever the link's own order. `value` is
    /// given the time of arrival by the receiving machine's clock.
    #[inline]
    pub fn dispatch<T: Value>(
        &mut self,
        link: LinkId,
        parcel: Parcel,
        channel: Chan<T>,
        value: impl FnOnce(Duration) -> T + Send + 'static,
    ) {
        let now = self.now;
        let state = self.link_mut(link);
        if !state.open {
            return;
        }
        let channel = channel.into_name();
        let send = move |time| offer(channel, Message::new(value(time)));
        let is_first = parcel.priority == 0 && !state.has_uplink;
        if is_first || (parcel.bytes <= SEGMENT && state.free_at <= now && state.backlog.is_none()) {
            self.occupy(link, parcel.bytes);
            self.land(link, parcel.ordered, send);
        } else {
            let weather = state.weather.clone();
            self.enqueue(link, Backlogged { parcel, left: parcel.bytes, weather, send: Box::new(send) });
        }
    }

    /// Carries every message on `from` over the link to `to`. `size` gives its length in bytes.
    pub fn connect<T: Value>(
        &mut self,
        link: LinkId,
        from: &Chan<T>,
        to: &Chan<T>,
        size: impl Fn(&T) -> u64 + Send + Sync + 'static,
    ) {
        let to = to.clone();
        self.serve(from, move |value, world| world.transmit(link, size(&value), &to, value));
    }

    fn enqueue(&mut self, link: LinkId, message: Backlogged) {
        self.backlogged += 1;
        let backlog = self.link_mut(link).backlog.get_or_insert_default();
        backlog.added += 1;
        backlog.waiting.insert((message.parcel.priority, backlog.added), message);
        if backlog.added == 1 {
            self.take_turn(link);
        }
    }

    /// Sends segments from the link's backlog until the link is busy.
    fn take_turn(&mut self, link: LinkId) {
        loop {
            let now = self.now;
            let state = self.link_mut(link);
            let Some(mut first) = state.backlog.as_mut().and_then(|backlog| backlog.waiting.first_entry())
            else {
                state.backlog = None;
                return;
            };
            if state.free_at > now {
                let (due, guard) = (state.free_at, state.guard);
                return self.agenda.add(due, guard, Task::Call(Box::new(move |world| world.take_turn(link))));
            }
            let message = first.get_mut();
            let bytes = message.left.min(SEGMENT.max(message.parcel.bytes.div_ceil(MOST_SEGMENTS)));
            message.left -= bytes;
            // It leaves under its own weather, like a message whose arrival is worked out at once.
            let present = std::mem::replace(&mut state.weather, message.weather.clone());
            let whole = (message.left == 0).then(|| first.remove());
            self.occupy(link, bytes);
            if let Some(message) = whole {
                self.backlogged -= 1;
                self.land(link, message.parcel.ordered, message.send);
            }
            self.link_mut(link).weather = present;
        }
    }

    /// Keeps the link, and its machine's uplink, busy for `bytes` more.
    #[inline]
    fn occupy(&mut self, link: LinkId, bytes: u64) {
        let now = self.now;
        let state = self.link_mut(link);
        let (start, round_trip) = (now.max(state.free_at), state.latency().saturating_mul(2));
        state.free_at = match &mut state.congestion {
            Some(congestion) => congestion.send(start, bytes, round_trip, state.bandwidth),
            None => start.saturating_add(transfer_time(bytes, state.bandwidth)),
        };
        if state.has_uplink {
            let sender = state.ends[0];
            let sender = self.state_of(sender);
            let left = now.max(sender.uplink_free_at).saturating_add(transfer_time(bytes, sender.uplink));
            sender.uplink_free_at = left;
            let state = self.link_mut(link);
            state.free_at = state.free_at.max(left);
        }
    }

    /// Puts the arrival of the message whose last byte has just been given to the link on the agenda.
    #[inline]
    fn land(&mut self, link: LinkId, ordered: bool, send: impl FnOnce(Duration) -> Node) {
        let state = self.link_mut(link);
        let (mut arrival, mut again) = (state.free_at.saturating_add(state.latency()), None);
        if state.weather.is_some() {
            let Some(arrivals) = self.weathered(link, ordered, arrival) else { return };
            (arrival, again) = arrivals;
        }
        let (now, state) = (self.now, &mut self.links[link.index()]);
        if ordered {
            if arrival <= now {
                self.instant_ends = self.instant_ends.max(state.next_arrival);
            }
            arrival = arrival.max(state.next_arrival);
            state.next_arrival = arrival.saturating_add(1);
        }
        let (guard, receiver) = (state.guard, state.ends[1]);
        let send = send(Duration::from_nanos(arrival.saturating_add_signed(self.skew(receiver))));
        if let Some((again, channel)) = again.zip(send.channel()) {
            self.agenda.add(again, guard, Task::Send(offer(channel.clone(), Message::of(send.clone()))));
        }
        self.agenda.add(arrival, guard, Task::Send(send));
    }

    /// When a message that is due at `arrival` comes, and when its duplicate does. `None` if it is lost.
    #[inline(never)]
    fn weathered(&mut self, link: LinkId, ordered: bool, mut arrival: u64) -> Option<(u64, Option<u64>)> {
        let (state, dice) = (&mut self.links[link.index()], &mut self.dice);
        let (latency, weather) = (state.latency(), state.weather.as_ref()?);
        if weather.jitter > 0 {
            arrival = arrival.saturating_add(dice.below(weather.jitter));
        }
        for attempt in 0..RETRIES {
            if !dice.happens(weather.loss_at(arrival.saturating_sub(latency))) {
                break;
            } else if !ordered {
                return None;
            }
            arrival = arrival.saturating_add(retransmission_timeout(latency.saturating_mul(2), attempt));
            state.congestion.iter_mut().for_each(|congestion| congestion.restart());
        }
        if !ordered && dice.happens(weather.reordering) {
            arrival = arrival.saturating_add(dice.below(weather.held_back));
        }
        // The copy comes within a round trip.
        let doubled = !ordered && dice.happens(weather.duplication);
        Some((arrival, doubled.then(|| arrival.saturating_add(dice.below(latency.saturating_mul(2))))))
    }
}
