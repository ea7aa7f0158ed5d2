//! A run while its protocol is being configured.

use std::fmt::Display;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Node, Role};
use crate::input::{DAY_MS, Document, InputError, Keys, NodeId, Scenario, Topology, Unknown, suggestion};

/// A hundred years, well within the 584 that the clock can show.
const LONGEST_RUN_MS: f64 = 36_525.0 * DAY_MS;
const DEFAULT_DURATION: Duration = Duration::from_secs(60);
const DEFAULT_SLOTS: u64 = 600;

/// A role with its parameters, and the members that have it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Casting {
    pub(crate) role: String,
    pub(crate) is_honest: bool,
    /// As CBOR, since JSON has no infinity.
    pub(crate) parameters: ciborium::Value,
    pub(crate) nodes: Vec<NodeId>,
}

impl Casting {
    pub(crate) fn parameters_of(role: &impl Serialize) -> Result<ciborium::Value, InputError> {
        let mut parameters = ciborium::Value::serialized(role)
            .map_err(|ciborium::value::Error::Custom(cause)| InputError::new(cause))?;
        sort_maps(&mut parameters);
        Ok(parameters)
    }
}

/// The order of a hash map must not reach the trace.
fn sort_maps(value: &mut ciborium::Value) {
    match value {
        ciborium::Value::Array(items) => items.iter_mut().for_each(sort_maps),
        ciborium::Value::Map(entries) => {
            entries.sort_by_cached_key(|(key, _)| ciborium::value::CanonicalValue::from(key.clone()));
            entries.iter_mut().for_each(|(_, value)| sort_maps(value));
        }
        _ => {}
    }
}

/// What [`Node::configure`] can read and change.
///
/// # Examples
///
/// ```
/// # use natcalc_network::{InputError, Setup};
/// #[derive(serde::Deserialize)]
/// struct Keys {
///     quorum: Option<usize>,
/// }
///
/// /// A majority, unless `[protocol]` gives another number.
/// fn quorum(setup: &mut Setup) -> Result<usize, InputError> {
///     let nodes = setup.topology().nodes.len();
///     match setup.protocol::<Keys>()?.quorum.unwrap_or(nodes / 2 + 1) {
///         0 => Err(InputError::new("it must be at least 1").under(&["protocol", "quorum"])),
///         quorum => Ok(quorum),
///     }
/// }
/// ```
pub struct Setup {
    name: &'static str,
    seed: u64,
    pub(crate) document: Document,
    /// The keys of `[protocol]` that have been asked for, or `None` if all have.
    asked: Option<Vec<&'static str>>,
    pub(crate) keys: Keys,
    pub(crate) topology: Topology,
    pub(crate) duration: Duration,
    pub(crate) slot: Option<Duration>,
    pub(crate) winds_down: bool,
    pub(crate) parts: Vec<Casting>,
    pub(crate) warnings: Vec<InputError>,
    has_read_keys: bool,
}

impl Setup {
    pub(crate) fn new(name: &'static str, scenario: &Scenario, seed: u64) -> Result<Self, InputError> {
        let (keys, topology) = (scenario.keys()?, scenario.topology(seed)?);
        Ok(Self {
            name,
            seed,
            document: scenario.document().clone(),
            asked: Some(Vec::new()),
            duration: keys.duration.unwrap_or(DEFAULT_DURATION),
            warnings: scenario.warnings().iter().cloned().chain(topology.warnings()).collect(),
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

    /// The scenario's `[protocol]` table. Several types may be read from it, and a key that all of
    /// them pass over gets a warning.
    ///
    /// # Errors
    ///
    /// Fails if a value does not fit.
    pub fn protocol<T: DeserializeOwned>(&mut self) -> Result<T, InputError> {
        self.read_protocol(&[])
    }

    /// The same without the keys that have been read.
    ///
    /// # Errors
    ///
    /// Fails if a value does not fit.
    pub fn rest_of_protocol<T: DeserializeOwned>(&mut self) -> Result<T, InputError> {
        self.read_protocol(&self.asked.clone().unwrap_or_default())
    }

    fn read_protocol<T: DeserializeOwned>(&mut self, except: &[&str]) -> Result<T, InputError> {
        let table = self.document.part(&["protocol"], except);
        let (value, mut found) = table.read_as();
        self.asked = self.asked.take().zip(found.fields).map(|(asked, more)| [&asked, more].concat());
        found.unknown.retain(|unknown| !unknown.is_outermost);
        self.warn_of(&table, &found.unknown, self.name);
        value
    }

    /// Applies `KEY=VALUE` to the scenario, unless that has the key.
    ///
    /// # Errors
    ///
    /// Fails if it is no assignment, or a bad value for a key of every network.
    pub fn default(&mut self, assignment: &str) -> Result<(), InputError> {
        self.document.set_default(assignment)?;
        self.keys = Keys::of(&self.document)?;
        Ok(())
    }

    /// Lets a key of `[protocol]` stand at the top of the scenario too, where a flag puts it.
    pub fn allow_at_top(&mut self, key: &str) {
        self.document.move_under("protocol", key);
    }

    /// The keys of the scenario that are not those of every network. Unless this is called, they are
    /// errors.
    ///
    /// # Errors
    ///
    /// Fails if a value does not fit, or `T` has no place for a key.
    pub fn further_keys<T: DeserializeOwned>(&mut self) -> Result<T, InputError> {
        self.has_read_keys = true;
        self.document.part(&[], &Keys::NAMES).decode_if(true)
    }

    /// Reads `part` for `reader`, and warns of the keys that are left over.
    pub(crate) fn read<T: DeserializeOwned>(
        &mut self,
        part: &Document,
        reader: &str,
    ) -> Result<T, InputError> {
        let (value, found) = part.read_as();
        self.warn_of(part, &found.unknown, reader);
        value
    }

    fn warn_of(&mut self, part: &Document, unknown: &[Unknown], reader: &str) {
        for unknown in unknown {
            let known =
                [unknown.known, self.asked.as_deref().filter(|_| unknown.is_outermost).unwrap_or_default()];
            let (key, hint) = (&unknown.key.text, suggestion(&unknown.key.text, &known.concat()));
            let cause = format!("`{reader}` reads no `{key}`, so it has no effect{hint}");
            self.warnings.push(part.about(unknown, cause));
        }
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

    /// Gives `node` a role that the [`Network`](crate::Network) has.
    ///
    /// # Errors
    ///
    /// Fails if `role` cannot be serialised.
    pub fn cast<N: Node, R: Role<N>>(&mut self, node: NodeId, role: &R) -> Result<(), InputError> {
        let parameters = Casting::parameters_of(role)?;
        self.parts.push(Casting {
            role: R::NAME.to_owned(),
            is_honest: R::IS_HONEST,
            parameters,
            nodes: vec![node],
        });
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
    pub(crate) fn finish(&mut self) -> Result<(), InputError> {
        let name = self.name;
        if let Some(rest) = self.asked.as_ref().map(|asked| self.document.part(&["protocol"], asked)) {
            self.read::<()>(&rest, name)?;
        }
        let further = self.document.part(&[], &Keys::NAMES);
        if let Some(first) = further.read_as::<()>().1.unknown.first().filter(|_| !self.has_read_keys) {
            let (key, mut hint) = (&first.key.text, suggestion(&first.key.text, &Keys::NAMES));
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
