//! Events from bytes.

use natcalc_calculus::event::{Ending, Event, Origin, Party};
use natcalc_calculus::interpreter::LabelId;

use super::bytes::{ByteReader, Damage};
use super::tag;
use super::values::Window;

/// Reads the batches of one trace, in order.
#[derive(Clone, Default)]
pub(super) struct Decoder {
    batch: Vec<u8>,
    /// What is left of the batch's digests.
    digests: std::ops::Range<usize>,
    /// Where its next event begins.
    at: usize,
    values: Window,
    steps: u64,
    time: u64,
    labels: u32,
}

impl Decoder {
    pub(super) fn load(&mut self, batch: Vec<u8>) -> Result<(), Damage> {
        let mut input = ByteReader(&batch);
        let digests = input.bytes()?.len();
        self.at = batch.len() - input.0.len();
        self.digests = self.at - digests..self.at;
        self.batch = batch;
        Ok(())
    }

    /// Whether the batch has been read to its end.
    #[inline]
    pub(super) fn is_spent(&self) -> bool {
        self.at == self.batch.len()
    }

    /// A copy that goes on from here. It keeps no batch that is spent.
    pub(super) fn rest(&self) -> Self {
        if !self.is_spent() {
            return self.clone();
        }
        Self { batch: Vec::new(), digests: 0..0, at: 0, values: self.values.clone(), ..*self }
    }

    #[inline(always)]
    pub(super) fn event(&mut self) -> Result<Event, Damage> {
        let mut input =
            Fields { input: ByteReader(&self.batch[self.at..]), steps: self.steps, labels: self.labels };
        let event = match input.input.byte()? {
            tag::COMMUNICATE => {
                let digest = u32::from_le_bytes(ByteReader(&self.batch[self.digests.clone()]).array()?);
                self.digests.start += 4;
                Event::Communicate {
                    send: input.party()?,
                    receive: input.party()?,
                    channel: input.step()?,
                    digest,
                }
            }
            tag::UNFOLD => Event::Unfold(input.party()?),
            tag::OPEN => Event::Open { scope: input.party()?, name: input.label()? },
            tag::OUTPUT => Event::Output {
                send: input.party()?,
                channel: input.step()?,
                value: self.values.read(&mut input.input)?,
            },
            tag::INPUT => Event::Input {
                receive: input.party()?,
                channel: input.step()?,
                value: self.values.read(&mut input.input)?,
            },
            tag::TIME => {
                self.time = self.time.wrapping_add(input.input.number()?);
                Event::Time(self.time)
            }
            tag::ANSWER => Event::Answer(input.step()?),
            tag::REMARK => Event::Remark {
                topic: input.input.text()?,
                about: input.step()?,
                value: Box::new(self.values.read(&mut input.input)?),
            },
            tag::LABEL => {
                self.labels = self.labels.saturating_add(1);
                Event::Label { parent: input.label()?, segment: input.input.text()? }
            }
            tag::FREE => Event::Free { name: input.label()? },
            tag::CRASH => Event::Crash(input.label()?),
            tag::END => Event::End(match (input.input.number()?, input.input.text()?) {
                (0, _) => Ending::Quiescent,
                (1, _) => Ending::Stopped,
                (2, text) => Ending::Limit(text),
                (3, text) => Ending::Failed(text),
                (4, text) => Ending::Aborted(text),
                _ => return Err("the ending is of no known kind"),
            }),
            _ => return Err("an event is of no known kind"),
        };
        self.at = self.batch.len() - input.input.0.len();
        self.steps += u64::from(event.is_step());
        Ok(event)
    }
}

struct Fields<'a> {
    input: ByteReader<'a>,
    steps: u64,
    labels: u32,
}

impl Fields<'_> {
    #[inline(always)]
    fn step(&mut self) -> Result<u64, Damage> {
        match self.input.number()? {
            number if number & 1 == 1 => Ok(number >> 1),
            distance => {
                self.steps.checked_sub(distance >> 1).ok_or("an event refers to a step before the start")
            }
        }
    }

    #[inline(always)]
    fn label(&mut self) -> Result<LabelId, Damage> {
        let label = self.input.small()?;
        if label <= self.labels {
            Ok(LabelId(label))
        } else {
            Err("an event uses a label that is not defined")
        }
    }

    #[inline(always)]
    fn party(&mut self) -> Result<Party, Damage> {
        Ok(Party {
            origin: Origin { step: self.step()?, position: self.input.small()? },
            label: self.label()?,
        })
    }
}
