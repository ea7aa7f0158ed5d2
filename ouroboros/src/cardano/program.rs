//! A real node as a program.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Chan, Free, Process, Program, fail, new_named, stop};
use serde::{Deserialize, Serialize};

use super::coins::Spent;
use super::conway::{Conway, Verdicts};
use super::genesis::GenesisFile;
use crate::consensus::{Anchor, Attachments, Block, Praos, Protocol, Rules};
use crate::node::{
    self, Boot, Connection, ConnectionId, Footing, Inheritance, Ports, Range, Services, Settings,
    Surroundings, ToFetchClient, ToSyncClient, ToSyncServer,
};
use crate::transactions::{Posted, ToMempool, hosted};

pub(super) const BOOT: &str = "boot";
/// What the lists of a body take beside its transactions, at most.
const FRAME_BYTES: u64 = 8;

/// The program of a [`Node`](super::Node): the simulator's processes, with Cardano's headers. Its
/// parameters are the genesis, so a trace is checked and replayed with no network and no keys.
#[derive(Serialize, Deserialize)]
pub struct NodeProgram {
    pub(super) genesis: GenesisFile,
    /// Without it, this is the node of release 0.1: it boots from its whole chain, has no mempool and no
    /// switchboard, and takes some headers that Cardano does not.
    #[serde(default)]
    pub(super) anchored: bool,
}

/// Starts a node. Only `spent` depends on what lies below its last k blocks.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Start {
    pub(super) pool: u32,
    pub(super) first_slot: u64,
    pub(super) anchor: Option<Anchor>,
    pub(super) spent: Spent,
    pub(super) recent: Vec<(Block, Attachments)>,
    pub(super) services: Services,
    pub(super) switchboard: Chan<Call>,
    /// A public network's node has no mempool.
    pub(super) mempool: Option<(Chan<ToMempool>, Chan<Posted>)>,
}

/// What the host says of a connection.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Call {
    /// With whether the peer follows this node. Nothing more is said before the answer.
    Open(ConnectionId, bool, Chan<()>),
    SyncClient(ConnectionId, ToSyncClient),
    FetchClient(ConnectionId, ToFetchClient),
    SyncServer(ConnectionId, ToSyncServer),
    FetchServer(ConnectionId, Range),
    Close(ConnectionId),
}

impl Program for NodeProgram {
    const NAME: &'static str = "node";
    const REVISION: u32 = node::REVISION << 16 | Praos::REVISION;

    fn process(&self, free: &mut Free<'_>) -> Process {
        if let Err(cause) = self.genesis.validate() {
            return fail(cause);
        }
        let verdicts = if self.anchored { Verdicts::Cardano } else { Verdicts::Lenient };
        let rules = Arc::new(Conway::giving(self.genesis.clone(), verdicts).rules());
        let body_bytes = if self.anchored { rules.parameters().max_body_bytes - FRAME_BYTES } else { 0 };
        let settings = Settings {
            slots: u64::MAX,
            body_bytes,
            pipelining: false,
            fetch_timeout: Duration::from_secs(10),
        };
        if self.anchored {
            free.channel(BOOT).receive(move |start: Start| start.node(rules, settings))
        } else {
            free.channel(BOOT)
                .receive(move |boot: Boot| node::boot(rules, settings, boot, |_| stop(), node::honest))
        }
    }
}

impl Start {
    fn node(self, rules: Arc<Rules>, settings: Settings) -> Process {
        let Self { pool, first_slot, anchor, spent, recent: stored, services, switchboard: calls, mempool } =
            self;
        new_named("connections", move |connections: Chan<Connection>| {
            let clock = services.clock.clone();
            let plug = move |ports: &mut Ports| {
                let Some((inbox, outbox)) = mempool else { return stop() };
                hosted(2 * settings.body_bytes, (outbox, &inbox, &clock), spent.ledger(), ports)
            };
            let outside = Surroundings::Host(Services { connections: connections.clone(), ..services });
            let (footing, records) = (Footing::Trusted(anchor), Vec::new());
            let inheritance = Inheritance { pool, first_slot, stored, footing, records, outside };
            switchboard(calls, connections, BTreeMap::new()).label("switchboard")
                | node::boot(rules, settings, inheritance, plug, node::honest)
        })
    }
}

/// Keeps the channels of each connection private. The host could always use one of its own again, so
/// a checker could never forget the processes that wait on it.
fn switchboard(
    calls: Chan<Call>,
    connections: Chan<Connection>,
    open: BTreeMap<ConnectionId, Connection>,
) -> Process {
    use Connection::{Downstream, Upstream};

    calls.clone().receive(move |call| {
        let mut open = open;
        let line = |id: ConnectionId| open.get(&id);
        let passed = match call {
            Call::Open(id, is_follower, done) => {
                return dial(id, is_follower, move |connection| {
                    open.insert(id, connection.clone());
                    connections.send(connection) | done.send(()) | switchboard(calls, connections, open)
                });
            }
            Call::SyncClient(id, it) if let Some(Upstream { sync, .. }) = line(id) => sync.send(it),
            Call::FetchClient(id, it) if let Some(Upstream { fetch, .. }) = line(id) => fetch.send(it),
            Call::SyncServer(id, it) if let Some(Downstream { sync, .. }) = line(id) => sync.send(it),
            Call::FetchServer(id, it) if let Some(Downstream { fetch, .. }) = line(id) => fetch.send(it),
            Call::Close(id) => open.remove(&id).map_or_else(stop, |connection| match connection {
                Upstream { sync, .. } => sync.send(ToSyncClient::Closed),
                Downstream { sync, .. } => sync.send(ToSyncServer::Closed),
            }),
            _ => stop(),
        };
        passed | switchboard(calls, connections, open)
    })
}

fn dial(
    id: ConnectionId,
    is_follower: bool,
    then: impl FnOnce(Connection) -> Process + Clone + Send + 'static,
) -> Process {
    if is_follower {
        new_named("chain-sync-server", move |sync| {
            new_named("block-fetch-server", move |fetch| then(Connection::Downstream { id, sync, fetch }))
        })
    } else {
        new_named("chain-sync-client", move |sync| {
            new_named("block-fetch-client", move |fetch| then(Connection::Upstream { id, sync, fetch }))
        })
    }
}
