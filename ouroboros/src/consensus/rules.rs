//! A protocol together with its genesis: forges and validates headers, and compares chains.

use std::any::type_name;
use std::ops::Range;
use std::sync::Arc;

use natcalc_calculus::Shared;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::chain::{Chains, Filling};
use super::nonce::Nonces;
use super::{
    Attachments, Block, Body, Chain, Crypto, Era, Genesis, Hash, Header, Invalid, Nonce, Parameters, Point,
    Protocol, Ticket,
};

/// The rules of one network.
pub struct Rules {
    genesis: Arc<Genesis>,
    origin: Chain,
    /// Tells these rules from others, so that a header that is valid here is not taken on trust there.
    identity: Hash,
    chains: Mutex<Chains>,
    crypto: Box<dyn Crypto>,
    /// Takes the place of `crypto` and `leads`.
    era: Option<Arc<dyn Era>>,
    /// How many blocks a chain keeps at least, unless it keeps all.
    window: Option<u64>,
    leads: fn(&Genesis, Ticket) -> bool,
    check_header: fn(&Genesis, &Chain, &Header) -> Result<(), String>,
    check_body: fn(&Genesis, &Block) -> bool,
    prefers: fn(&Genesis, &Chain, &Chain) -> bool,
    rollback_limit: Option<u64>,
}

/// A block that waits for its signature.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Draft {
    /// The block that it extends.
    pub parent: Point,
    /// Its slot.
    pub slot: u64,
    /// The nonce of that slot's epoch.
    pub nonce: Nonce,
    /// The counter of the operational certificate.
    pub counter: u64,
    /// Its body.
    pub body: Body,
    /// What is added to its header.
    #[serde(default, skip_serializing_if = "Attachments::is_empty")]
    pub attachments: Attachments,
}

fn vrf_input(slot: u64, nonce: Nonce) -> [u8; 40] {
    let mut input = [0; 40];
    input[..8].copy_from_slice(&slot.to_be_bytes());
    input[8..].copy_from_slice(&nonce.0.unwrap_or_default().0);
    input
}

impl Rules {
    /// The rules of `P` under `genesis`.
    pub fn new<P: Protocol>(genesis: Arc<Genesis>) -> Self {
        Self {
            origin: Chain::origin(Nonces::initial(genesis.nonce())),
            identity: Hash::of(&[type_name::<P>().as_bytes(), format!("{genesis:?}").as_bytes()]),
            chains: Mutex::default(),
            crypto: P::crypto(),
            era: None,
            window: None,
            leads: P::leads,
            check_header: P::check_header,
            check_body: P::check_body,
            prefers: P::prefers,
            rollback_limit: P::rollback_limit(&genesis),
            genesis,
        }
    }

    /// The genesis.
    pub fn genesis(&self) -> &Genesis {
        &self.genesis
    }

    #[inline]
    pub(crate) fn parameters(&self) -> &Parameters {
        self.genesis.parameters()
    }

    /// The empty chain.
    pub fn origin(&self) -> &Chain {
        &self.origin
    }

    /// The nonce under which a block of `slot` would extend `chain`.
    pub fn nonce(&self, chain: &Chain, slot: u64) -> Nonce {
        chain.nonces().tick(self.parameters(), slot).epoch
    }

    /// A block of `slot` on `chain`.
    pub fn draft(&self, chain: &Chain, slot: u64, body: Body) -> Draft {
        Draft {
            parent: chain.point(),
            slot,
            nonce: self.nonce(chain, slot),
            counter: 0,
            body,
            attachments: Attachments::default(),
        }
    }

    /// The first of `slots` that the pool leads under `nonce`.
    pub fn next_lead(
        &self,
        pool: u32,
        secret: &[u8; 32],
        nonce: Nonce,
        mut slots: Range<u64>,
    ) -> Option<u64> {
        if self.genesis.share(pool) == 0.0 {
            return None;
        }
        slots.find(|&slot| {
            let draw = self.draw(secret, &vrf_input(slot, nonce));
            (self.leads)(&self.genesis, Ticket { pool, slot, draw })
        })
    }

