//! One run of a network.

use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::AnyProgram;
use natcalc_runtime::{Error, Runtime};

use super::program::lanes_of;
use super::{Cast, MakeObserver, Network};
use crate::input::{Document, InputError, Scenario, TopologyNode, same_key, suggestion};
use crate::layout::{Layout, Names};
use crate::node::{Casting, Lanes, Member, Node, Setup};
use crate::observe::{Audience, Watch};
use crate::remark::{Setting, Topic};
use crate::report::Report;
use crate::site::{Interference, Site};

impl<N: Node> Network<N> {
    /// Simulates `scenario`, and checks the run against the semantics. This is all that a `#[test]`
    /// needs; a [`trial`](Self::trial) can also be recorded, or run on Tokio.
    ///
    /// # Errors
    ///
    /// Fails if the scenario is bad, or as [`Runtime::simulate`] does. A violation is no error,
    /// but a part of the report.
    pub fn simulate(&self, scenario: &Scenario, seed: u64) -> Result<Report, Error> {
        let trial = self.trial(scenario, seed)?;
        let (runtime, watch) = trial.install(Runtime::new().check(true));
        let outcome = runtime.simulate(trial.program())?;
        let mut report = watch.report();
        report.warnings.extend(outcome.warnings);
        Ok(report)
    }

    /// Prepares one run of `scenario`.
    ///
    /// # Errors
    ///
    /// Fails if a value is out of range, or the scenario names a node, a role or a key that is not there.
    pub fn trial(&self, scenario: &Scenario, seed: u64) -> Result<Trial<N>, InputError> {
        self.prepare(scenario, seed).map_err(|error| scenario.document().place(error))
    }

    fn prepare(&self, scenario: &Scenario, seed: u64) -> Result<Trial<N>, InputError> {
        let mut setup = Setup::new(N::NAME, scenario, seed)?;
        let protocol = N::configure(&mut setup).map_err(|error| setup.document.place(error))?;
        setup.finish()?;
        self.cast_roles(&mut setup, scenario.document())?;
        let lanes = Arc::new(lanes_of(&protocol));
        let (layout, roles) = Layout::new(N::NAME, setup, &lanes)?;
        let member = |node: &TopologyNode| Member { name: node.name.clone(), stake: node.stake };
        let members = layout.topology.nodes.iter().map(member).collect();
        let cast = Cast { protocol: Arc::new(protocol), members, roles };
        Ok(Trial { network: self.clone(), scenario: scenario.clone(), cast, lanes, layout: Arc::new(layout) })
    }

    /// The same run from one text, without the layers that flags have put over it.
    pub(crate) fn flatten(&self, scenario: &Scenario, seed: u64) -> Result<Scenario, InputError> {
        let [plain, other] = [false, true].map(|has_variants| scenario.flattened(has_variants));
        let text = |flat: &Result<Scenario, _>| flat.as_ref().ok()?.document().to_toml(false).ok();
        let is_good =
            text(&plain) == text(&other) || plain.as_ref().is_ok_and(|it| self.trial(it, seed).is_ok());
        if is_good { plain } else { other }
    }

    fn cast_roles(&self, setup: &mut Setup, document: &Document) -> Result<(), InputError> {
        for (index, casting) in std::mem::take(&mut setup.keys.roles).into_iter().enumerate() {
            let (index, known) = (index.to_string(), Vec::from_iter(self.roles.keys().copied()));
            let Some((&name, role)) = self.roles.iter().find(|(name, _)| same_key(name, &casting.role))
            else {
                let hint = match suggestion(&casting.role, &known) {
                    _ if known.is_empty() => "; it has none".to_owned(),
                    hint if hint.is_empty() => format!("; it has: {}", known.join(", ")),
                    hint => hint,
                };
                let cause = format!("`{}` has no role `{}`{hint}", N::NAME, casting.role);
                return Err(InputError::new(cause).under(&["roles", &index, "role"]));
            };
            let mut nodes = Names::of(&setup.topology).find(&casting.nodes, "role", "roles", &index)?;
            nodes.sort_unstable();
            nodes.dedup();
            if nodes.is_empty() {
                setup
                    .warn(&["roles", &index, "nodes"], format_args!("the role `{name}` is given to no node"));
            }
            let parameters = (role.read)(setup, &document.part(&["roles", &index], &["role", "nodes"]))?;
            setup.parts.push(Casting { role: name.to_owned(), is_honest: role.is_honest, parameters, nodes });
        }
        Ok(())
    }
}

