//! The searches against brute force, which here has its own little interpreter.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use natcalc::explore::{Exploration, Explorer, Problem, Strategy};
use natcalc::replay::Replay;
use natcalc::{
    AnyProgram, Chan, Ending, Error, Process, Runtime, Script, fail, new_named, parallel, program, replicate,
};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Channels 0 to 2 are private, and this one is `out`.
const OUT: usize = 3;

/// Each part has a number `x` in scope, and a receive adds to it what it gets.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Send(usize, u8),
    Once(usize, Body),
    Repeated(usize, Body),
    Replicated(usize, Body),
    /// It keeps the sum from one message to the next.
    Server(usize, Body),
    /// A replicated ν, whose copies take a message from each channel.
    Join(usize, usize, Body),
    IfOdd(Body, Body),
    Fail(u8),
}

type Body = Arc<[Arc<Part>]>;

/// What lasts sends only on later channels, so every run ends.
fn body(random: &mut Xoshiro256PlusPlus, parts: u32, depth: u32, lowest: usize) -> Body {
    let mut part = || {
        let (channel, private) = (random.random_range(0..13) / 4, random.random_range(0..OUT));
        let (form, width, number) =
            (random.random_range(0..24), random.random_range(1..3), random.random_range(0..5));
        let mut below = |lowest| body(random, width, depth.saturating_sub(1), lowest);
        let after = lowest.max(private + 1);
        Arc::new(match if depth == 0 { form / 2 } else { form } {
            0 if depth < 2 && number < 2 => Part::Fail(number),
            0..=3 if depth < 3 => Part::Send(OUT, number),
            0..=11 => Part::Send(channel.max(lowest), number),
            12..=17 => Part::Once(channel, below(lowest)),
            18 => Part::Repeated(private, below(after)),
            19 => Part::Replicated(private, below(after)),
            20 | 21 => Part::Server(private, below(after)),
            22 => Part::Join(private, channel % OUT, below(after.max(channel % OUT + 1))),
            _ => Part::IfOdd(below(lowest), below(lowest)),
        })
    };
    (0..parts).map(|_| part()).collect()
}

fn process(body: &Body, x: u8, on: &Arc<[Chan<u8>]>) -> Process {
    let then = |body: &Body| {
        let (body, on) = (body.clone(), on.clone());
        move |got: u8| process(&body, (x + got) % 5, &on)
    };
    parallel(body.iter().map(|part| match &**part {
        Part::Send(c, n) => on[*c].send((x + n) % 5),
        Part::Once(c, body) => on[*c].receive(then(body)),
        Part::Repeated(c, body) => on[*c].receive_forever(then(body)),
        Part::Replicated(c, body) => replicate(on[*c].receive(then(body))),
        Part::Server(c, body) => {
            let then = then(body);
            on[*c].serve(0, move |sum, got| {
                *sum = (*sum + got) % 5;
                then(*sum)
            })
        }
        Part::Join(c, d, body) => {
            let (c, d, then) = (on[*c].clone(), on[*d].clone(), then(body));
            replicate(new_named("k", move |k: Chan<u8>| {
                let back = k.clone();
                c.receive(move |one| k.send(one))
                    | d.receive(move |two| back.receive(move |one| then(one + two)))
            }))
        }
        Part::IfOdd(yes, no) => process(if x % 2 == 1 { yes } else { no }, x, on),
        Part::Fail(n) => fail(n),
    }))
}

fn in_rust(body: &Body) -> AnyProgram {
    fn scoped(body: Body, mut on: Vec<Chan<u8>>) -> Process {
        if on.len() > OUT {
            on.rotate_left(1);
            return process(&body, 0, &on.into());
        }
        new_named(format!("c{}", on.len() - 1), move |c| scoped(body, [on, vec![c]].concat()))
    }
    let body = body.clone();
    program(move |free| scoped(body.clone(), vec![free.output("out")]))
}

