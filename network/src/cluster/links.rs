//! A node's ends of its edges, over the mesh.
//!
//! A message first takes the modelled link of its edge, as in a simulation, which applies latency, bandwidth
//! and faults. Where that ends, it is put on the real connection.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use natcalc_calculus::Chan;
use natcalc_calculus::value::plain;
use natcalc_runtime::{Parcel, World};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::frame::{Closing, LARGEST};
use super::mesh::{Line, Mesh, News};
use super::packet::{Envelope, Packet};
use super::receipt::{AFAR, Passage, Receipt, Sending};
use crate::input::NodeId;
use crate::layout::Active;
use crate::node::{ConnectionId, Peer, PeerChange, Target};
use crate::remark::Topic;
use crate::site::{End, Wiring, apply};

/// The socket of each other machine at which its modelled links end.
const GATE: u32 = 0;

/// A packet on a modelled link.
#[derive(Clone, Serialize, Deserialize)]
struct Leaving {
    connection: ConnectionId,
    priority: u8,
    packet: Vec<u8>,
    length: usize,
}

#[derive(Default)]
struct State {
    lines: BTreeMap<NodeId, Arc<Line>>,
    receipts: u64,
    /// What the clock lacks to be after the sending of all that has arrived.
    lead: Duration,
}

/// All but `counts` is called by the world alone.
pub(super) struct Links {
    pub(super) wiring: Arc<Wiring>,
    pub(super) mesh: Arc<Mesh>,
    state: Mutex<State>,
}

impl Links {
    pub(super) fn new(wiring: Arc<Wiring>, mesh: Arc<Mesh>, world: &mut World) -> Arc<Self> {
        let (links, gate) =
            (Arc::new(Self { wiring, mesh, state: Mutex::default() }), world.new_named("wire"));
        for peer in links.mesh.neighbours() {
            world.bind(links.wiring.ports[peer].machine, GATE, Some(Chan::clone(&gate).cast()));
        }
        let this = links.clone();
        world.serve_in_order(&gate, move |Leaving { connection, priority, packet, length }, _| {
            let far = this.wiring.find(this.mesh.me, connection).map(|at| this.end(at).far as NodeId);
            if let Some(line) = far.and_then(|far| this.line(far)) {
                line.outbox.push(priority, packet, length);
            }
        });
        links
    }

    /// The peers that are connected, and the messages that have arrived.
    pub(super) fn counts(&self) -> (usize, u64) {
        let state = self.state.lock();
        (state.lines.len(), state.receipts)
    }

    /// The time, but not before anything that has led to it, whatever the clocks of other hosts show.
    pub(super) fn causal_time(&self, world: &World) -> Duration {
        world.now().saturating_add(self.state.lock().lead)
    }

    fn end(&self, at: u32) -> &End {
        &self.wiring.ends[at as usize]
    }

    fn line(&self, peer: NodeId) -> Option<Arc<Line>> {
        self.state.lock().lines.get(&peer).cloned()
    }

    fn ends_to(&self, peer: NodeId) -> impl Iterator<Item = u32> {
        self.wiring.ports[self.mesh.me].ends.clone().filter(move |&at| self.end(at).far as NodeId == peer)
    }

    /// Takes a message that the node sends.
    pub(super) fn send(&self, world: &mut World, lane: usize, target: Target, parcel: Parcel, body: &[u8]) {
        let (connection, sent) = (target.from.connection, self.causal_time(world).as_nanos() as u64);
        let envelope = Envelope { connection, step: world.cause(), sent, lane: lane as u32 };
        let packet = Packet::Message(envelope, body).encode();
        if packet.len() > LARGEST {
            let name = plain(self.wiring.lanes.all()[lane].name());
            world.abort(format!(
                "a message on the lane `{name}` is longer than the {} MiB that fit",
                LARGEST >> 20
            ));
        } else if connection == ConnectionId::OWN {
            let own = self.arrive(world, target.from, self.mesh.life, target.socket, envelope, body);
            own.unwrap_or_else(|cause| world.abort(format!("a message cannot be read back: {cause}")));
        } else {
            let (priority, length) = (parcel.priority, usize::try_from(parcel.bytes).unwrap_or(usize::MAX));
            world.dispatch(target.link, parcel, GATE, move |_| Leaving {
                connection,
                priority,
                packet,
                length,
            });
        }
    }

    pub(super) fn hear(self: &Arc<Self>, world: &mut World, line: &Arc<Line>, news: News) {
        let is_current = self.line(line.peer).is_some_and(|current| Arc::ptr_eq(&current, line));
        match news {
            News::Up if self.mesh.is_barred(line.peer) => {
                line.outbox.close(Closing::Expected("a partition".to_owned()))
            }
            News::Up => {
                self.hang_up(world, line.peer, Closing::Expected("it has connected again".to_owned()));
                self.state.lock().lines.insert(line.peer, line.clone());
                self.ends_to(line.peer).for_each(|at| self.open(world, at, line.count));
            }
            News::Packet(packet, _room) if is_current => {
                let taken = Packet::decode(&packet).ok_or_else(|| "it sent a malformed packet".to_owned());
                if let Err(cause) = taken.and_then(|packet| self.take(world, line, packet)) {
                    self.hang_up(world, line.peer, Closing::Faulty(cause));
                }
            }
            News::Down if is_current => self.hang_up(world, line.peer, Closing::Expected(String::new())),
            News::Packet(..) | News::Down => {}
        }
    }

