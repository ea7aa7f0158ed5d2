//! The results of a run: as figures, as text, as a table and as a web page.

mod csv;
mod map;
mod page;
mod summary;
mod svg;

use std::any::Any;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use natcalc_calculus::value::plain;
use serde::{Serialize, Serializer};

use crate::layout::Layout;

pub use csv::{as_text, write_table};
pub use page::{Section, legend, page};
pub(crate) use summary::counted;
pub use svg::{Axis, Plot, SERIES, escape, svg};

/// What the observers of a run have found.
///
/// It displays as the summary, and serialises as the figures of `--json`.
///
/// # Examples
///
/// ```
/// # use natcalc_network::Report;
/// fn keep(report: &Report) -> std::io::Result<()> {
///     assert_eq!(report.violations, [], "{report}");
///     std::fs::write("report.html", report.html())?;
///     report.write_csv(std::fs::File::create("metrics.csv")?)
/// }
/// ```
#[derive(Clone)]
#[non_exhaustive]
pub struct Report {
    /// The first violation of each property.
    pub violations: Vec<Violation>,
    /// The metrics, by name.
    pub metrics: BTreeMap<String, Metric>,
    /// Whether each `sometimes` property was reached.
    pub sometimes: BTreeMap<String, bool>,
    /// The messages that were sent over links.
    pub messages: u64,
    /// The same for each lane that had any.
    pub traffic: BTreeMap<String, Traffic>,
    /// What had no effect, and may be a mistake.
    pub warnings: Vec<String>,
    /// Whether the run lasted for its whole duration.
    pub completed: bool,
    /// How many of the violations, the last, were found only once the run was over.
    pub(crate) concluded: usize,
    pub(crate) elapsed: Duration,
    pub(crate) layout: Arc<Layout>,
    pub(crate) details: Vec<Arc<dyn Details>>,
}

/// The first time that a property failed in a run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Violation {
    /// The property's name.
    pub property: String,
    /// When it was seen.
    #[serde(rename = "time_s", serialize_with = "seconds")]
    pub time: Duration,
    /// The slot of that time, if the protocol has slots.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slot: Option<u64>,
    /// The nodes that show it.
    pub nodes: Vec<String>,
    /// The seed that repeats it.
    pub seed: u64,
    /// What was seen.
    pub detail: String,
}

fn seconds<S: Serializer>(time: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_f64(time.as_secs_f64())
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        /// The text names this many nodes.
        const NAMED: usize = 8;

        write!(f, "`{}` is violated ", plain(&self.property))?;
        self.slot.iter().try_for_each(|slot| write!(f, "in slot {slot}, "))?;
        write!(f, "at {:.3} s", self.time.as_secs_f64())?;
        let (named, rest) = self.nodes.split_at(self.nodes.len().min(NAMED));
        if !named.is_empty() {
            write!(f, " on {}", plain(&named.join(", ")))?;
        }
        if !rest.is_empty() {
            write!(f, " and {} more", rest.len())?;
        }
        write!(f, " (seed {}): {}", self.seed, plain(&self.detail))
    }
}

/// The values of a metric in one run. Without any, all but the count are `None`.
///
/// A percentile is the least value that so many do not exceed. It is exact up to 16,384 different
/// values, and beyond that as a rule good to 0.2%.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Metric {
    /// How many there were.
    pub count: u64,
    /// Their mean.
    pub mean: Option<f64>,
    /// The least.
    pub min: Option<f64>,
    /// The median.
    pub p50: Option<f64>,
    /// The 90th percentile.
    pub p90: Option<f64>,
    /// The 95th.
    pub p95: Option<f64>,
    /// The 99th.
    pub p99: Option<f64>,
    /// The greatest.
    pub max: Option<f64>,
    /// Rising values, each with the percentage of samples up to it.
    #[serde(skip)]
    pub(crate) curve: Vec<(f64, f64)>,
}

/// What was sent on a lane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Traffic {
    /// The messages.
    pub messages: u64,
    /// Their bytes.
    pub bytes: u64,
}

/// An [observer](crate::Observer)'s own part of a [`Report`].
pub trait Details: Any + Send + Sync {
    /// Keys for the JSON. Those that every report has are not replaced.
    fn figures(&self) -> serde_json::Map<String, serde_json::Value> {
        serde_json::Map::new()
    }

    /// Lines of the summary, each with its heading.
    fn rows(&self) -> Vec<(String, String)> {
        Vec::new()
    }

    /// Sections of the page.
    fn sections(&self) -> Vec<Section> {
        Vec::new()
    }

    /// The rows of the CSV, headings first, to take the place of those of the metrics.
    fn table(&self) -> Option<Vec<Vec<String>>> {
        None
    }
}

impl Report {
    /// The network that was run.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The part that an observer has added as a `D`.
    pub fn details<D: Details>(&self) -> Option<&D> {
        self.details.iter().find_map(|details| (&**details as &dyn Any).downcast_ref())
    }
}

impl Serialize for Report {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut all: serde_json::Map<_, _> =
            self.details.iter().flat_map(|details| details.figures()).collect();
        let own = serde_json::json!({
            "protocol": self.layout.protocol,
            "seed": self.layout.seed,
            "nodes": self.layout.topology.nodes.len(),
            "duration_s": self.layout.duration.as_secs_f64(),
            "messages": self.messages,
            "traffic": self.traffic,
            "metrics": self.metrics,
            "sometimes": self.sometimes,
            "violations": self.violations,
            "warnings": self.warnings,
        });
        all.extend(own.as_object().cloned().unwrap_or_default());
        all.serialize(serializer)
    }
}
