//! Makes and takes connections, and joins each to the node's processes.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures::StreamExt;
use natcalc_calculus::{Chan, Value};
use natcalc_runtime::{Host, Receiver};
use parking_lot::Mutex;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::Event;
use super::config::Config;
use super::services::Environment;
use super::verifier::Verifier;
use super::wire::{self, Fault, Mux};
use crate::node::{Connection, ConnectionId, Outgoing, ToSyncClient, ToSyncServer};

/// The wait before the next attempt doubles from the first of these to the second. A connection
/// that lasts as long as the second starts it over.
const BACKOFF: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(5));
const CONNECTING: Duration = Duration::from_secs(10);

/// Where the node's messages for one connection go. The node sends only what has been asked for,
/// which bounds the queues.
struct Route {
    sync: UnboundedSender<Outgoing>,
    fetch: UnboundedSender<Outgoing>,
    verdict: UnboundedSender<String>,
}

pub(super) struct Peers {
    pub(super) environment: Arc<Environment>,
    pub(super) host: Host,
    pub(super) verifier: Verifier,
    connections: Chan<Connection>,
    routes: Mutex<BTreeMap<ConnectionId, Route>>,
    count: AtomicU64,
}

/// One mini-protocol's way to its process in the node, and back.
pub(super) struct Line<'a, T> {
    pub(super) peers: &'a Peers,
    pub(super) inbox: Chan<T>,
    pub(super) outgoing: UnboundedReceiver<Outgoing>,
}

impl<T: Value> Line<'_, T> {
    pub(super) fn tell(&self, message: T) -> Result<(), Fault> {
        Ok(self.peers.host.send(&self.inbox, message)?)
    }

    pub(super) async fn hear(&mut self) -> Result<Outgoing, Fault> {
        self.outgoing.recv().await.ok_or_else(|| natcalc_runtime::Error::Ended.into())
    }
}

