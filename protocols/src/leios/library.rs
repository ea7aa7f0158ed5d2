//! LeiosBlockNotify and LeiosFetch: gets endorser blocks and their transactions, and serves them.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use natcalc_calculus::{Chan, Process, parallel, stop, with};
use natcalc_network::{ConnectionId, Lane, Lanes, PeerChange, Side, To};
use natcalc_ouroboros::{Attachment, Batch, Hash, Ports, Transaction};
use serde::{Deserialize, Serialize};

use super::Context;

/// How many younger endorser blocks the client knows. The youngest is served first.
type Rank = u8;

const LAST_RANK: usize = 32;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    /// From a follower that may have missed the offers.
    Ask(Hash),
    /// The sender has the block, and if `true` all its transactions too.
    Offer(Hash, bool),
    GetBlock(Hash, Rank),
    Block(Attachment, Rank),
    GetTransactions(Hash, Vec<u32>, Rank),
    Transactions(Hash, Vec<Transaction>, Rank),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum ToLibrary {
    From(ConnectionId, Message),
    Peers(PeerChange),
    /// The block of this slot is to be sent on the channel, once all its transactions are here.
    Want {
        block: Hash,
        slot: u64,
        is_certified: bool,
        answer: Chan<Attachment>,
    },
    /// The same at once, or not at all.
    Lend(Hash, Chan<Option<Attachment>>),
    Forged(Attachment),
    /// The mempool lacks these of a block, which this peer has.
    Missing(Hash, Vec<u32>, Option<ConnectionId>),
    Complete(Hash),
    /// The request with this number has taken too long.
    Overdue(Hash, u32),
}

#[derive(Clone, Default)]
struct Entry {
    slot: u64,
    block: Option<Attachment>,
    is_complete: bool,
    is_certified: bool,
    waiting: Vec<Chan<Attachment>>,
    /// The peers that have offered the block, and its transactions, and have not been asked.
    offers: [VecDeque<ConnectionId>; 2],
    asked: Option<ConnectionId>,
    requests: u32,
}

#[derive(Clone)]
struct Library {
    node: Arc<Context>,
    lane: Lane<Message>,
    entries: BTreeMap<Hash, Entry>,
}

pub(super) fn open(lanes: &mut Lanes) {
    lanes.inbox::<ToLibrary>("leios-library");
    let lane =
        lanes.into_inbox(|peer, _, message| ToLibrary::From(peer.connection, message)).name("leios-fetch");
    lane.priority_of(|message| match message {
        Message::Block(_, rank) | Message::Transactions(.., rank) => rank.saturating_add(2),
        _ => 1,
    });
    lane.bytes(|message| match message {
        Message::Ask(_) | Message::Offer(..) | Message::GetBlock(..) => 40,
        Message::Block(block, _) => block.bytes(),
        // The positions go as a bitmap.
        Message::GetTransactions(_, positions, _) => {
            41 + positions.last().map_or(0, |&last| u64::from(last / 8))
        }
        Message::Transactions(_, sent, _) => 40 + sent.iter().map(|each| u64::from(each.bytes)).sum::<u64>(),
    });
}

pub(super) fn boot(node: &Arc<Context>, lane: Lane<Message>, ports: &mut Ports) -> Process {
    ports.follow_peers(with!(node, move |change| node.library.send(ToLibrary::Peers(change))));
    let whole =
        |block: &Attachment| Entry { block: Some(block.clone()), is_complete: true, ..Entry::default() };
    let entries = ports.stored::<Batch>().map(|block| (block.hash(), whole(block))).collect();
    node.library.serve(Library { node: node.clone(), lane, entries }, Library::handle)
}

impl Library {
    fn entry(&mut self, hash: Hash) -> &mut Entry {
        self.entries.entry(hash).or_default()
    }

    fn handle(&mut self, message: ToLibrary) -> Process {
        match message {
            ToLibrary::From(peer, message) => self.hear(peer, message),
            ToLibrary::Peers(PeerChange::Up(new)) if new.peer.side == Side::Producer => {
                let needed =
                    self.entries.iter().filter(|(_, entry)| entry.is_certified && !entry.is_complete);
                parallel(needed.map(|(&hash, _)| self.lane.send(new.peer, Message::Ask(hash))))
            }
            ToLibrary::Peers(PeerChange::Up(_)) => stop(),
            ToLibrary::Peers(PeerChange::Down(peer)) => {
                let mut orphaned = Vec::new();
                for (&hash, entry) in &mut self.entries {
                    entry
                        .offers
                        .iter_mut()
                        .for_each(|offers| offers.retain(|&other| other != peer.connection));
                    orphaned.extend(entry.asked.take_if(|asked| *asked == peer.connection).map(|_| hash));
                }
                parallel(orphaned.into_iter().map(|hash| self.fetch(hash)))
            }
            ToLibrary::Want { block, slot, is_certified, answer } => {
                let entry = self.entry(block);
                if let Some(whole) = entry.block.clone().filter(|_| entry.is_complete) {
                    return answer.send(whole);
                }
                entry.waiting.push(answer);
                (entry.slot, entry.is_certified) = (slot, entry.is_certified || is_certified);
                let producers = self.node.peers.producers().iter().filter(|_| is_certified);
                parallel(producers.map(|&producer| self.lane.send(producer, Message::Ask(block))))
                    | self.fetch(block)
            }
            ToLibrary::Lend(hash, answer) => answer.send(
                self.entries
                    .get(&hash)
                    .filter(|entry| entry.is_complete)
                    .and_then(|entry| entry.block.clone()),
            ),
            ToLibrary::Forged(block) => {
                self.entry(block.hash()).block = Some(block.clone());
                self.complete(block.hash())
            }
            ToLibrary::Missing(hash, positions, _) if positions.is_empty() => self.complete(hash),
            ToLibrary::Missing(hash, positions, peer) => peer.map_or_else(stop, |peer| {
                self.lane.send(peer, Message::GetTransactions(hash, positions, self.rank(hash)))
            }),
            ToLibrary::Complete(hash) => self.complete(hash),
            ToLibrary::Overdue(hash, request) => {
                let entry = self.entry(hash);
                entry.asked = entry.asked.filter(|_| entry.requests != request);
                self.fetch(hash)
            }
        }
    }

