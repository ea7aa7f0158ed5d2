//! What can go wrong with a run.

use std::{fmt, io};

use natcalc_calculus::value::ValueError;

use super::Outcome;
use crate::free::Miss;

/// A run could not start, or did not end well.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A process panicked or called `fail`, or the run was [aborted](natcalc_calculus::event::Ending::Aborted).
    #[error("{}", .0.ending)]
    Failed(Box<Outcome>),
    /// The run passed one of its [`Limits`](crate::Limits).
    #[error("{}", .0.ending)]
    Limit(Box<Outcome>),
    /// The checker rejected the run.
    #[error("{}", rejection(.0))]
    Rejected(Box<Outcome>),
    /// The trace could not be written.
    #[error("cannot write the trace to {target}: {source}")]
    #[non_exhaustive]
    Trace {
        /// Where it was going.
        target: String,
        /// What the system said.
        source: io::Error,
    },
    /// The program has no free channel of this name.
    #[error("the program has no free channel `{name}`; it has {known:?}")]
    #[non_exhaustive]
    UnknownChannel {
        /// The name that was asked for.
        name: String,
        /// The first few that it has.
        known: Vec<String>,
    },
    /// The free channel carries another type.
    #[error("the free channel `{name}` carries {declared}, not {asked}")]
    #[non_exhaustive]
    ChannelType {
        /// The channel.
        name: String,
        /// The type that the program gave it.
        declared: &'static str,
        /// The type that was asked for.
        asked: &'static str,
    },
    /// A value or the program's parameters cannot be serialised, or are of another type.
    #[error(transparent)]
    Value(#[from] ValueError),
    /// The run has ended, and takes no more messages.
    #[error("the run has ended")]
    Ended,
    /// The settings or the surroundings do not allow a run.
    #[error("{0}")]
    Setup(String),
}

fn rejection(outcome: &Outcome) -> String {
    outcome.check.iter().filter_map(|check| check.as_ref().err()).map(ToString::to_string).collect()
}

impl Error {
    pub(crate) fn unknown_channel<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Self {
        Self::UnknownChannel { name: name.to_owned(), known: known.take(20).map(str::to_owned).collect() }
    }

    pub(crate) fn missed(miss: Miss) -> Self {
        match miss {
            Miss::Name { name, known } => Self::unknown_channel(&name, known.iter().map(|text| &**text)),
            Miss::Type { name, declared, asked } => Self::ChannelType { name, declared, asked },
        }
    }

    /// The outcome, if the run got as far as having one.
    ///
    /// # Errors
    ///
    /// Gives the error back if it did not.
    pub fn into_outcome(self) -> Result<Outcome, Self> {
        match self {
            Self::Failed(outcome) | Self::Limit(outcome) | Self::Rejected(outcome) => Ok(*outcome),
            other => Err(other),
        }
    }
}

/// As `Display`, because this is what `unwrap` and a failing `main` show.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
