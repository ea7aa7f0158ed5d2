//! Starts a node from its folder.

use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use futures::channel::oneshot;
use natcalc_runtime::{Error, Host, Outcome, Runtime};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use super::config::Config;
use super::conway::Conway;
use super::genesis::unix_time;
use super::keys::Keys;
use super::peers::Peers;
use super::program::{BOOT, Start};
use super::services::Environment;
use super::shelf::Shelf;
use super::store::{Contents, Store};
use super::{Event, NodeError, NodeProgram, disk, mempool};
use crate::InputError;

/// A node that is ready to run: its files are read, and its port is taken.
pub struct Node {
    folder: PathBuf,
    config: Config,
    era: Arc<Conway>,
    pool: Option<(u32, Keys)>,
    contents: Contents,
    shelf: Shelf,
    listener: TcpListener,
    address: SocketAddr,
}

impl Node {
    /// Opens the node in `folder`, such as [`Devnet::create`](super::Devnet::create) makes. This
    /// changes nothing on disk.
    ///
    /// # Errors
    ///
    /// Fails if a file is missing or wrong, the port is in use, or the store is in use, damaged, or
    /// from another genesis.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, NodeError> {
        let folder = folder.as_ref();
        let (config, shelf) = (Config::read(folder)?, Shelf::default());
        let era = Conway::new(config.genesis(folder)?);
        let listening = TcpListener::bind(config.listen).and_then(|listener| {
            listener.set_nonblocking(true)?;
            Ok((listener.local_addr()?, listener))
        });
        let (address, listener) =
            listening.map_err(|source| NodeError::Listen { address: config.listen, source })?;
        let contents = Contents::read(folder, &era, &shelf)?;
        let keys = |pool: u32| Keys::read(folder, &era.genesis.pools[pool as usize]).map(|keys| (pool, keys));
        let pool = config.pool(folder, &era.genesis)?.map(keys).transpose()?;
        Ok(Self { folder: folder.to_owned(), config, era, pool, contents, shelf, listener, address })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The length of its network's slots.
    pub fn slot_length(&self) -> Duration {
        Duration::from_millis(self.era.genesis.slot_ms)
    }

    /// The program, to check or replay its trace with.
    pub fn program(&self) -> NodeProgram {
        NodeProgram { genesis: self.era.genesis.clone(), anchored: true }
    }

    /// Runs the node until the [control](Runtime::control) of `runtime` stops it, and tells `report`
    /// what it does. `report` must not block. It needs a Tokio runtime with I/O and timers. Once it
    /// has stopped without an error, its folder can be opened again.
    ///
    /// # Errors
    ///
    /// Fails if the store or the trace cannot be written, a process fails, or the checker rejects
    /// the run.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the node stops.
    pub async fn run(
        self,
        runtime: Runtime,
        report: impl Fn(Event) + Send + Sync + 'static,
    ) -> Result<Outcome, NodeError> {
        let run = runtime.start(self.program())?;
        let _stopper = Stopper(Host::clone(&run));
        let Self { folder, config, era, pool, contents, shelf, listener, address } = self;
        let (Contents { selection, last_forged }, genesis) = (contents, era.genesis.hash());
        let opening = tokio::task::spawn_blocking(move || Store::open(&folder, genesis));
        let store = opening.await.map_err(InputError::new)??;
        selection.recent.iter().for_each(|real| shelf.keep(real));
        let (tip, start) = (selection.chain.point(), Duration::from_millis(era.genesis.start_ms));
        let first_slot = era.genesis.slot_now().max(last_forged.map_or(0, |slot| slot.saturating_add(1)));
        let (broken, closed) = oneshot::channel();
        let environment = Arc::new(Environment {
            rules: era.rules(),
            last_forged: last_forged.into(),
            chain: watch::Sender::new(selection.chain.clone()),
            settled: (selection.anchor.height(), selection.anchor.slot_point()).into(),
            report: Box::new(report),
            broken: Some(broken).into(),
            era,
            store,
            shelf,
            pool,
        });

        let prepare = || {
            let has_ledger = environment.era.genesis.public.is_none();
            let mempool = || Ok::<_, Error>((run.new_named("mempool")?, run.new_named("tx-submission")?));
            let recent = selection.recent.iter().map(|real| (real.block.clone(), real.contents.clone()));
            Ok(Start {
                pool: environment.pool.as_ref().map_or(u32::MAX, |(index, _)| *index),
                first_slot,
                anchor: selection.anchor.anchor(),
                spent: selection.spent.clone(),
                recent: recent.collect(),
                services: environment.serve(&run)?,
                switchboard: run.new_named("switchboard")?,
                mempool: has_ledger.then(mempool).transpose()?,
            })
        };
        let boot = match prepare() {
            // It was stopped while the store was being opened.
            Err(Error::Ended) => return Ok(run.finish().await?),
            prepared => prepared?,
        };
        let (adoptions, outgoing) = (run.receiver(&boot.services.disk), run.receiver(&boot.services.network));
        let (visits, visitors) = mpsc::unbounded_channel();
        let visits = boot.mempool.is_some().then_some(visits);
        let peers = Peers::new(&environment, &run, boot.switchboard.clone(), visits).map_err(setup)?;
        let listener = tokio::net::TcpListener::from_std(listener).map_err(setup)?;
        let (host, booting) = (Host::clone(&run), run.free(BOOT)?);
        let mut tasks = JoinSet::new();
        tasks.spawn(peers.clone().route(outgoing));
        if let Some((inbox, outbox)) = &boot.mempool {
            tasks.spawn(peers.clone().post(run.receiver(outbox)));
            tasks.spawn(mempool::attend(environment.clone(), host.clone(), inbox.clone(), visitors));
        }
        tasks.spawn(async move {
            if let Some(wait) = start.checked_sub(unix_time()) {
                (peers.environment.report)(Event::Waiting { seconds: wait.as_secs() });
                tokio::time::sleep(wait).await;
            }
            drop(host.send(&booting, boot));
            (peers.environment.report)(Event::Started {
                address,
                height: tip.number,
                hash: tip.hash.to_string(),
            });
            peers.attend(listener, config).await;
        });
        let stopper = Stopper(Host::clone(&run));
        let writing =
            tokio::spawn(
                async move { (disk::keep(environment, selection, adoptions).await, drop(stopper)).0 },
            );
        let stopper = Stopper(Host::clone(&run));
        let closed = tokio::spawn(async move { (closed.await.ok(), drop(stopper)).0 });
        let outcome = run.finish().await;
        tasks.shutdown().await;
        let written = writing.await.map_err(InputError::new)?;
        // The tasks of the connections have been aborted, but may still hold the store.
        closed.await.map_err(InputError::new)?.map_or(written, Err)?;
        Ok(outcome?)
    }
}

fn setup(error: std::io::Error) -> Error {
    Error::Setup(format!("cannot start the node: {error}"))
}

/// Ends the run when it is dropped.
struct Stopper(Host);

impl Drop for Stopper {
    fn drop(&mut self) {
        self.0.stop();
    }
}