    pub(crate) fn draw(&self, secret: &[u8; 32], input: &[u8]) -> f64 {
        self.crypto.draw(&self.crypto.prove(secret, input))
    }

    pub(crate) fn rollback_limit(&self) -> Option<u64> {
        self.rollback_limit
    }

    /// Signs `draft` for the pool, whether or not it leads the slot.
    pub fn sign(&self, pool: u32, secret: &[u8; 32], draft: &Draft) -> Header {
        let mut header = Header {
            number: draft.parent.number + 1,
            slot: draft.slot,
            parent: draft.parent.hash,
            issuer: pool,
            counter: draft.counter,
            vrf: self.crypto.prove(secret, &vrf_input(draft.slot, draft.nonce)),
            body_size: draft.body.size,
            body_hash: draft.body.hash(),
            attachments: draft.attachments.clone(),
            signature: Vec::new(),
            hash: Hash::default(),
            encoding: Vec::new(),
            era: None,
            memo: Default::default(),
        };
        header.signature = self.crypto.sign(secret, &header.signed_bytes());
        header.hash = header.true_hash();
        header
    }

    /// Validates `header` and appends it to `chain`.
    ///
    /// # Errors
    ///
    /// Gives the first check that fails, in the order of Cardano's node.
    #[inline]
    pub fn extend(&self, chain: &Chain, header: &Shared<Header>) -> Result<Chain, Invalid> {
        match Chain::recall(header, &self.identity) {
            Some(known) if known.parent() == chain => Ok(known),
            _ => self.validate(chain, header),
        }
    }

    fn validate(&self, chain: &Chain, header: &Shared<Header>) -> Result<Chain, Invalid> {
        Self::check_link(chain, header)?;
        Invalid::BodySize.unless(header.body_size <= self.parameters().max_body_bytes)?;
        let (nonces, last) =
            (chain.nonces().tick(self.parameters(), header.slot), chain.counter(header.issuer));
        match &self.era {
            None => self.authenticate(header, nonces.epoch)?,
            Some(_) if self.is_authentic(header, nonces.epoch) && header.counter == last => {}
            Some(era) => {
                let known = self.chains.lock().get(&header.hash);
                match known.filter(|known| known.parent() == chain) {
                    Some(known) if known.tip().is_some_and(|tip| tip.encoding == header.encoding) => {
                        return Ok(known);
                    }
                    _ => era.authenticate(header, nonces.epoch, last)?,
                }
            }
        }
        (self.check_header)(&self.genesis, chain, header).map_err(Invalid::Other)?;
        Ok(self.register(chain, header))
    }

    pub(crate) fn check_link(chain: &Chain, header: &Header) -> Result<(), Invalid> {
        Invalid::Number.unless(header.number == chain.height() + 1)?;
        Invalid::Slot.unless(chain.tip().is_none_or(|tip| tip.slot < header.slot))?;
        Invalid::Parent.unless(header.parent == chain.point().hash)?;
        Invalid::Era.unless(chain.tip().is_none_or(|tip| tip.era() <= header.era()))
    }

    fn register(&self, chain: &Chain, header: &Shared<Header>) -> Chain {
        let body = self.window.map(|_| self.chains.lock().filling(header.hash));
        let longer = self.push(chain, header, body.unwrap_or_default());
        self.chains.lock().intern(longer, header, &self.identity)
    }

    /// Now and then a chain goes on from a copy of its window, so the older blocks are freed once all
    /// who hold it have moved on.
    fn push(&self, chain: &Chain, header: &Shared<Header>, body: Arc<Filling>) -> Chain {
        let nonces = chain.nonces().tick(self.parameters(), header.slot).absorb(self.parameters(), header);
        match self
            .window
            .filter(|&window| header.number > window && header.number.is_multiple_of(window / 2 + 1))
        {
            Some(window) => chain.shortened(window).push(header, nonces, body),
            None => chain.push(header, nonces, body),
        }
    }

