//! The fetch decision: which bodies to download, and from whom.
//!
//! A block is wanted if it is on a peer's chain that the node would prefer to its own. It is asked
//! of the first peer that announced it, and of another if that one stalls, refuses or leaves.

use std::collections::BTreeSet;

use natcalc_calculus::{Chan, Process, parallel, stop};
use serde::{Deserialize, Serialize};

use super::downloads::{Downloads, Requested, Stage};
use super::ports::tell;
use super::weights::Weights;
use super::{ConnectionId, LONGEST_RANGE, Node, ToFetchClient, ToSyncClient, Work};
use crate::consensus::{Chain, Point};

/// A peer's place in the table, and its connection, since places are used again.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Seat(pub(super) u32, pub(super) ConnectionId);

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum ToDecision {
    Join(ConnectionId, Chan<ToSyncClient>, Chan<ToFetchClient>),
    Leave(Seat),
    /// A peer's chain, with its version.
    Candidate(Seat, u64, Chain),
    /// The headers of this chain from this height on have had their time on a core.
    HeadersChecked(Seat, u64, Chain),
    Fetched(ConnectionId, Chain),
    /// The peer does not have this chain from this height on.
    Refused(ConnectionId, u64, Chain),
    /// A request has timed out. The last number is how many blocks the peer had delivered before.
    Overdue(Seat, u64, Requested, u64),
    /// The store's chain, with its version.
    Selected(u64, Chain),
    Invalid(Chain),
    Boost(Point, u64),
}

/// Aligned, so that an announcement touches one cache line.
#[derive(Clone)]
#[repr(align(64))]
struct Peer {
    id: ConnectionId,
    fetch: Chan<ToFetchClient>,
    candidate: Chain,
    version: u64,
    /// When its candidate came, as a count of all candidates.
    arrival: u64,
    delivered: u64,
    stalls: u32,
    /// Whether it has refused a request since its last announcement.
    has_refused: bool,
}

#[derive(Clone)]
struct Decision {
    node: Node,
    current: Chain,
    version: u64,
    peers: Vec<Option<Peer>>,
    arrivals: u64,
    downloads: Downloads,
    /// A chain for which all is done that can be, so that more announcements of it need no look.
    settled: Option<Chain>,
    weights: Weights,
    /// The headers that the parts have been told of.
    told: BTreeSet<Point>,
}

pub(super) fn decision(node: &Node, current: Chain) -> Process {
    let decision = Decision {
        node: node.clone(),
        current,
        version: 0,
        peers: Vec::with_capacity(node.degrees()[0]),
        arrivals: 0,
        downloads: Downloads::default(),
        settled: None,
        weights: Weights::default(),
        told: BTreeSet::new(),
    };
    node.decision.serve(decision, |decision, message| {
        if !matches!(message, ToDecision::Candidate(..)) {
            decision.settled = None;
        }
        match message {
            ToDecision::Join(id, sync, fetch) => {
                sync.send(ToSyncClient::Seated(decision.seat(id, fetch), decision.current.clone()))
            }
            ToDecision::Leave(seat) => decision.dismiss(seat),
            ToDecision::Candidate(seat, version, chain) => {
                decision.tell_of(&chain) | decision.candidate(seat, version, chain)
            }
            ToDecision::Boost(block, weight) => {
                decision.weights.add(block, weight);
                decision.reconsider()
            }
            ToDecision::HeadersChecked(seat, from, chain) => {
                decision.reopen(&chain, from, Stage::Checking);
                decision.ask_first(seat, &chain, from)
            }
            ToDecision::Fetched(id, chain) => {
                decision.peers_of(id).for_each(|peer| peer.delivered += 1);
                decision.downloads.arrived(chain.point());
                stop()
            }
            ToDecision::Refused(id, from, chain) => {
                decision.peers_of(id).for_each(|peer| peer.has_refused = true);
                decision.reopen(&chain, from, Stage::Asked(id));
                decision.ask_around(from)
            }
            ToDecision::Overdue(seat, from, blocks, delivered) => {
                decision.overdue(seat, from, blocks, delivered)
            }
            ToDecision::Selected(version, chain) => decision.selected(version, chain),
            ToDecision::Invalid(chain) => {
                decision.downloads.condemn(&chain);
                decision.reconsider()
            }
        }
    })
}

