//! Replaying recorded runs, both ways.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use natcalc::calculus::theory::System;
use natcalc::explore::{Explorer, Strategy};
use natcalc::ouroboros::{Network, Praos, Scenario};
use natcalc::replay::{Replay, Role, Stop};
use natcalc::trace::{Filter, Listing, Step, StepKind, TraceReader};
use natcalc::{
    AnyProgram, Chan, Control, Ending, Process, Runtime, Script, new_named, parallel, program, stop,
};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::terms::Term;
use crate::support::{Buffer, tokio};

fn simulated(program: &AnyProgram, seed: u64) -> Vec<u8> {
    let buffer = Buffer::default();
    Runtime::new().seed(seed).trace_to(buffer.clone()).simulate(program.clone()).unwrap();
    buffer.bytes()
}

fn script(text: &str) -> AnyProgram {
    text.parse::<Script>().unwrap().into()
}

/// Random terms in parallel, if every run of them ends.
fn ending(seed: u64, replication: bool) -> Option<AnyProgram> {
    let parts = (0..4).map(|part| Term::random(4 * seed + part, 10, replication));
    let program = Arc::new(Term::Parallel(parts.collect())).program();
    let explorer = Explorer::new().strategy(Strategy::Exhaustive).max_steps(60).max_schedules(100);
    let exploration = explorer.explore(program.clone()).unwrap();
    (exploration.incomplete.is_none() && exploration.states == 0).then_some(program)
}

fn steps(replay: &mut Replay) -> Vec<Step> {
    std::iter::from_fn(|| replay.step().ok().cloned()).collect()
}

fn listed(trace: &[u8], mut listing: Listing) -> Vec<Step> {
    let steps = TraceReader::new(trace).unwrap().filter_map(|event| listing.step(&event.ok()?));
    steps.filter(|step| !matches!(step.kind, StepKind::End(_))).collect()
}

/// Servers that pass numbers on at random, mixed with their own state. `log` is told of each.
fn gossip(seed: u64, hops: u64, log: Arc<Mutex<Vec<(String, u64)>>>) -> AnyProgram {
    fn ring(mut all: Vec<Chan<u64>>, seed: u64, hops: u64, log: Arc<Mutex<Vec<(String, u64)>>>) -> Process {
        if all.len() < 3 + seed as usize % 4 {
            return new_named(format!("in-{}", all.len()), move |c| {
                all.push(c);
                ring(all, seed, hops, log)
            });
        }
        parallel(all.iter().enumerate().map(|(at, inbox)| {
            let (label, all, log) = (format!("node-{at}"), all.clone(), log.clone());
            let name = label.clone();
            let server = inbox.serve(seed, move |state, message| {
                log.lock().unwrap().push((name.clone(), message));
                *state = (*state * 31 + message) % 997;
                let next = &all[*state as usize % all.len()];
                if message < 1000 { stop() } else { next.send((message / 1000 - 1) * 1000 + *state) }
            });
            (server | inbox.send(hops * 1000) | inbox.send(hops * 1000 + 1)).label(label)
        }))
    }
    program(move |_| ring(Vec::new(), seed, hops, log.clone()))
}

#[test]
fn replay_gives_the_labels_and_values_that_the_threads_saw() {
    let (threads, mut orders) = (tokio(4), std::collections::BTreeSet::new());
    for seed in 0..6000 {
        // On a busy host it can take many runs until two threads are awake at once.
        if seed >= 60 && orders.len() > 6 {
            break;
        }
        let (log, buffer) = (Arc::default(), Buffer::default());
        let runtime = Runtime::new().fusion(seed % 2 == 0).trace_to(buffer.clone());
        threads.block_on(runtime.run(gossip(seed % 6, 40, Arc::clone(&log)))).unwrap();
        let mut replay = Replay::new(buffer.bytes(), gossip(seed % 6, 40, Arc::default())).unwrap();
        let heard = steps(&mut replay)
            .into_iter()
            .filter_map(|step| Some((step.to?, step.value?.data().decode().ok()?)));
        let (mut replayed, mut seen): (Vec<(String, u64)>, _) =
            (heard.collect(), log.lock().unwrap().clone());
        // The sort is stable, so each node's own order is compared.
        [&mut replayed, &mut seen].into_iter().for_each(|list| list.sort_by(|a, b| a.0.cmp(&b.0)));
        assert_eq!(replayed, seen, "seed {seed}");
        orders.insert(seen);
    }
    assert!(orders.len() > 6, "the threads never raced");
}

