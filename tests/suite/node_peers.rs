//! A node among peers that break the rules, and one that keeps them.

use std::io::Write;

use pallas_codec::minicbor;
use pallas_network::miniprotocols::chainsync::{HeaderContent, Tip};
use pallas_network::miniprotocols::handshake::RefuseReason;
use pallas_network::miniprotocols::{Point, blockfetch, keepalive};

use crate::support::nodes::{
    BUSY, Handshake, Running, Sync, Wire, behind_a_mock, configure, devnet, drops, has_reason, headers,
    proposal,
};

#[test]
fn the_servers_answer_as_the_specification_says() {
    let (folder, port) = devnet(BUSY);
    let node = Running::start(&folder, 0, "");
    node.until("started", |_| true);
    let (chain, mut wire) = (headers(port, 100), Wire::follow(port));
    let (point, unknown) = (|at: usize| chain[at].1.clone(), Point::Specific(5, vec![7; 32]));
    assert_eq!(chain[0].0.cbor[2..].first(), Some(&0), "the first block has the number 0");

    for at in [50, 20] {
        wire.send(2, Sync::FindIntersect(vec![unknown.clone(), point(at), Point::Origin]));
        assert!(matches!(wire.receive(2), Sync::IntersectFound(found, Tip(_, 100..)) if found == point(at)));
        wire.send(2, Sync::RequestNext);
        assert!(matches!(wire.receive(2), Sync::RollBackward(back, _) if back == point(at)));
    }
    wire.send(2, Sync::FindIntersect(vec![unknown.clone()]));
    assert!(matches!(wire.receive(2), Sync::IntersectNotFound(_)));
    // One message may span segments.
    minicbor::to_vec(Sync::RequestNext).unwrap().chunks(1).for_each(|byte| wire.send_bytes(2, byte));
    assert!(matches!(wire.receive(2), Sync::RollForward(header, _) if header.cbor == chain[21].0.cbor));
    while !matches!((wire.send(2, Sync::RequestNext), wire.receive(2)).1, Sync::AwaitReply) {}
    assert!(matches!(wire.receive(2), Sync::RollForward(..)));

    wire.send(2, Sync::Done);
    wire.send(2, Sync::RequestNext);
    assert!(matches!(wire.receive(2), Sync::RollBackward(Point::Origin, _)));

    for range in [(point(3), point(2)), (Point::Origin, point(2)), (point(2), unknown)] {
        wire.send(3, blockfetch::Message::RequestRange { range });
        assert!(matches!(wire.receive(3), blockfetch::Message::NoBlocks));
    }
    wire.send(3, blockfetch::Message::RequestRange { range: (point(1), point(99)) });
    assert!(matches!(wire.receive(3), blockfetch::Message::StartBatch));
    for (header, _) in &chain[1..] {
        let expected = [&[0x82, 7, 0x85], &header.cbor[..], &[0x80, 0x80, 0xa0, 0x80]].concat();
        assert!(matches!(wire.receive(3), blockfetch::Message::Block { body } if body == expected));
    }
    assert!(matches!(wire.receive(3), blockfetch::Message::BatchDone));

    let answer = |message: Handshake| {
        let mut wire = Wire::connect(port);
        wire.send(0, message);
        wire.receive(0)
    };
    assert!(
        matches!(answer(proposal(15, 42, false)), Handshake::Accept(15, data) if data.initiator_only_diffusion_mode)
    );
    assert!(
        matches!(answer(proposal(14, 42, true)), Handshake::QueryReply(table) if table.values.len() == 2)
    );
    assert!(
        matches!(answer(proposal(13, 42, false)), Handshake::Refuse(RefuseReason::VersionMismatch(ours)) if ours == [14, 15])
    );
    assert!(matches!(answer(proposal(14, 1, false)), Handshake::Refuse(RefuseReason::Refused(14, _))));
}

#[test]
fn a_bad_follower_is_dropped_with_a_reason_and_the_node_forges_on() {
    let (folder, port) = devnet(BUSY);
    let node = Running::start(&folder, 0, "");
    node.until("started", |_| true);
    let (silent, idle) = (Wire::connect(port), Wire::follow(port));

    let long_list = [&[0x82, 4, 0x9f][..], &[0x80; 70_000]].concat();
    let cases: [(bool, u16, Vec<u8>, &str); 11] = [
        (false, 0, minicbor::to_vec(proposal(14, 7, false)).unwrap(), "its magic is 7, and ours is 42"),
        (false, 0, vec![0x1c], "malformed CBOR in handshake"),
        (false, 0, vec![0x9f; 6000], "oversized message in handshake"),
        (false, 2, vec![0x81, 0], "out of turn in chain-sync"),
        (true, 0, minicbor::to_vec(proposal(14, 42, false)).unwrap(), "out of turn in handshake"),
        (true, 2, vec![0x82, 4, 0x01], "malformed CBOR in chain-sync"),
        (true, 2, long_list, "oversized message in chain-sync"),
        (true, 2, minicbor::to_vec(Sync::AwaitReply).unwrap(), "out of turn in chain-sync"),
        (true, 3, minicbor::to_vec(blockfetch::Message::BatchDone).unwrap(), "out of turn in block-fetch"),
        (
            true,
            8,
            minicbor::to_vec(keepalive::Message::ResponseKeepAlive(1)).unwrap(),
            "out of turn in keep-alive",
        ),
        (true, 77, vec![0], "no mini-protocol 77"),
    ];
    for (is_agreed, protocol, bytes, reason) in cases {
        let mut wire = if is_agreed { Wire::follow(port) } else { Wire::connect(port) };
        wire.send_bytes(protocol, &bytes);
        drops(&node, &wire, reason);
    }
    let mut empty = Wire::connect(port);
    empty.stream.write_all(&[0; 8]).unwrap();
    drops(&node, &empty, "a segment is empty");
    drops(&node, &idle, "it started no protocol");
    drops(&node, &silent, "timeout in handshake");
    node.forges_on();
}

