//! One-way links between machines.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use super::agenda::Guard;
use super::atlas::Place;
use super::tcp::Congestion;
use super::transmit::Backlog;
use super::weather::Weather;
use super::{LinkId, MachineId, World, nanoseconds};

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

/// In place of an epoch: the end has hung up.
const HUNG_UP: u32 = u32::MAX;

/// What the sender keeps of a link. The receiver knows only its epoch.
pub(super) struct State {
    pub(super) ends: [MachineId; 2],
    latency: u64,
    pub(super) bandwidth: Option<NonZeroU64>,
    pub(super) reliable: bool,
    cut: bool,
    /// Whether it is not cut and both its machines are up.
    pub(super) open: bool,
    /// Whether its sender's uplink has a limit.
    pub(super) has_uplink: bool,
    /// How often all that was in flight has been lost.
    pub(super) epoch: u32,
    /// When the last byte so far has left.
    pub(super) free_at: u64,
    /// The earliest that the next ordered message may arrive. Two at one instant have no order.
    pub(super) next_arrival: u64,
    /// `None` without slow start.
    pub(super) congestion: Option<Box<Congestion>>,
    /// Shared with the waiting messages that were sent under it.
    pub(super) weather: Option<Arc<Weather>>,
    pub(super) backlog: Option<Box<Backlog>>,
}

impl State {
    #[inline]
    pub(super) fn latency(&self) -> u64 {
        self.weather.as_ref().map_or(self.latency, |weather| self.latency.saturating_add(weather.delay))
    }

    /// Its latency in any weather is at least this.
    pub(super) fn least_latency(&self) -> u64 {
        self.latency
    }
}

impl World {
    /// Adds a link that carries messages from one machine to another.
    pub fn link(&mut self, from: MachineId, to: MachineId, link: Link) -> LinkId {
        self.refuse_if_divided("a link");
        let (jitter, has_uplink) = (nanoseconds(link.jitter), self.state_of(from).uplink.is_some());
        let state = State {
            ends: [from, to],
            latency: nanoseconds(link.latency),
            bandwidth: link.bandwidth,
            reliable: link.transport != Transport::Datagram,
            cut: false,
            open: self.is_up(from) && self.is_up(to),
            has_uplink: has_uplink && from != to,
            epoch: 0,
            free_at: 0,
            next_arrival: 0,
            congestion: (link.transport == Transport::Tcp).then(Box::default),
            weather: (jitter > 0).then(|| Arc::new(Weather::of_jitter(jitter))),
            backlog: None,
        };
        let group = self.present.atlas.machine(from).group;
        let links = &mut self.group_mut(group).0.links;
        let place = Place { group, index: links.len() as u32 };
        links.push(state);
        let id = LinkId(self.present.atlas.links.len() as u32);
        Arc::make_mut(&mut self.present.atlas).links.push(place);
        self.state_of(from).links.push(id);
        self.state_of(to).links.push(id);
        id
    }

    #[inline(always)]
    pub(super) fn link_mut(&mut self, link: LinkId) -> &mut State {
        let place = self.present.atlas.link(link);
        &mut self.group_mut(place.group).0.links[place.index as usize]
    }

    /// Whether the link carries messages: it is not cut, and both its machines are up.
    pub fn is_open(&self, link: LinkId) -> bool {
        let place = self.present.atlas.link(link);
        self.group(place.group).links[place.index as usize].open
    }

    pub(super) fn refresh(&mut self, link: LinkId) {
        let &mut State { cut, ends, .. } = self.link_mut(link);
        self.link_mut(link).open = !cut && ends.iter().all(|&end| self.is_up(end));
    }

    /// Cuts the link. What is in flight is lost.
    pub fn cut(&mut self, link: LinkId) {
        self.link_mut(link).cut = true;
        self.reset(link);
    }

    /// Mends a link that was cut.
    pub fn heal(&mut self, link: LinkId) {
        self.link_mut(link).cut = false;
        self.refresh(link);
    }

    /// Closes the links `out` of a machine and `back` to it, at that machine's end alone: it drops
    /// what waits to leave, and hears nothing more. Both work again once they are cut and healed.
    pub fn hang_up(&mut self, out: LinkId, back: LinkId) {
        let place = self.present.atlas.link(out);
        let (group, _) = self.group_mut(place.group);
        let state = &mut group.links[place.index as usize];
        (state.cut, state.open) = (true, false);
        group.clear_backlog(place.index);
        group.agenda.begin(Guard::turns(out, HUNG_UP));
        group.agenda.begin(Guard::arrivals(back, HUNG_UP));
    }

    pub(super) fn reset(&mut self, link: LinkId) {
        self.refresh(link);
        let place = self.present.atlas.link(link);
        let (group, _) = self.group_mut(place.group);
        group.clear_backlog(place.index);
        let state = &mut group.links[place.index as usize];
        state.epoch = (state.epoch + 1) % HUNG_UP;
        (state.free_at, state.next_arrival) = (0, 0);
        state.congestion.iter_mut().for_each(|congestion| **congestion = Congestion::default());
        let (epoch, receiver) = (state.epoch, state.ends[1]);
        group.agenda.begin(Guard::turns(link, epoch));
        self.group_of(receiver).0.agenda.begin(Guard::arrivals(link, epoch));
    }
}
