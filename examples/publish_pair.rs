//! One output publishes two private channels. Host code uses them, and the trace shows the scopes.

use std::error::Error;

use natcalc::trace::{Listing, System, TraceReader};
use natcalc::{Chan, Runtime, new_named, program};

type Pair = (Chan<u64>, Chan<u64>);

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    // ν b. ν c. (a ◁ (b, c) ∥ b ▷ x. c ◁ x²)
    let squarer = program(|free| {
        let a = free.channel::<Pair>("a");
        new_named("b", move |b: Chan<u64>| {
            new_named("c", move |c| a.send((b.clone(), c.clone())) | b.receive(move |x| c.send(x * x)))
        })
    });
    let file = tempfile::NamedTempFile::new()?;
    let run = Runtime::new().trace(file.path()).check(true).start(squarer)?;
    let (b, c) = run.receive(&run.free::<Pair>("a")?).await.ok_or("nothing was published")?;
    run.send(&b, 7)?;
    assert_eq!(run.receive(&c).await, Some(49));
    run.finish().await?;

    for (system, expected) in [
        (
            System::Basic,
            &["ν b#2", "ν c#3", "a ◁ (b#2, c#3)", "b#2 ▷ 7", "c#3 ◁ 49", "end: nothing can move"][..],
        ),
        (System::Proper, &["a ◁ ν b#2 c#3. (b#2, c#3)", "b#2 ▷ 7", "c#3 ◁ 49", "end: nothing can move"]),
    ] {
        let (mut listing, mut lines) = (Listing::new(system), Vec::new());
        for event in TraceReader::open(file.path())? {
            lines.extend(listing.step(&event?).map(|step| step.text().to_string()));
        }
        assert_eq!(lines, expected);
        println!("{system:?}:\n  {}", lines.join("\n  "));
    }
    Ok(())
}
