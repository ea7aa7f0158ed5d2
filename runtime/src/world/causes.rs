//! Which output led to which input, and what was lost on the way.
//!
//! A step has a number only in a recorded run. In any other, every cause is 0.

use serde::{Deserialize, Serialize};

use super::{LinkId, Remarks, World};

/// What the world [remarks](crate::replay::Remark) of an output whose answer never arrives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Loss {
    /// The machine that it was for. They are numbered from 0, as they are added.
    pub machine: usize,
    /// Whether it was lost [at random](World::set_loss), and not to a closed link or a crash.
    pub by_chance: bool,
}

impl Loss {
    /// The topic of such a remark.
    pub const TOPIC: &str = "loss";
}

impl World {
    /// Whether the run's steps are recorded or checked, and so have numbers.
    pub fn is_recorded(&self) -> bool {
        self.common.tape.is_some()
    }

    /// The number of the output that the running closure answers, or 0. The trace gives it as the
    /// cause of all that the closure offers, sends over links or plans.
    #[inline]
    pub fn cause(&self) -> u64 {
        self.present.cause
    }

    /// Calls `action` with another [`cause`](Self::cause), as for what a disk gives back long after
    /// it was written.
    #[inline]
    pub fn answering(&mut self, cause: u64, action: impl FnOnce(&mut Self)) {
        let outer = std::mem::replace(&mut self.present.cause, cause);
        action(self);
        self.present.cause = outer;
    }

    /// Tells the trace that the output which is being answered was for `link`, and is dropped.
    pub fn lose(&mut self, link: LinkId) {
        self.carrier(link).lose(false);
    }

    #[cold]
    pub(super) fn record_losses(&mut self) {
        for (cause, loss) in self.here.agenda.lost.drain(..) {
            Remarks(&self.common).record(Loss::TOPIC, cause, &loss);
        }
    }
}
