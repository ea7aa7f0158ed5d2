//! Where a node must do on the wire as Cardano's does. Its verdicts on headers are tested beside their rules.

use std::io::Write;
use std::net::TcpListener;
use std::time::Duration;

use pallas_codec::minicbor;
use pallas_codec::utils::AnyCbor;
use pallas_network::miniprotocols::blockfetch::Message as Fetch;
use pallas_network::miniprotocols::chainsync::{HeaderContent, Tip};
use pallas_network::miniprotocols::handshake::n2n::VersionData;
use pallas_network::miniprotocols::handshake::{self, RefuseReason, VersionTable};
use pallas_network::miniprotocols::{Point, keepalive};

use crate::support::nodes::{
    BUSY, Handshake, Running, Sync, Wire, behind_a_mock, configure, devnet, drops, has_reason, number,
    proposal,
};

/// A block in each slot, and 3k/f is 30.
const DENSE: &str = "--nodes 1 --relays 1 --active-slot-coefficient 1 -k 10 --history-slots 100";

type Chain = [(HeaderContent, Point)];

fn tip() -> Tip {
    Tip(Point::Origin, 0)
}

/// Takes the node's connection, and announces `chain` from the origin.
fn announce(listener: &TcpListener, chain: &Chain) -> Wire {
    let mut wire = Wire::accept(listener);
    assert!(matches!(wire.receive(2), Sync::FindIntersect(_)));
    wire.send(2, Sync::IntersectFound(Point::Origin, tip()));
    assert!(matches!(wire.receive(2), Sync::RequestNext));
    for (HeaderContent { variant, cbor, .. }, _) in chain {
        wire.send(
            2,
            Sync::RollForward(
                HeaderContent { variant: *variant, byron_prefix: None, cbor: cbor.clone() },
                tip(),
            ),
        );
    }
    wire
}

/// The places in `chain` of the next range that is asked for.
fn asked(wire: &mut Wire, chain: &Chain) -> std::ops::RangeInclusive<usize> {
    let Fetch::RequestRange { range } = wire.receive(3) else { panic!() };
    let place = |point: Point| chain.iter().position(|(_, known)| *known == point).unwrap();
    place(range.0)..=place(range.1)
}

fn batch<'a>(wire: &mut Wire, blocks: impl IntoIterator<Item = &'a (HeaderContent, Point)>) {
    wire.send(3, Fetch::StartBatch);
    for (header, _) in blocks {
        wire.send(
            3,
            Fetch::Block { body: [&[0x82, 7, 0x85], &header.cbor[..], &[0x80, 0x80, 0xa0, 0x80]].concat() },
        );
    }
    wire.send(3, Fetch::BatchDone);
}

#[test]
fn nothing_is_forged_beyond_the_forecast_horizon() {
    let (folder, _) = devnet("--nodes 1 --slot-ms 10 --active-slot-coefficient 1 -k 10 --history-slots 20");
    std::thread::sleep(Duration::from_millis(850));
    let node = Running::start(&folder, 0, "");
    assert!(
        has_reason(&node.until("missed", |_| true), "more than 3k/f slots ago")
            && node.all("forged").is_empty()
    );
}

#[test]
fn a_header_beyond_the_forecast_horizon_waits_for_the_nodes_own_chain() {
    let (_folder, chain, listener, node) = behind_a_mock(DENSE, 90);
    let (mut wire, mut ranges) = (announce(&listener, &chain), Vec::new());
    while ranges.last().is_none_or(|range: &std::ops::RangeInclusive<usize>| *range.end() < 29) {
        ranges.push(asked(&mut wire, &chain));
    }
    wire.stream.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
    let more = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| asked(&mut wire, &chain)));
    assert!(more.is_err() && ranges.iter().all(|range| *range.end() < 30), "{ranges:?}");

    wire.stream.set_read_timeout(Some(crate::support::PATIENCE)).unwrap();
    ranges.into_iter().for_each(|range| batch(&mut wire, &chain[range]));
    assert_eq!(*asked(&mut wire, &chain).start(), 30);
    assert!(node.all("dropped").is_empty());
}

#[test]
fn an_intersection_that_was_not_offered_and_a_rollback_beyond_k_end_the_connection() {
    let (_folder, chain, listener, node) = behind_a_mock(DENSE, 25);
    let (mut wire, mut sent) = (announce(&listener, &chain), 0);
    while sent < chain.len() {
        let range = asked(&mut wire, &chain);
        sent += range.clone().count();
        batch(&mut wire, &chain[range]);
    }
    node.until("adopted", |event| number(event, "height") == 25);
    // Back by k, and by one more.
    wire.send(2, Sync::RollBackward(chain[14].1.clone(), tip()));
    std::thread::sleep(Duration::from_millis(300));
    assert!(node.all("dropped").is_empty());
    wire.send(2, Sync::RollBackward(chain[13].1.clone(), tip()));
    node.until("dropped", |event| has_reason(event, "rolled back past the last k blocks"));

    let mut wire = Wire::accept(&listener);
    assert!(matches!(wire.receive(2), Sync::FindIntersect(points) if !points.contains(&chain[3].1)));
    wire.send(2, Sync::IntersectFound(chain[3].1.clone(), tip()));
    node.until("dropped", |event| has_reason(event, "an intersection that was not offered"));
}

