//! What a real environment gives the node: the wall clock, its keys and its store.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::channel::oneshot;
use natcalc_calculus::{Clock, Service};
use natcalc_runtime::{Error, Host};
use parking_lot::Mutex;
use tokio::sync::watch;

use super::conway::Conway;
use super::keys::Keys;
use super::shelf::Shelf;
use super::store::Store;
use super::{Event, coins, encoding};
use crate::InputError;
use crate::consensus::{Block, Body, Chain, Draft, Nonce, Rules, SlotPoint};
use crate::node::Services;
use crate::transactions::Batch;

pub(super) struct Environment {
    pub(super) era: Arc<Conway>,
    /// Equal to the program's, but apart from them.
    pub(super) rules: Rules,
    pub(super) store: Store,
    pub(super) shelf: Shelf,
    /// The pool's index with its keys, unless the node is a relay.
    pub(super) pool: Option<(u32, Keys)>,
    pub(super) last_forged: Mutex<Option<u64>>,
    /// The node's chain, a little late.
    pub(super) chain: watch::Sender<Chain>,
    /// The store's anchor. What lies up to there is served from the disk.
    pub(super) settled: Mutex<(u64, SlotPoint)>,
    pub(super) report: Box<dyn Fn(Event) + Send + Sync>,
    /// Takes the error if the store cannot be written, since redb then takes no more writes. It is
    /// the last field, so its drop says that the store is closed.
    pub(super) broken: Mutex<Option<oneshot::Sender<InputError>>>,
}

impl Environment {
    pub(super) fn chain(&self) -> Chain {
        self.chain.borrow().clone()
    }

    /// The node's time, in nanoseconds.
    pub(super) fn now(&self) -> u64 {
        self.era.genesis.now().as_nanos() as u64
    }

    /// Serves all but the disk and the network.
    pub(super) fn serve(self: &Arc<Self>, host: &Host) -> Result<Services, Error> {
        let clock: Service<u64, u64> = host.new_named("clock")?;
        let services = Services {
            clock: Clock::new(clock.clone()),
            processor: host.new_named("processor")?,
            lottery: host.new_named("lottery")?,
            signer: host.new_named("signer")?,
            disk: host.new_named("disk")?,
            connections: host.new_channel()?,
            network: host.new_named("network")?,
        };
        // A timer may outlive the run, and must not keep the store open.
        let era = self.era.clone();
        host.serve(&clock, move |delay| {
            let era = era.clone();
            async move {
                if delay > 0 {
                    tokio::time::sleep(Duration::from_nanos(delay)).await;
                }
                era.genesis.now().as_nanos() as u64
            }
        });
        // Here the work has taken its time already.
        let processor = host.clone();
        tokio::spawn(host.receiver(&services.processor).for_each(move |(_, done)| {
            drop(processor.send(&done, ()));
            std::future::ready(())
        }));
        let this = Arc::downgrade(self);
        host.serve_blocking(&services.lottery, move |(nonce, from, until)| {
            this.upgrade()?.next_lead(nonce, from..until)
        });
        let this = Arc::downgrade(self);
        host.serve_blocking(&services.signer, move |drafts: Vec<Draft>| {
            drafts.iter().filter_map(|draft| this.upgrade()?.forge(draft)).collect()
        });
        Ok(services)
    }

    fn next_lead(&self, nonce: Nonce, mut slots: Range<u64>) -> Option<u64> {
        let (pool, keys) = self.pool.as_ref()?;
        // Forging says why, if this fails.
        drop(keys.evolve(&self.era, slots.start));
        slots.find(|&slot| keys.vrf.leads(&self.era, *pool, nonce, slot))
    }

    fn forge(&self, draft: &Draft) -> Option<Block> {
        let ((pool, keys), slot) =
            (self.pool.as_ref()?, self.next_lead(draft.nonce, draft.slot..draft.slot + 1)?);
        let sign = || {
            let parent = self.shelf.block(&draft.parent).map(|real| real.block.header.slot_point());
            let parent = parent.or_else(|| self.chain().find(&draft.parent).map(Chain::slot_point));
            if parent.is_none_or(|parent| slot >= self.rules.horizon(parent)) {
                return Err(
                    "its chain ends more than 3k/f slots ago, so nobody can know who leads".to_owned()
                );
            }
            let listed = draft.attachments.get::<Batch>().into_iter().flat_map(|batch| &batch.0);
            let held: Option<Vec<_>> =
                listed.map(|transaction| self.shelf.transaction(transaction.id)).collect();
            let held = held.ok_or("a transaction has left its mempool meanwhile")?;
            let parts =
                coins::parts(&Vec::from_iter(held.iter().filter_map(|it| Some(&it.contents.get()?.0[..]))));
            if let Some(last) = self.chain().find(&draft.parent).map(|parent| parent.counter(*pool))
                && !(last..=last.saturating_add(1)).contains(&keys.counter())
            {
                return Err(format!(
                    "its certificate has the counter {}, and its last on this chain had {last}",
                    keys.counter()
                ));
            }
            // The slot is on the disk before its signature exists, so no crash leads to a second one.
            let mut last = self.last_forged.lock();
            if *last >= Some(slot) {
                return Err("it has forged in this slot or a later one".to_owned());
            }
            *last = Some(slot);
            self.store.record_forged(slot).map_err(|error| {
                let reason = error.to_string();
                drop(self.broken.lock().take().map(|broken| broken.send(error)));
                reason
            })?;
            let header = keys.sign(&self.era, &Draft { body: encoding::body(&parts), ..draft.clone() })?;
            self.shelf.read(&self.era, encoding::block(&header, &parts)).map_err(|error| error.to_string())
        };
        let real = sign().map_err(|reason| (self.report)(Event::Missed { slot, reason })).ok()?;
        let Block { header, body } = real.block.clone();
        self.shelf.keep(&real);
        (self.report)(Event::Forged { height: header.number, slot, hash: header.hash.to_string() });
        Some(Block { header, body: Body { contents: draft.body.contents, ..body } })
    }
}
