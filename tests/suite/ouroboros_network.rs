//! Whole networks: timing, faults, adversaries and monitors.

use std::time::Duration;

use crate::support::{Buffer, praos, project, scenario, simulate_on};
use natcalc::Runtime;
use natcalc::ouroboros::{
    Bft, Fault, FaultKind, Network, Praos, Property, Scenario, Selection, Shape, Statistics, Topology,
};

fn parse(text: &str) -> Scenario {
    Scenario::parse(text).unwrap()
}

fn violated(statistics: &Statistics) -> Vec<Property> {
    statistics.violations.iter().map(|violation| violation.property).collect()
}

fn dropped_for(statistics: &Statistics, reason: &str) -> bool {
    statistics.disconnections.keys().any(|key| key.contains(reason))
}

#[test]
fn every_example_scenario_passes_the_check() {
    let mut count = 0;
    for file in std::fs::read_dir(project("examples/scenarios")).unwrap().map(|entry| entry.unwrap().path()) {
        if file.extension().is_some_and(|extension| extension == "toml") {
            let scenario = Scenario::read(&file).unwrap();
            let statistics = simulate_on::<Praos>(
                &scenario,
                scenario.load_topology(0).unwrap(),
                0,
                Runtime::new().check(true),
            );
            assert_eq!(statistics.violations, [], "{file:?}");
            count += 1;
        }
    }
    assert_eq!(count, 7);
}

#[test]
fn the_first_and_the_third_of_three_runs_have_the_same_bytes() {
    let trace = |seed| {
        let (scenario, trace) = (scenario("rough-weather"), Buffer::default());
        simulate_on::<Praos>(
            &scenario,
            scenario.load_topology(seed).unwrap(),
            seed,
            Runtime::new().trace_to(trace.clone()),
        );
        trace.bytes()
    };
    let [first, second, third] = [1, 2, 1].map(trace);
    assert!(first == third && first != second);
}

/// Each node takes a block from the peer whose announcement reaches it first.
fn arithmetic(topology: &Topology, forged: Duration, checks: Duration) -> Vec<Duration> {
    let mut adopted: Vec<Option<Duration>> = vec![None; topology.nodes.len()];
    adopted[0] = Some(forged);
    loop {
        let open = topology.edges.iter().filter(|edge| adopted[edge.follower as usize].is_none());
        let announcements =
            open.filter_map(|edge| Some((adopted[edge.producer as usize]? + edge.latency, edge)));
        let Some((heard, edge)) = announcements.min_by_key(|&(heard, _)| heard) else { break };
        adopted[edge.follower as usize] = Some(heard + 2 * edge.latency + checks);
    }
    let mut times: Vec<Duration> = adopted.into_iter().map(Option::unwrap).collect();
    times.sort();
    times
}

#[test]
fn a_hop_costs_three_latencies_and_both_checks() {
    let scenario = parse(
        "slots = 400\nslot-ms = 10000\ntcp = false\nforge-ms = 7\nheader-check-ms = 3\nbody-check-ms = 50",
    );
    for (seed, shape) in [(0, Shape::Ring), (1, Shape::Random), (2, Shape::Random), (3, Shape::Mainnet)] {
        let mut topology = Topology::generate(shape, 25, seed);
        topology.edges.iter_mut().for_each(|edge| edge.bandwidth = None);
        topology.nodes[1..].iter_mut().for_each(|node| node.stake = 0);
        let times = arithmetic(&topology, Duration::from_millis(7), Duration::from_millis(53));
        let statistics = simulate_on::<Praos>(&scenario, topology, seed, Runtime::new());
        // A block of slot 0 has to wait for the connections.
        let blocks: Vec<_> = statistics.records.iter().filter(|block| block.slot > 0).collect();
        assert!(blocks.len() > 5);
        for block in blocks {
            assert_eq!(
                block.adoption_s.all(),
                [13, 20, 23, 25].map(|nodes| Some(times[nodes - 1].as_secs_f64())),
                "{shape:?}"
            );
        }
    }
}

#[test]
fn pipelining_takes_the_body_check_off_the_path() {
    let last = |pipelining| {
        let text = format!(
            "nodes = 10\nshape = 'ring'\ntcp = false\nslots = 50\nslot-ms = 5000\npipelining = {pipelining}"
        );
        let scenario = parse(&text);
        simulate_on::<Bft>(&scenario, scenario.load_topology(0).unwrap(), 0, Runtime::new())
            .adoption_s
            .p100
            .unwrap()
    };
    assert!((last(false) - last(true) - 4.0 * 0.095).abs() < 1e-6);
}

