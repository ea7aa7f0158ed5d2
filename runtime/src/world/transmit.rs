//! The way of a message over a link: it waits its turn, leaves, and arrives.
//!
//! Messages leave in segments, so that an urgent one can overtake a long one, and the links of a
//! machine can take turns on its uplink. Where nothing can come between a message's segments, its
//! arrival is worked out at once.

use std::collections::VecDeque;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::interpreter::{ChanExt, Message, MessageExt, Node};
use natcalc_calculus::{Chan, Value};

use super::agenda::{Action, Entry, Guard, NO_SOCKET, Task};
use super::group::{Group, Present};
use super::tcp::retransmission_timeout;
use super::weather::Weather;
use super::{LinkId, World, link};
use crate::engine::prefetch::Span;
use crate::engine::{Marked, offer, offered};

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
pub(super) type Backlog = VecDeque<Backlogged>;

pub(super) struct Backlogged {
    parcel: Parcel,
    socket: u32,
    left: u64,
    pub(super) cause: u64,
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
        let channel = channel.name().clone();
        self.carrier(link).carry(parcel, NO_SOCKET, |_| offer(channel, Message::new(value)));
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
        let mut carrier = self.carrier(link);
        let &mut link::State { open, reliable, .. } = carrier.state();
        if open {
            carrier.occupy(bytes);
            carrier
                .land(reliable, NO_SOCKET, |time| offer(channel.name().clone(), Message::new(value(time))));
        } else {
            carrier.lose(false);
        }
    }

    /// Sends a message over the link as `parcel` says, whatever the link's own order. `value` is
    /// given the time of arrival by the receiving machine's clock. It is offered on the channel that
    /// is [bound](Self::bind) to `socket` there and then, and is lost if there is none.
    #[inline]
    pub fn dispatch<T: Value>(
        &mut self,
        link: LinkId,
        parcel: Parcel,
        socket: u32,
        value: impl FnOnce(Duration) -> T + Send + 'static,
    ) {
        self.carrier(link).carry(parcel, socket, move |time| offered(Message::new(value(time))));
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

    #[inline(always)]
    pub(super) fn carrier(&mut self, link: LinkId) -> Carrier<'_> {
        let place = self.present.atlas.link(link);
        let (group, present) = self.group_mut(place.group);
        let spans =
            [Span::of(&present.atlas.links[link.0 as usize]), Span::of(&group.links[place.index as usize])];
        group.habits.links.add(spans);
        Carrier { link, index: place.index as usize, group, present }
    }
}

/// A link, with all that it needs to carry a message.
pub(super) struct Carrier<'a> {
    link: LinkId,
    index: usize,
    group: &'a mut Group,
    present: &'a mut Present,
}

