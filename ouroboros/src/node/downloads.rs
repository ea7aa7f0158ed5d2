//! The fetch decision's record of which blocks it wants, and whom it has asked.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize, Serializer};

use super::ConnectionId;
use crate::consensus::{Chain, Point};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    /// Its header is having its time on a core.
    Checking,
    /// It has been asked of this peer.
    Asked(ConnectionId),
    /// Nobody is working on it. A body that was asked for earlier is still welcome.
    Open,
}

#[derive(Clone)]
pub(super) struct Wanted {
    pub(super) chain: Chain,
    pub(super) stage: Stage,
    /// The peers that have been asked.
    pub(super) asked: Vec<ConnectionId>,
}

/// The blocks of one request, last first. Its timer outlasts the answer, and a chain in its place
/// would keep all that a node syncs in that time in memory.
#[derive(Clone, Deserialize)]
pub(super) struct Requested(Box<[Point]>);

impl Requested {
    pub(super) fn of(chain: &Chain, from: u64) -> Self {
        Self(chain.above(from - 1).map(Chain::point).collect())
    }
}

/// As its chain is, which stored traces rely on.
impl Serialize for Requested {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.first().copied().unwrap_or_default().hash.serialize(serializer)
    }
}

/// The blocks off the current chain that the node knows of.
#[derive(Clone, Default)]
pub(super) struct Downloads {
    wanted: BTreeMap<Point, Wanted>,
    fetched: BTreeSet<Point>,
    invalid: BTreeSet<Point>,
}

impl Downloads {
    /// Wants the blocks of `chain` above `fork` that are new, and says how many those are.
    pub(super) fn want(&mut self, chain: &Chain, fork: u64) -> u64 {
        let mut count = 0;
        // Below a known block all are known.
        for block in chain.above(fork) {
            if self.wanted.contains_key(&block.point()) || self.fetched.contains(&block.point()) {
                break;
            }
            self.wanted.insert(
                block.point(),
                Wanted { chain: block.clone(), stage: Stage::Checking, asked: Vec::new() },
            );
            count += 1;
        }
        count
    }

    /// The wanted blocks of `chain` from height `from` on, oldest first.
    pub(super) fn on<'a>(&'a mut self, chain: &'a Chain, from: u64) -> impl Iterator<Item = &'a mut Wanted> {
        let heights = Point::floor(from.min(chain.height() + 1))..Point::floor(chain.height() + 1);
        self.wanted.range_mut(heights).map(|(_, wanted)| wanted).filter(|wanted| chain.extends(&wanted.chain))
    }

    /// Whether one of `blocks` is at `stage`.
    pub(super) fn has(&self, blocks: &Requested, stage: Stage) -> bool {
        blocks.0.iter().any(|block| self.wanted.get(block).is_some_and(|wanted| wanted.stage == stage))
    }

    /// Opens those of `blocks` that are at `stage`.
    pub(super) fn reopen(&mut self, blocks: &Requested, stage: Stage) {
        for block in &blocks.0 {
            if let Some(wanted) = self.wanted.get_mut(block).filter(|wanted| wanted.stage == stage) {
                wanted.stage = Stage::Open;
            }
        }
    }

    pub(super) fn all(&mut self) -> impl Iterator<Item = &mut Wanted> {
        self.wanted.values_mut()
    }

    pub(super) fn arrived(&mut self, block: Point) {
        if self.wanted.remove(&block).is_some() {
            self.fetched.insert(block);
        }
    }

    pub(super) fn condemn(&mut self, block: &Chain) {
        self.invalid.insert(block.point());
        self.wanted.retain(|_, wanted| !wanted.chain.extends(block));
    }

    /// The height of the first block of `chain` above `fork` that is known to be invalid.
    pub(super) fn first_invalid(&self, chain: &Chain, fork: u64) -> Option<u64> {
        self.invalid
            .range(Point::floor(fork + 1)..)
            .find(|point| chain.find(point).is_some())
            .map(|point| point.number)
    }

    /// The node has gone from `old` to `new`, and never goes below `immutable` again.
    pub(super) fn switch(&mut self, old: &Chain, new: &Chain, immutable: u64) {
        let fork = old.intersection(new).height();
        self.fetched.extend(old.above(fork).map(Chain::point));
        for adopted in new.above(fork) {
            self.wanted.remove(&adopted.point());
            self.fetched.remove(&adopted.point());
        }
        let settled = ..Point::floor(immutable + 1);
        self.wanted.extract_if(settled, |_, _| true).for_each(drop);
        for points in [&mut self.fetched, &mut self.invalid] {
            points.extract_if(settled, |_| true).for_each(drop);
        }
    }
}
