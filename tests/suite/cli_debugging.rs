//! `replay`, `explore`, `diff` and `show`, as a user runs them.

use serde_json::json;

use crate::support::{Folder, project};

const RACE: &str = "new c. (c!1 | c!2 | c?x. out!x)";

#[test]
fn the_naive_philosophers_deadlock_and_the_repaired_ones_do_not() {
    let folder = Folder::new();
    folder
        .run("philosophers")
        .gave(0, "philosopher-4: 1 receive on `fork-0`")
        .gave(0, "the search is complete");
    let naive = std::fs::read_to_string(project("examples/terms/philosophers.nat")).unwrap();
    folder.write("naive.nat", &naive);
    folder.write("repaired.nat", naive.replace("| Philosopher(f4, f0)", "| Philosopher(f0, f4)"));
    folder
        .run("natcalc explore naive.nat")
        .gave(1, "after 10 transitions, a deadlock")
        .gave(1, "in failure.trace");
    folder.run("natcalc explore naive.nat").gave(1, "in failure-2.trace");
    folder
        .feed("natcalc replay failure.trace", "goto end\nenabled\nstate")
        .gave(0, "nothing can move here")
        .gave(0, "f4#5 ▷ …");
    folder.run("natcalc explore repaired.nat --trace none.trace").gave(0, "the search is complete");
    assert!(!folder.path("none.trace").exists());
}

#[test]
fn explore_gives_outcomes_and_its_verdict_as_json() {
    let folder = Folder::new();
    let result = folder.run(&format!("natcalc explore '{RACE}' --json")).gave(0, "").json();
    assert_eq!(
        result["outcomes"],
        json!([[{ "channel": "out", "value": 1 }], [{ "channel": "out", "value": 2 }]])
    );
    assert_eq!((&result["complete"], &result["findings"]), (&json!(true), &json!([])));
    folder
        .run(&format!("natcalc explore '{RACE}' --expect out=1"))
        .gave(1, "expected out=1, but the run ends with out ◁ 2");
    folder.run(&format!("natcalc explore '{RACE}' --expect oot=1")).gave(2, "no free channel `oot`");
    folder.run(&format!("natcalc explore '{RACE}' --strategy pct")).gave(3, "drawn at random");
    folder.run("natcalc explore 'a?r. r!1' --input a=b --expect b=1").gave(0, "outcome: b ◁ 1");
    folder.run("natcalc explore 'a?x. out!(1 / x)' --input a=1 --input a=0").gave(1, "failed");
    folder
        .run("natcalc explore praos --nodes 3 --slots 20 --max-schedules 2")
        .gave(3, "no failure or violation with 2 seeds");
    folder.run("natcalc explore praos --strategy pct").gave(2, "one seed after another");
}

#[test]
fn a_mistake_gets_a_hint_and_the_prompt_stays_open() {
    let folder = Folder::new();
    folder.run(&format!("natcalc simulate '{RACE}' --trace t"));
    folder.write("notes.txt", "mine");
    let recorded = folder.read("t");
    for (mistake, hint) in [
        ("stpe", "did you mean `step`?"),
        ("step -1", "usage: step [N]"),
        ("goto 99", "there is no step 99: the last is 4"),
        ("goto soon", "neither a step nor a time"),
        ("back 5", "the start of the run"),
        ("why 99", "there is no step 99"),
        ("why", "no causes"),
        ("take 7", "`enabled` lists 1 to 3"),
        ("break c", "channel NAME, label SEGMENTS, value TEXT"),
        ("continue value \"1", "is not closed"),
        ("continue channel #9", "no further step matches"),
        ("delete 1", "there is no breakpoint 1"),
        ("save t", "the recording itself"),
        ("save notes.txt", "something other than a trace"),
        ("save no/where", "cannot save to no/where"),
    ] {
        folder.feed("natcalc replay t", &format!("{mistake}\r\ngoto 4\n")).gave(0, hint).gave(0, "out ◁ ");
    }
    assert_eq!((folder.read("t"), folder.read("notes.txt")), (recorded, b"mine".to_vec()));
    let ran = folder.feed("natcalc replay t", "break channel c\nc\nc\nc\nr\nquit\nstep");
    let numbers: Vec<_> =
        ran.out.lines().filter_map(|line| line.split_whitespace().next()?.parse::<u8>().ok()).collect();
    assert_eq!(numbers, [2, 3, 4, 3]);
}

#[test]
fn a_changed_script_and_a_cut_trace_show_in_the_exit_code() {
    let folder = Folder::new();
    folder.run("natcalc simulate 'new c. (c!1 | c?x. out!x)' --trace t");
    let changed = folder.feed("natcalc replay t --program 'new c. (c!1 | c?x. out!(x + 1))'", "continue");
    changed.gave(1, "the trace claims: out ◁ 1").gave(1, "out ◁ 2 by");
    folder.run("natcalc simulate praos --slots 120 --active-slot-coefficient 0.5 --trace long");
    folder.write("cut", &folder.read("long")[..folder.read("long").len() / 2]);
    folder.feed("natcalc replay cut", "continue\nback").gave(3, "as far as the trace goes");
    folder.run("natcalc diff long cut").gave(3, "the traces agree");
    folder.run("natcalc diff long long").gave(0, "the runs are the same");
    assert_eq!(
        folder.run("natcalc diff t long --json").gave(1, "the programs differ").json()["first"]["step"],
        1
    );
    folder.run("natcalc show cut --perfetto --label node-1").gave(3, "cut short").json();
}