    /// Appends a block that was validated before it was stored, perhaps under other rules.
    pub(crate) fn restore(&self, chain: &Chain, block: &Block, contents: &Attachments) -> Option<Chain> {
        Self::check_link(chain, &block.header).ok()?;
        Some(self.register(chain, &block.header)).filter(|chain| chain.fill(block.body, contents))
    }

    fn is_authentic(&self, header: &Header, nonce: Nonce) -> bool {
        header.memo.authentic.get() == Some(&(self.identity, nonce))
    }

    fn authenticate(&self, header: &Header, nonce: Nonce) -> Result<(), Invalid> {
        let pool = self
            .genesis
            .pools()
            .get(header.issuer as usize)
            .filter(|pool| pool.stake > 0)
            .ok_or(Invalid::Issuer)?;
        let signed = self.crypto.verify_signature(&pool.key, &header.signed_bytes(), &header.signature);
        Invalid::Signature.unless(signed && header.hash == header.true_hash())?;
        Invalid::Proof.unless(self.crypto.verify_proof(
            &pool.key,
            &vrf_input(header.slot, nonce),
            &header.vrf,
        ))?;
        let ticket = Ticket { pool: header.issuer, slot: header.slot, draw: self.crypto.draw(&header.vrf) };
        Invalid::NotLeader.unless((self.leads)(&self.genesis, ticket))
    }

    /// Appends a block whose header is valid and names its body, which holds `contents`. The body is not judged.
    pub(crate) fn append(&self, chain: &Chain, block: &Block, contents: &Attachments) -> Option<Chain> {
        self.extend(chain, &block.header).ok().filter(|chain| chain.fill(block.body, contents))
    }

    pub(crate) fn has_valid_body(&self, chain: &Chain) -> bool {
        chain.block().is_some_and(|block| (self.check_body)(&self.genesis, &block))
    }

    /// Whether the protocol prefers `candidate` to `current`, however deep the fork.
    #[inline]
    pub fn prefers(&self, current: &Chain, candidate: &Chain) -> bool {
        (self.prefers)(&self.genesis, current, candidate)
    }

    /// The height below which a node with `chain` never rolls back.
    #[inline]
    pub fn immutable_height(&self, chain: &Chain) -> u64 {
        self.rollback_limit.map_or(0, |limit| chain.height().saturating_sub(limit))
    }
}

#[cfg(feature = "cardano")]
impl Rules {
    /// These rules for the headers of `era`.
    pub(crate) fn in_era(self, era: Arc<dyn Era>) -> Self {
        Self { identity: Hash::of(&[b"era", &self.identity.0]), era: Some(era), ..self }
    }

    /// Spares these rules, and their equals, the cryptography of a header that has been verified.
    /// The note is no part of the value, so whoever reads the header from a trace verifies it again.
    pub(crate) fn vouch(&self, header: &Header, nonce: Nonce) {
        header.memo.authentic.get_or_init(|| (self.identity, nonce));
    }

    /// These rules for chains that keep only their last `blocks`, and up to half as many more.
    pub(crate) fn within(self, blocks: u64) -> Self {
        Self { window: Some(blocks), ..self }
    }

    /// Appends a header on trust, for whoever only watches a node. The result has no bodies.
    pub(crate) fn follow(&self, chain: &Chain, header: &Shared<Header>) -> Chain {
        self.push(chain, header, Arc::default())
    }

    /// The first slot for which the leaders are not known after `block`.
    pub(crate) fn horizon(&self, block: super::SlotPoint) -> u64 {
        let next = if block == Default::default() { 0 } else { block.slot.saturating_add(1) };
        next.saturating_add(self.parameters().stability_window())
    }
}
