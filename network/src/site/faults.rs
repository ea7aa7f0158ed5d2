//! Keeps the timetable of faults.

use std::sync::Arc;
use std::time::Duration;

use natcalc_runtime::World;

use super::Site;
use crate::input::{FaultKind, NodeId};
use crate::node::Node;
use crate::observe::Change;

impl<N: Node> Site<N> {
    /// Brings the network into the state that the timetable gives for `time`, and comes back at the
    /// next change. Nothing changes after the run's duration.
    pub(super) fn keep_timetable(self: &Arc<Self>, world: &mut World, time: Duration) {
        (0..self.layout.topology.nodes.len()).for_each(|node| self.condition(world, node, time));
        self.wiring.condition(world, time);
        if let Some(next) = self.layout.next_change(time) {
            let site = self.clone();
            world.at(next, move |world| site.keep_timetable(world, next));
        }
    }

    fn condition(self: &Arc<Self>, world: &mut World, node: NodeId, time: Duration) {
        let faults = |kind: FaultKind| self.layout.timetable.of_node(kind, node, time);
        let machine = self.wiring.ports[node].machine;
        let skew_ms: f64 = faults(FaultKind::Skew).filter_map(|fault| fault.skew_ms).sum();
        world.set_skew(machine, (skew_ms * 1e6) as i64);

        let (was_up, up) = (self.wiring.ports[node].is_up(), faults(FaultKind::Crash).next().is_none());
        match (was_up, up) {
            (true, false) => self.crash(world, node),
            (false, true) => self.start(world, node),
            _ => {}
        }
        let paused = up && faults(FaultKind::Pause).next().is_some();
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
