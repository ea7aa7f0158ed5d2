//! `explore --chaos`.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use clap::Args;
use natcalc_calculus::value::plain;
use natcalc_network::chaos::{Chaos, Finding, Progress, Search};
use natcalc_network::{FaultKind, parse_duration};
use natcalc_runtime::{Control, Limits};
use serde_json::json;

use super::{ExploreArgs, keep};
use crate::cli::args::CommonArgs;
use crate::cli::catalogue::{Launch, Plan};
use crate::cli::crew::Crew;
use crate::cli::exit::{Failure, Status, print, warn};
use crate::cli::network::{AnyNetwork, word};
use crate::cli::progress::{self, Reading};
use crate::cli::repeat::from_scenario;
use crate::cli::run::{conclude, limits, settings};

const BUDGET: Duration = Duration::from_secs(30);

#[derive(Args)]
pub(super) struct ChaosArgs {
    /// Search for the faults that break a network, and shrink them: exit 0 if none is found
    #[arg(long, conflicts_with_all = ["expect", "idle", "strategy", "early_timers", "max_steps", "report", "csv"])]
    pub(super) chaos: bool,
    /// Search for this long; shrinking may take as long again [default: 30s, unless --max-schedules is given]
    #[arg(long, value_name = "TIME", requires = "chaos", value_parser = parse_duration)]
    budget: Option<Duration>,
    /// Write the finding's scenario to this file [default: failure.toml, or the like if that exists]
    #[arg(long, value_name = "FILE.toml", requires = "chaos")]
    pub(super) save_scenario: Option<PathBuf>,
    /// Add only these kinds: partition, crash, pause, skew, loss, delay, duplication, reordering
    #[arg(long, value_name = "KIND,…", requires = "chaos", value_delimiter = ',', value_parser = word::<FaultKind>)]
    faults: Option<Vec<FaultKind>>,
    /// Strike at most N nodes at once
    #[arg(long, value_name = "N", requires = "chaos", value_parser = clap::value_parser!(u32).range(1..))]
    max_failed: Option<u32>,
    /// Heal all faults so long before `eventually` is judged [default: a quarter of the run]
    #[arg(long, value_name = "TIME", requires = "chaos", value_parser = parse_duration)]
    settle: Option<Duration>,
    /// Look for a violation of this property alone
    #[arg(long, value_name = "NAME", requires = "chaos")]
    property: Option<String>,
    /// Make N runs at a time [default: one for each core]
    #[arg(long, value_name = "N", requires = "chaos", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

impl ChaosArgs {
    fn settings(&self, seed: u64, limits: Limits) -> Chaos {
        let mut chaos = Chaos::new().seed(seed).limits(limits);
        chaos = self.faults.iter().cloned().fold(chaos, Chaos::faults);
        chaos = self.max_failed.iter().fold(chaos, |chaos, &nodes| chaos.max_failed(nodes as usize));
        chaos = self.settle.into_iter().fold(chaos, Chaos::settle);
        chaos = self.property.as_deref().into_iter().fold(chaos, Chaos::property);
        self.threads.map(usize::from).into_iter().fold(chaos, Chaos::threads)
    }
}

impl ExploreArgs {
    pub(super) fn search(
        &self,
        plan: &Plan,
        common: &CommonArgs,
        control: &Control,
    ) -> Result<Status, Failure> {
        let (network, scenario) = plan.network.as_ref().ok_or_else(|| {
            Failure::bad_input(
                "--chaos is for a network; without it, `explore` searches this program's schedules",
            )
        })?;
        let budget = self.chaos.budget.or(self.max_schedules.is_none().then_some(BUDGET));
        let mut chaos = self.chaos.settings(plan.seed, limits(common)).control(control);
        chaos =
            self.max_schedules.into_iter().fold(budget.into_iter().fold(chaos, Chaos::budget), Chaos::runs);
        #[cfg(feature = "nats")]
        let (mut chaos, queue) = super::spread::spread(chaos, &self.nats, plan, common)?;
        #[cfg(not(feature = "nats"))]
        let queue: Option<Arc<dyn Crew + Send>> = None;
        let (latest, start) = (Arc::new(Mutex::new(Progress::default())), Instant::now());
        let told = latest.clone();
        chaos = chaos
            .progress(move |progress| told.lock().into_iter().for_each(|mut it| it.clone_from(progress)));
        let hold_up = || queue.as_ref()?.hold_up().map(|cause| format!("; {cause}"));
        let read = || match latest.lock().map(|progress| progress.clone()).unwrap_or_default() {
            Progress { found: Some((property, faults)), .. } => Reading {
                share: None,
                text: format!("shrinking: `{}` breaks with faults: {faults}", plain(&property)),
            },
            Progress { runs, .. } => {
                let shares = [
                    budget.map(|all| start.elapsed().div_duration_f64(all)),
                    self.max_schedules.map(|all| runs as f64 / all as f64),
                ];
                Reading {
                    share: shares.into_iter().flatten().reduce(f64::max),
                    text: format!("{runs} runs, no finding{}", hold_up().unwrap_or_default()),
                }
            }
        };
        let search = progress::showing(queue.is_some(), read, || network.search(&chaos, scenario))
            .map_err(Failure::bad_input)?;
        warn(&search.warnings);
        let saved = search.finding.as_ref().and_then(|finding| self.keep_scenario(finding));
        let trace = search
            .finding
            .as_ref()
            .and_then(|it| self.keep_trace(|file| record(&**network, it, common, file)));
        self.tell(&search, saved, trace)
    }

