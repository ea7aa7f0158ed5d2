//! The contents of a mempool: a queue that is valid, in order, on top of the node's tip.

use std::collections::BTreeMap;

use super::{Batch, Endorsed, IdSet, Ledger, Transaction};
use crate::consensus::{Attachment, Chain, Hash};

#[derive(Clone)]
pub(super) struct Entry {
    /// Rises along the queue, so that a peer's place in it outlasts removals.
    pub(super) ticket: u32,
    pub(super) transaction: Transaction,
}

#[derive(Clone)]
pub(super) struct Queue<L> {
    pub(super) tip: Chain,
    pub(super) at_tip: L,
    /// The ledger after all entries.
    pub(super) ahead: L,
    entries: Vec<Entry>,
    pub(super) bytes: u64,
    pub(super) tickets: u32,
    /// The transactions that the node has had, whatever became of them.
    known: IdSet,
    /// Rises whenever that grows.
    pub(super) learnt: u64,
    /// The batches that blocks endorse.
    pub(super) batches: BTreeMap<Hash, Attachment>,
}

type Transactions<'a> = Vec<&'a Transaction>;

/// What the blocks of `chain` above `height` bring into the ledger, in order.
fn brought<'a>(batches: &'a BTreeMap<Hash, Attachment>, chain: &'a Chain, height: u64) -> Transactions<'a> {
    let bodies = Vec::from_iter(chain.above(height).filter_map(Chain::contents)).into_iter().rev();
    let each = bodies.flat_map(|body| {
        let endorsed = body.get::<Endorsed>().and_then(|endorsed| batches.get(&endorsed.0));
        endorsed.into_iter().flat_map(Batch::of).chain(body.get::<Batch>().into_iter().flat_map(|own| &own.0))
    });
    each.collect()
}

/// Applies `transaction` if `ledger` accepts it, and says so.
fn try_apply(ledger: &mut impl Ledger, transaction: &Transaction) -> bool {
    let is_valid = ledger.accepts(transaction);
    if is_valid {
        ledger.apply(transaction);
    }
    is_valid
}

impl<L: Ledger> Queue<L> {
    /// `at_tip` is the ledger before the blocks that `chain` has.
    pub(super) fn new(chain: &Chain, at_tip: L, batches: BTreeMap<Hash, Attachment>) -> Self {
        let (ahead, entries, known) = Default::default();
        let mut queue = Self {
            tip: chain.prefix(0).clone(),
            at_tip,
            ahead,
            entries,
            bytes: 0,
            tickets: 0,
            known,
            learnt: 0,
            batches,
        };
        queue.follow(chain.clone());
        queue
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    /// The entries from `ticket` on.
    pub(super) fn from(&self, ticket: u32) -> &[Entry] {
        // Tickets rise, so there are at most so many. Unless some have left, there are just so many.
        let most = self.tickets.saturating_sub(ticket) as usize;
        let tail = &self.entries[self.entries.len().saturating_sub(most)..];
        match tail.first() {
            Some(first) if first.ticket < ticket => {
                &tail[tail.partition_point(|entry| entry.ticket < ticket)..]
            }
            _ => tail,
        }
    }

    pub(super) fn learn(&mut self, id: u32) {
        self.known.insert(id);
        self.learnt += 1;
    }

    #[inline]
    pub(super) fn knows(&self, id: u32) -> bool {
        self.known.contains(id)
    }

    /// Adds `transaction` at the end, if it is valid there.
    pub(super) fn push(&mut self, transaction: Transaction) {
        if try_apply(&mut self.ahead, &transaction) {
            self.bytes += u64::from(transaction.bytes);
            self.entries.push(Entry { ticket: self.tickets, transaction });
            self.tickets += 1;
        }
    }

    /// The ledger after `chain`, all of whose blocks are valid.
    fn ledger_at(&self, chain: &Chain) -> L {
        let (mut ledger, fork) = (self.at_tip.clone(), self.tip.intersection(chain).height());
        brought(&self.batches, &self.tip, fork).into_iter().rev().for_each(|undone| ledger.revert(undone));
        brought(&self.batches, chain, fork).into_iter().for_each(|new| ledger.apply(new));
        ledger
    }

    /// Moves to another tip: drops what is included or conflicts, and takes back what is rolled back,
    /// even beyond the mempool's capacity.
    pub(super) fn follow(&mut self, chain: Chain) {
        let fork = self.tip.intersection(&chain).height();
        let undone = Vec::from_iter(brought(&self.batches, &self.tip, fork).into_iter().copied());
        brought(&self.batches, &chain, fork).into_iter().for_each(|new| self.known.insert(new.id));
        self.learnt += 1;
        self.at_tip = self.ledger_at(&chain);
        (self.ahead, self.tip) = (self.at_tip.clone(), chain);
        self.entries.retain(|entry| try_apply(&mut self.ahead, &entry.transaction));
        self.bytes = self.entries.iter().map(|entry| u64::from(entry.transaction.bytes)).sum();
        undone.into_iter().for_each(|transaction| self.push(transaction));
    }

    /// The oldest entries, up to `bytes`, that are valid after `parent` and then `first`.
    pub(super) fn select(&self, parent: &Chain, first: &[Transaction], mut bytes: u64) -> Batch {
        let mut ledger = self.ledger_at(parent);
        first.iter().for_each(|transaction| _ = try_apply(&mut ledger, transaction));
        let valid =
            self.entries.iter().map(|entry| &entry.transaction).filter(|entry| try_apply(&mut ledger, entry));
        let fitting = valid.map_while(|transaction| {
            bytes = bytes.checked_sub(transaction.bytes.into())?;
            Some(*transaction)
        });
        Batch(fitting.collect())
    }

    /// Whether `transactions` are valid, in order, after `parent`.
    pub(super) fn extend_validly<'a>(
        &self,
        parent: &Chain,
        transactions: impl IntoIterator<Item = &'a Transaction>,
    ) -> bool {
        let mut ledger = self.ledger_at(parent);
        transactions.into_iter().all(|transaction| try_apply(&mut ledger, transaction))
    }

    /// Whether the last block of `chain` brings only valid transactions.
    pub(super) fn accepts_block(&self, chain: &Chain) -> bool {
        let Some(body) = chain.contents() else { return false };
        body.get::<Endorsed>().is_none_or(|endorsed| self.batches.contains_key(&endorsed.0))
            && body.get::<Batch>().is_none_or(|own| own.bytes() <= body.bytes())
            && self.extend_validly(chain.parent(), brought(&self.batches, chain, chain.parent().height()))
    }
}
