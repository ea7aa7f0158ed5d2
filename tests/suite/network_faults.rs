//! Each kind of fault, as a node sees it.

use std::time::Duration;

use natcalc::network::Scenario;
use natcalc::ouroboros::{Ouroboros, Praos, Statistics};

use crate::support::probe::{Event, Log, assert_near, probe, scenario};

fn under(faults: &str, orders: &str) -> Log {
    probe(&scenario(None, &format!("faults = [{faults}]"), orders), 0)
}

/// Each node broadcasts its own number, plus ten for each second, at 1 s, 3 s and 5 s.
fn chatter(action: &str) -> String {
    let order = |(node, second)| {
        format!("{{ node = {node}, at = '{second}s', first = {}, action = '{action}' }}", 10 * second + node)
    };
    Vec::from_iter([1, 3, 5].into_iter().flat_map(|second| (0..3).map(move |node| (node, second))).map(order))
        .join(", ")
}

fn sorted(mut numbers: Vec<u64>) -> Vec<u64> {
    numbers.sort_unstable();
    numbers
}

#[test]
fn a_partition_cuts_the_directions_that_it_names() {
    for (direction, hears, is_heard) in [("both", false, false), ("out", true, false), ("in", false, true)] {
        for action in ["ordered", "unordered"] {
            let fault = format!(
                "{{ kind = 'partition', direction = '{direction}', nodes = ['node-0'], from = '2s', until = '4s' }}"
            );
            let log = under(&fault, &chatter(action));
            let expected =
                |all: &[u64], lost: &[u64]| Vec::from_iter(all.iter().copied().filter(|n| !lost.contains(n)));
            assert_eq!(
                sorted(log.numbers(0)),
                expected(&[11, 12, 31, 32, 51, 52], if hears { &[] } else { &[31, 32] })
            );
            assert_eq!(
                sorted(log.numbers(1)),
                expected(&[10, 12, 30, 32, 50, 52], if is_heard { &[] } else { &[30] })
            );
        }
    }
}

#[test]
fn no_connection_outlasts_a_gap_in_its_messages() {
    let changes = |direction| {
        let fault = format!(
            "{{ kind = 'partition', direction = '{direction}', nodes = ['node-0'], from = '2s', until = '4s' }}"
        );
        let mut changes = under(&fault, "").of(1, |event| matches!(event, Event::Up(0) | Event::Down(0)));
        changes.dedup();
        changes
    };
    assert_eq!(changes("both"), [(0.0, Event::Up(0)), (2.0, Event::Down(0)), (4.0, Event::Up(0))]);
    assert_eq!(changes("out"), [(0.0, Event::Up(0)), (4.0, Event::Down(0)), (4.0, Event::Up(0))]);
}

#[test]
fn a_paused_node_takes_no_step_and_then_gets_all_in_order() {
    let orders = "{ at = '2s', count = 30 }, { node = 1, at = '3s', to = 2, first = 77 }, { at = '4980ms', first = 30 }";
    let log = under("{ kind = 'pause', nodes = ['node-1'], from = '1s', until = '5s' }", orders);
    assert!(log.0.iter().all(|&(time, node, _)| node != 1 || !(1.0..5.0).contains(&time)));
    assert_eq!(log.numbers(1), Vec::from_iter(0..31));
    assert_eq!(
        log.of(1, |event| matches!(event, Event::Booted(_) | Event::Down(_))).len(),
        1,
        "it keeps its state"
    );
    let [(_, Event::Rang(shown))] = log.of(1, |event| matches!(event, Event::Rang(_)))[..] else { panic!() };
    assert_near(shown.as_secs_f64(), 5.0);
    assert_near(log.got(2).iter().find(|got| got.1 == 77).unwrap().0, 5.02);
}

#[test]
fn what_a_paused_node_has_not_taken_is_lost_in_a_crash() {
    let faults = "{ kind = 'pause', nodes = ['node-1'], from = '1s', until = '8s' }, \
                  { kind = 'crash', nodes = ['node-1'], from = '3s', until = '4s' }";
    let log = under(faults, "{ at = '2s' }, { at = '5s', first = 1 }");
    assert_eq!(log.numbers(1), [1]);
    assert_near(log.of(1, |event| matches!(event, Event::Booted(_)))[1].0, 8.0);
}

#[test]
fn a_crash_loses_just_the_writes_that_are_not_acknowledged() {
    let keys = "disk-ms = 100\nfaults = [{ kind = 'crash', nodes = ['node-0'], from = '1s', until = '2s' }]";
    let writes = [(899, 1), (901, 2), (3000, 3)]
        .map(|(at, n)| format!("{{ action = 'write', at = '{at}ms', first = {n} }}"));
    let log = probe(&scenario(None, keys, &writes.join(", ")), 0);
    assert_eq!(
        log.of(0, |event| matches!(event, Event::Booted(_) | Event::Acknowledged(_))),
        [
            (0.0, Event::Booted(vec![])),
            (0.999, Event::Acknowledged(1)),
            (2.0, Event::Booted(vec![1])),
            (3.1, Event::Acknowledged(3))
        ]
    );
}

