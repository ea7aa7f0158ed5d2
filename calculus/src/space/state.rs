//! A state, and the key that it is stored as.

use smallvec::SmallVec;

use super::LEARNT;
use super::classes::Classes;
use super::expand::Bundle;

pub(super) type Names = SmallVec<[u32; 6]>;

/// The count of a replicated component.
pub(super) const FOREVER: u32 = u32::MAX;
/// Where counting stops. A state must not have it.
pub(super) const TOO_MANY: u32 = FOREVER - 1;

/// A component, as often as it occurs.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Part {
    pub(super) class: u32,
    /// The channel of a send or a receive comes first.
    pub(super) names: Names,
    pub(super) count: u32,
}

#[derive(Clone, Default)]
pub(super) struct State {
    /// A bit for each channel that the environment has made or learnt of.
    pub(super) known: u64,
    /// How often the environment has sent, if there is a bound on that.
    pub(super) inputs: u32,
    /// How many scopes are closed, whether or not anything uses their channels.
    pub(super) scopes: u32,
    /// How many numbers of private channels are taken.
    pub(super) private: u32,
    pub(super) parts: Vec<Part>,
}

const HEADER: usize = 5;

impl State {
    /// Adds `bundle`, with `names` for its placeholders and new private channels for its own.
    pub(super) fn add(&mut self, bundle: &Bundle, mut names: Vec<u32>, first_private: u32) {
        names.extend((0..bundle.fresh).map(|at| first_private + self.private + at));
        self.private += bundle.fresh;
        self.scopes = self.scopes.saturating_add(bundle.fresh);
        self.parts.extend(bundle.parts.iter().map(|part| part.renamed(|at| names[at as usize])));
    }

    /// Uses up one occurrence of a part.
    pub(super) fn consume(&mut self, at: usize) {
        let count = &mut self.parts[at].count;
        *count -= u32::from(*count != FOREVER);
    }

    /// Sorts the parts, and counts equal ones together. A replication absorbs its copies.
    pub(super) fn merge(&mut self) {
        merge(&mut self.parts);
    }

    /// The bits of the learnt channels that a part holds.
    pub(super) fn held(&self, free: u32) -> u64 {
        let learnt = self.parts.iter().flat_map(|part| &part.names).filter_map(|name| name.checked_sub(free));
        learnt.filter(|&bit| bit < LEARNT).fold(0, |held, bit| held | 1 << bit)
    }

    pub(super) fn encode(&self) -> Box<[u32]> {
        let mut key =
            Vec::with_capacity(HEADER + self.parts.iter().map(|part| 2 + part.names.len()).sum::<usize>());
        key.extend([self.known as u32, (self.known >> 32) as u32, self.inputs, self.scopes, self.private]);
        for part in &self.parts {
            key.extend([part.class, part.count]);
            key.extend_from_slice(&part.names);
        }
        key.into()
    }

    pub(super) fn decode(key: &[u32], classes: &Classes) -> Self {
        let mut state = Self {
            known: Self::known_in(key),
            inputs: key[2],
            scopes: key[3],
            private: key[4],
            parts: Vec::new(),
        };
        let mut rest = &key[HEADER..];
        while let &[class, count, ref more @ ..] = rest {
            let (names, more) = more.split_at(classes[class].arity);
            state.parts.push(Part { class, names: Names::from_slice(names), count });
            rest = more;
        }
        state
    }

    pub(super) fn known_in(key: &[u32]) -> u64 {
        u64::from(key[0]) | u64::from(key[1]) << 32
    }

    pub(super) fn with_known(key: &[u32], known: u64) -> Box<[u32]> {
        [&[known as u32, (known >> 32) as u32], &key[2..]].concat().into()
    }
}

impl Part {
    pub(super) fn renamed(&self, rename: impl FnMut(u32) -> u32) -> Self {
        Self { names: self.names.iter().copied().map(rename).collect(), ..*self }
    }
}

pub(super) fn merge(parts: &mut Vec<Part>) {
    parts.retain(|part| part.count > 0);
    parts.sort();
    parts.dedup_by(|next, kept| {
        let same = next.class == kept.class && next.names == kept.names;
        if same {
            kept.count = kept.count.saturating_add(next.count).min(TOO_MANY).max(kept.count.max(next.count));
        }
        same
    });
}
