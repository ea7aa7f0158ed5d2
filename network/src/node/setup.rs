//! A run while its protocol is being configured.

use std::fmt::Display;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Node, Role};
use crate::input::{DAY_MS, Document, InputError, Keys, NodeId, Scenario, Topology, suggestion};

/// A hundred years, well within the 584 that the clock can show.
const LONGEST_RUN_MS: f64 = 36_525.0 * DAY_MS;
const DEFAULT_DURATION: Duration = Duration::from_secs(60);
const DEFAULT_SLOTS: u64 = 600;

/// A role with its parameters, and the members that have it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Part {
    pub(crate) role: String,
    pub(crate) parameters: serde_json::Value,
    pub(crate) nodes: Vec<NodeId>,
}

/// What [`Node::configure`] can read and change.
pub struct Setup<'a> {
    name: &'static str,
    seed: u64,
    document: &'a Document,
    pub(crate) keys: Keys,
    pub(crate) topology: Topology,
    pub(crate) duration: Duration,
    pub(crate) slot: Option<Duration>,
    pub(crate) winds_down: bool,
    pub(crate) parts: Vec<Part>,
    pub(crate) warnings: Vec<InputError>,
    has_read_keys: bool,
}

impl<'a> Setup<'a> {
    pub(crate) fn new(name: &'static str, scenario: &'a Scenario, seed: u64) -> Result<Self, InputError> {
        let (keys, topology) = (scenario.keys()?, scenario.topology(seed)?);
        Ok(Self {
            name,
            seed,
            document: scenario.document(),
            duration: keys.duration.unwrap_or(DEFAULT_DURATION),
            warnings: topology.warnings().collect(),
            keys,
            topology,
            slot: None,
            winds_down: false,
            parts: Vec::new(),
            has_read_keys: false,
        })
    }

    /// The seed of the run.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The network. A protocol may add nodes and edges to it.
    pub fn topology(&mut self) -> &mut Topology {
        &mut self.topology
    }

    /// The scenario's `[protocol]` table. A key that `T` passes over gets a warning.
    ///
    /// # Errors
    ///
    /// Fails if a value does not fit.
    pub fn protocol<T: DeserializeOwned>(&mut self) -> Result<T, InputError> {
        self.read(&self.document.part(&["protocol"], &[]), self.name)
    }

    /// The keys of the scenario that are not those of every network, `protocol` among them. Unless
    /// this is called, they are errors.
    ///
    /// # Errors
    ///
    /// Fails if a value does not fit, or `T` has no place for a key.
    pub fn further_keys<T: DeserializeOwned>(&mut self) -> Result<T, InputError> {
        self.has_read_keys = true;
        self.document.part(&[], &Keys::NAMES).decode()
    }

    /// Reads `part` for `reader`, and warns of the keys that are left over.
    pub(crate) fn read<T: DeserializeOwned>(
        &mut self,
        part: &Document,
        reader: &str,
    ) -> Result<T, InputError> {
        let (value, unknown) = part.read_as();
        let warnings = unknown.iter().map(|unknown| {
            let (key, hint) = (&unknown.key.text, suggestion(&unknown.key.text, unknown.known));
            part.about(unknown, format_args!("`{reader}` reads no `{key}`, so it has no effect{hint}"))
        });
        self.warnings.extend(warnings);
        value
    }

    /// Lets the scenario count time in slots of `length`, and says how many the run has. They are
    /// 600 unless it gives `slots` or a `duration`.
    ///
    /// # Errors
    ///
    /// Fails if the length is zero, or the run would be too long.
    pub fn use_slots(&mut self, length: Duration) -> Result<u64, InputError> {
        if length.is_zero() {
            return Err(InputError::new("a slot must take some time"));
        }
        let covering = self.keys.duration.map(|duration| duration.as_nanos().div_ceil(length.as_nanos()));
        let slots = self.keys.slots.map(u128::from).or(covering).unwrap_or(DEFAULT_SLOTS.into());
        let most = (LONGEST_RUN_MS * 1e6 / length.as_nanos() as f64).floor();
        InputError::within(&["slots"], slots as f64, 0.0..=most)?;
        (self.slot, self.duration) = (Some(length), Duration::from_nanos_u128(length.as_nanos() * slots));
        Ok(slots as u64)
    }

    /// Lets the run go on after its duration until nothing can move, where it would be stopped.
    /// The nodes must then come to rest by themselves.
    pub fn wind_down(&mut self) {
        self.winds_down = true;
    }

    /// Changes the default of the key `disk-ms`, which is 1.
    pub fn default_disk_ms(&mut self, milliseconds: f64) {
        self.keys.disk_ms.get_or_insert(milliseconds);
    }

    /// Gives `node` a role that the [`Network`](crate::Network) has.
    ///
    /// # Errors
    ///
    /// Fails if `role` cannot be serialised.
    pub fn cast<N: Node, R: Role<N>>(&mut self, node: NodeId, role: &R) -> Result<(), InputError> {
        let parameters = serde_json::to_value(role).map_err(InputError::new)?;
        self.parts.push(Part { role: R::NAME.to_owned(), parameters, nodes: vec![node] });
        Ok(())
    }

    /// Warns that the scenario's `key` has no effect, or not the one that it seems to have.
    pub fn warn(&mut self, key: &[&str], cause: impl Display) {
        self.warnings.push(self.document.place(InputError::new(cause).under(key)));
    }

    /// The same for a node of the topology.
    pub fn warn_of_node(&mut self, node: NodeId, cause: impl Display) {
        self.warnings.push(self.topology.about(node, cause));
    }

    /// Checks what the protocol has left to the network.
    pub(crate) fn finish(&self) -> Result<(), InputError> {
        #[derive(Deserialize)]
        struct OnlyProtocol {
            #[serde(rename = "protocol")]
            _protocol: Option<serde::de::IgnoredAny>,
        }

        let name = self.name;
        let further = self.document.part(&[], &Keys::NAMES);
        if let Some(first) = further.read_as::<OnlyProtocol>().1.first().filter(|_| !self.has_read_keys) {
            let (key, mut hint) =
                (&first.key.text, suggestion(&first.key.text, &[&Keys::NAMES[..], first.known].concat()));
            if hint.is_empty() {
                hint = format!("; the parameters of `{name}` go under `protocol`");
            }
            return Err(
                further.about(first, format_args!("a scenario for `{name}` has no key `{key}`{hint}"))
            );
        }
        if self.keys.slots.is_some() && self.slot.is_none() {
            let cause = format!("`{name}` has no slots: give a `duration`, such as \"30s\"");
            return Err(InputError::new(cause).under(&["slots"]));
        }
        if self.duration.as_secs_f64() * 1e3 > LONGEST_RUN_MS {
            return Err(InputError::new("`duration` must be at most a hundred years").under(&["duration"]));
        }
        self.topology.validate()
    }
}
