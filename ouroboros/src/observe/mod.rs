//! What the environment sees of a run: who forged and adopted what, and when.

mod monitors;
mod statistics;
mod summary;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::consensus::{Block, Chain, Hash};
use crate::network::Layout;
use crate::node::Adoption;

pub use monitors::{Property, Violation};
pub use statistics::{AdoptionTimes, BlockRecord, Statistics};

/// The shares of nodes, in percent, for which adoption times are kept.
const SHARES: [usize; 4] = [50, 80, 90, 100];
/// Delays are counted in bins that grow by a factor of 2^(1/16), from a millisecond on.
const BINS_PER_DOUBLING: f64 = 16.0;

pub(crate) struct Observer {
    layout: Arc<Layout>,
    /// Every block, in the order of forging.
    blocks: Vec<Seen>,
    index: FxHashMap<Hash, usize>,
    nodes: Vec<NodeState>,
    honest: usize,
    /// How often a node adopted a block, by delay.
    delays: Vec<u64>,
    /// How often an honest node rolled back, by depth.
    rollbacks: BTreeMap<u64, u64>,
    disconnections: BTreeMap<String, u64>,
    /// The longest chain that is k blocks deep at an honest node, and that node.
    settled: (Chain, u32),
    violations: Vec<Violation>,
    /// The height of the longest honest chain so far.
    highest: u64,
    slot: u64,
    /// Counted without the observer's lock, since there are so many.
    pub(crate) messages: Arc<AtomicU64>,
}

struct Seen {
    chain: Chain,
    /// How many blocks of its chain are honest.
    honest_blocks: u64,
    /// A bit for each node that has adopted it, until all have.
    adopters: Vec<u64>,
    adoptions: usize,
    /// When each of the `SHARES` was reached.
    reached: [Option<Duration>; 4],
    /// The most confirmations, itself included, that it had when an honest node rolled it back.
    undone_at: u64,
}

struct NodeState {
    /// What is on its disk.
    chain: Chain,
    /// Counts its starts and crashes.
    life: u32,
    version: u64,
    up: bool,
    /// The slot until which it is exempt from the monitors, because it has been off.
    exempt_until: u64,
    last_forged: Option<u64>,
}

impl Observer {
    pub(crate) fn new(layout: Arc<Layout>) -> Self {
        let origin = layout.rules.origin().clone();
        let node = |_| NodeState {
            chain: origin.clone(),
            life: 0,
            version: 0,
            up: false,
            exempt_until: 0,
            last_forged: None,
        };
        let nodes: Vec<NodeState> = layout.topology.nodes.iter().map(node).collect();
        Self {
            honest: nodes.len() - usize::from(layout.adversary.is_some()),
            nodes,
            blocks: Vec::new(),
            index: FxHashMap::default(),
            delays: Vec::new(),
            rollbacks: BTreeMap::new(),
            disconnections: BTreeMap::new(),
            settled: (origin, 0),
            violations: Vec::new(),
            highest: 0,
            slot: 0,
            messages: Arc::default(),
            layout,
        }
    }

    fn seen(&self, hash: &Hash) -> Option<&Seen> {
        self.index.get(hash).map(|&at| &self.blocks[at])
    }

    fn is_honest(&self, node: u32) -> bool {
        self.layout.adversary != Some(node)
    }

    /// Returns the node's new life, its stored chain, and the first slot in which it may forge.
    pub(crate) fn booted(
        &mut self,
        node: u32,
        now: Duration,
        local_time: Duration,
    ) -> (u32, Vec<Block>, u64) {
        let grace_ends = self.layout.rules.parameters().slot_at(now).saturating_add(self.growth_window());
        let state = &mut self.nodes[node as usize];
        (state.life, state.version, state.up) = (state.life + 1, 0, true);
        state.exempt_until = if now.is_zero() { 0 } else { grace_ends };
        let slot = self.layout.rules.parameters().slot_at(local_time);
        (state.life, state.chain.blocks_above(0), slot.max(state.last_forged.map_or(0, |last| last + 1)))
    }

