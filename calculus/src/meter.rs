//! Keeps a search within its memory.
//!
//! Sizes are counted, and not asked of the system, so a verdict is the same on every machine.

use std::cell::Cell;
use std::sync::Arc;

use crate::theory::Bound;

/// How far a search has got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// How many states it has met.
    pub states: usize,
    /// About how much memory it takes.
    pub bytes: usize,
    /// How often it has seen a process fail, such as on a value that does not fit. That counts as `𝟎`.
    pub failures: usize,
}

pub(crate) type Report = Arc<dyn Fn(Progress) + Send + Sync>;

pub(crate) struct Meter {
    mebibytes: usize,
    /// What lasts for the whole search.
    held: Cell<Progress>,
    report: Option<Report>,
    /// What the phase at hand takes beside that.
    extra: Cell<usize>,
}

impl Meter {
    pub(crate) fn new(mebibytes: usize, report: Option<Report>) -> Self {
        Self { mebibytes, held: Cell::default(), report, extra: Cell::new(0) }
    }

    pub(crate) fn hold(&self, states: usize, bytes: usize) -> Result<(), Bound> {
        self.held.set(Progress { states, bytes, ..self.held.get() });
        self.allow(self.extra.get())
    }

    pub(crate) fn count_failures(&self, failures: usize) {
        if failures != self.held.replace(Progress { failures, ..self.held.get() }).failures {
            self.report.iter().for_each(|report| report(self.held.get()));
        }
    }

    pub(crate) fn allow(&self, extra: usize) -> Result<(), Bound> {
        self.extra.set(extra);
        let now = Progress { bytes: self.held.get().bytes + extra, ..self.held.get() };
        self.report.iter().for_each(|report| report(now));
        if now.bytes >> 20 < self.mebibytes { Ok(()) } else { Err(Bound::Memory(self.mebibytes)) }
    }
}
