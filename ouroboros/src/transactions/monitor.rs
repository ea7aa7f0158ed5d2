//! Watches that no transaction is lost or is in the ledger twice, and times them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use natcalc_network::report::Details;
use natcalc_network::{Breach, NodeId, Notes, Observer, Seen};
use serde::{Deserialize, Serialize};

use super::figures::Figures;
use super::{Batch, Endorsed, IdSet, Transaction};
use crate::consensus::{Attach, Attachment, Hash, Parameters, Point};
use crate::node::Event;
use crate::observe::{BlockTree, Forged};

/// What a mempool tells the observers.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Report {
    /// Its clients have handed it these, each due at its time.
    Submitted(Vec<(Transaction, Duration)>),
    /// What it holds after a selection.
    Size { transactions: u64, bytes: u64 },
    /// At the end: which of its clients' transactions it can still bring into the chain of `tip`.
    Holding { tip: Point, due_before: u32, held: Vec<u32> },
}

impl Attach for Report {
    const KEY: &'static str = "mempool";
}

#[derive(Clone, Copy)]
struct Submission {
    transaction: Transaction,
    node: u32,
    due: Duration,
}

pub(super) struct Monitor {
    parameters: Parameters,
    has_load: bool,
    /// Whether two transactions with one input count as one.
    spends_inputs: bool,
    tree: BlockTree,
    batches: BTreeMap<Hash, Attachment>,
    /// The transactions that are in one of them.
    endorsed: IdSet,
    /// By id. This and `bringers` grow with the ledger, so they are kept small.
    submitted: Vec<Option<Submission>>,
    /// The blocks that honest nodes have selected, as a set and in order.
    selected: BTreeSet<Hash>,
    blocks: Vec<Point>,
    /// Each transaction, or each input, with the positions of those of them that bring it.
    bringers: BTreeSet<(u32, u32)>,
    /// For each second in which honest mempools reported: their count, and the sum and the most of their bytes.
    sizes: BTreeMap<u64, (u64, u64, u64)>,
}

impl Monitor {
    pub(super) fn new(parameters: Parameters, has_load: bool, spends_inputs: bool) -> Self {
        let (tree, batches, endorsed, submitted, selected, blocks, bringers, sizes) = Default::default();
        Self {
            parameters,
            has_load,
            spends_inputs,
            tree,
            batches,
            endorsed,
            submitted,
            selected,
            blocks,
            bringers,
            sizes,
        }
    }

    fn identity(&self, transaction: &Transaction) -> u32 {
        if self.spends_inputs { transaction.input } else { transaction.id }
    }

    fn brought<'a>(&'a self, block: &'a Forged) -> impl Iterator<Item = &'a Transaction> {
        let endorsed = block.body.get::<Endorsed>().and_then(|endorsed| self.batches.get(&endorsed.0));
        endorsed
            .into_iter()
            .flat_map(Batch::of)
            .chain(block.body.get::<Batch>().into_iter().flat_map(|own| &own.0))
    }

    fn submission(&self, transaction: &Transaction) -> Option<Submission> {
        *self.submitted.get(transaction.id as usize)?
    }

    fn bringers_of(&self, transaction: &Transaction) -> impl Iterator<Item = Point> {
        let identity = self.identity(transaction);
        self.bringers.range((identity, 0)..=(identity, u32::MAX)).map(|&(_, at)| self.blocks[at as usize])
    }

    fn first_selection(&mut self, hash: Hash, node: NodeId, notes: &mut Notes) {
        let Some(block) = self.tree.get(&hash) else { return };
        let (point, brought) = (block.header.point(), Vec::from_iter(self.brought(block).copied()));
        self.blocks.push(point);
        for transaction in brought {
            if let Some(first) = self.bringers_of(&transaction).find(|&other| self.tree.extends(hash, other))
            {
                let (id, first, second) = (transaction.id, first.number, point.number);
                let detail = format!(
                    "block {second} has transaction {id}, and block {first} has it or spends its input"
                );
                notes.violate("transaction-once", Breach::new(detail).by([node]));
            }
            self.bringers.insert((self.identity(&transaction), self.blocks.len() as u32 - 1));
        }
    }

