//! The programs that the command line knows.

use std::path::PathBuf;
use std::sync::Arc;

use natcalc_calculus::notation::Script;
use natcalc_calculus::value::{Data, ValueError, plain as printable};
use natcalc_calculus::{AnyProgram, Program};
use natcalc_network::{Document, Layout, Network, Node, Scenario, Watch};
use natcalc_runtime::trace::Header;
use natcalc_runtime::{Error, Runtime, World};

use super::args::CommonArgs;
use super::exit::{Failure, Status};
use super::network::{self, AnyNetwork};
use super::term;

const LARGEST_CONFIG_MIB: u64 = 64;

/// A program with its parameters, ready to be run with any seed.
pub(super) struct Plan {
    pub(super) launch: Box<dyn Fn(u64, Runtime) -> Result<Launch, Failure> + Sync>,
    /// The seed that was asked for, or else 0.
    pub(super) seed: u64,
    /// The speed to use if none is given.
    pub(super) speed: f64,
    /// The files that were read, beyond the configuration.
    pub(super) inputs: Vec<PathBuf>,
    /// Whether the program needs a world, which only a runtime has.
    pub(super) needs_world: bool,
    pub(super) network: Option<(Arc<dyn AnyNetwork>, Scenario)>,
}

pub(super) struct Launch {
    pub(super) runtime: Runtime,
    pub(super) program: AnyProgram,
    pub(super) network: Option<NetworkRun>,
}

#[derive(Clone)]
pub(super) struct NetworkRun {
    pub(super) watch: Watch,
    pub(super) layout: Arc<Layout>,
}

pub(super) type Environment<P> = dyn Fn(&P, &mut World) -> Result<(), Error> + Send + Sync;

type Loader = dyn Fn(&Data) -> Result<AnyProgram, ValueError> + Send + Sync;
/// The flag says whether the run is by the real clock.
type Planner = dyn Fn(&CommonArgs, bool) -> Result<Plan, Failure> + Send + Sync;

pub(super) struct Entry {
    name: &'static str,
    revision: u32,
    load: Box<Loader>,
    plan: Box<Planner>,
    network: Option<Arc<dyn AnyNetwork>>,
}

/// The programs that have traces, but are not started by name.
fn unlisted() -> Vec<Entry> {
    vec![
        Entry::program::<Script>(None),
        #[cfg(feature = "cardano")]
        Entry::program::<natcalc_ouroboros::cardano::NodeProgram>(None),
    ]
}

impl Entry {
    pub(super) fn program<P: Program>(environment: Option<Arc<Environment<P>>>) -> Self {
        Self {
            name: P::NAME,
            revision: P::REVISION,
            load: Box::new(|data| data.decode::<P>().map(Into::into)),
            plan: Box::new(move |arguments, _| plain::<P>(arguments, environment.clone())),
            network: None,
        }
    }

    pub(super) fn network<N: Node>(network: Network<N>) -> Self {
        let (loader, network): (_, Arc<dyn AnyNetwork>) = (network.clone(), Arc::new(network));
        Self {
            name: N::NAME,
            revision: N::REVISION,
            load: Box::new(move |data| loader.load(data)),
            network: Some(network.clone()),
            plan: Box::new(move |arguments, real_time| network::plan(network.clone(), arguments, real_time)),
        }
    }
}

/// A user's own programs, and then those that are built in.
pub(super) struct Catalogue {
    entries: Vec<Entry>,
    own: usize,
}

impl Catalogue {
    pub(super) fn new(built_in: Vec<Entry>) -> Self {
        Self { entries: built_in, own: 0 }
    }

    pub(super) fn add(&mut self, entry: Entry) {
        if let Some(at) = self.entries.iter().position(|known| known.name == entry.name) {
            self.entries.remove(at);
            self.own -= usize::from(at < self.own);
        }
        self.entries.insert(self.own, entry);
        self.own += 1;
    }

    pub(super) fn names(&self) -> String {
        Vec::from_iter(self.entries.iter().map(|entry| entry.name)).join(", ")
    }

    /// The names of the user's programs, and of those that are built in.
    pub(super) fn groups(&self) -> [Vec<&'static str>; 2] {
        <[&[Entry]; 2]>::from(self.entries.split_at(self.own))
            .map(|entries| entries.iter().map(|entry| entry.name).collect())
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.find(name).is_some()
    }

