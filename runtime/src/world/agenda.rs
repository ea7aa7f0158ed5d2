//! What is due when.

use std::cmp::Reverse;
use std::collections::VecDeque;

use dary_heap::QuaternaryHeap;
use natcalc_calculus::term::{Node, prefetch, prefetch_channel};

use super::World;
use crate::engine::Mailbox;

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

/// The time, and below it the order of addition and the slot. The tasks themselves stay out of the
/// heap, which moves its entries.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key(u128);

/// The order wraps round, which at worst swaps two tasks that are due at the same time. The slots
/// number 268 million, which would take 30 GB to fill.
const ORDER_BITS: u32 = 36;
const SLOT_BITS: u32 = 64 - ORDER_BITS;

impl Key {
    fn due(self) -> u64 {
        (self.0 >> 64) as u64
    }

    fn order(self) -> u64 {
        self.0 as u64 >> SLOT_BITS
    }

    fn slot(self) -> usize {
        self.0 as usize & ((1 << SLOT_BITS) - 1)
    }
}

/// How many of the next tasks are known in order, so that their memory can be fetched ahead.
const LOOKAHEAD: usize = 8;

pub(super) struct Agenda {
    /// Sorted, and all before those in `later`. Empty only if that is too.
    soon: VecDeque<Key>,
    later: QuaternaryHeap<Reverse<Key>>,
    slots: Vec<Option<(Guard, Task)>>,
    vacant: Vec<u32>,
    added: u64,
    epochs: Vec<u32>,
    any_revoked: bool,
}

impl Default for Agenda {
    fn default() -> Self {
        let (soon, later) = Default::default();
        Self {
            soon,
            later,
            slots: Vec::new(),
            vacant: Vec::new(),
            added: 0,
            epochs: vec![0],
            any_revoked: false,
        }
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
        self.any_revoked = true;
    }

    #[inline]
    pub(super) fn add(&mut self, due: u64, guard: Guard, task: Task) {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() as u32 - 1
        });
        self.slots[slot as usize] = Some((guard, task));
        let mut key = Key(u128::from(due) << 64 | u128::from(self.added << SLOT_BITS | u64::from(slot)));
        self.added += 1;
        if self.soon.len() < LOOKAHEAD || self.soon.back().is_some_and(|&last| key < last) {
            self.soon.insert(self.soon.partition_point(|&other| other < key), key);
            if self.soon.len() <= LOOKAHEAD {
                return;
            }
            key = self.soon.pop_back().unwrap_or(key);
        }
        self.later.push(Reverse(key));
    }

    /// How many tasks wait, cancelled ones included.
    pub(super) fn len(&self) -> usize {
        self.slots.len() - self.vacant.len()
    }

    pub(super) fn into_sends(self) -> impl Iterator<Item = Node> {
        self.slots
            .into_iter()
            .flatten()
            .filter_map(|(_, task)| if let Task::Send(send) = task { Some(send) } else { None })
    }

    pub(super) fn added(&self) -> u64 {
        self.added
    }

    /// The time of the next task that has not been cancelled.
    #[inline]
    pub(super) fn next_due(&mut self) -> Option<u64> {
        loop {
            let key = *self.soon.front()?;
            match &self.slots[key.slot()] {
                Some((guard, _)) if self.any_revoked && self.epochs[guard.index as usize] != guard.epoch => {
                    drop(self.pop())
                }
                _ => return Some(key.due()),
            }
        }
    }

    /// The next task, if it is due by `time` and is among the first `added`.
    #[inline]
    pub(super) fn take(&mut self, time: u64, added: u64) -> Option<Task> {
        self.soon.front().filter(|key| key.due() <= time)?;
        self.next_due().filter(|&due| due <= time)?;
        let is_older = |key: &&Key| key.order().wrapping_sub(added) >> (ORDER_BITS - 1) & 1 == 1;
        self.soon.front().filter(is_older)?;
        self.pop()
    }

    #[inline]
    fn pop(&mut self) -> Option<Task> {
        let slot = self.soon.pop_front()?.slot();
        if let Some(Reverse(key)) = self.later.pop() {
            self.soon.push_back(key);
            self.look_ahead(key);
        }
        self.vacant.push(slot as u32);
        self.slots[slot].take().map(|(_, task)| task)
    }

    /// From a slot to its receiver are four pointers. Each is fetched two tasks after the last.
    #[inline]
    fn look_ahead(&self, newest: Key) {
        let send = |at: usize| match &self.slots[self.soon.get(at)?.slot()] {
            Some((_, Task::Send(send))) => Some(send),
            _ => None,
        };
        prefetch(&self.slots[newest.slot()], size_of::<Option<(Guard, Task)>>());
        send(5).into_iter().for_each(Node::prefetch);
        send(3).and_then(Node::channel).into_iter().for_each(prefetch_channel);
        send(1).into_iter().for_each(Mailbox::anticipate);
    }
}
