//! Opens and closes connections, and carries their messages over the links.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use natcalc_calculus::Chan;
use natcalc_runtime::{LinkId, MachineId, World};

use super::{Layout, Site, milliseconds};
use crate::consensus::Block;
use crate::input::Edge;
use crate::node::{
    Connection, ConnectionId, FetchReply, Outgoing, Range, SyncReply, SyncRequest, ToFetchClient,
    ToSyncClient, ToSyncServer,
};

/// The sizes of small messages on Cardano's wire, with the multiplexer's 8 bytes.
const REQUEST_NEXT_BYTES: u64 = 10;
const POINT_BYTES: u64 = 40;

pub(super) struct Wiring {
    wires: Vec<Wire>,
    /// Where each running node takes its new connections.
    listeners: Vec<Option<Chan<Connection>>>,
}

/// One edge of the topology.
struct Wire {
    /// From the follower to the producer, and back.
    up: LinkId,
    down: LinkId,
    /// How many connections it has had.
    generation: u32,
    /// Whether a partition cuts it.
    severed: bool,
    /// Whether it waits out the time after a node has dropped its peer.
    resting: bool,
    open: Option<Inboxes>,
}

struct Inboxes {
    sync_client: Chan<ToSyncClient>,
    sync_server: Chan<ToSyncServer>,
    fetch_client: Chan<ToFetchClient>,
    fetch_server: Chan<Range>,
}

impl Wiring {
    pub(super) fn new(layout: &Layout, machines: &[MachineId], world: &mut World) -> Self {
        // Announcements use only the links down, so those are kept side by side.
        let [downs, ups] = [false, true].map(|up| {
            let link = |edge: &Edge| {
                let (follower, producer) =
                    (machines[edge.follower as usize], machines[edge.producer as usize]);
                let (from, to) = if up { (follower, producer) } else { (producer, follower) };
                world.link(from, to, layout.link(edge))
            };
            layout.topology.edges.iter().map(link).collect::<Vec<LinkId>>()
        });
        let wires = ups.into_iter().zip(downs).map(|(up, down)| Wire {
            up,
            down,
            generation: 0,
            severed: false,
            resting: false,
            open: None,
        });
        Self { wires: wires.collect(), listeners: vec![None; machines.len()] }
    }

    pub(super) fn listen(&mut self, node: u32, listener: Option<Chan<Connection>>) {
        self.listeners[node as usize] = listener;
    }

    pub(super) fn is_up(&self, node: usize) -> bool {
        self.listeners[node].is_some()
    }

    /// Sets the state of an edge's links, and opens or closes its connection to match.
    pub(super) fn condition(
        &mut self,
        world: &mut World,
        layout: &Layout,
        edge: usize,
        severed: bool,
        (loss, until): (f64, Duration),
    ) {
        let wire = &mut self.wires[edge];
        wire.severed = severed;
        world.set_loss(wire.up, loss, until);
        world.set_loss(wire.down, loss, until);
        self.update(world, layout, edge);
    }

    /// Both ends learn of a closed connection at once, where real ones would wait for a timeout.
    fn update(&mut self, world: &mut World, layout: &Layout, edge: usize) {
        let (wire, ends) = (&mut self.wires[edge], &layout.topology.edges[edge]);
        let (follower, producer) =
            (&self.listeners[ends.follower as usize], &self.listeners[ends.producer as usize]);
        match (follower, producer) {
            (Some(follower), Some(producer)) if !wire.severed && !wire.resting => {
                if wire.open.is_some() {
                    return;
                }
                wire.generation += 1;
                let id = ConnectionId(u64::from(wire.generation - 1) << 32 | edge as u64);
                let open = wire.open.insert(Inboxes {
                    sync_client: world.new_named("chain-sync-client"),
                    sync_server: world.new_named("chain-sync-server"),
                    fetch_client: world.new_named("block-fetch-client"),
                    fetch_server: world.new_named("block-fetch-server"),
                });
                world.send(
                    follower,
                    Connection::Upstream {
                        id,
                        sync: open.sync_client.clone(),
                        fetch: open.fetch_client.clone(),
                    },
                );
                world.send(
                    producer,
                    Connection::Downstream {
                        id,
                        sync: open.sync_server.clone(),
                        fetch: open.fetch_server.clone(),
                    },
                );
            }
            _ => {
                let Some(open) = wire.open.take() else { return };
                for link in [wire.up, wire.down] {
                    world.cut(link);
                    world.heal(link);
                }
                follower.iter().for_each(|_| world.send(&open.sync_client, ToSyncClient::Closed));
                producer.iter().for_each(|_| world.send(&open.sync_server, ToSyncServer::Closed));
            }
        }
    }
}

impl Site {
    pub(super) fn route(self: &Arc<Self>, world: &mut World, id: ConnectionId, message: Outgoing) {
        let (edge, generation) = (id.0 as u32 as usize, (id.0 >> 32) as u32 + 1);
        let mut wiring = self.wiring.lock();
        let Some(wire) = wiring.wires.get(edge).filter(|wire| wire.generation == generation) else { return };
        let Some(open) = &wire.open else { return };
        let header_bytes = self.layout.scenario.header_bytes;
        match message {
            Outgoing::SyncRequest(request) => {
                let bytes = match &request {
                    SyncRequest::FindIntersect(points) => POINT_BYTES * points.len() as u64,
                    SyncRequest::RequestNext(count) => REQUEST_NEXT_BYTES * u64::from(*count),
                };
                world.transmit(wire.up, bytes, &open.sync_server, ToSyncServer::Request(request));
            }
            Outgoing::SyncReply(number, reply) => {
                let bytes =
                    if matches!(reply, SyncReply::RollForward(_)) { header_bytes } else { POINT_BYTES };
                let stamped =
                    |arrival: Duration| ToSyncClient::Reply(number, reply, arrival.as_nanos() as u64);
                world.transmit_stamped(wire.down, bytes, &open.sync_client, stamped);
            }
            Outgoing::FetchRequest(range) => {
                world.transmit(wire.up, 2 * POINT_BYTES, &open.fetch_server, range)
            }
            Outgoing::Blocks(range, blocks) => {
                self.messages.fetch_add(blocks.len().saturating_sub(1) as u64, Relaxed);
                let refusal = blocks.is_empty().then_some((POINT_BYTES, FetchReply::NoBlocks(range)));
                let sized = |block: Block| (header_bytes + block.body.size, FetchReply::Block(block));
                for (bytes, reply) in blocks.into_iter().map(sized).chain(refusal) {
                    world.transmit(
                        wire.down,
                        bytes,
                        &open.fetch_client,
                        ToFetchClient::Reply(Box::new(reply)),
                    );
                }
            }
            Outgoing::Disconnect(reason) => {
                self.observer.lock().disconnected(reason);
                wiring.wires[edge].resting = true;
                wiring.update(world, &self.layout, edge);
                return self.reconnect_later(world, edge);
            }
        }
        self.messages.fetch_add(1, Relaxed);
    }

    fn reconnect_later(self: &Arc<Self>, world: &mut World, edge: usize) {
        let (site, time) = (self.clone(), world.now() + milliseconds(self.layout.scenario.reconnect_ms));
        // After the last slot nobody tries again, or a run with a lasting quarrel would never end.
        if time < self.layout.end() {
            world.at(time, move |world| {
                let mut wiring = site.wiring.lock();
                wiring.wires[edge].resting = false;
                wiring.update(world, &site.layout, edge);
            });
        }
    }
}
