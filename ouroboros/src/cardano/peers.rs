//! Makes and takes connections, and joins each to the node's processes.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures::StreamExt;
use natcalc_calculus::Chan;
use natcalc_runtime::{Error, Host, Receiver};
use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::Event;
use super::config::Config;
use super::mempool::Visitor;
use super::program::Call;
use super::services::Environment;
use super::verifier::Verifier;
use super::wire::{self, Fault, Mux};
use crate::node::{ConnectionId, Outgoing};
use crate::transactions::{Message, Posted, Visit};

/// The wait before the next attempt doubles from the first of these to the second. A connection
/// that lasts as long as the second starts it over.
const BACKOFF: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(5));
const CONNECTING: Duration = Duration::from_secs(10);

/// Where the node's messages for one connection go. The node sends only what has been asked for,
/// which bounds the queues.
struct Route {
    sync: UnboundedSender<Outgoing>,
    fetch: UnboundedSender<Outgoing>,
    transactions: UnboundedSender<Message>,
    verdict: UnboundedSender<String>,
}

pub(super) struct Peers {
    pub(super) environment: Arc<Environment>,
    pub(super) host: Host,
    pub(super) verifier: Verifier,
    pub(super) switchboard: Chan<Call>,
    /// The way to the mempool, if there is one.
    pub(super) visits: Option<UnboundedSender<Visitor>>,
    routes: Mutex<BTreeMap<ConnectionId, Route>>,
    count: AtomicU64,
}

/// One mini-protocol's way to its process in the node, and back.
pub(super) struct Line<'a, T = Outgoing> {
    pub(super) peers: &'a Peers,
    pub(super) id: ConnectionId,
    pub(super) outgoing: UnboundedReceiver<T>,
}

impl<T> Line<'_, T> {
    pub(super) fn tell<M>(&self, call: fn(ConnectionId, M) -> Call, message: M) -> Result<(), Fault> {
        Ok(self.peers.host.send(&self.peers.switchboard, call(self.id, message))?)
    }

    pub(super) async fn hear(&mut self) -> Result<T, Fault> {
        self.outgoing.recv().await.ok_or_else(|| Error::Ended.into())
    }
}

impl Peers {
    pub(super) fn new(
        environment: &Arc<Environment>,
        host: &Host,
        switchboard: Chan<Call>,
        visits: Option<UnboundedSender<Visitor>>,
    ) -> std::io::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            environment: environment.clone(),
            host: host.clone(),
            verifier: Verifier::new(&environment.era)?,
            switchboard,
            visits,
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

    /// The same for the mempool's messages, in their order.
    pub(super) async fn post(self: Arc<Self>, mut posted: Receiver<Posted>) {
        let (mut early, mut next) = (BTreeMap::new(), 0);
        while let Some((number, id, message)) = posted.next().await {
            early.insert(number, (id, message));
            while let Some((id, message)) = early.remove(&next) {
                drop(self.routes.lock().get(&id).map(|route| route.transactions.send(message)));
                next += 1;
            }
        }
    }

    pub(super) fn visit(&self, visitor: Visitor) {
        drop(self.visits.as_ref().map(|visits| visits.send(visitor)));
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
            let (sync, fetch, transactions, mut seat) = self.join(peer, false).await?;
            tokio::select! {
                ended = seat.verdict() => ended,
                ended = wire::sync_client::run(&mux, sync) => ended,
                ended = wire::block_fetch::client(&mux, fetch) => ended,
                ended = wire::tx_submission::offer(&mux, transactions) => ended,
                ended = wire::keep_alive::client(&mux) => ended,
            }
        })
        .await
    }

    async fn serve(&self, stream: TcpStream, peer: &str) -> Result<Infallible, Fault> {
        let mux = Mux::new(false);
        mux.carry(stream, async {
            wire::handshake::answer(&mux, self.environment.era.genesis.magic).await?;
            let (sync, fetch, transactions, mut seat) = self.join(peer, true).await?;
            tokio::select! {
                ended = seat.verdict() => ended,
                ended = mux.idleness() => ended,
                ended = wire::sync_server::run(&mux, sync) => ended,
                ended = wire::block_fetch::server(&mux, fetch) => ended,
                ended = wire::tx_submission::pull(&mux, transactions) => ended,
                ended = wire::keep_alive::server(&mux) => ended,
            }
        })
        .await
    }

    /// Tells the node of a connection.
    async fn join(&self, peer: &str, inbound: bool) -> Result<Joined<'_>, Fault> {
        let (id, done) = (ConnectionId(self.count.fetch_add(1, Relaxed)), self.host.new_channel()?);
        let ((sync, syncs), (fetch, fetches)) = (unbounded_channel(), unbounded_channel());
        let ((transactions, posts), (verdict, verdicts)) = (unbounded_channel(), unbounded_channel());
        self.routes.lock().insert(id, Route { sync, fetch, transactions, verdict });
        let seat = Seat(Line { peers: self, id, outgoing: verdicts });
        self.host.send(&self.switchboard, Call::Open(id, inbound, done.clone()))?;
        self.host.receive(&done).await.ok_or(Error::Ended)?;
        (self.environment.report)(Event::Connected { peer: peer.to_owned(), inbound });
        let [sync, fetch] = [syncs, fetches].map(|outgoing| Line { peers: self, id, outgoing });
        Ok((sync, fetch, Line { peers: self, id, outgoing: posts }, seat))
    }
}

type Joined<'a> = (Line<'a>, Line<'a>, Line<'a, Message>, Seat<'a>);

/// A connection that the node knows of, until this is dropped.
struct Seat<'a>(Line<'a, String>);

impl Seat<'_> {
    /// Ends when the node drops the peer.
    async fn verdict(&mut self) -> Result<Infallible, Fault> {
        Err(Fault::Consensus(self.0.hear().await?))
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        let Line { peers, id, .. } = self.0;
        peers.routes.lock().remove(&id);
        peers.visit((Visit::Closed(id), Vec::new()));
        drop(peers.host.send(&peers.switchboard, Call::Close(id)));
    }
}
