//! `explore` for a network.

use std::fs::File;
use std::io;

use natcalc_runtime::Control;
use serde_json::json;

use super::{ExploreArgs, Method, advice};
use crate::cli::args::CommonArgs;
use crate::cli::catalogue::{Launch, Plan};
use crate::cli::exit::{Failure, Status, print, warn};
use crate::cli::progress::{self, Reading};
use crate::cli::repeat::repeat;
use crate::cli::run::{conclude, settings};
use crate::cli::totals::Totals;

/// How many seeds a network is simulated with, unless that is given.
const SEEDS: u64 = 20;

impl ExploreArgs {
    /// A network needs its links and machines, which only the simulator has. Each seed is another
    /// schedule there, and also another lottery.
    pub(super) fn simulate(
        &self,
        plan: &Plan,
        common: &CommonArgs,
        control: &Control,
    ) -> Result<Status, Failure> {
        let for_others =
            matches!(self.strategy, Method::Exhaustive | Method::Pct) || self.max_steps.is_some();
        if for_others
            || self.early_timers
            || !self.expect.is_empty()
            || !self.idle.is_empty()
            || common.network.report.is_some()
            || common.network.csv.is_some()
        {
            return Err(Failure::bad_input(
                "a network is explored by simulating one seed after another, so it takes no other --strategy, \
                 and no --max-steps, --expect, --idle, --early-timers, --report or --csv",
            ));
        }
        let run = |seed: u64, file: Option<File>| {
            let runtime =
                file.into_iter().fold(settings(common, control), |runtime, file| runtime.trace_to(file));
            let Launch { runtime, program, network } = (plan.launch)(seed, runtime)?;
            conclude(runtime.simulate(program), network)
        };
        let (mut schedules, mut found, mut totals) = (0, None, Totals::default());
        let read =
            || Reading { share: None, text: format!("exploring: {} transitions", control.transitions()) };
        progress::showing(false, read, || {
            while found.is_none() && schedules < self.max_schedules.unwrap_or(SEEDS) && !control.is_stopped()
            {
                let seed = plan.seed.wrapping_add(schedules);
                let result = run(seed, None)?;
                totals.add(&result);
                found = result
                    .problem()
                    .map(|(status, problem)| (status, format!("with seed {seed}, {problem}"), seed));
                schedules += 1;
            }
            Ok::<_, Failure>(())
        })?;
        let again = |seed, file| {
            run(seed, Some(file))
                .map(drop)
                .map_err(|failure| io::Error::other(failure.message.unwrap_or_default()))
        };
        let trace = found.as_ref().and_then(|&(.., seed)| self.keep_trace(|file| again(seed, file)));
        let (status, incomplete) = (
            found.as_ref().map_or(Status::NoVerdict, |found| found.0),
            "the seeds of a network are only sampled",
        );
        let warnings = totals.warnings();
        warn(&warnings);
        if self.json {
            let findings = found
                .iter()
                .map(|(_, problem, seed)| json!({ "kind": "failure", "problem": problem, "seed": seed, "command": repeat(*seed) }));
            let object = json!({
                "complete": false, "incomplete": incomplete, "schedules": schedules, "states": 0,
                "findings": Vec::from_iter(findings), "trace": trace, "warnings": warnings,
            });
            return print(format_args!("{object}\n"), status);
        }
        let summary = match found {
            Some((_, problem, seed)) => format!("{problem}\n  repeat it with: {}", repeat(seed)),
            None => format!("{totals}no failure or violation with {schedules} seeds; --chaos adds faults"),
        };
        print(
            format_args!("{summary}\nthe search is not complete: {incomplete}\n{}", advice(trace.as_deref())),
            status,
        )
    }
}
