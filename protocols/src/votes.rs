//! What the tallies of both variants do alike.

use std::collections::VecDeque;

use fixedbitset::FixedBitSet;
use natcalc_calculus::{Process, Value, parallel};
use natcalc_network::{Lane, Peers};

use crate::conduct::half;

/// For each of the last `KEPT` elections, latest first, who has been heard, and a count `C` of their votes.
#[derive(Clone, Default)]
pub(crate) struct Elections<C, const KEPT: usize>(VecDeque<(u64, FixedBitSet, C)>);

impl<C: Default, const KEPT: usize> Elections<C, KEPT> {
    /// Whether this is the first vote of `voter`, who must be a member, in an election that is kept.
    pub(crate) fn hear(&mut self, election: u64, voter: u32) -> bool {
        // Nearly all votes are for the latest.
        let at = self.0.iter().position(|known| known.0 <= election).unwrap_or(self.0.len());
        if self.0.get(at).is_none_or(|known| known.0 != election) {
            self.0.insert(at, (election, FixedBitSet::new(), C::default()));
            self.0.truncate(KEPT);
        }
        self.0.get_mut(at).is_some_and(|(_, heard, _)| {
            heard.grow(voter as usize + 1);
            !heard.put(voter as usize)
        })
    }

    pub(crate) fn count(&mut self, election: u64) -> Option<&mut C> {
        self.0.iter_mut().find(|known| known.0 == election).map(|(.., count)| count)
    }
}

/// Sends each of `votes` to half of the followers.
pub(crate) fn vote_twice<V: Value + Copy>(lane: &Lane<V>, peers: &Peers, votes: [V; 2]) -> Process {
    parallel(
        (0..2).flat_map(|which| half(peers.followers(), which).map(move |to| lane.send(to, votes[which]))),
    )
}
