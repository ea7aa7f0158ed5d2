//! The viewer in Chromium, on a Praos trace of ten million transitions. It needs `npm ci` in `tests/browser`.

use std::error::Error;
use std::process::Command;

const NATCALC: &str = env!("CARGO_BIN_EXE_natcalc");
const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/browser/measure.js");

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let trace = folder.path().join("praos.trace");
    let network = ["simulate", "praos", "--json", "--shape", "mainnet", "--nodes", "750", "--slots", "3600"];
    let run = Command::new(NATCALC).args(network).arg("--trace").arg(&trace).output()?;
    let result: serde_json::Value = serde_json::from_slice(&run.stdout)?;
    println!("750 nodes, {} transitions", result["transitions"]);
    let status = Command::new("node").arg(SCRIPT).arg(&trace).env("NATCALC", NATCALC).status()?;
    if status.success() { Ok(()) } else { Err(format!("{SCRIPT} ended with {status}").into()) }
}
