//! `explore`.

mod chaos;
mod expect;
mod seeds;
#[cfg(feature = "nats")]
mod spread;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use natcalc_calculus::value::plain;
use natcalc_runtime::explore::{Exploration, Explorer, Strategy};
use serde_json::json;

use super::args::{CommonArgs, MAX_LOAD, MAX_STEPS_PER_INSTANT};
use super::catalogue::{Catalogue, Launch};
use super::exit::{Failure, Status, note, print, quieten_panics, unwritable};
use super::network::NetworkArgs;
use super::progress::{self, Reading};
use super::run::{check_destinations, interruptible, settings};
use super::term::Offered;
use chaos::ChaosArgs;
use expect::{expectation, value};

/// How many outcomes the text lists.
const LISTED: usize = 12;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Method {
    /// Exhaustive, and if the program is too large for that, random and PCT in turn
    Auto,
    /// Every pairing of sends and receives, or every state of a script
    Exhaustive,
    /// Each step drawn evenly from all that are enabled
    Random,
    /// Random priorities, which find the faults that need one message to be very late
    Pct,
}

#[derive(Args)]
pub(super) struct ExploreArgs {
    /// The name of a program, a .nat file, or a term
    program: String,
    /// Offer a value to a script on one of its free channels
    #[arg(long, value_name = "CHANNEL=VALUE")]
    input: Vec<String>,
    /// Assert that a script's runs end with just these outputs on the channels named; repeat it for several
    #[arg(long, value_name = "CHANNEL=VALUE")]
    expect: Vec<String>,
    /// A receive is no deadlock if its label holds these segments
    #[arg(long, value_name = "SEGMENTS")]
    idle: Vec<String>,
    /// How to pick schedules
    #[arg(long, value_enum, default_value_t = Method::Auto)]
    strategy: Method,
    /// Also draw schedules in which a timer fires while other processes can still move
    #[arg(long)]
    early_timers: bool,
    /// Stop at the first finding
    #[arg(long)]
    first: bool,
    /// Try at most N schedules with each method, or make N runs with --chaos [default: what takes some seconds, or 20 for a network]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    max_schedules: Option<u64>,
    /// Cut a run off after N communications, inputs and outputs [default: 10000]
    #[arg(long, value_name = "N")]
    max_steps: Option<u32>,
    /// Fixes all that is drawn at random [default: the scenario's, or 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Write the run of the first finding to this file [default: failure.trace, or the like if that exists]
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    /// Read the program's parameters, or a network's scenario, from this file; flags override it
    #[arg(long, value_name = "FILE.toml")]
    config: Option<PathBuf>,
    /// Set one key of that file, in TOML
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    #[command(flatten, next_help_heading = "Fault search")]
    chaos: ChaosArgs,
    #[command(flatten, next_help_heading = "Network")]
    network: NetworkArgs,
    #[cfg(feature = "nats")]
    #[command(flatten, next_help_heading = "Many machines")]
    nats: super::crew::nats::NatsArgs,
}

pub(super) fn explore(catalogue: &Catalogue, mut arguments: ExploreArgs) -> Result<Status, Failure> {
    let common = CommonArgs {
        program: arguments.program.clone(),
        input: arguments.input.clone(),
        trace: arguments.trace.clone(),
        seed: arguments.seed,
        config: arguments.config.clone(),
        set: arguments.set.clone(),
        network: std::mem::take(&mut arguments.network),
        max_messages: MAX_LOAD,
        max_processes: MAX_LOAD,
        max_steps_per_instant: MAX_STEPS_PER_INSTANT,
        ..CommonArgs::default()
    };
    let (plan, control) = (catalogue.plan(&common, false)?, interruptible(false));
    let files = arguments.trace.iter().chain(&arguments.chaos.save_scenario);
    let new = Vec::from_iter(files.filter(|path| fs::symlink_metadata(path).is_err()));
    let checked = check_destinations(&plan, &common, &arguments.chaos.save_scenario);
    new.into_iter().for_each(|path| drop(fs::remove_file(path)));
    checked?;
    let common = CommonArgs { trace: None, ..common };
    let Launch { program, .. } = (plan.launch)(plan.seed, settings(&common, &control))?;
    quieten_panics();
    if arguments.chaos.chaos {
        return arguments.search(&plan, &common, &control);
    } else if plan.needs_world {
        return arguments.simulate(&plan, &common, &control);
    }
    let explorer = arguments.explorer(catalogue)?.control(&control);
    let read = || Reading { share: None, text: format!("exploring: {} steps", control.transitions()) };
    let exploration =
        progress::showing(false, read, || explorer.explore(program)).map_err(Failure::bad_input)?;
    arguments.report(&exploration)
}

