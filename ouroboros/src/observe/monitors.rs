//! The three properties that make a blockchain protocol secure, watched on the honest nodes.
//!
//! A node that has been off or paused cannot be blamed for its old chain. It is exempt until it has caught
//! up with the others, for at most one window of chain growth. At the end, a chain that
//! contradicts the settled one is a violation in any case.

use std::fmt;

use natcalc_calculus::value::plain;
use natcalc_network::{Breach, NodeId, Notes, report};
use serde::Serialize;

use super::Chronicle;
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
        let property = self.property.name().replace('-', " ");
        let Self { slot, seed, detail, .. } = self;
        write!(
            f,
            "{property} is violated in slot {slot} at {} (seed {seed}): {detail}",
            plain(&self.nodes.join(", "))
        )
    }
}

impl Property {
    pub(super) const ALL: [Self; 3] = [Self::CommonPrefix, Self::ChainGrowth, Self::ChainQuality];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::CommonPrefix => "common-prefix",
            Self::ChainGrowth => "chain-growth",
            Self::ChainQuality => "chain-quality",
        }
    }
}

impl Violation {
    /// `None` for a property that is not one of ours.
    pub(super) fn of(general: &report::Violation) -> Option<Self> {
        let property = Property::ALL.into_iter().find(|property| property.name() == general.property)?;
        let (nodes, detail) = (general.nodes.clone(), general.detail.clone());
        Some(Self { property, slot: general.slot?, nodes, seed: general.seed, detail })
    }
}

fn note(notes: &mut Notes, property: Property, breach: Option<Breach>) {
    breach.into_iter().for_each(|breach| notes.violate(property.name(), breach));
}

impl Chronicle {
    pub(super) fn monitor_selection(
        &mut self,
        node: NodeId,
        old: &Chain,
        new: &Chain,
        fork: u64,
        notes: &mut Notes,
    ) {
        let k = self.rules.parameters().k;
        let state = &mut self.nodes[node];
        let was_off = self.slot < state.exempt_until;
        if was_off && (!new.extends(&self.settled.0) || new.height() < self.highest) {
            return;
        }
        state.exempt_until = 0;
        self.highest = self.highest.max(new.height());
        let depth = if was_off { 0 } else { old.height() - fork };
        let deep_rollback = (depth > k)
            .then(|| Breach::new(format!("it rolled back {depth} blocks, and k is {k}")).by([node]));
        note(notes, Property::CommonPrefix, deep_rollback.or_else(|| self.contradiction(node)));
        let deep = new.prefix(new.height().saturating_sub(k));
        if deep.height() > self.settled.0.height() && deep.extends(&self.settled.0) {
            self.settled = (deep.clone(), node);
        }
        note(notes, Property::ChainQuality, new.above(fork).find_map(|chain| self.poor_quality(node, chain)));
    }

    fn contradiction(&self, node: NodeId) -> Option<Breach> {
        let (chain, (settled, witness)) = (&self.nodes[node].chain, &self.settled);
        let fork = chain.intersection(settled).height();
        (fork < chain.height().min(settled.height())).then(|| {
            let k = self.rules.parameters().k;
            let detail = format!(
                "their chains differ from block {} on, which lay under at least k = {k} blocks at the first",
                fork + 1
            );
            Breach::new(detail).by([*witness, node])
        })
    }

    fn poor_quality(&self, node: NodeId, chain: &Chain) -> Option<Breach> {
        let window = self.monitors.quality_window.unwrap_or(self.rules.parameters().k);
        let before = chain.prefix(chain.height().checked_sub(window)?);
        let honest_up_to =
            |chain: &Chain| self.entry(&chain.point().hash).map_or(0, |entry| entry.honest_blocks);
        let (honest, least) =
            (honest_up_to(chain) - honest_up_to(before), self.monitors.quality_blocks.unwrap_or(1));
        (honest < least).then(|| {
            let detail = format!(
                "{honest} of the {window} blocks up to block {} are honest, and at least {least} should be",
                chain.height()
            );
            Breach::new(detail).by([node])
        })
    }

    pub(super) fn growth_window(&self) -> u64 {
        self.monitors.growth_slots.unwrap_or_else(|| self.rules.parameters().stability_window())
    }

    /// Moves on to the present. Growth is looked at sixteen times in each window, and at the end.
    /// Nothing has changed since the last event, so that can be done late.
    pub(super) fn advance(&mut self, notes: &mut Notes) {
        let now = self.rules.parameters().slot_at(notes.now());
        if now <= self.slot {
            return;
        }
        self.slot = now;
        let (stride, end) = (self.growth_window().div_ceil(16), self.last_slot());
        while self.inspected < end && end.min(self.inspected.saturating_add(stride)) <= now {
            self.inspected = end.min(self.inspected.saturating_add(stride));
            note(notes, Property::ChainGrowth, self.poor_growth(self.inspected));
        }
    }

    fn poor_growth(&self, slot: u64) -> Option<Breach> {
        let (window, parameters) = (self.growth_window(), self.rules.parameters());
        let (first, least) = (slot.checked_sub(window)?, self.monitors.growth_blocks.unwrap_or(parameters.k));
        let watched = self.honest_nodes().filter(|(_, state)| state.running && slot >= state.exempt_until);
        let growth = watched
            .map(|(node, state)| (state.chain.height() - state.chain.before_slot(first).height(), node));
        let (blocks, node) = growth.min().filter(|&(blocks, _)| blocks < least)?;
        let detail = format!(
            "its chain has {blocks} blocks from the last {window} slots, and should have at least {least}"
        );
        Some(Breach::new(detail).by([node]).at(parameters.slot_start(slot)))
    }

    /// Holds the chains against each other as they stand.
    pub(super) fn monitor_the_end(&self, notes: &mut Notes) {
        let mut running = self.honest_nodes().filter(|(_, state)| state.running);
        note(notes, Property::CommonPrefix, running.find_map(|(node, _)| self.contradiction(node)));
    }
}
