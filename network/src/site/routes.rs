//! Finds the links that a message takes.

use std::time::Duration;

use natcalc_calculus::value::plain;
use natcalc_runtime::{Link, World};

use super::connections::Wiring;
use crate::input::NodeId;
use crate::node::{ConnectionId, Peer, Side, Target, Targets, To};

impl Wiring {
    /// The ways for a message on `lane` that `from` has sent in the given life.
    #[inline]
    pub(super) fn route(
        &mut self,
        world: &mut World,
        (from, life): (NodeId, u32),
        lane: usize,
        to: To,
    ) -> Targets {
        let declared = &self.lanes.all()[lane];
        let (receiver, sink) = (declared.receiver(), declared.sink().unwrap_or(lane));
        let across = |wiring: &Self, index: usize, side: Side| {
            let (wire, far) = (&wiring.wires[index], side.other() as usize);
            let at = if receiver.is_some() { index } else { wire.ends[far] as usize };
            let inbox = wiring.inboxes[sink][at].as_ref().filter(|_| wire.is_open)?.clone();
            let from = Peer { node: from, side, connection: wire.connection(index) };
            Some(Target { link: wire.links[far], inbox, from })
        };
        let fits = |side: Side| receiver != Some(side);
        match to {
            // A connection does not outlast a life.
            To::Connection(connection) => match self.find(from, connection) {
                Some((index, side)) if fits(side) => return across(self, index, side).into_iter().collect(),
                Some(_) => self.misdirected(world, lane),
                None => {}
            },
            _ if self.ports[from].life != life => {}
            To::Followers if fits(Side::Producer) => {
                let served = self.ports[from].served.clone();
                return served.filter_map(|index| across(self, index, Side::Producer)).collect();
            }
            To::Node(node) if node == from && receiver.is_none() => {
                return self.loopback(world, from, sink).into_iter().collect();
            }
            To::Node(node) => {
                let neighbours = &self.ports[from].neighbours;
                let rest = &neighbours[neighbours.partition_point(|&(other, ..)| (other as NodeId) < node)..];
                let links = rest.iter().take_while(|&&(other, ..)| other as NodeId == node);
                // The last is the one on which the sender is the producer, if there is one.
                match links.clone().filter(|&&(_, side, _)| fits(side)).last() {
                    Some(&(_, side, index)) => {
                        return across(self, index as usize, side).into_iter().collect();
                    }
                    None if links.count() > 0 => self.misdirected(world, lane),
                    None => self.unlinked(world, from, node),
                }
            }
            To::Followers => self.misdirected(world, lane),
        }
        Targets::new()
    }

    fn loopback(&mut self, world: &mut World, node: NodeId, lane: usize) -> Option<Target> {
        let port = &mut self.ports[node];
        let link = *port
            .loopback
            .get_or_insert_with(|| world.link(port.machine, port.machine, Link::new(Duration::ZERO)));
        let from = Peer { node, side: Side::Producer, connection: ConnectionId(u64::MAX) };
        Some(Target { link, inbox: self.inboxes[lane][node].clone()?, from })
    }

    #[cold]
    fn misdirected(&self, world: &mut World, lane: usize) {
        let name = plain(self.lanes.all()[lane].name());
        world.warn(format!(
            "a message on the lane `{name}` was lost: it was sent from the end that receives on it"
        ));
    }

    /// One example is enough, where a sparse network would give thousands.
    #[cold]
    fn unlinked(&mut self, world: &mut World, from: NodeId, to: NodeId) {
        if !std::mem::replace(&mut self.has_missed_a_link, true) {
            let nodes = &self.layout.topology.nodes;
            let (from, to) =
                (plain(&nodes[from].name), nodes.get(to).map(|node| plain(&node.name)).ok_or(to));
            world.warn(match to {
                Ok(to) => format!(
                    "messages were lost, the first from `{from}` to `{to}`, since the topology does not link \
                     the two; the shape `full` links all nodes"
                ),
                Err(to) => {
                    format!("messages were lost, the first from `{from}` to number {to}, which is no member")
                }
            });
        }
    }
}
