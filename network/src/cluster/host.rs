//! Runs one node from its folder.

use std::collections::BTreeSet;
use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use natcalc_runtime::{Control, Error, Outcome, Runtime, World};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};
use tracing::{info, warn};

use super::disk::{DiskFile, Record};
use super::error::{about, unable};
use super::folder::Folder;
use super::journal::{Entry, Journal};
use super::links::Links;
use super::mesh::{Line, Mesh, News};
use super::metrics::Metrics;
use super::orders::{self, Order, Reply};
use super::station::{Errand, Station};
use super::{keys, os};
use crate::input::{FaultKind, InputError, NodeId};
use crate::layout::Layout;
use crate::network::Trial;
use crate::node::Node;
use crate::observe::guarded;
use crate::site::{BOOT, Wiring};

/// How much of its trace a kill can lose.
const FLUSH: Duration = Duration::from_millis(10);
/// How long before time zero the run is started, and how often a wait looks at its control.
const LEAD: Duration = Duration::from_millis(100);
/// How long a node that starts late waits for its peers. They dial at least once a second.
const GRACE: Duration = Duration::from_millis(1200);

/// How a node is [hosted](super::Cluster::host).
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Hosting {
    /// Where it listens. Without this it takes its own address, and only if that is on loopback.
    pub listen: Option<SocketAddr>,
    /// Whether a [launcher](super::Cluster::launch) has started this OS process, and is on its standard
    /// input and output.
    pub is_launched: bool,
    /// Stops it.
    pub control: Control,
    /// Is given its figures.
    pub metrics: Metrics,
}

type Heard = (Arc<Line>, News);

/// For as long as it is open, no other process runs from the folder.
fn lock(folder: &Folder) -> Result<File, InputError> {
    let path = folder.path.join("pid");
    let file = OpenOptions::new().append(true).create(true).open(&path);
    let mut file = file.map_err(|error| unable("write", &path, error))?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => return Err(about(&folder.path, "this node is running already")),
        locked => locked.map_err(|error| unable("lock", &path, error))?,
    }
    let written = file.set_len(0).and_then(|()| writeln!(file, "{}", std::process::id()));
    written.map(|()| file).map_err(|error| unable("write", &path, error))
}

fn address(folder: &Folder, hosting: &Hosting) -> Result<SocketAddr, InputError> {
    let own = match (hosting.listen, folder.charter.addresses.get(folder.node)) {
        (Some(given), _) => return Ok(given),
        (None, None) => return Ok(([127, 0, 0, 1], 0).into()),
        (None, Some(own)) => own,
    };
    let found = own.to_socket_addrs().ok().and_then(|mut all| all.next());
    found.filter(|it| it.ip().is_loopback()).ok_or_else(|| {
        let port = own.rsplit(':').next().unwrap_or_default();
        let cause = format!(
            "its address {own} is not on loopback; to listen beyond that, give `--listen 0.0.0.0:{port}`"
        );
        about(&folder.path, cause)
    })
}

/// Time zero, from a launcher if there is one.
fn take_orders(
    folder: &Folder,
    hosting: &Hosting,
    mesh: &Arc<Mesh>,
) -> Result<oneshot::Receiver<SystemTime>, InputError> {
    let (zero, told) = oneshot::channel();
    if !hosting.is_launched {
        folder.charter.addresses.iter().enumerate().for_each(|(node, it)| mesh.set_address(node, it.clone()));
        let lacks =
            || about(&folder.path, "this node belongs to a launcher; `deploy` writes folders that run alone");
        return folder.charter.start.ok_or_else(lacks).map(|start| _ = zero.send(start)).map(|()| told);
    }
    os::die_with_parent();
    let (mesh, control, mut zero) = (mesh.clone(), hosting.control.clone(), Some(zero));
    let listen = move || {
        for order in io::stdin().lines().map_while(Result::ok).filter_map(|line| orders::parse(&line)) {
            match order {
                Order::Address(node, address) => mesh.set_address(node, address),
                Order::Start(start) => zero.take().into_iter().for_each(|zero| _ = zero.send(start)),
            }
        }
        control.stop();
    };
    std::thread::Builder::new().spawn(listen).map(|_| told).map_err(InputError::new)
}

/// Waits until shortly before time zero, or if that has passed, a little for the peers that are up. Returns
/// time zero, with what the mesh has said by then.
async fn prelude(
    layout: &Layout,
    hosting: &Hosting,
    mesh: &Mesh,
    mut told: oneshot::Receiver<SystemTime>,
    news: &mut mpsc::UnboundedReceiver<Heard>,
) -> Option<(SystemTime, Vec<Heard>)> {
    let (mut connected, mut early, began) = (BTreeSet::new(), Vec::new(), Instant::now());
    let (mut zero, mut has_replied): (Option<SystemTime>, bool) = (None, !hosting.is_launched);
    while !hosting.control.is_stopped() {
        let active = layout.timetable.at(zero.and_then(|zero| zero.elapsed().ok()).unwrap_or_default());
        let is_off = |peer: NodeId| {
            let is_paused = zero.is_some() && active.strikes(FaultKind::Pause, peer);
            active.parts(mesh.me, peer)
                || (hosting.is_launched && (is_paused || active.strikes(FaultKind::Crash, peer)))
        };
        let is_ready = mesh.neighbours().all(|peer| connected.contains(&peer) || is_off(peer));
        if is_ready && !std::mem::replace(&mut has_replied, true) {
            orders::say(&mut io::stdout(), &Reply::Ready);
        }
        let left = zero.and_then(|zero| zero.duration_since(SystemTime::now() + LEAD).ok());
        if let Some(zero) = zero.filter(|_| left.is_none() && (is_ready || began.elapsed() > GRACE)) {
            early.extend(std::iter::from_fn(|| news.try_recv().ok()));
            return Some((zero, early));
        }
        tokio::select! {
            start = &mut told, if zero.is_none() => zero = Some(start.ok()?),
            Some(heard) = news.recv() => {
                connected.insert(heard.0.peer);
                early.push(heard);
            }
            () = tokio::time::sleep(left.unwrap_or(LEAD).min(LEAD)) => {}
        }
    }
    None
}

