//! The process that keeps a node's mempool.

use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Chan, Clock, Process, stop, with};
use natcalc_network::{ConnectionId, Io, Node, NodeId, PeerChange, Side};
use serde::{Serialize, Serializer};

use super::home::{Home, Posted};
use super::inbound::Inbound;
use super::mempool::{ToMempool, Visit};
use super::monitor::Report;
use super::outbound::Outbound;
use super::queue::Queue;
use super::submission::Message;
use super::{Batch, IdSet, Inputs, Ledger, Mempool, Settings, Transaction};
use crate::consensus::{Attachment, Chain};
use crate::node::Ports;

/// How often requests are looked at, while there are any.
const TICK: Duration = Duration::from_secs(1);

#[derive(Clone)]
struct Server<L> {
    settings: Arc<Settings>,
    me: NodeId,
    home: Home,
    inbox: Chan<ToMempool>,
    clock: Clock,
    queue: Queue<L>,
    inbound: Inbound,
    outbound: Outbound,
    is_ticking: bool,
    /// The transactions on a core, and their bytes.
    checking: (IdSet, u64),
    /// The next of its clients' transactions to fall due, and the oldest that waits for room. After a
    /// crash the clients submit again all that is not in the ledger.
    next_due: u32,
    next_waiting: u32,
}

/// What a debugger shows.
impl<L: Ledger> Serialize for Server<L> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct View {
            bytes: u64,
            transactions: Vec<u32>,
        }

        let transactions = self.queue.from(0).iter().map(|entry| entry.transaction.id).collect();
        View { bytes: self.queue.bytes, transactions }.serialize(serializer)
    }
}

pub(super) fn mempool<L: Ledger, N: Node>(settings: Arc<Settings>, io: &Io<N>, ports: &mut Ports) -> Process {
    let Some(Mempool(inbox)) = Mempool::of(io) else { return stop() };
    let praos = ports.praos().clone();
    let left = praos.genesis().parameters().slot_start(praos.end_slot()).saturating_sub(io.booted_at());
    let home = Home::Network { praos, lane: io.lane(), cores: io.cores().clone() };
    let server = Server::new(settings, io.me(), (home, &inbox, io.clock()), L::default(), ports);
    let timers = server.wake(io.booted_at())
        | io.clock().after(left, with!(inbox, move |_| inbox.send(ToMempool::End)));
    (timers | inbox.serve_visible(server, Server::handle)).label("mempool")
}

/// That of a real node, which has no load of its own. `ledger` is as it was before the node's blocks.
pub(crate) fn hosted(
    capacity: u64,
    (outbox, inbox, clock): (Chan<Posted>, &Chan<ToMempool>, &Clock),
    ledger: Inputs,
    ports: &mut Ports,
) -> Process {
    let surroundings = (Home::Host { outbox, sent: 0 }, inbox, clock);
    let server = Server::new(Arc::new(Settings::unloaded(capacity)), 0, surroundings, ledger, ports);
    inbox.serve_visible(server, Server::handle).label("mempool")
}

fn plug(inbox: &Chan<ToMempool>, ports: &mut Ports) {
    let mempool = Mempool(inbox.clone());
    ports.follow_chain(with!(inbox, move |chain| inbox.send(ToMempool::Tip(chain))));
    ports.follow_peers(with!(inbox, move |change| inbox.send(ToMempool::Peers(change))));
    ports.add_check(with!(inbox, move |chain, verdict| inbox.send(ToMempool::Block(chain, verdict))));
    ports.add_to_blocks(move |mut forging, next| {
        forging.is_padded = false;
        // An earlier part has decided what the body holds.
        if forging.body.get::<Batch>().is_some() {
            return next.send(forging);
        }
        mempool.select(forging.parent.clone(), None, forging.room(), move |batch| {
            let bytes = batch.bytes();
            forging.body.insert(Attachment::new(batch, bytes));
            next.send(forging)
        })
    });
}

impl<L: Ledger> Server<L> {
    fn new(
        settings: Arc<Settings>,
        me: NodeId,
        (home, inbox, clock): (Home, &Chan<ToMempool>, &Clock),
        ledger: L,
        ports: &mut Ports,
    ) -> Self {
        plug(inbox, ports);
        let batches = ports.stored::<Batch>().map(|batch| (batch.hash(), batch.clone())).collect();
        let first = settings.load.next_of(me, 0);
        Self {
            queue: Queue::new(ports.chain(), ledger, batches),
            inbox: inbox.clone(),
            clock: clock.clone(),
            inbound: Inbound::default(),
            outbound: Outbound::default(),
            is_ticking: false,
            checking: Default::default(),
            next_due: first,
            next_waiting: first,
            settings,
            me,
            home,
        }
    }

