//! The steps that a step depends on.

use std::collections::BTreeMap;
use std::fmt;

use natcalc_calculus::event::{Event, Origin};
use natcalc_calculus::interpreter::{ChannelId, CheckerExt, Kind};

use super::derivation::derive;
use super::{Inference, Replay, Stop};
use crate::trace::Step;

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
    /// It last gave the environment the channel of the input.
    Request,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Send => "made the send of",
            Self::Receive => "made the receive of",
            Self::Process => "made the process of",
            Self::State => "set the server's state for",
            Self::Request => "told the environment the channel of",
        })
    }
}

type Effects = Vec<(Role, u64)>;

/// What is sought in the steps before.
#[derive(Default)]
struct Sought {
    steps: BTreeMap<u64, Effects>,
    servers: BTreeMap<Origin, Effects>,
    channels: BTreeMap<ChannelId, Effects>,
}

impl Sought {
    /// What `event` did that is sought.
    fn met_by(&mut self, number: u64, event: &Event) -> Effects {
        let mut effects = self.steps.remove(&number).unwrap_or_default();
        match event {
            Event::Communicate { receive, .. } | Event::Input { receive, .. } => {
                effects.extend(self.servers.remove(&receive.origin).unwrap_or_default());
            }
            Event::Output { value, .. } if !self.channels.is_empty() => {
                effects.extend(value.channels().iter().filter_map(|id| self.channels.remove(id)).flatten());
            }
            _ => {}
        }
        effects
    }

    /// The latest step up to `last` that may be sought.
    fn latest(&mut self, last: u64) -> Option<u64> {
        self.servers.retain(|server, _| server.step < last);
        self.channels.retain(|&channel, _| channel < last);
        if self.servers.is_empty() && self.channels.is_empty() {
            self.steps.last_key_value().map(|(&step, _)| step)
        } else {
            Some(last)
        }
    }
}

impl Replay {
    /// Explains the step with this number by its `limit` latest causes. The cursor stays.
    ///
    /// The environment is a black box: an input is traced to the output that last held its channel.
    ///
    /// # Errors
    ///
    /// Says why the run has no such step.
    pub fn why(&mut self, number: u64, limit: usize) -> Result<Explanation, Stop> {
        self.excursion(|replay| replay.explain(number, limit))
    }

    fn explain(&mut self, number: u64, limit: usize) -> Result<Explanation, Stop> {
        if number <= self.cursor.start() {
            return Err(Stop::Start);
        }
        self.reach(number - 1)?;
        let (step, event) = (self.cursor.describe()?, self.cursor.peek()?.0.clone());
        let derivation = derive(&step, &event, self.cursor.checker.configuration());
        self.advance(true)?;
        let mut sought = Sought::default();
        self.seek(&mut sought, number, &event, Vec::from([(Role::Process, number)]));
        let mut found = self.trace_back(sought, number - 1, limit.saturating_add(1))?;
        let complete = found.len() <= limit;
        found.truncate(limit);
        let mut causes = Vec::new();
        for (number, mut effects) in found.into_iter().rev() {
            self.reach(number - 1)?;
            effects.sort_by_key(|&(role, step)| (step, role));
            effects.dedup();
            causes.push(Cause { step: self.cursor.describe()?, effects });
        }
        causes.reverse();
        Ok(Explanation { step, causes, complete, derivation })
    }

    fn trace_back(
        &mut self,
        mut sought: Sought,
        mut last: u64,
        most: usize,
    ) -> Result<Vec<(u64, Effects)>, Stop> {
        let mut found = Vec::new();
        while let Some(latest) = sought.latest(last).filter(|&latest| latest > self.cursor.start()) {
            self.go_on()?;
            for (number, event) in self.cursor.block(latest)?.iter().rev() {
                let effects = sought.met_by(*number, event);
                if effects.is_empty() {
                    continue;
                } else if !matches!(event, Event::Unfold(_) | Event::Open { .. }) {
                    found.push((*number, effects.clone()));
                }
                if found.len() == most {
                    return Ok(found);
                }
                self.seek(&mut sought, *number, event, effects);
            }
            last = self.cursor.checkpoint_by(latest - 1);
        }
        Ok(found)
    }

    /// Adds the direct causes of a step. A `ν` or an unfolding hands its own `effects` on to its cause.
    fn seek(&self, sought: &mut Sought, number: u64, event: &Event, effects: Effects) {
        let (send, receive) = match *event {
            Event::Unfold(party) | Event::Open { scope: party, .. } => {
                return sought.steps.entry(party.origin.step).or_default().extend(effects);
            }
            Event::Communicate { send, receive, .. } => (Some(send), Some(receive)),
            Event::Output { send, .. } => (Some(send), None),
            Event::Input { receive, channel, .. } => {
                sought.channels.entry(channel).or_default().push((Role::Request, number));
                (None, Some(receive))
            }
            _ => (None, None),
        };
        if let Some(send) = send {
            sought.steps.entry(send.origin.step).or_default().push((Role::Send, number));
        }
        if let Some(receive) = receive {
            sought.steps.entry(receive.origin.step).or_default().push((Role::Receive, number));
            let node = self.cursor.checker.configuration().component(receive.origin);
            if node.is_ok_and(|node| node.kind() == Kind::Server) {
                sought.servers.entry(receive.origin).or_default().push((Role::State, number));
            }
        }
    }
}
