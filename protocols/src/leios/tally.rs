//! LeiosVotes: relays one vote of each member and slot, and counts them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use natcalc_calculus::{Chan, Process, stop};
use natcalc_network::{Lane, Lanes, To, milliseconds};
use natcalc_ouroboros::Hash;
use serde::{Deserialize, Serialize};

use super::{Certificate, Context, Vote};
use crate::conduct::Conduct;
use crate::votes::{Elections, vote_twice};

/// For how many slots votes are kept. Only those for a tip can be of use.
const KEPT: usize = 32;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum ToTally {
    From(Vote),
    Checked(Vote),
    Own(Vote),
    Certify(u64, Hash, Chan<Option<Certificate>>),
}

#[derive(Clone)]
struct Tally {
    node: Arc<Context>,
    lane: Lane<Vote>,
    slots: Elections<BTreeMap<Hash, BTreeSet<u32>>, KEPT>,
}

pub(super) fn open(lanes: &mut Lanes, vote_bytes: u64) {
    lanes.inbox::<ToTally>("leios-tally");
    lanes
        .into_inbox(|_, _, vote| ToTally::From(vote))
        .name("leios-votes")
        .priority(1)
        .bytes(move |_| vote_bytes);
}

pub(super) fn boot(node: &Arc<Context>, lane: Lane<Vote>) -> Process {
    node.tally.serve(Tally { node: node.clone(), lane, slots: Elections::default() }, Tally::handle)
}

impl Tally {
    fn handle(&mut self, message: ToTally) -> Process {
        match message {
            ToTally::From(vote) if self.is_new(vote) => {
                let checked = self.node.tally.send(ToTally::Checked(vote));
                self.node.cores.spend(milliseconds(self.node.keys().vote_check_ms), || checked)
            }
            ToTally::Own(vote) if self.is_new(vote) => {
                if self.node.leios.conduct != Conduct::DoubleVote {
                    return self.count(vote);
                }
                let votes = [vote, Vote { block: Hash::of(&[&vote.block.0]), ..vote }];
                vote_twice(&self.lane, &self.node.peers, votes)
            }
            ToTally::From(_) | ToTally::Own(_) => stop(),
            ToTally::Checked(vote) => self.count(vote),
            ToTally::Certify(slot, block, answer) => {
                let voters = self.slots.count(slot).and_then(|voters| voters.get(&block));
                let voters = Vec::from_iter(voters.into_iter().flatten().copied());
                answer.send(self.node.leios.is_quorum(&voters).then_some(Certificate { slot, block, voters }))
            }
        }
    }

    fn is_new(&mut self, vote: Vote) -> bool {
        self.node.leios.weight(vote.voter) > 0.0 && self.slots.hear(vote.slot, vote.voter)
    }

    fn count(&mut self, vote: Vote) -> Process {
        let Some(voters) = self.slots.count(vote.slot) else { return stop() };
        voters.entry(vote.block).or_default().insert(vote.voter);
        self.lane.send(To::Followers, vote)
    }
}