    fn hear(&mut self, peer: ConnectionId, message: Message) -> Process {
        let held = |hash: Hash| {
            self.entries.get(&hash).and_then(|entry| Some((entry.block.as_ref()?, entry.is_complete)))
        };
        let answer = match message {
            Message::Ask(hash) => held(hash).map(|(_, is_whole)| Message::Offer(hash, is_whole)),
            Message::GetBlock(hash, rank) => held(hash).map(|(block, _)| Message::Block(block.clone(), rank)),
            Message::GetTransactions(hash, positions, rank) => {
                held(hash).filter(|held| held.1).map(|(block, _)| {
                    let sent = positions.iter().filter_map(|&at| Batch::of(block).get(at as usize).copied());
                    Message::Transactions(hash, sent.collect(), rank)
                })
            }
            Message::Offer(hash, is_whole) => {
                let entry = self.entry(hash);
                let offered =
                    entry.offers[..=usize::from(is_whole)].iter_mut().filter(|_| !entry.is_complete);
                offered.filter(|offers| !offers.contains(&peer)).for_each(|offers| offers.push_back(peer));
                return self.fetch(hash);
            }
            Message::Block(block, _) => {
                let hash = block.hash();
                let Some(entry) = self.entries.get_mut(&hash).filter(|entry| entry.block.is_none()) else {
                    return stop();
                };
                (entry.block, entry.asked) = (Some(block.clone()), None);
                let is_offered = !entry.offers[1].is_empty();
                let next = if is_offered { self.fetch(hash) } else { self.find_missing(block, None) };
                return self.lane.send(To::Followers, Message::Offer(hash, false)) | next;
            }
            // A short reply would count as whole, so its sender is trusted, as its signature would be.
            Message::Transactions(hash, transactions, _) if held(hash).is_some_and(|held| !held.1) => {
                let complete = self.node.library.send(ToLibrary::Complete(hash));
                return self.node.mempool.receive(transactions, || complete);
            }
            Message::Transactions(..) => None,
        };
        answer.map_or_else(stop, |answer| self.lane.send(peer, answer))
    }

    fn rank(&self, hash: Hash) -> Rank {
        let slot = self.entries.get(&hash).map_or(0, |entry| entry.slot);
        self.entries.values().filter(|other| other.slot > slot).take(LAST_RANK).count() as Rank
    }

    fn find_missing(&self, block: Attachment, peer: Option<ConnectionId>) -> Process {
        let (hash, library) = (block.hash(), self.node.library.clone());
        self.node
            .mempool
            .missing(block, move |positions| library.send(ToLibrary::Missing(hash, positions, peer)))
    }

    /// Asks the next peer for what is wanted of a block, unless one has been asked.
    fn fetch(&mut self, hash: Hash) -> Process {
        let entry = self.entry(hash);
        if entry.waiting.is_empty() || entry.asked.is_some() {
            return stop();
        }
        let Some(peer) = entry.offers[usize::from(entry.block.is_some())].pop_front() else { return stop() };
        (entry.asked, entry.requests) = (Some(peer), entry.requests + 1);
        let (overdue, block) = (ToLibrary::Overdue(hash, entry.requests), entry.block.clone());
        let (overdue, keys) = (self.node.library.send(overdue), self.node.keys());
        let request = match block {
            Some(block) => self.find_missing(block, Some(peer)),
            None => self.lane.send(peer, Message::GetBlock(hash, self.rank(hash))),
        };
        request | self.node.clock.after(self.node.slots(keys.vote_slots + keys.diffusion_slots), |_| overdue)
    }

    fn complete(&mut self, hash: Hash) -> Process {
        let entry = self.entry(hash);
        let Some(block) = entry.block.clone().filter(|_| !entry.is_complete) else { return stop() };
        (entry.is_complete, entry.asked, entry.offers) = (true, None, Default::default());
        parallel(std::mem::take(&mut entry.waiting).iter().map(|answer| answer.send(block.clone())))
            | self.lane.send(To::Followers, Message::Offer(hash, true))
    }
}
