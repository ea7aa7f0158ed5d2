//! What a simulated node keeps on its disk.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::consensus::{Attachment, Attachments, Block, Chain, Hash};

/// A node's chain, the last slot in which it forged and the records of its parts, or a change to those.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Stored {
    pub(super) last_forged: Option<u64>,
    pub(super) chain: Option<Suffix>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) records: BTreeMap<(String, Hash), Attachment>,
}

/// The blocks above a height, which take the place of those that were there.
#[derive(Clone)]
pub(super) enum Suffix {
    /// The nodes of a simulation share their chains, so that memory does not grow with nodes times blocks.
    Shared(u64, Chain),
    Read(u64, Vec<(Block, Attachments)>),
}

impl Suffix {
    pub(super) fn parts(&self) -> (u64, Vec<(Block, Attachments)>) {
        match self {
            Self::Shared(height, chain) => (*height, chain.filled_above(*height)),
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
    pub(super) fn record(key: Hash, record: Attachment) -> Self {
        Self { records: BTreeMap::from([((record.key().to_owned(), key), record)]), ..Self::default() }
    }

    pub(crate) fn merge(&mut self, write: Self) {
        self.last_forged = self.last_forged.max(write.last_forged);
        self.records.extend(write.records);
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
