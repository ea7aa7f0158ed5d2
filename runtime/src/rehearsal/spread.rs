//! Takes the steps that exclude nothing, until every component is a send or a receive.

use std::collections::VecDeque;

use natcalc_calculus::event::Origin;
use natcalc_calculus::interpreter::{Kind, Node, ProcessExt, Refusal};

use super::{Id, PendingParty, Rehearsal, Source};
use crate::engine::failure;

/// How many such steps may follow from one act.
const UNFOLDINGS: u64 = 100_000;

impl Rehearsal {
    /// The components that the last step turned up.
    pub(super) fn made(&self) -> Vec<Origin> {
        let made = (0..).map(|position| Origin { step: self.configuration().steps(), position });
        made.take_while(|&origin| self.configuration().component(origin).is_ok()).collect()
    }

    pub(super) fn spread(&mut self, origins: Vec<Origin>) -> Result<(), Refusal> {
        let last = self.configuration().steps() + UNFOLDINGS + origins.len() as u64;
        let mut pending: VecDeque<(Origin, Vec<Origin>)> =
            origins.into_iter().map(|origin| (origin, Vec::new())).collect();
        while let Some((origin, mut spare_of)) = pending.pop_front() {
            if self.configuration().steps() > last {
                self.jam = Some(format!("a process unfolds more than {UNFOLDINGS} times without a message"));
                break;
            }
            let node = self.stepper.configuration.component(origin)?;
            let copy = (node.kind() == Kind::Replicate).then(|| node.clone().unfold().take_node()).flatten();
            match (node.kind(), copy.as_ref().map(Node::kind)) {
                (Kind::New, _) => {
                    let channel = self.stepper.configuration.steps() + 1;
                    self.hints.extend(node.text().map(|hint| (channel, hint.into())));
                    self.stepper.open(origin)?;
                }
                (Kind::Lazy, _) => self.stepper.unfold(origin)?,
                (Kind::Fail, _) => {
                    let (labels, reason) =
                        (self.stepper.configuration.labels(), node.text().unwrap_or_default());
                    self.failures.push((self.next.act, failure(labels, node.mark().label, reason)));
                    continue;
                }
                (_, Some(kind @ (Kind::New | Kind::Server | Kind::Repeated))) => {
                    self.stepper.unfold(origin)?;
                    let step = self.configuration().steps();
                    // One repeated receive does all that many could.
                    spare_of.extend((kind != Kind::Repeated).then_some(Origin { step, position: 1 }));
                    pending.push_back((Origin { step, position: 0 }, spare_of));
                    continue;
                }
                (kind, _) => {
                    let source =
                        if copy.is_some() { Source::Replication(origin) } else { Source::Component(origin) };
                    let node = copy.as_ref().unwrap_or(node);
                    let port = (node.subject().unwrap_or_default(), node.kind() == Kind::Send);
                    self.enrol(PendingParty {
                        port,
                        source,
                        lasting: matches!(kind, Kind::Repeated | Kind::Replicate),
                        spare_of,
                    });
                    continue;
                }
            }
            pending.extend(self.made().into_iter().map(|origin| (origin, spare_of.clone())));
        }
        Ok(())
    }

    pub(super) fn enrol(&mut self, party: PendingParty) -> Id {
        let ((channel, sends), id) = (party.port, self.next);
        let is_output =
            sends && party.origin().is_some() && self.free(channel).is_some_and(|free| free.taken);
        self.parties.insert(id, party, is_output);
        self.next.position += 1;
        id
    }

    pub(super) fn renew(&mut self, id: Id) -> Id {
        self.parties.remove(id).map_or(id, |party| self.enrol(party))
    }

    /// The parties in the spare copy of `replication`.
    pub(super) fn copy_of(&self, replication: Origin) -> Vec<Id> {
        let members = self.parties.since(0).filter(|(_, party)| party.spare_of.first() == Some(&replication));
        members.map(|(id, _)| id).collect()
    }

    /// Turns the spare copies that `parties` are in into ordinary processes, and gives `parties`
    /// their new names. Returns the replications that now need a new spare copy.
    pub(super) fn claim_copies(&mut self, parties: &mut [Option<Id>; 2]) -> Vec<Origin> {
        let mut replications = Vec::new();
        while let Some(&replication) =
            parties.iter().flatten().find_map(|&id| self.parties.get(id)?.spare_of.first())
        {
            for member in self.copy_of(replication) {
                self.parties.get_mut(member).into_iter().for_each(|party| _ = party.spare_of.remove(0));
                let renewed = self.renew(member);
                parties.iter_mut().filter(|id| **id == Some(member)).for_each(|id| *id = Some(renewed));
            }
            replications.push(replication);
        }
        replications
    }
}
