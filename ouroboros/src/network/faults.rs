//! The timetable of faults.

use std::sync::Arc;

use natcalc_runtime::World;

use super::Site;
use crate::input::{Fault, FaultKind};

impl Site {
    /// Brings the network into the state that the timetable gives for `slot`, and comes back at the
    /// next change. The state is worked out afresh each time, so faults may overlap in any way.
    pub(super) fn keep_timetable(self: &Arc<Self>, world: &mut World, slot: u64) {
        let layout = &*self.layout;
        let of_kind = |kind: FaultKind| self.active(slot, kind);

        for (node, &machine) in self.machines.iter().enumerate() {
            let skew_ms: f64 = of_kind(FaultKind::Skew)
                .filter(|(_, struck)| struck[node])
                .filter_map(|(fault, _)| fault.skew_ms)
                .sum();
            world.set_skew(machine, (skew_ms * 1e6) as i64);
            let (down, was_up) =
                (of_kind(FaultKind::Crash).any(|(_, struck)| struck[node]), self.wiring.lock().is_up(node));
            match (was_up, down) {
                (true, true) => self.crash(world, node as u32),
                (false, false) => self.start(world, node as u32),
                _ => {}
            }
        }

        self.condition_wires(world, slot, 0);

        let changes =
            layout.scenario.faults.iter().flat_map(|fault| [Some(fault.from), fault.until]).flatten();
        if let Some(next) =
            changes.filter(|&change| slot < change && change <= layout.scenario.length()).min()
        {
            let site = self.clone();
            world.at(layout.rules.parameters().slot_start(next), move |world| {
                site.keep_timetable(world, next)
            });
        }
    }

    /// The faults of `kind` that last over `slot`, each with the nodes that it strikes.
    fn active(&self, slot: u64, kind: FaultKind) -> impl Iterator<Item = (&Fault, &Vec<bool>)> {
        let faults = self.layout.scenario.faults.iter().zip(&self.layout.struck);
        faults.filter(move |(fault, _)| {
            fault.kind == kind && fault.from <= slot && fault.until.is_none_or(|until| slot < until)
        })
    }

    /// Does the edges from `first` on, a producer at a time and all at one instant. A producer's
    /// servers then start together, and lie together in memory.
    fn condition_wires(self: &Arc<Self>, world: &mut World, slot: u64, first: usize) {
        let layout = &*self.layout;
        let Some(edges) = layout.topology.edges[first..].chunk_by(|a, b| a.producer == b.producer).next()
        else {
            return;
        };
        let mut wiring = self.wiring.lock();
        for (index, edge) in (first..).zip(edges) {
            let (a, b) = (edge.follower as usize, edge.producer as usize);
            let severed = self.active(slot, FaultKind::Partition).any(|(_, struck)| struck[a] != struck[b]);
            let losses = self.active(slot, FaultKind::Loss).filter(|(_, struck)| struck[a] || struck[b]);
            let (kept, until) = losses.fold((1.0, 0), |(kept, until), (fault, _)| {
                (kept * (1.0 - fault.probability.unwrap_or(0.0)), fault.until.unwrap_or(u64::MAX).max(until))
            });
            wiring.condition(
                world,
                layout,
                index,
                severed,
                (1.0 - kept, layout.rules.parameters().slot_start(until)),
            );
        }
        let (site, next) = (self.clone(), first + edges.len());
        world.at(world.now(), move |world| site.condition_wires(world, slot, next));
    }
}
