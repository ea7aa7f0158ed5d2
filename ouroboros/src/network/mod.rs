//! A whole network: its program, and the environment that it runs in.

mod connections;
mod faults;
mod program;
mod services;

use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use natcalc_runtime::{Link, Runtime, Transport, World};
use parking_lot::Mutex;

use crate::adversary::Plan;
use crate::consensus::{Genesis, Hash, Parameters, Pool, Protocol, Rules};
use crate::input::{Edge, InputError, Scenario, Topology, TopologyNode};
use crate::node::Settings;
use crate::observe::{Observer, Statistics};

pub use program::NetworkProgram;

const ADVERSARY: &str = "adversary";

/// A network of nodes that run the protocol `P`, ready for one run.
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
    layout: Arc<Layout>,
    protocol: PhantomData<fn() -> P>,
}

/// All about a network that stays the same during its run.
pub(crate) struct Layout {
    pub(crate) scenario: Scenario,
    /// With the adversary, if there is one, as its last node.
    pub(crate) topology: Topology,
    pub(crate) rules: Rules,
    pub(crate) protocol: &'static str,
    pub(crate) seed: u64,
    pub(crate) adversary: Option<u32>,
    genesis: Arc<Genesis>,
    /// For each fault, which nodes it strikes.
    struck: Vec<Vec<bool>>,
}

/// What the environment sees of a run.
#[derive(Clone)]
pub struct Observation(Arc<Mutex<Observer>>);

impl Observation {
    /// The figures of the run. Call it when the run has ended.
    pub fn statistics(&self) -> Statistics {
        self.0.lock().statistics()
    }

    /// How many blocks have been forged so far, and the height of the longest honest chain.
    pub fn progress(&self) -> (u64, u64) {
        self.0.lock().progress()
    }
}

fn milliseconds(value: f64) -> Duration {
    Duration::from_nanos((value * 1e6).round() as u64)
}

fn secret(seed: u64, pool: u32) -> [u8; 32] {
    Hash::of(&[b"secret", &seed.to_be_bytes(), &pool.to_be_bytes()]).0
}

impl<P: Protocol> Network<P> {
    /// The network of `topology` under `scenario`. The seed fixes the keys, and so who leads when.
    ///
    /// # Errors
    ///
    /// Fails if a value is out of range, or the scenario names a node that is not there.
    pub fn new(scenario: &Scenario, mut topology: Topology, seed: u64) -> Result<Self, InputError> {
        scenario.validate()?;
        topology.validate()?;
        let adversary = add_adversary(scenario, &mut topology)?;
        // A node announces to all its followers at once, so their links are kept together.
        topology.edges.sort_by_key(|edge| edge.producer);
        let parameters = Parameters {
            k: scenario.k,
            active_slot_coefficient: P::ACTIVE_SLOT_COEFFICIENT.unwrap_or(scenario.active_slot_coefficient),
            slot_length: milliseconds(scenario.slot_ms),
            epoch_slots: scenario.epoch_slots,
            max_body_bytes: scenario.body_bytes,
            selection: scenario.selection,
            extra: scenario.protocol.clone(),
        };
        let crypto = P::crypto();
        let pool = |(index, node): (u32, &TopologyNode)| Pool {
            name: node.name.clone(),
            stake: node.stake,
            key: crypto.public_key(&secret(seed, index)),
        };
        let pools = (0..).zip(&topology.nodes).map(pool).collect();
        let genesis = Arc::new(Genesis::new(parameters, pools, Hash::of(&[b"nonce", &seed.to_be_bytes()])));
        let (struck, rules) = (scenario.struck(&topology)?, Rules::new::<P>(genesis.clone()));
        let layout = Layout {
            scenario: scenario.clone(),
            topology,
            rules,
            protocol: P::NAME,
            seed,
            adversary,
            genesis,
            struck,
        };
        Ok(Self { layout: Arc::new(layout), protocol: PhantomData })
    }

    /// The nodes, as a program.
    pub fn program(&self) -> NetworkProgram<P> {
        let Layout { scenario, genesis, adversary, .. } = &*self.layout;
        let settings = Settings {
            slots: scenario.length(),
            body_bytes: scenario.body_bytes,
            pipelining: scenario.pipelining,
            fetch_timeout: milliseconds(scenario.fetch_timeout_ms),
        };
        let plan = scenario.adversary.as_ref().map(|adversary| Plan {
            strategy: adversary.strategy,
            depth: adversary.depth.unwrap_or(3),
            give_up: Some(adversary.give_up.unwrap_or(3)).filter(|&margin| margin > 0),
        });
        NetworkProgram::new(genesis.clone(), settings, adversary.zip(plan))
    }

