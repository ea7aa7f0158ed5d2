//! Minimising explicit systems, beside the time that it takes to read them.

use std::fmt::Write;
use std::time::Instant;

use natcalc::Comparison;
use natcalc::calculus::equivalence::Lts;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The median of five runs, in seconds.
fn timed<T>(work: impl Fn() -> T) -> (f64, T) {
    let mut runs: [(f64, T); 5] = std::array::from_fn(|_| {
        let (began, result) = (Instant::now(), work());
        (began.elapsed().as_secs_f64(), result)
    });
    runs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let [_, _, median, _, _] = runs;
    median
}

fn aut(states: u32, transitions: impl Iterator<Item = (u32, String, u32)>) -> Result<String> {
    let (mut lines, mut count) = (String::new(), 0);
    for (from, label, to) in transitions {
        writeln!(lines, "({from}, \"{label}\", {to})")?;
        count += 1;
    }
    Ok(format!("des (0, {count}, {states})\n{lines}"))
}

fn against_reading(name: &str, text: &str) -> Result<()> {
    let (reading, lts) = timed(|| Lts::from_aut(text));
    let lts = lts?;
    let (minimising, small) = timed(|| Comparison::new().minimize(&lts));
    println!(
        "{name}: {} transitions, {} states to {}; read in {reading:.3} s, minimised in {minimising:.3} s: {:.1} times as long",
        lts.transition_count(),
        lts.state_count(),
        small?.state_count(),
        minimising / reading
    );
    Ok(())
}

fn large() -> Result<()> {
    let (states, mut random) = (200_000, Xoshiro256PlusPlus::seed_from_u64(0));
    let edges = (0..5 * states)
        .map(|n| (n / 5, format!("action({})", random.random_range(0..8)), random.random_range(0..states)));
    against_reading("random", &aut(states, edges)?)?;

    // Six counters of 0 to 7 side by side. Which is which cannot be seen.
    let digit = |state: u32, at: u32| state >> (3 * at) & 7;
    let edges = (0..1 << 18).flat_map(|state| {
        (0..6)
            .filter(move |&at| digit(state, at) < 7)
            .map(move |at| (state, format!("tick({})", digit(state, at) % 2), state + (1 << (3 * at))))
    });
    against_reading("six counters", &aut(1 << 18, edges)?)
}

fn chains() -> Result<()> {
    for (name, labels) in
        [("visible", &["a"][..]), ("silent", &["tau"]), ("mixed", &["a", "tau", "tau", "b"])]
    {
        for weak in [false, true] {
            let seconds = |states: u32| {
                let chain = Lts::new((1..states).map(|to| (to - 1, labels[to as usize % labels.len()], to)));
                let (seconds, small) = timed(|| Comparison::new().weak(weak).minimize(&chain));
                small.map(|_| seconds)
            };
            let (short, long) = (seconds(100_000)?, seconds(1_000_000)?);
            let strength = if weak { "weakly" } else { "strongly" };
            println!(
                "{name} chain, {strength}: {short:.3} s for 100,000 states, and {:.1} times that for a million",
                long / short
            );
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    large()?;
    chains()
}
