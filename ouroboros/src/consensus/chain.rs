//! Chains of valid headers, as immutable lists that share their common part.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, OnceLock, Weak};

use natcalc_calculus::Shared;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::nonce::Nonces;
use super::{Attachments, Block, Body, Hash, Header, Nonce, Point, SlotPoint};

/// A chain whose headers have been validated. Cloning it is cheap.
///
/// It can be sent between the processes of a node, but not to the environment or a peer. In a real
/// node it holds only the latest blocks, and the parent of the oldest is the empty chain.
#[derive(Clone)]
pub struct Chain(Arc<Link>);

/// Aligned, so that reading it does not wait for another thread's change to its reference count.
#[repr(align(64))]
struct Link {
    point: Point,
    /// The tip and what is below it. `None` at the origin.
    top: Option<Top>,
    nonces: Nonces,
    /// The last certificate counter of each pool, unless that is 0.
    counters: Arc<BTreeMap<u32, u64>>,
    body: Arc<Filling>,
}

/// The header's hash fixes the body, so whoever sets it sets the same.
pub(super) type Filling = OnceLock<(Body, Attachments)>;

/// All that it takes to go on from a block without those before it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Anchor {
    pub(crate) header: Shared<Header>,
    pub(crate) nonces: Nonces,
    pub(crate) counters: BTreeMap<u32, u64>,
}

struct Top {
    header: Shared<Header>,
    parent: Chain,
    /// An ancestor, at a skew-binary distance, so that any other is reached in logarithmic time.
    jump: Chain,
}

/// What is known about a header, kept with it. Each entry names the rules that it holds under.
#[derive(Debug, Default)]
pub(crate) struct Memo {
    /// A header names its parent, so its chain is the same for whoever validates it. The nodes of a
    /// simulation therefore share one copy, and memory does not grow with nodes times blocks.
    chain: OnceLock<(Hash, Weak<Link>)>,
    /// The nonce under which its signatures and proof hold. They can be verified ahead, on any core.
    pub(super) authentic: OnceLock<(Hash, Nonce)>,
}

/// The chains that are alive, by their tips.
///
/// A body is attached to a link. A header that comes from two peers must therefore give one link,
/// or a node could select a chain whose bodies hang on its twin.
#[derive(Default)]
pub(super) struct Chains {
    links: FxHashMap<Hash, Weak<Link>>,
    /// Where chains are shortened, a block has several links, which share its body.
    fillings: FxHashMap<Hash, Weak<Filling>>,
    /// The size at which the dead are swept out next.
    sweep_at: usize,
}

impl Chains {
    pub(super) fn get(&self, tip: &Hash) -> Option<Chain> {
        self.links.get(tip)?.upgrade().map(Chain)
    }

    pub(super) fn filling(&mut self, block: Hash) -> Arc<Filling> {
        let filling = self.fillings.get(&block).and_then(Weak::upgrade).unwrap_or_default();
        self.fillings.insert(block, Arc::downgrade(&filling));
        filling
    }

    /// `chain`, or the same one from before. `header` is its tip, and remembers the result.
    pub(super) fn intern(&mut self, chain: Chain, header: &Header, rules: &Hash) -> Chain {
        if self.links.len() >= self.sweep_at {
            self.links.retain(|_, link| link.strong_count() > 0);
            self.fillings.retain(|_, filling| filling.strong_count() > 0);
            self.sweep_at = 64 + 2 * self.links.len();
        }
        let chain = self.get(&header.hash).unwrap_or(chain);
        self.links.insert(header.hash, Arc::downgrade(&chain.0));
        header.memo.chain.get_or_init(|| (*rules, Arc::downgrade(&chain.0)));
        chain
    }
}

/// A copy of a header may be changed, so it has to be validated again.
impl Clone for Memo {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Chain {
    pub(super) fn origin(nonces: Nonces) -> Self {
        Self(Arc::new(Link {
            point: Point::default(),
            top: None,
            nonces,
            counters: Arc::default(),
            body: Arc::default(),
        }))
    }

