//! Relays the first vote of each voter and round, and makes a certificate of a quorum.

use std::collections::BTreeMap;
use std::sync::Arc;

use natcalc_calculus::{Process, stop};
use natcalc_network::{Lane, Lanes, To, milliseconds};
use natcalc_ouroboros::{Hash, Point};
use serde::{Deserialize, Serialize};

use super::courier::ToCourier;
use super::{Certificate, Context, Vote};
use crate::conduct::Conduct;
use crate::votes::{Elections, vote_twice};

/// For how many rounds votes are kept.
const KEPT: usize = 8;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum ToTally {
    From(Vote),
    Checked(Vote),
    Own(Vote),
}

#[derive(Clone)]
struct Tally {
    node: Arc<Context>,
    lane: Lane<Vote>,
    rounds: Elections<BTreeMap<Point, u64>, KEPT>,
}

pub(super) fn open(lanes: &mut Lanes, vote_bytes: u64) {
    lanes.inbox::<ToTally>("peras-tally");
    lanes
        .into_inbox(|_, _, vote| ToTally::From(vote))
        .name("peras-votes")
        .priority(1)
        .bytes(move |_| vote_bytes);
}

pub(super) fn boot(node: &Arc<Context>, lane: Lane<Vote>) -> Process {
    node.tally.serve(Tally { node: node.clone(), lane, rounds: Elections::default() }, Tally::handle)
}

impl Tally {
    fn handle(&mut self, message: ToTally) -> Process {
        match message {
            ToTally::From(vote) if self.rounds.hear(vote.round, vote.voter) => {
                let checked = self.node.tally.send(ToTally::Checked(vote));
                self.node.cores.spend(milliseconds(self.node.keys.peras_vote_check_ms), || checked)
            }
            ToTally::Own(vote) if self.rounds.hear(vote.round, vote.voter) => {
                if self.node.conduct != Conduct::DoubleVote {
                    return self.count(vote);
                }
                let votes = [
                    vote,
                    Vote { block: Point { hash: Hash::of(&[&vote.block.hash.0]), ..vote.block }, ..vote },
                ];
                vote_twice(&self.lane, &self.node.peers, votes)
            }
            ToTally::From(_) | ToTally::Own(_) => stop(),
            ToTally::Checked(vote) => self.count(vote),
        }
    }

    fn count(&mut self, vote: Vote) -> Process {
        let Some(round) = self.rounds.count(vote.round) else { return stop() };
        let seats = round.entry(vote.block).or_default();
        let before = std::mem::replace(seats, seats.saturating_add(vote.seats));
        let relay = self.lane.send(To::Followers, vote);
        if self.node.is_quorum(before) || !self.node.is_quorum(*seats) {
            return relay;
        }
        let made = self.node.courier.send(ToCourier::Valid(Certificate {
            round: vote.round,
            block: vote.block,
            seats: *seats,
        }));
        relay | self.node.cores.spend(milliseconds(self.node.keys.peras_certificate_ms), || made)
    }
}
