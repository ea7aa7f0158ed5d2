//! TxSubmission. It runs against the flow of blocks: a node pulls from its followers.
//!
//! A node asks for more offers only once it can acknowledge all that it has, so each such request
//! blocks. It fetches a transaction from one peer, and keeps the others' offers of it open until it
//! has come.

use natcalc_network::ConnectionId;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::Transaction;

/// An id, and the length of its transaction.
pub(super) type Offer = (u32, u32);

/// Over short links most messages are about one transaction, and need no allocation.
pub(super) type Offers = SmallVec<[Offer; 3]>;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Message {
    /// Acknowledges all offers so far, and waits for up to so many more.
    RequestTxIds(u32),
    TxIds(Offers),
    RequestTxs(SmallVec<[u32; 6]>),
    /// Without those that have left the mempool.
    Txs(SmallVec<[Transaction; 2]>),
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

/// Something for each connection, in their order. The connections lie apart, so that a search among
/// them touches little memory.
#[derive(Clone, Default)]
pub(super) struct Table<T> {
    pub(super) connections: Vec<ConnectionId>,
    pub(super) rows: Vec<T>,
}

impl<T: Default> Table<T> {
    /// A binary search waits for one cache line after another, and a count for all at once.
    #[inline]
    fn search(&self, connection: ConnectionId) -> Result<usize, usize> {
        if self.connections.len() > 64 {
            return self.connections.binary_search(&connection);
        }
        let at = self.connections.iter().filter(|&&other| other < connection).count();
        if self.connections.get(at) == Some(&connection) { Ok(at) } else { Err(at) }
    }

    #[inline]
    pub(super) fn find(&self, connection: ConnectionId) -> Option<usize> {
        self.search(connection).ok()
    }

    /// The position of its row, which is added if there is none.
    #[inline]
    pub(super) fn enter(&mut self, connection: ConnectionId) -> usize {
        self.search(connection).unwrap_or_else(|at| {
            self.connections.insert(at, connection);
            self.rows.insert(at, T::default());
            at
        })
    }

    pub(super) fn remove(&mut self, connection: ConnectionId) -> Option<T> {
        let at = self.find(connection)?;
        self.connections.remove(at);
        Some(self.rows.remove(at))
    }
}
