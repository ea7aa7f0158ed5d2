//! The three properties that make a blockchain protocol secure, watched on the honest nodes.
//!
//! A node that has been off cannot be blamed for its old chain. It is exempt until it has caught
//! up with the others, for at most one window of chain growth. At the end, a chain that
//! contradicts the settled one is a violation in any case.

use std::fmt;

use natcalc_calculus::value::plain;
use serde::Serialize;

use super::Observer;
use crate::consensus::Chain;

/// A property that the monitors watch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Property {
    /// What is more than k blocks deep in one honest chain is contradicted by no other, then or later.
    CommonPrefix,
    /// Every honest chain has enough blocks in the latest window of slots.
    ChainGrowth,
    /// Every window of blocks in an honest chain has enough honest ones.
    ChainQuality,
}

/// The first time that a property failed in a run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Violation {
    /// The property.
    pub property: Property,
    /// The slot in which it was seen.
    pub slot: u64,
    /// The nodes that show it.
    pub nodes: Vec<String>,
    /// The seed that repeats it.
    pub seed: u64,
    /// What was seen.
    pub detail: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let property = match self.property {
            Property::CommonPrefix => "common prefix",
            Property::ChainGrowth => "chain growth",
            Property::ChainQuality => "chain quality",
        };
        let Self { slot, seed, detail, .. } = self;
        write!(
            f,
            "{property} is violated in slot {slot} at {} (seed {seed}): {detail}",
            plain(&self.nodes.join(", "))
        )
    }
}

impl Observer {
    fn violation(&self, property: Property, nodes: &[u32], detail: String) -> Violation {
        let mut nodes: Vec<String> =
            nodes.iter().map(|&node| self.layout.topology.nodes[node as usize].name.clone()).collect();
        nodes.dedup();
        Violation { property, slot: self.slot, nodes, seed: self.layout.seed, detail }
    }

    fn report(&mut self, violation: Option<Violation>) {
        self.violations
            .extend(violation.filter(|new| self.violations.iter().all(|old| old.property != new.property)));
    }

    pub(super) fn monitor_adoption(&mut self, node: u32, old: &Chain, new: &Chain, fork: u64) {
        let k = self.layout.rules.parameters().k;
        let state = &mut self.nodes[node as usize];
        let was_off = self.slot < state.exempt_until;
        if was_off && (!new.extends(&self.settled.0) || new.height() < self.highest) {
            return;
        }
        state.exempt_until = 0;
        self.highest = self.highest.max(new.height());
        let depth = if was_off { 0 } else { old.height() - fork };
        let deep_rollback = (depth > k).then(|| {
            self.violation(
                Property::CommonPrefix,
                &[node],
                format!("it rolled back {depth} blocks, and k is {k}"),
            )
        });
        self.report(deep_rollback.or_else(|| self.contradiction(node)));
        let deep = new.prefix(new.height().saturating_sub(k));
        if deep.height() > self.settled.0.height() && deep.extends(&self.settled.0) {
            self.settled = (deep.clone(), node);
        }
        self.report(new.above(fork).find_map(|chain| self.poor_quality(node, chain)));
    }

    fn contradiction(&self, node: u32) -> Option<Violation> {
        let (chain, (settled, witness)) = (&self.nodes[node as usize].chain, &self.settled);
        let fork = chain.intersection(settled).height();
        (fork < chain.height().min(settled.height())).then(|| {
            let k = self.layout.rules.parameters().k;
            let detail = format!(
                "their chains differ from block {} on, which lay under at least k = {k} blocks at the first",
                fork + 1
            );
            self.violation(Property::CommonPrefix, &[*witness, node], detail)
        })
    }

    fn poor_quality(&self, node: u32, chain: &Chain) -> Option<Violation> {
        let monitors = &self.layout.scenario.monitors;
        let window = monitors.quality_window.unwrap_or(self.layout.rules.parameters().k);
        let before = chain.prefix(chain.height().checked_sub(window)?);
        let honest_up_to =
            |chain: &Chain| self.seen(&chain.point().hash).map_or(0, |seen| seen.honest_blocks);
        let (honest, least) =
            (honest_up_to(chain) - honest_up_to(before), monitors.quality_blocks.unwrap_or(1));
        (honest < least).then(|| {
            let detail = format!(
                "{honest} of the {window} blocks up to block {} are honest, and at least {least} should be",
                chain.height()
            );
            self.violation(Property::ChainQuality, &[node], detail)
        })
    }

    pub(crate) fn growth_window(&self) -> u64 {
        self.layout
            .scenario
            .monitors
            .growth_slots
            .unwrap_or_else(|| self.layout.rules.parameters().stability_window())
    }

    pub(crate) fn slot_began(&mut self, slot: u64) {
        self.slot = self.slot.max(slot);
        let window = self.growth_window();
        let Some(first) = slot.checked_sub(window) else { return };
        let least = self.layout.scenario.monitors.growth_blocks.unwrap_or(self.layout.rules.parameters().k);
        let watched =
            (0..).zip(&self.nodes[..self.honest]).filter(|(_, state)| state.up && slot >= state.exempt_until);
        let growth = watched
            .map(|(node, state)| (state.chain.height() - state.chain.before_slot(first).height(), node));
        self.report(growth.min().filter(|&(blocks, _)| blocks < least).map(|(blocks, node)| {
            let detail = format!(
                "its chain has {blocks} blocks from the last {window} slots, and should have at least {least}"
            );
            self.violation(Property::ChainGrowth, &[node], detail)
        }));
    }

    /// The violations so far, and any that the chains show as they stand.
    pub(super) fn final_violations(&self) -> Vec<Violation> {
        let mut violations = self.violations.clone();
        if violations.iter().all(|violation| violation.property != Property::CommonPrefix) {
            let running = (0..).zip(&self.nodes[..self.honest]).filter(|(_, state)| state.up);
            violations.extend(running.into_iter().find_map(|(node, _)| self.contradiction(node)));
        }
        violations
    }
}
