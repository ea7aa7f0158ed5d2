//! Events as bytes, in batches.

use natcalc_calculus::event::{Ending, Event, Party};

use super::bytes::{put, put_bytes};
use super::tag;
use super::values::ValueWriter;

/// A batch is closed once its events take this many bytes.
const BATCH: usize = 96 << 10;

/// A step at most this far back is given by its distance, and an older one by its number. Either
/// way a loop repeats its bytes, which then compress well.
const NEAR: u64 = 4096;

#[derive(Default)]
pub(super) struct Encoder {
    events: Vec<u8>,
    /// Kept apart, since they do not compress and would break up what does.
    digests: Vec<u8>,
    values: ValueWriter,
    steps: u64,
    time: u64,
}

impl Encoder {
    /// Adds `event` to the batch, and returns the number of the latest step.
    #[inline(always)]
    pub(super) fn push(&mut self, event: &Event) -> u64 {
        match event {
            Event::Unfold(party) => self.short(tag::UNFOLD, |fields| fields.party(party)),
            Event::Open { scope, name } => self.short(tag::OPEN, |fields| {
                fields.party(scope);
                fields.number(name.0.into());
            }),
            Event::Communicate { send, receive, channel, digest } => {
                self.short(tag::COMMUNICATE, |fields| {
                    fields.party(send);
                    fields.party(receive);
                    fields.step(*channel);
                });
                self.digests.extend_from_slice(&digest.to_le_bytes());
            }
            _ => self.push_rare(event),
        }
        self.steps += u64::from(event.is_step());
        self.steps
    }

    fn push_rare(&mut self, event: &Event) {
        match event {
            Event::Label { parent, segment } => {
                self.tagged(tag::LABEL, parent.0.into());
                put_bytes(&mut self.events, segment.as_bytes());
            }
            Event::Time(time) => {
                self.tagged(tag::TIME, time.wrapping_sub(self.time));
                self.time = *time;
            }
            Event::Free { name } => self.tagged(tag::FREE, name.0.into()),
            Event::Output { send: party, channel, value }
            | Event::Input { receive: party, channel, value } => {
                self.short(
                    if matches!(event, Event::Output { .. }) { tag::OUTPUT } else { tag::INPUT },
                    |fields| {
                        fields.party(party);
                        fields.step(*channel);
                    },
                );
                self.values.write(&mut self.events, value);
            }
            Event::Crash(label) => self.tagged(tag::CRASH, label.0.into()),
            Event::End(ending) => {
                let (kind, text) = match ending {
                    Ending::Quiescent => (0, ""),
                    Ending::Limit(text) => (2, text.as_str()),
                    Ending::Failed(text) => (3, text.as_str()),
                    Ending::Aborted(text) => (4, text.as_str()),
                    _ => (1, ""),
                };
                self.tagged(tag::END, kind);
                put_bytes(&mut self.events, text.as_bytes());
            }
            _ => debug_assert!(false, "{event:?} has no encoding here"),
        }
    }

    fn tagged(&mut self, tag: u8, number: u64) {
        self.events.push(tag);
        put(&mut self.events, number);
    }

    /// Makes room once for an event of a few numbers, which is faster than once for each byte.
    #[inline(always)]
    fn short(&mut self, tag: u8, write: impl FnOnce(&mut Fields<'_>)) {
        let start = self.events.len();
        self.events.extend_from_slice(&[0; ROOM]);
        let Some(room) = self.events.last_chunk_mut() else { return };
        room[0] = tag;
        let mut fields = Fields { room, used: 1, steps: self.steps };
        write(&mut fields);
        let end = start + fields.used;
        self.events.truncate(end);
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.events.len() >= BATCH
    }

    /// Closes the batch, unless it is empty.
    pub(super) fn take(&mut self) -> Option<Vec<u8>> {
        if self.events.is_empty() {
            return None;
        }
        let mut batch = Vec::with_capacity(10 + self.digests.len() + self.events.len());
        put_bytes(&mut batch, &self.digests);
        batch.append(&mut self.events);
        self.digests.clear();
        Some(batch)
    }
}

/// The longest event of numbers alone has 51 bytes: a tag, two parties and a channel.
const ROOM: usize = 64;

struct Fields<'a> {
    room: &'a mut [u8; ROOM],
    used: usize,
    steps: u64,
}

impl Fields<'_> {
    #[inline(always)]
    fn number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.room[self.used % ROOM] = number as u8 | 0x80;
            self.used += 1;
            number >>= 7;
        }
        self.room[self.used % ROOM] = number as u8;
        self.used += 1;
    }

    #[inline(always)]
    fn step(&mut self, step: u64) {
        let distance = self.steps.wrapping_sub(step);
        self.number(if distance < NEAR && distance < step { distance << 1 } else { step << 1 | 1 });
    }

    #[inline(always)]
    fn party(&mut self, party: &Party) {
        self.step(party.origin.step);
        self.number(party.origin.position.into());
        self.number(party.label.0.into());
    }
}
