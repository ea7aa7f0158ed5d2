//! Opens and closes the connection of each edge.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::Chan;
use natcalc_runtime::{LinkId, MachineId, World};
use parking_lot::Mutex;

use crate::input::{Edge, NodeId};
use crate::layout::{Condition, Layout};
use crate::node::{Connection, ConnectionId, Lanes, Peer, PeerChange, Side};

const SIDES: [Side; 2] = [Side::Follower, Side::Producer];

pub(super) struct Wiring {
    pub(super) layout: Arc<Layout>,
    pub(super) lanes: Arc<Lanes>,
    pub(super) wires: Vec<Wire>,
    pub(super) ports: Vec<Port>,
    /// For each lane, the inbox of each wire if it is per connection, and else that of each node.
    pub(super) inboxes: Vec<Vec<Option<Chan<()>>>>,
    pub(super) has_missed_a_link: bool,
}

/// One edge of the topology. Its arrays are by side.
pub(super) struct Wire {
    pub(super) ends: [u32; 2],
    /// The link towards each end.
    pub(super) links: [LinkId; 2],
    /// How many connections it has had.
    generation: u32,
    pub(super) is_open: bool,
    /// Whether a partition cuts the link towards each end.
    severed: [bool; 2],
    /// Whether it waits out the time after a node has dropped its peer.
    resting: bool,
}

/// One node.
pub(super) struct Port {
    pub(super) machine: MachineId,
    /// Counts its starts and crashes.
    pub(super) life: u32,
    /// The wires on which it is the producer, which lie side by side.
    pub(super) served: Range<usize>,
    /// Its neighbours, sorted, each with the side that this node is on and the wire.
    pub(super) neighbours: Vec<(u32, Side, u32)>,
    /// The link to itself, once that has been used.
    pub(super) loopback: Option<LinkId>,
    /// `None` while it is down.
    changes: Option<Chan<PeerChange>>,
}

impl Wire {
    pub(super) fn connection(&self, index: usize) -> ConnectionId {
        ConnectionId(u64::from(self.generation.wrapping_sub(1)) << 32 | index as u64)
    }
}

impl Wiring {
    pub(super) fn new(layout: Arc<Layout>, lanes: Arc<Lanes>, world: &mut World) -> Self {
        let (nodes, edges) = (&layout.topology.nodes, &layout.topology.edges);
        let first = |node: usize| edges.partition_point(|edge| (edge.producer as usize) < node);
        let mut ports: Vec<Port> = Vec::with_capacity(nodes.len());
        for (index, node) in nodes.iter().enumerate() {
            let (machine, served) = (world.machine(&node.name, node.cores), first(index)..first(index + 1));
            node.uplink.into_iter().for_each(|rate| world.set_uplink(machine, rate));
            ports.push(Port {
                machine,
                life: 0,
                served,
                neighbours: Vec::new(),
                loopback: None,
                changes: None,
            });
        }
        // Most messages go towards followers, so those links are kept side by side.
        let [down, up] = SIDES.map(|side| {
            let link = |edge: &Edge| {
                let ends = [edge.follower, edge.producer].map(|node| ports[node as usize].machine);
                world.link(ends[side.other() as usize], ends[side as usize], layout.link(edge))
            };
            edges.iter().map(link).collect::<Vec<LinkId>>()
        });
        let mut wires: Vec<Wire> = Vec::with_capacity(edges.len());
        for ((index, edge), links) in (0..).zip(edges).zip(down.into_iter().zip(up)) {
            let (ends, links) = ([edge.follower, edge.producer], links.into());
            for side in SIDES {
                ports[ends[side as usize] as usize].neighbours.push((
                    ends[side.other() as usize],
                    side,
                    index,
                ));
            }
            wires.push(Wire {
                ends,
                links,
                generation: 0,
                is_open: false,
                severed: [false; 2],
                resting: false,
            });
        }
        ports.iter_mut().for_each(|port| port.neighbours.sort_unstable());
        let count = |per_connection: bool| if per_connection { wires.len() } else { ports.len() };
        let inboxes = lanes.all().iter().map(|lane| vec![None; count(lane.receiver().is_some())]).collect();
        Self { layout, lanes, wires, ports, inboxes, has_missed_a_link: false }
    }

