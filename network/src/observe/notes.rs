//! What observers find.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::samples::Samples;
use crate::input::NodeId;
use crate::layout::Layout;
use crate::remark::Broken;
use crate::report::Violation;

/// A story can follow only so many nodes.
const MOST_WITNESSES: usize = 3;

/// How a property is broken. A string converts to it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Breach {
    detail: String,
    pub(super) nodes: Vec<NodeId>,
    time: Option<Duration>,
    steps: Vec<u64>,
}

impl Breach {
    /// Says what was seen.
    pub fn new(detail: impl Into<String>) -> Self {
        Self { detail: detail.into(), nodes: Vec::new(), time: None, steps: Vec::new() }
    }

    /// Names nodes that show it. An `always` property adds the node whose event broke it.
    #[must_use]
    pub fn by(mut self, nodes: impl IntoIterator<Item = NodeId>) -> Self {
        self.nodes.extend(nodes);
        self
    }

    /// Names an earlier event that shows it, by its [`step`](super::Seen::step). A debugger tells
    /// its story too. Without any, it takes the last event of each node that is [named](Self::by).
    #[must_use]
    pub fn after(mut self, step: u64) -> Self {
        self.steps.push(step);
        self
    }

    /// Gives its time, if that is not the present.
    #[must_use]
    pub fn at(self, time: Duration) -> Self {
        Self { time: Some(time), ..self }
    }
}

impl From<String> for Breach {
    fn from(detail: String) -> Self {
        Self::new(detail)
    }
}

impl From<&str> for Breach {
    fn from(detail: &str) -> Self {
        Self::new(detail)
    }
}

/// Where the observers of a run put their findings.
#[derive(Clone)]
pub struct Notes {
    pub(super) layout: Arc<Layout>,
    pub(super) now: Duration,
    pub(super) has_ended: bool,
    pub(super) violations: Vec<Violation>,
    /// The violations that the trace has yet to be told.
    pub(super) unrecorded: Vec<Broken>,
    /// The step of the event in hand or else 0, and that of each node's last.
    pub(super) step: u64,
    pub(super) last_steps: Vec<u64>,
    pub(super) metrics: BTreeMap<String, Samples>,
    pub(super) sometimes: BTreeMap<String, bool>,
    pub(super) warnings: Vec<String>,
}

impl Notes {
    pub(super) fn new(layout: Arc<Layout>) -> Self {
        let (metrics, sometimes, warnings) = (BTreeMap::new(), BTreeMap::new(), layout.warnings.clone());
        Self {
            last_steps: vec![0; layout.topology.nodes.len()],
            step: 0,
            unrecorded: Vec::new(),
            layout,
            now: Duration::ZERO,
            has_ended: false,
            violations: Vec::new(),
            metrics,
            sometimes,
            warnings,
        }
    }

    /// The time of the latest event or change.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// Notes that `property` is violated, unless it has been before. The run goes on.
    pub fn violate(&mut self, property: &str, breach: impl Into<Breach>) {
        if self.violations.iter().any(|known| known.property == property) {
            return;
        }
        let Breach { detail, nodes, time, mut steps } = breach.into();
        if steps.is_empty() {
            steps.extend(nodes.iter().filter_map(|&node| self.last_steps.get(node)).take(MOST_WITNESSES));
        }
        // What is laid at another time has nothing to do with the event in hand.
        steps.extend(time.is_none().then_some(self.step));
        steps.retain(|&step| step > 0);
        steps.sort_unstable();
        steps.dedup();
        let (layout, time) = (&self.layout, time.unwrap_or(self.now));
        let first = nodes.iter().enumerate().filter(|&(at, node)| !nodes[..at].contains(node));
        let nodes: Vec<String> =
            first.filter_map(|(_, &node)| Some(layout.topology.nodes.get(node)?.name.clone())).collect();
        let (property, slot) = (property.to_owned(), layout.slot_at(time));
        let broken =
            Broken { property: property.clone(), time, nodes: nodes.clone(), detail: detail.clone(), steps };
        self.unrecorded.push(broken);
        self.violations.push(Violation { property, time, slot, nodes, seed: layout.seed, detail });
    }

    /// Adds a value to `metric`. Without one, the metric is only made known.
    pub fn sample(&mut self, metric: &str, value: impl Into<Option<f64>>) {
        if !self.metrics.contains_key(metric) {
            self.metrics.insert(metric.to_owned(), Samples::default());
        }
        match value.into() {
            Some(value) if !value.is_finite() => {
                let warning = format!("the metric `{metric}` was given {value}, which is left out");
                if !self.warnings.contains(&warning) {
                    self.warnings.push(warning);
                }
            }
            value => {
                self.metrics.get_mut(metric).into_iter().zip(value).for_each(|(all, value)| all.add(value))
            }
        }
    }

    /// Notes whether the situation `name` has come about. Once it has, it stays so.
    pub fn sometimes(&mut self, name: &str, reached: bool) {
        *self.sometimes.entry(name.to_owned()).or_default() |= reached;
    }
}