impl Carrier<'_> {
    #[inline(always)]
    fn state(&mut self) -> &mut link::State {
        &mut self.group.links[self.index]
    }

    #[inline]
    fn carry(&mut self, parcel: Parcel, socket: u32, send: impl FnOnce(Duration) -> Node + Send + 'static) {
        let now = self.present.now;
        let state = self.state();
        if !state.open {
            return self.lose(false);
        }
        let is_first = parcel.priority == 0 && !state.has_uplink;
        if is_first || (parcel.bytes <= SEGMENT && state.free_at <= now && state.backlog.is_none()) {
            self.occupy(parcel.bytes);
            self.land(parcel.ordered, socket, send);
        } else {
            let (weather, cause, send) = (state.weather.clone(), self.present.cause, Box::new(send));
            self.enqueue(Backlogged { parcel, socket, left: parcel.bytes, cause, weather, send });
        }
    }

    /// Notes that the message in hand goes no further.
    #[cold]
    pub(super) fn lose(&mut self, by_chance: bool) {
        let machine = self.state().ends[1];
        self.group.agenda.lose(self.present.cause, machine, by_chance);
    }

    fn enqueue(&mut self, message: Backlogged) {
        self.group.backlogged += 1;
        let is_idle = self.state().backlog.is_none();
        let backlog = self.state().backlog.get_or_insert_default();
        backlog.insert(
            backlog.partition_point(|other| other.parcel.priority <= message.parcel.priority),
            message,
        );
        if is_idle {
            self.take_turn();
        }
    }

    /// Sends segments from the link's backlog until the link is busy.
    pub(super) fn take_turn(&mut self) {
        loop {
            let state = &mut self.group.links[self.index];
            let Some(backlog) = state.backlog.as_mut().filter(|backlog| !backlog.is_empty()) else {
                state.backlog = None;
                return;
            };
            if state.free_at > self.present.now {
                let (guard, turn) = (Guard::turns(self.link, state.epoch), Box::new(Action::Turn(self.link)));
                let entry = self.present.entry(state.free_at, guard, state.ends[0], Task::Other(turn));
                return self.group.agenda.add(entry);
            }
            let message = &mut backlog[0];
            let bytes = message.left.min(SEGMENT.max(message.parcel.bytes.div_ceil(MOST_SEGMENTS)));
            message.left -= bytes;
            // It leaves under its own weather, like a message whose arrival is worked out at once.
            let present = std::mem::replace(&mut state.weather, message.weather.clone());
            let whole = backlog.pop_front_if(|message| message.left == 0);
            self.occupy(bytes);
            if let Some(message) = whole {
                self.group.backlogged -= 1;
                let cause = std::mem::replace(&mut self.present.cause, message.cause);
                self.land(message.parcel.ordered, message.socket, message.send);
                self.present.cause = cause;
            }
            self.state().weather = present;
        }
    }

    /// Keeps the link, and its machine's uplink, busy for `bytes` more.
    #[inline]
    fn occupy(&mut self, bytes: u64) {
        let (now, state) = (self.present.now, &mut self.group.links[self.index]);
        let (start, usual, delayed) = (now.max(state.free_at), state.least_latency(), state.latency());
        let delay_ends = state.weather.as_ref().map_or(0, |weather| weather.delay_ends);
        let round_trip = |time: u64| if time < delay_ends { delayed } else { usual }.saturating_mul(2);
        state.free_at = match &mut state.congestion {
            Some(congestion) => congestion.send(start, bytes, round_trip, state.bandwidth),
            None => start.saturating_add(transfer_time(bytes, state.bandwidth)),
        };
        if state.has_uplink {
            let sender = &mut self.group.machines[self.present.atlas.machine(state.ends[0]).index as usize];
            let left = now.max(sender.uplink_free_at).saturating_add(transfer_time(bytes, sender.uplink));
            sender.uplink_free_at = left;
            state.free_at = state.free_at.max(left);
        }
    }

    /// Puts the arrival of the message whose last byte has just been given to the link on the agenda.
    #[inline]
    fn land(&mut self, ordered: bool, socket: u32, send: impl FnOnce(Duration) -> Node) {
        let state = self.state();
        let (mut arrival, mut again) = (state.free_at.saturating_add(state.latency()), None);
        if state.weather.is_some() {
            let Some(arrivals) = self.weathered(ordered, arrival) else { return self.lose(true) };
            (arrival, again) = arrivals;
        }
        let state = &mut self.group.links[self.index];
        if ordered {
            if arrival <= self.present.now {
                self.present.instant_ends = self.present.instant_ends.max(state.next_arrival);
            }
            arrival = arrival.max(state.next_arrival);
            state.next_arrival = arrival.saturating_add(1);
        }
        let receiver = state.ends[1];
        let send = send(Duration::from_nanos(self.group.local_time(receiver, arrival)));
        if let Some(again) = again {
            self.post(again, socket, offered(Message::of(send.clone())));
        }
        self.post(arrival, socket, send);
    }

    #[inline(always)]
    fn post(&mut self, due: u64, socket: u32, mut send: Node) {
        send.answer(self.present.cause);
        let &mut link::State { epoch, ends: [_, machine], .. } = self.state();
        let (order, guard) = (self.present.order(), Guard::arrivals(self.link, epoch));
        let home = &self.present.atlas.machines[machine.index()];
        if let Some(socket) = if socket == NO_SOCKET { Some(socket) } else { home.socket(socket) } {
            self.group
                .post(home.place.group, Entry { due, order, guard, machine, socket, task: Task::Send(send) });
        }
    }

    /// When a message that is due at `arrival` comes, and when its duplicate does. `None` if it is lost.
    #[inline(never)]
    fn weathered(&mut self, ordered: bool, mut arrival: u64) -> Option<(u64, Option<u64>)> {
        let (state, dice) = (&mut self.group.links[self.index], &mut self.present.dice);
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
