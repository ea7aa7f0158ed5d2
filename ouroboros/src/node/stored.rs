//! What a simulated node keeps on its disk.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::consensus::{Block, Chain};

/// A node's chain and the last slot in which it forged, or a change to either.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Stored {
    pub(super) last_forged: Option<u64>,
    pub(super) chain: Option<Suffix>,
}

/// The blocks above a height, which take the place of those that were there.
#[derive(Clone)]
pub(super) enum Suffix {
    /// The nodes of a simulation share their chains, so that memory does not grow with nodes times blocks.
    Shared(u64, Chain),
    Read(u64, Vec<Block>),
}

impl Suffix {
    pub(super) fn parts(&self) -> (u64, Vec<Block>) {
        match self {
            Self::Shared(height, chain) => (*height, chain.blocks_above(*height)),
            Self::Read(height, blocks) => (*height, blocks.clone()),
        }
    }
}

impl Serialize for Suffix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.parts().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Suffix {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Deserialize::deserialize(deserializer).map(|(height, blocks)| Self::Read(height, blocks))
    }
}

impl Stored {
    pub(crate) fn merge(&mut self, write: Self) {
        self.last_forged = self.last_forged.max(write.last_forged);
        self.chain = match (self.chain.take(), write.chain) {
            (old, None) => old,
            (_, Some(Suffix::Shared(_, chain))) => Some(Suffix::Shared(0, chain)),
            (old, Some(Suffix::Read(height, new))) => {
                let old = old.map(|old| old.parts().1).unwrap_or_default();
                Some(Suffix::Read(0, old.into_iter().take(height as usize).chain(new).collect()))
            }
        };
    }
}
