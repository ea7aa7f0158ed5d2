//! A run of Ouroboros with typed settings and figures.

use std::sync::Arc;
use std::time::Duration;

use natcalc_network::{Cast, InputError, Layout, Topology, Watch};
use natcalc_runtime::Runtime;

use super::program::Form;
use super::{NetworkProgram, Plain};
use crate::consensus::Protocol;
use crate::observe::Statistics;
use crate::scenario::Scenario;

/// One run of [`network`](super::network), from a [`Scenario`] that has its keys as fields.
///
/// # Examples
///
/// ```
/// use natcalc_ouroboros::{Network, Praos, Scenario};
/// use natcalc_runtime::Runtime;
///
/// let scenario = Scenario::parse("nodes = 10\nslots = 200")?;
/// let network = Network::<Praos>::new(&scenario, scenario.load_topology(7)?, 7)?;
/// let (runtime, observation) = network.install(Runtime::new());
/// runtime.simulate(network.program())?;
/// assert_eq!(observation.statistics().violations, []);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Network<P> {
    cast: Cast<Plain<P>>,
    layout: Arc<Layout>,
    install: Box<dyn Fn(Runtime) -> (Runtime, Watch) + Send + Sync>,
}

/// What the environment sees of a run.
#[derive(Clone)]
pub struct Observation(Watch);

impl Observation {
    /// The figures of the run. Call it when the run has ended.
    pub fn statistics(&self) -> Statistics {
        Statistics::of(&self.0.report()).expect("the network has the observer of a blockchain")
    }

    /// How many blocks have been forged so far, and the height of the longest honest chain.
    pub fn progress(&self) -> (u64, u64) {
        let Statistics { blocks, height, .. } = self.statistics();
        (blocks, height)
    }
}

impl<P: Protocol> Network<P> {
    /// The network of `topology` under `scenario`. The seed fixes the keys, and so who leads when.
    ///
    /// # Errors
    ///
    /// Fails if a value is out of range, or the scenario names a node that is not there.
    pub fn new(scenario: &Scenario, topology: Topology, seed: u64) -> Result<Self, InputError> {
        let trial = Plain::network().trial(&scenario.general()?.on(topology), seed);
        let trial = trial.map_err(|error| scenario.place(error))?;
        let (cast, layout) = (trial.cast().clone(), trial.layout().clone());
        Ok(Self { cast, layout, install: Box::new(move |runtime| trial.install(runtime)) })
    }

    /// The nodes, as a program.
    pub fn program(&self) -> NetworkProgram<P> {
        NetworkProgram(Form::Members(self.cast.clone()))
    }

    /// Gives `runtime` the network's seed, and its machines, links and faults as its environment.
    pub fn install(&self, runtime: Runtime) -> (Runtime, Observation) {
        let (runtime, watch) = (self.install)(runtime);
        (runtime, Observation(watch))
    }

    /// How many slots the run forges for.
    pub fn slots(&self) -> u64 {
        self.layout.slot_at(self.duration()).unwrap_or_default()
    }

    /// How long those take by the run's clock.
    pub fn duration(&self) -> Duration {
        self.layout.duration()
    }
}
