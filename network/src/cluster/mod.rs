//! Runs a network for real: each node in an OS process of its own, with TCP between them and a file for
//! its disk.
//!
//! All of a node is in its [`Folder`]. A [`Cluster`] writes those, runs one or all of them, and reads what they
//! leave behind. The command line's `cluster`, `deploy` and `host` are made of it.
//!
//! ```no_run
//! # use natcalc_network::{InputError, Network, Node};
//! fn judge<N: Node>(network: &Network<N>, folder: &std::path::Path) -> Result<(), InputError> {
//!     let cluster = network.cluster();
//!     assert_eq!(cluster.results(folder)?.report.violations, []);
//!     assert!(cluster.check(folder)?.findings.is_empty());
//!     Ok(())
//! }
//! ```

mod addresses;
mod audit;
mod disk;
mod error;
mod folder;
mod frame;
mod history;
mod host;
mod join;
mod journal;
mod keys;
mod launcher;
mod links;
mod mesh;
mod metrics;
mod orders;
mod os;
mod packet;
mod receipt;
mod records;
mod station;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use natcalc_runtime::{Control, Outcome, Runtime};

use crate::input::{InputError, Scenario};
use crate::layout::Layout;
use crate::network::{Network, Trial};
use crate::node::Node;
use crate::remark::Setting;
use error::about;
use folder::Charter;
use history::History;

pub use audit::Audit;
pub use folder::Folder;
pub use history::Results;
pub use host::Hosting;
pub use metrics::Metrics;

/// Where and when the nodes of a cluster run, if no launcher starts them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Placement {
    /// A file with a line for each node: its name, and its `HOST:PORT`.
    pub addresses: PathBuf,
    /// Time zero of the run.
    pub start: SystemTime,
    /// Whether the nodes add the topology's latency and bandwidth, and the scenario's time for a write, to
    /// those of the real world. Under a launcher they always do.
    pub is_modelled: bool,
}

impl Placement {
    /// With the links as they are.
    pub fn new(addresses: impl Into<PathBuf>, start: SystemTime) -> Self {
        Self { addresses: addresses.into(), start, is_modelled: false }
    }
}

/// What can be done with a network whose nodes are OS processes. [`Network::cluster`] gives it, and no
/// other crate can implement it.
///
/// Each method fails with the file or the node that is at fault, and the cause.
pub trait Cluster: sealed::Sealed + Send + Sync {
    /// Writes a folder for each node into `path`, which must be new or empty. Without a `placement` they
    /// are for [`launch`](Self::launch).
    ///
    /// # Errors
    ///
    /// Fails if the scenario or the addresses are bad, or the folders cannot be written.
    fn deploy(
        &self,
        scenario: &Scenario,
        seed: u64,
        placement: Option<&Placement>,
        path: &Path,
    ) -> Result<Arc<Layout>, InputError>;

    /// Runs the node of `folder` to the end of the run, on the threads of `tokio`. `runtime` gives the limits.
    /// There is no outcome if it is stopped before it boots, or the run is over already.
    ///
    /// # Errors
    ///
    /// Fails if it cannot listen or write. The failure of a process is an outcome.
    fn host(
        &self,
        folder: &Folder,
        hosting: &Hosting,
        runtime: Runtime,
        tokio: &tokio::runtime::Runtime,
    ) -> Result<Option<Outcome>, InputError>;

    /// Runs all nodes in `path` on this machine, and returns when no process of theirs is left. `start` gives
    /// the command that [hosts](Hosting::is_launched) a folder, with the exit codes of the command line.
    /// `progress` is told the time and the number of nodes that are up.
    ///
    /// Call it on a thread that lasts as long as the run, since on Linux the nodes die with that.
    ///
    /// # Errors
    ///
    /// Fails if a node cannot be started, or ends with an error.
    fn launch(
        &self,
        path: &Path,
        start: &dyn Fn(&Path) -> Command,
        control: &Control,
        progress: &dyn Fn(Duration, usize),
    ) -> Result<(), InputError>;

    /// Tells the observers the events of the nodes in `path`.
    ///
    /// # Errors
    ///
    /// Fails if those are not of this network, or a journal is damaged.
    fn results(&self, path: &Path) -> Result<Results, InputError>;

    /// Checks their traces against the semantics, and against each other.
    ///
    /// # Errors
    ///
    /// The same, or if a trace is damaged.
    fn check(&self, path: &Path) -> Result<Audit, InputError>;

