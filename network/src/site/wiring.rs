//! The machines and links of a network, and each node's ends of its edges.
//!
//! Nodes may run on several threads. An end is changed only by its own node, or while all are at
//! rest, so its atomics need no order.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;

use natcalc_calculus::Chan;
use natcalc_runtime::{Link, LinkId, MachineId, World};
use parking_lot::Mutex;

use crate::input::NodeId;
use crate::layout::Layout;
use crate::node::{ConnectionId, Lanes, Peer, PeerChange, Peers, Side};
use crate::remark::Meddling;

pub(crate) const SIDES: [Side; 2] = [Side::Follower, Side::Producer];

pub(crate) struct Wiring {
    pub(crate) layout: Arc<Layout>,
    pub(crate) lanes: Arc<Lanes>,
    pub(crate) ports: Vec<Port>,
    /// A node's lie side by side: first those on which it is the producer, and then by their wires.
    pub(crate) ends: Vec<End>,
    /// For each edge of the topology, its ends by side.
    pub(crate) wires: Vec<[u32; 2]>,
    /// For each side, the lanes of which each connection has an inbox there.
    pub(crate) own_lanes: [Vec<usize>; 2],
    /// By lane.
    pub(crate) inbox_names: Vec<String>,
    pub(crate) has_missed_a_link: AtomicBool,
    pub(crate) meddling: Vec<Meddling>,
    /// If not, links cost nothing, and only faults befall them.
    pub(crate) is_modelled: bool,
}

/// One node's end of an edge.
pub(crate) struct End {
    /// The link towards the far end.
    pub(crate) link: LinkId,
    pub(crate) wire: u32,
    pub(crate) far: u32,
    /// The first socket of the far end's inboxes.
    pub(crate) far_socket: u32,
    /// Counts how often it has opened or closed, so it is odd while it is open.
    changes: AtomicU32,
    pub(crate) side: Side,
    /// Whether a partition cuts its link.
    pub(crate) severed: AtomicBool,
    /// Whether any fault strikes its link.
    pub(crate) struck: AtomicBool,
    /// Whether it waits out the time after its node has dropped the peer.
    pub(crate) resting: AtomicBool,
}

impl End {
    /// Its connection, if it has one.
    #[inline]
    pub(crate) fn connection(&self) -> Option<ConnectionId> {
        let changes = self.changes.load(Relaxed);
        (changes % 2 == 1).then(|| ConnectionId(u64::from(changes / 2) << 32 | u64::from(self.wire)))
    }

    /// Opens it if it is closed, and else closes it.
    pub(crate) fn toggle(&self) {
        self.changes.fetch_add(1, Relaxed);
    }

    /// Opens it with a number that both ends have agreed on.
    pub(crate) fn open_as(&self, count: u32) -> ConnectionId {
        self.changes.store(count << 1 | 1, Relaxed);
        ConnectionId(u64::from(count << 1 >> 1) << 32 | u64::from(self.wire))
    }

    /// Loses what is in flight from it.
    pub(crate) fn clear(&self, world: &mut World) {
        world.cut(self.link);
        if !self.severed.load(Relaxed) {
            world.heal(self.link);
        }
    }

    /// The far end, as its own node sees it.
    pub(crate) fn peer(&self, connection: ConnectionId) -> Peer {
        Peer { node: self.far as NodeId, side: self.side.other(), connection }
    }
}

/// One node. Its first sockets are the inboxes of its lanes, and the others those of its connections.
pub(crate) struct Port {
    pub(crate) machine: MachineId,
    pub(crate) loopback: LinkId,
    /// Counts its starts and crashes, so it is odd while the node is up.
    life: AtomicU32,
    pub(crate) ends: Range<u32>,
    /// The wires on which it is the producer.
    pub(crate) served: Range<u32>,
    /// Its ends, by the node at their far end and then by side.
    pub(crate) neighbours: Box<[u32]>,
    /// `None` while it is down.
    pub(crate) changes: Mutex<Option<Chan<PeerChange>>>,
}

impl Port {
    #[inline]
    pub(crate) fn life(&self) -> u32 {
        self.life.load(Relaxed)
    }

    pub(crate) fn is_up(&self) -> bool {
        self.life() % 2 == 1
    }
}

