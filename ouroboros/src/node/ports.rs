//! Where further processes plug into a Praos node.

use std::sync::Arc;

use natcalc_calculus::{Chan, Process, Shared, new, parallel};
use natcalc_network::PeerChange;
use serde::{Deserialize, Serialize};

use super::{Event, Stored, ToStore, Wired};
use crate::consensus::{Attach, Attachment, Attachments, Body, Chain, Genesis, Hash, Header, Point, Rules};

type Follower<T> = Arc<dyn Fn(T) -> Process + Send + Sync>;

/// What has been plugged in. A port that nobody uses takes no step.
#[derive(Clone, Default)]
pub(crate) struct Plugs {
    pub(super) chain: Vec<Follower<Chain>>,
    pub(super) headers: Vec<Follower<Shared<Header>>>,
    pub(super) peers: Vec<Follower<PeerChange>>,
    pub(super) forging: Vec<Follower<(Forging, Chan<Forging>)>>,
    pub(super) checks: Vec<Follower<(Chain, Chan<bool>)>>,
}

pub(super) fn tell<T: Clone>(followers: &[Follower<T>], news: &T) -> Process {
    parallel(followers.iter().map(|follower| follower(news.clone())))
}

/// Passes `forging` through each of `stages` in turn.
pub(super) fn fill(
    stages: &[Follower<(Forging, Chan<Forging>)>],
    forging: Forging,
    then: impl FnOnce(Forging) -> Process + Clone + Send + 'static,
) -> Process {
    let Some((first, rest)) = stages.split_first() else { return then(forging) };
    let (first, rest) = (first.clone(), rest.to_vec());
    new(move |next: Chan<Forging>| {
        next.receive(move |forging| fill(&rest, forging, then)) | first((forging, next))
    })
}

/// Asks each of `checks` in turn, until one refuses.
pub(super) fn judge(
    checks: &[Follower<(Chain, Chan<bool>)>],
    chain: Chain,
    then: impl FnOnce(bool) -> Process + Clone + Send + 'static,
) -> Process {
    let Some((first, rest)) = checks.split_first() else { return then(true) };
    let (first, rest) = (first.clone(), rest.to_vec());
    new(move |verdict: Chan<bool>| {
        first((chain.clone(), verdict.clone()))
            | verdict.receive(move |valid| if valid { judge(&rest, chain, then) } else { then(false) })
    })
}

/// A block that is being forged.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Forging {
    /// The chain that it extends.
    pub parent: Chain,
    /// Its slot.
    pub slot: u64,
    /// How many blocks the node has made for this slot before. Only an adversary makes several.
    pub twin: usize,
    /// What is added to its header.
    pub header: Attachments,
    /// What is added to its body.
    pub body: Attachments,
    /// Whether the body is filled up to its limit with opaque bytes, as it is without transactions.
    pub is_padded: bool,
    limit: u64,
}

impl Forging {
    pub(super) fn new(parent: Chain, slot: u64, twin: usize, limit: u64) -> Self {
        let (header, body) = Default::default();
        Self { parent, slot, twin, header, body, is_padded: true, limit }
    }

    /// How many more bytes the body can take.
    pub fn room(&self) -> u64 {
        self.limit.saturating_sub(self.body.bytes())
    }

    /// `plain` with the size and the contents of this one.
    pub(super) fn seal(&self, plain: Body) -> Body {
        let size = self.body.bytes().max(if self.is_padded { plain.size } else { 0 });
        Body { size, contents: plain.contents | self.body.digest(), ..plain }
    }
}

/// The ports of a Praos node that is about to start, for [`Part::boot`](crate::Part::boot).
///
/// Each takes a closure that gives the process to run, as a rule a send to the part's own inbox.
/// Those of several parts run in the order of the parts.
pub struct Ports {
    /// A real node has none, and no part but its mempool.
    pub(super) praos: Option<PraosNode>,
    pub(super) chain: Chain,
    pub(super) records: Vec<Attachment>,
    pub(super) plugs: Plugs,
}

