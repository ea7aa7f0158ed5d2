//! Real headers, in place of the simulator's.

use super::{Header, Invalid, Nonce};

/// An era of Cardano: an encoding of headers, and the cryptography that shows who made one.
pub(crate) trait Era: Send + Sync {
    /// All checks on a header but those of its link and its body's size. `last_counter` is that of
    /// its issuer on the chain that it extends.
    fn authenticate(&self, header: &Header, nonce: Nonce, last_counter: u64) -> Result<(), Invalid>;
}
