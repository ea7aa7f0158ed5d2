//! The flags of a network.

use std::path::PathBuf;

use clap::Args;
use clap::builder::BoolishValueParser;
use natcalc_calculus::value::Data;
use natcalc_ouroboros::{Network, Protocol, Scenario, Selection, Shape};
use serde::de::DeserializeOwned;

use super::args::CommonArgs;
use super::catalogue::{Launch, NetworkRun, Plan, assign};
use super::exit::{Failure, note};

/// Without `--slots`, a run by the real clock is a demonstration that takes six seconds.
const DEMONSTRATION: (u64, f64) = (300, 50.0);

#[derive(Args, Default, PartialEq)]
pub(super) struct NetworkArgs {
    /// Read the network from a file in the Leios topology format
    #[arg(long, value_name = "FILE", conflicts_with_all = ["nodes", "shape"])]
    topology: Option<PathBuf>,
    /// Generate a network of N nodes [default: 20]
    #[arg(long, value_name = "N")]
    nodes: Option<u32>,
    /// The network to generate [default: random]
    #[arg(long, value_name = "ring|random|mainnet", value_parser = word::<Shape>)]
    shape: Option<Shape>,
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
    /// The size of a body [default: 90112]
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
    /// Model TCP's slow start [default: on]
    #[arg(long, value_name = "on|off", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    tcp: Option<bool>,
    /// Announce a header while its body is still being checked [default: off]
    #[arg(long, value_name = "on|off", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    pipelining: Option<bool>,
    /// Write a report as one HTML page
    #[arg(long, value_name = "FILE")]
    pub(super) report: Option<PathBuf>,
    /// Write a row of CSV for each block
    #[arg(long, value_name = "FILE")]
    pub(super) csv: Option<PathBuf>,
}

/// A choice, spelled as in a scenario file.
fn word<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    Data::Text(text.to_owned()).decode().map_err(|error| error.to_string())
}

impl NetworkArgs {
    fn apply(&self, scenario: &mut Scenario) {
        if self.topology.is_some() || self.nodes.is_some() || self.shape.is_some() {
            scenario.topology.clone_from(&self.topology);
            scenario.nodes = self.nodes.or(scenario.nodes).filter(|_| self.topology.is_none());
        }
        scenario.slots = self.slots.or(scenario.slots);
        macro_rules! overriding {
            ($($flag:ident),*) => { $(scenario.$flag = self.$flag.unwrap_or(scenario.$flag);)* };
        }
        overriding!(shape, slot_ms, active_slot_coefficient, k, selection, header_bytes, body_bytes);
        overriding!(forge_ms, header_check_ms, body_check_ms, tcp, pipelining);
    }
}

pub(super) fn plan<P: Protocol>(arguments: &CommonArgs, real_time: bool) -> Result<Plan, Failure> {
    let mut scenario = arguments.config.as_ref().map(Scenario::read).transpose()?.unwrap_or_default();
    if !arguments.set.is_empty() {
        scenario = assign(&scenario, &arguments.set)?;
    }
    arguments.network.apply(&mut scenario);
    if P::ACTIVE_SLOT_COEFFICIENT.is_some() {
        if scenario.active_slot_coefficient != Scenario::default().active_slot_coefficient {
            note(format_args!(
                "note: `{}` has no lottery, so the active slot coefficient has no effect",
                P::NAME
            ));
        }
        if scenario.adversary.is_some() {
            note(format_args!(
                "note: `{}` has no lottery, so the adversary is one more server, whatever its stake",
                P::NAME
            ));
        }
    }
    let mut speed = 1.0;
    if real_time && scenario.slots.is_none() {
        (scenario.slots, speed) = (Some(DEMONSTRATION.0), DEMONSTRATION.1);
    }
    let inputs = Vec::from_iter(scenario.topology.clone());
    // A file is read once for all seeds, while a generated network differs with each.
    let fixed = scenario.topology.is_some().then(|| scenario.load_topology(0)).transpose()?;
    let launch = move |seed, runtime| {
        let topology = fixed.clone().map_or_else(|| scenario.load_topology(seed), Ok)?;
        let network = Network::<P>::new(&scenario, topology, seed)?;
        let (runtime, observation) = network.install(runtime);
        let run = NetworkRun { observation, slots: network.slots(), duration: network.duration() };
        Ok(Launch { runtime, program: network.program().into(), network: Some(run) })
    };
    Ok(Plan { launch: Box::new(launch), speed, inputs })
}
