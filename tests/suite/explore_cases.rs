//! What a search reports, on programs whose answers are known.

use std::time::Duration;

use natcalc::explore::{Exploration, Explorer, Problem, Strategy};
use natcalc::replay::Replay;
use natcalc::{
    AnyProgram, Chan, Clock, Control, Error, Process, Script, Service, fail, first_of, lazy, new, new_named,
    new_stream, parallel, program, replicate, stop,
};

fn on_out(body: impl Fn(Chan<u64>) -> Process + Send + Sync + 'static) -> AnyProgram {
    program(move |free| body(free.output("out")))
}

fn explore(program: impl Into<AnyProgram>) -> Exploration {
    Explorer::new().explore(program).unwrap()
}

fn script(text: &str) -> Exploration {
    explore(text.parse::<Script>().unwrap())
}

fn outcomes(exploration: &Exploration) -> Vec<Vec<u64>> {
    exploration.outcomes.iter().map(|outputs| outputs.sorted_values("out").unwrap()).collect()
}

#[test]
fn each_pairing_is_run_once() {
    let independent = explore(on_out(|out| {
        parallel((0..50).map(|n| {
            let out = out.clone();
            new(move |c: Chan<u64>| c.send(n) | c.receive(move |n| out.send(n)))
        }))
    }));
    assert!(independent.is_clean() && independent.schedules == 1, "{independent}");

    let ordered = explore(on_out(|out| {
        new(move |c: Chan<u64>| {
            let digits = c.serve(0, move |number, digit| {
                *number = *number * 10 + digit;
                if *number > 10_000 { out.send(*number) } else { stop() }
            });
            digits | parallel((1..=5).map(|digit| c.send(digit)))
        })
    }));
    assert_eq!((ordered.schedules, ordered.outcomes.len(), ordered.incomplete), (120, 120, None));
}

#[test]
fn idle_servers_are_no_deadlock() {
    let idle = explore(on_out(|out| {
        let taken = out.clone();
        new(|service: Service<u64, u64>| service.reply(|n| n))
            | new(|c: Chan<u64>| c.serve((), |(), _| stop()) | replicate(c.receive(|_| stop())))
            | new(|c: Chan<u64>| {
                replicate(new(move |k: Chan<u64>| k.receive(|_| stop()) | c.receive(|_| stop())))
            })
            | new_stream(|writer, reader| writer.write(1, |_| stop()) | reader.for_each(|_: u64| stop()))
            | new(|a: Chan<u64>| {
                new(move |b: Chan<u64>| a.send(1) | first_of([a.branch(|_| stop()), b.branch(|_| stop())]))
            })
            | taken.receive(|_| stop())
    }));
    assert!(idle.is_clean(), "{idle}");
    assert!(script("def Count(c, n) = c?_. Count(c, n + 1)\nnew c. (c!() | Count(c, 0))").is_clean());
    assert!(script("new reply. (ask!reply | reply?x. 0)").is_clean());

    let unanswered = on_out(|_| new_named("a", |a: Chan<u64>| first_of([a.branch(|_| stop())]).label("w/x")));
    let stuck = explore(unanswered.clone());
    assert_eq!(stuck.findings[0].problem.to_string(), "a deadlock:\n  w/x: 1 receive on `a`");
    assert!(Explorer::new().idle("w").explore(unanswered).unwrap().is_clean());
    let counting =
        script("def Take(c, n) = if n == 0 then 0 else c?_. Take(c, n - 1)\nnew c. (c!() | Take(c, 2))");
    assert_eq!(counting.findings[0].problem.kind(), "deadlock");
    for (text, is_stuck) in [
        (
            "def Collect(c, n) = c?x. if n == 1 then out!x else Collect(c, n - 1)  new c. (Collect(c, 3) | c!1)",
            true,
        ),
        ("def Client(s, r) = s!r | r?x. Client(s, r)  new s r. (Client(s, r) | s?*k. 0)", true),
        ("def S(c) = new r. c?x. (out!x | S(c))  new c. (S(c) | c!1)", false),
        ("def S(c) = c?x. if x == 0 then 0 else S(c)  new c. (S(c) | c!1)", false),
    ] {
        let exploration = script(text);
        assert_eq!(
            (exploration.findings.len(), exploration.idle.len()),
            (is_stuck.into(), (!is_stuck).into()),
            "{text}"
        );
    }
}

#[test]
fn a_failing_schedule_is_shrunk_to_what_matters() {
    let noisy = on_out(|out| {
        let noise = parallel((0..40).map(|n| out.send(n)));
        noise
            | new(|c: Chan<u64>| {
                let server = c.serve(0, |last, n| {
                    assert!(std::mem::replace(last, n) != 8 || n != 3, "3 after 8");
                    stop()
                });
                server.label("strict") | parallel((1..10).map(|n| c.send(n)))
            })
    });
    for strategy in [Strategy::Auto, Strategy::Random, Strategy::Pct] {
        let found = Explorer::new().strategy(strategy).first(true).explore(noisy.clone()).unwrap().findings;
        assert_eq!(found[0].problem, Problem::Failure("process `strict` panicked: 3 after 8".to_owned()));
        assert_eq!(found[0].transitions, 3, "{strategy:?}");
        let mut replay = Replay::new(found[0].trace.clone(), noisy.clone()).unwrap();
        assert_eq!(replay.finish().unwrap().kind(), "failed");
    }
}