#[test]
fn nodes_agree_under_any_order_of_delivery() {
    // With no delays at all, everything in a slot happens at one instant, in an order the seed picks.
    let scenario = parse(
        "slots = 60\nactive-slot-coefficient = 0.9\ntcp = false\nforge-ms = 0\nheader-check-ms = 0\nbody-check-ms = 0",
    );
    for seed in 0..40 {
        let mut topology = Topology::generate(Shape::Random, 6, seed);
        topology.edges.iter_mut().for_each(|edge| (edge.latency, edge.bandwidth) = (Duration::ZERO, None));
        let statistics = simulate_on::<Praos>(&scenario, topology, seed, Runtime::new());
        assert_eq!(
            (statistics.nodes_on_best_chain, statistics.height),
            (6, statistics.active_slots),
            "{statistics}"
        );
        assert!(statistics.disconnections.is_empty(), "{statistics}");
    }
}

#[test]
fn the_same_network_runs_on_tokio_through_a_crash() {
    let mut scenario = parse("nodes = 6\nslots = 100\nactive-slot-coefficient = 0.4");
    scenario.faults.push(Fault::new(FaultKind::Crash, 20, Some(50), ["node-2"]));
    for fusion in [true, false] {
        let network = Network::<Praos>::new(&scenario, scenario.load_topology(0).unwrap(), 0).unwrap();
        let (runtime, observation) = network.install(Runtime::new().check(true).speed(25.0).fusion(fusion));
        crate::support::tokio(2).block_on(runtime.run(network.program())).unwrap();
        let statistics = observation.statistics();
        assert!(
            statistics.records.iter().any(|block| (20..50).contains(&block.slot) && block.adopters == 6),
            "{statistics}"
        );
    }
}

#[test]
fn bft_fills_every_slot_whose_server_is_up() {
    let scenario = parse(
        "nodes = 4\nslots = 100\ntcp = false\nbody-check-ms = 10\nfaults = [{ kind = 'crash', from = 20, until = 60, nodes = ['node-3'] }]",
    );
    let statistics =
        simulate_on::<Bft>(&scenario, scenario.load_topology(0).unwrap(), 0, Runtime::new().check(true));
    assert_eq!((statistics.height, statistics.orphans, statistics.nodes_on_best_chain), (90, 0, 4));
    assert!(statistics.records.iter().all(|block| u64::from(block.issuer) == block.slot % 4));
}

#[test]
fn a_restarted_node_keeps_its_stored_chain() {
    let alone = parse(
        "nodes = 1\nslots = 30\nfaults = [{ kind = 'crash', from = 10, until = 20, nodes = ['node-0'] }]",
    );
    let statistics =
        simulate_on::<Bft>(&alone, alone.load_topology(0).unwrap(), 0, Runtime::new().check(true));
    assert_eq!((statistics.blocks, statistics.height), (20, 20));
}

#[test]
fn rough_weather_passes_and_leaves_one_chain() {
    for seed in 0..10 {
        let statistics = praos(&scenario("rough-weather"), seed);
        assert_eq!(statistics.violations, []);
        let mut settled = statistics
            .records
            .iter()
            .filter(|block| block.on_best_chain && block.number + 3 < statistics.height);
        assert!(statistics.height > 150 && settled.all(|block| block.adopters == 10), "{statistics}");
    }
}

#[test]
fn a_header_from_the_future_is_held_for_two_seconds_and_refused_beyond() {
    let run = |skew| {
        let scenario = parse(&format!(
            "nodes = 2\nslots = 40\nslot-ms = 10000\ntcp = false\nfaults = [{{ kind = 'skew', nodes = ['node-1'], skew-ms = {skew} }}]"
        ));
        simulate_on::<Bft>(&scenario, scenario.load_topology(0).unwrap(), 0, Runtime::new().check(true))
    };
    let held = run(1900);
    assert!(held.disconnections.is_empty() && held.height == 40);
    assert!(
        held.records.iter().all(|block| block.adoption_s.p100.unwrap() > 0.095),
        "none is adopted before its slot"
    );
    assert!(dropped_for(&run(3000), "from the future"));
}

#[test]
fn a_partition_shorter_than_k_heals_and_a_longer_one_is_a_violation() {
    let mut scenario = scenario("partition");
    for seed in 0..10 {
        let healed = praos(&scenario, seed);
        assert!(
            healed.violations.is_empty() && healed.orphans > 0 && healed.nodes_on_best_chain == 8,
            "{healed}"
        );
    }
    (scenario.k, scenario.faults[0].until, scenario.monitors.growth_blocks) = (5, Some(900), Some(0));
    for seed in 0..10 {
        let split = praos(&scenario, seed);
        let [violation] = &split.violations[..] else { panic!("{split}") };
        assert_eq!(
            (violation.property, violation.nodes.len(), violation.seed),
            (Property::CommonPrefix, 2, seed)
        );
        assert!(
            (200..900).contains(&violation.slot)
                && split.nodes_on_best_chain == 4
                && dropped_for(&split, "too deep"),
            "{split}"
        );
    }
}