    fn keep_scenario(&self, finding: &Finding) -> Option<String> {
        keep(self.chaos.save_scenario.as_deref(), "toml", |path, mut file| {
            let text =
                finding.scenario.to_toml(path.parent().unwrap_or(Path::new(""))).map_err(io::Error::other)?;
            let (program, property) = (plain(&self.program), plain(&finding.violation.property));
            write!(file, "# For `{program}`: this violates `{property}`.\n{text}")
        })
    }

    fn tell(&self, search: &Search, saved: Option<String>, trace: Option<String>) -> Result<Status, Failure> {
        let status = match search {
            Search { finding: Some(_), .. } => Status::Finding,
            Search { interrupted: false, limited: 0, faults, .. }
                if faults.values().any(|&count| count > 0) =>
            {
                Status::Fine
            }
            _ => Status::NoVerdict,
        };
        let command = saved.as_ref().map(|file| from_scenario(&self.program, file));
        if !self.json {
            let repeat = command.map(|command| format!("repeat it with   {}\n", plain(&command)));
            let explain = trace
                .map(|path| format!("its run is in    {}; `why` in `replay` explains it\n", plain(&path)));
            return print(
                format_args!("{search}{}{}", repeat.unwrap_or_default(), explain.unwrap_or_default()),
                status,
            );
        }
        let finding = |Finding { violation, faults, first_faults, is_shrunk, .. }: &Finding| {
            json!({
                "kind": "violation", "problem": violation.to_string(), "violation": violation, "seed": violation.seed,
                "faults": Vec::from_iter(faults.iter().map(ToString::to_string)), "first_faults": first_faults,
                "shrunk": is_shrunk, "command": command,
            })
        };
        let object = json!({
            "complete": false, "incomplete": "faults and schedules are only sampled", "interrupted": search.interrupted,
            "runs": search.runs, "whole_runs": search.whole_runs, "limited": search.limited, "faults": search.faults,
            "settle_s": search.settle.as_secs_f64(), "sometimes": search.sometimes,
            "unreached": Vec::from_iter(search.unreached()), "findings": Vec::from_iter(search.finding.iter().map(finding)),
            "others": Vec::from_iter(search.others.iter().map(|other| &other.property)),
            "scenario": saved, "trace": trace, "warnings": search.warnings,
        });
        print(format_args!("{object}\n"), status)
    }
}

/// Ctrl-C has been meant for the search, so this run has a control of its own.
fn record(network: &dyn AnyNetwork, finding: &Finding, common: &CommonArgs, file: File) -> io::Result<()> {
    let runtime = settings(common, &Control::new()).trace_to(file);
    let launch = network.launch(&finding.scenario, finding.violation.seed, runtime);
    let result =
        launch.and_then(|Launch { runtime, program, network }| conclude(runtime.simulate(program), network));
    result.map(drop).map_err(|failure| io::Error::other(failure.message.unwrap_or_default()))
}
