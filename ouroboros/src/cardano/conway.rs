//! Validates the headers of Babbage and Conway, in the order of the Haskell node. Earlier ones are only read.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use natcalc_calculus::Shared;
use pallas_codec::minicbor::decode;
use pallas_math::math::{ExpOrdering, FixedDecimal, FixedPrecision};
use pallas_primitives::babbage::{HeaderBody, OperationalCert};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::crypto::{is_canonical, is_certified, kes_holds, pool_id, vrf_input, vrf_output};
use super::encoding::{Parsed, body, encode, parse_block, parse_header, parse_header_leniently, require};
use super::genesis::{GenesisFile, Stake};
use crate::consensus::{BABBAGE, Block, CONWAY, Era, Hash, Header, Invalid, Nonce, Praos, Rules, Vrf};

const MAX_HEADER_BYTES: usize = 1100;
/// The issuer of a header whose cold key is no pool's.
const NOBODY: u32 = u32::MAX;
/// How many headers a node takes beyond the height of its chain.
pub(super) const LOOKAHEAD: u64 = 768;

/// Whose verdicts to give.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdicts {
    Cardano,
    /// Those of release 0.1, for its traces.
    Lenient,
    /// For a store, which may have been written under both.
    Either,
}

/// A pool's place in the lottery: the hash of its VRF key, and −σ·ln(1 − f) unless f is 1.
type Seat = ([u8; 32], Option<FixedDecimal>);
type Lottery = FxHashMap<u32, Seat>;

pub(super) struct Conway {
    pub(super) genesis: GenesisFile,
    verdicts: Verdicts,
    index: FxHashMap<[u8; 28], u32>,
    /// For each epoch of a public network. A devnet has one for all, under 0.
    lotteries: BTreeMap<u64, OnceLock<Lottery>>,
    /// Each pool's last certificate that was found good. It comes again in every header.
    certified: Mutex<FxHashMap<u32, OperationalCert>>,
}

impl Conway {
    pub(super) fn new(genesis: GenesisFile) -> Arc<Self> {
        Self::giving(genesis, Verdicts::Cardano)
    }

    pub(super) fn giving(genesis: GenesisFile, verdicts: Verdicts) -> Arc<Self> {
        let epochs = genesis.public.as_ref().map_or(vec![0], |public| public.stake.keys().copied().collect());
        let lotteries = epochs.into_iter().map(|epoch| (epoch, OnceLock::new())).collect();
        let index =
            genesis.pools.iter().zip(0..).filter(|(pool, _)| pool.stake > 0).map(|(pool, at)| (pool.id, at));
        Arc::new(Self { index: index.collect(), lotteries, certified: Mutex::default(), genesis, verdicts })
    }

    pub(super) fn rules(self: &Arc<Self>) -> Rules {
        let rules = Rules::new::<Praos>(Arc::new(self.genesis.genesis())).in_era(self.clone());
        // The node may be a lookahead beyond what its host knows, and that as far beyond the store.
        let window = self.genesis.k.saturating_add(2 * LOOKAHEAD + 1);
        if self.verdicts == Verdicts::Lenient { rules } else { rules.within(window) }
    }

    /// `None` if the stake of the slot's epoch is not known.
    pub(super) fn lottery(&self, slot: u64) -> Option<&Lottery> {
        let (genesis, public) = (&self.genesis, self.genesis.public.as_ref());
        let epoch = public.map_or(0, |_| slot / genesis.epoch_slots.max(1));
        Some(self.lotteries.get(&epoch)?.get_or_init(|| {
            let fixed =
                (0..).zip(&genesis.pools).map(|(pool, it)| Stake { pool, stake: it.stake, vrf: it.vrf });
            let stakes = public.map_or_else(|| fixed.collect(), |public| public.stake[&epoch].clone());
            // Fifteen decimals hold any coefficient that is written with that many exactly.
            const SCALE: u64 = 10u64.pow(15);
            let ratio = |above: u64, below: u64| FixedDecimal::from(above) / FixedDecimal::from(below.max(1));
            let idle = SCALE.saturating_sub((genesis.active_slot_coefficient * SCALE as f64).round() as u64);
            let total = stakes.iter().fold(0u64, |total, pool| total.saturating_add(pool.stake));
            let logarithm = (idle > 0).then(|| ratio(idle, SCALE).ln());
            let exponent = |stake: u64| logarithm.clone().map(|logarithm| -(ratio(stake, total) * logarithm));
            stakes.iter().map(|it| (it.pool, (it.vrf, exponent(it.stake)))).collect()
        }))
    }

    /// Reads a header that any verdicts could take, and checks nothing.
    pub(super) fn header(&self, bytes: &[u8], era: u8) -> Result<Header, decode::Error> {
        let is_known = era == CONWAY || self.genesis.public.is_some();
        require(is_known, format_args!("it is of era {era}, and not Conway"))?;
        let lenient = |error| parse_header_leniently(bytes).ok().filter(|_| era == CONWAY).ok_or(error);
        Ok(self.summary(&parse_header(bytes, era).or_else(lenient)?.body, bytes, era))
    }

