//! A program with a world of its own, for what a network of nodes does not cover: here, two
//! processes that share channels, of which one is on a machine that is powered off.
//!
//! ```text
//! cargo run --example machines -- simulate machines --set off-after=3.5s --seeds 0..100 --check
//! ```

use std::process::ExitCode;
use std::time::Duration;

use natcalc::{Chan, Cli, Clock, Error, Free, Process, Program, World, stop, with};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Machines {
    off_after: Duration,
}

fn count(clock: Clock, out: Chan<(String, u64)>, name: &'static str, n: u64) -> Process {
    let next = with!(clock, move |_| out.send((name.to_owned(), n)) | count(clock, out, name, n + 1));
    if n <= 5 { clock.after(Duration::from_secs(1), next) } else { stop() }
}

impl Program for Machines {
    const NAME: &str = "machines";
    const REVISION: u32 = 1;

    fn process(&self, free: &mut Free<'_>) -> Process {
        let out = free.output("out");
        free.channel("boot").receive(move |[a, b]: [Clock; 2]| {
            (count(a, out.clone(), "a", 1).label("a") | count(b, out, "b", 1).label("b")).label("dc")
        })
    }
}

fn world(program: &Machines, world: &mut World) -> Result<(), Error> {
    let machines = ["dc/a", "dc/b"].map(|label| world.machine(label, None));
    let clocks = machines.map(|machine| world.clock(machine));
    world.send(&world.free("boot")?, clocks);
    world.at(program.off_after, move |world| world.power_off(machines[0]));
    Ok(())
}

fn main() -> ExitCode {
    Cli::new().program_in_world(world).main()
}
