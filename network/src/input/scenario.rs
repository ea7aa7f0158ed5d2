//! Scenarios: the network, the faults, the roles and the parameters of a run.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::de::{self, Deserializer};
use serde::{Deserialize, Serialize};

use super::{DAY_MS, Document, Fault, InputError, Shape, Topology};

const LARGEST_FILE_MIB: u64 = 4;
/// Every pair has two connections, which makes four million of them.
const LARGEST_FULL: u32 = 2000;

/// All that defines a run of a network but its protocol. The manual lists the keys.
///
/// # Examples
///
/// ```
/// let mut scenario = natcalc_network::Scenario::parse(r#"
///     nodes = 5
///     shape = "full"
///     duration = "30s"
///     faults = [{ kind = "pause", nodes = ["node-0"], from = "2s", until = "7.5s" }]
/// "#)?;
/// scenario.set("protocol.heartbeat=50ms")?;
/// # Ok::<(), natcalc_network::InputError>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Scenario {
    document: Document,
    topology: Option<Arc<Topology>>,
    warnings: Vec<InputError>,
}

/// The keys that every network has.
#[derive(Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(crate) struct Keys {
    seed: Option<u64>,
    pub(crate) topology: Option<PathBuf>,
    nodes: Option<u32>,
    pub(crate) shape: Shape,
    pub(crate) duration: Option<Duration>,
    pub(crate) slots: Option<u64>,
    #[serde(deserialize_with = "switch")]
    pub(crate) tcp: bool,
    #[serde(deserialize_with = "switch")]
    pub(crate) eventually: bool,
    pub(crate) jitter_ms: f64,
    pub(crate) disk_ms: Option<f64>,
    pub(crate) reconnect_ms: f64,
    pub(crate) faults: Vec<Fault>,
    pub(crate) roles: Vec<RoleEntry>,
    /// The protocol reads it. It is a field so that a second one, in another spelling, is refused.
    #[serde(rename = "protocol")]
    _protocol: de::IgnoredAny,
}

/// An entry of `roles`. Its other keys are the role's parameters.
#[derive(Deserialize)]
pub(crate) struct RoleEntry {
    pub(crate) role: String,
    pub(crate) nodes: Vec<String>,
}

impl Default for Keys {
    fn default() -> Self {
        Self {
            seed: None,
            topology: None,
            nodes: None,
            shape: Shape::default(),
            duration: None,
            slots: None,
            tcp: true,
            eventually: true,
            jitter_ms: 0.0,
            disk_ms: None,
            reconnect_ms: 10_000.0,
            faults: Vec::new(),
            roles: Vec::new(),
            _protocol: de::IgnoredAny,
        }
    }
}

impl Keys {
    pub(crate) const NAMES: [&str; 14] = [
        "seed",
        "topology",
        "nodes",
        "shape",
        "duration",
        "slots",
        "tcp",
        "eventually",
        "jitter-ms",
        "disk-ms",
        "reconnect-ms",
        "faults",
        "roles",
        "protocol",
    ];

    pub(crate) fn of(document: &Document) -> Result<Self, InputError> {
        let mut keys: Self = document.read_as().0?;
        keys.validate().map_err(|error| document.place(error))?;
        keys.topology = keys.topology.map(|file| document.folder_of("topology").join(file));
        Ok(keys)
    }

    fn validate(&self) -> Result<(), InputError> {
        if self.topology.is_some() && self.nodes.is_some() {
            let cause = "`topology` and `nodes` exclude each other: read a network or generate one";
            return Err(InputError::new(cause).under(&["nodes"]));
        }
        if self.duration.is_some() && self.slots.is_some() {
            return Err(InputError::new("`duration` and `slots` exclude each other").under(&["slots"]));
        }
        let most = if self.shape == Shape::Full { LARGEST_FULL } else { 100_000 };
        InputError::within(&["nodes"], self.nodes.map(f64::from), 1.0..=most.into())?;
        InputError::within(&["jitter-ms"], self.jitter_ms, 0.0..=DAY_MS)?;
        InputError::within(&["disk-ms"], self.disk_ms, 0.0..=DAY_MS)?;
        InputError::within(&["reconnect-ms"], self.reconnect_ms, 1.0..=DAY_MS)?;
        self.faults.iter().enumerate().try_for_each(|(index, fault)| fault.validate(&index.to_string()))
    }
}

/// For `#[serde(deserialize_with)]`: reads `true`, `false`, or the command line's `"on"` and `"off"`.
///
/// # Errors
///
/// Fails for any other value.
pub fn switch<'de, D: Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::Boolean(on) => Ok(on),
        toml::Value::String(word) if ["on", "true"].contains(&&*word.to_lowercase()) => Ok(true),
        toml::Value::String(word) if ["off", "false"].contains(&&*word.to_lowercase()) => Ok(false),
        _ => Err(de::Error::custom("expected \"on\", \"off\", true or false")),
    }
}

