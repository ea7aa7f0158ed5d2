//! The simulator beside sim-rs, and at scale. Parts: `peer`, `earlier`, `length`, `size`.
//!
//! `SIM_CLI` names the `sim-cli` executable of IOHK's sim-rs, and `NATCALC_EARLIER` that of an
//! earlier natcalc.

mod support;

use std::path::Path;
use std::process::Command;

use support::{Measured, Result, side_by_side, wanted};

fn simulate(slots: u64) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_natcalc"));
    command.args(["simulate", "praos", "--json", "--tcp", "off", "--slots", &slots.to_string()]);
    command
}

fn report(name: &str, run: &Measured) -> Result<()> {
    let result: serde_json::Value = serde_json::from_str(&run.output)?;
    let (blocks, transitions) = (&result["blocks"], &result["transitions"]);
    println!(
        "{name}: {:.2} s, {:.0} MiB, {blocks} blocks, {transitions} transitions",
        run.seconds,
        run.mebibytes()
    );
    Ok(())
}

fn main() -> Result<()> {
    let shared = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared");
    let topology = shared.join("data/topologies/mainnet-750.yaml");
    let mainnet = |slots| {
        let mut command = simulate(slots);
        command.arg("--topology").arg(&topology);
        command
    };
    if !topology.exists() {
        println!("{} is not there, so the parts that need it are left out", topology.display());
    }
    match std::env::var_os("SIM_CLI") {
        _ if !wanted("peer") || !topology.exists() => {}
        None => println!("SIM_CLI is not set, so the comparison with sim-rs is left out"),
        Some(executable) => {
            let mut peer = Command::new(executable);
            peer.arg(&topology).args(["-s", "3600", "-p"]).arg(shared.join("peers/sim-rs-praos.yaml"));
            let runs = side_by_side(3, &mut [mainnet(3600), peer])?;
            report("natcalc", &runs[0])?;
            println!("sim-rs: {:.2} s, {:.0} MiB", runs[1].seconds, runs[1].mebibytes());
            println!("natcalc is {:.2} times as fast", runs[1].seconds / runs[0].seconds);
        }
    }
    if let Some(executable) =
        std::env::var_os("NATCALC_EARLIER").filter(|_| wanted("earlier") && topology.exists())
    {
        let mut earlier = Command::new(executable);
        earlier.args(mainnet(3600).get_args());
        let runs = side_by_side(5, &mut [mainnet(3600), earlier])?;
        report("natcalc", &runs[0])?;
        report("the earlier one", &runs[1])?;
        println!("natcalc is {:.2} times as fast", runs[1].seconds / runs[0].seconds);
    }
    if wanted("length") && topology.exists() {
        let runs = side_by_side(1, &mut [mainnet(3600), mainnet(36_000)])?;
        report("3,600 slots", &runs[0])?;
        report("36,000 slots", &runs[1])?;
        println!("ten times the slots take {:.1} times as long", runs[1].seconds / runs[0].seconds);
    }
    if wanted("size") {
        let mut large = simulate(600);
        large.args(["--nodes", "10000", "--shape", "mainnet"]);
        report("10,000 nodes, 600 slots", &side_by_side(1, &mut [large])?[0])?;
    }
    Ok(())
}
