//! Mailboxes, quiescence and shutdown under the schedules that shuttle draws.

use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::event::Ending;
use natcalc_calculus::{AnyProgram, Chan, lazy, new, parallel, program, replicate};
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::sync::mpsc;
use shuttle::{Config, Runner, future, thread};

use super::{Host, Pool, Tasks};
use crate::engine::Common;
use crate::{Control, Limits, Outcome};

fn explore(test: fn(bool)) {
    for fusion in [true, false] {
        Runner::new(RandomScheduler::new_from_seed(1, 1500), Config::new()).run(move || test(fusion));
        Runner::new(PctScheduler::new_from_seed(2, 3, 500), Config::new()).run(move || test(fusion));
    }
}

/// Runs `program` beside `host`, with a keeper that looks only when it is told to: a lost signal
/// is a deadlock, which shuttle reports.
fn run(program: AnyProgram, fusion: bool, host: impl FnOnce(Host) + Send + 'static) -> Outcome {
    let common = Common::new(None, Control::new(), Limits::default());
    let (signals, inbox) = mpsc::channel();
    let pool = Pool::new(&common, Tasks, fusion, move |_| _ = signals.send(()));
    let handle = Host::new(pool.lease());
    let process = pool.outside.lock().instantiate(&program);
    pool.with_outside(|strand, scheduler| strand.start(process, scheduler));
    let host = thread::spawn(move || host(handle));
    while !common.is_halted() {
        inbox.recv().unwrap();
        pool.close_if_quiescent(|| true);
    }
    let outcome = pool.conclude(Duration::ZERO).unwrap();
    host.join().unwrap();
    outcome
}

fn sorted(outcome: &Outcome) -> Vec<u64> {
    let mut values = outcome.values("out").unwrap();
    values.sort_unstable();
    values
}

#[test]
fn a_mailbox_gives_each_message_to_exactly_one_receiver() {
    explore(|fusion| {
        let program = program(|free| {
            let out = free.output::<u64>("out");
            new(move |a: Chan<u64>| {
                parallel((0..3).map(|n| {
                    let (a, b, out) = (a.clone(), a.clone(), out.clone());
                    lazy(move || a.send(n)) | lazy(move || b.receive(move |x| out.send(x)))
                }))
            })
        });
        let outcome = run(program, fusion, drop);
        assert_eq!(sorted(&outcome), [0, 1, 2]);
        assert_eq!(outcome.waiting(), []);
    });
}

#[test]
fn a_run_ends_only_after_the_last_host_message_is_handled() {
    explore(|fusion| {
        let program = program(|free| {
            let (a, out) = (free.channel::<u64>("a"), free.output::<u64>("out"));
            replicate(a.receive(move |x| lazy(move || out.send(x))))
        });
        let outcome = run(program, fusion, |host| {
            let (other, a) = (host.clone(), host.free::<u64>("a").unwrap());
            host.send(&a, 1).unwrap();
            thread::spawn(move || other.send(&a, 2).unwrap());
        });
        assert_eq!((sorted(&outcome), outcome.ending), (vec![1, 2], Ending::Quiescent));
    });
}

#[test]
fn a_dropped_receive_loses_nothing_whenever_the_message_comes() {
    explore(|fusion| {
        let program = program(|free| {
            let out = free.output::<u64>("out");
            lazy(move || out.send(7))
        });
        let outcome = run(program, fusion, |host| {
            let out = host.free::<u64>("out").unwrap();
            drop(host.receive(&out));
            drop(host.receiver(&out));
        });
        assert_eq!(sorted(&outcome), [7]);
    });
}

#[test]
fn a_stop_frees_everything_and_wakes_the_host() {
    explore(|fusion| {
        let alive = Arc::new(());
        let held = alive.clone();
        let program = program(move |free| {
            let (never, held) = (free.channel::<u64>("never"), held.clone());
            new(move |a: Chan<u64>| {
                let (b, c) = (a.clone(), a.clone());
                a.serve(
                    (held, never),
                    move |_, n| if n < 4 { b.send(n + 1) } else { natcalc_calculus::stop() },
                ) | lazy(move || c.send(0))
            })
        });
        let outcome = run(program, fusion, |host| {
            let pending = host.receive(&host.free::<u64>("never").unwrap());
            host.stop();
            assert_eq!(future::block_on(pending), None);
        });
        assert_eq!(outcome.ending, Ending::Stopped);
        assert_eq!(Arc::strong_count(&alive), 1);
    });
}
