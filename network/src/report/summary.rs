//! The figures of a run, for people.

use std::fmt;

use natcalc_calculus::value::plain;

use super::{Metric, Report};

pub(super) const VIOLATION: &str = "VIOLATION";

/// To four digits, unless it is whole.
fn rounded(value: f64) -> String {
    match value.abs() {
        size if size >= 1e15 || (size < 1e-6 && size > 0.0) => format!("{value:.3e}"),
        size if size.fract() == 0.0 => value.to_string(),
        size => format!("{value:.*}", (3.0 - libm::log10(size).floor()).max(0.0) as usize),
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "count {}", self.count)?;
        let figures =
            [("mean", self.mean), ("p50", self.p50), ("p90", self.p90), ("p99", self.p99), ("max", self.max)];
        let mut known = figures.into_iter().filter_map(|(name, value)| Some((name, rounded(value?))));
        known.try_for_each(|(name, value)| write!(f, ", {name} {value}"))
    }
}

pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl Report {
    /// The summary as pairs of a heading and its text.
    pub(super) fn rows(&self) -> Vec<(String, String)> {
        let (layout, mut rows) = (&self.layout, Vec::new());
        let mut row = |heading: &str, text: String| rows.push((heading.to_owned(), text));
        let length = match layout.slot_at(self.elapsed) {
            Some(slots) => format!("{slots} slots"),
            None => format!("{} s", rounded(self.elapsed.as_secs_f64())),
        };
        let (nodes, links) = (
            counted(layout.topology.nodes.len() as u64, "node"),
            counted(layout.topology.edges.len() as u64, "link"),
        );
        row("network", format!("{}, {nodes}, {links}, {length}, seed {}", layout.protocol, layout.seed));
        self.details
            .iter()
            .flat_map(|details| details.rows())
            .for_each(|(heading, text)| row(&heading, text));
        row("messages", self.messages.to_string());
        self.metrics.iter().for_each(|(name, metric)| row("metric", format!("{name}: {metric}")));
        for (name, &reached) in &self.sometimes {
            row("sometimes", format!("{name}: {}", if reached { "reached" } else { "not reached" }));
        }
        self.violations.iter().for_each(|violation| row(VIOLATION, violation.to_string()));
        if self.violations.is_empty() {
            row("violations", "none".to_owned());
        }
        rows
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.rows()
            .iter()
            .try_for_each(|(heading, text)| writeln!(f, "{:<12} {}", plain(heading), plain(text)))
    }
}

/// As `Display`, because this is what a failed assertion shows.
impl fmt::Debug for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
