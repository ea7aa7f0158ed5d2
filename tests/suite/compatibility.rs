//! What releases have stored still opens, and a program does not change under its revision.

use std::fs;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};

use natcalc::network::{Network, Node};
use natcalc::ouroboros::cardano::NodeProgram;
use natcalc::ouroboros::{Bft, NetworkProgram, Praos};
use natcalc::protocols::{leios, leios_peras, peras};
use natcalc::trace::{FORMAT_VERSION, TraceReader};
use natcalc::{Program, Script};
use serde_json::Value;

use crate::support::nodes::{Running, free_ports, number};
use crate::support::{Folder, project};

// Released types that have gained a cache keep their auto traits.
const fn crosses_threads_and_panics<T: Send + Sync + UnwindSafe + RefUnwindSafe>() {}
const _: () = crosses_threads_and_panics::<(
    natcalc::explore::Problem,
    natcalc::ouroboros::Draft,
    NetworkProgram<Praos>,
)>();

fn fixtures(kind: &str) -> Vec<PathBuf> {
    let mut all: Vec<PathBuf> = fs::read_dir(project("tests/fixtures").join(kind))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    all.sort();
    assert!(!all.is_empty());
    all
}

fn quoted(path: &Path) -> String {
    shlex::try_quote(path.to_str().unwrap()).unwrap().into_owned()
}

