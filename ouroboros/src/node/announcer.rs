//! The announcer: passes the node's latest chain on to each of its chain-sync servers.

use natcalc_calculus::{Chan, Process, parallel, stop};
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
    let followers: Vec<(ConnectionId, Chan<ToSyncServer>)> = Vec::new();
    let server = feed.serve((0, chain, followers), |(latest, chain, followers), message| match message {
        Feed::Tip(version, tip) if version > *latest => {
            (*latest, *chain) = (version, tip);
            parallel(
                followers
                    .iter()
                    .map(|(_, follower)| follower.send(ToSyncServer::Tip(version, chain.clone()))),
            )
        }
        Feed::Tip(..) => stop(),
        Feed::Follow(id, follower) => {
            followers.push((id, follower.clone()));
            follower.send(ToSyncServer::Tip(*latest, chain.clone()))
        }
        Feed::Unfollow(id) => {
            followers.retain(|(other, _)| *other != id);
            stop()
        }
    });
    server.label("announcer")
}
