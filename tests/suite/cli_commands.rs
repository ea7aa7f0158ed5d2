//! The command line, and the examples.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::support::{Folder, project};

fn with_scenario(name: &str) -> Folder {
    let folder = Folder::new();
    folder.write("s.toml", std::fs::read(project(&format!("examples/scenarios/{name}.toml"))).unwrap());
    folder
}

#[test]
fn a_run_is_recorded_checked_and_shown() {
    let folder = Folder::new();
    let run = folder
        .run("natcalc run praos --nodes 4 --slots 60 --active-slot-coefficient 0.5 --speed 30 --trace t --check --json")
        .gave(0, "")
        .json();
    assert_eq!(
        (&run["check"], &run["nodes"], &run["slots"], &run["violations"]),
        (&"ok".into(), &4.into(), &60.into(), &serde_json::json!([]))
    );
    assert!(
        ["blocks", "height", "messages"].iter().all(|key| run[key].as_u64() > Some(0))
            && run["adoption_s"]["p90"].is_f64()
    );
    assert_eq!(folder.run("natcalc check t --json").gave(0, "").json()["transitions"], run["transitions"]);

    let lines = |flags| folder.run(&format!("natcalc show t {flags}")).gave(0, "").out;
    let (proper, basic) = (lines(""), lines("--basic"));
    assert!(proper.contains("◁ ν #") && !basic.contains("◁ ν") && basic.contains("s  ν store#"));
    assert_eq!(basic.lines().count() as u64, run["transitions"].as_u64().unwrap() + 1);
    let objects: Vec<serde_json::Value> =
        lines("--jsonl").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(
        (objects.len(), &objects[objects.len() - 1]["ending"]),
        (proper.lines().count(), &"quiescent".into())
    );
}

#[test]
fn a_seed_gives_the_same_bytes_in_twenty_processes() {
    let folder = with_scenario("rough-weather");
    let trace = |seed| {
        folder
            .run(&format!("natcalc simulate praos --config s.toml --slots 450 --seed {seed} --trace t"))
            .gave(0, "");
        folder.read("t")
    };
    let first = trace(5);
    assert!((1..20).all(|_| trace(5) == first) && trace(6) != first);
    folder.run("natcalc check t").gave(0, "ok: ");
    folder.run("natcalc show t").gave(0, "crash of node-4");
}

#[test]
fn a_trace_that_cannot_be_judged_gets_its_cause_and_exit_code() {
    let folder = Folder::new();
    folder.run("natcalc simulate bft --nodes 5 --slots 200 --trace t").gave(0, "");
    let good = folder.read("t");
    let changed = |at: usize| [&good[..at], &[good[at] ^ 1], &good[at + 1..]].concat();
    for (bytes, code, message) in [
        (good[..good.len() / 2].to_vec(), 3, "cut short"),
        (changed(good.len() / 2), 2, "damaged"),
        (changed(8), 2, "format version 3"),
        (b"nodes: {}".to_vec(), 2, "not a natcalc trace"),
    ] {
        folder.write("bad", bytes);
        folder.run("natcalc check bad").gave(code, message);
        folder.run("natcalc show bad").gave(code, message);
    }
    folder.run("natcalc check missing").gave(2, "missing: cannot read");
    folder.run("natcalc check .").gave(2, "holds no nodes of a cluster");
}

#[test]
fn a_tampered_trace_is_rejected_and_an_old_revision_has_no_verdict() {
    use natcalc::trace::{TraceReader, TraceWriter};
    let folder = Folder::new();
    folder.run("natcalc simulate bft --nodes 2 --slots 5 --trace t").gave(0, "");
    let rewrite = |revision: u32, kept: usize| {
        let reader = TraceReader::open(folder.path("t")).unwrap();
        let mut header = reader.header().clone();
        header.revision += revision;
        let mut writer = TraceWriter::new(Vec::new(), &header).unwrap();
        reader
            .enumerate()
            .filter(|&(index, _)| index != kept)
            .for_each(|(_, event)| writer.write(&event.unwrap()).unwrap());
        folder.write("changed", writer.finish().unwrap());
    };
    rewrite(0, 1);
    folder.run("natcalc check changed").gave(1, "the trace claims");
    rewrite(1, usize::MAX);
    folder.run("natcalc check changed").gave(3, "revision");
    folder.run("natcalc show changed").gave(0, "node-1/store");
}

