//! Three real nodes, through kills and a partition.

use std::collections::BTreeSet;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::nodes::{Running, configure, devnet, number};
use crate::support::project;

/// Waits until all have adopted one block of a slot after `slot`, and gives that slot.
fn agree(nodes: &[Running], slot: u64) -> u64 {
    let has = |node: &Running, hash: &serde_json::Value| {
        node.all("adopted").iter().any(|event| event["hash"] == *hash)
    };
    let shared = nodes[0].until("adopted", |event| {
        number(event, "slot") > slot && nodes[1..].iter().all(|node| has(node, &event["hash"]))
    });
    number(&shared, "slot")
}

fn latest_slot(nodes: &[Running]) -> u64 {
    nodes.iter().filter_map(|node| Some(number(node.all("adopted").last()?, "slot"))).max().unwrap()
}

#[test]
fn three_nodes_agree_across_epochs_while_one_is_killed_again_and_again() {
    let (folder, _) =
        devnet("--slot-ms 20 --active-slot-coefficient 0.3 -k 1000 --epoch-slots 100 --kes-period-slots 150");
    let mut nodes: Vec<Running> = (0..3).map(|node| Running::start(&folder, node, "")).collect();
    agree(&nodes, 210);
    let (mut random, mut forged) = (Xoshiro256PlusPlus::seed_from_u64(0), Vec::new());
    for round in 0..12 {
        // A slot is written just before `forged`, and its block just after. A node that has been
        // away writes as soon as it is connected.
        match round % 3 {
            0 => nodes[2].forges_on(),
            1 => drop(nodes[2].until("connected", |_| true)),
            _ => std::thread::sleep(Duration::from_millis(random.random_range(0..400))),
        }
        std::thread::sleep(Duration::from_micros(random.random_range(0..3000)));
        nodes[2].kill();
        forged.extend(nodes[2].all("forged").iter().map(|event| number(event, "slot")));
        let stored = folder.run("natcalc devnet verify net/node-2 --json").gave(0, "").json();
        assert!(number(&stored, "height") >= nodes[2].height(), "{stored}");
        nodes[2] = Running::start(&folder, 2, "");
        assert_eq!(nodes[2].until("started", |_| true)["hash"], stored["hash"]);
    }
    agree(&nodes, latest_slot(&nodes));
    assert!(
        forged.is_sorted() && forged.len() == BTreeSet::from_iter(&forged).len() && forged.len() >= 4,
        "{forged:?}"
    );
    let reasons = nodes.iter().flat_map(|node| [node.all("dropped"), node.all("missed")].concat());
    reasons.for_each(|event| assert!(event["reason"].as_str().unwrap().contains("connect"), "{event}"));
    assert!(nodes.iter_mut().all(|node| node.interrupt() == Some(0)));
}

/// Forwards connections to a port, unless it is cut.
struct Proxy {
    is_cut: Arc<AtomicBool>,
    streams: Arc<Mutex<Vec<TcpStream>>>,
    port: u16,
}

impl Proxy {
    fn to(target: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            is_cut: Arc::default(),
            streams: Arc::default(),
            port: listener.local_addr().unwrap().port(),
        };
        let (is_cut, streams) = (proxy.is_cut.clone(), proxy.streams.clone());
        std::thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let mut streams = streams.lock().unwrap();
                let Some(far) =
                    TcpStream::connect(("127.0.0.1", target)).ok().filter(|_| !is_cut.load(Relaxed))
                else {
                    continue;
                };
                for (from, to) in [(&near, &far), (&far, &near)] {
                    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                    std::thread::spawn(move || {
                        (std::io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both))
                    });
                }
                streams.push(near);
            }
        });
        proxy
    }

    fn cut(&self, is_cut: bool) {
        self.is_cut.store(is_cut, Relaxed);
        self.streams.lock().unwrap().drain(..).for_each(|stream| drop(stream.shutdown(Shutdown::Both)));
    }
}

#[test]
fn a_partition_heals_and_the_trace_replays_without_keys_or_network() {
    let (folder, port) = devnet("--slot-ms 25 --active-slot-coefficient 0.3 --epoch-slots 100");
    let proxies = [port, port + 2].map(Proxy::to);
    configure(&folder, 0, &[port + 1, proxies[1].port], "");
    configure(&folder, 1, &[port, proxies[1].port], "");
    configure(&folder, 2, &[proxies[0].port], "");
    let flags = ["", "", "--check --trace node.trace"];
    let mut nodes: Vec<Running> =
        (0..3).map(|node| Running::start(&folder, node, flags[usize::from(node)])).collect();
    agree(&nodes, 10);

    proxies.iter().for_each(|proxy| proxy.cut(true));
    let (height, slot) = (nodes[2].height(), latest_slot(&nodes));
    let alone = nodes[2].until("adopted", |event| number(event, "height") > height + 8);
    agree(&nodes[..2], number(&alone, "slot"));
    assert!(
        number(&alone, "slot") > slot
            && nodes[0].all("adopted").iter().all(|event| event["hash"] != alone["hash"])
    );
    proxies.iter().for_each(|proxy| proxy.cut(false));
    agree(&nodes, latest_slot(&nodes));
    assert_eq!(nodes[2].interrupt(), Some(0));
    drop(nodes);
    (0..3).for_each(|node| drop(folder.run(&format!("natcalc devnet verify net/node-{node}")).gave(0, "ok")));

    let secrets = ["cold", "vrf", "kes"]
        .map(|key| String::from_utf8(folder.read(&format!("net/node-2/{key}.key"))).unwrap());
    std::fs::remove_dir_all(folder.path("net")).unwrap();
    folder.run("natcalc check node.trace").gave(0, "ok: the semantics allows all");
    folder
        .feed("natcalc replay node.trace", "goto 0.3s\ncontinue channel signer\nwhy\ncontinue")
        .gave(0, "signer#5 ◁")
        .gave(0, "the end of the run: stopped");
    let all = folder.run("natcalc show node.trace --values").gave(0, "RollBackward").out;
    assert!(secrets.iter().all(|secret| !all.contains(&secret[..32])));
}

#[test]
fn a_devnet_comes_up_with_one_command() {
    let (folder, _) =
        devnet("--nodes 2 --relays 1 --slot-ms 20 --active-slot-coefficient 0.3 --history-slots 1500");
    folder
        .run("natcalc devnet up net --slots 250 --check")
        .gave(0, "(2 peers)")
        .gave(0, "the semantics allows them all");
    let relay = folder.run("natcalc devnet verify net/node-2 --json").json();
    assert!(number(&relay, "height") > 350, "{relay}");
}

#[test]
#[ignore = "needs `npm ci` in tests/interop"]
fn an_independent_client_follows_a_node() {
    let (folder, port) = devnet("--nodes 1 --slot-ms 50 --active-slot-coefficient 0.5 --history-slots 300");
    let node = Running::start(&folder, 0, "");
    node.until("started", |_| true);
    let mut client = std::process::Command::new("node");
    let output = client
        .arg(project("tests/interop/client.js"))
        .args([port.to_string(), "42".to_owned()])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let seen: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let forged = node.until("forged", |event| event["hash"] == seen["hash"]);
    assert!(forged["height"] == seen["headers"] && number(&seen, "blocks") > 100, "{seen} {forged}");
}
