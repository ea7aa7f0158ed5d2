//! The machines that one thread runs, with their links and their agenda.

use std::collections::BTreeMap;
use std::sync::Arc;

use natcalc_calculus::interpreter::{Name, Node};

use super::agenda::{Agenda, Entry, Guard, NO_SOCKET, Task};
use super::atlas::{Atlas, Cluster, MachineId, WHOLE};
use super::trails::Habits;
use super::{Dice, link, machine, pause};
use crate::engine::Mailbox;
use crate::engine::prefetch::{self, Span};

/// The time, and who acts.
pub(super) struct Present {
    pub(super) now: u64,
    /// The latest time that a send has been put off to just to keep its order.
    pub(super) instant_ends: u64,
    pub(super) cluster: Cluster,
    pub(super) dice: Dice,
    pub(super) atlas: Arc<Atlas>,
    /// The output that is being answered, or 0.
    pub(super) cause: u64,
    /// How many entries it has made.
    entries: u64,
}

impl Present {
    pub(super) fn new(seed: u64, atlas: Arc<Atlas>) -> Self {
        Self {
            now: 0,
            instant_ends: 0,
            cluster: WHOLE,
            dice: Dice::new(seed, 1),
            atlas,
            cause: 0,
            entries: 0,
        }
    }

    /// The order of the next entry. The count leaves room for 16 million clusters.
    #[inline]
    pub(super) fn order(&mut self) -> u64 {
        self.entries += 1;
        u64::from(self.cluster) << 40 | self.entries
    }

    #[inline]
    pub(super) fn entry(&mut self, due: u64, guard: Guard, machine: MachineId, mut task: Task) -> Entry {
        task.answer(self.cause);
        Entry { due, order: self.order(), guard, machine, socket: NO_SOCKET, task }
    }
}

/// Entries on their way to another group.
#[derive(Default)]
pub(super) struct Mail {
    pub(super) entries: Vec<Entry>,
    pub(super) earliest: Option<u64>,
}

impl Mail {
    /// Takes the entries of `other`, and leaves it an empty list to use again.
    pub(super) fn take_over(&mut self, other: &mut Self) {
        self.earliest = self.earliest.into_iter().chain(other.earliest.take()).min();
        if self.entries.is_empty() {
            std::mem::swap(&mut self.entries, &mut other.entries);
        } else {
            self.entries.append(&mut other.entries);
        }
    }
}

#[derive(Default)]
pub(super) struct Group {
    pub(super) number: u32,
    pub(super) agenda: Agenda,
    pub(super) machines: Vec<machine::State>,
    /// Those of each machine lie side by side.
    pub(super) sockets: Vec<Option<Name>>,
    pub(super) links: Vec<link::State>,
    /// Those of all machines, since a sender stamps a message. Those beyond the end are 0.
    pub(super) skews: Vec<i64>,
    /// How many messages wait on links for their turn.
    pub(super) backlogged: usize,
    /// The machines that are paused, or catching up after that.
    pub(super) held: BTreeMap<MachineId, pause::Held>,
    pub(super) habits: Habits,
    /// By the group that it is for.
    pub(super) outgoing: Vec<Mail>,
}

impl Group {
    /// Puts `entry` on the agenda of `group`, or on its way there.
    #[inline(always)]
    pub(super) fn post(&mut self, group: u32, entry: Entry) {
        if group == self.number {
            return self.agenda.add(entry);
        }
        let mail = &mut self.outgoing[group as usize];
        mail.earliest = Some(mail.earliest.map_or(entry.due, |earliest| earliest.min(entry.due)));
        mail.entries.push(entry);
    }

    /// What the clock of `machine` shows at `time`.
    #[inline]
    pub(super) fn local_time(&self, machine: MachineId, time: u64) -> u64 {
        time.saturating_add_signed(self.skews.get(machine.index()).copied().unwrap_or(0))
    }

    /// Drops what waits to leave on its link number `index`.
    pub(super) fn clear_backlog(&mut self, index: u32) {
        let link = &mut self.links[index as usize];
        for message in link.backlog.take().into_iter().flat_map(|backlog| *backlog) {
            self.backlogged -= 1;
            self.agenda.lose(message.cause, link.ends[1], false);
        }
    }

    pub(super) fn pending(&self) -> usize {
        self.agenda.len() + self.backlogged + self.held.values().map(pause::Held::len).sum::<usize>()
    }

    /// Gives `send` the channel that is bound to `socket`, if it is for one.
    #[inline(always)]
    pub(super) fn address(&self, mut send: Node, socket: u32) -> Option<Node> {
        if let Some(bound) = self.sockets.get(socket as usize) {
            send.attach(bound.clone()?);
        }
        Some(send)
    }

    /// From an entry to its receiver are three pointers. Each is fetched two entries after the last.
    #[inline]
    pub(super) fn look_ahead(&self, atlas: &Atlas) {
        let channel = |distance: usize| match self.agenda.ahead(distance)? {
            Entry { socket: NO_SOCKET, task: Task::Send(send), .. } => send.channel(),
            entry => self.sockets.get(entry.socket as usize)?.as_ref(),
        };
        if let Some(entry @ Entry { machine, socket, task: Task::Send(send), .. }) = self.agenda.ahead(5) {
            Span::node(send).fetch();
            prefetch::element(&self.sockets, *socket as usize);
            prefetch::element(&atlas.machines, machine.index());
            self.habits.fetch_trails(entry);
        }
        channel(3).into_iter().for_each(|channel| Span::channel(channel).fetch());
        channel(1).into_iter().for_each(Mailbox::anticipate);
        self.agenda.ahead(0).into_iter().for_each(|entry| self.habits.fetch_along(entry));
    }
}