    fn take(self: &Arc<Self>, world: &mut World, line: &Line, packet: Packet<'_>) -> Result<(), String> {
        let (Packet::Open(connection)
        | Packet::Close(connection)
        | Packet::Message(Envelope { connection, .. }, _)) = packet;
        let at = self
            .wiring
            .end_of(self.mesh.me, connection)
            .filter(|&at| self.end(at).far as NodeId == line.peer);
        let at = at.ok_or("it named a connection that is not its own")?;
        let end = self.end(at);
        match packet {
            Packet::Open(_) if line.peer < self.mesh.me => self.open(world, at, (connection.0 >> 32) as u32),
            Packet::Open(_) => {
                return Err("it opened a connection, which is for the one who dials".to_owned());
            }
            // This end has closed it since.
            _ if end.connection() != Some(connection) => {}
            Packet::Close(_) => self.rest(world, at),
            Packet::Message(envelope, body) => {
                let lane = self.wiring.lanes.all().get(envelope.lane as usize);
                let lane = lane.filter(|lane| lane.receiver().is_none_or(|side| side == end.side));
                let lane = lane.ok_or("it sent a message on a lane that does not lead here")?;
                let first = lane.receiver().map_or(0, |_| self.wiring.sockets(self.mesh.me, at).start);
                let socket = first + self.wiring.socket_of(envelope.lane as usize);
                let arrived = self.arrive(world, end.peer(connection), line.life, socket, envelope, body);
                arrived.map_err(|cause| {
                    format!("it sent a malformed message on the lane `{}`: {cause}", lane.name())
                })?;
            }
        }
        Ok(())
    }

    fn arrive(
        &self,
        world: &mut World,
        from: Peer,
        life: u32,
        socket: u32,
        envelope: Envelope,
        body: &[u8],
    ) -> Result<(), String> {
        let Envelope { connection, step, sent, lane } = envelope;
        let machine = self.wiring.ports[self.mesh.me].machine;
        let time = world.local_time(machine);
        let arrival = self.wiring.lanes.all()[lane as usize].decode(from, time, body)?;
        let Some(inbox) = world.bind(machine, socket, None) else { return Ok(()) };
        world.bind(machine, socket, Some(inbox.clone()));
        let state = &mut *self.state.lock();
        state.lead = state.lead.max(Duration::from_nanos(sent.saturating_add(1)).saturating_sub(world.now()));
        Receipt(Sending(from.node, life, step), Passage(lane as usize, connection, time.as_nanos() as u64))
            .remark(world, 0);
        world.answering(AFAR + state.receipts, |world| arrival.deliver(world, machine, inbox));
        state.receipts += 1;
        Ok(())
    }

    fn open(&self, world: &mut World, at: u32, count: u32) {
        self.close(world, at);
        let connection = self.end(at).open_as(count);
        let new = self.wiring.connection(world, self.mesh.me, at, connection);
        self.wiring.tell(world, self.mesh.me, PeerChange::Up(new));
    }

    fn close(&self, world: &mut World, at: u32) {
        let end = self.end(at);
        if end.connection().is_some() {
            end.clear(world);
            // What follows is no answer to the output that has led here.
            world.answering(0, |world| self.wiring.close_end(world, self.mesh.me, at));
        }
    }

    fn hang_up(&self, world: &mut World, peer: NodeId, cause: Closing) {
        let line = self.state.lock().lines.remove(&peer);
        line.into_iter().for_each(|line| line.outbox.close(cause.clone()));
        self.ends_to(peer).for_each(|at| self.close(world, at));
    }

    /// Closes an end, which the one who dials opens again later.
    fn rest(self: &Arc<Self>, world: &mut World, at: u32) {
        self.close(world, at);
        let (this, peer, layout) = (self.clone(), self.end(at).far as NodeId, &self.wiring.layout);
        let time = world.now().saturating_add(layout.reconnect);
        if self.mesh.me < peer && time < layout.duration {
            world.at(time, move |world| {
                if let Some(line) = this.line(peer).filter(|_| this.end(at).connection().is_none()) {
                    this.open(world, at, this.mesh.next_count());
                    let open = this.end(at).connection().map(|new| Packet::Open(new).encode());
                    open.into_iter().for_each(|packet| line.outbox.push(0, packet, 0));
                }
            });
        }
    }

    /// Closes a connection at the node's wish.
    pub(super) fn disconnect(self: &Arc<Self>, world: &mut World, connection: ConnectionId) {
        let Some(at) = self.wiring.find(self.mesh.me, connection) else { return };
        let line = self.line(self.end(at).far as NodeId);
        let latency = self.wiring.layout.topology.edges[self.end(at).wire as usize].latency;
        let time = world.now() + if self.wiring.is_modelled { latency } else { Duration::ZERO };
        world.at(time, move |_| {
            line.into_iter().for_each(|it| it.outbox.push(0, Packet::Close(connection).encode(), 0))
        });
        self.rest(world, at);
    }

    /// Brings the links into the state that the `active` faults give. Each node sees to what it sends.
    pub(super) fn condition(&self, world: &mut World, active: &Active) {
        let me = self.mesh.me;
        for peer in self.mesh.neighbours() {
            let (is_barred, mut has_healed) = (active.parts(me, peer), false);
            for end in self.ends_to(peer).map(|at| self.end(at)) {
                let condition = active.of_link(me, peer);
                has_healed |= end.severed.swap(condition.severed, Relaxed) && !condition.severed;
                apply(world, end.link, condition);
            }
            let was_barred = self.mesh.is_barred(peer);
            self.mesh.set_barred(peer, is_barred);
            // What a one-way partition has lost leaves a gap, which no connection may have.
            if is_barred || (has_healed && !was_barred) {
                self.hang_up(world, peer, Closing::Expected("a partition".to_owned()));
            }
        }
    }
}
