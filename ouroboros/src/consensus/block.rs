//! Blocks. A body has a size, and names what it holds by a digest.

use std::fmt;

use natcalc_calculus::Shared;
use serde::{Deserialize, Serialize};

use super::chain::Memo;
use super::{Attachments, Vrf};

/// A BLAKE2b-256 hash. The default, all zeros, stands for the origin of every chain.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Hash(#[serde(with = "serde_bytes")] pub [u8; 32]);

impl Hash {
    /// The hash of `parts`, one after the other.
    pub fn of(parts: &[&[u8]]) -> Self {
        let mut state = blake2b_simd::Params::new().hash_length(32).to_state();
        parts.iter().for_each(|part| _ = state.update(part));
        let mut hash = Self::default();
        hash.0.copy_from_slice(state.finalize().as_bytes());
        hash
    }
}

/// In hexadecimal. A precision, as in `{:.8}`, cuts it short.
impl fmt::Display for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self:.16}")
    }
}

/// Names a block. The default is the origin. Points sort by height.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Point {
    /// The block's height: 1 for the first, and 0 for the origin.
    pub number: u64,
    /// The hash of its header.
    pub hash: Hash,
}

impl Point {
    /// Sorts before every block of height `number`, and after all lower ones.
    pub(crate) fn floor(number: u64) -> Self {
        Self { number, hash: Hash::default() }
    }
}

/// Names a block to a peer, as Cardano's wire does. The default is the origin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SlotPoint {
    pub(crate) slot: u64,
    pub(crate) hash: Hash,
}

/// The header of a block.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Header {
    /// The block's height.
    pub number: u64,
    /// The slot in which it was forged, counted from 0.
    pub slot: u64,
    /// The hash of the header before it.
    pub parent: Hash,
    /// The index of its pool in the genesis.
    pub issuer: u32,
    /// The counter of the issuer's operational certificate.
    pub counter: u64,
    /// The issuer's draw in the slot's lottery.
    pub vrf: Vrf,
    /// The length of the body in bytes.
    pub body_size: u64,
    /// The hash of the body.
    pub body_hash: Hash,
    /// What [parts](crate::Part) have added.
    #[serde(default, skip_serializing_if = "Attachments::is_empty")]
    pub attachments: Attachments,
    /// The issuer's signature of all the above.
    #[serde(with = "serde_bytes")]
    pub signature: Vec<u8>,
    /// The hash of all the above, which identifies the block.
    pub hash: Hash,
    /// Cardano's CBOR, from which all the above is read. A simulated header has none.
    #[serde(with = "serde_bytes")]
    pub(crate) encoding: Vec<u8>,
    /// The number of its era in a real block, if that is before Conway.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) era: Option<u8>,
    #[serde(skip)]
    pub(crate) memo: Memo,
}

impl Header {
    /// The block's point.
    pub fn point(&self) -> Point {
        Point { number: self.number, hash: self.hash }
    }

    pub(crate) fn slot_point(&self) -> SlotPoint {
        SlotPoint { slot: self.slot, hash: self.hash }
    }

    pub(super) fn signed_bytes(&self) -> Vec<u8> {
        let (output, proof) = (&self.vrf.output, &self.vrf.proof);
        let numbers = [
            self.number,
            self.slot,
            self.issuer.into(),
            self.counter,
            self.body_size,
            output.len() as u64,
            proof.len() as u64,
        ];
        let (numbers, added) = (numbers.map(u64::to_be_bytes), self.attachments.hashes());
        [numbers.as_flattened(), &self.parent.0, &self.body_hash.0, output, proof, &added].concat()
    }

    pub(super) fn true_hash(&self) -> Hash {
        Hash::of(&[&self.signed_bytes(), &self.signature])
    }
}

/// The body of a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Body {
    /// Its length in bytes.
    pub size: u64,
    /// Stands for what it holds, so that two bodies can differ.
    pub contents: u64,
    /// Whether a ledger would accept it.
    pub valid: bool,
    /// The hash of its bytes, if it is a real one.
    pub(crate) real: Option<Hash>,
}

impl Body {
    /// A valid body of `size` bytes.
    pub fn new(size: u64) -> Self {
        Self { size, contents: 0, valid: true, real: None }
    }

    /// The hash by which a header names it.
    pub fn hash(&self) -> Hash {
        self.real.unwrap_or_else(|| {
            Hash::of(&[&self.size.to_be_bytes(), &self.contents.to_be_bytes(), &[self.valid.into()]])
        })
    }
}

/// A header with its body.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Block {
    /// The header.
    pub header: Shared<Header>,
    /// The body.
    pub body: Body,
}