    fn find(&self, name: &str) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.name == name)
    }

    pub(super) fn network(&self, name: &str) -> Option<Arc<dyn AnyNetwork>> {
        self.find(name)?.network.clone()
    }

    /// The same for a command that takes only networks.
    pub(super) fn network_for(&self, name: &str) -> Result<Arc<dyn AnyNetwork>, Failure> {
        self.network(name).ok_or_else(|| {
            let all = Vec::from_iter(self.entries.iter().filter(|it| it.network.is_some()).map(|it| it.name));
            Failure::bad_input(format!(
                "there is no network `{}`; choose one of: {}",
                printable(name),
                all.join(", ")
            ))
        })
    }

    pub(super) fn plan(&self, arguments: &CommonArgs, real_time: bool) -> Result<Plan, Failure> {
        let word = &arguments.program;
        let is_name = word.starts_with(char::is_alphabetic)
            && word.chars().all(|c| c.is_alphanumeric() || "-_".contains(c));
        match self.find(word) {
            Some(_) if !arguments.input.is_empty() => {
                Err(Failure::bad_input(format!("`{word}` is not a script, so it takes no --input")))
            }
            Some(entry) => (entry.plan)(arguments, real_time),
            None if !is_name || term::path(word).is_some() => term::plan(arguments),
            None => Err(Failure::bad_input(format!(
                "there is no program `{}`; give a .nat file, or choose one of: {}",
                printable(word),
                self.names()
            ))),
        }
    }

    /// The program that a trace was recorded from.
    pub(super) fn load(&self, header: &Header) -> Result<AnyProgram, Failure> {
        self.load_if(header, |revision| revision == header.revision)
    }

    /// The same, if its present revision is `acceptable`.
    pub(super) fn load_if(
        &self,
        header: &Header,
        acceptable: impl Fn(u32) -> bool,
    ) -> Result<AnyProgram, Failure> {
        self.program(header, acceptable).map_err(|cause| {
            Failure::new(Status::NoVerdict, format!("{cause}; `show` can still list the trace"))
        })
    }

    /// The same with only the cause for an error.
    pub(super) fn program(
        &self,
        header: &Header,
        acceptable: impl Fn(u32) -> bool,
    ) -> Result<AnyProgram, String> {
        let name = printable(&header.program);
        match self.entries.iter().chain(&unlisted()).find(|entry| entry.name == header.program) {
            None => Err(format!(
                "the trace is of the program `{name}`, and this command has only {}",
                self.names()
            )),
            Some(entry) if !acceptable(entry.revision) => Err(format!(
                "the trace is of revision {} of `{name}`, and this is revision {}",
                header.revision, entry.revision
            )),
            Some(entry) => (entry.load)(&header.parameters)
                .map_err(|error| format!("the trace's parameters do not fit `{name}`: {error}")),
        }
    }
}

/// The plan for a program that is no network.
fn plain<P: Program>(
    arguments: &CommonArgs,
    environment: Option<Arc<Environment<P>>>,
) -> Result<Plan, Failure> {
    if arguments.network != Default::default() {
        return Err(Failure::bad_input(format!(
            "`{}` is not a network, so it takes no network flags; use --set KEY=VALUE",
            P::NAME
        )));
    }
    let read = |path| Document::read(path, LARGEST_CONFIG_MIB);
    let mut parameters = arguments.config.as_ref().map(read).transpose()?.unwrap_or_default();
    arguments.set.iter().try_for_each(|assignment| parameters.set(assignment))?;
    let decode = || {
        let from = if arguments.config.is_some() { "" } else { " (parameters come from --config and --set)" };
        parameters.decode::<P>().map_err(|error| Failure::bad_input(format_args!("{error}{from}")))
    };
    let program: AnyProgram = decode()?.into();
    let world =
        environment.map(|build| decode().map(|parameters| (build, Arc::new(parameters)))).transpose()?;
    let needs_world = world.is_some();
    let launch = move |seed, runtime: Runtime| {
        let runtime = match world.clone() {
            Some((build, parameters)) => runtime.environment(move |world| build(&parameters, world)),
            None => runtime,
        };
        Ok(Launch { runtime: runtime.seed(seed), program: program.clone(), network: None })
    };
    let seed = arguments.seed.unwrap_or(0);
    Ok(Plan { launch: Box::new(launch), seed, speed: 1.0, inputs: Vec::new(), needs_world, network: None })
}
