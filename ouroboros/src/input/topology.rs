//! Who follows whom, and over what links.

use std::num::{NonZeroU64, NonZeroUsize};
use std::path::Path;
use std::time::Duration;

use super::{InputError, leios, read_text};

const LARGEST_FILE_MIB: u64 = 64;

/// The nodes of a network and the connections between them.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Topology {
    /// The nodes. Those of a file are sorted by the length of their names, and then by name.
    pub nodes: Vec<TopologyNode>,
    /// The connections.
    pub edges: Vec<Edge>,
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
}

/// A connection. Blocks flow from the producer to the follower, and requests the other way.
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

impl Topology {
    /// Reads a file in the topology format of Ouroboros Leios, as YAML or JSON.
    ///
    /// # Errors
    ///
    /// Names the file, the place and the cause.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, InputError> {
        let path = path.as_ref();
        Self::parse(&read_text(path, LARGEST_FILE_MIB)?).map_err(|error| error.in_file(path))
    }

    /// Like [`read`](Self::read), for text.
    ///
    /// # Errors
    ///
    /// Names the place and the cause.
    pub fn parse(text: &str) -> Result<Self, InputError> {
        leios::parse(text)
    }

    /// Checks what a topology that was changed in code could get wrong.
    pub(crate) fn validate(&self) -> Result<(), InputError> {
        let mut names: Vec<&str> = self.nodes.iter().map(|node| node.name.as_str()).collect();
        names.sort_unstable();
        if let Some(pair) = names.windows(2).find(|pair| pair[0] == pair[1]) {
            Err(InputError::new(format!("there are two nodes called `{}`", pair[0])))
        } else if self.edges.iter().any(|edge| edge.follower.max(edge.producer) as usize >= names.len()) {
            Err(InputError::new("an edge names a node that the topology does not have"))
        } else if self.nodes.iter().all(|node| node.stake == 0) {
            Err(InputError::new("the total stake is zero, so nobody could forge: give a node a `stake`"))
        } else {
            Ok(())
        }
    }
}
