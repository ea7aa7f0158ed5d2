//! Runs IOHK's sim-rs, and reads what it prints.

use std::ffi::OsString;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use wait4::Wait4;

use crate::support::{Measured, Result, side_by_side};

/// The numbers of shards that are tried, and whether with the coarser steps of its `turbo.yaml`.
const SETTINGS: [(u32, bool); 4] = [(1, false), (2, false), (2, true), (6, true)];
const COARSE: &str = "timestamp-resolution-ms: 1.0\nparallel-threshold: 4\ntx-batch-window-ms: 10.0";
const TRIAL_SLOTS: u64 = 3;

/// Its executable.
pub(crate) struct SimRs(pub(crate) OsString);

impl SimRs {
    pub(crate) fn command(&self, topology: &Path, slots: u64, parameters: &Path) -> Command {
        let mut command = Command::new(&self.0);
        command.arg(topology).args(["-s", &slots.to_string(), "-p"]).arg(parameters).env("NO_COLOR", "1");
        command
    }

    /// The slots that it finishes in `patience` at its fastest setting, and its run up to their end.
    pub(crate) fn for_at_most(
        &self,
        patience: Duration,
        topology: &Path,
        parameters: &Path,
    ) -> Result<(u64, Measured)> {
        let file = tempfile::NamedTempFile::with_suffix(".yaml")?;
        let command = |slots: u64, (shards, is_coarse): (u32, bool)| -> Result<Command> {
            let steps = if is_coarse { COARSE } else { "" };
            std::fs::write(
                &file,
                format!("shard-count: {shards}\nshard-strategy: zero-latency-clusters\n{steps}"),
            )?;
            let mut command = self.command(topology, slots, parameters);
            command.arg("-p").arg(file.path());
            Ok(command)
        };
        let mut best = (f64::MAX, SETTINGS[0]);
        for setting @ (shards, is_coarse) in SETTINGS {
            let seconds = side_by_side(1, &mut [command(TRIAL_SLOTS, setting)?])?[0].seconds;
            let steps = if is_coarse { "coarse" } else { "fine" };
            println!("  sim-rs, {TRIAL_SLOTS} slots, {steps} steps, shard count {shards}: {seconds:.1} s");
            best = if seconds < best.0 { (seconds, setting) } else { best };
        }
        interrupted(command(u64::from(u32::MAX), best.1)?, patience)
    }
}

/// Interrupts the run as the last slot begins that does so within `patience`, going by the one before.
fn interrupted(mut command: Command, patience: Duration) -> Result<(u64, Measured)> {
    let (began, mut child) = (Instant::now(), command.stdout(Stdio::piped()).spawn()?);
    let (mut output, mut last, mut end) = (String::new(), Duration::ZERO, None);
    for line in BufReader::new(child.stdout.take().ok_or("no output")?).lines() {
        let line = line? + "\n";
        if let (Some(slot), None) = (count(&line, " has begun"), end) {
            let before = std::mem::replace(&mut last, began.elapsed());
            if 2 * last - before > patience {
                end = Some((slot, last.as_secs_f64()));
                Command::new("kill").args(["-INT", &child.id().to_string()]).status()?;
            }
        }
        output += &line;
    }
    let peak_bytes = child.wait4()?.rusage.maxrss as f64;
    let (slots, seconds) = end.ok_or_else(|| format!("{command:?} ended by itself"))?;
    Ok((slots, Measured { seconds, peak_bytes, output }))
}

/// The number before the first `words` in its output.
fn count(output: &str, words: &str) -> Option<u64> {
    output.split_once(words)?.0.rsplit(' ').next()?.parse().ok()
}

/// With those that lost a slot battle, which its summary leaves out.
pub(crate) fn blocks(run: &Measured) -> u64 {
    run.output.matches("produced a praos block").count() as u64
}

pub(crate) fn describe(run: &Measured) -> String {
    let counts = [
        (" EB(s) were generated", "endorser blocks"),
        (" bundle(s) of votes", "votes"),
        (" transactions(s) were generated", "transactions"),
    ];
    let counts =
        counts.map(|(words, what)| count(&run.output, words).map(|count| format!(", {count} {what}")));
    format!(
        "{:.2} s, {:.0} MiB, {} blocks{}",
        run.seconds,
        run.mebibytes(),
        blocks(run),
        String::from_iter(counts.into_iter().flatten())
    )
}
