//! The selected chain as the host follows it: the last k blocks, on an anchor that is never rolled back.

use std::collections::VecDeque;
use std::sync::Arc;

use super::coins::Spent;
use super::shelf::Real;
use crate::consensus::{Chain, Rules};

pub(super) struct Selection {
    pub(super) chain: Chain,
    pub(super) anchor: Chain,
    /// The ledger at the anchor, and whether the store lacks some of that.
    pub(super) spent: Spent,
    pub(super) has_spent_more: bool,
    /// The blocks above the anchor.
    pub(super) recent: VecDeque<Arc<Real>>,
}

impl Selection {
    pub(super) fn new(anchor: Chain, spent: Spent) -> Self {
        Self { chain: anchor.clone(), anchor, spent, has_spent_more: false, recent: VecDeque::new() }
    }

    /// Makes a block the tip. Its parent is the anchor, or above that.
    pub(super) fn adopt(&mut self, rules: &Rules, real: Arc<Real>) {
        let below = real.block.header.number - 1;
        self.chain = rules.follow(self.chain.prefix(below), &real.block.header);
        self.recent.truncate(below.saturating_sub(self.anchor.height()) as usize);
        self.recent.push_back(real);
        if self.recent.len() as u64 > rules.parameters().k
            && let Some(settled) = self.recent.pop_front()
        {
            self.anchor = self.chain.prefix(settled.block.header.number).clone();
            self.has_spent_more |= !settled.transactions.is_empty();
            let contents = settled.transactions.iter().filter_map(|heard| heard.contents.get());
            contents.for_each(|&(_, coin)| self.spent.insert(coin));
        }
    }
}
