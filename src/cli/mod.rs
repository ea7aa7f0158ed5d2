//! The command line. Results go to standard output, and progress and logs to standard error.

mod args;
mod catalogue;
mod certify;
#[cfg(feature = "cardano")]
mod chain;
mod check;
#[cfg(feature = "cluster")]
mod cluster;
mod completions;
mod crew;
mod diff;
mod estimate;
mod exit;
mod explore;
mod export;
mod help;
#[cfg(feature = "cardano")]
mod journal;
mod network;
#[cfg(feature = "cardano")]
mod node;
mod progress;
mod repeat;
mod replay;
mod result;
mod run;
mod seeds;
mod show;
mod source;
mod study;
mod term;
mod theory;
mod totals;
#[cfg(feature = "view")]
mod view;

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::process::ExitCode;
use std::sync::Arc;

use clap::{CommandFactory, FromArgMatches};
use natcalc_calculus::Program;
use natcalc_network::{Network, Node};
use natcalc_ouroboros::{Bft, Praos, Protocol};
use natcalc_runtime::{Error, World};

use args::{Arguments, Command};
use catalogue::{Catalogue, Entry};

/// The whole `natcalc` command line, for the built-in programs and your own.
///
/// # Examples
///
/// ```no_run
/// use natcalc::{Cli, Free, Process, Program};
///
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct Greeting {
///     name: String,
/// }
///
/// impl Program for Greeting {
///     const NAME: &str = "greeting";
///     const REVISION: u32 = 1;
///
///     fn process(&self, free: &mut Free<'_>) -> Process {
///         free.output("out").send(format!("Hello, {}", self.name))
///     }
/// }
///
/// // For example: run greeting --set 'name="world"' --check
/// fn main() -> std::process::ExitCode {
///     Cli::new().program::<Greeting>().main()
/// }
/// ```
#[must_use = "call `main` to run the command line"]
pub struct Cli {
    catalogue: Catalogue,
}

impl Default for Cli {
    fn default() -> Self {
        let built_in = vec![
            Entry::network(natcalc_ouroboros::network::<Praos>()),
            Entry::network(natcalc_ouroboros::network::<Bft>()),
            Entry::network(natcalc_protocols::leios()),
            Entry::network(natcalc_protocols::peras()),
            Entry::network(natcalc_protocols::leios_peras()),
        ];
        Self { catalogue: Catalogue::new(built_in) }
    }
}

// Nothing in it changes once it runs.
impl UnwindSafe for Cli {}
impl RefUnwindSafe for Cli {}

impl Cli {
    /// The command line with the built-in programs `praos`, `bft`, `leios`, `peras` and `leios-peras`.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a program. Its parameters come from `--config FILE.toml` and `--set KEY=VALUE`.
    /// It replaces an earlier one of the same name.
    pub fn program<P: Program>(mut self) -> Self {
        self.catalogue.add(Entry::program::<P>(None));
        self
    }

    /// The same for a program that needs a [`World`]. `build` sets that up for each run, as the
    /// closure of [`Runtime::environment`](crate::Runtime::environment) does.
    pub fn program_in_world<P: Program>(
        mut self,
        build: impl Fn(&P, &mut World) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Self {
        self.catalogue.add(Entry::program::<P>(Some(Arc::new(build))));
        self
    }

    /// Adds a network of your own nodes, with topologies, scenarios, sweeps and reports.
    pub fn network<N: Node>(mut self, network: Network<N>) -> Self {
        self.catalogue.add(Entry::network(network));
        self
    }

    /// Adds a network of Ouroboros nodes that run `P`, with all the flags that `praos` has.
    pub fn protocol<P: Protocol>(self) -> Self {
        self.network(natcalc_ouroboros::network::<P>())
    }

    /// Does what the arguments of this OS process say. Call it outside any Tokio runtime.
    ///
    /// The exit code is 0 if all is well, 1 for a finding, 2 for bad usage or input, and 3 if
    /// there is no verdict.
    pub fn main(self) -> ExitCode {
        let programs = self.catalogue.groups().map(|names| names.join(", "));
        let command = help::explained(Arguments::command(), &programs);
        let arguments =
            match command.try_get_matches().and_then(|matches| Arguments::from_arg_matches(&matches)) {
                Ok(arguments) => arguments,
                Err(usage) => {
                    exit::print_usage(&usage);
                    return ExitCode::from(usage.exit_code() as u8);
                }
            };
        exit::finish(match arguments.command {
            Command::Run(arguments) => run::real(&self.catalogue, arguments),
            Command::Simulate(arguments) => match arguments.seeds.clone() {
                Some(seeds) => seeds::simulate(&self.catalogue, &arguments.common, seeds, arguments.threads),
                None => run::simulated(&self.catalogue, &arguments.common, arguments.threads),
            },
            Command::Sweep(arguments) => study::sweep(&self.catalogue, arguments),
            #[cfg(feature = "nats")]
            Command::Worker(arguments) => crew::nats::work(&self.catalogue, &arguments),
            Command::Runner => crew::serve(&self.catalogue),
            #[cfg(feature = "cluster")]
            Command::Cluster(arguments) => cluster::cluster(&self.catalogue, &arguments),
            #[cfg(feature = "cluster")]
            Command::Deploy(arguments) => cluster::deploy(&self.catalogue, arguments),
            #[cfg(feature = "cluster")]
            Command::Host(arguments) => cluster::host(&self.catalogue, &arguments),
            #[cfg(feature = "cluster")]
            Command::Results(arguments) => cluster::results(&self.catalogue, arguments),
            Command::Check(arguments) => check::check(&self.catalogue, &arguments),
            Command::Show(arguments) => show::show(&self.catalogue, &arguments),
            Command::Replay(arguments) => replay::replay(&self.catalogue, &arguments),
            #[cfg(feature = "view")]
            Command::View(arguments) => view::view(&self.catalogue, &arguments),
            Command::Diff(arguments) => diff::diff(&self.catalogue, &arguments),
            Command::Explore(arguments) => explore::explore(&self.catalogue, *arguments),
            #[cfg(feature = "cardano")]
            Command::Node(arguments) => node::node(&arguments),
            #[cfg(feature = "cardano")]
            Command::Devnet(command) => node::devnet(&command),
            #[cfg(feature = "cardano")]
            Command::Submit(arguments) => chain::submit(&arguments),
            #[cfg(feature = "cardano")]
            Command::Chain(command) => chain::chain(&command),
            Command::Step(arguments) => theory::step(&arguments),
            Command::Equiv(arguments) => theory::equiv(&arguments),
            Command::Certify(arguments) => certify::certify(&arguments),
            Command::Lts(arguments) => theory::lts(&arguments),
            Command::Completions(arguments) => completions::completions(Arguments::command(), &arguments),
        })
    }
}
