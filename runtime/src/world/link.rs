//! One-way links between machines.

use std::num::NonZeroU64;
use std::time::Duration;

use natcalc_calculus::{Chan, Value};

use super::agenda::Guard;
use super::tcp::{Congestion, retransmission_timeout};
use super::{MachineId, World, nanoseconds};

/// What a link promises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// Messages may overtake each other, and a lost one is gone.
    #[default]
    Datagram,
    /// Messages arrive in order. A lost one is sent again after a timeout, and holds up the rest.
    Stream,
    /// A stream with TCP's slow start.
    Tcp,
}

/// The properties of a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// The one-way delay.
    pub latency: Duration,
    /// Bytes per second, or no limit.
    pub bandwidth: Option<NonZeroU64>,
    /// Each message is late by a further time up to this, evenly distributed.
    pub jitter: Duration,
    /// What the link promises.
    pub transport: Transport,
}

impl Link {
    /// A datagram link with this latency and no other cost.
    pub fn new(latency: Duration) -> Self {
        Self { latency, ..Self::default() }
    }
}

/// A link of the [`World`] that made it. Any other world panics on it or mistakes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(u32);

pub(super) struct State {
    ends: [MachineId; 2],
    latency: u64,
    jitter: u64,
    bandwidth: Option<NonZeroU64>,
    loss: f64,
    loss_ends: u64,
    reliable: bool,
    cut: bool,
    /// Whether it is not cut and both its machines are up.
    open: bool,
    guard: Guard,
    /// When the last byte so far has left.
    free_at: u64,
    /// The earliest that the next message of a stream may arrive. Two at one instant have no order.
    next_arrival: u64,
    congestion: Option<Box<Congestion>>,
}

/// Linux gives a connection up after this many retransmissions.
const RETRIES: u32 = 15;

/// How long `bytes` take to leave.
#[inline]
pub(super) fn transfer_time(bytes: u64, bandwidth: Option<NonZeroU64>) -> u64 {
    bandwidth.map_or(0, |rate| match bytes.checked_mul(1_000_000_000) {
        Some(scaled) => scaled / rate,
        None => (bytes / rate).saturating_mul(1_000_000_000),
    })
}

impl World {
    /// Adds a link that carries messages from one machine to another.
    pub fn link(&mut self, from: MachineId, to: MachineId, link: Link) -> LinkId {
        let id = LinkId(self.links.len() as u32);
        let guard = self.agenda.guard();
        self.links.push(State {
            ends: [from, to],
            latency: nanoseconds(link.latency),
            jitter: nanoseconds(link.jitter),
            bandwidth: link.bandwidth,
            loss: 0.0,
            reliable: link.transport != Transport::Datagram,
            cut: false,
            open: self.is_up(from) && self.is_up(to),
            guard,
            free_at: 0,
            next_arrival: 0,
            loss_ends: 0,
            congestion: (link.transport == Transport::Tcp).then(Box::default),
        });
        self.state_of(from).links.push(id);
        self.state_of(to).links.push(id);
        id
    }

    /// Sends a message of `bytes` over the link, and offers `value` on `channel` when it arrives.
    /// It is dropped if the link is cut or a machine at either end is down.
    pub fn transmit<T: Value>(&mut self, link: LinkId, bytes: u64, channel: &Chan<T>, value: T) {
        self.transmit_stamped(link, bytes, channel, |_| value);
    }

    /// Like [`transmit`](Self::transmit), for a value that holds its time of arrival by the
    /// receiving machine's clock.
    pub fn transmit_stamped<T: Value>(
        &mut self,
        link: LinkId,
        bytes: u64,
        channel: &Chan<T>,
        value: impl FnOnce(Duration) -> T,
    ) {
        if !self.is_open(link) {
            return;
        }
        let state = &mut self.links[link.0 as usize];
        let start = self.now.max(state.free_at);
        let round_trip = state.latency.saturating_mul(2);
        state.free_at = match &mut state.congestion {
            Some(congestion) => congestion.send(start, bytes, round_trip, state.bandwidth),
            None => start.saturating_add(transfer_time(bytes, state.bandwidth)),
        };
        let mut arrival = state.free_at.saturating_add(state.latency);
        if state.jitter > 0 {
            arrival = arrival.saturating_add(self.dice.below(state.jitter));
        }
        for attempt in 0..RETRIES {
            if arrival.saturating_sub(state.latency) >= state.loss_ends || self.dice.fraction() >= state.loss
            {
                break;
            } else if !state.reliable {
                return;
            }
            arrival = arrival.saturating_add(retransmission_timeout(round_trip, attempt));
            state.congestion.iter_mut().for_each(|congestion| congestion.restart());
        }
        if state.reliable {
            arrival = arrival.max(state.next_arrival);
            state.next_arrival = arrival.saturating_add(1);
        }
        let (guard, receiver) = (state.guard, state.ends[1]);
        let local = Duration::from_nanos(arrival.saturating_add_signed(self.skew(receiver)));
        self.schedule(arrival, guard, channel, value(local));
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

    /// Whether the link carries messages: it is not cut, and both its machines are up.
    pub fn is_open(&self, link: LinkId) -> bool {
        self.links[link.0 as usize].open
    }

    /// Says that `link` is about to be used, which only affects the speed of a large simulation.
    #[doc(hidden)]
    #[inline]
    pub fn prefetch(&self, link: LinkId) {
        natcalc_calculus::term::prefetch(&self.links[link.0 as usize], size_of::<State>());
    }

    pub(super) fn refresh(&mut self, link: LinkId) {
        let state = &self.links[link.0 as usize];
        self.links[link.0 as usize].open = !state.cut && state.ends.iter().all(|&end| self.is_up(end));
    }

    /// Cuts the link. What is in flight is lost.
    pub fn cut(&mut self, link: LinkId) {
        self.links[link.0 as usize].cut = true;
        self.reset(link);
    }

    /// Mends a link that was cut.
    pub fn heal(&mut self, link: LinkId) {
        self.links[link.0 as usize].cut = false;
        self.refresh(link);
    }

    /// Loses each attempt to send a message with `probability`, from now until the time `until`.
    pub fn set_loss(&mut self, link: LinkId, probability: f64, until: Duration) {
        let state = &mut self.links[link.0 as usize];
        (state.loss, state.loss_ends) = (probability, if probability > 0.0 { nanoseconds(until) } else { 0 });
    }

    pub(super) fn reset(&mut self, link: LinkId) {
        self.refresh(link);
        let state = &mut self.links[link.0 as usize];
        self.agenda.revoke(&mut state.guard);
        (state.free_at, state.next_arrival) = (0, 0);
        state.congestion.iter_mut().for_each(|congestion| **congestion = Congestion::default());
    }
}
