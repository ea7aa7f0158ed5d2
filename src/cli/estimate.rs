//! Means over seeds, with their errors.

use std::collections::BTreeMap;
use std::f64::consts::{FRAC_2_PI, FRAC_PI_2};
use std::ops::Range;

/// Beyond so many degrees of freedom, the quantile changes by less than a thousandth.
const MOST_DEGREES: u64 = 2000;

/// Welford's running mean and sum of squared deviations.
#[derive(Clone, Copy, Default)]
pub(super) struct Spread {
    pub(super) count: u64,
    mean: f64,
    squares: f64,
}

impl Spread {
    pub(super) fn add(&mut self, value: f64) {
        let before = value - self.mean;
        self.count += 1;
        self.mean += before / self.count as f64;
        self.squares += before * (value - self.mean);
    }

    pub(super) fn mean(&self) -> Option<f64> {
        (self.count > 0).then_some(self.mean)
    }

    /// The standard error of the mean.
    pub(super) fn error(&self) -> Option<f64> {
        (self.count > 1).then(|| (self.squares / (self.count - 1) as f64 / self.count as f64).sqrt())
    }
}

/// Student's t, with the quantiles that have been worked out.
#[derive(Default)]
pub(super) struct Student(BTreeMap<u64, f64>);

impl Student {
    /// The 95% confidence interval of a mean.
    pub(super) fn interval(&mut self, spread: &Spread) -> Option<Range<f64>> {
        let (error, degrees) = (spread.error()?, (spread.count - 1).min(MOST_DEGREES));
        let half = error * *self.0.entry(degrees).or_insert_with(|| quantile(degrees));
        Some(spread.mean - half..spread.mean + half)
    }
}

/// Bisects P(|t| < √ν tan θ), which is a finite series in cos θ for a whole ν.
fn quantile(degrees: u64) -> f64 {
    let within = |angle: f64| {
        let ((sin, cos), is_odd) = (angle.sin_cos(), degrees % 2 == 1);
        let (mut term, mut sum) = (if is_odd { cos } else { 1.0 }, 0.0);
        for power in (degrees % 2..degrees - 1).step_by(2) {
            sum += term;
            term *= cos * cos * (power + 1) as f64 / (power + 2) as f64;
        }
        if is_odd { FRAC_2_PI * (angle + sin * sum) } else { sin * sum }
    };
    let halve = |(low, high): (f64, f64), _| match low.midpoint(high) {
        middle if within(middle) < 0.95 => (middle, high),
        middle => (low, middle),
    };
    (degrees as f64).sqrt() * (0..48).fold((0.0, FRAC_PI_2), halve).0.tan()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_quantiles_are_those_of_the_tables() {
        for (degrees, t) in [(1, 12.706), (2, 4.303), (3, 3.182), (4, 2.776), (19, 2.093), (120, 1.980)] {
            assert!((super::quantile(degrees) - t).abs() < 5e-4, "{degrees}");
        }
    }
}
