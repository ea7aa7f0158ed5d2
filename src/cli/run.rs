//! `run` and `simulate`.

use std::fs::{self, File, OpenOptions};
use std::path::PathBuf;

use natcalc_calculus::AnyProgram;
use natcalc_calculus::event::Ending;
use natcalc_calculus::value::plain;
use natcalc_runtime::trace::TraceLayer;
use natcalc_runtime::{Control, Error, Limits, Outcome, Runtime};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;

use super::args::{CommonArgs, RunArgs};
use super::catalogue::{Catalogue, Launch, NetworkRun, Plan};
use super::exit::{Failure, Status, note, print, unwritable, warn};
use super::progress::{self, Reading};
use super::repeat::repeat;
use super::result::RunResult;

/// With fewer, threads wait for each other for longer than they save.
const LINKS_FOR_A_THREAD: usize = 2500;

pub(super) fn real(catalogue: &Catalogue, arguments: RunArgs) -> Result<Status, Failure> {
    let plan = catalogue.plan(&arguments.common, true)?;
    let tokio = tokio(arguments.threads)?;
    let speed = arguments.speed.unwrap_or(plan.speed);
    let control = interruptible(arguments.common.log_transitions);
    let launch = launch(&plan, &arguments.common, &control)?;
    let result = watch(launch, &control, true, |runtime, program| {
        tokio.block_on(runtime.speed(speed).fusion(!arguments.no_fusion).run(program))
    })?;
    tell(&result, &arguments.common, None)
}

pub(super) fn tokio(threads: Option<u16>) -> Result<tokio::runtime::Runtime, Failure> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    threads.iter().for_each(|&threads| _ = builder.worker_threads(threads.into()));
    builder.enable_all().build().map_err(|error| Failure::bad_input(format!("cannot start Tokio: {error}")))
}

pub(super) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub(super) fn simulated(
    catalogue: &Catalogue,
    arguments: &CommonArgs,
    threads: Option<u16>,
) -> Result<Status, Failure> {
    let (plan, control) = (catalogue.plan(arguments, false)?, interruptible(arguments.log_transitions));
    let first = launch(&plan, arguments, &control)?;
    let links = first.network.as_ref().map(|network| network.layout.topology().edges.len());
    let is_recorded = arguments.trace.is_some() || arguments.check || arguments.log_transitions;
    let repeated_on = threads.filter(|&threads| threads > 1 && arguments.check && links.is_some());
    let threads = match (threads, links.filter(|_| !is_recorded)) {
        _ if repeated_on.is_some() => 1,
        (Some(2..), None) => {
            let cause = if links.is_some() { "a recorded run" } else { "a program that is no network" };
            warn(&[format!("`--threads` has no effect: {cause} takes its steps on one thread")]);
            1
        }
        (Some(threads), _) => threads.into(),
        (None, links) => cores().min(links.unwrap_or(0) / LINKS_FOR_A_THREAD),
    };
    let mut result =
        watch(first, &control, false, |runtime, program| runtime.threads(threads).simulate(program))?;
    let is_whole = matches!(result.ending, Ending::Quiescent | Ending::Stopped);
    if let Some(threads) = repeated_on.filter(|_| is_whole && result.check == Some(Ok(()))) {
        // The checker sees only a run on one thread, so that run is the measure for one on several.
        note(format_args!("checked on one thread; running it again on {threads}, to compare the results"));
        let again = (plan.launch)(plan.seed, Runtime::new().limits(limits(arguments)).control(&control))?;
        let again = watch(again, &control, false, |runtime, program| {
            runtime.threads(threads.into()).simulate(program)
        })?;
        if control.is_stopped() || matches!(again.ending, Ending::Limit(_)) {
            warn(&[format!("the run on {threads} threads is not compared: {}", again.ending)]);
        } else if let Some(difference) = result.difference(&again) {
            result.check =
                Some(Err(format!("the run on {threads} threads is not the checked one: {difference}")));
        }
    } else if threads > 1 && !is_whole {
        // The other threads may have gone further, and the result must not depend on their number.
        note(format_args!("{}; running it again on one thread, to find where it ends", result.ending));
        let again = (plan.launch)(plan.seed, settings(arguments, &control))?;
        result = watch(again, &control, false, Runtime::simulate)?;
    }
    tell(&result, arguments, Some(plan.seed))
}

/// Prepares a run, and says what is wrong with it beforehand.
fn launch(plan: &Plan, arguments: &CommonArgs, control: &Control) -> Result<Launch, Failure> {
    let launch = (plan.launch)(plan.seed, settings(arguments, control))?;
    check_destinations(plan, arguments, &None)?;
    launch.network.iter().for_each(|network| warn(network.layout.warnings()));
    Ok(launch)
}

fn watch(
    Launch { runtime, program, network }: Launch,
    control: &Control,
    real_time: bool,
    run: impl FnOnce(Runtime, AnyProgram) -> Result<Outcome, Error>,
) -> Result<RunResult, Failure> {
    let outcome =
        progress::showing(real_time, || reading(control, network.as_ref()), || run(runtime, program));
    conclude(outcome, network)
}

