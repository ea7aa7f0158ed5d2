//! A node keeps only its last blocks, and serves the others from its store.

use pallas_network::miniprotocols::Point;
use pallas_network::miniprotocols::blockfetch::Message as Fetch;

use crate::support::nodes::{Running, Sync, Wire, configure, devnet, headers, number};

/// Long enough for chains to be shortened several times.
const LONG: &str = "--nodes 1 --relays 1 --active-slot-coefficient 1 -k 40 --history-slots 3000";

#[test]
fn a_long_chain_is_served_synced_and_checked_from_a_short_boot_message() {
    let (folder, port) = devnet(LONG);
    let mut source = Running::start(&folder, 0, "--trace source.trace");
    assert_eq!(source.until("started", |_| true)["height"], 3000);
    let (chain, mut wire) = (headers(port, 3000), Wire::follow(port));
    let unknown = Point::Specific(7, vec![1; 32]);
    for at in [2999, 1234, 2959, 0] {
        wire.send(
            2,
            Sync::FindIntersect(vec![
                unknown.clone(),
                chain[at].1.clone(),
                chain[2970].1.clone(),
                Point::Origin,
            ]),
        );
        assert!(matches!(wire.receive(2), Sync::IntersectFound(found, _) if found == chain[at].1));
    }
    // The search for each starts where the one before has ended.
    for (from, to) in
        [(0, 0), (100, 300), (301, 501), (502, 503), (1, 90), (2900, 2999), (2959, 2960), (2980, 2990)]
    {
        wire.send(3, Fetch::RequestRange { range: (chain[from].1.clone(), chain[to].1.clone()) });
        assert!(matches!(wire.receive(3), Fetch::StartBatch));
        for (header, _) in &chain[from..=to] {
            assert!(matches!(wire.receive(3), Fetch::Block { body } if body[3..].starts_with(&header.cbor)));
        }
        assert!(matches!(wire.receive(3), Fetch::BatchDone));
    }
    for range in [
        (chain[9].1.clone(), chain[8].1.clone()),
        (chain[2].1.clone(), unknown),
        (Point::Origin, chain[2].1.clone()),
    ] {
        wire.send(3, Fetch::RequestRange { range });
        assert!(matches!(wire.receive(3), Fetch::NoBlocks));
    }

    let mut relay = Running::start(&folder, 1, "--check");
    relay.until("adopted", |event| number(event, "height") > 3000);
    assert!(headers(port + 1, 3000).iter().map(|it| &it.1).eq(chain.iter().map(|it| &it.1)));
    assert_eq!([relay.interrupt(), source.interrupt()], [Some(0); 2]);
    assert!(relay.all("dropped").iter().all(|event| event["inbound"] == true), "{:?}", relay.all("dropped"));
    folder.run("natcalc check source.trace").gave(0, "ok");
    let boot = folder.run("natcalc show source.trace --channel boot --jsonl").out;
    assert_eq!(boot.matches("body_hash").count(), 41, "k blocks and the anchor");
}

/// The checker is measured alone, since a recording node's buffers vary by more than a leak would add.
#[cfg(target_os = "linux")]
#[test]
fn the_checker_forgets_closed_connections() {
    use std::process::Stdio;

    use crate::support::nodes::peak_kibibytes;

    let peak_after = |connections: usize| {
        let (folder, port) = devnet("--nodes 1 --active-slot-coefficient 0.001");
        configure(&folder, 0, &[], "max-inbound = 1000");
        let mut node = Running::start(&folder, 0, "--check --trace node.trace");
        node.until("started", |_| true);
        for _ in 0..connections {
            let mut wire = Wire::follow(port);
            wire.send(2, Sync::FindIntersect(Vec::new()));
            assert!(matches!(wire.receive(2), Sync::IntersectNotFound(_)));
        }
        assert_eq!(node.interrupt(), Some(0));
        let mut check = folder.command("natcalc check node.trace").stdout(Stdio::null()).spawn().unwrap();
        let peak = std::iter::from_fn(|| peak_kibibytes(check.id())).last().unwrap();
        assert!(check.wait().unwrap().success());
        peak
    };
    let (early, late) = (peak_after(6000), peak_after(24_000));
    assert!(late < early + (4 << 10), "{early} KiB, and then {late}");
}