#[cfg(target_os = "linux")]
#[test]
fn followers_that_stop_reading_cost_little_and_are_limited_in_number() {
    let (folder, port) = devnet(BUSY);
    configure(&folder, 0, &[], "max-inbound = 4");
    let node = Running::start(&folder, 0, "");
    node.until("started", |_| true);
    let chain = headers(port, 100);
    node.until("dropped", |_| true);
    let before = node.peak_kibibytes();

    // Each asks for 400 MB, and reads none of it.
    let request = minicbor::to_vec(blockfetch::Message::RequestRange {
        range: (chain[0].1.clone(), chain[99].1.clone()),
    })
    .unwrap();
    let mut deaf: Vec<Wire> = (0..4).map(|_| Wire::follow(port)).collect();
    deaf.iter_mut().for_each(|wire| wire.send_bytes(3, &request.repeat(5000)));
    drops(&node, &Wire::connect(port), "the limit of 4 inbound connections");
    deaf[0].send_bytes(3, &request.repeat(5000));
    drops(&node, &deaf[0], "oversized message in block-fetch");
    node.forges_on();
    deaf[1..].iter().for_each(|wire| drops(&node, wire, "it has stopped reading"));
    assert!(node.peak_kibibytes() - before < 40 << 10, "{before} KiB, and then {}", node.peak_kibibytes());
    node.forges_on();
    headers(port, 1);
}

#[test]
fn a_bad_peer_is_dropped_with_a_reason_and_tried_again() {
    let (_folder, chain, listener, node) = behind_a_mock(BUSY, 2);
    let tip = || Tip(Point::Origin, 0);
    let forward = |at: usize, change: fn(&mut Vec<u8>)| {
        let HeaderContent { variant, cbor, .. } = &chain[at].0;
        let mut header = HeaderContent { variant: *variant, byron_prefix: None, cbor: cbor.clone() };
        change(&mut header.cbor);
        Sync::RollForward(header, tip())
    };
    let cases = [
        (
            forward(0, |cbor| *cbor.last_mut().unwrap() ^= 1),
            "invalid header: its signature or its hash is wrong",
        ),
        (forward(1, |_| ()), "invalid header: its block number"),
        (forward(0, |cbor| cbor.truncate(100)), "malformed CBOR in chain-sync: in a header"),
        (Sync::RollBackward(chain[1].1.clone(), tip()), "a block that is not on its chain"),
        (Sync::RequestNext, "out of turn in chain-sync"),
        (forward(0, |_| ()), "a body that does not fit its header"),
    ];
    for (message, reason) in cases {
        let mut wire = Wire::accept(&listener);
        assert!(matches!(wire.receive(2), Sync::FindIntersect(points) if points == [Point::Origin]));
        wire.send(2, Sync::IntersectFound(Point::Origin, tip()));
        assert!(matches!(wire.receive(2), Sync::RequestNext));
        wire.send(2, message);
        if reason.contains("body") {
            assert!(matches!(wire.receive(3), blockfetch::Message::RequestRange { .. }));
            wire.send(3, blockfetch::Message::StartBatch);
            let body = [&[0x82, 7, 0x85], &chain[0].0.cbor[..], &[0x81, 0, 0x80, 0xa0, 0x80]].concat();
            wire.send(3, blockfetch::Message::Block { body });
        }
        node.until("dropped", |event| has_reason(event, reason));
    }
    assert_eq!((node.all("dropped").len(), node.height()), (6, 0));
}

#[test]
fn a_peer_that_has_refused_a_block_is_asked_again_when_it_announces_more() {
    let (_folder, chain, listener, node) = behind_a_mock(BUSY, 2);
    let mut wire = Wire::accept(&listener);
    assert!(matches!(wire.receive(2), Sync::FindIntersect(_)));
    wire.send(2, Sync::IntersectFound(Point::Origin, Tip(Point::Origin, 0)));
    assert!(matches!(wire.receive(2), Sync::RequestNext));
    let first = chain[0].1.clone();
    for (at, (header, _)) in chain.into_iter().enumerate() {
        wire.send(2, Sync::RollForward(header, Tip(Point::Origin, 0)));
        assert!(
            matches!(wire.receive(3), blockfetch::Message::RequestRange { range } if range.0 == first),
            "{at}"
        );
        wire.send(3, blockfetch::Message::NoBlocks);
        // Nothing on the wire shows when the refusal has been taken in.
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
    assert!(node.all("dropped").is_empty());
}

#[test]
fn a_node_whose_log_is_not_read_goes_on() {
    let (folder, port) = devnet(BUSY);
    let mut child =
        folder.command("natcalc node net/node-0").stderr(std::process::Stdio::piped()).spawn().unwrap();
    let is_up = || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok();
    let served = std::panic::catch_unwind(|| {
        assert!((0..3000).any(|_| (std::thread::sleep(std::time::Duration::from_millis(20)), is_up()).1));
        (0..1200).for_each(|_| drop(Wire::follow(port)));
        headers(port, 1)
    });
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(served.is_ok());
}
