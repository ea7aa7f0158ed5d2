//! Decides what to vote for in each round, and when a block records a certificate.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Chan, Process, stop, with};
use natcalc_network::milliseconds;
use natcalc_ouroboros::{Attach, Attachment, Chain, Forging, Hash, Point, Ports};
use serde::{Deserialize, Serialize};

use super::tally::ToTally;
use super::{Certificate, Context, Report, Vote};
use crate::conduct::Conduct;

/// The largest mean of one draw, so that e^−mean is far from underflow.
const LARGEST_MEAN: f64 = 256.0;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum ToVoter {
    Tip(Chain),
    Certified(Certificate),
    /// This round should have begun, and the clock shows this.
    Round(u64, Duration),
    /// The disk has the round that began at this time.
    Recorded(Duration),
    Forge(Forging, Chan<Forging>),
}

/// The last round in which the node had seats. After a crash its clock may show that one again.
#[derive(Clone, Serialize, Deserialize)]
struct Sat(u64);

impl Attach for Sat {
    const KEY: &'static str = "peras-round";
}

#[derive(Clone, Serialize)]
struct Voter {
    #[serde(skip)]
    node: Arc<Context>,
    #[serde(skip)]
    chain: Chain,
    /// The highest round that `chain` records.
    on_chain: u64,
    seen: Certificate,
    certified: BTreeSet<u64>,
}

/// The highest round that `chain` records above `height`.
fn recorded(chain: &Chain, height: u64) -> u64 {
    let certificates = chain.above(height).filter_map(|link| link.contents()?.get::<Certificate>());
    certificates.map(|certificate| certificate.round).max().unwrap_or(0)
}

/// The value of a Poisson variable that has `draw` as its quantile.
fn poisson(mean: f64, draw: f64) -> u64 {
    let (mut count, mut mass, mut left) = (0, libm::exp(-mean), draw);
    while left >= mass && mass > 0.0 {
        (left, count) = (left - mass, count + 1);
        mass *= mean / count as f64;
    }
    count
}

pub(super) fn boot(node: &Arc<Context>, now: Duration, ports: &mut Ports) -> Process {
    ports.follow_chain(with!(node, move |chain| node.voter.send(ToVoter::Tip(chain))));
    ports.add_to_blocks(with!(node, move |forging, next| node.voter.send(ToVoter::Forge(forging, next))));
    let (chain, certified) = (ports.chain().clone(), BTreeSet::from([0]));
    let voter = Voter {
        node: node.clone(),
        on_chain: recorded(&chain, 0),
        chain,
        seen: Certificate::default(),
        certified,
    };
    let sat = ports.stored::<Sat>().filter_map(Attachment::get).map(|&Sat(round)| round);
    voter.wait_for(sat.fold(voter.round_at(now), u64::max) + 1, now)
        | node.voter.serve_visible(voter, Voter::handle)
}

impl Voter {
    fn handle(&mut self, message: ToVoter) -> Process {
        match message {
            ToVoter::Tip(chain) => {
                self.on_chain = self.recorded_by(&chain);
                self.chain = chain;
                stop()
            }
            ToVoter::Certified(certificate) => {
                self.certified.insert(certificate.round);
                if certificate.round > self.seen.round {
                    self.seen = certificate;
                }
                self.node.praos.report(Report::Certified(certificate))
            }
            ToVoter::Round(round, now) if self.round_at(now) < round => self.wait_for(round, now),
            ToVoter::Round(_, now) => self.record(now) | self.wait_for(self.round_at(now) + 1, now),
            ToVoter::Recorded(began) => self.vote(began),
            ToVoter::Forge(mut forging, next) => {
                let (keys, round) = (&self.node.keys, forging.slot / self.node.keys.round_slots);
                if round.checked_sub(2).is_none_or(|earlier| !self.certified.contains(&earlier))
                    && round <= self.seen.round.saturating_add(keys.expiry_rounds)
                    && self.seen.round > self.recorded_by(&forging.parent)
                {
                    forging.body.insert(Attachment::new(self.seen, keys.peras_certificate_bytes));
                }
                self.node.praos.report(Report::Forging(forging.slot)) | next.send(forging)
            }
        }
    }

    fn recorded_by(&self, chain: &Chain) -> u64 {
        if chain.extends(&self.chain) {
            self.on_chain.max(recorded(chain, self.chain.height()))
        } else {
            recorded(chain, 0)
        }
    }

    fn round_at(&self, time: Duration) -> u64 {
        self.node.praos.genesis().parameters().slot_at(time) / self.node.keys.round_slots
    }

    fn wait_for(&self, round: u64, now: Duration) -> Process {
        let slot = round.saturating_mul(self.node.keys.round_slots);
        if slot >= self.node.praos.end_slot() {
            return stop();
        }
        let delay = self.node.praos.genesis().parameters().slot_start(slot).saturating_sub(now);
        self.node.clock.after(delay, with!(self.node, move |now| node.voter.send(ToVoter::Round(round, now))))
    }

    fn seats(&self, round: u64) -> u64 {
        let (praos, round) = (&self.node.praos, round.to_be_bytes());
        let mean = self.node.keys.seats * praos.genesis().share(self.node.me as u32);
        let draws = (mean / LARGEST_MEAN).ceil();
        let draw = |index: u64| {
            praos.draw(&[b"peras", &praos.genesis().nonce().0[..], &round, &index.to_be_bytes()].concat())
        };
        (0..draws as u64).map(|index| poisson(mean / draws, draw(index))).sum()
    }

    /// The block to vote for, if VR-1 or VR-2 allows it.
    fn choice(&self, round: u64) -> Option<Point> {
        let (keys, seen) = (&self.node.keys, self.seen);
        let candidate =
            self.chain.before_slot((round * keys.round_slots + 1).saturating_sub(keys.block_age_slots));
        let goes_on =
            seen.round + 1 == round && (seen.block.number == 0 || candidate.find(&seen.block).is_some());
        let restarts = round >= seen.round.saturating_add(keys.ignorance_rounds)
            && round > self.on_chain
            && (round - self.on_chain).is_multiple_of(keys.cooldown_rounds);
        (goes_on || restarts).then(|| candidate.point())
    }

    fn record(&self, now: Duration) -> Process {
        let (node, round) = (&self.node, self.round_at(now));
        let (slot, seats) = (node.praos.genesis().parameters().slot_at(now), self.seats(round));
        let is_due = slot == round * node.keys.round_slots && slot < node.praos.end_slot();
        if !is_due || seats == 0 || node.conduct == Conduct::Abstain {
            return stop();
        }
        node.praos.store(Hash::default(), Attachment::new(Sat(round), 0))
            | node.praos.sync(with!(node, move || node.voter.send(ToVoter::Recorded(now))))
    }

    fn vote(&self, now: Duration) -> Process {
        let (node, round) = (&self.node, self.round_at(now));
        let (seats, vote) = (self.seats(round), self.choice(round));
        let cast = vote.map_or_else(stop, |block| {
            let cast = node.tally.send(ToTally::Own(Vote { round, block, voter: node.me as u32, seats }));
            node.cores.spend(milliseconds(node.keys.peras_vote_ms), || cast)
        });
        node.praos.report(Report::Seated { round, seats, vote, at: now }) | cast
    }
}