#[test]
fn writes_of_one_instant_reach_the_disk_in_order() {
    let keys = "faults = [{ kind = 'crash', nodes = ['node-0'], from = '1s', until = '2s' }]";
    for seed in 0..5 {
        let log = probe(&scenario(None, keys, "{ action = 'write', count = 20 }"), seed);
        assert!(log.0.contains(&(2.0, 0, Event::Booted(Vec::from_iter(0..20)))));
    }
}

#[test]
fn a_delay_adds_to_the_latency_while_it_lasts() {
    let fault =
        "{ kind = 'delay', delay-ms = 300, nodes = ['node-1'], direction = 'in', from = '2s', until = '4s' }";
    let log = under(fault, &chatter("ordered"));
    let arrival = |node: usize, number| log.got(node).iter().find(|got| got.1 == number).unwrap().0;
    for (node, number, time) in [(1, 10, 1.02), (1, 30, 3.32), (1, 50, 5.02), (0, 31, 3.02), (2, 30, 3.02)] {
        assert_near(arrival(node, number), time);
    }
}

#[test]
fn only_unordered_lanes_lose_double_and_reorder() {
    let numbers = |fault: &str, action: &str| {
        under(fault, &format!("{{ count = 1000, bytes = 10, action = '{action}' }}")).numbers(1)
    };
    let all = Vec::from_iter(0..1000);
    let faults =
        ["loss", "duplication", "reordering"].map(|kind| format!("{{ kind = '{kind}', probability = 0.2 }}"));
    let [lost, doubled, reordered] = faults.each_ref().map(|fault| numbers(fault, "unordered"));
    assert!((750..850).contains(&lost.len()) && (1150..1250).contains(&doubled.len()));
    assert!(all.iter().all(|number| doubled.contains(number)));
    assert!(reordered != all && sorted(reordered) == all && numbers("", "unordered") == all);
    assert!(faults.iter().all(|fault| numbers(fault, "ordered") == all));
}

#[test]
fn a_skewed_clock_is_wrong_and_the_observers_time_is_not() {
    let log = under("{ kind = 'skew', nodes = ['node-0'], skew-ms = 250, from = '1s' }", "{ at = '2s' }");
    assert_eq!(
        log.of(0, |event| matches!(event, Event::Rang(_))),
        [(2.0, Event::Rang(Duration::from_secs(2)))]
    );
    let log = under("{ kind = 'skew', nodes = ['node-0'], skew-ms = 250 }", "{ at = '2s' }");
    assert_eq!(
        log.of(0, |event| matches!(event, Event::Rang(_))),
        [(1.75, Event::Rang(Duration::from_secs(2)))]
    );
}

#[test]
fn a_node_dies_in_a_crash_whatever_its_name() {
    let topology = "nodes: { dc: { producers: { dc/a: { latency-ms: 1 } } }, dc/a: { producers: { dc: { latency-ms: 1 } } } }";
    for (victim, survivor) in [("dc", 1), ("dc/a", 0)] {
        let keys = format!("faults = [{{ kind = 'crash', nodes = ['{victim}'], from = '1s' }}]");
        let log = probe(
            &scenario(Some(topology), &keys, "{ at = '2s', to = 0 }, { node = 1, at = '2s', to = 1 }"),
            0,
        );
        assert_eq!((log.numbers(survivor), log.numbers(1 - survivor)), (vec![0], vec![]));
        assert_eq!(log.1.warnings, ["no node ever sent a message to another"]);
    }
}

#[test]
fn each_of_two_losses_ends_at_its_own_time() {
    let faults = "{ kind = 'loss', probability = 1, from = '1s', until = '1.2s' }, { kind = 'loss', probability = 0.0001 }";
    let [(time, 0)] = under(faults, "{ at = '1.1s' }").got(1)[..] else { panic!() };
    assert_near(time, 1.1 + 0.24 + 0.02);
}

#[test]
fn what_has_reached_a_paused_node_outlasts_its_connection() {
    for kind in ["crash", "partition"] {
        let faults = format!(
            "{{ kind = 'pause', nodes = ['node-1'], from = '1s', until = '5s' }}, \
             {{ kind = '{kind}', nodes = ['node-0'], from = '3s' }}"
        );
        let log = under(&faults, "{ at = '2s', count = 2 }, { at = '2990ms', first = 9 }");
        assert_eq!(log.numbers(1), [0, 1], "{kind}");
    }
}

