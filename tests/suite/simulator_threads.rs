//! One simulation on several threads.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use natcalc::network::{Io, Lanes, Network, Node, PeerChange, Scenario};
use natcalc::{Chan, Link, Parcel, Process, Runtime, World, program, stop, with};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use crate::support::probe::{logged, scenario};
use crate::support::variants::number;
use crate::support::{Folder, sorted};

const MS: Duration = Duration::from_millis(1);

/// A ring with chords, or all links. Some have no latency, and many have the same, which makes ties.
fn topology(random: &mut Xoshiro256PlusPlus, nodes: usize, is_full: bool) -> String {
    let mut text = "nodes:\n".to_owned();
    for node in 0..nodes {
        let stake = if node < 3 { 100 } else { random.random_range(0..3) * 50 };
        let uplink = ["null", "2000000"][usize::from(random.random_bool(0.2))];
        text += &format!("  node-{node}:\n    stake: {stake}\n    cpu-core-count: 2\n");
        text += &format!("    uplink-bytes-per-second: {uplink}\n    producers:\n");
        for other in (0..nodes).filter(|&other| other != node) {
            if is_full || (node + 1) % nodes == other || random.random_bool(0.2) {
                let latency = match random.random_range(0..nodes * if is_full { 8 } else { 2 }) {
                    0 => 0.0,
                    draw if draw % 2 == 0 => 10.0,
                    _ => random.random_range(0.1..60.0),
                };
                text += &format!(
                    "      node-{other}: {{ latency-ms: {latency}, bandwidth-bytes-per-second: 1250000 }}\n"
                );
            }
        }
    }
    text
}

fn faults(random: &mut Xoshiro256PlusPlus, nodes: usize, seconds: u32) -> String {
    let kinds = [
        "'crash'",
        "'pause'",
        "'skew', skew-ms = -300",
        "'partition'",
        "'partition', direction = 'out'",
        "'delay', delay-ms = 80",
        "'loss', probability = 0.2",
        "'duplication', probability = 0.5",
        "'reordering'",
    ];
    let fault = |_| {
        let (kind, first) = (kinds[random.random_range(0..kinds.len())], random.random_range(0..nodes));
        let second = (first + random.random_range(1..nodes)) % nodes;
        let from = random.random_range(0..seconds * 4) * 250;
        let until = from + random.random_range(1..seconds * 300);
        format!(
            "{{ kind = {kind}, nodes = ['node-{first}', 'node-{second}'], from = '{from}ms', until = '{until}ms' }},"
        )
    };
    format!("faults = [{}]", (0..5).map(fault).collect::<String>())
}

fn agrees_on_random_networks(command: &str, seconds: u32, keys: &[&str]) {
    for seed in 0..9 {
        let (folder, random) = (Folder::new(), &mut Xoshiro256PlusPlus::seed_from_u64(seed));
        let nodes = random.random_range(6..14);
        folder.write("t.yaml", topology(random, nodes, command.starts_with("raft")));
        let (jitter, faults) = (random.random_range(0..2) * 5, faults(random, nodes, seconds));
        let own = keys[seed as usize % keys.len()];
        folder.write(
            "s.toml",
            format!("topology = 't.yaml'\nduration = '{seconds}s'\njitter-ms = {jitter}\n{faults}\n{own}"),
        );
        let [one, two, five] = [1, 2, 5].map(|threads| {
            folder.run(&format!("{command} --config s.toml --seed {seed} --threads {threads} --json"))
        });
        assert!(one.code < 2 && number(&one.json(), "/messages") > 500.0, "seed {seed}: {one:?}");
        for other in [two, five] {
            assert!(!other.err.contains("one thread"), "seed {seed}: {other:?}");
            assert_eq!((one.code, &one.out), (other.code, &other.out), "seed {seed}");
        }
    }
}

#[test]
fn praos_gives_the_same_on_any_number_of_threads() {
    let keys = [
        "tx-bytes-per-second = 3000",
        "adversary = { strategy = 'invalid-blocks', stake = 0.3 }\nreconnect-ms = 1",
        "adversary = { strategy = 'withheld-bodies', stake = 0.3 }\npipelining = true",
    ];
    agrees_on_random_networks("natcalc simulate praos --active-slot-coefficient 0.2", 150, &keys);
}

