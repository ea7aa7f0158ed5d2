//! Nodes that run from their folders: keys, addresses, strangers and bad peers.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use crate::support::clusters::{Owned, signal};
use crate::support::nodes::free_ports;
use crate::support::{Folder, until};

/// Writes the folders of `count` nodes on loopback into `out`, and returns the first one's port.
fn deploy(folder: &Folder, command: &str, count: u16, out: &str) -> u16 {
    let port = free_ports();
    folder.write(
        "hosts",
        String::from_iter((0..count).map(|node| format!("node-{node} 127.0.0.1:{}\n", port + node))),
    );
    folder
        .run(&format!("{command} --nodes {count} --shape full --hosts hosts --out {out}"))
        .gave(0, "node-1");
    port
}

fn start(folder: &Folder, mut command: Command, log: &str) -> Owned {
    Owned(command.stderr(File::create(folder.path(log)).unwrap()).spawn().unwrap())
}

fn logged(folder: &Folder, log: &str, text: &str) {
    until(|| String::from_utf8_lossy(&folder.read(log)).contains(text).then_some(()));
}

fn metrics(port: u16) -> String {
    let (mut stream, mut text) = (TcpStream::connect(("127.0.0.1", port)).unwrap(), String::new());
    stream
        .write_all(b"GET /metrics HTTP/1.0\r\n\r\n")
        .and_then(|()| stream.read_to_string(&mut text))
        .unwrap();
    text
}

/// A peer that has the keys in the folder `keys`, dials node `to`, and says that it is node `claimed`.
fn peer(
    folder: &Folder,
    keys: &str,
    (to, port): (u16, u16),
    claimed: u32,
) -> StreamOwned<ClientConnection, TcpStream> {
    let (mut roots, read) = (RootCertStore::empty(), |name: &str| folder.read(&format!("{keys}/{name}.pem")));
    roots.add(CertificateDer::from_pem_slice(&folder.read("run/node-0/authority.pem")).unwrap()).unwrap();
    let chain = vec![CertificateDer::from_pem_slice(&read("certificate")).unwrap()];
    #[allow(deprecated, reason = "there is only one provider")]
    let config = ClientConfig::builder().with_root_certificates(roots);
    let config =
        config.with_client_auth_cert(chain, PrivateKeyDer::from_pem_slice(&read("key")).unwrap()).unwrap();
    let name = format!("node-{to}.natcalc.invalid").try_into().unwrap();
    let socket = until(|| TcpStream::connect(("127.0.0.1", port + to)).ok());
    socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    let mut stream = StreamOwned::new(ClientConnection::new(Arc::new(config), name).unwrap(), socket);
    drop(stream.write_all(&[1, claimed, 1, 0].map(u32::to_be_bytes).concat()).and_then(|()| stream.flush()));
    stream
}

fn frame(data: &[u8]) -> Vec<u8> {
    [&(data.len() as u16).to_be_bytes(), &[0, 1], data].concat()
}