impl Decision {
    fn seat(&mut self, id: ConnectionId, fetch: Chan<ToFetchClient>) -> Seat {
        let at = self.peers.iter().position(Option::is_none).unwrap_or(self.peers.len());
        self.peers.resize(self.peers.len().max(at + 1), None);
        let candidate = self.node.rules.origin().clone();
        self.peers[at] = Some(Peer {
            id,
            fetch,
            candidate,
            version: 0,
            arrival: 0,
            delivered: 0,
            stalls: 0,
            has_refused: false,
        });
        Seat(at as u32, id)
    }

    fn peer(&mut self, Seat(at, id): Seat) -> Option<&mut Peer> {
        self.peers.get_mut(at as usize)?.as_mut().filter(|peer| peer.id == id)
    }

    fn peers_of(&mut self, id: ConnectionId) -> impl Iterator<Item = &mut Peer> {
        self.peers.iter_mut().flatten().filter(move |peer| peer.id == id)
    }

    /// The peers, with those first that have stalled least, and then those that announced first.
    fn ranked(&self) -> Vec<Seat> {
        let mut peers: Vec<(u32, &Peer)> =
            (0..).zip(&self.peers).filter_map(|(at, peer)| Some((at, peer.as_ref()?))).collect();
        peers.sort_by_key(|(_, peer)| (peer.stalls, peer.arrival));
        peers.into_iter().map(|(at, peer)| Seat(at, peer.id)).collect()
    }

    fn dismiss(&mut self, seat: Seat) -> Process {
        if self.peer(seat).is_none() {
            return stop();
        }
        self.peers[seat.0 as usize] = None;
        self.downloads
            .all()
            .filter(|wanted| wanted.stage == Stage::Asked(seat.1))
            .for_each(|wanted| wanted.stage = Stage::Open);
        self.ask_around(0)
    }

    #[inline]
    fn tell_of(&mut self, chain: &Chain) -> Process {
        if *chain == self.current || self.node.plugs.headers.is_empty() {
            return stop();
        }
        let is_new = !self.current.extends(chain) && self.told.insert(chain.point());
        chain.tip().filter(|_| is_new).map_or_else(stop, |header| tell(&self.node.plugs.headers, header))
    }

    fn candidate(&mut self, seat: Seat, version: u64, chain: Chain) -> Process {
        // Most announcements are of the chain that we have. There is nothing to fetch from it, and
        // the peer's earlier chain, which stays on record, can at worst earn a refusal.
        if chain == self.current {
            return stop();
        }
        self.arrivals += 1;
        let arrival = self.arrivals;
        let Some(peer) = self.peer(seat).filter(|peer| version > peer.version) else { return stop() };
        (peer.version, peer.arrival, peer.candidate) = (version, arrival, chain.clone());
        // It may have been on another fork then. What it announces now, it has.
        if std::mem::take(&mut peer.has_refused) {
            self.downloads.on(&chain, 0).for_each(|wanted| wanted.asked.retain(|&id| id != seat.1));
        }
        if self.settled.as_ref() == Some(&chain) {
            return stop();
        }
        let process = self.pursue(seat);
        let done = self.peer(seat).is_some()
            && self.downloads.on(&chain, 0).all(|wanted| wanted.stage != Stage::Open);
        self.settled = done.then_some(chain);
        process
    }

    fn selected(&mut self, version: u64, chain: Chain) -> Process {
        if version <= self.version {
            return stop();
        }
        let old = std::mem::replace(&mut self.current, chain);
        self.version = version;
        let immutable = self.weights.immutable_height(&self.node.rules, &self.current);
        self.downloads.switch(&old, &self.current, immutable);
        self.weights.prune(immutable);
        self.told.retain(|point| point.number > immutable && self.current.find(point).is_none());
        // Preference is not transitive, so a chain that lost to the old one may beat the new.
        if self.current.extends(&old) { stop() } else { self.reconsider() }
    }

    fn reconsider(&mut self) -> Process {
        parallel(self.ranked().into_iter().map(|seat| self.pursue(seat)))
    }

