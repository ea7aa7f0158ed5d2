//! What a scheduler does with the world: moves its clock, and takes what falls due.

use natcalc_calculus::interpreter::{Message, Node};

use super::agenda::{Action, Entry, NO_SOCKET, Task};
use super::atlas::{Cluster, WHOLE};
use super::{Effect, World};
use crate::engine::Handler;

impl World {
    pub(crate) fn nanoseconds(&self) -> u64 {
        self.present.now
    }

    /// The cluster whose turn it is.
    pub(crate) fn cluster(&self) -> Cluster {
        self.present.cluster
    }

    pub(crate) fn pending(&self) -> usize {
        self.here.pending()
    }

    #[inline(always)]
    pub(crate) fn has_queues(&self) -> bool {
        self.has_queues
    }

    /// Empties the agenda, and gives the messages that were on their way.
    pub(crate) fn take_sends(&mut self) -> Vec<Node> {
        let entries = self.here.agenda.drain();
        let send = |Entry { machine, socket, task, .. }| match task {
            Task::Send(send) => self.address(send, machine, socket),
            Task::Other(_) => None,
        };
        entries.filter_map(send).collect()
    }

    #[inline]
    pub(crate) fn next_due(&mut self) -> Option<u64> {
        self.here.agenda.next_due()
    }

    /// Whether `due` is still the present instant. Sends that keep their order come a nanosecond
    /// apart, and a loop of those must not pass for time going by.
    #[inline]
    pub(crate) fn is_this_instant(&self, due: u64) -> bool {
        let (now, ends) = (self.present.now, self.present.instant_ends);
        due <= now || (due <= ends && due - now == 1)
    }

    /// Sets the clock, which must not pass anything on the agenda.
    #[inline]
    pub(crate) fn set_clock(&mut self, time: u64) {
        if time > self.present.now {
            self.present.now = time;
            if self.here.number == WHOLE {
                self.common.control.set_time(time);
            }
            self.common.tape.iter().for_each(|tape| tape.stamp(time));
        }
    }

    /// Sets the clock to `due`, and does all that was on the agenda of one cluster for then. What
    /// that adds for the same time waits for the next call, so that a loop is noticed.
    #[inline]
    pub(crate) fn advance(&mut self, due: u64) {
        self.set_clock(due);
        let mut entries = std::mem::take(&mut self.due);
        if let Some(cluster) = self.here.agenda.take(due, &self.present.atlas, &mut entries) {
            self.begin_turn(cluster);
            self.here.look_ahead(&self.present.atlas);
        }
        for entry in entries.drain(..) {
            if self.here.agenda.stands(entry.guard) {
                self.perform(entry);
            }
        }
        self.due = entries;
    }

    #[inline]
    fn perform(&mut self, Entry { guard, machine, socket, task, .. }: Entry) {
        match task {
            Task::Send(send) => {
                let mut send = self.address(send, machine, socket);
                if !self.here.held.is_empty() {
                    send = send.and_then(|send| self.hold(machine, guard, send));
                }
                if let Some(send) = send {
                    self.effects.push_back(Effect::Send(send));
                }
            }
            Task::Other(action) => match *action {
                Action::Turn(link) => self.carrier(link).take_turn(),
                Action::Call(action) => action(self),
            },
        }
    }

    /// Gives `send` the channel that is bound to its socket, if it is for one.
    #[inline(always)]
    fn address(&self, mut send: Node, machine: super::MachineId, socket: u32) -> Option<Node> {
        if socket != NO_SOCKET {
            send.attach(self.here.socket(&self.present.atlas, machine, socket)?.clone()?);
        }
        Some(send)
    }

    #[inline]
    pub(crate) fn handle(&mut self, handler: &Handler<Self>, message: Message) {
        if let Handler::World(handler) = handler {
            handler(message, self);
        }
    }

    #[inline]
    pub(crate) fn has_effects(&self) -> bool {
        !self.effects.is_empty()
    }

    #[inline]
    pub(crate) fn next_effect(&mut self) -> Option<Effect> {
        self.effects.pop_front()
    }
}
