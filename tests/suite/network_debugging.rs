//! Stories, disks, watchpoints and what-ifs on the recorded run of a network.

use std::time::Duration;

use natcalc::network::debug::{LineKind, Recording, Survey, WhatIf};
use natcalc::network::{Network, Scenario};
use natcalc::replay::Replay;
use natcalc::trace::{Filter, Index, TraceReader};
use natcalc::{AnyProgram, Control, Runtime};

use crate::support::probe::{Event, Probe, scenario};
use crate::support::{Buffer, Folder, project};

fn record(network: &Network<Probe>, scenario: &Scenario) -> (Recording, Replay, AnyProgram) {
    let (trial, trace) = (network.trial(scenario, 0).unwrap(), Buffer::default());
    trial.install(Runtime::new().trace_to(trace.clone())).0.simulate(trial.program()).unwrap();
    let mut replay = Replay::new(trace.bytes(), trial.program()).unwrap();
    (network.recording(&mut replay).unwrap().unwrap(), replay, trial.program())
}

fn under(faults: &str, orders: &str) -> (Recording, Replay, AnyProgram) {
    record(&Network::new(), &scenario(None, &format!("duration = '5s'\nfaults = [{faults}]"), orders))
}

/// The number of the first step after the start that is on `channel`, at `node`, and shows `text`.
fn find(replay: &mut Replay, node: &str, channel: &str, text: &str) -> u64 {
    replay.goto(0).unwrap();
    replay.forward_to(&[Filter::new().label(node).channel(channel).value(text)]).unwrap().number
}

/// When, in milliseconds, `node` reports each message.
fn arrivals(replay: &mut Replay, node: &str) -> Vec<u128> {
    replay.goto(0).unwrap();
    let got = [Filter::new().label(node).channel("events").value("Got")];
    std::iter::from_fn(|| replay.forward_to(&got).ok().map(|step| step.time.as_millis())).collect()
}

/// Of a run in which node 0 sends 7 at 1 s and 8 at 2 s, and node 2 is down from 3 s to 4 s.
fn survey(network: &Network<Probe>) -> (Survey, Replay) {
    let faults = "{ kind = 'crash', nodes = ['node-2'], from = '3s', until = '4s' }";
    let (mut trace, (_, mut replay, _)) =
        (Vec::new(), under(faults, "{ at = '1s', first = 7 }, { at = '2s', first = 8 }"));
    replay.save(&mut trace).unwrap();
    let mut index = Index::new(&trace).unwrap();
    let mut survey = index.find_map(|event| network.survey(&event.unwrap(), 0).unwrap()).unwrap();
    while let Some(event) = index.next() {
        survey.see(index.position(), index.time(), &event.unwrap());
    }
    (survey, replay)
}

#[test]
fn a_sketch_that_came_after_the_run_shows_each_step_as_it_was() {
    let mut count = 0;
    let (survey, mut replay) = survey(&Network::<Probe>::new().sketch(move |seen, sketch| {
        if seen.name == "node-2" && matches!(seen.event, Event::Got(..)) {
            count += 1;
            sketch.node(format_args!("has {count}"), count);
            for _ in 0..2 {
                sketch.block(seen.time.as_millis(), count, count - 1);
                sketch.badge(count - 1, "extended");
            }
        }
    }));
    let [first, second] =
        ["7", "8"].map(|number| find(&mut replay, "node-2", "events", &format!("Got(0, {number})")));
    let look = |step| survey.look(2, step).map(|look| (look.label.as_str(), look.colour));
    assert_eq!(
        [first - 1, first, second, u64::MAX].map(look),
        [None, Some(("has 1", 0)), Some(("has 2", 1)), None]
    );
    assert_eq!(survey.blocks(second - 1).len(), 1);
    let blocks = survey
        .blocks(second)
        .iter()
        .map(|it| (&*it.look.label, it.look.colour, it.parent, it.badges.clone()));
    let expected = [("1020", 0, None, vec![(second, "extended".to_owned())]), ("2020", 1, Some(0), vec![])];
    assert_eq!(Vec::from_iter(blocks), expected);
}

#[test]
fn a_sketch_that_panics_ends_with_a_warning() {
    let (survey, _) = survey(&Network::<Probe>::new().sketch(|_, _| panic!("no paint")));
    assert!(
        matches!(survey.warnings(), [only] if only.contains("sketch ends at step") && only.contains("no paint"))
    );
}

