//! What a protocol needs from cryptography.

use serde::{Deserialize, Serialize};

use super::Hash;

/// An evaluation of a verifiable random function.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vrf {
    /// The random bytes.
    #[serde(with = "serde_bytes")]
    pub output: Vec<u8>,
    /// Shows that they are the right ones.
    #[serde(with = "serde_bytes")]
    pub proof: Vec<u8>,
}

/// A verifiable random function and a signature scheme, both under one secret.
///
/// In a simulation, a pool's secret follows from the seed.
pub trait Crypto: Send + Sync {
    /// The public key for `secret`.
    fn public_key(&self, secret: &[u8; 32]) -> Vec<u8>;

    /// Evaluates the random function on `input`.
    fn prove(&self, secret: &[u8; 32], input: &[u8]) -> Vrf;

    /// Whether `vrf` is what the key's owner gets for `input`.
    fn verify_proof(&self, key: &[u8], input: &[u8], vrf: &Vrf) -> bool;

    /// A number from `0.0..1.0` for the lottery. It must be independent of how outputs sort, which
    /// breaks ties, or small pools would win them.
    fn draw(&self, vrf: &Vrf) -> f64 {
        fraction(&Hash::of(&[b"L", &vrf.output]).0)
    }

    /// Signs `message`.
    fn sign(&self, secret: &[u8; 32], message: &[u8]) -> Vec<u8>;

    /// Whether the key's owner has signed `message`.
    fn verify_signature(&self, key: &[u8], message: &[u8], signature: &[u8]) -> bool;
}

fn fraction(bytes: &[u8]) -> f64 {
    (bytes.first_chunk().map_or(u64::MAX, |&word| u64::from_be_bytes(word)) >> 11) as f64
        / (1u64 << 53) as f64
}

/// A keyed BLAKE2b hash in place of both. It has the right distribution and **no security**: the
/// public key is the secret. A real VRF is a thousand times slower, too slow for large simulations.
#[derive(Clone, Copy, Debug, Default)]
pub struct KeyedHash;

fn keyed(key: &[u8], input: &[u8]) -> blake2b_simd::Hash {
    blake2b_simd::State::new().update(key).update(input).finalize()
}

impl Crypto for KeyedHash {
    fn public_key(&self, secret: &[u8; 32]) -> Vec<u8> {
        secret.to_vec()
    }

    fn prove(&self, secret: &[u8; 32], input: &[u8]) -> Vrf {
        Vrf { output: keyed(secret, input).as_bytes().to_vec(), proof: Vec::new() }
    }

    fn verify_proof(&self, key: &[u8], input: &[u8], vrf: &Vrf) -> bool {
        vrf.proof.is_empty() && keyed(key, input).as_bytes() == vrf.output
    }

    /// The second half of the output has no bearing on its order, so it needs no further hash.
    fn draw(&self, vrf: &Vrf) -> f64 {
        fraction(vrf.output.get(32..).unwrap_or_default())
    }

    fn sign(&self, secret: &[u8; 32], message: &[u8]) -> Vec<u8> {
        Hash::of(&[b"S", secret, message]).0.to_vec()
    }

    fn verify_signature(&self, key: &[u8], message: &[u8], signature: &[u8]) -> bool {
        Hash::of(&[b"S", key, message]).0 == signature
    }
}
