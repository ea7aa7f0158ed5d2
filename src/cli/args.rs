//! The commands and their flags. `help` puts each command in a group.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use super::diff::DiffArgs;
use super::explore::ExploreArgs;
use super::network::NetworkArgs;
use super::replay::ReplayArgs;
use super::show::ShowArgs;
use super::theory::{EquivArgs, LtsArgs, StepArgs};

pub(super) const MAX_LOAD: u64 = 10_000_000;
pub(super) const MAX_STEPS_PER_INSTANT: u64 = 100_000_000;

/// Runs ♮-calculus programs, and checks what they did against the formal semantics.
///
/// Exit codes: 0 fine; 1 a finding; 2 bad usage or input; 3 no verdict.
#[derive(Parser)]
#[command(name = "natcalc", version)]
pub(super) struct Arguments {
    #[command(subcommand)]
    pub(super) command: Command,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Run a program on Tokio, by the real clock
    #[command(allow_negative_numbers = true)]
    Run(RunArgs),
    /// Run a program in virtual time; the seed fixes everything
    #[command(allow_negative_numbers = true)]
    Simulate(SimulateArgs),
    /// Simulate a network at every combination of some values, and tabulate and plot the results
    #[command(allow_negative_numbers = true)]
    Sweep(super::study::SweepArgs),
    /// Make the runs of `sweep` and `explore --chaos` that come through a NATS server, until Ctrl-C
    #[cfg(feature = "nats")]
    #[command(mut_arg("nats", |nats| nats.required(true)))]
    Worker(super::crew::nats::WorkerArgs),
    /// Make runs for the OS process that has started this one
    #[command(hide = true)]
    Runner,
    /// Run each node of a network as an OS process on this machine, with TCP, disks and faults
    #[cfg(feature = "cluster")]
    #[command(allow_negative_numbers = true, mut_arg("check", |check| check.help("Check the traces afterwards")))]
    Cluster(super::cluster::ClusterArgs),
    /// Write a folder for each node of a network, to run on many hosts
    #[cfg(feature = "cluster")]
    #[command(allow_negative_numbers = true, mut_arg("report", |it| it.hide(true)), mut_arg("csv", |it| it.hide(true)))]
    Deploy(super::cluster::DeployArgs),
    /// Run one node from such a folder
    #[cfg(feature = "cluster")]
    Host(super::cluster::HostArgs),
    /// Give the properties and metrics of a cluster, from its nodes' folders
    #[cfg(feature = "cluster")]
    Results(super::cluster::ResultsArgs),
    /// Check a trace, or all those of a cluster, against the reference semantics
    Check(CheckArgs),
    /// Print a trace in the paper's notation, or as a diagram
    Show(ShowArgs),
    /// Step through a trace, both ways, and ask why things happened
    Replay(ReplayArgs),
    /// Look at a trace in the browser: a time line, the network, states and what-ifs
    #[cfg(feature = "view")]
    View(super::view::ViewArgs),
    /// Find the first difference between two traces: exit 0 if there is none, else 1
    Diff(DiffArgs),
    /// Search a program's schedules, or with --chaos a network's faults: exit 1 for a finding, 3 if incomplete
    #[command(allow_negative_numbers = true)]
    #[cfg_attr(feature = "nats", command(mut_arg("nats", |nats| nats.requires("chaos"))))]
    Explore(Box<ExploreArgs>),
    /// Run a real node over TCP, until Ctrl-C
    #[cfg(feature = "cardano")]
    Node(super::node::NodeArgs),
    /// Make and run a network of real nodes
    #[cfg(feature = "cardano")]
    #[command(subcommand)]
    Devnet(super::node::DevnetCommand),
    /// Hand a transaction to a node of a devnet
    #[cfg(feature = "cardano")]
    Submit(super::chain::SubmitArgs),
    /// Verify or follow the chain of a Cardano testnet
    #[cfg(feature = "cardano")]
    #[command(subcommand)]
    Chain(super::chain::ChainCommand),
    /// List the transitions of a term
    Step(StepArgs),
    /// Decide whether two terms behave alike: exit 0 if so, 1 if not, 3 if undecided
    Equiv(EquivArgs),
    /// Check a proof that `equiv --certificate` wrote: exit 0 if it holds, 1 if not
    Certify(super::certify::CertifyArgs),
    /// Print the transition system of a term
    Lts(LtsArgs),
    /// Print a script that lets a shell complete commands and flags
    Completions(super::completions::CompletionsArgs),
}

