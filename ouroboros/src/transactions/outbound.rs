//! The side of TxSubmission that offers, towards the nodes that this one follows.

use std::ops::Range;

use natcalc_calculus::{Process, parallel, stop};
use natcalc_network::ConnectionId;

use super::Ledger;
use super::home::Home;
use super::queue::Queue;
use super::submission::{Message, Table};

#[derive(Clone, Default)]
struct Taker {
    /// The tickets of the unacknowledged offers. The next offer begins where they end.
    offered: Range<u32>,
    /// How many offers it waits for.
    wanted: u32,
}

#[derive(Clone, Default)]
pub(super) struct Outbound {
    takers: Table<Taker>,
    /// The queue's next ticket when all takers were last looked at.
    tickets: u32,
    /// The taker that has asked since.
    asker: Option<usize>,
}

impl Outbound {
    pub(super) fn close(&mut self, connection: ConnectionId) {
        self.takers.remove(connection);
    }

    /// [`offer`](Self::offer) must follow.
    pub(super) fn request_ids(&mut self, from: ConnectionId, count: u32) {
        let at = self.takers.enter(from);
        let taker = &mut self.takers.rows[at];
        (taker.wanted, taker.offered.start, self.asker) = (count, taker.offered.end, Some(at));
    }

    pub(super) fn request_txs(&self, from: ConnectionId, ids: &[u32], queue: &Queue<impl Ledger>) -> Message {
        let offered =
            self.takers.find(from).map(|at| self.takers.rows[at].offered.clone()).unwrap_or_default();
        let mut held = queue.from(offered.start);
        // They are asked for in the order of their offers.
        let find = |id: &u32| {
            let mut unacknowledged = held.iter().take_while(|entry| entry.ticket < offered.end);
            let (entry, rest) =
                held[unacknowledged.position(|entry| entry.transaction.id == *id)?..].split_first()?;
            held = rest;
            Some(entry.transaction)
        };
        Message::Txs(ids.iter().filter_map(find).collect())
    }

    /// Answers the requests that wait, as far as there is anything new for them.
    pub(super) fn offer(&mut self, home: &mut Home, queue: &Queue<impl Ledger>) -> Process {
        let has_grown = std::mem::replace(&mut self.tickets, queue.tickets) != queue.tickets;
        let asker = self.asker.take().map_or(0..0, |at| at..at + 1);
        let Table { connections, rows } = &mut self.takers;
        parallel(if has_grown { 0..rows.len() } else { asker }.map(|at| {
            let taker = &mut rows[at];
            if taker.wanted == 0 || taker.offered.end == queue.tickets {
                return stop();
            }
            let new = queue.from(taker.offered.end);
            let new = &new[..new.len().min(taker.wanted as usize)];
            let Some(last) = new.last() else { return stop() };
            (taker.offered.end, taker.wanted) = (last.ticket + 1, 0);
            let offers = new.iter().map(|entry| (entry.transaction.id, entry.transaction.bytes));
            home.send(connections[at], Message::TxIds(offers.collect()))
        }))
    }
}