#[test]
fn too_few_blocks_or_a_wrong_one_end_the_connection() {
    let (_folder, chain, listener, node) = behind_a_mock(BUSY, 20);
    // A refusal, and then another header, make the node ask for all at once.
    for (blocks, reason) in
        [(&[][..], "too few blocks"), (&[2, 1, 0], "a wrong block"), (&[0, 2], "a wrong block")]
    {
        let (before, mut wire) = (node.all("dropped").len(), announce(&listener, &chain[..1]));
        let mut range = asked(&mut wire, &chain);
        for (header, _) in &chain[1..] {
            if range.start() == &0 && range.end() >= &2 {
                break;
            }
            wire.send(3, Fetch::NoBlocks);
            std::thread::sleep(Duration::from_millis(200));
            wire.send(2, Sync::RollForward(HeaderContent { cbor: header.cbor.clone(), ..*header }, tip()));
            range = asked(&mut wire, &chain);
        }
        batch(&mut wire, blocks.iter().map(|&at| &chain[at]));
        let dropped = crate::support::until(|| node.all("dropped").get(before).cloned());
        assert!(has_reason(&dropped, reason), "{dropped}");
    }
    assert!(node.height() <= 1);
}

#[test]
#[ignore = "takes 97 s"]
fn a_follower_that_falls_silent_loses_its_place() {
    let (folder, port) = devnet(BUSY);
    configure(&folder, 0, &[], "max-inbound = 2");
    let node = Running::start(&folder, 0, "");
    node.until("started", |_| true);
    let [mut silent, mut alive] = [(); 2].map(|()| Wire::follow(port));
    [&mut silent, &mut alive].into_iter().for_each(|wire| wire.send(2, Sync::RequestNext));
    std::thread::sleep(Duration::from_secs(85));
    alive.send(8, keepalive::Message::KeepAlive(1));
    assert!(node.all("dropped").is_empty());
    drops(&node, &silent, "timeout in keep-alive");
    let _next = Wire::follow(port);
    assert_eq!(node.all("dropped").len(), 1);
}

#[test]
fn the_handshake_agrees_only_to_what_is_used_and_takes_four_fields() {
    let (folder, port) = devnet(BUSY);
    let node = Running::start(&folder, 0, "");
    node.until("started", |_| true);
    let answer = |data: AnyCbor| {
        let mut wire = Wire::connect(port);
        wire.send(0, handshake::Message::Propose(VersionTable { values: [(14, data)].into() }));
        wire.receive(0)
    };
    let duplex = answer(AnyCbor::from_encode(VersionData::new(42, false, Some(1), Some(false))));
    assert!(
        matches!(duplex, Handshake::Accept(14, data) if data == VersionData::new(42, true, Some(0), Some(false)))
    );
    for data in [
        AnyCbor::from_encode((42, true)),
        AnyCbor::from_encode((42, true, 0)),
        AnyCbor::from_encode((42, true, 0, false, false)),
        AnyCbor::from_encode((42, true, 2, false)),
    ] {
        assert!(matches!(answer(data), Handshake::Refuse(RefuseReason::HandshakeDecodeError(14, _))));
    }
    for first in [14, 15] {
        let (mut wire, data) = (Wire::connect(port), [0x84, 0x18, 42, 0xf5, 0, 0xf4]);
        wire.send_bytes(0, &[&[0x82, 0, 0xa2, first], &data[..], &[14], &data].concat());
        drops(&node, &wire, "its versions do not rise");
    }
}

#[test]
fn a_simultaneous_open_is_allowed() {
    let (_folder, _, listener, node) = behind_a_mock(BUSY, 1);
    let (mut wire, message) = (Wire::greeted(&listener), minicbor::to_vec(proposal(14, 42, false)).unwrap());
    wire.stream.write_all(&[&[0, 0, 0, 0, 0, 0, 0, message.len() as u8], &message[..]].concat()).unwrap();
    assert!(matches!(wire.receive(2), Sync::FindIntersect(_)) && node.all("dropped").is_empty());
}

#[test]
fn only_the_empty_list_is_the_origin() {
    let (folder, port) = devnet(BUSY);
    let node = Running::start(&folder, 0, "");
    node.until("started", |_| true);
    let mut wire = Wire::follow(port);
    wire.send(2, Sync::FindIntersect(vec![Point::Specific(0, vec![0; 32])]));
    assert!(matches!(wire.receive(2), Sync::IntersectNotFound(_)));
    wire.send_bytes(2, &[0x9f, 0, 0xff]);
    drops(&node, &wire, "no length");
}