#[test]
fn a_story_crosses_a_timer_and_a_link() {
    let (recording, mut replay, _) = under("", "{ at = '1s', first = 7 }");
    let got = find(&mut replay, "node-2", "events", "Got");
    let story = recording.story(&mut replay, &[got], 12).unwrap();
    let lines =
        story.lines.iter().map(|line| (line.kind, line.node.as_deref().unwrap(), line.time.as_millis()));
    let expected = [
        (LineKind::Timer, "node-0", 1000),
        (LineKind::Event, "node-0", 1000),
        (LineKind::Message, "node-0", 1000),
        (LineKind::Event, "node-2", 1020),
    ];
    assert_eq!(Vec::from_iter(lines.filter(|line| line.2 > 0)), expected, "{story}");
    assert!(story.to_string().contains("sends (7, 0) → node-2 (+20 ms)") && replay.position() == got);
}

#[test]
fn a_story_crosses_a_disk_and_a_restart_and_names_the_write_that_was_lost() {
    let orders = "{ at = '1s', action = 'Write', first = 1 }, { at = '2s', action = 'Write', first = 2 }";
    let (recording, mut replay, _) =
        under("{ kind = 'crash', nodes = ['node-0'], from = '2.0005s', until = '3s' }", orders);
    let booted = find(&mut replay, "node-0", "events", "Booted([1])");
    let story = recording.story(&mut replay, &[booted], 12).unwrap().to_string();
    let parts =
        ["writes [1]", "writes [2], which the crash loses", "fault 1: crashes", "from its disk: Some([1])"];
    let places = parts.map(|part| story.find(part).unwrap_or_else(|| panic!("{part}\n{story}")));
    assert!(places.is_sorted(), "{story}");

    let mut disk = |milliseconds| {
        drop(replay.goto_time(Duration::from_millis(milliseconds)));
        let disk = recording.disk(&mut replay, 0).unwrap();
        (disk.stored.map(|stored| stored.decode::<Vec<u64>>().unwrap()), disk.pending.len())
    };
    assert_eq!([1000, 2000, 3000].map(&mut disk), [(None, 1), (Some(vec![1]), 1), (Some(vec![1]), 0)]);
}

#[test]
fn a_story_says_which_fault_has_dropped_a_message() {
    let harmless = "{ kind = 'delay', delay-ms = 5 }, { kind = 'crash', nodes = ['node-1'], from = '0.1s', until = '0.2s' }";
    for (fault, action, blame) in [
        ("kind = 'partition', from = '0.5s'", "Ordered", "partition"),
        ("kind = 'partition', direction = 'in', from = '1.01s'", "Ordered", "partition"),
        ("kind = 'crash', from = '1.01s'", "Bulk", "crash"),
        ("kind = 'loss', probability = 1", "Unordered", "loss"),
    ] {
        let faults = format!("{harmless}, {{ {fault}, nodes = ['node-1'] }}");
        let (recording, mut replay, _) = under(&faults, &format!("{{ at = '1s', action = '{action}' }}"));
        let got = find(&mut replay, "node-2", "events", "Got");
        let story = recording.story(&mut replay, &[got], 12).unwrap().to_string();
        assert!(story.contains(&format!("✗ node-1: dropped by fault 3 ({blame})")), "{fault}\n{story}");
    }
}

#[test]
fn a_violation_is_in_the_trace_with_its_witnesses() {
    let claim = |seen: &natcalc::network::Seen<'_, Event>| match *seen.event {
        Event::Got(_, number) => Some(((), number)),
        _ => None,
    };
    let network = Network::new().agreement("one number", claim).eventually("never", |_| false);
    let scenario =
        scenario(None, "duration = '3s'", "{ at = '1s', to = 1 }, { at = '2s', to = 2, first = 5 }");
    let (recording, mut replay, _) = record(&network, &scenario);
    let witnessed = recording.violations(&mut replay, u64::MAX);
    let violations = Vec::from_iter(witnessed.iter().map(|it| it.violation.clone()));
    assert_eq!(violations, network.simulate(&scenario, 0).unwrap().violations);
    assert_eq!(witnessed[0].steps, ["node-1", "node-2"].map(|node| find(&mut replay, node, "events", "Got")));
    assert_eq!(recording.violations(&mut replay, witnessed[0].found - 1), []);
}