    fn handle(&mut self, message: ToMempool) -> Process {
        let direct = match message {
            ToMempool::From(peer, message) => self.hear(peer.connection, message),
            ToMempool::Peers(PeerChange::Up(new)) if new.peer.side == Side::Follower => {
                self.visit(Visit::Opened(new.peer.connection))
            }
            ToMempool::Peers(PeerChange::Up(_)) => stop(),
            ToMempool::Peers(PeerChange::Down(peer)) => self.visit(Visit::Closed(peer.connection)),
            ToMempool::Host(Visit::Held, answer) => {
                answer.send(self.queue.from(0).iter().map(|entry| entry.transaction.id).collect())
            }
            ToMempool::Host(visit, answer) => self.visit(visit) | answer.send(Vec::new()),
            ToMempool::Tip(chain) => {
                self.queue.follow(chain);
                self.home
                    .report(Report::Size { transactions: self.queue.len() as u64, bytes: self.queue.bytes })
            }
            ToMempool::Due(now) => self.submit(now),
            ToMempool::Checked(transactions) => self.checked(transactions),
            ToMempool::Tick => {
                self.is_ticking = false;
                self.inbound.tick();
                stop()
            }
            ToMempool::End => self.account(),
            ToMempool::Block(chain, verdict) => self.check_block(&chain, verdict),
            ToMempool::Select(parent, first, bytes, answer) => {
                answer.send(self.queue.select(&parent, first.as_ref().map_or(&[], Batch::of), bytes))
            }
            ToMempool::Missing(batch, answer) => {
                let unknown =
                    (0..).zip(Batch::of(&batch)).filter(|(_, transaction)| !self.queue.knows(transaction.id));
                answer.send(unknown.map(|(position, _)| position).collect())
            }
            ToMempool::Receive(transactions, done) => self.receive(transactions, done.send(())),
            ToMempool::Judge(parent, batch, answer) => {
                let valid = self.queue.extend_validly(&parent, Batch::of(&batch));
                let bytes = batch.get::<Batch>().map_or(0, Batch::bytes);
                self.home.spend(self.settings.reapplying(bytes), move || answer.send(valid))
            }
            ToMempool::Learn(batch) => {
                self.queue.batches.insert(batch.hash(), batch.clone());
                self.home.store(batch)
            }
        };
        direct | self.admit_waiting() | self.diffuse()
    }

    fn visit(&mut self, visit: Visit) -> Process {
        match visit {
            Visit::Opened(connection) => self.inbound.open(connection),
            Visit::Said(from, message) => return self.hear(from, message),
            Visit::Closed(connection) => {
                self.inbound.close(connection);
                self.outbound.close(connection);
            }
            Visit::Held => {}
        }
        stop()
    }

    fn checked(&mut self, transactions: Vec<Transaction>) -> Process {
        for transaction in transactions {
            self.checking.0.remove(transaction.id);
            self.checking.1 -= u64::from(transaction.bytes);
            self.queue.push(transaction);
        }
        stop()
    }

    fn hear(&mut self, from: ConnectionId, message: Message) -> Process {
        let window = self.settings.window;
        match message {
            Message::RequestTxIds(count) => self.outbound.request_ids(from, count.min(window)),
            Message::TxIds(mut offers) => {
                offers.truncate(window as usize);
                if self.inbound.offered(from, offers, &self.queue) {
                    return self.home.send(from, Message::RequestTxIds(window));
                }
            }
            Message::RequestTxs(ids) => {
                return self.home.send(from, self.outbound.request_txs(from, &ids, &self.queue));
            }
            Message::Txs(transactions) if self.inbound.answered(from) => {
                return self.receive(transactions.into_vec(), stop());
            }
            Message::Txs(_) => {}
        }
        stop()
    }

    /// What is left for the transactions that have been asked for, and for more.
    fn room(&self) -> u64 {
        self.settings.capacity.saturating_sub(self.queue.bytes + self.checking.1)
    }

