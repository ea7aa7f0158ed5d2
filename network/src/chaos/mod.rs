//! Searches for the faults that break a protocol, and cuts them down to the fewest.
//!
//! Here a node counts its boots, and tells the count before its disk has it:
//!
//! ```
//! use natcalc_calculus::Process;
//! use natcalc_network::chaos::Chaos;
//! use natcalc_network::{FaultKind, Io, Network, Node, Scenario};
//!
//! #[derive(serde::Serialize, serde::Deserialize)]
//! struct Counter;
//!
//! impl Node for Counter {
//!     const NAME: &str = "counter";
//!     const REVISION: u32 = 1;
//!     type Message = ();
//!     type Stored = u64;
//!     type Event = u64;
//!
//!     fn boot(&self, io: Io<Self>, stored: Option<u64>) -> Process {
//!         let count = stored.unwrap_or(0) + 1;
//!         io.disk().write_behind(count) | io.events().send(count)
//!     }
//! }
//!
//! let mut told = std::collections::BTreeSet::new();
//! let network = Network::<Counter>::new().always("no count comes twice", move |seen| {
//!     if told.insert((seen.node, *seen.event)) { Ok(()) } else { Err("it came again".into()) }
//! });
//! let search = Chaos::new().runs(500).search(&network, &Scenario::parse("nodes = 3")?)?;
//! let finding = search.finding.expect("a crash loses the write");
//! assert_eq!(Vec::from_iter(finding.faults.iter().map(|fault| fault.kind)), [FaultKind::Crash]);
//! assert_eq!(network.simulate(&finding.scenario, finding.violation.seed)?.violations, [finding.violation]);
//! # Ok::<(), natcalc_runtime::Error>(())
//! ```

mod case;
mod coverage;
mod nemesis;
mod play;
mod plot;
mod result;
mod search;
mod shrink;
mod stage;

use std::sync::Arc;
use std::time::Duration;

use natcalc_runtime::{Control, Error, Limits, Runtime};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::input::{FaultKind, Scenario};
use crate::network::Network;
use crate::node::Node;

pub use result::{Finding, Progress, Search};

/// The property that a run violates if a process, an observer or a value panics or fails in it.
pub const NO_FAILURE: &str = "nothing fails";

type Reporter = dyn Fn(&Progress) + Send + Sync;
type Delegate = dyn Fn(Vec<String>, &(dyn Fn() -> bool + Sync)) -> Result<Vec<String>, Error> + Send + Sync;

/// The settings of a search. Without a [`budget`](Self::budget), the same settings always give the
/// same result, on any number of threads.
#[derive(Clone, Default)]
#[must_use = "nothing is searched until `search` is called"]
pub struct Chaos {
    seed: u64,
    runs: Option<u64>,
    budget: Option<Duration>,
    threads: Option<usize>,
    kinds: Option<Vec<FaultKind>>,
    max_failed: Option<usize>,
    settle: Option<Duration>,
    property: Option<String>,
    limits: Limits,
    control: Control,
    progress: Option<Arc<Reporter>>,
    delegate: Option<Arc<Delegate>>,
}

impl Chaos {
    /// A search of 1,000 runs, on all cores, with every kind of fault that can have an effect.
    pub fn new() -> Self {
        Self::default()
    }

    /// Fixes all that is drawn. The first run has this seed, and no fault but the scenario's own.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Gives up after so many runs.
    pub fn runs(self, runs: u64) -> Self {
        Self { runs: Some(runs), ..self }
    }

    /// Gives up after so much real time. Shrinking a finding may take as long again.
    pub fn budget(self, budget: Duration) -> Self {
        Self { budget: Some(budget), ..self }
    }

    /// Makes so many runs at a time.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Adds faults of these kinds alone.
    pub fn faults(self, kinds: impl IntoIterator<Item = FaultKind>) -> Self {
        Self { kinds: Some(kinds.into_iter().collect()), ..self }
    }

    /// Adds no fault by which more nodes than this would be struck at once.
    pub fn max_failed(self, nodes: usize) -> Self {
        Self { max_failed: Some(nodes), ..self }
    }

    /// Lets the faults that it adds heal so long before the end of a run, where `eventually` is
    /// judged. By default that is a quarter of the run.
    pub fn settle(self, settle: Duration) -> Self {
        Self { settle: Some(settle), ..self }
    }

    /// Looks for a violation of this property alone, which an observer must [name](crate::Observer::properties).
    pub fn property(self, name: &str) -> Self {
        Self { property: Some(name.to_owned()), ..self }
    }

    /// Sets the limits of each run.
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Lets `control` stop the search. What has been found by then is kept.
    pub fn control(self, control: &Control) -> Self {
        Self { control: control.clone(), ..self }
    }

    /// Calls `report` every few runs.
    pub fn progress(self, report: impl Fn(&Progress) + Send + Sync + 'static) -> Self {
        Self { progress: Some(Arc::new(report)), ..self }
    }

    /// Has the drawn runs made elsewhere, with the same result. Shrinking stays here.
    ///
    /// `make` gets up to 256 orders at a time, and gives what [`play()`] returns for each, in their order.
    /// Once its second argument says that the search is over, it may stop after any of them.
    pub fn delegate(
        self,
        make: impl Fn(Vec<String>, &(dyn Fn() -> bool + Sync)) -> Result<Vec<String>, Error>
        + Send
        + Sync
        + 'static,
    ) -> Self {
        Self { delegate: Some(Arc::new(make)), ..self }
    }

    /// Runs `scenario` again and again with other seeds and more faults, until a property is violated.
    ///
    /// # Errors
    ///
    /// Fails if the scenario is bad, or the settings leave no fault to add or no time for one.
    pub fn search<N: Node>(&self, network: &Network<N>, scenario: &Scenario) -> Result<Search, Error> {
        search::search(stage::Stage::new(self, network, scenario)?)
    }
}

/// Makes one run for a search that [delegates](Chaos::delegate) them. `scenario` is that of the
/// search, and `runtime` has its limits. Orders and results are for this release alone.
///
/// # Errors
///
/// Fails if the scenario is bad, or `order` is none.
pub fn play<N: Node>(
    network: &Network<N>,
    scenario: &Scenario,
    order: &str,
    runtime: Runtime,
) -> Result<String, Error> {
    as_text(&from_text::<play::Order>(order)?.play(network, scenario, runtime)?)
}

fn as_text(value: &impl Serialize) -> Result<String, Error> {
    serde_json::to_string(value).map_err(|error| Error::Setup(error.to_string()))
}

fn from_text<T: DeserializeOwned>(text: &str) -> Result<T, Error> {
    serde_json::from_str(text)
        .map_err(|error| Error::Setup(format!("this is not of a fault search: {error}")))
}
