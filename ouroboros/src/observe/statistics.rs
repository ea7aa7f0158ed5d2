//! The figures of a run.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use natcalc_network::{Layout, Report, Topology};
use serde::Serialize;

use super::{Chronicle, Violation};
use crate::consensus::Hash;

/// The figures of a run. Only honest nodes count as adopting. It serialises as the summary.
#[derive(Clone, Serialize)]
#[non_exhaustive]
pub struct Statistics {
    /// The protocol's name.
    pub protocol: &'static str,
    /// The seed.
    pub seed: u64,
    /// The nodes, an adversary included.
    pub nodes: usize,
    /// The slots that have passed.
    pub slots: u64,
    /// The slots in which something was forged.
    pub active_slots: u64,
    /// The blocks forged.
    pub blocks: u64,
    /// The height of the best chain: the longest that an honest node has.
    pub height: u64,
    /// The blocks that are not on the best chain.
    pub orphans: u64,
    /// The blocks of the best chain that an adversary forged.
    pub adversary_blocks: u64,
    /// The honest nodes whose chain is the best chain.
    pub nodes_on_best_chain: usize,
    /// The messages sent over links.
    pub messages: u64,
    /// How often an honest node rolled back, by depth.
    pub rollbacks: BTreeMap<u64, u64>,
    /// The share of honest blocks that an honest node rolled back with at least the
    /// [confirmations](crate::Monitors::confirmations) of the scenario. `None` if there was no block.
    pub undone_share: Option<f64>,
    /// How often a node dropped a peer, by reason.
    pub disconnections: BTreeMap<String, u64>,
    /// The first violation of each property.
    pub violations: Vec<Violation>,
    /// The means over the blocks that every node adopted.
    pub adoption_s: AdoptionTimes,
    /// Every block, in the order of forging.
    #[serde(skip)]
    pub records: Vec<BlockRecord>,
    #[serde(skip)]
    pub(super) active_slot_coefficient: f64,
    #[serde(skip)]
    pub(super) layout: Arc<Layout>,
    /// The whole that it is a part of. `None` while it stands in there.
    #[serde(skip)]
    pub(super) report: Option<Report>,
}

/// Seconds from the start of a block's slot until a share of the nodes had adopted it. The share
/// includes the forger, and is rounded up. `None` if it was never reached.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct AdoptionTimes {
    /// Half of the nodes.
    pub p50: Option<f64>,
    /// 80% of them.
    pub p80: Option<f64>,
    /// 90% of them.
    pub p90: Option<f64>,
    /// All of them.
    pub p100: Option<f64>,
}

impl AdoptionTimes {
    fn new([p50, p80, p90, p100]: [Option<f64>; 4]) -> Self {
        Self { p50, p80, p90, p100 }
    }

    /// The four times, in order.
    pub fn all(&self) -> [Option<f64>; 4] {
        [self.p50, self.p80, self.p90, self.p100]
    }
}

/// What became of one block.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct BlockRecord {
    /// Its hash.
    pub hash: Hash,
    /// Its parent's hash.
    pub parent: Hash,
    /// Its height.
    pub number: u64,
    /// Its slot.
    pub slot: u64,
    /// The index of its forger in the topology.
    pub issuer: u32,
    /// Whether an adversary forged it.
    pub adversarial: bool,
    /// Whether it is on the best chain.
    pub on_best_chain: bool,
    /// How many honest nodes ever adopted it.
    pub adopters: usize,
    /// The most confirmations, itself included, that it had when an honest node rolled it back.
    /// 0 if none did.
    pub undone_at: u64,
    /// How fast it spread.
    pub adoption_s: AdoptionTimes,
}

impl Statistics {
    /// The figures in the report of an [`Ouroboros`](crate::Ouroboros) network, or `None` for any other.
    pub fn of(report: &Report) -> Option<Self> {
        let violations = report.violations.iter().filter_map(Violation::of).collect();
        Some(Self {
            messages: report.messages,
            violations,
            report: Some(report.clone()),
            ..report.details::<Self>()?.clone()
        })
    }

    /// The network, with an adversary as its last node.
    pub fn topology(&self) -> &Topology {
        self.layout.topology()
    }
}

impl Chronicle {
    pub(super) fn statistics(&self) -> Statistics {
        let best = self.best();
        let records: Vec<BlockRecord> = (self.blocks.iter())
            .filter_map(|entry| {
                let header = entry.chain.tip()?;
                Some(BlockRecord {
                    hash: header.hash,
                    parent: header.parent,
                    number: header.number,
                    slot: header.slot,
                    issuer: header.issuer,
                    adversarial: !self.is_honest(header.issuer),
                    on_best_chain: best.extends(&entry.chain),
                    adopters: entry.adoptions,
                    undone_at: entry.undone_at,
                    adoption_s: AdoptionTimes::new(entry.reached.map(|delay| Some(delay?.as_secs_f64()))),
                })
            })
            .collect();
        let everywhere = || self.blocks.iter().filter(|entry| entry.adoptions == self.honest);
        let mean = |share: usize| {
            let total: Duration = everywhere().filter_map(|entry| entry.reached[share]).sum();
            Some(everywhere().count())
                .filter(|&count| count > 0)
                .map(|count| total.as_secs_f64() / count as f64)
        };
        let (honest, least) = (records.iter().filter(|it| !it.adversarial), self.monitors.confirmations);
        let undone = honest.clone().filter(|record| record.undone_at >= least.unwrap_or(1)).count();
        Statistics {
            undone_share: Some(honest.count()).filter(|&all| all > 0).map(|all| undone as f64 / all as f64),
            protocol: self.protocol,
            seed: self.layout.seed(),
            nodes: self.nodes.len(),
            slots: self.slot.min(self.last_slot()),
            active_slots: records.iter().map(|record| record.slot).collect::<BTreeSet<u64>>().len() as u64,
            blocks: records.len() as u64,
            height: best.height(),
            orphans: records.len() as u64 - best.height(),
            adversary_blocks: records
                .iter()
                .filter(|record| record.adversarial && record.on_best_chain)
                .count() as u64,
            nodes_on_best_chain: self.honest_nodes().filter(|(_, state)| state.chain == *best).count(),
            messages: 0,
            rollbacks: self.rollbacks.clone(),
            disconnections: self.disconnections.clone(),
            violations: Vec::new(),
            adoption_s: AdoptionTimes::new([0, 1, 2, 3].map(mean)),
            records,
            active_slot_coefficient: self.rules.parameters().active_slot_coefficient,
            report: None,
            layout: self.layout.clone(),
        }
    }
}
