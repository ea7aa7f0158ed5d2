//! `sweep` on one machine.

use std::collections::BTreeMap;
use std::fs;

use crate::support::clusters::{is_running, signal};
use crate::support::studies::Row;
use crate::support::{Folder, project, until};

const SMALL: &str = "natcalc sweep praos --nodes 5 --slots 200";
const MEAN: &str = "metrics.adoption_s.mean";

fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap()
}

fn contents(folder: &Folder, out: &str) -> BTreeMap<String, Vec<u8>> {
    let files = fs::read_dir(folder.path(out)).unwrap().map(|entry| entry.unwrap());
    files.map(|it| (it.file_name().into_string().unwrap(), fs::read(it.path()).unwrap())).collect()
}

#[test]
fn each_row_is_what_simulate_gives_on_any_number_of_threads() {
    let (folder, study) =
        (Folder::new(), "--vary shape=ring,full --vary body_bytes=1000..=9000:8000 --seeds 3..5");
    folder.run(&format!("{SMALL} {study} --out a --threads 1")).gave(0, "8 of 8 runs, 0 failed");
    folder.run(&format!("{SMALL} {study} --out b --threads 3")).gave(0, "shape=full, body_bytes=9000");
    for file in ["runs.csv", "summary.csv", "report.html"] {
        assert_eq!(folder.text(&format!("a/{file}")), folder.text(&format!("b/{file}")));
    }
    assert!(folder.text("a/runs.csv").starts_with("shape,body_bytes,seed,verdict,metrics.adoption_s."));
    assert_eq!(folder.column("a/runs.csv", "seed").concat(), "34343434");
    assert_eq!(folder.column("a/runs.csv", "body_bytes")[..4], ["1000", "1000", "9000", "9000"]);
    for row in folder.rows("a/runs.csv") {
        let flags =
            format!("--shape {} --body-bytes {} --seed {}", row["shape"], row["body_bytes"], row["seed"]);
        let alone =
            folder.run(&format!("natcalc simulate praos --nodes 5 --slots 200 {flags} --json")).json();
        assert_eq!(alone["metrics"]["adoption_s"]["mean"], number(&row, MEAN));
        assert_eq!(
            [&alone["transitions"], &alone["blocks"]].map(|it| it.to_string()),
            [&*row["transitions"], &*row["blocks"]]
        );
    }
}

#[test]
fn the_summary_has_students_intervals_and_paired_differences() {
    let folder = Folder::new();
    folder.run(&format!("{SMALL} --vary active-slot-coefficient=0.02,0.9 --seeds 0..5 --out a")).gave(0, "±");
    let (runs, summary) = (folder.rows("a/runs.csv"), folder.rows("a/summary.csv"));
    let line =
        |figure: &str, point: usize| summary.iter().filter(|row| row["figure"] == figure).nth(point).unwrap();
    let values = Vec::from_iter(runs.iter().map(|row| number(row, "blocks")));
    let differences = Vec::from_iter((0..5).map(|seed| values[5 + seed] - values[seed]));
    for (values, columns) in [
        (&values[5..], ["mean", "low", "high"]),
        (&differences[..], ["difference", "difference_low", "difference_high"]),
    ] {
        let mean = values.iter().sum::<f64>() / 5.0;
        let half = 2.776_445 * (values.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / 4.0 / 5.0).sqrt();
        for (column, expected) in columns.into_iter().zip([mean, mean - half, mean + half]) {
            assert!(half > 1.0 && (number(line("blocks", 1), column) - expected).abs() < 1e-4, "{column}");
        }
    }
    assert_eq!([&line("blocks", 0)["runs"], &line("blocks", 0)["difference"]], ["5", ""]);
    // A run without a rollback counts as 0, and is not left out.
    assert!(runs[..5].iter().any(|row| row["rollbacks.1"] == "0") && line("rollbacks.1", 0)["runs"] == "5");
    assert!(folder.text("a/report.html").contains("<h2>rollbacks.1</h2>"));
}