#[test]
fn strangers_and_bad_peers_cost_only_their_connection() {
    let folder = Folder::new();
    deploy(&folder, "raft deploy raft", 3, "other");
    let port = deploy(&folder, "raft deploy raft --start-in 0s --duration 100s", 3, "run");
    let host = |node: u16| {
        folder.command(&format!("raft host run/node-{node} --metrics 127.0.0.1:{}", port + 4 + node))
    };
    let mut nodes = [1, 2].map(|node| start(&folder, host(node), &format!("{node}.log")));
    logged(&folder, "2.log", "connected to node-1");

    let mut stranger = TcpStream::connect(("127.0.0.1", port + 2)).unwrap();
    stranger.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    logged(
        &folder,
        "2.log",
        &format!("refused a connection from {}: received corrupt", stranger.local_addr().unwrap()),
    );
    let _silent = Vec::from_iter((0..150).map(|_| TcpStream::connect(("127.0.0.1", port + 2)).unwrap()));
    logged(&folder, "2.log", "too many others are waiting");

    // In a full network of three, node 2 is followed by node 0 on edge 4, and by node 1 on edge 5.
    let message = |edge: u64, lane: u32, body: &[u8]| {
        let head = [
            [edge, 1, 0].map(u64::to_be_bytes).concat(),
            [lane, body.len() as u32].map(u32::to_be_bytes).concat(),
        ];
        frame(&[&[2], &head.concat()[..], body].concat())
    };
    let endless = [&[48, 0, 0, 0], &[0; 12_288][..]].concat().repeat(5_500);
    for (keys, claimed, bytes, cause) in [
        ("other/node-0", 0, vec![], "invalid peer certificate"),
        ("run/node-0", 1, vec![], "has the certificate of another node"),
        ("run/node-0", 0, vec![255, 255, 0, 1], "it sent a frame of 65535 bytes"),
        ("run/node-0", 0, vec![0, 1, 0, 9, 0], "it sent a malformed frame"),
        ("run/node-0", 0, endless, "a message of more than 64 MiB"),
        ("run/node-0", 0, frame(&[9; 20]), "it sent a malformed packet"),
        ("run/node-0", 0, message(5, 0, &[0]), "a connection that is not its own"),
        ("run/node-0", 0, message(4, 7, &[0]), "a lane that does not lead here"),
        ("run/node-0", 0, message(4, 0, &[0xff]), "a malformed message on the lane `messages`"),
    ] {
        let mut stream = peer(&folder, keys, (2, port), claimed);
        drop(stream.write_all(&bytes).and_then(|()| stream.flush()));
        logged(&folder, "2.log", cause);
        drop(stream.read_to_end(&mut Vec::new()));
    }

    let mut garbler = peer(&folder, "run/node-0", (2, port), 0);
    garbler.read_exact(&mut [0; 16]).unwrap();
    garbler.sock.write_all(&[&[23, 3, 3, 0, 32], &[0; 32][..]].concat()).unwrap();
    logged(&folder, "2.log", "closed the connection to node-0: TLS has failed: cannot decrypt");

    let mut idle = Vec::from_iter((0..40).map(|_| TcpStream::connect(("127.0.0.1", port + 6)).unwrap()));
    idle[0].set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    assert_eq!(idle[0].read(&mut [0]).unwrap(), 0, "the oldest connection for metrics is closed");
    let text = until(|| {
        Some(metrics(port + 6))
            .filter(|it| it.contains("natcalc_metric_count") && !it.contains("commits\"} 0\n"))
    });
    assert!(text.contains("# TYPE natcalc_peers gauge\nnatcalc_peers{node=\"node-2\"} 1\n"), "{text}");
    assert!(
        text.contains("natcalc_sent_messages_total{node=\"node-2\",lane=\"messages\"} ")
            && text.contains("version=0.0.4")
    );
    assert!(!String::from_utf8(folder.read("1.log")).unwrap().contains("is over"));
    for node in &mut nodes {
        signal(node.0.id(), "TERM");
        assert!(until(|| node.0.try_wait().unwrap()).success());
    }
    folder.run("raft check run").gave(0, "ok: ");
}

#[test]
fn no_damaged_packet_of_a_peer_stops_a_node() {
    let folder = Folder::new();
    let port = deploy(&folder, "natcalc deploy praos --start-in 0s --duration 100s", 2, "run");
    let mut node = start(&folder, folder.command("natcalc host run/node-1"), "log");
    let head = [[1_u64, 1, 0].map(u64::to_be_bytes).concat(), [1_u32, 18].map(u32::to_be_bytes).concat()];
    let request = [&[2], &head.concat()[..], &[0x82, 1, 0xa1, 0x6b], b"RequestNext", &[0x19, 1, 0]].concat();
    let [open, close] = [0, 1].map(|kind| [&[kind], &1_u64.to_be_bytes()[..]].concat());
    for seed in 0..300 {
        let (mut stream, random) =
            (peer(&folder, "run/node-0", (1, port), 0), &mut Xoshiro256PlusPlus::seed_from_u64(seed));
        stream.sock.set_nodelay(true).unwrap();
        let packets = (0..4).flat_map(|_| {
            let mut packet = [&request, &request, &request, &open, &close][random.random_range(0..5)].clone();
            let at = random.random_range(0..packet.len());
            match random.random_range(0..4) {
                0 => {}
                1 => packet[at..].iter_mut().take(8).for_each(|byte| *byte = 0xff),
                _ => packet[at] ^= 1 << random.random_range(0..8),
            }
            frame(&packet)
        });
        drop(stream.write_all(&Vec::from_iter(packets)).and_then(|()| stream.flush()));
        drop(
            stream
                .sock
                .shutdown(std::net::Shutdown::Write)
                .and_then(|()| stream.read_to_end(&mut Vec::new())),
        );
        assert!(node.0.try_wait().unwrap().is_none(), "seed {seed}: {}", folder.text("log"));
    }
    signal(node.0.id(), "TERM");
    let (code, log) = (node.code(), folder.text("log"));
    assert!(code == 0 && !log.contains("panicked"), "{log}");
    folder.run("natcalc check run/node-1/life-1.trace").gave(0, "ok: ");
}

