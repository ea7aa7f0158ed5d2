//! Verifies headers on all cores, ahead of the node.
//!
//! The node validates one header after another, and the cryptography is nearly all of that. It
//! depends only on the epoch's nonce, which follows from what the headers before claim. If the guess
//! is wrong, or a header fails here, the node does the work itself and gives the reason.

use std::sync::Arc;

use natcalc_calculus::Shared;
use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use super::conway::Conway;
use crate::consensus::{Era, Hash, Header, Nonce, Nonces, Rules};

type Job = Box<dyn FnOnce() + Send>;

/// How many hashes are remembered, so that a header from several peers is verified once.
const REMEMBERED: usize = 65_536;

/// Its threads end when it is dropped.
pub(super) struct Verifier {
    era: Arc<Conway>,
    rules: Arc<Rules>,
    /// A connection has only so many headers under way, which bounds this.
    jobs: crossbeam_channel::Sender<Job>,
    seen: Mutex<FxHashSet<Hash>>,
}

pub(super) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Moves `nonces` past `header`, and gives the nonce that it must be valid under.
pub(super) fn pass(nonces: &mut Nonces, rules: &Rules, header: &Header) -> Nonce {
    *nonces = nonces.tick(rules.parameters(), header.slot).absorb(rules.parameters(), header);
    nonces.epoch
}

/// The counter is left to whoever knows the chain.
pub(super) fn verify(era: &Conway, rules: &Rules, header: &Header, nonce: Nonce) {
    if era.authenticate(header, nonce, header.counter).is_ok() {
        rules.vouch(header, nonce);
    }
}

impl Verifier {
    pub(super) fn new(era: &Arc<Conway>) -> std::io::Result<Self> {
        let (jobs, queue) = crossbeam_channel::unbounded::<Job>();
        for _ in 0..cores() {
            let queue = queue.clone();
            std::thread::Builder::new()
                .name("natcalc-verifier".to_owned())
                .spawn(move || queue.iter().for_each(|job| job()))?;
        }
        Ok(Self { era: era.clone(), rules: Arc::new(era.rules()), jobs, seen: Mutex::default() })
    }

    /// Calls `then`, after verifying `headers` under the guesses at their nonces.
    pub(super) fn submit(
        &self,
        mut headers: Vec<(Shared<Header>, Nonce)>,
        then: impl FnOnce() + Send + 'static,
    ) {
        headers.retain(|(header, _)| {
            let mut seen = self.seen.lock();
            if seen.len() == REMEMBERED {
                seen.clear();
            }
            seen.insert(header.hash)
        });
        if headers.is_empty() {
            return then();
        }
        let (era, rules) = (self.era.clone(), self.rules.clone());
        drop(self.jobs.send(Box::new(move || {
            headers.iter().for_each(|(header, nonce)| verify(&era, &rules, header, *nonce));
            then();
        })));
    }
}