#[test]
fn what_follows_from_a_failure_is_not_reported() {
    let twice =
        explore(on_out(|_| new(|c: Chan<()>| c.send(()) | fail("first") | c.receive(|()| fail("second")))));
    assert_eq!(twice.findings.len(), 1, "{twice}");
    assert!(twice.outcomes.is_empty());
}

#[test]
fn pct_finds_a_message_that_is_very_late() {
    fn relay(c: Chan<u64>, hops: u32) -> Process {
        if hops == 0 {
            c.send(1)
        } else {
            new(move |k: Chan<()>| k.send(()) | k.receive(move |()| relay(c, hops - 1)))
        }
    }
    let overtaken = on_out(|out| {
        new(move |c: Chan<u64>| c.send(0) | relay(c.clone(), 40) | c.receive(move |n| out.send(n)))
    });
    let by = |strategy| {
        outcomes(&Explorer::new().strategy(strategy).max_schedules(50).explore(overtaken.clone()).unwrap())
    };
    assert_eq!(by(Strategy::Random), [[0]]);
    assert_eq!(by(Strategy::Pct), [[0], [1]]);
    assert_eq!(by(Strategy::Exhaustive), [[0], [1]]);
}

#[test]
fn timers_fire_in_order_and_race_when_due_together() {
    let race = |early: u64, late: u64| {
        program(move |free| {
            let (clock, out) = (free.clock(), free.output::<u64>("out"));
            first_of([(early, 1), (late, 2)].map(|(seconds, n)| {
                let out = out.clone();
                clock.timeout(Duration::from_secs(seconds), move || out.send(n))
            }))
        })
    };
    assert_eq!(outcomes(&explore(race(1, 2))), [[1]]);
    assert_eq!(outcomes(&explore(race(3, 3))), [[1], [2]]);
    let wrong = Explorer::new().assert(|_| panic!("never right")).explore(race(0, 2)).unwrap();
    assert_eq!(wrong.findings[0].problem, Problem::Assertion("never right".to_owned()));
    let mut replay = Replay::new(wrong.findings[0].trace.clone(), race(0, 2)).unwrap();
    assert_eq!((replay.finish().unwrap().kind(), replay.time()), ("quiescent", Duration::from_secs(2)));
}

#[test]
fn inputs_are_offered_in_every_order_and_must_fit() {
    let first = program(|free| {
        let out = free.output::<u64>("out");
        free.channel("in").receive(move |n| out.send(n))
    });
    let both = Explorer::new().input("in", 1u64).input("in", 2u64).explore(first.clone()).unwrap();
    assert_eq!(outcomes(&both), [[1], [2]]);
    assert!(matches!(
        Explorer::new().input("in", true).explore(first.clone()),
        Err(Error::ChannelType { .. })
    ));
    assert!(matches!(Explorer::new().input("inn", 1u64).explore(first), Err(Error::UnknownChannel { .. })));
}

#[test]
fn outcomes_do_not_depend_on_the_numbers_of_private_channels() {
    let published = script("new c. (c!1 | c!2 | c?_. new a. (out!a | out!a) | c?_. new b. out!b)");
    assert_eq!((published.schedules, published.outcomes.len()), (2, 1));
}

#[test]
fn a_search_says_when_it_is_not_complete() {
    fn endless(out: Chan<u64>) -> Process {
        out.send(0) | lazy(move || endless(out))
    }
    let reason = |explorer: Explorer, program: AnyProgram| {
        explorer.max_schedules(3).explore(program).unwrap().incomplete.unwrap()
    };
    let ping = on_out(|_| new(|c: Chan<u64>| c.send(0) | natcalc::bridge(&c, &c)));
    assert_eq!(reason(Explorer::new().max_steps(50), ping.clone()), "a run has more than 50 steps");
    assert!(reason(Explorer::new(), on_out(endless)).contains("unfolds more than"));
    let control = Control::new();
    control.stop();
    assert_eq!(reason(Explorer::new().control(&control), ping), "it was stopped");

    let restless: Script = "new c. (out!2 | c!0 | c?*x. c!x)".parse().unwrap();
    assert!(
        reason(Explorer::new().max_steps(u32::MAX).assert(|_| ()), restless.into()).contains("never tested")
    );

    let finite = script("new c. (c!0 | c?*n. (out!n | c!(1 - n)))");
    assert!(finite.is_clean() && finite.states == 2 && finite.outcomes.is_empty(), "{finite}");
}

