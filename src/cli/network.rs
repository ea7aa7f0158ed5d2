//! The flags of a network.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use clap::builder::BoolishValueParser;
use natcalc_calculus::value::Data;
use natcalc_network::chaos::{self, Chaos, Search};
use natcalc_network::debug::Recording;
use natcalc_network::{InputError, Network, Node, PackedScenario, Scenario, Shape, Topology};
use natcalc_ouroboros::Selection;
use natcalc_runtime::replay::Replay;
use natcalc_runtime::{Error, Runtime};
use serde::de::DeserializeOwned;
#[cfg(feature = "view")]
use {natcalc_calculus::event::Event, natcalc_network::debug::Survey};

use super::args::CommonArgs;
use super::catalogue::{Launch, NetworkRun, Plan};
use super::exit::Failure;

/// A run by the real clock that is given no length is a demonstration of some seconds: its length
/// and its speed, with slots and without.
const DEMONSTRATIONS: [(&str, f64); 2] = [("slots=300", 50.0), ("duration=10s", 1.0)];

/// The table of a scenario that makes it a study.
pub(super) const STUDY: &str = "study";

#[derive(Args, Default, PartialEq)]
pub(super) struct NetworkArgs {
    /// Read the network from a file in the Leios topology format
    #[arg(long, value_name = "FILE", conflicts_with_all = ["nodes", "shape"])]
    topology: Option<PathBuf>,
    /// Generate a network of N nodes [default: 20]
    #[arg(long, value_name = "N")]
    nodes: Option<u32>,
    /// The network to generate [default: random]
    #[arg(long, value_name = "full|ring|random|mainnet", value_parser = word::<Shape>)]
    shape: Option<Shape>,
    /// Run for this long, as in 30s or 2.5m [default: 60s for simulate, 10s for run]
    #[arg(long, value_name = "TIME", conflicts_with = "slots")]
    duration: Option<String>,
    /// Model TCP's slow start [default: on]
    #[arg(long, value_name = "on|off", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    tcp: Option<bool>,
    /// Write a report as one HTML page
    #[arg(long, value_name = "FILE")]
    pub(super) report: Option<PathBuf>,
    /// Write a row of CSV for each metric, or for Ouroboros each block
    #[arg(long, value_name = "FILE")]
    pub(super) csv: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Ouroboros")]
    ouroboros: OuroborosArgs,
}

#[derive(Args, Default, PartialEq)]
struct OuroborosArgs {
    /// Forge for N slots [default: 600 for simulate, 300 for run]
    #[arg(long, value_name = "N")]
    slots: Option<u64>,
    /// The length of a slot [default: 1000]
    #[arg(long, value_name = "MS")]
    slot_ms: Option<f64>,
    /// The share of slots that have a leader [default: 0.05]
    #[arg(long, value_name = "F")]
    active_slot_coefficient: Option<f64>,
    /// The security parameter [default: 2160]
    #[arg(long, short, value_name = "BLOCKS")]
    k: Option<u64>,
    /// The rule for chain selection [default: praos]
    #[arg(long, value_name = "praos|longest|genesis", value_parser = word::<Selection>)]
    selection: Option<Selection>,
    /// The size of a header [default: 1024]
    #[arg(long, value_name = "BYTES")]
    header_bytes: Option<u64>,
    /// The size of a body, or under a load its limit [default: 90112]
    #[arg(long, value_name = "BYTES")]
    body_bytes: Option<u64>,
    /// The time to forge a block [default: 1]
    #[arg(long, value_name = "MS")]
    forge_ms: Option<f64>,
    /// The time to check a header [default: 1]
    #[arg(long, value_name = "MS")]
    header_check_ms: Option<f64>,
    /// The time to check a body [default: 95]
    #[arg(long, value_name = "MS")]
    body_check_ms: Option<f64>,
    /// Announce a header while its body is still being checked [default: off]
    #[arg(long, value_name = "on|off", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    pipelining: Option<bool>,
    /// Submit this much in transactions, over the whole network [default: 0]
    #[arg(long, value_name = "BYTES")]
    tx_bytes_per_second: Option<f64>,
    /// The size of a transaction [default: 1500]
    #[arg(long, value_name = "BYTES")]
    tx_bytes: Option<u32>,
    /// Read parameters from a file for sim-rs; it may be given several times
    #[arg(long, value_name = "FILE")]
    sim_rs_config: Vec<PathBuf>,
}

/// A choice, spelled as in a scenario file.
pub(super) fn word<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    Data::Text(text.to_owned()).decode().map_err(|error| error.to_string())
}

impl NetworkArgs {
    /// Each flag sets the key of its name.
    fn apply(&self, scenario: &mut Scenario) -> Result<(), Failure> {
        if self.topology.is_some() || self.nodes.is_some() || self.shape.is_some() {
            scenario.unset("topology");
        }
        if self.duration.is_some() || self.ouroboros.slots.is_some() {
            ["duration", "slots"].into_iter().for_each(|key| scenario.unset(key));
        }
        if let Some(duration) = &self.duration {
            scenario.set(&format!("duration={duration}"))?;
        }
        macro_rules! set {
            ($flags:expr => $($flag:ident),*) => {$(
                if let Some(value) = $flags.$flag {
                    scenario.set(&format!("{}={value:?}", stringify!($flag).replace('_', "-")).to_lowercase())?;
                }
            )*};
        }
        set!(self => nodes, shape, tcp);
        set!(self.ouroboros => slots, slot_ms, active_slot_coefficient, k, selection, header_bytes, body_bytes);
        set!(self.ouroboros => forge_ms, header_check_ms, body_check_ms, pipelining, tx_bytes_per_second, tx_bytes);
        Ok(())
    }
}

