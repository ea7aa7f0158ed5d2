//! The bytes of the blocks and transactions that the node's processes know only by hash and number.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock, Weak};

use pallas_codec::minicbor::decode;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::coins;
use super::conway::Conway;
use crate::consensus::{Attachment, Attachments, Block, Hash, Point};
use crate::transactions::{Batch, Transaction};

/// A transaction that has been heard of. It is forgotten when nothing holds it.
pub(super) struct Heard {
    pub(super) hash: Hash,
    /// What stands for the hash in this node. The mempool needs numbers that fill up from 0.
    pub(super) id: u32,
    /// Its body and its coin, once it has come.
    pub(super) contents: OnceLock<(Vec<u8>, u32)>,
}

impl Heard {
    pub(super) fn fill(&self, body: &[u8], coin: u32) -> Transaction {
        self.contents.get_or_init(|| (body.to_vec(), coin));
        Transaction::from((self.id, coin, body.len() as u32 + 1))
    }
}

/// A block with its bytes.
pub(super) struct Real {
    pub(super) block: Block,
    pub(super) contents: Attachments,
    /// `[era, block]`.
    pub(super) bytes: Vec<u8>,
    pub(super) transactions: Vec<Arc<Heard>>,
}

impl Real {
    pub(super) fn has_its_body(&self) -> bool {
        let Block { header, body } = &self.block;
        (header.body_hash, header.body_size) == (body.hash(), body.size)
    }
}

#[derive(Default)]
struct Register {
    by_hash: BTreeMap<Hash, Weak<Heard>>,
    by_id: FxHashMap<u32, Weak<Heard>>,
    count: u32,
    /// The size at which the forgotten are swept out next.
    sweep_at: usize,
}

#[derive(Default)]
pub(super) struct Shelf {
    /// Those above the store's anchor, forks included.
    blocks: Mutex<BTreeMap<Point, Arc<Real>>>,
    register: Mutex<Register>,
    /// The transactions of cleared blocks. A rollback may have returned some to the mempool.
    pub(super) leaving: Mutex<Vec<Arc<Heard>>>,
}

impl Shelf {
    /// `None` once all numbers have been used.
    pub(super) fn hear(&self, hash: Hash) -> Option<Arc<Heard>> {
        let register = &mut *self.register.lock();
        if let Some(known) = register.by_hash.get(&hash).and_then(Weak::upgrade) {
            return Some(known);
        } else if register.by_id.len() >= register.sweep_at {
            register.by_hash.retain(|_, heard| heard.strong_count() > 0);
            register.by_id.retain(|_, heard| heard.strong_count() > 0);
            register.sweep_at = 4096 + 2 * register.by_id.len();
        }
        let heard = Arc::new(Heard { hash, id: register.count, contents: OnceLock::new() });
        register.count = register.count.checked_add(1)?;
        register.by_hash.insert(hash, Arc::downgrade(&heard));
        register.by_id.insert(heard.id, Arc::downgrade(&heard));
        Some(heard)
    }

    pub(super) fn has_transactions(&self) -> bool {
        self.register.lock().count > 0
    }

    pub(super) fn transaction(&self, id: u32) -> Option<Arc<Heard>> {
        self.register.lock().by_id.get(&id)?.upgrade()
    }

    /// Reads `[era, block]`. The body of a public network's is taken as valid, for want of its ledger.
    pub(super) fn read(&self, era: &Conway, bytes: Vec<u8>) -> Result<Arc<Real>, decode::Error> {
        let ((mut block, parts), mut contents) = (era.block(&bytes)?, Attachments::default());
        let listed = if era.genesis.public.is_some() { Some(Vec::new()) } else { coins::of_parts(&parts) };
        block.body.valid = listed.is_some();
        let each =
            |(body, coin): (&[u8], u32)| self.hear(Hash::of(&[body])).map(|it| (it.fill(body, coin), it));
        let all: Option<(Vec<Transaction>, Vec<Arc<Heard>>)> =
            listed.into_iter().flatten().map(each).collect();
        let (batch, transactions) =
            all.ok_or_else(|| decode::Error::message("this node can number no more transactions"))?;
        if !batch.is_empty() {
            let batch = Batch(batch);
            let length = batch.bytes();
            contents.insert(Attachment::new(batch, length));
            block.body.contents = contents.digest();
        }
        Ok(Arc::new(Real { block, contents, bytes, transactions }))
    }

    pub(super) fn keep(&self, real: &Arc<Real>) {
        self.blocks.lock().entry(real.block.header.point()).or_insert_with(|| real.clone());
    }

    pub(super) fn block(&self, point: &Point) -> Option<Arc<Real>> {
        self.blocks.lock().get(point).cloned()
    }

    pub(super) fn clear_up_to(&self, height: u64) {
        for (_, real) in self.blocks.lock().extract_if(..Point::floor(height + 1), |_, _| true) {
            self.leaving.lock().extend_from_slice(&real.transactions);
        }
    }
}
