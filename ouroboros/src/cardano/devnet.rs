//! Makes the folders of a network.

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::NodeError;
use super::config::{self, Config, LOOPBACK};
use super::conway::Conway;
use super::encoding::{EMPTY_BODY, block, empty_body};
use super::error::fault;
use super::genesis::{self, GenesisFile, Registration, unix_time};
use super::keys::Keys;
use super::selection::Selection;
use super::shelf::Shelf;
use super::store::Store;
use crate::InputError;
use crate::consensus::Parameters;

/// As on mainnet, a KES period has 36 hours, and a certificate 62 of them.
const KES_PERIOD_MS: u64 = 129_600_000;
const KES_EVOLUTIONS: u64 = 62;

/// A network of real nodes on this machine, each of which follows all others.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Devnet {
    /// How many nodes forge, with equal stake. 3 by default.
    pub nodes: u16,
    /// How many further nodes have no stake.
    pub relays: u16,
    /// Node i listens on this port plus i. 3000 by default.
    pub base_port: u16,
    /// Tells the network from others in the handshake. 42 by default.
    pub magic: u32,
    /// The length of a slot. 1000 by default.
    pub slot_ms: u64,
    /// The share of slots that have a leader, f. 0.05 by default.
    pub active_slot_coefficient: f64,
    /// How many blocks a node may roll back. 2160 by default.
    pub k: u64,
    /// The slots in an epoch, or 10k/f.
    pub epoch_slots: Option<u64>,
    /// The slots in a KES period, or those of 36 hours.
    pub kes_period_slots: Option<u64>,
    /// How many slots ago the network began. The first node gets their chain, to sync others from.
    pub history_slots: u64,
}

impl Default for Devnet {
    fn default() -> Self {
        let Parameters { k, active_slot_coefficient, slot_length, .. } = Parameters::default();
        Self {
            nodes: 3,
            relays: 0,
            base_port: 3000,
            magic: 42,
            slot_ms: slot_length.as_millis() as u64,
            active_slot_coefficient,
            k,
            epoch_slots: None,
            kes_period_slots: None,
            history_slots: 0,
        }
    }
}

pub(super) fn write_toml(path: &Path, contents: &impl Serialize) -> Result<(), InputError> {
    let text = toml::to_string(contents).map_err(|error| fault(path, error))?;
    fs::write(path, text).map_err(|error| fault(path, format_args!("cannot write it: {error}")))
}

