//! The command line. Results go to standard output, and progress and logs to standard error.

mod args;
mod catalogue;
mod check;
mod diff;
mod exit;
mod explore;
mod export;
#[cfg(feature = "cardano")]
mod journal;
mod network;
#[cfg(feature = "cardano")]
mod node;
mod progress;
mod replay;
mod result;
mod run;
mod show;
mod sweep;
mod term;
mod theory;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};
use natcalc_calculus::Program;
use natcalc_ouroboros::{Bft, Praos, Protocol};

use args::{Arguments, Command};
use catalogue::Catalogue;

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
        Self { catalogue: Catalogue::default() }.protocol::<Praos>().protocol::<Bft>()
    }
}

impl Cli {
    /// The command line with the built-in programs `praos` and `bft`.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a program. Its parameters come from `--config FILE.toml` and `--set KEY=VALUE`.
    /// It replaces an earlier one of the same name.
    pub fn program<P: Program>(mut self) -> Self {
        self.catalogue.add::<P>(catalogue::plain::<P>);
        self
    }

    /// Adds a network of nodes that run `P`, with all the flags that `praos` has.
    pub fn protocol<P: Protocol>(mut self) -> Self {
        self.catalogue.add::<natcalc_ouroboros::NetworkProgram<P>>(network::plan::<P>);
        self
    }

    /// Does what the arguments of this OS process say. Call it outside any Tokio runtime.
    ///
    /// The exit code is 0 if all is well, 1 for a finding, 2 for bad usage or input, and 3 if
    /// there is no verdict.
    pub fn main(self) -> ExitCode {
        let words: Vec<OsString> = std::env::args_os().collect();
        let programs = format!("Programs: {}", self.catalogue.names());
        let command = Arguments::command()
            .mut_subcommands(|command| match command.get_name() {
                "step" | "equiv" | "lts" | "node" | "devnet" => command,
                _ => command.after_help(programs.clone()),
            })
            .after_help(programs);
        let arguments = match command
            .try_get_matches_from(&words)
            .and_then(|matches| Arguments::from_arg_matches(&matches))
        {
            Ok(arguments) => arguments,
            Err(usage) => {
                drop(usage.print());
                return ExitCode::from(usage.exit_code() as u8);
            }
        };
        exit::finish(match arguments.command {
            Command::Run(arguments) => run::real(&self.catalogue, arguments),
            Command::Simulate(arguments) => match arguments.seeds.clone() {
                Some(seeds) => sweep::sweep(&self.catalogue, &arguments.common, seeds, &words),
                None => run::simulated(&self.catalogue, &arguments.common),
            },
            Command::Check(arguments) => check::check(&self.catalogue, &arguments),
            Command::Show(arguments) => show::show(&self.catalogue, &arguments),
            Command::Replay(arguments) => replay::replay(&self.catalogue, &arguments),
            Command::Diff(arguments) => diff::diff(&self.catalogue, &arguments),
            Command::Explore(arguments) => explore::explore(&self.catalogue, arguments),
            #[cfg(feature = "cardano")]
            Command::Node(arguments) => node::node(&arguments),
            #[cfg(feature = "cardano")]
            Command::Devnet(command) => node::devnet(&command),
            Command::Step(arguments) => theory::step(&arguments),
            Command::Equiv(arguments) => theory::equiv(&arguments),
            Command::Lts(arguments) => theory::lts(&arguments),
        })
    }
}
