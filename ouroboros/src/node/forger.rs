//! The forger: sleeps until a slot that the node leads, and extends the node's chain.

use natcalc_calculus::{Chan, Process, new, parallel, stop};

use super::ports::{Forging, fill, tell};
use super::{Node, ToStore, deposit};
use crate::consensus::{Attachments, Body, Chain, Draft};

/// How many slots ahead the lottery is drawn. The nonce is read again after that many, in case a
/// deep rollback or catching up has changed it.
const HORIZON: u64 = 64;

#[derive(Clone)]
struct Forger {
    node: Node,
    store: Chan<ToStore>,
    /// One for each block to forge in a slot. An honest node has one.
    bodies: Vec<Body>,
}

pub(crate) fn forger(node: Node, store: Chan<ToStore>, bodies: Vec<Body>, first_slot: u64) -> Process {
    Forger { node, store, bodies }.draw(first_slot)
}

impl Forger {
    /// Finds the next slot to lead from `slot` on.
    fn draw(self, slot: u64) -> Process {
        if slot >= self.node.settings.slots {
            return stop();
        }
        self.with_chain(move |this, chain| {
            let epoch = this.node.rules.parameters().epoch_length();
            let until = slot.saturating_add(HORIZON.min(epoch - slot % epoch)).min(this.node.settings.slots);
            let nonce = this.node.rules.nonce(chain.before_slot(slot), slot);
            this.node.clone().next_lead(nonce, slot..until, move |lead| match lead {
                Some(lead) => {
                    this.wait_for(
                        lead,
                        slot,
                        move |this, now| if now == lead { this.forge(lead) } else { this.draw(now) },
                    )
                }
                None => this.wait_for(until, slot, Self::draw),
            })
        })
    }

    fn forge(self, slot: u64) -> Process {
        // Another leader's block for this slot may be there already. Ours competes with it.
        self.with_chain(move |this, chain| this.draft(chain.before_slot(slot).clone(), slot, Vec::new()))
    }

    /// Lets the parts add to the next block of the slot, until there is a draft for each body.
    fn draft(self, parent: Chain, slot: u64, mut drafts: Vec<(Draft, Attachments)>) -> Process {
        let Some(&body) = self.bodies.get(drafts.len()) else { return self.sign(parent, slot, drafts) };
        let (node, forging) =
            (self.node.clone(), Forging::new(parent.clone(), slot, drafts.len(), body.size));
        fill(&node.plugs.forging, forging, move |forging| {
            let plain = self.node.rules.draft(&parent, slot, forging.seal(body));
            drafts.push((Draft { attachments: forging.header, ..plain }, forging.body));
            self.draft(parent, slot, drafts)
        })
    }

    fn sign(self, parent: Chain, slot: u64, drafts: Vec<(Draft, Attachments)>) -> Process {
        self.node.clone().sign(drafts, move |blocks| {
            let node = &self.node;
            let forged =
                blocks.iter().filter_map(|(block, contents)| node.rules.append(&parent, block, contents));
            let forged: Vec<Chain> = forged.collect();
            parallel(forged.iter().filter_map(Chain::tip).map(|header| tell(&node.plugs.headers, header)))
                // The next block must build on this one, so the forger waits until it is stored.
                | deposit(self.store.clone(), forged, move || self.draw(slot + 1))
        })
    }

    /// Continues with the current slot, once that is `slot` or later by the node's own clock.
    /// A clock that is well before `expected` has been set back, and may be set forward again, so
    /// it is then read in every slot.
    fn wait_for(
        self,
        slot: u64,
        expected: u64,
        then: impl FnOnce(Self, u64) -> Process + Clone + Send + 'static,
    ) -> Process {
        self.node.clock().clone().now(move |now| {
            let parameters = self.node.rules.parameters();
            let current = parameters.slot_at(now);
            if current >= slot {
                return then(self, current);
            }
            let wake = if current + 1 < expected { current + 1 } else { slot };
            let delay = parameters.slot_start(wake).saturating_sub(now);
            self.node.clock().clone().after(delay, move |_| self.wait_for(slot, slot, then))
        })
    }

    fn with_chain(self, then: impl FnOnce(Self, Chain) -> Process + Clone + Send + 'static) -> Process {
        new(move |reply: Chan<Chain>| {
            self.store.send(ToStore::Current(reply.clone())) | reply.receive(move |chain| then(self, chain))
        })
    }
}
