//! The rules that choose between two chains.

use serde::{Deserialize, Serialize};

use super::{Chain, Parameters};

/// Conway breaks a tie only between blocks at most this many slots apart.
const TIE_BREAK_SLOTS: u64 = 5;

/// A rule for chain selection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Selection {
    /// Cardano's: the longer chain, with its tie-break, and no rollback of more than k blocks.
    #[default]
    Praos,
    /// The longer chain, however deep the fork. A long-range attack fools it.
    Longest,
    /// Praos for forks up to k deep. Beyond that, the chain with more blocks in the 3k/f slots
    /// after the fork.
    Genesis,
}

impl Selection {
    /// Whether `candidate` is the denser, if that is what decides.
    #[inline]
    pub(super) fn by_density(
        self,
        parameters: &Parameters,
        current: &Chain,
        candidate: &Chain,
    ) -> Option<bool> {
        let fork = (self == Self::Genesis).then(|| current.intersection(candidate))?;
        let end = fork.tip().map_or(0, |tip| tip.slot + 1).saturating_add(parameters.stability_window());
        (current.height() - fork.height() > parameters.k)
            .then(|| candidate.before_slot(end).height() > current.before_slot(end).height())
    }

    /// Whether a node should leave `current` for `candidate`. This is not transitive.
    #[inline]
    pub fn prefers(self, parameters: &Parameters, current: &Chain, candidate: &Chain) -> bool {
        if let Some(denser) = self.by_density(parameters, current, candidate) {
            return denser;
        }
        if candidate.height() != current.height() || self == Self::Longest || candidate == current {
            return candidate.height() > current.height();
        }
        match (current.tip(), candidate.tip()) {
            (Some(ours), Some(theirs)) if (ours.issuer, ours.slot) == (theirs.issuer, theirs.slot) => {
                theirs.counter > ours.counter
            }
            (Some(ours), Some(theirs)) => {
                ours.slot.abs_diff(theirs.slot) <= TIE_BREAK_SLOTS && theirs.vrf.output < ours.vrf.output
            }
            _ => false,
        }
    }
}
