//! TxSubmission. It runs against the flow of blocks: a node pulls from its followers.
//!
//! A node asks for more offers only once it can acknowledge all that it has, so each such request
//! blocks. It fetches a transaction from one peer, and keeps the others' offers of it open until it
//! has come.

use std::collections::{BTreeMap, VecDeque};

use fixedbitset::FixedBitSet;
use natcalc_calculus::{Process, Shared, parallel, stop};
use natcalc_network::{ConnectionId, Lane};
use serde::{Deserialize, Serialize};

use super::queue::Queue;
use super::{Ledger, Transaction};

/// An id, and the length of its transaction.
type Offer = (u32, u32);

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    /// Acknowledges all offers so far, and waits for up to so many more.
    RequestTxIds(u32),
    TxIds(Vec<Offer>),
    RequestTxs(Vec<u32>),
    /// Without those that have left the mempool.
    Txs(Vec<Shared<Transaction>>),
}

impl Message {
    /// On Cardano's wire an id has 32 bytes, and the multiplexer takes 8.
    pub(super) fn bytes(&self) -> u64 {
        8 + match self {
            Self::RequestTxIds(_) => 6,
            Self::TxIds(offers) => 38 * offers.len() as u64,
            Self::RequestTxs(ids) => 34 * ids.len() as u64,
            Self::Txs(transactions) => transactions.iter().map(|sent| u64::from(sent.bytes)).sum(),
        }
    }
}

/// The side that offers, towards one node that this one follows.
#[derive(Clone, Default)]
struct Taker {
    /// The ticket of the next entry to offer.
    next: u64,
    /// How many offers it waits for.
    wanted: u32,
    /// The unacknowledged ones, each with its ticket.
    offered: Vec<(u32, u64)>,
}

#[derive(Clone, Default)]
pub(super) struct Outbound(BTreeMap<ConnectionId, Taker>);

impl Outbound {
    pub(super) fn close(&mut self, connection: ConnectionId) {
        self.0.remove(&connection);
    }

    pub(super) fn request_ids(&mut self, from: ConnectionId, count: u32) {
        let taker = self.0.entry(from).or_default();
        taker.wanted = count;
        taker.offered.clear();
    }

    pub(super) fn request_txs(&self, from: ConnectionId, ids: &[u32], queue: &Queue<impl Ledger>) -> Message {
        // They are asked for in the order of their offers.
        let mut offered = self.0.get(&from).into_iter().flat_map(|taker| &taker.offered);
        let tickets = ids.iter().filter_map(|id| offered.find(|(known, _)| known == id));
        let held = tickets
            .filter_map(|&(_, ticket)| queue.from(ticket).first().filter(|entry| entry.ticket == ticket));
        Message::Txs(held.map(|entry| entry.transaction.clone()).collect())
    }

    /// Answers the requests that wait, as far as there is anything new for them.
    pub(super) fn offer(&mut self, lane: &Lane<Message>, queue: &Queue<impl Ledger>) -> Process {
        parallel(self.0.iter_mut().filter(|(_, taker)| taker.wanted > 0).map(|(&connection, taker)| {
            let new = queue.from(taker.next);
            let new = &new[..new.len().min(taker.wanted as usize)];
            let Some(last) = new.last() else { return stop() };
            (taker.next, taker.wanted) = (last.ticket + 1, 0);
            taker.offered.extend(new.iter().map(|entry| (entry.transaction.id, entry.ticket)));
            lane.send(
                connection,
                Message::TxIds(
                    new.iter().map(|entry| (entry.transaction.id, entry.transaction.bytes)).collect(),
                ),
            )
        }))
    }
}

/// The side that pulls, towards one follower.
#[derive(Clone, Default)]
struct Source {
    /// Its offers that are neither settled nor asked of it.
    open: Vec<Offer>,
    is_asked_for_ids: bool,
    /// What it has been asked for, oldest first, with the ticks that each request has outlasted.
    requests: VecDeque<(Vec<Offer>, u32)>,
}

#[derive(Clone, Default)]
pub(super) struct Inbound {
    sources: BTreeMap<ConnectionId, Source>,
    /// The transactions that have been asked of someone, and their bytes.
    claimed: FixedBitSet,
    pub(super) claimed_bytes: u64,
}

/// A request that outlasts this many ticks has stalled, and its transactions are asked of others.
const PATIENCE: u32 = 3;

impl Inbound {
    pub(super) fn open(&mut self, connection: ConnectionId) {
        self.sources.entry(connection).or_default();
    }

    pub(super) fn close(&mut self, connection: ConnectionId) {
        let requests = self.sources.remove(&connection).into_iter().flat_map(|source| source.requests);
        requests.for_each(|(offers, _)| self.release(&offers));
    }

    fn release(&mut self, offers: &[Offer]) {
        for &(id, bytes) in offers {
            self.claimed.remove(id as usize);
            self.claimed_bytes -= u64::from(bytes);
        }
    }

    pub(super) fn offered(&mut self, from: ConnectionId, mut offers: Vec<Offer>, window: u32) {
        if let Some(source) = self.sources.get_mut(&from).filter(|source| source.is_asked_for_ids) {
            offers.truncate(window as usize);
            (source.open, source.is_asked_for_ids) = (offers, false);
        }
    }

    /// Notes that the oldest request to `from` is answered. Says whether there was one.
    pub(super) fn answered(&mut self, from: ConnectionId) -> bool {
        let request = self.sources.get_mut(&from).and_then(|source| source.requests.pop_front());
        request.inspect(|(offers, _)| self.release(offers)).is_some()
    }

    pub(super) fn tick(&mut self) {
        let mut stalled = Vec::new();
        for (offers, ticks) in self.sources.values_mut().flat_map(|source| &mut source.requests) {
            *ticks = ticks.saturating_add(1);
            if *ticks >= PATIENCE {
                stalled.append(offers);
            }
        }
        self.release(&stalled);
    }

    /// Asks for the open offers that fit in `room` bytes, and for more offers where none is left.
    pub(super) fn pull(
        &mut self,
        lane: &Lane<Message>,
        queue: &Queue<impl Ledger>,
        room: u64,
        window: u32,
    ) -> Process {
        let Self { sources, claimed, claimed_bytes } = self;
        parallel(sources.iter_mut().filter(|(_, source)| !source.is_asked_for_ids).map(
            |(&connection, source)| {
                let mut asked: Vec<Offer> = Vec::new();
                source.open.retain(|&(id, bytes)| {
                    let is_wanted = !queue.knows(id);
                    let can_ask = is_wanted
                        && !claimed.contains(id as usize)
                        && *claimed_bytes + u64::from(bytes) <= room;
                    if can_ask {
                        claimed.grow_and_insert(id as usize);
                        *claimed_bytes += u64::from(bytes);
                        asked.push((id, bytes));
                    }
                    is_wanted && !can_ask
                });
                let mut process = stop();
                if !asked.is_empty() {
                    process =
                        lane.send(connection, Message::RequestTxs(asked.iter().map(|&(id, _)| id).collect()));
                    source.requests.push_back((asked, 0));
                }
                source.is_asked_for_ids = source.open.is_empty();
                if source.is_asked_for_ids {
                    process | lane.send(connection, Message::RequestTxIds(window))
                } else {
                    process
                }
            },
        ))
    }
}