    /// Gives `runtime` the network's seed, and its machines, links and faults as its environment.
    pub fn install(&self, runtime: Runtime) -> (Runtime, Observation) {
        let layout = self.layout.clone();
        let observer = Arc::new(Mutex::new(Observer::new(layout.clone())));
        let observation = Observation(observer.clone());
        (
            runtime.seed(layout.seed).environment(move |world| Site::build(layout, observer, world)),
            observation,
        )
    }

    /// How many slots the run forges for.
    pub fn slots(&self) -> u64 {
        self.layout.scenario.length()
    }

    /// How long those take by the run's clock.
    pub fn duration(&self) -> Duration {
        self.layout.end()
    }
}

impl Layout {
    fn end(&self) -> Duration {
        self.rules.parameters().slot_start(self.scenario.length())
    }

    fn link(&self, edge: &Edge) -> Link {
        let mut link = Link::new(edge.latency);
        link.bandwidth = edge.bandwidth;
        link.jitter = milliseconds(self.scenario.jitter_ms);
        link.transport = if self.scenario.tcp { Transport::Tcp } else { Transport::Stream };
        link
    }
}

fn add_adversary(scenario: &Scenario, topology: &mut Topology) -> Result<Option<u32>, InputError> {
    let Some(adversary) = &scenario.adversary else { return Ok(None) };
    if topology.nodes.iter().any(|node| node.name == ADVERSARY) {
        return Err(InputError::new(format!(
            "the topology has a node called `{ADVERSARY}`, which is the adversary's name"
        )));
    }
    // Stakes are whole numbers, so they are brought to a size at which any share can be met.
    let total: f64 = topology.nodes.iter().map(|node| node.stake as f64).sum();
    let scale = |share: f64| (share * 1e15).ceil() as u64;
    topology
        .nodes
        .iter_mut()
        .for_each(|node| node.stake = scale(node.stake as f64 / total * (1.0 - adversary.stake)));
    let index = topology.nodes.len() as u32;
    topology.nodes.push(TopologyNode {
        name: ADVERSARY.to_owned(),
        stake: scale(adversary.stake),
        cores: None,
        location: None,
    });
    let latency = milliseconds(adversary.latency_ms.unwrap_or(1.0));
    let edge = |follower, producer| Edge { follower, producer, latency, bandwidth: None };
    topology
        .edges
        .extend((0..index).map(|node| edge(node, index)).chain((0..index).map(|node| edge(index, node))));
    Ok(Some(index))
}

/// The environment of a running network.
struct Site {
    layout: Arc<Layout>,
    observer: Arc<Mutex<Observer>>,
    boot: natcalc_calculus::Chan<crate::node::Boot>,
    machines: Vec<natcalc_runtime::MachineId>,
    wiring: Mutex<connections::Wiring>,
    messages: Arc<AtomicU64>,
}

impl Site {
    fn build(
        layout: Arc<Layout>,
        observer: Arc<Mutex<Observer>>,
        world: &mut World,
    ) -> Result<(), natcalc_runtime::Error> {
        let machines: Vec<_> =
            layout.topology.nodes.iter().map(|node| world.machine(&node.name, node.cores)).collect();
        let wiring = Mutex::new(connections::Wiring::new(&layout, &machines, world));
        let messages = observer.lock().messages.clone();
        let site =
            Arc::new(Self { boot: world.free(program::BOOT)?, layout, observer, machines, wiring, messages });
        site.keep_timetable(world, 0);
        site.watch_growth(world, 0);
        Ok(())
    }

    /// Looks at chain growth sixteen times in each of its windows, and at the end.
    fn watch_growth(self: &Arc<Self>, world: &mut World, slot: u64) {
        let (site, end) = (self.clone(), self.layout.scenario.length());
        let next = end.min(slot.saturating_add(self.observer.lock().growth_window().div_ceil(16)));
        world.at(self.layout.rules.parameters().slot_start(next), move |world| {
            site.observer.lock().slot_began(next);
            if next < end {
                site.watch_growth(world, next);
            }
        });
    }
}
