//! The rules of CIP-0164, from events alone. It shares only types with the nodes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use natcalc_network::report::Details;
use natcalc_network::{Breach, NodeId, Notes, Observer, Seen};
use natcalc_ouroboros::{Batch, BlockTree, Event, Forged, Genesis, Hash};

use super::figures::Figures;
use super::{Announced, Certificate, LeiosParameters, Reason, Report};

/// For the rounding of times, in slots, and of shares.
const TOLERANCE: f64 = 1e-6;

pub(super) struct Monitor {
    keys: Arc<LeiosParameters>,
    genesis: Arc<Genesis>,
    committee: BTreeSet<NodeId>,
    tree: BlockTree,
    /// The length and the number of transactions of each endorser block.
    blocks: BTreeMap<Hash, (u64, usize)>,
    /// When each node has had each header of a slot, and has validated its endorser block.
    heard: BTreeMap<(NodeId, u64), Vec<(Hash, Duration)>>,
    validated: BTreeMap<(NodeId, Hash), Duration>,
    votes: BTreeMap<(u64, Hash), BTreeSet<NodeId>>,
    has_voted: BTreeSet<(u64, NodeId)>,
    judged: BTreeSet<Hash>,
    withheld: BTreeMap<Reason, u64>,
}

fn require(holds: bool, otherwise: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(otherwise) }
}

impl Monitor {
    pub(super) fn new(keys: Arc<LeiosParameters>, genesis: Arc<Genesis>) -> Self {
        let mut pools = Vec::from_iter(genesis.pools().iter().map(|pool| u128::from(pool.stake)).enumerate());
        pools.sort_by_key(|&(_, stake)| std::cmp::Reverse(stake));
        let (total, mut before) = (pools.iter().map(|pool| pool.1).sum::<u128>() as f64, 0);
        let needed = pools.into_iter().take_while(|&(_, stake)| {
            before += stake;
            ((before - stake) as f64) < (keys.committee_stake - 1e-9) * total
        });
        let committee = needed.map(|(pool, _)| pool).collect();
        let (tree, blocks, heard, validated, votes, has_voted, judged, withheld) = Default::default();
        Self { keys, genesis, committee, tree, blocks, heard, validated, votes, has_voted, judged, withheld }
    }

    fn is_quorum(&self, voters: &BTreeSet<NodeId>) -> bool {
        let stake: f64 =
            voters.intersection(&self.committee).map(|&voter| self.genesis.share(voter as u32)).sum();
        stake + TOLERANCE >= self.keys.quorum
    }

    fn may_vote(
        &self,
        seen: &Seen<'_, Event>,
        slot: u64,
        block: Hash,
        at: Duration,
    ) -> Result<(), &'static str> {
        let (clock, header_slots) = (self.genesis.parameters(), self.keys.header_slots);
        let age =
            |time: Duration| time.saturating_sub(clock.slot_start(slot)).div_duration_f64(clock.slot_length);
        require(self.committee.contains(&seen.node), "it is not on the committee")?;
        require(!self.has_voted.contains(&(slot, seen.node)), "it has voted for that slot before")?;
        require(age(at) + TOLERANCE >= 3.0 * header_slots, "equivocations could not be known yet")?;
        let mut tips = self.tree.tips_since(seen.node, seen.time.saturating_sub(clock.slot_length));
        let (header, announced) = tips
            .find_map(|tip| {
                let header = &self.tree.get(&tip.hash)?.header;
                let announced = header.attachments.get::<Announced>()?;
                ((header.slot, announced.block) == (slot, block)).then_some((header, announced))
            })
            .ok_or("its tip does not announce that block")?;
        let heard = self.heard.get(&(seen.node, slot)).map_or(&[][..], Vec::as_slice);
        let is_timely =
            |&(hash, time): &(Hash, Duration)| hash == header.hash && age(time) <= header_slots + TOLERANCE;
        require(heard.iter().any(is_timely), "the header came late")?;
        let rivals =
            heard.iter().filter(|(hash, _)| *hash != header.hash).filter_map(|(hash, _)| self.tree.get(hash));
        require(
            rivals.into_iter().all(|rival| rival.header.issuer != header.issuer),
            "it knew of an equivocation",
        )?;
        let deadline = 3.0 * header_slots + self.keys.vote_slots + TOLERANCE;
        let validated = self.validated.get(&(seen.node, header.hash));
        require(
            validated.is_some_and(|&time| age(time) < deadline),
            "it had not validated the block in time",
        )?;
        let is_as_announced =
            self.blocks.get(&block).is_some_and(|&(bytes, count)| bytes == announced.bytes && count > 0);
        require(is_as_announced, "the block is empty or not as announced")
    }

    fn is_certificate(&self, Certificate { slot, block, voters }: &Certificate) -> Result<(), &'static str> {
        let named: BTreeSet<NodeId> = voters.iter().map(|&voter| voter as NodeId).collect();
        require(
            self.votes.get(&(*slot, *block)).is_some_and(|cast| named.is_subset(cast)),
            "has a vote that was never cast",
        )?;
        require(self.is_quorum(&named), "has no quorum")
    }

    fn may_include(&self, child: &Forged, certificate: &Certificate) -> Result<(), &'static str> {
        let parent = self.tree.get(&child.header.parent).map(|parent| &parent.header);
        let announced =
            parent.and_then(|parent| Some((parent.slot, parent.attachments.get::<Announced>()?.block)));
        require(
            announced == Some((certificate.slot, certificate.block)),
            "is not for its parent's announcement",
        )?;
        let wait = 3.0 * self.keys.header_slots + self.keys.vote_slots + self.keys.diffusion_slots;
        require(
            (child.header.slot - certificate.slot) as f64 + TOLERANCE >= wait,
            "comes before diffusion has ended",
        )?;
        require(child.body.get::<Batch>().is_none_or(|own| own.0.is_empty()), "stands beside transactions")
    }

    fn judge(&mut self, hash: Hash, node: NodeId, notes: &mut Notes) {
        let Some(block) = self.tree.get(&hash).filter(|_| self.judged.insert(hash)) else { return };
        let Some(certificate) = block.body.get() else { return };
        let verdicts = [
            ("leios-certification", self.is_certificate(certificate)),
            ("leios-inclusion", self.may_include(block, certificate)),
        ];
        for (property, fault) in
            verdicts.into_iter().filter_map(|(property, verdict)| Some((property, verdict.err()?)))
        {
            let detail = format!("the certificate in the block of slot {} {fault}", block.header.slot);
            notes.violate(property, Breach::new(detail).by([node]));
        }
    }
}