    pub(crate) fn crashed(&mut self, node: u32) {
        let state = &mut self.nodes[node as usize];
        (state.life, state.up) = (state.life + 1, false);
    }

    pub(crate) fn disconnected(&mut self, reason: String) {
        *self.disconnections.entry(reason).or_default() += 1;
    }

    pub(crate) fn forged(&mut self, block: &Block) {
        let header = &block.header;
        self.nodes[header.issuer as usize].last_forged = Some(header.slot);
        let rules = &self.layout.rules;
        let (parent, honest_blocks) =
            self.seen(&header.parent).map_or((rules.origin(), 0), |seen| (&seen.chain, seen.honest_blocks));
        let Some(chain) = rules.append(parent, block).filter(|_| !self.index.contains_key(&header.hash))
        else {
            return;
        };
        let honest_blocks = honest_blocks + u64::from(self.is_honest(header.issuer));
        self.index.insert(header.hash, self.blocks.len());
        let adopters = vec![0; self.nodes.len().div_ceil(64)];
        self.blocks.push(Seen {
            chain,
            honest_blocks,
            adopters,
            adoptions: 0,
            reached: [None; 4],
            undone_at: 0,
        });
    }

    pub(crate) fn adopted(&mut self, node: u32, life: u32, adoption: &Adoption, now: Duration) {
        let Some(new) = self.seen(&adoption.tip.hash).map(|seen| seen.chain.clone()) else { return };
        self.slot = self.slot.max(self.layout.rules.parameters().slot_at(now));
        if self.is_honest(node) {
            adoption.blocks.iter().for_each(|block| self.count(node, block, now));
        }
        let state = &mut self.nodes[node as usize];
        // Two selections of one instant may come in either order.
        if life != state.life || adoption.version <= state.version {
            return;
        }
        state.version = adoption.version;
        let old = std::mem::replace(&mut state.chain, new.clone());
        if self.is_honest(node) {
            let fork = old.intersection(&new).height();
            if fork < old.height() {
                *self.rollbacks.entry(old.height() - fork).or_default() += 1;
            }
            for undone in old.above(fork) {
                let seen = &mut self.blocks[self.index[&undone.point().hash]];
                seen.undone_at = seen.undone_at.max(old.height() - undone.height() + 1);
            }
            self.monitor_adoption(node, &old, &new, fork);
        }
    }

    /// Counts the node's first adoption of `block`.
    fn count(&mut self, node: u32, block: &Block, now: Duration) {
        let Some(seen) = self.index.get(&block.header.hash).map(|&at| &mut self.blocks[at]) else { return };
        let bit = 1 << (node % 64);
        let Some(word) = seen.adopters.get_mut(node as usize / 64).filter(|word| **word & bit == 0) else {
            return;
        };
        *word |= bit;
        seen.adoptions += 1;
        let delay = now.saturating_sub(self.layout.rules.parameters().slot_start(block.header.slot));
        for (reached, share) in seen.reached.iter_mut().zip(SHARES) {
            if seen.adoptions == (self.honest * share).div_ceil(100) {
                *reached = Some(delay);
            }
        }
        if seen.adoptions == self.honest {
            seen.adopters = Vec::new();
        }
        let bin = (libm::log2(delay.as_secs_f64() * 1e3) * BINS_PER_DOUBLING).ceil().max(0.0) as usize;
        self.delays.resize(self.delays.len().max(bin + 1), 0);
        self.delays[bin] += 1;
    }

    /// The longest honest chain, and among equals the one that most nodes have.
    fn best(&self) -> &Chain {
        let mut holders: BTreeMap<_, (usize, &Chain)> = BTreeMap::new();
        for state in &self.nodes[..self.honest] {
            holders.entry(state.chain.point()).or_insert((0, &state.chain)).0 += 1;
        }
        holders
            .into_values()
            .max_by_key(|&(count, chain)| (chain.height(), count))
            .map_or(self.layout.rules.origin(), |(_, chain)| chain)
    }

    pub(crate) fn progress(&self) -> (u64, u64) {
        (self.blocks.len() as u64, self.best().height())
    }
}
