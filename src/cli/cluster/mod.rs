//! `cluster`, `deploy`, `host` and `results`, and the folder of a cluster where a trace is expected.

mod metrics;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use clap::Args;
use natcalc_calculus::event::Ending;
use natcalc_calculus::value::plain;
use natcalc_network::cluster::{Audit, Cluster, Folder, Hosting, Placement, Results};
use natcalc_network::{FaultKind, Scenario, parse_duration};

use super::args::{CommonArgs, MAX_LOAD};
use super::catalogue::{Catalogue, Plan};
use super::exit::{Failure, Status, note, print, unwritable, warn};
use super::network::NetworkArgs;
use super::progress::{self, Reading};
use super::result::RunResult;
use super::run::{check_destinations, cores, interruptible, settings, tell, tokio};

#[derive(Args)]
pub(super) struct ClusterArgs {
    /// A new folder for the nodes' keys, disks, traces and logs
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Let the nodes serve metrics for Prometheus on 127.0.0.1, from this port up
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..))]
    metrics_port: Option<u16>,
    #[command(flatten)]
    common: CommonArgs,
}

#[derive(Args)]
pub(super) struct DeployArgs {
    /// The name of a network
    program: String,
    /// A file with a line for each node: its name, and its HOST:PORT
    #[arg(long, value_name = "FILE")]
    hosts: PathBuf,
    /// A new folder, for one folder for each node
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// How long from now the run begins
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = parse_duration)]
    start_in: Duration,
    /// Add the topology's latency and bandwidth to those of the real links, as `cluster` does
    #[arg(long)]
    model_links: bool,
    /// Fixes a protocol's keys and generated networks [default: the scenario's, or 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Read the scenario from this file; flags override it
    #[arg(long, value_name = "FILE.toml")]
    config: Option<PathBuf>,
    /// Set one key of that file, in TOML
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    #[command(flatten, next_help_heading = "Network")]
    network: NetworkArgs,
}

#[derive(Args)]
pub(super) struct HostArgs {
    /// The node's folder, as `deploy` has written it
    folder: PathBuf,
    /// Listen here, as in 0.0.0.0:7000 [default: the node's address, if that is on loopback]
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
    /// Serve /metrics for Prometheus here, as in 127.0.0.1:9100
    #[arg(long, value_name = "IP:PORT")]
    metrics: Option<SocketAddr>,
    /// The number of worker threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Log every transition to standard error
    #[arg(long)]
    log_transitions: bool,
    /// End the node when more messages than this are queued; 0 for no limit
    #[arg(long, value_name = "N", default_value_t = MAX_LOAD)]
    max_messages: u64,
    /// End the node when more processes than this are live; 0 for no limit
    #[arg(long, value_name = "N", default_value_t = MAX_LOAD)]
    max_processes: u64,
    #[arg(long, hide = true)]
    launched: bool,
}

#[derive(Args)]
pub(super) struct ResultsArgs {
    /// The folder that holds those of the nodes
    folder: PathBuf,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    /// Write a report as one HTML page
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Write a row of CSV for each metric, or for Ouroboros each block
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
}

fn planned(plan: &Plan, name: &str) -> Result<(Box<dyn Cluster>, Scenario), Failure> {
    let lacks =
        || Failure::bad_input(format!("`{}` is no network, so it has no nodes to run apart", plain(name)));
    plan.network.as_ref().map(|(network, scenario)| (network.cluster(), scenario.clone())).ok_or_else(lacks)
}

fn of_folder(catalogue: &Catalogue, folder: &Folder) -> Result<Box<dyn Cluster>, Failure> {
    let (path, name, known) = (folder.path().display(), plain(folder.program()), catalogue.names());
    let lacks = || {
        Failure::new(
            Status::NoVerdict,
            format!("{path} is of the network `{name}`, and this command has only {known}"),
        )
    };
    catalogue.network(folder.program()).map(|network| network.cluster()).ok_or_else(lacks)
}

fn of_all(catalogue: &Catalogue, path: &Path) -> Result<Box<dyn Cluster>, Failure> {
    of_folder(catalogue, &Folder::all_in(path)?[0])
}

fn result(Results { report, ending, transitions, time, .. }: Results) -> RunResult {
    RunResult { ending, transitions, time, check: None, outcome: None, report: Some(report) }
}

