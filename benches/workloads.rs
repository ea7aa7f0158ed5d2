//! The runtime beside its peers, with and without a trace. Parts: `peers`, `tracing`, `cores`, `memory`.
//!
//! `PEERS` names the folder into which `benches/peers/build` has put the peers.

mod support;

use std::path::{Path, PathBuf};
use std::process::Command;

use support::{Result, side_by_side, wanted};

/// Name, size, result, and the number of communications.
const WORKLOADS: [(&str, u64, u64, f64); 4] = [
    ("ring", 5_000_000, 181, 5_000_001.0),
    ("skynet", 1_000_000, 499_999_500_000, 1_111_110.0),
    ("fanin", 5_000_000, 124_997_500_000, 5_000_000.0),
    ("rpc", 2_000_000, 2_000_000, 4_000_100.0),
];
const PEERS: [&str; 4] = ["tokio", "go", "erlang", "ghc"];

fn call(program: &Path, workload: &str, size: u64) -> Command {
    let mut command = Command::new(program);
    command.args([workload, &size.to_string()]);
    command
}

fn peers(ours: &Path, folder: &Path) -> Result<()> {
    println!(
        "\n| workload | natcalc | Tokio | Go | Erlang | GHC | ÷ Tokio | ÷ fastest peer |\n|{}",
        " --- |".repeat(8)
    );
    let mut product = 1.0;
    for (name, size, result, _) in WORKLOADS {
        let programs = [ours.to_owned()].into_iter().chain(PEERS.map(|peer| folder.join(peer)));
        let runs =
            side_by_side(5, &mut programs.map(|program| call(&program, name, size)).collect::<Vec<_>>())?;
        if let Some(wrong) = runs.iter().find(|run| run.output.trim() != result.to_string()) {
            return Err(format!("{name} gave {}, not {result}", wrong.output).into());
        }
        let fastest = runs[1..].iter().map(|run| run.seconds).fold(f64::MAX, f64::min);
        product *= runs[0].seconds / fastest;
        let times: String = runs.iter().map(|run| format!(" {:.2} s |", run.seconds)).collect();
        println!(
            "| {name} |{times} {:.2} | {:.2} |",
            runs[0].seconds / runs[1].seconds,
            runs[0].seconds / fastest
        );
    }
    println!("\ngeometric mean over the fastest peer: {:.2}", f64::powf(product, 0.25));
    Ok(())
}

fn tracing(ours: &Path) -> Result<()> {
    println!(
        "\n| workload | recording ÷ untraced | bytes a communication | checker's rate ÷ untraced | checker's memory |\n|{}",
        " --- |".repeat(5)
    );
    let trace = tempfile::NamedTempFile::new()?;
    for (name, size, _, communications) in WORKLOADS {
        let mut commands = [(); 3].map(|()| call(ours, name, size));
        commands[1].arg(trace.path());
        commands[2].arg("--check").arg(trace.path());
        let runs = side_by_side(7, &mut commands)?;
        let bytes = trace.path().metadata()?.len() as f64 / communications;
        let (recording, checking) = (runs[1].seconds / runs[0].seconds, runs[0].seconds / runs[2].seconds);
        println!("| {name} | {recording:.2} | {bytes:.1} | {checking:.2} | {:.0} MiB |", runs[2].mebibytes());
    }
    let mut long = [(); 2].map(|()| call(ours, "rpc", 20_000_000));
    long[0].arg(trace.path());
    long[1].arg("--check").arg(trace.path());
    println!(
        "\nchecker's memory for an rpc trace ten times as long: {:.0} MiB",
        side_by_side(1, &mut long)?[1].mebibytes()
    );
    Ok(())
}

fn cores(ours: &Path) -> Result<()> {
    for name in ["heavy-2", "heavy-1000"] {
        let mut commands = ["1", "2"].map(|threads| {
            let mut command = call(ours, name, 400_000_000);
            command.env("TOKIO_WORKER_THREADS", threads);
            command
        });
        let runs = side_by_side(5, &mut commands)?;
        println!("{name}: two threads are {:.2} times as fast as one", runs[0].seconds / runs[1].seconds);
    }
    Ok(())
}

fn memory(ours: &Path) -> Result<()> {
    let sizes = [("blocked", 1), ("blocked", 1_000_001), ("rpc", 500_000), ("rpc", 50_000_000)];
    let runs = side_by_side(1, &mut sizes.map(|(name, size)| call(ours, name, size)))?;
    println!(
        "a blocked process with its channel: {:.0} bytes",
        (runs[1].peak_bytes - runs[0].peak_bytes) / 1e6
    );
    println!(
        "rpc: {:.1} MiB for 500,000 calls, {:.1} MiB for 50 million",
        runs[2].mebibytes(),
        runs[3].mebibytes()
    );
    Ok(())
}

fn main() -> Result<()> {
    let ours = support::example("workloads")?;
    match std::env::var_os("PEERS").map(PathBuf::from) {
        Some(folder) if wanted("peers") => peers(&ours, &folder)?,
        None if wanted("peers") => println!("PEERS is not set, so the comparison with peers is left out"),
        _ => {}
    }
    type Part = fn(&Path) -> Result<()>;
    let parts: [(&str, Part); 3] = [("tracing", tracing), ("cores", cores), ("memory", memory)];
    parts.into_iter().filter(|(name, _)| wanted(name)).try_for_each(|(_, part)| part(&ours))
}
