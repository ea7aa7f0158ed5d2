//! The checker can fail, and says where and why.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::support::Buffer;
use natcalc::calculus::check::{Checker, Rejection};
use natcalc::calculus::event::{Event, LabelId, Origin, Party};
use natcalc::calculus::value::Data;
use natcalc::replay::{Replay, Stop};
use natcalc::trace::TraceReader;
use natcalc::{AnyProgram, Chan, Ending, Error, Runtime, fail, new, new_named, program, replicate, stop};

/// Passes an input through two private channels, adding one each time.
fn pipeline() -> AnyProgram {
    program(|free| {
        let (input, out) = (free.channel::<u64>("in"), free.output::<u64>("out"));
        new_named("b", move |b: Chan<u64>| {
            new(move |c: Chan<u64>| {
                let (first, second) = (b.clone(), c.clone());
                input.receive(move |x| first.send(x + 1)).label("first")
                    | b.receive(move |x| second.send(x + 1)).label("second")
                    | c.receive(move |x| out.send(x + 1)).label("third")
            })
        })
    })
}

fn recorded(program: AnyProgram) -> Vec<Event> {
    let trace = Buffer::default();
    let runtime = Runtime::new().trace_to(trace.clone()).environment(|world| {
        world
            .free("in")
            .iter()
            .for_each(|input| world.send_after(std::time::Duration::from_secs(1), input, 10u64));
        Ok(())
    });
    runtime.simulate(program).unwrap();
    trace.events()
}

fn verdict(program: &AnyProgram, events: &[Event]) -> Result<(), Box<Rejection>> {
    let mut checker = Checker::new(program);
    events.iter().try_for_each(|event| checker.accept(event))
}

/// Rejects the pipeline's trace after `change`, which is given the place of the input. The two
/// communications, the output and the end follow it, as steps 6 to 8.
fn tampered(change: impl FnOnce(&mut Vec<Event>, usize)) -> Rejection {
    let mut events = recorded(pipeline());
    assert_eq!(verdict(&pipeline(), &events), Ok(()));
    let input = events.iter().position(|event| matches!(event, Event::Input { .. })).unwrap();
    change(&mut events, input);
    *verdict(&pipeline(), &events).unwrap_err()
}

#[test]
fn a_step_removed() {
    let rejection = tampered(|events, input| drop(events.remove(input + 1)));
    assert_eq!((rejection.step, &*rejection.reason), (6, "there is no component 6.0"));
    assert!(rejection.claim.starts_with("τ on #4 from 6.0 (second) to 4.2 (third)"), "{rejection}");
    assert_eq!(rejection.possible, ["τ on #3 from 5.0 (first) to 4.1 (second), value 11"]);
}

#[test]
fn a_step_repeated() {
    let rejection = tampered(|events, input| events.insert(input + 1, events[input + 1].clone()));
    assert_eq!((rejection.step, &*rejection.reason), (7, "there is no component 5.0"));
}

#[test]
fn two_dependent_steps_swapped() {
    assert_eq!(tampered(|events, input| events.swap(input + 1, input + 2)).step, 6);
}

#[test]
fn a_changed_value() {
    for (offset, step) in [(0, 6), (1, 6), (3, 8)] {
        let rejection = tampered(|events, input| match &mut events[input + offset] {
            Event::Input { value, .. } | Event::Output { value, .. } => *value = Data::Natural(99),
            Event::Communicate { digest, .. } => *digest ^= 1,
            other => panic!("{other:?}"),
        });
        assert!(
            rejection.step == step && rejection.reason.starts_with("another value is sent"),
            "{rejection}"
        );
    }
}

#[test]
fn a_changed_channel() {
    for offset in 0..4 {
        let rejection = tampered(|events, input| match &mut events[input + offset] {
            Event::Input { channel, .. }
            | Event::Output { channel, .. }
            | Event::Communicate { channel, .. } => *channel ^= 7,
            other => panic!("{other:?}"),
        });
        assert!(
            rejection.step == 5 + offset as u64 && rejection.reason.starts_with("the channel is"),
            "{rejection}"
        );
    }
}

#[test]
fn a_send_that_meets_a_receive_on_another_channel() {
    let rejection = tampered(|events, input| {
        let Event::Communicate { receive: third, .. } = events[input + 2] else { panic!() };
        let Event::Communicate { receive, .. } = &mut events[input + 1] else { panic!() };
        *receive = third;
    });
    assert_eq!(rejection.reason, "the send and the receive are on different channels");
}