pub(super) fn cluster(catalogue: &Catalogue, arguments: &ClusterArgs) -> Result<Status, Failure> {
    let ClusterArgs { out, metrics_port, common } = arguments;
    let plan = catalogue.plan(common, false)?;
    let (cluster, scenario) = planned(&plan, &common.program)?;
    let layout = cluster.deploy(&scenario, plan.seed, None, out)?;
    let (folders, count) = (Folder::all_in(out)?, layout.topology().nodes.len());
    let too_high =
        || Failure::bad_input(format!("from `--metrics-port` up there are fewer than {count} ports"));
    let fits = metrics_port.is_none_or(|first| usize::from(first) + count <= 1 << 16);
    // A result may go into the new folder, so this comes late, and a mended command must find that empty.
    let usable =
        fits.then_some(()).ok_or_else(too_high).and_then(|()| check_destinations(&plan, common, &None));
    usable.inspect_err(|_| folders.iter().for_each(|folder| drop(std::fs::remove_dir_all(folder.path()))))?;
    warn(layout.warnings());
    let binary = std::env::current_exe()
        .map_err(|error| Failure::bad_input(format!("cannot find this program: {error}")))?;
    let start = |folder: &Path| {
        let mut command = Command::new(&binary);
        let port = metrics_port
            .zip(folders.iter().position(|it| it.path() == folder))
            .map(|(first, node)| first + node as u16);
        command.args(["host", "--launched", &format!("--threads={}", cores().div_ceil(count.max(1)))]);
        command.args([
            format!("--max-messages={}", common.max_messages),
            format!("--max-processes={}", common.max_processes),
        ]);
        command.args(port.map(|port| format!("--metrics={}:{port}", Ipv4Addr::LOCALHOST)));
        command.args(common.log_transitions.then_some("--log-transitions")).arg("--").arg(folder);
        command
    };
    let (control, state) = (interruptible(false), Mutex::new((Duration::ZERO, 0)));
    let read = || {
        let ((time, up), end) = (state.lock().map(|state| *state).unwrap_or_default(), layout.duration());
        let text = format!(
            "{:.1} of {} s: {up} of {count} nodes are up",
            time.min(end).as_secs_f64(),
            end.as_secs_f64()
        );
        Reading { share: Some(time.div_duration_f64(end).min(1.0)), text }
    };
    let learn = |time, up| state.lock().into_iter().for_each(|mut state| *state = (time, up));
    progress::showing(true, read, || cluster.launch(out, &start, &control, &learn))?;

    let mut result = result(cluster.results(out)?);
    if common.check {
        let Audit { findings, missing, .. } = cluster.check(out)?;
        result.check = missing.is_empty().then_some(Ok(()));
        result.check = findings.into_iter().next().map(Err).or(result.check);
        result.report.iter_mut().for_each(|report| report.warnings.extend_from_slice(&missing));
    }
    if let Some(path) = &common.trace {
        std::fs::write(path, cluster.join(out)?).map_err(|error| unwritable(path, &error))?;
    }
    if result.status() == Status::Finding {
        note(format_args!("note: `view` and `replay` on {} show what led to it", out.display()));
    }
    tell(&result, common, None)
}

pub(super) fn deploy(catalogue: &Catalogue, arguments: DeployArgs) -> Result<Status, Failure> {
    let DeployArgs { program, hosts, out, start_in, model_links, seed, config, set, network } = arguments;
    if network.report.is_some() || network.csv.is_some() {
        return Err(Failure::bad_input(
            "nothing runs yet, so there is no report or CSV; `results` writes them afterwards",
        ));
    }
    let common = CommonArgs { program, seed, config, set, network, ..CommonArgs::default() };
    let plan = catalogue.plan(&common, false)?;
    let (cluster, scenario) = planned(&plan, &common.program)?;
    let start = SystemTime::now()
        .checked_add(start_in)
        .ok_or_else(|| Failure::bad_input("`--start-in` is too long"))?;
    let mut placement = Placement::new(hosts, start);
    placement.is_modelled = model_links;
    let layout = cluster.deploy(&scenario, plan.seed, Some(&placement), &out)?;
    warn(layout.warnings());
    for fault in layout.faults().iter().filter(|it| matches!(it.kind, FaultKind::Crash | FaultKind::Pause)) {
        warn(&[format!("only `cluster` kills and pauses nodes, so this has no effect: {fault}")]);
    }
    let folders = Folder::all_in(&out)?;
    let [wait, length] = [start_in, layout.duration()].map(|time| time.as_secs_f64());
    note(format_args!(
        "the run begins in {wait} s and lasts {length} s; copy each folder to its host, and run `host FOLDER` there"
    ));
    print(
        String::from_iter(folders.iter().map(|folder| format!("{}\n", folder.path().display()))),
        Status::Fine,
    )
}

