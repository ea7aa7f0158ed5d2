//! Transactions, how blocks hold them, and what makes them valid.

use serde::{Deserialize, Serialize};

use super::IdSet;
use crate::consensus::{Attach, Attachment, Hash};

/// A transaction. It is no larger than a pointer and a count, so each holder has a copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "(u32, u32, u32)", into = "(u32, u32, u32)")]
#[non_exhaustive]
pub struct Transaction {
    /// Stands for its hash. The transactions of a run are numbered from 0, in the order of submission.
    pub id: u32,
    /// What it spends.
    pub input: u32,
    /// Its length.
    pub bytes: u32,
}

/// From its id, its input and its length. There are so many that they are written that way too.
impl From<(u32, u32, u32)> for Transaction {
    fn from((id, input, bytes): (u32, u32, u32)) -> Self {
        Self { id, input, bytes }
    }
}

impl From<Transaction> for (u32, u32, u32) {
    fn from(Transaction { id, input, bytes }: Transaction) -> Self {
        (id, input, bytes)
    }
}

/// Transactions in order: those of a body, or of a block of another kind.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Batch(pub Vec<Transaction>);

impl Attach for Batch {
    const KEY: &'static str = "transactions";
}

impl Batch {
    /// The length of its transactions together.
    pub fn bytes(&self) -> u64 {
        self.0.iter().map(|transaction| u64::from(transaction.bytes)).sum()
    }

    /// The transactions of `attachment`, or none if it is no batch.
    pub fn of(attachment: &Attachment) -> &[Transaction] {
        attachment.get::<Self>().map_or(&[], |batch| &batch.0)
    }
}

/// In a body: the block brings the [`Batch`] with this hash into the ledger, ahead of its own. The
/// part that adds it must [give](super::Mempool::learn) the batch to the mempool of each node that
/// forges or accepts the block, and [publish](crate::PraosNode::publish) it once.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Endorsed(pub Hash);

impl Attach for Endorsed {
    const KEY: &'static str = "endorsed";
}

/// The state that transactions are valid in. The default is that of the genesis.
///
/// # Examples
///
/// ```
/// # use std::collections::BTreeSet;
/// # use natcalc_ouroboros::{Ledger, Ouroboros, Praos, Transaction, Transactions};
/// /// No two transactions conflict.
/// #[derive(Clone, Default)]
/// struct Log(BTreeSet<u32>);
///
/// impl Ledger for Log {
///     fn accepts(&self, transaction: &Transaction) -> bool {
///         !self.0.contains(&transaction.id)
///     }
///
///     fn apply(&mut self, transaction: &Transaction) {
///         self.0.insert(transaction.id);
///     }
///
///     fn revert(&mut self, transaction: &Transaction) {
///         self.0.remove(&transaction.id);
///     }
/// }
///
/// let network = Ouroboros::<Praos, Transactions<Log>>::network();
/// ```
pub trait Ledger: Clone + Default + Send + Sync + 'static {
    /// Whether it refuses a transaction exactly if its input is spent. The monitors then hold the
    /// nodes to that too.
    const SPENDS_INPUTS: bool = false;

    /// Whether `transaction` can be applied now. It must refuse one that has been.
    fn accepts(&self, transaction: &Transaction) -> bool;

    /// Applies one that it accepts.
    fn apply(&mut self, transaction: &Transaction);

    /// Undoes the last that was applied.
    fn revert(&mut self, transaction: &Transaction);
}

/// The ledger in which equal inputs conflict.
#[derive(Clone, Debug, Default)]
pub struct Inputs(IdSet);

impl Ledger for Inputs {
    const SPENDS_INPUTS: bool = true;

    fn accepts(&self, transaction: &Transaction) -> bool {
        !self.0.contains(transaction.input)
    }

    fn apply(&mut self, transaction: &Transaction) {
        self.0.insert(transaction.input);
    }

    fn revert(&mut self, transaction: &Transaction) {
        self.0.remove(transaction.input);
    }
}
