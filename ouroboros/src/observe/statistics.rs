//! The figures of a run.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde::Serialize;

use super::{BINS_PER_DOUBLING, Observer, Violation};
use crate::Topology;
use crate::consensus::Hash;
use crate::network::Layout;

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
    /// How often a node dropped a peer, by reason.
    pub disconnections: BTreeMap<String, u64>,
    /// The first violation of each property.
    pub violations: Vec<Violation>,
    /// The means over the blocks that every node adopted.
    pub adoption_s: AdoptionTimes,
    /// Every block, in the order of forging.
    #[serde(skip)]
    pub records: Vec<BlockRecord>,
    /// For rising delays in seconds, how many adoptions took at most that long.
    #[serde(skip)]
    pub(crate) delays: Vec<(f64, u64)>,
    #[serde(skip)]
    pub(crate) layout: Arc<Layout>,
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
    /// The network, with an adversary as its last node.
    pub fn topology(&self) -> &Topology {
        &self.layout.topology
    }
}

impl Observer {
    pub(crate) fn statistics(&self) -> Statistics {
        let best = self.best();
        let records: Vec<BlockRecord> = (self.blocks.iter())
            .filter_map(|seen| {
                let header = seen.chain.tip()?;
                Some(BlockRecord {
                    hash: header.hash,
                    parent: header.parent,
                    number: header.number,
                    slot: header.slot,
                    issuer: header.issuer,
                    adversarial: !self.is_honest(header.issuer),
                    on_best_chain: best.extends(&seen.chain),
                    adopters: seen.adoptions,
                    undone_at: seen.undone_at,
                    adoption_s: AdoptionTimes::new(seen.reached.map(|delay| Some(delay?.as_secs_f64()))),
                })
            })
            .collect();
        let everywhere = || self.blocks.iter().filter(|seen| seen.adoptions == self.honest);
        let mean = |share: usize| {
            let total: Duration = everywhere().filter_map(|seen| seen.reached[share]).sum();
            Some(everywhere().count())
                .filter(|&count| count > 0)
                .map(|count| total.as_secs_f64() / count as f64)
        };
        let delays = (0..).zip(&self.delays).scan(0, |total, (bin, count)| {
            *total += count;
            Some((libm::exp2(f64::from(bin) / BINS_PER_DOUBLING) / 1e3, *total))
        });
        Statistics {
            protocol: self.layout.protocol,
            seed: self.layout.seed,
            nodes: self.nodes.len(),
            slots: self.slot.min(self.layout.scenario.length()),
            active_slots: records.iter().map(|record| record.slot).collect::<BTreeSet<u64>>().len() as u64,
            blocks: records.len() as u64,
            height: best.height(),
            orphans: records.len() as u64 - best.height(),
            adversary_blocks: records
                .iter()
                .filter(|record| record.adversarial && record.on_best_chain)
                .count() as u64,
            nodes_on_best_chain: self.nodes[..self.honest]
                .iter()
                .filter(|state| state.chain == *best)
                .count(),
            messages: self.messages.load(Relaxed),
            rollbacks: self.rollbacks.clone(),
            disconnections: self.disconnections.clone(),
            violations: self.final_violations(),
            adoption_s: AdoptionTimes::new([0, 1, 2, 3].map(mean)),
            records,
            delays: delays.collect(),
            layout: self.layout.clone(),
        }
    }
}
