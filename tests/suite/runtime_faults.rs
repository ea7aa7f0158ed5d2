//! Panics, busy processes, deep terms, cycles and floods.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use crate::support::{Buffer, sorted};
use futures::StreamExt;
use natcalc::{
    AnyProgram, Chan, Error, Limits, Outcome, Process, Runtime, Shared, duplication, lazy, new, new_named,
    parallel, program, stop,
};
use serde::{Deserialize, Serialize};

/// Runs `program` with fusion, without it, and in the simulator.
fn three_ways(settings: impl Fn() -> Runtime, program: &AnyProgram) -> [Result<Outcome, Error>; 3] {
    let on_tokio = |fusion| crate::support::tokio(2).block_on(settings().fusion(fusion).run(program.clone()));
    [on_tokio(true), on_tokio(false), settings().simulate(program.clone())]
}

#[test]
fn a_panic_names_its_process_and_the_trace_up_to_it_checks() {
    fn countdown(a: Chan<u64>) -> Process {
        a.clone().receive(move |n| a.send(n.checked_sub(1).expect("below zero")) | countdown(a))
    }
    let doomed = program(|_| new(|a: Chan<u64>| a.send(50) | countdown(a).label("counter")).label("node"));
    for result in three_ways(|| Runtime::new().check(true), &doomed) {
        let Err(Error::Failed(outcome)) = result else { panic!("{result:?}") };
        assert_eq!(outcome.ending.to_string(), "process `node/counter` panicked: below zero");
        assert_eq!((outcome.transitions, outcome.check), (52, Some(Ok(()))));
    }
    let trace = Buffer::default();
    assert!(
        crate::support::tokio(2)
            .block_on(Runtime::new().trace_to(trace.clone()).run(doomed.clone()))
            .is_err()
    );
    assert_eq!(trace.check(&doomed), 52);
}

#[test]
fn a_value_that_cannot_be_recorded_ends_the_run_and_leaves_a_good_trace() {
    #[derive(Clone, Serialize, Deserialize)]
    struct Nest(Option<Box<Nest>>);
    let deep = program(|free| {
        free.output("out").send((0..300).fold(Nest(None), |nest, _| Nest(Some(Box::new(nest))))).label("deep")
    });
    for result in three_ways(|| Runtime::new().check(true), &deep) {
        let Err(Error::Failed(outcome)) = result else { panic!("{result:?}") };
        assert!(
            outcome.ending.to_string().contains("`deep` failed: exchanged a value that cannot be recorded"),
            "{outcome:?}"
        );
    }
}

#[tokio::test]
async fn busy_and_endlessly_unfolding_processes_starve_nobody_on_one_thread() {
    fn unfold() -> Process {
        lazy(unfold) | lazy(stop)
    }
    let busy = program(|free| {
        let spin = new(|a: Chan<u64>| a.send(0) | natcalc::bridge(&a, &a));
        let self_feeding =
            new(|a: Chan<()>| a.send(()) | a.clone().serve((), move |(), ()| a.send(()) | a.send(())));
        spin | unfold() | self_feeding | free.channel::<(u64, Chan<u64>)>("next").reply(|n| n + 1)
    });
    let run = Runtime::new().start(busy).unwrap();
    let (next, mut n) = (run.free::<(u64, Chan<u64>)>("next").unwrap(), 0);
    for _ in 0..5 {
        n = tokio::spawn(async move { n + 1 }).await.unwrap();
        n = run.request(&next, n).await.unwrap();
    }
    run.stop();
    run.finish().await.unwrap();
    assert_eq!(n, 10);
}

#[tokio::test(flavor = "multi_thread")]
async fn every_receiver_on_a_shared_channel_gets_a_turn() {
    fn greedy(a: Chan<()>) -> Process {
        a.clone().receive(move |()| a.send(()) | greedy(a))
    }
    let shared = program(|free| {
        let out = free.channel::<u64>("out");
        new(move |a: Chan<()>| {
            let late = |n| {
                let (a, out) = (a.clone(), out.clone());
                lazy(move || a.clone().receive(move |()| a.send(()) | out.send(n)))
            };
            natcalc::bridge(&a, &a)
                | greedy(a.clone())
                | a.send(())
                | a.send(())
                | parallel((0..10).map(late))
        })
    });
    let run = Runtime::new().start(shared).unwrap();
    assert_eq!(
        run.receiver(&run.free::<u64>("out").unwrap()).take(10).fold(0, async |sum, n| sum + n).await,
        45
    );
    run.stop();
}

