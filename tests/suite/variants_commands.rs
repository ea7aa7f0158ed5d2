//! The variants of Ouroboros on the command line.

use crate::support::variants::number;
use crate::support::{Folder, project};

const PROGRAMS: [&str; 3] = ["leios", "peras", "leios-peras"];

#[test]
fn each_checks_and_replays_under_crashes_and_partitions() {
    let folder = Folder::new();
    folder.write(
        "s.toml",
        "nodes = 5\nslots = 500\ntx-bytes-per-second = 16000\ntx-bytes = 16000\nfaults = [
            { kind = 'crash', nodes = ['node-1'], from = 60, until = 200 },
            { kind = 'partition', nodes = ['node-2', 'node-3'], from = 220, until = 330 },
            { kind = 'crash', nodes = ['node-0', 'node-2'], from = 340, until = 345 },
        ]",
    );
    for program in PROGRAMS {
        let sweep =
            folder.run(&format!("natcalc simulate {program} --config s.toml --check --json --seeds 0..3"));
        for run in sweep.gave(0, "").json()["runs"].as_array().unwrap() {
            assert!(run["check"] == "ok" && run["nodes_on_best_chain"] == 5, "{run}");
        }
        folder
            .run(&format!("natcalc simulate {program} --config s.toml --trace t --report r.html"))
            .gave(0, "");
        folder.run("natcalc check t").gave(0, "");
        folder.feed("natcalc replay t", "continue").gave(0, "this is the end of the run");
        let page = String::from_utf8(folder.read("r.html")).unwrap();
        assert!(
            ["to_ledger_s", "Throughput", "Mempool size", "tx-submission"]
                .iter()
                .all(|part| page.contains(part))
        );
        assert_eq!(page.contains("Why votes were withheld"), program != "peras");
    }
}

#[test]
fn each_runs_on_tokio() {
    for program in PROGRAMS {
        let rounds = if program == "leios" { "" } else { "--set protocol.round-slots=20" };
        let flags = "--nodes 3 --slots 100 --speed 25 --tx-bytes-per-second 16000 --tx-bytes 16000 --body-bytes 32000";
        let run = Folder::new()
            .run(&format!("natcalc run {program} {flags} {rounds} --check --json"))
            .gave(0, "")
            .json();
        assert!(run["check"] == "ok" && number(&run, "/transactions/in_ledger") > 0.0, "{run}");
    }
}

#[test]
fn a_short_example_adds_a_checkpoint_vote_and_an_adversary() {
    assert!(std::fs::read_to_string(project("examples/checkpoint.rs")).unwrap().lines().count() < 120);
    let checkpoints = |liars: &str| {
        let roles = format!("roles = [{{ role = 'two-faced', nodes = [{liars}] }}]");
        let run = Folder::new()
            .run(&format!("checkpoint simulate praos --nodes 6 --check --json --set \"{roles}\""));
        run.gave(0, "").json()["metrics"]["final_height"]["count"].as_u64().unwrap_or(0)
    };
    assert!(checkpoints("'node-0'") >= 5 * 5);
    assert_eq!(checkpoints("'node-0', 'node-1'"), 0);
}