/// One run of a [`Network`], ready for a [`Runtime`].
///
/// # Examples
///
/// ```
/// # use natcalc_network::{Network, Node, Report, Scenario};
/// # use natcalc_runtime::{Error, Runtime};
/// fn record<N: Node>(network: &Network<N>, scenario: &Scenario) -> Result<Report, Error> {
///     let trial = network.trial(scenario, 7)?;
///     let (runtime, watch) = trial.install(Runtime::new().trace("run.trace"));
///     runtime.simulate(trial.program())?;
///     Ok(watch.report())
/// }
/// ```
pub struct Trial<N: Node> {
    network: Network<N>,
    scenario: Scenario,
    cast: Cast<N>,
    pub(crate) lanes: Arc<Lanes>,
    layout: Arc<Layout>,
}

impl<N: Node> Trial<N> {
    /// The nodes, as a program.
    pub fn program(&self) -> AnyProgram {
        self.network.program(self.cast.clone())
    }

    /// That program's parameters.
    pub fn cast(&self) -> &Cast<N> {
        &self.cast
    }

    /// The network that it runs on.
    pub fn layout(&self) -> &Arc<Layout> {
        &self.layout
    }

    /// The properties that its observers name.
    pub(crate) fn properties(&self) -> Vec<String> {
        let observers = self.network.observers.iter().map(|make| make(&self.cast.protocol, &self.layout));
        observers.flat_map(|it| Vec::from_iter(it.properties().into_iter().map(str::to_owned))).collect()
    }

    /// All observers. Faults may be added to the timetable until `unsettled`.
    pub(crate) fn audience(&self, unsettled: Duration) -> Arc<Audience<N::Event>> {
        self.seat(&self.network.observers, unsettled)
    }

    /// Only the metrics.
    pub(crate) fn meters(&self) -> Arc<Audience<N::Event>> {
        self.seat(&self.network.meters, Duration::ZERO)
    }

    fn seat(&self, makers: &[Arc<MakeObserver<N>>], unsettled: Duration) -> Arc<Audience<N::Event>> {
        let observers = makers.iter().map(|make| make(&self.cast.protocol, &self.layout)).collect();
        let names = self.lanes.all().iter().map(|lane| lane.name().to_owned()).collect();
        Arc::new(Audience::new(self.layout.clone(), observers, names, unsettled))
    }

    /// Gives `runtime` the seed, and the machines, links, disks and faults as its environment.
    pub fn install(&self, runtime: Runtime) -> (Runtime, Watch) {
        self.install_with(runtime, Interference::default())
    }

    pub(crate) fn install_with(&self, runtime: Runtime, interference: Interference) -> (Runtime, Watch) {
        let (layout, lanes) = (self.layout.clone(), self.lanes.clone());
        let audience = self.audience(interference.ends);
        let watch = Watch::new(audience.clone());
        let (network, scenario) = (self.network.clone(), self.scenario.clone());
        let runtime = runtime.seed(layout.seed).environment(move |world| {
            if world.is_recorded() {
                let flat = network.flatten(&scenario, layout.seed);
                match flat.and_then(|flat| Setting::new(&flat, interference.meddling.clone())) {
                    Ok(setting) => setting.remark(world, 0),
                    Err(error) => world.warn(format!("the trace will lack the scenario: {error}")),
                }
            }
            Site::<N>::build(layout, lanes, audience, interference, world)
        });
        (runtime, watch)
    }
}