    fn account(&self, node: NodeId, tip: Point, due_before: u32, held: &[u32], notes: &mut Notes) {
        let chain: BTreeSet<Hash> = self.tree.chain(tip.hash).map(|block| block.header.hash).collect();
        let is_lost = |own: &Transaction| {
            held.binary_search(&own.id).is_err()
                && !self.bringers_of(own).any(|block| chain.contains(&block.hash))
        };
        let due = self.submitted.iter().take(due_before as usize).flatten();
        let mut own = due.filter(|submission| submission.node as NodeId == node).map(|own| own.transaction);
        if let Some(Transaction { id, .. }) = own.find(is_lost) {
            let detail = format!(
                "transaction {id} was submitted to it, and is neither in its ledger nor in its mempool"
            );
            notes.violate("transaction-kept", Breach::new(detail).by([node]));
        }
    }
}

impl Observer<Event> for Monitor {
    fn see(&mut self, seen: &Seen<'_, Event>, notes: &mut Notes) {
        if !self.has_load {
            return;
        }
        let ([_, gained], is_honest) = (self.tree.see(seen), seen.role.is_none());
        for hash in gained.into_iter().rev().filter(|_| is_honest) {
            if self.selected.insert(hash) {
                self.first_selection(hash, seen.node, notes);
            }
        }
        match (seen.event, seen.event.get()) {
            (Event::Part(batch), _) if batch.get::<Batch>().is_some() => {
                for included in Batch::of(batch) {
                    if let Some(first) =
                        self.submission(included).filter(|_| !self.endorsed.contains(included.id))
                    {
                        self.endorsed.insert(included.id);
                        notes
                            .sample("to_endorser_block_s", seen.time.saturating_sub(first.due).as_secs_f64());
                    }
                }
                self.batches.insert(batch.hash(), batch.clone());
            }
            (_, Some(Report::Submitted(new))) => {
                for &(transaction, due) in new {
                    let at = transaction.id as usize;
                    self.submitted.resize(self.submitted.len().max(at + 1), None);
                    self.submitted[at] = Some(Submission { transaction, node: seen.node as u32, due });
                }
            }
            (_, Some(&Report::Size { bytes, .. })) if is_honest => {
                let (count, sum, most) = self.sizes.entry(seen.time.as_secs()).or_default();
                (*count, *sum, *most) = (*count + 1, *sum + bytes, bytes.max(*most));
                notes.sample("mempool_bytes", bytes as f64);
            }
            (_, Some(Report::Holding { tip, due_before, held })) if is_honest => {
                self.account(seen.node, *tip, *due_before, held, notes);
            }
            _ => {}
        }
    }

    fn properties(&self) -> Vec<&str> {
        if self.has_load { vec!["transaction-once", "transaction-kept"] } else { Vec::new() }
    }

    fn conclude(&self, notes: &mut Notes) -> Option<Arc<dyn Details>> {
        let mut figures =
            Figures { has_load: self.has_load, seconds: notes.now().as_secs_f64(), ..Figures::default() };
        let mut waited = 0.0;
        for block in Vec::from_iter(self.tree.chain(self.tree.best().hash)).into_iter().rev() {
            let time = self.parameters.slot_start(block.header.slot).as_secs_f64();
            for Submission { transaction, due, .. } in
                self.brought(block).filter_map(|included| self.submission(included))
            {
                let wait = (time - due.as_secs_f64()).max(0.0);
                notes.sample("to_ledger_s", wait);
                waited += wait;
                figures.in_ledger += 1;
                figures.bytes_in_ledger += u64::from(transaction.bytes);
            }
            figures.ledger.push((time, figures.bytes_in_ledger as f64));
        }
        figures.to_ledger_s = (figures.in_ledger > 0).then(|| waited / figures.in_ledger as f64);
        let count = self.submitted.iter().flatten().count();
        figures.submitted = count as u64;
        let (mut bytes, stride) = (0.0, count.div_ceil(200).max(1));
        let offered = self.submitted.iter().flatten().map(|Submission { transaction, due, .. }| {
            bytes += f64::from(transaction.bytes);
            (due.as_secs_f64(), bytes)
        });
        figures.offered = Vec::from_iter(offered).into_iter().rev().step_by(stride).rev().collect();
        let size = |(&second, &(count, sum, most)): (&u64, &(u64, u64, u64))| {
            (second as f64, sum as f64 / count as f64, most as f64)
        };
        figures.mempools = self.sizes.iter().map(size).collect();
        Some(Arc::new(figures))
    }
}
