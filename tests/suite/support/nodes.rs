//! Real nodes as OS processes on loopback, and the far end of their wire.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Stdio};
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use pallas_codec::minicbor::{self, Decode, Decoder, Encode};
use pallas_network::miniprotocols::Point;
use pallas_network::miniprotocols::chainsync::{self, HeaderContent};
use pallas_network::miniprotocols::handshake::{self, VersionTable, n2n::VersionData};
use serde_json::Value;

use super::Folder;
pub(crate) use super::PATIENCE;

/// The first of eight free ports. They lie below those that the system hands out by itself.
pub(crate) fn free_ports() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let bases = std::iter::repeat_with(|| {
        12_000 + (std::process::id() as u16 % 60 * 32 + NEXT.fetch_add(1, Relaxed)) * 8
    });
    bases.take(100).find(|base| (0..8).all(|at| TcpListener::bind(("127.0.0.1", base + at)).is_ok())).unwrap()
}

/// A folder with the devnet `net`, and its base port.
pub(crate) fn devnet(flags: &str) -> (Folder, u16) {
    let (folder, port) = (Folder::new(), free_ports());
    folder.run(&format!("natcalc devnet init net --base-port {port} {flags}")).gave(0, "node-0");
    (folder, port)
}

/// Replaces the peers of a node, and adds lines to its configuration.
pub(crate) fn configure(folder: &Folder, node: u16, peers: &[u16], more: &str) {
    let name = format!("net/node-{node}/node.toml");
    let old = String::from_utf8(folder.read(&name)).unwrap();
    let kept: Vec<&str> =
        old.lines().filter(|line| line.starts_with("pool") || line.starts_with("listen")).collect();
    let peers: Vec<String> = peers.iter().map(|port| format!("127.0.0.1:{port}")).collect();
    folder.write(&name, format!("{}\npeers = {peers:?}\n{more}", kept.join("\n")));
}

/// A running node, which is killed with SIGKILL when this is dropped.
pub(crate) struct Running {
    pub(crate) child: Child,
    events: Arc<(Mutex<Vec<Value>>, Condvar)>,
    reader: Option<std::thread::JoinHandle<()>>,
}

impl Running {
    pub(crate) fn start(folder: &Folder, node: u16, flags: &str) -> Self {
        let mut child = folder
            .command(&format!("natcalc node net/node-{node} --jsonl {flags}"))
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let (out, events) = (child.stdout.take().unwrap(), Arc::<(Mutex<Vec<Value>>, Condvar)>::default());
        let heard = events.clone();
        let reader = std::thread::spawn(move || {
            for event in
                BufReader::new(out).lines().filter_map(|line| serde_json::from_str::<Value>(&line.ok()?).ok())
            {
                heard.0.lock().unwrap().push(event);
                heard.1.notify_all();
            }
        });
        Self { child, events, reader: Some(reader) }
    }

    pub(crate) fn all(&self, kind: &str) -> Vec<Value> {
        self.events.0.lock().unwrap().iter().filter(|event| event["event"] == kind).cloned().collect()
    }

    /// Waits for an event of this kind that is `wanted`, unless there has been one.
    #[track_caller]
    pub(crate) fn until(&self, kind: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        let find =
            |events: &[Value]| events.iter().find(|event| event["event"] == kind && wanted(event)).cloned();
        let waited = self
            .events
            .1
            .wait_timeout_while(self.events.0.lock().unwrap(), PATIENCE, |events| find(events).is_none());
        let events = waited.unwrap().0.clone();
        find(&events).unwrap_or_else(|| {
            panic!("no such `{kind}`; the last events: {:#?}", &events[events.len().saturating_sub(8)..])
        })
    }

    pub(crate) fn height(&self) -> u64 {
        self.all("adopted").last().map_or(0, |event| number(event, "height"))
    }

    #[cfg(target_os = "linux")]
    pub(crate) fn peak_kibibytes(&self) -> u64 {
        peak_kibibytes(self.child.id()).unwrap()
    }

    /// Waits until it has forged again.
    pub(crate) fn forges_on(&self) {
        let slot = self.all("forged").last().map_or(0, |event| number(event, "slot"));
        self.until("forged", |event| number(event, "slot") > slot);
    }

    /// Sends SIGKILL, and reads all that it has said.
    pub(crate) fn kill(&mut self) {
        drop(self.child.kill());
        drop((self.child.wait(), self.reader.take().map(|reader| reader.join())));
    }

    /// Sends the signal of Ctrl-C, and gives the exit code.
    pub(crate) fn interrupt(&mut self) -> Option<i32> {
        let sent =
            std::process::Command::new("sh").args(["-c", &format!("kill -INT {}", self.child.id())]).status();
        assert!(sent.unwrap().success());
        let ended = (0..PATIENCE.as_millis() / 20).find_map(|_| {
            std::thread::sleep(Duration::from_millis(20));
            self.child.try_wait().unwrap()
        });
        ended?.code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.kill();
    }
}

pub(crate) fn number(event: &Value, key: &str) -> u64 {
    event[key].as_u64().unwrap()
}

/// One end of a connection, which can break any rule.
pub(crate) struct Wire {
    pub(crate) stream: TcpStream,
    mode: u16,
    unread: [Vec<u8>; 9],
}

pub(crate) type Handshake = handshake::Message<VersionData>;