    /// The chain of `header`, if it has been validated under `rules` before.
    #[inline]
    pub(super) fn recall(header: &Header, rules: &Hash) -> Option<Self> {
        header.memo.chain.get().filter(|(under, _)| under == rules)?.1.upgrade().map(Self)
    }

    pub(super) fn push(&self, header: &Shared<Header>, nonces: Nonces, body: Arc<Filling>) -> Self {
        let mut counters = self.0.counters.clone();
        if header.counter != self.counter(header.issuer) {
            Arc::make_mut(&mut counters).insert(header.issuer, header.counter);
        }
        Self(Arc::new(Link { point: header.point(), top: self.under(header), nonces, counters, body }))
    }

    fn under(&self, header: &Shared<Header>) -> Option<Top> {
        let once = self.jump();
        let twice = once.jump();
        let jump = if self.height() - once.height() == once.height() - twice.height() { twice } else { self };
        Some(Top { header: header.clone(), parent: self.clone(), jump: jump.clone() })
    }

    /// A copy of the last `blocks`, which keeps no older one alive.
    pub(super) fn shortened(&self, blocks: u64) -> Self {
        let kept = Vec::from_iter(self.above(self.height().saturating_sub(blocks)));
        kept.into_iter().rev().fold(self.prefix(0).clone(), |below, block| {
            let Link { point, nonces, counters, body, .. } = &*block.0;
            let (top, counters) = (block.tip().and_then(|tip| below.under(tip)), counters.clone());
            Self(Arc::new(Link { point: *point, top, nonces: *nonces, counters, body: body.clone() }))
        })
    }

    #[cfg(feature = "cardano")]
    pub(crate) fn anchor(&self) -> Option<Anchor> {
        let (header, counters) = (self.tip()?.clone(), BTreeMap::clone(&self.0.counters));
        Some(Anchor { header, nonces: self.0.nonces, counters })
    }

    /// The chain of `anchor`, from the empty one.
    pub(crate) fn anchored(&self, Anchor { header, nonces, counters }: Anchor) -> Self {
        let (top, counters, body) = (self.under(&header), counters.into(), Arc::default());
        Self(Arc::new(Link { point: header.point(), top, nonces, counters, body }))
    }

    /// The counter of the pool's last operational certificate on this chain.
    pub(crate) fn counter(&self, pool: u32) -> u64 {
        self.0.counters.get(&pool).copied().unwrap_or(0)
    }

    fn jump(&self) -> &Self {
        self.0.top.as_ref().map_or(self, |top| &top.jump)
    }

    pub(crate) fn nonces(&self) -> &Nonces {
        &self.0.nonces
    }

    /// The number of blocks.
    #[inline]
    pub fn height(&self) -> u64 {
        self.0.point.number
    }

    /// The point of the tip.
    #[inline]
    pub fn point(&self) -> Point {
        self.0.point
    }

    /// The last header, unless the chain is empty.
    #[inline]
    pub fn tip(&self) -> Option<&Shared<Header>> {
        self.0.top.as_ref().map(|top| &top.header)
    }

    /// The chain without its last block. The empty chain is its own parent.
    #[inline]
    pub fn parent(&self) -> &Self {
        self.0.top.as_ref().map_or(self, |top| &top.parent)
    }

    /// The longest prefix that is not `beyond`. What is beyond must have only such extensions.
    #[inline]
    fn back_to(&self, beyond: impl Fn(&Self) -> bool) -> &Self {
        let mut chain = self;
        while chain.height() > 0 && beyond(chain) {
            chain = if beyond(chain.jump()) { chain.jump() } else { chain.parent() };
        }
        chain
    }

    /// The first `height` blocks, or all if there are fewer.
    #[inline]
    pub fn prefix(&self, height: u64) -> &Self {
        self.back_to(|chain| chain.height() > height)
    }

    /// The blocks of the slots before `slot`.
    pub fn before_slot(&self, slot: u64) -> &Self {
        self.back_to(|chain| chain.tip().is_some_and(|tip| tip.slot >= slot))
    }

