//! The announcer: passes the node's latest chain on to each of its chain-sync servers.

use natcalc_calculus::{Chan, Process, broadcast, stop};
use serde::{Deserialize, Serialize};

use super::{ConnectionId, ToSyncServer};
use crate::consensus::Chain;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Feed {
    /// A chain, numbered so that an older one that comes late is known.
    Tip(u64, Chain),
    /// Answered with the latest chain.
    Follow(ConnectionId, Chan<ToSyncServer>),
    Unfollow(ConnectionId),
}

pub(crate) fn announcer(feed: &Chan<Feed>, chain: Chain) -> Process {
    let (ids, followers): (Vec<ConnectionId>, Vec<Chan<ToSyncServer>>) = Default::default();
    let server =
        feed.serve((0, chain, ids, followers), |(latest, chain, ids, followers), message| match message {
            Feed::Tip(version, tip) if version > *latest => {
                (*latest, *chain) = (version, tip.clone());
                broadcast(followers, &ToSyncServer::Tip(version, tip))
            }
            Feed::Tip(..) => stop(),
            Feed::Follow(id, follower) => {
                ids.push(id);
                followers.push(follower.clone());
                follower.send(ToSyncServer::Tip(*latest, chain.clone()))
            }
            Feed::Unfollow(id) => {
                if let Some(at) = ids.iter().position(|other| *other == id) {
                    ids.swap_remove(at);
                    followers.swap_remove(at);
                }
                stop()
            }
        });
    server.label("announcer")
}
