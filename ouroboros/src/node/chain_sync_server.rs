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

/// What the node knows of one follower.
#[derive(Clone)]
pub(super) struct Follower {
    pub(super) id: ConnectionId,
    /// The chain that it has been told of.
    known: Chain,
    /// The points among which it has asked for an intersection.
    search: Option<Box<[SlotPoint]>>,
    /// How many updates it has asked for and not yet got.
    credit: u32,
    replies: u64,
}

/// The server of one follower, under a host.
pub(super) fn server(node: &Node, id: ConnectionId, inbox: Chan<ToSyncServer>, feed: Chan<Feed>) -> Process {
    let (node, follower) = (node.clone(), Some(Follower::new(node, id)));
    feed.send(Feed::Follow(id, inbox.clone()))
        | inbox.serve((None, follower), move |(tip, follower): &mut (Option<(u64, Chain)>, _), message| {
            match message {
                ToSyncServer::Tip(version, chain)
                    if tip.as_ref().is_none_or(|(latest, _)| version > *latest) =>
                {
                    *tip = Some((version, chain));
                }
                ToSyncServer::Tip(..) => {}
                ToSyncServer::Request(request) => {
                    follower.as_mut().map_or((), |follower| follower.note(request))
                }
                ToSyncServer::Closed => *follower = None,
            }
            match (tip, follower) {
                // Waiting for the announcer's answer also keeps `Unfollow` from overtaking `Follow`.
                (None, _) => stop(),
                (Some(_), None) => feed.send(Feed::Unfollow(id)),
                (Some((_, tip)), Some(follower)) => follower.advance(&node, tip),
            }
        })
}

impl Follower {
    pub(super) fn new(node: &Node, id: ConnectionId) -> Self {
        Self { id, known: node.rules.origin().clone(), search: None, credit: 0, replies: 0 }
    }

    pub(super) fn note(&mut self, request: SyncRequest) {
        match request {
            SyncRequest::FindIntersect(points) => self.search = Some(points.into()),
            SyncRequest::RequestNext(count) => self.credit = self.credit.saturating_add(count),
        }
    }

    /// Sends all of `tip` that the follower has asked for and does not know yet.
    pub(super) fn advance(&mut self, node: &Node, tip: &Chain) -> Process {
        let mut replies = stop();
        loop {
            let known = &self.known;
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
            self.known = told.clone();
            replies |= node.transmit(self.id, Outgoing::SyncReply(self.replies, reply));
            self.replies += 1;
        }
    }
}
