//! Starts the clients and the servers of a node's connections.

use std::sync::Arc;

use natcalc_calculus::{Chan, Process, loss, stop, with};
use natcalc_network::{PeerChange, Side};

use super::ports::tell;
use super::wired::Asked;
use super::{
    Connection, ConnectionId, Feed, Node, Surroundings, ToFetchClient, ToStore, Wired, block_fetch,
    chain_sync_client, chain_sync_server,
};

/// `feed` says what a follower is told.
pub(crate) fn accept(
    node: &Node,
    feed: impl Fn(ConnectionId) -> Chan<Feed> + Send + Sync + 'static,
    serve_bodies: bool,
) -> Process {
    let host = match &node.outside {
        Surroundings::Network(wired) => return in_network(node, wired, Arc::new(feed), serve_bodies),
        Surroundings::Host(host) => host,
    };
    host.connections.receive_forever(with!(node, move |connection| match connection {
        Connection::Upstream { id, sync, fetch } => {
            chain_sync_client::client(&node, id, sync, fetch.clone()).label("chain-sync-client")
                | block_fetch::client(&node, id, &fetch).label("block-fetch-client")
        }
        Connection::Downstream { id, sync, fetch } => {
            let bodies = if serve_bodies { block_fetch::server(&node, id, &fetch) } else { loss(&fetch) };
            chain_sync_server::server(&node, id, sync, feed(id)).label("chain-sync-server")
                | bodies.label("block-fetch-server")
        }
    }))
}

/// The announcer keeps all followers itself, which saves a step for each whenever the chain changes.
/// What is left of the servers keeps nothing of a connection, so one of each is enough.
fn in_network(
    node: &Node,
    wired: &Wired,
    feed: Arc<impl Fn(ConnectionId) -> Chan<Feed> + Send + Sync + 'static>,
    serve_bodies: bool,
) -> Process {
    let headers = wired
        .sync_requests
        .inbox()
        .serve((), with!(feed, move |(), (_, Asked(id, request))| feed(id).send(Feed::Request(id, request))));
    let bodies = wired.fetch_requests.inbox().serve(
        (),
        with!(node.store, move |(), (_, Asked(id, range))| {
            if serve_bodies { store.send(ToStore::Serve(id, range)) } else { stop() }
        }),
    );
    let each = with!(node, move |(): &mut (), change: PeerChange| {
        let Some(wired) = node.wired() else { return stop() };
        tell(&node.plugs.peers, &change)
            | match change {
                PeerChange::Up(new) => wired.replies_of(&new).map_or_else(stop, |replies| {
                    chain_sync_client::client(&node, new.peer.connection, replies, wired.fetch_client.clone())
                        .label("chain-sync-client")
                }),
                PeerChange::Down(peer) if peer.side == Side::Follower => {
                    feed(peer.connection).send(Feed::Unfollow(peer.connection))
                }
                // The chain-sync client hears of it by itself.
                PeerChange::Down(peer) => wired.fetch_client.send(ToFetchClient::Closed(peer.connection)),
            }
    });
    headers.label("chain-sync-server")
        | bodies.label("block-fetch-server")
        | block_fetch::clients(node, &wired.fetch_client).label("block-fetch-client")
        | wired.peers.changes().serve((), each)
}
