//! A checker's state, kept to go back to.

use super::Checker;
use crate::configuration::{Configuration, Snapshot};
use crate::event::Origin;
use crate::stop;

/// A [`Checker`] as it was. It costs much less than a clone, since it shares with the one before.
pub struct Checkpoint {
    snapshot: Snapshot,
    /// All but the configuration.
    rest: Checker,
}

impl Checker {
    pub(crate) fn checkpoint(
        &mut self,
        earlier: Option<&Checkpoint>,
        received: &dyn Fn(Origin) -> bool,
    ) -> Checkpoint {
        self.configuration.tidy_scopes();
        let snapshot = self.configuration.snapshot(earlier.map(|earlier| &earlier.snapshot), received);
        let (free, served, labels) = (self.free.clone(), self.served.clone(), self.labels.clone());
        Checkpoint {
            snapshot,
            rest: Self { configuration: Configuration::new(stop()), free, served, labels, ..*self },
        }
    }
}

impl Checkpoint {
    /// About how much memory it takes that no other holds.
    pub fn bytes(&self) -> usize {
        self.snapshot.bytes()
    }

    /// The checker as it was.
    pub fn restore(&self) -> Checker {
        Checker { configuration: self.snapshot.restore(), ..self.rest.clone() }
    }
}
