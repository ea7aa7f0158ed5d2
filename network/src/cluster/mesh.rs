//! Keeps one TCP connection to each neighbour. Of two nodes, the one with the lower number dials.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::Duration;

use natcalc_calculus::value::plain;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch};
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_rustls::{TlsAcceptor, TlsConnector};
use tracing::{info, warn};

use super::frame::{Assembler, Closing, GONE, Outbox};
use super::packet::Hello;
use super::{keys, os};
use crate::input::NodeId;

const HANDSHAKE: Duration = Duration::from_secs(10);
/// Of more handshakes at once, the oldest is given up. Refusing the newest would let strangers shut peers out.
const HANDSHAKES: usize = 128;
/// The pause before dialling again doubles from the first to the second.
const PAUSES: [Duration; 2] = [Duration::from_millis(5), Duration::from_secs(1)];
/// A connection is read no further while so many of its bytes have not reached the node.
const UNREAD: usize = 1 << 20;
/// After this silence the kernel asks whether the peer's host is still there.
const KEEPALIVE: Duration = Duration::from_secs(10);

/// One TCP connection.
pub(super) struct Line {
    pub(super) peer: NodeId,
    /// The peer's life.
    pub(super) life: u32,
    pub(super) count: u32,
    pub(super) outbox: Outbox,
}

pub(super) enum News {
    Up,
    Packet(Vec<u8>, OwnedSemaphorePermit),
    Down,
}

#[derive(Clone, Default)]
struct Way {
    address: Option<String>,
    /// Whether a partition forbids a connection.
    is_barred: bool,
}

struct Neighbour {
    name: String,
    way: watch::Sender<Way>,
}

pub(super) struct Mesh {
    pub(super) me: NodeId,
    pub(super) life: u32,
    tls: (TlsConnector, TlsAcceptor),
    neighbours: BTreeMap<NodeId, Neighbour>,
    news: mpsc::UnboundedSender<(Arc<Line>, News)>,
    counts: AtomicU32,
    /// The connections that were refused or closed for a fault of the other end.
    pub(super) refused: AtomicU64,
}

fn tune(stream: &TcpStream) -> std::io::Result<()> {
    let socket = SockRef::from(stream);
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE / 2))?;
    os::keep_unsent_short(&socket)
}

async fn hear(stream: &mut (impl AsyncRead + Unpin)) -> Result<Hello, String> {
    let mut bytes = [0; 16];
    stream.read_exact(&mut bytes).await.map_err(|error| match error.kind() {
        std::io::ErrorKind::UnexpectedEof => GONE.to_owned(),
        _ => error.to_string(),
    })?;
    Hello::decode(bytes)
}

impl Mesh {
    pub(super) fn new<'a>(
        (me, life): (NodeId, u32),
        tls: (TlsConnector, TlsAcceptor),
        neighbours: impl Iterator<Item = (NodeId, &'a str)>,
    ) -> (Arc<Self>, mpsc::UnboundedReceiver<(Arc<Line>, News)>) {
        let neighbour = |(node, name): (NodeId, &str)| {
            (node, Neighbour { name: plain(name).into(), way: Default::default() })
        };
        let ((news, inbox), (counts, refused)) = (mpsc::unbounded_channel(), Default::default());
        (
            Arc::new(Self {
                me,
                life,
                tls,
                neighbours: neighbours.map(neighbour).collect(),
                news,
                counts,
                refused,
            }),
            inbox,
        )
    }

    pub(super) fn neighbours(&self) -> impl Iterator<Item = NodeId> {
        self.neighbours.keys().copied()
    }

    pub(super) fn set_address(&self, node: NodeId, address: String) {
        self.neighbours
            .get(&node)
            .into_iter()
            .for_each(|it| it.way.send_modify(|way| way.address = Some(address.clone())));
    }

    pub(super) fn set_barred(&self, node: NodeId, is_barred: bool) {
        let change = |way: &mut Way| std::mem::replace(&mut way.is_barred, is_barred) != is_barred;
        self.neighbours.get(&node).into_iter().for_each(|it| _ = it.way.send_if_modified(change));
    }

    pub(super) fn is_barred(&self, node: NodeId) -> bool {
        self.neighbours.get(&node).is_none_or(|it| it.way.borrow().is_barred)
    }

    /// A number for connections that this node has not used, in this life or its last two thousand.
    pub(super) fn next_count(&self) -> u32 {
        (self.life % (1 << 11)) << 20 | (self.counts.fetch_add(1, Relaxed) % (1 << 20))
    }

    /// It goes on for as long as the Tokio runtime does.
    pub(super) fn start(self: &Arc<Self>, listener: TcpListener) {
        self.neighbours()
            .filter(|&peer| self.me < peer)
            .for_each(|peer| drop(tokio::spawn(self.clone().keep(peer))));
        tokio::spawn(self.clone().listen(listener));
    }

    async fn greet(&self, stream: &mut (impl AsyncWrite + Unpin), count: u32) -> Result<(), String> {
        let hello = Hello { node: self.me as u32, life: self.life, count };
        stream.write_all(&hello.encode()).await.and(stream.flush().await).map_err(|error| error.to_string())
    }