    pub(super) fn machine(&self, node: NodeId) -> MachineId {
        self.ports[node].machine
    }

    pub(super) fn lanes_and_life(&self, node: NodeId) -> (Arc<Lanes>, u32) {
        (self.lanes.clone(), self.ports[node].life)
    }

    /// The node's followers and its producers.
    pub(super) fn neighbours(&self, node: NodeId) -> (Vec<NodeId>, Vec<NodeId>) {
        let on = |own: Side| {
            let neighbours = self.ports[node].neighbours.iter().filter(|&&(_, side, _)| side == own);
            neighbours.map(|&(other, ..)| other as NodeId).collect()
        };
        (on(Side::Producer), on(Side::Follower))
    }

    /// Makes the channels on which a node that starts hears of its peers, and gets each lane's messages.
    pub(super) fn listen(&mut self, world: &mut World, node: NodeId) -> (Chan<PeerChange>, Vec<Chan<()>>) {
        let changes = world.new_named("peers");
        world.keep_order(&changes);
        self.ports[node].life += 1;
        self.ports[node].changes = Some(changes.clone());
        let inboxes = self.lanes.all().iter().zip(&mut self.inboxes).map(|(lane, inboxes)| {
            let inbox = inbox(world, lane.name());
            if lane.receiver().is_none() {
                inboxes[node] = Some(inbox.clone());
            }
            inbox
        });
        (changes, inboxes.collect())
    }

    pub(super) fn stop_listening(&mut self, node: NodeId) -> MachineId {
        let port = &mut self.ports[node];
        (port.life, port.changes) = (port.life + 1, None);
        port.machine
    }

    /// Opens or closes the wire's connection to match its state. Says whether it has opened one.
    ///
    /// Both ends learn of a closed connection at once, where real ones would wait for a timeout.
    fn update(&mut self, world: &mut World, index: usize) -> bool {
        let wire = &mut self.wires[index];
        let are_up = wire.ends.iter().all(|&end| self.ports[end as usize].changes.is_some());
        if !are_up || wire.resting || wire.severed == [true; 2] {
            self.close(world, index);
            return false;
        }
        if std::mem::replace(&mut wire.is_open, true) {
            return false;
        }
        wire.generation = wire.generation.wrapping_add(1);
        for (lane, inboxes) in self.lanes.all().iter().zip(&mut self.inboxes) {
            if lane.receiver().is_some() {
                inboxes[index] = Some(inbox(world, lane.name()));
            }
        }
        true
    }

    fn close(&mut self, world: &mut World, index: usize) {
        let wire = &mut self.wires[index];
        if !std::mem::take(&mut wire.is_open) {
            return;
        }
        for (link, severed) in wire.links.into_iter().zip(wire.severed) {
            world.cut(link);
            if !severed {
                world.heal(link);
            }
        }
        for (lane, inboxes) in self.lanes.all().iter().zip(&mut self.inboxes) {
            if let Some((side, inbox)) = lane.receiver().and_then(|side| Some((side, inboxes[index].take()?)))
            {
                lane.close(world, self.ports[wire.ends[side as usize] as usize].machine, inbox);
            }
        }
        self.tell(world, index, |_, peer| PeerChange::Down(peer));
    }

    /// Tells each end of the wire that is up.
    fn tell(&self, world: &mut World, index: usize, change: impl Fn(Side, Peer) -> PeerChange) {
        let wire = &self.wires[index];
        for side in SIDES {
            let (port, far) = (&self.ports[wire.ends[side as usize] as usize], side.other());
            let peer = Peer {
                node: wire.ends[far as usize] as NodeId,
                side: far,
                connection: wire.connection(index),
            };
            if let Some(changes) = &port.changes {
                world.deliver(port.machine, Duration::ZERO, changes, change(side, peer));
            }
        }
    }

