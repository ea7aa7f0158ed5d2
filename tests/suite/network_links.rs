//! What a node is given: lanes, uplinks, chance and cores.

use natcalc::network::{Io, Network, Node, Scenario};
use natcalc::{Chan, Limits, Process, Runtime, new, with};

use crate::support::probe::{Event, assert_near, logged, probe, scenario};

fn hub(followers: usize, uplink: &str, link: &str) -> String {
    let follower = |n| format!("  follower-{n}: {{ producers: {{ hub: {{ latency-ms: 10, {link} }} }} }}\n");
    format!("nodes:\n  hub: {{ {uplink} }}\n{}", (0..followers).map(follower).collect::<String>())
}

#[test]
fn an_ordered_lane_keeps_the_order_of_sending_even_for_a_busy_receiver() {
    let keys = "jitter-ms = 50\nprotocol.busy = '5ms'\nfaults = [{ kind = 'loss', probability = 0.3 }]";
    for seed in 0..10 {
        let log =
            probe(&scenario(None, keys, "{ count = 40 }, { at = '1ms', first = 40, count = 10 }"), seed);
        assert_eq!([log.numbers(1), log.numbers(2)], [(); 2].map(|()| Vec::from_iter(0..50)));
    }
}

#[test]
fn an_ordered_lane_keeps_its_order_on_tokio_through_a_pause() {
    let keys =
        "duration = '8s'\nfaults = [{ kind = 'pause', nodes = ['node-1'], from = '300ms', until = '1s' }]";
    let scenario = scenario(None, keys, "{ at = '500ms', count = 200 }");
    let (network, log) = logged();
    let trial = network.trial(&scenario, 0).unwrap();
    let (runtime, watch) = trial.install(Runtime::new().check(true));
    crate::support::tokio(3).block_on(runtime.run(trial.program())).unwrap();
    let log = crate::support::probe::Log(log.lock().unwrap().clone(), watch.report());
    assert_eq!(log.numbers(1), Vec::from_iter(0..200));
    assert!(log.got(1)[0].0 >= 1.0 && log.1.completed);
}

#[test]
fn a_hub_serves_fifty_followers_in_the_time_that_its_uplink_allows() {
    let times = |followers, uplink, link| {
        let log = probe(&scenario(Some(&hub(followers, uplink, link)), "", "{ bytes = 90000 }"), 0);
        let times: Vec<f64> = (1..=followers).map(|node| log.got(node)[0].0 - 0.010).collect();
        (times.iter().copied().fold(f64::MAX, f64::min), times.iter().copied().fold(0.0, f64::max))
    };
    let uplink = "uplink-bytes-per-second: 1000000";
    assert_near(times(2, uplink, "").1, 2.0 * 0.09);
    assert_near(times(50, uplink, "").1, 50.0 * 0.09);
    assert!(times(50, uplink, "").0 > 0.9 * 50.0 * 0.09, "the links take turns");
    // Where the links are the narrower, and where there is no uplink, they decide.
    assert!((times(2, uplink, "bandwidth-bytes-per-second: 100000").1 - 0.9).abs() < 0.02);
    assert_near(times(50, "", "bandwidth-bytes-per-second: 1000000").1, 0.09);
}

#[test]
fn a_praos_hub_is_held_to_its_uplink_too() {
    let last = |followers| {
        let topology = hub(followers, "stake: 1, uplink-bytes-per-second: 1000000", "").parse().unwrap();
        let keys = "slots = 3\nslot-ms = 60000\ntcp = false\nheader-bytes = 0\nbody-bytes = 100000\n\
                    forge-ms = 0\nheader-check-ms = 0\nbody-check-ms = 0";
        let network = natcalc::ouroboros::Ouroboros::<natcalc::ouroboros::Bft>::network();
        let report = network.simulate(&Scenario::parse(keys).unwrap().on(topology), 0).unwrap();
        natcalc::ouroboros::Statistics::of(&report).unwrap().records[2].adoption_s.p100.unwrap() - 0.030
    };
    assert_near(last(2), 0.2);
    assert_near(last(50), 5.0);
}