    async fn keep(self: Arc<Self>, peer: NodeId) {
        let Neighbour { name, way } = &self.neighbours[&peer];
        let (mut way, mut pause, mut complaint) = (way.subscribe(), PAUSES[0], String::new());
        while let Ok(Some(address)) =
            way.wait_for(|it| it.address.is_some() && !it.is_barred).await.map(|it| it.address.clone())
        {
            let dial = async {
                let stream = TcpStream::connect(&address).await.and_then(|it| tune(&it).map(|()| it));
                let stream =
                    self.tls.0.connect(keys::server_name(peer), stream.map_err(|it| it.to_string())?).await;
                let (mut stream, count) = (stream.map_err(|error| error.to_string())?, self.next_count());
                self.greet(&mut stream, count).await?;
                Ok::<_, String>((Hello { count, ..hear(&mut stream).await? }, stream))
            };
            let began = tokio::time::Instant::now();
            match timeout(HANDSHAKE, dial).await.unwrap_or_else(|_| Err("it does not answer".to_owned())) {
                Ok((hello, stream)) => {
                    complaint.clear();
                    self.carry(peer, hello, stream).await;
                }
                Err(cause) if cause != complaint => {
                    info!("cannot connect to {name} at {address}, and will try again: {cause}");
                    complaint = cause;
                }
                Err(_) => {}
            }
            pause = if began.elapsed() > PAUSES[1] { PAUSES[0] } else { PAUSES[1].min(2 * pause) };
            if timeout(pause, way.changed()).await.is_ok() {
                pause = PAUSES[0];
            }
        }
    }

    fn refuse(&self, address: SocketAddr, cause: &str) {
        self.refused.fetch_add(1, Relaxed);
        warn!("refused a connection from {address}: {}", plain(cause));
    }

    async fn listen(self: Arc<Self>, listener: TcpListener) {
        let mut greeting: VecDeque<(SocketAddr, JoinHandle<()>)> = VecDeque::new();
        loop {
            let (stream, address) = match listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(PAUSES[1] / 10).await;
                    continue;
                }
            };
            greeting.retain(|(_, task)| !task.is_finished());
            if let Some((address, task)) =
                (greeting.len() >= HANDSHAKES).then(|| greeting.pop_front()).flatten()
            {
                task.abort();
                self.refuse(address, "too many others are waiting to say who they are");
            }
            let this = self.clone();
            let task = tokio::spawn(async move {
                let admitted = timeout(HANDSHAKE, this.clone().admit(stream)).await;
                if let Err(cause) =
                    admitted.unwrap_or_else(|_| Err("it did not say who it is in time".to_owned()))
                {
                    this.refuse(address, &cause);
                }
            });
            greeting.push_back((address, task));
        }
    }

    async fn admit(self: Arc<Self>, stream: TcpStream) -> Result<(), String> {
        tune(&stream).map_err(|error| error.to_string())?;
        let mut stream = self.tls.1.accept(stream).await.map_err(|error| error.to_string())?;
        let hello = hear(&mut stream).await?;
        let (peer, chain) = (hello.node as NodeId, stream.get_ref().1.peer_certificates());
        if !chain.and_then(<[_]>::first).is_some_and(|certificate| keys::is_of(certificate, peer)) {
            return Err(format!("it claims to be number {peer}, and has the certificate of another node"));
        } else if peer > self.me || !self.neighbours.contains_key(&peer) {
            return Err(format!("number {peer} is no node that dials this one"));
        } else if !self.is_barred(peer) {
            self.greet(&mut stream, hello.count).await?;
            tokio::spawn(async move { self.carry(peer, hello, stream).await });
        }
        Ok(())
    }

    /// Until the connection ends.
    async fn carry(
        &self,
        peer: NodeId,
        Hello { life, count, .. }: Hello,
        stream: impl AsyncRead + AsyncWrite,
    ) {
        let (name, line) =
            (&self.neighbours[&peer].name, Arc::new(Line { peer, life, count, outbox: Outbox::default() }));
        let tell = |news: News| drop(self.news.send((line.clone(), news)));
        info!("connected to {name}");
        tell(News::Up);
        let (input, out) = tokio::io::split(stream);
        let read = async {
            let (mut input, mut assembler, room) =
                (BufReader::new(input), Assembler::default(), Arc::new(Semaphore::new(UNREAD)));
            loop {
                let packet = assembler.packet(&mut input).await?;
                let held = room.clone().acquire_many_owned(packet.len().min(UNREAD) as u32).await;
                tell(News::Packet(packet, held.map_err(|error| Closing::Expected(error.to_string()))?));
            }
        };
        let closing = tokio::select! {
            Err::<(), Closing>(closing) = read => closing,
            closing = line.outbox.drain(out) => closing,
            closing = line.outbox.closing() => closing,
        };
        match closing {
            Closing::Expected(cause) => info!("the connection to {name} is over: {cause}"),
            Closing::Faulty(cause) => {
                self.refused.fetch_add(1, Relaxed);
                warn!("closed the connection to {name}: {}", plain(&cause));
            }
        }
        tell(News::Down);
    }
}
