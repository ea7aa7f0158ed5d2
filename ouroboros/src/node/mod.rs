//! A node, as processes.
//!
//! ```text
//!  chain-sync client ──candidate──► fetch decision ──► block-fetch client ──block──► store ◄── forger
//!                                        ▲                                            │ │
//!                                        └───────────────── selection ────────────────┘ ▼
//!  block-fetch server ──lookup──► store                       chain-sync server ◄── announcer
//! ```
//!
//! There is a chain-sync client for each peer that the node follows. The other client and the two
//! servers take all peers in a network, and under a host there are some for each connection.
//! Channels keep no order. Where it matters, messages are numbered, or one is the answer to another.

mod accept;
mod announcer;
mod block_fetch;
mod chain_sync_client;
mod chain_sync_server;
mod decision;
mod downloads;
mod forger;
mod interface;
mod pair;
mod ports;
mod store;
mod stored;
mod surroundings;
mod weights;
mod wired;

use std::sync::Arc;

use natcalc_calculus::{Chan, Process, fail, new_named, stop};

use crate::consensus::{Anchor, Attachment, Attachments, Block, Body, Chain, Rules};

pub(crate) use accept::accept;
pub(crate) use announcer::{Feed, announcer};
pub(crate) use block_fetch::ToFetchClient;
pub(crate) use chain_sync_client::ToSyncClient;
pub(crate) use chain_sync_server::ToSyncServer;
pub(crate) use forger::forger;
pub(crate) use interface::{
    Adoption, Boot, Connection, FetchReply, LONGEST_RANGE, Outgoing, Range, Services, Settings, SyncReply,
    SyncRequest, Work,
};
pub(crate) use natcalc_network::ConnectionId;
pub use pair::{NumberedReply, chain_sync_pair};
pub use ports::{Forging, Ports, PraosNode};
pub(crate) use store::{ToStore, deposit};
pub use stored::Stored;
pub(crate) use surroundings::Surroundings;
pub use wired::Event;
pub(crate) use wired::{Costs, Wired};

use decision::ToDecision;
use ports::Plugs;

/// Raised whenever the node's processes change, whatever the protocol.
pub(crate) const REVISION: u32 = 0;

/// What the processes of one node share: the rules, its surroundings, and the node's
/// private channels.
pub(crate) struct Context {
    pub(crate) rules: Arc<Rules>,
    pub(crate) settings: Settings,
    outside: Surroundings,
    plugs: Plugs,
    pub(crate) store: Chan<ToStore>,
    decision: Chan<ToDecision>,
    /// Where the store reports the chain to announce.
    pub(crate) feed: Chan<Feed>,
}

pub(crate) type Node = Arc<Context>;

/// What a node has just after it has booted.
#[derive(Clone)]
pub(crate) struct Start {
    pub(crate) node: Node,
    pub(crate) chain: Chain,
    /// `None` for a node without stake.
    pub(crate) first_slot: Option<u64>,
}

/// What a node starts from.
pub(crate) struct Inheritance {
    pub(crate) pool: u32,
    /// Later than every slot in which the node may already have forged.
    pub(crate) first_slot: u64,
    pub(crate) stored: Vec<(Block, Attachments)>,
    pub(crate) footing: Footing,
    pub(crate) records: Vec<Attachment>,
    pub(crate) outside: Surroundings,
}

/// What the stored blocks stand on.
#[expect(clippy::large_enum_variant, reason = "it lasts for one boot")]
pub(crate) enum Footing {
    /// The origin, and they are validated again.
    Whole,
    /// The origin or an anchor, and they are trusted as that is.
    Trusted(Option<Anchor>),
}

impl From<Boot> for Inheritance {
    fn from(Boot { pool, first_slot, stored, services }: Boot) -> Self {
        let stored = stored.into_iter().map(|block| (block, Attachments::default())).collect();
        Self {
            pool,
            first_slot,
            stored,
            footing: Footing::Whole,
            records: Vec::new(),
            outside: Surroundings::Host(services),
        }
    }
}

/// Reads the stored chain, and starts the store and the fetch decision. `plug` starts the node's
/// parts, and `conduct` adds the rest.
pub(crate) fn boot(
    rules: Arc<Rules>,
    settings: Settings,
    inheritance: impl Into<Inheritance>,
    plug: impl FnOnce(&mut Ports) -> Process + Clone + Send + 'static,
    conduct: impl FnOnce(Start) -> Process + Clone + Send + 'static,
) -> Process {
    let Inheritance { pool, first_slot, stored, footing, records, outside } = inheritance.into();
    let (origin, is_trusted) = (rules.origin().clone(), matches!(footing, Footing::Trusted(_)));
    let append = if is_trusted { Rules::restore } else { Rules::append };
    let base = if let Footing::Trusted(Some(anchor)) = footing { origin.anchored(anchor) } else { origin };
    let Some(chain) =
        stored.iter().try_fold(base, |chain, (block, contents)| append(&rules, &chain, block, contents))
    else {
        return fail("its stored chain is not valid");
    };
    let first_slot = (rules.genesis().share(pool) > 0.0).then_some(first_slot);
    new_named("store", move |store: Chan<ToStore>| {
        new_named("decision", move |decision| {
            new_named("feed", move |feed| {
                let praos = match &outside {
                    Surroundings::Network(wired) => Some(PraosNode(Arc::new((
                        rules.clone(),
                        wired.clone(),
                        store.clone(),
                        settings.slots,
                    )))),
                    Surroundings::Host(_) => None,
                };
                let mut ports = Ports { praos, chain: chain.clone(), records, plugs: Plugs::default() };
                let (parts, plugs) = (plug(&mut ports), ports.plugs);
                let node = Arc::new(Context { rules, settings, outside, plugs, store, decision, feed });
                store::store(&node, chain.clone()).label("store")
                    | decision::decision(&node, chain.clone()).label("decision")
                    | conduct(Start { node, chain, first_slot })
                    | parts
            })
        })
    })
}

/// The conduct that the protocol asks for.
pub(crate) fn honest(start: Start) -> Process {
    openly(&start, Body::new(start.node.settings.body_bytes), true)
}

/// Forges blocks with `body`, and tells every follower of the store's chain.
pub(crate) fn openly(start: &Start, body: Body, serve_bodies: bool) -> Process {
    let Start { node, chain, .. } = start;
    let feed = node.feed.clone();
    forge(start, &node.store, vec![body])
        | announcer(node, &feed, chain.clone())
        | accept(node, move |_| feed.clone(), serve_bodies)
}

/// A forger that works for `store`, if the node has stake.
pub(crate) fn forge(start: &Start, store: &Chan<ToStore>, bodies: Vec<Body>) -> Process {
    start
        .first_slot
        .map_or_else(stop, |slot| forger(start.node.clone(), store.clone(), bodies, slot).label("forge"))
}
