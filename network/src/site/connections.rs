//! Opens and closes the connection of each edge.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use natcalc_runtime::{LinkId, World};

use super::wiring::{End, Wiring};
use crate::input::NodeId;
use crate::layout::{Active, Condition};
use crate::node::{Connection, ConnectionId, PeerChange};

/// The connections that have been opened, by the nodes that have yet to hear of them, with their ends.
type Opened = BTreeMap<NodeId, Vec<(u32, ConnectionId)>>;

impl Wiring {
    /// The ends of `wire`, each with its node.
    fn both(&self, wire: usize) -> [(NodeId, u32, &End); 2] {
        let [a, b] = self.wires[wire].map(|at| (at, &self.ends[at as usize]));
        [(b.1.far as NodeId, a.0, a.1), (a.1.far as NodeId, b.0, b.1)]
    }

    /// Brings all wires into the state that the `active` faults give.
    pub(crate) fn condition(self: &Arc<Self>, world: &mut World, active: &Active) {
        let mut opened = Opened::new();
        for wire in 0..self.wires.len() {
            let mut has_healed = false;
            let conditions = self.both(wire).map(|(node, _, end)| {
                let condition = active.of_link(node, end.far as NodeId);
                has_healed |= end.severed.load(Relaxed) && !condition.severed;
                end.severed.store(condition.severed, Relaxed);
                // Most links are never struck, and a look at each would miss the cache.
                let (was_struck, is_struck) = (end.struck.load(Relaxed), condition != Condition::default());
                end.struck.store(is_struck, Relaxed);
                (was_struck || is_struck).then_some((end.link, condition))
            });
            // What a one-way partition has lost leaves a gap, which no connection may have.
            if has_healed {
                self.close(world, wire);
            }
            conditions.into_iter().flatten().for_each(|(link, condition)| apply(world, link, condition));
            self.update(world, wire, &mut opened);
        }
        self.introduce(world, opened);
    }

    /// Opens or closes the wire's connection to match its state.
    fn update(&self, world: &mut World, wire: usize, opened: &mut Opened) {
        let both = self.both(wire);
        if both.iter().any(|&(node, ..)| !self.ports[node].is_up())
            || both.iter().all(|(.., end)| end.severed.load(Relaxed))
        {
            self.close(world, wire);
        } else if both.iter().all(|(.., end)| end.connection().is_none() && !end.resting.load(Relaxed)) {
            for (node, at, end) in both {
                end.toggle();
                opened.entry(node).or_default().extend(end.connection().map(|connection| (at, connection)));
            }
        }
    }

    /// Both ends learn of it at once, where real ones would wait for a timeout.
    fn close(&self, world: &mut World, wire: usize) {
        let both = self.both(wire);
        if both.iter().any(|(.., end)| end.connection().is_some() || end.resting.load(Relaxed)) {
            for (node, at, end) in both {
                end.clear(world);
                self.close_end(world, node, at);
            }
        }
    }

    pub(crate) fn close_end(&self, world: &mut World, node: NodeId, at: u32) {
        let (end, machine) = (&self.ends[at as usize], self.ports[node].machine);
        let Some(connection) = end.connection() else { return };
        end.toggle();
        for (&lane, socket) in self.own_lanes[end.side as usize].iter().zip(self.sockets(node, at)) {
            if let Some((inbox, last)) =
                world.bind(machine, socket, None).zip(self.lanes.all()[lane].closed())
            {
                last.deliver(world, machine, inbox);
            }
        }
        self.tell(world, node, PeerChange::Down(end.peer(connection)));
    }

    pub(crate) fn tell(&self, world: &mut World, node: NodeId, change: PeerChange) {
        let port = &self.ports[node];
        if let Some(changes) = &*port.changes.lock() {
            world.deliver(port.machine, Duration::ZERO, changes, change);
        }
    }

    /// A connection of `node` that has just been opened at its end `at`, with new inboxes.
    pub(crate) fn connection(
        &self,
        world: &mut World,
        node: NodeId,
        at: u32,
        id: ConnectionId,
    ) -> Connection {
        let end = &self.ends[at as usize];
        let lanes = self.own_lanes[end.side as usize].iter().zip(self.sockets(node, at));
        let inboxes = lanes.map(|(&lane, socket)| self.inbox(world, node, lane, socket)).collect();
        Connection { peer: end.peer(id), inboxes }
    }

    /// Each node makes the inboxes of its new connections in its own turn, so that they lie beside
    /// its processes in memory. It hears of them after all else that is due at this instant.
    fn introduce(self: &Arc<Self>, world: &mut World, opened: Opened) {
        for (node, ends) in opened {
            let (this, machine) = (self.clone(), self.ports[node].machine);
            world.at_machine(machine, world.now(), move |world| {
                let open =
                    ends.into_iter().filter(|&(at, new)| this.ends[at as usize].connection() == Some(new));
                let new =
                    Vec::from_iter(open.map(|(at, connection)| this.connection(world, node, at, connection)));
                world.at_machine(machine, world.now(), move |world| {
                    for new in new.into_iter().filter(|new| this.find(node, new.peer.connection).is_some()) {
                        this.tell(world, node, PeerChange::Up(new));
                    }
                });
            });
        }
    }

    /// Closes a connection at the wish of `node`, and opens the next one later. The peer learns of it
    /// when a message would reach it.
    pub(crate) fn disconnect(self: &Arc<Self>, world: &mut World, node: NodeId, connection: ConnectionId) {
        let Some(at) = self.hang_up(world, node, connection) else { return };
        let (end, this) = (&self.ends[at as usize], self.clone());
        end.resting.store(true, Relaxed);
        let (far, wire) = (end.far as NodeId, end.wire as usize);
        let arrival = world.now().saturating_add(self.layout.topology.edges[wire].latency);
        world.at_machine(self.ports[far].machine, arrival, move |world| {
            _ = this.hang_up(world, far, connection)
        });

        let (this, time) = (self.clone(), world.now() + self.layout.reconnect);
        // After the end nobody tries again, or a run that winds down would never outlast a quarrel.
        if time < self.layout.duration {
            world.at(time, move |world| {
                let mut opened = Opened::new();
                this.close(world, wire);
                this.ends[at as usize].resting.store(false, Relaxed);
                this.update(world, wire, &mut opened);
                this.introduce(world, opened);
            });
        }
    }

    /// Closes the end of `node`, if the connection is open there.
    fn hang_up(&self, world: &mut World, node: NodeId, connection: ConnectionId) -> Option<u32> {
        let at = self.find(node, connection)?;
        let end = &self.ends[at as usize];
        world.hang_up(end.link, self.ends[self.opposite(end) as usize].link);
        self.close_end(world, node, at);
        Some(at)
    }
}

pub(crate) fn apply(world: &mut World, link: LinkId, condition: Condition) {
    if condition.severed {
        world.cut(link)
    } else {
        world.heal(link)
    }
    world.set_delay(link, condition.delay, condition.delay_ends);
    world.set_losses(link, &condition.losses);
    world.set_duplication(link, condition.duplication);
    world.set_reordering(link, condition.reordering, condition.held_back);
}