impl Ports {
    /// The node, to keep for later.
    pub fn praos(&self) -> &PraosNode {
        self.praos.as_ref().expect("parts boot only in a network")
    }

    /// The chain that it starts with.
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// What has been [stored](PraosNode::store) as a `T` before a crash.
    pub fn stored<T: Attach>(&self) -> impl Iterator<Item = &Attachment> {
        self.records.iter().filter(|record| record.get::<T>().is_some())
    }

    /// Runs `each` for every chain that the node selects.
    pub fn follow_chain(&mut self, each: impl Fn(Chain) -> Process + Send + Sync + 'static) {
        self.plugs.chain.push(Arc::new(each));
    }

    /// Runs `each` for the node's own headers, and for each valid one that is new at the tip of a
    /// peer's chain.
    pub fn follow_headers(&mut self, each: impl Fn(Shared<Header>) -> Process + Send + Sync + 'static) {
        self.plugs.headers.push(Arc::new(each));
    }

    /// Runs `each` for every connection that opens or closes.
    pub fn follow_peers(&mut self, each: impl Fn(PeerChange) -> Process + Send + Sync + 'static) {
        self.plugs.peers.push(Arc::new(each));
    }

    /// Lets `add` change each block that the node forges. The forger waits until the block is sent
    /// on the channel.
    pub fn add_to_blocks(&mut self, add: impl Fn(Forging, Chan<Forging>) -> Process + Send + Sync + 'static) {
        self.plugs.forging.push(Arc::new(move |(forging, next)| add(forging, next)));
    }

    /// Lets `check` judge each block from a peer. It is given the chain that ends in the block, all
    /// of whose other blocks are valid, and sends its verdict on the channel. It may wait for as long
    /// as it likes, and the node goes on with other chains.
    pub fn add_check(&mut self, check: impl Fn(Chain, Chan<bool>) -> Process + Send + Sync + 'static) {
        self.plugs.checks.push(Arc::new(move |(chain, verdict)| check(chain, verdict)));
    }
}

/// What a part can ask of the Praos node beside it. It is cheap to clone.
#[derive(Clone)]
pub struct PraosNode(pub(super) Arc<(Arc<Rules>, Wired, Chan<ToStore>, u64)>);

impl PraosNode {
    /// The parameters and the pools.
    pub fn genesis(&self) -> &Genesis {
        self.0.0.genesis()
    }

    /// The first slot in which nothing is forged any more. A part should come to rest then too.
    pub fn end_slot(&self) -> u64 {
        self.0.3
    }

    /// The node's private draw from `0.0..1.0` for `input`, by its verifiable random function.
    pub fn draw(&self, input: &[u8]) -> f64 {
        self.0.0.draw(&self.0.1.secret, input)
    }

    /// Adds `weight` to a block, which weighs one by itself, and selects anew. The node prefers the
    /// heaviest chain, and its limit on rollbacks counts weight. A crash undoes it.
    pub fn boost(&self, block: Point, weight: u64) -> Process {
        self.0.2.send(ToStore::Boost(block, weight))
    }

    /// Tells the observers, which find it with [`Event::get`].
    pub fn report<T: Attach>(&self, event: T) -> Process {
        self.publish(Attachment::new(event, 0))
    }

    /// The same for a value that is an attachment already.
    pub fn publish(&self, event: Attachment) -> Process {
        self.0.1.events.send(Event::Part(event))
    }

    /// Writes `record` to the disk, in place of the one of its type that has this `key`. It gets
    /// there before any chain that is selected later.
    pub fn store(&self, key: Hash, record: Attachment) -> Process {
        self.0.1.disk.write_behind(Stored::record(key, record))
    }

    /// Continues once all that has been [stored](Self::store) would outlast a crash.
    pub fn sync(&self, then: impl FnOnce() -> Process + Clone + Send + 'static) -> Process {
        self.0.1.disk.sync(then)
    }
}
