//! The ranges that a scenario's values must lie in.

use std::ops::RangeInclusive;

use super::{Fault, FaultKind, InputError, Scenario, Topology};
use crate::Strategy;

const DAY_MS: f64 = 86_400_000.0;
/// A hundred years, well within the 584 that the clock can show.
const LONGEST_RUN_MS: f64 = 36_525.0 * DAY_MS;

fn complain(key: &[&str], cause: impl std::fmt::Display) -> Result<(), InputError> {
    Err(InputError::new(cause).under(key))
}

fn within(key: &[&str], value: Option<f64>, range: RangeInclusive<f64>) -> Result<(), InputError> {
    match value.filter(|value| !range.contains(value)) {
        Some(value) => {
            let name = key.last().unwrap_or(&"");
            complain(
                key,
                format_args!("`{name}` is {value}, but must be from {} to {}", range.start(), range.end()),
            )
        }
        None => Ok(()),
    }
}

fn float(number: Option<u64>) -> Option<f64> {
    number.map(|number| number as f64)
}

impl Scenario {
    pub(crate) fn validate(&self) -> Result<(), InputError> {
        if self.topology.is_some() && self.nodes.is_some() {
            return complain(
                &["nodes"],
                "`topology` and `nodes` exclude each other: read a network or generate one",
            );
        }
        within(&["nodes"], self.nodes.map(f64::from), 1.0..=100_000.0)?;
        within(&["slot-ms"], Some(self.slot_ms), 0.001..=DAY_MS)?;
        within(&["slots"], float(self.slots), 0.0..=(LONGEST_RUN_MS / self.slot_ms).floor())?;
        within(&["active-slot-coefficient"], Some(self.active_slot_coefficient), 1e-9..=1.0)?;
        within(&["k"], float(Some(self.k)), 1.0..=1e9)?;
        within(&["epoch-slots"], float(self.epoch_slots), 1.0..=1e15)?;
        for (key, bytes) in [("header-bytes", self.header_bytes), ("body-bytes", self.body_bytes)] {
            within(&[key], float(Some(bytes)), 0.0..=1e12)?;
        }
        let costs = [
            ("forge-ms", self.forge_ms),
            ("header-check-ms", self.header_check_ms),
            ("body-check-ms", self.body_check_ms),
        ];
        for (key, milliseconds) in costs.into_iter().chain([("jitter-ms", self.jitter_ms)]) {
            within(&[key], Some(milliseconds), 0.0..=DAY_MS)?;
        }
        for (key, milliseconds) in
            [("fetch-timeout-ms", self.fetch_timeout_ms), ("reconnect-ms", self.reconnect_ms)]
        {
            within(&[key], Some(milliseconds), 1.0..=DAY_MS)?;
        }
        within(&["monitors", "growth-slots"], float(self.monitors.growth_slots), 1.0..=1e15)?;
        within(&["monitors", "quality-window"], float(self.monitors.quality_window), 1.0..=1e15)?;
        let monitors = &self.monitors;
        within(
            &["monitors", "growth-blocks"],
            float(monitors.growth_blocks),
            0.0..=float(monitors.growth_slots).unwrap_or(1e15),
        )?;
        within(
            &["monitors", "quality-blocks"],
            float(monitors.quality_blocks),
            0.0..=monitors.quality_window.unwrap_or(self.k) as f64,
        )?;
        if let Some(adversary) = &self.adversary {
            within(&["adversary", "stake"], Some(adversary.stake), 0.0..=0.999)?;
            within(&["adversary", "latency-ms"], adversary.latency_ms, 0.0..=DAY_MS)?;
            for (key, value) in [("depth", adversary.depth), ("give-up", adversary.give_up)] {
                if value.is_some() && adversary.strategy != Strategy::PrivateChain {
                    return complain(
                        &["adversary", key],
                        format_args!("`{key}` is only for the strategy `private-chain`"),
                    );
                }
            }
        }
        self.faults.iter().enumerate().try_for_each(|(index, fault)| fault.validate(&index.to_string()))
    }

    /// For each fault, which nodes it strikes.
    pub(crate) fn struck(&self, topology: &Topology) -> Result<Vec<Vec<bool>>, InputError> {
        let index: rustc_hash::FxHashMap<&str, usize> =
            topology.nodes.iter().map(|node| node.name.as_str()).zip(0..).collect();
        let mut all = Vec::new();
        for (number, fault) in self.faults.iter().enumerate() {
            let mut struck = vec![fault.nodes.is_empty(); topology.nodes.len()];
            for (position, name) in fault.nodes.iter().enumerate() {
                let Some(&node) = index.get(name.as_str()) else {
                    let error = InputError::new(format_args!(
                        "a fault names `{name}`, which is not a node of the network"
                    ));
                    return Err(self.place(error.under(&[
                        "faults",
                        &number.to_string(),
                        "nodes",
                        &position.to_string(),
                    ])));
                };
                struck[node] = true;
            }
            all.push(struck);
        }
        Ok(all)
    }
}

impl Fault {
    fn validate(&self, index: &str) -> Result<(), InputError> {
        let key = |name| ["faults", index, name];
        if let Some(until) = self.until.filter(|&until| until <= self.from) {
            return complain(
                &key("until"),
                format_args!("`until` is {until}, but must be after `from`, which is {}", self.from),
            );
        }
        if self.nodes.is_empty() && self.kind != FaultKind::Loss {
            return complain(&key("nodes"), "this fault needs `nodes`, a list of the nodes that it strikes");
        }
        for (name, value, kind, word) in [
            ("probability", self.probability, FaultKind::Loss, "loss"),
            ("skew-ms", self.skew_ms, FaultKind::Skew, "skew"),
        ] {
            match (value.is_some(), self.kind == kind) {
                (true, false) => {
                    return complain(
                        &key(name),
                        format_args!("`{name}` is only for a fault of the kind `{word}`"),
                    );
                }
                (false, true) => {
                    return complain(&key(name), format_args!("a fault of the kind `{word}` needs `{name}`"));
                }
                _ => {}
            }
        }
        within(&key("probability"), self.probability, 0.0..=1.0)?;
        within(&key("skew-ms"), self.skew_ms, -DAY_MS..=DAY_MS)
    }
}
