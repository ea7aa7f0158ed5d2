//! Networks whose nodes are OS processes: the launcher, and what it leaves behind.

use std::path::Path;
use std::process::Stdio;

use natcalc::Data;
use natcalc::calculus::event::Event;
use natcalc::trace::{TraceReader, TraceWriter};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::clusters::{Owned, is_running, signal};
use crate::support::{Folder, until};

const THREE: &str = "--nodes 3 --shape full";

/// Writes `from` again as `to`, with what `edit` makes of its events.
fn rewrite(from: &[u8], to: &Path, edit: impl FnOnce(&mut Vec<Event>)) {
    let reader = TraceReader::new(from).unwrap();
    let mut writer = TraceWriter::new(std::fs::File::create(to).unwrap(), reader.header()).unwrap();
    let mut events = Vec::from_iter(reader.map(Result::unwrap));
    edit(&mut events);
    events.iter().for_each(|event| writer.write(event).unwrap());
    writer.finish().unwrap();
}

#[test]
fn raft_commits_under_a_partition_and_its_traces_check_and_join() {
    let folder = Folder::new();
    let faults = "{ kind = 'partition', nodes = ['node-0'], from = '1s', until = '2.5s' }, \
        { kind = 'pause', nodes = ['node-1'], from = '3s', until = '3.5s' }";
    folder.write("s.toml", format!("faults = [{faults}]"));
    let flags = "--config s.toml --duration 6s --out run --json --check --report r.html --trace all.trace";
    let result = folder.run(&format!("raft cluster raft {THREE} {flags}")).gave(0, "").json();
    let simulated =
        folder.run(&format!("raft simulate raft {THREE} --config s.toml --duration 6s --json")).json();
    assert!(result.as_object().unwrap().keys().eq(simulated.as_object().unwrap().keys()));
    assert!(result["metrics"]["commits"]["count"].as_u64() > Some(5) && result["check"] == "ok", "{result}");
    assert!(String::from_utf8(folder.read("r.html")).unwrap().contains("commits"));
    assert!(String::from_utf8(folder.read("run/node-0/log")).unwrap().contains("a partition"));

    let checked = folder.run("raft check run --json").gave(0, "").json();
    assert!(checked["messages"].as_u64() > Some(100) && checked["traces"] == 3, "{checked}");
    assert_eq!(checked["transitions"], result["transitions"]);
    assert_eq!(
        folder.run("raft check all.trace --json").gave(0, "").json()["transitions"],
        result["transitions"]
    );
    assert_eq!(folder.run("raft results run --json").gave(0, "").json()["metrics"], result["metrics"]);

    // Nothing reaches node 0 while it is cut off, and something does afterwards.
    let arrivals = folder.run("raft show run --jsonl --label node-0 --channel messages-in").out;
    let arrivals = arrivals.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    let from_others = arrivals.filter(|step| step["kind"] == "input" && step["value"][0] != 0);
    let times = Vec::from_iter(from_others.map(|step| step["time_ns"].as_f64().unwrap() / 1e9));
    assert!(times.iter().all(|time| !(1.4..2.5).contains(time)) && times.iter().any(|&time| time > 2.5));

    let story = folder
        .feed("raft replay run", "continue channel events value Elected\nwhy\ndrop")
        .gave(0, "real clock")
        .out;
    assert!(story.contains("Canvass") && story.contains("Vote) → node-"), "{story}");
    folder.run(&format!("raft cluster raft {THREE} --out run")).gave(2, "run: this folder is not empty");
    folder.run("natcalc check run").gave(3, "is of the network `raft`");
}

#[test]
fn no_acknowledged_entry_is_lost_over_fifty_kills() {
    let (folder, mut random) = (Folder::new(), Xoshiro256PlusPlus::seed_from_u64(0));
    let kills = (0..50).map(|kill| {
        let (node, from) = (random.random_range(0..3), 1000 + 320 * kill + random.random_range(0..200));
        format!("{{ kind = 'crash', nodes = ['node-{node}'], from = '{from}ms', until = '{}ms' }}", from + 20)
    });
    // At the end all lose their memory at once, so what is elected then has only the disks.
    let all = "{ kind = 'crash', nodes = ['node-0', 'node-1', 'node-2'], from = '17.5s', until = '17.6s' }";
    folder.write("s.toml", format!("faults = [{}, {all}]", Vec::from_iter(kills).join(", ")));
    let line = format!("raft cluster raft {THREE} --config s.toml --duration 21s --out run --json");
    let result = folder.run(&line).gave(0, "").json();
    assert!(
        result["violations"] == serde_json::json!([])
            && result["metrics"]["commits"]["count"].as_u64() > Some(10)
    );
    let checked = folder.run("raft check run").gave(0, "ok: ").out;
    assert!(checked.matches("is cut short, since its node was killed").count() >= 45, "{checked}");

    let events = folder.run("raft show run --jsonl --channel events").out;
    let events =
        Vec::from_iter(events.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()));
    let last = events.iter().rposition(|step| step["value"].get("Elected").is_some()).unwrap();
    assert!(events[last]["time_ns"].as_f64() > Some(17.6e9));
    let committed = Vec::from_iter(events[..last].iter().filter_map(|step| step["value"].get("Committed")));
    let log = &events[last]["value"]["Elected"]["log"];
    assert!(
        committed.len() > 10
            && committed.iter().all(|it| log[it["index"].as_u64().unwrap() as usize] == it["entry"])
    );
    folder.feed("raft replay run", "goto end\nstate node-1\nwhy").gave(0, "the disk of node-1 holds");
}