    /// Checks those of `transactions` that are new, adds those that fit, and goes on with `then`.
    fn receive(&mut self, mut transactions: Vec<Transaction>, then: Process) -> Process {
        transactions.retain(|transaction| !self.queue.knows(transaction.id));
        if transactions.is_empty() {
            return then;
        }
        let cost = self.settings.check.saturating_mul(transactions.len() as u32);
        transactions.retain(|transaction| {
            let fits =
                u64::from(transaction.bytes) <= self.room() && !self.checking.0.contains(transaction.id);
            if fits {
                self.checking.0.insert(transaction.id);
                self.queue.learn(transaction.id);
                self.checking.1 += u64::from(transaction.bytes);
            }
            fits
        });
        if let Home::Host { .. } = self.home {
            // The host keeps the bytes only of what is in the queue by the time that it asks.
            return self.checked(transactions) | then;
        }
        self.home.spend(cost, with!(self.inbox, move || inbox.send(ToMempool::Checked(transactions)) | then))
    }

    fn diffuse(&mut self) -> Process {
        let room = self.room();
        let pulled = self.inbound.pull(&mut self.home, &self.queue, room, self.settings.window);
        let mut process = pulled | self.outbound.offer(&mut self.home, &self.queue);
        if self.inbound.claimed_bytes > 0 && !std::mem::replace(&mut self.is_ticking, true) {
            process |= self.clock.after(TICK, with!(self.inbox, move |_| inbox.send(ToMempool::Tick)));
        }
        process
    }

    fn check_block(&self, chain: &Chain, verdict: Chan<bool>) -> Process {
        let (valid, own) =
            (self.queue.accepts_block(chain), chain.contents().and_then(|body| body.get::<Batch>()));
        let new =
            own.into_iter().flat_map(|batch| &batch.0).filter(|included| !self.queue.knows(included.id));
        let cost =
            self.settings.check * new.count() as u32 + self.settings.reapplying(own.map_or(0, Batch::bytes));
        self.home.spend(cost, move || verdict.send(valid))
    }

    fn wake(&self, now: Duration) -> Process {
        if self.next_due >= self.settings.load.count {
            return stop();
        }
        let delay = self.settings.load.due(self.next_due).saturating_sub(now);
        self.clock.after(delay, with!(self.inbox, move |now| inbox.send(ToMempool::Due(now))))
    }

    fn submit(&mut self, now: Duration) -> Process {
        let (load, mut submitted) = (&self.settings.load, Vec::new());
        while self.next_due < load.count && load.due(self.next_due) <= now {
            submitted.extend(
                (!self.queue.knows(self.next_due))
                    .then(|| (load.transaction(self.next_due), load.due(self.next_due))),
            );
            self.next_due = load.next_of(self.me, self.next_due + 1);
        }
        self.home.report(Report::Submitted(submitted)) | self.wake(now)
    }

    fn admit_waiting(&mut self) -> Process {
        if self.next_waiting >= self.next_due {
            return stop();
        }
        let (load, mut admitted) = (&self.settings.load, Vec::new());
        let room = self.room().saturating_sub(self.inbound.claimed_bytes);
        while self.next_waiting < self.next_due && (admitted.len() as u64 + 1) * u64::from(load.bytes) <= room
        {
            admitted
                .extend((!self.queue.knows(self.next_waiting)).then(|| load.transaction(self.next_waiting)));
            self.next_waiting = load.next_of(self.me, self.next_waiting + 1);
        }
        self.receive(admitted, stop())
    }

    /// Says which of its clients' transactions the node still holds, or holds a rival of.
    fn account(&self) -> Process {
        let (load, queue) = (&self.settings.load, &self.queue);
        let own = std::iter::successors(Some(load.next_of(self.me, 0)), |&id| {
            Some(load.next_of(self.me, id.checked_add(1)?))
        });
        let held = own.take_while(|&id| id < self.next_due).filter(|&id| {
            let transaction = load.transaction(id);
            let is_queued = !queue.ahead.accepts(&transaction)
                && (queue.at_tip.accepts(&transaction) || !L::SPENDS_INPUTS);
            is_queued || id >= self.next_waiting || self.checking.0.contains(id)
        });
        self.home.report(Report::Holding {
            tip: queue.tip.point(),
            due_before: self.next_due,
            held: held.collect(),
        })
    }
}
