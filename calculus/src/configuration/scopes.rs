//! Which channels are private.
//!
//! Only private channels are listed. One that no term mentions any more can be forgotten: should
//! the environment use its identity later, that is as good as a fresh channel of its own.

use std::sync::{Arc, Weak};

use crate::channel::{ChannelId, Endpoint, Name};

#[derive(Clone, Default)]
pub(super) struct Scopes {
    /// Sorted, since identities only grow. `None` marks a channel that has been published.
    entries: Vec<(ChannelId, Option<Weak<dyn Endpoint>>)>,
}

impl Scopes {
    pub(super) fn restrict(&mut self, id: ChannelId, channel: &Name) {
        self.entries.push((id, Some(Arc::downgrade(channel))));
    }

    fn find(&self, id: ChannelId) -> Option<usize> {
        self.entries.binary_search_by_key(&id, |&(id, _)| id).ok()
    }

    pub(super) fn is_private(&self, id: ChannelId) -> bool {
        self.find(id).is_some_and(|at| self.entries[at].1.is_some())
    }

    /// Makes the channel public, and says whether it was private.
    pub(super) fn publish(&mut self, id: ChannelId) -> bool {
        self.find(id).is_some_and(|at| self.entries[at].1.take().is_some())
    }

    pub(super) fn private(&self) -> impl Iterator<Item = ChannelId> {
        self.entries.iter().filter(|(_, channel)| channel.is_some()).map(|&(id, _)| id)
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn forget_unused(&mut self) {
        self.entries
            .retain(|(_, channel)| channel.as_ref().is_some_and(|channel| channel.strong_count() > 0));
    }
}
