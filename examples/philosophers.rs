//! Dining philosophers. A fork is a message, and to take it is to receive it.
//!
//! If all take their left fork first they can deadlock, and a search finds how. If one takes the
//! right fork first, no schedule at all leaves anyone hungry.

use natcalc::explore::{Explorer, Problem};
use natcalc::{AnyProgram, Chan, Error, Process, Runtime, new_named, parallel, program};

const SEATS: usize = 5;
const MEALS: u32 = 2;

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

fn dinner(repaired: bool) -> AnyProgram {
    program(move |free| table(Vec::new(), repaired, free.output("fed")))
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let naive = Explorer::new().first(true).explore(dinner(false))?;
    assert!(matches!(&naive.findings[0].problem, Problem::Deadlock(waiting) if waiting.len() == SEATS));
    println!("The naive table:\n{naive}\n");

    let repaired =
        Explorer::new().assert(|outputs| assert_eq!(outputs.iter().count(), SEATS)).explore(dinner(true))?;
    assert!(repaired.is_clean(), "{repaired}");
    println!("The repaired table:\n{repaired}");

    assert_eq!(Runtime::new().check(true).run(dinner(true)).await?.outputs.len(), SEATS);
    Ok(())
}
