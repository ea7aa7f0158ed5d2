//! Machines: a number of cores, a clock that may be wrong, an uplink, and the chance to crash.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::num::{NonZeroU64, NonZeroUsize};
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::interpreter::{ChanExt, Message};
use natcalc_calculus::{Chan, Clock, Request, Value};

use super::agenda::{Guard, Task};
use super::atlas::{Home, Place, WHOLE};
use super::{LinkId, MachineId, World, nanoseconds};
use crate::engine::offer;

pub(super) struct State {
    label: Box<str>,
    cores: Option<NonZeroUsize>,
    /// When each core that has had work is done with it.
    busy_until: BinaryHeap<Reverse<u64>>,
    up: bool,
    /// How often it has crashed.
    pub(super) epoch: u32,
    pub(super) uplink: Option<NonZeroU64>,
    /// When the last byte so far has left the uplink.
    pub(super) uplink_free_at: u64,
    pub(super) links: Vec<LinkId>,
}

impl World {
    /// Adds a machine for the processes under `label`, which may be a path such as `dc/a`. Without
    /// `cores` it has as many as it needs.
    pub fn machine(&mut self, label: &str, cores: Option<NonZeroUsize>) -> MachineId {
        self.refuse_if_divided("a machine");
        let place = Place { group: self.here.number, index: self.here.machines.len() as u32 };
        self.here.machines.push(State {
            label: label.into(),
            cores,
            busy_until: BinaryHeap::new(),
            up: true,
            epoch: 0,
            uplink: None,
            uplink_free_at: 0,
            links: Vec::new(),
        });
        let machines = &mut Arc::make_mut(&mut self.present.atlas).machines;
        machines.push(Home { place, cluster: WHOLE, sockets: [0; 2] });
        MachineId(machines.len() as u32 - 1)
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
        self.schedule(
            machine,
            self.present.now.saturating_add(nanoseconds(delay)),
            Guard::work,
            channel,
            value,
        );
    }

    /// Calls `action` at `time`, or next if that has passed, for the machine whether it is up or not.
    /// Among machines that are [kept apart](Self::keep_apart), one can call this for another only if
    /// a message from it could arrive by then.
    pub fn at_machine(
        &mut self,
        machine: MachineId,
        time: Duration,
        action: impl FnOnce(&mut Self) + Send + 'static,
    ) {
        let due = nanoseconds(time).max(self.present.now);
        let entry = self.present.entry(due, Guard::ALWAYS, machine, Task::call(action));
        self.here.post(self.present.atlas.machine(machine).group, entry);
    }

    /// Gives the machine `count` empty sockets, numbered from 0, in place of any that it has.
    pub fn set_sockets(&mut self, machine: MachineId, count: u32) {
        self.refuse_if_divided("a socket");
        let sockets = &mut self.group_of(machine).0.sockets;
        let first = sockets.len();
        sockets.resize(first + count as usize, None);
        Arc::make_mut(&mut self.present.atlas).machines[machine.index()].sockets = [first as u32, count];
    }

    /// Puts `channel` in the machine's `socket`, for the messages that are [dispatched](Self::dispatch)
    /// to it, and returns what was there. If there is no such socket, the run ends with an error.
    pub fn bind(&mut self, machine: MachineId, socket: u32, channel: Option<Chan<()>>) -> Option<Chan<()>> {
        let Some(at) = self.present.atlas.machines[machine.index()].socket(socket) else {
            self.abort(format!("a machine has no socket {socket}: `World::set_sockets` gives it some"));
            return None;
        };
        let bound = &mut self.group_of(machine).0.sockets[at as usize];
        std::mem::replace(bound, channel.map(Chan::into_name)).map(Chan::from_name)
    }

    #[inline]
    fn schedule<T: Value>(
        &mut self,
        machine: MachineId,
        due: u64,
        guard: fn(MachineId, u32) -> Guard,
        channel: &Chan<T>,
        value: T,
    ) {
        let place = self.present.atlas.machine(machine);
        let (group, present) = self.group_mut(place.group);
        let State { up, epoch, .. } = group.machines[place.index as usize];
        if up {
            let send = Task::Send(offer(channel.name().clone(), Message::new(value)));
            group.agenda.add(present.entry(due, guard(machine, epoch), machine, send));
        }
    }

    #[inline]
    pub(super) fn state_of(&mut self, machine: MachineId) -> &mut State {
        let place = self.present.atlas.machine(machine);
        &mut self.group_mut(place.group).0.machines[place.index as usize]
    }

    /// Spends `cost` on the first core that is free, and then offers `value` on `channel`.
    pub fn compute<T: Value>(&mut self, machine: MachineId, cost: Duration, channel: &Chan<T>, value: T) {
        let now = self.present.now;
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
        self.schedule(machine, done, Guard::work, channel, value);
    }

    /// A clock that shows the machine's time, and whose timers die with the machine.
    pub fn clock(&mut self, machine: MachineId) -> Clock {
        let service = self.new_named::<Request<u64, u64>>(Clock::CHANNEL);
        self.serve(&service, move |(delay, reply), world| {
            let due = world.present.now.saturating_add(delay);
            world.schedule(machine, due, Guard::timers, &reply, world.here.local_time(machine, due));
        });
        Clock::new(service)
    }

    /// What the machine's clock shows.
    pub fn local_time(&self, machine: MachineId) -> Duration {
        Duration::from_nanos(self.here.local_time(machine, self.present.now))
    }

    /// Puts the machine's clock ahead by `nanoseconds`, or behind if that is negative. Timers that
    /// are already set keep the old skew, and the clock never shows less than zero.
    pub fn set_skew(&mut self, machine: MachineId, nanoseconds: i64) {
        for group in self.all_groups().filter(|group| nanoseconds != 0 || machine.index() < group.skews.len())
        {
            group.skews.resize(group.skews.len().max(machine.index() + 1), 0);
            group.skews[machine.index()] = nanoseconds;
        }
    }

    /// Whether the machine is running.
    pub fn is_up(&self, machine: MachineId) -> bool {
        let place = self.present.atlas.machine(machine);
        self.group(place.group).machines[place.index as usize].up
    }

    /// Crashes the machine: its processes, timers, work and messages in flight are gone.
    pub fn power_off(&mut self, machine: MachineId) {
        let state = self.state_of(machine);
        (state.up, state.uplink_free_at, state.epoch) = (false, 0, state.epoch.wrapping_add(1));
        state.busy_until.clear();
        let (label, links, epoch) = (state.label.clone(), state.links.clone(), state.epoch);
        let agenda = &mut self.group_of(machine).0.agenda;
        agenda.begin(Guard::work(machine, epoch));
        agenda.begin(Guard::timers(machine, epoch));
        links.into_iter().for_each(|link| self.reset(link));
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
