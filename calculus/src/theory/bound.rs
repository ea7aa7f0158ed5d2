//! Why a search ended without an answer.

use crate::value::ValueError;

/// The bound that a search ran into.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Bound {
    /// The number of states, or of pairs of them.
    #[error("the search reached its bound of {0} states")]
    States(usize),
    /// The memory, in MiB.
    #[error("the search reached its bound of {0} MiB of memory")]
    Memory(usize),
    /// The number of states that one state reaches silently.
    #[error("a search for silent steps was cut off after {0} states")]
    SilentSteps(usize),
    /// The number of sends and receives that stand in parallel.
    #[error("a state has more than {0} parallel components, or unfolds without end")]
    Components(usize),
    /// The number of channels that the environment has made or learnt of.
    #[error("the environment would have to keep more than {0} new channels")]
    Channels(usize),
    /// The environment's values are too many, or none fits a receive.
    #[error("{0}")]
    Values(String),
    /// A value or a continuation could not be computed.
    #[error("{0}")]
    Evaluation(String),
}

impl From<ValueError> for Bound {
    fn from(error: ValueError) -> Self {
        Self::Evaluation(format!("a value cannot be written and read back: {error}"))
    }
}