#[test]
fn a_timer_overtakes_a_long_chain_only_if_it_may_be_early() {
    fn hops(left: u32, done: Chan<()>) -> Process {
        new(move |hop: Chan<()>| {
            hop.send(()) | hop.receive(move |()| if left == 0 { done.send(()) } else { hops(left - 1, done) })
        })
    }
    let race = program(|free| {
        let clock = free.clock();
        new(move |done: Chan<()>| {
            let timeout = clock.timeout(Duration::from_millis(1), || fail("timed out"));
            first_of([done.branch(|()| stop()), timeout]) | hops(100, done)
        })
    });
    let patient = explore(race.clone());
    assert!(patient.is_clean() && patient.timers_waited, "{patient}");
    let early = Explorer::new().early_timers(true).max_schedules(50).explore(race.clone()).unwrap();
    assert!(early.incomplete.is_some() && !early.timers_waited, "{early}");
    assert!(early.findings[0].transitions < 20, "{early}");
    assert_eq!(
        Replay::new(early.findings[0].trace.clone(), race).unwrap().finish().unwrap().kind(),
        "failed"
    );
    assert!(Explorer::new().early_timers(true).explore(on_out(|out| out.send(1))).unwrap().is_clean());
}

#[test]
fn an_early_timer_races_with_what_came_before_its_request() {
    let race = program(|free| {
        let clock = free.clock();
        new(move |c: Chan<u8>| {
            c.send(1)
                | c.receive(|n| if n == 2 { fail("late") } else { stop() })
                | clock.after(Duration::from_secs(1), move |_| c.send(2))
        })
    });
    assert!(explore(race.clone()).timers_waited);
    assert_eq!(Explorer::new().early_timers(true).explore(race).unwrap().findings.len(), 1);
}

#[test]
fn no_time_passes_after_a_failure() {
    fn heartbeat(clock: Clock) -> Process {
        clock.clone().after(Duration::from_secs(1), move |_| heartbeat(clock))
    }
    let doomed = explore(program(|free| {
        heartbeat(free.clock()) | new(|a: Chan<()>| a.send(()) | a.receive(|()| fail("boom")))
    }));
    assert_eq!((doomed.findings.len(), doomed.schedules, doomed.incomplete), (1, 1, None));
}

/// The findings of a script that is expected to output just 1 on `out`, and whether the search was complete.
fn expecting_one(text: &str) -> (Vec<Problem>, bool) {
    let test = |outputs: &natcalc::explore::Outputs| match outputs.sorted_values::<u64>("out").unwrap()[..] {
        [1] => Ok(()),
        _ => Err("not just 1".to_owned()),
    };
    let script: Script = text.parse().unwrap();
    let exploration = Explorer::new().require(test).explore(script.clone()).unwrap();
    for finding in &exploration.findings {
        assert!(natcalc::trace::TraceReader::new(&finding.trace[..]).unwrap().check(script.clone()).is_ok());
    }
    (
        exploration.findings.into_iter().map(|finding| finding.problem).collect(),
        exploration.incomplete.is_none(),
    )
}

const SPIN: &str = "def spin(c) = c ? x. (c ! x | spin(c))\n";

#[test]
fn a_loop_that_cannot_be_left_and_never_answers_is_a_livelock() {
    let either = |spinner: &str| {
        format!("new k c. (k ! true | k ! false | k ? b. if b then out ! 1 else (c ! true | {spinner}))")
    };
    for (definition, spinner, length) in [
        (SPIN, "spin(c)", 1),
        ("def flip(c) = c ? x. ((if x then c ! false else c ! true) | flip(c))\n", "flip(c)", 2),
        ("def noisy(c, log) = c ? x. (c ! x | log ! x | noisy(c, log))\n", "noisy(c, log)", 2),
    ] {
        let (problems, is_complete) = expecting_one(&(definition.to_owned() + &either(spinner)));
        let [Problem::Livelock(livelock)] = &problems[..] else { panic!("{spinner}: {problems:?}") };
        assert!(is_complete && livelock.way_in[0].contains("false"), "{livelock:?}");
        assert_eq!(livelock.cycle.len(), length, "{livelock:?}");
    }
}

#[test]
fn a_loop_that_can_be_left_or_that_answers_is_no_livelock() {
    let retry = "def retry(out) = new k. (k ! true | k ! false | k ? b. if b then out ! 1 else retry(out))\nretry(out)";
    assert_eq!(expecting_one(retry), (Vec::new(), true));
    for text in [
        format!("{SPIN}new c. (out ! 1 | c ! 0 | spin(c))"),
        format!("{SPIN}new c d. (c ! 0 | spin(c) | d ! 1 | d ? x. out ! x)"),
        "def beat(c, out) = c ? x. (c ! x | out ! 1 | beat(c, out))\nnew c. (c ! 0 | beat(c, out))"
            .to_owned(),
    ] {
        assert_eq!(expecting_one(&text).0, [], "{text}");
    }
    assert!(script(&format!("{SPIN}new c. (c ! 0 | spin(c))")).is_clean());
    let beat: Script =
        "def beat(c) = c ? x. (c ! x | out ! 1 | beat(c))\nnew c. (c ! 0 | beat(c))".parse().unwrap();
    let five = Explorer::new()
        .require(|outputs| if outputs.iter().count() == 5 { Ok(()) } else { Err(String::new()) });
    assert_eq!(five.explore(beat).unwrap().findings, []);
}