fn text(body: &Body) -> String {
    let name = |c: &usize| if *c == OUT { "out".to_owned() } else { format!("c{c}") };
    let then = |body: &Body| format!("let x = (x + got) % 5 in {}", text(body));
    let parts = body.iter().map(|part| match &**part {
        Part::Send(c, n) => format!("{}!((x + {n}) % 5)", name(c)),
        Part::Once(c, body) => format!("{}?got. {}", name(c), then(body)),
        Part::Repeated(c, body) => format!("{}?*got. {}", name(c), then(body)),
        Part::Replicated(c, body) => format!("repeat {}?got. {}", name(c), then(body)),
        Part::Server(c, body) => {
            format!(
                "new k. (k!0 | {}?*m. k?sum. let got = (sum + m) % 5 in (k!got | {}))",
                name(c),
                then(body)
            )
        }
        Part::Join(c, d, body) => {
            format!(
                "repeat new k. ({}?m. k!m | {}?n. k?m. let got = m + n in {})",
                name(c),
                name(d),
                then(body)
            )
        }
        Part::IfOdd(yes, no) => format!("if x % 2 == 1 then {} else {}", text(yes), text(no)),
        Part::Fail(_) => "out!(1 / 0)".to_owned(),
    });
    format!("({})", parts.map(|part| format!("({part})")).collect::<Vec<_>>().join(" | "))
}

#[derive(Debug, Default, PartialEq)]
struct Found {
    outcomes: BTreeSet<Vec<u8>>,
    /// How many receives are stuck on each channel.
    deadlocks: BTreeSet<BTreeMap<String, u64>>,
    failures: BTreeSet<String>,
}

/// Parts with their `x`, and the outputs.
type State = (Vec<(Arc<Part>, u8)>, Vec<u8>);

fn spawn(body: &Body, x: u8, into: &mut State) {
    for part in body.iter() {
        match &**part {
            Part::IfOdd(yes, no) => spawn(if x % 2 == 1 { yes } else { no }, x, into),
            Part::Send(c, n) => into.0.push((Arc::new(Part::Send(*c, (x + n) % 5)), 0)),
            _ => into.0.push((part.clone(), x)),
        }
    }
}

fn successors(state: &State) -> Vec<State> {
    let mut all = Vec::new();
    for (at, (send, _)) in state.0.iter().enumerate() {
        let Part::Send(channel, value) = **send else { continue };
        let mut rest = state.clone();
        rest.0.remove(at);
        all.extend((channel == OUT).then(|| (rest.0.clone(), [&rest.1[..], &[value]].concat())));
        for (at, (receive, x)) in rest.0.iter().enumerate() {
            let sum = (x + value) % 5;
            let mut after = |change: &dyn Fn(&mut State)| change(all.push_mut(rest.clone()));
            match &**receive {
                Part::Once(c, body) if *c == channel => after(&|next| {
                    next.0.remove(at);
                    spawn(body, sum, next);
                }),
                Part::Repeated(c, body) | Part::Replicated(c, body) if *c == channel => {
                    after(&|next| spawn(body, sum, next))
                }
                Part::Server(c, body) if *c == channel => after(&|next| {
                    next.0[at].1 = sum;
                    spawn(body, sum, next);
                }),
                Part::Join(c, d, body) => {
                    for (_, other) in [(c, d), (d, c)].into_iter().filter(|(one, _)| **one == channel) {
                        after(&|next| next.0.push((Arc::new(Part::Once(*other, body.clone())), sum)));
                    }
                }
                _ => {}
            }
        }
    }
    all
}

/// Every state by every order, unless there are too many.
fn brute_force(body: &Body) -> Option<Found> {
    let (mut found, mut seen, mut pending) = (Found::default(), BTreeSet::new(), vec![State::default()]);
    spawn(body, 0, &mut pending[0]);
    while let Some(mut state) = pending.pop().filter(|_| seen.len() < 1500) {
        state.0.sort();
        state.1.sort();
        let failed =
            |(part, _): &(Arc<Part>, u8)| if let Part::Fail(n) = **part { Some(n.to_string()) } else { None };
        if !seen.insert(state.clone())
            || state.0.iter().filter_map(failed).map(|n| found.failures.insert(n)).count() > 0
        {
            continue;
        }
        let next = successors(&state);
        if next.is_empty() {
            let mut stuck = BTreeMap::new();
            for (part, _) in &state.0 {
                if let Part::Once(channel @ ..OUT, _) = **part {
                    *stuck.entry(format!("c{channel}")).or_default() += 1;
                }
            }
            found.deadlocks.extend((!stuck.is_empty()).then_some(stuck));
            found.outcomes.insert(state.1);
        }
        pending.extend(next);
    }
    (seen.len() < 1500).then_some(found)
}

