//! What is due when.

use natcalc_calculus::interpreter::Node;

use super::wheel::Wheel;
use super::{MachineId, World};
use crate::engine::{Mailbox, prefetch};

pub(super) enum Task {
    Send(Node),
    Call(Box<dyn FnOnce(&mut World) + Send>),
}

/// Cancels tasks in bulk: a task is dropped if its guard has been revoked since it was added.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Guard {
    index: u32,
    epoch: u32,
}

impl Guard {
    pub(super) const ALWAYS: Self = Self { index: 0, epoch: 0 };
}

pub(super) struct Agenda {
    tasks: Wheel<(Guard, Task)>,
    epochs: Vec<u32>,
    /// The machine that the sends under each guard are for.
    receivers: Vec<Option<MachineId>>,
    any_revoked: bool,
}

impl Default for Agenda {
    fn default() -> Self {
        Self { tasks: Wheel::default(), epochs: vec![0], receivers: vec![None], any_revoked: false }
    }
}

impl Agenda {
    pub(super) fn guard(&mut self, receiver: MachineId) -> Guard {
        self.epochs.push(0);
        self.receivers.push(Some(receiver));
        Guard { index: self.epochs.len() as u32 - 1, epoch: 0 }
    }

    pub(super) fn receiver(&self, guard: Guard) -> Option<MachineId> {
        self.receivers[guard.index as usize]
    }

    #[inline]
    pub(super) fn stands(&self, guard: Guard) -> bool {
        !self.any_revoked || self.epochs[guard.index as usize] == guard.epoch
    }

    /// Cancels the tasks added under `guard` so far. It stays good for later ones.
    pub(super) fn revoke(&mut self, guard: &mut Guard) {
        guard.epoch = guard.epoch.wrapping_add(1);
        self.epochs[guard.index as usize] = guard.epoch;
        self.any_revoked = true;
    }

    #[inline]
    pub(super) fn add(&mut self, due: u64, guard: Guard, task: Task) {
        self.tasks.add(due, (guard, task));
    }

    /// How many tasks wait, cancelled ones included.
    pub(super) fn len(&self) -> usize {
        self.tasks.len()
    }

    pub(super) fn into_sends(self) -> impl Iterator<Item = Node> {
        self.tasks
            .into_items()
            .filter_map(|(_, task)| if let Task::Send(send) = task { Some(send) } else { None })
    }

    pub(super) fn added(&self) -> u64 {
        self.tasks.added()
    }

    /// The time and the order of the next task that has not been cancelled.
    #[inline]
    fn next(&mut self) -> Option<(u64, u64)> {
        loop {
            let first = self.tasks.first()?;
            let (guard, place) = (first.item.0, (first.due, first.order));
            if self.stands(guard) {
                return Some(place);
            }
            self.tasks.pop();
        }
    }

    #[inline]
    pub(super) fn next_due(&mut self) -> Option<u64> {
        self.next().map(|(due, _)| due)
    }

    /// The next task, if it is due by `time` and is among the first `added`.
    #[inline]
    pub(super) fn take(&mut self, time: u64, added: u64) -> Option<(Guard, Task)> {
        self.next().filter(|&(due, order)| due <= time && order < added)?;
        let task = self.tasks.pop()?;
        self.look_ahead();
        Some(task)
    }

    /// From a task to its receiver are three pointers. Each is fetched two tasks after the last.
    #[inline]
    fn look_ahead(&self) {
        let send = |distance: usize| match self.tasks.ahead(distance)? {
            (_, Task::Send(send)) => Some(send),
            _ => None,
        };
        send(5).into_iter().for_each(prefetch::node);
        send(3).and_then(Node::channel).into_iter().for_each(prefetch::channel);
        send(1).into_iter().for_each(Mailbox::anticipate);
    }
}