    /// The prefix that ends at `point`, if the chain passes through it.
    #[inline]
    pub fn find(&self, point: &Point) -> Option<&Self> {
        Some(self.prefix(point.number)).filter(|prefix| prefix.0.point == *point)
    }

    pub(crate) fn slot_point(&self) -> SlotPoint {
        self.tip().map_or_else(SlotPoint::default, |tip| tip.slot_point())
    }

    /// The same as [`find`](Self::find), for a point as a peer gives it.
    pub(crate) fn locate(&self, point: &SlotPoint) -> Option<&Self> {
        let end = if *point == SlotPoint::default() { 0 } else { point.slot.saturating_add(1) };
        Some(self.before_slot(end)).filter(|prefix| prefix.slot_point() == *point)
    }

    /// Whether `other` is a prefix of this chain, or the same.
    #[inline]
    pub fn extends(&self, other: &Self) -> bool {
        self.prefix(other.height()) == other
    }

    /// The longest common prefix.
    #[inline]
    pub fn intersection(&self, other: &Self) -> &Self {
        let (mut ours, mut theirs) = (self.prefix(other.height()), other.prefix(self.height()));
        while ours != theirs {
            // Chains that have been shortened at different heights jump differently.
            (ours, theirs) = if ours.jump() == theirs.jump() || ours.jump().height() != theirs.jump().height()
            {
                (ours.parent(), theirs.parent())
            } else {
                (ours.jump(), theirs.jump())
            };
        }
        ours
    }

    /// The prefixes that are longer than `height`, longest first.
    pub fn above(&self, height: u64) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |chain| Some(chain.parent()))
            .take_while(move |chain| chain.height() > height)
    }

    /// Attaches the body that holds `contents`, if it is the one that the tip names.
    pub(crate) fn fill(&self, body: Body, contents: &Attachments) -> bool {
        let is_named = self.0.body.get().is_some_and(|(known, _)| *known == body)
            || self.tip().is_some_and(|tip| tip.body_size == body.size && tip.body_hash == body.hash());
        let fits = is_named && body.contents & !1 == contents.digest() && contents.bytes() <= body.size;
        if fits {
            self.0.body.get_or_init(|| (body, contents.clone()));
        }
        fits
    }

    /// What the body of the last block holds. Ask only of a chain that the node has selected, is
    /// checking or is forging on, since it may not have the bodies of others.
    pub fn contents(&self) -> Option<&Attachments> {
        self.0.body.get().map(|(_, contents)| contents)
    }

    /// The last block. Links are shared, so a node may ask only for a block that it has itself
    /// received or forged.
    pub(crate) fn block(&self) -> Option<Block> {
        Some(Block { header: self.tip()?.clone(), body: self.0.body.get()?.0 })
    }

    /// The blocks above `height`, oldest first, under the same condition.
    pub(crate) fn blocks_above(&self, height: u64) -> Vec<Block> {
        let mut blocks: Vec<Block> = self.above(height).filter_map(Self::block).collect();
        blocks.reverse();
        blocks
    }

    /// The same with what their bodies hold.
    pub(crate) fn filled_above(&self, height: u64) -> Vec<(Block, Attachments)> {
        let filled = self.above(height).filter_map(|chain| Some((chain.block()?, chain.contents()?.clone())));
        Vec::from_iter(filled).into_iter().rev().collect()
    }
}

impl PartialEq for Chain {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0.point == other.0.point
    }
}

impl Eq for Chain {}

/// A loop, since recursion would overflow the stack on a long chain.
impl Drop for Link {
    fn drop(&mut self) {
        let mut next = self.top.take();
        while let Some(Top { parent, jump, .. }) = next {
            drop(jump);
            next = Arc::into_inner(parent.0).and_then(|mut link| link.top.take());
        }
    }
}

impl fmt::Debug for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.point().fmt(f)
    }
}

/// The tip fixes the whole chain, so it is all that a digest needs.
impl Serialize for Chain {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.point.hash.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Chain {
    fn deserialize<D: Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        Err(de::Error::custom("a chain cannot enter a node from outside: it has to be validated there"))
    }
}