#[derive(Args)]
pub(super) struct RunArgs {
    /// Make the clock go N times as fast [default: 1, or 50 for a network without --slots]
    #[arg(long, value_name = "N")]
    pub(super) speed: Option<f64>,
    /// The number of worker threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub(super) threads: Option<u16>,
    /// Give every runnable process a Tokio task of its own
    #[arg(long)]
    pub(super) no_fusion: bool,
    #[command(flatten)]
    pub(super) common: CommonArgs,
}

#[derive(Args)]
pub(super) struct SimulateArgs {
    /// Run every seed from A up to but without B, on all cores; A..=B includes B
    #[arg(long, value_name = "A..B", value_parser = seeds, conflicts_with_all = ["seed", "trace", "report", "csv"])]
    pub(super) seeds: Option<RangeInclusive<u64>>,
    /// Use up to N threads; the results are the same [default: the cores, for a large network or many seeds]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub(super) threads: Option<u16>,
    #[command(flatten)]
    pub(super) common: CommonArgs,
}

#[derive(Args, Default)]
pub(super) struct CommonArgs {
    /// The name of a program, a .nat file, or a term
    pub(super) program: String,
    /// Offer a value to a script on one of its free channels
    #[arg(long, value_name = "CHANNEL=VALUE")]
    pub(super) input: Vec<String>,
    /// Record the run in this file
    #[arg(long, value_name = "FILE")]
    pub(super) trace: Option<PathBuf>,
    /// Check the run against the reference semantics as it goes
    #[arg(long)]
    pub(super) check: bool,
    /// Print the result as one JSON object
    #[arg(long)]
    pub(super) json: bool,
    /// Fixes keys, generated networks and chance, and in a simulation the schedule [default: the scenario's, or 0]
    #[arg(long, value_name = "N")]
    pub(super) seed: Option<u64>,
    /// Read the program's parameters, or a network's scenario, from this file; flags override it
    #[arg(long, value_name = "FILE.toml")]
    pub(super) config: Option<PathBuf>,
    /// Set one key of that file, in TOML
    #[arg(long, value_name = "KEY=VALUE")]
    pub(super) set: Vec<String>,
    /// Log every transition to standard error
    #[arg(long)]
    pub(super) log_transitions: bool,
    /// End the run when more messages than this are queued; 0 for no limit
    #[arg(
        long,
        value_name = "N",
        default_value_t = MAX_LOAD,
        help_heading = "Limits (tested every few thousand steps)"
    )]
    pub(super) max_messages: u64,
    /// End the run when more processes than this are live; 0 for no limit
    #[arg(
        long,
        value_name = "N",
        default_value_t = MAX_LOAD,
        help_heading = "Limits (tested every few thousand steps)"
    )]
    pub(super) max_processes: u64,
    /// End a simulation that takes more steps than this at one instant; 0 for no limit
    #[arg(
        long,
        value_name = "N",
        default_value_t = MAX_STEPS_PER_INSTANT,
        help_heading = "Limits (tested every few thousand steps)"
    )]
    pub(super) max_steps_per_instant: u64,
    #[command(flatten, next_help_heading = "Network")]
    pub(super) network: NetworkArgs,
}

#[derive(Args)]
pub(super) struct CheckArgs {
    /// The trace file, or the folder of a cluster
    pub(super) trace: PathBuf,
    /// Print the result as one JSON object
    #[arg(long)]
    pub(super) json: bool,
}

pub(super) fn seeds(text: &str) -> Result<RangeInclusive<u64>, String> {
    let number = |text: &str| text.trim().parse::<u64>().map_err(|_| format!("`{text}` is not a seed"));
    let (first, rest) = text.split_once("..").ok_or("expected a range such as 0..100")?;
    let last = match rest.strip_prefix('=') {
        Some(last) => Some(number(last)?),
        None => number(rest)?.checked_sub(1),
    };
    let first = number(first)?;
    last.map(|last| first..=last)
        .filter(|seeds| !seeds.is_empty())
        .ok_or_else(|| "the range is empty".to_owned())
}