#[test]
fn a_peer_that_never_reads_is_dropped() {
    let folder = Folder::new();
    let flags =
        "--start-in 0s --duration 100s --active-slot-coefficient 0.9 --slot-ms 100 --header-bytes 20000000";
    let port = deploy(&folder, &format!("natcalc deploy praos {flags}"), 2, "run");
    let mut node = start(&folder, folder.command("natcalc host run/node-1"), "log");
    let mut stream = peer(&folder, "run/node-0", (1, port), 0);
    // On edge 1 it follows the node, and on lane 1 it asks for the next 256 headers.
    let request = [&[0x82, 1, 0xa1, 0x6b][..], b"RequestNext", &[0x19, 1, 0]].concat();
    let head = [
        [1_u64, 1, 0].map(u64::to_be_bytes).concat(),
        [1, request.len() as u32].map(u32::to_be_bytes).concat(),
    ];
    logged(&folder, "log", "connected to node-0");
    until(|| folder.path("run/node-1/disk").metadata().ok().filter(|it| it.len() > 0));
    stream
        .write_all(&frame(&[&[2], &head.concat()[..], &request].concat()))
        .and_then(|()| stream.flush())
        .unwrap();
    logged(&folder, "log", "closed the connection to node-0: it does not read");
    assert!(node.0.try_wait().unwrap().is_none());
}

