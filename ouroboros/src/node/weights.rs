//! Chain selection with the weight that parts have added to blocks.

use std::collections::BTreeMap;

use crate::consensus::{Chain, Point, Rules};

/// A block weighs one, and this much more.
#[derive(Clone, Default)]
pub(super) struct Weights(BTreeMap<Point, u64>);

impl Weights {
    pub(super) fn add(&mut self, block: Point, weight: u64) {
        let total = self.0.entry(block).or_default();
        *total = total.saturating_add(weight);
    }

    /// The heights of the blocks of `chain` above `height` that have more weight, highest first.
    fn on<'a>(&'a self, chain: &'a Chain, height: u64) -> impl Iterator<Item = (u64, u64)> {
        let above = self.0.range(Point::floor(height + 1)..).rev();
        above.filter(|(point, _)| chain.find(point).is_some()).map(|(point, &weight)| (point.number, weight))
    }

    /// The heavier chain. Where neither has more weight above their fork, the rules decide.
    #[inline]
    pub(super) fn prefers(&self, rules: &Rules, current: &Chain, candidate: &Chain) -> bool {
        if self.0.is_empty() {
            return rules.prefers(current, candidate);
        }
        let fork = current.intersection(candidate).height();
        let [ours, theirs] = [current, candidate]
            .map(|chain| self.on(chain, fork).map(|(_, weight)| u128::from(weight)).sum::<u128>());
        if ours == theirs {
            return rules.prefers(current, candidate);
        }
        u128::from(candidate.height()) + theirs > u128::from(current.height()) + ours
    }

    /// The height below which a node with `chain` never rolls back, where the limit is a weight.
    #[inline]
    pub(super) fn immutable_height(&self, rules: &Rules, chain: &Chain) -> u64 {
        let Some(limit) = rules.rollback_limit().filter(|_| !self.0.is_empty()) else {
            return rules.immutable_height(chain);
        };
        let (mut left, mut lowest) = (limit, chain.height().saturating_sub(limit));
        for (height, weight) in self.on(chain, lowest) {
            if height <= lowest {
                break;
            }
            // To undo this block costs its weight too. If that is too much, it stays itself.
            left = left.saturating_sub(weight);
            lowest = chain.height().saturating_sub(left).min(height);
        }
        lowest
    }

    /// Forgets what lies too deep to matter.
    pub(super) fn prune(&mut self, immutable: u64) {
        self.0.extract_if(..Point::floor(immutable), |_, _| true).for_each(drop);
    }
}
