//! Events as a run notes them. The recorder's thread encodes them.

use natcalc_calculus::event::{Event, Origin, Party};
use natcalc_calculus::interpreter::{ChannelId, Flat, LabelId};

/// A batch is closed once it has this many events, or this many bytes of values.
const EVENTS: usize = 8192;
const VALUE_BYTES: usize = 1 << 20;

/// A [`Party`] without its padding.
#[derive(Clone, Copy)]
pub(crate) struct Who {
    pub(crate) step: u64,
    pub(crate) position: u32,
    pub(crate) label: LabelId,
}

impl From<Who> for Party {
    #[inline(always)]
    fn from(Who { step, position, label }: Who) -> Self {
        Self { origin: Origin { step, position }, label }
    }
}

/// An [`Event`] that is cheap to note.
#[derive(Clone, Copy)]
pub(crate) enum Note {
    Unfold(Who),
    Open(Who, LabelId),
    Communicate {
        send: Who,
        receive: Who,
        channel: ChannelId,
        digest: u32,
    },
    /// An input or an output, with where its value ends among the bytes and the shared values.
    Exchange {
        is_input: bool,
        party: Who,
        channel: ChannelId,
        ends: [usize; 2],
    },
    Time(u64),
    Answer(u64),
    /// The next of the rare events.
    Rare,
}

#[derive(Default)]
pub(super) struct Batch {
    pub(super) notes: Vec<Note>,
    pub(super) values: Flat,
    pub(super) rare: Vec<Event>,
    /// Whether it is to reach the file now, and not once a frame is full.
    pub(super) is_urgent: bool,
}

impl Batch {
    /// An empty one with room for as much as this has.
    pub(super) fn successor(&self) -> Self {
        let mut next = Self { notes: Vec::with_capacity(self.notes.len()), ..Self::default() };
        next.values.bytes.reserve(self.values.bytes.len() + self.values.bytes.len() / 4);
        next
    }

    #[inline(always)]
    pub(super) fn is_full(&self) -> bool {
        self.notes.len() >= EVENTS || self.values.bytes.len() >= VALUE_BYTES
    }
}