/// Ends a run that a failed test would leave behind.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// Starts a run that would take hours, and waits until it has recorded something.
fn long_run(folder: &Folder, command: &str) -> Running {
    let mut command =
        folder.command(&format!("natcalc {command} bft --nodes 5 --slots 100000000 --trace t --json"));
    let running = Running(
        command
            .stdout(std::fs::File::create(folder.path("out")).unwrap())
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let began = Instant::now();
    while folder.path("t").metadata().map_or(0, |file| file.len()) < 10_000 {
        assert!(began.elapsed() < Duration::from_secs(60), "nothing was recorded");
        std::thread::sleep(Duration::from_millis(10));
    }
    running
}

#[test]
#[cfg(unix)]
fn after_ctrl_c_every_transition_is_in_the_file() {
    for command in ["run --speed 200", "simulate"] {
        let folder = Folder::new();
        let mut running = long_run(&folder, command);
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -INT {}", running.0.id())])
                .status()
                .unwrap()
                .success()
        );
        assert!(running.0.wait().unwrap().success());
        let run: serde_json::Value = serde_json::from_slice(&folder.read("out")).unwrap();
        let check = folder.run("natcalc check t --json").gave(0, "").json();
        assert_eq!((&check["transitions"], &check["ending"]), (&run["transitions"], &"stopped".into()));
    }
}

#[test]
fn a_killed_run_is_checked_as_far_as_it_goes() {
    let folder = Folder::new();
    drop(long_run(&folder, "run --speed 200"));
    assert!(
        folder.run("natcalc check t --json").gave(3, "cut short").json()["transitions"].as_u64() > Some(0)
    );
}

#[test]
fn a_violation_is_a_finding_and_a_sweep_says_how_to_repeat_it() {
    let folder = with_scenario("partition");
    folder.run("natcalc simulate praos --config s.toml --seeds 0..4").gave(0, "4 of 4 seeds run, 0 failed");
    let sweep =
        folder.run("natcalc simulate praos --config s.toml --k 3 --seeds 7..=9 --json").gave(1, "").json();
    let failure = &sweep["failures"][0];
    let (_, arguments) = failure["command"].as_str().unwrap().split_once(" simulate").unwrap();
    assert_eq!(arguments, format!(" praos --config s.toml --k 3 --seed {} --json", failure["seed"]));
    let again = folder.run(&format!("natcalc simulate{arguments}")).gave(1, "is violated in slot").json();
    assert_eq!((&again["problem"], &again["violations"][0]["seed"]), (&failure["problem"], &failure["seed"]));
}

