//! Takes a recorded run of a network apart, in the protocol's own terms.
//!
//! A [`Replay`] knows steps and processes. A [`Recording`] adds nodes, messages, disks and faults.
//!
//! ```
//! # use natcalc_network::{Network, Node};
//! # use natcalc_runtime::replay::Replay;
//! fn explain<N: Node>(network: &Network<N>, replay: &mut Replay) -> Result<(), Box<dyn std::error::Error>> {
//!     let recording = network.recording(replay)?.ok_or("the trace holds no scenario")?;
//!     for witnessed in recording.violations(replay, u64::MAX) {
//!         println!("{}", witnessed.violation);
//!         print!("{}", recording.story(replay, &witnessed.steps, 12)?);
//!     }
//!     Ok(())
//! }
//! ```

mod disk;
mod mishaps;
mod story;
mod survey;
mod trail;
mod what_if;

use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::AnyProgram;
use natcalc_calculus::value::{Data, ValueError};
use natcalc_runtime::Runtime;
use natcalc_runtime::replay::{Replay, Stop};

use crate::input::{FaultKind, InputError, NodeId, Scenario};
use crate::layout::Layout;
use crate::network::Network;
use crate::node::Node;
use crate::remark::{Broken, Meddling, Setting, Topic};
use crate::report::Violation;
use crate::site::Interference;

pub use crate::observe::{Block, Look};
pub use disk::DiskState;
pub use story::{Line, LineKind, Story};
pub use survey::Survey;
pub use what_if::WhatIf;

/// Why a question about a recording has no answer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DebugError {
    /// The replay cannot get there.
    #[error(transparent)]
    Stop(#[from] Stop),
    /// The question does not fit the run.
    #[error(transparent)]
    Input(#[from] InputError),
    /// A new run could not be made.
    #[error(transparent)]
    Run(#[from] natcalc_runtime::Error),
}

/// A violation in a recorded run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Witnessed {
    /// What was violated, when and where.
    pub violation: Violation,
    /// The steps of the events that show it, in order.
    pub steps: Vec<u64>,
    /// The step after which it was found.
    pub found: u64,
}

impl Witnessed {
    fn new(layout: &Layout, Broken { property, time, nodes, detail, steps }: Broken, found: u64) -> Self {
        let (slot, seed) = (layout.slot_at(time), layout.seed);
        Self { violation: Violation { property, time, slot, nodes, seed, detail }, steps, found }
    }
}

/// An entry of a run's timetable. It displays as what it does, and when.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TimedFault {
    /// Its kind.
    pub kind: FaultKind,
    /// The nodes that it strikes.
    pub nodes: Vec<NodeId>,
    /// When it begins.
    pub from: Duration,
    /// When it ends, if the run sees that.
    pub until: Option<Duration>,
    text: String,
}

impl std::fmt::Display for TimedFault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}, from {:.6} s", self.text, self.from.as_secs_f64())?;
        self.until.iter().try_for_each(|until| write!(f, " until {:.6} s", until.as_secs_f64()))
    }
}

impl Layout {
    /// The timetable of faults, in the scenario's order.
    pub fn faults(&self) -> Vec<TimedFault> {
        let entries = self.timetable.entries().into_iter();
        Vec::from_iter(entries.map(|entry| TimedFault {
            kind: entry.fault.kind,
            nodes: (0..entry.struck.len()).filter(|&node| entry.struck[node]).collect(),
            from: entry.from,
            until: Some(entry.until).filter(|&until| until < Duration::MAX),
            text: entry.fault.to_string(),
        }))
    }
}

/// A run that is ready to start.
struct Prepared {
    runtime: Runtime,
    program: AnyProgram,
    layout: Arc<Layout>,
    lanes: Vec<String>,
}

type Prepare = dyn Fn(&Scenario, Vec<Meddling>, Runtime) -> Result<Prepared, InputError> + Send + Sync;

/// What a trace says of its network. Its methods take the [`Replay`] that it was made from.
pub struct Recording {
    scenario: Scenario,
    meddling: Vec<Meddling>,
    layout: Arc<Layout>,
    lanes: Vec<String>,
    prepare: Box<Prepare>,
    /// What a disk holds after these writes.
    merge: fn(&[&Data]) -> Result<Option<Data>, ValueError>,
}

impl<N: Node> Network<N> {
    /// The network of the run that `replay` is in. A trace of format 1 has none.
    ///
    /// # Errors
    ///
    /// Fails if its scenario no longer fits the protocol.
    pub fn recording(&self, replay: &mut Replay) -> Result<Option<Recording>, InputError> {
        // The setting comes right after the program's one free channel.
        let Some(setting) = replay.remarks(1).iter().find_map(Setting::read) else { return Ok(None) };
        let (network, seed, scenario) = (self.clone(), replay.header().seed, setting.scenario()?);
        let prepare = move |scenario: &Scenario, meddling: Vec<Meddling>, runtime: Runtime| {
            let trial = network.trial(scenario, seed)?;
            let (runtime, _) = trial.install_with(runtime, Interference { meddling, ..Default::default() });
            let lanes = trial.lanes.all().iter().map(|lane| lane.name().to_owned()).collect();
            Ok(Prepared { runtime, program: trial.program(), layout: trial.layout().clone(), lanes })
        };
        let Prepared { layout, lanes, .. } = prepare(&scenario, Vec::new(), Runtime::new())?;
        let (meddling, prepare) = (setting.meddling, Box::new(prepare));
        Ok(Some(Recording { scenario, meddling, layout, lanes, prepare, merge: disk::merge::<N> }))
    }
}

impl Recording {
    /// The nodes, their links and the faults.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The violations that were found by the step `last`, in that order. `u64::MAX` gives all.
    pub fn violations(&self, replay: &mut Replay, last: u64) -> Vec<Witnessed> {
        let remarks = replay.remarks(last).iter();
        remarks.filter_map(|it| Some(Witnessed::new(&self.layout, Broken::read(it)?, it.after))).collect()
    }

    /// The node that a process with this label belongs to.
    pub fn node_of(&self, label: &str) -> Option<NodeId> {
        let owns =
            |name: &str| label.strip_prefix(name).is_some_and(|it| it.is_empty() || it.starts_with('/'));
        let owners = (0..self.layout.topology.nodes.len()).filter(|&node| owns(self.name(node)));
        owners.max_by_key(|&node| self.name(node).len())
    }

    /// Makes sure that `step` has an outline.
    fn visit(&self, replay: &mut Replay, step: u64) -> Result<(), Stop> {
        if replay.outline(step).is_some() {
            return Ok(());
        }
        let (position, reached) = (replay.position(), replay.goto(step));
        replay.goto(position).and(reached)
    }

    fn name(&self, node: NodeId) -> &str {
        self.layout.topology.nodes.get(node).map_or("?", |node| &node.name)
    }

    /// The output that the step `number` sends or receives, if that is a message between nodes.
    fn message_of(&self, replay: &Replay, number: u64) -> Option<u64> {
        let is_message = |&step: &u64| {
            let lane = replay.outline(step).and_then(|outline| outline.output());
            lane.is_some_and(|lane| self.lanes.iter().any(|known| known == lane))
        };
        [number].into_iter().chain(trail::request(replay.outline(number)?)).find(is_message)
    }
}