#[test]
fn an_urgent_message_overtakes_a_long_one_within_a_segment() {
    let topology = hub(1, "", "bandwidth-bytes-per-second: 1000000");
    let orders = |action| {
        format!("{{ action = '{action}', bytes = 2000000 }}, {{ at = '1s', first = 1, bytes = 1000 }}")
    };
    let [urgent, long] = probe(&scenario(Some(&topology), "", &orders("bulk")), 0).got(1)[..] else {
        panic!()
    };
    assert!(urgent.1 == 1 && urgent.0 < 1.0 + 0.012_288 + 0.001 + 0.010, "{urgent:?}");
    assert_near(long.0, 2.001 + 0.010);
    assert_eq!(probe(&scenario(Some(&topology), "", &orders("ordered")), 0).numbers(1), [0, 1]);
}

#[test]
fn a_message_reaches_a_producer_and_its_sender_but_no_stranger() {
    let orders = "{ node = 1, to = 0 }, { node = 1, to = 1, first = 1, count = 3 }, { node = 1, to = 2 }, { node = 2, to = 9 }";
    let log = probe(&scenario(Some(&hub(2, "", "")), "", orders), 0);
    assert_eq!([log.numbers(0), log.numbers(1), log.numbers(2)], [vec![0], vec![1, 2, 3], vec![]]);
    assert!(
        matches!(&log.1.warnings[..], [only] if only.starts_with("messages were lost")),
        "{:?}",
        log.1.warnings
    );
}

#[test]
fn the_draws_of_a_node_depend_on_its_name_and_the_seed_alone() {
    let draws = |node, others: &str, seed| {
        let orders = (1..4)
            .map(|at| format!("{{ node = {node}, action = 'draw', at = '{at}s' }}, "))
            .collect::<String>();
        let log = probe(&scenario(None, "", &(orders + others)), seed);
        log.of(node, |event| matches!(event, Event::Drew(_)))
    };
    assert_eq!(draws(1, "", 0).len(), 3);
    assert_eq!(draws(1, "", 0), draws(1, "{ action = 'draw', count = 99 }", 0));
    assert!(draws(1, "", 0) != draws(2, "", 0) && draws(1, "", 0) != draws(1, "", 1));
}

#[test]
fn work_waits_for_a_core() {
    let log = probe(
        &scenario(Some("nodes: { a: { cpu-core-count: 2 } }"), "", "{ action = 'work', count = 5 }"),
        0,
    );
    let times: Vec<f64> =
        log.of(0, |event| *event == Event::Worked).into_iter().map(|(time, _)| time).collect();
    assert_eq!(times, [1.0, 1.0, 2.0, 2.0, 3.0]);
}

#[test]
fn a_channel_cannot_go_to_a_peer_and_a_lane_must_be_opened() {
    #[derive(serde::Serialize, serde::Deserialize)]
    struct Smuggler {
        opens: bool,
    }

    impl Node for Smuggler {
        const NAME: &str = "smuggler";
        const REVISION: u32 = 1;
        type Message = Chan<u8>;
        type Stored = ();
        type Event = ();

        fn boot(&self, io: Io<Self>, _: Option<()>) -> Process {
            if self.opens { io.lane().send(0, 'x') } else { new(move |secret| io.broadcast(secret)) }
        }
    }

    let error = |opens| {
        let scenario = Scenario::parse(&format!("nodes = 2\nprotocol.opens = {opens}")).unwrap();
        Network::<Smuggler>::new().simulate(&scenario, 0).unwrap_err().to_string()
    };
    assert!(
        error(false).contains("cannot go to a peer: only natcalc can serialise a channel"),
        "{}",
        error(false)
    );
    assert!(error(true).starts_with("process `node-") && error(true).contains("has no lane for char"));
}

