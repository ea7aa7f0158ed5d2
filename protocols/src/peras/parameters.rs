//! The keys of Peras.

use natcalc_network::InputError;
use serde::{Deserialize, Serialize};

/// The keys of `[protocol]` for Peras. The defaults are those of CIP-0140, with the times of BLS.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct PerasParameters {
    /// U: the length of a round.
    pub round_slots: u64,
    /// L: how old a block must be to get votes.
    pub block_age_slots: u64,
    /// B: the weight that a certificate adds.
    pub boost: u64,
    /// n: how many seats a round has on average.
    pub seats: f64,
    /// τ / n: the share of them that makes a certificate.
    pub quorum: f64,
    /// A: for how long a certificate may be recorded in a block.
    pub expiry_rounds: u64,
    /// R: how old the last certificate must be for a cool-down to end.
    pub ignorance_rounds: u64,
    /// K: the length of a cool-down.
    pub cooldown_rounds: u64,
    /// The length of a vote.
    pub peras_vote_bytes: u64,
    /// The length of a certificate.
    pub peras_certificate_bytes: u64,
    /// The time to make a vote.
    pub peras_vote_ms: f64,
    /// The time to check one.
    pub peras_vote_check_ms: f64,
    /// The time to make a certificate.
    pub peras_certificate_ms: f64,
    /// The time to check one.
    pub peras_certificate_check_ms: f64,
}

impl Default for PerasParameters {
    fn default() -> Self {
        Self {
            round_slots: 90,
            block_age_slots: 30,
            boost: 15,
            seats: 900.0,
            quorum: 0.75,
            expiry_rounds: 300,
            ignorance_rounds: 300,
            cooldown_rounds: 780,
            peras_vote_bytes: 710,
            peras_certificate_bytes: 15_000,
            peras_vote_ms: 0.28,
            peras_vote_check_ms: 1.4,
            peras_certificate_ms: 90.0,
            peras_certificate_check_ms: 130.0,
        }
    }
}

impl PerasParameters {
    pub(super) fn validate(&self) -> Result<(), InputError> {
        let ranges = [
            ("round-slots", self.round_slots as f64, 1.0..=1e9),
            ("block-age-slots", self.block_age_slots as f64, 0.0..=1e9),
            ("boost", self.boost as f64, 0.0..=1e9),
            ("seats", self.seats, 1.0..=1e6),
            ("quorum", self.quorum, 0.01..=1.0),
            ("expiry-rounds", self.expiry_rounds as f64, 0.0..=1e9),
            ("ignorance-rounds", self.ignorance_rounds as f64, 0.0..=1e9),
            ("cooldown-rounds", self.cooldown_rounds as f64, 1.0..=1e9),
            ("peras-vote-bytes", self.peras_vote_bytes as f64, 0.0..=1e9),
            ("peras-certificate-bytes", self.peras_certificate_bytes as f64, 0.0..=1e9),
            ("peras-vote-ms", self.peras_vote_ms, 0.0..=1e6),
            ("peras-vote-check-ms", self.peras_vote_check_ms, 0.0..=1e6),
            ("peras-certificate-ms", self.peras_certificate_ms, 0.0..=1e6),
            ("peras-certificate-check-ms", self.peras_certificate_check_ms, 0.0..=1e6),
        ];
        ranges
            .into_iter()
            .try_for_each(|(key, value, range)| InputError::within(&["protocol", key], value, range))
    }
}