    /// Reads `[era, block]`, and gives the parts of its body too.
    pub(super) fn block<'a>(&self, bytes: &'a [u8]) -> Result<(Block, Vec<&'a [u8]>), decode::Error> {
        let (era, header, parts) = parse_block(bytes)?;
        Ok((Block { header: Shared::new(self.header(header, era)?), body: body(&parts) }, parts))
    }

    fn summary(&self, body: &HeaderBody, bytes: &[u8], era: u8) -> Header {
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
            era: (era != CONWAY).then_some(era),
            memo: Default::default(),
        }
    }

    /// Whether v/2²⁵⁶ < 1 − (1 − f)^σ, in the Haskell node's fixed-point arithmetic.
    pub(super) fn leads(&self, pool: u32, slot: u64, output: &[u8]) -> bool {
        let Some((_, exponent)) = self.lottery(slot).and_then(|lottery| lottery.get(&pool)) else {
            return false;
        };
        let Some(exponent) = exponent else { return true };
        let mut bound = [0; 33];
        bound[0] = 1;
        let (bound, value) =
            (FixedDecimal::from(&bound[..]), FixedDecimal::from(&Hash::of(&[b"L", output]).0[..]));
        let reciprocal = bound.clone() / (bound - value);
        exponent.exp_cmp(1000, 3, &reciprocal).estimation == ExpOrdering::LT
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
        parsed: &Parsed<'_>,
        is_strict: bool,
    ) -> Result<(), Invalid> {
        let Parsed { body, received, signature } = parsed;
        let certificate = &body.operational_cert;
        let evolution = self.evolution(body.slot, certificate.operational_cert_kes_period)?;
        if self.certified.lock().get(&pool) != Some(certificate) {
            Invalid::CertificateSignature.unless(is_certified(&body.issuer_vkey, certificate, is_strict))?;
            self.certified.lock().extend((pool != NOBODY).then(|| (pool, certificate.clone())));
        }
        // Cardano verifies the body as it would write it itself.
        let signed = if is_strict { &encode(body)[..] } else { received };
        Invalid::Signature.unless(kes_holds(
            &certificate.operational_cert_hot_vkey,
            evolution,
            signed,
            signature,
        ))
    }

    fn judge(
        &self,
        header: &Header,
        nonce: Nonce,
        last_counter: u64,
        is_strict: bool,
    ) -> Result<(), Invalid> {
        Invalid::HeaderSize.unless(header.encoding.len() <= MAX_HEADER_BYTES)?;
        let (bytes, era) = (&header.encoding, header.era());
        let parsed = if is_strict { parse_header(bytes, era) } else { parse_header_leniently(bytes) };
        let parsed = parsed.map_err(|error| Invalid::Other(format!("it is malformed: {error}")))?;
        // A header from a trace could say other things than its bytes do.
        let claims =
            |of: &Header| (of.point(), of.slot, of.parent, of.issuer, of.counter, of.body_size, of.body_hash);
        let read = self.summary(&parsed.body, bytes, era);
        Invalid::Signature.unless(claims(header) == claims(&read) && header.vrf == read.vrf)?;
        Invalid::Parent.unless(parsed.body.prev_hash.is_none() == (header.number == 1))?;
        if era < BABBAGE {
            return Invalid::Era.unless(self.genesis.public.is_some());
        }

        self.check_signatures(header.issuer, &parsed, is_strict)?;
        let epoch = header.slot / self.genesis.epoch_slots.max(1);
        let lottery = self.lottery(header.slot);
        let lottery = lottery
            .ok_or_else(|| Invalid::Other(format!("the stake of its epoch, {epoch}, is not known")))?;
        let (vrf, _) = lottery.get(&header.issuer).ok_or(Invalid::Issuer)?;
        Invalid::CounterTooSmall.unless(header.counter >= last_counter)?;
        Invalid::CounterTooLarge.unless(header.counter - last_counter <= 1)?;
        Invalid::VrfKey.unless(Hash::of(&[&parsed.body.vrf_vkey]).0 == *vrf)?;
        Invalid::Proof
            .unless(!is_strict || is_canonical(&parsed.body.vrf_vkey, &parsed.body.vrf_result.1))?;
        check_proof(&parsed.body, nonce)?;
        Invalid::NotLeader.unless(self.leads(header.issuer, header.slot, &header.vrf.output))
    }

    /// Judges a header that has been stored.
    pub(super) fn reconsider(&self, header: &Header, nonce: Nonce, last_counter: u64) -> Result<(), Invalid> {
        let lenient = |invalid| self.judge(header, nonce, last_counter, false).or(Err(invalid));
        self.judge(header, nonce, last_counter, true).or_else(lenient)
    }
}

pub(super) fn check_proof(body: &HeaderBody, nonce: Nonce) -> Result<(), Invalid> {
    let output = vrf_output(&body.vrf_vkey, &vrf_input(body.slot, nonce).0, &body.vrf_result.1);
    Invalid::Proof.unless(output.is_some_and(|output| output == body.vrf_result.0[..]))
}

impl Era for Conway {
    fn authenticate(&self, header: &Header, nonce: Nonce, last_counter: u64) -> Result<(), Invalid> {
        match self.verdicts {
            Verdicts::Either => self.reconsider(header, nonce, last_counter),
            verdicts => self.judge(header, nonce, last_counter, verdicts == Verdicts::Cardano),
        }
    }
}
