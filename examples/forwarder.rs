//! The paper's conditional forwarder, fed by host code through a `Sink` and read as a `Stream`.

use futures::{SinkExt, StreamExt};
use natcalc::{Chan, Error, Process, Runtime, program, replicate, stop};

/// `a ▷ y. (if y ≠ x then b ◁ y else 𝟎)`
fn forward(a: Chan<u64>, b: Chan<u64>, x: u64) -> Process {
    a.receive(move |y| if y != x { b.send(y) } else { stop() })
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let filter = program(|free| replicate(forward(free.channel("a"), free.channel("b"), 3)));
    let run = Runtime::new().check(true).start(filter)?;
    let mut a = run.sender(&run.free::<u64>("a")?);
    let b = run.receiver(&run.free::<u64>("b")?);

    for y in 1..=5 {
        a.send(y).await?;
    }
    // The run cannot end while host code could still send.
    a.close().await?;
    let outcome = run.finish().await?;

    // Channels are bags, so the order is not fixed.
    let mut forwarded: Vec<u64> = b.collect().await;
    forwarded.sort_unstable();
    assert_eq!(forwarded, [1, 2, 4, 5]);
    println!("forwarded {forwarded:?} in {} checked transitions", outcome.transitions);
    Ok(())
}
