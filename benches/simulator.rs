//! The simulator beside sim-rs, and at scale. Parts: `praos`, `leios`, `threads`, `recording`,
//! `earlier`, `length`, `size`.
//!
//! `SIM_CLI` names the `sim-cli` executable of IOHK's sim-rs, and `NATCALC_EARLIER` that of an
//! earlier natcalc. All parts but `size` need the topology of 750 nodes in `NATCALC_DATA`.

#[path = "support/sim_rs.rs"]
mod sim_rs;
mod support;

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value;
use sim_rs::SimRs;
use support::{Measured, Result, outside_data, side_by_side, sim_rs_config, wanted};

/// How long sim-rs is given for Leios.
const PATIENCE: Duration = Duration::from_secs(600);

const MAINNET: &str = "topologies/mainnet-750.yaml";

fn topology() -> PathBuf {
    outside_data(MAINNET).expect("`main` has found it")
}

fn simulate(program: &str, slots: u64, flags: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_natcalc"));
    command.args(["simulate", program, "--json", "--tcp", "off", "--slots", &slots.to_string()]);
    command.args(flags.split_whitespace());
    command
}

fn on_mainnet(program: &str, slots: u64, flags: &str) -> Command {
    let mut command = simulate(program, slots, flags);
    command.arg("--topology").arg(topology());
    command
}

/// Leios with the parameters and the load that sim-rs is given.
fn loaded_leios(slots: u64, flags: &str) -> Command {
    let mut command = on_mainnet("leios", slots, flags);
    command.arg("--sim-rs-config").arg(sim_rs_config("leios"));
    command.stderr(Stdio::null());
    command
}

fn report(name: &str, run: &Measured) -> Result<()> {
    let result: Value = serde_json::from_str(&run.output)?;
    print!("  {name}: {:.2} s, {:.0} MiB", run.seconds, run.mebibytes());
    let counts = [
        ("/blocks", "blocks"),
        ("/endorser_blocks/announced", "endorser blocks"),
        ("/endorser_blocks/votes", "votes"),
        ("/transactions/submitted", "transactions"),
        ("/messages", "messages"),
    ];
    for (pointer, what) in counts {
        result.pointer(pointer).into_iter().for_each(|count| print!(", {count} {what}"));
    }
    println!();
    Ok(())
}

/// Runs two commands in turns, and returns the time of the second over that of the first.
fn compare(rounds: usize, names: [&str; 2], mut commands: [Command; 2]) -> Result<f64> {
    let runs = side_by_side(rounds, &mut commands)?;
    names.into_iter().zip(&runs).try_for_each(|(name, run)| report(name, run))?;
    Ok(runs[1].seconds / runs[0].seconds)
}

/// The first seed with which `command` forges as many blocks as sim-rs has, so that the work is the same.
fn seed_like(theirs: &Measured, command: impl Fn(&str) -> Command) -> Result<String> {
    for seed in (0..1000).map(|seed| format!("--seed {seed}")) {
        // Who leads does not depend on the messages, and a run without any is quick.
        let mut silent = command(&format!("{seed} --tx-bytes-per-second 0"));
        silent.args(["--set", "faults=[{kind='delay',delay-ms=86400000}]"]).stderr(Stdio::null());
        let result: Value = serde_json::from_slice(&silent.output()?.stdout)?;
        if result["blocks"].as_u64() == Some(sim_rs::blocks(theirs)) {
            return Ok(seed);
        }
    }
    Err("no seed has as many blocks as sim-rs".into())
}

fn praos(peer: &SimRs) -> Result<()> {
    println!("Praos, 750 nodes, 3,600 slots");
    let theirs = || peer.command(&topology(), 3600, &sim_rs_config("praos"));
    let seed = seed_like(&side_by_side(1, &mut [theirs()])?[0], |flags| on_mainnet("praos", 3600, flags))?;
    let runs = side_by_side(3, &mut [on_mainnet("praos", 3600, &seed), theirs()])?;
    report(&format!("natcalc {seed}"), &runs[0])?;
    println!("  sim-rs: {}", sim_rs::describe(&runs[1]));
    println!("  natcalc is {:.2} times as fast", runs[1].seconds / runs[0].seconds);
    Ok(())
}

