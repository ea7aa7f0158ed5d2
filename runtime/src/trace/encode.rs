//! Events as bytes, in frames.

use natcalc_calculus::event::{Ending, Event, Party};
use natcalc_calculus::interpreter::{ChannelId, LabelId};

use super::batch::{Batch, Note};
use super::bytes::{put, put_bytes};
use super::tag;
use super::values::ValueWriter;

/// A frame is closed once its events take this many bytes.
const FRAME: usize = 96 << 10;

/// A step at most this far back is given by its distance, and an older one by its number. Either
/// way a loop repeats its bytes, which then compress well.
const NEAR: u64 = 4096;

/// How `step` is written after so many `steps`.
#[inline(always)]
fn reference(steps: u64, step: u64) -> u64 {
    let distance = steps.wrapping_sub(step);
    if distance < NEAR && distance < step { distance << 1 } else { step << 1 | 1 }
}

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
    /// Adds the events of `batch`, and gives `emit` each frame that is closed.
    pub(super) fn push_all<E>(
        &mut self,
        batch: &Batch,
        mut emit: impl FnMut(Vec<u8>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut rare, mut starts) = (batch.rare.iter(), [0; 2]);
        for &note in &batch.notes {
            match note {
                Note::Unfold(party) => self.unfold(&party.into()),
                Note::Open(scope, name) => self.open(&scope.into(), name),
                Note::Communicate { send, receive, channel, digest } => {
                    self.communicate(&send.into(), &receive.into(), channel, digest)
                }
                Note::Exchange { is_input, party, channel, ends } => {
                    self.exchange(if is_input { tag::INPUT } else { tag::OUTPUT }, &party.into(), channel);
                    let (bytes, shared) =
                        (&batch.values.bytes[..ends[0]], &batch.values.shared[starts[1]..ends[1]]);
                    self.values.write_flat(&mut self.events, bytes, starts[0], shared);
                    starts = ends;
                }
                Note::Time(time) => self.stamp(time),
                Note::Answer(output) => self.tagged(tag::ANSWER, reference(self.steps, output)),
                Note::Rare => rare.next().into_iter().for_each(|event| self.push(event)),
            }
            if self.is_full() {
                self.take().map_or(Ok(()), &mut emit)?;
            }
        }
        if batch.is_urgent { self.take().map_or(Ok(()), emit) } else { Ok(()) }
    }

    #[inline(always)]
    fn unfold(&mut self, party: &Party) {
        self.step(tag::UNFOLD, [party], None, None);
    }

    #[inline(always)]
    fn open(&mut self, scope: &Party, name: LabelId) {
        self.step(tag::OPEN, [scope], None, Some(name));
    }

    #[inline(always)]
    fn communicate(&mut self, send: &Party, receive: &Party, channel: ChannelId, digest: u32) {
        self.step(tag::COMMUNICATE, [send, receive], Some(channel), None);
        self.digests.extend_from_slice(&digest.to_le_bytes());
    }

    /// All of an input or an output but its value.
    #[inline(always)]
    fn exchange(&mut self, tag: u8, party: &Party, channel: ChannelId) {
        self.step(tag, [party], Some(channel), None);
    }

    fn stamp(&mut self, time: u64) {
        self.tagged(tag::TIME, time.wrapping_sub(self.time));
        self.time = time;
    }

    /// Adds `event` to the frame.
    pub(super) fn push(&mut self, event: &Event) {
        match event {
            Event::Unfold(party) => self.unfold(party),
            Event::Open { scope, name } => self.open(scope, *name),
            Event::Communicate { send, receive, channel, digest } => {
                self.communicate(send, receive, *channel, *digest)
            }
            Event::Label { parent, segment } => {
                self.tagged(tag::LABEL, parent.0.into());
                put_bytes(&mut self.events, segment.as_bytes());
            }
            Event::Time(time) => self.stamp(*time),
            Event::Answer(output) => self.tagged(tag::ANSWER, reference(self.steps, *output)),
            Event::Remark { topic, about, value } => {
                self.events.push(tag::REMARK);
                put_bytes(&mut self.events, topic.as_bytes());
                put(&mut self.events, reference(self.steps, *about));
                self.values.write(&mut self.events, value);
            }
            Event::Output { send: party, channel, value }
            | Event::Input { receive: party, channel, value } => {
                self.exchange(
                    if matches!(event, Event::Input { .. }) { tag::INPUT } else { tag::OUTPUT },
                    party,
                    *channel,
                );
                self.values.write(&mut self.events, value);
            }
            Event::Free { name: label } | Event::Crash(label) => {
                self.tagged(
                    if matches!(event, Event::Crash(_)) { tag::CRASH } else { tag::FREE },
                    label.0.into(),
                );
                self.steps += 1;
            }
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
    fn step<const N: usize>(
        &mut self,
        tag: u8,
        parties: [&Party; N],
        channel: Option<ChannelId>,
        name: Option<LabelId>,
    ) {
        let start = self.events.len();
        self.events.extend_from_slice(&[0; ROOM]);
        let Some(room) = self.events.last_chunk_mut() else { return };
        room[0] = tag;
        let mut fields = Fields { room, used: 1, steps: self.steps };
        for party in parties {
            fields.party(party);
        }
        if let Some(channel) = channel {
            fields.step(channel);
        }
        if let Some(name) = name {
            fields.number(name.0.into());
        }
        let end = start + fields.used;
        self.events.truncate(end);
        self.steps += 1;
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.events.len() >= FRAME
    }

    /// Closes the frame, unless it is empty.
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
        self.number(reference(self.steps, step));
    }

    #[inline(always)]
    fn party(&mut self, party: &Party) {
        self.step(party.origin.step);
        self.number(party.origin.position.into());
        self.number(party.label.0.into());
    }
}
