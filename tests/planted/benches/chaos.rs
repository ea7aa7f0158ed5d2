//! How soon the fault search finds each planted bug, beside uniformly random faults.
//!
//! An argument picks the bugs whose name holds it. `SEEDS` and `BUDGET_S` change what each search gets.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use natcalc::network::chaos::Chaos;
use natcalc_planted::{Bug, bugs};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// After how many runs and seconds a bug was found.
type Found = Option<(u64, f64)>;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).ok().and_then(|value| value.parse().ok()).unwrap_or(default)
}

/// Also gives the faults that it shrinks to, and the seconds with shrinking.
fn guided(
    Bug { broken: (protocol, scenario), breaks, .. }: &Bug,
    seed: u64,
    budget: Duration,
) -> (Found, usize, f64) {
    let (start, first) = (Instant::now(), Arc::new(OnceLock::new()));
    let noted = first.clone();
    let chaos = Chaos::new().seed(seed).budget(budget).progress(move |progress| {
        progress.found.iter().for_each(|_| _ = noted.set(start.elapsed().as_secs_f64()));
    });
    let search = protocol.search(&chaos, scenario);
    let finding = search.finding.filter(|finding| breaks.contains(&&*finding.violation.property));
    let found = finding.as_ref().and(first.get()).map(|&seconds| (search.runs, seconds));
    (found, finding.map_or(0, |finding| finding.faults.len()), start.elapsed().as_secs_f64())
}

/// One to twelve faults, each with its kind, its nodes, its times and its amount drawn evenly.
fn timetable(dice: &mut Xoshiro256PlusPlus, nodes: usize, window_ms: u64) -> String {
    let fault = |_| {
        let (a, b) = (dice.random_range(0..window_ms), dice.random_range(0..window_ms));
        let kind = match dice.random_range(0..6) {
            0 => format!("'loss', probability = {:.2}", dice.random::<f64>()),
            1 => format!("'delay', delay-ms = {}", dice.random_range(1..=window_ms / 10)),
            2 => format!(
                "'skew', skew-ms = {}",
                dice.random_range(0..window_ms / 5) as i64 - window_ms as i64 / 10
            ),
            kind => ["'partition'", "'crash'", "'pause'"][kind - 3].to_owned(),
        };
        let struck: u64 = dice.random_range(1..1 << nodes);
        let names = Vec::from_iter(
            (0..nodes).filter(|node| struck >> node & 1 == 1).map(|node| format!("node-{node}")),
        );
        format!(
            "{{ kind = {kind}, nodes = {names:?}, from = '{}ms', until = '{}ms' }}",
            a.min(b),
            a.max(b) + 1
        )
    };
    let all = Vec::from_iter((0..12).map(fault));
    format!("faults = [{}]", all[..dice.random_range(1..=12)].join(", "))
}

fn uniform(Bug { broken: (protocol, scenario), breaks, .. }: &Bug, seed: u64, budget: Duration) -> Found {
    let calm = protocol.run(scenario, seed);
    let (nodes, window) = (calm.layout().topology().nodes.len(), calm.layout().duration() * 3 / 4);
    let (start, next, first) = (Instant::now(), AtomicU64::new(1), AtomicU64::new(u64::MAX));
    let attempt = |run: u64| {
        let (mut dice, mut scenario) =
            (Xoshiro256PlusPlus::seed_from_u64(seed << 32 | run), scenario.clone());
        scenario.set(&timetable(&mut dice, nodes, window.as_millis() as u64)).expect("the faults are good");
        if protocol.run(&scenario, dice.random()).violations.iter().any(|it| breaks.contains(&&*it.property))
        {
            first.fetch_min(run, Relaxed);
        }
        if first.load(Relaxed) < u64::MAX || start.elapsed() > budget {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| std::iter::repeat_with(|| next.fetch_add(1, Relaxed)).try_for_each(attempt));
        }
    });
    Some((first.into_inner(), start.elapsed().as_secs_f64())).filter(|&(run, _)| run < u64::MAX)
}

/// How many found it, the median of their runs, and the median and the most of their seconds.
fn summary(all: &[Found]) -> String {
    let (mut runs, mut seconds): (Vec<u64>, Vec<f64>) = all.iter().flatten().copied().unzip();
    runs.sort_unstable();
    seconds.sort_by(f64::total_cmp);
    let figures = runs.get(all.len() / 2).zip(seconds.get(all.len() / 2)).zip(seconds.last());
    let figures = figures
        .map(|((runs, median), most)| format!("; median {runs} runs, {median:.2} s; slowest {most:.1} s"));
    format!("found from {} of {} seeds{}", runs.len(), all.len(), figures.unwrap_or_default())
}

fn main() {
    let wanted = Vec::from_iter(std::env::args().skip(1).filter(|word| !word.starts_with('-')));
    let (seeds, budget) = (0..setting("SEEDS", 10), Duration::from_secs(setting("BUDGET_S", 60)));
    for bug in bugs().iter().filter(|bug| wanted.iter().all(|word| bug.name.contains(word))) {
        let searches = Vec::from_iter(seeds.clone().map(|seed| guided(bug, seed, budget)));
        let (faults, seconds) =
            searches.iter().fold((0, 0.0), |most, it| (it.1.max(most.0), it.2.max(most.1)));
        println!("{}", bug.name);
        println!("  search   {}", summary(&Vec::from_iter(searches.iter().map(|search| search.0))));
        println!("           shrunk to at most {faults} faults, in at most {seconds:.1} s in all");
        println!(
            "  uniform  {}",
            summary(&Vec::from_iter(seeds.clone().map(|seed| uniform(bug, seed, budget))))
        );
    }
}
