//! The search for faults: its rules, what it says, and what it leaves behind.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use natcalc::network::chaos::{Chaos, NO_FAILURE};
use natcalc::network::{FaultKind, Layout, Network, Notes, Observer, Scenario, Seen};
use natcalc::{Control, with};

use crate::support::probe::{Event, Probe, scenario};
use crate::support::{Folder, project};

/// For ten seconds, node 0 broadcasts the number of each second.
fn counting(keys: &str) -> Scenario {
    let orders = Vec::from_iter((1..10).map(|second| format!("{{ at = '{second}s', first = {second} }}")));
    scenario(None, &format!("duration = '10s'\n{keys}"), &orders.join(", "))
}

/// Violated once `count` different nodes have restarted.
fn restarts(count: usize) -> Network<Probe> {
    let mut restarted = BTreeSet::new();
    Network::new().always("few restart", move |seen| {
        restarted
            .extend((matches!(seen.event, Event::Booted(_)) && !seen.time.is_zero()).then_some(seen.node));
        if restarted.len() < count { Ok(()) } else { Err("they have".into()) }
    })
}

struct Nobody;

impl Observer<Event> for Nobody {
    fn see(&mut self, _: &Seen<'_, Event>, _: &mut Notes) {}
}

/// The layout of each run of a search, with the faults that it came to have.
fn layouts(chaos: Chaos) -> Vec<Arc<Layout>> {
    let all = Arc::new(Mutex::new(Vec::new()));
    let note = with!(all, move |_: &Probe, layout: &Arc<Layout>| {
        all.lock().unwrap().push(layout.clone());
        Nobody
    });
    assert!(chaos.search(&Network::new().observer(note), &counting("")).unwrap().finding.is_none());
    std::mem::take(&mut all.lock().unwrap())
}

#[test]
fn a_finding_is_cut_to_the_least_and_is_the_same_on_any_number_of_threads() {
    let text = |threads| {
        let search =
            Chaos::new().seed(3).runs(300).threads(threads).search(&restarts(2), &counting("")).unwrap();
        let finding = search.finding.clone().unwrap();
        let [fault] = &finding.faults[..] else { panic!("{search}") };
        assert_eq!((fault.kind, fault.nodes.len(), finding.is_shrunk), (FaultKind::Crash, 2, true));
        assert!(finding.violation.time < Duration::from_millis(100), "{search}");
        let text = finding.scenario.to_toml(".").unwrap();
        let saved = Scenario::parse(&text).unwrap();
        assert_eq!(
            restarts(2).simulate(&saved, saved.seed().unwrap()).unwrap().violations,
            [finding.violation]
        );
        (text, search.runs)
    };
    assert!(text(1) == text(2) && text(1) == text(5));
}

#[test]
fn the_faults_of_the_scenario_are_shrunk_too() {
    let faults = "faults = [{ kind = 'pause', nodes = ['node-0'], from = '1s', until = '2s' }, \
        { kind = 'crash', nodes = ['node-1', 'node-2'], from = '3s', until = '4s' }]";
    let search = Chaos::new().runs(1).search(&restarts(1), &counting(faults)).unwrap();
    let finding = search.finding.unwrap();
    assert_eq!(
        (search.runs, finding.first_faults, finding.faults.len(), finding.faults[0].nodes.len()),
        (1, 2, 1, 1)
    );
}

#[test]
fn faults_keep_to_their_kinds_their_number_of_nodes_and_their_time() {
    let kinds = [FaultKind::Crash, FaultKind::Delay, FaultKind::Partition];
    let chaos = Chaos::new().runs(400).faults(kinds).max_failed(2).settle(Duration::from_secs(6));
    let (mut seen, mut most) = (BTreeSet::new(), 0);
    for faults in layouts(chaos).iter().map(|layout| layout.faults()) {
        for fault in &faults {
            assert!(fault.until.unwrap() <= Duration::from_secs(4), "{fault}");
            let beside = faults.iter().filter(|it| (it.from..it.until.unwrap()).contains(&fault.from));
            most = most.max(BTreeSet::from_iter(beside.flat_map(|it| &it.nodes)).len());
            seen.insert(fault.kind);
        }
    }
    assert_eq!((seen, most), (kinds.into(), 2));
    let all = layouts(Chaos::new().runs(400));
    assert_eq!(BTreeSet::from_iter(all.iter().flat_map(|layout| layout.faults()).map(|it| it.kind)).len(), 8);
}

#[test]
fn a_crash_is_aimed_between_a_write_and_its_acknowledgement() {
    // The window is a ten-millionth of the run.
    let scenario = scenario(None, "duration = '100s'\ndisk-ms = 0.01", "{ at = '33.3s', action = 'Write' }");
    let mut has_written = false;
    let network = Network::<Probe>::new().always("what is written stays", move |seen| match seen.event {
        Event::Rang(_) => {
            has_written = true;
            Ok(())
        }
        Event::Booted(stored) if seen.node == 0 && has_written && stored.is_empty() => {
            Err("it is gone".into())
        }
        _ => Ok(()),
    });
    let finding = Chaos::new().runs(2000).search(&network, &scenario).unwrap().finding.unwrap();
    assert_eq!(finding.faults.len(), 1);
}

#[test]
fn eventually_is_judged_only_after_the_faults_have_healed() {
    let last =
        Network::<Probe>::new().eventually("the last number comes", |seen| *seen.event == Event::Got(0, 9));
    let settling = |seconds| {
        // A pause or a skew at its boot would put all of a probe's timers off, and really break the property.
        let kinds = [FaultKind::Partition, FaultKind::Crash, FaultKind::Loss, FaultKind::Delay];
        let chaos = Chaos::new().runs(1500).faults(kinds).settle(Duration::from_secs_f64(seconds));
        chaos.search(&last, &counting("")).unwrap()
    };
    let search = settling(2.0);
    assert!(search.finding.is_none() && search.whole_runs > 100, "{search}");
    let finding = settling(0.5).finding.unwrap();
    assert!(finding.faults[0].until.unwrap() <= Duration::from_secs_f64(9.5));

    // A node that has lost a message for good never has all, and a shorter run must not be blamed instead.
    let mut got = BTreeSet::new();
    let all = Network::<Probe>::new().eventually("all come", move |seen| {
        got.extend(if let Event::Got(_, number) = seen.event { Some((seen.node, *number)) } else { None });
        got.len() == 18
    });
    let finding = Chaos::new().search(&all, &counting("")).unwrap().finding.unwrap();
    assert!(finding.faults.len() == 1 && finding.violation.time > Duration::from_secs(9), "{finding:?}");
}

#[test]
fn a_pass_says_what_it_has_done_and_what_it_never_reached() {
    let network = Network::<Probe>::new()
        .sometimes("a peer is lost", |seen| matches!(seen.event, Event::Down(_)))
        .sometimes("a core is used", |seen| *seen.event == Event::Got(2, 2));
    let search = Chaos::new().runs(200).search(&network, &counting("")).unwrap();
    assert_eq!((search.runs, Vec::from_iter(search.unreached())), (200, vec!["a core is used"]));
    assert!(search.faults.values().all(|&count| count > 0) && search.sometimes["a peer is lost"] > 20);
    let text = search.to_string();
    assert!(text.contains("no finding in 200 runs") && text.contains("`a core is used` was never reached"));
}

#[test]
fn a_panic_is_a_finding_and_one_property_can_be_picked() {
    let network = restarts(1).always("never panics", |seen| {
        assert!(seen.time.is_zero() || !matches!(seen.event, Event::Booted(_)) || seen.node != 2);
        Ok(())
    });
    let search = Chaos::new().runs(300).property(NO_FAILURE).search(&network, &counting("")).unwrap();
    assert_eq!(search.others[0].property, "few restart");
    assert_eq!(search.finding.unwrap().faults[0].nodes, [2]);
}

#[test]
fn a_violation_that_does_not_come_again_gets_a_warning() {
    let is_first = Arc::new(AtomicBool::new(true));
    let flaky = Network::<Probe>::new()
        .always("is steady", move |_| if is_first.swap(false, Relaxed) { Err("no".into()) } else { Ok(()) });
    let search = Chaos::new().runs(20).search(&flaky, &counting("")).unwrap();
    assert!(search.finding.is_none() && search.warnings[0].contains("not again from its scenario"));
    assert_eq!(search.others.len(), 1);
}

#[test]
fn a_search_that_is_stopped_keeps_the_best_so_far() {
    let control = Control::new();
    let chaos = Chaos::new().control(&control);
    let chaos = chaos.progress(move |progress| progress.found.iter().for_each(|_| control.stop()));
    let search = chaos.search(&restarts(3), &counting("")).unwrap();
    let finding = search.finding.unwrap();
    assert!(search.interrupted && !finding.is_shrunk);
    assert_eq!(restarts(3).simulate(&finding.scenario, finding.violation.seed).unwrap().violations.len(), 1);
}

#[test]
fn praos_with_a_small_k_loses_its_common_prefix_to_one_fault() {
    let folder = Folder::new();
    let search = "natcalc explore praos --nodes 9 --k 4 --slots 900 --chaos --max-schedules 300";
    let result = folder.run(&format!("{search} --json")).gave(1, "").json();
    let finding = &result["findings"][0];
    assert_eq!(finding["violation"]["property"], "common-prefix");
    assert_eq!(finding["faults"].as_array().unwrap().len(), 1);
    let again = folder.run("natcalc simulate praos --config failure.toml --json").gave(1, "").json();
    assert!(again["violations"].as_array().unwrap().contains(&finding["violation"]));
    assert!(String::from_utf8(folder.read("failure.toml")).unwrap().lines().count() <= 14);
    folder.run("natcalc check failure.trace").gave(0, "ok: ");
    folder.feed("natcalc replay failure.trace", "why").gave(0, "fault 1: ");
    let other = folder.run("natcalc simulate praos --config failure.toml --json --seed 1").json();
    assert_eq!(other["seed"], 1);
}

#[test]
fn a_saved_scenario_keeps_its_topology_from_any_folder() {
    let folder = Folder::new();
    folder.write("net.yaml", std::fs::read(project("examples/scenarios/triangle.yaml")).unwrap());
    std::fs::create_dir(folder.path("found")).unwrap();
    let flags =
        "--topology net.yaml --k 2 --slots 300 --chaos --max-schedules 100 --save-scenario found/s.toml";
    folder.run(&format!("natcalc explore praos {flags}")).gave(1, "simulate praos --config found/s.toml");
    folder.run("natcalc simulate praos --config found/s.toml").gave(1, "is violated");
}

#[test]
fn the_built_in_protocols_and_raft_survive_a_short_search() {
    let folder = Folder::new();
    let variants = ["praos", "bft", "leios", "peras", "leios-peras"]
        .map(|name| format!("natcalc explore {name} --nodes 5 --slots 300 --tx-bytes-per-second 2000"));
    for command in variants.iter().map(String::as_str).chain(["raft explore raft --nodes 3 --shape full"]) {
        folder.run(&format!("{command} --chaos --max-schedules 150")).gave(0, "no finding in 150 runs");
    }
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 0);
}