/// `None` if it is stopped before it has begun.
pub(super) async fn host<N: Node>(
    trial: &Trial<N>,
    folder: &Folder,
    hosting: &Hosting,
    runtime: Runtime,
) -> Result<Option<Outcome>, InputError> {
    let (layout, node) = (trial.layout().clone(), folder.node);
    let over = folder.charter.start.and_then(|start| start.elapsed().ok()?.checked_sub(layout.duration));
    if let Some(over) = over {
        // No error, or a supervisor would start it for ever.
        warn!("the run of {} has been over for {} s", folder.path.display(), over.as_secs());
        return Ok(None);
    }
    let (_lock, tls, address) = (lock(folder)?, keys::load(&folder.path, node)?, address(folder, hosting)?);
    let listener = TcpListener::bind(address).await.and_then(|it| Ok((it.local_addr()?, it)));
    let (address, listener) =
        listener.map_err(|it| InputError::new(format_args!("cannot listen on {address}: {it}")))?;
    let (disk, life) =
        (DiskFile::<N>::open(&folder.path)?, folder.lives()?.last().map_or(1, |last| last + 1));
    let life = life.max(disk.contents.as_ref().map_or(0, |Record((life, _), _)| life + 1));
    // This takes the life's number, before any peer hears of it.
    let journal = Journal::create(folder.journal(life), &folder.charter.id)?;

    let edges =
        layout.topology.edges.iter().map(|edge| [edge.follower, edge.producer].map(|end| end as NodeId));
    let neighbours = edges.filter(|ends| ends.contains(&node)).map(|[a, b]| a + b - node);
    let (mesh, mut news) =
        Mesh::new((node, life), tls, neighbours.map(|it| (it, &*layout.topology.nodes[it].name)));
    let told = take_orders(folder, hosting, &mesh)?;
    info!(
        "{} listens on {address}, in life {life}",
        natcalc_calculus::value::plain(&layout.topology.nodes[node].name)
    );
    mesh.start(listener);
    if hosting.is_launched {
        orders::say(&mut io::stdout(), &Reply::Listening(address.to_string()));
    }
    let Some((zero, early)) = prelude(&layout, hosting, &mesh, told, &mut news).await else {
        return Ok(None);
    };

    let trouble = Arc::new(OnceLock::new());
    let ((orders, queue), (errands, mut inbox)) =
        (std::sync::mpsc::channel(), mpsc::unbounded_channel::<Errand>());
    let (contents, seed) = (disk.contents.clone(), getrandom::u64().map_err(InputError::new)?);
    let (failed, alarm) = (Arc::clone(&trouble), errands.clone());
    let serve = move || {
        let served =
            guarded("`merge`", || disk.serve(&queue)).unwrap_or_else(|panic| Err(InputError::new(panic)));
        if let Err(error) = served {
            let cause = failed.get_or_init(|| error).to_string();
            drop(alarm.send(Box::new(|world| world.abort(cause))));
        }
    };
    std::thread::Builder::new().name("natcalc-disk".to_owned()).spawn(serve).map_err(InputError::new)?;

    let (built, control) = (Arc::new(OnceLock::new()), hosting.control.clone());
    let (slot, lanes, audience, is_modelled) =
        (built.clone(), trial.lanes.clone(), trial.meters(), folder.charter.is_modelled);
    let build = move |world: &mut World| {
        let links =
            Links::new(Arc::new(Wiring::new(layout, lanes, Vec::new(), is_modelled, world)), mesh, world);
        let station = Arc::new(Station::<N> {
            links,
            audience,
            journal,
            disk: orders,
            errands,
            control,
            zero,
            trouble,
        });
        let (boot, this) = (world.free(BOOT)?, Arc::clone(slot.get_or_init(|| station)));
        world.at(world.now(), move |world| {
            this.boot(world, &boot, contents, seed);
            early.into_iter().for_each(|(line, news)| this.links.hear(world, &line, news));
        });
        Ok(())
    };
    let runtime = runtime.seed(seed).control(&hosting.control).trace(folder.trace(life));
    let run = runtime.flush_every(FLUSH).clock_from(zero).environment(build).start(trial.program());
    let (run, station) = (run.map_err(InputError::new)?, Arc::clone(built.wait()));
    hosting.metrics.follow(&station);

    let (host, links) = (natcalc_runtime::Host::clone(&run), station.links.clone());
    tokio::spawn(async move {
        loop {
            let errand: Errand = tokio::select! {
                Some(errand) = inbox.recv() => errand,
                Some((line, news)) = news.recv() => {
                    let links = links.clone();
                    Box::new(move |world| links.hear(world, &line, news))
                }
                else => break,
            };
            if host.act(errand).is_err() {
                break;
            }
        }
    });
    let outcome = run.finish().await.or_else(Error::into_outcome).map_err(InputError::new)?;
    station.journal.write(outcome.time, &station.counts())?;
    station
        .journal
        .write(outcome.time, &Entry::<()>::Ended((&outcome.ending).into(), outcome.warnings.clone()))?;
    station.trouble.get().cloned().map_or(Ok(Some(outcome)), Err)
}