#[test]
fn fusion_does_not_serialise_two_processes_that_compute() {
    // Neither can pass the barrier unless both run at the same time.
    let barrier = Arc::new(Barrier::new(2));
    let pair = program(move |free| {
        let out = free.output::<u64>("out");
        let worker = |n| {
            let (barrier, out) = (barrier.clone(), out.clone());
            lazy(move || {
                barrier.wait();
                out.send(n)
            })
        };
        let both = worker(1) | worker(2);
        new(move |start| start.send(()) | start.receive(|()| both))
    });
    assert_eq!(sorted::<u64>(&crate::support::tokio(2).block_on(Runtime::new().run(pair)).unwrap()), [1, 2]);
}

const MILLION: u64 = 1_000_000;

/// Builds, clones and drops the process on a 2 MiB stack. Then runs and checks it on such stacks.
fn on_small_stacks(build: fn(Chan<u64>) -> Process, outputs: usize) {
    let test = move || {
        let program = program(move |free| {
            let process = build(free.output("out"));
            drop(process.clone());
            process
        });
        let tokio = tokio::runtime::Builder::new_multi_thread().thread_stack_size(2 << 20).build().unwrap();
        assert_eq!(tokio.block_on(Runtime::new().check(true).run(program)).unwrap().outputs.len(), outputs);
    };
    std::thread::Builder::new().stack_size(2 << 20).spawn(test).unwrap().join().unwrap();
}

#[test]
fn a_million_nested_parallels_fit_a_small_stack() {
    on_small_stacks(
        |out| {
            (0..MILLION)
                .fold(stop(), |nest, n| if n % 2 == 0 { nest | out.send(n) } else { out.send(n) | nest })
        },
        MILLION as usize,
    );
}

#[test]
fn a_million_nested_closures_fit_a_small_stack() {
    on_small_stacks(|out| (0..MILLION).fold(out.send(0), |inner, _| lazy(|| inner)), 1);
}

#[derive(Clone, Serialize, Deserialize)]
struct Link(Option<Chan<Link>>);

#[test]
fn a_chain_of_a_million_channels_fits_a_small_stack() {
    fn chain(left: u64, last: Link, out: Chan<u64>) -> Process {
        if left == 0 {
            out.send(0)
        } else {
            new(move |next: Chan<Link>| next.send(last) | chain(left - 1, Link(Some(next)), out))
        }
    }
    on_small_stacks(|out| chain(MILLION, Link(None), out), 1);
}

#[test]
fn a_chain_of_shared_values_fits_a_small_stack() {
    #[derive(Clone, Serialize, Deserialize)]
    struct Block(Option<Shared<Block>>);
    on_small_stacks(
        |out| {
            let chain = (0..MILLION / 10).fold(Block(None), |parent, _| Block(Some(Shared::new(parent))));
            new(move |a| a.send(chain) | a.receive(move |_| out.send(0)))
        },
        1,
    );
}

/// Counts how many of it exist.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Counted(#[serde(skip)] Arc<()>);

