//! What a search has found.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

use natcalc_calculus::value::plain;

use super::Outputs;
use crate::Waiting;

/// How many findings the text lists, and how many waiting processes for each.
const LISTED: usize = 8;

/// The result of a search.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exploration {
    /// How many schedules were run.
    pub schedules: u64,
    /// How many states were visited, if the search went by states.
    pub states: u64,
    /// Why the search may have missed something, unless it is complete.
    pub incomplete: Option<String>,
    /// Whether timers were met, and fired only when nothing else could move. On Tokio one may be sooner,
    /// which [`early_timers`](super::Explorer::early_timers) tries.
    pub timers_waited: bool,
    /// Each bag of outputs with which a run came to rest, sorted.
    pub outcomes: Vec<Outputs>,
    /// The recursions that were left waiting, and were taken for idle servers.
    pub idle: Vec<Waiting>,
    /// Each different problem, the shortest first, up to a hundred.
    pub findings: Vec<Finding>,
}

/// A problem, with a short run that has it.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// What goes wrong.
    pub problem: Problem,
    /// How many transitions the run takes.
    pub transitions: u64,
    /// The run as a trace, for a file or a [`Replay`](crate::replay::Replay).
    pub trace: Vec<u8>,
}

/// What can go wrong in a run.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Problem {
    /// A process panicked or called `fail`, as the text describes.
    Failure(String),
    /// Nothing can move, and these receives wait on channels that the environment does not know.
    Deadlock(Vec<Waiting>),
    /// The outputs did not pass a test, which said this.
    Assertion(String),
    /// The run is in a set of states that can never be left, and its outputs never pass the tests.
    Livelock(Livelock),
}

/// A run into a loop, and once round it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Livelock {
    /// What has been output before the loop.
    pub outputs: Outputs,
    /// The communications, inputs and outputs that lead into it, as text.
    pub way_in: Vec<String>,
    /// Those of the loop.
    pub cycle: Vec<String>,
}

// Only caches in its values can change, and a panic leaves those whole.
impl UnwindSafe for Livelock {}
impl RefUnwindSafe for Livelock {}

impl Exploration {
    /// Whether the search was complete and found nothing.
    pub fn is_clean(&self) -> bool {
        self.findings.is_empty() && self.incomplete.is_none()
    }
}

impl fmt::Display for Exploration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counted = |count: u64, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        for finding in self.findings.iter().take(LISTED) {
            writeln!(f, "after {}, {}", counted(finding.transitions, "transition"), finding.problem)?;
        }
        if !self.idle.is_empty() {
            f.write_str("taken for servers, and so no deadlock:\n")?;
            self.idle.iter().take(LISTED).try_for_each(|group| writeln!(f, "  {group}"))?;
        }
        if self.is_clean() && self.outcomes.is_empty() {
            f.write_str("no run comes to rest: something can always move\n")?;
        }
        if self.timers_waited {
            f.write_str("timers fired only when nothing else could move, as in a simulation\n")?;
        }
        let found = match self.findings.len() {
            0 => "no failure or deadlock".to_owned(),
            count => counted(count as u64, "finding"),
        };
        let outcomes = counted(self.outcomes.len() as u64, "outcome");
        write!(f, "{found} and {outcomes} in {}", counted(self.schedules, "schedule"))?;
        if self.states > 0 {
            write!(f, " and {}", counted(self.states, "state"))?;
        }
        match &self.incomplete {
            None => f.write_str("\nthe search is complete"),
            Some(reason) => write!(f, "\nthe search is not complete: {reason}"),
        }
    }
}

impl fmt::Debug for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Finding");
        fields.field("problem", &self.problem).field("transitions", &self.transitions).finish_non_exhaustive()
    }
}

impl Problem {
    /// One word for scripts: `failure`, `deadlock`, `assertion` or `livelock`.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Failure(_) => "failure",
            Self::Deadlock(_) => "deadlock",
            Self::Assertion(_) => "assertion",
            Self::Livelock(_) => "livelock",
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failure(text) => f.write_str(&plain(text)),
            Self::Assertion(text) => {
                f.write_str("the outputs are wrong:")?;
                text.lines().try_for_each(|line| write!(f, "\n  {}", plain(line)))
            }
            Self::Livelock(Livelock { outputs, way_in, cycle }) => {
                write!(f, "a livelock: with {outputs} so far, what is expected can never come")?;
                for (heading, steps) in [("the way in", way_in), ("the loop", cycle)] {
                    write!(f, "\n  {heading}:")?;
                    match steps.len().saturating_sub(2 * LISTED) {
                        _ if steps.is_empty() => f.write_str(" no communication"),
                        0 => Ok(()),
                        more => write!(f, " {more} steps, and then"),
                    }?;
                    let last = &steps[steps.len().saturating_sub(2 * LISTED)..];
                    last.iter().try_for_each(|step| write!(f, "\n    {step}"))?;
                }
                Ok(())
            }
            Self::Deadlock(waiting) => {
                f.write_str("a deadlock:")?;
                waiting.iter().take(LISTED).try_for_each(|group| write!(f, "\n  {group}"))?;
                match waiting.iter().skip(LISTED).map(|group| group.count).sum::<u64>() {
                    0 => Ok(()),
                    more => write!(f, "\n  and {more} more"),
                }
            }
        }
    }
}
