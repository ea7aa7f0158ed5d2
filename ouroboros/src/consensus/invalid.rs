//! The faults that a header can have.

/// Why a header cannot extend a chain.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Invalid {
    /// Its block number is not the next.
    #[error("its block number is not its parent's plus one")]
    Number,
    /// Its slot is too early.
    #[error("its slot is not after its parent's")]
    Slot,
    /// It names another parent.
    #[error("it names another parent")]
    Parent,
    /// Its body is too large.
    #[error("its body is over the size limit")]
    BodySize,
    /// Its issuer has no stake.
    #[error("its issuer has no stake")]
    Issuer,
    /// Its signature or its hash is wrong.
    #[error("its signature or its hash is wrong")]
    Signature,
    /// It is too large itself.
    #[error("it is over the size limit")]
    HeaderSize,
    /// Its operational certificate starts after its slot.
    #[error("its certificate starts in a later KES period")]
    CertificateEarly,
    /// Its operational certificate has expired.
    #[error("its certificate has expired")]
    CertificateExpired,
    /// Its operational certificate is not signed by the pool's cold key.
    #[error("its certificate's signature is wrong")]
    CertificateSignature,
    /// The pool has used a later certificate on this chain.
    #[error("its certificate's counter is below the pool's last")]
    CounterTooSmall,
    /// Its certificate skips a counter.
    #[error("its certificate's counter is more than one above the pool's last")]
    CounterTooLarge,
    /// Its VRF key is not the pool's.
    #[error("its VRF key is not the one in the genesis")]
    VrfKey,
    /// Its VRF proof is wrong.
    #[error("its VRF proof is wrong")]
    Proof,
    /// Its issuer does not lead the slot.
    #[error("its issuer does not lead the slot")]
    NotLeader,
    /// Its era is before its parent's.
    #[error("its era is before its parent's")]
    Era,
    /// It is too long after its parent for a node to know who leads its slot.
    #[error("its slot is more than 3k/f after its parent's")]
    Horizon,
    /// The body that came with it is another.
    #[error("its body does not have the hash and the size that it names")]
    Body,
    /// It fails the protocol's own check.
    #[error("{0}")]
    Other(String),
}

impl Invalid {
    /// This fault, unless the condition `holds`.
    pub(crate) fn unless(self, holds: bool) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(self) }
    }
}