#[test]
fn any_key_can_be_varied() {
    let folder = Folder::new();
    let triangle = fs::read_to_string(project("examples/scenarios/triangle.yaml")).unwrap();
    fs::create_dir(folder.path("in")).unwrap();
    folder.write("in/near.yaml", &triangle);
    folder.write("in/far.yaml", triangle.replace("latency-ms: ", "latency-ms: 1"));
    folder.write(
        "in/study.toml",
        "slots = 300\nfaults = [{ kind = 'delay', delay-ms = 1 }]\n[Study]\nseeds = '0..1'\ncheck = true\n[Study.vary]\n\
         topology = ['near.yaml', 'far.yaml']\nprogram = ['praos', 'bft']\nfaults.0.delay-ms = [1, 1_000]\n",
    );
    folder.run("natcalc sweep in/study.toml --out a").gave(0, "8 of 8 runs");
    assert!(folder.text("a/runs.csv").starts_with("topology,program,faults.0.delay-ms,seed,"));
    let means = Vec::from_iter(folder.rows("a/runs.csv").iter().map(|row| number(row, MEAN)));
    assert!(means[1] > means[0] + 1.0 && means[4] > means[0] && means[2] != means[0], "{means:?}");
    let alone = "natcalc simulate praos --config in/study.toml --topology in/far.yaml --json";
    let alone = folder.run(alone).gave(0, "`study` has no effect here").json();
    assert_eq!(alone["metrics"]["adoption_s"]["mean"], means[4]);

    let linked = format!(
        "{SMALL} --vary forge-ms+header-check-ms=1,500 --vary 'faults=[],[{{kind=\"loss\",probability=0.5}}]'"
    );
    folder.run(&format!("{linked} --seeds 0..1 --out b")).gave(0, "4 of 4 runs");
    let alone = folder
        .run("natcalc simulate praos --nodes 5 --slots 200 --forge-ms 500 --header-check-ms 500 --json");
    assert_eq!(alone.json()["metrics"]["adoption_s"]["mean"], number(&folder.rows("b/runs.csv")[2], MEAN));
}

#[test]
fn every_point_is_validated_before_anything_is_written() {
    let folder = Folder::new();
    folder.write("typo.toml", "[study]\nprogram = 'praos'\nseed = '0..2'");
    folder.write("twice.toml", "[study]\nprogram = 'praos'\n[study.vary]\nnodes = [3, 3]");
    folder.write("bare.toml", "nodes = 3");
    for (arguments, cause) in [
        ("praos --vary nodes=3,0", "at nodes=0: `nodes` is 0"),
        ("praos --vary nodes=3,many", "at nodes=many: invalid value 'many' for '--nodes"),
        ("praos --vary body-byte=1,2", "at body-byte=1: unknown field `body-byte`"),
        ("praos --vary topology=missing.yaml", "missing.yaml"),
        ("praos --vary nodes=3 --vary Nodes=4", "varied twice"),
        ("praos --vary seed=1,2", "--seeds"),
        ("praos --vary nodes=5..2", "bad range"),
        ("praos --seeds 0..99999999999", "at most"),
        ("praos --max-memory 12kB", "at least 1MB"),
        ("paros", "there is no network `paros`"),
        ("typo.toml", "typo.toml:3:1: there is no parameter `seed`; did you mean `seeds`"),
        ("twice.toml", "twice.toml:4:9: `nodes` has the value `3` twice"),
        ("bare.toml", "names no network"),
    ] {
        folder.run(&format!("natcalc sweep {arguments} --out a")).gave(2, cause);
        assert!(!folder.path("a").exists());
    }
    let ran = folder.run(&format!(
        "{SMALL} --vary nodes=3 --vary tcp=on,true --vary protocol.x=1 --plot y --seeds 0..1 --out a"
    ));
    let warned =
        ["`--nodes 5` has no effect", "the same scenario", "reads no `x`", "no run has a figure `y`"];
    assert_eq!(warned.into_iter().fold(ran, |ran, text| ran.gave(0, text)).err.matches("warning").count(), 4);
}