#[test]
fn too_little_honest_stake_violates_growth_and_quality() {
    let idle = parse(
        "nodes = 4\nk = 20\nslots = 4000\nfaults = [{ kind = 'crash', nodes = ['node-1', 'node-2', 'node-3'] }]",
    );
    assert_eq!(violated(&praos(&idle, 0)), [Property::ChainGrowth]);
    let ruled = parse(
        "nodes = 4\nk = 10\nslots = 4000\nadversary = { strategy = 'private-chain', stake = 0.9, depth = 1 }",
    );
    assert!(violated(&praos(&ruled, 0)).contains(&Property::ChainQuality));
}

#[test]
fn an_equivocator_splits_the_nodes_only_until_the_next_block() {
    let statistics = praos(&scenario("equivocation"), 0);
    let twins: Vec<_> = statistics.records.iter().filter(|block| block.adversarial).collect();
    assert!(
        twins.len() > 20
            && twins.chunks(2).all(|pair| pair[0].slot == pair[1].slot && pair[0].hash != pair[1].hash)
    );
    assert!(
        twins.chunks(2).filter(|pair| pair.iter().all(|twin| twin.adopters >= 4)).count() > twins.len() / 4
    );
    assert!(
        statistics.rollbacks.keys().all(|&depth| depth < 6) && !statistics.rollbacks.is_empty(),
        "{statistics}"
    );
}

#[test]
fn a_withheld_body_is_fetched_from_another_peer() {
    let statistics = praos(&scenario("withheld-bodies"), 0);
    assert!(statistics.records.iter().filter(|block| block.adversarial).all(|block| block.adopters == 0));
    assert!(
        statistics.records.iter().filter(|block| block.on_best_chain).all(|block| block.adopters == 8),
        "{statistics}"
    );
    assert!(
        statistics.height > 60 && statistics.adoption_s.p100.unwrap() > 3.0,
        "the timeout shows: {statistics}"
    );
}

#[test]
fn invalid_blocks_are_never_adopted_and_cost_their_sender_its_peers() {
    let mut scenario = scenario("invalid-blocks");
    for pipelining in [false, true] {
        scenario.pipelining = pipelining;
        let statistics = praos(&scenario, 0);
        let invalid: Vec<_> = statistics.records.iter().filter(|block| block.adversarial).collect();
        assert!(invalid.len() > 10 && invalid.iter().all(|block| block.adopters == 0));
        assert!(
            statistics.height > 60
                && statistics.nodes_on_best_chain == 8
                && dropped_for(&statistics, "invalid block"),
            "{statistics}"
        );
    }
}

#[test]
fn genesis_resists_a_long_range_chain_that_fools_the_other_rules() {
    let mut scenario = scenario("long-range");
    for seed in 0..5 {
        let mut run = |selection| {
            scenario.selection = selection;
            praos(&scenario, seed)
        };
        let genesis = run(Selection::Genesis);
        assert!(
            genesis.violations.is_empty()
                && genesis.adversary_blocks == 0
                && genesis.nodes_on_best_chain == 3,
            "{genesis}"
        );
        let longest = run(Selection::Longest);
        assert!(
            violated(&longest).contains(&Property::CommonPrefix) && longest.adversary_blocks > 150,
            "{longest}"
        );
        let limited = run(Selection::Praos);
        assert!(
            limited.violations.iter().any(|violation| violation.nodes.contains(&"node-7".to_owned())),
            "{limited}"
        );
    }
}

fn bft(text: &str) -> Statistics {
    let scenario = parse(&format!("nodes = 4\ntcp = false\n{text}"));
    simulate_on::<Bft>(&scenario, scenario.load_topology(0).unwrap(), 0, Runtime::new().check(true))
}

#[test]
fn a_restart_exempts_a_node_from_the_monitors_only_for_a_while() {
    let faults = "{ kind = 'partition', nodes = ['node-1'], from = 10, until = 80 }, { kind = 'crash', nodes = ['node-1'], from = 14, until = 15 }";
    let statistics = bft(&format!("slots = 100\nk = 5\nselection = 'longest'\nfaults = [{faults}]"));
    assert!(
        [Property::CommonPrefix, Property::ChainGrowth]
            .iter()
            .all(|property| violated(&statistics).contains(property))
    );
}

#[test]
fn a_fault_has_no_effect_long_after_it_is_over() {
    let lossy = bft("slots = 100\nfaults = [{ kind = 'loss', probability = 1.0, from = 20, until = 22 }]");
    assert!(lossy.height >= 92, "{lossy}");
    let set_back = bft(
        "slots = 300\nfaults = [{ kind = 'skew', skew-ms = -100000, nodes = ['node-1'], from = 200, until = 205 }]",
    );
    assert!(set_back.height >= 290, "{set_back}");
    let ahead =
        "{ kind = 'skew', skew-ms = 500000, nodes = ['node-0', 'node-1', 'node-2'], from = 10, until = 12 }";
    let later = "{ kind = 'skew', skew-ms = 30000, nodes = ['node-3'], from = 40 }";
    let refusals =
        |faults: &str| bft(&format!("slots = 100\nfaults = [{faults}]")).disconnections.values().sum::<u64>();
    assert!(refusals(&format!("{ahead}, {later}")) > refusals(ahead));
}
