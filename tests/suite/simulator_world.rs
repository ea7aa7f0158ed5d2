//! Virtual time, the seeded scheduler, and the world's links and machines.

use std::collections::BTreeSet;
use std::num::{NonZeroU64, NonZeroUsize};
use std::time::Duration;

use crate::support::sorted;
use natcalc::{
    Chan, Error, Limits, Link, LinkId, MachineId, Process, Runtime, Transport, World, lazy, new, parallel,
    program, stop, with,
};

const MS: Duration = Duration::from_millis(1);

#[test]
fn seeds_take_every_order_that_the_calculus_allows() {
    let three = program(|free| {
        let out = free.output::<Vec<u8>>("out");
        new(move |a: Chan<u8>| {
            let collector = a.serve(Vec::new(), move |all, n| {
                all.push(n);
                if all.len() == 3 { out.send(all.clone()) } else { stop() }
            });
            collector | parallel((1..=3).map(|n| a.send(n)))
        })
    });
    let order = |seed| sorted::<Vec<u8>>(&Runtime::new().seed(seed).simulate(three.clone()).unwrap());
    assert_eq!((0..100).map(order).collect::<BTreeSet<_>>().len(), 6);
}

#[test]
fn time_counts_nanoseconds_and_waits_while_a_process_can_move() {
    fn work(left: u32, then: Process) -> Process {
        if left == 0 { then } else { lazy(move || work(left - 1, then)) }
    }
    let timers = program(|free| {
        let (clock, out) = (free.clock(), free.output::<Duration>("out"));
        let report = |delay| {
            let out = out.clone();
            clock.after(Duration::from_nanos(delay), move |now| out.send(now))
        };
        report(2) | report(1) | work(10_000, report(0))
    });
    let outcome = Runtime::new().check(true).simulate(timers).unwrap();
    assert_eq!(outcome.values::<Duration>("out").unwrap(), [0, 1, 2].map(Duration::from_nanos));
}

#[test]
fn a_loop_that_takes_no_time_ends_with_an_error_that_names_the_process() {
    fn poll(clock: natcalc::Clock) -> Process {
        clock.clone().now(move |_| poll(clock))
    }
    let inside = program(|_| {
        new(|a| a.send(()) | natcalc::bridge(&a, &a).label("culprit")) | lazy(stop).label("bystander")
    });
    for looping in [inside, program(|free| poll(free.clock()).label("culprit"))] {
        let mut limits = Limits::default();
        limits.steps_per_instant = Some(10_000);
        let error = Runtime::new().limits(limits).check(true).simulate(looping).unwrap_err();
        assert!(matches!(error, Error::Limit(_)));
        assert!(
            error.to_string().starts_with("process `culprit` is in a loop that takes no virtual time"),
            "{error}"
        );
    }
}

struct Rig {
    machine: MachineId,
    link: LinkId,
    to: Chan<u64>,
}

/// Lets `script` use a link and a machine with two cores, and returns what arrives when, in ms.
fn arrivals(link: Link, script: impl FnOnce(&mut World, Rig) + Send + 'static) -> Vec<(u64, f64)> {
    let stamper = program(|free| {
        let (clock, out) = (free.clock(), free.output::<(u64, Duration)>("out"));
        free.channel("in").receive_forever(move |n| {
            let out = out.clone();
            clock.now(move |now| out.send((n, now)))
        })
    });
    let runtime = Runtime::new().check(true).environment(move |world| {
        let (machine, other) = (world.machine("a", NonZeroUsize::new(2)), world.machine("b", None));
        let rig = Rig { machine, link: world.link(machine, other, link), to: world.free("in")? };
        script(world, rig);
        Ok(())
    });
    sorted::<(u64, Duration)>(&runtime.simulate(stamper).unwrap())
        .into_iter()
        .map(|(n, time)| (n, time.as_nanos() as f64 / 1e6))
        .collect()
}

fn link(transport: Transport) -> Link {
    let mut link = Link::new(10 * MS);
    link.transport = transport;
    link
}

