//! The observer of a network: who forged and adopted what, and when.

mod charts;
mod monitors;
mod sketch;
mod statistics;
mod summary;
mod table;
mod tree;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use natcalc_network::report::Details;
use natcalc_network::{Change, Layout, NodeId, Notes, Observer, Seen};
use rustc_hash::FxHashMap;

use crate::consensus::{Attachments, Block, Chain, Hash, Point, Rules};
use crate::node::Event;
use crate::scenario::Monitors;

pub use monitors::{Property, Violation};
pub(crate) use sketch::sketch;
pub use statistics::{AdoptionTimes, BlockRecord, Statistics};
pub use tree::{BlockTree, Forged};

/// The shares of nodes, in percent, for which adoption times are kept.
const SHARES: [usize; 4] = [50, 80, 90, 100];
/// The metric of how soon after the start of its slot a node adopts a block.
const ADOPTION: &str = "adoption_s";

pub(crate) struct Chronicle {
    protocol: &'static str,
    layout: Arc<Layout>,
    rules: Arc<Rules>,
    monitors: Monitors,
    /// Every block, in the order of forging.
    blocks: Vec<Entry>,
    index: FxHashMap<Hash, usize>,
    nodes: Vec<NodeState>,
    /// How many nodes have no role.
    honest: usize,
    /// How often an honest node rolled back, by depth.
    rollbacks: BTreeMap<u64, u64>,
    disconnections: BTreeMap<String, u64>,
    /// The longest chain that is k blocks deep at an honest node, and that node.
    settled: (Chain, NodeId),
    /// The height of the longest honest chain so far.
    highest: u64,
    slot: u64,
    /// The last slot in which growth was looked at.
    inspected: u64,
}

struct Entry {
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
    chain: Chain,
    is_honest: bool,
    /// Neither down nor paused.
    running: bool,
    /// The slot until which it is exempt from the monitors, because it has been off.
    exempt_until: u64,
}

impl Observer<Event> for Chronicle {
    fn see(&mut self, seen: &Seen<'_, Event>, notes: &mut Notes) {
        self.advance(notes);
        match seen.event {
            Event::Booted(tip) => {
                self.nodes[seen.node].chain = self.chain(tip).unwrap_or(self.rules.origin()).clone()
            }
            Event::Forged(block, contents) => self.forged(block, contents),
            Event::Part(_) => {}
            Event::Selected(tip) => self.selected(seen.node, tip, notes),
            Event::Dropped(reason) => *self.disconnections.entry(reason.clone()).or_default() += 1,
        }
    }

    fn change(&mut self, change: Change, notes: &mut Notes) {
        self.advance(notes);
        match change {
            Change::Booted(node) | Change::Resumed(node) => {
                let grace_ends = self.slot.saturating_add(self.growth_window());
                self.nodes[node].running = true;
                self.nodes[node].exempt_until = if notes.now().is_zero() { 0 } else { grace_ends };
            }
            Change::Crashed(node) | Change::Paused(node) => self.nodes[node].running = false,
            _ => {}
        }
    }

    fn conclude(&self, notes: &mut Notes) -> Option<Arc<dyn Details>> {
        self.monitor_the_end(notes);
        notes.sample(ADOPTION, None);
        Some(Arc::new(self.statistics()))
    }

    fn properties(&self) -> Vec<&str> {
        Property::ALL.map(Property::name).into()
    }

    fn progress(&self) -> Option<String> {
        Some(format!("{} blocks, height {}", self.blocks.len(), self.best().height()))
    }
}

impl Chronicle {
    pub(crate) fn new(
        protocol: &'static str,
        layout: Arc<Layout>,
        rules: Arc<Rules>,
        monitors: Monitors,
    ) -> Self {
        let origin = rules.origin().clone();
        let node = |node: NodeId| NodeState {
            chain: origin.clone(),
            is_honest: layout.role(node).is_none(),
            running: false,
            exempt_until: 0,
        };
        let nodes: Vec<NodeState> = (0..layout.topology().nodes.len()).map(node).collect();
        Self {
            honest: nodes.iter().filter(|node| node.is_honest).count(),
            nodes,
            blocks: Vec::new(),
            index: FxHashMap::default(),
            rollbacks: BTreeMap::new(),
            disconnections: BTreeMap::new(),
            settled: (origin, 0),
            highest: 0,
            slot: 0,
            inspected: 0,
            protocol,
            layout,
            rules,
            monitors,
        }
    }

