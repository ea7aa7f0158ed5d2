//! What a scheduler does with the world: moves its clock, and takes what falls due.

use natcalc_calculus::interpreter::{Message, Node};

use super::agenda::{Action, Entry, Task};
use super::atlas::{Cluster, WHOLE};
use super::{Effect, World};
use crate::engine::prefetch::Span;
use crate::engine::{Handler, Marked};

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
        self.next_due();
        let entries = self.here.agenda.drain();
        let send = |Entry { socket, task, .. }| match task {
            Task::Send(send) => self.here.address(send, socket),
            Task::Other(_) => None,
        };
        entries.filter_map(send).collect()
    }

    #[inline]
    pub(crate) fn next_due(&mut self) -> Option<u64> {
        let due = self.here.agenda.next_due();
        if !self.here.agenda.lost.is_empty() {
            self.record_losses();
        }
        due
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
    ///
    /// If all there was is one send, it is returned and is no effect.
    #[inline(always)]
    pub(crate) fn advance(&mut self, due: u64) -> Option<Node> {
        self.set_clock(due);
        let Some(entry) = self.here.agenda.take_single(due) else {
            self.perform_several(due);
            return None;
        };
        self.begin_turn(self.present.atlas.cluster(entry.machine));
        self.here.look_ahead(&self.present.atlas);
        self.here.habits.begin(&entry);
        self.perform(entry)
    }

    /// Notes that what [`advance`](Self::advance) gave has been sent.
    #[inline(always)]
    pub(crate) fn delivered(&mut self) {
        self.here.habits.delivered();
    }

    /// Notes a channel that this turn sends on, and what waits there.
    #[inline(always)]
    pub(crate) fn touch(&mut self, spans: [Span; 2]) {
        self.here.habits.machines.add(spans);
    }

    #[inline(never)]
    fn perform_several(&mut self, due: u64) {
        let mut entries = std::mem::take(&mut self.due);
        if let Some(cluster) = self.here.agenda.take(due, &self.present.atlas, &mut entries) {
            self.begin_turn(cluster);
        }
        for entry in entries.drain(..) {
            let send = self.perform(entry);
            self.effects.extend(send.map(Effect::Send));
        }
        self.due = entries;
    }

    #[inline(always)]
    fn perform(&mut self, Entry { guard, machine, socket, task, .. }: Entry) -> Option<Node> {
        match task {
            Task::Send(send) => {
                let (cause, stands) = (send.cause(), self.here.agenda.stands(guard));
                let Some(send) = stands.then(|| self.here.address(send, socket)).flatten() else {
                    self.here.agenda.lose(cause, machine, false);
                    return None;
                };
                return if self.here.held.is_empty() { Some(send) } else { self.hold(machine, guard, send) };
            }
            Task::Other(_) if !self.here.agenda.stands(guard) => {}
            Task::Other(action) => match *action {
                Action::Turn(link) => self.carrier(link).take_turn(),
                Action::Call(cause, action) => self.answering(cause, action),
            },
        }
        None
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