#[test]
fn leios_gives_the_same_on_any_number_of_threads() {
    let keys = ["", "roles = [{ role = 'equivocating-eb', nodes = ['node-1'] }]"];
    let flags = "--active-slot-coefficient 0.1 --tx-bytes-per-second 6000 --body-bytes 6000";
    agrees_on_random_networks(&format!("natcalc simulate leios {flags}"), 120, &keys);
}

#[test]
fn raft_gives_the_same_on_any_number_of_threads() {
    agrees_on_random_networks("raft simulate raft", 15, &["", "disk-ms = 150\nprotocol.hasty = true"]);
}

#[test]
fn a_traced_run_is_the_run_of_any_number_of_threads() {
    let folder = Folder::new();
    let command =
        "natcalc simulate leios --nodes 60 --shape mainnet --tx-bytes-per-second 20000 --slots 5 --json";
    let plain = folder.run(&format!("{command} --threads 5")).gave(0, "").json();
    let traced = folder.run(&format!("{command} --threads 2 --trace t")).gave(0, "on one thread").json();
    for key in ["transitions", "messages", "traffic", "metrics"] {
        assert!(!plain[key].is_null() && plain[key] == traced[key], "{key}: {plain} {traced}");
    }
    folder.run("natcalc check t").gave(0, "ok: ");
    folder.feed("natcalc replay t", "continue").gave(0, "this is the end of the run");
}

#[test]
fn a_checked_run_is_compared_with_that_of_the_threads_asked_for() {
    let folder = Folder::new();
    for flags in [
        "leios --nodes 12 --tx-bytes-per-second 5000 --slots 40".to_owned(),
        format!(
            "praos --config {}",
            crate::support::project("examples/scenarios/rough-weather.toml").display()
        ),
    ] {
        let ran = folder.run(&format!("natcalc simulate {flags} --check --threads 3 --json"));
        let ran = ran.gave(0, "running it again on 3, to compare");
        assert!(ran.json()["check"] == "ok" && !ran.err.contains("not compared"), "{ran:?}");
    }
}

#[test]
fn observers_see_the_same_events_in_the_same_order() {
    let keys =
        "jitter-ms = 30\nfaults = [{ kind = 'crash', nodes = ['node-1'], from = '30ms', until = '1s' }]";
    let orders =
        "{ count = 20 }, { node = 1, action = 'Unordered', count = 20 }, { node = 2, action = 'Draw' }";
    let [one, three] = [1, 3].map(|threads| {
        let (network, log) = logged();
        let trial = network.trial(&scenario(None, keys, orders), 7).unwrap();
        trial.install(Runtime::new().threads(threads)).0.simulate(trial.program()).unwrap();
        std::mem::take(&mut *log.lock().unwrap())
    });
    assert!(one.len() > 40 && one == three);
}

/// Lets `script` use two machines that are 10 ms apart, and returns what arrives on `in`.
fn two_machines(
    threads: usize,
    script: impl FnOnce(&mut World, [natcalc::MachineId; 2], natcalc::LinkId, Chan<u64>) + Send + 'static,
) -> Result<Vec<u64>, String> {
    let relay = program(|free| {
        let out = free.output::<u64>("out");
        free.channel("in").receive_forever(move |n| out.send(n))
    });
    let runtime = Runtime::new().threads(threads).environment(move |world| {
        let machines = ["a", "b"].map(|name| world.machine(name, None));
        let (link, to) = (world.link(machines[0], machines[1], Link::new(10 * MS)), world.free("in")?);
        world.keep_apart(100 * MS);
        script(world, machines, link, to);
        Ok(())
    });
    runtime.simulate(relay).map(|outcome| sorted(&outcome)).map_err(|error| error.to_string())
}

