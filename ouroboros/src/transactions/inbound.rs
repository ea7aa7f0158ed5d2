//! The side of TxSubmission that pulls, from the node's followers.
//!
//! Most messages change nothing for most followers. An open offer is of a transaction that another
//! has been asked for, or that does not fit. So a follower is looked at only when it has made offers,
//! when the last of those has become known, or when a claim has lapsed or there is room again.

use std::collections::VecDeque;

use natcalc_calculus::{Process, parallel, stop};
use natcalc_network::ConnectionId;

use super::home::Home;
use super::queue::Queue;
use super::submission::{Message, Offer, Offers, Table};
use super::{IdSet, Ledger};

#[derive(Clone, Default)]
struct Source {
    /// The last of its open offers.
    awaited: u32,
    is_asked_for_ids: bool,
    /// Apart, since a look at all sources needs only the above.
    dealings: Box<Dealings>,
}

#[derive(Clone, Default)]
struct Dealings {
    /// Its offers that were neither settled nor asked of it at the last look.
    open: Offers,
    /// What it has been asked for, oldest first, with the ticks that each request has outlasted.
    requests: VecDeque<(Offers, u32)>,
}

#[derive(Clone, Default)]
pub(super) struct Inbound {
    sources: Table<Source>,
    /// The transactions that have been asked of someone, and their bytes.
    claimed: IdSet,
    pub(super) claimed_bytes: u64,
    /// Since the last look: the source that is new or has made offers, and the claims that have ended.
    offerer: Option<usize>,
    released: Vec<Offer>,
    /// The queue's count of changes to what it knows, at the last look.
    learnt: u64,
    /// The shortest open offer that has not fitted.
    cramped: Option<u32>,
}

/// A request that outlasts this many ticks has stalled, and its transactions are asked of others.
const PATIENCE: u32 = 3;

/// [`pull`](Inbound::pull) must follow each change.
impl Inbound {
    pub(super) fn open(&mut self, connection: ConnectionId) {
        self.offerer = Some(self.sources.enter(connection));
    }

    pub(super) fn close(&mut self, connection: ConnectionId) {
        let requests =
            self.sources.remove(connection).into_iter().flat_map(|source| source.dealings.requests);
        requests.for_each(|(offers, _)| self.release(&offers));
    }

    fn release(&mut self, offers: &[Offer]) {
        for &(id, bytes) in offers {
            self.claimed.remove(id);
            self.claimed_bytes -= u64::from(bytes);
        }
        self.released.extend(offers);
    }

    /// Says whether all `offers` are known, so that `from` is to be asked for more at once.
    pub(super) fn offered(
        &mut self,
        from: ConnectionId,
        mut offers: Offers,
        queue: &Queue<impl Ledger>,
    ) -> bool {
        let Some(at) = self.sources.find(from).filter(|&at| self.sources.rows[at].is_asked_for_ids) else {
            return false;
        };
        offers.retain(|&mut (id, _)| !queue.knows(id));
        if offers.is_empty() {
            return true;
        }
        let source = &mut self.sources.rows[at];
        (source.dealings.open, source.is_asked_for_ids, self.offerer) = (offers, false, Some(at));
        false
    }

    /// Notes that the oldest request to `from` is answered. Says whether there was one.
    pub(super) fn answered(&mut self, from: ConnectionId) -> bool {
        let request =
            self.sources.find(from).and_then(|at| self.sources.rows[at].dealings.requests.pop_front());
        request.inspect(|(offers, _)| self.release(offers)).is_some()
    }

    pub(super) fn tick(&mut self) {
        let mut stalled = Vec::new();
        for (offers, ticks) in self.sources.rows.iter_mut().flat_map(|source| &mut source.dealings.requests) {
            *ticks = ticks.saturating_add(1);
            if *ticks >= PATIENCE {
                stalled.extend(offers.drain(..));
            }
        }
        self.release(&stalled);
    }

    /// Asks for the open offers that fit in `room` bytes, and for more offers where none is left.
    pub(super) fn pull(
        &mut self,
        home: &mut Home,
        queue: &Queue<impl Ledger>,
        room: u64,
        window: u32,
    ) -> Process {
        let has_lapsed = self.released.drain(..).any(|(id, _)| !queue.knows(id));
        let has_room = self.cramped.is_some_and(|bytes| self.claimed_bytes + u64::from(bytes) <= room);
        let (for_all, offerer) = (has_lapsed || has_room, self.offerer.take());
        self.cramped.take_if(|_| for_all);
        let has_learnt = std::mem::replace(&mut self.learnt, queue.learnt) != queue.learnt;
        let concerned = if for_all || has_learnt {
            0..self.sources.rows.len()
        } else {
            offerer.map_or(0..0, |at| at..at + 1)
        };
        parallel(concerned.map(|at| {
            let source = &self.sources.rows[at];
            if !source.is_asked_for_ids && (for_all || offerer == Some(at) || queue.knows(source.awaited)) {
                self.look_at(at, home, queue, room, window)
            } else {
                stop()
            }
        }))
    }

    fn look_at(
        &mut self,
        at: usize,
        home: &mut Home,
        queue: &Queue<impl Ledger>,
        room: u64,
        window: u32,
    ) -> Process {
        let Self { sources, claimed, claimed_bytes, cramped, .. } = self;
        let (connection, source, mut asked) = (sources.connections[at], &mut sources.rows[at], Offers::new());
        source.dealings.open.retain(|&mut (id, bytes)| {
            if queue.knows(id) || claimed.contains(id) {
                return !queue.knows(id);
            }
            let fits = *claimed_bytes + u64::from(bytes) <= room;
            if fits {
                claimed.insert(id);
                *claimed_bytes += u64::from(bytes);
                asked.push((id, bytes));
            } else {
                *cramped = Some(cramped.map_or(bytes, |shortest| shortest.min(bytes)));
            }
            !fits
        });
        let mut process = stop();
        if !asked.is_empty() {
            process = home.send(connection, Message::RequestTxs(asked.iter().map(|&(id, _)| id).collect()));
            source.dealings.requests.push_back((asked, 0));
        }
        match source.dealings.open.last() {
            Some(&(last, _)) => source.awaited = last,
            None => {
                (source.is_asked_for_ids, source.dealings.open) = (true, Offers::new());
                process |= home.send(connection, Message::RequestTxIds(window));
            }
        }
        process
    }
}