/// `seed` repeats the run. Nothing repeats one by the real clock.
pub(super) fn tell(result: &RunResult, arguments: &CommonArgs, seed: Option<u64>) -> Result<Status, Failure> {
    let early = result.report.as_ref().map_or(0, |report| report.layout().warnings().len());
    warn(result.warnings().iter().skip(early));
    let command = seed.filter(|_| result.status() == Status::Finding).map(repeat);
    let status = if arguments.json {
        print(result.json(command.as_deref()) + "\n", result.status())
    } else {
        let advice = command.map(|command| format!("repeat with  {}\n", plain(&command))).unwrap_or_default();
        print(format_args!("{result}{advice}"), result.status())
    }?;
    if let Some(report) = &result.report {
        if let Some(path) = &arguments.network.report {
            fs::write(path, report.html()).map_err(|error| unwritable(path, &error))?;
        }
        if let Some(path) = &arguments.network.csv {
            File::create(path)
                .and_then(|file| report.write_csv(file))
                .map_err(|error| unwritable(path, &error))?;
        }
    }
    match result.problem() {
        Some((_, problem)) => Err(Failure::new(status, problem.lines().next().unwrap_or_default())),
        None => Ok(status),
    }
}

pub(super) fn conclude(
    outcome: Result<Outcome, Error>,
    network: Option<NetworkRun>,
) -> Result<RunResult, Failure> {
    let outcome = outcome.or_else(Error::into_outcome).map_err(Failure::bad_input)?;
    let mut report = network.map(|network| network.watch.report());
    report.iter_mut().for_each(|report| report.warnings.extend_from_slice(&outcome.warnings));
    Ok(RunResult::new(outcome, report))
}

pub(super) fn limits(arguments: &CommonArgs) -> Limits {
    let limit = |limit: u64| (limit > 0).then_some(limit);
    let mut limits = Limits::default();
    limits.messages = limit(arguments.max_messages);
    limits.processes = limit(arguments.max_processes);
    limits.steps_per_instant = limit(arguments.max_steps_per_instant);
    limits
}

pub(super) fn settings(arguments: &CommonArgs, control: &Control) -> Runtime {
    let runtime = Runtime::new()
        .check(arguments.check)
        .log_transitions(arguments.log_transitions)
        .limits(limits(arguments))
        .control(control);
    match &arguments.trace {
        Some(path) => runtime.trace(path),
        None => runtime,
    }
}

/// Sets up logging, and a control that Ctrl-C stops. A user's `main` may have set up either already.
pub(super) fn interruptible(log_transitions: bool) -> Control {
    let level = if log_transitions { LevelFilter::TRACE } else { LevelFilter::OFF };
    let filter = Targets::new().with_default(LevelFilter::INFO).with_target("natcalc::transition", level);
    let filter = filter.with_target("async_nats", LevelFilter::OFF);
    let log = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .log_internal_errors(false)
        .with_filter(filter);
    drop(tracing::subscriber::set_global_default(
        tracing_subscriber::registry().with(TraceLayer::new()).with(log),
    ));

    let control = Control::new();
    let stopper = control.clone();
    drop(ctrlc::set_handler(move || {
        if stopper.is_stopped() {
            std::process::exit(130);
        }
        stopper.stop();
        note("stopping; a second Ctrl-C ends at once, and cuts the trace short");
    }));
    control
}

fn reading(control: &Control, network: Option<&NetworkRun>) -> Reading {
    let (seconds, transitions) = (control.time().as_secs_f64(), control.transitions());
    let Some(NetworkRun { watch, layout }) = network else {
        return Reading { share: None, text: format!("{seconds:.1} s, {transitions} transitions") };
    };
    let (now, end) = (control.time().min(layout.duration()), layout.duration());
    let time = match layout.slot_at(now).zip(layout.slot_at(end)) {
        Some((slot, slots)) => format!("slot {slot} of {slots}"),
        None => format!("{:.1} of {} s", now.as_secs_f64(), end.as_secs_f64()),
    };
    let news: String = watch.progress().iter().map(|news| format!("{}, ", plain(news))).collect();
    Reading {
        share: Some(now.div_duration_f64(end)),
        text: format!("{time}: {news}{transitions} transitions"),
    }
}

/// Finds out before the run whether its results could not be written, or would overwrite an input
/// or each other.
pub(super) fn check_destinations(
    plan: &Plan,
    arguments: &CommonArgs,
    more: &Option<PathBuf>,
) -> Result<(), Failure> {
    let mut used: Vec<PathBuf> =
        plan.inputs.iter().chain(&arguments.config).filter_map(|path| path.canonicalize().ok()).collect();
    for path in
        [&arguments.trace, &arguments.network.report, &arguments.network.csv, more].into_iter().flatten()
    {
        // Pipes and devices hold nothing that could be lost, and must be opened only once.
        if path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir()) {
            continue;
        }
        let real = OpenOptions::new().append(true).create(true).open(path).and_then(|_| path.canonicalize());
        let real = real.map_err(|error| unwritable(path, &error))?;
        if used.contains(&real) {
            return Err(Failure::bad_input(format!(
                "{} would be overwritten: this command also uses it for something else",
                path.display()
            )));
        }
        used.push(real);
    }
    Ok(())
}