#[test]
fn messages_queue_for_bandwidth_and_then_travel() {
    let mut slow = link(Transport::Stream);
    slow.bandwidth = NonZeroU64::new(1_000_000);
    assert_eq!(
        arrivals(slow, |world, rig| (0..2).for_each(|n| world.transmit(rig.link, 5000, &rig.to, n))),
        [(0, 15.0), (1, 20.0)]
    );
}

#[test]
fn slow_start_doubles_the_window_and_forgets_it_when_idle() {
    let times = arrivals(link(Transport::Tcp), |world, rig| {
        for (n, at) in [(0, 0), (1, 100), (2, 10_000)] {
            let to = rig.to.clone();
            world.at(at * MS, move |world| world.transmit(rig.link, 100_000, &to, n));
        }
    });
    // 14,600 + 29,200 + 58,400 bytes are three bursts, with two round trips between them.
    assert_eq!(times, [(0, 50.0), (1, 110.0), (2, 10_050.0)]);
}

#[test]
fn small_messages_keep_a_window_but_do_not_widen_it() {
    // As Linux has it: three bursts on a connection that has never been full, and else one.
    for (first, taken) in [(1, 50.0), (300_000, 10.0)] {
        let times = arrivals(link(Transport::Tcp), move |world, rig| {
            world.transmit(rig.link, first, &rig.to, 0);
            for n in 1..=100 {
                let (to, bytes) = (rig.to.clone(), if n < 100 { 4_000 } else { 90_000 });
                world.at(50 * (n as u32 + 4) * MS, move |world| world.transmit(rig.link, bytes, &to, n));
            }
        });
        assert_eq!(times[100], (100, 5_200.0 + taken));
    }
}

#[test]
fn jitter_and_loss_reorder_and_drop_datagrams_but_only_delay_a_stream() {
    for transport in [Transport::Datagram, Transport::Stream] {
        let mut rough = link(transport);
        rough.jitter = 5 * MS;
        let times = arrivals(rough, |world, rig| {
            world.set_loss(rig.link, 0.25, Duration::MAX);
            (0..400).for_each(|n| world.transmit(rig.link, 1, &rig.to, n));
        });
        if transport == Transport::Datagram {
            assert!((265..335).contains(&times.len()) && !times.is_sorted_by_key(|&(_, time)| time));
            assert!(times.iter().all(|(_, time)| (10.0..15.0).contains(time)));
        } else {
            assert!(times.len() == 400 && times.is_sorted_by_key(|&(_, time)| time) && times[399].1 > 230.0);
        }
    }
}

#[test]
fn a_cut_link_loses_what_is_in_flight_until_it_heals() {
    let times = arrivals(link(Transport::Stream), |world, rig| {
        world.transmit(rig.link, 1, &rig.to, 0);
        world.at(5 * MS, move |world| {
            world.cut(rig.link);
            world.transmit(rig.link, 1, &rig.to, 1);
            world.heal(rig.link);
            world.transmit(rig.link, 1, &rig.to, 2);
        });
    });
    assert_eq!(times, [(2, 15.0)]);
}

#[test]
fn work_waits_for_a_core_and_dies_with_its_machine() {
    let times = arrivals(Link::default(), |world, rig| {
        [30, 10, 10, 5, 50]
            .into_iter()
            .zip(0..)
            .for_each(|(cost, n)| world.compute(rig.machine, cost * MS, &rig.to, n));
        world.at(40 * MS, move |world| {
            world.power_off(rig.machine);
            world.power_on(rig.machine);
            world.compute(rig.machine, MS, &rig.to, 5);
        });
    });
    assert_eq!(times, [(0, 30.0), (1, 10.0), (2, 20.0), (3, 25.0), (5, 41.0)]);
}

#[test]
fn a_crash_removes_the_processes_under_its_label_and_no_others() {
    let two = program(|free| {
        let (clock, out) = (free.clock(), free.output::<String>("out"));
        parallel(["a", "b"].map(|name| {
            let out = out.clone();
            clock.after(10 * MS, move |_| out.send(name.to_owned())).label("timer").label(name)
        }))
    });
    let runtime = Runtime::new().check(true).environment(|world| {
        world.at(5 * MS, |world| world.crash(&["a"]));
        Ok(())
    });
    assert_eq!(sorted::<String>(&runtime.simulate(two).unwrap()), ["b"]);
}

