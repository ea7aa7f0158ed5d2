//! A network whose runs go wrong in every way, for the tests of studies.
//!
//! With `UNRULY=later` it has another revision, and with `UNRULY=stuck` no run ends.

use std::marker::PhantomData;
use std::process::ExitCode;
use std::time::Duration;

use natcalc::network::{Io, Network, Node};
use natcalc::{Cli, Process};
use serde::{Deserialize, Serialize};

#[derive(Default, Serialize, Deserialize)]
#[serde(default, bound = "R: Default")]
struct Unruly<R> {
    mood: String,
    size: f64,
    #[serde(skip)]
    revision: PhantomData<R>,
}

#[derive(Default)]
struct Revision<const NUMBER: u32>;

fn asked() -> String {
    std::env::var("UNRULY").unwrap_or_default()
}

fn hold(mebibytes: usize, time: Duration) {
    let held = std::hint::black_box(vec![1u8; mebibytes << 20]);
    std::thread::sleep(time);
    drop(held);
}

impl<const REVISION: u32> Node for Unruly<Revision<REVISION>> {
    const NAME: &str = "unruly";
    const REVISION: u32 = REVISION;
    type Message = ();
    type Stored = ();
    type Event = f64;

    fn boot(&self, io: Io<Self>, _: Option<()>) -> Process {
        match self.mood.as_str() {
            _ if asked() == "stuck" => (eprintln!("stuck"), hold(0, Duration::MAX)).1,
            "panic" => panic!("=not today"),
            "abort" => std::process::abort(),
            "hang" => hold(0, Duration::MAX),
            "greedy" => hold(400, Duration::MAX),
            "large" => hold(100, Duration::from_millis(200)),
            "loud" => print!("a line\nand half a line"),
            _ => {}
        }
        io.events().send(self.size)
    }
}

fn network<const REVISION: u32>() -> Network<Unruly<Revision<REVISION>>> {
    Network::new()
        .always("small", |seen| if *seen.event < 100.0 { Ok(()) } else { Err("it is large".into()) })
        .metric("<b>size</b>", |seen| Some(*seen.event))
}

fn main() -> ExitCode {
    if asked() == "later" { Cli::new().network(network::<2>()) } else { Cli::new().network(network::<1>()) }
        .main()
}
