//! `simulate --seeds`: many seeds on all cores.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use natcalc_runtime::Control;

use super::args::CommonArgs;
use super::catalogue::{Catalogue, Launch, Plan};
use super::exit::{Failure, Status, print, warn};
use super::progress::{self, Reading};
use super::repeat::repeat;
use super::result::RunResult;
use super::run::{conclude, cores, interruptible, settings};
use super::totals::Totals;

/// What is kept of one seed's run.
struct Kept {
    problem: Option<(Status, String)>,
    json: Option<String>,
}

pub(super) fn simulate(
    catalogue: &Catalogue,
    arguments: &CommonArgs,
    seeds: RangeInclusive<u64>,
    threads: Option<u16>,
) -> Result<Status, Failure> {
    let (plan, control) = (catalogue.plan(arguments, false)?, interruptible(arguments.log_transitions));
    let total = (seeds.end() - seeds.start()).saturating_add(1);
    let (seeds, done, failed) = (Mutex::new(seeds), AtomicU64::new(0), AtomicU64::new(0));
    let totals: Mutex<Totals> = Mutex::default();
    let work = || {
        let mut kept = Vec::new();
        while let Some(seed) =
            seeds.lock().ok().and_then(|mut seeds| seeds.next()).filter(|_| !control.is_stopped())
        {
            let run = one(&plan, arguments, seed, &control).inspect_err(|_| control.stop())?;
            let (result, run) =
                (&run, Kept { problem: run.problem(), json: arguments.json.then(|| run.json(None)) });
            // A run that was interrupted before it found anything proves nothing.
            if run.problem.is_some() || !control.is_stopped() {
                totals.lock().iter_mut().for_each(|totals| totals.add(result));
                done.fetch_add(1, Relaxed);
                failed.fetch_add(run.problem.is_some().into(), Relaxed);
                kept.extend((run.problem.is_some() || arguments.json).then_some((seed, run)));
            }
        }
        Ok::<_, Failure>(kept)
    };
    let summary = || format!("{} of {total} seeds run, {} failed", done.load(Relaxed), failed.load(Relaxed));
    let read = || Reading { share: Some(done.load(Relaxed) as f64 / total as f64), text: summary() };
    let batches: Result<Vec<_>, Failure> = progress::showing(false, read, || {
        std::thread::scope(|scope| {
            let threads: Vec<_> =
                (0..threads.map_or_else(cores, usize::from)).map(|_| scope.spawn(work)).collect();
            threads
                .into_iter()
                .map(|thread| {
                    thread.join().unwrap_or_else(|_| Err(Failure::bad_input("a simulation panicked")))
                })
                .collect()
        })
    });
    let runs: BTreeMap<u64, Kept> = batches?.into_iter().flatten().collect();

    let problems: Vec<(u64, &(Status, String))> =
        runs.iter().filter_map(|(&seed, run)| Some((seed, run.problem.as_ref()?))).collect();
    let status = if problems.iter().any(|(_, (status, _))| *status == Status::Finding) {
        Status::Finding
    } else if problems.is_empty() && done.load(Relaxed) == total {
        Status::Fine
    } else {
        Status::NoVerdict
    };
    let totals = totals.into_inner().unwrap_or_default();
    let warnings = totals.warnings();
    warn(&warnings);
    if arguments.json {
        let failures = problems.iter().map(|(seed, (_, problem))| serde_json::json!({ "seed": seed, "problem": problem, "command": repeat(*seed) }));
        let runs: Vec<&str> = runs.values().filter_map(|run| run.json.as_deref()).collect();
        let failures = serde_json::Value::from_iter(failures);
        return print(
            format_args!(
                "{{\"seeds\":{},\"failures\":{failures},\"warnings\":{},\"runs\":[{}]}}\n",
                done.load(Relaxed),
                serde_json::Value::from(warnings),
                runs.join(",")
            ),
            status,
        );
    }
    let failures: String = problems
        .iter()
        .map(|(seed, (_, problem))| format!("seed {seed}: {problem}\n  repeat it with: {}\n", repeat(*seed)))
        .collect();
    let doubts = match totals.warned() {
        0 => String::new(),
        runs => format!(", {runs} had warnings"),
    };
    print(format_args!("{failures}{totals}{}{doubts}\n", summary()), status)
}

fn one(plan: &Plan, arguments: &CommonArgs, seed: u64, control: &Control) -> Result<RunResult, Failure> {
    let Launch { runtime, program, network } = (plan.launch)(seed, settings(arguments, control))?;
    conclude(runtime.simulate(program), network)
}
