//! Scenarios: the parameters, faults and adversary of a run.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::de::{self, Deserializer};
use serde::{Deserialize, Serialize};
use toml::de::{DeTable, DeValue};

use super::{InputError, Shape, Topology, parse_toml, read_text};
use crate::{Selection, Strategy};

const LARGEST_FILE_MIB: u64 = 4;

/// All that defines a run of a network but its protocol and seed. In TOML, a key is its field's
/// name with hyphens.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Scenario {
    /// A topology file. In a scenario file, the path starts from that file's folder.
    pub topology: Option<PathBuf>,
    /// The size of the network to generate in its place. 20 by default.
    pub nodes: Option<u32>,
    /// The shape of that network.
    pub shape: Shape,
    /// For how many slots blocks are forged. The run then goes on until they have spread.
    pub slots: Option<u64>,
    /// The length of a slot.
    pub slot_ms: f64,
    /// The share of slots that have a leader, f.
    pub active_slot_coefficient: f64,
    /// The security parameter.
    pub k: u64,
    /// The slots in an epoch. 10k/f by default.
    pub epoch_slots: Option<u64>,
    /// The rule for chain selection.
    pub selection: Selection,
    /// The size of a header.
    pub header_bytes: u64,
    /// The size of a body.
    pub body_bytes: u64,
    /// The time on a core to forge a block.
    pub forge_ms: f64,
    /// The time on a core to check a header, once for each node.
    pub header_check_ms: f64,
    /// The time on a core to check a body.
    pub body_check_ms: f64,
    /// Whether links have TCP's slow start.
    #[serde(deserialize_with = "switch")]
    pub tcp: bool,
    /// The most that a message is late by, beyond its link's latency.
    pub jitter_ms: f64,
    /// Whether a node announces a header while it still checks the body.
    #[serde(deserialize_with = "switch")]
    pub pipelining: bool,
    /// How long a peer may deliver nothing before another is asked.
    pub fetch_timeout_ms: f64,
    /// How long a node waits before it connects again to a peer that it has dropped.
    pub reconnect_ms: f64,
    /// What goes wrong, and when.
    pub faults: Vec<Fault>,
    /// A further node that attacks the others.
    pub adversary: Option<Adversary>,
    /// The bounds for chain growth and chain quality.
    pub monitors: Monitors,
    /// Numbers for a user's own protocol, which finds them in [`Parameters::extra`](crate::Parameters::extra).
    pub protocol: BTreeMap<String, f64>,
    /// The file and its text, to place errors that only show later.
    #[serde(skip)]
    source: Option<Arc<(PathBuf, String)>>,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            topology: None,
            nodes: None,
            shape: Shape::default(),
            slots: None,
            slot_ms: 1000.0,
            active_slot_coefficient: 0.05,
            k: 2160,
            epoch_slots: None,
            selection: Selection::default(),
            header_bytes: 1024,
            body_bytes: 90_112,
            forge_ms: 1.0,
            header_check_ms: 1.0,
            body_check_ms: 95.0,
            tcp: true,
            jitter_ms: 0.0,
            pipelining: false,
            fetch_timeout_ms: 10_000.0,
            reconnect_ms: 10_000.0,
            faults: Vec::new(),
            adversary: None,
            monitors: Monitors::default(),
            protocol: BTreeMap::new(),
            source: None,
        }
    }
}

/// An entry of the timetable of faults.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Fault {
    /// What goes wrong.
    pub kind: FaultKind,
    /// The slot at whose start it begins.
    #[serde(default)]
    pub from: u64,
    /// The slot at whose start it is over. By default it never is.
    pub until: Option<u64>,
    /// The nodes that it strikes. For a loss, none means all.
    #[serde(default)]
    pub nodes: Vec<String>,
    /// For a loss: the probability that a message has to be sent again.
    pub probability: Option<f64>,
    /// For a skew: how far the clocks are ahead, or behind if negative.
    pub skew_ms: Option<f64>,
}

impl Fault {
    /// A fault of `kind` that strikes `nodes` from a slot on, and perhaps until another.
    pub fn new(
        kind: FaultKind,
        from: u64,
        until: Option<u64>,
        nodes: impl IntoIterator<Item: Into<String>>,
    ) -> Self {
        Self {
            kind,
            from,
            until,
            nodes: nodes.into_iter().map(Into::into).collect(),
            probability: None,
            skew_ms: None,
        }
    }
}