#[test]
fn each_what_if_makes_a_run_that_checks_and_parts_from_the_old_one_no_sooner() {
    let pause = "{ kind = 'pause', nodes = ['node-1'], from = '1.5s', until = '3s' }";
    let add = WhatIf::AddFault { keys: "kind = 'delay', delay-ms = 100".to_owned(), length: None };
    let (_, mut replay, _) = under(pause, "{ at = '1s' }, { at = '2s' }");
    let sent = find(&mut replay, "node-0", "messages", "");
    let arrival = find(&mut replay, "node-1", "messages-in", "");
    for (change, at, expected) in [
        (WhatIf::Drop(sent), 0, [vec![3000], vec![2020]]),
        (WhatIf::Drop(arrival), 0, [vec![3000], vec![1020, 2020]]),
        (WhatIf::Delay(arrival, Duration::from_millis(300)), 0, [vec![1320, 3000], vec![1020, 2020]]),
        (add, 1100, [vec![1020, 3000], vec![1020, 2120]]),
        (WhatIf::EndFault(0), 2500, [vec![1020, 2020], vec![1020, 2020]]),
        (WhatIf::RemoveFault(0), 0, [vec![1020, 2020], vec![1020, 2020]]),
    ] {
        let (mut recording, mut replay, program) = under(pause, "{ at = '1s' }, { at = '2s' }");
        replay.goto_time(Duration::from_millis(at)).unwrap();
        let position = replay.position();
        let parting = recording.what_if(&mut replay, &change, &Control::new()).unwrap().unwrap();
        assert!(parting > position.max(sent) && replay.position() == position, "{change:?}");
        assert_eq!(["node-1", "node-2"].map(|node| arrivals(&mut replay, node)), expected, "{change:?}");

        let mut trace = Vec::new();
        replay.save(&mut trace).unwrap();
        assert!(TraceReader::new(&trace[..]).unwrap().check(program.clone()).is_ok());
        // The new trace knows what was done to it, so a further change keeps that.
        let mut again = Replay::new(trace, program).unwrap();
        let mut recording = Network::<Probe>::new().recording(&mut again).unwrap().unwrap();
        again.finish().unwrap();
        let idle = WhatIf::AddFault { keys: "kind = 'loss', probability = 1".to_owned(), length: None };
        assert_eq!(recording.what_if(&mut again, &idle, &Control::new()).unwrap(), None, "{change:?}");
    }
}

#[test]
fn the_prompt_shows_and_watches_the_servers_of_ouroboros() {
    let folder = Folder::new();
    folder
        .run("natcalc simulate leios-peras --nodes 3 --slots 200 --tx-bytes-per-second 500 --trace t")
        .gave(0, "");
    let ask = |commands: &str, text: &str| drop(folder.feed("natcalc replay t", commands).gave(0, text));
    ask("goto end\nstate node-1/store", "    tip: {number: ");
    ask("goto end\nstate node-1/mempool", "    transactions: [");
    ask("goto end\nstate node-1/peras-voter", "    certified: [0, 1, 2]");
    ask("goto end\nstate node-1", "the disk of node-1 holds ");
    ask("step 99\nwatch node-2/store tip.number\ncontinue\ncontinue", "node-2/store tip.number: 1 → 2");
    ask("goto end\nwatch node-2/store tip.number\nreverse", "node-2/store tip.number: ");
    ask("goto end\nwatch node-2/store top", "its fields are: forks, tip");
}

#[test]
fn the_prompt_says_what_a_what_if_undoes_and_where_a_trace_ends_too_soon() {
    let folder = Folder::new();
    folder.run("raft simulate raft --nodes 3 --shape full --duration 60s --trace t").gave(0, "");
    let drop = "goto 2s\ncontinue channel messages\ndrop\ngoto 1s\nfault add pause node-0 for 1ms";
    folder.feed("raft replay t", drop).gave(0, "this undoes 1 of your drops and delays");
    folder.feed("raft replay t", "why").gave(0, "this run violates no property");
    let whole = folder.read("t");
    folder.write("cut", &whole[..whole.len() / 2]);
    folder.feed("raft replay cut", "goto violation").gave(3, "no violation so far");
}

#[test]
fn a_question_that_does_not_fit_gets_a_hint() {
    let folder = Folder::new();
    folder.run("raft simulate raft --nodes 3 --shape full --duration 1s --trace t").gave(0, "");
    folder.run("natcalc simulate 'out ! 1' --trace s").gave(0, "");
    std::fs::copy(project("tests/fixtures/traces/bft-r1.trace"), folder.path("old")).unwrap();
    for (command, typed, hint) in [
        ("raft replay t", "goto violation", "this run violates no property"),
        ("raft replay t", "fault", "this run has no faults"),
        ("raft replay t", "fault remove 1", "there is no fault 1"),
        ("raft replay t", "fault remove 0", "faults count from 1"),
        ("raft replay t", "step\nfault add flood", "unknown variant `flood`"),
        ("raft replay t", "step\nfault add crash node-7", "`node-7`, which is not a node"),
        ("raft replay t", "step\nfault add crash node-1 for 0s", "must be after"),
        ("raft replay t", "step\ndrop", "neither sends nor receives a message"),
        ("raft replay t", "drop 99999999", "there is no such step"),
        ("raft replay t", "delay soon", "`soon` is not a time"),
        ("natcalc replay s", "drop", "this is for the run of a network"),
        ("natcalc replay old", "fault", "does not hold its scenario"),
    ] {
        assert!(!folder.feed(command, typed).gave(0, hint).err.contains("not saved"), "{typed}");
    }
}