#[test]
fn a_changed_label_and_an_input_of_the_wrong_type() {
    let change = |change: fn(&mut Party, &mut Data)| {
        tampered(|events, input| {
            let Event::Input { receive, value, .. } = &mut events[input] else { panic!() };
            change(receive, value);
        })
    };
    assert_eq!(
        change(|receive, _| receive.label = LabelId::ROOT).reason,
        "component 4.0 has the label `first`"
    );
    assert!(change(|_, value| *value = Data::Bool(true)).reason.contains("expected u64"));
}

#[test]
fn an_input_on_a_channel_never_published() {
    let rejection = tampered(|events, input| {
        let Event::Communicate { receive, channel, .. } = events[input + 1] else { panic!() };
        events[input] = Event::Input { receive, channel, value: Data::Natural(11) };
    });
    assert_eq!(rejection.reason, "the channel #3 has not been published to the environment");
}

#[test]
fn an_input_that_holds_a_private_channel_and_an_output_on_one() {
    let guarded = program(|free| {
        let door = free.channel::<Chan<u64>>("door");
        new(move |secret: Chan<u64>| door.receive(|_| stop()) | secret.send(1))
    });
    let party = |position| Party { origin: Origin { step: 2, position }, label: LabelId::ROOT };
    for forged in [
        Event::Input { receive: party(0), channel: 1, value: Data::Channel(2) },
        Event::Output { send: party(1), channel: 2, value: Data::Natural(1) },
    ] {
        let mut events = recorded(guarded.clone());
        *events.last_mut().unwrap() = forged;
        assert!(verdict(&guarded, &events).unwrap_err().reason.contains("#2 has not been published"));
    }
}

#[test]
fn an_early_end_claimed_as_quiescence() {
    for (kept, still) in [(1, "τ on #3"), (2, "τ on #4"), (3, "out ◁ 13")] {
        let rejection = tampered(|events, input| drop(events.drain(input + kept..events.len() - 1)));
        assert!(rejection.reason.starts_with(&format!("it can still do {still}")), "{rejection}");
        assert_eq!(rejection.claim, "the end: nothing can move");
    }
}

#[test]
fn an_early_end_before_a_replication_has_unfolded() {
    let server = program(|free| {
        let a = free.channel::<u64>("a");
        a.send(1) | replicate(a.receive(|_| stop()))
    });
    let mut events = recorded(server.clone());
    events.retain(|event| !matches!(event, Event::Unfold(_) | Event::Communicate { .. }));
    assert!(verdict(&server, &events).unwrap_err().reason.starts_with("it can still do τ on a"));
    *events.last_mut().unwrap() = Event::End(Ending::Stopped);
    assert_eq!(verdict(&server, &events), Ok(()));
}

#[test]
fn a_step_after_the_end() {
    assert_eq!(
        tampered(|events, _| events.push(Event::Crash(LabelId::ROOT))).reason,
        "the run has already ended"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_continuation_that_reads_a_global_counter() {
    static COUNTER: AtomicU64 = AtomicU64::new(0);
    let impure = program(|free| {
        let out = free.output::<u64>("out");
        new(move |a| a.send(()) | a.receive(move |()| out.send(COUNTER.fetch_add(1, Ordering::Relaxed))))
    });
    let error = Runtime::new().check(true).run(impure).await.unwrap_err();
    assert!(matches!(error, Error::Rejected(_)));
    assert!(
        error.to_string().contains("a continuation is not pure: 1\n  the trace claims: out ◁ 0"),
        "{error}"
    );
}

#[test]
fn a_failure_that_has_been_repaired_is_no_longer_accepted() {
    let version = |repaired: bool| {
        program(move |_| {
            new(move |a: Chan<()>| {
                a.send(()) | a.receive(move |()| if repaired { stop() } else { fail("bug") })
            })
        })
    };
    let trace = Buffer::default();
    let failed = Runtime::new().check(true).trace_to(trace.clone()).simulate(version(false));
    assert!(matches!(failed, Err(Error::Failed(_))), "{failed:?}");
    assert_eq!(trace.check(&version(false)), 2);
    let checked = TraceReader::new(&trace.bytes()[..]).unwrap().check(version(true));
    assert!(checked.rejection.unwrap().reason.starts_with("no process has failed"));
    assert!(matches!(Replay::new(trace.bytes(), version(true)).unwrap().finish(), Err(Stop::Differs(_))));

    // On Tokio a crash can come between the failure and the end.
    let mut events = trace.events();
    events.insert(events.len() - 1, Event::Crash(LabelId::ROOT));
    let mut checker = Checker::new(&version(false));
    events.iter().for_each(|event| checker.accept(event).unwrap());
}
