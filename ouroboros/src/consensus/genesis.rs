//! What all nodes agree on before the first slot.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Hash, Selection};

/// The parameters of a protocol. The defaults are those of Cardano's mainnet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Parameters {
    /// The security parameter: how many blocks a node may roll back.
    pub k: u64,
    /// The share of slots that have a leader, f.
    pub active_slot_coefficient: f64,
    /// The length of a slot.
    pub slot_length: Duration,
    /// The slots in an epoch, or 10k/f.
    pub epoch_slots: Option<u64>,
    /// The largest body that a header may declare.
    pub max_body_bytes: u64,
    /// The rule that chooses between chains.
    pub selection: Selection,
    /// Further parameters, for a user's own protocol.
    pub extra: BTreeMap<String, f64>,
}

impl Default for Parameters {
    fn default() -> Self {
        Self {
            k: 2160,
            active_slot_coefficient: 0.05,
            slot_length: Duration::from_secs(1),
            epoch_slots: None,
            max_body_bytes: 90_112,
            selection: Selection::Praos,
            extra: BTreeMap::new(),
        }
    }
}

impl Parameters {
    /// ⌈n·k/f⌉. Decimal fractions are inexact, so what is almost whole counts as whole.
    fn window(&self, n: f64) -> u64 {
        (n * self.k as f64 / self.active_slot_coefficient - 1e-6).ceil().max(1.0) as u64
    }

    /// The slots in an epoch.
    pub fn epoch_length(&self) -> u64 {
        self.epoch_slots.unwrap_or_else(|| self.window(10.0)).max(1)
    }

    /// 3k/f: the slots in which a chain is to gain k blocks, and over which Genesis counts them.
    pub fn stability_window(&self) -> u64 {
        self.window(3.0)
    }

    /// 4k/f: how long before an epoch its nonce is fixed.
    pub fn randomness_window(&self) -> u64 {
        self.window(4.0)
    }

    /// When `slot` begins.
    #[inline]
    pub fn slot_start(&self, slot: u64) -> Duration {
        Duration::from_nanos((self.slot_length.as_nanos() as u64).saturating_mul(slot))
    }

    /// The slot that `time` lies in.
    pub fn slot_at(&self, time: Duration) -> u64 {
        (time.as_nanos() / self.slot_length.as_nanos().max(1)) as u64
    }
}

/// A node as the protocol knows it. One without stake is a relay.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pool {
    /// The node's name, which labels its processes.
    pub name: String,
    /// Its stake, which never changes.
    pub stake: u64,
    /// Its public key.
    #[serde(with = "serde_bytes")]
    pub key: Vec<u8>,
}

impl Pool {
    /// A pool with this name, stake and public key.
    pub fn new(name: impl Into<String>, stake: u64, key: Vec<u8>) -> Self {
        Self { name: name.into(), stake, key }
    }
}

/// The parameters, the pools and the first nonce.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "Stored")]
pub struct Genesis {
    parameters: Parameters,
    pools: Vec<Pool>,
    nonce: Hash,
    #[serde(skip)]
    thresholds: Vec<f64>,
    #[serde(skip)]
    staked: Vec<u32>,
    #[serde(skip)]
    total: f64,
}

#[derive(Deserialize)]
struct Stored {
    parameters: Parameters,
    pools: Vec<Pool>,
    nonce: Hash,
}

impl From<Stored> for Genesis {
    fn from(stored: Stored) -> Self {
        Self::new(stored.parameters, stored.pools, stored.nonce)
    }
}

impl Genesis {
    /// A genesis in which the first epoch has `nonce`.
    pub fn new(parameters: Parameters, pools: Vec<Pool>, nonce: Hash) -> Self {
        let total = pools.iter().map(|pool| u128::from(pool.stake)).sum::<u128>() as f64;
        // libm, because the system's functions round differently from one machine to the next.
        let idle = libm::log1p(-parameters.active_slot_coefficient);
        let threshold = |pool: &Pool| {
            if pool.stake == 0 { 0.0 } else { -libm::expm1(idle * (pool.stake as f64 / total)) }
        };
        let thresholds = pools.iter().map(threshold).collect();
        let staked = (0..).zip(&pools).filter(|(_, pool)| pool.stake > 0).map(|(index, _)| index).collect();
        Self { parameters, pools, nonce, thresholds, staked, total }
    }

    /// The parameters.
    #[inline]
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// All pools. A header names its issuer by index.
    pub fn pools(&self) -> &[Pool] {
        &self.pools
    }

    /// The indices of the pools that have stake.
    pub fn staked(&self) -> &[u32] {
        &self.staked
    }

    /// The nonce of the first epoch.
    pub fn nonce(&self) -> Hash {
        self.nonce
    }

    /// The pool's share of all stake, σ.
    pub fn share(&self, pool: u32) -> f64 {
        self.pools
            .get(pool as usize)
            .filter(|pool| pool.stake > 0)
            .map_or(0.0, |pool| pool.stake as f64 / self.total)
    }

    /// 1 − (1 − f)^σ: the probability that the pool leads a slot in Praos.
    pub fn threshold(&self, pool: u32) -> f64 {
        self.thresholds.get(pool as usize).copied().unwrap_or(0.0)
    }
}