#[test]
fn random_terms_replay_alike_forwards_and_backwards() {
    let (threads, mut total) = (tokio(3), 0);
    for seed in 0..1000 {
        let (Some(program), buffer) = (ending(seed, false), Buffer::default()) else { continue };
        let runtime = Runtime::new().fusion(false).trace_to(buffer.clone());
        let outcome = threads.block_on(runtime.run(program.clone())).unwrap();
        let mut replay = Replay::new(buffer.bytes(), program.clone()).unwrap();
        let look =
            |replay: &mut Replay| (replay.current().cloned(), replay.state(&Filter::new()), replay.enabled());
        let mut forwards = vec![look(&mut replay)];
        while replay.step().is_ok() {
            forwards.push(look(&mut replay));
        }
        let taken: Vec<Step> = forwards.iter().filter_map(|(step, ..)| step.clone()).collect();
        assert_eq!(taken.len() as u64, outcome.transitions);
        let texts = |steps: &[Step]| {
            steps
                .iter()
                .map(|step| (step.from.clone(), step.to.clone(), step.value.clone()))
                .collect::<Vec<_>>()
        };
        assert_eq!(
            texts(&taken),
            texts(&listed(&buffer.bytes(), Listing::new(System::Basic).with_values(program)))
        );
        let outputs = taken.iter().filter(|step| step.kind == StepKind::Output);
        let mut sent: Vec<_> = outputs.map(|step| step.value.as_ref().unwrap().data().clone()).collect();
        let mut collected: Vec<_> = outcome.outputs.iter().map(|output| output.data().unwrap()).collect();
        sent.sort();
        collected.sort();
        assert_eq!(sent, collected, "seed {seed}");
        replay.back(0).unwrap();
        while let Some(expected) = forwards.pop() {
            assert_eq!(look(&mut replay), expected, "seed {seed}");
            assert_eq!(replay.back(1).is_ok(), !forwards.is_empty());
        }
        total += taken.len();
    }
    assert!(total > 700, "{total}");
}

fn praos(slots: u64) -> (AnyProgram, Vec<u8>) {
    let mut scenario = Scenario::default();
    (scenario.slots, scenario.active_slot_coefficient) = (Some(slots), 0.5);
    let (network, buffer) =
        (Network::<Praos>::new(&scenario, scenario.load_topology(1).unwrap(), 1).unwrap(), Buffer::default());
    network.install(Runtime::new().trace_to(buffer.clone())).0.simulate(network.program()).unwrap();
    (network.program().into(), buffer.bytes())
}

#[test]
fn a_long_run_is_the_same_through_its_checkpoints() {
    let (program, trace) = praos(300);
    let (mut straight, mut jumping) =
        (Replay::new(trace.clone(), program.clone()).unwrap(), Replay::new(trace, program).unwrap());
    jumping.goto(70_000).unwrap();
    jumping.goto(10).unwrap();
    assert_eq!(jumping.finish().unwrap(), Ending::Quiescent);
    let (last, mut random) = (jumping.position(), Xoshiro256PlusPlus::seed_from_u64(0));
    assert!(last > 100_000, "{last}");
    let mut places: Vec<u64> = (0..6).map(|_| random.random_range(100..last)).chain(65_536..65_540).collect();
    places.sort();
    let look = |replay: &mut Replay, place| {
        replay.goto(place).unwrap();
        (replay.current().cloned(), replay.time(), replay.state(&Filter::new()), replay.enabled())
    };
    let forwards: Vec<_> = places.iter().map(|&place| look(&mut straight, place)).collect();
    for (&place, expected) in places.iter().zip(&forwards).rev() {
        assert!(look(&mut jumping, place) == *expected, "step {place}");
    }

    jumping.goto_time(Duration::from_secs(90)).unwrap();
    assert!(
        jumping.time() <= Duration::from_secs(90) && jumping.step().unwrap().time > Duration::from_secs(90)
    );
    let breakpoint = [Filter::new().label("node-3").value("RollForward")];
    let (one, two) =
        (jumping.forward_to(&breakpoint).unwrap().clone(), jumping.forward_to(&breakpoint).unwrap().number);
    assert!(one.number < two && *jumping.back_to(&breakpoint).unwrap() == one);
    assert!(matches!(jumping.back_to(&[Filter::new().channel("none")]), Err(Stop::Start)));
}

