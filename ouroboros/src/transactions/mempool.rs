//! What other parts can ask of a node's mempool.

use std::time::Duration;

use natcalc_calculus::{Chan, Process, Value, new};
use natcalc_network::{ConnectionId, Io, Node, Peer, PeerChange};
use serde::{Deserialize, Serialize};

use super::submission::Message;
use super::{Batch, Transaction};
use crate::consensus::{Attachment, Chain};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum ToMempool {
    From(Peer, Message),
    Peers(PeerChange),
    Tip(Chain),
    /// The node's clients have transactions due by this time.
    Due(Duration),
    /// These have had their time on a core.
    Checked(Vec<Transaction>),
    Tick,
    /// The last slot has begun.
    End,
    Block(Chain, Chan<bool>),
    Select(Chain, Option<Attachment>, u64, Chan<Batch>),
    Missing(Attachment, Chan<Vec<u32>>),
    Receive(Vec<Transaction>, Chan<()>),
    Judge(Chain, Attachment, Chan<bool>),
    Learn(Attachment),
    /// From a host. The answer confirms it, or lists what was asked for.
    Host(Visit, Chan<Vec<u32>>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Visit {
    /// A follower has started TxSubmission.
    Opened(ConnectionId),
    Said(ConnectionId, Message),
    Closed(ConnectionId),
    /// Asks for the ids of the transactions that it holds.
    Held,
}

/// The mempool of a node, for its other parts. Each `batch` is an attachment of a [`Batch`].
#[derive(Clone, Debug)]
pub struct Mempool(pub(super) Chan<ToMempool>);

impl Mempool {
    /// That of the node, if it has [`Transactions`](super::Transactions) and they have a load.
    pub fn of<N: Node>(io: &Io<N>) -> Option<Self> {
        io.inbox_for().map(Self)
    }

    fn ask<A: Value>(
        &self,
        question: impl FnOnce(Chan<A>) -> ToMempool + Clone + Send + 'static,
        then: impl FnOnce(A) -> Process + Clone + Send + 'static,
    ) -> Process {
        let inbox = self.0.clone();
        new(move |answer: Chan<A>| answer.receive(then) | inbox.send(question(answer)))
    }

    /// Continues with the oldest transactions, up to `bytes`, that are valid after `parent` and then
    /// `batch`. They stay in the mempool until a selected chain has them.
    pub fn select(
        &self,
        parent: Chain,
        batch: Option<Attachment>,
        bytes: u64,
        then: impl FnOnce(Batch) -> Process + Clone + Send + 'static,
    ) -> Process {
        self.ask(move |answer| ToMempool::Select(parent, batch, bytes, answer), then)
    }

    /// Continues with the positions in `batch` of the transactions that the node has never had.
    pub fn missing(
        &self,
        batch: Attachment,
        then: impl FnOnce(Vec<u32>) -> Process + Clone + Send + 'static,
    ) -> Process {
        self.ask(move |answer| ToMempool::Missing(batch, answer), then)
    }

    /// Takes transactions that have come another way, as far as there is room. It continues once
    /// those that are new have been checked.
    pub fn receive(
        &self,
        transactions: Vec<Transaction>,
        then: impl FnOnce() -> Process + Clone + Send + 'static,
    ) -> Process {
        self.ask(move |done| ToMempool::Receive(transactions, done), move |()| then())
    }

    /// Continues with whether `batch` is valid after `parent`, once it has been applied on a core.
    pub fn judge(
        &self,
        parent: Chain,
        batch: Attachment,
        then: impl FnOnce(bool) -> Process + Clone + Send + 'static,
    ) -> Process {
        self.ask(move |answer| ToMempool::Judge(parent, batch, answer), then)
    }

    /// Keeps `batch`, on the disk too, for a block that [endorses](super::Endorsed) it.
    pub fn learn(&self, batch: Attachment) -> Process {
        self.0.send(ToMempool::Learn(batch))
    }
}