/// Also replays each finding, which holds it against the semantics.
fn found(exploration: &Exploration, program: &AnyProgram) -> Found {
    let mut found = Found::default();
    found.outcomes.extend(exploration.outcomes.iter().map(|outputs| outputs.sorted_values("out").unwrap()));
    for finding in &exploration.findings {
        let mut replay = Replay::new(finding.trace.clone(), program.clone()).unwrap();
        match (&finding.problem, replay.finish().unwrap(), replay.failure()) {
            (Problem::Failure(text), Ending::Failed(_), Some(_)) => {
                found.failures.insert(text.rsplit(' ').next().unwrap().to_owned())
            }
            (Problem::Deadlock(waiting), Ending::Quiescent, None) => {
                let named = waiting.iter().map(|group| (group.channel.clone().unwrap(), group.count));
                found.deadlocks.insert(named.filter(|(channel, _)| channel != "k").collect())
            }
            other => panic!("{other:?}"),
        };
    }
    found
}

fn cases(seeds: std::ops::Range<u64>) -> impl Iterator<Item = (u64, Body, Found)> {
    seeds.filter_map(|seed| {
        let body = body(&mut Xoshiro256PlusPlus::seed_from_u64(seed), 4 + seed as u32 % 4, 3, 0);
        Some((seed, body.clone(), brute_force(&body)?))
    })
}

#[test]
fn the_reduced_search_finds_exactly_what_brute_force_does() {
    let (mut racy, mut stuck, mut failing) = (0, 0, 0);
    for (seed, body, expected) in cases(0..1500) {
        let program = in_rust(&body);
        let exploration = Explorer::new()
            .strategy(Strategy::Exhaustive)
            .max_schedules(3000)
            .explore(program.clone())
            .unwrap();
        if exploration.incomplete.is_none() {
            assert_eq!(found(&exploration, &program), expected, "seed {seed}: {}", text(&body));
            racy += u32::from(expected.outcomes.len() > 2);
            stuck += u32::from(expected.deadlocks.len() > 1);
            failing += u32::from(!expected.failures.is_empty() && !expected.outcomes.is_empty());
        }
    }
    assert!(racy > 100 && stuck > 100 && failing > 20, "{racy} {stuck} {failing}");
}

#[test]
fn the_search_by_states_finds_exactly_what_brute_force_does() {
    let mut by_states = 0;
    for (seed, body, expected) in cases(2000..2400) {
        let script: Script =
            format!("new c0 c1 c2. let x = 0 in ({} | let _ = out in 0)", text(&body)).parse().unwrap();
        let exploration =
            Explorer::new().strategy(Strategy::Exhaustive).max_schedules(1).explore(script.clone()).unwrap();
        if exploration.incomplete.is_none() {
            let found = found(&exploration, &script.into());
            assert_eq!(
                (found.outcomes, found.deadlocks, found.failures.is_empty()),
                (expected.outcomes, expected.deadlocks, expected.failures.is_empty()),
                "seed {seed}: {}",
                text(&body)
            );
            by_states += u32::from(exploration.states > 0);
        }
    }
    assert!(by_states > 150, "{by_states}");
}

#[test]
fn random_schedules_find_nothing_that_brute_force_does_not() {
    for strategy in [Strategy::Random, Strategy::Pct] {
        let (mut met, mut all) = (0, 0);
        for (seed, body, expected) in cases(3000..3150) {
            let (program, explorer) =
                (in_rust(&body), Explorer::new().strategy(strategy).seed(seed).max_schedules(100));
            let exploration = explorer.explore(program.clone()).unwrap();
            let found = found(&exploration, &program);
            assert!(
                found.outcomes.is_subset(&expected.outcomes)
                    && found.deadlocks.is_subset(&expected.deadlocks)
            );
            assert!(found.failures.is_subset(&expected.failures) && exploration.incomplete.is_some());
            assert_eq!(exploration, explorer.explore(program).unwrap());
            (met, all) = (met + found.outcomes.len(), all + expected.outcomes.len());
        }
        assert!(met * 10 > all * 8, "{strategy:?}: {met} of {all}");
    }
}

#[test]
fn the_checker_confirms_each_failure_of_a_real_run() {
    let (tokio, mut failures) = (crate::support::tokio(3), 0);
    for seed in 0..1000 {
        let body = body(&mut Xoshiro256PlusPlus::seed_from_u64(seed), 7, 3, 0);
        let runtime = || Runtime::new().check(true).seed(seed);
        for result in [runtime().simulate(in_rust(&body)), tokio.block_on(runtime().run(in_rust(&body)))] {
            assert!(matches!(result, Ok(_) | Err(Error::Failed(_))), "seed {seed}: {result:?}");
            failures += u32::from(result.is_err());
        }
    }
    assert!(failures > 30, "{failures}");
}
