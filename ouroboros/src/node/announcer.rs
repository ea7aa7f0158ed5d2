//! The announcer: tells the node's followers of its latest chain.

use natcalc_calculus::{Chan, Process, broadcast, parallel, stop};
use serde::{Deserialize, Serialize};

use super::chain_sync_server::Follower;
use super::{ConnectionId, Node, SyncRequest, ToSyncServer};
use crate::consensus::Chain;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Feed {
    /// A chain, numbered so that an older one that comes late is known.
    Tip(u64, Chain),
    /// From a follower that the announcer serves itself.
    Request(ConnectionId, SyncRequest),
    /// From the server of a follower. It is answered with the latest chain.
    Follow(ConnectionId, Chan<ToSyncServer>),
    Unfollow(ConnectionId),
}

#[derive(Clone)]
struct Announcer {
    node: Node,
    version: u64,
    chain: Chain,
    followers: Vec<Follower>,
    served: Vec<ConnectionId>,
    servers: Vec<Chan<ToSyncServer>>,
}

pub(crate) fn announcer(node: &Node, feed: &Chan<Feed>, chain: Chain) -> Process {
    let (followers, (served, servers)) = (Vec::with_capacity(node.degrees()[1]), Default::default());
    let announcer = Announcer { node: node.clone(), version: 0, chain, followers, served, servers };
    feed.serve(announcer, Announcer::handle).label("announcer")
}

impl Announcer {
    fn handle(&mut self, message: Feed) -> Process {
        match message {
            Feed::Tip(version, tip) if version > self.version => {
                (self.version, self.chain) = (version, tip.clone());
                parallel(self.followers.iter_mut().map(|follower| follower.advance(&self.node, &tip)))
                    | broadcast(&self.servers, &ToSyncServer::Tip(version, tip))
            }
            Feed::Tip(..) => stop(),
            Feed::Request(id, request) => {
                let at = self.followers.partition_point(|follower| follower.id < id);
                if self.followers.get(at).is_none_or(|follower| follower.id != id) {
                    self.followers.insert(at, Follower::new(&self.node, id));
                }
                self.followers[at].note(request);
                self.followers[at].advance(&self.node, &self.chain)
            }
            Feed::Follow(id, server) => {
                self.served.push(id);
                self.servers.push(server.clone());
                server.send(ToSyncServer::Tip(self.version, self.chain.clone()))
            }
            Feed::Unfollow(id) => {
                self.followers.retain(|follower| follower.id != id);
                if let Some(at) = self.served.iter().position(|other| *other == id) {
                    self.served.swap_remove(at);
                    self.servers.swap_remove(at);
                }
                stop()
            }
        }
    }
}