    fn entry(&self, hash: &Hash) -> Option<&Entry> {
        self.index.get(hash).map(|&at| &self.blocks[at])
    }

    fn chain(&self, tip: &Point) -> Option<&Chain> {
        self.entry(&tip.hash).map(|entry| &entry.chain)
    }

    fn is_honest(&self, issuer: u32) -> bool {
        self.nodes.get(issuer as usize).is_some_and(|node| node.is_honest)
    }

    fn honest_nodes(&self) -> impl Iterator<Item = (NodeId, &NodeState)> {
        self.nodes.iter().enumerate().filter(|(_, state)| state.is_honest)
    }

    fn last_slot(&self) -> u64 {
        self.rules.parameters().slot_at(self.layout.duration())
    }

    fn forged(&mut self, block: &Block, contents: &Attachments) {
        let header = &block.header;
        let (parent, honest_blocks) = self
            .entry(&header.parent)
            .map_or((self.rules.origin(), 0), |entry| (&entry.chain, entry.honest_blocks));
        let Some(chain) =
            self.rules.append(parent, block, contents).filter(|_| !self.index.contains_key(&header.hash))
        else {
            return;
        };
        let honest_blocks = honest_blocks + u64::from(self.is_honest(header.issuer));
        self.index.insert(header.hash, self.blocks.len());
        let adopters = vec![0; self.nodes.len().div_ceil(64)];
        self.blocks.push(Entry {
            chain,
            honest_blocks,
            adopters,
            adoptions: 0,
            reached: [None; 4],
            undone_at: 0,
        });
    }

    fn selected(&mut self, node: NodeId, tip: &Point, notes: &mut Notes) {
        let Some(new) = self.chain(tip).cloned() else { return };
        let old = std::mem::replace(&mut self.nodes[node].chain, new.clone());
        if !self.nodes[node].is_honest {
            return;
        }
        let fork = old.intersection(&new).height();
        new.above(fork).for_each(|block| self.count(node, block, notes));
        if fork < old.height() {
            *self.rollbacks.entry(old.height() - fork).or_default() += 1;
        }
        for undone in old.above(fork) {
            let entry = &mut self.blocks[self.index[&undone.point().hash]];
            entry.undone_at = entry.undone_at.max(old.height() - undone.height() + 1);
        }
        self.monitor_selection(node, &old, &new, fork, notes);
    }

    /// Counts the node's first adoption of the tip of `block`.
    fn count(&mut self, node: NodeId, block: &Chain, notes: &mut Notes) {
        let (entry, bit) = (&mut self.blocks[self.index[&block.point().hash]], 1 << (node % 64));
        let Some(word) = entry.adopters.get_mut(node / 64).filter(|word| **word & bit == 0) else { return };
        *word |= bit;
        entry.adoptions += 1;
        let slot = block.tip().map_or(0, |header| header.slot);
        let delay = notes.now().saturating_sub(self.rules.parameters().slot_start(slot));
        for (reached, share) in entry.reached.iter_mut().zip(SHARES) {
            if entry.adoptions == (self.honest * share).div_ceil(100) {
                *reached = Some(delay);
            }
        }
        if entry.adoptions == self.honest {
            entry.adopters = Vec::new();
        }
        notes.sample(ADOPTION, delay.as_secs_f64());
    }

    /// The longest honest chain, and among equals the one that most nodes have.
    fn best(&self) -> &Chain {
        let mut holders: BTreeMap<_, (usize, &Chain)> = BTreeMap::new();
        for (_, state) in self.honest_nodes() {
            holders.entry(state.chain.point()).or_insert((0, &state.chain)).0 += 1;
        }
        holders
            .into_values()
            .max_by_key(|&(count, chain)| (chain.height(), count))
            .map_or(self.rules.origin(), |(_, chain)| chain)
    }
}
