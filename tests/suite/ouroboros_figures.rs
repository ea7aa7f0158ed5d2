//! Simulations against theory, published figures and a real cluster.
//!
//! Each interval is 3.29 standard errors wide on either side, which is 99.9% confidence.

use crate::support::{Folder, outside_data, praos, scenario, simulate_on};
use natcalc::Runtime;
use natcalc::ouroboros::{Praos, Scenario, Statistics, Topology};

const Z: f64 = 3.29;
const POOLS: u32 = 50;

#[track_caller]
fn assert_share(what: &str, hits: usize, trials: usize, expected: f64) {
    let (share, margin) =
        (hits as f64 / trials as f64, Z * (expected * (1.0 - expected) / trials as f64).sqrt());
    println!("{what}: {share:.5}, expected {expected} ± {margin:.5}");
    assert!((share - expected).abs() <= margin, "{what}");
}

/// Equal pools round a relay, so that a block is usable everywhere `delay` slots after its own.
fn star(delay: u32) -> Statistics {
    let latency = (f64::from(delay) - 0.5) * 1000.0 / 6.0;
    let link = |to: &str| format!("{to}: {{ latency-ms: {latency} }}");
    let pools: String =
        (0..POOLS).map(|n| format!("  p{n}: {{ stake: 1, producers: {{ {} }} }}\n", link("hub"))).collect();
    let spokes: Vec<String> = (0..POOLS).map(|n| link(&format!("p{n}"))).collect();
    let topology =
        Topology::parse(&format!("nodes:\n{pools}  hub: {{ producers: {{ {} }} }}", spokes.join(", ")))
            .unwrap();
    let scenario =
        Scenario::parse("slots = 100000\ntcp = false\nforge-ms = 0\nheader-check-ms = 0\nbody-check-ms = 0")
            .unwrap();
    simulate_on::<Praos>(&scenario, topology, delay.into(), Runtime::new())
}

fn assert_orphans(statistics: &Statistics, expected: f64) {
    assert_share("orphans", statistics.orphans as usize, statistics.blocks as usize, expected);
}

#[test]
fn active_slots_gaps_and_orphans_at_a_delay_of_one_slot() {
    let statistics = star(1);
    let slots: Vec<u64> = statistics.records.iter().map(|block| block.slot).collect();
    let leaders: Vec<&[u64]> = slots.chunk_by(|a, b| a == b).collect();
    assert_share("active slots", leaders.len(), 100_000, 0.05);
    assert_share(
        "slots with several leaders",
        leaders.iter().filter(|slot| slot.len() > 1).count(),
        100_000,
        0.00127,
    );
    let mut gaps: Vec<u64> = leaders.windows(2).map(|pair| pair[1][0] - pair[0][0]).collect();
    gaps.sort_unstable();
    assert_share("gaps over 60 slots", gaps.iter().filter(|&&gap| gap > 60).count(), gaps.len(), 0.046);
    // The gaps are geometric, with a standard deviation of 19.5. That of the median is about the same.
    let (mean, margin) =
        (gaps.iter().sum::<u64>() as f64 / gaps.len() as f64, Z * 19.5 / (gaps.len() as f64).sqrt());
    println!("gaps: mean {mean:.2}, median {}, ± {margin:.2}", gaps[gaps.len() / 2]);
    assert!((mean - 20.0).abs() <= margin && gaps[gaps.len() / 2].abs_diff(14) <= 1);
    assert_orphans(&statistics, 0.025);
}

#[test]
fn orphans_at_a_delay_of_two_slots() {
    assert_orphans(&star(2), 0.072);
}

#[test]
fn orphans_at_a_delay_of_five_slots() {
    assert_orphans(&star(5), 0.188);
}

/// The share of honest blocks that were undone after `depth` confirmations, under a 30% attack.
fn undone(depth: u64) -> f64 {
    let mut scenario = scenario("private-chain");
    scenario.slots = Some(60_000);
    scenario.adversary.as_mut().unwrap().depth = Some(depth);
    let statistics = praos(&scenario, depth);
    let honest: Vec<_> = statistics.records.iter().filter(|block| !block.adversarial).collect();
    honest.iter().filter(|block| block.undone_at >= depth).count() as f64 / honest.len() as f64
}

#[test]
fn a_private_chain_sometimes_wins_and_less_often_the_deeper_it_must_reach() {
    let (shallow, deep) = (undone(2), undone(6));
    assert!(shallow > deep && deep > 0.0 && shallow < 0.5, "{shallow} and {deep}");
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA"]
fn a_private_chain_stays_under_the_published_upper_bound() {
    let mut table =
        csv::Reader::from_path(outside_data("cardano/settlement/praos-30pct-first100.csv")).unwrap();
    for row in table.deserialize().take(8) {
        let (confirmations, upper, _): (f64, f64, f64) = row.unwrap();
        let share = undone(confirmations as u64);
        println!("{confirmations} confirmations: {share:.4}, bound {upper:.4}");
        assert!(0.0 < share && share < upper);
    }
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA"]
fn adoption_times_are_within_six_percent_of_the_real_clusters() {
    let measured = "slots = 45540\nbody-bytes = 87884\nforge-ms = 129.75\nheader-check-ms = 1.41\n\
                    body-check-ms = 84.61\npipelining = true";
    let topology = Topology::read(outside_data("topologies/cluster-52.yaml")).unwrap();
    let statistics = simulate_on::<Praos>(&Scenario::parse(measured).unwrap(), topology, 0, Runtime::new());
    for (simulated, real) in statistics.adoption_s.all().into_iter().zip([0.68, 1.05, 1.07, 1.16]) {
        assert!((simulated.unwrap() / real - 1.0).abs() < 0.06, "{statistics}");
    }
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA"]
fn the_real_topologies_are_read_whole() {
    let read = |name| Topology::read(outside_data(&format!("topologies/{name}.yaml"))).unwrap();
    let mainnet = read("mainnet-750");
    assert_eq!((mainnet.nodes.len(), mainnet.edges.len()), (750, 19_314));
    assert_eq!(mainnet.nodes.iter().filter(|node| node.stake > 0).count(), 216);
    assert!(read("dense-52").edges.iter().all(|edge| edge.bandwidth.is_none()));
    assert!(read("default-100").nodes.iter().all(|node| node.cores.is_none()));
}

#[test]
#[ignore = "needs the outside data in NATCALC_DATA"]
fn a_real_topology_runs_on_tokio_and_its_trace_checks_and_shows() {
    let folder = Folder::new();
    let topology =
        shlex::try_quote(outside_data("topologies/default-100.yaml").to_str().unwrap()).unwrap().into_owned();
    folder
        .run(&format!(
            "natcalc run praos --topology {topology} --slots 400 --speed 50 --trace net.trace --check"
        ))
        .gave(0, "check        ok");
    folder.run("natcalc check net.trace").gave(0, "ok: ");
    folder.run("natcalc show net.trace").gave(0, "RollForward");
}
