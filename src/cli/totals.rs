//! What the runs of many seeds come to together.

use std::collections::BTreeMap;
use std::fmt;

use natcalc_calculus::value::plain;

use super::estimate::Spread;
use super::result::RunResult;

/// Generated networks can give each seed warnings of its own.
const MOST_WARNINGS: usize = 100;

#[derive(Default)]
pub(super) struct Totals {
    runs: u64,
    warned: u64,
    /// In how many runs each warning was given.
    warnings: BTreeMap<String, u64>,
    /// In how many each `sometimes` property was reached.
    reached: BTreeMap<String, u64>,
    /// The runs' means of each metric.
    means: BTreeMap<String, Spread>,
}

impl Totals {
    pub(super) fn add(&mut self, result: &RunResult) {
        self.runs += 1;
        self.warned += u64::from(!result.warnings().is_empty());
        for warning in result.warnings() {
            if self.warnings.len() < MOST_WARNINGS || self.warnings.contains_key(warning) {
                *self.warnings.entry(warning.clone()).or_default() += 1;
            }
        }
        let Some(report) = &result.report else { return };
        for (name, &reached) in &report.sometimes {
            *self.reached.entry(name.clone()).or_default() += u64::from(reached);
        }
        for (name, metric) in &report.metrics {
            let spread = self.means.entry(name.clone()).or_default();
            metric.mean.into_iter().for_each(|value| spread.add(value));
        }
    }

    /// How many runs had a warning.
    pub(super) fn warned(&self) -> u64 {
        self.warned
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let counted = |(text, &count): (&String, &u64)| match self.runs {
            runs if count < runs => format!("{text} (in {count} of {runs} runs)"),
            _ => text.clone(),
        };
        self.warnings.iter().map(counted).collect()
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, spread) in &self.means {
            write!(f, "metric       {}: ", plain(name))?;
            match (spread.mean(), spread.error()) {
                (None, _) => writeln!(f, "no run had a value"),
                (Some(mean), None) => writeln!(f, "mean {mean:.4}, from one run"),
                (Some(mean), Some(error)) => {
                    writeln!(
                        f,
                        "mean {mean:.4}, with a standard error of {error:.4} over {} runs",
                        spread.count
                    )
                }
            }?;
        }
        let runs = self.runs;
        (self.reached.iter()).try_for_each(|(name, count)| {
            writeln!(f, "sometimes    {}: reached in {count} of {runs} runs", plain(name))
        })
    }
}
