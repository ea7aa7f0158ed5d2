//! What the tallies of both variants do alike.

use std::collections::{BTreeMap, BTreeSet};

use natcalc_calculus::{Process, Value, parallel};
use natcalc_network::{Lane, Peers};

use crate::conduct::half;

/// For each of the last `KEPT` elections, who has been heard, and a count `C` of their votes.
#[derive(Clone, Default)]
pub(crate) struct Elections<C, const KEPT: usize>(BTreeMap<u64, (BTreeSet<u32>, C)>);

impl<C: Default, const KEPT: usize> Elections<C, KEPT> {
    /// Whether this is the first vote of `voter` in an election that is kept.
    pub(crate) fn hear(&mut self, election: u64, voter: u32) -> bool {
        let is_first = self.0.entry(election).or_default().0.insert(voter);
        let dropped = if self.0.len() > KEPT { self.0.pop_first() } else { None };
        is_first && dropped.is_none_or(|(oldest, _)| oldest != election)
    }

    pub(crate) fn count(&mut self, election: u64) -> Option<&mut C> {
        self.0.get_mut(&election).map(|(_, count)| count)
    }
}

/// Sends each of `votes` to half of the followers.
pub(crate) fn vote_twice<V: Value + Copy>(lane: &Lane<V>, peers: &Peers, votes: [V; 2]) -> Process {
    parallel(
        (0..2).flat_map(|which| half(peers.followers(), which).map(move |to| lane.send(to, votes[which]))),
    )
}
