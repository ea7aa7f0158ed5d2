//! What observers find.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::samples::Samples;
use crate::input::NodeId;
use crate::layout::Layout;
use crate::report::Violation;

/// How a property is broken. A string converts to it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Breach {
    detail: String,
    pub(super) nodes: Vec<NodeId>,
    time: Option<Duration>,
}

impl Breach {
    /// Says what was seen.
    pub fn new(detail: impl Into<String>) -> Self {
        Self { detail: detail.into(), nodes: Vec::new(), time: None }
    }

    /// Names nodes that show it. An `always` property adds the node whose event broke it.
    #[must_use]
    pub fn by(mut self, nodes: impl IntoIterator<Item = NodeId>) -> Self {
        self.nodes.extend(nodes);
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
    pub(super) metrics: BTreeMap<String, Samples>,
    pub(super) sometimes: BTreeMap<String, bool>,
    pub(super) warnings: Vec<String>,
}

impl Notes {
    pub(super) fn new(layout: Arc<Layout>) -> Self {
        let (metrics, sometimes, warnings) = (BTreeMap::new(), BTreeMap::new(), layout.warnings.clone());
        Self {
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
        let Breach { detail, nodes, time } = breach.into();
        let (layout, time) = (&self.layout, time.unwrap_or(self.now));
        let first = nodes.iter().enumerate().filter(|&(at, node)| !nodes[..at].contains(node));
        let nodes =
            first.filter_map(|(_, &node)| Some(layout.topology.nodes.get(node)?.name.clone())).collect();
        let (property, slot) = (property.to_owned(), layout.slot_at(time));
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