#[tokio::test(flavor = "multi_thread")]
async fn a_channel_that_nobody_can_reach_is_freed_during_the_run() {
    let counted = Counted::default();
    let run = Runtime::new().start(program(|free| {
        free.channel::<(Counted, Chan<()>)>("in").receive_forever(|(value, done)| {
            let held = value.clone();
            new(move |a| a.send(value))
                | new(move |b| b.receive(move |()| new(move |c| c.send(held))))
                | done.send(())
        })
    }));
    let run = run.unwrap();
    for _ in 0..100 {
        run.request(&run.free::<(Counted, Chan<()>)>("in").unwrap(), counted.clone()).await.unwrap();
    }
    while Arc::strong_count(&counted.0) > 1 {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    assert_eq!(run.finish().await.unwrap().waiting().iter().map(|group| group.count).sum::<u64>(), 201);
}

#[test]
fn cycles_are_freed_by_the_end_of_the_run() {
    static MADE: AtomicU64 = AtomicU64::new(0);
    static DROPPED: AtomicU64 = AtomicU64::new(0);
    #[derive(Serialize, Deserialize)]
    struct Knot(Chan<Knot>);
    impl Knot {
        fn new(channel: &Chan<Knot>) -> Self {
            MADE.fetch_add(1, SeqCst);
            Self(channel.clone())
        }
    }
    impl Clone for Knot {
        fn clone(&self) -> Self {
            Self::new(&self.0)
        }
    }
    impl Drop for Knot {
        fn drop(&mut self) {
            DROPPED.fetch_add(1, SeqCst);
        }
    }
    let knots = program(|_| {
        let over_itself = new(|a: Chan<Knot>| a.send(Knot::new(&a)));
        let over_each_other =
            new(|a: Chan<Knot>| new(move |b: Chan<Knot>| a.send(Knot::new(&b)) | b.send(Knot::new(&a))));
        let in_a_server = new(|a: Chan<Knot>| natcalc::replicate(a.serve(Knot::new(&a), |_, _| stop())));
        parallel(vec![over_itself | over_each_other | in_a_server; 100])
    });
    assert!(three_ways(|| Runtime::new().check(true), &knots).iter().all(Result::is_ok));
    assert!(MADE.load(SeqCst) >= 2400);
    assert_eq!(MADE.load(SeqCst), DROPPED.load(SeqCst));
}

fn limited() -> Runtime {
    let mut limits = Limits::default();
    (limits.messages, limits.processes) = (Some(20_000), Some(20_000));
    Runtime::new().limits(limits).check(true)
}

fn assert_floods(program: &AnyProgram, message: [&str; 2]) {
    for result in three_ways(limited, program) {
        let Err(Error::Limit(outcome)) = result else { panic!("{result:?}") };
        assert!(message.iter().all(|part| outcome.ending.to_string().contains(part)), "{outcome:?}");
    }
}

#[test]
fn a_flood_of_messages_ends_with_an_error_that_names_the_channel() {
    fn flood(a: Chan<u64>) -> Process {
        a.send(0) | lazy(move || flood(a))
    }
    let flooding = program(|_| new_named("sink", flood).label("tap"));
    assert_floods(
        &flooding,
        ["more than 20000 messages are queued", "from process `tap`, on the channel `sink`"],
    );
}

#[test]
fn a_flood_of_processes_ends_with_an_error_that_names_the_channel() {
    fn flood(a: Chan<u64>) -> Process {
        a.receive(|_| stop()) | lazy(move || flood(a))
    }
    assert_floods(
        &program(|_| new_named("dry", flood)),
        ["more than 20000 processes are live", "on the channel `dry`"],
    );
    assert_floods(
        &program(|_| new_named("echo", |a| a.send(0) | duplication(&a))),
        ["more than 20000", "on the channel `echo`"],
    );
}

#[test]
fn messages_that_are_freed_do_not_count_towards_the_limit() {
    fn litter(left: u32) -> Process {
        if left == 0 { stop() } else { new(move |a| a.send(0) | litter(left - 1)) }
    }
    assert!(three_ways(limited, &program(|_| litter(60_000))).iter().all(Result::is_ok));
}

#[test]
fn a_flood_towards_the_environment_is_limited_too() {
    fn flood(send: impl Fn() -> Process + Clone + Send + 'static) -> Process {
        send() | lazy(move || flood(send))
    }
    let outputs = program(|free| {
        let out = free.output("out");
        flood(move || out.send(0))
    });
    assert_floods(&outputs, ["more than 20000 messages", "on the channel `out`"]);
    let timers = program(|free| {
        let clock = free.clock();
        flood(move || clock.after(Duration::from_secs(3600), |_| stop()))
    });
    assert_floods(&timers, ["more than 20000", "come from"]);
}

#[test]
fn nested_replications_fit_a_small_stack() {
    fn nest(left: u64, out: Chan<u64>) -> Process {
        if left == 0 {
            out.receive(|_| stop())
        } else {
            natcalc::replicate(new(move |_: Chan<()>| nest(left - 1, out)))
        }
    }
    let deep = program(|free| nest(MILLION / 10, free.channel("in")));
    let thread = std::thread::Builder::new()
        .stack_size(2 << 20)
        .spawn(|| Runtime::new().simulate(deep).unwrap().transitions);
    assert_eq!(thread.unwrap().join().unwrap(), MILLION / 10);
}
