//! Work on the folder of a node that is not running.

use std::path::Path;

use super::config::{self, Config};
use super::conway::{Conway, Verdicts};
use super::error::fault;
use super::keys::Keys;
use super::shelf::Shelf;
use super::store::{Contents, scan};
use super::validation::validate;
use super::{NodeError, Verified};

/// Validates the stored chain of the node in `folder` in full, on all cores. A node that starts
/// trusts its own store, and checks only its last k blocks. This changes nothing on disk.
///
/// # Errors
///
/// Fails if the genesis or the store cannot be read, or the node is running.
pub fn verify(folder: impl AsRef<Path>) -> Result<Verified, NodeError> {
    let folder = folder.as_ref();
    let era = Conway::giving(Config::read(folder)?.genesis(folder)?, Verdicts::Either);
    let found = scan(folder, era.genesis.hash(), |blocks| validate(&era, blocks, false, |_, _| Ok(())))?;
    Ok(found.transpose()?.unwrap_or_default())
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
    let config = Config::read(folder)?;
    let era = Conway::new(config.genesis(folder)?);
    let genesis = &era.genesis;
    let pool = config
        .pool(folder, genesis)?
        .ok_or_else(|| fault(&folder.join(config::FILE), "a relay has no certificate"))?;
    let counter = Contents::read(folder, &era, &Shelf::default())?.selection.chain.counter(pool) + 1;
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
