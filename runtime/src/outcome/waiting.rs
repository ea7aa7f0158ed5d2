//! What was left waiting at the end of a run.

use std::collections::BTreeMap;
use std::fmt;

use natcalc_calculus::interpreter::{LabelId, Labels};
use natcalc_calculus::value::plain;

/// Components of one kind that were left waiting under one label, on channels of one name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[non_exhaustive]
pub struct Waiting {
    /// What they are.
    pub kind: WaitingKind,
    /// Their label, which is empty if they have none.
    pub label: String,
    /// The name of the channel, if it is free or was made by `new_named`.
    pub channel: Option<String>,
    /// How many there are.
    pub count: u64,
}

/// What can be left waiting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum WaitingKind {
    /// A receive that got no message: often a sign of deadlock.
    Receive,
    /// A branch of `first_of` that got no message, as a rule because another has won.
    Branch,
    /// A send that found no receiver.
    Send,
    /// A message from the environment that found no receiver.
    Input,
    /// An idle server, repeated receive or replicated receive.
    Server,
}

impl fmt::Display for Waiting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            WaitingKind::Receive => "receive",
            WaitingKind::Branch => "unchosen receive",
            WaitingKind::Send => "send",
            WaitingKind::Input => "input",
            WaitingKind::Server => "idle server",
        };
        if !self.label.is_empty() {
            write!(f, "{}: ", plain(&self.label))?;
        }
        write!(f, "{} {kind}{} on ", self.count, if self.count == 1 { "" } else { "s" })?;
        match &self.channel {
            Some(channel) => write!(f, "`{}`", plain(channel)),
            None => f.write_str("an unnamed channel"),
        }
    }
}

/// Counts by label, name of channel, and kind.
pub(crate) type Tally = BTreeMap<(LabelId, LabelId, WaitingKind), u64>;

/// What was left waiting. A network leaves a great many idle servers, so text is made on demand.
#[derive(Clone, Default)]
pub(crate) struct Census {
    pub(crate) labels: Labels,
    pub(crate) tally: Tally,
}

impl Census {
    pub(crate) fn waiting(&self) -> Vec<Waiting> {
        let mut waiting: Vec<Waiting> = (self.tally.iter())
            .map(|(&(label, channel, kind), &count)| Waiting {
                label: self.labels.path(label),
                channel: (channel != LabelId::ROOT).then(|| self.labels.path(channel)),
                kind,
                count,
            })
            .collect();
        waiting.sort();
        waiting
    }
}
