//! The genesis of a public network, from Cardano's own file and a table of stake.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::SystemTime;

use natcalc_network::{InputError, read_text};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::error::fault;
use super::genesis::{GenesisFile, Public, Registration, Stake};
use crate::consensus::{Hash, Parameters};

const LARGEST_FILE_MIB: u64 = 512;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Shelley {
    network_magic: u32,
    system_start: String,
    slot_length: f64,
    active_slots_coeff: f64,
    security_param: u64,
    epoch_length: u64,
    #[serde(rename = "slotsPerKESPeriod")]
    kes_period: u64,
    #[serde(rename = "maxKESEvolutions")]
    evolutions: u64,
    protocol_params: Limits,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Limits {
    max_block_body_size: u64,
}

#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
struct PoolId(#[serde(with = "hex")] [u8; 28]);

#[derive(Deserialize)]
struct Share {
    stake: u64,
    #[serde(with = "hex")]
    vrf: [u8; 32],
}

fn read<T: DeserializeOwned>(path: &Path) -> Result<T, InputError> {
    serde_json::from_str(&read_text(path, LARGEST_FILE_MIB)?).map_err(|error| fault(path, error))
}

pub(super) fn genesis(file: &Path, stake_file: &Path) -> Result<GenesisFile, InputError> {
    let (shelley, epochs): (Shelley, BTreeMap<u64, BTreeMap<PoolId, Share>>) =
        (read(file)?, read(stake_file)?);
    let hash = Hash::of(&[&std::fs::read(file).map_err(|error| fault(file, error))?]).0;
    let start = humantime::parse_rfc3339(&shelley.system_start).ok();
    let start = start.and_then(|start| start.duration_since(SystemTime::UNIX_EPOCH).ok());
    let start = start.ok_or_else(|| fault(file, "`systemStart` is no time such as 2022-10-25T00:00:00Z"))?;

    let (mut index, mut pools, mut stake) = (BTreeMap::new(), Vec::new(), BTreeMap::new());
    for (&epoch, shares) in &epochs {
        if shares.values().try_fold(0u64, |total, share| total.checked_add(share.stake)).is_none() {
            return Err(fault(
                stake_file,
                format_args!("the stake of epoch {epoch} adds up to 2^64 or more"),
            ));
        }
        let entry = |(PoolId(id), share): (&PoolId, &Share)| {
            let pool = *index.entry(*id).or_insert_with(|| {
                // The epochs have the stake and the keys.
                pools.push(Registration { name: hex::encode(id), stake: 1, id: *id, vrf: [0; 32] });
                pools.len() as u32 - 1
            });
            Stake { pool, stake: share.stake, vrf: share.vrf }
        };
        stake.insert(epoch, shares.iter().map(entry).collect());
    }
    if pools.is_empty() {
        return Err(fault(
            stake_file,
            "it names no pool; give {\"EPOCH\": {\"POOL ID\": {\"stake\": …, \"vrf\": …}}}",
        ));
    }
    // Only a ledger knows when the limit was raised.
    let max_body_bytes =
        shelley.protocol_params.max_block_body_size.max(Parameters::default().max_body_bytes);
    let genesis = GenesisFile {
        magic: shelley.network_magic,
        start_ms: start.as_millis() as u64,
        slot_ms: (shelley.slot_length * 1e3).round() as u64,
        active_slot_coefficient: shelley.active_slots_coeff,
        k: shelley.security_param,
        epoch_slots: shelley.epoch_length,
        kes_period_slots: shelley.kes_period,
        max_kes_evolutions: shelley.evolutions,
        pools,
        public: Some(Public { hash, max_body_bytes, stake }),
    };
    genesis.validate().map_err(|cause| fault(file, cause)).map(|()| genesis)
}
