//! What a run claims to have done.
//!
//! Steps are numbered from 1, and step 0 is the start of the program. Each step turns up a
//! process. Its *components* are what remains when `∥`, `𝟎` and labels are taken away, numbered
//! from left to right.

use std::fmt;

pub use crate::channel::ChannelId;
#[doc(inline)]
pub use crate::term::LabelId;
use crate::value::Data;

/// Names a component by where it came from. A repeated receive or a server keeps its origin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Origin {
    /// The step that turned it up.
    pub step: u64,
    /// Its place among the components of that step.
    pub position: u32,
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.step, self.position)
    }
}

/// A component that takes part in a step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Party {
    /// Which component it is.
    pub origin: Origin,
    /// Its label, in the trace's own numbering.
    pub label: LabelId,
}

/// An entry of a trace.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// Defines the next label. This is no step.
    Label {
        /// The label that it extends.
        parent: LabelId,
        /// Its last segment.
        segment: String,
    },
    /// The environment's clock shows this many nanoseconds. This is no step.
    Time(u64),
    /// The environment has a channel, whose identity is this step's number.
    Free {
        /// The channel's name, or the root for none.
        name: LabelId,
    },
    /// A lazy term or a replication is replaced by what it is equal to.
    Unfold(Party),
    /// `ν a`, where the identity of `a` is this step's number.
    Open {
        /// The `ν`.
        scope: Party,
        /// The channel's name, or the root for none.
        name: LabelId,
    },
    /// `τ`
    Communicate {
        /// The send.
        send: Party,
        /// The receive.
        receive: Party,
        /// Where they met.
        channel: ChannelId,
        /// The digest of the value.
        digest: u32,
    },
    /// `a ◁ x`: the environment takes a value.
    Output {
        /// The send.
        send: Party,
        /// `a`
        channel: ChannelId,
        /// `x`
        value: Data,
    },
    /// `a ▷ x`: the environment gives a value.
    Input {
        /// The receive.
        receive: Party,
        /// `a`
        channel: ChannelId,
        /// `x`
        value: Data,
    },
    /// The environment removes every component under this label.
    Crash(LabelId),
    /// The run is over. This is no step.
    End(Ending),
    /// The next input is the environment's answer to the output with this number. This is no step.
    /// A number that no step has means what the environment's remarks say.
    Answer(u64),
    /// The environment says something of the run. This is no step, and the semantics ignores it.
    Remark {
        /// What kind of thing it says.
        topic: String,
        /// The step that it concerns, or 0.
        about: u64,
        /// What it says.
        value: Box<Data>,
    },
}

impl Event {
    /// Whether the event takes a step number.
    pub fn is_step(&self) -> bool {
        !matches!(
            self,
            Self::Label { .. } | Self::Time(_) | Self::End(_) | Self::Answer(_) | Self::Remark { .. }
        )
    }

    /// Whether the event is a transition of the basic system.
    pub fn is_transition(&self) -> bool {
        matches!(
            self,
            Self::Open { .. } | Self::Communicate { .. } | Self::Output { .. } | Self::Input { .. }
        )
    }
}

/// Why a run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// Nothing could move.
    Quiescent,
    /// The environment ended it.
    Stopped,
    /// It reached a limit, which the text describes.
    Limit(String),
    /// A process failed or panicked, as the text describes.
    Failed(String),
    /// Something outside the calculus failed, as the text describes: host code, or a value's
    /// `Clone`, `Drop` or `Serialize`.
    Aborted(String),
}

impl Ending {
    /// One word for scripts: `quiescent`, `stopped`, `limit`, `failed` or `aborted`.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Quiescent => "quiescent",
            Self::Stopped => "stopped",
            Self::Limit(_) => "limit",
            Self::Failed(_) => "failed",
            Self::Aborted(_) => "aborted",
        }
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Quiescent => f.write_str("nothing can move"),
            Self::Stopped => f.write_str("stopped"),
            Self::Limit(text) | Self::Failed(text) | Self::Aborted(text) => {
                f.write_str(&crate::value::plain(text))
            }
        }
    }
}