impl Devnet {
    /// Makes `folder`, with keys, a genesis and a configuration in `node-0`, `node-1` and so on, and
    /// returns those. Slot 0 begins now.
    ///
    /// # Errors
    ///
    /// Fails if a setting is out of range, or if the folder holds anything or cannot be written.
    pub fn create(&self, folder: impl AsRef<Path>) -> Result<Vec<PathBuf>, NodeError> {
        let (folder, genesis) = (folder.as_ref(), self.genesis().map_err(InputError::new)?);
        if fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(fault(folder, "this folder is not empty, and a new devnet would replace keys").into());
        }
        let folders: Vec<PathBuf> =
            (0..self.nodes + self.relays).map(|index| folder.join(format!("node-{index}"))).collect();
        let made = self.populate(genesis, &folders);
        if made.is_err() {
            folders.iter().for_each(|node| drop(fs::remove_dir_all(node)));
        }
        Ok(made.map(|()| folders)?)
    }

    /// The folders of the nodes in a devnet's `folder`.
    ///
    /// # Errors
    ///
    /// Fails if there are none.
    pub fn nodes(folder: impl AsRef<Path>) -> Result<Vec<PathBuf>, NodeError> {
        let folder = folder.as_ref();
        let entries =
            fs::read_dir(folder).map_err(|error| fault(folder, format_args!("cannot open it: {error}")))?;
        let mut nodes: Vec<PathBuf> = entries
            .flatten()
            .map(|entry| entry.path())
            .filter(|node| node.join(config::FILE).exists())
            .collect();
        nodes.sort_by_key(|node| (node.as_os_str().len(), node.clone()));
        if nodes.is_empty() {
            return Err(fault(folder, "this is no devnet: no folder in it has a node.toml").into());
        }
        Ok(nodes)
    }

    /// With one pool in the place of all.
    fn genesis(&self) -> Result<GenesisFile, &'static str> {
        let count = u32::from(self.nodes) + u32::from(self.relays);
        if self.nodes == 0 || count > 64 {
            return Err("a devnet needs at least one node with stake, and has at most 64 in all");
        } else if self.base_port == 0 || u32::from(self.base_port) + count > 65_536 {
            return Err("the ports of all nodes must be from 1 to 65535");
        }
        let Self { k, active_slot_coefficient, epoch_slots, .. } = *self;
        let past = self.history_slots.checked_mul(self.slot_ms);
        let genesis = GenesisFile {
            magic: self.magic,
            start_ms: past
                .and_then(|past| (unix_time().as_millis() as u64).checked_sub(past))
                .ok_or("the history would begin before 1970")?,
            slot_ms: self.slot_ms,
            active_slot_coefficient,
            k,
            epoch_slots: epoch_slots
                .unwrap_or(Parameters { k, active_slot_coefficient, ..Parameters::default() }.epoch_length()),
            kes_period_slots: self.kes_period_slots.unwrap_or(KES_PERIOD_MS / self.slot_ms.max(1)),
            max_kes_evolutions: KES_EVOLUTIONS,
            pools: vec![Registration { name: String::new(), stake: 1, id: [0; 28], vrf: [0; 32] }],
            public: None,
        };
        genesis.validate().map(|()| genesis)
    }

    fn populate(&self, mut genesis: GenesisFile, folders: &[PathBuf]) -> Result<(), InputError> {
        let address = |index: usize| SocketAddr::new(LOOPBACK, self.base_port + index as u16);
        genesis.pools.clear();
        for (index, folder) in folders.iter().enumerate() {
            fs::create_dir_all(folder)
                .map_err(|error| fault(folder, format_args!("cannot make it: {error}")))?;
            let pool = (index < self.nodes.into()).then(|| format!("node-{index}"));
            genesis
                .pools
                .extend(pool.as_ref().map(|name| Keys::create(folder, name, 1_000_000)).transpose()?);
            let peers =
                (0..folders.len()).filter(|&other| other != index).map(|other| address(other).to_string());
            write_toml(
                &folder.join(config::FILE),
                &Config { pool, listen: address(index), peers: peers.collect(), ..Config::default() },
            )?;
        }
        folders.iter().try_for_each(|folder| write_toml(&folder.join(genesis::FILE), &genesis))?;
        if self.history_slots > 0 { self.forge_history(genesis, folders) } else { Ok(()) }
    }

    fn forge_history(&self, genesis: GenesisFile, folders: &[PathBuf]) -> Result<(), InputError> {
        let era = Conway::new(genesis);
        let keys = folders.iter().zip(&era.genesis.pools).map(|(folder, pool)| Keys::read(folder, pool));
        let (keys, rules) = (keys.collect::<Result<Vec<Keys>, _>>()?, era.rules());
        let (store, shelf) = (Store::open(&folders[0], era.genesis.hash())?, Shelf::default());
        let (mut selection, mut blocks) =
            (Selection::new(rules.origin().clone(), Default::default()), Vec::new());
        for slot in 0..self.history_slots {
            let draft = rules.draft(&selection.chain, slot, empty_body());
            if slot >= rules.horizon(selection.chain.slot_point()) {
                return Err(InputError::new(
                    "the history has 3k/f slots without a block, which ends a chain; raise k",
                ));
            } else if let Some((_, leader)) =
                (0..).zip(&keys).find(|(pool, it)| it.vrf.leads(&era, *pool, draft.nonce, slot))
            {
                let signed = leader.sign(&era, &draft);
                let signed =
                    signed.map_err(|_| InputError::new("the history is longer than a certificate lasts"))?;
                let real = shelf.read(&era, block(&signed, &EMPTY_BODY)).map_err(InputError::new)?;
                selection.adopt(&rules, real.clone());
                blocks.push(real);
            }
            if blocks.len() == 10_000 || slot + 1 == self.history_slots {
                store.adopt(&era, &std::mem::take(&mut blocks), &mut selection)?;
            }
        }
        Ok(())
    }
}
