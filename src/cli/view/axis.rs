//! When each step was taken, and where that puts it on the time line.

use serde::Deserialize;

/// The number of a step. A chart keeps several for each message, so they are short.
pub(super) type Number = u32;

/// How many nanoseconds apart the steps of one instant are drawn, if there is room before the next.
const PACE: f64 = 1000.0;

/// What positions count: nanoseconds or steps.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Axis {
    Time,
    Steps,
}

/// The times at which steps were taken, rising, each with the first of those steps.
#[derive(Default)]
pub(super) struct Instants {
    times: Vec<u64>,
    firsts: Vec<Number>,
    steps: Number,
}

impl Instants {
    /// Takes the next step.
    #[inline]
    pub(super) fn push(&mut self, time: u64) {
        self.steps += 1;
        if self.times.last().is_none_or(|&last| last < time) {
            self.times.push(time);
            self.firsts.push(self.steps);
        }
    }

    fn instant(&self, step: Number) -> Option<usize> {
        self.firsts.partition_point(|&first| first <= step).checked_sub(1)
    }

    /// The step after the last of an instant.
    fn end(&self, instant: usize) -> Number {
        self.firsts.get(instant + 1).copied().unwrap_or(self.steps + 1)
    }

    fn pace(&self, instant: usize) -> f64 {
        let count = f64::from(self.end(instant) - self.firsts[instant]);
        let room = self.times.get(instant + 1).map(|next| (next - self.times[instant]) as f64 / 2.0);
        room.map_or(PACE, |room| PACE.min(room / count))
    }

    pub(super) fn time(&self, step: Number) -> u64 {
        self.instant(step).map_or(0, |instant| self.times[instant])
    }

    /// The last step that is not later than `time`, or 0.
    pub(super) fn last_by(&self, time: u64) -> Number {
        self.times.partition_point(|&known| known <= time).checked_sub(1).map_or(0, |at| self.end(at) - 1)
    }

    pub(super) fn position(&self, axis: Axis, step: Number) -> f64 {
        match (axis, self.instant(step)) {
            (Axis::Time, Some(at)) => {
                self.times[at] as f64 + f64::from(step - self.firsts[at]) * self.pace(at)
            }
            _ => f64::from(step),
        }
    }

    /// The first step that lies beyond `position`, or the one after the last.
    pub(super) fn first_beyond(&self, axis: Axis, position: f64) -> Number {
        let instant = self.times.partition_point(|&time| time as f64 <= position).checked_sub(1);
        match (axis, instant) {
            (Axis::Steps, _) => (position as Number).min(self.steps) + 1,
            (Axis::Time, None) => 1,
            (Axis::Time, Some(at)) => {
                let passed = ((position - self.times[at] as f64) / self.pace(at)) as Number;
                (self.firsts[at] + 1).saturating_add(passed).min(self.end(at))
            }
        }
    }

    /// Where something that is no step lies.
    pub(super) fn position_of_time(&self, axis: Axis, time: u64) -> f64 {
        match axis {
            Axis::Time => time as f64,
            Axis::Steps => time.checked_sub(1).map_or(0.0, |before| f64::from(self.last_by(before))) + 0.5,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Axis, Instants};

    #[test]
    fn every_step_has_a_place_of_its_own_and_is_found_there() {
        let times = [0, 0, 0, 1, 1, 1, 1, 2, 5_000, 5_000, 86_400_000_000_000, 86_400_000_000_000];
        let mut instants = Instants::default();
        times.into_iter().for_each(|time| instants.push(time));
        for axis in [Axis::Time, Axis::Steps] {
            assert_eq!(instants.first_beyond(axis, -1.0), 1);
            assert_eq!(instants.first_beyond(axis, f64::MAX), 13);
            for step in 1..12 {
                let [here, next] = [step, step + 1].map(|step| instants.position(axis, step));
                assert!(here < next);
                assert_eq!(instants.first_beyond(axis, (here + next) / 2.0), step + 1);
                assert_eq!(instants.time(step), times[step as usize - 1]);
            }
        }
        assert_eq!([0, 1, 4_999, 5_000].map(|time| instants.last_by(time)), [3, 7, 8, 10]);
    }
}
