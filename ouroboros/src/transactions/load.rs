//! The load: which transaction is submitted when, and to which node.

use std::time::Duration;

use natcalc_network::{NodeId, Topology};
use serde::{Deserialize, Serialize};

use super::Transaction;
use crate::consensus::Hash;

/// Transactions are due at even gaps. Each goes to a node by the golden ratio, which meets the
/// nodes' weights more closely than chance would.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Load {
    pub(super) start: Duration,
    pub(super) gap_ns: f64,
    pub(super) count: u32,
    pub(super) bytes: u32,
    pub(super) conflicts: f64,
    /// For each node, the share of the load that goes to it and to those before it.
    pub(super) shares: Vec<f64>,
}

/// `None` if all weights are zero.
pub(super) fn shares(topology: &Topology) -> Option<Vec<f64>> {
    let nodes = &topology.nodes;
    let (any_weight, any_relay) =
        (nodes.iter().any(|node| node.load_weight.is_some()), nodes.iter().any(|node| node.stake == 0));
    let mut total = 0.0;
    let sums = Vec::from_iter(nodes.iter().map(|node| {
        total += if any_weight {
            node.load_weight.unwrap_or(0.0)
        } else {
            f64::from(node.stake == 0 || !any_relay)
        };
        total
    }));
    (total > 0.0).then(|| sums.into_iter().map(|sum| sum / total).collect())
}

fn fraction(word: u64) -> f64 {
    (word >> 11) as f64 / (1u64 << 53) as f64
}

impl Load {
    pub(super) fn due(&self, id: u32) -> Duration {
        self.start + Duration::from_nanos((self.gap_ns * f64::from(id)) as u64)
    }

    /// The first transaction of `node` from `id` on, or the count of all if there is none.
    pub(super) fn next_of(&self, node: NodeId, id: u32) -> u32 {
        let own = node.checked_sub(1).map_or(0.0, |before| self.shares[before])..self.shares[node];
        let is_own = |&id: &u32| own.contains(&fraction(u64::from(id).wrapping_mul(0x9e37_79b9_7f4a_7c15)));
        if own.is_empty() { self.count } else { (id..self.count).find(is_own).unwrap_or(self.count) }
    }

    /// One that conflicts spends the input of the one before it.
    pub(super) fn transaction(&self, id: u32) -> Transaction {
        let word = |id: u32| {
            Hash::of(&[&id.to_be_bytes()]).0.first_chunk().map_or(0, |&word| u64::from_be_bytes(word))
        };
        let is_fresh = |&id: &u32| self.conflicts == 0.0 || fraction(word(id)) >= self.conflicts;
        Transaction { id, input: (1..=id).rev().find(is_fresh).unwrap_or(0), bytes: self.bytes }
    }
}
