//! Epoch nonces, evolved as Cardano does.

use serde::{Deserialize, Serialize};

use super::era::{BABBAGE, CONWAY};
use super::{Hash, Header, Parameters};

/// The randomness of an epoch. The default is the neutral nonce.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Nonce(pub Option<Hash>);

impl Nonce {
    /// `a ⭒ b`: the hash of both, with the neutral nonce as identity.
    pub fn combine(self, other: Self) -> Self {
        match (self.0, other.0) {
            (Some(a), Some(b)) => Self(Some(Hash::of(&[&a.0, &b.0]))),
            (a, b) => Self(a.or(b)),
        }
    }
}

/// The nonces after a chain's tip.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Nonces {
    /// The number of the tip's epoch.
    pub(crate) number: u64,
    pub(crate) epoch: Nonce,
    pub(crate) evolving: Nonce,
    /// What the next epoch starts from. It stops following `evolving` before the epoch ends.
    pub(crate) candidate: Nonce,
    /// The hash of the tip's parent.
    pub(crate) lab: Nonce,
    /// `lab` as it stood when this epoch began.
    pub(crate) last_epoch_block: Nonce,
}

impl Nonces {
    pub(crate) fn initial(hash: Hash) -> Self {
        let (first, neutral) = (Nonce(Some(hash)), Nonce::default());
        Self {
            number: 0,
            epoch: first,
            evolving: first,
            candidate: first,
            lab: neutral,
            last_epoch_block: neutral,
        }
    }

    /// Moves on to `slot`. Any number of empty epochs count as one boundary.
    pub(crate) fn tick(mut self, parameters: &Parameters, slot: u64) -> Self {
        let number = slot / parameters.epoch_length();
        if number > self.number {
            self.number = number;
            self.epoch = self.candidate.combine(self.last_epoch_block);
            self.last_epoch_block = self.lab;
        }
        self
    }

    /// Takes in a header of the slot that was last ticked to.
    pub(crate) fn absorb(mut self, parameters: &Parameters, header: &Header) -> Self {
        let contribution = match header.era() {
            ..BABBAGE => Hash::of(&[&header.vrf.output]),
            _ => Hash::of(&[&Hash::of(&[b"N", &header.vrf.output]).0]),
        };
        let window = if header.era() < CONWAY {
            parameters.stability_window()
        } else {
            parameters.randomness_window()
        };
        self.evolving = self.evolving.combine(Nonce(Some(contribution)));
        self.lab = Nonce((header.number > 1).then_some(header.parent));
        let next_epoch = self.number.saturating_add(1).saturating_mul(parameters.epoch_length());
        if header.slot.saturating_add(window) < next_epoch {
            self.candidate = self.evolving;
        }
        self
    }
}
