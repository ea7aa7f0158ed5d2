//! `genesis.toml`: what the nodes of a real network agree on.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::{Duration, SystemTime};

use natcalc_network::{Document, InputError};
use serde::{Deserialize, Serialize};

use super::error::fault;
use crate::consensus::{Genesis, Hash, Parameters, Pool};

pub(super) const FILE: &str = "genesis.toml";

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct GenesisFile {
    pub(super) magic: u32,
    /// When slot 0 begins, in milliseconds since 1970.
    pub(super) start_ms: u64,
    pub(super) slot_ms: u64,
    pub(super) active_slot_coefficient: f64,
    pub(super) k: u64,
    pub(super) epoch_slots: u64,
    pub(super) kes_period_slots: u64,
    pub(super) max_kes_evolutions: u64,
    pub(super) pools: Vec<Registration>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) public: Option<Public>,
}

/// What a network has that is no devnet.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Public {
    /// That of its Shelley genesis.
    #[serde(with = "hex")]
    pub(super) hash: [u8; 32],
    pub(super) max_body_bytes: u64,
    /// By epoch.
    pub(super) stake: BTreeMap<u64, Vec<Stake>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Stake {
    /// Its place among the pools.
    pub(super) pool: u32,
    pub(super) stake: u64,
    #[serde(with = "hex")]
    pub(super) vrf: [u8; 32],
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct Registration {
    pub(super) name: String,
    pub(super) stake: u64,
    /// BLAKE2b-224 of the cold key.
    #[serde(with = "hex")]
    pub(super) id: [u8; 28],
    /// BLAKE2b-256 of the VRF key.
    #[serde(with = "hex")]
    pub(super) vrf: [u8; 32],
}

pub(super) fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

impl GenesisFile {
    pub(super) fn read(folder: &Path) -> Result<Self, InputError> {
        let path = folder.join(FILE);
        let genesis: Self = Document::read(&path, 16)?.decode()?;
        genesis.validate().map_err(|cause| fault(&path, cause)).map(|()| genesis)
    }

    pub(super) fn validate(&self) -> Result<(), &'static str> {
        let ids: BTreeSet<&[u8; 28]> = self.pools.iter().map(|pool| &pool.id).collect();
        let names: BTreeSet<&str> = self.pools.iter().map(|pool| pool.name.as_str()).collect();
        let total = self.pools.iter().try_fold(0u64, |total, pool| total.checked_add(pool.stake));
        let conditions = [
            ((1..=86_400_000).contains(&self.slot_ms), "slot-ms must be from 1 to 86400000"),
            (
                (1e-9..=1.0).contains(&self.active_slot_coefficient),
                "active-slot-coefficient must be above 0 and at most 1",
            ),
            (self.k > 0, "k must be at least 1"),
            (self.epoch_slots > 0, "epoch-slots must be at least 1"),
            (self.kes_period_slots > 0, "kes-period-slots must be at least 1"),
            ((1..=64).contains(&self.max_kes_evolutions), "max-kes-evolutions must be from 1 to 64"),
            (
                total.is_some_and(|total| total > 0),
                "the pools' stake must add up to more than 0 and less than 2^64",
            ),
            (ids.len().min(names.len()) == self.pools.len(), "two pools have the same name or id"),
        ];
        conditions.into_iter().try_for_each(|(holds, otherwise)| if holds { Ok(()) } else { Err(otherwise) })
    }

    /// The first epoch's nonce, and the network's identity. Neither layout nor names enter it.
    pub(super) fn hash(&self) -> Hash {
        if let Some(public) = &self.public {
            return Hash(public.hash);
        }
        let numbers = [
            self.magic.into(),
            self.start_ms,
            self.slot_ms,
            self.active_slot_coefficient.to_bits(),
            self.k,
            self.epoch_slots,
            self.kes_period_slots,
            self.max_kes_evolutions,
        ];
        let pools =
            self.pools.iter().flat_map(|pool| [&pool.stake.to_be_bytes()[..], &pool.id, &pool.vrf].concat());
        Hash::of(&[numbers.map(u64::to_be_bytes).as_flattened(), &pools.collect::<Vec<u8>>()])
    }

    pub(super) fn parameters(&self) -> Parameters {
        let most = Parameters::default().max_body_bytes;
        Parameters {
            k: self.k,
            active_slot_coefficient: self.active_slot_coefficient,
            slot_length: Duration::from_millis(self.slot_ms),
            epoch_slots: Some(self.epoch_slots),
            max_body_bytes: self.public.as_ref().map_or(most, |public| public.max_body_bytes.max(most)),
            ..Parameters::default()
        }
    }

    pub(super) fn genesis(&self) -> Genesis {
        let pool =
            |pool: &Registration| Pool { name: pool.name.clone(), stake: pool.stake, key: pool.id.to_vec() };
        Genesis::new(self.parameters(), self.pools.iter().map(pool).collect(), self.hash())
    }

    /// The time since slot 0 began, by this machine's clock.
    pub(super) fn now(&self) -> Duration {
        unix_time().saturating_sub(Duration::from_millis(self.start_ms))
    }

    pub(super) fn slot_now(&self) -> u64 {
        self.now().as_millis() as u64 / self.slot_ms
    }
}
