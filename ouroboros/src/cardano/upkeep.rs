//! Work on the folder of a node that is not running.

use std::path::Path;
use std::time::{Duration, Instant};

use super::NodeError;
use super::config::{self, Config};
use super::conway::Conway;
use super::error::fault;
use super::genesis::GenesisFile;
use super::keys::Keys;
use super::store::Contents;
use super::verifier::{self, cores, with_nonces};
use crate::consensus::{Header, Invalid, Nonce, Point};

/// What [`verify`] has found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verified {
    /// The last valid block.
    pub tip: Point,
    /// What is wrong with the next, if there is one.
    pub invalid: Option<Invalid>,
    /// How long the headers took, without reading the store.
    pub time: Duration,
}

/// Validates the stored chain of the node in `folder` in full, on all cores. A node that starts
/// trusts its own store, and checks only the links and the tip. This changes nothing on disk.
///
/// # Errors
///
/// Fails if the genesis or the store cannot be read, or the node is running.
pub fn verify(folder: impl AsRef<Path>) -> Result<Verified, NodeError> {
    Config::read(folder.as_ref())?;
    let era = Conway::new(GenesisFile::read(folder.as_ref())?);
    let (blocks, rules, began) = (Contents::read(folder.as_ref(), &era)?.blocks, era.rules(), Instant::now());
    let headers: Vec<(&Header, Nonce)> = with_nonces(&rules, &blocks).collect();
    std::thread::scope(|scope| {
        for share in headers.chunks(headers.len().div_ceil(cores()).max(1)) {
            scope.spawn(|| {
                share.iter().for_each(|&(header, nonce)| verifier::verify(&era, &rules, header, nonce))
            });
        }
    });
    let mut chain = rules.origin().clone();
    let invalid = blocks
        .iter()
        .try_for_each(|block| rules.extend(&chain, &block.header).map(|longer| chain = longer))
        .err();
    Ok(Verified { tip: chain.point(), invalid, time: began.elapsed() })
}

/// Gives the node in `folder` a new KES key, and a certificate for it from the present period on.
/// Returns the certificate's counter, which is one above the pool's last on the stored chain.
///
/// # Errors
///
/// Fails if the node is a relay, is running or has yet to catch up, or if its cold key is not in
/// the folder.
pub fn renew(folder: impl AsRef<Path>) -> Result<u64, NodeError> {
    let folder = folder.as_ref();
    let (config, era) = (Config::read(folder)?, Conway::new(GenesisFile::read(folder)?));
    let genesis = &era.genesis;
    let pool = config
        .pool(folder, genesis)?
        .ok_or_else(|| fault(&folder.join(config::FILE), "a relay has no certificate"))?;
    let blocks = Contents::read(folder, &era)?.blocks;
    let counter =
        blocks.iter().rfind(|block| block.header.issuer == pool).map_or(0, |block| block.header.counter) + 1;
    if Keys::read(folder, &genesis.pools[pool as usize]).is_ok_and(|keys| keys.counter() > counter) {
        return Err(fault(folder, "its store is behind its certificate; let the node catch up first").into());
    }
    Keys::renew(
        folder,
        &genesis.pools[pool as usize],
        counter,
        genesis.slot_now() / genesis.kes_period_slots,
    )?;
    Ok(counter)
}