#[test]
fn names_stay_text_in_the_report_the_table_and_the_listing() {
    let folder = Folder::new();
    folder.write("t.yaml", r#"nodes: { "=1+1,\"<script>x</script>\e[2J": { stake: 1 } }"#);
    folder
        .run("natcalc simulate bft --topology t.yaml --slots 3 --report r.html --csv b.csv --trace t")
        .gave(0, "");
    let page = String::from_utf8(folder.read("r.html")).unwrap();
    assert!(
        page.contains("&#60;script&#62;x") && !page.contains("<script") && page.matches("<svg").count() == 4
    );
    let rows: Vec<csv::StringRecord> =
        csv::Reader::from_path(folder.path("b.csv")).unwrap().records().map(Result::unwrap).collect();
    assert_eq!((rows.len(), &rows[2][0], &rows[2][4]), (3, "2", "'=1+1,\"<script>x</script>\u{1b}[2J"));
    assert!(!folder.run("natcalc show t").gave(0, "<script>").out.contains('\u{1b}'));
}

#[test]
fn bad_usage_names_its_cause_and_destroys_nothing() {
    let folder = with_scenario("partition");
    folder.write("typo.toml", "nodes = 3\nslot = 4");
    for (arguments, message) in [
        ("simulate paxos", "there is no program `paxos`; give a .nat file, or choose one of: praos, bft"),
        ("simulate praos --config typo.toml", "typo.toml:2:1: unknown field `slot`"),
        ("simulate praos --topology none.yaml", "none.yaml: cannot open"),
        ("simulate praos --nodes 0", "`nodes` is 0"),
        ("simulate praos --forge-ms -1", "`forge-ms` is -1"),
        ("simulate praos --set jitter=1", "unknown field `jitter`"),
        ("simulate praos --seeds 5..5", "the range is empty"),
        ("simulate praos --report none/r.html", "cannot write none/r.html"),
        ("simulate praos --config s.toml --trace ./s.toml", "would be overwritten"),
        ("run praos --speed 0", "speed"),
    ] {
        folder.run(&format!("natcalc {arguments}")).gave(2, message);
    }
    assert!(folder.read("s.toml").starts_with(b"# Half"));
    folder.run("natcalc simulate praos --max-processes 10").gave(3, "more than 10 processes are live");
}

#[test]
fn the_examples_that_assert_their_results_pass() {
    let folder = Folder::new();
    folder.run("forwarder").gave(0, "forwarded [1, 2, 4, 5]");
    folder.run("publish_pair").gave(0, "a ◁ ν b#2 c#3.");
    folder.run("philosophers").gave(0, "philosopher-4: 1 receive on `fork-0`");
    for (workload, result) in [
        ("ring 5000", 474),
        ("skynet 1000", 499_500),
        ("fanin 5000", 122_500),
        ("rpc 2000", 2000),
        ("blocked 100", 100),
    ] {
        assert_eq!(folder.run(&format!("workloads {workload} t")).out, format!("{result}\n"));
        folder.run(&format!("workloads {workload} --check t")).gave(0, "");
    }
}

#[test]
fn a_users_program_has_the_whole_command_line() {
    let folder = Folder::new();
    let run = folder.run("election run election --set 'ids=[3, 9, 4]' --trace t --json").gave(0, "").json();
    assert_eq!(run["outputs"], serde_json::json!([{ "channel": "leader", "value": 9 }]));
    folder.run("election check t").gave(0, "ok: ");
    folder.run("natcalc check t").gave(3, "the program `election`");
    folder.run("natcalc show t").gave(0, "leader ◁ 9  [referee]");
    folder.run("election simulate election --seeds 0..20 --check").gave(0, "0 failed");
    folder.write("twins.toml", "ids = [2, 2]");
    folder
        .run("election run election --config twins.toml")
        .gave(1, "process `referee` failed: 2 was wrongly elected");
    folder.run("election run election --set ids=[-1]").gave(2, "`ids[0]`: invalid value");
    // This program's serde attributes would let an unknown key pass.
    folder.run("alternating_bit run abp --set word=1").gave(2, "there is no parameter `word`");
    folder.write("typo.toml", "losses = 1\nword = 2");
    folder
        .run("alternating_bit run abp --config typo.toml")
        .gave(2, "typo.toml:2:1: there is no parameter `word`");
    folder.run("alternating_bit run abp --config typo.toml --set words=2").gave(2, "no parameter `word`");
    folder.run("election run election --slots 5").gave(2, "not a network");
}

#[test]
fn a_users_variant_changes_the_rules() {
    let folder = Folder::new();
    folder
        .run("variant simulate rotating --nodes 3 --slots 3000 --check --csv b.csv")
        .gave(0, "check        ok");
    let rows = csv::Reader::from_path(folder.path("b.csv")).unwrap().into_records().map(Result::unwrap);
    let issuers: Vec<String> = rows.filter(|row| &row[6] == "true").map(|row| row[4].to_owned()).collect();
    assert!(issuers.len() > 50 && issuers.windows(2).all(|pair| pair[0] != pair[1]));
}

#[test]
fn a_users_program_gets_its_world_and_one_that_never_communicates_says_so() {
    let folder = Folder::new();
    let sweep = folder
        .run("machines simulate machines --set off-after=2.5s --seeds 0..3 --check --json")
        .gave(0, "")
        .json();
    assert!(
        sweep["runs"].as_array().unwrap().iter().all(|run| run["outputs"].as_array().unwrap().len() == 2 + 5)
    );
    assert_eq!(sweep["warnings"], serde_json::json!([]));
    folder
        .run("machines explore machines --set off-after=1s")
        .gave(3, "no failure or violation with 20 seeds");

    folder
        .run("natcalc simulate 'boot ?* x. out ! x' --seeds 0..100")
        .gave(0, "100 of 100 seeds run, 0 failed, 100 had warnings")
        .gave(0, "warning: no process ever communicated; left waiting is 1 idle server on `boot`");
    assert_eq!(
        folder.run("natcalc run 'new c. c ! 1' --json").json()["warnings"].as_array().unwrap().len(),
        1
    );
}

#[test]
fn a_flood_of_sends_stops_near_the_limit_on_messages() {
    let flood = "natcalc simulate 'new c. (c!0 | c ?* x. (c!x | c!x))' --max-messages 100 --json";
    let run = Folder::new().run(flood).gave(3, "more than 100 messages are queued").json();
    assert!((100..130).contains(&run["transitions"].as_u64().unwrap()), "{run}");
}
