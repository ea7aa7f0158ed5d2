//! Runs commands side by side, and measures them.

#![allow(dead_code, reason = "no benchmark needs all of it")]

use std::error::Error;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use wait4::Wait4;

pub(crate) type Result<T> = std::result::Result<T, Box<dyn Error>>;

pub(crate) struct Measured {
    pub(crate) seconds: f64,
    pub(crate) peak_bytes: f64,
    pub(crate) output: String,
}

impl Measured {
    pub(crate) fn mebibytes(&self) -> f64 {
        self.peak_bytes / f64::from(1 << 20)
    }
}

fn once(command: &mut Command) -> Result<Measured> {
    let began = Instant::now();
    let mut child =
        command.stdout(Stdio::piped()).spawn().map_err(|error| format!("{command:?}: {error}"))?;
    let mut output = String::new();
    child.stdout.take().ok_or("no output")?.read_to_string(&mut output)?;
    let used = child.wait4()?;
    if !used.status.success() {
        return Err(format!("{command:?} ended with {}", used.status).into());
    }
    Ok(Measured { seconds: began.elapsed().as_secs_f64(), peak_bytes: used.rusage.maxrss as f64, output })
}

/// The median run of each command. They take turns, so that a noisy moment strikes them all.
pub(crate) fn side_by_side(rounds: usize, commands: &mut [Command]) -> Result<Vec<Measured>> {
    let mut runs: Vec<Vec<Measured>> = commands.iter().map(|_| Vec::new()).collect();
    for _ in 0..rounds {
        for (command, runs) in commands.iter_mut().zip(&mut runs) {
            runs.push(once(command)?);
        }
    }
    let median = |mut runs: Vec<Measured>| {
        runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        runs.swap_remove(rounds / 2)
    };
    Ok(runs.into_iter().map(median).collect())
}

/// Whether to run the part called `name`: all run unless the command line names some.
pub(crate) fn wanted(name: &str) -> bool {
    let named: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    named.is_empty() || named.iter().any(|word| word == name)
}

/// A file or folder of other people's data. If it is missing, this says so.
pub(crate) fn outside_data(path: &str) -> Option<PathBuf> {
    let found =
        std::env::var_os("NATCALC_DATA").and_then(|folder| Path::new(&folder).join(path).canonicalize().ok());
    if found.is_none() {
        println!(
            "NATCALC_DATA names no folder with {path}, so what needs that is left out; see tests/README.md"
        );
    }
    found
}

/// The file that makes sim-rs simulate `protocol`.
pub(crate) fn sim_rs_config(protocol: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("benches/peers/sim-rs-{protocol}.yaml"))
}

/// Builds an example as the benchmarks are built, and gives its binary.
pub(crate) fn example(name: &str) -> Result<PathBuf> {
    if !Command::new(env!("CARGO"))
        .args(["build", "--quiet", "--release", "--example", name])
        .status()?
        .success()
    {
        return Err(format!("the example `{name}` does not build").into());
    }
    Ok(Path::new(env!("CARGO_BIN_EXE_natcalc")).with_file_name("examples").join(name))
}

/// The mean of those that are finite, and its standard error.
pub(crate) fn mean_and_error(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let values: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    (mean, (variance / count).sqrt())
}