#[test]
fn a_message_to_oneself_is_no_traffic() {
    let log = probe(&scenario(None, "", "{ to = 0 }"), 0);
    assert_eq!((log.numbers(0), log.1.messages), (vec![0], 0));
    assert_eq!(log.1.warnings, ["no node ever sent a message to another"]);
}

#[test]
fn a_loop_of_messages_that_take_no_time_ends_with_an_error() {
    #[derive(serde::Serialize, serde::Deserialize)]
    struct Echo {
        to: usize,
        ordered: bool,
    }

    impl Node for Echo {
        const NAME: &str = "echo";
        const REVISION: u32 = 1;
        type Message = ();
        type Stored = ();
        type Event = ();

        fn boot(&self, io: Io<Self>, _: Option<()>) -> Process {
            let start = with!(io, move |_| io.send(io.protocol().to, ()));
            io.clock().after(std::time::Duration::from_secs(1), start)
                | io.inbox().receive_forever(with!(io, move |(from, ())| io.send(from, ())))
        }

        fn lanes(&self, lanes: &mut natcalc::network::Lanes) {
            if !self.ordered {
                lanes.of::<()>().unordered();
            }
        }
    }

    let pause = "faults = [{ kind = 'pause', nodes = ['a'], from = '0.5s', until = '2s' }]";
    for (topology, keys) in [
        ("nodes: { a: {} }", "protocol = { to = 0, ordered = true }"),
        (
            "nodes: { a: {}, b: { producers: { a: { latency-ms: 0 } } } }",
            "protocol = { to = 1, ordered = true }",
        ),
        ("nodes: { a: {} }", &format!("protocol = {{ to = 0, ordered = false }}\n{pause}")),
    ] {
        let scenario = Scenario::parse(keys).unwrap().on(topology.parse().unwrap());
        let (trial, mut limits) = (Network::<Echo>::new().trial(&scenario, 0).unwrap(), Limits::default());
        limits.steps_per_instant = Some(10_000);
        let error =
            trial.install(Runtime::new().limits(limits)).0.simulate(trial.program()).unwrap_err().to_string();
        assert!(
            error.starts_with("process `") && error.contains("a loop that takes no virtual time"),
            "{error}"
        );
    }
}

#[test]
fn a_timed_server_takes_messages_in_order_and_is_told_when_it_does() {
    #[derive(serde::Serialize, serde::Deserialize)]
    struct Timed;

    impl Node for Timed {
        const NAME: &str = "timed";
        const REVISION: u32 = 1;
        type Message = u64;
        type Stored = ();
        /// The message that is due, the one that came, and the time.
        type Event = (u64, u64, std::time::Duration);

        fn boot(&self, io: Io<Self>, _: Option<()>) -> Process {
            let each = with!(io, move |due: &mut u64, now, (_, number)| {
                io.events().send((std::mem::replace(due, number + 1), number, now))
            });
            io.serve_timed(0, each) | natcalc::parallel((0..20).map(|number| io.broadcast(number)))
        }
    }

    let network = Network::<Timed>::new()
        .always("in order and on time", |seen| match *seen.event {
            (due, number, now) if due == number && now == seen.time => Ok(()),
            other => Err(format!("{other:?}").into()),
        })
        .metric("taken_s", |seen| Some(seen.event.2.as_secs_f64()));
    let keys = "nodes = 2\nshape = 'full'\nfaults = [{ kind = 'pause', nodes = ['node-1'], from = '1ms', until = '2s' }]";
    for seed in 0..10 {
        let report = network.simulate(&Scenario::parse(keys).unwrap(), seed).unwrap();
        assert_eq!(report.violations, []);
        assert!(report.metrics["taken_s"].count == 40 && report.metrics["taken_s"].max >= Some(2.0));
    }
}
