//! The values that channels carry.
//!
//! Bisimilarity for some inputs survives a context only if the context sends no others.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashSet;

use super::table::{ANY, Shape, Table};
use super::term::{Bag, Channel, Channels, Part};
use crate::theory::Bound;

/// How many parts an analysis may meet.
const MAX_DERIVATIVES: usize = 20_000;

/// A value is the shape of a message, so a channel in it stands for any.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Domain {
    /// What every channel carries.
    pub(crate) common: BTreeSet<Shape>,
    /// What some carry beside that. No value holds one of these, so a channel that is
    /// received carries only the common values.
    pub(crate) further: BTreeMap<Channel, BTreeSet<Shape>>,
}

impl Domain {
    pub(crate) fn on(&self, channel: Channel) -> impl Iterator<Item = Shape> + '_ {
        self.common.iter().chain(self.further.get(&channel).into_iter().flatten()).copied()
    }

    pub(crate) fn admits(&self, table: &Table, message: Part) -> bool {
        self.on(table.subject(message)).any(|shape| shape == table.shape(message))
            && table.channels(message)[1..].iter().all(|channel| !self.further.contains_key(channel))
    }

    /// Whether the environment can send each of the `public` channels wherever a common value has one.
    pub(crate) fn is_fair(&self, table: &Table, public: &Channels) -> bool {
        self.common.iter().all(|&value| table.skeleton(value).holes() == 1)
            || self.further.keys().all(|channel| !public.contains(channel))
    }

    /// What `receive` goes on with, for each value. Channels that it gets or makes are `ANY`.
    pub(crate) fn continuations(&self, table: &mut Table, receive: Part) -> Result<Vec<Bag>, Bound> {
        let subject = table.subject(receive);
        let each = self.on(subject).map(|value| {
            let held = std::iter::repeat_n(ANY, table.skeleton(value).holes() - 1);
            let message = table.part(value, [subject].into_iter().chain(held));
            table.resume(receive, message, |_| ANY)
        });
        each.collect()
    }

    /// The parts of `bag` and all that they can turn up, except for those `known` and what lies behind
    /// them. Only the receives that pass `follows` are given values.
    pub(crate) fn derivatives(
        &self,
        table: &mut Table,
        bag: &Bag,
        known: &FxHashSet<Part>,
        follows: impl Fn(&Table, Part) -> bool,
    ) -> Result<Vec<Part>, Bound> {
        let mut all: Vec<Part> = bag.parts().filter(|part| !known.contains(part)).collect();
        let mut seen: FxHashSet<Part> = all.iter().copied().collect();
        let (mut done, bytes) = (0, table.bytes);
        while let Some(&part) = all.get(done) {
            done += 1;
            if table.receives(part) && follows(table, part) {
                for bag in self.continuations(table, part)? {
                    all.extend(bag.parts().filter(|part| !known.contains(part) && seen.insert(*part)));
                }
            }
            // Values that grow make each part larger than the last.
            if all.len() > MAX_DERIVATIVES || table.bytes - bytes > 1024 * MAX_DERIVATIVES {
                return Err(Bound::Values("a process has no end of states of its own".to_owned()));
            }
        }
        Ok(all)
    }
}