fn leios(peer: &SimRs) -> Result<()> {
    println!("Leios, 750 nodes, 200 kB/s");
    let (slots, theirs) = peer.for_at_most(PATIENCE, &topology(), &sim_rs_config("leios"))?;
    println!("  sim-rs, {slots} slots: {}", sim_rs::describe(&theirs));
    let seed = seed_like(&theirs, |flags| loaded_leios(slots, flags))?;
    let ours = &side_by_side(1, &mut [loaded_leios(slots, &seed)])?[0];
    report(&format!("natcalc {seed}"), ours)?;
    let (ratio, pace) = (theirs.seconds / ours.seconds, slots as f64 / ours.seconds);
    println!("  natcalc is {ratio:.2} times as fast, and {pace:.2} times as fast as real time");
    Ok(())
}

fn threads() -> Result<()> {
    let (names, flags) = (["two threads", "one thread"], ["--threads 2", "--threads 1"]);
    println!("Praos, 750 nodes, 3,600 slots");
    let ratio = compare(5, names, flags.map(|flags| on_mainnet("praos", 3600, flags)))?;
    println!("  two threads are {ratio:.2} times as fast\nLeios, 750 nodes, 200 kB/s, 15 slots");
    let ratio = compare(3, names, flags.map(|flags| loaded_leios(15, flags)))?;
    println!("  two threads are {ratio:.2} times as fast");
    Ok(())
}

fn recording() -> Result<()> {
    println!("Praos, 750 nodes, 3,600 slots");
    let trace = tempfile::NamedTempFile::new()?;
    let mut commands = ["--threads 1", "--threads 1", ""].map(|flags| on_mainnet("praos", 3600, flags));
    commands[0].arg("--trace").arg(trace.path());
    let runs = side_by_side(3, &mut commands)?;
    report("recorded", &runs[0])?;
    let [one, all] = [1, 2].map(|at| runs[0].seconds / runs[at].seconds);
    println!("  that is {one:.2} times an untraced run on one thread, and {all:.2} times one on all cores");
    Ok(())
}

fn earlier() -> Result<()> {
    let Some(executable) = std::env::var_os("NATCALC_EARLIER") else { return Ok(()) };
    println!("Praos, 750 nodes, 3,600 slots");
    let (ours, mut earlier) = (on_mainnet("praos", 3600, ""), Command::new(executable));
    earlier.args(ours.get_args());
    println!(
        "  natcalc is {:.2} times as fast",
        compare(5, ["natcalc", "the earlier one"], [ours, earlier])?
    );
    Ok(())
}

fn length() -> Result<()> {
    let load = |rate: u32| format!("--nodes 60 --shape mainnet --tx-bytes-per-second {rate}");
    let cases: [(&str, &dyn Fn(u64) -> Command); 3] = [
        ("Praos, 750 nodes, 3,600 slots", &|factor| on_mainnet("praos", 3600 * factor, "")),
        ("Praos, 60 nodes, 3 kB/s, 2,000 slots", &|factor| simulate("praos", 2000 * factor, &load(3000))),
        ("Leios, 60 nodes, 20 kB/s, 500 slots", &|factor| simulate("leios", 500 * factor, &load(20_000))),
    ];
    for (name, command) in cases {
        println!("{name}");
        let ratio = compare(1, ["once", "ten times"], [1, 10].map(command))?;
        println!("  ten times the slots take {ratio:.1} times as long");
    }
    Ok(())
}

fn size() -> Result<()> {
    println!("Praos, 100 slots");
    let large = simulate("praos", 100, "--nodes 100000 --shape mainnet");
    report("100,000 nodes", &side_by_side(1, &mut [large])?[0])
}

fn main() -> Result<()> {
    if wanted("size") {
        size()?;
    }
    if outside_data(MAINNET).is_none() {
        return Ok(());
    }
    type Part = fn() -> Result<()>;
    let parts: [(&str, Part); 4] =
        [("threads", threads), ("recording", recording), ("earlier", earlier), ("length", length)];
    parts.into_iter().filter(|(name, _)| wanted(name)).try_for_each(|(_, part)| part())?;
    let Some(peer) = std::env::var_os("SIM_CLI").map(SimRs) else {
        println!("SIM_CLI is not set, so the comparison with sim-rs is left out");
        return Ok(());
    };
    if wanted("praos") {
        praos(&peer)?;
    }
    if wanted("leios") { leios(&peer) } else { Ok(()) }
}