#[test]
fn why_follows_sends_receives_and_the_states_of_servers() {
    let program = program(|free| {
        let (out, clock) = (free.output::<u64>("out"), free.clock());
        new_named("noise", |noise: Chan<()>| noise.send(()) | noise.receive(|()| stop()))
            | new_named("sum", move |sum: Chan<u64>| {
                let late = sum.clone();
                sum.send(1)
                    | clock.after(Duration::from_secs(1), move |_| late.send(2))
                    | sum.serve(0, move |total, n| {
                        *total += n;
                        if *total == 3 { out.send(3) } else { stop() }
                    })
            })
    });
    let mut replay = Replay::new(simulated(&program, 0), program).unwrap();
    let output = replay.forward_to(&[Filter::new().channel("out")]).unwrap().number;
    replay.goto(4).unwrap();
    let why = replay.why(output, 10).unwrap();
    assert_eq!((replay.position(), why.complete), (4, true));
    let mut chain: Vec<_> =
        why.causes.iter().map(|cause| (cause.effects[0].0, cause.step.kind.clone())).collect();
    chain[2..].sort_by_key(|&(role, _)| role);
    let expected = [
        (Role::Send, StepKind::Communication),
        (Role::Send, StepKind::Input),
        (Role::State, StepKind::Communication),
        (Role::Request, StepKind::Output),
    ];
    assert_eq!(chain, expected);
    assert!(!replay.why(output, 3).unwrap().complete);
    let derivation = replay.why(why.causes[0].step.number, 0).unwrap().derivation;
    let rules: Vec<_> = derivation.iter().map(|inference| (inference.depth, inference.rule)).collect();
    assert_eq!(
        rules,
        [
            (0, "scope closing after acting"),
            (1, "scope opening"),
            (1, "communication"),
            (2, "sending"),
            (2, "receiving")
        ]
    );
    assert!(matches!(replay.why(1000, 1), Err(Stop::End(_))) && replay.position() == 4);
}

#[test]
fn every_alternative_of_a_random_run_leads_to_a_run_that_checks() {
    let mut branches = 0;
    for seed in 0..250 {
        let Some(program) = ending(seed, true) else { continue };
        let trace = simulated(&program, seed);
        for (place, choice) in (2..14).flat_map(|place| (1..3).map(move |choice| (place, choice))) {
            let mut replay = Replay::new(trace.clone(), program.clone()).unwrap();
            let alternative = replay.goto(place).ok().and_then(|()| replay.enabled().into_iter().nth(choice));
            let Some(alternative) = alternative else { continue };
            assert_eq!(
                replay.take(&alternative).unwrap().text().to_string(),
                alternative.step.text().to_string()
            );
            let mut saved = Vec::new();
            replay.save(&mut saved).unwrap();
            let checked = TraceReader::new(&saved[..]).unwrap().check(program.clone());
            assert!(checked.is_ok() && checked.ending == Some(Ending::Quiescent), "seed {seed}: {checked:?}");
            branches += 1;
        }
    }
    assert!(branches > 300, "{branches}");
}

