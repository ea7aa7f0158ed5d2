//! One run, and what a search learns from it. Orders and results can travel as text.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::event::Ending;
use natcalc_runtime::{Error, Runtime, World};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::NO_FAILURE;
use super::case::Case;
use super::coverage::Coverage;
use super::nemesis::Nemesis;
use super::plot::Plot;
use crate::input::{FaultKind, NodeId, Scenario};
use crate::network::{Network, Trial};
use crate::node::Node;
use crate::report::{Report, Violation};
use crate::site::{Interference, Moment};

/// A violation, and whether it was judged at the end of its run.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Found {
    #[serde(with = "ExactViolation")]
    pub(super) violation: Violation,
    pub(super) is_final: bool,
}

/// A violation's own form has its time in seconds, which loses nanoseconds.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Violation")]
struct ExactViolation {
    property: String,
    time: Duration,
    slot: Option<u64>,
    nodes: Vec<String>,
    seed: u64,
    detail: String,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Effort {
    pub(super) runs: u64,
    pub(super) transitions: u64,
}

impl Effort {
    pub(super) fn plus(self, other: Self) -> Self {
        Self { runs: self.runs + other.runs, transitions: self.transitions + other.transitions }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Run {
    pub(super) found: Vec<Found>,
    pub(super) effort: Effort,
    pub(super) end: Duration,
    /// The limit that has ended it.
    pub(super) limit: Option<String>,
}

impl Run {
    pub(super) fn of<N: Node>(
        trial: &Trial<N>,
        runtime: Runtime,
        interference: Interference,
    ) -> Result<(Self, Report), Error> {
        let (runtime, watch) = trial.install_with(runtime, interference);
        let outcome = runtime.simulate(trial.program()).or_else(Error::into_outcome)?;
        let (mut report, end) = (watch.report(), outcome.time);
        report.warnings.extend_from_slice(&outcome.warnings);
        let finals = report.violations.len() - report.concluded;
        let found = (0..)
            .zip(&report.violations)
            .map(|(at, it)| Found { violation: it.clone(), is_final: at >= finals });
        let is_whole = report.completed && matches!(outcome.ending, Ending::Quiescent | Ending::Stopped);
        let mut found = Vec::from_iter(found.filter(|found| is_whole || !found.is_final));
        if let Ending::Failed(_) | Ending::Aborted(_) = outcome.ending {
            let (property, detail, layout) =
                (NO_FAILURE.to_owned(), outcome.ending.to_string(), trial.layout());
            let (slot, seed) = (layout.slot_at(end), layout.seed);
            let violation = Violation { property, time: end, slot, nodes: Vec::new(), seed, detail };
            found.push(Found { violation, is_final: false });
        }
        let limit = matches!(outcome.ending, Ending::Limit(_)).then(|| outcome.ending.to_string());
        let effort = Effort { runs: 1, transitions: outcome.transitions };
        Ok((Self { found, effort, end, limit }, report))
    }
}

/// A plot, with the rules that it is played by.
#[derive(Serialize, Deserialize)]
pub(super) struct Order {
    pub(super) plot: Plot,
    pub(super) window: Duration,
    pub(super) max_failed: usize,
}

/// The run of a plot.
#[derive(Serialize, Deserialize)]
pub(super) struct Played {
    pub(super) run: Run,
    pub(super) case: Case,
    /// The faults that the plot has added, and that have struck.
    pub(super) added: Vec<FaultKind>,
    pub(super) coverage: Coverage,
    pub(super) completed: bool,
    pub(super) sometimes: BTreeMap<String, bool>,
    /// Those beyond the scenario's.
    pub(super) warnings: Vec<String>,
}

impl Order {
    pub(super) fn play<N: Node>(
        self,
        network: &Network<N>,
        scenario: &Scenario,
        runtime: Runtime,
    ) -> Result<Played, Error> {
        let trial = network.trial(scenario, self.plot.seed)?;
        let (layout, given) = (trial.layout(), trial.layout().timetable.entries().len());
        let ends = if self.plot.strikes.is_empty() { Duration::ZERO } else { self.window };
        let nemesis = Nemesis::new(layout.clone(), self.plot, self.window, self.max_failed);
        let nemesis = Arc::new(Mutex::new(nemesis));
        let listener = nemesis.clone();
        let hear =
            move |world: &mut World, node: NodeId, moment: Moment| listener.lock().hear(world, node, moment);
        let interference = Interference { nemesis: Some(Box::new(hear)), ends, meddling: Vec::new() };
        let (run, Report { completed, sometimes, warnings, .. }) = Run::of(&trial, runtime, interference)?;

        let mut coverage = std::mem::take(&mut nemesis.lock().coverage);
        sometimes.iter().filter(|&(_, &reached)| reached).for_each(|(name, _)| coverage.note_reached(name));
        let added = layout.timetable.entries().into_iter().skip(given).filter(|entry| entry.from <= run.end);
        Ok(Played {
            case: Case::of(layout).until(run.end),
            added: added.map(|entry| entry.fault.kind).collect(),
            warnings: warnings.into_iter().skip(layout.warnings.len()).collect(),
            run,
            coverage,
            completed,
            sometimes,
        })
    }
}
