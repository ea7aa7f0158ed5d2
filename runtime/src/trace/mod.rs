//! Traces: recording, reading, listing and checking them.
//!
//! A run notes its events in batches. Each batch is a `tracing` event, which [`TraceLayer`]
//! hands over a bounded channel to the run's recorder thread. That thread encodes, writes and checks.

mod batch;
mod bytes;
mod decode;
mod encode;
mod error;
mod filter;
mod frame;
mod index;
mod layer;
mod listing;
mod names;
mod parting;
mod reader;
mod recorder;
mod splice;
mod step;
mod tape;
mod values;
mod writer;

pub(crate) use batch::{Note, Who};
pub use error::TraceError;
pub use filter::Filter;
pub(crate) use filter::{Sieve, lies_under};
pub use frame::{FORMAT_VERSION, Header};
pub use index::Index;
pub use layer::TraceLayer;
pub use listing::Listing;
pub(crate) use names::Names;
pub use natcalc_calculus::theory::System;
pub use parting::parting;
pub(crate) use reader::Bookmark;
pub use reader::{Checked, TraceReader};
pub(crate) use recorder::Recording;
pub use splice::{Numbering, Splice, SpliceError};
pub use step::{Payload, Step, StepKind};
pub(crate) use tape::Tape;
pub use writer::TraceWriter;

/// The first byte of each kind of event.
mod tag {
    pub(super) const LABEL: u8 = 0;
    pub(super) const TIME: u8 = 1;
    pub(super) const FREE: u8 = 2;
    pub(super) const UNFOLD: u8 = 3;
    pub(super) const OPEN: u8 = 4;
    pub(super) const COMMUNICATE: u8 = 5;
    pub(super) const OUTPUT: u8 = 6;
    pub(super) const INPUT: u8 = 7;
    pub(super) const CRASH: u8 = 8;
    pub(super) const END: u8 = 9;
    pub(super) const ANSWER: u8 = 10;
    pub(super) const REMARK: u8 = 11;
}
