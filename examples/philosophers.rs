//! Dining philosophers. A fork is a message, and to take it is to receive it.
//!
//! If all take their left fork first they can deadlock, and some seed finds that. If one takes
//! the right fork first, all are fed.

use natcalc::{Chan, Definition, Error, Process, Runtime, WaitingKind, new_named, parallel, program};

const SEATS: usize = 5;
const MEALS: u32 = 3;

fn philosopher(first: Chan<()>, second: Chan<()>, meals: u32, fed: Chan<()>) -> Process {
    if meals == 0 {
        return fed.send(());
    }
    first.clone().receive(move |()| {
        second
            .clone()
            .receive(move |()| first.send(()) | second.send(()) | philosopher(first, second, meals - 1, fed))
    })
}

fn table(mut forks: Vec<Chan<()>>, repaired: bool, fed: Chan<()>) -> Process {
    if forks.len() < SEATS {
        return new_named(format!("fork-{}", forks.len()), move |fork: Chan<()>| {
            forks.push(fork);
            table(forks, repaired, fed)
        });
    }
    parallel((0..SEATS).map(|seat| {
        let (left, right) = (forks[seat].clone(), forks[(seat + 1) % SEATS].clone());
        let (first, second) = if repaired && seat == 0 { (right, left) } else { (left, right) };
        forks[seat].send(())
            | philosopher(first, second, MEALS, fed.clone()).label(format!("philosopher-{seat}"))
    }))
}

fn dinner(repaired: bool) -> Definition {
    program(move |free| table(Vec::new(), repaired, free.output("fed")))
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let mut deadlocks = Vec::new();
    for seed in 0..200 {
        let naive = Runtime::new().seed(seed).check(true).simulate(dinner(false))?;
        if naive.outputs.len() < SEATS {
            deadlocks.push((seed, naive.waiting()));
        }
        assert_eq!(Runtime::new().seed(seed).simulate(dinner(true))?.outputs.len(), SEATS);
    }
    let (seed, waiting) = deadlocks.first().expect("some schedule deadlocks");
    assert!(waiting.len() == SEATS && waiting.iter().all(|group| group.kind == WaitingKind::Receive));
    println!("{} of 200 seeds deadlock. Seed {seed} leaves:", deadlocks.len());
    waiting.iter().for_each(|group| println!("  {group}"));

    assert_eq!(Runtime::new().check(true).run(dinner(true)).await?.outputs.len(), SEATS);
    println!("The repaired table feeds everyone, on Tokio too.");
    Ok(())
}
