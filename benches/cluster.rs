//! The simulator against real nodes. Parts: `own`, for clusters on this machine, and `iohk`, for IOHK's 52 nodes.

mod support;

use std::path::Path;
use std::process::Command;

use serde_json::Value;
use support::{Result, example, mean_and_error, outside_data, wanted};

/// The seconds until 50%, 80%, 90% and all of IOHK's nodes had adopted a block.
const ADOPTED: [(&str, f64); 4] = [("p50", 0.68), ("p80", 1.05), ("p90", 1.07), ("p100", 1.16)];

fn json(command: &mut Command) -> Result<Value> {
    let output = command.arg("--json").output()?;
    if !output.status.success() {
        return Err(format!("{command:?} failed: {}", String::from_utf8_lossy(&output.stderr)).into());
    }
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn figures(runs: &[Value], pointer: &str) -> (f64, f64) {
    mean_and_error(runs.iter().filter_map(|run| run.pointer(pointer)?.as_f64()))
}

/// Ten nodes in a ring of places, each linked to all others with a latency of 20 to 100 ms.
fn wide_area() -> Value {
    let node = |own: i32| {
        let link = |other: i32| {
            let distance = (own - other).abs().min(10 - (own - other).abs());
            let link =
                serde_json::json!({ "latency-ms": 20 * distance, "bandwidth-bytes-per-second": 12_500_000 });
            (format!("node-{other}"), link)
        };
        let producers = Value::Object((0..10).filter(|&other| other != own).map(link).collect());
        (format!("node-{own}"), serde_json::json!({ "producers": producers }))
    };
    serde_json::json!({ "nodes": Value::Object((0..10).map(node).collect()) })
}

fn own() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("wide.yaml");
    std::fs::write(&file, wide_area().to_string())?;
    let gossip = ["--nodes", "10", "--shape", "mainnet", "--duration", "2s"].map(String::from).to_vec();
    let raft = ["--topology", &file.to_string_lossy(), "--duration", "15s"].map(String::from).to_vec();
    for (name, flags, metric, seeds) in [("gossip", gossip, "arrival_s", 10), ("raft", raft, "commits", 8)] {
        let (binary, mut runs) = (example(name)?, [Vec::new(), Vec::new()]);
        for seed in (0..seeds).map(|seed: u32| seed.to_string()) {
            let command = |verb: &str| {
                let mut command = Command::new(&binary);
                command.args([verb, name, "--seed", &seed]).args(&flags);
                command
            };
            runs[0].push(json(&mut command("simulate"))?);
            runs[1].push(json(
                command("cluster").arg("--out").arg(folder.path().join(format!("{name}-{seed}"))),
            )?);
        }
        for key in ["mean", "p90"] {
            let [(simulated, a), (real, b)] =
                runs.each_ref().map(|runs| figures(runs, &format!("/metrics/{metric}/{key}")));
            let error = 100.0 * (simulated / real - 1.0);
            println!(
                "{name}, {key} of {metric}: simulated {simulated:.4} ± {a:.4}, real {real:.4} ± {b:.4}, {error:+.1}%"
            );
        }
    }
    Ok(())
}

fn iohk(topology: &Path) -> Result<()> {
    for hop in [
        ["--pipelining", "on", "--body-check-ms", "84.61"],
        ["--pipelining", "off", "--body-check-ms", "44.53"],
    ] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_natcalc"));
        command
            .args(["simulate", "praos", "--seeds", "0..6", "--slots", "45540", "--topology"])
            .arg(topology);
        command
            .args(["--body-bytes", "87884", "--forge-ms", "129.75", "--header-check-ms", "1.41"])
            .args(hop);
        let runs: Vec<Value> = serde_json::from_value(json(&mut command)?["runs"].take())?;
        println!("{}", hop.join(" "));
        for (share, real) in ADOPTED {
            let (mean, error) = figures(&runs, &format!("/adoption_s/{share}"));
            println!("  {share}: {mean:.3} ± {error:.3} s, {:+.1}%", 100.0 * (mean / real - 1.0));
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    if wanted("own") {
        own()?;
    }
    if wanted("iohk")
        && let Some(topology) = outside_data("topologies/cluster-52.yaml")
    {
        iohk(&topology)?;
    }
    Ok(())
}
