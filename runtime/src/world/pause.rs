//! Paused machines. A process moves only when something reaches it, so to pause a machine is to
//! hold back all that is addressed to it.

use std::collections::VecDeque;

use natcalc_calculus::interpreter::{Message, MessageExt, Node};

use super::agenda::{Guard, Task};
use super::{Effect, MachineId, World};
use crate::engine::offer;

/// What has fallen due at a machine since it was paused, oldest first, each with its time.
#[derive(Default)]
pub(super) struct Held {
    sends: VecDeque<(u64, Guard, Node)>,
    paused: bool,
    /// Whether a release is on the agenda.
    releasing: bool,
}

impl World {
    /// Pauses the machine: its processes keep their state, and get nothing from its links, clock
    /// and cores until it [resumes](Self::resume).
    pub fn pause(&mut self, machine: MachineId) {
        self.held.entry(machine).or_default().paused = true;
    }

    /// Lets a paused machine go on. What was held back reaches it in order, and a late timer shows
    /// the present time.
    pub fn resume(&mut self, machine: MachineId) {
        if let Some(held) = self.held.get_mut(&machine) {
            held.paused = false;
            if !held.releasing {
                self.release(machine);
            }
        }
    }

    /// Gives `send` back, unless its machine is paused or is still catching up.
    pub(super) fn hold(&mut self, guard: Guard, send: Node) -> Option<Node> {
        let Some(machine) = self.agenda.receiver(guard) else { return Some(send) };
        let state = self.state_of(machine);
        // It has arrived, so only a crash of this machine can lose it, whatever befalls its link.
        let guard = if guard == state.timers { guard } else { state.guard };
        let Some(held) = self.held.get_mut(&machine) else { return Some(send) };
        held.sends.push_back((self.now, guard, send));
        None
    }

    /// One send each nanosecond, since two at one instant have no order.
    fn release(&mut self, machine: MachineId) {
        let Some(held) = self.held.get_mut(&machine) else { return };
        held.releasing = !held.paused;
        if held.paused {
            return;
        }
        let mut waiting = std::iter::from_fn(|| held.sends.pop_front());
        let Some((due, guard, send)) = waiting.find(|&(_, guard, _)| self.agenda.stands(guard)) else {
            self.held.remove(&machine);
            return;
        };
        let is_timer = guard == self.state_of(machine).timers;
        self.effects
            .extend(if is_timer { later(send, self.now - due) } else { Some(send) }.map(Effect::Send));
        let next = Task::Call(Box::new(move |world| world.release(machine)));
        let due = self.now.saturating_add(1);
        self.instant_ends = self.instant_ends.max(due);
        self.agenda.add(due, Guard::ALWAYS, next);
    }

    pub(super) fn held_count(&self) -> usize {
        self.held.values().map(|held| held.sends.len()).sum()
    }
}

/// A timer's answer, with the time in it put forward.
fn later(mut answer: Node, by: u64) -> Option<Node> {
    let channel = answer.detach()?;
    let time = Message::of(answer).into_value::<u64>().ok()?;
    Some(offer(channel, Message::new(time.saturating_add(by))))
}