impl Wiring {
    pub(crate) fn new(
        layout: Arc<Layout>,
        lanes: Arc<Lanes>,
        meddling: Vec<Meddling>,
        is_modelled: bool,
        world: &mut World,
    ) -> Self {
        let (nodes, edges) = (&layout.topology.nodes, &layout.topology.edges);
        let machines = Vec::from_iter(nodes.iter().map(|node| {
            let machine = world.machine(&node.name, node.cores);
            node.uplink.into_iter().filter(|_| is_modelled).for_each(|rate| world.set_uplink(machine, rate));
            machine
        }));
        let mut followed: Vec<Vec<u32>> = vec![Vec::new(); nodes.len()];
        (0..).zip(edges).for_each(|(wire, edge)| followed[edge.follower as usize].push(wire));
        let first = |node: u32| edges.partition_point(|edge| edge.producer < node) as u32;

        let (mut ports, mut ends) = (Vec::with_capacity(nodes.len()), Vec::with_capacity(2 * edges.len()));
        let mut wires = vec![[0; 2]; edges.len()];
        for ((node, &machine), followed) in (0..).zip(&machines).zip(followed) {
            let (served, start) = (first(node)..first(node + 1), ends.len() as u32);
            let producing = served.clone().map(|wire| (wire, Side::Producer));
            for (wire, side) in producing.chain(followed.into_iter().map(|wire| (wire, Side::Follower))) {
                let edge = &edges[wire as usize];
                let far = [edge.follower, edge.producer][side.other() as usize];
                let model = if is_modelled { layout.link(edge) } else { Link::default() };
                let link = world.link(machine, machines[far as usize], model);
                wires[wire as usize][side as usize] = ends.len() as u32;
                let (far_socket, changes, severed, struck, resting) = Default::default();
                ends.push(End { link, wire, far, far_socket, changes, side, severed, struck, resting });
            }
            let own = start..ends.len() as u32;
            let mut neighbours = Box::from_iter(own.clone());
            neighbours.sort_by_key(|&end| (ends[end as usize].far, ends[end as usize].side));
            let loopback = world.link(machine, machine, Link::new(Duration::ZERO));
            let (life, changes) = Default::default();
            ports.push(Port { machine, loopback, life, ends: own, served, neighbours, changes });
        }

        let all = lanes.all();
        let own_lanes =
            SIDES.map(|side| (0..all.len()).filter(|&at| all[at].receiver() == Some(side)).collect());
        let inbox_names = (0..all.len()).map(|lane| lanes.inbox_name(lane)).collect();
        let mut wiring = Self {
            layout,
            lanes,
            ports,
            ends,
            wires,
            own_lanes,
            inbox_names,
            has_missed_a_link: false.into(),
            meddling,
            is_modelled,
        };
        for at in 0..wiring.ends.len() {
            let end = &wiring.ends[at];
            wiring.ends[at].far_socket = wiring.sockets(end.far as NodeId, wiring.opposite(end)).start;
        }
        for (node, port) in wiring.ports.iter().enumerate() {
            world.set_sockets(port.machine, wiring.sockets(node, port.ends.end).start);
        }
        wiring
    }

    pub(crate) fn opposite(&self, end: &End) -> u32 {
        self.wires[end.wire as usize][end.side.other() as usize]
    }

    /// The sockets of the inboxes at an end of `node`.
    pub(crate) fn sockets(&self, node: NodeId, end: u32) -> Range<u32> {
        let (port, [followers, producers]) =
            (&self.ports[node], self.own_lanes.each_ref().map(|own| own.len() as u32));
        let (at, served) = (end - port.ends.start, port.served.len() as u32);
        let start = self.lanes.all().len() as u32
            + at.min(served) * producers
            + at.saturating_sub(served) * followers;
        start..start + if at < served { producers } else { followers }
    }

    /// The socket of the inbox of `lane`, among those of a connection or of a node.
    pub(crate) fn socket_of(&self, lane: usize) -> u32 {
        let declared = &self.lanes.all()[lane];
        match declared.receiver() {
            Some(side) => self.own_lanes[side as usize].partition_point(|&own| own < lane) as u32,
            None => declared.sink().unwrap_or(lane) as u32,
        }
    }

    /// The neighbours of `node`, with its channels for them.
    pub(crate) fn peers(
        &self,
        node: NodeId,
        changes: Chan<PeerChange>,
        disconnect: Chan<ConnectionId>,
    ) -> Peers {
        let [followers, producers] = [Side::Producer, Side::Follower].map(|own| {
            self.ends_of(node).filter(|end| end.side == own).map(|end| end.far as NodeId).collect()
        });
        Peers { followers, producers, changes, disconnect }
    }

    /// The ends of `node`, by their neighbours.
    fn ends_of(&self, node: NodeId) -> impl Iterator<Item = &End> + Clone {
        self.ports[node].neighbours.iter().map(|&end| &self.ends[end as usize])
    }

    /// The end of `node` at which `connection` is open.
    #[inline]
    pub(crate) fn find(&self, node: NodeId, connection: ConnectionId) -> Option<u32> {
        self.end_of(node, connection).filter(|&end| self.ends[end as usize].connection() == Some(connection))
    }

    /// The same, whether it is still open or not.
    #[inline]
    pub(crate) fn end_of(&self, node: NodeId, connection: ConnectionId) -> Option<u32> {
        let (port, wire) = (&self.ports[node], connection.0 as u32);
        let end = if port.served.contains(&wire) {
            port.ends.start + (wire - port.served.start)
        } else {
            self.wires.get(wire as usize)?[Side::Follower as usize]
        };
        port.ends.contains(&end).then_some(end)
    }

    /// A new inbox for `lane`, bound to `socket`.
    pub(crate) fn inbox(&self, world: &mut World, node: NodeId, lane: usize, socket: u32) -> Chan<()> {
        let inbox = world.new_named(&self.inbox_names[lane]);
        world.keep_order(&inbox);
        world.bind(self.ports[node].machine, socket, Some(inbox.clone()));
        inbox
    }

    /// Makes the channels on which a node that starts hears of its peers, and gets each lane's messages.
    pub(crate) fn listen(&self, world: &mut World, node: NodeId) -> (Chan<PeerChange>, Vec<Chan<()>>) {
        let (port, changes) = (&self.ports[node], world.new_named("peers"));
        world.keep_order(&changes);
        port.life.fetch_add(1, Relaxed);
        *port.changes.lock() = Some(changes.clone());
        // A lane whose messages go elsewhere has no use for an inbox, so all such share one.
        let mut unused = None;
        let inbox = |lane: usize| match (self.lanes.all()[lane].sink(), self.lanes.all()[lane].receiver()) {
            (None, None) => self.inbox(world, node, lane, lane as u32),
            _ => unused.get_or_insert_with(|| world.new_named("unused")).clone(),
        };
        (changes, (0..self.lanes.all().len()).map(inbox).collect())
    }

    pub(crate) fn stop_listening(&self, node: NodeId) {
        self.ports[node].life.fetch_add(1, Relaxed);
        *self.ports[node].changes.lock() = None;
    }
}
