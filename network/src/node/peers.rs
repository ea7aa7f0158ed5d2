//! A node's neighbours and its connections to them.

use natcalc_calculus::{Chan, Process};
use serde::{Deserialize, Serialize};

use crate::input::NodeId;

/// An end of an [edge](crate::Edge) of the topology.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Side {
    /// The node that follows.
    Follower,
    /// The node that it follows.
    Producer,
}

impl Side {
    pub(crate) fn other(self) -> Self {
        if self == Self::Follower { Self::Producer } else { Self::Follower }
    }
}

/// Names a connection at both of its ends. It is never used twice in a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ConnectionId(pub u64);

impl ConnectionId {
    /// That of a node to itself.
    pub(crate) const OWN: Self = Self(u64::MAX);
}

/// The far end of a connection. Two nodes that follow each other have two connections.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Peer {
    /// The other node.
    pub node: NodeId,
    /// Which end that is.
    pub side: Side,
    /// The connection.
    pub connection: ConnectionId,
}

/// A connection that has just been opened.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Connection {
    /// Its far end.
    pub peer: Peer,
    /// One for each lane [per connection](super::PerConnection) that this end receives on.
    pub(crate) inboxes: Vec<Chan<()>>,
}

/// A peer comes or goes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum PeerChange {
    /// There is a new connection.
    Up(Connection),
    /// It is over, and what was in flight on it is lost.
    Down(Peer),
}

/// The nodes that the topology links a node to.
///
/// # Examples
///
/// ```
/// # use natcalc_calculus::{Process, stop, with};
/// # use natcalc_network::{Io, Node, PeerChange};
/// /// Greets each peer, and again after each loss of the connection.
/// fn greet<N: Node<Message = String>>(io: Io<N>) -> Process {
///     io.peers().changes().receive_forever(with!(io, move |change| match change {
///         PeerChange::Up(connection) => io.send(connection.peer, "hello".to_owned()),
///         PeerChange::Down(_) => stop(),
///     }))
/// }
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Peers {
    pub(crate) followers: Vec<NodeId>,
    pub(crate) producers: Vec<NodeId>,
    pub(crate) changes: Chan<PeerChange>,
    pub(crate) disconnect: Chan<ConnectionId>,
}

impl Peers {
    /// Those that follow it, whether or not they can be reached.
    pub fn followers(&self) -> &[NodeId] {
        &self.followers
    }

    /// Those that it follows.
    pub fn producers(&self) -> &[NodeId] {
        &self.producers
    }

    /// Where it learns of each connection that opens or closes. If a fault closes it, both ends learn at once.
    pub fn changes(&self) -> &Chan<PeerChange> {
        &self.changes
    }

    /// Closes a connection. The peer learns of it after the link's latency, and the next one on its
    /// edge opens after the scenario's `reconnect-ms`.
    pub fn disconnect(&self, connection: ConnectionId) -> Process {
        self.disconnect.send(connection)
    }
}
