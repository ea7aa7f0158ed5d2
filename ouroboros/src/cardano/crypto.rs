//! Signatures and proofs, with the verdicts of Cardano's libsodium.

use ed25519_dalek::{Signature, VerifyingKey};
use pallas_crypto::hash::Hasher;
use pallas_crypto::kes::summed_kes::Sum6KesSig;
use pallas_crypto::kes::traits::KesSig;
use pallas_crypto::key::ed25519;
use pallas_primitives::babbage::OperationalCert;
use vrf_dalek::vrf03::{PublicKey03, VrfProof03};

use crate::consensus::{Hash, Nonce};

/// 2²⁵⁵ − 19, and the order of the group, each as its high and its low half.
const PRIME: (u128, u128) = (u128::MAX >> 1, u128::MAX - 18);
pub(super) const ORDER: (u128, u128) = (1 << 124, 27_742_317_777_372_353_535_851_937_790_883_648_493);

pub(super) fn pool_id(cold_key: &[u8]) -> [u8; 28] {
    *Hasher::<224>::hash(cold_key)
}

pub(super) fn vrf_input(slot: u64, nonce: Nonce) -> Hash {
    Hash::of(&[&slot.to_be_bytes(), nonce.0.as_ref().map_or(&[], |hash| &hash.0)])
}

/// What the cold key signs.
pub(super) fn certified_bytes(kes_key: &[u8], counter: u64, start: u64) -> Vec<u8> {
    [kes_key, &counter.to_be_bytes(), &start.to_be_bytes()].concat()
}

/// Only if it `is_strict` does it refuse keys and signatures of small order, which anyone can make.
pub(super) fn is_certified(cold_key: &[u8], certificate: &OperationalCert, is_strict: bool) -> bool {
    let signed = certified_bytes(
        &certificate.operational_cert_hot_vkey,
        certificate.operational_cert_sequence_number,
        certificate.operational_cert_kes_period,
    );
    let sigma = &certificate.operational_cert_sigma[..];
    if is_strict {
        let both = VerifyingKey::try_from(cold_key).ok().zip(Signature::from_slice(sigma).ok());
        return is_point(cold_key)
            && both.is_some_and(|(key, sigma)| key.verify_strict(&signed, &sigma).is_ok());
    }
    let both = ed25519::PublicKey::try_from(cold_key).ok().zip(ed25519::Signature::try_from(sigma).ok());
    both.is_some_and(|(key, sigma)| key.verify(signed, &sigma))
}

pub(super) fn kes_holds(key: &[u8], evolution: u32, message: &[u8], signature: &[u8]) -> bool {
    let (key, signature) =
        (pallas_crypto::kes::PublicKey::from_bytes(key), Sum6KesSig::from_bytes(signature));
    key.is_ok_and(|key| signature.is_ok_and(|signature| signature.verify(evolution, &key, message).is_ok()))
}

/// The output that `proof` shows for `input`, however they are written.
pub(super) fn vrf_output(key: &[u8], input: &[u8], proof: &[u8]) -> Option<[u8; 64]> {
    let key = PublicKey03::from_bytes(key.try_into().ok()?);
    VrfProof03::from_bytes(proof.try_into().ok()?).ok()?.verify(&key, input).ok()
}

/// Whether the key, and the point and the scalar of the proof, are reduced. The crate would reduce them.
pub(super) fn is_canonical(key: &[u8], proof: &[u8]) -> bool {
    let is_scalar = |bytes: &[u8]| number(bytes).is_some_and(|scalar| scalar < ORDER);
    is_point(key) && proof.get(..32).is_some_and(is_point) && proof.get(48..).is_some_and(is_scalar)
}

fn is_point(bytes: &[u8]) -> bool {
    number(bytes).is_some_and(|(high, low)| (high & PRIME.0, low) < PRIME)
}

pub(super) fn number(bytes: &[u8]) -> Option<(u128, u128)> {
    let (low, high) = bytes.split_first_chunk()?;
    Some((u128::from_le_bytes(high.try_into().ok()?), u128::from_le_bytes(*low)))
}
