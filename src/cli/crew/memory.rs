//! Keeps the runs of one machine within its memory.

use std::collections::{BTreeMap, BTreeSet};

/// A run's place in the order in which they came.
pub(super) type Ticket = u64;

/// The oldest run always goes on, so each ends in time, or is too large even alone.
pub(super) struct Budget {
    pub(super) bytes: u64,
    tickets: Ticket,
    waiting: BTreeSet<Ticket>,
    /// What each was last seen to use.
    running: BTreeMap<Ticket, u64>,
    /// What a run is expected to come to.
    need: u64,
}

impl Budget {
    pub(super) fn new(bytes: u64) -> Self {
        Self { bytes, tickets: 0, waiting: BTreeSet::new(), running: BTreeMap::new(), need: 0 }
    }

    pub(super) fn enrol(&mut self) -> Ticket {
        self.tickets += 1;
        self.waiting.insert(self.tickets);
        self.tickets
    }

    /// Lets the run begin if it is its turn, and there is room.
    pub(super) fn admit(&mut self, ticket: Ticket) -> bool {
        let expected = self.running.values().map(|&bytes| bytes.max(self.need)).sum::<u64>() + self.need;
        let is_admitted =
            self.waiting.first() == Some(&ticket) && (self.running.is_empty() || expected <= self.bytes);
        if is_admitted {
            self.waiting.remove(&ticket);
            self.running.insert(ticket, 0);
        }
        is_admitted
    }

    /// Notes what the run uses. If it must give way to older ones, it is waiting again.
    pub(super) fn evicts(&mut self, ticket: Ticket, bytes: u64) -> bool {
        self.running.insert(ticket, bytes);
        let is_youngest = self.running.len() > 1 && self.running.keys().next_back() == Some(&ticket);
        let is_evicted = is_youngest && self.running.values().sum::<u64>() > self.bytes;
        if is_evicted {
            self.need = self.running.values().copied().fold(self.need, u64::max);
            self.running.remove(&ticket);
            self.waiting.insert(ticket);
        }
        is_evicted
    }

    pub(super) fn leave(&mut self, ticket: Ticket) {
        self.waiting.remove(&ticket);
        if let Some(bytes) = self.running.remove(&ticket) {
            self.need = bytes.max(self.need / 2);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Budget;

    #[test]
    fn the_youngest_run_gives_way_and_keeps_its_turn() {
        let mut budget = Budget::new(100);
        let (old, young) = (budget.enrol(), budget.enrol());
        assert!(!budget.admit(young) && budget.admit(old) && budget.admit(young));
        assert!(!budget.evicts(young, 30) && !budget.evicts(old, 80));
        assert!(budget.evicts(young, 30) && !budget.admit(young));

        budget.leave(old);
        let new = budget.enrol();
        assert!(!budget.admit(new) && budget.admit(young) && !budget.admit(new));
        assert!(!budget.evicts(young, 30));
        budget.leave(young);
        let next = budget.enrol();
        assert!(budget.admit(new) && budget.admit(next));
    }
}