#[test]
fn a_message_meets_the_faults_of_the_time_that_it_is_sent() {
    // Each message takes from 1 s to 2 s to leave.
    let arrivals = |(uplink, link): (&str, &str), action: &str, fault: &str| {
        let topology = format!(
            "nodes: {{ a: {{ {uplink} }}, b: {{ producers: {{ a: {{ latency-ms: 0, {link} }} }} }} }}"
        );
        let order = format!("{{ at = '1s', bytes = 100000, action = '{action}' }}");
        let log = probe(&scenario(Some(&topology), &format!("faults = [{{ {fault} }}]"), &order), 0);
        Vec::from_iter(log.got(1).into_iter().map(|(time, _)| time))
    };
    for way in [("uplink-bytes-per-second: 100000", ""), ("", "bandwidth-bytes-per-second: 100000")] {
        for action in ["ordered", "bulk"] {
            assert_eq!(arrivals(way, action, "kind = 'delay', delay-ms = 500, until = '1.5s'"), [2.5]);
            assert_eq!(arrivals(way, action, "kind = 'delay', delay-ms = 500, from = '1.5s'"), [2.0]);
        }
        assert_eq!(arrivals(way, "unordered", "kind = 'loss', probability = 1, from = '1.5s'"), [2.0]);
        assert_eq!(
            arrivals(way, "unordered", "kind = 'duplication', probability = 1, until = '1.5s'"),
            [2.0; 2]
        );
    }
}

#[test]
fn praos_takes_times_and_slots_alike_and_outlives_every_new_fault() {
    let run = |text: &str| {
        let report = Ouroboros::<Praos>::network().simulate(&Scenario::parse(text).unwrap(), 1).unwrap();
        Statistics::of(&report).unwrap()
    };
    let with = |length: &str, from: &str, until: &str| {
        let fault = |kind: &str, node| {
            format!("{{ {kind}, nodes = ['node-{node}'], from = {from}, until = {until} }}")
        };
        let kinds = [
            "kind = 'pause'",
            "kind = 'crash'",
            "kind = 'partition', direction = 'out'",
            "kind = 'delay', delay-ms = 900",
        ];
        let faults =
            Vec::from_iter(kinds.into_iter().zip(0..).map(|(kind, node)| fault(kind, node))).join(", ");
        run(&format!("nodes = 6\nslot-ms = 500\nk = 30\ndisk-ms = 40\n{length}\nfaults = [{faults}]"))
    };
    let (slots, times) =
        (with("slots = 800", "100", "301"), with("duration = '400s'", "'50s'", "'2m 30.5s'"));
    assert_eq!(slots.records, times.records);
    assert!(slots.violations.is_empty() && slots.nodes_on_best_chain == 6 && slots.slots == 800, "{slots}");
}

#[test]
fn any_member_of_a_praos_network_can_be_given_an_adversarys_role() {
    let text = "nodes = 6\nshape = 'full'\nslots = 1500\n[[roles]]\nrole = 'invalid-blocks'\nnodes = ['node-0', 'node-3']";
    let report = Ouroboros::<Praos>::network().simulate(&Scenario::parse(text).unwrap(), 0).unwrap();
    let statistics = Statistics::of(&report).unwrap();
    let (bad, good): (Vec<_>, Vec<_>) = statistics.records.iter().partition(|block| block.issuer % 3 == 0);
    assert!(bad.len() > 5 && bad.iter().all(|block| block.adversarial && block.adopters == 0));
    assert!(
        good.iter().all(|block| !block.adversarial) && statistics.nodes_on_best_chain == 4,
        "{statistics}"
    );
}

#[test]
fn a_delay_spares_the_round_trips_of_slow_start_that_begin_after_it() {
    let faults = "faults = [{ kind = 'delay', delay-ms = 5000, until = '2s' }]";
    let mut scenario = scenario(None, faults, "{ at = '1s', to = 1, bytes = 1000000 }");
    scenario.set("tcp = true").unwrap();
    // The first of its seven bursts is acknowledged after 10.04 s, and the next five after 40 ms each.
    assert!((probe(&scenario, 0).got(1)[0].0 - (1.0 + 10.04 + 5.0 * 0.04 + 5.02)).abs() < 0.01);
}

#[test]
fn delays_that_add_up_are_felt_for_longer() {
    let delay =
        |from: &str| format!("{{ kind = 'delay', delay-ms = 30000, from = '{from}', until = '80s' }}");
    for (faults, felt_until) in [(delay("8s"), 170), (format!("{}, {}", delay("8s"), delay("50s")), 260)] {
        let scenario = Scenario::parse(&format!("nodes = 2\nfaults = [{faults}]")).unwrap();
        let trial = Ouroboros::<Praos>::network().trial(&scenario, 0).unwrap();
        let is_calm_from = |second| trial.layout().is_calm(0, 1, Duration::from_secs(second)..=Duration::MAX);
        assert!(!is_calm_from(felt_until) && is_calm_from(felt_until + 1), "{faults}");
    }
}
