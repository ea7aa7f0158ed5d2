//! What machines that are kept apart have to say in one order.

use std::sync::Arc;

use super::World;
use super::atlas::Cluster;
use crate::engine::{Common, Halt};

/// What an action that is taken [in order](World::in_order) can do to the run.
pub struct Remarks<'a>(&'a Common);

impl Remarks<'_> {
    /// As [`World::warn`].
    pub fn warn(&self, text: impl Into<String>) {
        self.0.warn(text.into());
    }

    /// As [`World::abort`].
    pub fn abort(&self, reason: impl Into<String>) {
        self.0.halt(Halt::Aborted(None, reason.into()));
    }
}

/// An action that waits until all groups have passed its time.
pub(crate) struct Postponed {
    pub(crate) turn: (u64, Cluster),
    action: Box<dyn FnOnce(&Remarks<'_>) + Send>,
}

impl Postponed {
    pub(crate) fn take(self, common: &Arc<Common>) {
        (self.action)(&Remarks(common));
    }
}

impl World {
    /// Calls `action` at once, or if machines run on several threads, a little later. Either way
    /// such actions are taken one at a time, in the order of time, and in the same order.
    #[inline]
    pub fn in_order(&mut self, action: impl FnOnce(&Remarks<'_>) + Send + 'static) {
        let turn = (self.present.now, self.present.cluster);
        match &mut self.apart.postponed {
            Some(postponed) => postponed.push(Postponed { turn, action: Box::new(action) }),
            None => action(&Remarks(&self.common)),
        }
    }
}
