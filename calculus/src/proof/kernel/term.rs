//! Terms modulo the structural laws: `ν` of some channels over a bag of sends and receives.

use std::collections::{BTreeMap, BTreeSet};

/// A channel, by its place in the table.
pub(crate) type Channel = u32;
pub(crate) type Channels = BTreeSet<Channel>;
/// What it does not mention stays.
pub(crate) type Renaming = BTreeMap<Channel, Channel>;
/// A send or a single receive, by its place in the table.
pub(crate) type Part = u32;

/// The count of a replicated part. It absorbs copies, since `p ∥ p∞ ∼ p∞ ∼ p∞ ∥ p∞`.
pub(crate) const FOREVER: u64 = u64::MAX;

/// Parts in parallel, in order, each with a count that is not zero.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Bag(Vec<(Part, u64)>);

impl Bag {
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Part, u64)> + Clone + '_ {
        self.0.iter().copied()
    }

    pub(crate) fn parts(&self) -> impl Iterator<Item = Part> + Clone + '_ {
        self.0.iter().map(|&(part, _)| part)
    }

    /// How many different parts it has.
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// How many copies it has, where a replication is one.
    pub(crate) fn size(&self) -> u64 {
        self.iter().map(|(_, count)| if count == FOREVER { 1 } else { count }).sum()
    }

    pub(crate) fn count(&self, part: Part) -> u64 {
        self.find(part).map_or(0, |at| self.0[at].1)
    }

    fn find(&self, part: Part) -> Result<usize, usize> {
        self.0.binary_search_by_key(&part, |&(part, _)| part)
    }

    pub(crate) fn set(&mut self, part: Part, count: u64) {
        match (self.find(part), count) {
            (Ok(at), 0) => _ = self.0.remove(at),
            (Ok(at), _) => self.0[at].1 = count,
            (Err(_), 0) => {}
            (Err(at), _) => self.0.insert(at, (part, count)),
        }
    }

    pub(crate) fn add(&mut self, part: Part, count: u64) {
        self.set(part, self.count(part).saturating_add(count));
    }

    /// Uses up one copy, if there is one.
    pub(crate) fn take(&mut self, part: Part) -> bool {
        let count = self.count(part);
        if count != FOREVER {
            self.set(part, count.saturating_sub(1));
        }
        count > 0
    }

    pub(crate) fn with(mut self, other: &Self) -> Self {
        other.iter().for_each(|(part, count)| self.add(part, count));
        self
    }

    /// The least that `other` needs beside it to have all of this.
    pub(crate) fn without(&self, other: &Self) -> Self {
        let rest = |(part, count): (Part, u64)| match other.count(part) {
            taken if count == FOREVER && taken != FOREVER => (part, FOREVER),
            taken => (part, count.saturating_sub(taken)),
        };
        self.iter().map(rest).collect()
    }

    pub(crate) fn is_within(&self, other: &Self) -> bool {
        self.len() <= other.len() && self.iter().all(|(part, count)| count <= other.count(part))
    }
}

impl FromIterator<(Part, u64)> for Bag {
    fn from_iter<I: IntoIterator<Item = (Part, u64)>>(parts: I) -> Self {
        let mut bag = Self::default();
        parts.into_iter().for_each(|(part, count)| bag.add(part, count));
        bag
    }
}

/// `ν private. bag`. As a context it is `ν private. (bag ∥ ·)`; as a term it uses each private channel.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Term {
    pub(crate) private: Channels,
    pub(crate) bag: Bag,
}