/// The kinds of [`Fault`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FaultKind {
    /// The nodes are cut off from the rest, and connect again when it heals.
    Partition,
    /// The nodes lose all but their stored chain, and restart when it is over.
    Crash,
    /// The links of the nodes lose messages.
    Loss,
    /// The clocks of the nodes are wrong.
    Skew,
}

/// A node called `adversary`, which follows every other node and is followed by each.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Adversary {
    /// What it does.
    pub strategy: Strategy,
    /// Its share of all stake, its own included.
    pub stake: f64,
    /// The latency of its links. 1 ms by default.
    pub latency_ms: Option<f64>,
    /// For a private chain: how many blocks it must undo to be shown. 3 by default.
    pub depth: Option<u64>,
    /// For a private chain: when it is this many blocks behind, the adversary starts again from
    /// the public tip. 0 means never. 3 by default.
    pub give_up: Option<u64>,
}

impl Adversary {
    /// An adversary with the default parameters.
    pub fn new(strategy: Strategy, stake: f64) -> Self {
        Self { strategy, stake, latency_ms: None, depth: None, give_up: None }
    }
}

/// What counts as a violation of chain growth or chain quality.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Monitors {
    /// The window for growth, in slots. 3k/f by default.
    pub growth_slots: Option<u64>,
    /// The fewest blocks that an honest chain must have in that window. k by default.
    pub growth_blocks: Option<u64>,
    /// The window for quality, in blocks. k by default.
    pub quality_window: Option<u64>,
    /// The fewest honest blocks in that window. 1 by default.
    pub quality_blocks: Option<u64>,
}

/// `true`, `false`, or the command line's `"on"` and `"off"`.
fn switch<'de, D: Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::Boolean(on) => Ok(on),
        toml::Value::String(word) if ["on", "true"].contains(&&*word.to_lowercase()) => Ok(true),
        toml::Value::String(word) if ["off", "false"].contains(&&*word.to_lowercase()) => Ok(false),
        _ => Err(de::Error::custom("expected \"on\", \"off\", true or false")),
    }
}

impl Scenario {
    /// Reads a scenario from a TOML file.
    ///
    /// # Errors
    ///
    /// Names the file, the place and the cause.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, InputError> {
        let path = path.as_ref();
        let text = read_text(path, LARGEST_FILE_MIB)?;
        let mut scenario: Self = parse_toml(&text).map_err(|error| error.in_file(path))?;
        scenario.topology = scenario.topology.map(|file| path.parent().unwrap_or(Path::new("")).join(file));
        scenario.source = Some(Arc::new((path.to_owned(), text)));
        scenario.validate().map_err(|error| scenario.place(error))?;
        Ok(scenario)
    }

    /// Reads a scenario from TOML text.
    ///
    /// # Errors
    ///
    /// Names the place and the cause.
    pub fn parse(text: &str) -> Result<Self, InputError> {
        let scenario: Self = parse_toml(text)?;
        scenario.validate().map_err(|error| locate(error, text))?;
        Ok(scenario)
    }

    /// Reads the topology file, or generates a network from `seed`.
    ///
    /// # Errors
    ///
    /// Fails if a value of the scenario is out of range, or the file is bad.
    pub fn load_topology(&self, seed: u64) -> Result<Topology, InputError> {
        self.validate()?;
        self.topology.as_ref().map_or_else(
            || Ok(Topology::generate(self.shape, self.nodes.unwrap_or(20), seed)),
            Topology::read,
        )
    }

    /// For how many slots blocks are forged.
    pub(crate) fn length(&self) -> u64 {
        self.slots.unwrap_or(600)
    }

    /// Adds the file and the place to an error about one of this scenario's keys.
    pub(crate) fn place(&self, error: InputError) -> InputError {
        match self.source.as_deref() {
            Some((path, text)) => locate(error, text).in_file(path),
            None => error,
        }
    }
}

/// Places `error` at its key, or at the nearest one above that the text has.
fn locate(error: InputError, text: &str) -> InputError {
    let Ok(table) = DeTable::parse(text) else { return error };
    let root = DeValue::Table(table.into_inner());
    let (mut value, mut offset) = (&root, None);
    for segment in &error.key {
        let child =
            segment.parse::<usize>().map_or_else(|_| value.get(segment.as_str()), |index| value.get(index));
        let Some(child) = child else { break };
        (value, offset) = (child.get_ref(), Some(child.span().start));
    }
    match offset {
        Some(offset) => error.at_offset(text, offset),
        None => error,
    }
}
