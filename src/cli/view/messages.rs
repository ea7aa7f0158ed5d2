//! The messages between nodes, and which of them are under way in a stretch of a run.

use std::ops::RangeInclusive;

use super::axis::Number;
use super::tracks::TrackId;

const BLOCK: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Message {
    pub(super) send: Number,
    /// Its arrival, or the last step before it was lost.
    pub(super) end: Number,
    /// Whom it was for.
    pub(super) to: TrackId,
    pub(super) is_lost: bool,
}

/// In the order of their ends.
#[derive(Default)]
pub(super) struct Messages {
    all: Vec<Message>,
    /// The earliest send in each block of them.
    earliest: Vec<Number>,
}

impl Messages {
    pub(super) fn push(&mut self, message: Message) {
        match self.earliest.get_mut(self.all.len() / BLOCK) {
            Some(earliest) => *earliest = message.send.min(*earliest),
            None => self.earliest.push(message.send),
        }
        self.all.push(message);
    }

    /// Those that are sent by the last of `steps`, and do not end before the first.
    pub(super) fn during(&self, steps: RangeInclusive<Number>) -> impl Iterator<Item = Message> {
        let (first, last) = steps.into_inner();
        let start = self.all.partition_point(|message| message.end < first) / BLOCK;
        let blocks = self.all.chunks(BLOCK).zip(&self.earliest).skip(start);
        let blocks = blocks.filter(move |&(_, &earliest)| earliest <= last).flat_map(|(block, _)| block);
        blocks.copied().filter(move |message| message.send <= last && first <= message.end)
    }

    /// Those that `step` sends or receives.
    pub(super) fn of(&self, step: Number) -> impl Iterator<Item = Message> {
        self.during(step..=step).filter(move |it| it.send == step || (it.end == step && !it.is_lost))
    }
}
