//! Makes the runs of a search, many at a time.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use natcalc_calculus::value::plain;
use natcalc_runtime::{Control, Error, Runtime};
use parking_lot::Mutex;

use super::case::Case;
use super::play::{Order, Played, Run};
use super::plot::Plot;
use super::{Chaos, NO_FAILURE, as_text, from_text};
use crate::input::{FaultKind, InputError, Scenario, spelt};
use crate::layout::Layout;
use crate::network::{Network, Trial};
use crate::node::Node;
use crate::report::Report;
use crate::site::Interference;

/// How often the clock and the control are looked at.
const GLANCE: Duration = Duration::from_millis(20);

/// What the faults of a search may be.
pub(super) struct Rules {
    pub(super) kinds: Vec<FaultKind>,
    pub(super) nodes: usize,
    pub(super) max_failed: usize,
    /// They heal within `window`, and the run goes on for `settle`.
    pub(super) window: Duration,
    pub(super) settle: Duration,
}

pub(super) struct Stage<'a, N: Node> {
    pub(super) chaos: &'a Chaos,
    pub(super) rules: Rules,
    pub(super) warnings: Vec<String>,
    network: &'a Network<N>,
    base: Scenario,
    /// That of the first run.
    pub(super) layout: Arc<Layout>,
    pub(super) deadline: Option<Instant>,
    /// Stops the runs that are under way.
    control: Control,
}

impl Rules {
    fn new<N: Node>(chaos: &Chaos, trial: &Trial<N>, warnings: &mut Vec<String>) -> Result<Self, InputError> {
        let (duration, topology) = (trial.layout().duration, &trial.layout().topology);
        let are_ordered = trial.lanes.all().iter().all(|lane| lane.is_ordered());
        let mut kinds = chaos.kinds.clone().unwrap_or_else(|| FaultKind::ALL.into());
        kinds.sort_unstable();
        kinds.dedup();
        kinds.retain(|&kind| {
            let cause = match kind {
                _ if kind.is_of_links() && topology.edges.is_empty() => "the network has no link",
                FaultKind::Duplication | FaultKind::Reordering if are_ordered => {
                    "it befalls unordered lanes, and the protocol has none"
                }
                _ => return true,
            };
            warnings
                .extend(chaos.kinds.is_some().then(|| format!("`{}` has no effect: {cause}", kind.word())));
            false
        });
        let (settle, max_failed) =
            (chaos.settle.unwrap_or(duration / 4), chaos.max_failed.unwrap_or(usize::MAX));
        if kinds.is_empty() || max_failed == 0 {
            let cause = warnings.last().filter(|_| max_failed > 0).map_or("no node may fail", String::as_str);
            return Err(InputError::new(format_args!("there is no fault to search with: {cause}")));
        } else if settle >= duration {
            let (duration, settle) = (spelt(duration), spelt(settle));
            return Err(InputError::new(format_args!(
                "there is no time for faults: a run lasts {duration}, and {settle} of that is to settle in"
            )));
        }
        Ok(Self { kinds, nodes: topology.nodes.len(), max_failed, window: duration - settle, settle })
    }
}

impl<'a, N: Node> Stage<'a, N> {
    pub(super) fn new(
        chaos: &'a Chaos,
        network: &'a Network<N>,
        scenario: &Scenario,
    ) -> Result<Self, InputError> {
        let trial = network.trial(scenario, chaos.seed)?;
        let (layout, base) = (trial.layout().clone(), network.flatten(scenario, chaos.seed)?);
        let mut warnings = layout.warnings.clone();
        if let Some(name) = &chaos.property {
            let known = [trial.properties(), vec![NO_FAILURE.to_owned()]].concat();
            if !known.contains(name) {
                let cause = format!("no observer names a property `{name}`; they name: {}", known.join(", "));
                return Err(InputError::new(plain(&cause)));
            }
        }
        let rules = Rules::new(chaos, &trial, &mut warnings)?;
        let mut stage =
            Self { chaos, rules, warnings, network, base, layout, deadline: None, control: Control::new() };
        stage.renew_budget();
        Ok(stage)
    }

