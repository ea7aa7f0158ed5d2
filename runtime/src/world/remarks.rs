//! What machines that are kept apart have to say in one order.

use std::sync::Arc;

use natcalc_calculus::event::Event;
use natcalc_calculus::value::Data;
use serde::Serialize;

use super::World;
use super::atlas::Cluster;
use crate::engine::{Common, Halt};

/// What an action that is taken [in order](World::in_order) can do to the run.
pub struct Remarks<'a>(pub(super) &'a Common);

impl Remarks<'_> {
    /// As [`World::warn`].
    pub fn warn(&self, text: impl Into<String>) {
        self.0.warn(text.into());
    }

    /// Puts `value` in the trace, if there is one, for a [replay](crate::replay::Replay::remarks) to
    /// find under `topic`. It concerns the step `about`, or none if that is 0.
    pub fn record(&self, topic: &str, about: u64, value: &impl Serialize) {
        let Some(tape) = &self.0.tape else { return };
        match Data::of(value) {
            Ok(value) => {
                _ = tape.record(Event::Remark { topic: topic.to_owned(), about, value: value.into() })
            }
            Err(error) => self.warn(format!("a remark on `{topic}` cannot be recorded: {error}")),
        }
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

    /// Calls `action` after the last step of the run, however that ends.
    pub fn finally(&mut self, action: impl FnOnce(&Remarks<'_>) + Send + 'static) {
        self.common.epilogue.lock().push(Box::new(|common| action(&Remarks(common))));
    }
}