pub(super) fn host(catalogue: &Catalogue, arguments: &HostArgs) -> Result<Status, Failure> {
    let &HostArgs { listen, threads, log_transitions, max_messages, max_processes, launched, .. } = arguments;
    let (folder, mut hosting) = (Folder::open(&arguments.folder)?, Hosting::default());
    let cluster =
        of_folder(catalogue, &folder).map_err(|failure| Failure { status: Status::BadInput, ..failure })?;
    (hosting.listen, hosting.is_launched, hosting.control) =
        (listen, launched, interruptible(log_transitions));
    let tokio = tokio(threads)?;
    if let Some(address) = arguments.metrics {
        let served = tokio.block_on(metrics::serve(address, hosting.metrics.clone()));
        served.map_err(|error| Failure::bad_input(format!("cannot serve metrics on {address}: {error}")))?;
    }
    let common = CommonArgs { log_transitions, max_messages, max_processes, ..CommonArgs::default() };
    let outcome = cluster.host(&folder, &hosting, settings(&common, &hosting.control), &tokio);
    // A name that is being looked up must not hold the end back.
    tokio.shutdown_background();
    let Some(outcome) = outcome? else { return Ok(Status::Fine) };
    warn(&outcome.warnings);
    match outcome.ending {
        ending @ (Ending::Failed(_) | Ending::Aborted(_)) => Err(Failure::new(Status::Finding, ending)),
        ending @ Ending::Limit(_) => Err(Failure::new(Status::NoVerdict, ending)),
        _ => Ok(Status::Fine),
    }
}

pub(super) fn results(catalogue: &Catalogue, arguments: ResultsArgs) -> Result<Status, Failure> {
    let result = result(of_all(catalogue, &arguments.folder)?.results(&arguments.folder)?);
    if result.transitions == 0 && result.time.is_zero() {
        return Err(Failure::new(
            Status::NoVerdict,
            format!("no node in {} has run", arguments.folder.display()),
        ));
    }
    let mut common = CommonArgs { json: arguments.json, ..CommonArgs::default() };
    (common.network.report, common.network.csv) = (arguments.report, arguments.csv);
    result.report.iter().for_each(|report| warn(report.layout().warnings()));
    tell(&result, &common, None)
}

/// The traces of the cluster in `path` as one.
pub(super) fn join(catalogue: &Catalogue, path: &Path) -> Result<Vec<u8>, Failure> {
    let (cluster, read) =
        (of_all(catalogue, path)?, || Reading { share: None, text: "joining the traces".to_owned() });
    Ok(progress::showing(false, read, || cluster.join(path))?)
}

pub(super) fn check(catalogue: &Catalogue, path: &Path, json: bool) -> Result<Status, Failure> {
    let (cluster, read) = (of_all(catalogue, path)?, || Reading { share: None, text: "checking".to_owned() });
    let Audit { traces, transitions, messages, unconfirmed, cut, missing, findings, .. } =
        progress::showing(false, read, || cluster.check(path))?;
    let all = format!("{transitions} transitions in {traces} traces");
    let (verdict, status, mut lines) = match (&findings[..], &missing[..]) {
        ([], []) => {
            let text = format!(
                "ok: the semantics allows all {all}, and each of {messages} messages was sent as it was received"
            );
            (Some("ok"), Status::Fine, vec![text])
        }
        ([], _) => {
            (None, Status::NoVerdict, vec![format!("no verdict: the {all} that could be read are good")])
        }
        _ => {
            (Some("rejected"), Status::Finding, findings.iter().map(|it| format!("rejected: {it}")).collect())
        }
    };
    let cut = Vec::from_iter(cut.iter().map(|path| path.to_string_lossy()));
    if json {
        let object = serde_json::json!({
            "transitions": transitions, "check": verdict, "problem": findings.first().or(missing.first()),
            "traces": traces, "messages": messages, "unconfirmed": unconfirmed, "cut": cut, "missing": missing, "findings": findings,
        });
        return print(format_args!("{object}\n"), status);
    }
    lines.extend(missing);
    lines.extend(cut.iter().map(|path| format!("{} is cut short, since its node was killed", plain(path))));
    lines.extend(
        (unconfirmed > 0).then(|| {
            format!("{unconfirmed} more messages were sent after such a cut, and cannot be confirmed")
        }),
    );
    print(lines.join("\n") + "\n", status)
}