    pub(super) fn renew_budget(&mut self) {
        self.deadline = self.chaos.budget.and_then(|budget| Instant::now().checked_add(budget));
        self.control = Control::new();
    }

    pub(super) fn is_over(&self) -> bool {
        self.chaos.control.is_stopped() || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// The runs of `plots`, as [`each`](Self::each) gives them.
    pub(super) fn play(
        &self,
        plots: &[Plot],
        is_last: impl Fn(&Played) -> bool + Sync,
    ) -> Result<Vec<Played>, Error> {
        let Rules { window, max_failed, .. } = self.rules;
        let order = |plot: &Plot| Order { plot: plot.clone(), window, max_failed };
        let Some(delegate) = &self.chaos.delegate else {
            let play = |plot: &Plot| order(plot).play(self.network, &self.base, self.runtime());
            return self.each(plots, play, |it| it.as_ref().map_or(true, &is_last)).into_iter().collect();
        };
        let orders = plots.iter().map(|plot| as_text(&order(plot))).collect::<Result<_, _>>()?;
        let results = delegate(orders, &|| self.is_over())?;
        let mut played: Vec<Played> = results.iter().map(|it| from_text(it)).collect::<Result<_, _>>()?;
        played.truncate(played.iter().position(is_last).map_or(plots.len(), |last| last + 1));
        Ok(played)
    }

    fn runtime(&self) -> Runtime {
        Runtime::new().limits(self.chaos.limits).control(&self.control)
    }

    pub(super) fn scenario(&self, case: &Case) -> Result<Scenario, InputError> {
        case.scenario(&self.base, &self.layout)
    }

    /// Runs `case` as a user would, from its scenario. One that the protocol refuses has no run.
    pub(super) fn repeat(&self, case: &Case) -> Option<(Run, Report)> {
        let trial = self.network.trial(&self.scenario(case).ok()?, case.seed).ok()?;
        Run::of(&trial, self.runtime(), Interference::default()).ok()
    }

    /// The results of `work` for `jobs`, in order, up to the first that `is_last`. They are fewer if the
    /// time is up, and a run that was cut off is not among them.
    pub(super) fn each<J: Sync, R: Send>(
        &self,
        jobs: &[J],
        work: impl Fn(&J) -> R + Sync,
        is_last: impl Fn(&R) -> bool + Sync,
    ) -> Vec<R> {
        let (next, end) =
            (AtomicUsize::new(0), AtomicUsize::new(if self.is_over() { 0 } else { jobs.len() }));
        let results: Mutex<BTreeMap<usize, R>> = Mutex::default();
        let take = || Some(next.fetch_add(1, Relaxed)).filter(|&at| at < end.load(Relaxed));
        let serve = || {
            while let Some(at) = take() {
                let result = work(&jobs[at]);
                if self.control.is_stopped() {
                    return;
                } else if is_last(&result) {
                    end.fetch_min(at + 1, Relaxed);
                }
                results.lock().insert(at, result);
            }
        };
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        std::thread::scope(|scope| {
            let (working, done) = mpsc::channel::<()>();
            for _ in 0..self.chaos.threads.unwrap_or_else(cores).clamp(1, jobs.len().max(1)) {
                let (working, serve) = (working.clone(), &serve);
                scope.spawn(move || (serve(), drop(working)));
            }
            drop(working);
            while done.recv_timeout(GLANCE) == Err(RecvTimeoutError::Timeout) {
                if self.is_over() {
                    self.control.stop();
                }
            }
        });
        let end = end.into_inner();
        results.into_inner().into_iter().filter(|&(at, _)| at < end).map(|(_, result)| result).collect()
    }
}