/// A [`Network`] without the type of its nodes.
pub(super) trait AnyNetwork: Send + Sync {
    /// Its name and its revision.
    fn identity(&self) -> (&'static str, u32);
    fn pack(&self, scenario: &Scenario, seed: u64) -> Result<PackedScenario, InputError>;
    fn play(&self, scenario: &Scenario, order: &str, runtime: Runtime) -> Result<String, Error>;
    fn launch(&self, scenario: &Scenario, seed: u64, runtime: Runtime) -> Result<Launch, Failure>;
    fn search(&self, chaos: &Chaos, scenario: &Scenario) -> Result<Search, Error>;
    fn recording(&self, replay: &mut Replay) -> Result<Option<Recording>, InputError>;
    #[cfg(feature = "cluster")]
    fn cluster(&self) -> Box<dyn natcalc_network::cluster::Cluster>;
    #[cfg(feature = "view")]
    fn survey(&self, event: &Event, seed: u64) -> Result<Option<Survey>, InputError>;
}

impl<N: Node> AnyNetwork for Network<N> {
    fn identity(&self) -> (&'static str, u32) {
        (N::NAME, N::REVISION)
    }

    fn pack(&self, scenario: &Scenario, seed: u64) -> Result<PackedScenario, InputError> {
        PackedScenario::pack(self, scenario, seed)
    }

    fn play(&self, scenario: &Scenario, order: &str, runtime: Runtime) -> Result<String, Error> {
        chaos::play(self, scenario, order, runtime)
    }

    fn launch(&self, scenario: &Scenario, seed: u64, runtime: Runtime) -> Result<Launch, Failure> {
        let trial = self.trial(scenario, seed)?;
        let (runtime, watch) = trial.install(runtime);
        let run = NetworkRun { watch, layout: trial.layout().clone() };
        Ok(Launch { runtime, program: trial.program(), network: Some(run) })
    }

    fn search(&self, chaos: &Chaos, scenario: &Scenario) -> Result<Search, Error> {
        chaos.search(self, scenario)
    }

    fn recording(&self, replay: &mut Replay) -> Result<Option<Recording>, InputError> {
        self.recording(replay)
    }

    #[cfg(feature = "cluster")]
    fn cluster(&self) -> Box<dyn natcalc_network::cluster::Cluster> {
        self.cluster()
    }

    #[cfg(feature = "view")]
    fn survey(&self, event: &Event, seed: u64) -> Result<Option<Survey>, InputError> {
        self.survey(event, seed)
    }
}

/// The network of the run that `replay` is in, or why it has none.
pub(super) fn recording(network: Option<&dyn AnyNetwork>, replay: &mut Replay) -> Result<Recording, String> {
    match network.ok_or("this is for the run of a network")?.recording(replay) {
        Ok(Some(recording)) => Ok(recording),
        Ok(None) => Err("this trace does not hold its scenario: it is of format 1, or cut short".to_owned()),
        Err(error) => Err(format!("the scenario in the trace no longer fits: {error}")),
    }
}

/// The scenario that the flags give, and the file of its topology, which `open` reads.
pub(super) fn scenario(
    arguments: &CommonArgs,
    open: impl FnOnce(&Path) -> Result<Topology, InputError>,
) -> Result<(Scenario, Option<PathBuf>), Failure> {
    let mut scenario = arguments.config.as_ref().map(Scenario::read).transpose()?.unwrap_or_default();
    natcalc_protocols::apply_sim_rs_config(&mut scenario, &arguments.network.ouroboros.sim_rs_config)?;
    arguments.set.iter().try_for_each(|assignment| scenario.set(assignment))?;
    arguments.network.apply(&mut scenario)?;
    // A file is read once for all seeds, while a generated network differs with each.
    let file = arguments.network.topology.clone().or(scenario.topology_file()?);
    if let Some(file) = &file {
        scenario = scenario.on(open(file)?);
    }
    Ok((scenario, file))
}

pub(super) fn plan(
    network: Arc<dyn AnyNetwork>,
    arguments: &CommonArgs,
    real_time: bool,
) -> Result<Plan, Failure> {
    let (mut scenario, file) = scenario(arguments, |file| Topology::open(file))?;
    if scenario.document().has(STUDY) {
        let unused = InputError::new("`study` has no effect here: it is for `sweep`").under(&[STUDY]);
        scenario.warn(scenario.document().place(unused));
        scenario.unset(STUDY);
    }
    let (seed, mut speed) = (arguments.seed.or(scenario.seed()).unwrap_or(0), 1.0);
    if real_time && !["slots", "duration"].into_iter().any(|key| scenario.document().has(key)) {
        let run = network.launch(&scenario, seed, Runtime::new())?.network;
        let has_slots = run.is_some_and(|run| run.layout.slot_at(Duration::ZERO).is_some());
        let length;
        (length, speed) = DEMONSTRATIONS[usize::from(!has_slots)];
        scenario.set(length)?;
    }
    Ok(Plan {
        network: Some((network.clone(), scenario.clone())),
        launch: Box::new(move |seed, runtime| network.launch(&scenario, seed, runtime)),
        seed,
        speed,
        inputs: file.into_iter().chain(arguments.network.ouroboros.sim_rs_config.clone()).collect(),
        needs_world: true,
    })
}