#[test]
fn what_keeps_a_node_from_running_is_named() {
    let folder = Folder::new();
    let port = deploy(&folder, "raft deploy raft --start-in 0s --duration 100s", 2, "run");
    let taken = TcpListener::bind(("127.0.0.1", port)).unwrap();
    folder
        .run("raft host run/node-0")
        .gave(2, &format!("cannot listen on 127.0.0.1:{port}: Address already in use"));
    folder
        .run(&format!("raft host run/node-1 --metrics 127.0.0.1:{port}"))
        .gave(2, "cannot serve metrics on");
    drop(taken);
    folder.run("raft host run").gave(2, "not the folder of a node");
    folder.run("natcalc host run/node-0").gave(2, "is of the network `raft`");
    folder.run("raft check run").gave(3, "no node has run");
    folder.run("raft results run").gave(3, "no node in run has run");

    let key = folder.path("run/node-0/key.pem");
    assert_eq!(key.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    fs::set_permissions(&key, PermissionsExt::from_mode(0o640)).unwrap();
    folder.run("raft host run/node-0").gave(2, "key.pem: others can read this key");
    fs::set_permissions(&key, PermissionsExt::from_mode(0o600)).unwrap();

    let _running = start(&folder, folder.command("raft host run/node-1"), "log");
    logged(&folder, "log", "listens on");
    folder.run("raft host run/node-1").gave(2, "this node is running already");
    if cfg!(target_os = "linux") {
        std::os::unix::fs::symlink("/dev/full", folder.path("run/node-0/disk")).unwrap();
        folder.run("raft host run/node-0").gave(2, "cannot write run/node-0/disk: No space left on device");
    }

    for (hosts, error) in [
        ("node-0 a:1", "hosts: there is no address for the node `node-1`"),
        ("node-0 a:1\nnode1 b:1", "hosts:2: the network has no node `node1`"),
        ("# two\nnode-0 a:1\nnode-1 a:1", "hosts:3: `node-0` has this address already"),
        ("node-0 a:1\nnode-0 b:1", "hosts:2: `node-0` has an address already"),
        ("node-0 0.0.0.0:1", "hosts:1: `0.0.0.0:1` is no address"),
        ("node-0 10.0.0.256:1", "hosts:1: `10.0.0.256:1` is no address"),
        ("node-0 a:1\t# one\nnode-1 A:01", "hosts:2: `node-0` has this address already"),
        ("10.0.0.1:7000", "hosts:1: expected a node and its address"),
    ] {
        folder.write("hosts", hosts);
        folder.run("raft deploy raft --nodes 2 --hosts hosts --out far").gave(2, error);
    }
    folder.write("hosts", "node-0 192.0.2.1:7000\r\nnode-1 [2001:db8::1]:7000 # the second\r\n");
    let crash = "--set \"faults = [{ kind = 'crash', nodes = ['node-0'], from = '1s' }]\"";
    folder
        .run(&format!("raft deploy raft --nodes 2 --hosts hosts --out far {crash}"))
        .gave(0, "has no effect");
    folder.run("raft host far/node-0").gave(2, "to listen beyond that, give `--listen 0.0.0.0:7000`");
    folder.run("raft cluster 'a!1' --out none").gave(2, "is no network");
}

/// Runs three nodes to their end, with the clock of the second three seconds ahead, and joins them.
fn runs_apart(folder: &Folder, host: impl Fn(usize) -> Command) {
    let member = folder.path("run/node-1/member.json");
    let mut text: serde_json::Value = serde_json::from_slice(&fs::read(&member).unwrap()).unwrap();
    let start_s = &mut text["cluster"]["start"]["secs_since_epoch"];
    *start_s = (start_s.as_u64().unwrap() - 3).into();
    fs::write(member, text.to_string()).unwrap();

    let mut nodes = [0, 1, 2].map(|node| start(folder, host(node), &format!("{node}.log")));
    nodes.iter_mut().for_each(|node| assert!(until(|| node.0.try_wait().unwrap()).success()));
    let result = folder.run("raft results run --json").gave(0, "").json();
    assert!(result["metrics"]["commits"]["count"].as_u64() > Some(0), "{result}");
    folder.run("raft check run").gave(0, "in 3 traces");
    let story = folder
        .feed("raft replay run", "continue label node-1 channel events value Committed\nwhy")
        .gave(0, "→ node-1")
        .out;
    assert!(story.contains("node-0  ") || story.contains("node-2  "), "{story}");

    let key = String::from_utf8(folder.read("run/node-0/key.pem")).unwrap();
    let shown = folder.run("raft show run/node-0/life-1.trace --basic").gave(0, "boot ▷").out;
    assert!(!shown.contains(key.lines().nth(1).unwrap()));
}

const SHORT: &str = "raft deploy raft --start-in 500ms --duration 8s";

#[test]
fn nodes_run_from_their_folders_and_join_although_their_clocks_disagree() {
    let folder = Folder::new();
    deploy(&folder, SHORT, 3, "run");
    runs_apart(&folder, |node| folder.command(&format!("raft host run/node-{node}")));
}

/// Network namespaces on one bridge, which is in a further one.
struct Namespaces(String);

impl Namespaces {
    fn ip(&self, line: &str) -> bool {
        let words = line.replace('@', &self.0);
        Command::new("ip").args(words.split(' ')).output().is_ok_and(|output| output.status.success())
    }
}

impl Drop for Namespaces {
    fn drop(&mut self) {
        ["hub", "0", "1", "2"].into_iter().for_each(|name| _ = self.ip(&format!("netns del @{name}")));
    }
}

#[test]
#[ignore = "needs the right to make network namespaces"]
fn nodes_run_on_separate_addresses_in_namespaces() {
    let (folder, spaces) = (Folder::new(), Namespaces(format!("natcalc-{}-", std::process::id())));
    let hub =
        ["netns add @hub", "-n @hub link add hub type bridge", "-n @hub link set hub up"].map(String::from);
    let spoke = |node: usize| {
        [
            format!("netns add @{node}"),
            format!("-n @hub link add port{node} type veth peer name wire netns @{node}"),
            format!("-n @hub link set port{node} master hub up"),
            format!("-n @{node} address add 10.7.0.{}/24 dev wire", node + 1),
            format!("-n @{node} link set wire up"),
        ]
    };
    hub.into_iter().chain((0..3).flat_map(spoke)).for_each(|line| assert!(spaces.ip(&line), "ip {line}"));
    folder.write("hosts", "node-0 10.7.0.1:7000\nnode-1 10.7.0.2:7000\nnode-2 10.7.0.3:7000\n");
    folder.run(&format!("{SHORT} --nodes 3 --shape full --hosts hosts --out run")).gave(0, "node-2");
    runs_apart(&folder, |node| {
        let (inner, mut command) =
            (folder.command(&format!("raft host run/node-{node} --listen 0.0.0.0:7000")), Command::new("ip"));
        command
            .args(["netns", "exec", &format!("{}{node}", spaces.0)])
            .arg(inner.get_program())
            .args(inner.get_args());
        command.current_dir(folder.path(""));
        command
    });
}
