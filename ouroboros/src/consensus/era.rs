//! Real headers, in place of the simulator's.

use super::{Header, Invalid, Nonce};

/// The eras as blocks number them, where Byron counts twice. Praos begins with Babbage.
pub(crate) const BABBAGE: u8 = 6;
pub(crate) const CONWAY: u8 = 7;

impl Header {
    pub(crate) fn era(&self) -> u8 {
        self.era.unwrap_or(CONWAY)
    }
}

/// An era of Cardano: an encoding of headers, and the cryptography that shows who made one.
pub(crate) trait Era: Send + Sync {
    /// All checks on a header but those of its link and its body's size. `last_counter` is that of
    /// its issuer on the chain that it extends.
    fn authenticate(&self, header: &Header, nonce: Nonce, last_counter: u64) -> Result<(), Invalid>;
}
