//! What a node asks of the world, which is either a network or a host.

use std::ops::Range;

use natcalc_calculus::{Clock, Process, Shared, parallel, with};

use super::stored::Suffix;
use super::{Adoption, ConnectionId, Context, Event, Outgoing, Services, Stored, Wired, Work};
use crate::consensus::{Attachments, Block, Chain, Draft, Nonce};

#[derive(Clone)]
#[expect(clippy::large_enum_variant, reason = "a node has one, and reads it for each message")]
pub(crate) enum Surroundings {
    /// A member of a network, which draws and signs by itself and is charged for the time.
    Network(Wired),
    /// Code outside the calculus holds its keys and speaks to its peers.
    Host(Services),
}

use Surroundings::{Host, Network};

impl Context {
    pub(super) fn wired(&self) -> Option<&Wired> {
        if let Network(wired) = &self.outside { Some(wired) } else { None }
    }

    pub(super) fn clock(&self) -> &Clock {
        match &self.outside {
            Network(wired) => &wired.clock,
            Host(host) => &host.clock,
        }
    }

    #[inline(always)]
    pub(super) fn transmit(&self, to: ConnectionId, message: Outgoing) -> Process {
        match &self.outside {
            Network(wired) => wired.transmit(to, message),
            Host(host) => host.network.send((to, message)),
        }
    }

    /// Ends a connection to a peer that has broken the protocol.
    pub(super) fn disconnect(&self, from: ConnectionId, reason: impl ToString) -> Process {
        self.transmit(from, Outgoing::Disconnect(reason.to_string()))
    }

    /// How many nodes it follows and how many follow it, as far as that is known beforehand.
    pub(super) fn degrees(&self) -> [usize; 2] {
        self.wired().map_or([0; 2], |wired| [wired.peers.producers().len(), wired.peers.followers().len()])
    }

    /// Continues once `work` has had its time on a core.
    pub(super) fn work(
        &self,
        work: Work,
        then: impl FnOnce() -> Process + Clone + Send + 'static,
    ) -> Process {
        match (&self.outside, work) {
            (Network(wired), Work::Headers(count)) => {
                wired.cores.spend(wired.costs.header_check.saturating_mul(count as u32), then)
            }
            (Network(wired), Work::Body) => wired.cores.spend(wired.costs.body_check, then),
            (Host(host), _) => host.processor.request(work, move |()| then()),
        }
    }

    /// Continues with the first of `slots` that the node leads under `nonce`.
    pub(super) fn next_lead(
        &self,
        nonce: Nonce,
        slots: Range<u64>,
        then: impl FnOnce(Option<u64>) -> Process + Clone + Send + 'static,
    ) -> Process {
        match &self.outside {
            Network(wired) => then(self.rules.next_lead(wired.pool, &wired.secret, nonce, slots)),
            Host(host) => host.lottery.request((nonce, slots.start, slots.end), then),
        }
    }

    /// Continues with the blocks for the drafts of one slot, or with none if the node does not lead it.
    pub(super) fn sign(
        &self,
        drafts: Vec<(Draft, Attachments)>,
        then: impl FnOnce(Vec<(Block, Attachments)>) -> Process + Clone + Send + 'static,
    ) -> Process {
        let Wired { pool, secret, costs, cores, disk, events, .. } = match &self.outside {
            Network(wired) => wired,
            Host(host) => {
                // A real header has no attachments, so they tell the signer what to put in the body.
                let told = |(draft, contents): (Draft, Attachments)| {
                    (Draft { attachments: contents.clone(), ..draft }, contents)
                };
                let (drafts, contents): (Vec<Draft>, Vec<Attachments>) = drafts.into_iter().map(told).unzip();
                return host
                    .signer
                    .request(drafts, move |blocks| then(blocks.into_iter().zip(contents).collect()));
            }
        };
        let sign = |(draft, contents): (Draft, Attachments)| {
            self.rules.next_lead(*pool, secret, draft.nonce, draft.slot..draft.slot + 1)?;
            Some((
                Block { header: Shared::new(self.rules.sign(*pool, secret, &draft)), body: draft.body },
                contents,
            ))
        };
        let blocks: Vec<(Block, Attachments)> = drafts.into_iter().filter_map(sign).collect();
        // The slot is on the disk before a block of it is shown, so no crash leads to a second one.
        let stored =
            Stored { last_forged: blocks.last().map(|(block, _)| block.header.slot), ..Stored::default() };
        disk.write(
            stored,
            with!(costs, cores, events, move || {
                let forged = parallel(
                    blocks
                        .iter()
                        .cloned()
                        .map(|(block, contents)| events.send(Event::Forged(block, contents))),
                );
                forged | cores.spend(costs.forge, move || then(blocks))
            }),
        )
    }

    /// Stores the node's selection number `version`, which leaves the last one at height `fork`.
    pub(super) fn record(&self, version: u64, chain: &Chain, fork: u64) -> Process {
        match &self.outside {
            Network(wired) => {
                let stored = Stored { chain: Some(Suffix::Shared(fork, chain.clone())), ..Stored::default() };
                wired.disk.write_behind(stored) | wired.events.send(Event::Selected(chain.point()))
            }
            Host(host) => {
                host.disk.send(Adoption { version, blocks: chain.blocks_above(fork), tip: chain.point() })
            }
        }
    }
}