#[test]
fn an_edited_or_missing_message_fails_the_check_which_names_both_nodes() {
    let folder = Folder::new();
    folder
        .run("raft cluster raft --nodes 2 --shape full --duration 3s --out run")
        .gave(0, "violations   none");
    let (path, original) = (folder.path("run/node-1/life-1.trace"), folder.read("run/node-1/life-1.trace"));
    let find = |events: &[Event], is_input: bool| {
        let is_it = |event: &Event| match event {
            Event::Input { value, .. } => {
                is_input && value.to_string().starts_with("(0, (") && value.to_string().contains("Append")
            }
            Event::Output { value, .. } => !is_input && value.to_string().starts_with("(Node(0), ("),
            _ => false,
        };
        let all = Vec::from_iter((0..events.len()).filter(|&at| is_it(&events[at])));
        all[all.len() / 2]
    };
    let raise_term = |event: &mut Event| {
        let (Event::Input { value: Data::Tuple(pair), .. } | Event::Output { value: Data::Tuple(pair), .. }) =
            event
        else {
            panic!()
        };
        let Data::Tuple(message) = &mut pair[1] else { panic!() };
        message[0] = Data::Natural(77);
    };
    for is_input in [true, false] {
        for cause in ["another value", if is_input { "is missing" } else { "no such message" }] {
            rewrite(&original, &path, |events| {
                let at = find(events, is_input);
                if cause == "another value" { raise_term(&mut events[at]) } else { drop(events.remove(at)) }
            });
            let out = folder.run("raft check run").gave(1, cause).out;
            let line = out.lines().find(|line| line.contains(cause)).unwrap();
            assert!(line.contains("`node-0`") && line.contains("`node-1`"), "{out}");
        }
    }
    rewrite(&original, &path, |events| {
        let answer = events[..find(events, true)].iter().rposition(|event| matches!(event, Event::Answer(_)));
        events.remove(answer.unwrap());
    });
    folder.run("raft check run").gave(1, "takes a message that no node sent");

    std::fs::write(&path, &original[..original.len() / 2]).unwrap();
    folder.run("raft check run").gave(3, "the trace of `node-1` in life 1 is cut short");
    let mut damaged = original.clone();
    damaged[original.len() / 2] ^= 1;
    std::fs::write(&path, damaged).unwrap();
    folder.run("raft check run").gave(2, "life-1.trace: the trace is damaged");
    std::fs::remove_file(&path).unwrap();
    folder.run("raft check run").gave(1, "but that trace is missing");
    rewrite(&original, &path, |_| {});
    folder.run("raft check run").gave(0, "ok: ");
    std::fs::remove_file(path.with_extension("journal")).unwrap();
    folder.run("raft results run").gave(2, "life-1.journal: this is missing");
}

#[test]
fn a_node_that_starts_late_is_connected_when_it_boots_and_a_kill_keeps_its_counts() {
    let folder = Folder::new();
    let faults = "{ kind = 'crash', nodes = ['node-0'], until = '500ms' }, { kind = 'crash', nodes = ['node-0'], from = '3s' }";
    let line = format!(
        "gossip cluster gossip --nodes 4 --shape full --duration 3.5s --set \"faults = [{faults}]\" --json --out run"
    );
    let result = folder.run(&line).gave(0, "").json();
    assert!(result["messages"] == 12 && result["metrics"]["arrival_s"]["count"] == 3, "{result}");
}

#[test]
fn a_violation_has_a_story_and_a_crash_loses_what_the_disk_had_not_taken() {
    let folder = Folder::new();
    let all = "{ kind = 'crash', nodes = ['node-0', 'node-1', 'node-2'], from = '3s', until = '3.1s' }";
    let keys = format!("--set protocol.hasty=true --set disk-ms=60000 --set \"faults = [{all}]\"");
    folder.run(&format!("raft cluster raft {THREE} --duration 6s {keys} --out run")).gave(1, "is violated");
    folder.run("raft check run").gave(0, "ok: ");
    let story = folder.feed("raft replay run", "why violation 40").gave(0, "is violated").out;
    assert!(
        story.contains("restarts from its disk: None") && story.contains("which the crash loses"),
        "{story}"
    );
}

