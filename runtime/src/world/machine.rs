//! Machines: a number of cores, a clock that may be wrong, an uplink, and the chance to crash.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::num::{NonZeroU64, NonZeroUsize};
use std::time::Duration;

use natcalc_calculus::{Chan, Clock, Request, Value};

use super::agenda::Guard;
use super::{LinkId, World, nanoseconds};

/// A machine of the [`World`] that made it. Any other world panics on it or mistakes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MachineId(u32);

pub(super) struct State {
    label: Box<str>,
    cores: Option<NonZeroUsize>,
    /// When each core that has had work is done with it.
    busy_until: BinaryHeap<Reverse<u64>>,
    up: bool,
    pub(super) guard: Guard,
    pub(super) timers: Guard,
    pub(super) uplink: Option<NonZeroU64>,
    /// When the last byte so far has left the uplink.
    pub(super) uplink_free_at: u64,
    pub(super) links: Vec<LinkId>,
}

impl World {
    /// Adds a machine for the processes under `label`, which may be a path such as `dc/a`. Without
    /// `cores` it has as many as it needs.
    pub fn machine(&mut self, label: &str, cores: Option<NonZeroUsize>) -> MachineId {
        let id = MachineId(self.machines.len() as u32);
        self.machines.push(State {
            label: label.into(),
            cores,
            busy_until: BinaryHeap::new(),
            up: true,
            guard: self.agenda.guard(id),
            timers: self.agenda.guard(id),
            uplink: None,
            uplink_free_at: 0,
            links: Vec::new(),
        });
        self.skews.push(0);
        id
    }

    /// Makes all links from the machine to others share `bytes_per_second`, in turns.
    pub fn set_uplink(&mut self, machine: MachineId, bytes_per_second: NonZeroU64) {
        self.state_of(machine).uplink = Some(bytes_per_second);
        for link in self.state_of(machine).links.clone() {
            let link = self.link_mut(link);
            link.has_uplink |= link.ends[1] != machine;
        }
    }

    /// Offers `value` on `channel` after `delay`, as something that reaches the machine: it waits
    /// while the machine is paused, and is lost if that is down or crashes first.
    pub fn deliver<T: Value>(&mut self, machine: MachineId, delay: Duration, channel: &Chan<T>, value: T) {
        let &mut State { up, guard, .. } = self.state_of(machine);
        if up {
            self.schedule(self.now.saturating_add(nanoseconds(delay)), guard, channel, value);
        }
    }

    pub(super) fn state_of(&mut self, machine: MachineId) -> &mut State {
        &mut self.machines[machine.0 as usize]
    }

    /// Spends `cost` on the first core that is free, and then offers `value` on `channel`.
    pub fn compute<T: Value>(&mut self, machine: MachineId, cost: Duration, channel: &Chan<T>, value: T) {
        let now = self.now;
        let state = self.state_of(machine);
        if !state.up {
            return;
        }
        let mut done = now.saturating_add(nanoseconds(cost));
        if let Some(cores) = state.cores {
            if state.busy_until.len() >= cores.get()
                || state.busy_until.peek().is_some_and(|&Reverse(free)| free <= now)
            {
                let free = state.busy_until.pop().map_or(now, |Reverse(free)| free);
                done = done.saturating_add(free.saturating_sub(now));
            }
            state.busy_until.push(Reverse(done));
        }
        let guard = state.guard;
        self.schedule(done, guard, channel, value);
    }

    /// A clock that shows the machine's time, and whose timers die with the machine.
    pub fn clock(&mut self, machine: MachineId) -> Clock {
        let service = self.new_named::<Request<u64, u64>>(Clock::CHANNEL);
        self.serve(&service, move |(delay, reply), world| {
            let due = world.now.saturating_add(delay);
            let (skew, &mut State { up, timers, .. }) = (world.skew(machine), world.state_of(machine));
            if up {
                world.schedule(due, timers, &reply, due.saturating_add_signed(skew));
            }
        });
        Clock::new(service)
    }

    /// What the machine's clock shows.
    pub fn local_time(&self, machine: MachineId) -> Duration {
        Duration::from_nanos(self.now.saturating_add_signed(self.skew(machine)))
    }

    /// Puts the machine's clock ahead by `nanoseconds`, or behind if that is negative. Timers that
    /// are already set keep the old skew, and the clock never shows less than zero.
    pub fn set_skew(&mut self, machine: MachineId, nanoseconds: i64) {
        self.skews[machine.0 as usize] = nanoseconds;
    }

    #[inline]
    pub(super) fn skew(&self, machine: MachineId) -> i64 {
        self.skews[machine.0 as usize]
    }

    /// Whether the machine is running.
    pub fn is_up(&self, machine: MachineId) -> bool {
        self.machines[machine.0 as usize].up
    }

    /// Crashes the machine: its processes, timers, work and messages in flight are gone.
    pub fn power_off(&mut self, machine: MachineId) {
        let state = &mut self.machines[machine.0 as usize];
        state.up = false;
        state.busy_until.clear();
        state.uplink_free_at = 0;
        self.agenda.revoke(&mut state.guard);
        self.agenda.revoke(&mut state.timers);
        let label = state.label.clone();
        state.links.clone().into_iter().for_each(|link| self.reset(link));
        self.crash(&[&label]);
    }

    /// Lets a crashed machine work again. To restart its processes, send to a supervisor that
    /// lives outside its label.
    pub fn power_on(&mut self, machine: MachineId) {
        if !std::mem::replace(&mut self.state_of(machine).up, true) {
            self.state_of(machine).links.clone().into_iter().for_each(|link| self.refresh(link));
        }
    }
}
