//! What is due when.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use natcalc_calculus::term::Node;

use super::World;

pub(super) enum Task {
    Send(Node),
    Call(Box<dyn FnOnce(&mut World) + Send>),
}

/// Cancels tasks in bulk: a task is dropped if its guard has been revoked since it was added.
#[derive(Clone, Copy)]
pub(super) struct Guard {
    index: u32,
    epoch: u32,
}

impl Guard {
    pub(super) const ALWAYS: Self = Self { index: 0, epoch: 0 };
}

pub(super) struct Agenda {
    /// Time, order of addition, and slot. The tasks stay out of the heap, which moves its entries.
    heap: BinaryHeap<Reverse<(u64, u64, u32)>>,
    slots: Vec<Option<(Guard, Task)>>,
    vacant: Vec<u32>,
    added: u64,
    epochs: Vec<u32>,
}

impl Default for Agenda {
    fn default() -> Self {
        Self { heap: BinaryHeap::new(), slots: Vec::new(), vacant: Vec::new(), added: 0, epochs: vec![0] }
    }
}

impl Agenda {
    pub(super) fn guard(&mut self) -> Guard {
        self.epochs.push(0);
        Guard { index: self.epochs.len() as u32 - 1, epoch: 0 }
    }

    /// Cancels the tasks added under `guard` so far. It stays good for later ones.
    pub(super) fn revoke(&mut self, guard: &mut Guard) {
        guard.epoch = guard.epoch.wrapping_add(1);
        self.epochs[guard.index as usize] = guard.epoch;
    }

    #[inline]
    pub(super) fn add(&mut self, due: u64, guard: Guard, task: Task) {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() as u32 - 1
        });
        self.slots[slot as usize] = Some((guard, task));
        self.heap.push(Reverse((due, self.added, slot)));
        self.added += 1;
    }

    pub(super) fn added(&self) -> u64 {
        self.added
    }

    /// The time of the next task that has not been cancelled.
    #[inline]
    pub(super) fn next_due(&mut self) -> Option<u64> {
        loop {
            let &Reverse((due, _, slot)) = self.heap.peek()?;
            match &self.slots[slot as usize] {
                Some((guard, _)) if self.epochs[guard.index as usize] == guard.epoch => return Some(due),
                _ => drop(self.pop()),
            }
        }
    }

    /// The next task, if it is due by `time` and is among the first `added`.
    #[inline]
    pub(super) fn take(&mut self, time: u64, added: u64) -> Option<Task> {
        self.heap.peek().filter(|Reverse((due, ..))| *due <= time)?;
        self.next_due()?;
        self.heap.peek().filter(|Reverse((due, order, _))| *due <= time && *order < added)?;
        self.pop()
    }

    #[inline]
    fn pop(&mut self) -> Option<Task> {
        let Reverse((.., slot)) = self.heap.pop()?;
        self.vacant.push(slot);
        self.slots[slot as usize].take().map(|(_, task)| task)
    }
}
