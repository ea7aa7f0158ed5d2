//! The chain-sync client: follows one peer's chain, and validates its headers.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Chan, Process, stop};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::decision::{Seat, ToDecision};
use super::{ConnectionId, Node, Outgoing, SyncReply, SyncRequest, ToFetchClient};
use crate::consensus::{Chain, Rules, SlotPoint};

/// How many requests are kept open, so that an announcement never waits for one.
const PIPELINE: u32 = 256;
/// A header that is at most this early is held until its slot begins.
const TOLERATED_SKEW: Duration = Duration::from_secs(2);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum ToSyncClient {
    /// The reply's place in order, the reply, and the node's time of its arrival in nanoseconds.
    Reply(u64, SyncReply, u64),
    Closed,
    /// The fetch decision's answer, with the node's chain.
    Seated(Seat, Chain),
    /// The slot of the header that was held has begun.
    Due(u64),
}

#[derive(Clone)]
struct Client {
    node: Node,
    /// Copies from the node, whose memory an announcement then need not wait for.
    rules: Arc<Rules>,
    decision: Chan<ToDecision>,
    id: ConnectionId,
    /// `None` once the connection is over, so that the channel can be freed.
    inbox: Option<Chan<ToSyncClient>>,
    seat: Option<Seat>,
    /// The peer's chain as far as it is known. Until the intersection is found, our own.
    candidate: Chain,
    /// The number of the next reply to take, and those that wait for their turn.
    next: u64,
    early: BTreeMap<u64, (SyncReply, u64)>,
    holding: bool,
}

pub(super) fn client(
    node: &Node,
    id: ConnectionId,
    inbox: Chan<ToSyncClient>,
    fetch: Chan<ToFetchClient>,
) -> Process {
    let client = Client {
        node: node.clone(),
        rules: node.rules.clone(),
        decision: node.decision.clone(),
        id,
        inbox: Some(inbox.clone()),
        seat: None,
        candidate: node.rules.origin().clone(),
        next: 0,
        early: BTreeMap::new(),
        holding: false,
    };
    node.decision.send(ToDecision::Join(id, inbox.clone(), fetch)) | inbox.serve(client, Client::handle)
}

impl Client {
    fn handle(&mut self, message: ToSyncClient) -> Process {
        match message {
            ToSyncClient::Seated(seat, chain) => {
                (self.seat, self.candidate) = (Some(seat), chain);
                if self.inbox.is_some() {
                    self.request(SyncRequest::FindIntersect(self.points()))
                } else {
                    self.leave()
                }
            }
            ToSyncClient::Closed => self.leave(),
            _ if self.inbox.is_none() => stop(),
            ToSyncClient::Reply(number, _, _) if number.wrapping_sub(self.next) > u64::from(PIPELINE) => {
                self.give_up("it sent a reply that was not asked for")
            }
            ToSyncClient::Reply(number, reply, arrived) => {
                if number == self.next && !self.holding {
                    return self.catch_up(Some((reply, arrived)), 0);
                }
                self.early.insert(number, (reply, arrived));
                stop()
            }
            ToSyncClient::Due(now) => {
                self.holding = false;
                self.catch_up(None, now)
            }
        }
    }

    /// Takes replies in order for as long as it can, and reports the chain that they give.
    fn catch_up(&mut self, mut reply: Option<(SyncReply, u64)>, mut now: u64) -> Process {
        let first = self.next;
        let mut process = stop();
        while let Some((reply, arrived)) = reply.take().or_else(|| self.early.remove(&self.next)) {
            // The time is not kept beyond this call, since the clock may be set back.
            now = now.max(arrived);
            if let Some(wait) = self.too_early(&reply, now) {
                if wait > TOLERATED_SKEW {
                    return self.give_up("it sent a header from the future");
                }
                self.early.insert(self.next, (reply, 0));
                process |= self.hold(wait);
                break;
            }
            if let Err(reason) = self.follow(reply) {
                return self.give_up(reason);
            }
            if self.next.is_multiple_of(u64::from(PIPELINE / 2)) {
                process |= self.request(SyncRequest::RequestNext(if self.next == 0 {
                    PIPELINE
                } else {
                    PIPELINE / 2
                }));
            }
            self.next += 1;
        }
        if self.early.is_empty() {
            // An emptied map keeps its node, which adds up over the links of a network.
            self.early = BTreeMap::new();
        }
        match self.seat {
            Some(seat) if self.next > first => {
                process | self.decision.send(ToDecision::Candidate(seat, self.next, self.candidate.clone()))
            }
            _ => process,
        }
    }

    fn follow(&mut self, reply: SyncReply) -> Result<(), String> {
        self.candidate = match (self.next, reply) {
            (0, SyncReply::Intersect(None)) => {
                return Err("its chain forks too deep, or it is more than k blocks behind".to_owned());
            }
            (0, SyncReply::Intersect(Some(point))) | (1.., SyncReply::RollBackward(point)) => self
                .candidate
                .locate(&point)
                .ok_or("it went back to a block that is not on its chain")?
                .clone(),
            (1.., SyncReply::RollForward(header)) => self
                .rules
                .extend(&self.candidate, &header)
                .map_err(|invalid| format!("it sent an invalid header: {invalid}"))?,
            _ => return Err("it replied out of turn".to_owned()),
        };
        Ok(())
    }

    /// The tip, points at Fibonacci distances behind it, and the deepest that we could go back to.
    fn points(&self) -> Vec<SlotPoint> {
        let (height, deepest) = (self.candidate.height(), self.rules.immutable_height(&self.candidate));
        let distances =
            std::iter::successors(Some((1, 2)), |&(a, b): &(u64, u64)| Some((b, a.checked_add(b)?)))
                .map(|(a, _)| a);
        let heights = [0]
            .into_iter()
            .chain(distances)
            .map_while(|distance| height.checked_sub(distance).filter(|&at| at > deepest));
        let points = heights.chain([deepest]).map(|at| self.candidate.prefix(at).slot_point());
        // At the start one is on its way over every link, so spare room would add up.
        SmallVec::<[_; 4]>::from_iter(points).to_vec()
    }

    fn too_early(&self, reply: &SyncReply, now: u64) -> Option<Duration> {
        let SyncReply::RollForward(header) = reply else { return None };
        let wait = self.rules.parameters().slot_start(header.slot).saturating_sub(Duration::from_nanos(now));
        (!wait.is_zero()).then_some(wait)
    }

    fn hold(&mut self, wait: Duration) -> Process {
        self.holding = true;
        let Some(inbox) = self.inbox.clone() else { return stop() };
        self.node.clock().after(wait, move |now| inbox.send(ToSyncClient::Due(now.as_nanos() as u64)))
    }

    fn request(&self, request: SyncRequest) -> Process {
        self.node.transmit(self.id, Outgoing::SyncRequest(request))
    }

    fn give_up(&mut self, reason: impl ToString) -> Process {
        self.node.disconnect(self.id, reason) | self.leave()
    }

    fn leave(&mut self) -> Process {
        self.inbox = None;
        self.seat.take().map_or_else(stop, |seat| self.decision.send(ToDecision::Leave(seat)))
    }
}
