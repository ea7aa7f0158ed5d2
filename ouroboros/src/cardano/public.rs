//! A public network, whose chain can be verified and followed.

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::chunks::Chunks;
use super::config::{self, Config};
use super::conway::Conway;
use super::devnet::write_toml;
use super::error::fault;
use super::selection::Selection;
use super::shelf::Real;
use super::store::Store;
use super::validation::validate;
use super::{NodeError, Verified, shelley};
use crate::InputError;

/// A network of Cardano nodes that began after Byron, such as the preview testnet.
///
/// The stake of its epochs comes from a file, since natcalc has no Cardano ledger.
///
/// # Examples
///
/// ```no_run
/// # use natcalc_ouroboros::cardano::{NodeError, Testnet};
/// let preview = Testnet::open("shelley-genesis.json", "stake.json")?;
/// let found = preview.verify("db/immutable", |_, share| eprintln!("{:.0}%", 100.0 * share))?;
/// assert_eq!(found.invalid, None);
/// # Ok::<(), NodeError>(())
/// ```
pub struct Testnet {
    files: [PathBuf; 2],
    era: Arc<Conway>,
}

impl Testnet {
    /// Reads its Shelley genesis, and JSON with the `stake` and the `vrf` key hash of each pool id in each epoch.
    ///
    /// # Errors
    ///
    /// Names the file and the cause.
    pub fn open(genesis: impl AsRef<Path>, stake: impl AsRef<Path>) -> Result<Self, NodeError> {
        let files = [genesis.as_ref().to_owned(), stake.as_ref().to_owned()];
        Ok(Self { era: Conway::new(shelley::genesis(&files[0], &files[1])?), files })
    }

    /// Validates the chunks of a node's immutable database, on all cores. `progress` is told what has
    /// been found so far, and what share of the bytes that is.
    ///
    /// # Errors
    ///
    /// Fails if a chunk is missing or unreadable, or the stake of an epoch is. An invalid block is no
    /// error, but a part of the result.
    pub fn verify(
        &self,
        chunks: impl AsRef<Path>,
        progress: impl FnMut(&Verified, f64),
    ) -> Result<Verified, NodeError> {
        Ok(self.pass(Chunks::open(chunks.as_ref())?, progress, |_| Ok(()))?)
    }

    fn pass(
        &self,
        mut chunks: Chunks,
        mut progress: impl FnMut(&Verified, f64),
        mut keep: impl FnMut(Vec<Arc<Real>>) -> Result<(), InputError>,
    ) -> Result<Verified, InputError> {
        let (length, mut done) = (chunks.length.max(1), 0);
        validate(&self.era, &mut chunks, true, |found, blocks| {
            done += blocks.iter().map(|real| real.bytes.len()).sum::<usize>();
            progress(found, done as f64 / length as f64);
            keep(blocks)
        })
    }

    /// Makes the folder of a [`Node`](super::Node) that follows `peers`, each a `HOST:PORT`.
    ///
    /// # Errors
    ///
    /// Fails if a peer is no such address, or the folder holds anything or cannot be written.
    pub fn create(
        &self,
        folder: impl AsRef<Path>,
        listen: SocketAddr,
        peers: &[String],
    ) -> Result<(), NodeError> {
        let (folder, names) = (folder.as_ref(), ["shelley-genesis.json", "stake.json"]);
        let [shelley_genesis, stake] = names.map(|name| Some(name.into()));
        let config = Config { listen, peers: peers.to_vec(), shelley_genesis, stake, ..Config::default() };
        config.validate().map_err(InputError::new)?;
        if fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(fault(folder, "this folder is not empty").into());
        }
        let copy = |(from, name): (&PathBuf, &str)| fs::write(folder.join(name), fs::read(from)?);
        let made = fs::create_dir_all(folder).and_then(|()| self.files.iter().zip(names).try_for_each(copy));
        made.map_err(|error| fault(folder, format_args!("cannot make it: {error}")))?;
        Ok(write_toml(&folder.join(config::FILE), &config)?)
    }

    /// As [`verify`](Self::verify), and gives the valid blocks to the node in `folder`, which has none yet.
    ///
    /// # Errors
    ///
    /// Also fails if the node has a store, or that cannot be written.
    pub fn import(
        &self,
        chunks: impl AsRef<Path>,
        folder: impl AsRef<Path>,
        progress: impl FnMut(&Verified, f64),
    ) -> Result<Verified, NodeError> {
        let (chunks, rules) = (Chunks::open(chunks.as_ref())?, self.era.rules());
        let store = Store::create(folder.as_ref(), self.era.genesis.hash())?;
        let mut selection = Selection::new(rules.origin().clone(), Default::default());
        Ok(self.pass(chunks, progress, |blocks| {
            blocks.iter().for_each(|real| selection.adopt(&rules, real.clone()));
            store.adopt(&self.era, &blocks, &mut selection)
        })?)
    }
}