#[test]
fn machines_that_are_kept_apart_run_at_the_same_time() {
    let seen = Arc::new(Mutex::new(HashSet::new()));
    let script = with!(seen, move |world: &mut World, machines: [_; 2], _, _| {
        for machine in machines {
            let seen = seen.clone();
            world.at_machine(machine, MS, move |_| {
                seen.lock().unwrap().insert(std::thread::current().id());
                // One thread that took both would wait here in vain.
                (0..10_000)
                    .take_while(|_| seen.lock().unwrap().len() < 2)
                    .for_each(|_| std::thread::sleep(MS));
            });
        }
    });
    assert_eq!((two_machines(2, script), seen.lock().unwrap().len()), (Ok(vec![]), 2));
}

#[test]
fn a_message_reaches_what_is_bound_to_its_socket_when_it_arrives() {
    for threads in [1, 2] {
        let got = two_machines(threads, |world, [a, b], link, to| {
            world.set_sockets(b, 1);
            for n in 0..3_u64 {
                world.at_machine(a, n as u32 * 10 * MS, move |world| {
                    world.dispatch(link, Parcel::new(1), 0, move |_| n)
                });
            }
            world.at_machine(b, 15 * MS, move |world| _ = world.bind(b, 0, Some(to.cast())));
            world.at_machine(b, 25 * MS, move |world| _ = world.bind(b, 0, None));
        });
        assert_eq!(got, Ok(vec![1]));
    }
}

#[test]
fn what_breaks_the_promise_to_keep_apart_is_an_error() {
    let reaches =
        two_machines(2, |world, [a, b], _, _| world.at_machine(a, MS, move |world| world.power_off(b)));
    assert!(reaches.unwrap_err().contains("acts on another"));
    let late = two_machines(1, |world, _, _, _| world.at(MS, |world| _ = world.machine("c", None)));
    assert!(late.unwrap_err().contains("comes too late"));
}

/// The first node hangs up on its peers, or hands them a channel of its own.
#[derive(Default, Serialize, Deserialize)]
struct Rude {
    shares: bool,
}

impl Node for Rude {
    const NAME: &str = "rude";
    const REVISION: u32 = 1;
    type Message = Chan<()>;
    type Stored = ();
    /// A connection has closed.
    type Event = ();

    fn boot(&self, io: Io<Self>, _: Option<()>) -> Process {
        let react = with!(io, move |change| match change {
            PeerChange::Down(_) => io.events().send(()),
            PeerChange::Up(_) if io.me() != 0 => stop(),
            PeerChange::Up(new) if io.protocol().shares => {
                natcalc::new(with!(io, move |own: Chan<()>| own.send(()) | io.send(new.peer.node, own)))
            }
            PeerChange::Up(new) => io.peers().disconnect(new.peer.connection),
        });
        io.peers().changes().receive_forever(react)
            | io.inbox().receive_forever(|(_, theirs)| theirs.receive(|()| stop()))
    }

    fn lanes(&self, lanes: &mut Lanes) {
        lanes.of::<Chan<()>>().bytes(|_| 1);
    }
}

fn pair(keys: &str) -> Scenario {
    let topology = "nodes:\n  a: {}\n  b: { producers: { a: { latency-ms: 20 } } }";
    Scenario::parse(&format!("duration = '1s'\n{keys}")).unwrap().on(topology.parse().unwrap())
}

#[test]
fn a_peer_learns_that_it_is_dropped_when_a_message_would_reach_it() {
    let network = Network::<Rude>::new().metric("down_ms", |seen| Some(seen.time.as_millis() as f64));
    let report =
        serde_json::to_value(network.simulate(&pair("protocol.shares = false"), 0).unwrap()).unwrap();
    let figures =
        ["count", "min", "max"].map(|figure| number(&report, &format!("/metrics/down_ms/{figure}")));
    assert_eq!(figures, [2.0, 0.0, 20.0]);
}

#[test]
fn a_node_that_uses_the_channel_of_another_ends_the_run() {
    let error = Network::<Rude>::new().simulate(&pair("protocol.shares = true"), 0).unwrap_err().to_string();
    assert!(error.contains("another"), "{error}");
}
