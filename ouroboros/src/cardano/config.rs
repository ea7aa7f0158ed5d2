//! `node.toml`: where a node listens, and whom it follows.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use natcalc_network::{Document, InputError};
use serde::{Deserialize, Serialize};

use super::error::fault;
use super::genesis::GenesisFile;
use super::shelley;

pub(super) const FILE: &str = "node.toml";
pub(super) const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields, default)]
pub(super) struct Config {
    /// The pool that it forges for. A relay has none.
    pub(super) pool: Option<String>,
    pub(super) listen: SocketAddr,
    /// Each is `HOST:PORT`.
    pub(super) peers: Vec<String>,
    pub(super) max_inbound: u32,
    /// The files of a public network, in place of `genesis.toml`.
    pub(super) shelley_genesis: Option<PathBuf>,
    pub(super) stake: Option<PathBuf>,
}

impl Default for Config {
    fn default() -> Self {
        let (pool, peers, shelley_genesis, stake) = Default::default();
        Self { pool, listen: SocketAddr::new(LOOPBACK, 3000), peers, max_inbound: 64, shelley_genesis, stake }
    }
}

impl Config {
    pub(super) fn read(folder: &Path) -> Result<Self, InputError> {
        let path = folder.join(FILE);
        if !path.exists() && folder.join("node-0").join(FILE).exists() {
            return Err(fault(folder, "this is a devnet; name one of its nodes, such as its folder node-0"));
        }
        let config: Self = Document::read(&path, 1)?.decode()?;
        config.validate().map_err(|cause| fault(&path, cause)).map(|()| config)
    }

    pub(super) fn validate(&self) -> Result<(), String> {
        let is_address = |peer: &&String| {
            peer.rsplit_once(':').is_some_and(|(host, port)| {
                !host.is_empty()
                    && !host.contains(['/', ' '])
                    && port.parse::<u16>().is_ok_and(|port| port > 0)
            })
        };
        let wrong = self.peers.iter().find(|peer| !is_address(peer));
        wrong.map_or(Ok(()), |peer| Err(format!("the peer `{peer}` is not of the form HOST:PORT")))
    }

    pub(super) fn genesis(&self, folder: &Path) -> Result<GenesisFile, InputError> {
        let complaint = match (&self.shelley_genesis, &self.stake, &self.pool) {
            (None, None, _) => return GenesisFile::read(folder),
            (Some(genesis), Some(stake), None) => {
                return shelley::genesis(&folder.join(genesis), &folder.join(stake));
            }
            (Some(_), Some(_), _) => {
                "a node cannot forge on a public network, since it has no ledger; remove `pool`"
            }
            _ => "`shelley-genesis` and `stake` go together",
        };
        Err(fault(&folder.join(FILE), complaint))
    }

    /// The pool's index in the genesis.
    pub(super) fn pool(&self, folder: &Path, genesis: &GenesisFile) -> Result<Option<u32>, InputError> {
        let index = |name: &String| {
            let found = (0..).zip(&genesis.pools).find(|(_, pool)| pool.name == *name);
            found
                .map(|(index, _)| index)
                .ok_or_else(|| fault(&folder.join(FILE), format_args!("the genesis has no pool `{name}`")))
        };
        self.pool.as_ref().map(index).transpose()
    }
}