#[test]
fn a_run_that_goes_wrong_is_a_failed_row_with_its_command() {
    let folder = Folder::new();
    let study = "unruly sweep unruly --nodes 1 --seeds 7..8 --max-memory 200MB --out a --json \
                 --vary protocol.mood=loud,panic,abort,greedy,calm --vary protocol.size=-1,100";
    let ran = folder.run(study).gave(1, "and half a line");
    assert_eq!([&ran.json()["runs"], &ran.json()["failed"]], [10, 8]);
    let verdicts = "ok violation failed failed crashed crashed memory memory ok violation";
    assert_eq!(folder.column("a/runs.csv", "verdict").join(" "), verdicts);
    let rows = folder.rows("a/runs.csv");
    assert_eq!([&rows[0]["protocol.size"], &rows[0]["command"], &rows[2]["transitions"]], ["-1", "", ""]);
    folder.run(&rows[1]["command"]).gave(1, &rows[1]["problem"]);
    assert!(rows[2]["problem"].contains("=not today") && folder.run(&rows[2]["command"]).code == 1);
    assert_eq!(folder.run(study).json()["made"], 0);

    // Only what has met a limit is made again under another.
    let study = "unruly sweep unruly --nodes 1 --seeds 0..1 --vary protocol.mood=hang,calm --out b --json";
    folder.run(&format!("{study} --max-time 3s")).gave(3, "it took longer than 3s");
    assert_eq!(folder.run(&format!("{study} --max-time 100ms")).gave(3, "100ms").json()["made"], 1);
    assert_eq!(folder.column("b/runs.csv", "verdict"), ["time", "ok"]);

    // And then it stays done, under the first limits too.
    let study = "unruly sweep unruly --nodes 1 --seeds 0..1 --set protocol.mood=large --out c --json";
    for (limit, code, made) in [("50MB", 3, 1), ("1GB", 0, 1), ("50MB", 0, 0)] {
        assert_eq!(folder.run(&format!("{study} --max-memory {limit}")).gave(code, "").json()["made"], made);
    }
}

#[test]
fn runs_that_fit_only_alone_take_turns() {
    let study = "unruly sweep unruly --nodes 1 --set protocol.mood=large --seeds 0..6 --threads 3 --out a";
    Folder::new().run(&format!("{study} --max-memory 181")).gave(0, "6 of 6 runs, 0 failed");
}

#[test]
fn users_text_stays_text() {
    let folder = Folder::new();
    folder
        .run("unruly sweep unruly --nodes 1 --vary 'protocol.mood==1+1,@x,<i>' --seeds 0..2 --out a")
        .gave(0, "6 of 6");
    assert_eq!(folder.column("a/runs.csv", "protocol.mood"), ["'=1+1", "'=1+1", "'@x", "'@x", "<i>", "<i>"]);
    assert_eq!(folder.column("a/summary.csv", "protocol.mood")[0], "'=1+1");
    let page = folder.text("a/report.html");
    assert!(!page.contains("<i>") && !page.contains("<b>") && page.contains("&#60;b&#62;size"));
}

#[test]
fn after_ctrl_c_or_a_kill_only_what_is_missing_is_run() {
    let (folder, study) = (Folder::new(), format!("{SMALL} --vary k=5,6 --seeds 0..300 --json"));
    let mut first = folder.start(&format!("{study} --out a"), "first");
    until(|| (folder.runs("a") > 3).then_some(()));
    signal(first.0.id(), "INT");
    assert_eq!((first.code(), folder.rows("a/runs.csv").len()), (3, folder.runs("a")));

    let (before, second) = (folder.runs("a"), folder.start(&format!("{study} --out a"), "second"));
    until(|| (folder.runs("a") > before).then_some(()));
    drop(second);
    let (kept, journal) = (folder.runs("a"), folder.text("a/journal.jsonl"));
    folder.write("a/journal.jsonl", journal + "{\"run\":{\"poi");
    assert!(kept < 600);
    assert_eq!(folder.run(&format!("{study} --out a")).json()["made"], 600 - kept);
    folder.run(&format!("{study} --out whole")).gave(0, "");
    assert!(folder.text("a/runs.csv") == folder.text("whole/runs.csv"));
}

