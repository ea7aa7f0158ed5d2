//! The keys of Leios.

use natcalc_network::InputError;
use serde::{Deserialize, Serialize};

/// How a header travels ahead of its block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Announcements {
    /// It is offered, asked for and sent, as in sim-rs: three trips on each hop. No other way counts.
    Pull,
    /// It is sent unasked, as LeiosAnnounce does against credit: one trip. ChainSync may bring it too.
    Push,
}

/// The keys of `[protocol]` for Leios. The defaults are those of CIP-0164 and its simulations.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct LeiosParameters {
    /// L_hdr: by when a voter must have the header.
    pub header_slots: f64,
    /// L_vote: for how long it may vote.
    pub vote_slots: f64,
    /// L_diff: how long a certificate waits after that.
    pub diffusion_slots: f64,
    /// The share of all stake whose votes make a certificate.
    pub quorum: f64,
    /// The share of the stake that the committee covers.
    pub committee_stake: f64,
    /// The most that an endorser block may have itself.
    pub eb_bytes: u64,
    /// The most that the transactions that it refers to may have.
    pub eb_tx_bytes: u64,
    /// The length of one reference.
    pub eb_reference_bytes: u64,
    /// The length of a vote.
    pub vote_bytes: u64,
    /// The length of a certificate. By default it is 88, and a bit for each member.
    pub certificate_bytes: Option<u64>,
    /// How headers travel.
    pub announcements: Announcements,
    /// The time to check a header that comes that way.
    pub announcement_check_ms: f64,
    /// The time to forge an endorser block.
    pub eb_forge_ms: f64,
    /// The time to make a vote.
    pub vote_ms: f64,
    /// The time to check one.
    pub vote_check_ms: f64,
    /// The time to make a certificate.
    pub certificate_ms: f64,
    /// The time to check one.
    pub certificate_check_ms: f64,
}

impl Default for LeiosParameters {
    fn default() -> Self {
        Self {
            header_slots: 1.0,
            vote_slots: 4.0,
            diffusion_slots: 7.0,
            quorum: 0.75,
            committee_stake: 0.99,
            eb_bytes: 512_000,
            eb_tx_bytes: 12_000_000,
            eb_reference_bytes: 34,
            vote_bytes: 94,
            certificate_bytes: None,
            announcements: Announcements::Pull,
            announcement_check_ms: 0.4438,
            eb_forge_ms: 0.0,
            vote_ms: 0.255,
            vote_check_ms: 0.765,
            certificate_ms: 92.5,
            certificate_check_ms: 2.0,
        }
    }
}

impl LeiosParameters {
    pub(super) fn validate(&self) -> Result<(), InputError> {
        let ranges = [
            ("header-slots", self.header_slots, 0.0..=1e4),
            ("vote-slots", self.vote_slots, 0.0..=1e4),
            ("diffusion-slots", self.diffusion_slots, 0.0..=1e4),
            ("quorum", self.quorum, 0.01..=1.0),
            ("committee-stake", self.committee_stake, 0.01..=1.0),
            ("eb-reference-bytes", self.eb_reference_bytes as f64, 1.0..=1e6),
            ("eb-bytes", self.eb_bytes as f64, self.eb_reference_bytes as f64..=1e12),
            ("eb-tx-bytes", self.eb_tx_bytes as f64, 1.0..=1e12),
            ("vote-bytes", self.vote_bytes as f64, 0.0..=1e9),
            ("announcement-check-ms", self.announcement_check_ms, 0.0..=1e6),
            ("eb-forge-ms", self.eb_forge_ms, 0.0..=1e6),
            ("vote-ms", self.vote_ms, 0.0..=1e6),
            ("vote-check-ms", self.vote_check_ms, 0.0..=1e6),
            ("certificate-ms", self.certificate_ms, 0.0..=1e6),
            ("certificate-check-ms", self.certificate_check_ms, 0.0..=1e6),
        ];
        ranges
            .into_iter()
            .try_for_each(|(key, value, range)| InputError::within(&["protocol", key], value, range))
    }
}
