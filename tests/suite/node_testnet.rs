//! The chain of the preview testnet. The outside data has its first 300 chunks.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::nodes::{Running, free_ports, number};
use crate::support::{Folder, outside_data};

/// A folder with the genesis and the stake, and that of the chunks.
fn preview() -> (Folder, PathBuf) {
    let folder = Folder::new();
    for file in ["shelley-genesis.json", "stake.json"] {
        folder.write(file, fs::read(outside_data("cardano/preview").join(file)).unwrap());
    }
    (folder, outside_data("cardano/preview/chunks"))
}

const FILES: &str = "--genesis shelley-genesis.json --stake stake.json --json";

fn verify(chunks: &Path) -> String {
    format!("natcalc chain verify {} {FILES}", shlex::try_quote(chunks.to_str().unwrap()).unwrap())
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA, with the preview testnet's chunks"]
fn on_preview_all_headers_verify_under_our_own_nonces() {
    let (folder, chunks) = preview();
    let found = folder.run(&verify(&chunks)).gave(0, "").json();
    assert_eq!([&found["verified"], &found["linked"], &found["height"]], [46_303, 13_012, 59_315]);
    let nonces: Value =
        serde_json::from_slice(&fs::read(outside_data("cardano/preview/nonces.json")).unwrap()).unwrap();
    assert_eq!(found["nonces"], nonces);
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA, with the preview testnet's chunks"]
fn on_preview_a_wrong_stake_or_a_flipped_bit_is_found() {
    let (folder, chunks) = preview();
    // Babbage begins with chunk 60.
    fs::create_dir(folder.path("some")).unwrap();
    for name in (0..64).map(|number| format!("{number:05}.chunk")) {
        folder.write(&format!("some/{name}"), fs::read(chunks.join(name)).unwrap());
    }
    let (line, chunk) = (verify(Path::new("some")), folder.read("some/00061.chunk"));
    let head = |at: usize| pallas_codec::minicbor::Decoder::new(&chunk[at..]);
    let end = |at: usize| {
        at + {
            let mut decoder = head(at);
            decoder.skip().map(|()| decoder.position()).unwrap()
        }
    };
    let proof = chunk.windows(2).position(|pair| pair == [0x58, 0x50]).unwrap() + 40;
    for (at, bit, rule) in
        [(proof, 1, "signature"), (end(3), 1, "its body does not"), (end(0) - 1, 0x40, "its body does not")]
    {
        let mut changed = chunk.clone();
        changed[at] ^= bit;
        folder.write("some/00061.chunk", changed);
        let found = folder.run(&line).gave(1, rule).json();
        assert!(
            number(&found["invalid"], "slot") / 4320 == 61
                && found["invalid"]["pool"].as_str().unwrap().len() == 56
        );
    }
    folder.write("some/00061.chunk", &chunk[..chunk.len() - 2]);
    folder.run(&line).gave(2, "00061.chunk: the block at byte");
    folder.write("some/00061.chunk", &chunk);

    let mut stake: Value = serde_json::from_slice(&folder.read("stake.json")).unwrap();
    let (pool, share) = stake["3"].as_object_mut().unwrap().iter_mut().next().unwrap();
    let pool = (pool.clone(), share["stake"] = (number(share, "stake") / 2).into()).0;
    folder.write("stake.json", stake.to_string());
    assert_eq!(folder.run(&line).gave(1, "does not lead the slot").json()["invalid"]["pool"], pool);
    stake.as_object_mut().unwrap().remove("3");
    folder.write("stake.json", stake.to_string());
    folder.run(&line).gave(2, "the stake file has no epoch 3");
    fs::remove_file(folder.path("some/00007.chunk")).unwrap();
    folder.run(&line).gave(2, "00007.chunk is missing");
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA, with the preview testnet's chunks"]
fn on_preview_a_fresh_node_syncs_is_killed_resumes_and_serves_on() {
    let ((folder, chunks), port) = (preview(), free_ports());
    let init = |node: u16, more: &str| {
        folder.run(&format!(
            "natcalc chain init net/node-{node} {FILES} --listen 127.0.0.1:{} {more}",
            port + node
        ))
    };
    let tip = init(0, &format!("--import {}", chunks.display())).gave(0, "").json()["hash"].clone();
    (1..3).for_each(|node| drop(init(node, &format!("--peer 127.0.0.1:{}", port + node - 1)).gave(0, "")));
    let (_source, mut fresh) = (Running::start(&folder, 0, ""), Running::start(&folder, 1, ""));
    let reach = |node: &Running, height: u64| {
        (1..=height / 2000)
            .for_each(|step| drop(node.until("adopted", |event| number(event, "height") >= 2000 * step)));
    };
    reach(&fresh, 30_000);
    fresh.kill();
    // A pool that comes first in the stake file changes the number of every other.
    let mut stake: serde_json::Value = serde_json::from_slice(&folder.read("net/node-1/stake.json")).unwrap();
    stake["0"]["00".repeat(28)] = serde_json::json!({ "stake": 1, "vrf": "00".repeat(32) });
    folder.write("net/node-1/stake.json", stake.to_string());
    let again = Running::start(&folder, 1, "");
    assert!((fresh.height()..59_315).contains(&number(&again.until("started", |_| true), "height")));
    reach(&again, 59_315);
    again.until("adopted", |event| event["hash"] == tip);
    assert!(again.all("dropped").is_empty(), "{:?}", again.all("dropped"));
    // Past the first epoch of Babbage, from a node that has only had it over the wire.
    reach(&Running::start(&folder, 2, "--check"), 18_000);
}

#[test]
fn the_files_of_a_testnet_are_checked() {
    let folder = Folder::new();
    let genesis = r#"{"networkMagic": 2, "systemStart": "2022-10-25T00:00:00Z", "slotLength": 1, "activeSlotsCoeff": 0.05,
        "securityParam": 432, "epochLength": 86400, "slotsPerKESPeriod": 129600, "maxKESEvolutions": 62,
        "protocolParams": {"maxBlockBodySize": 65536}}"#;
    let stake =
        format!(r#"{{"3": {{"{}": {{"stake": 1, "vrf": "{}"}}}}}}"#, "ab".repeat(28), "cd".repeat(32));
    fs::create_dir(folder.path("db")).unwrap();
    let run = |genesis: &str, stake: &str| {
        folder.write("shelley-genesis.json", genesis);
        folder.write("stake.json", stake);
        folder.run(&verify(Path::new("db")))
    };
    run(&genesis.replace("epochLength", "x"), &stake)
        .gave(2, "shelley-genesis.json: missing field `epochLength`");
    run(&genesis.replace("T00", " at "), &stake).gave(2, "`systemStart` is no time");
    run(genesis, &stake.replace("abab", "ab")).gave(2, "stake.json: ");
    run(genesis, "{}").gave(2, "it names no pool");
    run(genesis, &stake).gave(2, "00000.chunk is missing");
    for (chunk, cause) in [
        (&[0x82, 1, 0x83][..], "it is of Byron"),
        (b"text", "at byte 0 is unreadable"),
        (&[0x82, 6], "cut short"),
    ] {
        folder.write("db/00000.chunk", chunk);
        run(genesis, &stake).gave(2, cause);
    }
    folder.write("db/00000.chunk", "");
    assert_eq!(run(genesis, &stake).gave(0, "").json()["verified"], 0);
}