#[test]
fn a_killed_study_leaves_no_process_and_no_lock() {
    let (folder, study) = (Folder::new(), "unruly sweep unruly --nodes 1 --seeds 0..1 --out a");
    let sweep = folder.spawn(folder.command(study).env("UNRULY", "stuck"), "log");
    folder.until_said("log", "stuck");
    folder.run(study).gave(2, "another `sweep` is at work in a");
    let [runner] = sweep.children()[..] else { panic!("one run has one process") };
    drop(sweep);
    until(|| (!is_running(runner)).then_some(()));
    folder.run(study).gave(0, "1 of 1 runs");
}

#[test]
fn more_seeds_or_values_extend_a_study() {
    let folder = Folder::new();
    let made = |more: &str| folder.run(&format!("{SMALL} {more} --json")).gave(0, "").json()["made"].clone();
    assert_eq!(made("--vary k=5,7 --vary shape=ring --seeds 1..3 --out a"), 4);
    assert_eq!(made("--vary shape='\"ring\"' --vary k=5..8 --seeds 0..3 --out a"), 5);
    assert_eq!(made("--vary shape=ring --vary k=5..8 --seeds 0..3 --out b"), 9);
    assert_eq!(folder.text("a/runs.csv"), folder.text("b/runs.csv"));
    folder
        .run(&format!("{SMALL} --vary shape=ring --vary k=9 --seeds 0..1 --out a"))
        .gave(0, "also keeps 9 runs");
    assert_eq!(made("--vary shape=ring --vary k=5,6,7,9 --seeds 0..1 --out a"), 0);

    let journal = folder.text("b/journal.jsonl");
    folder.write("b/journal.jsonl", journal.replacen("{\"run\"", "{\"rum\"", 1));
    assert_eq!(made("--vary shape=ring --vary k=5..8 --seeds 0..3 --out b"), 1);
}

#[test]
fn the_folder_of_another_study_is_refused_and_left_whole() {
    let (folder, study) = (Folder::new(), "unruly sweep unruly --nodes 1 --vary protocol.size=1,2 --out a");
    folder.run(study).gave(0, "20 of 20 runs");
    let before = contents(&folder, "a");
    for (old, new, cause) in [
        ("--nodes 1", "--nodes 2", "its scenario has `nodes = 1`, and this one `nodes = 2`"),
        ("1 --vary protocol.size=1,2", "2 --vary protocol.size=3", "its scenario has `nodes = 1`"),
        ("size=", "mood=a", "which varies `protocol.size`"),
        ("--out", "--check --out", "its runs are without --check"),
        ("sweep unruly", "sweep praos", "it is of `unruly`, and not of `praos`"),
    ] {
        folder.run(&study.replace(old, new).replace("a1,2", "a,b")).gave(2, cause);
    }
    assert_eq!(folder.spawn(folder.command(study).env("UNRULY", "later"), "log").code(), 2);
    assert!(folder.text("log").contains("it is of revision 1 of `unruly`, and this is revision 2"));
    assert!(contents(&folder, "a") == before);

    folder.run(&study.replace("--out a", "--out .")).gave(2, "holds something other than a study");
    for (journal, cause) in
        [("mine", "is not of a study"), ("{\"natcalc-study\":2}\n", "needs a newer natcalc")]
    {
        folder.write("a/journal.jsonl", journal);
        folder.run(study).gave(2, cause);
        assert_eq!(folder.text("a/journal.jsonl"), journal);
    }
}

#[test]
fn the_manuals_studies_run() {
    let folder = Folder::new();
    for (name, figure) in [("leios-load", "metrics.to_ledger_s.mean"), ("settlement", "undone_share")] {
        let file = project(&format!("examples/studies/{name}.toml"));
        let ran = folder.run(&format!(
            "natcalc sweep {} --slots 100 --nodes 4 --seeds 1..2 --out {name}",
            file.display()
        ));
        assert!(!ran.gave(0, figure).err.contains("no effect"));
    }
}
