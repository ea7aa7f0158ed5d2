//! Who follows whom, and over what links.

use std::num::{NonZeroU64, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{InputError, leios, read_text};

const LARGEST_FILE_MIB: u64 = 64;

/// A node's place in the list of its network's nodes.
pub type NodeId = usize;

/// Where something was read from, which has no bearing on what it is.
#[derive(Clone, Debug, Default)]
pub(super) struct Origin<T>(pub(super) T);

impl<T> PartialEq for Origin<T> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Source {
    pub(super) file: Option<PathBuf>,
    /// The line and the column of the list of nodes.
    pub(super) place: (u64, u64),
    pub(super) warnings: Vec<InputError>,
}

/// The nodes of a network and the connections between them.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Topology {
    /// The nodes. Those of a file are sorted by the length of their names, and then by name.
    pub nodes: Vec<TopologyNode>,
    /// The connections.
    pub edges: Vec<Edge>,
    pub(super) source: Origin<Source>,
}

/// A node of a [`Topology`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TopologyNode {
    /// Its name, which no other node has.
    pub name: String,
    /// Its stake.
    pub stake: u64,
    /// Its cores, or no limit.
    pub cores: Option<NonZeroUsize>,
    /// Where to draw it.
    pub location: Option<[f64; 2]>,
    /// The bytes per second that it can send over all its links together, or no limit.
    pub uplink: Option<NonZeroU64>,
    /// Its share of the network's load, as `tx-generation-weight` gives it.
    pub load_weight: Option<f64>,
    pub(super) place: Origin<(u64, u64)>,
}

impl TopologyNode {
    /// A node with no limits.
    pub fn new(name: impl Into<String>, stake: u64) -> Self {
        Self {
            name: name.into(),
            stake,
            cores: None,
            location: None,
            uplink: None,
            load_weight: None,
            place: Origin::default(),
        }
    }
}

/// A connection. News flows from the producer to the follower, and either can send to the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edge {
    /// The index of the node that follows.
    pub follower: u32,
    /// The index of the node that it follows.
    pub producer: u32,
    /// The one-way delay.
    pub latency: Duration,
    /// Bytes per second in each direction, or no limit.
    pub bandwidth: Option<NonZeroU64>,
}

impl Edge {
    /// A connection with no limit on its bandwidth.
    pub fn new(follower: u32, producer: u32, latency: Duration) -> Self {
        Self { follower, producer, latency, bandwidth: None }
    }
}

impl Topology {
    /// Reads a file in the topology format of Ouroboros Leios, as YAML or JSON.
    ///
    /// # Errors
    ///
    /// Names the file, the place and the cause.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, InputError> {
        let path = path.as_ref();
        let mut topology: Self =
            read_text(path, LARGEST_FILE_MIB)?.parse().map_err(|e: InputError| e.in_file(path))?;
        topology.source.0.file = Some(path.to_owned());
        Ok(topology)
    }

    /// Like [`open`](Self::open), for a protocol that [needs stake](Self::require_stake).
    ///
    /// # Errors
    ///
    /// Names the file, the place and the cause.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, InputError> {
        Self::open(path).and_then(|topology| topology.require_stake().map(|()| topology))
    }

    /// Like [`read`](Self::read), for text. `str::parse` needs no stake.
    ///
    /// # Errors
    ///
    /// Names the place and the cause.
    pub fn parse(text: &str) -> Result<Self, InputError> {
        leios::parse(text).and_then(|topology| topology.require_stake().map(|()| topology))
    }

    /// Checks that some node has stake.
    ///
    /// # Errors
    ///
    /// Fails if none has.
    pub fn require_stake(&self) -> Result<(), InputError> {
        let cause = "the total stake is zero, so nobody could forge: give a node a `stake`";
        let error = || self.in_file(InputError::new(cause), self.source.0.place);
        self.nodes.iter().any(|node| node.stake > 0).then_some(()).ok_or_else(error)
    }

    /// The file that it was read from.
    pub(super) fn file(&self) -> Option<&Path> {
        self.source.0.file.as_deref()
    }

    fn in_file(&self, error: InputError, (line, column): (u64, u64)) -> InputError {
        let file = self.source.0.file.iter().filter(|_| line > 0);
        file.fold(error.at(line, column), |error, file| error.in_file(file))
    }

    /// `cause`, at the place of `node` in the file.
    pub(crate) fn about(&self, node: NodeId, cause: impl std::fmt::Display) -> InputError {
        self.in_file(InputError::new(cause), self.nodes.get(node).map_or((0, 0), |node| node.place.0))
    }

    /// What in its file has no effect.
    pub(crate) fn warnings(&self) -> impl Iterator<Item = InputError> {
        let Source { file, warnings, .. } = &self.source.0;
        warnings
            .iter()
            .map(|warning| file.iter().fold(warning.clone(), |warning, file| warning.in_file(file)))
    }

    /// Checks what a topology that was changed in code could get wrong.
    pub(crate) fn validate(&self) -> Result<(), InputError> {
        let mut names: Vec<&str> = self.nodes.iter().map(|node| node.name.as_str()).collect();
        names.sort_unstable();
        if let Some(pair) = names.windows(2).find(|pair| pair[0] == pair[1]) {
            Err(InputError::new(format!("there are two nodes called `{}`", pair[0])))
        } else if self.edges.iter().any(|edge| edge.follower.max(edge.producer) as usize >= names.len()) {
            Err(InputError::new("an edge names a node that the topology does not have"))
        } else if names.is_empty() {
            Err(InputError::new("there are no nodes"))
        } else {
            Ok(())
        }
    }
}

impl std::str::FromStr for Topology {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        leios::parse(text)
    }
}