#[test]
fn every_stored_trace_is_listed_to_its_end() {
    let mut versions = Vec::new();
    for trace in fixtures("traces") {
        let ran = Folder::new()
            .run(&format!("natcalc show {} --jsonl --basic", quoted(&trace)))
            .gave(0, r#""kind":"end""#);
        assert!(ran.out.lines().count() > 10, "{trace:?}");
        versions.push(u32::from_le_bytes(fs::read(trace).unwrap()[8..12].try_into().unwrap()));
    }
    assert!((1..=FORMAT_VERSION).all(|version| versions.contains(&version)));
}

#[test]
fn each_built_in_program_still_does_what_its_revision_did() {
    fn present<P: Program>() -> (&'static str, u32) {
        (P::NAME, P::REVISION)
    }
    fn node_of<N: Node>(_: &Network<N>) -> (&'static str, u32) {
        (N::NAME, N::REVISION)
    }
    for program in [
        present::<NetworkProgram<Praos>>(),
        present::<NetworkProgram<Bft>>(),
        node_of(&leios()),
        node_of(&peras()),
        node_of(&leios_peras()),
        present::<Script>(),
        present::<NodeProgram>(),
    ] {
        let mut traces = fixtures("traces");
        traces.retain(|trace| {
            TraceReader::open(trace)
                .is_ok_and(|reader| (&*reader.header().program, reader.header().revision) == program)
        });
        assert!(!traces.is_empty(), "{program:?} has no trace; docs/compatibility.md says how to record one");
        for trace in traces {
            let ran = Folder::new().run(&format!("natcalc check {}", quoted(&trace)));
            assert_eq!(ran.code, 0, "{program:?} has changed, so raise its revision: {trace:?} {ran:#?}");
            let replayed = Folder::new().feed(&format!("natcalc replay {}", quoted(&trace)), "continue");
            replayed.gave(0, "this is the end of the run");
        }
    }
}

#[test]
fn the_typed_program_of_a_network_checks_every_stored_trace_of_it() {
    let readers = fixtures("traces").into_iter().map(|trace| TraceReader::open(trace).unwrap());
    let verdicts = readers.filter(|reader| reader.header().program == "praos").map(|reader| {
        let program: NetworkProgram<Praos> = reader.header().parameters.decode().unwrap();
        reader.check(program).is_ok()
    });
    let verdicts = Vec::from_iter(verdicts);
    assert!(verdicts.len() >= 5 && !verdicts.contains(&false));
}

#[test]
fn a_stored_trace_of_version_2_has_its_scenario_and_its_story() {
    let trace = quoted(&project("tests/fixtures/traces/praos-partition-version-2.trace"));
    let ran = Folder::new().feed(&format!("natcalc replay {trace}"), "why\nfault");
    ran.gave(0, "`common-prefix` is violated")
        .gave(0, "fault 2: crash of node-1")
        .gave(0, "restarts from its disk");
}

#[test]
fn every_stored_scenario_runs() {
    for scenario in fixtures("scenarios")
        .iter()
        .filter(|path| path.extension().is_some_and(|extension| extension == "toml"))
    {
        let result = Folder::new()
            .run(&format!("natcalc simulate praos --config {} --json", quoted(scenario)))
            .gave(0, "")
            .json();
        assert!(number(&result, "height") > 3, "{scenario:?}");
    }
}

#[test]
fn every_stored_node_opens_whole_and_starts() {
    for stored in fixtures("nodes") {
        let folder = Folder::new();
        fs::create_dir_all(folder.path("net/node-0")).unwrap();
        for file in ["genesis.toml", "node.toml", "chain.redb"] {
            fs::copy(stored.join(file), folder.path("net/node-0").join(file)).unwrap();
        }
        let tip = fs::read_to_string(stored.join("tip.txt")).unwrap();
        folder.run("natcalc devnet verify net/node-0").gave(0, tip.trim());
        folder.write("net/node-0/node.toml", format!("listen = \"127.0.0.1:{}\"", free_ports()));
        assert_eq!(Running::start(&folder, 0, "").until("started", |_| true)["hash"], tip.trim());
    }
}

/// Copies the files of `from`, and those of its folders.
fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy(&entry.path(), &to.join(entry.file_name())),
            false => drop(fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}

#[test]
fn every_stored_cluster_checks_joins_and_gives_its_results() {
    for stored in fixtures("clusters") {
        let (folder, path) = (Folder::new(), quoted(&stored));
        let checked = folder.run(&format!("natcalc check {path} --json")).gave(0, "").json();
        assert!(checked["traces"] == 3 && number(&checked, "messages") > 10, "{checked}");
        folder.feed(&format!("natcalc replay {path}"), "fault\ncontinue").gave(0, "crash of node-1");

        let now = folder.run(&format!("natcalc results {path} --json")).gave(0, "").json();
        let then: Value = serde_json::from_slice(&fs::read(stored.join("results.json")).unwrap()).unwrap();
        for key in ["transitions", "blocks", "height", "messages", "violations"] {
            assert!(!then[key].is_null() && now[key] == then[key], "`{key}` of {stored:?}: {now}");
        }
    }
}

/// The fixtures hold no private key, so the disk goes into a new cluster of the same scenario.
#[test]
fn a_node_boots_from_every_stored_disk() {
    for stored in fixtures("clusters") {
        let (folder, port) = (Folder::new(), free_ports());
        let member: Value =
            serde_json::from_slice(&fs::read(stored.join("node-0/member.json")).unwrap()).unwrap();
        folder.write("s.toml", member["cluster"]["setting"]["scenario"].as_str().unwrap());
        folder.write("hosts", format!("node-0 127.0.0.1:{port}\nnode-1 127.0.0.1:{}\n", port + 1));
        folder.run("natcalc deploy praos --config s.toml --hosts hosts --start-in 1s --out run").gave(0, "");
        fs::copy(stored.join("node-0/disk"), folder.path("run/node-0/disk")).unwrap();
        folder.run("natcalc host run/node-0").gave(0, "in life 2");
        folder.run("natcalc show run/node-0/life-2.trace --values").gave(0, "Booted");
    }
}

#[test]
fn every_stored_study_keeps_its_runs_and_is_extended() {
    let study = quoted(&project("tests/fixtures/studies/study.toml"));
    for stored in fixtures("studies").iter().filter(|path| path.is_dir()) {
        let folder = Folder::new();
        copy(stored, &folder.path("then"));
        copy(stored, &folder.path("now"));
        let made = |flags: &str| {
            number(
                &folder.run(&format!("natcalc sweep {study} --out now --json {flags}")).gave(0, "").json(),
                "made",
            )
        };
        assert_eq!(made(""), 0);
        assert_eq!(folder.rows("now/runs.csv").len(), 4);
        for column in ["body-bytes", "seed", "verdict", "metrics.adoption_s.mean"] {
            assert_eq!(folder.column("now/runs.csv", column), folder.column("then/runs.csv", column));
        }
        assert_eq!(made("--seeds 0..3"), 2);
    }
}

#[test]
fn every_stored_finding_comes_about_again() {
    for stored in fixtures("findings") {
        let [saved, found, what_if] =
            ["saved.toml", "found.trace", "what-if.trace"].map(|name| quoted(&stored.join(name)));
        let folder = Folder::new();
        folder
            .run(&format!("natcalc simulate praos --config {saved}"))
            .gave(1, "`common-prefix` is violated");
        folder.feed(&format!("natcalc replay {found}"), "why").gave(0, "`common-prefix` is violated");
        folder.run(&format!("natcalc check {what_if}")).gave(0, "ok: ");
        folder.feed(&format!("natcalc replay {what_if}"), "fault remove 1").gave(0, "undoes");
    }
}

#[test]
fn every_stored_certificate_holds() {
    for stored in fixtures("certificates") {
        Folder::new().run(&format!("natcalc certify {}", quoted(&stored))).gave(0, "certified: ");
    }
}
