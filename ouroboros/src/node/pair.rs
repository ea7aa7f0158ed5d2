//! The node's chain-sync client and server on their own, small enough to try every schedule.

use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::{Chan, Clock, Process, Shared, fail, new_named, stop};
use serde::{Deserialize, Serialize};

use super::decision::{Seat, ToDecision};
use super::{
    ConnectionId, Context, Feed, Node, Outgoing, Services, Settings, Surroundings, SyncReply, ToSyncClient,
    ToSyncServer, announcer, chain_sync_client, chain_sync_server,
};
use crate::consensus::{Body, Chain, Genesis, Hash, Parameters, Pool, Praos, Rules};

const CONNECTION: ConnectionId = ConnectionId(0);
const SECRET: [u8; 32] = [7; 32];

/// A reply of the chain-sync server, on its way to the client.
#[derive(Clone, Serialize, Deserialize)]
pub struct NumberedReply {
    /// Its place in the order of the server's replies, from 0.
    pub number: u64,
    reply: SyncReply,
}

/// The chain-sync client and server of a Praos node, with a `link` of yours between them.
///
/// The server starts on a chain of one block, and at some point switches to a fork of `blocks`
/// blocks. When the client has that fork, its height is sent on `synced`. If the client drops the
/// connection, the process fails.
///
/// `link` is given the channel on which the server's replies come, and the one to pass them on to.
/// [`bridge`](natcalc_calculus::bridge) is a link that works.
pub fn chain_sync_pair(
    blocks: u64,
    synced: Chan<u64>,
    link: impl FnOnce(&Chan<NumberedReply>, &Chan<NumberedReply>) -> Process + Clone + Send + 'static,
) -> Process {
    let pool = Pool { name: "producer".to_owned(), stake: 1, key: SECRET.to_vec() };
    let parameters = Parameters { active_slot_coefficient: 1.0, ..Parameters::default() };
    let rules =
        Arc::new(Rules::new::<Praos>(Arc::new(Genesis::new(parameters, vec![pool], Hash::default()))));
    let (Some(first), Some(fork)) = (forge(&rules, 0..1), forge(&rules, 1..blocks.saturating_add(1))) else {
        return fail("the chain could not be forged");
    };
    with_node(rules, move |node, network| {
        new_named("chain-sync-client", move |client: Chan<ToSyncClient>| {
            new_named("chain-sync-server", move |server: Chan<ToSyncServer>| {
                chain_sync_client::client(&node, CONNECTION, client.clone(), unused(&node.store))
                    .label("client")
                    | follower(&node, fork.clone(), synced).label("follower")
                    | chain_sync_server::server(&node, CONNECTION, server.clone(), node.feed.clone())
                        .label("server")
                    | announcer(&node, &node.feed, first)
                    | node.feed.send(Feed::Tip(1, fork)).label("store")
                    | connection(network, client, server, link)
            })
        })
    })
}

/// A block in each of `slots`.
fn forge(rules: &Rules, mut slots: std::ops::Range<u64>) -> Option<Chain> {
    slots.try_fold(rules.origin().clone(), |chain, slot| {
        rules
            .extend(&chain, &Shared::new(rules.sign(0, &SECRET, &rules.draft(&chain, slot, Body::new(0)))))
            .ok()
    })
}

/// A channel of any type, for the parts of a node that chain-sync never calls on.
fn unused<T, U>(channel: &Chan<T>) -> Chan<U> {
    channel.clone().cast()
}

type Outlet = Chan<(ConnectionId, Outgoing)>;

fn with_node(
    rules: Arc<Rules>,
    body: impl FnOnce(Node, Outlet) -> Process + Clone + Send + 'static,
) -> Process {
    new_named("store", move |store| {
        new_named("decision", move |decision| {
            new_named("feed", move |feed| {
                new_named("network", move |network: Outlet| {
                    let services = Services {
                        clock: Clock::new(unused(&store)),
                        processor: unused(&store),
                        lottery: unused(&store),
                        signer: unused(&store),
                        disk: unused(&store),
                        connections: unused(&store),
                        network: network.clone(),
                    };
                    let settings = Settings {
                        slots: 0,
                        body_bytes: 0,
                        pipelining: false,
                        fetch_timeout: Duration::ZERO,
                    };
                    let outside = Surroundings::Host(services);
                    body(
                        Arc::new(Context {
                            rules,
                            settings,
                            outside,
                            plugs: Default::default(),
                            store,
                            decision,
                            feed,
                        }),
                        network,
                    )
                })
            })
        })
    })
}

/// Stands where the fetch decision would.
fn follower(node: &Node, goal: Chain, synced: Chan<u64>) -> Process {
    let origin = node.rules.origin().clone();
    node.decision.receive_forever(move |message| match message {
        ToDecision::Join(id, client, _) => client.send(ToSyncClient::Seated(Seat(0, id), origin.clone())),
        ToDecision::Candidate(_, _, chain) if chain == goal => synced.send(chain.height()),
        _ => stop(),
    })
}

fn connection(
    network: Outlet,
    client: Chan<ToSyncClient>,
    server: Chan<ToSyncServer>,
    link: impl FnOnce(&Chan<NumberedReply>, &Chan<NumberedReply>) -> Process + Clone + Send + 'static,
) -> Process {
    new_named("sent", move |sent| {
        new_named("delivered", move |delivered| {
            // Every reply arrives at the end of time, so no header is from the future.
            let arrive = move |NumberedReply { number, reply }| {
                client.send(ToSyncClient::Reply(number, reply, u64::MAX))
            };
            let carried = link(&sent, &delivered).label("link");
            let ends = delivered.receive_forever(arrive)
                | network.receive_forever(move |(_, message)| match message {
                    Outgoing::SyncRequest(request) => server.send(ToSyncServer::Request(request)),
                    Outgoing::SyncReply(number, reply) => sent.send(NumberedReply { number, reply }),
                    Outgoing::Disconnect(reason) => fail(format!("the client dropped its peer: {reason}")),
                    Outgoing::FetchRequest(_) | Outgoing::Blocks(..) => stop(),
                });
            carried | ends.label("network")
        })
    })
}
