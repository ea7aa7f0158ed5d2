//! Validates Conway's headers, in the order of the Haskell node.

use std::sync::Arc;

use natcalc_calculus::Shared;
use pallas_codec::minicbor::decode;
use pallas_crypto::hash::Hasher;
use pallas_crypto::kes::summed_kes::Sum6KesSig;
use pallas_crypto::kes::traits::KesSig;
use pallas_crypto::key::ed25519;
use pallas_math::math::{ExpOrdering, FixedDecimal, FixedPrecision};
use pallas_primitives::babbage::{HeaderBody, OperationalCert};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use vrf_dalek::vrf03::{PublicKey03, VrfProof03};

use super::encoding::{Parsed, parse_conway_block, parse_header};
use super::genesis::GenesisFile;
use crate::consensus::{Block, Era, Hash, Header, Invalid, Nonce, Praos, Rules, Vrf};

const MAX_HEADER_BYTES: usize = 1100;
/// The issuer of a header whose cold key is no pool's.
const NOBODY: u32 = u32::MAX;

pub(super) struct Conway {
    pub(super) genesis: GenesisFile,
    index: FxHashMap<[u8; 28], u32>,
    /// −σ·ln(1 − f) for each pool, unless f is 1.
    exponents: Option<Vec<FixedDecimal>>,
    /// Each pool's last certificate that was found good. It comes again in every header.
    certified: Mutex<FxHashMap<u32, OperationalCert>>,
}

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

pub(super) fn is_certified(cold_key: &[u8], certificate: &OperationalCert) -> bool {
    let signed = certified_bytes(
        &certificate.operational_cert_hot_vkey,
        certificate.operational_cert_sequence_number,
        certificate.operational_cert_kes_period,
    );
    let signature = ed25519::Signature::try_from(&certificate.operational_cert_sigma[..]);
    ed25519::PublicKey::try_from(cold_key)
        .is_ok_and(|key| signature.is_ok_and(|signature| key.verify(signed, &signature)))
}

pub(super) fn kes_holds(key: &[u8], evolution: u32, message: &[u8], signature: &[u8]) -> bool {
    let (key, signature) =
        (pallas_crypto::kes::PublicKey::from_bytes(key), Sum6KesSig::from_bytes(signature));
    key.is_ok_and(|key| signature.is_ok_and(|signature| signature.verify(evolution, &key, message).is_ok()))
}

/// The output that `proof` shows for `input`.
pub(super) fn vrf_output(key: &[u8], input: &[u8], proof: &[u8]) -> Option<[u8; 64]> {
    let key = PublicKey03::from_bytes(key.try_into().ok()?);
    VrfProof03::from_bytes(proof.try_into().ok()?).ok()?.verify(&key, input).ok()
}

impl Conway {
    pub(super) fn new(genesis: GenesisFile) -> Arc<Self> {
        // Fifteen decimals hold any coefficient that is written with that many exactly.
        const SCALE: u64 = 10u64.pow(15);
        let ratio = |above: u64, below: u64| FixedDecimal::from(above) / FixedDecimal::from(below.max(1));
        let idle = SCALE.saturating_sub((genesis.active_slot_coefficient * SCALE as f64).round() as u64);
        let total = genesis.pools.iter().fold(0u64, |total, pool| total.saturating_add(pool.stake));
        let exponents = (idle > 0).then(|| {
            let logarithm = ratio(idle, SCALE).ln();
            genesis.pools.iter().map(|pool| -(ratio(pool.stake, total) * logarithm.clone())).collect()
        });
        let index =
            genesis.pools.iter().zip(0..).filter(|(pool, _)| pool.stake > 0).map(|(pool, at)| (pool.id, at));
        Arc::new(Self { index: index.collect(), exponents, certified: Mutex::default(), genesis })
    }

    pub(super) fn rules(self: &Arc<Self>) -> Rules {
        Rules::new::<Praos>(Arc::new(self.genesis.genesis())).in_era(self.clone())
    }

    /// Reads a header, and checks nothing.
    pub(super) fn header(&self, bytes: &[u8]) -> Result<Header, decode::Error> {
        Ok(self.summary(&parse_header(bytes)?, bytes))
    }

    /// Reads `[era, block]`.
    pub(super) fn block(&self, bytes: &[u8]) -> Result<Block, decode::Error> {
        let (header, body) = parse_conway_block(bytes)?;
        Ok(Block { header: Shared::new(self.header(header)?), body })
    }