    fn introduce(&self, world: &mut World, index: usize) {
        self.tell(world, index, |side, peer| {
            let own =
                self.lanes.all().iter().zip(&self.inboxes).filter(|(lane, _)| lane.receiver() == Some(side));
            PeerChange::Up(Connection {
                peer,
                inboxes: own.filter_map(|(_, all)| all[index].clone()).collect(),
            })
        });
    }

    /// The wire of `connection`, if that is open, and the side of it that `node` is on.
    #[inline]
    pub(super) fn find(&self, node: NodeId, connection: ConnectionId) -> Option<(usize, Side)> {
        let index = connection.0 as u32 as usize;
        let wire =
            self.wires.get(index).filter(|wire| wire.is_open && wire.connection(index) == connection)?;
        SIDES.into_iter().find(|&side| wire.ends[side as usize] as NodeId == node).map(|side| (index, side))
    }
}

fn inbox(world: &mut World, lane: &str) -> Chan<()> {
    let inbox = world.new_named(&format!("{lane}-in"));
    world.keep_order(&inbox);
    inbox
}

/// Brings all wires into the state that the timetable gives for `time`.
pub(super) fn condition(shared: &Arc<Mutex<Wiring>>, world: &mut World, time: Duration) {
    let (mut wiring, mut opened) = (shared.lock(), Vec::new());
    let layout = wiring.layout.clone();
    for index in 0..wiring.wires.len() {
        let Wire { ends, links, severed: before, .. } = wiring.wires[index];
        let now = SIDES.map(|to| {
            layout.timetable.of_link(ends[to.other() as usize] as NodeId, ends[to as usize] as NodeId, time)
        });
        wiring.wires[index].severed = now.each_ref().map(|condition| condition.severed);
        // What a one-way partition has lost leaves a gap, which no connection may have.
        if before.into_iter().zip(&now).any(|(was_severed, condition)| was_severed && !condition.severed) {
            wiring.close(world, index);
        }
        links.into_iter().zip(now).for_each(|(link, condition)| apply(world, link, condition));
        if wiring.update(world, index) {
            opened.push((index, wiring.wires[index].generation));
        }
    }
    introduce(shared.clone(), world, opened.into_iter());
}

fn apply(world: &mut World, link: LinkId, condition: Condition) {
    if condition.severed {
        world.cut(link)
    } else {
        world.heal(link)
    }
    world.set_delay(link, condition.delay);
    world.set_losses(link, &condition.losses);
    world.set_duplication(link, condition.duplication);
    world.set_reordering(link, condition.reordering, condition.held_back);
}

/// Tells the ends of new connections, after all else that is due at this instant, and a producer at
/// a time. The processes that a producer starts for its followers then lie together in memory.
fn introduce(shared: Arc<Mutex<Wiring>>, world: &mut World, mut opened: std::vec::IntoIter<(usize, u32)>) {
    let Some(&(first, _)) = opened.as_slice().first() else { return };
    world.at(world.now(), move |world| {
        let wiring = shared.lock();
        let served = &wiring.ports[wiring.wires[first].ends[Side::Producer as usize] as usize].served;
        let count = opened.as_slice().partition_point(|(index, _)| served.contains(index));
        for (index, generation) in opened.by_ref().take(count) {
            if wiring.wires[index].is_open && wiring.wires[index].generation == generation {
                wiring.introduce(world, index);
            }
        }
        introduce(shared.clone(), world, opened);
    });
}

/// Closes a connection at the wish of `node`, and opens the next one later.
pub(super) fn disconnect(
    shared: &Arc<Mutex<Wiring>>,
    world: &mut World,
    node: NodeId,
    connection: ConnectionId,
) {
    let mut wiring = shared.lock();
    let Some((index, _)) = wiring.find(node, connection) else { return };
    wiring.wires[index].resting = true;
    wiring.close(world, index);
    let (shared, time) = (shared.clone(), world.now() + wiring.layout.reconnect);
    // After the end nobody tries again, or a run that winds down would never outlast a quarrel.
    if time < wiring.layout.duration {
        world.at(time, move |world| {
            let mut wiring = shared.lock();
            wiring.wires[index].resting = false;
            if wiring.update(world, index) {
                wiring.introduce(world, index);
            }
        });
    }
}