impl Peers {
    pub(super) fn new(
        environment: &Arc<Environment>,
        host: &Host,
        connections: Chan<Connection>,
    ) -> std::io::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            environment: environment.clone(),
            host: host.clone(),
            verifier: Verifier::new(&environment.era)?,
            connections,
            routes: Mutex::default(),
            count: AtomicU64::new(0),
        }))
    }

    pub(super) async fn route(self: Arc<Self>, mut outgoing: Receiver<(ConnectionId, Outgoing)>) {
        while let Some((id, message)) = outgoing.next().await {
            let routes = self.routes.lock();
            match (routes.get(&id), message) {
                (None, _) => {}
                (Some(route), Outgoing::Disconnect(reason)) => drop(route.verdict.send(reason)),
                (Some(route), message @ (Outgoing::FetchRequest(_) | Outgoing::Blocks(..))) => {
                    drop(route.fetch.send(message))
                }
                (Some(route), message) => drop(route.sync.send(message)),
            }
        }
    }

    /// Follows each configured peer, and serves whoever connects.
    pub(super) async fn attend(self: Arc<Self>, listener: TcpListener, config: Config) {
        let (mut following, mut serving) = (JoinSet::new(), JoinSet::new());
        config.peers.into_iter().for_each(|peer| _ = following.spawn(self.clone().follow(peer)));
        loop {
            let Ok((stream, address)) = listener.accept().await else {
                // Out of file descriptors, most likely.
                sleep(BACKOFF.0).await;
                continue;
            };
            while serving.try_join_next().is_some() {}
            let (this, peer) = (self.clone(), address.to_string());
            if serving.len() >= config.max_inbound as usize {
                self.dropped(
                    peer,
                    true,
                    format!("the limit of {} inbound connections is reached", config.max_inbound),
                );
                continue;
            }
            serving.spawn(async move {
                let Err(fault) = this.serve(stream, &peer).await;
                this.dropped(peer, true, fault.to_string());
            });
        }
    }

    fn dropped(&self, peer: String, inbound: bool, reason: String) {
        (self.environment.report)(Event::Dropped { peer, inbound, reason });
    }

    async fn follow(self: Arc<Self>, peer: String) {
        let (mut wait, mut is_unreachable) = (BACKOFF.0, false);
        loop {
            let connected =
                timeout(CONNECTING, TcpStream::connect(&peer)).await.unwrap_or_else(|late| Err(late.into()));
            let began = Instant::now();
            match (std::mem::replace(&mut is_unreachable, connected.is_err()), connected) {
                (_, Ok(stream)) => {
                    let Err(fault) = self.sync(stream, &peer).await;
                    self.dropped(peer.clone(), false, fault.to_string());
                }
                (false, Err(error)) => {
                    self.dropped(peer.clone(), false, format!("cannot connect, and keeps trying: {error}"))
                }
                (true, Err(_)) => {}
            }
            if began.elapsed() >= BACKOFF.1 {
                wait = BACKOFF.0;
            }
            sleep(wait).await;
            wait = BACKOFF.1.min(2 * wait);
        }
    }

    async fn sync(&self, stream: TcpStream, peer: &str) -> Result<Infallible, Fault> {
        let mux = Mux::new(true);
        mux.carry(stream, async {
            wire::handshake::propose(&mux, self.environment.era.genesis.magic).await?;
            let (sync, fetch, mut seat) =
                self.join(peer, false, ToSyncClient::Closed, |id, sync, fetch| Connection::Upstream {
                    id,
                    sync,
                    fetch,
                })?;
            tokio::select! {
                ended = seat.verdict() => ended,
                ended = wire::sync_client::run(&mux, sync) => ended,
                ended = wire::block_fetch::client(&mux, fetch) => ended,
                ended = wire::keep_alive::client(&mux) => ended,
            }
        })
        .await
    }

    async fn serve(&self, stream: TcpStream, peer: &str) -> Result<Infallible, Fault> {
        let mux = Mux::new(false);
        mux.carry(stream, async {
            wire::handshake::answer(&mux, self.environment.era.genesis.magic).await?;
            let (sync, fetch, mut seat) =
                self.join(peer, true, ToSyncServer::Closed, |id, sync, fetch| Connection::Downstream {
                    id,
                    sync,
                    fetch,
                })?;
            tokio::select! {
                ended = seat.verdict() => ended,
                ended = mux.idleness() => ended,
                ended = wire::sync_server::run(&mux, sync) => ended,
                ended = wire::block_fetch::server(&mux, fetch) => ended,
                ended = wire::keep_alive::server(&mux) => ended,
            }
        })
        .await
    }

    /// Tells the node of a connection. `closed` is what its chain-sync process hears at the end.
    fn join<S: Value, F: Value>(
        &self,
        peer: &str,
        inbound: bool,
        closed: S,
        connection: impl FnOnce(ConnectionId, Chan<S>, Chan<F>) -> Connection,
    ) -> Result<Joined<'_, S, F>, Fault> {
        let names = if inbound {
            ["chain-sync-server", "block-fetch-server"]
        } else {
            ["chain-sync-client", "block-fetch-client"]
        };
        let (sync, fetch): (Chan<S>, Chan<F>) =
            (self.host.new_named(names[0])?, self.host.new_named(names[1])?);
        let (syncs, fetches, verdicts) = (unbounded_channel(), unbounded_channel(), unbounded_channel());
        let id = ConnectionId(self.count.fetch_add(1, Relaxed));
        self.routes.lock().insert(id, Route { sync: syncs.0, fetch: fetches.0, verdict: verdicts.0 });
        let seat = Seat { peers: self, id, farewell: (sync.clone(), closed), verdicts: verdicts.1 };
        self.host.send(&self.connections, connection(id, sync.clone(), fetch.clone()))?;
        (self.environment.report)(Event::Connected { peer: peer.to_owned(), inbound });
        Ok((
            Line { peers: self, inbox: sync, outgoing: syncs.1 },
            Line { peers: self, inbox: fetch, outgoing: fetches.1 },
            seat,
        ))
    }
}

type Joined<'a, S, F> = (Line<'a, S>, Line<'a, F>, Seat<'a, S>);

/// A connection that the node knows of, until this is dropped.
struct Seat<'a, S: Value> {
    peers: &'a Peers,
    id: ConnectionId,
    farewell: (Chan<S>, S),
    verdicts: UnboundedReceiver<String>,
}

impl<S: Value> Seat<'_, S> {
    /// Ends when the node drops the peer.
    async fn verdict(&mut self) -> Result<Infallible, Fault> {
        Err(Fault::Consensus(self.verdicts.recv().await.unwrap_or_default()))
    }
}

impl<S: Value> Drop for Seat<'_, S> {
    fn drop(&mut self) {
        self.peers.routes.lock().remove(&self.id);
        drop(self.peers.host.send(&self.farewell.0, self.farewell.1.clone()));
    }
}