#[test]
fn a_branch_keeps_the_recorded_choices_and_inputs_that_it_can() {
    let program = program(|free| {
        let (out, clock) = (free.output::<u64>("out"), free.clock());
        let race = |name: &'static str, base: u64| {
            let (out, clock) = (out.clone(), clock.clone());
            new_named(name, move |c: Chan<u64>| {
                parallel((0..4).map(|n| c.send(base + n)))
                    | c.receive(move |n| clock.after(Duration::from_secs(n), move |_| out.send(n)))
            })
        };
        race("a", 10) | race("b", 20)
    });
    for seed in 0..20 {
        let outputs = |replay: &mut Replay| -> Vec<(String, u64)> {
            replay.goto(0).unwrap();
            let sent = steps(replay).into_iter().filter(|step| step.channel.as_deref() == Some("out"));
            sent.map(|step| (step.value.unwrap().to_string(), step.time.as_secs())).collect()
        };
        let mut replay = Replay::new(simulated(&program, seed), program.clone()).unwrap();
        let before = outputs(&mut replay);
        let race = replay.back_to(&[Filter::new().channel("a")]).unwrap().number;
        replay.goto(race - 1).unwrap();
        let enabled = replay.enabled();
        assert!(enabled[0].recorded && !enabled[1].recorded);
        let chosen = replay.take(&enabled[1]).unwrap().value.clone().unwrap().to_string();
        let mut other =
            Replay::new(simulated(&script("new a b c d e f g h. 0"), 0), script("new a b c d e f g h. 0"))
                .unwrap();
        assert!(matches!(other.take(&enabled[1]), Err(Stop::NotEnabled)));
        assert_eq!(
            outputs(&mut replay),
            [(chosen.clone(), chosen.parse().unwrap()), before[1].clone()],
            "seed {seed}"
        );
    }
}

#[test]
fn a_changed_program_stops_at_the_first_step_that_differs() {
    let trace = simulated(&script("new c. (c!1 | c?x. new d. (d!(x + 1) | d?y. out!y))"), 0);
    let mut replay =
        Replay::new(trace, script("new c. (c!1 | c?x. new d. (d!(x + 2) | d?y. out!y))")).unwrap();
    for _ in 0..2 {
        let Err(Stop::Differs(rejection)) = replay.finish() else { panic!() };
        assert_eq!((rejection.step, replay.position()), (5, 4));
        assert!(
            rejection.claim.contains("τ on #4") && rejection.possible[0].ends_with("value 3"),
            "{rejection}"
        );
        replay.back(2).unwrap();
    }
}

#[test]
fn a_trace_that_was_cut_short_replays_as_far_as_it_goes() {
    let program = gossip(0, 20_000, Arc::default());
    let trace = simulated(&program, 0);
    let cut = &trace[..trace.len() * 2 / 3];
    let mut replay = Replay::new(cut, program).unwrap();
    assert!(matches!(replay.finish(), Err(Stop::Unreadable(_))));
    let last = listed(cut, Listing::new(System::Basic)).pop().unwrap().number;
    assert!(last > 50_000 && replay.current().unwrap().number == last);
    replay.back(1).unwrap();
    assert_eq!(replay.step().unwrap().number, last);
    assert_eq!(replay.why(last, 3).unwrap().causes.len(), 3);

    let control = Control::new();
    control.stop();
    replay.set_control(&control);
    assert!(matches!(replay.goto(60_000), Err(Stop::Interrupted)));
}

#[test]
fn a_step_is_explained_in_both_systems() {
    let program = program(|free| {
        let out = free.output::<Chan<u64>>("out");
        new_named("a", move |a| out.send(a))
    });
    let mut replay = Replay::new(simulated(&program, 0), program).unwrap();
    let output = replay.explain(3).unwrap();
    assert_eq!(output.derivation[0].transition, "out ◁ a#2 →⦃out ◁ a#2⦄ 𝟎");
    assert_eq!(output.proper.unwrap(), "ν a#2. (out ◁ a#2) →⦇out ◁ ν a#2. a#2⦈ 𝟎");
    assert_eq!(replay.current(), Some(&output.step));
    assert_eq!((replay.explain(2).unwrap().proper, replay.position()), (None, 2));
}

#[test]
fn the_alternate_form_shortens_hashes() {
    let hash = natcalc::ouroboros::Hash([0xab; 32]);
    let program = program(move |free| free.output("out").send((hash, 1234567890123_u64, hash)));
    let mut replay = Replay::new(simulated(&program, 0), program).unwrap();
    let action = replay.step().unwrap().action();
    assert_eq!(format!("{action:#}"), "out ◁ (0xabababab…, 1234567890123, 0xabababab…)");
    assert_eq!(format!("{action:#.16}"), "out ◁ (0xabababab…, 12…");
    assert!(action.to_string().contains(&"ab".repeat(32)));
}