    /// Goes after the peer's chain, if it is better than ours.
    fn pursue(&mut self, seat: Seat) -> Process {
        let Some(peer) = self.peers[seat.0 as usize].as_ref() else { return stop() };
        let rules = &self.node.rules;
        if !self.weights.prefers(rules, &self.current, &peer.candidate) {
            return stop();
        }
        let chain = peer.candidate.clone();
        let fork = self.current.intersection(&chain).height();
        if fork < self.weights.immutable_height(rules, &self.current) {
            return self.node.disconnect(seat.1, "its chain forks too deep") | self.dismiss(seat);
        }
        match self.downloads.first_invalid(&chain, fork) {
            // An honest peer may announce one block ahead of its own check.
            Some(height) if self.node.settings.pipelining && height == chain.height() => return stop(),
            Some(_) => {
                return self.node.disconnect(seat.1, "its chain has an invalid block") | self.dismiss(seat);
            }
            None => {}
        }
        let requests = self.ask(seat, fork + 1);
        match self.downloads.want(&chain, fork) {
            0 => requests,
            new => {
                let (decision, from) = (self.node.decision.clone(), chain.height() + 1 - new);
                let checked = move || decision.send(ToDecision::HeadersChecked(seat, from, chain));
                requests | self.node.work(Work::Headers(new), checked)
            }
        }
    }

    /// Opens the blocks of `chain` from height `from` on that are at `stage`.
    fn reopen(&mut self, chain: &Chain, from: u64, stage: Stage) {
        self.downloads
            .on(chain, from)
            .filter(|wanted| wanted.stage == stage)
            .for_each(|wanted| wanted.stage = Stage::Open);
    }

    fn ask_first(&mut self, announcer: Seat, chain: &Chain, from: u64) -> Process {
        let requests = self.ask(announcer, from);
        let left = self.downloads.on(chain, from).any(|wanted| wanted.stage == Stage::Open);
        if left { requests | self.ask_around(from) } else { requests }
    }

    fn ask_around(&mut self, from: u64) -> Process {
        parallel(self.ranked().into_iter().map(|seat| self.ask(seat, from)))
    }

    /// Asks the peer for the open blocks from height `from` on that it has and was not yet asked for.
    fn ask(&mut self, seat: Seat, from: u64) -> Process {
        let Some(peer) = self.peers[seat.0 as usize].as_ref().filter(|peer| peer.id == seat.1) else {
            return stop();
        };
        let mut ranges: Vec<(u64, Chain)> = Vec::new();
        for wanted in self.downloads.on(&peer.candidate, from) {
            if wanted.stage != Stage::Open || wanted.asked.contains(&peer.id) {
                continue;
            }
            wanted.stage = Stage::Asked(peer.id);
            wanted.asked.push(peer.id);
            let height = wanted.chain.height();
            match ranges.last_mut() {
                Some((first, last)) if last.height() + 1 == height && height - *first < LONGEST_RANGE => {
                    *last = wanted.chain.clone()
                }
                _ => ranges.push((height, wanted.chain.clone())),
            }
        }
        parallel(ranges.into_iter().map(|(from, chain)| {
            let fetch = ToFetchClient::Fetch(from, chain.clone());
            peer.fetch.send(if self.node.wired().is_some() { fetch.of(peer.id) } else { fetch })
                | self.watch(seat, from, Requested::of(&chain, from), peer.delivered)
        }))
    }

    fn watch(&self, seat: Seat, from: u64, blocks: Requested, delivered: u64) -> Process {
        let decision = self.node.decision.clone();
        let overdue = move |_| decision.send(ToDecision::Overdue(seat, from, blocks, delivered));
        self.node.clock().after(self.node.settings.fetch_timeout, overdue)
    }

    fn overdue(&mut self, seat: Seat, from: u64, blocks: Requested, delivered_before: u64) -> Process {
        let missing = self.downloads.has(&blocks, Stage::Asked(seat.1));
        let Some(peer) = self.peer(seat).filter(|_| missing) else { return stop() };
        match peer.delivered {
            // It is busy with our earlier requests, which is no stall.
            delivered if delivered > delivered_before => self.watch(seat, from, blocks, delivered),
            _ => {
                peer.stalls += 1;
                self.downloads.reopen(&blocks, Stage::Asked(seat.1));
                self.ask_around(from)
            }
        }
    }
}
