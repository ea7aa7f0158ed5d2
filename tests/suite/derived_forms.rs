//! The derived forms do what their definitions say, under both schedulers and the checker.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::support::{everywhere, sorted};
use natcalc::{
    Chan, Runtime, Service, WaitingKind, bridge, distributor, duplication, first_of, lazy, loss, new,
    new_stream, parallel, program, replicate, stop,
};

#[test]
fn a_server_carries_its_state_from_message_to_message() {
    let totals = program(|free| {
        let out = free.output::<u64>("out");
        new(move |a: Chan<u64>| {
            let server = a.serve(0, move |total, n| {
                *total += n;
                out.send(*total)
            });
            server | parallel((0..4).map(|_| a.send(5)))
        })
    });
    everywhere(&totals).iter().for_each(|outcome| assert_eq!(sorted::<u64>(outcome), [5, 10, 15, 20]));
}

#[test]
fn each_request_gets_its_own_reply() {
    let squares = program(|free| {
        let out = free.output::<(u64, u64)>("out");
        new(move |square: Service<u64, u64>| {
            let ask = |n| {
                let out = out.clone();
                square.request(n, move |answer| out.send((n, answer)))
            };
            square.reply(|n| n * n) | parallel((1..4).map(ask))
        })
    });
    everywhere(&squares)
        .iter()
        .for_each(|outcome| assert_eq!(sorted::<(u64, u64)>(outcome), [(1, 1), (2, 4), (3, 9)]));
}

#[test]
fn a_stream_keeps_its_order() {
    let copied = program(|free| {
        let out = free.output::<Vec<u32>>("out");
        new_stream(move |writer, reader| {
            writer.write_all(0..50, |writer| writer.close())
                | reader.fold(Vec::new(), |all, n| [all, vec![n]].concat(), move |all| out.send(all))
        })
    });
    everywhere(&copied)
        .iter()
        .for_each(|outcome| assert_eq!(sorted::<Vec<u32>>(outcome), [Vec::from_iter(0..50)]));
}

#[test]
fn replication_makes_copies_on_demand_of_any_process() {
    // Each copy has a private channel of its own, behind a lazy term, a label and a parallel.
    let copies = program(|free| {
        let out = free.output::<u64>("out");
        new(move |a: Chan<u64>| {
            let requests = parallel((1..=100).map(|n| a.send(n)));
            let copy = new(move |own: Chan<u64>| {
                own.send(1000) | a.receive(move |n| own.receive(move |m| out.send(n + m)))
            });
            requests | replicate(lazy(|| copy.label("copy")) | replicate(stop()))
        })
    });
    for outcome in everywhere(&copies) {
        assert_eq!(sorted::<u64>(&outcome), Vec::from_iter(1001..=1100));
        assert_eq!(
            outcome.waiting().iter().map(|group| group.count).sum::<u64>(),
            2,
            "one unused copy is left"
        );
    }
}

#[test]
fn a_replicated_send_never_runs_out() {
    let supply = program(|free| {
        let out = free.output::<u64>("out");
        new(move |a: Chan<u64>| {
            replicate(a.send(7))
                | parallel((0..3).map(|_| {
                    let out = out.clone();
                    a.receive(move |n| out.send(n))
                }))
        })
    });
    everywhere(&supply).iter().for_each(|outcome| assert_eq!(sorted::<u64>(outcome), [7, 7, 7]));
}

#[test]
fn first_of_takes_one_branch_and_leaves_the_other_message() {
    let race = program(|free| {
        let (a, b, out) = (free.channel::<u64>("a"), free.channel::<u64>("b"), free.output::<u64>("out"));
        let other = out.clone();
        a.send(1) | b.send(2) | first_of([a.branch(move |n| out.send(n)), b.branch(move |n| other.send(n))])
    });
    let mut winners = BTreeSet::new();
    for outcome in everywhere(&race) {
        let [winner] = sorted::<u64>(&outcome)[..] else { panic!("{:?}", outcome.outputs) };
        let left = outcome
            .waiting()
            .into_iter()
            .filter(|group| group.kind == WaitingKind::Send)
            .filter_map(|group| group.channel);
        assert_eq!(left.collect::<Vec<_>>(), [if winner == 1 { "b" } else { "a" }, "first-of"]);
        winners.insert(winner);
    }
    assert_eq!(winners.len(), 2);
}

#[test]
fn a_timeout_fires_only_if_the_answer_is_late() {
    for (delay, expected) in [(1, Some(42)), (3, None)] {
        let patient = program(move |free| {
            let (clock, out) = (free.clock(), free.output::<Option<u64>>("out"));
            new(move |answer: Chan<u64>| {
                let late = out.clone();
                first_of([
                    answer.branch(move |n| out.send(Some(n))),
                    clock.timeout(Duration::from_secs(2), move || late.send(None)),
                ]) | clock.after(Duration::from_secs(delay), move |_| answer.send(42))
            })
        });
        assert_eq!(sorted::<Option<u64>>(&Runtime::new().check(true).simulate(patient).unwrap()), [expected]);
    }
}

#[test]
fn a_distributor_copies_and_a_bridge_passes_on() {
    let network = program(|free| {
        let (a, b, out) = (free.channel::<u64>("a"), free.channel("b"), free.output("out"));
        a.send(1) | a.send(2) | distributor(&a, [b.clone(), out.clone()]) | bridge(&b, &out)
    });
    everywhere(&network).iter().for_each(|outcome| assert_eq!(sorted::<u64>(outcome), [1, 1, 2, 2]));
}

#[test]
fn loss_and_duplication_may_drop_and_double_a_message() {
    let unreliable = program(|free| {
        let (a, out) = (free.channel::<u64>("a"), free.output("out"));
        a.send(1) | loss(&a) | duplication(&a) | bridge(&a, &out)
    });
    let copies = |seed| {
        Runtime::new().seed(seed).check(true).simulate(unreliable.clone()).unwrap().outputs.len().min(2)
    };
    assert_eq!((0..60).map(copies).collect::<BTreeSet<_>>(), BTreeSet::from([0, 1, 2]));
}

#[test]
fn a_stream_keeps_its_order_past_a_branch_that_has_lost() {
    let slow = program(|free| {
        let (clock, out) = (free.clock(), free.output::<Vec<u8>>("out"));
        new_stream(move |writer, reader| {
            let (unchosen, next) = (reader.branch(|_| stop()), move || {
                reader.fold(Vec::new(), |all, n| [all, vec![n]].concat(), move |all| out.send(all))
            });
            first_of([unchosen, clock.timeout(Duration::from_secs(1), next)])
                | clock.after(Duration::from_secs(9), move |_| {
                    writer.write_all([1, 2, 3], |writer| writer.close())
                })
        })
    });
    everywhere(&slow).iter().for_each(|outcome| assert_eq!(sorted::<Vec<u8>>(outcome), [[1, 2, 3]]));
}

#[test]
fn an_outcome_tells_what_is_left_and_what_cannot_be_asked() {
    let outcome = Runtime::new()
        .simulate(program(|free| {
            let (a, b, _) = (free.channel::<u8>("a"), free.channel::<u8>("b"), free.output::<u8>("out"));
            a.send(1) | first_of([a.branch(|_| stop()), b.branch(|_| stop())])
        }))
        .unwrap();
    assert_eq!(outcome.waiting()[0].to_string(), "1 unchosen receive on `b`");
    assert!(outcome.values::<u8>("a").unwrap_err().to_string().contains("`a` is no output channel"));
    assert!(outcome.values::<u64>("out").unwrap_err().to_string().contains("`out` carries u8, not u64"));
}
