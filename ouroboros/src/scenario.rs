//! The keys of a scenario for Ouroboros.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use natcalc_network::{Document, FaultKind, InputError, Shape, Topology, switch};
use serde::{Deserialize, Serialize};

use crate::adversary::Strategy;
use crate::consensus::Selection;

const LARGEST_FILE_MIB: u64 = 4;
const DAY_MS: f64 = 86_400_000.0;

/// A scenario for a [`Network`](crate::Network), as fields. In TOML, a key is its field's name with
/// hyphens.
///
/// It counts time in slots, and has no roles and no details of faults beyond its fields. A
/// [`natcalc_network::Scenario`] takes all these keys and the others too.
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
    #[serde(skip)]
    source: Source,
}

/// What a scenario was read from, to place errors that only show later.
#[derive(Clone, Debug, Default)]
struct Source(Arc<Document>);

impl PartialEq for Source {
    fn eq(&self, _: &Self) -> bool {
        true
    }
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
            source: Source::default(),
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

/// What counts as a violation of chain growth or chain quality, and as an undone block.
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
    /// After how many confirmations a block that is rolled back counts for `undone_share`. 1 by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub confirmations: Option<u64>,
}

impl Scenario {
    /// Reads a scenario from a TOML file.
    ///
    /// # Errors
    ///
    /// Names the file, the place and the cause.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, InputError> {
        let path = path.as_ref();
        let scenario = Self::decode(Document::read(path, LARGEST_FILE_MIB)?)?;
        let topology = scenario.topology.map(|file| path.parent().unwrap_or(Path::new("")).join(file));
        Ok(Self { topology, ..scenario })
    }

    /// Reads a scenario from TOML text.
    ///
    /// # Errors
    ///
    /// Names the place and the cause.
    pub fn parse(text: &str) -> Result<Self, InputError> {
        Self::decode(Document::parse(text)?)
    }

    fn decode(document: Document) -> Result<Self, InputError> {
        let scenario = Self { source: Source(Arc::new(document.clone())), ..document.decode()? };
        scenario.general().map(|_| scenario)
    }

    /// Reads the topology file, or generates a network from `seed`.
    ///
    /// # Errors
    ///
    /// Fails if a value of the scenario is out of range, or the file is bad.
    pub fn load_topology(&self, seed: u64) -> Result<Topology, InputError> {
        self.general()?;
        self.topology.as_ref().map_or_else(
            || Ok(Topology::generate(self.shape, self.nodes.unwrap_or(20), seed)),
            Topology::read,
        )
    }

    /// The same keys as any network takes them.
    pub(crate) fn general(&self) -> Result<natcalc_network::Scenario, InputError> {
        let topology = self.topology.as_ref().map(|path| path.to_string_lossy().into_owned().into());
        let general =
            self.validate().and_then(|()| Document::of(&Self { topology, ..self.clone() })?.try_into());
        general.map_err(|error| self.place(error))
    }

    /// Adds the file and the place to an error about one of this scenario's keys.
    pub(crate) fn place(&self, error: InputError) -> InputError {
        self.source.0.place(error)
    }

    /// Checks the keys that only Ouroboros has.
    pub(crate) fn validate(&self) -> Result<(), InputError> {
        let within = |key: &[&str], value: Option<u64>, least: f64, most: f64| {
            InputError::within(key, value.map(|value| value as f64), least..=most)
        };
        InputError::within(&["slot-ms"], self.slot_ms, 0.001..=DAY_MS)?;
        InputError::within(&["active-slot-coefficient"], self.active_slot_coefficient, 1e-9..=1.0)?;
        within(&["k"], Some(self.k), 1.0, 1e9)?;
        within(&["epoch-slots"], self.epoch_slots, 1.0, 1e15)?;
        within(&["header-bytes"], Some(self.header_bytes), 0.0, 1e12)?;
        within(&["body-bytes"], Some(self.body_bytes), 0.0, 1e12)?;
        InputError::within(&["forge-ms"], self.forge_ms, 0.0..=DAY_MS)?;
        InputError::within(&["header-check-ms"], self.header_check_ms, 0.0..=DAY_MS)?;
        InputError::within(&["body-check-ms"], self.body_check_ms, 0.0..=DAY_MS)?;
        InputError::within(&["fetch-timeout-ms"], self.fetch_timeout_ms, 1.0..=DAY_MS)?;
        let Monitors { growth_slots, growth_blocks, quality_window, quality_blocks, confirmations } =
            self.monitors;
        within(&["monitors", "confirmations"], confirmations, 1.0, 1e15)?;
        within(&["monitors", "growth-slots"], growth_slots, 1.0, 1e15)?;
        within(&["monitors", "quality-window"], quality_window, 1.0, 1e15)?;
        within(
            &["monitors", "growth-blocks"],
            growth_blocks,
            0.0,
            growth_slots.map_or(1e15, |slots| slots as f64),
        )?;
        within(
            &["monitors", "quality-blocks"],
            quality_blocks,
            0.0,
            quality_window.unwrap_or(self.k) as f64,
        )?;
        let Some(adversary) = &self.adversary else { return Ok(()) };
        InputError::within(&["adversary", "stake"], adversary.stake, 0.0..=0.999)?;
        InputError::within(&["adversary", "latency-ms"], adversary.latency_ms, 0.0..=DAY_MS)?;
        for (key, value) in [("depth", adversary.depth), ("give-up", adversary.give_up)] {
            if value.is_some() && adversary.strategy != Strategy::PrivateChain {
                let cause = format!("`{key}` is only for the strategy `private-chain`");
                return Err(InputError::new(cause).under(&["adversary", key]));
            }
        }
        Ok(())
    }
}
