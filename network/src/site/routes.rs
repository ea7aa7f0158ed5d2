//! Finds the links that a message takes.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use natcalc_calculus::value::plain;
use natcalc_runtime::World;

use super::wiring::{End, Wiring};
use crate::input::NodeId;
use crate::node::{ConnectionId, Peer, Router, Side, Target, To};
use crate::observe::Tally;

/// The ways from one node, in one of its lives, for the messages of one lane.
pub(crate) struct Routes {
    wiring: Arc<Wiring>,
    traffic: Tally,
    from: NodeId,
    life: u32,
    lane: usize,
    /// The end at which each connection has an inbox for the lane, if any does.
    receiver: Option<Side>,
    /// The socket of its inbox, among those of a connection or of a node.
    socket: u32,
}

impl Router for Routes {
    #[inline]
    fn route(&self, world: &mut World, to: To, bytes: u64, send: &mut dyn FnMut(&mut World, Target, bool)) {
        let (wiring, port) = (&*self.wiring, &self.wiring.ports[self.from]);
        let mut across = |world: &mut World, end: &End, is_last: bool| {
            let Some(connection) = end.connection() else { return lose(world, end) };
            let socket = self.socket + if self.receiver.is_some() { end.far_socket } else { 0 };
            let from = Peer { node: self.from, side: end.side, connection };
            self.traffic.add(1, bytes);
            let target = Target { link: end.link, socket, from };
            if wiring.meddling.is_empty() {
                send(world, target, is_last);
            } else {
                self.meddle(world, end, |world| send(world, target, is_last));
            }
        };
        let fits = |side: Side| self.receiver != Some(side);
        match to {
            // A connection does not outlast a life.
            To::Connection(connection) => match wiring.find(self.from, connection) {
                Some(end) if fits(wiring.ends[end as usize].side) => {
                    across(world, &wiring.ends[end as usize], true)
                }
                Some(_) => self.misdirected(world),
                None => {
                    let closed = wiring.end_of(self.from, connection);
                    closed.into_iter().for_each(|end| lose(world, &wiring.ends[end as usize]));
                }
            },
            _ if port.life() != self.life => {}
            To::Followers if fits(Side::Producer) => {
                let served = &wiring.ends[port.ends.start as usize..][..port.served.len()];
                (1..).zip(served).for_each(|(count, end)| across(world, end, count == served.len()));
            }
            To::Node(node) if node == self.from && self.receiver.is_none() => {
                let from = Peer { node, side: Side::Producer, connection: ConnectionId::OWN };
                send(world, Target { link: port.loopback, socket: self.socket, from }, true);
            }
            To::Node(node) => {
                let far = |end: &u32| wiring.ends[*end as usize].far as NodeId;
                let rest = &port.neighbours[port.neighbours.partition_point(|end| far(end) < node)..];
                let ends =
                    rest.iter().take_while(|end| far(end) == node).map(|&end| &wiring.ends[end as usize]);
                // The last is the one on which the sender is the producer, if there is one.
                match ends.clone().filter(|end| fits(end.side)).last() {
                    Some(end) => across(world, end, true),
                    None if ends.count() > 0 => self.misdirected(world),
                    None => self.unlinked(world, node),
                }
            }
            To::Followers => self.misdirected(world),
        }
    }
}

fn lose(world: &mut World, end: &End) {
    if world.is_recorded() {
        world.lose(end.link);
    }
}

impl Routes {
    pub(crate) fn new(wiring: &Arc<Wiring>, from: NodeId, lane: usize, traffic: Tally) -> Self {
        let (life, receiver) = (wiring.ports[from].life(), wiring.lanes.all()[lane].receiver());
        Self { wiring: wiring.clone(), traffic, from, life, lane, receiver, socket: wiring.socket_of(lane) }
    }

    /// Lets `send` send the message in hand as a debugger wants it.
    #[cold]
    fn meddle(&self, world: &mut World, end: &End, send: impl FnOnce(&mut World)) {
        let (step, to) = (world.cause(), end.far as NodeId);
        let own = self.wiring.meddling.iter().filter(|meddling| meddling.befalls(step, to));
        match own
            .map(|meddling| meddling.delay)
            .try_fold(Duration::ZERO, |sum, it| Some(sum.saturating_add(it?)))
        {
            None => world.lose(end.link),
            Some(Duration::ZERO) => send(world),
            Some(delay) => {
                let usual = self.wiring.layout.timetable.at(world.now()).of_link(self.from, to);
                world.set_delay(end.link, usual.delay.saturating_add(delay), usual.delay_ends);
                send(world);
                world.set_delay(end.link, usual.delay, usual.delay_ends);
            }
        }
    }

    #[cold]
    fn misdirected(&self, world: &mut World) {
        let name = plain(self.wiring.lanes.all()[self.lane].name());
        world.warn(format!(
            "a message on the lane `{name}` was lost: it was sent from the end that receives on it"
        ));
    }

    /// One example is enough, where a sparse network would give thousands.
    #[cold]
    fn unlinked(&self, world: &mut World, to: NodeId) {
        if self.wiring.has_missed_a_link.load(Relaxed) {
            return;
        }
        let (wiring, from) = (self.wiring.clone(), self.from);
        world.in_order(move |remarks| {
            if wiring.has_missed_a_link.swap(true, Relaxed) {
                return;
            }
            let nodes = &wiring.layout.topology.nodes;
            let (from, to) =
                (plain(&nodes[from].name), nodes.get(to).map(|node| plain(&node.name)).ok_or(to));
            remarks.warn(match to {
                Ok(to) => format!(
                    "messages were lost, the first from `{from}` to `{to}`, since the topology does not link \
                     the two; the shape `full` links all nodes"
                ),
                Err(to) => {
                    format!("messages were lost, the first from `{from}` to number {to}, which is no member")
                }
            });
        });
    }
}