pub(crate) fn proposal(version: u64, magic: u64, query: bool) -> Handshake {
    Handshake::Propose(VersionTable {
        values: [(version, VersionData::new(magic, true, Some(0), Some(query)))].into(),
    })
}

impl Wire {
    fn new(stream: TcpStream, mode: u16) -> Self {
        stream
            .set_read_timeout(Some(PATIENCE))
            .and_then(|()| stream.set_nodelay(true))
            .and_then(|()| stream.set_write_timeout(Some(PATIENCE)))
            .unwrap();
        Self { stream, mode, unread: Default::default() }
    }

    pub(crate) fn connect(port: u16) -> Self {
        Self::new(TcpStream::connect(("127.0.0.1", port)).unwrap(), 0)
    }

    /// Connects, and does the handshake.
    pub(crate) fn follow(port: u16) -> Self {
        let mut wire = Self::connect(port);
        wire.send(0, proposal(14, 42, false));
        assert!(matches!(wire.receive(0), Handshake::Accept(14, _)));
        wire
    }

    /// Takes a node's connection, and does the handshake.
    pub(crate) fn accept(listener: &TcpListener) -> Self {
        let mut wire = Self::greeted(listener);
        wire.send(0, Handshake::Accept(14, VersionData::new(42, true, Some(0), Some(false))));
        wire
    }

    /// Takes a node's connection and its proposal.
    pub(crate) fn greeted(listener: &TcpListener) -> Self {
        listener.set_nonblocking(true).unwrap();
        let accepted = (0..PATIENCE.as_millis() / 10).find_map(|_| {
            std::thread::sleep(Duration::from_millis(10));
            listener.accept().ok()
        });
        let mut wire = Self::new(accepted.unwrap().0, 0x8000);
        wire.stream.set_nonblocking(false).unwrap();
        assert!(matches!(wire.receive(0), Handshake::Propose(_)));
        wire
    }

    /// The node may hang up at any time, so a failure to write is none here.
    pub(crate) fn send_bytes(&mut self, protocol: u16, bytes: &[u8]) {
        for payload in bytes.chunks(60_000) {
            let head =
                [[0; 2], [0; 2], (protocol | self.mode).to_be_bytes(), (payload.len() as u16).to_be_bytes()];
            drop(self.stream.write_all(&[head.as_flattened(), payload].concat()));
        }
    }

    pub(crate) fn send(&mut self, protocol: u16, message: impl Encode<()>) {
        self.send_bytes(protocol, &minicbor::to_vec(message).unwrap());
    }

    pub(crate) fn receive<M: for<'b> Decode<'b, ()>>(&mut self, protocol: usize) -> M {
        loop {
            let mut decoder = Decoder::new(&self.unread[protocol]);
            if let Ok(message) = decoder.decode() {
                let length = decoder.position();
                self.unread[protocol].drain(..length);
                return message;
            }
            let mut head = [0; 8];
            self.stream.read_exact(&mut head).unwrap();
            let mut payload = vec![0; u16::from_be_bytes([head[6], head[7]]).into()];
            self.stream.read_exact(&mut payload).unwrap();
            assert!(payload.len() <= 12_288 && u16::from(head[4]) << 8 != self.mode);
            self.unread[usize::from(head[5])].extend(payload);
        }
    }
}

pub(crate) type Sync = chainsync::Message<HeaderContent>;

pub(crate) const BUSY: &str =
    "--nodes 1 --relays 1 --slot-ms 20 --active-slot-coefficient 0.5 --history-slots 300";

pub(crate) fn has_reason(event: &serde_json::Value, reason: &str) -> bool {
    event["reason"].as_str().unwrap().contains(reason)
}

#[track_caller]
pub(crate) fn drops(node: &Running, wire: &Wire, reason: &str) {
    let address = wire.stream.local_addr().unwrap().to_string();
    let event = node.until("dropped", |event| event["peer"] == address);
    assert!(has_reason(&event, reason), "{event}");
}

/// The first headers of the node's chain, with their points.
pub(crate) fn headers(port: u16, count: usize) -> Vec<(HeaderContent, Point)> {
    let mut wire = Wire::follow(port);
    (0..=count).for_each(|_| wire.send(2, Sync::RequestNext));
    assert!(matches!(wire.receive(2), Sync::RollBackward(Point::Origin, _)));
    let next = |_| {
        let Sync::RollForward(header, _) = wire.receive(2) else { panic!() };
        let mut fields = minicbor::Decoder::new(&header.cbor[2..]);
        let slot = fields.u64().and_then(|_| fields.u64()).unwrap();
        let point = Point::Specific(slot, natcalc::ouroboros::Hash::of(&[&header.cbor]).0.to_vec());
        (header, point)
    };
    (0..count).map(next).collect()
}

/// Valid headers, and a relay whose only peer is the listener.
pub(crate) fn behind_a_mock(
    flags: &str,
    count: usize,
) -> (Folder, Vec<(HeaderContent, Point)>, TcpListener, Running) {
    let (folder, port) = devnet(flags);
    let source = Running::start(&folder, 0, "");
    source.until("started", |_| true);
    let (chain, listener) = (headers(port, count), TcpListener::bind("127.0.0.1:0").unwrap());
    configure(&folder, 1, &[listener.local_addr().unwrap().port()], "");
    let node = Running::start(&folder, 1, "--check");
    (folder, chain, listener, node)
}

/// `None` once the process has ended.
#[cfg(target_os = "linux")]
pub(crate) fn peak_kibibytes(process: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok())
}