    fn summary(&self, Parsed { body, .. }: &Parsed<'_>, bytes: &[u8]) -> Header {
        Header {
            attachments: Default::default(),
            // Cardano's first block has the number 0.
            number: body.block_number.saturating_add(1),
            slot: body.slot,
            parent: body.prev_hash.map_or_else(Hash::default, |hash| Hash(*hash)),
            issuer: self.index.get(&pool_id(&body.issuer_vkey)).copied().unwrap_or(NOBODY),
            counter: body.operational_cert.operational_cert_sequence_number,
            vrf: Vrf { output: body.vrf_result.0.to_vec(), proof: Vec::new() },
            body_size: body.block_body_size,
            body_hash: Hash(*body.block_body_hash),
            signature: Vec::new(),
            hash: Hash::of(&[bytes]),
            encoding: bytes.to_vec(),
            memo: Default::default(),
        }
    }

    /// Whether v/2²⁵⁶ < 1 − (1 − f)^σ, in the Haskell node's fixed-point arithmetic.
    pub(super) fn leads(&self, pool: u32, output: &[u8]) -> bool {
        let Some(exponents) = &self.exponents else { return true };
        let mut bound = [0; 33];
        bound[0] = 1;
        let (bound, value) =
            (FixedDecimal::from(&bound[..]), FixedDecimal::from(&Hash::of(&[b"L", output]).0[..]));
        let reciprocal = bound.clone() / (bound - value);
        let exponent = exponents.get(pool as usize);
        exponent.is_some_and(|exponent| exponent.exp_cmp(1000, 3, &reciprocal).estimation == ExpOrdering::LT)
    }

    /// How often the KES key must have evolved in `slot`, for a certificate from period `start`.
    pub(super) fn evolution(&self, slot: u64, start: u64) -> Result<u32, Invalid> {
        let evolution = (slot / self.genesis.kes_period_slots.max(1))
            .checked_sub(start)
            .ok_or(Invalid::CertificateEarly)?;
        Invalid::CertificateExpired
            .unless(evolution < self.genesis.max_kes_evolutions)
            .map(|()| evolution as u32)
    }

    /// The certificate and the KES signature.
    pub(super) fn check_signatures(
        &self,
        pool: u32,
        Parsed { body, signed, signature }: &Parsed<'_>,
    ) -> Result<(), Invalid> {
        let certificate = &body.operational_cert;
        let evolution = self.evolution(body.slot, certificate.operational_cert_kes_period)?;
        if self.certified.lock().get(&pool) != Some(certificate) {
            Invalid::CertificateSignature.unless(is_certified(&body.issuer_vkey, certificate))?;
            self.certified.lock().extend((pool != NOBODY).then(|| (pool, certificate.clone())));
        }
        Invalid::Signature.unless(kes_holds(
            &certificate.operational_cert_hot_vkey,
            evolution,
            signed,
            signature,
        ))
    }
}

pub(super) fn check_proof(body: &HeaderBody, nonce: Nonce) -> Result<(), Invalid> {
    let output = vrf_output(&body.vrf_vkey, &vrf_input(body.slot, nonce).0, &body.vrf_result.1);
    Invalid::Proof.unless(output.is_some_and(|output| output == body.vrf_result.0[..]))
}

impl Era for Conway {
    fn authenticate(&self, header: &Header, nonce: Nonce, last_counter: u64) -> Result<(), Invalid> {
        Invalid::HeaderSize.unless(header.encoding.len() <= MAX_HEADER_BYTES)?;
        let parsed = parse_header(&header.encoding)
            .map_err(|error| Invalid::Other(format!("it is malformed: {error}")))?;
        // A header from a trace could say other things than its bytes do.
        let claims =
            |of: &Header| (of.point(), of.slot, of.parent, of.issuer, of.counter, of.body_size, of.body_hash);
        let read = self.summary(&parsed, &header.encoding);
        Invalid::Signature.unless(claims(header) == claims(&read) && header.vrf == read.vrf)?;
        Invalid::Parent.unless(parsed.body.prev_hash.is_none() == (header.number == 1))?;

        self.check_signatures(header.issuer, &parsed)?;
        let pool = self.genesis.pools.get(header.issuer as usize).ok_or(Invalid::Issuer)?;
        Invalid::CounterTooSmall.unless(header.counter >= last_counter)?;
        Invalid::CounterTooLarge.unless(header.counter - last_counter <= 1)?;
        Invalid::VrfKey.unless(Hash::of(&[&parsed.body.vrf_vkey]).0 == pool.vrf)?;
        check_proof(&parsed.body, nonce)?;
        Invalid::NotLeader.unless(self.leads(header.issuer, &header.vrf.output))
    }
}
