//! The steps that a step depends on.

use std::collections::BTreeMap;
use std::fmt;

use natcalc_calculus::interpreter::CheckerExt;

use super::derivation::derive;
use super::{Inference, Replay, Stop};
use crate::trace::{Step, StepKind};

/// Why a step could happen.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Explanation {
    /// The step.
    pub step: Step,
    /// The communications, inputs and outputs that led to it, latest first. The `ν`s and unfoldings
    /// between them are left out.
    pub causes: Vec<Cause>,
    /// Whether those are all.
    pub complete: bool,
    /// Its derivation in the basic system, conclusion first. A step that is no transition has none.
    pub derivation: Vec<Inference>,
    /// Its transition in the proper system, in the terms of that conclusion. A `ν` has none of its own.
    pub proper: Option<String>,
}

/// A step that others depend on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cause {
    /// The step.
    pub step: Step,
    /// What it did for which later steps.
    pub effects: Vec<(Role, u64)>,
}

/// What a cause did for a later step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Role {
    /// It led to the send.
    Send,
    /// It led to the receive.
    Receive,
    /// It led to the `ν` or the lazy term.
    Process,
    /// It was the last message to the server that received.
    State,
    /// The environment answered it with the input, or last had the input's channel from it.
    Request,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Send => "made the send of",
            Self::Receive => "made the receive of",
            Self::Process => "made the process of",
            Self::State => "set the server's state for",
            Self::Request => "asked the environment for",
        })
    }
}

type Effects = Vec<(Role, u64)>;

impl Replay {
    /// Explains the step with this number by its `limit` latest causes. The cursor stays.
    ///
    /// An input is traced to the output that a [`World`](crate::World) answers with it. Where the
    /// trace names none, it is traced to the output that last held its channel.
    ///
    /// # Errors
    ///
    /// Says why the run has no such step.
    pub fn why(&mut self, number: u64, limit: usize) -> Result<Explanation, Stop> {
        self.excursion(|replay| replay.explain_by(number, limit))
    }

    /// Goes to the step with this number, and explains it without its causes.
    ///
    /// # Errors
    ///
    /// Says why the run has no such step.
    pub fn explain(&mut self, number: u64) -> Result<Explanation, Stop> {
        self.moving(|replay| replay.explain_by(number, 0))
    }

    fn explain_by(&mut self, number: u64, limit: usize) -> Result<Explanation, Stop> {
        if number <= self.cursor.start() {
            return Err(Stop::Start);
        }
        self.reach(number - 1)?;
        let (step, event) = (self.cursor.describe()?, self.cursor.peek()?.0.clone());
        let (derivation, proper) = derive(&step, &event, self.cursor.checker.configuration());
        self.advance(true)?;
        let mut found = self.trace_back(number, limit.saturating_add(1));
        let complete = found.len() <= limit;
        found.truncate(limit);
        let mut recorded = self.recorded(found.iter().map(|&(number, _)| number))?;
        let mut causes = Vec::new();
        for (number, mut effects) in found.into_iter().rev() {
            effects.sort_by_key(|&(role, step)| (step, role));
            effects.dedup();
            // Only the state knows the value of a communication, and what an output opens.
            let is_whole = |step: &Step| {
                let holds_none = step.value.as_ref().is_some_and(|value| value.data().channels().is_empty());
                step.kind == StepKind::Input || holds_none
            };
            let step = match recorded.remove(&number).filter(is_whole) {
                Some(step) => step,
                None => self.reach(number - 1).and_then(|()| self.cursor.describe())?,
            };
            causes.push(Cause { step, effects });
        }
        causes.reverse();
        Ok(Explanation { step, causes, complete, derivation, proper })
    }

    /// The latest causes of `last`. A `ν` or an unfolding hands its own effects on to its cause.
    fn trace_back(&self, last: u64, most: usize) -> Vec<(u64, Effects)> {
        let mut sought: BTreeMap<u64, Effects> = BTreeMap::from([(last, vec![(Role::Process, last)])]);
        let mut found = Vec::new();
        while let Some((number, effects)) = sought.pop_last().filter(|_| found.len() < most) {
            let Some(outline) = self.outline(number) else { continue };
            for (role, cause) in outline.causes() {
                let known = sought.entry(cause).or_default();
                if role == Role::Process { known.extend(&effects) } else { known.push((role, number)) }
            }
            if number != last && !matches!(outline.kind(), StepKind::Unfold | StepKind::Open | StepKind::Free)
            {
                found.push((number, effects));
            }
        }
        found
    }
}
