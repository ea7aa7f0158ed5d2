//! The values of one metric, in bounded memory.

use std::collections::BTreeMap;

use crate::report::Metric;

/// Percentiles are exact up to this many different values. Beyond, neighbours are merged.
const MOST_VALUES: usize = 1 << 14;
/// How many points of the distribution the report draws.
const POINTS: u64 = 200;

#[derive(Clone, Default)]
pub(super) struct Samples {
    /// How often each value has occurred, by a key that sorts as the values do.
    counts: BTreeMap<i64, u64>,
    /// How many low bits of a value are dropped.
    coarseness: u32,
    count: u64,
    sum: f64,
    range: Option<(f64, f64)>,
}

/// Its own inverse.
fn flip(bits: i64) -> i64 {
    bits ^ (bits >> 63 & i64::MAX)
}

impl Samples {
    pub(super) fn add(&mut self, value: f64) {
        (self.count, self.sum) = (self.count + 1, self.sum + value);
        self.range = Some(self.range.map_or((value, value), |(min, max)| (min.min(value), max.max(value))));
        *self.counts.entry(flip(value.to_bits() as i64) >> self.coarseness).or_default() += 1;
        while self.counts.len() > MOST_VALUES {
            self.coarseness += 4;
            for (key, count) in std::mem::take(&mut self.counts) {
                *self.counts.entry(key >> 4).or_default() += count;
            }
        }
    }

    /// The least value that `parts` in `whole` of the samples do not exceed.
    fn quantile(&self, parts: u64, whole: u64) -> Option<f64> {
        let ((min, max), rank) = (self.range?, (self.count * parts).div_ceil(whole));
        let mut below = 0;
        let (key, _) = self.counts.iter().find(|&(_, count)| {
            below += count;
            below >= rank
        })?;
        let middle = (key << self.coarseness) + (1 << self.coarseness) / 2;
        Some(f64::from_bits(flip(middle) as u64).clamp(min, max))
    }

    pub(super) fn summary(&self) -> Metric {
        let point = |part| Some((self.quantile(part, POINTS)?, 100.0 * part as f64 / POINTS as f64));
        Metric {
            count: self.count,
            mean: self.range.map(|_| self.sum / self.count as f64),
            min: self.range.map(|(min, _)| min),
            p50: self.quantile(50, 100),
            p90: self.quantile(90, 100),
            p95: self.quantile(95, 100),
            p99: self.quantile(99, 100),
            max: self.range.map(|(_, max)| max),
            curve: (0..=POINTS).filter_map(point).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{MOST_VALUES, Samples};

    fn of(values: impl IntoIterator<Item = f64>) -> Samples {
        let mut samples = Samples::default();
        values.into_iter().for_each(|value| samples.add(value));
        samples
    }

    #[test]
    fn few_values_have_exact_percentiles() {
        let metric = of((1..=100).rev().map(|n| f64::from(n) - 60.5)).summary();
        assert_eq!(
            [metric.min, metric.p50, metric.p90, metric.p99, metric.max, metric.mean],
            [-59.5, -10.5, 29.5, 38.5, 39.5, -10.0].map(Some)
        );
        assert_eq!(of([]).summary().p50, None);
    }

    #[test]
    fn many_values_keep_level_memory_and_close_percentiles() {
        let samples = of((1..=500_000).map(|n| f64::from(n) / 7.0));
        assert!(samples.counts.len() <= MOST_VALUES);
        assert!((samples.summary().p90.unwrap() * 7.0 / 450_000.0 - 1.0).abs() < 0.002);
        assert_eq!(samples.summary().max, Some(500_000.0 / 7.0));
    }
}
