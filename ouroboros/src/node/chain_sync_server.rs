//! The chain-sync server: keeps one follower's view of the node's chain up to date.

use natcalc_calculus::{Chan, Process, stop};
use serde::{Deserialize, Serialize};

use super::{ConnectionId, Feed, Node, Outgoing, SyncReply, SyncRequest};
use crate::consensus::{Chain, SlotPoint};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum ToSyncServer {
    Request(SyncRequest),
    Closed,
    Tip(u64, Chain),
}

#[derive(Clone)]
struct Server {
    node: Node,
    id: ConnectionId,
    feed: Chan<Feed>,
    /// The node's chain with its version, once the announcer has answered.
    tip: Option<(u64, Chain)>,
    /// The chain that the follower has been told of, until it has gone.
    known: Option<Chain>,
    /// The points among which it has asked for an intersection.
    search: Option<Box<[SlotPoint]>>,
    /// How many updates the follower has asked for and not yet got.
    credit: u32,
    replies: u64,
}

pub(super) fn server(node: &Node, id: ConnectionId, inbox: Chan<ToSyncServer>, feed: Chan<Feed>) -> Process {
    let server = Server {
        node: node.clone(),
        id,
        feed: feed.clone(),
        tip: None,
        known: Some(node.rules.origin().clone()),
        search: None,
        credit: 0,
        replies: 0,
    };
    feed.send(Feed::Follow(id, inbox.clone()))
        | inbox.serve(server, |server, message| {
            server.note(message);
            server.advance()
        })
}

impl Server {
    fn note(&mut self, message: ToSyncServer) {
        match message {
            ToSyncServer::Tip(version, chain)
                if self.tip.as_ref().is_none_or(|(latest, _)| version > *latest) =>
            {
                self.tip = Some((version, chain));
            }
            ToSyncServer::Request(SyncRequest::FindIntersect(points)) => self.search = Some(points.into()),
            ToSyncServer::Request(SyncRequest::RequestNext(count)) => {
                self.credit = self.credit.saturating_add(count)
            }
            ToSyncServer::Closed => self.known = None,
            ToSyncServer::Tip(..) => {}
        }
    }

    /// Sends all that the follower has asked for and does not know yet.
    fn advance(&mut self) -> Process {
        // Waiting for the announcer's answer also keeps `Unfollow` from overtaking `Follow`.
        let Some((_, tip)) = &self.tip else { return stop() };
        let Some(known) = &mut self.known else { return self.feed.send(Feed::Unfollow(self.id)) };
        let mut replies = stop();
        loop {
            let (reply, told) = match self.search.take() {
                Some(points) => {
                    let common = points.iter().find_map(|point| tip.locate(point));
                    (
                        SyncReply::Intersect(common.map(|common| Box::new(common.slot_point()))),
                        common.unwrap_or(known),
                    )
                }
                None if self.credit > 0 && known != tip => {
                    self.credit -= 1;
                    let next = tip.prefix(known.height() + 1);
                    match next.tip() {
                        Some(header) if next.parent() == known => {
                            (SyncReply::RollForward(header.clone()), next)
                        }
                        _ => {
                            let common = tip.intersection(known);
                            (SyncReply::RollBackward(Box::new(common.slot_point())), common)
                        }
                    }
                }
                None => return replies,
            };
            *known = told.clone();
            replies |= self.node.transmit(self.id, Outgoing::SyncReply(self.replies, reply));
            self.replies += 1;
        }
    }
}