impl Scenario {
    /// Reads a TOML file. What depends on the protocol or the topology is checked when they meet.
    ///
    /// # Errors
    ///
    /// Names the file, the place and the cause.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, InputError> {
        Document::read(path, LARGEST_FILE_MIB)?.try_into()
    }

    /// Like [`read`](Self::read), for text.
    ///
    /// # Errors
    ///
    /// Names the place and the cause.
    pub fn parse(text: &str) -> Result<Self, InputError> {
        Document::parse(text)?.try_into()
    }

    /// Applies `KEY=VALUE`, as [`Document::set`] does.
    ///
    /// # Errors
    ///
    /// Fails if it is no assignment.
    pub fn set(&mut self, assignment: &str) -> Result<(), InputError> {
        self.document.set(assignment)
    }

    /// Gives a key its default back.
    pub fn unset(&mut self, key: &str) {
        self.document.unset(key);
    }

    /// The same scenario on `topology`, in place of the network that its keys give.
    #[must_use]
    pub fn on(self, topology: Topology) -> Self {
        Self { topology: Some(Arc::new(topology)), ..self }
    }

    /// Its keys.
    pub fn document(&self) -> &Document {
        &self.document
    }

    /// The seed that it asks for. The command line uses it unless it is given another.
    pub fn seed(&self) -> Option<u64> {
        self.keys().ok()?.seed
    }

    /// Its text, with all that has been set, for a file in `folder`.
    ///
    /// # Errors
    ///
    /// Fails if one of its values is bad, or if it is [on](Self::on) a topology that has no file.
    pub fn to_toml(&self, folder: impl AsRef<Path>) -> Result<String, InputError> {
        let file = match self.topology.as_deref().map(Topology::file) {
            Some(None) => return Err(InputError::new("its topology was made in code, so no file has it")),
            Some(file) => file.map(Path::to_owned),
            None => self.topology_file()?,
        };
        let mut whole = self.clone();
        if let Some(file) = file {
            ["nodes", "shape"].into_iter().for_each(|key| whole.unset(key));
            whole.replace("topology", way_to(&file, folder.as_ref()))?;
        }
        whole.document.to_toml(false)
    }

    /// Gives a key of the outermost table another value.
    pub(crate) fn replace(&mut self, key: &str, value: impl Serialize) -> Result<(), InputError> {
        self.unset(key);
        self.document.amend(&BTreeMap::from([(key, value)]))
    }

    /// The same with these faults alone.
    pub(crate) fn with_faults(&self, faults: &[Fault]) -> Result<Self, InputError> {
        let mut other = self.clone();
        other.unset("faults");
        if faults.is_empty() { Ok(other) } else { other.replace("faults", faults).map(|()| other) }
    }

    /// The same as one text, and the network if that is not generated. See [`Document::to_toml`].
    pub(crate) fn flattened(&self, has_variants: bool) -> Result<Self, InputError> {
        let (mut document, mut topology) = (self.document.clone(), self.topology.clone());
        if let (None, Some(file)) = (&topology, self.topology_file()?) {
            topology = Some(Arc::new(Topology::open(file)?));
        }
        document.unset("topology");
        let document = Document::parse(&document.to_toml(has_variants)?)?;
        Ok(Self { document, topology, warnings: Vec::new() })
    }

    pub(crate) fn given_topology(&self) -> Option<&Topology> {
        self.topology.as_deref()
    }

    /// The file that its key `topology` names.
    ///
    /// # Errors
    ///
    /// Fails if one of its values is bad.
    pub fn topology_file(&self) -> Result<Option<PathBuf>, InputError> {
        Ok(self.keys()?.topology)
    }

    /// Its network. One that is generated depends on `seed`.
    ///
    /// # Errors
    ///
    /// Fails if one of its values is bad, or the topology is.
    pub fn topology(&self, seed: u64) -> Result<Topology, InputError> {
        let keys = self.keys()?;
        match (&self.topology, &keys.topology) {
            (Some(given), _) => given.validate().map(|()| Topology::clone(given)),
            (_, Some(file)) => Topology::open(file),
            _ => Ok(Topology::generate(keys.shape, keys.nodes.unwrap_or(20), seed)),
        }
    }

    pub(crate) fn keys(&self) -> Result<Keys, InputError> {
        Keys::of(&self.document)
    }

    /// Adds a warning to every run of it, as for input that has been turned into its keys.
    pub fn warn(&mut self, warning: InputError) {
        self.warnings.push(warning);
    }

    pub(crate) fn warnings(&self) -> &[InputError] {
        &self.warnings
    }
}

/// `file` as seen from `folder`.
fn way_to(file: &Path, folder: &Path) -> PathBuf {
    let real = |path: &Path| Path::new(".").join(path).canonicalize();
    let (Ok(file), Ok(folder)) = (real(file), real(folder)) else { return file.to_owned() };
    match file.components().zip(folder.components()).take_while(|(a, b)| a == b).count() {
        0 | 1 => file,
        shared => {
            let up = folder.components().skip(shared).map(|_| Component::ParentDir);
            up.chain(file.components().skip(shared)).collect()
        }
    }
}

impl TryFrom<Document> for Scenario {
    type Error = InputError;

    fn try_from(document: Document) -> Result<Self, InputError> {
        let scenario = Self { document, ..Self::default() };
        scenario.keys().map(|_| scenario)
    }
}
