//! Keeps the timetable of faults.

use std::sync::Arc;
use std::time::Duration;

use natcalc_runtime::World;

use super::{Moment, Site};
use crate::input::{FaultKind, NodeId};
use crate::layout::Active;
use crate::node::Node;
use crate::observe::Change;

impl<N: Node> Site<N> {
    /// Brings the network into the state that the timetable gives for `time`, and comes back at the
    /// next change. Nothing changes after the run's duration.
    pub(super) fn keep_timetable(self: &Arc<Self>, world: &mut World, time: Duration) {
        let active = self.layout.timetable.at(time);
        (0..self.layout.topology.nodes.len()).for_each(|node| self.condition(world, node, &active));
        self.wiring.condition(world, &active);
        self.await_change(world, time);
    }

    fn await_change(self: &Arc<Self>, world: &mut World, time: Duration) {
        if let Some(next) = self.layout.next_change(time).filter(|&next| self.awaited.lock().insert(next)) {
            let site = self.clone();
            world.at(next, move |world| site.keep_timetable(world, next));
        }
    }

    /// Lets a nemesis aim a fault at what `node` has just done.
    #[inline]
    pub(super) fn offer(self: &Arc<Self>, world: &mut World, node: NodeId, moment: impl FnOnce() -> Moment) {
        if self.nemesis.as_ref().is_some_and(|nemesis| nemesis(world, node, moment())) {
            self.await_change(world, world.now());
        }
    }

    fn condition(self: &Arc<Self>, world: &mut World, node: NodeId, active: &Active) {
        let machine = self.wiring.ports[node].machine;
        world.set_skew(machine, active.skew(node));

        let (was_up, up) = (self.wiring.ports[node].is_up(), !active.strikes(FaultKind::Crash, node));
        match (was_up, up) {
            (true, false) => self.crash(world, node),
            (false, true) => self.start(world, node),
            _ => {}
        }
        let paused = up && active.strikes(FaultKind::Pause, node);
        let was_paused = std::mem::replace(&mut self.hosts[node].lock().is_paused, paused);
        match (was_paused, paused) {
            (false, true) => {
                world.pause(machine);
                self.audience.change(world, Change::Paused(node));
            }
            (true, false) => {
                world.resume(machine);
                if up {
                    self.audience.change(world, Change::Resumed(node));
                }
            }
            _ => {}
        }
    }
}