impl ExploreArgs {
    fn explorer(&self, catalogue: &Catalogue) -> Result<Explorer, Failure> {
        let mut explorer =
            Explorer::new().seed(self.seed.unwrap_or(0)).first(self.first).strategy(match self.strategy {
                Method::Auto => Strategy::Auto,
                Method::Exhaustive => Strategy::Exhaustive,
                Method::Random => Strategy::Random,
                Method::Pct => Strategy::Pct,
            });
        explorer = explorer.early_timers(self.early_timers);
        explorer = self.max_steps.into_iter().fold(explorer, Explorer::max_steps);
        explorer = self.max_schedules.into_iter().fold(explorer, Explorer::max_schedules);
        explorer = self.idle.iter().fold(explorer, |explorer, label| explorer.idle(label));
        if catalogue.has(&self.program) {
            let complaint =
                || Failure::bad_input("--expect is for scripts; a program in Rust has `Explorer::assert`");
            return self.expect.is_empty().then_some(explorer).ok_or_else(complaint);
        }
        let Offered { script, inputs } = Offered::new(&self.program, &self.input)?;
        for (channel, literal) in &inputs {
            explorer = explorer.input(channel, value(&script, literal)?);
        }
        Ok(if self.expect.is_empty() {
            explorer
        } else {
            explorer.require(expectation(&script, &self.expect)?)
        })
    }

    fn keep_trace(&self, write: impl FnOnce(File) -> io::Result<()>) -> Option<String> {
        keep(self.trace.as_deref(), "trace", |_, file| write(file))
    }

    fn report(&self, exploration: &Exploration) -> Result<Status, Failure> {
        let Exploration { schedules, states, incomplete, timers_waited, outcomes, idle, findings, .. } =
            exploration;
        let trace =
            findings.first().and_then(|finding| self.keep_trace(|mut file| file.write_all(&finding.trace)));
        let status = match (findings.is_empty(), incomplete) {
            (false, _) => Status::Finding,
            (true, Some(_)) => Status::NoVerdict,
            (true, None) => Status::Fine,
        };
        if self.json {
            let findings = findings.iter().map(|finding| {
                json!({ "kind": finding.problem.kind(), "problem": finding.problem.to_string(), "transitions": finding.transitions })
            });
            let object = json!({
                "complete": incomplete.is_none(), "incomplete": incomplete, "schedules": schedules, "states": states,
                "findings": Vec::from_iter(findings), "trace": trace, "outcomes": outcomes, "idle": idle,
                "timers_waited": timers_waited,
            });
            return print(format_args!("{object}\n"), status);
        }
        let mut text: String =
            outcomes.iter().take(LISTED).map(|outputs| format!("outcome: {outputs}\n")).collect();
        if outcomes.len() > LISTED {
            text += &format!("and {} more outcomes; --json lists all\n", outcomes.len() - LISTED);
        }
        let is_stuck = findings.iter().any(|finding| finding.problem.kind() == "deadlock");
        let hint = match (is_stuck, *timers_waited && findings.is_empty()) {
            (true, _) => "if one of those that wait is only idle, say so with --idle LABEL\n",
            (_, true) => "on Tokio a timer may fire sooner; --early-timers tries that\n",
            _ => "",
        };
        print(format_args!("{text}{exploration}\n{hint}{}", advice(trace.as_deref())), status)
    }
}

fn advice(trace: Option<&str>) -> String {
    trace
        .map(|path| format!("the run of the first finding is in {}, for `replay`\n", plain(path)))
        .unwrap_or_default()
}

/// Creates the file for a finding. Unasked, it replaces none.
fn create(asked: Option<&Path>, extension: &str) -> Result<(PathBuf, File), Failure> {
    if let Some(path) = asked {
        return File::create(path)
            .map(|file| (path.to_owned(), file))
            .map_err(|error| unwritable(path, &error));
    }
    let (mut path, mut number) = (PathBuf::from(format!("failure.{extension}")), 1);
    loop {
        match File::create_new(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => number += 1,
            created => {
                return created.map(|file| (path.clone(), file)).map_err(|error| unwritable(&path, &error));
            }
        }
        path = PathBuf::from(format!("failure-{number}.{extension}"));
    }
}

/// A finding stands even if its file cannot be written.
fn keep(
    asked: Option<&Path>,
    extension: &str,
    write: impl FnOnce(&Path, File) -> io::Result<()>,
) -> Option<String> {
    let written = create(asked, extension).and_then(|(path, file)| match write(&path, file) {
        Ok(()) => Ok(path.display().to_string()),
        Err(error) => Err(unwritable(&path, &error)),
    });
    written.map_err(|failure| note(format_args!("error: {}", failure.message.unwrap_or_default()))).ok()
}
