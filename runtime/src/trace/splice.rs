//! Makes one trace of several.

use std::io;
use std::time::Duration;

use natcalc_calculus::AnyProgram;
use natcalc_calculus::check::{Checker, Rejection};
use natcalc_calculus::event::{Ending, Event, LabelId, Origin, Party};
use natcalc_calculus::interpreter::{CheckerExt, DataExt};
use natcalc_calculus::value::Data;
use rustc_hash::FxHashMap;

use super::{Header, TraceWriter};

/// Why events cannot be spliced.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SpliceError {
    /// The semantics does not allow a step there.
    #[error("{0}")]
    Rejected(#[from] Box<Rejection>),
    /// The trace cannot be written.
    #[error("cannot write the trace: {0}")]
    Io(#[from] io::Error),
}

/// Interleaves runs of one program that share nothing but its free channels and its repeated receives, as
/// the nodes of a cluster do. The result is the trace of one run, and is checked as it is made.
pub struct Splice {
    writer: TraceWriter<Vec<u8>>,
    /// A digest holds the numbers of channels, so each has to be worked out again.
    checker: Checker,
    labels: FxHashMap<(LabelId, String), LabelId>,
    time: Duration,
}

/// What the steps and labels of one of the runs are in the [`Splice`].
#[derive(Clone, Debug, Default)]
pub struct Numbering {
    steps: Vec<u64>,
    labels: Vec<LabelId>,
}

impl Numbering {
    /// The new number of `step`, if it has been taken.
    pub fn step(&self, step: u64) -> Option<u64> {
        self.steps.get(usize::try_from(step.checked_sub(1)?).ok()?).copied()
    }

    /// How many of its steps have been taken.
    pub fn steps(&self) -> u64 {
        self.steps.len() as u64
    }

    /// What is not known becomes the start or the root, which the checker then rejects.
    fn known(&self, step: u64) -> u64 {
        self.step(step).unwrap_or(0)
    }

    fn label(&self, label: LabelId) -> LabelId {
        label.0.checked_sub(1).and_then(|at| self.labels.get(at as usize)).copied().unwrap_or(LabelId::ROOT)
    }

    fn party(&self, Party { origin, label }: Party) -> Party {
        Party { origin: Origin { step: self.known(origin.step), ..origin }, label: self.label(label) }
    }

    fn value(&self, value: &Data) -> Data {
        value.rename(&mut |channel| self.known(channel))
    }
}

impl Splice {
    /// A run of `program` by the real clock, in which it has its free channels.
    ///
    /// # Errors
    ///
    /// Fails if the program's parameters cannot be serialised.
    pub fn new(program: &AnyProgram, seed: u64) -> Result<Self, SpliceError> {
        let header = Header::new(program, false, seed).map_err(io::Error::other)?;
        let (writer, checker) = (TraceWriter::new(Vec::new(), &header)?, Checker::new(program));
        let names = Vec::from_iter(checker.free().iter().map(|free| free.text.to_string()));
        let mut splice = Self { writer, checker, labels: FxHashMap::default(), time: Duration::ZERO };
        for name in names {
            let name = splice.label(LabelId::ROOT, name)?;
            splice.add(&Event::Free { name })?;
        }
        Ok(splice)
    }

    /// What its clock shows.
    pub fn time(&self) -> Duration {
        self.time
    }

    /// Moves the clock on to `time`, unless it has passed that.
    ///
    /// # Errors
    ///
    /// As for [`add`](Self::add).
    pub fn advance(&mut self, time: Duration) -> Result<(), SpliceError> {
        if time <= self.time {
            return Ok(());
        }
        self.time = time;
        self.add(&Event::Time(time.as_nanos().try_into().unwrap_or(u64::MAX)))
    }

    /// The label that extends `parent` by `segment`, which is defined if it is new.
    ///
    /// # Errors
    ///
    /// As for [`add`](Self::add).
    pub fn label(&mut self, parent: LabelId, segment: String) -> Result<LabelId, SpliceError> {
        let next = LabelId(self.labels.len() as u32 + 1);
        let label = *self.labels.entry((parent, segment.clone())).or_insert(next);
        if label == next {
            self.add(&Event::Label { parent, segment })?;
        }
        Ok(label)
    }

    /// Adds an event in the new numbers, such as a crash or a remark.
    ///
    /// # Errors
    ///
    /// Fails if the semantics does not allow it.
    pub fn add(&mut self, event: &Event) -> Result<(), SpliceError> {
        self.checker.accept(event)?;
        Ok(self.writer.write(event)?)
    }

    /// Takes the next event of the run that has `numbering`. Its times and its end are passed over, and
    /// so is an answer to what is no step.
    ///
    /// # Errors
    ///
    /// As for [`add`](Self::add).
    pub fn take(&mut self, numbering: &mut Numbering, event: Event) -> Result<(), SpliceError> {
        let it = &*numbering;
        let renumbered = match event {
            Event::Free { .. } if it.steps.len() < self.checker.free().len() => {
                numbering.steps.push(it.steps.len() as u64 + 1);
                return Ok(());
            }
            Event::Label { parent, segment } => {
                let label = self.label(it.label(parent), segment)?;
                numbering.labels.push(label);
                return Ok(());
            }
            Event::Free { name } => Event::Free { name: it.label(name) },
            Event::Unfold(party) => Event::Unfold(it.party(party)),
            Event::Open { scope, name } => Event::Open { scope: it.party(scope), name: it.label(name) },
            Event::Communicate { send, receive, channel, .. } => {
                let send = it.party(send);
                let digest =
                    self.checker.configuration().send(send.origin).map_or(0, |(_, sent)| sent.digest());
                Event::Communicate { send, receive: it.party(receive), channel: it.known(channel), digest }
            }
            Event::Output { send, channel, value } => {
                Event::Output { send: it.party(send), channel: it.known(channel), value: it.value(&value) }
            }
            Event::Input { receive, channel, value } => Event::Input {
                receive: it.party(receive),
                channel: it.known(channel),
                value: it.value(&value),
            },
            Event::Crash(label) => Event::Crash(it.label(label)),
            Event::Answer(output) if it.step(output).is_some() => Event::Answer(it.known(output)),
            Event::Remark { topic, about, value } => {
                Event::Remark { topic, about: it.known(about), value: it.value(&value).into() }
            }
            _ => return Ok(()),
        };
        self.add(&renumbered)?;
        numbering.steps.extend(renumbered.is_step().then(|| self.checker.configuration().steps()));
        Ok(())
    }

    /// The whole trace. If its steps do not bear `ending` out, it ends as stopped.
    ///
    /// # Errors
    ///
    /// Fails if it has an end already.
    pub fn finish(mut self, ending: Ending) -> Result<Vec<u8>, SpliceError> {
        self.add(&Event::End(ending)).or_else(|_| self.add(&Event::End(Ending::Stopped)))?;
        Ok(self.writer.finish()?)
    }
}