#[test]
fn a_stream_keeps_the_order_of_messages_sent_at_one_instant() {
    let times = arrivals(link(Transport::Stream), |world, rig| {
        (0..3).for_each(|n| world.transmit(rig.link, 1, &rig.to, n))
    });
    assert_eq!(times, [(0, 10.0), (1, 10.000001), (2, 10.000002)]);
}

#[test]
fn a_stream_recovers_with_the_first_attempt_after_a_loss_is_over() {
    let times = arrivals(link(Transport::Stream), |world, rig| {
        world.set_loss(rig.link, 1.0, 500 * MS);
        world.transmit(rig.link, 1, &rig.to, 0);
    });
    assert_eq!(times, [(0, 220.0 + 440.0 + 10.0)]);
}

#[test]
fn a_crash_at_the_very_start_takes_every_kind_of_component() {
    let doomed = program(|free| {
        let out = free.output::<u8>("out");
        (out.send(1) | new(move |_: Chan<()>| out.send(2))).label("a")
    });
    let runtime = Runtime::new().check(true).environment(|world| {
        world.crash(&["a"]);
        Ok(())
    });
    assert!(runtime.simulate(doomed).unwrap().outputs.is_empty());
}

#[test]
fn a_machine_may_be_named_by_a_path_and_one_that_strikes_nothing_is_reported() {
    let sleepers = program(|free| {
        let (clock, out) = (free.clock(), free.output::<String>("out"));
        let sleeper =
            |name: &'static str| clock.after(2 * MS, with!(out, move |_| out.send(name.to_owned())));
        (sleeper("dc/a").label("a") | sleeper("dc/b").label("b")).label("dc") | sleeper("x/y").label("x/y")
    });
    let all = ["dc/a", "dc/b", "x/y"];
    for (label, survivors) in
        [("dc/a", &all[1..]), ("dc", &all[2..]), ("x/y", &all[..2]), ("a", &all), ("out", &all)]
    {
        let runtime = Runtime::new().check(true).environment(move |world| {
            let machine = world.machine(label, None);
            world.at(MS, move |world| world.power_off(machine));
            Ok(())
        });
        let outcome = runtime.simulate(sleepers.clone()).unwrap();
        assert_eq!(sorted::<String>(&outcome), survivors);
        let missed = format!("the crash of `{label}` struck nothing: no process has that label");
        assert_eq!(outcome.warnings, Vec::from_iter((survivors.len() == 3).then_some(missed)));
    }
}

#[test]
fn a_probability_out_of_range_ends_the_run_with_its_value() {
    let setters: [fn(&mut World, LinkId, f64); 3] = [
        |world, link, probability| world.set_loss(link, probability, MS),
        |world, link, probability| world.set_duplication(link, probability),
        |world, link, probability| world.set_reordering(link, probability, MS),
    ];
    for (set, probability) in setters.into_iter().flat_map(|set| [2.0, -1.0, f64::NAN].map(|bad| (set, bad)))
    {
        let runtime = Runtime::new().environment(move |world| {
            let machine = world.machine("a", None);
            let link = world.link(machine, machine, Link::new(MS));
            set(world, link, probability);
            Ok(())
        });
        let error = runtime.simulate(program(|_| stop())).unwrap_err().to_string();
        assert!(error.ends_with(&format!("is {probability}, but must be from 0 to 1")), "{error}");
    }
}

#[test]
fn only_the_programs_own_channels_go_by_their_bare_names() {
    let trace = crate::support::Buffer::default();
    let runtime = Runtime::new().trace_to(trace.clone()).environment(|world| {
        let nets: [Chan<u8>; 2] = [world.new_named("net"), world.new_named("net")];
        world.send(&world.free("boot")?, nets);
        Ok(())
    });
    runtime.simulate(program(|free| free.channel("boot").receive(|_: [Chan<u8>; 2]| stop()))).unwrap();
    let folder = crate::support::Folder::new();
    folder.write("t", trace.bytes());
    folder.run("natcalc show t").gave(0, "boot ▷ (net#2, net#3)");
}