impl Observer<Event> for Monitor {
    fn see(&mut self, seen: &Seen<'_, Event>, notes: &mut Notes) {
        let ([_, gained], is_honest) = (self.tree.see(seen), seen.role.is_none());
        gained.into_iter().filter(|_| is_honest).for_each(|hash| self.judge(hash, seen.node, notes));
        match (seen.event, seen.event.get()) {
            (Event::Booted(_), _) => {
                self.heard.extract_if((seen.node, 0)..(seen.node + 1, 0), |_, _| true).for_each(drop);
            }
            (Event::Part(block), _) if block.get::<Batch>().is_some() => {
                self.blocks.insert(block.hash(), (block.bytes(), Batch::of(block).len()));
            }
            (_, Some(&Report::Heard { header, at })) => {
                if let Some(block) = self.tree.get(&header) {
                    self.heard.entry((seen.node, block.header.slot)).or_default().push((header, at));
                    let start = self.genesis.parameters().slot_start(block.header.slot);
                    notes
                        .sample("header_s", is_honest.then(|| seen.time.saturating_sub(start).as_secs_f64()));
                }
            }
            (_, Some(&Report::Validated { header, at })) => {
                self.validated.insert((seen.node, header), at);
            }
            (_, Some(&Report::Voted { slot, block, at })) => {
                if let (true, Err(fault)) = (is_honest, self.may_vote(seen, slot, block, at)) {
                    let detail = format!("it voted for an endorser block of slot {slot}, although {fault}");
                    notes.violate("leios-voting", Breach::new(detail).by([seen.node]));
                }
                self.has_voted.insert((slot, seen.node));
                self.votes.entry((slot, block)).or_default().insert(seen.node);
            }
            (_, Some(&Report::Withheld { reason, .. })) if is_honest => {
                *self.withheld.entry(reason).or_default() += 1
            }
            _ => {}
        }
    }

    fn properties(&self) -> Vec<&str> {
        vec!["leios-certification", "leios-inclusion", "leios-voting"]
    }

    fn conclude(&self, _: &mut Notes) -> Option<Arc<dyn Details>> {
        let best = self.tree.chain(self.tree.best().hash);
        Some(Arc::new(Figures {
            announced: self
                .tree
                .blocks()
                .filter(|block| block.header.attachments.get::<Announced>().is_some())
                .count(),
            with_quorum: self.votes.values().filter(|voters| self.is_quorum(voters)).count(),
            certified: best.filter(|block| block.body.get::<Certificate>().is_some()).count(),
            votes: self.has_voted.len(),
            withheld_votes: self.withheld.clone(),
        }))
    }
}
