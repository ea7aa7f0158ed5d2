//! `praos ∥ checkpoint`: pools vote on a block every so often, and two thirds of the stake make it final.
//!
//! cargo run --example checkpoint -- simulate praos --nodes 6 --check \
//!     --set 'roles = [{ role = "two-faced", nodes = ["node-0"] }]'

use std::collections::BTreeMap;
use std::process::ExitCode;

use natcalc::network::{Io, Lanes, Node, Role, Seen, To};
use natcalc::ouroboros::{Attach, Chain, Event, Hash, Ouroboros, Part, Point, Ports, Praos, Stored};
use natcalc::{Chan, Cli, Process, parallel, stop, with};
use serde::{Deserialize, Serialize};

const ROUND_SLOTS: u64 = 100;
const AGE_SLOTS: u64 = 20;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Vote {
    round: u64,
    voter: u32,
    block: Point,
}

#[derive(Clone, Serialize, Deserialize)]
enum Input {
    Tip(Chain),
    Round(u64),
    Vote(Vote),
}

#[derive(Clone, Serialize, Deserialize)]
struct Final(u64, Point);

impl Attach for Final {
    const KEY: &str = "final";
}

#[derive(Clone, Serialize, Deserialize)]
struct Checkpoint {
    #[serde(skip)]
    is_two_faced: bool,
}

impl Part for Checkpoint {
    fn lanes(&self, lanes: &mut Lanes) {
        lanes.into_inbox(|_, _, vote| Input::Vote(vote));
    }

    fn boot<N: Node>(&self, io: &Io<N>, ports: &mut Ports) -> Process {
        let Some(inbox): Option<Chan<Input>> = io.inbox_for() else { return stop() };
        let (io, praos, is_two_faced) = (io.clone(), ports.praos().clone(), self.is_two_faced);
        ports.follow_chain(with!(inbox, move |chain| inbox.send(Input::Tip(chain))));
        let timers = parallel((1..praos.end_slot().div_ceil(ROUND_SLOTS)).filter_map(|round| {
            let start = praos.genesis().parameters().slot_start(round * ROUND_SLOTS);
            let begin = inbox.send(Input::Round(round));
            Some(io.clock().after(start.checked_sub(io.booted_at())?, |_| begin))
        }));
        let state: (Chain, BTreeMap<u64, BTreeMap<u32, Point>>) = (ports.chain().clone(), BTreeMap::new());
        let serve = inbox.clone().serve(state, move |(chain, rounds), input| match input {
            Input::Tip(tip) => {
                *chain = tip;
                stop()
            }
            Input::Round(round) => {
                let block = chain.before_slot(round * ROUND_SLOTS - AGE_SLOTS).point();
                let vote = Vote { round, voter: io.me() as u32, block };
                if !is_two_faced {
                    return inbox.send(Input::Vote(vote));
                }
                let lie = |to: usize| Point { hash: Hash::of(&[&to.to_be_bytes()]), ..block };
                let lies = io.peers().followers().iter().map(|&to| (to, Vote { block: lie(to), ..vote }));
                parallel(lies.map(|(to, vote)| io.lane().send(to, vote)))
            }
            Input::Vote(vote) => {
                let votes = rounds.entry(vote.round).or_default();
                if votes.contains_key(&vote.voter) {
                    return stop();
                }
                let agreeing = votes.iter().filter(|(_, block)| **block == vote.block);
                let before: f64 = agreeing.map(|(&voter, _)| praos.genesis().share(voter)).sum();
                votes.insert(vote.voter, vote.block);
                let relay = io.lane().send(To::Followers, vote);
                if before > 0.667 || before + praos.genesis().share(vote.voter) <= 0.667 {
                    return relay;
                }
                relay | praos.boost(vote.block, 1_000_000) | praos.report(Final(vote.round, vote.block))
            }
        });
        timers | serve
    }
}

type Checkpointed = Ouroboros<Praos, Checkpoint>;

/// Tells each follower that it votes for another block.
#[derive(Serialize, Deserialize)]
struct TwoFaced;

impl Role<Checkpointed> for TwoFaced {
    const NAME: &str = "two-faced";

    fn boot(&self, io: Io<Checkpointed>, stored: Option<Stored>) -> Process {
        io.protocol().start(&io, stored, Checkpoint { is_two_faced: true }, None)
    }
}

fn main() -> ExitCode {
    let checkpoint = |seen: &Seen<Event>| seen.event.get().map(|&Final(round, block)| (round, block));
    let network = Checkpointed::network()
        .role::<TwoFaced>()
        .agreement("one checkpoint in a round", checkpoint)
        .metric("final_height", move |seen| Some(checkpoint(seen)?.1.number as f64));
    Cli::new().network(network).main()
}
