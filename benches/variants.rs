//! The figures of Leios and Peras, as means over seeds. Parts: `theory`, `peras`, `sim-rs`, `table`.

mod support;

use std::path::Path;
use std::process::Command;

use natcalc::network::Topology;
use serde_json::Value;
use support::{Result, mean_and_error, outside_data, sim_rs_config, wanted};

/// Few, since each run of that table takes a core for about 25 minutes.
const TABLE_SEEDS: u64 = 2;

fn sweep(program: &str, seeds: u64, flags: &[&str], keys: &[&str]) -> Result<Vec<Value>> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_natcalc"));
    command.args(["simulate", program, "--json", "--seeds", &format!("0..{seeds}")]).args(flags);
    let output = command.args(keys.iter().flat_map(|key| ["--set", key])).output()?;
    if !output.status.success() {
        return Err(format!("{command:?} failed: {}", String::from_utf8_lossy(&output.stderr)).into());
    }
    Ok(serde_json::from_value(serde_json::from_slice::<Value>(&output.stdout)?["runs"].take())?)
}

fn number(run: &Value, pointer: &str) -> f64 {
    run.pointer(pointer).and_then(Value::as_f64).unwrap_or(f64::NAN)
}

/// Prints the mean and its standard error.
fn show(name: &str, runs: &[Value], figure: impl Fn(&Value) -> f64) {
    let (mean, error) = mean_and_error(runs.iter().map(figure));
    println!("  {name}: {mean:.4} ± {error:.4}");
}

fn show_leios(runs: &[Value]) {
    show("certified of announced", runs, |run| {
        number(run, "/endorser_blocks/certified") / number(run, "/endorser_blocks/announced")
    });
    show("with a quorum", runs, |run| {
        number(run, "/endorser_blocks/with_quorum") / number(run, "/endorser_blocks/announced")
    });
    show("seconds to an endorser block", runs, |run| number(run, "/metrics/to_endorser_block_s/mean"));
    show("seconds to the ledger", runs, |run| number(run, "/transactions/to_ledger_s"));
    show("blocks", runs, |run| number(run, "/blocks"));
    show("share in the ledger", runs, |run| {
        number(run, "/transactions/in_ledger") / number(run, "/transactions/submitted")
    });
}

fn theory() -> Result<()> {
    let fast = ["--nodes", "3", "--shape", "full", "--slots", "20000"];
    for (vote, diffusion) in [(4, 7), (2, 1), (8, 14)] {
        let stages = [format!("protocol.vote-slots={vote}"), format!("protocol.diffusion-slots={diffusion}")];
        let runs = sweep(
            "leios",
            40,
            &fast,
            &["body-bytes=200", "tx-bytes-per-second=1500", &stages[0], &stages[1]],
        )?;
        let share = 0.95_f64.powi(2 + vote + diffusion);
        println!(
            "stages of 1, {vote} and {diffusion} slots: {share:.3} and {:.1} s in theory",
            19.5 + 20.0 / share
        );
        show("certified on the chain", &runs, |run| {
            number(run, "/endorser_blocks/certified") / (number(run, "/height") - 1.0)
        });
        show("seconds to the ledger", &runs, |run| number(run, "/transactions/to_ledger_s"));
    }
    let runs = sweep(
        "leios",
        20,
        &fast,
        &["tx-bytes-per-second=1e6", "tx-bytes=90000", "protocol.tx-max-bytes=90000"],
    )?;
    println!("overloaded: 0.31 in theory");
    show("MB/s", &runs, |run| number(run, "/transactions/bytes_in_ledger") / 20_000e6);
    Ok(())
}

fn peras() -> Result<()> {
    for (nodes, theory) in [("5", 0.047), ("4", 0.5)] {
        let keys = [
            "roles=[{role='peras-abstain',nodes=['node-0']}]",
            "protocol={ignorance-rounds=1,cooldown-rounds=1}",
        ];
        let runs = sweep("peras", 40, &["--nodes", nodes, "--shape", "full", "--slots", "90000"], &keys)?;
        println!("one of {nodes} equal pools abstains: {theory} in theory");
        show("without a quorum", &runs, |run| {
            1.0 - number(run, "/peras/certificates") / number(run, "/peras/voting_rounds")
        });
    }
    Ok(())
}

/// A topology file for `topology` with the links and cores of the CIP's simulations.
fn as_in_the_cip(topology: &Topology) -> Value {
    let node = |(index, node): (u32, &natcalc::network::TopologyNode)| {
        let followed = topology.edges.iter().filter(|edge| edge.follower == index).map(|edge| {
            let link = serde_json::json!({ "latency-ms": edge.latency.as_secs_f64() * 1e3, "bandwidth-bytes-per-second": 1_250_000 });
            (topology.nodes[edge.producer as usize].name.clone(), link)
        });
        let producers = Value::Object(followed.collect());
        (
            node.name.clone(),
            serde_json::json!({ "stake": node.stake, "cpu-core-count": 4, "producers": producers }),
        )
    };
    serde_json::json!({ "nodes": Value::Object((0..).zip(&topology.nodes).map(node).collect()) })
}

fn table(topology: &Path) -> Result<()> {
    let file = tempfile::NamedTempFile::with_suffix(".yaml")?;
    let topology = Topology::open(topology)?;
    serde_json::to_writer(&file, &as_in_the_cip(&topology))?;
    for load in ["150000", "250000", "350000"] {
        let flags = [
            "--topology",
            &file.path().to_string_lossy(),
            "--slots",
            "1500",
            "--tcp",
            "off",
            "--tx-bytes-per-second",
            load,
        ];
        println!("{load} bytes a second");
        let keys = ["protocol={tx-from-slot=60,tx-until-slot=960,mempool-bytes=1000000000000}"];
        show_leios(&sweep("leios", TABLE_SEEDS, &flags, &keys)?);
    }
    Ok(())
}

fn sim_rs(topology: &Path) -> Result<()> {
    let config = sim_rs_config("leios");
    for (name, seeds, slots, header) in
        [("A", 6, "600", "protocol.header-slots=1"), ("B", 24, "300", "protocol.header-slots=2")]
    {
        let flags = [
            "--topology",
            &topology.to_string_lossy(),
            "--sim-rs-config",
            &config.to_string_lossy(),
            "--slots",
            slots,
        ];
        println!("run {name}");
        show_leios(&sweep("leios", seeds, &flags, &[header])?);
    }
    Ok(())
}

fn main() -> Result<()> {
    if wanted("theory") {
        theory()?;
    }
    if wanted("peras") {
        peras()?;
    }
    if wanted("sim-rs")
        && let Some(topology) = outside_data("topologies/default-100.yaml")
    {
        sim_rs(&topology)?;
    }
    if wanted("table")
        && let Some(topology) = outside_data("topologies/mainnet-750.yaml")
    {
        table(&topology)?;
    }
    Ok(())
}
