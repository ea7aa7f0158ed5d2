//! Scenarios that travel.

use crate::input::{InputError, Scenario};
use crate::network::Network;
use crate::node::Node;
use crate::remark::Setting;

/// A scenario as data for another machine. It names no file.
///
/// # Examples
///
/// ```
/// # use natcalc_network::{InputError, Network, Node, PackedScenario, Scenario};
/// fn there_and_back<N: Node>(network: &Network<N>, scenario: &Scenario) -> Result<Scenario, InputError> {
///     let PackedScenario { scenario, topology, .. } = PackedScenario::pack(network, scenario, 0)?;
///     PackedScenario::new(scenario, topology).unpack()
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PackedScenario {
    /// Its keys as TOML, with all that has been set.
    pub scenario: String,
    /// Its network, unless that is generated. Many scenarios may share it, so it is kept apart.
    pub topology: Option<String>,
}

impl PackedScenario {
    /// Puts one together from the parts that have travelled.
    pub fn new(scenario: String, topology: Option<String>) -> Self {
        Self { scenario, topology }
    }

    /// Packs `scenario` for runs of `network`. `seed` is any of theirs.
    ///
    /// # Errors
    ///
    /// Fails if a value is bad, or the topology cannot be read.
    pub fn pack<N: Node>(network: &Network<N>, scenario: &Scenario, seed: u64) -> Result<Self, InputError> {
        let Setting { scenario, topology, .. } = Setting::new(&network.flatten(scenario, seed)?, Vec::new())?;
        let topology = topology.map(|lists| serde_json::to_string(&lists)).transpose();
        Ok(Self { scenario, topology: topology.map_err(InputError::new)? })
    }

    /// The scenario. No file is read, whatever it says.
    ///
    /// # Errors
    ///
    /// Fails if it is not what [`pack`](Self::pack) has made.
    pub fn unpack(self) -> Result<Scenario, InputError> {
        let topology = self.topology.as_deref().map(serde_json::from_str).transpose();
        Setting {
            scenario: self.scenario,
            topology: topology.map_err(InputError::new)?,
            meddling: Vec::new(),
        }
        .scenario()
    }
}
