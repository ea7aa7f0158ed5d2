//! Paused machines. A process moves only when something reaches it, so to pause a machine is to
//! hold back all that is addressed to it.

use std::collections::VecDeque;
use std::time::Duration;

use natcalc_calculus::interpreter::{Message, MessageExt, Node};

use super::agenda::Guard;
use super::{Effect, MachineId, World};
use crate::engine::{Marked, offer};

/// What has fallen due at a machine since it was paused, oldest first, each with its time.
#[derive(Default)]
pub(super) struct Held {
    sends: VecDeque<(u64, Guard, Node)>,
    paused: bool,
    /// Whether a release is on the agenda.
    releasing: bool,
}

impl Held {
    pub(super) fn len(&self) -> usize {
        self.sends.len()
    }
}

impl World {
    /// Pauses the machine: its processes keep their state, and get nothing from its links, clock
    /// and cores until it [resumes](Self::resume).
    pub fn pause(&mut self, machine: MachineId) {
        self.group_of(machine).0.held.entry(machine).or_default().paused = true;
    }

    /// Lets a paused machine go on. What was held back reaches it in order, and a late timer shows
    /// the present time.
    pub fn resume(&mut self, machine: MachineId) {
        if let Some(held) = self.group_of(machine).0.held.get_mut(&machine) {
            held.paused = false;
            if !std::mem::replace(&mut held.releasing, true) {
                self.at_machine(machine, self.now(), move |world| world.release(machine));
            }
        }
    }

    /// Gives `send` back, unless its machine is paused or is still catching up.
    pub(super) fn hold(&mut self, machine: MachineId, guard: Guard, send: Node) -> Option<Node> {
        let epoch = self.here.held.contains_key(&machine).then(|| self.state_of(machine).epoch);
        let Some((epoch, held)) = epoch.zip(self.here.held.get_mut(&machine)) else { return Some(send) };
        // It has arrived, so only a crash of this machine can lose it, whatever befalls its link.
        let guard = if guard == Guard::timers(machine, epoch) { guard } else { Guard::work(machine, epoch) };
        held.sends.push_back((self.present.now, guard, send));
        None
    }

    /// One send each nanosecond, since two at one instant have no order.
    fn release(&mut self, machine: MachineId) {
        let Some(held) = self.here.held.get_mut(&machine) else { return };
        held.releasing = !held.paused;
        if held.paused {
            return;
        }
        let agenda = &mut self.here.agenda;
        while let Some((.., send)) = held.sends.pop_front_if(|(_, guard, _)| !agenda.stands(*guard)) {
            agenda.lose(send.cause(), machine, false);
        }
        let Some((due, guard, send)) = held.sends.pop_front() else {
            self.here.held.remove(&machine);
            return;
        };
        let (now, is_timer) =
            (self.present.now, guard == Guard::timers(machine, self.state_of(machine).epoch));
        self.effects.extend(if is_timer { later(send, now - due) } else { Some(send) }.map(Effect::Send));
        let next = now.saturating_add(1);
        self.present.instant_ends = self.present.instant_ends.max(next);
        self.at_machine(machine, Duration::from_nanos(next), move |world| world.release(machine));
    }
}

/// A timer's answer, with the time in it put forward.
fn later(mut answer: Node, by: u64) -> Option<Node> {
    let (channel, cause) = (answer.detach()?, answer.cause());
    let time = Message::of(answer).into_value::<u64>().ok()?;
    let mut late = offer(channel, Message::new(time.saturating_add(by)));
    late.answer(cause);
    Some(late)
}
