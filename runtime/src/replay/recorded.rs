//! What the trace says, without running the program.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Replay, Stop};
use crate::trace::{Payload, Step};

/// Something that the environment has [said](crate::Remarks::record) of a run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remark {
    /// What kind of thing it is.
    pub topic: String,
    /// The step that it concerns, or 0.
    pub about: u64,
    /// The last step before it was made.
    pub after: u64,
    /// What the run's clock showed then.
    pub time: Duration,
    /// What was said.
    pub value: Payload,
}

impl Replay {
    /// The remarks that were made before the step after `last`, as far as the trace can be read. The
    /// cursor stays.
    pub fn remarks(&mut self, last: u64) -> &[Remark] {
        let frontier = self.cursor.lore.frontier;
        if frontier <= last && frontier < u64::MAX {
            let control = &self.control;
            drop(self.cursor.scan(frontier, |number, _, _, _| number <= last && !control.is_stopped()));
        }
        let remarks = &self.cursor.lore.remarks;
        &remarks[..remarks.partition_point(|remark| remark.after <= last)]
    }

    /// The steps with these numbers as the trace has them, where a communication has no value. The
    /// cursor stays. It is much faster to ask for many at once.
    ///
    /// # Errors
    ///
    /// Says why the run has no such step.
    pub fn recorded(&mut self, numbers: impl IntoIterator<Item = u64>) -> Result<BTreeMap<u64, Step>, Stop> {
        let (mut wanted, mut steps) = (Vec::from_iter(numbers), BTreeMap::new());
        wanted.sort_unstable();
        wanted.dedup();
        let mut rest = &wanted[..];
        while let Some(&first) = rest.first() {
            self.go_on()?;
            if first <= self.cursor.start() {
                return Err(Stop::Start);
            }
            let checkpoint = |number: u64| self.cursor.checkpoint_by(number - 1);
            let mut near;
            (near, rest) = rest.split_at(rest.partition_point(|&next| checkpoint(next) == checkpoint(first)));
            self.cursor.scan(first, |number, time, event, names| {
                if near.first() == Some(&number) {
                    steps.extend(names.step(number, time, &event).map(|step| (number, step)));
                    near = &near[1..];
                }
                !near.is_empty()
            })?;
        }
        Ok(steps)
    }
}
