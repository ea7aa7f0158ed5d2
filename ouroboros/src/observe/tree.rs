//! The blocks of a run, from events alone.

use std::collections::BTreeMap;
use std::time::Duration;

use natcalc_calculus::Shared;
use natcalc_network::{NodeId, Seen};

use crate::consensus::{Attachments, Hash, Header, Point};
use crate::node::Event;

/// A block as it was forged.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Forged {
    /// Its header.
    pub header: Shared<Header>,
    /// What its body holds.
    pub body: Attachments,
}

/// For observers: every block, and the chain of every node. It shares no code with the nodes.
#[derive(Clone, Debug, Default)]
pub struct BlockTree {
    blocks: BTreeMap<Hash, Forged>,
    holders: BTreeMap<NodeId, Holder>,
}

#[derive(Clone, Debug, Default)]
struct Holder {
    tip: Point,
    is_honest: bool,
    /// Its last few tips, each with when it left that.
    earlier: Vec<(Duration, Point)>,
}

const EARLIER_TIPS: usize = 8;

impl BlockTree {
    /// Takes in an event. For a selection, returns the blocks that its node has left and gained.
    pub fn see(&mut self, seen: &Seen<'_, Event>) -> [Vec<Hash>; 2] {
        let tip = match seen.event {
            Event::Forged(block, body) => {
                self.blocks
                    .insert(block.header.hash, Forged { header: block.header.clone(), body: body.clone() });
                return Default::default();
            }
            Event::Selected(tip) | Event::Booted(tip) => *tip,
            _ => return Default::default(),
        };
        let holder = self.holders.entry(seen.node).or_default();
        let old = std::mem::replace(&mut holder.tip, tip);
        holder.is_honest = seen.role.is_none();
        holder.earlier.truncate(EARLIER_TIPS - 1);
        holder.earlier.insert(0, (seen.time, old));
        if matches!(seen.event, Event::Booted(_)) {
            return Default::default();
        }
        let (mut ends, mut changed) = ([old, tip], [Vec::new(), Vec::new()]);
        while ends[0] != ends[1] {
            let side = usize::from(ends[1].number > ends[0].number);
            let Some(block) = self.get(&ends[side].hash) else { break };
            changed[side].push(block.header.hash);
            ends[side] = Point { number: block.header.number - 1, hash: block.header.parent };
        }
        changed
    }

    /// The block with this hash.
    pub fn get(&self, hash: &Hash) -> Option<&Forged> {
        self.blocks.get(hash)
    }

    /// All blocks, in no order that means anything.
    pub fn blocks(&self) -> impl Iterator<Item = &Forged> {
        self.blocks.values()
    }

    /// The blocks of the chain that ends at `tip`, newest first.
    pub fn chain(&self, tip: Hash) -> impl Iterator<Item = &Forged> {
        std::iter::successors(self.get(&tip), |block| self.get(&block.header.parent))
    }

    /// Whether the chain that ends at `tip` passes through `block`.
    pub fn extends(&self, tip: Hash, block: Point) -> bool {
        let mut above = self.chain(tip).take_while(|later| later.header.number >= block.number);
        block.number == 0 || above.any(|later| later.header.hash == block.hash)
    }

    /// The tip of `node`, and those that it has had since `time`. A part hears of a selection a
    /// little after the observers do.
    pub fn tips_since(&self, node: NodeId, time: Duration) -> impl Iterator<Item = Point> {
        self.holders.get(&node).into_iter().flat_map(move |holder| {
            let recent = holder.earlier.iter().take_while(move |&&(left, _)| left >= time);
            [holder.tip].into_iter().chain(recent.map(|&(_, tip)| tip))
        })
    }

    /// The longest chain of a node without a role, and among equals the one that most have.
    pub fn best(&self) -> Point {
        let mut counts: BTreeMap<Point, usize> = BTreeMap::new();
        self.holders
            .values()
            .filter(|holder| holder.is_honest)
            .for_each(|holder| *counts.entry(holder.tip).or_default() += 1);
        counts
            .into_iter()
            .max_by_key(|&(tip, count)| (tip.number, count))
            .map(|(tip, _)| tip)
            .unwrap_or_default()
    }
}
