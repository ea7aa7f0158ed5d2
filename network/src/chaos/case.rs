//! A run with all its faults written out.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::input::{Fault, InputError, NodeId, Scenario, Time, healed, spelt};
use crate::layout::{Entry, Layout};

/// A fault, in a form that is easy to change. Of `fault`, only what it does counts.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Blow {
    pub(super) fault: Fault,
    pub(super) nodes: Vec<NodeId>,
    pub(super) from: Duration,
    /// `Duration::MAX` if it never heals.
    pub(super) until: Duration,
}

impl Blow {
    pub(super) fn of(entry: &Entry) -> Self {
        let nodes = (0..entry.struck.len()).filter(|&node| entry.struck[node]).collect();
        let until = if entry.until < Duration::from_nanos(u64::MAX) { entry.until } else { Duration::MAX };
        Self { fault: entry.fault.clone(), nodes, from: entry.from, until }
    }
}

/// The most nodes that are struck at one time.
pub(super) fn most_failed<'a>(blows: impl Iterator<Item = &'a Blow> + Clone) -> usize {
    let failed = |time: Duration| {
        let active = blows.clone().filter(|blow| (blow.from..blow.until).contains(&time));
        BTreeSet::from_iter(active.flat_map(|blow| &blow.nodes)).len()
    };
    blows.clone().map(|blow| failed(blow.from)).max().unwrap_or(0)
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Case {
    pub(super) seed: u64,
    pub(super) blows: Vec<Blow>,
    pub(super) duration: Duration,
}

/// Faults, nodes struck and duration. The less, the better.
pub(super) type Cost = (usize, usize, Duration);

impl Case {
    pub(super) fn of(layout: &Layout) -> Self {
        let mut blows = Vec::from_iter(layout.timetable.entries().iter().map(|entry| Blow::of(entry)));
        blows.sort_by_key(|blow| blow.from);
        Self { seed: layout.seed, blows, duration: layout.duration }
    }

    /// That of a run which has got as far as `end`.
    pub(super) fn until(&self, end: Duration) -> Self {
        Self { blows: self.blows.iter().filter(|blow| blow.from <= end).cloned().collect(), ..*self }
    }

    pub(super) fn cost(&self) -> Cost {
        (self.blows.len(), self.blows.iter().map(|blow| blow.nodes.len()).sum(), self.duration)
    }

    /// When nothing is left of the faults that heal.
    pub(super) fn healed(&self) -> Duration {
        healed(self.blows.iter().map(|blow| (&blow.fault, blow.from, blow.until)))
    }

    /// `base` with this seed, this duration and these faults. `layout` is that of any run of `base`.
    pub(super) fn scenario(&self, base: &Scenario, layout: &Layout) -> Result<Scenario, InputError> {
        let nodes = &layout.topology.nodes;
        let fault = |blow: &Blow| {
            let is_everywhere = blow.fault.kind.is_weather() && blow.nodes.len() == nodes.len();
            let named = blow.nodes.iter().filter(|_| !is_everywhere).filter_map(|&node| nodes.get(node));
            Fault {
                from: Time::of(blow.from, layout.slot),
                until: (blow.until < Duration::MAX).then(|| Time::of(blow.until, layout.slot)),
                nodes: named.map(|node| node.name.clone()).collect(),
                ..blow.fault.clone()
            }
        };
        let mut scenario = base.with_faults(&Vec::from_iter(self.blows.iter().map(fault)))?;
        ["duration", "slots"].into_iter().for_each(|key| scenario.unset(key));
        match layout.slot_at(self.duration) {
            Some(slots) => scenario.replace("slots", slots),
            None => scenario.replace("duration", spelt(self.duration)),
        }?;
        scenario.replace("seed", self.seed).map(|()| scenario)
    }
}
