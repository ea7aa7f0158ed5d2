//! Validates a whole chain from its genesis, on all cores and in level memory.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use natcalc_calculus::Shared;

use super::conway::Conway;
use super::crypto::pool_id;
use super::encoding::{parse_header, split_block};
use super::shelf::{Real, Shelf};
use super::verifier::{self, cores, pass};
use crate::InputError;
use crate::consensus::{BABBAGE, Hash, Header, Invalid, Point};

/// So many blocks, or bytes, are read at a time.
const BATCH: (usize, usize) = (2048, 32 << 20);

/// What the validation of a chain has found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verified {
    /// The last valid block.
    pub tip: Point,
    /// What is wrong with the next, if there is one.
    pub invalid: Option<Invalid>,
    /// The slot of that block, and its pool's id in hexadecimal.
    pub culprit: Option<(u64, String)>,
    /// How many headers have been checked in full.
    pub verified: u64,
    /// How many are from before Babbage, and gave only their links and their part of the nonce.
    pub linked: u64,
    /// The nonce of each epoch that has a valid block.
    pub nonces: BTreeMap<u64, Hash>,
    /// How long it took.
    pub time: Duration,
}

fn on_all_cores<T: Sync>(items: &[T], work: impl Fn(&T) + Sync) {
    let next = AtomicUsize::new(0);
    let serve = || std::iter::from_fn(|| items.get(next.fetch_add(1, Relaxed))).for_each(&work);
    std::thread::scope(|scope| (0..cores()).for_each(|_| drop(scope.spawn(serve))));
}

/// The header, and the block unless its body is not the one that the header names.
fn read(
    era: &Conway,
    shelf: &Shelf,
    bytes: Vec<u8>,
) -> Result<(Shared<Header>, Option<Arc<Real>>), InputError> {
    let header = split_block(&bytes).and_then(|(number, header, _)| era.header(header, number));
    let header = header.map_err(|error| InputError::new(format_args!("a block is unreadable: {error}")))?;
    let real = shelf.read(era, bytes).ok().filter(|real| real.has_its_body());
    Ok((real.as_ref().map_or_else(|| Shared::new(header), |real| real.block.header.clone()), real))
}

/// `valid` is given each batch that has passed. Only a chain that `is_foreign` must keep to the horizon,
/// since release 0.1 did not.
pub(super) fn validate(
    era: &Arc<Conway>,
    blocks: &mut dyn Iterator<Item = Result<Vec<u8>, InputError>>,
    is_foreign: bool,
    mut valid: impl FnMut(&Verified, Vec<Arc<Real>>) -> Result<(), InputError>,
) -> Result<Verified, InputError> {
    let (rules, shelf, began, mut found) =
        (era.rules(), Shelf::default(), Instant::now(), Verified::default());
    let mut chain = rules.origin().clone();
    loop {
        let (mut batch, mut nonces, mut bytes) = (Vec::new(), *chain.nonces(), 0);
        // What is unreadable counts only if all before it is valid.
        let read = loop {
            match blocks
                .next()
                .map(|block| block.inspect(|it| bytes += it.len()).and_then(|it| read(era, &shelf, it)))
            {
                Some(Ok((header, real))) => batch.push((pass(&mut nonces, &rules, &header), header, real)),
                Some(Err(error)) => break Err(error),
                None => break Ok(false),
            }
            if batch.len() >= BATCH.0 || bytes >= BATCH.1 {
                break Ok(true);
            }
        };
        on_all_cores(&batch, |(nonce, header, _)| verifier::verify(era, &rules, header, *nonce));
        let mut passed = Vec::new();
        for (nonce, header, real) in batch {
            let (is_praos, epoch) = (header.era() >= BABBAGE, header.slot / era.genesis.epoch_slots);
            let is_near = !is_foreign || header.slot < rules.horizon(chain.slot_point());
            if is_praos && is_near && era.lottery(header.slot).is_none() {
                let slot = header.slot;
                return Err(InputError::new(format_args!(
                    "the stake file has no epoch {epoch}, which slot {slot} is in"
                )));
            }
            let longer = Invalid::Horizon.unless(is_near).and_then(|()| rules.extend(&chain, &header));
            match longer.and_then(|longer| Ok((longer, real.ok_or(Invalid::Body)?))) {
                Ok((longer, real)) => (chain, ()) = (longer, passed.push(real)),
                Err(invalid) => {
                    let pool =
                        parse_header(&header.encoding, header.era()).map(|it| pool_id(&it.body.issuer_vkey));
                    (found.invalid, found.culprit) =
                        (Some(invalid), Some((header.slot, pool.map(hex::encode).unwrap_or_default())));
                    break;
                }
            }
            *(if is_praos { &mut found.verified } else { &mut found.linked }) += 1;
            found.nonces.extend(nonce.0.map(|hash| (epoch, hash)));
        }
        (found.tip, found.time) = (chain.point(), began.elapsed());
        valid(&found, passed)?;
        if found.invalid.is_some() || !read? {
            return Ok(found);
        }
    }
}
