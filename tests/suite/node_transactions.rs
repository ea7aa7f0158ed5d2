//! Transactions on a devnet, over Cardano's tx-submission.

use std::time::{Duration, Instant};

use natcalc::ouroboros::Hash;
use pallas_codec::minicbor::{self, bytes::ByteVec};
use pallas_network::facades::PeerClient;
use pallas_network::miniprotocols::blockfetch::Message as Fetch;
use pallas_network::miniprotocols::txsubmission::{self, EraTxBody, EraTxId, Request, TxIdAndSize};

use crate::support::nodes::{
    BUSY, Running, Wire, behind_a_mock, configure, devnet, drops, has_reason, headers, number,
};
use crate::support::until;

type Message = txsubmission::Message<EraTxId, EraTxBody>;

/// A body as Conway has it, with one input, no output and a fee, and then some padding.
fn body(coin: u32, fee: u32, padding: usize) -> Vec<u8> {
    let input = minicbor::to_vec([(ByteVec::from(vec![7; 32]), coin)]).unwrap();
    let [fee, padding] =
        [minicbor::to_vec(fee), minicbor::to_vec(ByteVec::from(vec![0; padding]))].map(Result::unwrap);
    [&[0xa4, 0, 0xd9, 1, 2][..], &input, &[1, 0x80, 2], &fee, &[7], &padding].concat()
}

fn id(body: &[u8]) -> EraTxId {
    EraTxId(6, Hash::of(&[body]).0.to_vec())
}

fn offer(body: &[u8]) -> TxIdAndSize<EraTxId> {
    TxIdAndSize(id(body), body.len() as u32 + 4)
}

fn whole(body: &[u8]) -> EraTxBody {
    EraTxBody(6, [&[0x84], body, &[0xa0, 0xf5, 0xf6]].concat())
}

fn submit_with_pallas(port: u16, body: &[u8]) {
    let submit = async {
        let mut peer = PeerClient::connect(("127.0.0.1", port), 42).await.unwrap();
        let client = peer.txsubmission();
        client.send_init().await.unwrap();
        assert!(matches!(client.next_request().await.unwrap(), Request::TxIds(0, _)));
        client.reply_tx_ids(vec![offer(body)]).await.unwrap();
        if let Request::Txs(ids) = client.next_request().await.unwrap() {
            assert_eq!(ids, [id(body)]);
            client.reply_txs(vec![whole(body)]).await.unwrap();
            assert!(matches!(client.next_request().await.unwrap(), Request::TxIds(1, _)));
        }
        client.send_done().await.unwrap();
        peer.abort().await;
    };
    let tokio = tokio::runtime::Runtime::new().unwrap();
    tokio.block_on(async { tokio::time::timeout(crate::support::PATIENCE, submit).await }).unwrap();
}

/// How often `body` is in the first `count` blocks of the node.
fn times_in_chain(port: u16, count: u64, body: &[u8]) -> usize {
    let (chain, mut wire, mut times) = (headers(port, count as usize), Wire::follow(port), 0);
    wire.send(3, Fetch::RequestRange { range: (chain[0].1.clone(), chain[chain.len() - 1].1.clone()) });
    assert!(matches!(wire.receive(3), Fetch::StartBatch));
    while let Fetch::Block { body: block } = wire.receive(3) {
        times += block.windows(body.len()).filter(|&window| window == body).count();
    }
    times
}

#[test]
fn what_pallas_submits_is_in_one_block_on_all_nodes_and_its_rival_in_none() {
    // The relay forges nothing, so the transaction has to travel.
    let (folder, port) = devnet("--nodes 2 --relays 1 --slot-ms 100 --active-slot-coefficient 0.5");
    let mut nodes =
        [0, 1, 2].map(|node| Running::start(&folder, node, &format!("--check --trace {node}.trace")));
    nodes.iter().for_each(|node| drop(node.until("adopted", |_| true)));
    let (first, rival) = (body(5, 1, 0), body(5, 2, 0));
    submit_with_pallas(port + 2, &first);
    until(|| (times_in_chain(port, nodes[0].height(), &first) > 0).then_some(()));
    (0..3)
        .for_each(|node| [&rival, &first].into_iter().for_each(|body| submit_with_pallas(port + node, body)));
    let height = nodes[0].height() + 15;
    for (node, port) in nodes.iter().zip(port..) {
        node.until("adopted", |event| number(event, "height") > height + 5);
        assert_eq!([&first, &rival].map(|body| times_in_chain(port, height, body)), [1, 0]);
    }
    assert!(nodes.iter_mut().all(|node| node.interrupt() == Some(0)));
    folder.run("natcalc check 0.trace").gave(0, "ok");
    folder.run("natcalc devnet verify net/node-2").gave(0, "ok");
}

#[test]
fn submit_waits_for_a_block_and_a_spent_coin_stays_spent() {
    let (folder, _) = devnet("--nodes 1 --slot-ms 400 --active-slot-coefficient 1 -k 5");
    let mut node = Running::start(&folder, 0, "");
    node.until("adopted", |_| true);
    let first = folder
        .run("natcalc submit net/node-0 --coin 9 --note '<first>' --wait --json")
        .gave(0, "included")
        .json();
    node.until("adopted", |event| event["hash"] == first["block"]["hash"]);
    // Its block goes below the anchor, and so is not read at the next start.
    node.until("adopted", |event| number(event, "height") > number(&first["block"], "height") + 5);
    node.kill();
    let node = Running::start(&folder, 0, "");
    node.until("adopted", |_| true);
    folder
        .run("natcalc submit net/node-0 --coin 9 --wait --timeout 1.5s")
        .gave(3, "may have been spent before");
    folder.run("natcalc submit net/node-0 --coin 10 --wait").gave(0, "is in the block");
    folder.run("natcalc submit net/node-0 --coin 4194304").gave(2, "a coin below 4194304");
    drop(node);
    folder.run("natcalc submit net/node-0 --coin 1").gave(2, "the node at 127.0.0.1");
}