#[test]
fn gossip_reaches_all_no_sooner_than_its_links_allow() {
    let (folder, flags) =
        (Folder::new(), "gossip --nodes 6 --shape ring --duration 2s --set protocol.bytes=200000 --json");
    let simulated = folder.run(&format!("gossip simulate {flags}")).json();
    let real = folder.run(&format!("gossip cluster {flags} --out run --check")).gave(0, "").json();
    assert_eq!([&real["traffic"], &real["check"]], [&simulated["traffic"], &"ok".into()]);
    let [real, simulated] = [&real, &simulated].map(|result| &result["metrics"]["arrival_s"]);
    assert!(real["count"] == 5 && real["max"].as_f64() >= simulated["max"].as_f64(), "{real} {simulated}");
}

#[test]
fn praos_and_leios_run_as_clusters() {
    let (folder, fast) =
        (Folder::new(), "--nodes 3 --shape full --slot-ms 200 --active-slot-coefficient 0.3 --json --check");
    let faults = "--set \"faults = [{ kind = 'crash', nodes = ['node-1'], from = 8, until = 14 }]\"";
    let [real, simulated] = ["cluster praos --out praos", "simulate praos"].map(|command| {
        folder.run(&format!("natcalc {command} {fast} --slots 25 {faults}")).gave(0, "").json()
    });
    assert!(
        real["check"] == "ok"
            && real["height"].as_u64() > Some(2)
            && real["blocks"].as_u64() <= simulated["blocks"].as_u64(),
        "{real}"
    );

    let load = "--slots 40 --tx-bytes-per-second 100000 --body-bytes 20000 --set protocol.header-slots=2 --set protocol.diffusion-slots=1";
    let fast = fast.replace("0.3", "0.1");
    let real = folder.run(&format!("natcalc cluster leios --out leios {fast} {load}")).gave(0, "").json();
    assert!(real["check"] == "ok" && real["endorser_blocks"]["announced"].as_u64() > Some(0), "{real}");
    folder.run("natcalc show leios --channel events").gave(0, "Validated");
}

/// A launcher with a paused node, and the ids of its nodes' processes.
fn launched(folder: &Folder) -> (Owned, [u32; 3]) {
    let pause = "--set \"faults = [{ kind = 'pause', nodes = ['node-2'], from = '200ms' }]\"";
    let mut command = folder.command(&format!("raft cluster raft {THREE} --duration 60s --out run {pause}"));
    let launcher = Owned(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap());
    let length = |file: &str| folder.path(file).metadata().map_or(0, |metadata| metadata.len());
    let blank = until(|| Some(length("run/launcher.journal")).filter(|&length| length > 0));
    until(|| (length("run/launcher.journal") > blank && length("run/node-0/disk") > 0).then_some(()));
    (launcher, [0, 1, 2].map(|node| pid(folder, node).unwrap()))
}

fn pid(folder: &Folder, node: usize) -> Option<u32> {
    std::fs::read_to_string(folder.path(&format!("run/node-{node}/pid"))).ok()?.trim().parse().ok()
}

#[test]
fn neither_ctrl_c_nor_the_launchers_death_leaves_a_process() {
    for (name, code, verdict) in [("INT", Some(0), 0), ("KILL", None, 3)] {
        let folder = Folder::new();
        let (mut launcher, nodes) = launched(&folder);
        assert!(nodes.iter().all(|&node| is_running(node)));
        signal(launcher.0.id(), name);
        assert_eq!(until(|| launcher.0.try_wait().unwrap()).code(), code);
        until(|| nodes.iter().all(|&node| !is_running(node)).then_some(()));
        folder.run("raft check run").gave(verdict, "cut short");
    }
}

#[test]
fn a_node_that_is_killed_from_outside_starts_again() {
    let folder = Folder::new();
    let (mut launcher, nodes) = launched(&folder);
    for (node, name) in [(0, "KILL"), (1, "TERM")] {
        signal(nodes[node], name);
        until(|| folder.path(&format!("run/node-{node}/life-2.trace")).metadata().ok());
    }
    signal(launcher.0.id(), "INT");
    assert!(until(|| launcher.0.try_wait().unwrap()).success());
    folder.run("raft results run").gave(0, "`node-0` was killed from outside");
    folder.run("raft check run").gave(0, "node-0/life-1.trace is cut short");
}
