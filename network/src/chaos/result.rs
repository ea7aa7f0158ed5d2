//! What a search has done and found.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use natcalc_calculus::value::plain;

use crate::debug::TimedFault;
use crate::input::{FaultKind, Scenario, spelt};
use crate::report::Violation;
use crate::report::counted;

/// The result of a search. It displays as a summary.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Search {
    /// The smallest case that it has found, if any.
    pub finding: Option<Finding>,
    /// The first violation of each other property that it came upon.
    pub others: Vec<Violation>,
    /// How many runs it made, up to the first that found something.
    pub runs: u64,
    /// How many of them lasted for the whole duration. Only those judge `eventually`.
    pub whole_runs: u64,
    /// How many of them were ended by a limit.
    pub limited: u64,
    /// How many faults of each kind it added that struck in them.
    pub faults: BTreeMap<FaultKind, u64>,
    /// How many of them reached each `sometimes` property.
    pub sometimes: BTreeMap<String, u64>,
    /// How long before the end of a run the faults that it added had healed.
    pub settle: Duration,
    /// Whether its control has stopped it.
    pub interrupted: bool,
    /// What had no effect, or may be a mistake.
    pub warnings: Vec<String>,
}

/// A violation, with the least that is known to bring it about.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// What the run of the scenario shows.
    pub violation: Violation,
    /// All that it takes, its seed included.
    pub scenario: Scenario,
    /// Its faults.
    pub faults: Vec<TimedFault>,
    /// How many faults it had at first.
    pub first_faults: usize,
    /// Whether shrinking has come to its end, and was not stopped by the budget or the control.
    pub is_shrunk: bool,
}

/// How far a search has got.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// How many runs it has drawn and made.
    pub runs: u64,
    /// The property that it has seen violated, and how many faults that takes so far.
    pub found: Option<(String, usize)>,
}

impl Search {
    pub(super) fn new(settle: Duration, kinds: &[FaultKind]) -> Self {
        Self {
            finding: None,
            others: Vec::new(),
            runs: 0,
            whole_runs: 0,
            limited: 0,
            faults: kinds.iter().map(|&kind| (kind, 0)).collect(),
            sometimes: BTreeMap::new(),
            settle,
            interrupted: false,
            warnings: Vec::new(),
        }
    }

    pub(super) fn note_other(&mut self, violation: &Violation) {
        if self.others.iter().all(|known| known.property != violation.property) {
            self.others.push(violation.clone());
        }
    }

    /// The `sometimes` properties that no run has reached.
    pub fn unreached(&self) -> impl Iterator<Item = &str> {
        self.sometimes.iter().filter(|&(_, &runs)| runs == 0).map(|(name, _)| name.as_str())
    }

    fn pass(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.runs == 0 {
            return writeln!(
                f,
                "no run got to its end; give the search more time, or a smaller or shorter network"
            );
        }
        let stopped = if self.interrupted { ", before it was stopped" } else { "" };
        writeln!(f, "no finding in {}{stopped}; that is evidence, and no proof", counted(self.runs, "run"))?;
        let faults =
            Vec::from_iter(self.faults.iter().map(|(kind, count)| format!("{count} {}", kind.word())));
        writeln!(f, "faults       {}", faults.join(", "))?;
        writeln!(
            f,
            "whole runs   {}, in which those faults had healed {} before the end; only these judge `eventually`",
            self.whole_runs,
            spelt(self.settle)
        )?;
        for (name, &runs) in &self.sometimes {
            match runs {
                0 => writeln!(f, "sometimes    `{}` was never reached", plain(name)),
                _ => writeln!(f, "sometimes    `{}` was reached in {}", plain(name), counted(runs, "run")),
            }?;
        }
        match self.limited {
            0 => Ok(()),
            runs => {
                writeln!(f, "limits       {} ended at a limit, and so had no verdict", counted(runs, "run"))
            }
        }
    }
}

impl fmt::Display for Search {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(Finding { violation, faults, first_faults, is_shrunk, .. }) = &self.finding {
            writeln!(f, "{violation}")?;
            (1..).zip(faults).try_for_each(|(number, fault)| writeln!(f, "  fault {number}: {fault}"))?;
            write!(f, "found in run {}, with {}", self.runs, counted(*first_faults as u64, "fault"))?;
            match (first_faults, is_shrunk) {
                (0, _) => writeln!(f),
                (_, true) => writeln!(f, ", and shrunk to {}", faults.len()),
                (_, false) => writeln!(f, ", and shrunk to {} by the time that it was stopped", faults.len()),
            }?;
        } else {
            self.pass(f)?;
        }
        self.others
            .iter()
            .try_for_each(|other| writeln!(f, "other runs violate `{}`", plain(&other.property)))
    }
}