#[test]
fn show_filters_by_label_channel_value_and_range() {
    let folder = Folder::new();
    folder.write("p.nat", "def A(c) = c!10 | c!20\ndef AB(c) = c?*x. out!(x + 1)\nnew c. (A(c) | AB(c))");
    folder.run("natcalc simulate p.nat --trace t");
    let count =
        |filters: &str| folder.run(&format!("natcalc show t {filters}")).gave(0, "").out.lines().count();
    assert_eq!(
        ["", "--label A", "--label A --label AB", "--channel out", "--channel '#2'"].map(count),
        [5, 2, 4, 2, 2]
    );
    assert_eq!(
        ["--value 20", "--value 1 --channel out", "--steps 6..8", "--steps ..=5", "--label B"].map(count),
        [1, 2, 2, 1, 0]
    );
    folder.run("natcalc show t --values").gave(0, "τ  on c#2: 10  [A → AB]");
    folder.run("natcalc show t --steps 5..5").gave(2, "the range is empty");
}

#[test]
fn diagrams_keep_text_as_text() {
    let (folder, nasty) = (Folder::new(), "a;b\n%%{init}%% <script>#35; \"end\": `x`");
    let program = natcalc::program(move |free| {
        let out = free.output::<String>(nasty);
        natcalc::new(move |c: natcalc::Chan<String>| {
            c.send(nasty.into()).label(nasty) | c.receive(move |text| out.send(text))
        })
    });
    natcalc::Runtime::new().trace(folder.path("t")).simulate(program).unwrap();

    let diagram = folder.run("natcalc show t --mermaid").gave(0, "participant p1 as a#59;b#92;n#37;#37;").out;
    assert_eq!(diagram.lines().count(), 7, "{diagram}");
    for line in diagram.lines().skip(1) {
        let text = line.split_once(" as ").or(line.split_once(": ")).unwrap().1;
        assert!(
            !text.contains(['<', '%', ':', '"', '`'])
                && text.matches(';').count() == text.matches('#').count(),
            "{line}"
        );
    }

    let trace = folder.run("natcalc show t --perfetto").json();
    let with = |phase: &str| -> Vec<_> {
        trace["traceEvents"].as_array().unwrap().iter().filter(|event| event["ph"] == phase).collect()
    };
    assert_eq!(with("M")[1]["args"]["name"], nasty.replace('\n', "\\n"));
    assert_eq!((with("M").len(), with("s").len(), with("f").len()), (4, 2, 2));
    for (start, finish) in with("s").into_iter().zip(with("f")) {
        let on_slice = |end: &serde_json::Value| {
            with("X").iter().any(|x| (&x["tid"], &x["ts"]) == (&end["tid"], &end["ts"]))
        };
        assert!(
            start["id"] == finish["id"]
                && start["tid"] != finish["tid"]
                && on_slice(start)
                && on_slice(finish)
        );
    }
}

#[test]
fn rivals_show_behind_calls_and_a_changed_script_can_be_followed() {
    let folder = Folder::new();
    folder.write("p.nat", "def A(c) = c!1\ndef B(c) = repeat c!2\nnew c. (A(c) | B(c) | c?x. out!x)");
    folder.run("natcalc simulate p.nat --trace t");
    folder
        .feed("natcalc replay t", "step\nenabled")
        .gave(0, "1  [A → (no label)]")
        .gave(0, "2  [B → (no label)]");

    folder.run("natcalc simulate 'new c. (c!1 | c?x. out!x)' --trace t");
    let ran = folder
        .feed("natcalc replay t --program 'new c. (c!5 | c?x. out!x)'", "c\nenabled\ntake 1\nc\nsave u");
    assert!(!ran.gave(1, "out ◁ 5").out.contains("(recorded)"));
    folder.run("natcalc check u").gave(0, "ok");
}

#[test]
fn the_alternating_bit_is_needed_and_enough() {
    let folder = Folder::new();
    let abp = |arguments: &str| folder.run(&format!("alternating_bit {arguments}"));
    abp("run abp --check").gave(0, "delivered ◁ 2\ndelivered ◁ 1");
    abp("explore abp").gave(0, "the search is complete\non Tokio a timer may fire sooner");
    abp("explore abp --early-timers --max-schedules 300 --max-steps 300")
        .gave(3, "no failure or deadlock and 1 outcome");
    abp("explore abp --set careless=true --trace bug.trace").gave(1, "the search is complete");
    folder.feed("alternating_bit replay bug.trace", "continue").gave(0, "was delivered twice");
    // Without loss, only an early timer repeats a frame.
    abp("explore abp --set careless=true --set losses=0").gave(0, "the search is complete");
    abp("explore abp --set careless=true --set losses=0 --early-timers --first")
        .gave(1, "was delivered twice");
    abp("check failure.trace").gave(0, "ok: ");
}
