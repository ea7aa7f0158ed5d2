//! What is due when.

use natcalc_calculus::interpreter::Node;

use super::atlas::{Atlas, Cluster, LinkId, MachineId};
use super::wheel::{Timed, Wheel};
use super::{Loss, World};
use crate::engine::Marked;

pub(super) enum Task {
    Send(Node),
    /// Boxed, so that a task is no larger than a send.
    Other(Box<Action>),
}

pub(super) enum Action {
    /// The link is free for the next of its backlog.
    Turn(LinkId),
    /// With the output that it answers.
    Call(u64, Box<dyn FnOnce(&mut World) + Send>),
}

impl Task {
    pub(super) fn call(action: impl FnOnce(&mut World) + Send + 'static) -> Self {
        Self::Other(Box::new(Action::Call(0, Box::new(action))))
    }

    #[inline(always)]
    pub(super) fn answer(&mut self, output: u64) {
        match self {
            Self::Send(send) => send.answer(output),
            Self::Other(action) => {
                if let Action::Call(cause, _) = &mut **action {
                    *cause = output;
                }
            }
        }
    }
}

/// Cancels tasks in bulk: a task is dropped once the epoch of its guard is over.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Guard {
    index: u32,
    epoch: u32,
}

impl Guard {
    pub(super) const ALWAYS: Self = Self { index: u32::MAX, epoch: 0 };

    /// The number of its link or machine.
    #[inline(always)]
    pub(super) fn subject(self) -> usize {
        self.index as usize / 4
    }

    #[inline(always)]
    pub(super) fn is_arrival(self) -> bool {
        self.index.is_multiple_of(4)
    }

    pub(super) fn arrivals(link: LinkId, epoch: u32) -> Self {
        Self { index: 4 * link.0, epoch }
    }

    pub(super) fn turns(link: LinkId, epoch: u32) -> Self {
        Self { index: 4 * link.0 + 1, epoch }
    }

    pub(super) fn work(machine: MachineId, epoch: u32) -> Self {
        Self { index: 4 * machine.0 + 2, epoch }
    }

    pub(super) fn timers(machine: MachineId, epoch: u32) -> Self {
        Self { index: 4 * machine.0 + 3, epoch }
    }
}

/// In place of a socket: the send has its channel.
pub(super) const NO_SOCKET: u32 = u32::MAX;

pub(super) struct Entry {
    pub(super) due: u64,
    /// Orders the entries of one instant by who added them and when, whatever the groups.
    pub(super) order: u64,
    pub(super) guard: Guard,
    pub(super) machine: MachineId,
    /// Its position in the machine's group.
    pub(super) socket: u32,
    pub(super) task: Task,
}

impl Timed for Entry {
    #[inline]
    fn due(&self) -> u64 {
        self.due
    }
}

#[derive(Default)]
pub(super) struct Agenda {
    wheel: Wheel<Entry>,
    /// The instant whose entries are being taken.
    present: Option<u64>,
    /// Those of the clusters that have yet to have their turn in it, the next one last.
    others: Vec<Entry>,
    /// What the cluster whose turn it is has added for this instant.
    own: Vec<Entry>,
    /// By guard. Those beyond the end are 0.
    epochs: Vec<u32>,
    /// What has been lost, with its causes, until the trace is told.
    pub(super) lost: Vec<(u64, Loss)>,
}

impl Agenda {
    #[inline]
    pub(super) fn stands(&self, guard: Guard) -> bool {
        self.epochs.get(guard.index as usize).copied().unwrap_or(0) == guard.epoch
    }

    /// Notes that the answer to the output `cause` will never reach `machine`.
    #[inline]
    pub(super) fn lose(&mut self, cause: u64, machine: MachineId, by_chance: bool) {
        if cause != 0 {
            self.lost.push((cause, Loss { machine: machine.index(), by_chance }));
        }
    }

    /// Begins the epoch of `guard`, which cancels the tasks of all others.
    pub(super) fn begin(&mut self, guard: Guard) {
        let index = guard.index as usize;
        self.epochs.resize(self.epochs.len().max(index + 1), 0);
        self.epochs[index] = guard.epoch;
    }

    #[inline(always)]
    pub(super) fn add(&mut self, entry: Entry) {
        if self.present == Some(entry.due) { self.own.push(entry) } else { self.wheel.add(entry) }
    }

    /// What is added from now on may be for any cluster.
    pub(super) fn rest(&mut self) {
        self.present = self.present.filter(|_| self.is_under_way());
    }

    /// How many tasks wait, cancelled ones included.
    pub(super) fn len(&self) -> usize {
        self.wheel.len() + self.others.len() + self.own.len()
    }

    /// Takes all entries out, and leaves the epochs.
    pub(super) fn drain(&mut self) -> impl Iterator<Item = Entry> + use<> {
        let Self { wheel, others, own, .. } = self;
        std::mem::take(wheel).into_items().chain(std::mem::take(others)).chain(std::mem::take(own))
    }

    /// An empty one in which the same guards stand.
    pub(super) fn fork(&self) -> Self {
        Self { epochs: self.epochs.clone(), ..Self::default() }
    }

    #[inline]
    fn is_under_way(&self) -> bool {
        !self.own.is_empty() || !self.others.is_empty()
    }

    /// The time of the next task that has not been cancelled.
    #[inline(always)]
    pub(super) fn next_due(&mut self) -> Option<u64> {
        if self.is_under_way() {
            return self.present;
        }
        loop {
            let &Entry { due, guard, .. } = self.wheel.first()?;
            if self.stands(guard) {
                return Some(due);
            }
            if let Some(Entry { machine, task: Task::Send(send), .. }) = self.wheel.pop() {
                self.lose(send.cause(), machine, false);
            }
        }
    }

    /// Takes the entry for `time` if it is the only one, as it is most of the time.
    #[inline(always)]
    pub(super) fn take_single(&mut self, time: u64) -> Option<Entry> {
        if self.is_under_way() {
            return None;
        }
        self.present = Some(time);
        let first = self.wheel.pop_due(time)?;
        if !self.wheel.has_due(time) {
            return Some(first);
        }
        self.wheel.add(first);
        None
    }

    /// Moves the next entries of one cluster at `time` into `taken`, which must be empty. Returns
    /// the cluster if its turn begins with them.
    pub(super) fn take(&mut self, time: u64, atlas: &Atlas, taken: &mut Vec<Entry>) -> Option<Cluster> {
        if !self.own.is_empty() {
            std::mem::swap(&mut self.own, taken);
            return None;
        }
        let cluster_of = |entry: &Entry| atlas.cluster(entry.machine);
        if self.others.is_empty() {
            self.others.extend(std::iter::from_fn(|| self.wheel.pop_due(time)));
            self.others.sort_unstable_by_key(|entry| std::cmp::Reverse((cluster_of(entry), entry.order)));
        }
        let cluster = cluster_of(self.others.last()?);
        taken.extend(std::iter::from_fn(|| self.others.pop_if(|next| cluster_of(next) == cluster)));
        Some(cluster)
    }

    /// An entry that is about `distance` places from the front, if that is known.
    #[inline]
    pub(super) fn ahead(&self, distance: usize) -> Option<&Entry> {
        self.wheel.ahead(distance)
    }
}
