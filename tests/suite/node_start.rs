//! What keeps a node from starting, and what it keeps on disk.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use natcalc::ouroboros::cardano::{Event, Node};
use natcalc::{Control, Runtime};

use crate::support::Folder;
use crate::support::nodes::{Running, configure, devnet, number};

const QUICK: &str = "--nodes 1 --slot-ms 10 --active-slot-coefficient 1";

fn files(folder: &Folder) -> BTreeMap<PathBuf, Vec<u8>> {
    let entries =
        ["", "net/node-0"].into_iter().flat_map(|name| std::fs::read_dir(folder.path(name)).unwrap());
    entries
        .map(|entry| entry.unwrap().path())
        .map(|path| (path.clone(), std::fs::read(path).unwrap_or_default()))
        .collect()
}

#[track_caller]
fn refuses(folder: &Folder, cause: &str) {
    let before = files(folder);
    folder.run("natcalc node net/node-0 --slots 5 --trace new.trace").gave(2, cause);
    assert!(files(folder) == before, "the disk has changed");
}

#[test]
fn what_is_wrong_gets_a_clear_error_and_changes_nothing() {
    let ((folder, port), (other, _)) = (devnet(QUICK), devnet(QUICK));
    let taken = std::net::TcpListener::bind(("127.0.0.1", port)).unwrap();
    refuses(&folder, &format!("cannot listen on 127.0.0.1:{port}"));
    drop(taken);

    let name = |file: &str| format!("net/node-0/{file}");
    let with = |file: &str, contents: &[u8], cause: &str| {
        let (path, saved) = (folder.path(&name(file)), folder.path("saved"));
        let had = std::fs::copy(&path, &saved).is_ok();
        std::fs::write(&path, contents).unwrap();
        refuses(&folder, cause);
        if had { std::fs::rename(saved, path) } else { std::fs::remove_file(path) }.unwrap();
    };
    for key in ["vrf.key", "kes.key"] {
        std::fs::rename(folder.path(&name(key)), folder.path("away")).unwrap();
        refuses(&folder, &format!("{key}: this key is missing"));
        std::fs::rename(folder.path("away"), folder.path(&name(key))).unwrap();
        with(key, b"secret", &format!("{key}: this is no key"));
        with(key, &other.read(&name(key)), &format!("{key}: this is not the"));
    }
    with("node.cert", &other.read(&name("node.cert")), "not signed by the cold key");
    with("node.toml", b"peers = [\"somewhere\"]", "the peer `somewhere` is not of the form HOST:PORT");
    with("node.toml", b"\nlisten = 3000", "node.toml:2:10");
    with(
        "genesis.toml",
        String::from_utf8(folder.read(&name("genesis.toml")))
            .unwrap()
            .replace("k = 2160", "k = 0")
            .as_bytes(),
        "k must be",
    );

    // One store has been closed, and the other was left by a kill.
    other.run("natcalc node net/node-0 --slots 20").gave(0, "adopted");
    let closed = other.read(&name("chain.redb"));
    Running::start(&other, 0, "").until("adopted", |_| true);
    for store in [&closed, &other.read(&name("chain.redb"))] {
        with("chain.redb", store, "the store is from another genesis");
    }
    for store in [&b"text"[..], b"", &closed[..closed.len() / 2]] {
        with("chain.redb", store, "this is no store, or it is damaged");
    }
    folder.run("natcalc node net/node-0 --trace net/node-0/vrf.key").gave(2, "something other than a trace");
    folder.run("natcalc node net").gave(2, "this is a devnet");
    folder.run("natcalc devnet init net").gave(2, "not empty");
    folder
        .run("natcalc devnet init new --active-slot-coefficient 0")
        .gave(2, "active-slot-coefficient must be");
    folder.run("natcalc devnet init new --base-port 65535").gave(2, "ports");
    assert!(!folder.path("new").exists());
}

#[cfg(unix)]
#[test]
fn keys_are_for_their_owner_alone() {
    use std::os::unix::fs::PermissionsExt;
    let (folder, _) =
        devnet("--nodes 1 --slot-ms 10 --active-slot-coefficient 0.000001 --kes-period-slots 20");
    let (kes, first) = (folder.path("net/node-0/kes.key"), folder.read("net/node-0/kes.key"));
    folder.run("natcalc node net/node-0 --slots 200").gave(0, "stopped");
    assert_ne!(folder.read("net/node-0/kes.key"), first);
    for key in ["cold", "vrf", "kes"] {
        assert_eq!(
            folder.path(&format!("net/node-0/{key}.key")).metadata().unwrap().permissions().mode() & 0o777,
            0o600
        );
    }
    std::fs::set_permissions(kes, PermissionsExt::from_mode(0o644)).unwrap();
    refuses(&folder, "give it mode 600");
}

#[test]
fn a_node_never_forges_twice_in_a_slot() {
    let (folder, _) = devnet("--nodes 1 --slot-ms 3600000 --active-slot-coefficient 1");
    let node = Running::start(&folder, 0, "");
    assert_eq!(node.until("adopted", |_| true)["slot"], 0);
    folder.run("natcalc devnet verify net/node-0").gave(2, "a running node has this store open");
    drop(node);
    let mut again = Running::start(&folder, 0, "--trace again.trace");
    assert_eq!(again.until("started", |_| true)["height"], 1);
    assert_eq!((again.interrupt(), again.all("forged").len()), (Some(0), 0));
    folder.run("natcalc show again.trace --channel boot").gave(0, "first_slot: 1,");
}

#[test]
fn an_expired_certificate_is_renewed() {
    let (folder, port) = devnet(
        "--nodes 1 --relays 1 --slot-ms 10 --active-slot-coefficient 1 --kes-period-slots 4 --history-slots 30",
    );
    configure(&folder, 1, &[port], "");
    let missed = Running::start(&folder, 0, "").until("missed", |_| true);
    assert!(missed["reason"].as_str().unwrap().contains("expired; `natcalc devnet renew`"));
    folder.run("natcalc devnet renew net/node-1").gave(2, "a relay has no certificate");
    folder.run("natcalc devnet renew net/node-0").gave(0, "the counter 1");
    let (_node, relay) = (Running::start(&folder, 0, ""), Running::start(&folder, 1, ""));
    relay.until("adopted", |event| number(event, "slot") > number(&missed, "slot"));
}

#[test]
fn a_store_that_cannot_be_opened_is_not_called_damaged() {
    let (folder, _) = devnet(QUICK);
    std::fs::create_dir(folder.path("net/node-0/chain.redb")).unwrap();
    refuses(&folder, "chain.redb: cannot open it");
}

#[test]
fn a_node_with_peers_can_be_opened_again_as_soon_as_it_has_stopped() {
    let (folder, _) = devnet("--nodes 2 --slot-ms 20 --active-slot-coefficient 0.5");
    let (_peer, tokio) = (Running::start(&folder, 1, ""), tokio::runtime::Runtime::new().unwrap());
    for _ in 0..5 {
        let (node, control) = (Node::open(folder.path("net/node-0")).unwrap(), Control::new());
        let runtime = Runtime::new().control(&control);
        let run = node.run(runtime, move |event| {
            if matches!(event, Event::Connected { .. }) {
                control.stop();
            }
        });
        tokio.block_on(async { tokio::time::timeout(Duration::from_secs(30), run).await }).unwrap().unwrap();
    }
}
