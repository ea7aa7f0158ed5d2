//! Validates each announced endorser block, and votes on it if the five conditions hold.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Chan, Process, Shared, new, stop, with};
use natcalc_network::milliseconds;
use natcalc_ouroboros::{Attach, Attachment, Batch, Chain, Hash, Header, Ports};
use serde::{Deserialize, Serialize};

use super::library::ToLibrary;
use super::tally::ToTally;
use super::{Announced, Context, Reason, Report, Vote};
use crate::conduct::Conduct;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum ToVoter {
    Header {
        header: Shared<Header>,
        at: Duration,
        is_second: bool,
    },
    Tip(Chain),
    /// The endorser block of this header is here, with all its transactions.
    Block(Hash, Attachment),
    Judged(Hash, bool, Duration),
    Time(Duration),
}

#[derive(Clone, Serialize)]
enum Stage {
    Awaited,
    Here(#[serde(skip)] Attachment),
    Validating,
    Valid,
    Invalid,
}

#[derive(Clone, Serialize)]
struct Ballot {
    #[serde(skip)]
    header: Shared<Header>,
    #[serde(skip)]
    announced: Announced,
    stage: Stage,
}

#[derive(Clone, Serialize)]
struct Voter {
    #[serde(skip)]
    node: Arc<Context>,
    #[serde(skip)]
    chain: Chain,
    /// What it may still vote on, by header.
    open: BTreeMap<Hash, Ballot>,
    voted: BTreeSet<u64>,
    /// What the disk has, and what it had when the node booted.
    recorded: Option<u64>,
    barred: Option<u64>,
}

/// The last slot that the node may have voted for. After a crash its clock may show that one again.
#[derive(Clone, Serialize, Deserialize)]
struct Considered(u64);

impl Attach for Considered {
    const KEY: &'static str = "leios-slot";
}

pub(super) fn boot(node: &Arc<Context>, ports: &mut Ports) -> Process {
    ports.follow_chain(with!(node, move |chain| node.voter.send(ToVoter::Tip(chain))));
    let recorded = ports.stored::<Considered>().find_map(Attachment::get).map(|&Considered(slot)| slot);
    let voter = Voter {
        node: node.clone(),
        chain: ports.chain().clone(),
        open: BTreeMap::new(),
        voted: BTreeSet::new(),
        recorded,
        barred: recorded,
    };
    node.voter.serve_visible(voter, Voter::handle)
}

impl Voter {
    fn handle(&mut self, message: ToVoter) -> Process {
        let mut report = stop();
        match message {
            ToVoter::Header { header, at, is_second } => {
                let heard = self.node.praos.report(Report::Heard { header: header.hash, at });
                return heard | if is_second { self.disqualify(&header) } else { self.open(header, at) };
            }
            ToVoter::Time(now) => return self.consider(now),
            ToVoter::Tip(chain) => self.chain = chain,
            ToVoter::Block(header, block) => {
                self.open.entry(header).and_modify(|ballot| ballot.stage = Stage::Here(block));
            }
            ToVoter::Judged(header, is_valid, at) => {
                let stage = if is_valid { Stage::Valid } else { Stage::Invalid };
                self.open.entry(header).and_modify(|ballot| ballot.stage = stage);
                if is_valid {
                    report = self.node.praos.report(Report::Validated { header, at });
                }
            }
        }
        if self.open.is_empty() { report } else { report | self.wake(Duration::ZERO) }
    }

    fn wake(&self, delay: Duration) -> Process {
        self.node.clock.after(delay, with!(self.node, move |now| node.voter.send(ToVoter::Time(now))))
    }

    fn withhold(&self, slot: u64, reason: Reason) -> Process {
        self.node.praos.report(Report::Withheld { slot, reason })
    }

    fn open(&mut self, header: Shared<Header>, at: Duration) -> Process {
        let Some(&announced) = header.attachments.get::<Announced>() else { return stop() };
        let (hash, slot, node) = (header.hash, header.slot, self.node.clone());
        // Every node fetches the block, since it may be certified without this one's vote.
        let fetch = new(move |answer: Chan<Attachment>| {
            node.library.send(ToLibrary::Want {
                block: announced.block,
                slot,
                is_certified: false,
                answer: answer.clone(),
            }) | answer.receive(move |block| node.voter.send(ToVoter::Block(hash, block)))
        });
        let (leios, stages) = (&self.node.leios, self.node.stages(slot));
        if leios.weight(self.node.me as u32) == 0.0 || leios.conduct == Conduct::Abstain {
            return fetch;
        }
        if at > stages.header_due || self.barred >= Some(slot) {
            return fetch | self.withhold(slot, Reason::LateHeader);
        }
        self.open.insert(hash, Ballot { header, announced, stage: Stage::Awaited });
        fetch | self.wake(stages.voting.start - at) | self.wake(stages.voting.end - at)
    }

    fn disqualify(&mut self, second: &Header) -> Process {
        let is_twin = |_: &Hash, first: &mut Ballot| {
            (first.header.slot, first.header.issuer) == (second.slot, second.issuer)
        };
        let was_open = self.open.extract_if(.., is_twin).count() > 0;
        if was_open { self.withhold(second.slot, Reason::Equivocation) } else { stop() }
    }

    fn consider(&mut self, now: Duration) -> Process {
        let mut process = stop();
        for (hash, mut ballot) in std::mem::take(&mut self.open) {
            let (slot, is_tip) = (ballot.header.slot, self.chain.point().hash == hash);
            let voting = self.node.stages(slot).voting;
            if now >= voting.end {
                process |= self.withhold(
                    slot,
                    match ballot.stage {
                        Stage::Awaited => Reason::LateBlock,
                        Stage::Invalid => Reason::Invalid,
                        _ if !is_tip || self.voted.contains(&slot) => Reason::OtherTip,
                        _ => Reason::LateValidation,
                    },
                );
                continue;
            }
            match &ballot.stage {
                Stage::Here(block) if is_tip => {
                    let (praos, validate) =
                        (&self.node.praos, self.validate(hash, ballot.announced, block.clone()));
                    let record = Considered(*self.recorded.insert(self.recorded.unwrap_or(0).max(slot)));
                    process |=
                        praos.store(Hash::default(), Attachment::new(record, 0)) | praos.sync(|| validate);
                    ballot.stage = Stage::Validating;
                }
                Stage::Valid if is_tip && now >= voting.start && self.voted.insert(slot) => {
                    process |= self.vote(slot, ballot.announced.block, now);
                    continue;
                }
                _ => {}
            }
            self.open.insert(hash, ballot);
        }
        process
    }

    fn validate(&self, header: Hash, announced: Announced, block: Attachment) -> Process {
        let (keys, referred) = (self.node.keys(), block.get::<Batch>().map_or(0, Batch::bytes));
        let fits = block.bytes() == announced.bytes
            && block.bytes() <= keys.eb_bytes
            && (1..=keys.eb_tx_bytes).contains(&referred);
        self.node.mempool.judge(
            self.chain.clone(),
            block,
            with!(self.node, move |extends| {
                node.clock
                    .clone()
                    .now(move |now| node.voter.send(ToVoter::Judged(header, fits && extends, now)))
            }),
        )
    }

    fn vote(&self, slot: u64, block: Hash, at: Duration) -> Process {
        let cast = self.node.tally.send(ToTally::Own(Vote { slot, block, voter: self.node.me as u32 }));
        self.node.praos.report(Report::Voted { slot, block, at })
            | self.node.cores.spend(milliseconds(self.node.keys().vote_ms), || cast)
    }
}