#[test]
fn a_search_that_cannot_work_is_refused() {
    let folder = Folder::new();
    folder.write("s.toml", "nodes = 3");
    for (flags, cause) in [
        ("'out ! 1' --chaos", "--chaos is for a network"),
        ("praos --budget 3s", "--chaos"),
        ("praos --chaos --budget soon", "`soon` is not a time"),
        ("praos --chaos --faults crash,flood", "flood"),
        ("praos --chaos --faults duplication", "it befalls unordered lanes"),
        ("praos --chaos --slots 10 --settle 10s", "there is no time for faults"),
        ("praos --chaos --config s.toml --save-scenario s.toml", "would be overwritten"),
        ("praos --chaos --trace t --save-scenario t", "would be overwritten"),
    ] {
        folder.run(&format!("natcalc explore {flags}")).gave(2, cause);
    }
    assert_eq!((folder.read("s.toml"), folder.path("t").exists()), (b"nodes = 3".to_vec(), false));
    folder.run("natcalc explore praos --chaos --budget 0s").gave(3, "no run got to its end");
    let misspelt = folder.run("natcalc explore leios --nodes 3 --chaos --max-schedules 1 --property prefix");
    misspelt.gave(2, "names a property `prefix`; they name: common-prefix").gave(2, "leios-voting");

    let fault = "faults = [{ kind = 'partition', nodes = ['node-0'], until = '18446744073709551614s' }]";
    folder.write("s.toml", format!("nodes = 4\nslots = 300\n{fault}"));
    folder
        .run("natcalc explore praos --config s.toml --k 2 --chaos --max-schedules 20")
        .gave(1, "is violated");
    folder.run("natcalc explore praos --config s.toml --chaos --max-schedules 1").gave(3, "0 partition");
}
