//! The rules of CIP-0140, from events alone. It shares only types with the nodes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use natcalc_network::report::Details;
use natcalc_network::{Breach, NodeId, Notes, Observer, Seen};
use natcalc_ouroboros::{BlockTree, Event, Genesis, Hash, Point};

use super::figures::Figures;
use super::{Certificate, PerasParameters, Report};

#[derive(Default)]
struct Knowledge {
    /// Without that of the genesis.
    certificates: BTreeMap<u64, Point>,
    /// As of its last block: its latest certificate, and whether it knew that of two rounds ago.
    at_forging: ((u64, Point), bool),
}

impl Knowledge {
    fn latest(&self) -> (u64, Point) {
        self.certificates.last_key_value().map(|(&round, &block)| (round, block)).unwrap_or_default()
    }
}

pub(super) struct Monitor {
    keys: Arc<PerasParameters>,
    genesis: Arc<Genesis>,
    tree: BlockTree,
    /// For each block, the highest round that its chain records.
    recorded: BTreeMap<Hash, u64>,
    nodes: BTreeMap<NodeId, Knowledge>,
    seated: BTreeSet<(u64, NodeId)>,
    seats: BTreeMap<(u64, Point), u64>,
    /// The rounds in which an honest node has voted.
    voting: BTreeSet<u64>,
    certified: BTreeMap<u64, Point>,
}

impl Monitor {
    pub(super) fn new(keys: Arc<PerasParameters>, genesis: Arc<Genesis>) -> Self {
        let (tree, recorded, nodes, seated, seats, voting, certified) = Default::default();
        Self { keys, genesis, tree, recorded, nodes, seated, seats, voting, certified }
    }

    fn on_chain(&self, tip: Hash) -> u64 {
        self.recorded.get(&tip).copied().unwrap_or(0)
    }

    /// What a member with this tip must vote for.
    fn duty(&self, node: NodeId, tip: Hash, round: u64) -> Option<Point> {
        let PerasParameters { round_slots, block_age_slots, ignorance_rounds, cooldown_rounds, .. } =
            *self.keys;
        let ((seen, boosted), on_chain) =
            (self.nodes.get(&node).map(Knowledge::latest).unwrap_or_default(), self.on_chain(tip));
        let old_enough =
            self.tree.chain(tip).find(|block| block.header.slot + block_age_slots <= round * round_slots);
        let candidate = old_enough.map(|block| block.header.point()).unwrap_or_default();
        let vr1 = round == seen + 1 && self.tree.extends(candidate.hash, boosted);
        let vr2 = round >= seen + ignorance_rounds
            && round > on_chain
            && round % cooldown_rounds == on_chain % cooldown_rounds;
        (vr1 || vr2).then_some(candidate)
    }

    fn voting_fault(
        &self,
        seen: &Seen<'_, Event>,
        round: u64,
        vote: Option<Point>,
        at: Duration,
    ) -> Option<&'static str> {
        let clock = self.genesis.parameters();
        let mut tips = self.tree.tips_since(seen.node, seen.time.saturating_sub(clock.slot_length));
        if self.seated.contains(&(round, seen.node)) {
            Some("voted twice")
        } else if Some(clock.slot_at(at)) != round.checked_mul(self.keys.round_slots) {
            Some("voted outside the first slot")
        } else if tips.any(|tip| self.duty(seen.node, tip.hash, round) == vote) {
            None
        } else {
            Some(if vote.is_some() {
                "cast a vote that the rules do not allow"
            } else {
                "did not vote, although the rules say so"
            })
        }
    }

    fn certificate_fault(&mut self, Certificate { round, block, .. }: Certificate) -> Option<&'static str> {
        let cast = self.seats.get(&(round, block)).copied().unwrap_or(0);
        if (cast as f64) < self.keys.quorum * self.keys.seats - 1e-6 {
            return Some("that no quorum has voted for");
        }
        (*self.certified.entry(round).or_insert(block) != block)
            .then_some("for another block than an earlier one")
    }

    fn must_record(&self, node: NodeId, slot: u64, parent: Hash) -> Option<(u64, Point)> {
        let (latest, knew_earlier) = self.nodes.get(&node)?.at_forging;
        let is_fresh = slot / self.keys.round_slots <= latest.0 + self.keys.expiry_rounds;
        (!knew_earlier && is_fresh && latest.0 > self.on_chain(parent)).then_some(latest)
    }
}

impl Observer<Event> for Monitor {
    fn see(&mut self, seen: &Seen<'_, Event>, notes: &mut Notes) {
        self.tree.see(seen);
        let (node, is_honest) = (seen.node, seen.role.is_none());
        let mut violate = |property: &str, detail: Option<String>| {
            if let Some(detail) = detail.filter(|_| is_honest) {
                notes.violate(property, Breach::new(detail).by([node]));
            }
        };
        match (seen.event, seen.event.get()) {
            (Event::Booted(_), _) => drop(self.nodes.remove(&node)),
            (Event::Forged(block, body), _) => {
                let (header, recorded) =
                    (&block.header, body.get::<Certificate>().map(|it| (it.round, it.block)));
                self.recorded
                    .insert(header.hash, self.on_chain(header.parent).max(recorded.map_or(0, |it| it.0)));
                let what = if recorded.is_some() {
                    "records a certificate that it must not"
                } else {
                    "lacks a certificate"
                };
                let is_wrong = recorded != self.must_record(node, header.slot, header.parent);
                violate(
                    "peras-inclusion",
                    is_wrong.then(|| format!("its block of slot {} {what}", header.slot)),
                );
            }
            (_, Some(&Report::Forging(slot))) => {
                let (round, it) = (slot / self.keys.round_slots, self.nodes.entry(node).or_default());
                it.at_forging =
                    (it.latest(), round == 2 || round > 2 && it.certificates.contains_key(&(round - 2)));
            }
            (_, Some(&Report::Seated { round, seats, vote, at })) => {
                violate(
                    "peras-voting",
                    self.voting_fault(seen, round, vote, at)
                        .map(|fault| format!("in round {round} it {fault}")),
                );
                if let (true, Some(block)) = (self.seated.insert((round, node)), vote) {
                    *self.seats.entry((round, block)).or_default() += seats;
                    self.voting.extend(is_honest.then_some(round));
                }
            }
            (_, Some(&Report::Certified(certificate))) if is_honest => {
                let (round, fault) = (certificate.round, self.certificate_fault(certificate));
                violate(
                    "peras-certification",
                    fault.map(|fault| format!("it holds a certificate of round {round} {fault}")),
                );
                self.nodes.entry(node).or_default().certificates.insert(round, certificate.block);
            }
            _ => {}
        }
    }

    fn properties(&self) -> Vec<&str> {
        vec!["peras-voting", "peras-certification", "peras-inclusion"]
    }

    fn conclude(&self, _: &mut Notes) -> Option<Arc<dyn Details>> {
        let rounds = self.seated.last().map_or(0, |&(round, _)| round);
        let has_quorum = |round: u64| round == 0 || self.certified.contains_key(&round);
        let mut seats = vec![0; rounds as usize];
        for (&(round, _), &cast) in self.seats.range((1, Point::default())..) {
            seats[round as usize - 1] = cast.max(seats[round as usize - 1]);
        }
        Some(Arc::new(Figures {
            rounds,
            voting_rounds: self.voting.len(),
            certificates: self.certified.len(),
            cooldowns: (1..=rounds).filter(|&round| has_quorum(round - 1) && !has_quorum(round)).count(),
            seats,
            quorum: self.keys.quorum * self.keys.seats,
        }))
    }
}
