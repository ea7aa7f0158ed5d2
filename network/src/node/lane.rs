//! A node's end of a lane.

use natcalc_calculus::{Chan, Process, Value};
use serde::{Deserialize, Serialize};

use super::{Connection, ConnectionId, Peer, PerConnection};
use crate::input::NodeId;

/// Where a message goes. A [`NodeId`], a [`Peer`] and a [`ConnectionId`] convert to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum To {
    /// To this node, which is a neighbour or the sender itself. If it follows the sender, the
    /// message takes that connection, and otherwise the one on which the sender follows it.
    Node(NodeId),
    /// Over this connection, if it is still open.
    Connection(ConnectionId),
    /// To each node that follows the sender.
    Followers,
}

impl From<NodeId> for To {
    fn from(node: NodeId) -> Self {
        Self::Node(node)
    }
}

impl From<ConnectionId> for To {
    fn from(connection: ConnectionId) -> Self {
        Self::Connection(connection)
    }
}

impl From<Peer> for To {
    fn from(peer: Peer) -> Self {
        Self::Connection(peer.connection)
    }
}

/// The way to and from all peers for messages of type `T`, from [`Io::lane`](super::Io::lane).
///
/// # Examples
///
/// ```
/// # use natcalc_calculus::{Process, with};
/// # use natcalc_network::{Io, Node};
/// #[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
/// struct Ping(u64);
///
/// /// `N::lanes` must have opened the lane, with `lanes.of::<Ping>()`.
/// fn echo<N: Node>(io: &Io<N>) -> Process {
///     let lane = io.lane::<Ping>();
///     lane.inbox().receive_forever(with!(lane, move |(from, ping)| lane.send(from, ping)))
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Lane<T> {
    pub(super) out: Chan<(To, T)>,
    pub(super) inbox: Chan<(NodeId, T)>,
    /// Its place among the inboxes of a connection, if it has one there.
    pub(super) position: Option<usize>,
}

impl<T: Value> Lane<T> {
    /// Sends `message`. While there is no connection, it is lost.
    #[inline]
    pub fn send(&self, to: impl Into<To>, message: T) -> Process {
        self.out.send((to.into(), message))
    }

    /// Where its messages arrive, each with its sender, unless it is [per connection](PerConnection).
    pub fn inbox(&self) -> &Chan<(NodeId, T)> {
        &self.inbox
    }
}

impl<T: PerConnection> Lane<T> {
    /// Where its messages on `connection` arrive, if this node is at their [receiving](PerConnection::RECEIVER) end.
    pub fn inbox_of(&self, connection: &Connection) -> Option<Chan<T::Inbox>> {
        let position = self.position.filter(|_| connection.peer.side != T::RECEIVER)?;
        connection.inboxes.get(position).cloned().map(Chan::cast)
    }
}