#[test]
fn a_breach_of_tx_submission_ends_the_connection() {
    let (folder, port) = devnet(BUSY);
    let node = Running::start(&folder, 0, "");
    node.until("started", |_| true);
    let mut garbage = Wire::follow(port);
    garbage.send_bytes(4, &[0x1c]);
    drops(&node, &garbage, "malformed CBOR in tx-submission");
    let (one, other) = (body(1, 0, 0), body(2, 0, 0));
    for (offers, sent, reason) in [
        (Vec::new(), None, "made no offer"),
        (vec![offer(&one); 11], None, "more than it was asked for"),
        (vec![TxIdAndSize(EraTxId(6, vec![1]), 9)], None, "a bad id"),
        (vec![offer(&one)], Some(whole(&other)), "a transaction that was not asked for"),
        (vec![offer(&one)], Some(EraTxBody(6, vec![1])), "what is no transaction"),
    ] {
        let mut wire = Wire::follow(port);
        wire.send(4, Message::Init);
        assert!(matches!(wire.receive(4), Message::RequestTxIds(true, 0, 10)));
        wire.send(4, Message::ReplyTxIds(offers));
        if let Some(sent) = sent {
            assert!(matches!(wire.receive(4), Message::RequestTxs(_)));
            wire.send(4, Message::ReplyTxs(vec![sent]));
        }
        drops(&node, &wire, reason);
    }
}

#[test]
fn a_node_offers_as_cardanos_client_does() {
    let (folder, _, listener, node) = behind_a_mock(BUSY, 1);
    let opened = || {
        let mut wire = Wire::accept(&listener);
        assert!(matches!(wire.receive(4), Message::Init));
        wire
    };
    let mut wire = opened();
    wire.send(4, Message::RequestTxIds(true, 0, 3));
    let submitted = folder.run("natcalc submit net/node-1 --coin 3 --json").gave(0, "handed").json();
    let Message::ReplyTxIds(offers) = wire.receive(4) else { panic!() };
    let [TxIdAndSize(offered, size)] = &offers[..] else { panic!("{offers:?}") };
    assert_eq!(Hash(offered.1[..].try_into().unwrap()).to_string(), submitted["id"]);
    wire.send(4, Message::RequestTxIds(false, 0, 3));
    assert_eq!(wire.receive::<Message>(4), Message::ReplyTxIds(Vec::new()));
    wire.send(4, Message::RequestTxs(vec![offered.clone()]));
    assert!(matches!(wire.receive(4), Message::ReplyTxs(sent) if sent[0].1.len() == *size as usize));
    drop(wire);
    for (request, reason) in [
        (Message::RequestTxIds(true, 1, 1), "acknowledged more than was offered"),
        (Message::RequestTxIds(false, 0, 1), "must block"),
        (Message::RequestTxIds(true, 0, 0), "asked for nothing"),
        (Message::RequestTxs(vec![offered.clone()]), "not on offer"),
    ] {
        let mut wire = opened();
        wire.send(4, request);
        node.until("dropped", |event| has_reason(event, reason));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_flood_leaves_memory_bounded_and_blocks_on_time() {
    let (folder, port) = devnet("--nodes 1 --slot-ms 250 --active-slot-coefficient 1 -k 20");
    configure(&folder, 0, &[], "");
    let node = Running::start(&folder, 0, "");
    let (first, before) = (number(&node.until("adopted", |_| true), "slot"), node.peak_kibibytes());
    // One client's all spend one coin, so they are refused as fast as they come. The other's fill the mempool.
    let flood = |coin: fn(u32) -> u32, enough: fn(usize, Duration) -> bool| {
        let (mut wire, mut bodies, mut bytes, began) = (Wire::follow(port), Vec::new(), 0, Instant::now());
        wire.send(4, Message::Init);
        for round in (0..).step_by(10) {
            match wire.receive(4) {
                _ if enough(bytes, began.elapsed()) => break,
                Message::RequestTxs(ids) => {
                    let asked = bodies.iter().filter(|(known, _)| ids.contains(known));
                    wire.send(
                        4,
                        Message::ReplyTxs(asked.map(|(_, body): &(_, Vec<u8>)| whole(body)).collect()),
                    );
                    bytes += 8000 * ids.len();
                }
                _ => {
                    bodies = Vec::from_iter(
                        (round..round + 10).map(|it| body(coin(it), it, 8000)).map(|it| (id(&it), it)),
                    );
                    wire.send(4, Message::ReplyTxIds(bodies.iter().map(|(_, body)| offer(body)).collect()));
                }
            }
        }
    };
    flood(|_| 0, |bytes, _| bytes > 150 << 20);
    flood(|number| number + 1, |_, time| time > Duration::from_secs(4));
    assert!(node.peak_kibibytes() - before < 40 << 10, "{before} KiB, and then {}", node.peak_kibibytes());
    let slots = Vec::from_iter(node.all("forged").iter().map(|event| number(event, "slot")));
    assert!(
        node.all("missed").is_empty() && slots.len() as u64 * 10 >= (slots[slots.len() - 1] - first) * 9,
        "{slots:?}"
    );
    assert!(times_in_chain(port, node.height(), &[&[7, 0x59, 0x1f, 0x40][..], &[0; 8]].concat()) > 100);
}
