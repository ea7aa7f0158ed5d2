//! Why a trace cannot be read.

use std::io;

use super::FORMAT_VERSION;

/// A trace cannot be read, or not to its end.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TraceError {
    /// The system refused.
    #[error("cannot read the trace: {0}")]
    Io(#[from] io::Error),
    /// The file is something else.
    #[error("this is not a natcalc trace: {0}")]
    NotATrace(&'static str),
    /// The file needs a later release.
    #[error(
        "the trace has format version {0}, and this natcalc reads up to version {FORMAT_VERSION}: use a newer natcalc"
    )]
    Newer(u32),
    /// The file has been changed since it was written.
    #[error("the trace is damaged in the frame at byte {offset}: {cause}")]
    #[non_exhaustive]
    Damaged {
        /// Where the frame begins.
        offset: u64,
        /// What is wrong with it.
        cause: &'static str,
    },
    /// The file ends before the run did. All that came before is good.
    #[error(
        "the trace is cut short after byte {offset}: its run was killed, is still going, or ran out of disk"
    )]
    #[non_exhaustive]
    CutShort {
        /// Where the last whole frame ends.
        offset: u64,
    },
}