    /// Their traces as one, in causal order, with the scenario, the crashes and the violations.
    ///
    /// # Errors
    ///
    /// The same, or if the semantics rejects a step.
    fn join(&self, path: &Path) -> Result<Vec<u8>, InputError>;
}

/// Lets [`Cluster`] gain methods.
mod sealed {
    pub trait Sealed {}
}

struct Of<N: Node>(Network<N>);

impl<N: Node> sealed::Sealed for Of<N> {}

impl<N: Node> Network<N> {
    /// The same nodes as OS processes.
    pub fn cluster(&self) -> Box<dyn Cluster> {
        Box::new(Of(self.clone()))
    }
}

impl<N: Node> Of<N> {
    fn trial(&self, folder: &Folder) -> Result<Trial<N>, InputError> {
        let Charter { program, revision, seed, setting, .. } = &folder.charter;
        if (program.as_str(), *revision) != (N::NAME, N::REVISION) {
            let cause = format!(
                "this is of revision {revision} of `{program}`, and the program is revision {} of `{}`",
                N::REVISION,
                N::NAME
            );
            return Err(about(&folder.path, cause));
        }
        let trial = setting.scenario().and_then(|scenario| self.0.trial(&scenario, *seed));
        let trial =
            trial.map_err(|error| about(&folder.path, format_args!("its scenario does not fit: {error}")))?;
        let is_member = folder.node < trial.layout().topology.nodes.len();
        is_member.then_some(trial).ok_or_else(|| about(&folder.path, "this is no node of its network"))
    }

    fn gather(&self, path: &Path) -> Result<(Trial<N>, Vec<Folder>), InputError> {
        let folders = Folder::all_in(path)?;
        // The last has the highest number.
        Ok((self.trial(&folders[folders.len() - 1])?, folders))
    }
}

impl<N: Node> Cluster for Of<N> {
    fn deploy(
        &self,
        scenario: &Scenario,
        seed: u64,
        placement: Option<&Placement>,
        path: &Path,
    ) -> Result<Arc<Layout>, InputError> {
        let layout = self.0.trial(scenario, seed)?.layout().clone();
        let addresses = placement.map(|it| addresses::read(&it.addresses, &layout.topology)).transpose()?;
        let charter = Charter {
            id: format!("{:016x}", getrandom::u64().map_err(InputError::new)?),
            program: N::NAME.to_owned(),
            revision: N::REVISION,
            seed,
            start: placement.map(|it| it.start),
            addresses: addresses.unwrap_or_default(),
            is_modelled: placement.is_none_or(|it| it.is_modelled),
            setting: Setting::new(&self.0.flatten(scenario, seed)?, Vec::new())?,
        };
        folder::create(path, &charter, &layout.topology).map(|()| layout)
    }

    fn host(
        &self,
        folder: &Folder,
        hosting: &Hosting,
        runtime: Runtime,
        tokio: &tokio::runtime::Runtime,
    ) -> Result<Option<Outcome>, InputError> {
        tokio.block_on(host::host(&self.trial(folder)?, folder, hosting, runtime))
    }

    fn launch(
        &self,
        path: &Path,
        start: &dyn Fn(&Path) -> Command,
        control: &Control,
        progress: &dyn Fn(Duration, usize),
    ) -> Result<(), InputError> {
        let (trial, folders) = self.gather(path)?;
        if folders.len() < trial.layout().topology.nodes.len() {
            return Err(about(path, "the folders of some nodes are missing"));
        }
        launcher::launch(trial.layout(), (path, &folders), start, control, progress)
    }

    fn results(&self, path: &Path) -> Result<Results, InputError> {
        let (trial, folders) = self.gather(path)?;
        Ok(History::read(&trial, path, &folders)?.observe(&trial).0)
    }

    fn check(&self, path: &Path) -> Result<Audit, InputError> {
        let (trial, folders) = self.gather(path)?;
        audit::audit(&trial, &folders, &History::read(&trial, path, &folders)?.lives)
    }

    fn join(&self, path: &Path) -> Result<Vec<u8>, InputError> {
        let (trial, folders) = self.gather(path)?;
        let history = History::read(&trial, path, &folders)?;
        let (lives, (results, violations)) = (history.lives.clone(), history.observe(&trial));
        join::join((&trial.program(), trial.layout()), &folders, &lives, (results.ending, violations))
    }
}
