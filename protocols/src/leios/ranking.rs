//! What Leios adds to a ranking block, and checks of one.

use std::sync::Arc;

use natcalc_calculus::{Chan, Process, new, stop};
use natcalc_network::milliseconds;
use natcalc_ouroboros::{Attachment, Batch, Chain, Endorsed, Forging, Hash};

use super::library::ToLibrary;
use super::tally::ToTally;
use super::{Announced, Certificate, Context};
use crate::conduct::Conduct;

/// A hash and a size.
const ANNOUNCEMENT_BYTES: u64 = 36;

/// The slot and the endorser block that a block of `slot` on `parent` may certify.
fn certifiable(node: &Context, parent: &Chain, slot: u64) -> Option<(u64, Hash)> {
    let header = parent.tip().filter(|header| node.start_of(slot) >= node.stages(header.slot).certifiable)?;
    Some((header.slot, header.attachments.get::<Announced>()?.block))
}

/// Gives the body a certificate or else transactions, and announces what is left.
pub(super) fn fill(node: Arc<Context>, forging: Forging, next: Chan<Forging>) -> Process {
    let has_room = forging.room() >= node.leios.certificate_bytes;
    let Some((slot, block)) = certifiable(&node, &forging.parent, forging.slot).filter(|_| has_room) else {
        return with_transactions(node, forging, next);
    };
    new(move |counted: Chan<Option<Certificate>>| {
        new(move |lent: Chan<Option<Attachment>>| {
            node.tally.send(ToTally::Certify(slot, block, counted.clone()))
                | node.library.send(ToLibrary::Lend(block, lent.clone()))
                | counted.receive(move |certificate| {
                    lent.receive(move |block| match certificate.zip(block) {
                        Some((certificate, block)) => {
                            with_certificate(node, forging, certificate, block, next)
                        }
                        None => with_transactions(node, forging, next),
                    })
                })
        })
    })
}

fn with_certificate(
    node: Arc<Context>,
    mut forging: Forging,
    certificate: Certificate,
    block: Attachment,
    next: Chan<Forging>,
) -> Process {
    forging.body.insert(Attachment::new(certificate, node.leios.certificate_bytes));
    forging.body.insert(Attachment::new(Endorsed(block.hash()), 0));
    forging.body.insert(Attachment::new(Batch::default(), 0));
    node.mempool.learn(block.clone())
        | node
            .cores
            .clone()
            .spend(milliseconds(node.keys().certificate_ms), move || announce(node, forging, block, next))
}

fn with_transactions(node: Arc<Context>, mut forging: Forging, next: Chan<Forging>) -> Process {
    node.mempool.clone().select(forging.parent.clone(), None, forging.room(), move |batch| {
        let bytes = batch.bytes();
        let own = Attachment::new(batch, bytes);
        forging.body.insert(own.clone());
        announce(node, forging, own, next)
    })
}

/// Endorses the transactions that can follow `brought`, which the block brings into the ledger.
fn announce(node: Arc<Context>, mut forging: Forging, brought: Attachment, next: Chan<Forging>) -> Process {
    node.mempool.clone().select(
        forging.parent.clone(),
        Some(brought),
        node.keys().eb_tx_bytes,
        move |mut batch| {
            let keys = node.keys();
            let most = batch.0.len().min((keys.eb_bytes / keys.eb_reference_bytes.max(1)) as usize);
            // An equivocator's second block differs by its last transaction.
            batch.0.truncate(most.saturating_sub(forging.twin));
            if batch.0.is_empty() {
                return next.send(forging);
            }
            let bytes = batch.0.len() as u64 * keys.eb_reference_bytes;
            let block = Attachment::new(batch, bytes);
            forging
                .header
                .insert(Attachment::new(Announced { block: block.hash(), bytes }, ANNOUNCEMENT_BYTES));
            let offer = node.library.send(ToLibrary::Forged(block.clone()));
            let offer = match node.leios.conduct {
                Conduct::Withhold => stop(),
                Conduct::ReleaseLate(slots) => node.clock.after(node.slots(slots.into()), |_| offer),
                _ => offer,
            };
            node.praos.publish(block)
                | node.cores.spend(milliseconds(keys.eb_forge_ms), move || offer | next.send(forging))
        },
    )
}

/// Accepts a certifying block once the transactions that it brings are here.
pub(super) fn check(node: Arc<Context>, chain: &Chain, verdict: Chan<bool>) -> Process {
    let Some((header, body)) = chain.tip().zip(chain.contents()) else { return verdict.send(true) };
    let endorsed = body.get::<Endorsed>().map(|endorsed| endorsed.0);
    let Some(&Certificate { slot, block, ref voters }) = body.get() else {
        return verdict.send(endorsed.is_none());
    };
    let is_valid = certifiable(&node, chain.parent(), header.slot) == Some((slot, block))
        && endorsed == Some(block)
        && body.get::<Batch>().is_none_or(|own| own.0.is_empty())
        && voters.is_sorted_by(|first, second| first < second)
        && node.leios.is_quorum(voters);
    node.cores.clone().spend(milliseconds(node.keys().certificate_check_ms), move || {
        if !is_valid {
            return verdict.send(false);
        }
        new(move |answer: Chan<Attachment>| {
            node.library.send(ToLibrary::Want { block, slot, is_certified: true, answer: answer.clone() })
                | answer.receive(move |block| node.mempool.learn(block) | verdict.send(true))
        })
    })
}
